"""Read a scenario file, or a mapping of the same shape, and apply overrides to it."""

import itertools
import json
import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from engine import solvers
from engine.model.parameters import (
    ALIASES,
    DEFAULTS,
    DEFAULTS_NOW,
    HISTORICAL,
    PARAMETERS,
    Value,
    parameter,
    split_address,
)
from engine.model.prices import NOT_SEMI_DEFINITE
from engine.pricers import pricer_for
from sweep.errors import BadInputError
from sweep.loading import market, risk
from sweep.loading.addressing import require_agreement
from sweep.loading.arrays import is_array, require_own_dimensions, vary
from sweep.loading.checking import choices, past
from sweep.loading.checking.reach import replaced_shocks
from sweep.loading.draft import TABLES, Draft
from sweep.loading.overrides import CHOOSERS
from sweep.loading.sampling.designs import read_samples
from sweep.market import doubts
from sweep.messages.problems import Problems
from sweep.messages.words import shown
from sweep.reading.tables.files.grids import is_frame
from sweep.reading.toml import parse
from sweep.scenario import variables
from sweep.scenario.addresses import case_of_today
from sweep.scenario.dimensions import CASE, case_axis, parameter_axis
from sweep.scenario.doubt import findings_that_matter
from sweep.scenario.resolved import Scenario
from sweep.scenario.validity import any_valid, correlation_names

Source = str | os.PathLike[str] | Mapping[str, Any] | None

MOST_CELLS = 10**9
_SHORTEST = 0.001


def load(
    source: Source, overrides: Mapping[str, Any] | None = None, to_evaluate: bool = False
) -> Scenario:
    """The checked scenario. Raises BadInputError with everything that is wrong.

    `to_evaluate` lets overrides be arrays, and every cell be invalid.
    """
    if source is None or isinstance(source, Mapping):
        document, name = source or {}, "" if source is None else "scenario"
        folder, text = Path(), None
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        (text, document), name, folder = parse(path), os.fspath(source), path.parent
    else:
        raise BadInputError(f"{shown(source)} is no scenario; give a file or a mapping")
    if not isinstance(overrides, Mapping | None):
        raise BadInputError('overrides: it must be a mapping, such as {"R0": 0.4}')
    return _checked(Draft(document, Problems(name)), text, folder, overrides or {}, to_evaluate)


def load_text(text: str, path: Path) -> Scenario:
    """The scenario that a file would be, if it had this text."""
    return _checked(Draft(tomllib.loads(text), Problems(str(path))), text, path.parent, {}, False)


def _checked(
    draft: Draft, text: str | None, folder: Path, overrides: Mapping[str, Any], to_evaluate: bool
) -> Scenario:
    document, name = draft.document, draft.problems.source
    draft.problems.notes += replaced_shocks(draft, overrides)
    arrays = {key: value for key, value in overrides.items() if to_evaluate and is_array(value)}
    arrays = {key: value for key, value in arrays.items() if key not in CHOOSERS}
    draft.override({key: value for key, value in overrides.items() if key not in arrays})
    for key in (key for key in arrays if ALIASES.get(key, key) in draft.overrides):
        draft.problems.add(f"override {key}", "it is also given as a number; keep one")
    if CASE in arrays:
        draft.keep_cases(arrays.pop(CASE))
    for key in arrays:
        draft.release(ALIASES.get(key, key))
    draft.design = read_samples(draft, folder) if "samples" in document else {}
    vary(draft, arrays)
    if text is None:
        text = "" if draft.problems.found else json.dumps(_jsonable(document), indent=1)
    elif not any(document.get(table) for table in TABLES):
        draft.problems.notes.append(f"{Path(name).name} sets nothing, so the defaults are priced")
    scenario = _resolve(draft, text, folder)
    _require_priceable(scenario, draft, may_be_invalid=to_evaluate)
    if scenario.findings:
        findings = findings_that_matter(
            scenario.findings, scenario.request, scenario.requirements.days
        )
        scenario = replace(scenario, findings=findings)
    notes = doubts.notes(scenario.findings), choices.notes(scenario, draft), past.notes(scenario)
    if remarks := list(itertools.chain(*notes)):
        return scenario.noting(remarks)
    return scenario


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _jsonable(each) for key, each in value.items()}
    if is_frame(value) and value.size > 1000:
        return f"a table of {len(value):,} rows"
    if is_frame(value) and value.ndim == 2:
        return _jsonable(value.to_dict())
    if hasattr(value, "__array__"):
        return _jsonable(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return [_jsonable(each) for each in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _resolve(draft: Draft, text: str, folder: Path) -> Scenario:
    problems, method, given = draft.problems, draft.method(), draft.given()
    today_case = case_of_today(draft.fixed, draft.cases)
    gathered, of_markets = market.read(draft, folder)
    found = gathered.valued if gathered else None
    for name in given:
        with problems.at(name):
            if given[name] != [parameter(name).default]:
                risk.require_shock(draft, name, found)
    measures, later_measures = risk.read_measures(draft, found) if found else ((), ())
    derivatives = risk.read_derivatives(draft, found, measures)
    require_own_dimensions(draft, bool(gathered and not gathered.snapshot), measures)
    if found:  # its cells cannot be laid out with parameters left unsettled
        problems.raise_any()

    axes = [case_axis(list(draft.cases))] if draft.cases else []
    axes += of_markets
    axes += [parameter_axis(name, points) for name, points in draft.axes.items()]
    axes += draft.dimensions.values()
    if (size := math.prod(map(len, axes))) > MOST_CELLS:
        limit = f"the limit of {MOST_CELLS:,}"
        problems.add("[axes]", f"{size:,} cells are more than {limit}; use fewer points")
        problems.raise_any()
    # The shift of a single quote is a parameter only where something names it.
    moved = (change.parameter for change, _ in variables.effects(measures, derivatives).values())
    plain = (split_address(name)[1] for name in (*given, *moved))
    single = {name: 0.0 for name in plain if name not in (*PARAMETERS, DEFAULTS_NOW)}
    fixed: dict[str, Value] = {**DEFAULTS, **single, **draft.fixed}
    varying = {*draft.axes, *(coordinate.name for coordinate in draft.coordinates)}
    fixed = {name: value for name, value in fixed.items() if name not in varying}
    if (one := gathered and gathered.snapshot) and one.maturity_date and "maturity" in fixed:
        fixed["maturity"] = (one.maturity_date - one.trade_date).days / 365
    cases = {
        k: {n: v for n, v in case.items() if n not in varying} for k, case in draft.cases.items()
    }
    scenario = Scenario(
        source=problems.source,
        title=draft.title,
        text=text,
        overrides=draft.overrides,
        parameters=fixed,
        axes=tuple(axes),
        method=method,
        cases=cases,
        markets=gathered.markets if gathered else None,
        dates=gathered.dates if gathered else (),
        looks_back=bool(gathered and gathered.looks_back),
        remarks=tuple(problems.notes),
        coordinates=tuple(draft.coordinates),
        derivatives=derivatives,
        measures=measures,
        design=draft.design,
        addresses=draft.addresses,
        later_measures=later_measures,
        readings=draft.readings,
        findings=draft.findings,
        today_case=today_case,
        market_recovery=draft.market_recovery,
        estimated=tuple(name for name, values in given.items() if HISTORICAL in values),
        doubtful_estimates=draft.doubtful_estimates,
    )
    has_no_market = "market" in draft.document and found is None  # which has been said
    if "variables" not in draft.document or has_no_market:
        return scenario
    return risk.keep_variables(scenario, draft)


def _require_priceable(scenario: Scenario, draft: Draft, may_be_invalid: bool) -> None:
    problems, cells, has_market = draft.problems, scenario.cells, "market" in draft.document
    if not has_market and cells["maturity"].min() < _SHORTEST:
        cure = "only with [market] is 0 a contract, the 0M one"
        problems.add("maturity", f"it must be at least {_SHORTEST} years; {cure}")
    for objection in solvers.objections(cells, scenario.method, has_market):
        problems.add("", objection)
    if scenario.method.solver != "reduced" and scenario.effects:
        problems.add(
            "[method] solver", 'derivatives and measures need solver = "reduced"; use that'
        )
    if scenario.method.interpolate and scenario.has_past_moves:
        problems.add(
            "[method]", "the samples of a history cannot be interpolated; remove interpolate"
        )
    elif scenario.markets:
        for objection in pricer_for(scenario.method).objections(scenario.has_one_market):
            problems.add("[method] solver", objection)
    require_agreement(scenario, problems)
    if scenario.method.paper_legs and any(
        "settlement_lag" in n for n in scenario.derivatives.values()
    ):
        problems.add("[derivatives]", 'legs = "paper" has no settlement_lag; use legs = "exact"')
    if not may_be_invalid and not any_valid(cells):
        every = " in any cell" * bool(scenario.axes)
        names = ", ".join(correlation_names(cells))
        problems.add(names, f"{NOT_SEMI_DEFINITE}{every}; bring them closer to 0")
    problems.raise_any()
