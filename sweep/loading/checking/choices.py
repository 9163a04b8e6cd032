"""Notes on the two keys of [market] that choose the model, where a scenario leaves them out."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.arrays import BP, Bools
from engine.model.cells import Cells
from engine.model.method import HAZARDS, Method
from engine.model.parameters import (
    IS_IMPLIED,
    POSITION,
    declared,
    goes_on_top,
    moves_quotes,
    parameter,
)
from engine.pricers import pricer_for
from sweep.book.terms import TRADE
from sweep.scenario.resolved import Scenario
from sweep.valuation.cds import Cds
from sweep.valuation.request import Request

#: The two fits are compared on the trades of so many names, those with the widest spreads.
_MOST_NAMES, _MOST_TRADES = 8, 400
#: The results of `_widest_gap`, by market data and trades.
_cached_gaps: dict[Hashable, tuple[float, int]] = {}


def notes(scenario: Scenario, market_table: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning where `jump` or `hazard` is left out of [market], and the choice matters."""
    if scenario.markets is None:
        return
    if "jump" not in market_table and _moves_both_currencies(scenario.cells):
        yield (
            "some cells move the quotes of both currencies, and the implied jump is held under the "
            "domestic move, so the foreign spreads get both moves; to reprice both as they are "
            'shocked, add jump = "refitted" to [market], or else jump = "held"'
        )
    if "hazard" not in (*market_table, *scenario.method_keys) and scenario.has_book:
        gap_bp, place = _widest_gap(scenario)
        if gap_bp > 1:
            trade = next(axis for axis in scenario.axes if axis.name == TRADE).values[place]
            yield (
                f"the trade {trade} is {gap_bp:.3g} bp of its notional away from its value in the "
                "ISDA model, since between quotes the default fit has its own dates, and depends "
                'on sigma_y; to match that model, add hazard = "isda" to [market], or else '
                'hazard = "scaled"'
            )


def _moves_both_currencies(cells: Cells) -> bool:
    """Return whether some cell implies its jump, and shocks the quotes of both currencies."""

    def is_moved(side: str) -> Bools:
        has_shock = np.zeros((), bool)
        for name in cells.values:
            if declared(name) and moves_quotes(name, side):
                has_shock = has_shock | (cells[name] != parameter(name).default)
        return has_shock

    if IS_IMPLIED not in cells.values:
        return False
    moves_foreign = is_moved("foreign")
    if not moves_foreign.any():
        return False
    return bool((moves_foreign & is_moved("domestic") & (cells[IS_IMPLIED] > 0)).any())


def _widest_gap(scenario: Scenario) -> tuple[float, int]:
    """Return the most that the hazard model changes a trade's value, and the index of that trade.

    A sample of the trades is valued with hazard = "scaled" and with hazard = "isda", on the last
    day and with no shock. The gap is in bp of notional. It is cached, because it takes PDE solves.
    """
    trades = _unshocked_trades(scenario)
    key = (trades.markets.digest, *(array.tobytes() for array in trades.arrays()))
    if key not in _cached_gaps:
        if len(_cached_gaps) > 16:
            _cached_gaps.clear()
        _cached_gaps[key] = _compare(scenario, trades)
    return _cached_gaps[key]


def _unshocked_trades(scenario: Scenario) -> Request:
    """Return a flat request for one unit of each trade, with no shock, move or default.

    It takes the last cell along every other dimension. gamma_z is rounded to a quarter, so that a
    loop over it finds the comparison in the cache.
    """
    box = tuple(slice(None) if axis.name == TRADE else slice(-1, None) for axis in scenario.axes)
    trades = (
        replace(scenario.request.without_move(), defaulters=()).within(box).rearranged(np.ravel)
    )
    cells = trades.cells
    shocks = (name for name in cells.values if declared(name) and goes_on_top(name))
    return trades.with_numbers(
        **{name: parameter(name).default for name in shocks},
        **{POSITION: np.sign(cells[POSITION])},
        gamma_z=np.round(4 * cells["gamma_z"]) / 4,  # so that a loop over it is spared
        z0=1.0,
    )


def _compare(scenario: Scenario, trades: Request) -> tuple[float, int]:
    """Value some trades under both hazard models, and return the widest gap and its trade.

    The gap is in bp, for trades of unit notional. Only live trades on the names with the widest
    quotes are tried, to keep this quick.
    """
    names, is_alive = trades.view.name, trades.is_alive
    widest = np.nan_to_num(scenario.valued_markets.array("quote")[-1, :, 0]).max(axis=1)
    traded = np.unique(names[is_alive])
    chosen = traded[np.argsort(-widest[traded], kind="stable")[:_MOST_NAMES]]
    places = np.flatnonzero(is_alive & np.isin(names, chosen))[:_MOST_TRADES]
    if not len(places):
        return 0.0, 0
    trades, values = trades.along(0, places), []
    for hazard in HAZARDS:
        method = Method(hazard=hazard, jump=scenario.method.jump)
        with np.errstate(all="ignore"):
            results = Cds(pricer_for(method), {}).value(trades, ["value"])
        values.append(np.where(results.is_void, np.nan, results.values["value"]))
    gaps = np.nan_to_num(np.abs(values[0] - values[1])) / BP
    return float(gaps.max()), int(places[gaps.argmax()])
