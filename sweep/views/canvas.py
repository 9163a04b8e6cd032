"""What all pictures share: their style, their title, and how they are saved."""

import contextlib
import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweep.errors import BadInputError
from sweep.messages.words import plain
from sweep.views.fonts import families_for

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a title is a dollar
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "savefig.dpi": 130,
}


def _add_fonts(figure: Figure) -> None:
    """Give each text the further fonts that it needs for letters which the usual font lacks."""
    for text in figure.findobj(Text):
        further, _ = families_for(text.get_text())
        if further:
            text.set_fontfamily([*text.get_fontfamily(), *further])


@contextlib.contextmanager
def picture(
    out: Path | BinaryIO, title: str, size: tuple[float, float] = (7.5, 4.8)
) -> Iterator[Figure]:
    """Yield a blank figure in the common style, and save it to `out` afterwards.

    A path's suffix sets the format. A stream gets a PNG.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        if title:
            figure.suptitle(textwrap.fill(plain(title), 70, max_lines=3), fontweight="bold")
        yield figure
        _add_fonts(figure)
        if not isinstance(out, Path):
            figure.savefig(out, format="png")
            return
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(out)
        except OSError as error:
            raise BadInputError(f"--out {out}: {error.strerror}; choose another path") from None


def filled(text: str, width: int, **options: Any) -> str:
    """Text in lines, of which none ends inside 1 bp or R0 = 0.4."""
    tied = re.sub(r"(?<=\d) (?=bp\b)| (?==)|(?<==) ", "\0", plain(text))
    return textwrap.fill(tied, width, break_on_hyphens=False, **options).replace("\0", " ")
