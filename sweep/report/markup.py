"""Pieces of HTML. Each escapes the text that it is given, and bounds its length."""

import itertools
from collections.abc import Iterable, Sequence
from html import escape

from sweep.messages.words import plain

MOST_ROWS, _MOST_COLUMNS, _MOST_LINES = 200, 40, 400


def shortened(text: str, most: int) -> str:
    text = plain(text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def tag(name: str, text: str, kind: str = "", most: int = 1000) -> str:
    attribute = f' class="{kind}"' * bool(kind)
    return f"<{name}{attribute}>{escape(shortened(text, most))}</{name}>"


def remark(text: str) -> str:
    return tag("p", text, "muted") if text else ""


def items(texts: Sequence[str]) -> str:
    more = [f"and {len(texts) - 50:,} more"] * (len(texts) > 50)
    return f"<ul>{''.join(tag('li', text) for text in (*texts[:50], *more))}</ul>"


def table(rows: Sequence[Sequence[str]], left: int = 1, total: int | None = None) -> str:
    """A header and rows, with `left` columns of text. `total` also counts rows not given."""
    header, *body = (row[:_MOST_COLUMNS] for row in rows[: MOST_ROWS + 1])

    def line(cell: str, row: Sequence[str]) -> str:
        cells = (tag(cell, text, "text" * (k < left), 60) for k, text in enumerate(row))
        return f"<tr>{''.join(cells)}</tr>"

    total = len(rows) - 1 if total is None else total
    cut = f"These are the first {len(body)} of {total:,} rows. " * (total > len(body))
    cut += f"These are the first {len(header)} columns." * (len(rows[0]) > len(header))
    lines = "".join(line("td", row) for row in body)
    return f'<div class="wide"><table>{line("th", header)}{lines}</table></div>{remark(cut)}'


def definitions(facts: Sequence[tuple[str, str]]) -> str:
    pairs = (tag("dt", name, most=60) + tag("dd", text) for name, text in facts[:MOST_ROWS])
    return f"<dl>{''.join(pairs)}</dl>" + remark("And more." * (len(facts) > MOST_ROWS))


def verbatim(lines: Iterable[str]) -> str:
    kept = [shortened(line, 240) for line in itertools.islice(lines, _MOST_LINES + 1)]
    kept[_MOST_LINES:] = ["…"] * (len(kept) > _MOST_LINES)
    return "<pre>" + escape("\n".join(kept)) + "</pre>"


def folded(heading: str, content: str) -> str:
    return f"<details>{tag('summary', heading)}{content}</details>"
