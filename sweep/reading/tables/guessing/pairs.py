"""Which columns of a table hold exchange rates, and of which pairs."""

from collections.abc import Collection, Sequence

from sweep.messages.words import listed
from sweep.reading.tables.description import line_for
from sweep.reading.tables.guessing.columns import LABELS, Column, is_about_a_figure
from sweep.reading.tables.guessing.days import assign_days
from sweep.reading.tables.guessing.draft import Draft
from sweep.reading.tables.headings import Heading
from sweep.reading.tables.series import pair_in, party_in, usual_pair
from sweep.reading.tables.spellings import is_date, is_gap, is_number

_OF_A_RATE = {"spot", "fixing", "fx", "exchange"}
#: Central banks give the price of 100 yen, under one of these headings.
_OF_UNITS = {"unit", "units", "amount", "nominal", "quantity", "per", "multiplier"}
UNITS_OF_A_RATE = {str(10**power): 10.0**power for power in range(5)}


def fx_score(codes: Collection[str], headings: Sequence[Heading]) -> int:
    """Return how much a row looks like the header of exchange rates, or 0 if it cannot be one."""
    if len(headings) < 2 or any(is_number(h.text) or is_date(h.text) for h in headings):
        return 0
    pairs_named = sum(bool(pair_in(heading.text, codes)) for heading in headings)
    is_dated = any(LABELS.role(heading) in ("date", "day") for heading in headings)
    has_a_column_of_pairs = any(heading.key in ("pair", "currency_pair") for heading in headings)
    return pairs_named + is_dated + has_a_column_of_pairs


def lacks_pairs(codes: Collection[str], headings: Sequence[Heading]) -> bool:
    return not any(pair_in(heading.text, codes) for heading in headings)


def find_rates(draft: Draft) -> None:
    """Mark the columns of a table of exchange rates: its pairs, its days and the rates themselves.

    A rate's pair is in its heading, or in a column of pairs, or in the scenario's key `pair`.
    """
    pair_column = _column_of_pairs(draft)
    if pair_column:
        draft.assign(pair_column, "pair", "its cells are pairs")
    day_column = _column_of_days(draft)
    _assign_tenors_and_units(draft)

    is_pair_given_elsewhere = bool(draft.stated.get("pair") or pair_column)
    if "column" in draft.source.options:  # the user has named the columns of rates
        rate_columns = draft.figures
    else:
        rate_columns = _guess_rate_columns(draft, day_column, is_pair_given_elsewhere)
    for column in rate_columns:
        draft.change(column, role="figure")
    positions = {column.position for column in rate_columns}
    draft.keep(
        lambda column: column.position in positions, "it is no exchange rate that is asked for"
    )

    _require_rates_of_known_pairs(draft, is_pair_given_elsewhere)
    if day_column:
        assign_days(draft, day_column)


def _column_of_pairs(draft: Draft) -> Column | None:
    """Return the column that is headed as pairs, or else the first with cells such as EURUSD."""
    if headed := draft.label("pair"):
        return headed
    for column in draft.columns:
        if column.is_written:
            continue
        if draft.is_mostly(column, lambda text: pair_in(text, draft.asked.codes)):
            return column
    return None


def _column_of_days(draft: Draft) -> Column | None:
    """Return the column that is headed as days, or else the first column if it has dates."""
    if headed := draft.headed("day", "date"):
        return headed[0]
    first = draft.columns[0]
    if first.is_written or pair_in(first.heading.text, draft.asked.codes):
        return None
    return first if any(map(is_date, draft.sample(first))) else None


def _guess_rate_columns(
    draft: Draft, day_column: Column | None, is_pair_given_elsewhere: bool
) -> list[Column]:
    """Return the columns of spot rates: those headed by a pair, or else the likeliest numbers."""
    codes = draft.asked.codes
    stated_pair = draft.stated.get("pair", "")
    unassigned = [c for c in draft.columns if c != day_column and c.position not in draft.roles]
    candidates = [c for c in unassigned if c.role == "figure" or not c.is_written]

    headed_by_pair = [
        column
        for column in candidates
        if pair_in(column.heading.text, codes) and not is_about_a_figure(column.heading)
    ]
    spots = [column for column in headed_by_pair if not column.tenor]  # the rest are forwards
    rates = spots or headed_by_pair
    if stated_pair:
        rates = [
            c for c in rates if _has_same_currencies(stated_pair, pair_in(c.heading.text, codes))
        ]
    if rates:
        return rates
    if is_pair_given_elsewhere and not any(column.is_written for column in candidates):
        return _likeliest_rates(draft, candidates, stated_pair)
    return []


def _require_rates_of_known_pairs(draft: Draft, is_pair_given_elsewhere: bool) -> None:
    """Refuse a table of exchange rates that has none, or does not say of which pair."""
    codes = draft.asked.codes
    each_names_its_pair = all(
        column.is_written or pair_in(column.heading.text, codes) for column in draft.figures
    )
    if draft.figures and (is_pair_given_elsewhere or each_names_its_pair):
        return
    pair = usual_pair(*codes[:2]) if len(codes) > 1 else "EURUSD"
    raise draft.error(
        f"it has no rate for {pair}, among {listed(h.text for h in draft.sheet.headings)}; "
        f'head a column so, or say beside `file` which pair it has, as in pair = "{pair}" for '
        f"the price of one {pair[:3]} in {pair[3:]}"
    )


def _assign_tenors_and_units(draft: Draft) -> None:
    """Mark the columns that give a forward's tenor, or how many units a rate is the price of."""
    selected = draft.source.options.get("select", {})
    taken = {*draft.roles, *(k for key in selected for k in draft.sheet.find_all(key))}
    for column in (c for c in draft.columns if c.position not in taken):
        may_be_units = not column.is_written and column.heading.key in _OF_UNITS
        if column.role in ("tenor", "per"):
            draft.assign(column, column.role)
        elif may_be_units and draft.is_mostly(column, UNITS_OF_A_RATE.__contains__):
            draft.assign(column, "per")


def _has_same_currencies(pair: str, other: str) -> bool:
    return {pair[:3], pair[3:]} == {other[:3], other[3:]}


def _likeliest_rates(draft: Draft, candidates: Sequence[Column], pair: str) -> list[Column]:
    """Return the column of numbers that is most like an exchange rate, or its bid and its ask.

    `pair` is the pair that the scenario states, or "". A tie goes to the last column, with a note.
    """

    def filled_cells(column: Column) -> list[str]:
        return [text for text in draft.sample(column) if not is_gap(text)]

    def may_be_a_spot_rate(column: Column) -> bool:
        if column.objection or column.tenor or is_about_a_figure(column.heading):
            return False
        return any(map(is_number, filled_cells(column)))

    def fits_the_pair(column: Column) -> bool:
        currency = party_in(column.heading.text, draft.asked.codes)
        return currency in (pair[:3], pair[3:]) if pair else not currency

    def names_no_currency(column: Column) -> bool:
        return not column.party

    def is_called_a_rate(column: Column) -> bool:
        is_plain_figure = column.role == "figure" and not column.is_vague
        return is_plain_figure or not _OF_A_RATE.isdisjoint(column.heading.words)

    def is_no_count(column: Column) -> bool:
        return not all(text.isdigit() for text in filled_cells(column))

    rates = list(filter(may_be_a_spot_rate, candidates))
    for is_likelier in (fits_the_pair, names_no_currency, is_called_a_rate, is_no_count):
        rates = list(filter(is_likelier, rates)) or rates
    if len(rates) < 2 or any(column.price for column in rates):
        return rates
    headings = listed(draft.sheet.label(column.position) for column in rates)
    cure = f"say which beside `file`, as in {line_for(draft.sheet, rates[-1].position, 'figure')}"
    draft.notes.append(f"{headings} may each be the exchange rate, and the last is taken; {cure}")
    return rates[-1:]
