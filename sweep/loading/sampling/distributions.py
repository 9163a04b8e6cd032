"""How one sampled parameter is distributed: evenly over a range, normally, or lognormally."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import Parameter
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.reading import values

#: As a cube records it: low, high and scale; and for a bell, sd with its mean or median.
Distribution = dict[str, Any]
_OPTIONAL = {"low", "high", "scale"}
#: For each scale, the key that gives the centre of a bell.
_CENTRES = {"linear": "mean", "log": "median"}
_FORMS = (
    'write [low, high], or { low = ..., high = ..., scale = "log" }, or { mean = ..., sd = ... }, '
    'or { median = ..., sd = ..., scale = "log" }'
)
#: A bell that loses more than this share to its parameter's range gets a note.
_MUCH_CUT = 0.05
#: A logarithm that spreads further than this was probably given in the parameter's own unit.
_WIDE_LOG = 2.0


def read(declared: Parameter, given: Any) -> Distribution:
    """Return the checked distribution of one entry of [samples.ranges]."""
    if isinstance(given, list | tuple) and len(given) == 2:
        given = {"low": given[0], "high": given[1]}
    keys = set(given) if isinstance(given, Mapping) else set()
    is_uniform = {"low", "high"} <= keys <= _OPTIONAL
    is_bell = keys - _OPTIONAL in ({"mean", "sd"}, {"median", "sd"})
    if not is_uniform and not is_bell:
        raise RefusalError(f"{shown(given)} is not a range; {_FORMS}")
    if declared.whole:
        raise RefusalError("it is a whole number, so it has no range; sweep it in [axes]")
    low = values.parameter_value(declared, given.get("low", declared.low))
    high = values.parameter_value(declared, given.get("high", declared.high))
    scale = values.keyword(given.get("scale", "linear"), ("linear", "log"))
    if not low < high:
        raise RefusalError("low must be below high; correct it, or fix it in [parameters]")
    if is_uniform and scale == "log" and low * high <= 0:
        raise RefusalError('scale = "log" needs low and high of one sign, and not 0')
    ends = {"low": low, "high": high, "scale": scale}
    return ends if is_uniform else ends | _bell(declared, given, ends)


def _bell(declared: Parameter, given: Mapping[str, Any], ends: Distribution) -> Distribution:
    """Return the centre and the standard deviation of a normal or a lognormal."""
    key = _CENTRES[ends["scale"]]
    if key not in given:
        raise RefusalError(
            'a normal has a mean, and a lognormal has a median and scale = "log"; write one of '
            "those"
        )
    centre = values.parameter_value(declared, given[key])
    sd = values.finite(given["sd"])
    if sd <= 0:
        raise RefusalError("sd must be above 0; correct it, or fix it in [parameters]")
    if key == "median" and centre == 0:
        raise RefusalError("a lognormal cannot have the median 0; give another, or a mean")
    if not ends["low"] <= centre <= ends["high"]:
        raise RefusalError(f"the {key} must lie from low to high; correct one of them")
    return {key: centre, "sd": sd}


def _limits(bell: Distribution) -> list[float]:
    """Return the ends of a bell in standard deviations from its centre.

    A lognormal with a negative median is the mirror of one with a positive median.
    """
    ends = bell["low"], bell["high"]
    if "mean" in bell:
        return [(end - bell["mean"]) / bell["sd"] for end in ends]
    ratios = (end / bell["median"] for end in ends)
    return sorted(math.log(ratio) / bell["sd"] if ratio > 0 else -math.inf for ratio in ratios)


def doubts(declared: Parameter, distribution: Distribution) -> Iterator[str]:
    """Yield warnings on a normal or lognormal distribution whose `sd` is probably a mistake."""
    if "sd" not in distribution:
        return
    if "median" in distribution and distribution["sd"] > _WIDE_LOG:
        yield "sd is that of the logarithm, so 0.2 is about 20%; this one spans powers of ten"
    lower, upper = _limits(distribution)
    cut = (math.erfc(-lower / math.sqrt(2)) + math.erfc(upper / math.sqrt(2))) / 2
    has_default_ends = distribution["low"] == declared.low and distribution["high"] == declared.high
    if cut > _MUCH_CUT and has_default_ends:
        yield (
            f"{cut:.0%} of it lies outside {declared.low:g} to {declared.high:g} and is cut off, "
            "so the samples spread less than sd says; lower sd, or state low and high"
        )


def quantiles(distribution: Distribution, levels: Floats) -> Floats:
    """Return the distribution's values at these probability `levels`, within its two ends.

    It is a truncated normal or lognormal if it has an `sd`, and else uniform or log-uniform.
    """
    low = distribution["low"]
    high = distribution["high"]
    if "sd" in distribution:
        from scipy.stats import truncnorm

        # At a level of exactly 0, a lognormal with no lower end would be 0.
        levels = np.maximum(levels, 1e-12)
        moves = distribution["sd"] * truncnorm.ppf(levels, *_limits(distribution))
        is_normal = "mean" in distribution
        drawn = (
            distribution["mean"] + moves if is_normal else distribution["median"] * np.exp(moves)
        )
    elif distribution["scale"] == "log":
        drawn = low * (high / low) ** levels
    else:
        drawn = low + (high - low) * levels
    return np.asarray(np.clip(drawn, low, high))
