"""What a workbook says of where it came from."""

import sys
from typing import TYPE_CHECKING

from sweep.cli.output import command
from sweep.views.facts import Facts, case_facts, cube_facts, overrides

if TYPE_CHECKING:
    from store.cube import Cube


def provenance(cube: "Cube") -> Facts:
    """Return the facts that say where an export came from: command, notes, cube and scenario."""
    from sweep.loading.checking.notes import notes
    from sweep.scenario.record import SelectionError, recorded

    try:
        scenario = recorded(cube)
    except SelectionError:
        return [("command", command(*sys.argv[1:])), ("note", "it is a selection from a cube")]
    about = [("command", command(*sys.argv[1:])), *(("note", note) for note in notes(scenario))]
    about += cube_facts(cube, scenario, cube.census().counts) + case_facts(scenario)
    if scenario.overrides:
        about.append(("overrides", overrides(scenario)))
    lines = enumerate(scenario.text.splitlines()[:1000])
    return about + [("scenario" if k == 0 else "", line) for k, line in lines]
