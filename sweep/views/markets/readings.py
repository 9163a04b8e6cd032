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
    """By name, and then by day."""
    found = sorted(facts["doubts"], key=lambda each: (each["name"] or "", each["first"]))
    if found:
        rows = [
            [d["series"], d["kind"].replace("_", " "), d["detail"]] for d in found[:_MOST_DOUBTS]
        ]
        yield ""
        yield from aligned([["in doubt", "why", "when"], *rows], left=3)
    if len(found) > _MOST_DOUBTS:
        yield f"and {len(found) - _MOST_DOUBTS:,} more; --json has them all"


def of_table(key: str, read: Mapping[str, Any]) -> Iterator[str]:
    yield f"{key}: {read['source']}"
    yield f"  header on line {read['header_line']}; took lines {_spans(_runs(read['lines']))}"
    yield f"  columns {listed(read['columns'], 40)}"
    details = [
        f"read as {read['kind']}" + f" in {' and '.join(read['units'])}" * bool(read["units"]),
        read["day"] and f"dated {read['day']}",
        read["names"] and f"on {' / '.join(read['names'])}",
        read["tier"],
    ]
    yield f"  {', '.join(filter(None, details))}"
    for each in read["lines_left_out"]:
        yield f"  left out lines {_spans(each['spans'])}: {each['reason']}"
    for each in read["columns_left_out"]:
        yield f"  left out columns {listed(each['columns'], 40)}: {each['reason']}"
    for each in read["cells_left_out"][:_MOST_CELLS]:
        yield f"  left out {each['column']} on line {each['line']}: {each['reason']}"
    if read["cells_left_out"][_MOST_CELLS:]:
        yield "  and more single figures, which --json lists"
    if toml := read.get("toml"):
        yield "  To correct a guess, put this at the end of the scenario, in the place of that key:"
        yield from ("", *(f"    {line}" for line in toml.split("\n")))
