"""What all pictures share: their style, their title, and how they are saved."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from store.schema import Variable
from sweep.analysis.parts import with_unit
from sweep.errors import BadInputError
from sweep.messages.words import plain
from sweep.scenario.variables import is_money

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


def label_with(side: Any, variable: Variable) -> None:
    """Make one side of a picture, or of a colour bar, that of a variable."""
    side.set_label_text(textwrap.fill(plain(with_unit(variable.long_name, variable.units)), 44))
    if is_money(variable):
        side.set_major_formatter(lambda value, _: f"{round(value, 8):z,.12g}")


def caption(axes: Any, text: str) -> None:
    axes.set_title(textwrap.fill(plain(text), 90, max_lines=3), fontsize=9)
