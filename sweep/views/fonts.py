"""Fonts for the letters that matplotlib's own lacks, such as Chinese ones."""

from functools import cache

import matplotlib
from matplotlib import font_manager

#: matplotlib ships this font, which has a box for every letter.
_PLACEHOLDERS = "Last Resort"


@cache
def _letters_in(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # the file is gone, or is no font that can be drawn
        return frozenset()


def families_for(text: str) -> tuple[list[str], str]:
    """Return the installed fonts that a text needs beside the usual ones, and any letters left."""
    lacking = {ord(letter) for letter in text if not letter.isascii() and not letter.isspace()}
    for family in matplotlib.rcParams["font.family"] if lacking else ():
        lacking -= _letters_in(font_manager.findfont(font_manager.FontProperties(family=[family])))
    families = []
    for font in font_manager.fontManager.ttflist:
        if not lacking:
            break
        is_plain = font.style == "normal" and font.weight in (400, "normal")
        if not is_plain or font.name.startswith(_PLACEHOLDERS):
            continue
        if found := lacking & _letters_in(font.fname):
            families.append(font.name)
            lacking -= found
    return families, "".join(map(chr, sorted(lacking)))
