"""What an override does to the tables of a scenario, whether they are being loaded or rewritten."""

from collections.abc import Mapping, MutableMapping
from dataclasses import replace
from typing import Any

from engine.model.method import HAZARDS, JUMPS
from engine.model.parameters import ALIASES
from sweep.loading.stages import Parsed
from sweep.market.markets import DATE, NAME
from sweep.reading.market.fx import is_table
from sweep.scenario.dimensions import CASE

METHOD_KEYS = ("solver", "legs", "tolerance", "grid", "paths", "seed", "interpolate")
#: The settings that only one solver has, and that solver.
OWNERS = {"grid": "full", "paths": "montecarlo", "seed": "montecarlo", "interpolate": "reduced"}
#: The overrides that choose among the markets, and the key of [market] that each sets.
CHOOSERS = {NAME: "names", DATE: "dates"}
#: The keys of [market] that choose the model, with their words.
MARKET_KEYS = {"hazard": HAZARDS, "jump": JUMPS}
#: The overrides that replace a whole key or table of the scenario. None removes it.
TABLE_KEYS = ("variables", "derivatives", "search", "today")


def with_overrides(parsed: Parsed, overrides: Mapping[str, Any]) -> Parsed:
    """Return the checked tables of a scenario, with overrides that are already checked."""
    parameters = parsed.parameters
    copy: dict[str, Any] = {
        "parameters": dict(parameters.fixed),
        "axes": dict(parameters.axes),
        "cases": {label: dict(case) for label, case in parameters.cases.items()},
        "names": {label: dict(table) for label, table in parameters.names.items()},
        "method": dict(parsed.method_table),
        "market": dict(parsed.market_table),
    }
    _write_overrides(copy, overrides)
    parameters = replace(
        parameters,
        fixed=copy["parameters"],
        axes=copy["axes"],
        cases=copy.get("cases", {}),
        names=copy["names"],
    )
    return replace(
        parsed, parameters=parameters, method_table=copy["method"], market_table=copy["market"]
    )


def toml_with_overrides(text: str, overrides: Mapping[str, Any]) -> Any:
    """Return a scenario's text as a tomlkit document, with its comments and these overrides."""
    import tomlkit

    copy = tomlkit.parse(text)
    _write_overrides(copy, overrides)
    return copy


def _write_overrides(copy: MutableMapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """Write overrides into a fresh copy of a scenario's tables, and remove what they replace."""
    changes = dict(overrides)
    if CASE in changes:  # the chosen case becomes the scenario, and the other overrides go over it
        chosen_case = copy.pop("cases")[changes.pop(CASE)]
        changes = dict(chosen_case) | changes
    for key, owner in OWNERS.items():
        if changes.get("solver", owner) != owner:  # a setting of another solver goes with it
            copy.get("method", {}).pop(key, None)

    market = copy.get("market", {})
    if "maturity" in overrides:
        market.pop("maturity_date", None)
    if "z0" in changes and not is_table(market.get("fx")):  # a history has other uses
        market.pop("fx", None)
    if DATE in changes:
        market.pop("trade_date", None)

    for key, value in changes.items():
        if key in TABLE_KEYS:
            copy.pop(key, None)
            copy.update({} if value is None else {key: value})
        elif key in MARKET_KEYS or key in CHOOSERS:
            _remove_everywhere(copy, key)
            market[CHOOSERS.get(key, key)] = value
        else:
            _write_fixed_value(copy, ALIASES.get(key, key), value)


def _write_fixed_value(copy: MutableMapping[str, Any], name: str, value: Any) -> None:
    """Set a parameter or a key of [method], and remove it from every other table that has it."""
    _remove_everywhere(copy, name)
    home = "method" if name in METHOD_KEYS else "parameters"
    if home not in copy:
        copy[home] = {}
    copy[home][name] = value


def _remove_everywhere(copy: MutableMapping[str, Any], name: str) -> None:
    tables = [
        copy.get("parameters", {}),
        copy.get("axes", {}),
        copy.get("samples", {}).get("ranges", {}),
        *copy.get("cases", {}).values(),
        *copy.get("names", {}).values(),
    ]
    for table in tables:
        for spelling in list(table):
            if ALIASES.get(spelling, spelling) == name:
                del table[spelling]
