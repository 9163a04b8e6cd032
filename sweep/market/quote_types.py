"""What a table says its quotes are, held against what they are read as."""

from collections.abc import Iterator

from sweep.market.marks import Terms
from sweep.messages.words import listed, shown
from sweep.tables.columns import Column, quantity_of
from sweep.tables.headings import Heading, heading
from sweep.tables.layout import Layout

KINDS = {"par": "par spreads", "quoted": "quoted spreads", "upfront": "upfronts"}
#: With one of these words, a figure may be measured against another quote.
_RELATIVE = {"quanto", "basis", "difference", "diff", "differential", "ratio", "discount"}
_OUTRIGHT = "write each currency's own spreads"


def _is_relative(text: Heading) -> bool:
    return not _RELATIVE.isdisjoint(text.words) and "outright" not in text.words


def _kind_in(text: Heading) -> str | None:
    return "par" if text.words == ("par",) else quantity_of(text)


def check_types(layout: Layout, kind: str, terms: Terms) -> None:
    """Of the rows and the figures that are left. Doubts become notes."""
    for column in layout.figures:
        _check_heading(layout, column)
    for column in layout.columns:
        if column.role in ("kind", "instrument", "") and column not in layout.figures:
            for doubt in _doubts(layout, column, kind, terms):
                layout.note(doubt)


def _check_heading(layout: Layout, column: Column) -> None:
    # Other such words may be part of a name, as in Discount Bank.
    words, text = set(column.heading.words), column.heading.text
    is_alone = column.series.name.lower() in _RELATIVE - {"discount"}
    if "outright" in words or not ("quanto" in words or is_alone):
        return
    what = f"{text} may be measured against the other currency's quotes"
    if "column" not in layout.source.options:
        cure = f"{_OUTRIGHT}, or if these are, add Outright to that heading"
        raise layout.sheet.error(
            f"{what}, and only outright ones are read; {cure}", layout.sheet.line
        )
    layout.note(f"{what}, and is read as outright; if it is not, {_OUTRIGHT}")


def _doubts(layout: Layout, column: Column, kind: str, terms: Terms) -> Iterator[str]:
    cells, name = layout.sheet.column(column.position), layout.sheet.label(column.position)
    texts = [text for text in dict.fromkeys(cells) if text[:1].isalpha()]
    if not column.role:
        if text := next((text for text in texts if text.lower() == "quanto"), None):
            yield f"{name} says {text}, and those quotes are read as outright; if not, {_OUTRIGHT}"
        return
    for text in (text for text in texts if _is_relative(heading(text))):
        what = f"{name} is {shown(text)}, so the figure may be measured against another quote"
        if column.role == "kind" or "cds" not in heading(text).words:
            line = layout.sheet.rows[cells.index(text)][0]
            cure = f"{_OUTRIGHT}, with the type Par, Quoted or Upfront"
            raise layout.sheet.error(f"{what}, and only outright ones are read; {cure}", line)
        yield f"{what}, but it is read as outright"
    stated = {text: _kind_in(heading(text)) for text in texts}
    if others := [text for text, own in stated.items() if own in KINDS and own != kind]:
        if kind in stated.values():
            raise layout.unsettled(column)
        why = "as quote_type says" if terms.kind else "as their heading says"
        yield f"{name} says {listed(others)}, but the quotes are read as {KINDS[kind]}, {why}"
    unknown = [text for text, own in stated.items() if own is None]
    if unknown and column.heading.key.startswith("quote"):
        yield f"{name} says {listed(unknown)}, which is not known, and is read as {KINDS[kind]}"
