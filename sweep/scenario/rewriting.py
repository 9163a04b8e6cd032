"""Write a scenario file again, comments and all, with more overrides and for another folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from sweep.market.table import FILE_KEYS, resolve
from sweep.scenario.overrides import apply
from sweep.scenario.resolved import Scenario


def rewritten(scenario: Scenario, changes: Mapping[str, float], target: Path) -> str:
    document: Any = tomlkit.parse(scenario.text)
    apply(document, {**scenario.overrides, **changes})
    market = document.get("market", {})
    for key in FILE_KEYS:
        if key in market and not os.path.isabs(market[key]):
            path = resolve(Path(scenario.source).expanduser().parent, str(market[key])).resolve()
            market[key] = Path(os.path.relpath(path, target.parent.resolve())).as_posix()
    return str(tomlkit.dumps(document))
