"""Check single values and axes. A `RefusalError` says what is wrong and how to cure it."""

import itertools
import math
import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import (
    ALIASES,
    DEFAULTS_NOW,
    PARAMETERS,
    Parameter,
    Value,
    declared,
    split_address,
)
from sweep.messages.problems import RefusalError
from sweep.messages.words import number, shown, suggestion

MOST_POINTS = 100_000
_RANGE_KEYS = ("start", "stop", "num", "step", "scale")
_DIGITS = 12


def parameter_name(key: str, also: tuple[str, ...] = ()) -> str:
    """Return `key` with any alias of a parameter replaced by its usual name.

    A prefix that aims the parameter at one reference name or group, as in `RURITA.gamma_z`, is
    kept, without its quotation marks. An unknown parameter is refused, with a suggestion of what
    was meant. `also` holds other keys that may be suggested where there is no prefix.
    """
    if key == DEFAULTS_NOW:
        raise RefusalError(f"it needs a name or a group; write it as in RURITA.{key} = true")
    address, parameter = split_address(key)
    prefix = address.replace('"', "").strip()
    usual_name = ALIASES.get(parameter, parameter)
    name = ".".join(filter(None, (prefix, usual_name)))
    if declared(name) is not None:
        return name

    other_keys = (DEFAULTS_NOW,) if address else also
    candidates = [*PARAMETERS, *other_keys]
    # Shifts of single quotes are not listed in PARAMETERS. To suggest quote_shift_5Y_bp for
    # quote_shift_5y_bp, try the key in lower case with only its tenor's unit as a capital.
    as_quote_shift = re.sub(r"(?<=\d)[my]", lambda unit: unit[0].upper(), parameter.lower())
    if declared(as_quote_shift):
        candidates.append(as_quote_shift)
    raise RefusalError(f"unknown name; {suggestion(parameter, candidates)}")


def finite(value: Any) -> float:
    """Return a value as a float, or refuse one that is no finite number."""
    if hasattr(value, "__array__") and np.ndim(value) == 0:  # such as a cube's own coordinate
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        cure = "write a plain number such as 0.25"
        if isinstance(value, str):
            cure += ", with no quotes or unit"
        elif isinstance(value, list | Mapping):
            cure += "; several values belong in [axes]"
        raise RefusalError(f"{shown(value)} is not a number; {cure}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise RefusalError(f"{shown(value)} is not a finite number; write one such as 0.25")
    return result + 0.0  # which turns -0.0 into 0.0


def whole(value: Any, low: int, high: int) -> int:
    if finite(value) != int(value) or not low <= value <= high:
        raise RefusalError(f"{shown(value)} must be a whole number from {low:,} to {high:,}")
    return int(value)


def number_or_word(parameter: Parameter, value: Any) -> Value:
    if not (parameter.words and isinstance(value, str)):
        return parameter_value(parameter, value)
    if (word := value.strip().lower()) not in parameter.words:
        words = " or ".join(map(shown, parameter.words))
        cure = f"write a plain number such as 0.25, with no quotes or unit, or the word {words}"
        raise RefusalError(f"{shown(value)} is not a number; {cure}")
    return word


def parameter_value(parameter: Parameter, value: Any) -> float:
    """Return a parameter's value as a float, or refuse one of the wrong kind or out of range."""
    if isinstance(value, str) and value in parameter.words:
        cure = "put it in [parameters], or in a case beside cases with numbers"
        raise RefusalError(f"{shown(value)} cannot be one of many values; {cure}")
    if split_address(parameter.name)[1] == DEFAULTS_NOW:
        answers = {"true": 1.0, "1": 1.0, "1.0": 1.0, "false": 0.0, "0": 0.0, "0.0": 0.0}
        if (answer := answers.get(str(value).lower())) is None:
            raise RefusalError(f"{shown(value)} is neither true nor false; write one of those")
        return answer
    if parameter.whole:
        return float(whole(value, int(parameter.low), int(parameter.high)))
    result = finite(value)
    if not parameter.low <= result <= parameter.high:
        bounds = f"{parameter.low:g} to {parameter.high:g}"
        cure = parameter.advice or "choose a value within it"
        raise RefusalError(f"{number(result)} is outside the range {bounds}; {cure}")
    return result


def parameter_values(parameter: Parameter, given: Any) -> Floats:
    """Return an array of any shape as floats, or refuse it if a value is unfit."""
    array = np.asarray(given)
    if (
        array.dtype.kind not in ("iufb" if parameter.high == 1 and parameter.whole else "iuf")
        or not array.size
    ):
        raise RefusalError(f"{shown(given)} is no array of numbers; give one, with a value or more")
    for value in np.unique(array) if parameter.whole else (array.min(), array.max()):
        parameter_value(parameter, value)
    return array + 0.0 if array.dtype == float else array.astype(float)


def choice(value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise RefusalError(f"{shown(value)} is not known; {suggestion(shown(value), choices)}")
    return value


def keyword(value: Any, choices: tuple[str, ...]) -> str:
    """A choice among our own words, in any letter case and with or without their separators."""

    def bare(word: str) -> str:
        return re.sub(r"[\s_-]", "", word.lower())

    matching = [word for word in choices if isinstance(value, str) and bare(word) == bare(value)]
    return choice(matching[0] if matching else value, choices)


def _require_length(count: float) -> None:
    if count > MOST_POINTS:
        raise RefusalError(f"it has more points than the limit of {MOST_POINTS:,}; use fewer")


def axis_values(parameter: Parameter, given: Any) -> list[float]:
    """Return an axis's values in ascending order, from a list or a range, with no repeats."""
    if isinstance(given, Mapping):
        given = _range(parameter, given)
    elif hasattr(given, "__array__") and np.ndim(given) == 1:
        given = np.asarray(given)
    elif not isinstance(given, list | tuple | range):
        raise RefusalError(
            f"{shown(given)} is not an axis; write a list, or {{ start = ..., stop = ..., num = "
            "... }, or move a single value to [parameters]"
        )
    _require_length(len(given))
    values = sorted(parameter_value(parameter, value) for value in given)
    if not values:
        raise RefusalError("the axis is empty; give it values, or remove it")
    for value, following in itertools.pairwise(values):
        if value == following:
            raise RefusalError(f"the axis repeats {number(value)}; give each value once")
    return values


def _range(parameter: Parameter, given: Mapping[str, Any]) -> list[float]:
    """Return the values of an axis written as { start, stop, and num or step }, ends included."""
    for key in given:
        if key not in _RANGE_KEYS:
            raise RefusalError(f"unknown key {shown(key)}; {suggestion(str(key), _RANGE_KEYS)}")
    if "start" not in given or "stop" not in given or ("num" in given) == ("step" in given):
        raise RefusalError("a range needs start, stop, and either num or step")
    start, stop = (parameter_value(parameter, given[key]) for key in ("start", "stop"))
    logarithmic = keyword(given.get("scale", "linear"), ("linear", "log")) == "log"
    if "num" in given:
        _require_length(finite(given["num"]))
        if given["num"] == 0:
            return []
        count = whole(given["num"], 1, MOST_POINTS)
        if count == 1 and start != stop:
            raise RefusalError("num = 1 cannot include both start and stop; raise num")
    elif logarithmic:
        raise RefusalError('scale = "log" has no even step; give num instead')
    else:
        count = _count(start, stop, finite(given["step"]))
    # Rounded, so that cube.sel(sigma_R=0.3) finds the value that the user has in mind.
    if logarithmic:
        if not (min(start, stop) > 0 or max(start, stop) < 0):
            raise RefusalError('scale = "log" needs start and stop of one sign, and not 0')
        values = [float(f"{x:.{_DIGITS}g}") for x in np.geomspace(start, stop, count)]
    else:
        decimals = _DIGITS - math.ceil(math.log10(max(abs(start), abs(stop), 1e-290)))
        values = [round(x, decimals) for x in np.linspace(start, stop, count).tolist()]
    # The two ends are exactly as written. The slice is for a range of one value.
    return [start, *values[1:-1], stop][:count]


def _count(start: float, stop: float, step: float) -> int:
    """Return how many values lie from `start` to `stop`, or refuse a step that misses `stop`."""
    if step == 0 or (step < 0 and stop > start):
        raise RefusalError(f"step = {number(step)} never reaches stop; make it positive")
    steps = abs((stop - start) / step)
    _require_length(steps + 1 - 1e-6)
    if abs(steps - round(steps)) > 1e-9 * max(steps, 1) or (round(steps) == 0 and start != stop):
        raise RefusalError(
            f"step = {number(step)} misses stop = {number(stop)}; choose a step that divides "
            f"the range, or write num = {math.ceil(steps) + 1}"
        )
    return round(steps) + 1
