"""Write a scenario file again, comments and all, with more overrides and for another folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from sweep.input.sheets import resolve
from sweep.market.table import FILE_KEYS
from sweep.scenario.overrides import apply
from sweep.scenario.resolved import Scenario

_FILES = [*(("market", key) for key in FILE_KEYS), ("book", "trades"), ("samples", "table")]


def rewritten(scenario: Scenario, changes: Mapping[str, float], target: Path) -> str:
    document: Any = tomlkit.parse(scenario.text)
    apply(document, {**scenario.overrides, **changes})
    for table, key in _FILES:
        if key not in (own := document.get(table, {})):
            continue
        holder, name = (own[key], "file") if isinstance(own[key], Mapping) else (own, key)
        if isinstance(holder.get(name), str) and not os.path.isabs(holder[name]):
            path = resolve(Path(scenario.source).expanduser().parent, str(holder[name])).resolve()
            holder[name] = Path(os.path.relpath(path, target.parent.resolve())).as_posix()
    return str(tomlkit.dumps(document))
