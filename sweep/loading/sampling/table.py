"""Read a table as samples: a row each, a column a parameter, and perhaps a column of labels."""

import contextlib
import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import (
    ALIASES,
    DEFAULTS_NOW,
    PARAMETERS,
    declared,
    parameter,
    split_address,
)
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.tables import headings
from sweep.reading.tables.files.grids import is_frame
from sweep.reading.tables.headers import TableKind, read_sheet
from sweep.reading.tables.headings import SCALES, Heading, Vocabulary, key_of
from sweep.reading.tables.sheets import TOTAL, Sheet, Source, cell
from sweep.reading.tables.spellings import is_date, is_number
from sweep.reading.values import parameter_value

_BY_KEY = {
    key_of(spelling): ALIASES.get(spelling, spelling) for spelling in (*PARAMETERS, *ALIASES)
}
_LABEL = "label"
#: A DataFrame's rows are numbered as in a file whose first line is the header.
_FIRST_LINE_OF_FRAME = 2
#: How many of each unit of time make a year.
_IN_YEARS = {"months": 12, "days": 365}
_LONE_R = re.compile(r"(?<![A-Za-z])[Rr](?![A-Za-z])")
#: Digits with a decimal point, and not such as may be thousands: float reads them as we would.
_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?(e[+-]?\d\d?)?", re.ASCII)


def _parameter(heading: Heading) -> str:
    """Return the parameter that a heading names, or "". A shock's _bp may be left out."""
    before_brackets = re.sub(r"\s*[(\[].*", "", heading.text)
    address, text = split_address(before_brackets)
    if address:
        plain = DEFAULTS_NOW if text == DEFAULTS_NOW else _parameter(headings.heading(text))
        if plain:
            unquoted = address.replace('"', "").strip()
            return f"{unquoted}.{plain}"
    key = key_of(before_brackets)
    for spelling in (key, f"{key}_bp"):
        if spelling in _BY_KEY:
            return _BY_KEY[spelling]
        # A key is in small letters, but the shift of one quote is spelt as in quote_shift_5Y_bp.
        shift = re.sub(r"(?<=\d)[my](?=_bp$)", lambda unit: unit[0].upper(), spelling)
        if declared(shift):
            return shift
    return ""


#: A column's role is the name of its parameter, or else it may hold labels.
_VOCABULARY = Vocabulary(
    {_LABEL: "label date name scenario sample id day"}, lambda heading: heading.key, _parameter
)


def _score(row: Sequence[Heading]) -> int:
    """Return how many parameters a row names, by which the header is found."""
    return sum(_VOCABULARY.role(heading) not in ("", _LABEL) for heading in row)


_SAMPLES = TableKind(_score, "date,quote_scale,gamma_z")


def _remark(heading: Heading) -> str:
    """Return what stands in and after a heading's brackets, unless that is just a unit."""
    brackets = re.search(r"[(\[].*", heading.text)
    remark = " ".join(re.sub(r"[()\[\]]", " ", brackets[0]).split()) if brackets else ""
    parts = headings.heading(remark)
    return remark if parts.words or parts.tenor else ""


def _column(sheet: Sheet, position: int, name: str, problems: Problems) -> Floats:
    """Return the numbers of a parameter's column, in that parameter's unit."""
    described = parameter(name)
    texts = sheet.column(position)
    unit = sheet.headings[position].unit
    is_in_bp = described.unit == "bp"
    if unit in _IN_YEARS and described.unit != "year":
        what = f"it is not in {unit}; give it in {described.unit}, and head it so"
        problems.add(f"line {sheet.line}: {name}", what)

    # A column of plain numbers, all in range, is read at once. Any other goes cell by cell.
    needs_no_scaling = unit == "" or (unit == "bp" and is_in_bp)
    if needs_no_scaling and all(_PLAIN.fullmatch(text.removeprefix("-")) for text in texts):
        column: Floats = np.array(texts, float) + 0.0  # adding 0 turns -0 into 0
        is_in_range = described.low <= column.min() and column.max() <= described.high
        if is_in_range and not described.whole:
            return column

    numbers = sheet.numbers(texts)
    column = np.zeros(len(texts))
    for place, ((line, _), text) in enumerate(zip(sheet.rows, texts, strict=True)):
        with problems.at(f"line {line}: {name}"):
            if split_address(name)[1] == DEFAULTS_NOW:
                column[place] = parameter_value(described, text)
                continue
            value, unit_in_cell = numbers.read(text, thousands=is_in_bp)
            written_unit = unit_in_cell or unit
            if written_unit in SCALES:
                value *= SCALES[written_unit] / SCALES["bp" if is_in_bp else "fraction"]
            column[place] = parameter_value(described, value / _IN_YEARS.get(unit, 1))
    return column


def _labels(sheet: Sheet, position: int, problems: Problems) -> tuple[str, ...]:
    """Return a column of labels, with dates in ISO form. Each must be filled in, and unique."""
    texts = sheet.column(position)
    if all(is_date(text) and not is_number(text) for text in texts):
        dates = sheet.dates(texts, 1990)
        with contextlib.suppress(RefusalError):  # as labels they serve either way
            days = [dates.read(text).isoformat() for text in texts]
            texts = days if len(set(days)) == len(set(texts)) else texts  # times tell them apart
    lines: dict[str, int] = {}
    for (line, _), text in zip(sheet.rows, texts, strict=True):
        if not text:
            problems.add(f"line {line}", "it has no label; fill that in")
        elif lines.setdefault(text, line) != line:
            problems.add(
                f"line {line}", f"line {lines[text]} has the label {shown(text)} too; rename one"
            )
    return tuple(texts)


def _labels_from_index(table: Any, sheet: Sheet) -> tuple[str, ...]:
    """Return a DataFrame's index as labels, unless it only counts the rows from 0."""
    if not is_frame(table) or not table.index.is_unique:
        return ()
    index = table.index.tolist()
    labels = [index[line - _FIRST_LINE_OF_FRAME] for line, _ in sheet.rows]
    return () if labels == list(range(len(labels))) else tuple(map(str, labels))


def _has_date_or_number(texts: Sequence[str]) -> bool:
    return any(is_date(text) or is_number(text) for text in texts)


def _is_statistic(labels: Sequence[str], *, are_samples_numbered: bool) -> bool:
    """Return whether a row with these labels sums up the samples, and is none itself.

    A row called min or mean is a statistic below dates or numbers, and a sample among names.
    """
    if any(re.fullmatch("(?i)(grand )?total:?|sum", label) for label in labels):
        return True
    return are_samples_numbered and bool(labels) and not re.search(r"\d", "".join(labels))


def _is_remark(cells: Sequence[str]) -> bool:
    """Return whether a row of several columns has at most one cell, and only words in that."""
    filled = [text for text in cells if text]
    return len(cells) > 1 and len(filled) <= 1 and not _has_date_or_number(cells)


def _without_footer(
    sheet: Sheet, parameter_column: int, other_columns: Sequence[int]
) -> tuple[Sheet, list[str]]:
    """Return the sheet without the statistics and remarks at its foot, and those statistics."""
    is_numbered = _has_date_or_number([cell(sheet.rows[0], k) for k in other_columns])
    footer: dict[int, str] = {}
    statistics = []
    for row in reversed(sheet.rows):
        cells = [cell(row, k) for k in range(len(sheet.headings))]
        labels = [cells[k] for k in other_columns if cells[k]]
        has_number = is_number(cells[parameter_column])
        if has_number and _is_statistic(labels, are_samples_numbered=is_numbered):
            statistics.append(labels[0])
        elif not _is_remark(cells):
            break
        line, _ = row
        footer[line] = "a footer"
    return sheet.without(footer), statistics


def _label_column(
    source: Source, sheet: Sheet, headed_as_labels: list[int], other_columns: list[int]
) -> int | None:
    """Return the column that the scenario names, else one headed as labels, else one of text."""
    if "label" in source.options:
        return next(iter(sheet.named_once("label", source.options["label"])), None)
    candidates = [k for k in other_columns if not sheet.is_beside(k)]
    for position in headed_as_labels:
        if position in candidates:
            return position
    for position in candidates:
        if not sheet.headings[position].text or not is_number(cell(sheet.rows[0], position)):
            return position
    return None


class Samples(NamedTuple):
    labels: tuple[str, ...]
    columns: dict[str, Floats]
    #: For each parameter whose heading says more: that heading, and the remark in it.
    remarks: dict[str, tuple[str, str]]


def read_table(source: Source, scenario_problems: Problems) -> Samples:
    """Return the samples of a table, or raise BadInputError. Its notes join the scenario's."""
    sheet = read_sheet(source, _SAMPLES)
    _require_no_empty_row(source.table, sheet)
    sheet = sheet.select(source.options.get("select", {}))
    problems = Problems(sheet.name)
    columns_by_name = _VOCABULARY.columns(sheet.headings)
    headed_as_labels = columns_by_name.pop(_LABEL, [])
    parameter_columns = [k for positions in columns_by_name.values() for k in positions]
    other_columns = [
        k for k in range(len(sheet.headings)) if k not in parameter_columns and any(sheet.column(k))
    ]
    _check_headings(sheet, columns_by_name, problems)

    sheet, statistics = _without_footer(sheet, parameter_columns[0], other_columns)
    if not all(map(TOTAL.fullmatch, statistics)):
        problems.notes.append(
            f"{sheet.title}: these rows are no samples, and are left out: {listed(statistics)}"
        )
    if not sheet.rows:
        raise sheet.error("it has no row of figures; add some")
    label_column = _label_column(source, sheet, headed_as_labels, other_columns)
    _check_unused_columns(sheet, [k for k in other_columns if k != label_column], problems)
    _check_widths(sheet, problems)

    position_of = {name: positions[0] for name, positions in columns_by_name.items()}
    columns = {name: _column(sheet, k, name, problems) for name, k in position_of.items()}
    if label_column is None:
        labels = _labels_from_index(source.table, sheet)
    else:
        labels = _labels(sheet, label_column, problems)
    problems.raise_any()
    scenario_problems.notes += problems.notes
    lines = [line for line, _ in sheet.rows]
    scenario_problems.notes += sheet.hidden_notes(lines, parameter_columns)
    return Samples(labels, columns, _remarks(sheet, position_of))


def _require_no_empty_row(table: Any, sheet: Sheet) -> None:
    """Refuse an empty row in a DataFrame, since dropping it would put the results out of step."""
    if not is_frame(table):
        return
    is_empty = table.isna().to_numpy().reshape(len(table), -1).all(axis=1)
    if is_empty.any():
        line = int(is_empty.argmax()) + _FIRST_LINE_OF_FRAME
        raise sheet.error("the row is empty; fill it in, or drop it", line)


def _check_headings(
    sheet: Sheet, columns_by_name: Mapping[str, Sequence[int]], problems: Problems
) -> None:
    """Refuse two columns for one parameter, and note a heading that has r for R, or R for r."""
    for name, positions in columns_by_name.items():
        text = sheet.headings[positions[0]].text
        written_letters = _LONE_R.findall(split_address(text)[1])
        proper_letters = _LONE_R.findall(split_address(name)[1])
        if len(positions) > 1:
            problems.add(f"line {sheet.line}", f"there are two columns for {name}; keep one")
        elif written_letters and written_letters[:1] != proper_letters:
            problems.notes.append(
                f"{sheet.title}: the column {text} is read as {name}, the "
                f"{parameter(name).meaning}; R is recovery and r a rate, so head it exactly"
            )


def _check_unused_columns(sheet: Sheet, positions: Sequence[int], problems: Problems) -> None:
    """Refuse a heading that looks like a misspelt parameter, and note that the rest are unused."""
    unused = [sheet.headings[k] for k in positions if sheet.headings[k].text]
    for heading in unused:
        if near := difflib.get_close_matches(heading.key, _BY_KEY, n=1, cutoff=0.7):
            cure = f"did you mean {_BY_KEY[near[0]]}?"
            problems.add(f"line {sheet.line}", f"unknown column {heading.text}; {cure}")
    if unused:
        names = listed(heading.text for heading in unused)
        problems.notes.append(
            f"{sheet.title}: these columns are no parameters, and are left out: {names}"
        )


def _check_widths(sheet: Sheet, problems: Problems) -> None:
    for row in sheet.rows:
        line, cells = row
        if len(cells) > len(sheet.headings):
            with problems.at(f"line {line}"):
                sheet.require_width(row)


def _remarks(sheet: Sheet, position_of: Mapping[str, int]) -> dict[str, tuple[str, str]]:
    remarks = {}
    for name, position in position_of.items():
        heading = sheet.headings[position]
        if remark := _remark(heading):
            remarks[name] = heading.text, remark
    return remarks
