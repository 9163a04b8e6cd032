"""Read a table as a book of trades."""

import re
import string
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from engine.model.parameters import PARAMETERS
from store.schema import Axis, Coordinate
from sweep.input.values import parameter_value
from sweep.market import conventions
from sweep.market.book import TRADE
from sweep.market.data import MarketData
from sweep.market.quotes import contract_of, coupon_of
from sweep.market.reading import Maturities
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import SIDES, party_in
from sweep.tables.grids import Row
from sweep.tables.headings import Heading
from sweep.tables.sheets import TOTAL, Sheet, Source, cell, read_sheet
from sweep.tables.spellings import Dates, Numbers, is_gap

MOST_TRADES = 100_000
#: The headings of each column, with their words run together, the best first.
_HEADINGS = {
    "id": "id tradeid tradeno tradenumber trade dealid dealno deal ticket ref reference "
    "tradereference traderef",
    "side": "side buysell bs direction protection buysellprotection",
    "notional": "notional notionalamount nominal amount size",
    "currency": "currency ccy cur notionalcurrency",
    "coupon_bp": "coupon runningcoupon fixedcoupon couponrate cpn fixedrate running strike",
    "maturity": "maturitydate enddate terminationdate scheduledterminationdate expirydate maturity "
    "expiry tenor term",
}
_NAMES = re.compile(
    "ticker|(ref(erence)?)?entity(name)?|referencename|issuer|obligor|redcode|sovereign"
)
_SIDES = {"buy": ("b", "buy", "buyer", "bought"), "sell": ("s", "sell", "seller", "sold")}
_POWERS = {3: "k 000 000s thousands", 6: "m mm mn mio mln million millions", 9: "bn"}
_MULTIPLES = {word: power for power, words in _POWERS.items() for word in words.split()}
_MONTHS_OR_YEARS = {str(count) for count in range(12, 101, 6)}
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}


def _words(heading: Heading) -> str:
    return "".join(w for w in heading.words if w not in _MULTIPLES and not party_in(w, ()))


def _positions(headings: Sequence[Heading]) -> dict[str, int]:
    words = list(map(_words, headings))
    found = {name: [w for w in own.split() if w in words] for name, own in _HEADINGS.items()}
    return {name: words.index(own[0]) for name, own in found.items() if own}


def _score(headings: Sequence[Heading]) -> int:
    count = len(_positions(headings))
    return count * (count > 1)


class _Reader:
    def __init__(self, sheet: Sheet, market: MarketData) -> None:
        self._sheet, self._market, self._at = sheet, market, _positions(sheet.headings)
        if missing := [name for name in _HEADINGS if name not in self._at]:
            found = listed(heading.text for heading in sheet.headings)
            what = f"it has no column {listed(missing)}, among {found}; head one so"
            raise sheet.error(what, sheet.line)
        self._traded = next(
            (k for k, h in enumerate(sheet.headings) if _words(h) == "tradedate"), -1
        )
        days = (t for k in (self._traded, self._at["maturity"]) if k >= 0 for t in sheet.column(k))
        self._dates = Dates(days, market.trade_date.year - 30)
        amounts = (_split_multiple(text)[0] for text in sheet.column(self._at["notional"]))
        self._numbers = Numbers([*amounts, *sheet.column(self._at["coupon_bp"])], sheet.delimiter)
        self._unit = unit = sheet.headings[self._at["maturity"]].unit
        self._maturities = Maturities(sheet.column(self._at["maturity"]), market.trade_date, unit)

    def is_trade(self, row: Row) -> bool:
        """False for a total, or a line of text."""
        own = [
            text for name, k in self._at.items() if (text := cell(row, k)) and name != "notional"
        ]
        is_total = len(own) <= 2 and any(map(TOTAL.fullmatch, " ".join(own).split()))
        return not is_total and (len(own) > 1 or bool(own and cell(row, self._at["notional"])))

    def read(self, row: Row) -> tuple[str, str, float, str, float, str]:
        self._sheet.require_width(row)
        texts = {name: cell(row, position) for name, position in self._at.items()}
        if empty := [
            name for name, text in texts.items() if not text or (name != "id" and is_gap(text))
        ]:
            raise RefusalError(f"it has no {listed(empty)}; fill that in")
        unit = self._sheet.headings[self._at["coupon_bp"]].unit
        coupon = 1e4 * float(
            coupon_of(texts["coupon_bp"], self._numbers, unit, "add (bp) or (%) to its heading")
        )
        currency = self._currency(texts["currency"])
        self._require_in(currency, texts["notional"])
        return (
            texts["id"],
            _side(texts["side"]),
            self._notional(texts["notional"]),
            currency,
            parameter_value(PARAMETERS["coupon_bp"], round(coupon, 8)),
            self._end(
                texts["maturity"], cell(row, self._traded) if self._traded >= 0 else ""
            ).isoformat(),
        )

    def _require_in(self, currency: str, notional: str) -> None:
        codes = tuple(filter(None, (self._market.domestic, self._market.foreign)))
        for text in (notional, self._sheet.headings[self._at["notional"]].text):
            signs = (code for sign, code in _SIGNS.items() if sign in text and code in codes)
            said = party_in(text, codes) or next(signs, currency)
            if said != currency and currency not in SIDES:
                raise RefusalError(
                    f"the trade is in {currency}, but {shown(text)} says {said}; give the notional "
                    "in the trade's currency"
                )

    def _notional(self, text: str) -> float:
        digits, power = _split_multiple(text)
        heading = self._sheet.headings[self._at["notional"]]
        power = power or next((_MULTIPLES[w] for w in heading.words if w in _MULTIPLES), 0)
        # Nobody trades 10.000 to the thousandth, so in full units that mark is for thousands.
        if not power and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            digits = re.sub("[.,]", "", digits)
        value, unit = self._numbers.read(digits, thousands=True)
        amount = float(value * Decimal(10) ** power)
        if unit or not 0 < amount < 1e16:
            raise RefusalError(
                f"the notional {shown(text)} must be a positive amount, such as 10mm; the side "
                "gives the sign"
            )
        return amount

    def _currency(self, text: str) -> str:
        codes = {side: getattr(self._market, side) for side in SIDES}
        for side, code in codes.items():
            if text.lower() == side or text.upper() == code:
                return str(code or side)
        known = listed([*filter(None, codes.values()), *SIDES])
        cure = "" if all(codes.values()) else ', or name it in [market], as in foreign = "EUR"'
        raise RefusalError(
            f"the currency {shown(text)} is not in [market]; write one of {known}{cure}"
        )

    def _end(self, text: str, traded: str) -> date:
        """A tenor counts from the day of its trade, if the table has that."""
        when, today = self._maturities.read(text), self._market.trade_date
        if text in _MONTHS_OR_YEARS and not self._unit:
            raise RefusalError(
                f"the maturity {text} may be months or years; write {text}M or {text}Y"
            )
        if not isinstance(when, date) and not is_gap(traded):
            day = today if self._dates.could_be(traded, today) else self._dates.read(traded)
            if not conventions.FIRST_DATE <= day <= today:
                raise RefusalError(
                    f"it was traded on {day}, and the market is of {today}; correct one"
                )
            when = when if day == today else contract_of(when, day, conventions.roll_on(day))[1]
        if isinstance(when, date) and (when - today).days < 2:
            state = "has expired" if when <= today else "expires as it steps in"
            raise RefusalError(f"the trade {state}: it ends on {when}; remove it")
        return contract_of(when, today, self._market.roll)[1]


def _split_multiple(text: str) -> tuple[str, int]:
    """An amount such as $10mm or EUR 5m as its digits and its power of ten."""
    bare = re.sub(r"^[A-Z]{3} | (?!MIO|MLN)[A-Z]{3}$|[$€£¥]", "", text).strip().lower()
    digits = bare.rstrip(string.ascii_lowercase)
    word = bare[len(digits) :]
    return (
        (digits.strip(), _MULTIPLES.get(word, 0)) if word in _MULTIPLES or not word else (text, 0)
    )


def _side(text: str) -> str:
    word = text.lower().replace("protection", "").strip()
    for side, spellings in _SIDES.items():
        if word in spellings:
            return side
    raise RefusalError(f"the side {shown(text)} is not known; write buy or sell, of protection")


def read_trades(
    source: Source, market: MarketData, notes: list[str]
) -> tuple[Axis, list[Coordinate]]:
    sheet = read_sheet(source, _score, "id,side,notional,currency,coupon_bp,maturity")
    sheet = sheet.select(source.options.get("select", {}))
    if len(sheet.rows) > MOST_TRADES:
        raise sheet.error(f"it has more trades than the limit of {MOST_TRADES:,}; net some")
    reader, problems = _Reader(sheet, market), Problems(sheet.name)
    rows = list(filter(reader.is_trade, sheet.rows))
    for position, heading in enumerate(sheet.headings):
        names = list(filter(None, (cell(row, position) for row in rows)))
        if _words(heading) in ("name", "underlying", "credit") and len(set(names)) > 1:
            notes.append(
                f"{sheet.title}: {heading.text} has {listed(names)}, but every trade is priced on "
                "the name of the quotes"
            )
        if _NAMES.fullmatch(_words(heading)) and len(set(names)) > 1:
            raise sheet.error(
                f"a book is on one name, but {heading.text} has {listed(names)}; choose one, as in "
                f'{{ file = "...", select = {{ "{heading.text}" = "{names[0]}" }} }}'
            )
    lines: dict[str, int] = {}
    trades = []
    for row in rows:
        with problems.at(f"line {row[0]}"):
            trades.append(trade := reader.read(row))
            if (first := lines.setdefault(trade[0], row[0])) != row[0]:
                raise RefusalError(f"line {first} has the id {shown(trade[0])} too; rename one")
    if not rows:
        problems.add("", "it has no trade; add one")
    problems.raise_any()
    ids, *columns = zip(*trades, strict=True)
    meanings = {
        "side": ("1", "buy or sell, of protection"),
        "notional": ("the trade's currency", "notional"),
        "currency": ("1", "currency of the trade"),
        "coupon_bp": ("bp", "running coupon"),
        "maturity_date": ("1", "end of the contract"),
    }
    coordinates = [
        Coordinate(
            name, (TRADE,), np.array(own, object if isinstance(own[0], str) else float), *more
        )
        for (name, more), own in zip(meanings.items(), columns, strict=True)
    ]
    years = [(date.fromisoformat(end) - market.trade_date).days / 365 for end in columns[-1]]
    coordinates.append(
        Coordinate("maturity", (TRADE,), np.array(years), "year", "years to its end")
    )
    return Axis(TRADE, ids, "1", "trade"), coordinates
