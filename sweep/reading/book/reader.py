"""Read a table as a book of trades."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from engine.model.parameters import PARAMETERS
from store.schema import Axis, Coordinate
from sweep.book.terms import TRADE, TRADED, UNWIND_FEE, UNWOUND, UNWOUND_ON, UPFRONT, of_step
from sweep.market.credit import Credit
from sweep.market.markets import NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book import words
from sweep.reading.book.against import Against, Finder, NoQuotesError
from sweep.reading.book.blotter import FOR_ALL, ROW_NUMBER, UNKNOWN, UNREAD, Blotter
from sweep.reading.book.columns import NEEDED
from sweep.reading.book.extras import Extras, labels_of
from sweep.reading.book.forward_columns import FORWARDS_CURE
from sweep.reading.book.joining import OWN_CURRENCY, Book, along_trades
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.book.notionals import Notionals
from sweep.reading.book.standard import Standard
from sweep.reading.book.timing import Timing
from sweep.reading.book.unwinds import Unwind, Unwinds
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
_A_FURTHER_STEP = "it is read with the first row of its trade, as a further unwind"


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
    #: Its unwinds after that first day, in order.
    unwinds: tuple[Unwind, ...] = ()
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
        self.unwinds = Unwinds(blotter, extras, self._notionals, self._timing)
        #: A row for each trade, and by line the steps of those that are unwound in several.
        self.rows, self._steps = self.unwinds.in_several_steps(blotter.sheet.rows)

    def why_dead(self, row: Row) -> str | None:
        """Return why a trade is left out, or None if it is live on some day that counts.

        The other cells of a dead trade need not be in order.
        """
        blotter = self._blotter
        blotter.sheet.require_width(row)
        for role in ("product", "type"):
            for position, text in blotter.stated(row, role):
                if words.names_a_forward(text) and (role == "product" or "f" in text.lower()):
                    what = f"{blotter.heading(position)} is {shown(text)}, which is no CDS"
                    raise RefusalError(f"{what}; {FORWARDS_CURE}")
        evidence: dict[str, str] = {}  # for "live", "dead" or "reduced": the first cell to say so
        for role in ("status", "is_live", "is_dead"):
            for position, text in blotter.stated(row, role):
                state = self._state(role, position, text)
                evidence.setdefault(state, f"{blotter.heading(position)} is {text}")

        if "dead" in evidence and not self._dies_later(row, evidence["dead"]):
            return evidence["dead"]
        if reason := self._timing.why_not_begun(row) or self._timing.why_ended(row):
            return reason
        if self._notionals.is_closed(row) and not self._is_unwound_later(row, is_dead=True):
            return _NOTHING_LEFT
        if self._notionals.is_reduced(row):
            return None
        if "reduced" in evidence:
            cure = "give what is left of it in a column Current Notional"
            raise RefusalError(f"{evidence['reduced']}; {cure}")
        return "it was closed" if self._timing.closed_on(row) == self._since else None

    def _dies_later(self, row: Row, status: str) -> bool:
        """Return whether a trade that is dead now was alive on some day that counts."""
        if words.is_void(status):
            return False
        if words.is_matured(status) and self._timing.ends_within_the_days(row):
            return True
        return self._is_unwound_later(row, is_dead=True)

    def _is_unwound_later(self, row: Row, is_dead: bool = False) -> bool:
        """Return whether a trade is unwound after the first day that counts.

        If it `is_dead`, a date that cannot be read is no error.
        """
        try:
            return (self._timing.closed_on(row) or self._since) > self._since
        except RefusalError:
            if is_dead:
                return False
            raise

    def _state(self, role: str, position: int, text: str) -> str:
        """Return whether a cell of status says that its trade is "live", "dead" or "reduced"."""
        answer = words.ANSWERS.get(words.bare(text))
        if role != "status" and answer:
            return "live" if (answer == "yes") == (role == "is_live") else "dead"
        if state := words.STATES.get(words.bare(text)):
            return state
        cure = self._blotter.cure(position, "write live or cancelled")
        what = f"{self._blotter.heading(position)} is {shown(text)}, which may be live or not"
        raise RefusalError(f"{what}; {cure}")

    def read(self, row: Row, standard: Standard) -> Trade:
        """Return the trade in a row, or refuse one that is incomplete or not standard."""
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
        """Return the trade with its later unwind and the upfront paid, where the row has them."""
        full_notional = 0.0
        if "closed" in self._blotter.roles or self.upfronts:
            full_notional = self._notionals.before_unwind(row, trade.currency)
        if steps := self._steps.get(row[0]):
            unwinds = self.unwinds.read(steps, full_notional, trade.currency)
            later = tuple(unwind for unwind in unwinds if unwind.day > self._since)
            earlier = sum(unwind.amount for unwind in unwinds if unwind.day <= self._since)
            trade = replace(trade, notional=max(full_notional - earlier, 0.0), unwinds=later)
        elif self._is_unwound_later(row, is_dead=self._notionals.is_reduced(row)):
            # An unwind that says nothing of its amount is of the whole trade.
            amount = full_notional - (trade.notional if trade.notional < full_notional else 0.0)
            day = self._timing.closed_on(row) or self._since
            unwind = Unwind(day, amount, self.unwinds.fee(row, trade.currency, amount))
            trade = replace(trade, notional=full_notional, unwinds=(unwind,))
        if trade.unwinds and (day := trade.unwinds[0].day) < trade.traded:
            raise RefusalError(f"it is unwound on {day}, before it is traded; correct one date")
        if self.upfronts:
            position, sign = self.upfronts
            paid = sign * self._notionals.upfront(row, position, trade.currency, full_notional)
            if full_notional:
                paid = paid * trade.notional / full_notional
            trade = replace(trade, upfront=paid)
        return trade

    def _leg_of(self, text: str) -> str | None:
        return next(
            (s for s, code in self._codes.items() if text.upper() in (s.upper(), code)), None
        )

    def _leg(self, row: Row, text: str) -> str:
        """Return which currency of [market] a trade is in, and refuse any other trade."""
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
        """Return whether a trade buys or sells protection, or refuse if its columns disagree."""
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
    """Yield notes on the trades, text and columns of a blotter that were not taken in."""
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
    if headings := filled("price"):
        yield (
            f"these columns look like prices, and are not used: {listed(headings)}. What was paid "
            "is read only from an upfront or an unwind fee, so give those, or add "
            f'ignore = ["{headings[0]}"]'
        )
    if headings := filled("recovery"):
        yield (
            f"{headings[0]} is taken for an assumption, and R0 is used in its place; a fixed "
            f'recovery is not priced. If there is none, add ignore = ["{headings[0]}"]'
        )


def _notes_on_cash(
    blotter: Blotter, trades: Sequence[Trade], market: Against, reader: _Reader
) -> Iterator[str]:
    """Yield notes on trades that enter or leave the book with no record of what was paid."""
    if new := [t.id for t in trades if t.traded > market.since and math.isnan(t.upfront)]:
        columns = [k for k in blotter.roles.get("upfront", ()) if blotter.texts(k)]
        cure = "give what was paid in a column Upfront Paid"
        if columns and not reader.upfronts:
            cure = (
                f'say what a positive {blotter.heading(columns[0])} means, with upfront = "paid" '
                'or "received" in [book]'
            )
        yield (
            "these trades enter at that day's dirty value, and so make nothing on it: "
            f"{listed(new, 5)}; {cure}"
        )
    for position in reader.unwinds.unsigned_fees[:1]:
        yield (
            f"{blotter.heading(position)} is not used, since nothing says what a positive amount "
            'means; say it in the heading, or with upfront = "paid" or "received" in [book]'
        )
    unpriced = [t.id for t in trades if any(math.isnan(unwind.paid) for unwind in t.unwinds)]
    if unpriced:
        cure = "" if reader.unwinds.unsigned_fees else "; give any fee in a column Unwind Fee Paid"
        yield f"these trades are unwound at that day's dirty value: {listed(unpriced, 5)}{cure}"


def _coordinates(
    trades: Sequence[Trade], market: Against, has_trade_dates: bool
) -> list[Coordinate]:
    """Return the terms of the trades as coordinates of the cube, along its dimension `trade`."""

    def term(
        name: str, of_trade: Callable[[Trade], str | float], unit: str, meaning: str
    ) -> Coordinate:
        return along_trades(name, list(map(of_trade, trades)), unit, meaning)

    def years_left(trade: Trade) -> float:
        return max((trade.end - market.today).days, 0) / 365

    coordinates = [term(NAME, lambda trade: trade.name, "1", "name")] if market.by_name else []
    coordinates += [
        term("side", lambda trade: trade.side, "1", "buy or sell, of protection"),
        term("notional", lambda trade: trade.notional, OWN_CURRENCY, "notional"),
        term("currency", lambda trade: trade.currency, "1", "currency of the trade"),
        term("coupon_bp", lambda trade: trade.coupon_bp, "bp", "running coupon"),
    ]
    if has_trade_dates:
        coordinates.append(
            term(TRADED, lambda trade: str(trade.traded), "1", "day from which it counts")
        )
    for step in range(max(len(trade.unwinds) for trade in trades)):
        coordinates += _coordinates_of_unwinds(trades, step)
    upfronts = term(UPFRONT, lambda trade: trade.upfront, OWN_CURRENCY, "clean upfront paid")
    if not np.isnan(upfronts.values).all():
        coordinates.append(upfronts)
    to_end = "years from the first day to its end" if market.has_dates else "years to its end"
    return [
        *coordinates,
        term("maturity_date", lambda trade: str(trade.end), "1", "end of the contract"),
        term("maturity", years_left, "year", to_end),
    ]


def _coordinates_of_unwinds(trades: Sequence[Trade], step: int) -> Iterator[Coordinate]:
    """Yield the day and the amount of one step of each trade's unwinding, and any fees for it."""
    days, amounts, fees = [""] * len(trades), [0.0] * len(trades), [math.nan] * len(trades)
    for k, trade in enumerate(trades):
        if step < len(trade.unwinds):
            unwind = trade.unwinds[step]
            days[k], amounts[k], fees[k] = str(unwind.day), unwind.amount, unwind.paid
    yield along_trades(of_step(UNWOUND_ON, step), days, "1", "day from which it is unwound")
    yield along_trades(of_step(UNWOUND, step), amounts, OWN_CURRENCY, "notional unwound")
    if not all(map(math.isnan, fees)):
        meaning = "clean amount paid to unwind"
        yield along_trades(of_step(UNWIND_FEE, step), fees, OWN_CURRENCY, meaning)


@dataclass(frozen=True)
class _Reference:
    """A trade is priced on the quotes of this name and tier."""

    label: str
    #: The check that a trade's terms are those of the standard contract on them.
    standard: Standard


def _match_to_quotes(
    blotter: Blotter, live: list[Row], market: Against, problems: Problems
) -> tuple[dict[int, _Reference], dict[int, str]]:
    """Return, by line, the quotes that each trade is on, and why any other trade is left out."""

    def reference(label: str, rows: list[Row], credit: Credit) -> _Reference:
        of_these_rows = replace(blotter, sheet=replace(blotter.sheet, rows=rows))
        return _Reference(label, Standard(of_these_rows, credit, market.events.get(label)))

    if not (market.by_name or market.leaves_out_others):  # all are on the market's one name
        ((label, credit),) = market.credits.items()
        other_names = (name for other in market.others for name in other.names)
        credit = replace(credit, others=credit.others.union(other_names))
        return dict.fromkeys((line for line, _ in live), reference(label, live, credit)), {}

    finder = Finder(blotter, market)
    rows_by_label = defaultdict(list)
    unquoted = {}
    deciding = [*finder.columns, *blotter.roles.get("tier", ())]
    label_by_cells: dict[tuple[str, ...], str] = {}
    for row in live:
        cells = tuple(cell(row, position) for position in deciding)
        if cells in label_by_cells:
            rows_by_label[label_by_cells[cells]].append(row)
            continue
        with problems.at(f"line {row[0]}"):
            try:
                label_by_cells[cells] = finder.label(row)
                rows_by_label[label_by_cells[cells]].append(row)
            except NoQuotesError:
                if not market.leaves_out_others:
                    raise
                unquoted[row[0]] = "another name"
    if finder.loose:
        problems.notes.append(blotter.aliases.note_on_loose(finder.loose))
    references: dict[int, _Reference] = {}
    for label, rows in rows_by_label.items():
        lines = [line for line, _ in rows]
        references |= dict.fromkeys(lines, reference(label, rows, finder.credit(label, rows)))
    return references, unquoted


def _live_and_dead(
    reader: _Reader, rows: Sequence[Row], problems: Problems
) -> tuple[list[Row], dict[int, str]]:
    """Return the rows of live trades, and by line why each other trade is not live."""
    live = []
    dead = {}
    for row in rows:
        with problems.at(f"line {row[0]}"):
            if reason := reader.why_dead(row):
                dead[row[0]] = reason
            else:
                live.append(row)
    return live, dead


def _read_rows(
    reader: _Reader, rows: Sequence[Row], references: Mapping[int, _Reference], problems: Problems
) -> tuple[dict[int, Trade], dict[int, str]]:
    """Return, by line, the trades in the rows that have quotes, and why any is dead after all."""
    trades = {}
    dead = {}
    line_by_id: dict[str, int] = {}
    for row in rows:
        line = row[0]
        if line not in references:
            continue
        with problems.at(f"line {line}"):
            trade = reader.read(row, references[line].standard)
            if not trade.notional:
                dead[line] = _NOTHING_LEFT
            elif trade.id in line_by_id:
                first = line_by_id[trade.id]
                raise RefusalError(f"line {first} has the id {shown(trade.id)} too; rename one")
            else:
                line_by_id[trade.id] = line
                trades[line] = replace(trade, name=references[line].label)
    return trades, dead


def _columns_in_use(
    blotter: Blotter, reader: _Reader, standards: Sequence[Standard], labels: Iterable[int]
) -> list[int]:
    """Return the columns that were used whatever their role: for names, labels, `select` or pnl."""
    positions = [position for standard in standards for position in standard.names_by_cells]
    positions += [*blotter.selected, *labels]
    if reader.upfronts:
        positions += [reader.upfronts[0], *blotter.roles.get("upfront_currency", ())]
    positions += reader.unwinds.signs_of_fees
    return positions


def read_trades(
    entry: Entry, market: Against, aliases: Aliases, extras: Extras, notes: list[str]
) -> Book | None:
    """Read the live trades of a book's file, and add to `notes` what the user should know.

    A file with no live trade is refused, or gives None if it is one of several.
    """
    (source,) = entry.sources
    blotter = Blotter.open(source, aliases)
    reader = _Reader(blotter, market, extras)
    problems = Problems(blotter.sheet.name)
    labels = extras.label_columns(blotter.sheet)

    live, dead = _live_and_dead(reader, reader.rows, problems)
    references, unquoted = _match_to_quotes(blotter, live, market, problems)
    trade_by_line, emptied = _read_rows(reader, live, references, problems)
    trades = list(trade_by_line.values())
    dead |= emptied
    if not trades and not problems.found:
        if extras.is_one_of_several:
            notes.append(f"{blotter.sheet.title}: it has no live trade")
            return None
        problems.add("", "it has no live trade; add one" if dead else "it has no trade; add one")
    problems.raise_any()

    first_lines = {line for line, _ in reader.rows}
    further_steps = [line for line, _ in blotter.sheet.rows if line not in first_lines]
    sheet = blotter.sheet.without(dead | unquoted | dict.fromkeys(further_steps, _A_FURTHER_STEP))
    blotter = replace(blotter, sheet=sheet)
    standards = list(dict.fromkeys(reference.standard for reference in references.values()))
    in_use = _columns_in_use(blotter, reader, standards, labels.values())
    unread = {k: reason for role, reason in UNREAD.items() for k in blotter.roles.get(role, ())}
    taken = [k for k in range(len(sheet.headings)) if k not in unread or k in in_use]

    doubts = list(_doubts(blotter, dead, in_use))
    if extras.has_profit:
        doubts += _notes_on_cash(blotter, trades, market, reader)
    doubts += problems.notes
    for standard in standards:
        doubts += standard.notes
    notes += (f"{sheet.title}: {doubt}" for doubt in doubts)
    notes += sheet.hidden_notes(trade_by_line.keys(), taken)

    axis = Axis(TRADE, tuple(trade.id for trade in trades), "1", "trade")
    reading = Reading.of_sheet(sheet, "trades", taken, unread)
    reading = replace(reading, entry=entry, described=blotter.described(source.options))
    terms = _coordinates(trades, market, market.has_dates or "traded" in blotter.roles)
    columns = {heading.key: sheet.column(k) for k, heading in enumerate(sheet.headings)}
    is_numbered = blotter.heading(blotter.at("id")) == ROW_NUMBER
    terms += labels_of(labels, sheet.rows)
    return Book(axis, terms, {"trades": reading}, columns, has_own_ids=not is_numbered)
