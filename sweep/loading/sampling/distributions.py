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
_OPTIONAL, _CENTRES = {"low", "high", "scale"}, {"linear": "mean", "log": "median"}
_FORMS = (
    'write [low, high], or { low = ..., high = ..., scale = "log" }, or { mean = ..., sd = ... }, '
    'or { median = ..., sd = ..., scale = "log" }'
)
#: A bell that loses more than this share to its parameter's range gets a note.
_MUCH_CUT = 0.05
#: A logarithm that spreads further than this was probably given in the parameter's own unit.
_WIDE_LOG = 2.0


def read(declared: Parameter, given: Any) -> Distribution:
    if isinstance(given, list | tuple) and len(given) == 2:
        given = {"low": given[0], "high": given[1]}
    keys = set(given) if isinstance(given, Mapping) else set()
    is_even = {"low", "high"} <= keys <= _OPTIONAL
    if not is_even and keys - _OPTIONAL not in ({"mean", "sd"}, {"median", "sd"}):
        raise RefusalError(f"{shown(given)} is not a range; {_FORMS}")
    if declared.whole:
        raise RefusalError("it is a whole number, so it has no range; sweep it in [axes]")
    low, high = (
        values.parameter_value(declared, given.get(end, getattr(declared, end)))
        for end in ("low", "high")
    )
    scale = values.keyword(given.get("scale", "linear"), ("linear", "log"))
    if not low < high:
        raise RefusalError("low must be below high; correct it, or fix it in [parameters]")
    if is_even and scale == "log" and low * high <= 0:
        raise RefusalError('scale = "log" needs low and high of one sign, and not 0')
    ends = {"low": low, "high": high, "scale": scale}
    return ends if is_even else ends | _bell(declared, given, ends)


def _bell(declared: Parameter, given: Mapping[str, Any], ends: Distribution) -> Distribution:
    key = _CENTRES[ends["scale"]]
    if key not in given:
        raise RefusalError(
            'a normal has a mean, and a lognormal has a median and scale = "log"; write one of '
            "those"
        )
    centre, sd = values.parameter_value(declared, given[key]), values.finite(given["sd"])
    if sd <= 0:
        raise RefusalError("sd must be above 0; correct it, or fix it in [parameters]")
    if key == "median" and centre == 0:
        raise RefusalError("a lognormal cannot have the median 0; give another, or a mean")
    if not ends["low"] <= centre <= ends["high"]:
        raise RefusalError(f"the {key} must lie from low to high; correct one of them")
    return {key: centre, "sd": sd}


def _limits(bell: Distribution) -> list[float]:
    """Its ends in standard deviations. A negative median's lognormal is a positive one's mirror."""
    ends = bell["low"], bell["high"]
    if "mean" in bell:
        return [(end - bell["mean"]) / bell["sd"] for end in ends]
    ratios = (end / bell["median"] for end in ends)
    return sorted(math.log(ratio) / bell["sd"] if ratio > 0 else -math.inf for ratio in ratios)


def doubts(declared: Parameter, distribution: Distribution) -> Iterator[str]:
    if "sd" not in distribution:
        return
    if "median" in distribution and distribution["sd"] > _WIDE_LOG:
        yield "sd is that of the logarithm, so 0.2 is about 20%; this one spans powers of ten"
    lower, upper = _limits(distribution)
    cut = (math.erfc(-lower / math.sqrt(2)) + math.erfc(upper / math.sqrt(2))) / 2
    if cut > _MUCH_CUT and (declared.low, declared.high) == (
        distribution["low"],
        distribution["high"],
    ):
        yield (
            f"{cut:.0%} of it lies outside {declared.low:g} to {declared.high:g} and is cut off, "
            "so the samples spread less than sd says; lower sd, or state low and high"
        )


def quantiles(distribution: Distribution, levels: Floats) -> Floats:
    low, high = distribution["low"], distribution["high"]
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
