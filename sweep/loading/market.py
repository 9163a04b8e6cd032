"""Read the market of a scenario, and the book that is priced on it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from engine.model.parameters import HISTORICAL
from store.schema import Axis
from sweep.loading import histories, marks, reach, risk
from sweep.loading.draft import Draft
from sweep.loading.memory import remembered
from sweep.market.data import MarketData
from sweep.market.history.table import Markets, is_history, read_markets
from sweep.market.history.value import NAME, History
from sweep.market.settings import require_contracts, settings_of
from sweep.market.table import read_market
from sweep.market.trades.against import Against
from sweep.tables.columns import SIDES


def read(draft: Draft, folder: Path) -> tuple[MarketData | History | None, list[Axis]]:
    """The market, if there is one that can be used, and the dimensions that it brings."""
    found, given, has_book = _markets(draft, folder), draft.given(), "book" in draft.document
    if has_book:
        risk.read_book(draft, folder, _against(found, draft) if found else None)
    if found is None:
        marks.do_without(draft)
        reach.check_remarks(draft, None)
        return None, []
    market: MarketData | History
    if isinstance(found, MarketData):
        marks.take_from(found, draft)
        reach.check_remarks(draft, _reach(found))
        market, axes, stated = found, [], list(found.stated_recoveries)
    else:
        if "trades" in draft.readings:
            found = histories.of_book(found, draft)
        reach.check_remarks(draft, _reach(found))
        histories.resolve(found, draft)
        market = histories.as_one_market(found, draft.coordinates)
        axes, recoveries = histories.axes_of(found, has_book), found.stated_recoveries()
        stated = np.unique(recoveries[recoveries >= 0]).tolist()
    marks.require_foreign_quotes(market, draft)
    if not has_book:
        require_contracts(market, given, draft.problems)
    draft.problems.notes += marks.doubts(market, stated, draft)
    return replace(market, readings={**market.readings, **draft.readings}), axes


def _markets(draft: Draft, folder: Path) -> MarketData | Markets | None:
    table, problems, given = draft.market, draft.problems, draft.given()
    if "market" not in draft.document or (settings := settings_of(table, given, problems)) is None:
        return None
    if isinstance(settings.get("foreign"), tuple) and "book" not in draft.document:
        problems.add(
            "[market] foreign", "only a [book] has several; name one, and make a cube for each"
        )
        return None
    needs_past = any(HISTORICAL in values for values in given.values())
    if "window" in table and not needs_past:
        problems.notes.append(
            f'[market] window can have no effect, because nothing is "{HISTORICAL}"'
        )
    is_many = needs_past or bool(draft.names) or is_history(table, settings, folder)

    def read_tables() -> MarketData | Markets | None:
        if is_many:
            return read_markets(table, settings, folder, problems, needs_past)
        return read_market(table, settings, folder, problems)

    return remembered(read_tables, (table, is_many, needs_past), folder, problems)


def _against(found: MarketData | Markets, draft: Draft) -> Against:
    if isinstance(found, MarketData):
        codes = {side: getattr(found, side) for side in SIDES}
        return Against(found.trade_date, found.roll, codes, {"": found.readings["quotes"].credit})
    history = found.history
    return Against(
        history.days[0],
        history.roll_on(history.days[0]),
        dict(zip((*SIDES, *map(str, history.codes[2:])), history.codes, strict=True)),
        dict(zip(history.names, found.credits, strict=True)),
        found.has_names,
        NAME in draft.overrides,
        found.has_dates,
        found.unchosen,
    )


def _reach(found: MarketData | Markets) -> reach.Reach:
    market = found if isinstance(found, MarketData) else found.history
    tenors = {side: market.tenors(side) for side in SIDES}
    if isinstance(found, MarketData):
        credit = found.readings["quotes"].credit
        return reach.Reach([credit], [*credit.others], (found.domestic, found.foreign), tenors)
    return reach.Reach(found.credits, [*found.seen], found.history.codes, tenors)
