"""`sweep diff`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sweep.cli import options
from sweep.cli.output import command, require_vacant, show, show_json
from sweep.cli.slices import export
from sweep.errors import BadInputError


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier cube: a folder or a URL.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The cube to compare with it.")],
    names: Annotated[
        list[str] | None,
        typer.Option("--var", metavar="V", help="Compare only this variable. May repeat."),
    ] = None,
    by: options.By = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the differences, NEW less OLD, to an .xlsx or a .csv file."
        ),
    ] = None,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Show which inputs and which numbers differ between two cubes.

    It exits with 0 if they agree, 1 if they differ, and 2 if they share no cell.
    """
    if out and out.suffix.lower() not in (".csv", ".xlsx"):
        raise BadInputError(f"--out {out}: end its name in .csv or .xlsx")
    require_vacant(out, overwrite)
    from store.cube import Cube
    from store.places.location import Location
    from sweep.analysis.differences.cube import Difference
    from sweep.analysis.differences.pairing import Pairing
    from sweep.analysis.differences.summary import summarise
    from sweep.analysis.selection import Selection
    from sweep.scenario.variables import is_money
    from sweep.views import differences as views

    pairing = Pairing.of(Cube(Location.of(old)), Cube(Location.of(new)))
    pairing.require_shared_cells()
    difference = Difference(pairing, names or ())
    summary = summarise(difference, by or (), names or ())
    if as_json:
        show_json(views.as_json(summary))
    else:
        show(views.text(summary))
    if out:
        written = [name for name, each in difference.variables.items() if not by or is_money(each)]
        about = [("command", command(*sys.argv[1:])), *(("", line) for line in views.text(summary))]
        export(Selection.of(difference, written, by=by), out, lambda: about)
    if summary.disagreeing:
        raise typer.Exit(1)
