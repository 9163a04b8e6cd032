"""The arguments and options that several commands share."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from sweep.cli.output import say
from sweep.errors import BadInputError
from sweep.messages.words import listed

if TYPE_CHECKING:
    from store.cube import Cube
    from store.places.location import Location
    from sweep.scenario.resolved import Scenario

MOST_WORKERS = 1024

File = Annotated[str, typer.Argument(metavar="FILE", help="The scenario, a TOML file.")]
CubePath = Annotated[
    str, typer.Argument(metavar="CUBE", help="The folder or URL that `sweep run` wrote.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter or a [method] key without editing the file, as in R0=0.4, or pick "
        "one case, name or date. R0=0.2,0.4 or R0=0.2:0.6:5 sweeps it. May repeat.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=MOST_WORKERS,
        metavar="N",
        help="How many worker processes to start. Default: one for each core.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Choices = Annotated[
    list[str] | None,
    typer.Option(
        "--sel",
        metavar="NAME=VALUE",
        help="Keep some values of an axis or a label, as in R0=0.4, R0=0.2,0.4, R0=0.2:0.6 or "
        "Desk=Credit. May repeat.",
    ),
]
Derivative = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Show the slope with respect to this parameter."),
]
Sum = Annotated[
    list[str] | None,
    typer.Option(
        "--sum", metavar="AXIS", help="Add amounts of money up over this axis, as in trade or date."
    ),
]
By = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL",
        help="Give subtotals by a label of the trades: name, currency, side, product, file, or one "
        "from [book] labels. May repeat.",
    ),
]
Minus = Annotated[
    list[str] | None,
    typer.Option(
        "--minus",
        metavar="NAME=VALUE",
        help="Show the change from this case or value, as in case=today. May repeat.",
    ),
]
OverwriteFile = Annotated[
    bool, typer.Option("--overwrite", help="Replace the file that --out names.")
]
Across = Annotated[
    str | None,
    typer.Option(
        "--x", metavar="AXIS", help="The axis, or sampled parameter, to draw horizontally."
    ),
]
Up = Annotated[
    str | None,
    typer.Option("--y", metavar="AXIS", help="The one to draw vertically, which gives a heat map."),
]
RuleOfThumb = Annotated[
    bool, typer.Option("--rule-of-thumb", help="Add the line (1 + gamma_z) * domestic_spread.")
]
Reuse = Annotated[
    str | None,
    typer.Option(
        metavar="CUBE",
        help="Copy the results that this earlier cube has. It may be the same as --out.",
    ),
]
PICTURE_HELP = "Draw a chart in this .png, .svg, .pdf or .jpg file."
Picture = Annotated[Path | None, typer.Option("--out", metavar="PICTURE", help=PICTURE_HELP)]


def _note_several(option: str, values: Iterable[Any]) -> None:
    """Scripts overrule a wrapper's value with a later one, so this is no refusal."""
    say(f"note: {option}: it takes one value, and is given {listed(values)}; the last counts")


class Command(TyperCommand):
    """It notes two values of an option that takes one, where the last would win in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments, with a note for each single option given several values.

        The parser keeps only the last of those, so a first pass treats them as repeatable.
        """
        single = [param for param in self.params if param.param_type_name == "option"]
        single = [param for param in single if not param.multiple and not param.is_flag]  # type: ignore[attr-defined]
        for option in single:
            option.multiple = True
        try:
            given = self.make_parser(ctx).parse_args(args=list(args))[0]
        finally:
            for option in single:
                option.multiple = False
        for option in single:
            values = given.get(str(option.name))
            if isinstance(values, list) and len(set(values)) > 1:
                _note_several(option.opts[0], values)
        return super().parse_args(ctx, args)


def require_picture(out: Path | None, *other_endings: str) -> None:
    """Refuse a file that is no picture. The cure also names the other endings that would do."""
    if out and out.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        endings = ", ".join([*other_endings, ".png", ".svg", ".pdf"])
        raise BadInputError(f"--out {out}: end its name in {endings} or .jpg")


def pairs(option: str, given: list[str] | None) -> list[tuple[str, str]]:
    split = [text.partition("=") for text in given or ()]
    if wrong := [name + sign + value for name, sign, value in split if not sign or not name]:
        raise BadInputError(*(f"{option} {text}: write it as NAME=VALUE" for text in wrong))
    return [(name.strip(), value) for name, _, value in split]


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip().strip("\"'")


def _override(key: str, text: str) -> Any:
    """Return the value of --set KEY=TEXT: one value, several for an axis, or a table.

    Several are written a,b,c or start:stop:num, or else as in a scenario file.
    """
    if text.strip().startswith(("[", "{")):
        import tomllib

        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            pass  # a label may begin so, and anything else is refused as what it is not
    if key in ("case", "name", "date"):
        return text
    if re.fullmatch(r"[-+]?0,\d+", text.strip()):
        cure = f"write {text.replace(',', '.')} for one number, or [{text}] for two"
        raise BadInputError(f"--set {key}={text}: the comma may be a decimal one; {cure}")
    if "," in text:
        return [_typed(word) for word in text.split(",")]
    if text.count(":") == 2:
        return dict(zip(("start", "stop", "num"), map(_typed, text.split(":")), strict=True))
    return _typed(text)


def scenario_of(file: str | None, overrides: list[str] | None) -> "Scenario":
    """Load the scenario of a file under the --set options, and print its notes."""
    from sweep.loading.loader import load

    given: dict[str, Any] = {}
    for key, text in pairs("--set", overrides):
        value = _override(key, text)
        if given.setdefault(key, value) != value:
            _note_several(f"--set {key}", (str(given[key]), str(value)))
            given[key] = value
    return _noted(load(file, given))


def reused(path: str | None) -> "Location | None":
    from store.places.location import Location

    if path is not None and not path.strip():
        raise BadInputError("--reuse: it is empty; name a cube, or leave the option out")
    return None if path is None else Location.of(path)


def cube_at(path: str, with_all_notes: bool = False) -> "Cube":
    """Open a cube, and repeat its notes if they bear on every cell.

    Those of a book or a history are about some trades or days. They are said by the run, by `info`
    and in the report, and a table marks the cells that they concern.
    """
    from store.cube import Cube
    from store.places.location import Location
    from sweep.scenario.record import SelectionError, recorded

    cube = Cube(Location.of(path))
    try:
        scenario = recorded(cube)
    except SelectionError:  # its cells can be shown all the same
        return cube
    names = scenario.markets.names if scenario.markets else ()
    has_many_markets = len(names) * len(scenario.dates) > 1
    if with_all_notes or not (scenario.has_book or has_many_markets):
        _noted(scenario)
    return cube


def _noted(scenario: "Scenario") -> "Scenario":
    from sweep.loading.checking.notes import notes

    for note in notes(scenario):
        say(f"note: {note}")
    return scenario
