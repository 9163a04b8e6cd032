"""Check what a scenario asks for beyond prices: shocks, derivatives and a book."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from engine.model.parameters import PARAMETERS, is_shock, parameter, quote_shift
from store.schema import VALUES
from sweep.input import values
from sweep.loading.draft import Draft
from sweep.market.book import TRADE
from sweep.market.data import MarketData
from sweep.market.trades import reader
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.scenario.variables import AMOUNTS, BY_TENOR, MEASURES, by_tenor
from sweep.tables.sheets import Source

#: Each trade has its own.
TERMS = ("maturity", "coupon_bp")
_BOOK_KEYS = ("trades", "measures")


def tenors(market: MarketData) -> list[str]:
    return [quoted.tenor for quoted in market.quotes if quoted.domestic]


def require_shock(draft: Draft, name: str, market: MarketData | None) -> None:
    if is_shock(name) and "market" not in draft.document:
        raise RefusalError("it moves the market, so it needs [market]; add that, or remove it")
    if market and is_shock(name) and name not in PARAMETERS:
        known = [quote_shift(tenor) for tenor in tenors(market)]
        if name not in known:
            raise RefusalError(f"there is no such domestic quote; choose from {listed(known)}")


def read_book(draft: Draft, folder: Path, market: MarketData | None) -> tuple[str, ...]:
    """Add the trades to the draft, and return the variables of the measures."""
    table, problems = draft.table("book"), draft.problems
    for key in table.keys() - set(_BOOK_KEYS):
        problems.add(f"[book] {key}", f"unknown key; {suggestion(str(key), _BOOK_KEYS)}")
    for name in sorted(draft.given().keys() & set(TERMS) | draft.market.keys() & {"maturity_date"}):
        problems.add(name, "with [book], each trade brings its own; remove it")
    if "market" not in draft.document:
        problems.add("[book]", "it needs [market]; add that")
    if "trades" not in table:
        problems.add("[book] trades", 'it is missing; add trades = "trades.csv"')
    if market is None or "trades" not in table:
        return ()
    with problems.at("[book] trades"):
        name = f"{problems.source}: [book] trades"
        source = Source.of(table["trades"], folder, name, reader.OPTIONS)
        trades = reader.read_trades(source, market, problems.notes)
        draft.dimensions[TRADE], terms, draft.readings["trades"] = trades
        draft.coordinates += terms
    measures: list[str] = []
    for given in _as_list(table.get("measures", [])):
        with problems.at("[book] measures"):
            name = values.keyword(given, (*MEASURES, BY_TENOR, "all"))
            for each in (*MEASURES, BY_TENOR) if name == "all" else (name,):
                measures += map(by_tenor, tenors(market)) if each == BY_TENOR else [each]
    return tuple(dict.fromkeys(measures))


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def read_derivatives(
    draft: Draft, market: MarketData | None, measures: Collection[str]
) -> dict[str, list[str]]:
    known = [name for name in VALUES if name != "error_bp"]
    if "book" in draft.document:
        known += [name for name in AMOUNTS if name in ("value", *measures)]
    found: dict[str, list[str]] = {}
    for variable, names in draft.table("derivatives").items():
        for given in _as_list(names):
            with draft.problems.at(f"[derivatives] {variable}"):
                if variable in measures and variable not in known:
                    raise RefusalError(
                        "it is itself a change; sweep the parameter, and use --derivative"
                    )
                if variable == "value" and variable not in known:
                    raise RefusalError("only a book has a value; add [book], or choose upfront")
                values.choice(variable, tuple(known))
                try:
                    name = continuous(draft, given, market)
                except RefusalError as refusal:
                    raise RefusalError(f"{shown(given)}: {refusal}") from None
                found[variable] = list(dict.fromkeys([*found.get(variable, []), name]))
    return found


def continuous(draft: Draft, given: Any, market: MarketData | None) -> str:
    name = values.parameter_name(str(given))
    require_shock(draft, name, market)
    if parameter(name).whole or (name == "maturity" and "market" in draft.document):
        raise RefusalError("it moves only in steps; sweep it, and use --derivative")
    return name
