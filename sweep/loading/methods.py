"""Settle the method: the settings that all cells share, and those that axes and cases vary."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.method import CELL_SETTINGS, SOLVERS, WORDS, Method
from store.schema import Axis, Coordinate
from sweep.loading.overrides import MARKET_KEYS, OWNERS
from sweep.loading.stages import Parameters
from sweep.messages.problems import Problems
from sweep.reading import values
from sweep.scenario.dimensions import CASE, SETTING_MEANINGS


def settle_method(
    parameters: Parameters,
    method_table: Mapping[str, Any],
    market_table: Mapping[str, Any] | None,
    problems: Problems,
) -> tuple[Method, Parameters]:
    """Return the method of the first cell, and the parameters with the method's dimensions.

    The settings leave the axes and the cases. One that is swept becomes a dimension, and one that
    a case sets becomes a coordinate. `market_table` is None if there is no market.
    """
    fixed = dict(method_table)
    for key, words in MARKET_KEYS.items():
        if market_table and key in market_table:
            with problems.at(f"[market] {key}"):
                fixed[key] = values.keyword(market_table[key], words)
    varying = _varying_settings(parameters, fixed)
    _check(varying, fixed, market_table is not None, problems)

    first_cell = {key: setting.values.item(0) for key, setting in varying.items()}
    solver = first_cell.get("solver", fixed.get("solver", Method.solver))
    method = Method(**{"tolerance": SOLVERS[solver], **fixed, **first_cell})
    return method, _with_dimensions(parameters, varying) if varying else parameters


def without_idle_settings(
    method_table: Mapping[str, Any], parameters: Parameters, overridden: Collection[str]
) -> dict[str, Any]:
    """Return [method] without the scenario's settings for solvers that overrides have left out."""
    solvers = _solvers(_varying_settings(parameters, method_table), method_table)
    return {
        key: value
        for key, value in method_table.items()
        if key not in OWNERS or OWNERS[key] in solvers or key in overridden
    }


def _solvers(varying: Mapping[str, Coordinate], fixed: Mapping[str, Any]) -> list[str]:
    if "solver" in varying:
        return list(dict.fromkeys(varying["solver"].values))
    return [fixed.get("solver", Method.solver)]


def _varying_settings(parameters: Parameters, fixed: Mapping[str, Any]) -> dict[str, Coordinate]:
    """Return the values of each setting that differs by cell, along its axis or the cases."""
    cases = list(parameters.cases.values())
    varying = {}
    for key in CELL_SETTINGS:
        if key in parameters.axes:
            varying[key] = _setting(key, (key,), parameters.axes[key])
        elif any(key in case for case in cases):
            # NaN stands for the solver's own tolerance, until the solver is known.
            otherwise = fixed.get(key, getattr(Method, key) if key in WORDS else np.nan)
            varying[key] = _setting(key, (CASE,), [case.get(key, otherwise) for case in cases])
    if "tolerance" in parameters.axes or ("tolerance" in fixed and "tolerance" not in varying):
        return varying
    if "solver" in varying or "tolerance" in varying:
        only_solver = _setting("solver", (), fixed.get("solver", Method.solver))
        solvers = varying.get("solver", only_solver)
        varying["tolerance"] = _tolerances(varying.get("tolerance"), solvers)
    return varying


def _setting(key: str, dimensions: tuple[str, ...], given: Any) -> Coordinate:
    array = np.array(given, object if key in WORDS else float)
    return Coordinate(key, dimensions, array, "1", SETTING_MEANINGS[key])


def _tolerances(by_case: Coordinate | None, solvers: Coordinate) -> Coordinate:
    """Return each cell's tolerance: that of its case, or else the default of its solver."""
    defaults = np.vectorize(SOLVERS.get, otypes=[float])(solvers.values)
    if by_case is None:
        return _setting("tolerance", solvers.dimensions, defaults)
    if solvers.dimensions == ("solver",):
        given, dimensions = by_case.values[:, None], (CASE, "solver")
        return _setting("tolerance", dimensions, np.where(np.isnan(given), defaults, given))
    given = by_case.values
    return _setting("tolerance", (CASE,), np.where(np.isnan(given), defaults, given))


def _check(
    varying: Mapping[str, Coordinate],
    fixed: Mapping[str, Any],
    has_market: bool,
    problems: Problems,
) -> None:
    """Report the settings that no cell can use, or that contradict each other."""
    solvers = _solvers(varying, fixed)
    for key, owner in OWNERS.items():
        default = getattr(Method, key)
        if owner not in solvers and fixed.get(key, default) != default:
            cure = f'remove it, or set solver = "{owner}"'
            problems.add(f"[method] {key}", f'solver = "{solvers[0]}" has no {key}; {cure}')
    for key, setting in varying.items():
        if key in fixed and setting.dimensions == (key,):
            table = "[market]" if key in MARKET_KEYS else "[method]"
            problems.add(key, f"it is both fixed and swept; remove it from {table} or [axes]")
    if "hazard" in varying and not has_market:
        problems.add("hazard", "it says how the hazard is fitted to [market]; add that")
    if varying and fixed.get("interpolate"):
        problems.add("[method] interpolate", "it needs one method for all cells; remove it")


def _with_dimensions(parameters: Parameters, varying: Mapping[str, Coordinate]) -> Parameters:
    """Return the parameters with the settings moved to dimensions and coordinates."""
    for key in [key for key in parameters.axes if key in varying]:
        axis = Axis(key, tuple(parameters.axes[key]), "1", SETTING_MEANINGS[key])
        parameters = parameters.with_dimension(axis)
    for key, setting in varying.items():
        if key not in parameters.axes:
            parameters = parameters.with_coordinates(setting)
        parameters = parameters.without(key)
    axes = {name: points for name, points in parameters.axes.items() if name not in varying}
    return replace(parameters, axes=axes)
