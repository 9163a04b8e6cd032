"""What an override does to the tables of a scenario, whether they are being loaded or rewritten."""

from collections.abc import Mapping, MutableMapping
from typing import Any

from engine.model.method import HAZARDS, JUMPS
from engine.model.parameters import ALIASES
from sweep.market.markets import DATE, NAME
from sweep.reading.market.fx import is_table
from sweep.scenario.dimensions import CASE

METHOD_KEYS = ("solver", "legs", "tolerance", "grid", "paths", "seed", "interpolate")
#: The settings that only one solver has.
OWNERS = {"grid": "full", "paths": "montecarlo", "seed": "montecarlo", "interpolate": "reduced"}
#: The overrides that choose among the markets, and the key of [market] that each sets.
CHOOSERS = {NAME: "names", DATE: "dates"}
#: The keys of [market] that choose the model, with their words.
MARKET_KEYS = {"hazard": HAZARDS, "jump": JUMPS}


def apply(document: MutableMapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """Change the tables of `document` in place. The overrides are already checked."""
    changes = dict(overrides)
    if CASE in changes:
        changes = dict(document.pop("cases")[changes.pop(CASE)]) | changes
    if "solver" in changes:  # the file's settings for another solver go with that solver
        for key in (key for key, owner in OWNERS.items() if owner != changes["solver"]):
            document.get("method", {}).pop(key, None)
    if "maturity" in overrides:
        document.get("market", {}).pop("maturity_date", None)
    market = document.get("market", {})
    if "z0" in changes and not is_table(market.get("fx")):  # a history has other uses
        market.pop("fx", None)
    for key in changes.keys() & MARKET_KEYS:
        market[key] = changes.pop(key)
    for key in changes.keys() & CHOOSERS:
        market[CHOOSERS[key]] = changes.pop(key)
        market.pop("trade_date" if key == DATE else "", None)
    for key, value in changes.items():
        name = ALIASES.get(key, key)
        tables = [document.get("parameters", {}), document.get("axes", {})]
        tables.append(document.get("samples", {}).get("ranges", {}))
        for table in [
            *tables,
            *document.get("cases", {}).values(),
            *document.get("names", {}).values(),
        ]:
            for spelling in [each for each in table if ALIASES.get(each, each) == name]:
                del table[spelling]
        home = "method" if name in METHOD_KEYS else "parameters"
        if home not in document:
            document[home] = {}
        document[home][name] = value
