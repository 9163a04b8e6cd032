"""Read a table as the FX forwards and cash balances of a book."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

import numpy as np

from store.schema import Axis, Coordinate
from sweep.book import terms
from sweep.book.terms import TRADE
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book import words
from sweep.reading.book.against import Against
from sweep.reading.book.blotter import MOST_TRADES
from sweep.reading.book.columns import MULTIPLES, split_multiple
from sweep.reading.book.columns import roles_of as roles_in_a_blotter
from sweep.reading.book.extras import Extras, labels_of
from sweep.reading.book.forward_columns import BY_PAIR, BY_SIDES, forwards_kind, roles_of
from sweep.reading.book.joining import OWN_CURRENCY, Book, along_trades
from sweep.reading.market.account import Reading
from sweep.reading.market.files import Entry
from sweep.reading.market.maturities import require_in_reach
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.headers import read_sheet
from sweep.reading.tables.series import pair_of
from sweep.reading.tables.sheets import TOTAL, Sheet, cell
from sweep.reading.tables.spellings import is_gap

#: The keys that such a table may have beside `file`, `sheet` and `select`.
OPTIONS = ("ignore", "columns")
#: A forward whose rate is so many times the market's, or so many times less, gets a note.
_FAR_FROM_MARKET = 1.5


@dataclass(frozen=True)
class _Forward:
    """One amount that is received, or paid if it is negative, against any domestic amount."""

    id: str
    row: Row
    currency: str
    amount: float
    domestic_amount: float
    #: None for a cash balance.
    value_date: date | None
    traded: date


class _Reader:
    def __init__(self, sheet: Sheet, roles: Mapping[str, int], market: Against) -> None:
        """Prepare to read rows. All amounts settle one decimal mark, and all dates one order."""
        self._sheet, self._roles, self._market = sheet, roles, market
        self.domestic = market.codes["domestic"] or "domestic"

        def texts(*of_roles: str) -> list[str]:
            columns = (sheet.column(roles[role]) for role in of_roles if role in roles)
            return [text for column in columns for text in column if not is_gap(text)]

        amounts = texts("buy_amount", "sell_amount", "amount", "rate")
        self._numbers = sheet.numbers(split_multiple(text)[0] for text in amounts)
        self._dates = sheet.dates(texts("value_date", "trade_date"), market.today.year - 30)

    def _text(self, row: Row, role: str) -> str:
        text = cell(row, self._roles[role]) if role in self._roles else ""
        return "" if is_gap(text) else text

    def _day(self, row: Row, role: str) -> date | None:
        return self._dates.read(text) if (text := self._text(row, role)) else None

    def why_dead(self, row: Row) -> str | None:
        """Return why a row is left out, or None if it counts on some day."""
        market, status = self._market, self._text(row, "status")
        self._sheet.require_width(row)
        if words.is_void(status):
            return f"its status is {status}"
        value_date, traded = self._day(row, "value_date"), self._day(row, "trade_date")
        is_first_day_priced = market.has_dates and market.since == market.today
        if (
            value_date
            and value_date <= market.since
            and not (is_first_day_priced and value_date == market.today)
        ):
            return f"it was settled on {value_date}"
        is_settled = value_date is not None and value_date <= market.last_day
        if words.STATES.get(words.bare(status), "live") != "live" and not is_settled:
            cure = "book an unwind as a second forward the other way, and remove the status"
            raise RefusalError(f"its status is {shown(status)} before its value date; {cure}")
        if traded and traded > market.today and not market.has_dates:
            if market.is_past:
                return f"it is traded on {traded}"
            raise RefusalError(
                f"it was traded on {traded}, and the market is of {market.today}; correct one"
            )
        return None

    def read(self, row: Row, number: int) -> list[_Forward]:
        """Return the trade in a row. One between two foreign currencies becomes one for each."""
        amounts = self._by_pair(row) if self._text(row, "pair") else self._by_sides(row)
        value_date, traded = self._day(row, "value_date"), self._day(row, "trade_date")
        if value_date is None and len(amounts) > 1:
            raise RefusalError("it has two amounts and no value date; fill that in")
        if value_date and traded and value_date < traded:
            raise RefusalError(f"its value date is before its trade date, {traded}; correct one")
        if value_date and value_date > self._market.today:
            require_in_reach(value_date, self._market.today)
        label = self._text(row, "id") if "id" in self._roles else str(number)
        if not label:
            raise RefusalError("it has no id; fill that in")

        at_home = amounts.pop(self.domestic, 0.0) if len(amounts) > 1 else 0.0
        traded = traded or self._market.first_day
        return [
            _Forward(
                f"{label} {code}" if len(amounts) > 1 else label,
                row,
                code,
                amount,
                at_home,
                value_date,
                traded,
            )
            for code, amount in amounts.items()
        ]

    def _by_sides(self, row: Row) -> dict[str, float]:
        """Return what a row receives in each currency, from a column for each side or from one."""
        amounts: dict[str, float] = {}
        for side, sign in (("buy", 1), ("sell", -1)):
            if self._text(row, f"{side}_amount") or self._text(row, f"{side}_currency"):
                code = self._currency(self._text(row, f"{side}_currency"))
                if code in amounts:
                    raise RefusalError(f"it buys and sells {code}; correct one currency")
                amounts[code] = sign * self._amount(row, f"{side}_amount")
        if len(amounts) == 2:  # some systems write the sold amount as a negative one
            (bought, received), (sold, paid) = amounts.items()
            if received < 0:
                raise RefusalError("its bought amount is negative; swap the sides, or correct it")
            return {bought: received, sold: -abs(paid)}
        if self._text(row, "sell_amount") and next(iter(amounts.values())) > 0:
            raise RefusalError("its one amount is sold and negative; write an overdraft as either")
        return amounts or {self._currency(self._text(row, "currency")): self._signed_amount(row)}

    def _signed_amount(self, row: Row) -> float:
        """Return the column `amount`, with the sign that any side gives it."""
        amount = self._amount(row, "amount")
        if not (text := self._text(row, "side")):
            return amount
        if (side := words.side_of(text)) is None:
            raise RefusalError(f"the side {shown(text)} is not known; write buy or sell")
        if side == "buy" and amount < 0:
            raise RefusalError("it buys a negative amount; correct the side, or the amount")
        return abs(amount) if side == "buy" else -abs(amount)

    def _by_pair(self, row: Row) -> dict[str, float]:
        """Return what a row receives in each currency of its pair, whose rate prices the first.

        Its side and amount are those of that first currency, unless a column names the other.
        """
        text = self._text(row, "pair")
        if (pair := pair_of(text)) is None:
            if re.fullmatch("[A-Za-z]{3}", text) and not self._text(row, "rate"):
                return {self._currency(text): self._signed_amount(row)}
            raise RefusalError(f"{shown(text)} is no pair of currencies; write one such as EURUSD")
        first, second = map(self._currency, pair)
        if first == second:
            raise RefusalError(f"it buys and sells {first}; correct its pair")
        if not self._text(row, "side"):
            raise RefusalError(f"it has no side; write whether it buys or sells {first}")
        amount = self._signed_amount(row)
        rate = float(self._numbers.read(self._text(row, "rate"), thousands=False)[0])
        if not 0 < rate < 1e9:
            raise RefusalError(f"its rate must be the price of one {first} in {second}; correct it")
        dealt = self._currency(self._text(row, "currency") or first)
        if dealt not in (first, second):
            raise RefusalError(f"its amount is in {dealt}, which is not in its pair; correct one")
        if dealt == first:
            return {first: amount, second: -amount * rate}
        return {second: amount, first: -amount / rate}

    def _currency(self, text: str) -> str:
        codes = self._market.codes
        for side, code in codes.items():
            if text.upper() in (side.upper(), code):
                return code or side
        known = listed(code or side for side, code in codes.items())
        if not text:
            raise RefusalError(f"an amount has no currency; write one of {known}")
        cure = f"write one of {known}, or add it to foreign there"
        raise RefusalError(f"the currency {shown(text)} is not in [market]; {cure}")

    def _amount(self, row: Row, role: str) -> float:
        """Return an amount in full units, with any multiple such as mm in its cell or heading."""
        text = self._text(row, role)
        if not text:
            raise RefusalError(f"it has no {role.replace('_', ' ')}; fill that in")
        digits, power = split_multiple(text)
        heading = self._sheet.headings[self._roles[role]]
        power = power or next((MULTIPLES[word] for word in heading.words if word in MULTIPLES), 0)
        # Nobody deals 10.000 to the thousandth, so in full units that mark is for thousands.
        if not power and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", digits):
            digits = re.sub("[.,]", "", digits)
        value, unit = self._numbers.read(digits, thousands=True)
        amount = float(value * Decimal(10) ** power)
        if unit or not 0 < abs(amount) < 1e16:
            raise RefusalError(
                f"{shown(text)} is no amount; write one such as 10mm, or remove the row"
            )
        return amount


def _require_a_layout(sheet: Sheet, roles: Mapping[str, int]) -> None:
    """Refuse a table that has neither layout of forwards, nor that of cash alone."""
    layouts = (BY_SIDES[:2], BY_SIDES[2:], BY_PAIR, ("currency", "amount"))
    if any(roles.keys() >= set(layout) for layout in layouts):
        return
    nearest = max((BY_SIDES, BY_PAIR), key=lambda layout: len(roles.keys() & set(layout)))
    missing = [role for role in nearest if role not in roles]
    cure = (
        f'head one so, or say which beside `file`, as in columns = {{ HEADING = "{missing[0]}" }}'
    )
    headings = listed(heading.text for heading in sheet.headings)
    raise sheet.error(f"it has no column {listed(missing)}, among {headings}; {cure}", sheet.line)


def _coordinates(
    forwards: Sequence[_Forward], market: Against, has_dates: bool
) -> list[Coordinate]:
    """Return the forwards' terms, in the coordinates that a book's CDS have too."""
    ends = [forward.value_date for forward in forwards]
    years = [max((end - market.today).days, 0) / 365 if end else 0.0 for end in ends]
    products = [terms.FX_FORWARD if end else terms.CASH_BALANCE for end in ends]
    coordinates = [
        along_trades(terms.PRODUCT, products, "1", "product"),
        along_trades(
            "side",
            ["buy" if forward.amount > 0 else "sell" for forward in forwards],
            "1",
            "buy or sell",
        ),
        along_trades(
            "notional", [abs(forward.amount) for forward in forwards], OWN_CURRENCY, "notional"
        ),
        along_trades(
            "currency", [forward.currency for forward in forwards], "1", "currency of the trade"
        ),
        along_trades(
            terms.DOMESTIC_AMOUNT,
            [forward.domestic_amount for forward in forwards],
            "domestic currency",
            "domestic amount that a forward receives",
        ),
        along_trades("coupon_bp", [0.0] * len(forwards), "bp", "running coupon"),
        along_trades("maturity_date", [str(end or "") for end in ends], "1", "end of the contract"),
        along_trades("maturity", years, "year", "years to its end"),
    ]
    if market.by_name:
        coordinates.append(along_trades("name", [terms.NO_LABEL] * len(forwards), "1", "name"))
    if has_dates:
        days = [str(forward.traded) for forward in forwards]
        coordinates.append(along_trades(terms.TRADED, days, "1", "day from which it counts"))
    return coordinates


def _notes(forwards: Sequence[_Forward], dead: Mapping[int, str], market: Against) -> Iterator[str]:
    """Yield notes on the rows that are left out, and on rates that are far from the market's."""
    if dead:
        lines = listed(f"line {line} ({reason})" for line, reason in dead.items())
        yield f"these forwards are not live, and are left out: {lines}"
    far = []
    for forward in (each for each in forwards if each.domestic_amount):
        spot = market.exchange_rates.get(forward.currency, np.nan)
        rate = abs(forward.domestic_amount / forward.amount)
        if abs(np.log(rate / spot)) > np.log(_FAR_FROM_MARKET):
            far.append(f"{forward.id} ({rate:.4g} a {forward.currency}, against {spot:.4g})")
    if far:
        yield (
            f"these forwards are struck far from the market's rate: {listed(far, 5)}; check their "
            "amounts, and which way round their pair is"
        )


def _only_forwards(sheet: Sheet, roles: Mapping[str, int], select: object) -> Sheet:
    """Return the rows that `select` chooses, without totals and remarks."""
    sheet = sheet.select(select)
    if len(sheet.rows) > MOST_TRADES:
        raise sheet.error(f"it has more trades than the limit of {MOST_TRADES:,}; net some")
    of_currencies = [k for role, k in roles.items() if role.endswith("currency") or role == "pair"]

    def is_total(row: Row) -> bool:
        has_currency = any(
            re.fullmatch(r"[A-Za-z]{3}(.?[A-Za-z]{3})?", cell(row, k)) for k in of_currencies
        )
        return not has_currency and any(TOTAL.fullmatch(text.strip()) for text in row[1])

    sheet = sheet.only((not is_total(row) for row in sheet.rows), "a total")
    filled = (sum(bool(cell(row, k)) for k in roles.values()) for row in sheet.rows)
    return sheet.only((count > 1 for count in filled), "a remark")


def read_forwards(entry: Entry, market: Against, extras: Extras, notes: list[str]) -> Book | None:
    """Read the live forwards and the cash of a file, and add any doubts to `notes`."""
    (source,) = entry.sources
    sheet = read_sheet(source, forwards_kind(source.options))
    roles = roles_of(sheet, source.options)
    _require_a_layout(sheet, roles)
    sheet = _only_forwards(sheet, roles, source.options.get("select", {}))
    reader, problems = _Reader(sheet, roles, market), Problems(sheet.name)
    forwards: dict[str, _Forward] = {}
    dead = {}
    for number, row in enumerate(sheet.rows, 1):
        with problems.at(f"line {row[0]}"):
            if reason := reader.why_dead(row):
                dead[row[0]] = reason
                continue
            for forward in reader.read(row, number):
                if (first := forwards.setdefault(forward.id, forward)) is not forward:
                    raise RefusalError(
                        f"line {first.row[0]} has the id {shown(first.id)} too; rename one"
                    )
    problems.raise_any()

    live, labels = list(forwards.values()), extras.label_columns(sheet)
    sheet = sheet.without(dead)
    taken = [*roles.values(), *labels.values()]
    harmless = roles_in_a_blotter(sheet.headings, {}).get("harmless", ())
    ignored = sheet.named("ignore", source.options.get("ignore", []))
    unread = dict.fromkeys(range(len(sheet.headings)), "the heading is not understood")
    unread |= dict.fromkeys(harmless, "it cannot change a value")
    unread |= dict.fromkeys(ignored, "the scenario says to ignore it")
    doubts = list(_notes(live, dead, market))
    known = {*taken, *harmless, *ignored}
    if unknown := [sheet.label(k) for k in unread if k not in known and any(sheet.column(k))]:
        doubts.append(
            f"these columns are not understood: {listed(unknown)}. Every row is priced as a plain "
            f'forward or as cash; if that is right, add ignore = ["{unknown[0]}"] beside `file`'
        )
    notes += (f"{sheet.title}: {doubt}" for doubt in doubts)
    notes += sheet.hidden_notes([forward.row[0] for forward in live], taken)
    if not live:
        return None

    rows = [forward.row for forward in live]
    coordinates = _coordinates(live, market, market.has_dates or "trade_date" in roles)
    reading = replace(Reading.of_sheet(sheet, "FX forwards and cash", taken, unread), entry=entry)
    return Book(
        axis=Axis(TRADE, tuple(forwards), "1", "trade"),
        terms=[*coordinates, *labels_of(labels, rows)],
        readings={"forwards": reading},
        columns={h.key: [cell(row, k) for row in rows] for k, h in enumerate(sheet.headings)},
        has_own_ids="id" in roles,
    )
