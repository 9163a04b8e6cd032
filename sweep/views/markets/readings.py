"""What was taken from a table and what was not, as text."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sweep.messages.words import listed
from sweep.views.columns import aligned

_MOST_DOUBTS, _MOST_CELLS = 200, 60


def _spans(spans: Iterable[Sequence[int | str]]) -> str:
    return listed(first if first == last else f"{first}-{last}" for first, last in spans)


def _runs(lines: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
    """Lines of several sheets are text, and stand alone."""
    for _, run in itertools.groupby(
        enumerate(lines), lambda pair: pair[1] if isinstance(pair[1], str) else pair[1] - pair[0]
    ):
        (_, first), *others = run
        yield first, others[-1][1] if others else first


def text(facts: Mapping[str, Any]) -> Iterator[str]:
    for key, read in facts["read"].items():
        yield ""
        yield from of_table(key, read)


def doubts(facts: Mapping[str, Any]) -> Iterator[str]:
    """Yield a table of the market data that is in doubt, sorted by name and then by day."""
    in_order = sorted(facts["doubts"], key=lambda each: (each["name"] or "", each["first"]))
    if in_order:
        rows = [
            [doubt["series"], doubt["kind"].replace("_", " "), doubt["detail"]]
            for doubt in in_order[:_MOST_DOUBTS]
        ]
        yield ""
        yield from aligned([["in doubt", "why", "when"], *rows], left=3)
    if len(in_order) > _MOST_DOUBTS:
        yield f"and {len(in_order) - _MOST_DOUBTS:,} more; --json has them all"


def of_table(key: str, read: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines that say how one table was read, and what was left out of it and why."""
    yield f"{key}: {read['source']}"
    yield f"  header on line {read['header_line']}; took lines {_spans(_runs(read['lines']))}"
    yield f"  columns {listed(read['columns'], 40)}"
    in_units = f" in {' and '.join(read['units'])}" if read["units"] else ""
    details = [
        f"read as {read['kind']}{in_units}",
        read["day"] and f"dated {read['day']}",
        read["names"] and f"on {' / '.join(read['names'])}",
        read["tier"],
    ]
    yield f"  {', '.join(filter(None, details))}"
    for omission in read["lines_left_out"]:
        yield f"  left out lines {_spans(omission['spans'])}: {omission['reason']}"
    for omission in read["columns_left_out"]:
        yield f"  left out columns {listed(omission['columns'], 40)}: {omission['reason']}"
    for omission in read["cells_left_out"][:_MOST_CELLS]:
        yield f"  left out {omission['column']} on line {omission['line']}: {omission['reason']}"
    if read["cells_left_out"][_MOST_CELLS:]:
        yield "  and more single figures, which --json lists"
    if toml := read.get("toml"):
        yield "  To correct a guess, put this at the end of the scenario, in the place of that key:"
        yield from ("", *(f"    {line}" for line in toml.split("\n")))
