"""The commands that draw what is in a cube."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from store.schema import DOUBT, STATUS, VALUES, Status
from sweep.cli import options
from sweep.cli.options import pairs
from sweep.cli.output import (
    replacing,
    require_vacant,
    say,
    show,
    show_json,
    warn,
)
from sweep.cli.provenance import provenance
from sweep.errors import BadInputError
from sweep.messages.words import counted, shortened
from sweep.views.facts import by_status

if TYPE_CHECKING:
    from store.cube import Cube
    from sweep.analysis.parts import Tally
    from sweep.figures.kinds import Figure

_USUAL = ", ".join([*VALUES, STATUS.name, DOUBT.name])
VARIABLES = f"The variable to show: {_USUAL}; or any other that `sweep info` lists."
Variable = Annotated[str | None, typer.Option("--var", metavar="V", help=VARIABLES)]


def caution(tally: "Tally", legend: str) -> None:
    """Print notes on the cells that are not ok or are in doubt. `legend` explains their marks."""
    counts, remarks = tally.counts, []
    if counts[Status.OK] < sum(counts):
        remarks.append(f"not every cell here is ok: {by_status(counts)}")
    if tally.in_doubt:
        kinds = tally.doubts.word.replace("+", ", ")
        remarks.append(
            f"the market data of {counted(tally.in_doubt, 'cell')} here is in doubt ({kinds})"
        )
    if remarks:
        say(f"note: {'; '.join(remarks)}. {legend}")
    if tally.holes:
        say(
            f"note: the profits have {counted(tally.holes, 'hole')}, marked *: an invalid cell "
            "counts as 0, and its change is booked on its next day with a value"
        )
    for note in tally.notes:
        say(f"note: {note}")
    warn(tally.warnings)


def usual(
    cube: "Cube", others: Sequence[str], derivative: str | None, is_summed: bool
) -> list[str]:
    """Return the variables to show if none is named, with `others` as the fallback."""
    from engine.model.parameters import ALIASES
    from sweep.analysis.selection import usual_names

    is_all = list(others) == list(cube.variables) and not is_summed
    names = list(others) if is_all else usual_names(cube, others, is_summed)
    if derivative is None:
        return names
    ending = f"_d_{ALIASES.get(derivative, derivative)}"
    stored = [name for name in cube.variables if f"d_{name}{ending}" in cube.variables]
    return stored or [name for name in names if name != "error_bp"]


def save_picture(figures: Sequence["Figure"], title: str, out: Path) -> None:
    """Save charts as one picture, with a note if no installed font has some of their letters."""
    from sweep.views import pictures

    pictures.save(figures, title, out)
    for figure in figures:
        texts = title, figure.caption, *(key.label for key in figure.legend)
        if letters := pictures.lacking_letters(figure, *texts):
            say(
                f"note: no installed font has the letters {shortened(letters, 12)}, so they are "
                "drawn as boxes; install one, such as Noto Sans CJK, and remove fontlist-*.json "
                "from matplotlib's cache"
            )
            break


def plot(
    path: options.CubePath,
    out: Annotated[Path, typer.Option(metavar="PICTURE", help=options.PICTURE_HELP)],
    name: Variable = None,
    x: options.Across = None,
    y: options.Up = None,
    choices: options.Choices = None,
    derivative: options.Derivative = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
    rule_of_thumb: options.RuleOfThumb = False,
) -> None:
    """Draw a chart of a cube, as a picture file."""
    options.require_picture(out)
    from sweep.analysis.selection import Selection
    from sweep.figures.choice import PICTURE, describe
    from sweep.figures.layout import arrange

    cube = options.cube_at(path)
    name = name or usual(cube, ["par_spread"], derivative, bool(summed or by))[0]
    selection = Selection.of(
        cube,
        [name],
        pairs("--sel", choices),
        derivative,
        pairs("--minus", minus),
        summed or (),
        by=by,
    )
    layout = arrange(selection, x, y)
    if layout.subject == "grid" and layout.x is None:
        cure = "use `sweep slice`"
        raise BadInputError(f"{cube.name}: --x: no axis with two or more values is left; {cure}")
    figure = describe(selection, layout, PICTURE, rule_of_thumb)
    save_picture([figure], cube.attributes.get("title", ""), out)
    if figure.unasked:
        say(f"note: drawn at {figure.unasked}; --sel NAME=VALUE chooses other values")
    caution(figure.tally, "The picture says so.")
    show([str(out)])


def risk(
    path: options.CubePath,
    level: Annotated[
        str, typer.Option(metavar="LEVEL", help="The confidence level, as in 0.99 or 99%.")
    ] = "0.99",
    by: options.By = None,
    choices: options.Choices = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write an .xlsx workbook, or a .png, .svg, .pdf or .jpg chart.",
        ),
    ] = None,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Show a book's value at risk and expected shortfall.

    A cube of many days also gets a backtest.
    """
    is_workbook = out is not None and out.suffix.lower() == ".xlsx"
    if is_workbook:
        require_vacant(out, overwrite)
    else:
        options.require_picture(out, ".xlsx")
    from sweep.analysis import value_at_risk
    from sweep.views import risk as views

    cube, chosen = options.cube_at(path), pairs("--sel", choices)
    result = value_at_risk.risk(cube, value_at_risk.level_of(level), by or (), chosen)
    if as_json:
        show_json(result.to_json())
    else:
        show(views.text(result))
    warn(result.warnings)
    if out and is_workbook:
        from sweep.views import risk_workbook

        with replacing(out) as file:
            risk_workbook.write(result, file, provenance(cube))
    elif out:
        from sweep.figures import desk

        losses = desk.losses(result)
        figures: list[Figure] = [replace(losses, remarks=[result.held, *losses.remarks])]
        if result.backtest:
            figures.append(desk.backtest(result.backtest, result.units))
        save_picture(figures, cube.attributes.get("title", ""), out)
    if out:
        say(f"Wrote {out}.")


def rank(
    path: options.CubePath,
    name: Variable = None,
    choices: options.Choices = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
    as_json: options.Json = False,
    out: options.Picture = None,
) -> None:
    """Rank parameters by their share of a variable's variance."""
    options.require_picture(out)
    from sweep.analysis import ranking
    from sweep.analysis.selection import Selection
    from sweep.views import ranking as views

    cube = options.cube_at(path)
    name = name or ranking.usual_name(cube, bool(summed or by))
    selection = Selection.of(
        cube, [name], pairs("--sel", choices), None, pairs("--minus", minus), summed or (), by=by
    )
    result = ranking.rank(selection)
    if as_json:
        show_json(result.shares)
    else:
        show(views.text(result))
    warn(result.warnings)
    if out:
        views.draw(result, cube.attributes.get("title", ""), out)
        say(f"Wrote {out}.")
