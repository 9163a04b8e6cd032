"""`sweep report`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import options
from sweep.cli.options import pairs
from sweep.cli.output import require_vacant, show, write_file
from sweep.cli.views import caution, usual
from sweep.errors import BadInputError

if TYPE_CHECKING:
    from store.cube import Cube
    from sweep.analysis.selection import Selection
    from sweep.figures.kinds import Figure, Limits
    from sweep.figures.layout import Layout

_MOST_SUBTOTALS = 10


def _usual_variables(
    cube: "Cube", derivative: str | None, is_summed: bool, has_rule: bool, is_asked: bool
) -> list[str]:
    """Return the variables that a report draws if none is named.

    A book has its own charts, and so gets one more only if the options ask for it.
    """
    prices = ["basis", "par_spread"]
    if has_rule:
        return prices
    names = usual(cube, ["implied_gamma_z", *prices], derivative, is_summed)
    if "search" in cube.attributes:  # the answer, and not the prices that it was made to have
        names = names[:1]
    if any(axis.name == "trade" for axis in cube.axes):
        return names[:1] if is_asked else []
    return names


def _for_each_subtotal(
    selection: "Selection", layout: "Layout", by: Sequence[str]
) -> Iterator["Selection"]:
    """Yield a selection for each of the first few subtotals, if the layout has no room for them."""
    from sweep.book.terms import label_name

    labels = set(map(label_name, by))
    for d in selection.free:
        if selection.cube.axes[d].name in labels and d not in layout.shown:
            for position in selection.positions[d][:_MOST_SUBTOTALS].tolist():
                yield selection.fixing(d, position)
            return
    yield selection


def report(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="CUBE", help="A folder or a URL. Several must hold one book on one day."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .html file to write.")],
    names: Annotated[
        list[str] | None, typer.Option("--var", metavar="V", help="A variable to draw. May repeat.")
    ] = None,
    x: options.Across = None,
    y: options.Up = None,
    choices: options.Choices = None,
    derivative: options.Derivative = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
    rule_of_thumb: options.RuleOfThumb = False,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Write an HTML report from one cube or several.

    It is a single file, which opens with no server and no network.
    """
    if out.suffix.lower() not in (".html", ".htm"):
        raise BadInputError(f"--out {out}: end its name in .html")
    require_vacant(out, overwrite)
    from sweep.analysis import value_at_risk
    from sweep.analysis.parts import Tally
    from sweep.analysis.selection import Selection
    from sweep.figures.choice import describe
    from sweep.figures.layout import arrange
    from sweep.report.document import Report
    from sweep.report.matching import choices_for

    cubes = [options.cube_at(path) for path in dict.fromkeys(paths)]
    chosen, less = pairs("--sel", choices), pairs("--minus", minus)
    document = Report(cubes, chosen, by or ())

    def charts_of(cube: "Cube", limits: "Limits") -> Iterator["Figure"]:
        # The section on value at risk draws each subtotal by itself.
        draws_subtotals = bool(by) and len(cubes) == 1 and bool(value_at_risk.lacks(cube))
        is_asked = any((x, y, derivative, summed, minus, draws_subtotals))
        is_summed, own_choices = bool(summed or by), choices_for(cube, cubes, chosen)
        variables = names or _usual_variables(cube, derivative, is_summed, rule_of_thumb, is_asked)
        for name in dict.fromkeys(variables):
            whole = Selection.of(cube, [name], own_choices, derivative, less, summed or (), by=by)
            if whole.free or x or y:
                layout = arrange(whole, x, y)
                for selection in _for_each_subtotal(whole, layout, by or ()):
                    yield describe(selection, layout, limits, rule_of_thumb)

    def asked_for(limits: "Limits") -> list["Figure"]:
        """Return the charts that the options ask for, from the first cube that has them all."""
        problems: list[str] = []
        for cube in cubes:
            try:
                return list(charts_of(cube, limits))
            except BadInputError as error:
                problems += error.problems
        raise BadInputError(*problems)

    write_file(out, document.as_html(asked_for))
    counts = [sum(of_status) for of_status in zip(*document.counts, strict=True)]
    caution(Tally(counts), "The report says so.")
    show([str(out)])
