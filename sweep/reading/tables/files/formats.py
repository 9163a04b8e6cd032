"""The unit that a workbook's number format shows: 0.00% or 0" bp" or 0.0,,"mm"."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
#: Padding, fills, colours, conditions and currency signs.
_DECORATION = re.compile(r"[_*].|\[[^\]]*\]")
_UNIT = re.compile(
    r"bps?|pts?|k|m|mm|mn|mio|mln|millions?|bn|y|yrs?|years?|mos?|mths?|months?|w|wks?|weeks?|d|days?"
)
#: Each comma after the last digit of a format divides what is shown by a thousand.
_BY_COMMAS = {1: "k", 2: "mm", 3: "bn"}


def number_text(value: Any) -> str:
    """Written so that it has only one reading: 1.250 might be thousands."""
    text = str(value)
    return (
        text + "0" if text[-4:-3] == "." and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    )


@dataclass(frozen=True)
class Format:
    #: The number is shown times ten to this power.
    power: int
    unit: str

    def text(self, value: float) -> str:
        """As it is shown, but with every digit."""
        if self.unit == "%":
            return f"{value * 10**self.power:.15g}%"
        digits = Decimal(repr(value)).scaleb(self.power).normalize()
        return number_text(f"{digits:f}") + self.unit


def format_of(code: str) -> Format | None:
    """Return the unit that an Excel number format shows and its power of ten, or None."""
    # A real % multiplies by 100, and one in quotes is only shown. After _ or * it is padding.
    if "%" in re.sub(r"[_*]%", "", code):
        is_only_shown = "%" not in re.sub(r'"[^"]*"|[\\_*].', "", code)
        return Format(0 if is_only_shown else 2, "%")
    positive = _DECORATION.sub("", code).split(";")[0]
    words = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(positive))
    unit = words.strip(" $€£¥").lower()
    # Each comma after the last digit divides what is shown by 1,000.
    scaling = re.search(r"[0#?](,+)(?![,0#?])", _LITERAL.sub("", positive))
    commas = len(scaling[1]) if scaling else 0
    if _UNIT.fullmatch(unit):
        return Format(-3 * commas, unit)
    # The unit is spelt out, so that a heading which says (mm) does not count it twice.
    return Format(-3 * commas, _BY_COMMAS[commas]) if commas in _BY_COMMAS else None
