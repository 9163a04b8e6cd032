"""Compiled code. Import its modules only when a solve starts: importing numba is slow."""

#: The places of the factors on survival, on default, on the loss and on what is recovered.
ON_SURVIVAL, ON_DEFAULT, ON_LOSS, ON_RECOVERED = range(4)
FACTOR_COUNT = 4
#: How a bootstrap ends.
FITTED, TOO_LOW, TOO_HIGH, UNSETTLED = range(4)
