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
    if len(headings) < 2 or any(is_number(each.text) or is_date(each.text) for each in headings):
        return 0
    is_dated = any(LABELS.role(each) in ("date", "day") for each in headings)
    has_a_column_of_pairs = any(each.key in ("pair", "currency_pair") for each in headings)
    return sum(bool(pair_in(h.text, codes)) for h in headings) + is_dated + has_a_column_of_pairs


def lacks_pairs(codes: Collection[str], headings: Sequence[Heading]) -> bool:
    return not any(pair_in(each.text, codes) for each in headings)


def find_rates(draft: Draft) -> None:
    codes, stated = draft.asked.codes, draft.stated.get("pair", "")
    of_pairs = draft.label("pair") or next(
        (
            c
            for c in draft.columns
            if not c.is_written and draft.is_mostly(c, lambda t: pair_in(t, codes))
        ),
        None,
    )
    if of_pairs:
        draft.assign(of_pairs, "pair", "its cells are pairs")
    days = next(iter(draft.headed("day", "date")), None)
    first = draft.columns[0]
    if not days and not first.is_written and any(map(is_date, draft.sample(first))):
        days = None if pair_in(first.heading.text, codes) else first
    _find_terms(draft)
    is_chosen = "column" in draft.source.options
    free = [c for c in draft.columns if c != days and c.position not in draft.roles]
    free = (
        draft.figures if is_chosen else [c for c in free if c.role == "figure" or not c.is_written]
    )
    kept = [c for c in free if pair_in(c.heading.text, codes) and not is_about_a_figure(c.heading)]
    kept = [c for c in kept if not c.tenor] or kept  # those with a tenor are forwards
    if stated:
        kept = [c for c in kept if _is_of(stated, pair_in(c.heading.text, codes))]
    if is_chosen:
        kept = free
    elif not kept and (stated or of_pairs) and not any(column.is_written for column in free):
        kept = _by_evidence(draft, free, stated)
    for column in kept:
        draft.change(column, role="figure")
    positions = {column.position for column in kept}
    draft.keep(
        lambda column: column.position in positions, "it is no exchange rate that is asked for"
    )
    has_pairs = (
        stated
        or of_pairs
        or all(c.is_written or not lacks_pairs(codes, [c.heading]) for c in draft.figures)
    )
    if not (draft.figures and has_pairs):
        pair = usual_pair(*codes[:2]) if codes[1:] else "EURUSD"
        raise draft.error(
            f"it has no rate for {pair}, among {listed(h.text for h in draft.sheet.headings)}; "
            f'head a column so, or say beside file which pair it has, as in pair = "{pair}" for '
            f"the price of one {pair[:3]} in {pair[3:]}"
        )
    if days:
        assign_days(draft, days)


def _find_terms(draft: Draft) -> None:
    """The columns that say of how many units a rate is, and that it is a forward."""
    selected = draft.source.options.get("select", {})
    taken = {*draft.roles, *(k for key in selected for k in draft.sheet.find_all(key))}
    for column in (c for c in draft.columns if c.position not in taken):
        may_be_units = not column.is_written and column.heading.key in _OF_UNITS
        if column.role in ("tenor", "per"):
            draft.assign(column, column.role)
        elif may_be_units and draft.is_mostly(column, UNITS_OF_A_RATE.__contains__):
            draft.assign(column, "per")


def _is_of(pair: str, other: str) -> bool:
    return {pair[:3], pair[3:]} == {other[:3], other[3:]}


def _by_evidence(draft: Draft, free: Sequence[Column], pair: str) -> list[Column]:
    """The rate is what a heading calls one, and is no count."""

    def filled(column: Column) -> list[str]:
        return [text for text in draft.sample(column) if not is_gap(text)]

    found = [c for c in free if filled(c) and any(map(is_number, filled(c))) and not c.objection]
    found = [c for c in found if not (is_about_a_figure(c.heading) or c.tenor)]
    tests = (
        lambda c: party_in(c.heading.text, draft.asked.codes) in (pair[:3] or None, pair[3:]),
        lambda c: not c.party,
        lambda c: _OF_A_RATE & {*c.heading.words} or (c.role == "figure" and not c.is_vague),
        lambda c: not all(text.isdigit() for text in filled(c)),
    )
    for test in tests:
        found = list(filter(test, found)) or found
    if len(found) < 2 or any(column.price for column in found):
        return found
    headings = listed(draft.sheet.label(column.position) for column in found)
    cure = f"say which beside file, as in {line_for(draft.sheet, found[-1].position, 'figure')}"
    draft.notes.append(f"{headings} may each be the exchange rate, and the last is taken; {cure}")
    return found[-1:]
