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
    require_vacant,
    say,
    show,
    show_json,
    warn,
    write_file,
)
from sweep.errors import BadInputError
from sweep.messages.words import counted
from sweep.views.facts import by_status

if TYPE_CHECKING:
    from store.cube import Cube
    from sweep.analysis.parts import Tally
    from sweep.figures.kinds import Figure, Limits

_USUAL = ", ".join([*VALUES, STATUS.name, DOUBT.name])
VARIABLES = f"One of {_USUAL}, a book's value or measure, or a derivative."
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
    """Draw lines, bars or a heat map; of samples, a scatter or a histogram."""
    options.require_picture(out)
    from sweep.analysis.selection import Selection
    from sweep.figures.choice import PICTURE, describe
    from sweep.figures.layout import arrange
    from sweep.views import pictures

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
    pictures.save([figure], cube.attributes.get("title", ""), out)
    if figure.unasked:
        say(f"note: drawn at {figure.unasked}; --sel NAME=VALUE chooses other values")
    caution(figure.tally, "The picture says so.")
    show([str(out)])


def _pictured(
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


def report(
    path: options.CubePath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="An .html file.")],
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
    """Write one page to send on, which opens with no server and no network."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise BadInputError(f"--out {out}: end its name in .html")
    require_vacant(out, overwrite)
    from sweep.analysis.parts import Tally
    from sweep.analysis.selection import Selection
    from sweep.figures.choice import describe
    from sweep.figures.layout import arrange
    from sweep.report import document

    cube, chosen, less = options.cube_at(path), pairs("--sel", choices), pairs("--minus", minus)
    is_asked = any((x, y, derivative, summed, by, minus))
    names = names or _pictured(cube, derivative, bool(summed or by), rule_of_thumb, is_asked)
    selections = [
        Selection.of(cube, [name], chosen, derivative, less, summed or (), by=by)
        for name in dict.fromkeys(names)
    ]

    def asked_for(limits: "Limits") -> list["Figure"]:
        layouts = ((each, arrange(each, x, y)) for each in selections if each.free or x or y)
        return [describe(each, layout, limits, rule_of_thumb) for each, layout in layouts]

    page, counts = document.report(cube, chosen, asked_for)
    write_file(out, page)
    caution(Tally(counts), "The report says so.")
    show([str(out)])


def risk(
    path: options.CubePath,
    level: Annotated[str, typer.Option(metavar="LEVEL", help="The confidence.")] = "0.99",
    by: options.By = None,
    choices: options.Choices = None,
    as_json: options.Json = False,
    out: options.Picture = None,
) -> None:
    """Show a book's value at risk and expected shortfall, and over many days their backtest."""
    options.require_picture(out)
    from sweep.analysis import value_at_risk
    from sweep.views import risk as views

    cube = options.cube_at(path)
    result = value_at_risk.risk(
        cube, value_at_risk.level_of(level), by or (), pairs("--sel", choices)
    )
    if as_json:
        show_json(result.to_json())
    else:
        show(views.text(result))
    warn(result.warnings)
    if out:
        from sweep.figures import desk
        from sweep.views import pictures

        losses = desk.losses(result)
        figures: list[Figure] = [replace(losses, remarks=[result.held, *losses.remarks])]
        if result.backtest:
            figures.append(desk.backtest(result.backtest, result.units))
        pictures.save(figures, cube.attributes.get("title", ""), out)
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


def watch(
    path: options.CubePath,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="On loopback. Default: 5006, or any free port."),
    ] = None,
    name: Variable = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
) -> None:
    """Serve a live page of a cube, before its run, during it or after it."""
    from store.cube import NoCubeError
    from store.places.location import Location
    from sweep.analysis.selection import Selection
    from sweep.page.server import WAITING, serve

    def view(cube: "Cube") -> Selection:
        first = name or usual(cube, ["par_spread"], None, bool(summed or by))[0]
        return Selection.of(
            cube, [first], minus=pairs("--minus", minus), summed=summed or (), by=by
        )

    def announce(url: str) -> None:
        show([url])
        say("Open that address in a browser. Ctrl-C stops the page, not the run.")

    try:
        view(options.cube_at(path))
    except NoCubeError:
        say(f"note: {path}: {WAITING}")
    serve(Location.of(path), view, port, announce)
