"""What is fitted to quotes under either hazard, and what is said of a quote that has no fit."""

from dataclasses import dataclass

from engine.model.parameters import PARAMETERS

SHOCKED_AWAY = "is shocked to 0 or less; use a smaller shock"


@dataclass(frozen=True)
class Unknown:
    """A function of time that has one *level* for each quote."""

    #: Its name in a message, such as "the hazard".
    name: str
    #: A quote that needs a level beyond these has no fit.
    lowest: float
    highest: float
    #: What is then said of that quote.
    too_low: str
    too_high: str


_DOMESTIC_CURE = "check it against the shorter quotes, and check the recovery and any shock"
#: Its level is the hazard on its mean path.
HAZARD_LEVEL = Unknown(
    "the hazard",
    1e-11,
    100.0,
    f"needs a negative hazard; {_DOMESTIC_CURE}",
    f"is more than any hazard gives; {_DOMESTIC_CURE}",
)

_JUMP = PARAMETERS["gamma_z"]
_FOREIGN_CURE = (
    "check it against the shorter foreign quotes and the domestic ones, and check any shock"
)
#: Its level is 1 + jump.
JUMP_LEVEL = Unknown(
    "the implied jump",
    1 + _JUMP.low + 1e-11,
    1 + _JUMP.high,
    f"needs a jump of FX below {_JUMP.low:g}; {_FOREIGN_CURE}",
    f"needs a jump of FX above {_JUMP.high:g}; {_FOREIGN_CURE}",
)
