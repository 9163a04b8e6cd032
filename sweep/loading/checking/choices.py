"""Notes on the two keys of [market] that choose the model, where a scenario leaves them out."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from engine.model.arrays import BP, Bools
from engine.model.cells import Cells
from engine.model.moving.rows import END
from engine.model.parameters import IS_IMPLIED, POSITION, declared, moves_quotes, parameter
from sweep.book.terms import TRADE
from sweep.loading.draft import Draft
from sweep.scenario.addresses import goes_on_top
from sweep.scenario.resolved import Scenario
from sweep.scenario.routes import OwnMarkets
from sweep.valuation import keys
from sweep.valuation.plain import Plain, extremes_of

#: The two fits are compared on the trades of so many names, those with the widest spreads.
_MOST_NAMES, _MOST_TRADES = 8, 400
_known: dict[Hashable, tuple[float, int]] = {}


def notes(scenario: Scenario, draft: Draft) -> Iterator[str]:
    if scenario.markets is None:
        return
    if "jump" not in draft.market and _moves_both_currencies(scenario.cells):
        yield (
            "some cells move the quotes of both currencies, and the implied jump is held under the "
            "domestic move, so the foreign spreads get both moves; to reprice both as they are "
            'shocked, add jump = "refitted" to [market], or else jump = "held"'
        )
    if "hazard" not in draft.market and scenario.has_book:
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
    def is_moved(side: str) -> Bools:
        found = np.zeros((), bool)
        for name in (name for name in cells.values if declared(name) and moves_quotes(name, side)):
            found = found | (cells[name] != parameter(name).default)
        return found

    if IS_IMPLIED not in cells.values or not (abroad := is_moved("foreign")).any():
        return False
    return bool((abroad & is_moved("domestic") & (cells[IS_IMPLIED] > 0)).any())


def _widest_gap(scenario: Scenario) -> tuple[float, int]:
    """Between the two fits, in bp of notional, on the last day with no shock. And its trade."""
    markets, trade = scenario.markets, [axis.name for axis in scenario.axes].index(TRADE)
    assert markets is not None
    inputs = OwnMarkets(scenario, markets.history or markets).inputs()
    box = tuple(slice(None) if d == trade else slice(-1, None) for d in range(len(scenario.axes)))
    last = Cells({**scenario.cells.values, **inputs}).within(box).values
    values = {
        key: own.ravel() for key, own in last.items() if key not in keys.MOVE and "@" not in key
    }
    for name in (name for name in values if declared(name) and goes_on_top(name)):
        values[name] = np.array([parameter(name).default], float)
    values["gamma_z"] = np.round(4 * values["gamma_z"]) / 4  # so that a loop over it is spared
    values |= {"z0": np.ones(1), POSITION: np.sign(values[POSITION])}
    key = (
        markets.digest,
        *(own.tobytes() for key, own in sorted(values.items()) if key != keys.MARKETS),
    )
    if key not in _known:
        if len(_known) > 16:
            _known.clear()
        _known[key] = _compare(scenario, Cells(values))
    return _known[key]


def _compare(scenario: Scenario, trades: Cells) -> tuple[float, int]:
    assert scenario.markets is not None
    names = keys.whole(trades, keys.NAME_PLACE)
    widest = np.nan_to_num(scenario.markets.array("quote")[-1, :, 0]).max(axis=1)
    is_alive = (trades[POSITION] != 0) & (trades[keys.ORDINAL] < trades[END])
    traded = np.unique(names[is_alive])
    chosen = traded[np.argsort(-widest[traded], kind="stable")[:_MOST_NAMES]]
    if not len(own := np.flatnonzero(is_alive & np.isin(names, chosen))[:_MOST_TRADES]):
        return 0.0, 0
    cells, values = trades.along(0, own), []
    for hazard in ("scaled", "isda"):
        method = replace(
            scenario.method, solver="reduced", legs="exact", tolerance=1e-4, hazard=hazard
        )
        with np.errstate(all="ignore"):
            results = Plain(method, {}, extremes_of(cells))(cells, ["value"])
        values.append(np.where(results.is_void, np.nan, results.values["value"]))
    gaps = np.nan_to_num(np.abs(values[0] - values[1])) / BP
    return float(gaps.max()), int(own[gaps.argmax()])
