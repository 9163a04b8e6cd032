"""Check what a scenario asks for beyond prices: shocks, derivatives and a book."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from engine.model.parameters import (
    PARAMETERS,
    is_shock,
    moves_quotes,
    parameter,
    quote_shift,
    split_address,
)
from store.schema import BOOKED, DOUBT, PNL, REALISED, STATUS, VALUES
from sweep.book.terms import TRADE
from sweep.loading.arrays import align_with
from sweep.loading.draft import Draft
from sweep.loading.memory import remembered
from sweep.market.markets import Markets
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading import values
from sweep.reading.book import reader
from sweep.reading.book.against import Against
from sweep.reading.book.extras import Extras
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.market.files import Entry
from sweep.reading.tables.sheets import Source
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import (
    BY_TENOR,
    FIRST_MEASURES,
    IMPLIED_JUMP,
    MEASURES,
    cure_for,
    is_change,
    names_of,
)

#: Each trade has its own.
TERMS = ("maturity", "coupon_bp")
_BOOK_KEYS = ("trades", "measures", "aliases", "upfront", "labels")


def require_shock(draft: Draft, name: str, market: Markets | None) -> None:
    address, name = split_address(name)
    if address and "market" not in draft.document:
        raise RefusalError(f"{address} is an address, which needs [market]; add that, or remove it")
    if is_shock(name) and "market" not in draft.document:
        raise RefusalError("it moves the market, so it needs [market]; add that, or remove it")
    if market and is_shock(name) and name not in PARAMETERS:
        side = "foreign" if moves_quotes(name, "foreign") else "domestic"
        known = [quote_shift(tenor, side) for tenor in market.tenors(side)]
        if name not in (*known, *(quote_shift(tenor, side) for tenor in market.run_out)):
            cure = f"choose from {listed(known)}" if known else "remove it, or add such quotes"
            raise RefusalError(f"there is no such {side} quote; {cure}")


def read_book(draft: Draft, folder: Path, market: Against | None) -> None:
    """Add the trades to the draft."""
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
        return
    aliases = Aliases()
    with problems.at("[book] aliases"):
        aliases = Aliases.of(table.get("aliases", {}))
        aliases.require_unquoted((*market.credits.values(), *market.others))
    paid, labels = "", [str(label) for label in _as_list(table.get("labels", []))]
    with problems.at("[book] upfront"):
        paid = values.keyword(table["upfront"], ("paid", "received")) if "upfront" in table else ""
    extras = Extras(paid, tuple(labels), PNL in wanted_measures(draft))
    with problems.at("[book] trades"):
        name = f"{problems.source}: [book] trades"
        source = Source.of(table["trades"], folder, name, reader.OPTIONS)
        read = partial(
            reader.read_trades,
            Entry("[book.trades]", table["trades"], [source]),
            market,
            aliases,
            extras,
            problems.notes,
        )
        asked = (
            table["trades"],
            aliases.written,
            draft.market,
            market.today,
            market.since,
            market.first_day,
            vars(extras),
            market.leaves_out_others,
            market.is_past,
            [*market.credits],
        )
        axis, terms, reading, draft.trade_columns = remembered(read, asked, folder, problems)
        align_with(draft, axis)
        draft.dimensions[TRADE], draft.readings["trades"] = axis, reading
        draft.coordinates += terms


def _named_variables(draft: Draft) -> list[str]:
    return [str(name).strip() for name in _as_list(draft.document.get("variables", []))]


def _measures_of_variables(draft: Draft) -> list[str]:
    """A book has the measures whose variables are named, though it does not list them."""
    found = []
    for name in _named_variables(draft) if "book" in draft.document else ():
        by_tenor = re.sub(r"_(\d+[MY]|\d{8})$", BY_TENOR, name)
        found += (
            [PNL] if name in BOOKED and name != REALISED else [by_tenor] * (by_tenor in MEASURES)
        )
    return found


def wanted_measures(draft: Draft) -> list[str]:
    """As they are written, before they are checked."""
    listed_ones = _as_list(draft.table("book").get("measures", []))
    return [str(name).strip().lower() for name in (*listed_ones, *_measures_of_variables(draft))]


def keep_variables(scenario: Scenario, draft: Draft) -> Scenario:
    known, kept = [each.name for each in scenario.every_variable], []
    for name in (name for name in _named_variables(draft) if name not in (STATUS.name, DOUBT.name)):
        if name.endswith(BY_TENOR) and name in MEASURES and scenario.markets and scenario.has_book:
            kept += names_of(name, scenario.valued_markets)
        elif name in known:
            kept.append(name)
        else:
            draft.problems.add("variables", f"there is no {shown(name)}; {cure_for(name, known)}")
    if not kept and not draft.problems.found:
        draft.problems.add("variables", 'it names none; list some, as in ["basis"], or remove it')
    return replace(scenario, kept=tuple(kept))


def read_measures(draft: Draft, market: Markets) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The variables of a book's measures, and those of them that "all" has gained since 0.2.0."""
    applicable = [k for k, m in MEASURES.items() if draft.implies_jump or m.quotes != "foreign"]
    wanted, named = list[str](), set(FIRST_MEASURES)
    for given in (
        *_as_list(draft.table("book").get("measures", [])),
        *_measures_of_variables(draft),
    ):
        with draft.problems.at("[book] measures"):
            measure = values.keyword(given, (*MEASURES, PNL, "all"))
            if measure not in (*applicable, PNL, "all"):
                raise RefusalError(
                    f"{measure} moves foreign quotes, which only an implied jump reads; set "
                    'gamma_z = "implied", or remove it'
                )
            wanted += applicable if measure == "all" else [measure]
            named.add(measure)
    found = {name: measure for measure in wanted for name in names_of(measure, market)}
    return tuple(found), tuple(name for name, measure in found.items() if measure not in named)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def read_derivatives(
    draft: Draft, market: Markets | None, measures: Collection[str]
) -> dict[str, list[str]]:
    known = [name for name in VALUES if name != "error_bp"]
    known += [IMPLIED_JUMP.name] * draft.implies_jump
    if "book" in draft.document:
        known += [
            "value",
            *(name for name in measures if not is_change(name) and name not in BOOKED),
        ]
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


def continuous(draft: Draft, given: Any, market: Markets | None) -> str:
    name = values.parameter_name(str(given))
    require_shock(draft, name, market)
    if parameter(name).whole or (name == "maturity" and "market" in draft.document):
        raise RefusalError("it moves only in steps; sweep it, and use --derivative")
    return name
