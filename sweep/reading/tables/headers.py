"""Find the table in a source, whatever stands above it. Every kind of table is opened here."""

import contextlib
import functools
import gc
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.tables.files import grids
from sweep.reading.tables.files.grids import MOST_COLUMNS, MOST_ROWS, SPACES, Grid, Row, SheetLine
from sweep.reading.tables.files.workbooks import Display
from sweep.reading.tables.headings import Heading, heading, tidy
from sweep.reading.tables.sheets import Sheet, Source, as_list, cell
from sweep.reading.tables.spellings import is_date, is_gap, is_number
from sweep.reading.values import whole

#: A header is looked for in so many lines, and only if they have none, in the larger number.
_HEADER_WITHIN = (100, 2000)
#: So many lines may stand between a table's first heading and its first figure.
_TALLEST = 12
#: Of the cells above the header, about so many are kept.
_MOST_ABOVE = 50
#: The column that holds each row's sheet, where several sheets make one table.
SHEET_NAME = "Sheet name"


@dataclass(frozen=True)
class TableKind:
    #: How much a row looks like the header of such a table. 0 if it cannot be.
    score: Callable[[Sequence[Heading]], int]
    #: A header to show to a user whose table has none.
    example: str
    #: For tables of the market: whether headings leave their tenors or their pairs unsaid. Those
    #: may then be in a line above them, or in the name of their sheet.
    leaves_open: Callable[[Sequence[Heading]], bool] | None = None


@dataclass(frozen=True)
class _Header:
    grid: Grid
    #: How much these lines look like a header. 0 means that no header was found.
    score: int
    #: The numbers of the lines that were joined to make the headings.
    lines: tuple[int, ...]
    headings: list[Heading]

    @classmethod
    def of(cls, grid: Grid, score: int, rows: Sequence[Row]) -> "_Header":
        texts = functools.reduce(_joined, (cells for _, cells in rows))
        return cls(grid, score, tuple(line for line, _ in rows), list(map(heading, texts)))


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows into one header. A label of the upper row spans the blanks on its right."""
    joined, spanning = [], ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        spanning = above.strip() or spanning
        joined.append(f"{spanning} {below}".strip() if below else above)
    return joined


def _repeats_itself(cells: Sequence[str]) -> bool:
    """Return whether a row has no numbers and repeats a label, as in Bid,Ask,Bid,Ask."""
    labels = list(filter(None, map(tidy, cells)))
    return len(set(labels)) < len(labels) and not any(map(is_number, labels))


def _best_understood(grid: Grid, kind: TableKind, rows: Sequence[Row]) -> _Header:
    """Return the row that scores best as a header, or a header of score 0 if none can be one.

    A row that repeats itself, as in Bid,Ask,Bid,Ask, is also tried with the labels above it.
    """
    best = _Header(grid, 0, (), [])
    numeric = [[is_number(text.strip()) for text in cells[:MOST_COLUMNS]] for _, cells in rows]
    for k, row in enumerate(rows):
        if k > 1 and any(numeric[k]) and numeric[k] == numeric[k - 1] == numeric[k - 2]:
            continue  # one more row of figures
        candidates = [[row]]
        is_under_labels = k > 0 and sum(map(bool, rows[k - 1][1])) > 1
        if is_under_labels and _repeats_itself(row[1]):
            candidates.insert(0, [rows[k - 1], row])
        for header_rows in candidates:
            header = _Header.of(grid, 0, header_rows)
            score = kind.score(header.headings[:MOST_COLUMNS])
            if score > best.score:
                best = replace(header, score=score)
    return best


def _dated_figures(cells: Sequence[str]) -> list[int]:
    """Return the columns that hold a number or a mark of missing data, in a row of a history.

    Such a row begins with a date, and has only those and further dates. Any other row gives [].
    """
    filled = [(k, text) for k, text in enumerate(map(tidy, cells)) if text]
    figures = []
    for k, text in filled[1:]:
        if is_number(text) or is_gap(text):
            figures.append(k)
        elif not (any(map(str.isdigit, text)) and is_date(text)):
            return []
    return figures if filled and is_date(filled[0][1]) else []


def _with_series_above(header: _Header, kind: TableKind, rows: Sequence[Row]) -> _Header:
    """Return the header, joined to a line above it if that line names the columns better.

    A downloaded history often has several lines above its data: tickers, descriptions and fields.
    If every column is headed PX_LAST, say, only the tickers give the tenors or currency pairs.
    If no header was found (its score is 0), one of those lines may become the header by itself.
    """
    lacks_tenors_or_pairs = kind.leaves_open
    data_start = next((k for k, (_, cells) in enumerate(rows) if _dated_figures(cells)), None)
    if lacks_tenors_or_pairs is None or data_start is None:
        return header  # the table is no history of market data
    _, first_data_cells = rows[data_start]
    number_columns = _dated_figures(first_data_cells)
    rows_above = rows[max(data_start - _TALLEST, 0) : data_start]

    candidates: list[_Header] = []
    rows_to_join: list[Row] = []  # the header's last row, if a header was found
    labels_may_span = False
    was_header_found = header.score != 0
    if was_header_found:
        line_numbers = [line for line, _ in rows_above]
        if header.lines[-1] not in line_numbers:
            return header  # it is not among the lines just above the data
        position = line_numbers.index(header.lines[-1])
        candidates.append(header)
        rows_to_join = [rows_above[position]]
        # Above repeated headings, as in Bid,Ask,Bid,Ask, one label may cover several columns.
        _, header_cells = rows_above[position]
        labels_may_span = _repeats_itself(header_cells)
        rows_above = rows_above[:position]

    for row in reversed(rows_above):  # of equally good lines, the nearest wins
        if _labels_the_figures(row, number_columns, labels_may_span):
            candidates.append(_Header.of(header.grid, max(header.score, 1), [row, *rows_to_join]))

    def rank(candidate: _Header) -> tuple[bool, int]:
        """Prefer a header that gives the tenors or pairs, then one with more distinct headings."""
        headings = candidate.headings
        distinct = {headings[k].text for k in number_columns if k < len(headings)}
        return not lacks_tenors_or_pairs(headings), len(distinct)

    return max(candidates, key=rank, default=header)


def _labels_the_figures(row: Row, figure_positions: Sequence[int], may_span: bool) -> bool:
    """Return whether a row has a label, and no number or date, above each column of numbers.

    With `may_span`, a label may cover several columns, so labels for two of them are enough.
    """
    texts = [cell(row, k) for k in figure_positions]
    if any(is_number(text) or is_date(text) for text in texts):
        return False
    # A terminal puts each series over its own column of dates, to the left of its figures.
    labelled = sum(bool(cell(row, k) or cell(row, k - 1)) for k in figure_positions)
    return all(texts) or (may_span and labelled > 1)


def _likeliest(grid: Grid, kind: TableKind, within: int) -> _Header:
    """Return the likeliest header in the first `within` rows. Its score is 0 if there is none."""
    rows = list(itertools.islice(grid.rows(), within))
    return _with_series_above(_best_understood(grid, kind, rows), kind, rows)


def _trust(header: _Header) -> float:
    """Return how likely it is that a text is cut into cells as this header is.

    Cut at spaces, the words of a title can pass for a header. Those of a true one are as many as
    the cells below them.
    """
    if header.grid.delimiter not in SPACES:
        return header.score if len(header.headings) > 1 else 1e-4
    last, width = max(header.lines, default=0), len(header.headings)
    below = (cells for line, cells in header.grid.rows() if line > last and len(cells) > 1)
    fits = any(len(cells) == width for cells in itertools.islice(below, _TALLEST))
    has_another_delimiter = any(re.search(r"\S[,;|]\S", h.text) for h in header.headings)
    if not fits and has_another_delimiter:
        return 0
    return header.score / (200 if fits else 2000)


def _stated_lines(given: Any) -> list[int]:
    try:
        lines = sorted({whole(line, 0, _HEADER_WITHIN[-1]) for line in as_list(given)} - {0})
    except RefusalError as refusal:
        raise RefusalError(f"header: {refusal}; it counts lines, and 0 means none") from None
    return lines


def _stated(grid: Grid, lines: Sequence[int]) -> _Header:
    """Return the header in the lines that the user names. With no lines, its headings are blank.

    Its score is its width, or 0 if those lines are missing or empty.
    """
    rows = list(itertools.islice(grid.rows(), max(lines, default=_HEADER_WITHIN[0])))
    if not lines:
        filled = (cells for _, cells in rows if any(cells) and not cells[0].startswith("# "))
        width = len(next(filled, ()))
        return _Header(grid, width, (), [heading("")] * width)
    header_rows = [row for row in rows if row[0] in lines]
    if len(header_rows) != len(lines):
        return _Header(grid, 0, (), [])
    header = _Header.of(grid, 0, header_rows)
    if any(h.text for h in header.headings):
        return replace(header, score=len(header.headings))
    return header


def _headers(source: Source, kind: TableKind) -> list[_Header]:
    """Return the header of a text, or the header of each sheet of a workbook that has one."""
    if isinstance(source.table, Path):
        candidates = grids.of_file(source.table, source.options.get("sheet"))
    else:
        candidates = grids.of_value(source.table)
    finders: list[Callable[[Grid], _Header]]
    if "header" in source.options:
        finders = [partial(_stated, lines=_stated_lines(source.options["header"]))]
    else:
        finders = [partial(_likeliest, kind=kind, within=within) for within in _HEADER_WITHIN]
    for find in finders:
        headers = [header for grid in candidates if (header := find(grid)).score]
        if headers and headers[0].grid.sheet:
            return headers
        if headers and _trust(best := max(headers, key=_trust)):
            return [best]
    raise _no_header_error(source, kind, candidates)


def _no_header_error(source: Source, kind: TableKind, candidates: Sequence[Grid]) -> BadInputError:
    """Return the error for a table in which no header was found, with the likeliest cure."""
    if "header" in source.options:
        what = f"header = {source.options['header']}, but that line is empty"
        return BadInputError(f"{source.name}: {what}; correct it, or remove that key")
    rows = itertools.islice(candidates[0].rows(), _HEADER_WITHIN[0]) if candidates else ()
    line, cells = next((row for row in rows if any(row[1])), (1, []))
    needs = f"the table needs one such as {kind.example}"
    cure = f"{needs}, or its line beside `file`, as in header = {line}"
    if kind.leaves_open and any(map(_has_a_row_of_days, candidates)):
        cure = 'if it has a column for each day, say so beside `file`, as in headings = "days"'
    elif any(_begins_with_figures(grid) for grid in candidates):
        cure = (
            f"{needs}; or if it has none, say so beside `file`, as in header = 0, and give each "
            'column its role in columns, where "#1" is the first'
        )
    return BadInputError(
        f"{source.name}: line {line}: no header was found from {shown(','.join(cells))} on; {cure}"
    )


def _has_a_row_of_days(grid: Grid) -> bool:
    """Return whether some early row has dates after its labels, and no figure."""
    for _, cells in itertools.islice(grid.rows(), _TALLEST):
        texts = [text for text in map(tidy, cells) if text]
        days = list(itertools.dropwhile(lambda text: not is_date(text), texts))
        if len(days) > 1 and all(map(is_date, days)):
            return True
    return False


def _begins_with_figures(grid: Grid) -> bool:
    rows = (cells for _, cells in itertools.islice(grid.rows(), _HEADER_WITHIN[0]))
    first = next((cells for cells in rows if any(cells) and not cells[0].startswith("#")), [])
    return len(first) > 1 and is_number(tidy(first[-1]))


def _below(header: _Header, name: str) -> Sheet:
    """Return the table under a header, with a reason for each line that is left out of it."""
    headings = list(header.headings)
    while header.lines and not headings[-1].text:
        headings.pop()
    width = len(headings)
    rows, left_out, cells_above = _sort_lines(header, width)
    if len(rows) > MOST_ROWS or width > MOST_COLUMNS:
        limit = f"{MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
        raise BadInputError(f"{name}: it is past the limit of {limit}")
    for k, row in enumerate(rows[:_TALLEST]):
        may_have_units = k == 0 or "unit" in cell(row, 0).lower()
        if may_have_units and (units := _units_in(row, width)):
            headings = [replace(h, unit=h.unit or u) for h, u in zip(headings, units, strict=True)]
            left_out["the units of the columns"] = [row[0]]
            del rows[k]
            break
    return Sheet(
        name=name,
        header=header.lines,
        headings=headings,
        rows=rows,
        delimiter=header.grid.delimiter,
        width=len(header.headings),
        tab=header.grid.sheet or "",
        above=" ".join(cells_above),
        display=header.grid.display(),
        left_out=tuple(left_out.items()),
    )


def _sort_lines(header: _Header, width: int) -> tuple[list[Row], dict[str, list[int]], list[str]]:
    """Return a table's rows, the lines left out by their reason, and the cells above its header.

    It stops at one row more than the limit.
    """
    rows: list[Row] = []
    left_out: dict[str, list[int]] = defaultdict(list)
    cells_above: list[str] = []
    header_cells: list[str] = []
    header_end = max(header.lines, default=0)
    for row in header.grid.rows():
        line, cells = row
        if line > header_end and cells and cells[0][:1].isalnum() and cells != header_cells:
            rows.append(row)  # as nearly all are
        elif line in header.lines:
            header_cells = cells
        elif not any(map(str.strip, cells)):
            continue
        elif line < header_end:
            left_out["above the header"].append(line)
            if len(cells_above) < _MOST_ABOVE:
                cells_above += cells
        elif reason := _why_no_row(cells, header_cells, width):
            left_out[reason].append(line)
        else:
            rows.append(row)
        if len(rows) > MOST_ROWS:
            break
    return rows, left_out, cells_above


def _why_no_row(cells: list[str], header_cells: list[str], width: int) -> str | None:
    """Return why a line below the header is no row of the table, or None if it is one."""
    if cells[0].startswith("# "):
        return "a comment"
    if cells == header_cells:
        return "the header again"
    if len(cells) > width and not any(cells[: width + 1]):
        return "beside the table"
    return None


def _units_in(row: Row, width: int) -> list[str]:
    """Return each column's unit, if the row has only units or dashes, and otherwise []."""
    cells = [heading(cell(row, position)) for position in range(width)]
    has_data = any(
        parsed.tenor or is_number(parsed.text) or is_date(parsed.text) for parsed in cells
    )
    units = [parsed.unit for parsed in cells]
    is_all_dashes = width > 1 and all(set(parsed.text) <= {"-"} for parsed in cells)
    return units if (any(units) or is_all_dashes) and not has_data else []


def _stacked(sheets: Sequence[Sheet], name: str) -> Sheet:
    """Join sheets into one table, with each row's sheet name as a first column.

    Terminals export histories so, with a sheet for each tenor.
    """
    headings = {_identity(h): h for sheet in sheets for h in sheet.headings if h.text}
    rows: list[Row] = []
    left_out: list[tuple[str, Sequence[int]]] = []
    hidden_lines, hidden_columns = set[int](), set[int]()
    for index, sheet in enumerate(sheets):
        placed = partial(SheetLine, index, sheet.tab)
        positions = {_identity(column): k for k, column in enumerate(sheet.headings)}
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


def _identity(column: Heading) -> tuple[str, str]:
    """Return what columns of two sheets must agree in to be one column."""
    return column.key, column.unit


def _unheaded(sheet: Sheet, row: Row) -> list[str]:
    """Return a row's filled cells that stand under no heading."""
    headed = {k for k, column in enumerate(sheet.headings) if column.text}
    return [text for k, text in enumerate(row[1]) if k not in headed and text.strip()]


def _is_a_sheet_a_tenor(header: _Header, kind: TableKind) -> bool:
    """Return whether a sheet holds one table whose tenor is given only by the sheet's name."""
    identities = [_identity(column) for column in header.headings if column.text]
    has_one_table = len(set(identities)) == len(identities)
    is_named_by_tenor = bool(heading(header.grid.sheet or "").tenor)
    lacks_tenors = kind.leaves_open is not None and kind.leaves_open(header.headings)
    return is_named_by_tenor and has_one_table and lacks_tenors


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """Turn off the garbage collector for a block.

    Rows are many lists and no cycles. As they pile up, Python would search its heap often.
    """
    if not gc.isenabled():  # by the user, or by another thread that will turn it on again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@without_collecting()
def read_sheet(source: Source, kind: TableKind) -> Sheet:
    """Find the header of a source's table, and return the rows below it."""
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
    decimal = source.options.get("decimal", "")
    day_first = source.options.get("day_first")
    if decimal not in ("", ".", ","):
        raise RefusalError(f'decimal: {shown(decimal)} is no decimal mark; write "." or ","')
    if not isinstance(day_first, bool | None):
        raise RefusalError(f"day_first: {shown(day_first)} is neither true nor false; write one")
    return replace(sheet, decimal=decimal, day_first=day_first)
