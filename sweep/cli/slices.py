"""`sweep slice`."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from store.schema import Status
from sweep.cli import options
from sweep.cli.options import pairs
from sweep.cli.output import replacing, require_vacant, say, show
from sweep.cli.provenance import provenance
from sweep.cli.views import VARIABLES, caution, usual
from sweep.errors import BadInputError
from sweep.views.facts import Facts

if TYPE_CHECKING:
    from sweep.analysis.selection import Selection

_HEADLINE = ("par_spread", "domestic_spread", "basis", "implied_gamma_z", "error_bp")


def export(selection: "Selection", out: Path | None, about: Callable[[], Facts]) -> None:
    """Write a workbook or CSV to a file, or else print CSV. A workbook has the facts `about`."""
    from sweep.views import tables

    legend = f"The column status has {', '.join(f'{s.value} {s.word}' for s in Status)}."
    if out is None:
        tally = tables.write_csv(selection, sys.stdout)
    elif out.suffix.lower() == ".csv":
        # Without the byte-order mark, Excel would misread any accent.
        with replacing(out) as path, path.open("w", encoding="utf-8-sig", newline="") as file:
            tally = tables.write_csv(selection, file)
    else:
        from sweep.views import workbook

        workbook.require_fit(selection, str(out))
        with replacing(out) as path:
            tally = workbook.write(selection, path, about())
        legend = "The workbook says which."
    caution(tally, legend)


def slice_(
    path: options.CubePath,
    names: Annotated[
        list[str] | None, typer.Option("--var", metavar="V", help=f"{VARIABLES} May repeat.")
    ] = None,
    choices: options.Choices = None,
    derivative: options.Derivative = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
    quantiles: Annotated[
        str | None,
        typer.Option(
            metavar="LEVELS", help="Show these quantiles over the samples, as in 0.01,0.5,0.99."
        ),
    ] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV, with a row for each cell.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it to an .xlsx or a .csv file.")
    ] = None,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Print part of a cube as a table, or write it as a workbook."""
    if out and out.suffix.lower() not in (".csv", *[".xlsx"] * (not as_csv)):
        raise BadInputError(f"--out {out}: end its name in .csv{' or .xlsx' * (not as_csv)}")
    require_vacant(out, overwrite)
    from sweep.analysis.parts import Tally
    from sweep.analysis.selection import Selection
    from sweep.figures.labels import LEGEND
    from sweep.views import tables

    cube = options.cube_at(path)
    shown = names or usual(
        cube, list(cube.variables) if as_csv or out else _HEADLINE, derivative, bool(summed or by)
    )
    selection = Selection.of(
        cube,
        shown,
        pairs("--sel", choices),
        derivative,
        pairs("--minus", minus),
        summed or (),
        quantiles,
        by,
    )
    if as_csv or out:
        export(selection, out, lambda: provenance(cube))
        return show([str(out)] if out else [])
    grid = tables.is_grid(selection) and len(names or ()) <= 1
    size = math.prod(selection.shape)
    if grid:
        selection = replace(selection, names=selection.names[:1])
    elif size > tables.MOST_ROWS:
        selection = next(selection.in_pieces(40))
    part = selection.read()
    show([f"changes from {selection.origin}"] * bool(selection.minus))
    show(tables.text_table(part, grid))
    if part.status.size < size:
        say(
            f"note: these are the first {part.status.size} of {size:,} cells. "
            "Choose with --sel NAME=VALUE, or print all with --csv."
        )
    caution(Tally().adding(part), LEGEND)
