"""How fast this machine is just now, beside the one whose seconds a plan counts in."""

import statistics
import time

import numpy as np

#: What one round of the probe takes on that machine.
_USUAL_SECONDS = 2e-3
_ROUNDS = 15


def _probe_seconds() -> float:
    """Python and small arrays, as most of a task is."""
    values, started = np.linspace(0.0, 1.0, 200), time.perf_counter()
    for _ in range(200):
        np.exp(-values).cumsum().sum()
        sum({step: step * step for step in range(40)}.values())
    return time.perf_counter() - started


def slowness() -> float:
    """How many times as long as planned the work takes here."""
    return statistics.median(_probe_seconds() for _ in range(_ROUNDS)) / _USUAL_SECONDS
