"""Read a table as samples: a row each, a column a parameter, and perhaps a column of labels."""

import contextlib
import difflib
import re
from collections.abc import Sequence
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
#: How many of each unit of time make a year.
_IN_YEARS = {"months": 12, "days": 365}
_LONE_R = re.compile(r"(?<![A-Za-z])[Rr](?![A-Za-z])")
#: Digits with a decimal point, and not such as may be thousands: float reads them as we would.
_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?(e[+-]?\d\d?)?", re.ASCII)


def _parameter(heading: Heading) -> str:
    """Its name, or "". The unit and a shock's _bp may be left out of the key."""
    address, text = split_address(re.sub(r"\s*[(\[].*", "", heading.text))
    if address and (
        plain := DEFAULTS_NOW if text == DEFAULTS_NOW else _parameter(headings.heading(text))
    ):
        return f"{address.replace(chr(34), '').strip()}.{plain}"
    key = key_of(re.sub(r"\s*[(\[].*", "", heading.text))
    for spelling in (key, f"{key}_bp"):
        tenor = re.sub(r"(?<=\d)[my](?=_bp$)", lambda unit: unit[0].upper(), spelling)
        if name := _BY_KEY.get(spelling) or (tenor if declared(tenor) else None):
            return name
    return ""


#: A column's role is the name of its parameter, or else it may hold labels.
_VOCABULARY = Vocabulary(
    {_LABEL: "label date name scenario sample id day"}, lambda heading: heading.key, _parameter
)


def _score(row: Sequence[Heading]) -> int:
    return sum(_VOCABULARY.role(heading) not in ("", _LABEL) for heading in row)


_SAMPLES = TableKind(_score, "date,quote_scale,gamma_z")


def _remark(heading: Heading) -> str:
    """What stands in and after its brackets, unless that is just a unit."""
    found = re.search(r"[(\[].*", heading.text)
    remark = " ".join(re.sub(r"[()\[\]]", " ", found[0]).split()) if found else ""
    parts = headings.heading(remark)
    return remark if parts.words or parts.tenor else ""


def _column(sheet: Sheet, position: int, name: str, problems: Problems) -> Floats:
    own, texts = parameter(name), sheet.column(position)
    unit, in_bp = sheet.headings[position].unit, own.unit == "bp"
    if unit in _IN_YEARS and own.unit != "year":
        what = f"it is not in {unit}; give it in {own.unit}, and head it so"
        problems.add(f"line {sheet.line}: {name}", what)
    if unit in ("", *["bp"] * in_bp) and all(_PLAIN.fullmatch(t.removeprefix("-")) for t in texts):
        found: Floats = np.array(texts, float) + 0.0
        if own.low <= found.min() and found.max() <= own.high and not own.whole:
            return found
    numbers, found = sheet.numbers(texts), np.zeros(len(texts))
    for k, (row, text) in enumerate(zip(sheet.rows, texts, strict=True)):
        with problems.at(f"line {row[0]}: {name}"):
            if split_address(name)[1] == DEFAULTS_NOW:
                found[k] = parameter_value(own, text)
                continue
            value, marked = numbers.read(text, thousands=in_bp)
            if (marked or unit) in SCALES:
                value *= SCALES[marked or unit] / SCALES["bp" if in_bp else "fraction"]
            found[k] = parameter_value(own, value / _IN_YEARS.get(unit, 1))
    return found


def _labels(sheet: Sheet, position: int, problems: Problems) -> tuple[str, ...]:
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


def _index(table: Any, sheet: Sheet) -> tuple[str, ...]:
    """What is left of a DataFrame's numbering, if rows were picked from a larger one."""
    if not is_frame(table) or not table.index.is_unique:
        return ()
    index = table.index.tolist()
    own = [index[line - 2] for line, _ in sheet.rows]
    return () if own == list(range(len(own))) else tuple(map(str, own))


def _without_footer(sheet: Sheet, figure: int, labels: list[int], notes: list[str]) -> Sheet:
    """A row called min or mean is a statistic below dates or numbers, and a sample among names."""
    footer, statistics = dict[int, str](), list[str]()
    first_labels = [cell(sheet.rows[0], k) for k in labels]
    are_counted = any(is_date(text) or is_number(text) for text in first_labels)
    for row in reversed(sheet.rows):
        cells = [cell(row, k) for k in range(len(sheet.headings))]
        texts = [cells[k] for k in labels if cells[k]]
        is_statistic = are_counted and texts and not re.search(r"\d", "".join(texts))
        is_total = any(re.fullmatch("(?i)(grand )?total:?|sum", text) for text in texts)
        has_data = any(is_date(text) or is_number(text) for text in cells)
        is_remark = len(cells) > 1 and sum(map(bool, cells)) <= 1 and not has_data
        if is_number(cells[figure]) and (is_statistic or is_total):
            statistics += texts[:1]
        elif not is_remark:
            break
        footer[row[0]] = "a footer"
    if not all(map(TOTAL.fullmatch, statistics)):
        notes.append(
            f"{sheet.title}: these rows are no samples, and are left out: {listed(statistics)}"
        )
    return sheet.without(footer)


def _label_column(source: Source, sheet: Sheet, headed: list[int], others: list[int]) -> int | None:
    """The one that the scenario names, else the best that is `headed` so, else one of text."""
    if "label" in source.options:
        return next(iter(sheet.named_once("label", source.options["label"])), None)
    of_text = (
        k for k in others if not sheet.headings[k].text or not is_number(cell(sheet.rows[0], k))
    )
    return next((k for k in (*headed, *of_text) if k in others), None)


class Samples(NamedTuple):
    labels: tuple[str, ...]
    columns: dict[str, Floats]
    #: For each parameter whose heading says more: that heading, and the remark in it.
    remarks: dict[str, tuple[str, str]]


def read_table(source: Source, notes: list[str]) -> Samples:
    sheet = read_sheet(source, _SAMPLES)
    if is_frame(source.table):  # dropping a row would put the results out of step
        gaps = source.table.isna().to_numpy().reshape(len(source.table), -1).all(axis=1)
        if gaps.any():
            raise sheet.error("the row is empty; fill it in, or drop it", int(gaps.argmax()) + 2)
    sheet = sheet.select(source.options.get("select", {}))
    problems, roles = Problems(sheet.name), _VOCABULARY.columns(sheet.headings)
    headed_as_labels = roles.pop(_LABEL, [])
    for name, (position, *more) in roles.items():
        text = sheet.headings[position].text
        has_other_case = _LONE_R.findall(split_address(text)[1])[:1] not in (
            [],
            _LONE_R.findall(split_address(name)[1]),
        )
        if more:
            problems.add(f"line {sheet.line}", f"there are two columns for {name}; keep one")
        elif has_other_case:
            notes.append(
                f"{sheet.title}: the column {text} is read as {name}, the "
                f"{parameter(name).meaning}; R is recovery and r a rate, so head it exactly"
            )
    figures = [position for positions in roles.values() for position in positions]
    others = [k for k in range(len(sheet.headings)) if k not in figures and any(sheet.column(k))]

    sheet = _without_footer(sheet, figures[0], others, notes)
    if not sheet.rows:
        raise sheet.error("it has no row of figures; add some")
    within = [position for position in others if not sheet.is_beside(position)]
    label = _label_column(source, sheet, headed_as_labels, within)
    unused = [sheet.headings[k] for k in others if k != label and sheet.headings[k].text]
    for heading in unused:
        if near := difflib.get_close_matches(heading.key, _BY_KEY, 1, 0.7):
            cure = f"did you mean {_BY_KEY[near[0]]}?"
            problems.add(f"line {sheet.line}", f"unknown column {heading.text}; {cure}")
    if unused:
        names = listed(heading.text for heading in unused)
        notes.append(f"{sheet.title}: these columns are no parameters, and are left out: {names}")
    for row in (row for row in sheet.rows if len(row[1]) > len(sheet.headings)):
        with problems.at(f"line {row[0]}"):
            sheet.require_width(row)
    columns = {name: _column(sheet, k, name, problems) for name, (k, *_) in roles.items()}
    labels = _index(source.table, sheet) if label is None else _labels(sheet, label, problems)
    problems.raise_any()
    notes += sheet.hidden_notes((line for line, _ in sheet.rows), figures)
    headed = {name: sheet.headings[position] for name, (position, *_) in roles.items()}
    remarks = {name: (each.text, _remark(each)) for name, each in headed.items() if _remark(each)}
    return Samples(labels, columns, remarks)
