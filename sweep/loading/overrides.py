"""What an override does to the tables of a scenario, whether they are being loaded or rewritten."""

from collections.abc import Mapping, MutableMapping
from typing import Any

from engine.model.parameters import ALIASES
from sweep.scenario.resolved import CASE

METHOD_KEYS = ("solver", "legs", "tolerance", "grid", "paths", "seed")
#: The settings that only one solver has.
OWNERS = {"grid": "full", "paths": "montecarlo", "seed": "montecarlo"}
#: The key of [market] that gives way to an override of each parameter.
REPLACED = {"maturity": "maturity_date", "z0": "fx"}


def apply(document: MutableMapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """Change the tables of `document` in place. The overrides are already checked."""
    changes = dict(overrides)
    if CASE in changes:
        changes = dict(document.pop("cases")[changes.pop(CASE)]) | changes
    if "solver" in changes:  # the file's settings for another solver go with that solver
        for key in (key for key, owner in OWNERS.items() if owner != changes["solver"]):
            document.get("method", {}).pop(key, None)
    if "maturity" in overrides:
        document.get("market", {}).pop(REPLACED["maturity"], None)
    if "z0" in changes:
        document.get("market", {}).pop(REPLACED["z0"], None)
    for key, value in changes.items():
        name = ALIASES.get(key, key)
        tables = [document.get("parameters", {}), document.get("axes", {})]
        tables.append(document.get("samples", {}).get("ranges", {}))
        for table in [*tables, *document.get("cases", {}).values()]:
            for spelling in [each for each in table if ALIASES.get(each, each) == name]:
                del table[spelling]
        home = "method" if name in METHOD_KEYS else "parameters"
        if home not in document:
            document[home] = {}
        document[home][name] = value
