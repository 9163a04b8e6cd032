"""Find the table in a source, whatever stands above it. Every kind of table is opened here."""

import contextlib
import gc
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from sweep.errors import BadInputError
from sweep.messages.words import listed, shown
from sweep.tables import grids
from sweep.tables.grids import MOST_COLUMNS, MOST_ROWS, Grid, Row, SheetLine
from sweep.tables.headings import Heading, heading, tidy
from sweep.tables.sheets import Sheet, Source, cell
from sweep.tables.spellings import is_date, is_number
from sweep.tables.workbooks import Display

#: A header is looked for in so many lines, and only if they have none, in the larger number.
_HEADER_WITHIN = (100, 2000)
#: The column that holds each row's sheet, where several sheets make one table.
SHEET_NAME = "Sheet name"


@dataclass(frozen=True)
class TableKind:
    #: How much a row looks like the header of such a table. 0 if it cannot be.
    score: Callable[[Sequence[Heading]], int]
    #: A header to show to a user whose table has none.
    example: str
    #: Whether a table with this header may take its tenor from the name of its sheet.
    lacks_tenors: Callable[[Sequence[Heading]], bool] = lambda headings: False


@dataclass(frozen=True)
class _Header:
    grid: Grid
    score: int
    line: int
    headings: list[Heading]


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """Two rows as one header, where the lower repeats itself under the labels of the upper."""
    labels = list(filter(None, map(tidy, lower)))
    repeats_itself = len(set(labels)) < len(labels)
    if not repeats_itself or any(map(is_number, labels)) or sum(map(bool, upper)) < 2:
        return None
    joined, spanning = [], ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        spanning = above or spanning
        joined.append(f"{spanning} {below}".strip() if below else above)
    return joined


def _likeliest(grid: Grid, kind: TableKind, within: int) -> _Header:
    best, above = _Header(grid, 0, 0, []), list[str]()
    for line, cells in itertools.islice(grid.rows(), within):
        for texts in filter(None, (_joined(above, cells), cells)):
            if (score := kind.score(list(map(heading, texts[:MOST_COLUMNS])))) > best.score:
                best = _Header(grid, score, line, list(map(heading, texts)))
        above = cells
    return best


def _trust(header: _Header) -> float:
    """Cut at spaces, the words of a title can pass for a header."""
    return header.score / (200 if header.grid.delimiter == " " else 1)


def _headers(source: Source, kind: TableKind) -> list[_Header]:
    """That of a text, or that of each sheet which has one."""
    if isinstance(source.table, Path):
        candidates = grids.of_file(source.table, source.options.get("sheet"))
    else:
        candidates = grids.of_value(source.table)
    for within in _HEADER_WITHIN:
        found = [header for grid in candidates if (header := _likeliest(grid, kind, within)).score]
        if found:
            return found if found[0].grid.sheet else [max(found, key=_trust)]
    rows = itertools.islice(candidates[0].rows(), _HEADER_WITHIN[0]) if candidates else ()
    line, cells = next((row for row in rows if any(row[1])), (1, []))
    raise BadInputError(
        f"{source.name}: line {line}: no header was found from {shown(','.join(cells))} on; "
        f"the table needs one such as {kind.example}"
    )


def _below(header: _Header, name: str) -> Sheet:
    grid, headings = header.grid, list(header.headings)
    while not headings[-1].text:
        headings.pop()
    rows: list[Row] = []
    left_out: dict[str, list[int]] = defaultdict(list)
    repeated, width = list[str](), len(headings)
    for row in grid.rows():
        line, cells = row
        if line == header.line:
            repeated = cells
        elif not any(map(str.strip, cells)):
            continue
        elif line < header.line:
            left_out["above the header"].append(line)
        elif cells[0].startswith("# "):
            left_out["a comment"].append(line)
        elif cells == repeated:
            left_out["the header again"].append(line)
        elif len(cells) > width and not any(cells[: width + 1]):
            left_out["beside the table"].append(line)
        else:
            rows.append(row)
            if len(rows) > MOST_ROWS:
                break
    if len(rows) > MOST_ROWS or width > MOST_COLUMNS:
        limit = f"{MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
        raise BadInputError(f"{name}: it is past the limit of {limit}")
    if rows and (units := _units_in(rows[0], width)):
        headings = [replace(h, unit=h.unit or u) for h, u in zip(headings, units, strict=True)]
        left_out["the units of the columns"].append(rows.pop(0)[0])
    return Sheet(
        name,
        header.line,
        headings,
        rows,
        grid.delimiter,
        len(header.headings),
        grid.sheet or "",
        grid.display(),
        tuple(left_out.items()),
    )


def _units_in(row: Row, width: int) -> list[str]:
    """Empty, unless the row has units, or a dash for none, and no data."""
    cells = [heading(cell(row, position)) for position in range(width)]
    has_data = any(each.tenor or is_number(each.text) or is_date(each.text) for each in cells)
    units = [each.unit for each in cells]
    is_all_dashes = width > 1 and all(set(each.text) <= {"-"} for each in cells)
    return units if (any(units) or is_all_dashes) and not has_data else []


def _stacked(sheets: Sequence[Sheet], name: str) -> Sheet:
    """A sheet a tenor, as terminals export histories. Their names become a first column."""
    headings = {_identity(h): h for sheet in sheets for h in sheet.headings if h.text}
    rows: list[Row] = []
    left_out: list[tuple[str, Sequence[int]]] = []
    hidden_lines, hidden_columns = set[int](), set[int]()
    for index, sheet in enumerate(sheets):
        placed = partial(SheetLine, index, sheet.tab)
        positions = {_identity(each): k for k, each in enumerate(sheet.headings)}
        order = [positions.get(identity) for identity in headings]
        for row in sheet.rows:
            cells = ["" if k is None else cell(row, k) for k in order]
            rows.append((placed(row[0]), [sheet.tab, *cells, "", *_unheaded(sheet, row)]))
        left_out += ((reason, list(map(placed, lines))) for reason, lines in sheet.left_out)
        hidden_lines.update(map(placed, sheet.display.hidden_lines))
        hidden_columns.update(
            n for n, k in enumerate(order, 1) if k in sheet.display.hidden_columns
        )
    return replace(
        sheets[0],
        name=name,
        headings=[heading(SHEET_NAME), *headings.values()],
        rows=rows,
        display=Display(
            sheets[0].display.epoch, frozenset(hidden_lines), frozenset(hidden_columns)
        ),
        left_out=tuple(left_out),
    )


def _identity(each: Heading) -> tuple[str, str]:
    """Columns of two sheets are one if they agree in this."""
    return each.key, each.unit


def _unheaded(sheet: Sheet, row: Row) -> list[str]:
    headed = {k for k, each in enumerate(sheet.headings) if each.text}
    return [text for k, text in enumerate(row[1]) if k not in headed and text.strip()]


def _is_a_sheet_a_tenor(header: _Header, kind: TableKind) -> bool:
    identities = [_identity(each) for each in header.headings if each.text]
    has_one_table = len(set(identities)) == len(identities)
    is_named_by_tenor = bool(heading(header.grid.sheet or "").tenor)
    return is_named_by_tenor and has_one_table and kind.lacks_tenors(header.headings)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Rows are many lists and no cycles. As they pile up, Python would search its heap often."""
    if not gc.isenabled():  # by the user, or by another thread that will turn it on again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@_without_collecting()
def read_sheet(source: Source, kind: TableKind) -> Sheet:
    headers = _headers(source, kind)
    tabs = [header.grid.sheet for header in headers if header.grid.sheet]
    if len(headers) == 1:
        sheet = _below(headers[0], source.name + "".join(f" [{tab}]" for tab in tabs))
    elif all(_is_a_sheet_a_tenor(header, kind) for header in headers):
        sheet = _stacked([_below(header, source.name) for header in headers], source.name)
    else:
        raise BadInputError(
            f"{source.name}: it has tables on the sheets {listed(tabs)}; choose one, as in "
            f'{{ file = "{source.table.name}", sheet = "{tabs[0]}" }}'
        )
    if not sheet.rows:
        raise sheet.error("there are no rows below the header; add some", sheet.line)
    return sheet
