"""What all pictures share: their style, their title, and how they are saved."""

import contextlib
import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from engine.model.arrays import Floats
from store.schema import Variable
from sweep.analysis.parts import with_unit
from sweep.errors import BadInputError
from sweep.messages.words import plain
from sweep.scenario.variables import is_money
from sweep.views.columns import MINUS, decimals_for
from sweep.views.palette import DOUBT_COLOUR

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a title is a dollar
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "savefig.dpi": 130,
}


@contextlib.contextmanager
def picture(out: Path, title: str, size: tuple[float, float] = (7.5, 4.8)) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        if title:
            figure.suptitle(textwrap.fill(plain(title), 70, max_lines=3), fontweight="bold")
        yield figure
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(out)
        except OSError as error:
            raise BadInputError(f"--out {out}: {error.strerror}; choose another path") from None


def signed(text: str) -> str:
    """Our own text, with the minus sign of the ticks before each negative figure."""
    return re.sub(r"(?:^|(?<== ))-(?=\d)", MINUS, text)


def filled(text: str, width: int, **options: Any) -> str:
    """Text in lines, of which none ends inside 1 bp or R0 = 0.4."""
    tied = re.sub(r"(?<=\d) (?=bp\b)| (?==)|(?<==) ", "\0", plain(text))
    return textwrap.fill(tied, width, break_on_hyphens=False, **options).replace("\0", " ")


class Money(Formatter):
    """All ticks have the decimals that the finest of them needs."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        decimals = decimals_for(values)
        return [signed(f"{value:z,.{decimals}f}") for value in values]


def label_with(side: Any, variable: Variable) -> None:
    """Make one side of a picture, or of a colour bar, that of a variable."""
    side.set_label_text(filled(signed(with_unit(variable.long_name, variable.units)), 44))
    if is_money(variable):
        side.set_major_formatter(Money())


def caption(axes: Any, text: str) -> None:
    axes.set_title(filled(signed(text), 90, max_lines=3), fontsize=9)


def ring(axes: Any, across: Floats, up: Floats) -> list[Any]:
    """Mark the points whose market data is in doubt. Returns what the legend needs."""
    style = {"facecolors": "none", "edgecolors": DOUBT_COLOUR, "s": 36, "zorder": 4}
    return [axes.scatter(across, up, label="data in doubt", **style)] if len(across) else []


def by_date(side: Any) -> None:
    """Give one side of a picture dates that can be read."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    side.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=8))
    side.set_major_formatter(ConciseDateFormatter(locator))
