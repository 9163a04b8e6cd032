"""What a report is made of. The template tells the blocks apart by their `kind`."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from sweep.figures.kinds import Figure
from sweep.figures.labels import IMPRECISE
from sweep.messages.words import shortened

#: In letters: the figures of a table that fit across A4 beside its labels, and across a phone.
_SHEET, _PHONE = 76, 32
_MOST_LINES = 400


@dataclass(frozen=True)
class Answer:
    heading: str
    figure: str
    meaning: str
    detail: str = ""
    is_loss: bool = False
    #: The cube that it is from, in a report of several.
    source: str = ""


@dataclass(frozen=True)
class Top:
    title: str
    subtitle: str = ""
    cautions: Sequence[str] = ()
    answers: Sequence[Answer] = ()


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    header: Sequence[str]
    #: A number may have a second line, which says whose it is.
    rows: Sequence[Sequence[str]]
    remark: str = ""
    #: How many columns on the left are text.
    labels: int = 1
    has_total: bool = False
    #: Whether a negative figure is a loss.
    marks_losses: bool = True

    def is_loss(self, text: str) -> bool:
        return self.marks_losses and text.removeprefix(IMPRECISE).startswith("-")

    def _width(self, column: int) -> int:
        texts = (
            *self.header[column].split(),
            *(row[column].partition("\n")[0] for row in self.rows),
        )
        return 3 + max(map(len, texts))

    @property
    def is_wide(self) -> bool:
        figures = range(self.labels, len(self.header))
        return self.labels > 1 or sum(map(self._width, figures)) > _PHONE

    def in_widths(self) -> Iterator["Table"]:
        """Yield the table split by columns into as few even parts as fit the width of a page.

        Each part repeats the columns of labels.
        """
        number_columns = list(range(self.labels, len(self.header)))
        for most_columns in range(len(number_columns), 0, -1):
            even_length = math.ceil(
                len(number_columns) / math.ceil(len(number_columns) / most_columns)
            )
            groups = [
                number_columns[k : k + even_length]
                for k in range(0, len(number_columns), even_length)
            ]
            if all(sum(map(self._width, group)) <= _SHEET for group in groups):
                break
        for group in groups:
            kept = [*range(self.labels), *group]
            header, *rows = ([row[k] for k in kept] for row in (self.header, *self.rows))
            yield replace(self, header=header, rows=rows)


@dataclass(frozen=True)
class Text:
    #: "items" or "verbatim".
    kind: str
    lines: Sequence[str]

    @classmethod
    def of(cls, kind: str, lines: Iterable[str]) -> "Text":
        kept = [shortened(line, 600) for line in itertools.islice(lines, _MOST_LINES + 1)]
        return cls(kind, [*kept[:_MOST_LINES], "…"] if len(kept) > _MOST_LINES else kept)


@dataclass(frozen=True)
class Facts:
    kind: ClassVar[str] = "facts"
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Cells:
    kind: ClassVar[str] = "cells"
    counts: Sequence[int]
    reasons: Sequence[str]


@dataclass(frozen=True)
class Folded:
    kind: ClassVar[str] = "folded"
    heading: str
    content: Text


#: Plain text is a remark.
Block = str | Figure | Table | Text | Facts | Cells | Folded
Sections = dict[str, list[Block]]


@dataclass(frozen=True)
class Topic:
    """One question that a report takes up: its answers for the top, and its section of detail."""

    heading: str
    answers: Sequence[Answer] = ()
    blocks: Sequence[Block] = ()
