"""Read a table as a book of trades."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from engine.model.parameters import PARAMETERS
from store.schema import Axis, Coordinate
from sweep.input.grids import Row
from sweep.input.headings import Heading
from sweep.input.sheets import Sheet, Source, cell, read_sheet
from sweep.input.spellings import Numbers, is_gap
from sweep.input.values import parameter_value
from sweep.market.book import TRADE
from sweep.market.columns import SIDES
from sweep.market.data import MarketData
from sweep.market.layout import TOTAL
from sweep.market.quotes import contract_of, coupon_of
from sweep.market.reading import Maturities
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown

MOST_TRADES = 100_000
#: The headings of each column, with their words run together, the best first.
_HEADINGS = {
    "id": "id tradeid trade dealid deal ref reference tradereference traderef",
    "side": "side buysell bs direction protection",
    "notional": "notional notionalamount nominal amount size",
    "currency": "currency ccy cur notionalcurrency",
    "coupon_bp": "coupon runningcoupon cpn fixedrate running",
    "maturity": "maturitydate enddate maturity expiry tenor term",
}
_NAMES = ("ticker", "entity", "referenceentity", "issuer", "obligor", "redcode")
_SIDES = {"buy": ("b", "buy", "buyer", "bought"), "sell": ("s", "sell", "seller", "sold")}
_MULTIPLES = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "million": 6, "millions": 6, "bn": 9}


def _words(heading: Heading) -> str:
    return "".join(word for word in heading.words if word not in _MULTIPLES)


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
            raise sheet.error(f"it has no column {listed(missing)}; add that", sheet.line)
        amounts = (_split_multiple(text)[0] for text in sheet.column(self._at["notional"]))
        self._numbers = Numbers([*amounts, *sheet.column(self._at["coupon_bp"])], sheet.delimiter)
        unit = sheet.headings[self._at["maturity"]].unit
        self._maturities = Maturities(sheet.column(self._at["maturity"]), market.trade_date, unit)

    def is_trade(self, row: Row) -> bool:
        """False for a total, or a line of text."""
        own = [
            text for name, k in self._at.items() if (text := cell(row, k)) and name != "notional"
        ]
        is_total = len(own) <= 2 and any(TOTAL.match(text) for text in own)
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
        return (
            texts["id"],
            _side(texts["side"]),
            self._notional(texts["notional"]),
            self._currency(texts["currency"]),
            parameter_value(PARAMETERS["coupon_bp"], round(coupon, 8)),
            self._end(texts["maturity"]).isoformat(),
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

    def _end(self, text: str) -> date:
        when, today = self._maturities.read(text), self._market.trade_date
        if isinstance(when, date) and (when - today).days < 2:
            raise RefusalError(f"the trade has expired: it ends on {when}; remove it")
        return contract_of(when, today, self._market.roll)[1]


def _split_multiple(text: str) -> tuple[str, int]:
    """An amount such as $10mm as its digits and its power of ten."""
    digits, word = re.fullmatch(r"[$€£¥]? *(.*?) *([a-z]*)", text.lower(), re.S).groups()  # type: ignore[union-attr]
    return (digits, _MULTIPLES.get(word, 0)) if word in _MULTIPLES or not word else (text, 0)


def _side(text: str) -> str:
    word = text.lower().replace("protection", "").strip()
    for side, spellings in _SIDES.items():
        if word in spellings:
            return side
    raise RefusalError(f"the side {shown(text)} is not known; write buy or sell, of protection")


def read_trades(source: Source, market: MarketData) -> tuple[Axis, list[Coordinate]]:
    sheet = read_sheet(source, _score, "id,side,notional,currency,coupon_bp,maturity")
    if len(sheet.rows) > MOST_TRADES:
        raise sheet.error(f"it has more trades than the limit of {MOST_TRADES:,}; net some")
    reader, problems = _Reader(sheet, market), Problems(sheet.name)
    rows = list(filter(reader.is_trade, sheet.rows))
    for position, heading in enumerate(sheet.headings):
        names = [
            text for row in rows if _words(heading) in _NAMES and (text := cell(row, position))
        ]
        if len(set(names)) > 1:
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
