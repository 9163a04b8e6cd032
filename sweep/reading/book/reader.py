"""Read a table as a book of trades."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from engine.model.parameters import PARAMETERS
from store.schema import Axis, Coordinate
from sweep.book.terms import TRADE, TRADED, UNWOUND, UNWOUND_ON, UPFRONT
from sweep.market.credit import Credit
from sweep.market.markets import NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book import words
from sweep.reading.book.against import Against, Finder, NoQuotesError
from sweep.reading.book.blotter import FOR_ALL, ROW_NUMBER, UNKNOWN, UNREAD, Blotter
from sweep.reading.book.columns import NEEDED
from sweep.reading.book.extras import Extras, labels_of
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.book.notionals import Notionals
from sweep.reading.book.standard import Standard
from sweep.reading.book.timing import Timing
from sweep.reading.market.account import Reading
from sweep.reading.market.files import Entry
from sweep.reading.market.quotes.marks import coupon_of
from sweep.reading.tables.description import as_toml
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.series import SIDES
from sweep.reading.tables.sheets import cell
from sweep.reading.tables.spellings import is_gap
from sweep.reading.values import parameter_value

#: The keys that a table of trades may have beside `file`, `sheet` and `select`.
OPTIONS = ("ignore", "columns", *FOR_ALL)
_NOTHING_LEFT = "no notional is left"


@dataclass(frozen=True)
class Trade:
    id: str
    side: str
    #: What is left of it, on the first day that counts.
    notional: float
    currency: str
    coupon_bp: float
    end: date
    traded: date
    #: How much of it is unwound after that first day, and when.
    unwound: float = 0.0
    unwound_on: date | None = None
    #: What was paid for it.
    upfront: float = math.nan
    #: The label of its name and tier.
    name: str = ""


class _Reader:
    def __init__(self, blotter: Blotter, market: Against, extras: Extras) -> None:
        self._blotter, self._since = blotter, market.since
        self.upfronts = extras.upfronts(blotter)
        self._codes = market.codes
        self._notionals = Notionals(blotter, tuple(filter(None, self._codes.values())))
        self._timing = Timing(blotter, market)

    def why_dead(self, row: Row) -> str | None:
        """None for a live trade. The other cells of a dead one need not be in order."""
        blotter = self._blotter
        blotter.sheet.require_width(row)
        states = [
            (self._state(role, position, text), f"{blotter.heading(position)} is {text}")
            for role in ("status", "is_live", "is_dead")
            for position, text in blotter.stated(row, role)
        ]
        is_dead = next((said for state, said in states if state == "dead"), None)
        if is_dead and not self._dies_later(row, is_dead):
            return is_dead
        if reason := self._timing.why_not_begun(row) or self._timing.why_ended(row):
            return reason
        if self._notionals.is_closed(row) and not self._is_unwound_later(row, is_dead=True):
            return _NOTHING_LEFT
        if self._notionals.is_reduced(row):
            return None
        if reason := next((said for state, said in states if state == "reduced"), None):
            raise RefusalError(f"{reason}; give what is left of it in a column Current Notional")
        return "it was closed" if self._timing.closed_on(row) == self._since else None

    def _dies_later(self, row: Row, status: str) -> bool:
        """Whether a trade that is dead now was alive on some day that counts."""
        if words.is_void(status):
            return False
        if words.is_matured(status) and self._timing.ends_within_the_days(row):
            return True
        return self._is_unwound_later(row, is_dead=True)

    def _is_unwound_later(self, row: Row, is_dead: bool = False) -> bool:
        """Than the first day that counts. The date of a trade that `is_dead` may be any text."""
        try:
            return (self._timing.closed_on(row) or self._since) > self._since
        except RefusalError:
            if is_dead:
                return False
            raise

    def _state(self, role: str, position: int, text: str) -> str:
        answer = words.ANSWERS.get(words.bare(text))
        if role != "status" and answer:
            return "live" if (answer == "yes") == (role == "is_live") else "dead"
        if state := words.STATES.get(words.bare(text)):
            return state
        cure = self._blotter.cure(position, "write live or cancelled")
        what = f"{self._blotter.heading(position)} is {shown(text)}, which may be live or not"
        raise RefusalError(f"{what}; {cure}")

    def read(self, row: Row, standard: Standard) -> Trade:
        blotter = self._blotter
        texts = {role: cell(row, blotter.at(role)) for role in NEEDED}
        if empty := [
            role for role, text in texts.items() if not text or (role != "id" and is_gap(text))
        ]:
            raise RefusalError(f"it has no {listed(empty)}; fill that in")
        leg = self._leg(row, texts["currency"])
        currency = self._codes[leg] or leg
        standard.require(row, leg if leg in SIDES else "foreign")
        unit = blotter.sheet.headings[blotter.at("coupon_bp")].unit
        cure = "add (bp) or (%) to its heading"
        coupon = 1e4 * float(coupon_of(texts["coupon_bp"], self._notionals.numbers, unit, cure))
        trade = Trade(
            id=texts["id"],
            side=self._side(row, texts["side"]),
            notional=self._notionals.left(row, currency),
            currency=currency,
            coupon_bp=parameter_value(PARAMETERS["coupon_bp"], round(coupon, 8)),
            end=self._timing.end(row),
            traded=self._timing.traded_on(row),
        )
        return self._with_life(row, trade)

    def _with_life(self, row: Row, trade: Trade) -> Trade:
        """An unwind that says nothing of its amount is of the whole trade."""
        whole = (
            self._notionals.before_unwind(row, trade.currency)
            if "closed" in self._blotter.roles or self.upfronts
            else 0.0
        )
        if self._is_unwound_later(row, is_dead=self._notionals.is_reduced(row)):
            day, left = (
                self._timing.closed_on(row),
                trade.notional if trade.notional < whole else 0.0,
            )
            if day and day < trade.traded:
                raise RefusalError(f"it is unwound on {day}, before it is traded; correct one date")
            trade = replace(trade, notional=whole, unwound=whole - left, unwound_on=day)
        if self.upfronts:
            position, sign = self.upfronts
            paid = sign * self._notionals.upfront(row, position, trade.currency, whole)
            trade = replace(trade, upfront=paid * trade.notional / whole if whole else paid)
        return trade

    def _leg_of(self, text: str) -> str | None:
        return next(
            (s for s, code in self._codes.items() if text.upper() in (s.upper(), code)), None
        )

    def _leg(self, row: Row, text: str) -> str:
        """Whether the trade's currency is the domestic or the foreign one."""
        if (leg := self._leg_of(text)) is None:
            known = listed([*filter(None, self._codes.values()), *SIDES])
            foreign = [code for side, code in self._codes.items() if code and side != "domestic"]
            cure = ', or name it in [market], as in foreign = "EUR"'
            if None not in self._codes.values():
                cure = (
                    f", or add it in [market], as in foreign = {as_toml([*foreign, text.upper()])}"
                )
            raise RefusalError(
                f"the currency {shown(text)} is not in [market]; write one of {known}{cure}"
            )
        for role in ("currency", "paid_in"):
            for position, other in self._blotter.stated(row, role):
                if self._leg_of(other) != leg:
                    what = f"it is in {text}, but {self._blotter.heading(position)} is {other}"
                    cure = self._blotter.cure(position)
                    raise RefusalError(
                        f"{what}, and only a trade in one currency is priced; {cure}"
                    )
        return leg

    def _side(self, row: Row, text: str) -> str:
        if (side := words.side_of(text)) is None:
            raise RefusalError(
                f"the side {shown(text)} is not known; write buy or sell, of protection"
            )
        for position, other in self._blotter.stated(row, "side"):
            if words.side_of(other) not in (None, side):
                what = f"its side is {text}, but {self._blotter.heading(position)} is {other}"
                raise RefusalError(f"{what}; {self._blotter.cure(position, 'correct one')}")
        return side


def _doubts(blotter: Blotter, dead: dict[int, str], understood: Sequence[int]) -> Iterator[str]:
    if dead:
        lines = listed(f"line {line} ({reason})" for line, reason in sorted(dead.items()))
        yield f"these trades are not live, and are left out: {lines}"
    if blotter.heading(blotter.at("id")) == ROW_NUMBER:
        yield "it has no column of ids, so its trades are numbered by their rows, from 1"
    yield from blotter.sheet.notes_on_short_rows()
    if noted := [row[0] for row in blotter.sheet.rows if blotter.has_a_note(row)]:
        yield (
            f"the text beside these lines is not read: {listed(noted)}; if it changes a trade, "
            "put it in a column such as Status"
        )

    def filled(role: str) -> list[str]:
        positions = (k for k in blotter.roles.get(role, ()) if k not in understood)
        return [blotter.heading(k) for k in positions if blotter.texts(k)]

    if headings := filled(UNKNOWN):
        yield (
            f"these columns are not understood: {listed(headings)}. Every trade is priced as a "
            "standard CDS on the name and tier of the quotes; if that is right, list them, as in "
            f'{{ file = "...", ignore = ["{headings[0]}"] }}'
        )
    if headings := filled("recovery"):
        yield (
            f"{headings[0]} is taken for an assumption, and R0 is used in its place; a fixed "
            f'recovery is not priced. If there is none, add ignore = ["{headings[0]}"]'
        )


def _notes_on_cash(
    blotter: Blotter, trades: Sequence[Trade], market: Against, has_upfronts: bool
) -> Iterator[str]:
    if new := [t.id for t in trades if t.traded > market.since and math.isnan(t.upfront)]:
        columns = [k for k in blotter.roles.get("upfront", ()) if blotter.texts(k)]
        cure = "give what was paid in a column Upfront Paid"
        if columns and not has_upfronts:
            cure = (
                f'say what a positive {blotter.heading(columns[0])} means, with upfront = "paid" '
                'or "received" in [book]'
            )
        yield (
            "these trades enter at that day's dirty value, and so make nothing on it: "
            f"{listed(new, 5)}; {cure}"
        )
    if unwound := [trade.id for trade in trades if trade.unwound_on]:
        yield f"these trades are unwound at that day's dirty value: {listed(unwound, 5)}"


def _coordinates(
    trades: Sequence[Trade], market: Against, has_trade_dates: bool
) -> list[Coordinate]:
    def along(name: str, values: Sequence[str | float], unit: str, meaning: str) -> Coordinate:
        array = np.array(values, object if isinstance(values[0], str) else float)
        return Coordinate(name, (TRADE,), array, unit, meaning)

    today, lives = market.today, []
    if has_trade_dates:
        lives.append(
            along(TRADED, [t.traded.isoformat() for t in trades], "1", "day from which it counts")
        )
    if any(trade.unwound_on for trade in trades):
        days = [trade.unwound_on.isoformat() if trade.unwound_on else "" for trade in trades]
        lives.append(along(UNWOUND_ON, days, "1", "day from which it is unwound"))
        lives.append(
            along(UNWOUND, [t.unwound for t in trades], "the trade's currency", "notional unwound")
        )
    if not all(math.isnan(trade.upfront) for trade in trades):
        lives.append(
            along(
                UPFRONT, [t.upfront for t in trades], "the trade's currency", "clean upfront paid"
            )
        )
    to_end = "years from the first day to its end" if market.has_dates else "years to its end"
    return [
        *[along(NAME, [t.name for t in trades], "1", "name")] * market.by_name,
        along("side", [t.side for t in trades], "1", "buy or sell, of protection"),
        along("notional", [t.notional for t in trades], "the trade's currency", "notional"),
        along("currency", [t.currency for t in trades], "1", "currency of the trade"),
        along("coupon_bp", [t.coupon_bp for t in trades], "bp", "running coupon"),
        *lives,
        along("maturity_date", [t.end.isoformat() for t in trades], "1", "end of the contract"),
        along("maturity", [(t.end - today).days / 365 for t in trades], "year", to_end),
    ]


def _by_credit(
    blotter: Blotter, live: list[Row], market: Against, problems: Problems
) -> tuple[dict[int, tuple[str, Standard]], dict[int, str]]:
    """By line: each trade's label and the check of its terms, and why any other is left out."""

    def standard(rows: list[Row], credit: Credit) -> Standard:
        return Standard(replace(blotter, sheet=replace(blotter.sheet, rows=rows)), credit)

    if not (market.by_name or market.leaves_out_others):
        ((label, credit),) = market.credits.items()
        others_named = (text for other in market.others for text in other.names)
        credit = replace(credit, others=credit.others.union(others_named))
        return dict.fromkeys((row[0] for row in live), (label, standard(live, credit))), {}
    finder, groups, others = Finder(blotter, market), defaultdict(list), {}
    for row in live:
        with problems.at(f"line {row[0]}"):
            try:
                groups[finder.label(row)].append(row)
            except NoQuotesError:
                if not market.leaves_out_others:
                    raise
                others[row[0]] = "another name"
    if finder.loose:
        problems.notes.append(blotter.aliases.note_on_loose(finder.loose))
    checks = {label: standard(rows, finder.credit(label, rows)) for label, rows in groups.items()}
    return {
        row[0]: (label, checks[label]) for label, rows in groups.items() for row in rows
    }, others


def read_trades(
    entry: Entry, market: Against, aliases: Aliases, extras: Extras, notes: list[str]
) -> tuple[Axis, list[Coordinate], Reading, Mapping[str, Sequence[str]]]:
    """The trades, their terms, what was read, and the cells of every column by its key."""
    (source,) = entry.sources
    blotter = Blotter.open(source, aliases)
    reader, problems = _Reader(blotter, market, extras), Problems(blotter.sheet.name)
    labels = extras.label_columns(blotter)
    dead, live = dict[int, str](), list[Row]()
    for row in blotter.sheet.rows:
        with problems.at(f"line {row[0]}"):
            if reason := reader.why_dead(row):
                dead[row[0]] = reason
            else:
                live.append(row)

    credits, others = _by_credit(blotter, live, market, problems)
    lines, trades = dict[str, int](), list[Trade]()
    for row in (row for row in live if row[0] in credits):
        with problems.at(f"line {row[0]}"):
            label, standard = credits[row[0]]
            if not (trade := replace(reader.read(row, standard), name=label)).notional:
                dead[row[0]] = _NOTHING_LEFT
            elif (first := lines.setdefault(trade.id, row[0])) != row[0]:
                raise RefusalError(f"line {first} has the id {shown(trade.id)} too; rename one")
            else:
                trades.append(trade)
    if not trades and not problems.found:
        problems.add("", f"it has no {'live ' * bool(dead)}trade; add one")
    problems.raise_any()

    blotter = replace(blotter, sheet=blotter.sheet.without(dead | others))
    standards = list(dict.fromkeys(standard for _, standard in credits.values()))
    by_cells = [k for standard in standards for k in standard.names_by_cells]
    sheet, understood = blotter.sheet, [*by_cells, *blotter.selected, *labels.values()]
    if reader.upfronts:
        understood += (reader.upfronts[0], *blotter.roles.get("upfront_currency", ()))
    unread = {k: reason for role, reason in UNREAD.items() for k in blotter.roles.get(role, ())}
    taken = [k for k in range(len(sheet.headings)) if k not in unread or k in understood]
    doubts = (
        *_doubts(blotter, dead, understood),
        *(
            _notes_on_cash(blotter, trades, market, bool(reader.upfronts))
            if extras.has_profit
            else ()
        ),
        *problems.notes,
        *(note for each in standards for note in each.notes),
    )
    notes += (f"{sheet.title}: {doubt}" for doubt in doubts)
    notes += sheet.hidden_notes(lines.values(), taken)
    axis = Axis(TRADE, tuple(trade.id for trade in trades), "1", "trade")
    reading = Reading.of_sheet(sheet, "trades", taken, unread)
    reading = replace(reading, entry=entry, described=blotter.described(source.options))
    terms = _coordinates(trades, market, market.has_dates or "traded" in blotter.roles)
    columns = {each.key: sheet.column(k) for k, each in enumerate(sheet.headings)}
    return axis, [*terms, *labels_of(labels, sheet.rows)], reading, columns
