"""Read a table of exchange rates: a row a day, and a column a pair."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from engine.model.parameters import PARAMETERS
from sweep.input.values import parameter_value
from sweep.market.fx import Pair, pair_of, usual_pair
from sweep.market.history.files import Files, rows_by_day
from sweep.market.reading import Reading
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import LABELS
from sweep.tables.grids import is_frame
from sweep.tables.headers import TableKind, read_sheet
from sweep.tables.headings import Heading
from sweep.tables.sheets import TOTAL, Sheet, Source, cell
from sweep.tables.spellings import Numbers, is_date, is_gap, is_number

OPTIONS = ("column", "pair")
#: What vendors put after a pair.
_SUFFIX = re.compile(r"(=X?|[ _.]+(curncy|spot|rate|mid|close|last|px[ _]last|bgn|cmpn))+$", re.I)


def is_table(given: Any) -> bool:
    """False for rates by pair, such as { EURUSD = 1.09 }."""
    if isinstance(given, Mapping):
        return bool({"file", "table"} & given.keys()) or any(
            isinstance(v, list | tuple) for v in given.values()
        )
    return (
        is_frame(given)
        or isinstance(given, list | tuple)
        or hasattr(given, "__fspath__")
        or isinstance(given, str)
    )


def _pair(heading: Heading) -> Pair | None:
    return pair_of(_SUFFIX.sub("", heading.text))


def _is_dated(heading: Heading) -> bool:
    return LABELS.role(heading) in ("date", "day")


def _score(headings: Sequence[Heading]) -> int:
    if len(headings) < 2 or any(is_number(each.text) or is_date(each.text) for each in headings):
        return 0
    return sum(bool(_pair(each)) for each in headings) + any(map(_is_dated, headings))


def _column(sheet: Sheet, source: Source, domestic: str, foreign: str) -> tuple[int, Pair] | None:
    options, example = source.options, usual_pair(domestic, foreign)
    if options.keys() & OPTIONS:
        last = len(sheet.headings) - 1
        position, *_ = [*sheet.named_once("column", options.get("column", [])), last]
        pair = (
            pair_of(str(options["pair"])) if "pair" in options else _pair(sheet.headings[position])
        )
        if pair is None:
            raise RefusalError(f'say which pair its column has, as in pair = "{example}"')
        return (position, pair) if {*pair} == {domestic, foreign} else None
    found = [(k, pair) for k, each in enumerate(sheet.headings) if (pair := _pair(each))]
    found = [(k, pair) for k, pair in found if {*pair} == {domestic, foreign}]
    if len(found) > 1:
        names = [sheet.label(k) for k, _ in found]
        raise sheet.error(f'{listed(names)} give one rate; choose one, as in column = "{names[0]}"')
    return found[0] if found else None


def read_rates(files: Files, given: Any) -> list[dict[date | None, float]]:
    """For each foreign currency, its price by day. That of a table with no date is under None."""
    domestic, *foreign = files.codes
    if not (domestic and all(foreign)):
        raise RefusalError('it needs both currencies; add domestic = "USD" and foreign = "EUR"')
    rates: list[dict[date | None, float]] = [{} for _ in foreign]
    headings = list[str]()
    for source in files.sources("fx", given, OPTIONS):
        sheet = read_sheet(
            source, TableKind(_score, f"Date,{usual_pair(domestic, str(foreign[0]))}")
        )
        sheet, headings = (
            sheet.select(source.options.get("select", {})),
            [h.text for h in sheet.headings],
        )
        columns = [_column(sheet, source, domestic, str(code)) for code in foreign]
        figures = [column[0] for column in columns if column]
        dated = next((k for k, each in enumerate(sheet.headings) if _is_dated(each)), None)
        dated = (
            0
            if dated is None and 0 not in figures and any(map(is_date, sheet.column(0)))
            else dated
        )
        sheet = sheet.only(
            (not TOTAL.fullmatch(cell(row, dated or 0)) for row in sheet.rows), "a total"
        )
        is_data = (any(not is_gap(cell(row, k)) for k in figures) for row in sheet.rows)
        sheet = sheet.only(is_data, "a remark, or no figure")
        for own, column in zip(rates, columns, strict=True):
            if column:
                _read_column(sheet, source, dated, column[0], column[1][0] == domestic, own)
        taken = [*([] if dated is None else [dated]), *figures]
        unused = dict.fromkeys(range(len(sheet.headings)), "it is no pair of these currencies")
        files.readings.setdefault("fx", Reading.of_sheet(sheet, "exchange rates", taken, unused))
    for code, own in zip(foreign, rates, strict=True):
        if not own:
            pair = usual_pair(domestic, str(code))
            raise RefusalError(
                f"it has no rate for {pair}, among {listed(headings)}; head a column so, or name "
                f'it, as in {{ file = "...", column = "NAME", pair = "{pair}" }}'
            )
    return rates


def _read_column(
    sheet: Sheet,
    source: Source,
    dated: int | None,
    position: int,
    is_inverse: bool,
    rates: dict[date | None, float],
) -> None:
    numbers = Numbers(sheet.column(position), sheet.delimiter)
    for day, rows in rows_by_day(sheet, dated, source).items():
        for row in (row for row in rows if not is_gap(cell(row, position))):
            try:
                sheet.require_width(row)
                value, unit = numbers.read(cell(row, position), thousands=True)
                if unit:
                    raise RefusalError(
                        f"{shown(cell(row, position))} is no exchange rate; write one such as 1.09"
                    )
                rate = parameter_value(PARAMETERS["z0"], value)
                rate = 1 / rate if is_inverse else rate
                if rates.setdefault(day, rate) != rate:
                    raise RefusalError(
                        f"there is another rate for {day or 'that day'}; keep one for each day"
                    )
            except RefusalError as refusal:
                raise sheet.error(f"{sheet.label(position)}: {refusal}", row[0]) from None
