"""Find the table in a CSV file, whatever its delimiter and whatever stands above it."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import BadInputError
from sweep.input.text import read_text
from sweep.messages.problems import Problems
from sweep.messages.words import shown

MOST_ROWS = 20_000
#: Spaces come last, or the words of a title could pass for a header.
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    delimiter: str
    #: For each column that is there, the unit in its header: "%" or "".
    units: dict[str, str]


def _tidy(cell: str) -> str:
    visible = (c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    cell = "".join(visible).strip()
    # A spreadsheet protects text as ="5Y" or '5Y.
    return re.sub(r"""^=?"(.*)"$|^'(.*?)'?$""", r"\1\2", cell).strip()


def _heading(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", _tidy(cell).lower()))


def _header(
    lines: list[str], names: Mapping[str, str], needed: list[set[str]]
) -> tuple[int, str, list[str]] | None:
    for delimiter in _DELIMITERS:
        for number, line in enumerate(lines[:_HEADER_WITHIN]):
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            present = {names.get(_heading(cell)) for cell in cells}
            if all(present & choices for choices in needed):
                return number, delimiter, cells
    return None


def read_sheet(path: Path, names: Mapping[str, str], needed: list[set[str]], example: str) -> Sheet:
    """`names` maps each accepted heading to its column. One of each set in `needed` must appear."""
    lines = read_text(path).replace("\0", "").split("\n")
    found = _header(lines, names, needed)
    if found is None:
        first = next((number for number, line in enumerate(lines) if line.strip()), 0)
        raise BadInputError(
            f"{path}: line {first + 1}: no header was found from {shown(lines[first])} on; "
            f"the table needs one such as {example}"
        )
    start, delimiter, headings = found
    problems = Problems(str(path))
    columns: dict[str, int] = {}
    for position, heading in enumerate(headings):
        name = names.get(_heading(heading))
        if name in columns:
            problems.add(f"line {start + 1}", f"there are two columns for {name}; keep one")
        elif name:
            columns[name] = position
    for heading in map(_heading, headings):
        near = difflib.get_close_matches(heading, set(names.values()) - columns.keys(), 1, 0.8)
        if near and heading not in names:
            problems.add(f"line {start + 1}", f"unknown column {heading}; did you mean {near[0]}?")

    width = max(position for position, heading in enumerate(headings) if heading.strip()) + 1
    rows = []
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells, line = [_tidy(cell) for cell in raw], start + 1 + reader.line_num
            repeats_header = list(map(_heading, cells)) == list(map(_heading, headings))
            if not any(cells) or cells[0].startswith("# ") or repeats_header:
                continue
            if any(cells[width:]):
                cure = "if numbers have decimal commas, separate the columns with semicolons"
                problems.add(f"line {line}", f"it has more cells than the header; {cure}")
            cells += [""] * width
            rows.append(Row(line, {name: cells[position] for name, position in columns.items()}))
            if len(rows) > MOST_ROWS:
                raise BadInputError(f"{path}: it has more rows than the limit of {MOST_ROWS:,}")
    except csv.Error as error:
        problems.add(f"line {start + 1 + reader.line_num}", f"{error}; check its quotes")
    if not rows:
        problems.add(f"line {start + 1}", "there are no rows below the header; add some")
    problems.raise_any()
    units = {name: _unit(headings[position]) for name, position in columns.items()}
    return Sheet(rows, delimiter, units)


def _unit(heading: str) -> str:
    return "%" if "%" in heading else ""
