"""Read a table as samples: a row each, a column a parameter, and perhaps a column of labels."""

import contextlib
import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import ALIASES, PARAMETERS, declared, parameter
from sweep.input.grids import Row
from sweep.input.headings import Heading, key_of
from sweep.input.sheets import Sheet, Source, cell, read_sheet
from sweep.input.spellings import Dates, Numbers, is_date, is_number
from sweep.input.values import parameter_value
from sweep.market.layout import TOTAL
from sweep.market.reading import SCALES
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown

_BY_KEY = {
    key_of(spelling): ALIASES.get(spelling, spelling) for spelling in (*PARAMETERS, *ALIASES)
}
_LABELS = ("label", "date", "name", "scenario", "sample", "id", "day")
#: Digits with a decimal point, and not such as may be thousands: float reads them as we would.
_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?(e[+-]?\d\d?)?", re.ASCII)


def _parameter(heading: Heading) -> str | None:
    key = key_of(re.sub(r"\s*[(\[].*", "", heading.text))
    for spelling in (key, f"{key}_bp"):
        tenor = re.sub(r"(?<=\d)[my](?=_bp$)", lambda unit: unit[0].upper(), spelling)
        if name := _BY_KEY.get(spelling) or (tenor if declared(tenor) else None):
            return name
    return None


def _score(headings: Sequence[Heading]) -> int:
    return sum(_parameter(heading) is not None for heading in headings)


def _column(sheet: Sheet, position: int, name: str, problems: Problems) -> Floats:
    own, texts = parameter(name), sheet.column(position)
    unit, in_bp = sheet.headings[position].unit, own.unit == "bp"
    if unit in ("", *["bp"] * in_bp) and all(_PLAIN.fullmatch(t.removeprefix("-")) for t in texts):
        found: Floats = np.array(texts, float) + 0.0
        if own.low <= found.min() and found.max() <= own.high and not own.whole:
            return found
    numbers, found = Numbers(texts, sheet.delimiter), np.zeros(len(texts))
    for k, (row, text) in enumerate(zip(sheet.rows, texts, strict=True)):
        with problems.at(f"line {row[0]}: {name}"):
            value, marked = numbers.read(text, thousands=in_bp)
            if (marked or unit) in SCALES:
                value *= SCALES[marked or unit] / SCALES["bp" if in_bp else "fraction"]
            found[k] = parameter_value(own, value)
    return found


def _labels(sheet: Sheet, position: int, problems: Problems) -> tuple[str, ...]:
    texts = sheet.column(position)
    if all(is_date(text) and not is_number(text) for text in texts):
        dates = Dates(texts, 1990)
        with contextlib.suppress(RefusalError):  # as labels they serve either way
            texts = [dates.read(text).isoformat() for text in texts]
    lines: dict[str, int] = {}
    for (line, _), text in zip(sheet.rows, texts, strict=True):
        if not text:
            problems.add(f"line {line}", "it has no label; fill that in")
        elif lines.setdefault(text, line) != line:
            problems.add(
                f"line {line}", f"line {lines[text]} has the label {shown(text)} too; rename one"
            )
    return tuple(texts)


def read_table(source: Source, notes: list[str]) -> tuple[tuple[str, ...], dict[str, Floats]]:
    sheet = read_sheet(source, _score, "date,quote_scale,gamma_z")
    problems, positions, others = Problems(sheet.name), dict[str, int](), []
    for position, heading in enumerate(sheet.headings):
        if (name := _parameter(heading)) is None:
            others += [position] * any(sheet.column(position))
        elif positions.setdefault(name, position) != position:
            problems.add(f"line {sheet.line}", f"there are two columns for {name}; keep one")

    def is_sample(row: Row) -> bool:
        cells = [cell(row, k) for k in range(len(sheet.headings))]
        is_text = sum(map(bool, cells)) == 1 and len(cells) > 1 and not any(map(is_number, cells))
        is_footer = is_text and row[0] > last and not any(map(is_date, cells))
        return not is_footer and not any(
            TOTAL.fullmatch(cells[k]) for k in others if row[0] >= last - 5
        )

    first = next(iter(positions.values()))
    last = next((row[0] for row in reversed(sheet.rows) if is_number(cell(row, first))), 0)
    ending = [row for row in sheet.rows[-20:] if is_sample(row)]
    sheet = replace(sheet, rows=sheet.rows[:-20] + ending)
    if not sheet.rows:
        raise sheet.error("it has no row of figures; add some")

    named = sheet.find_all(source.options["label"]) if "label" in source.options else []
    if "label" in source.options and not named:
        raise sheet.error(f"label: there is no column {shown(source.options['label'])}; correct it")
    named = named or [k for word in _LABELS for k in others if sheet.headings[k].key == word]
    named = named or [
        k for k in others if not sheet.headings[k].text or not is_number(cell(sheet.rows[0], k))
    ]
    unused = [sheet.headings[k] for k in others if k not in named[:1] and sheet.headings[k].text]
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
    columns = {name: _column(sheet, k, name, problems) for name, k in positions.items()}
    labels = _labels(sheet, named[0], problems) if named else ()
    problems.raise_any()
    return labels, columns
