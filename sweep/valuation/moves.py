"""Add a past change of the markets to today's. What lacks its change stays as it is today."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.moving.rows import END
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION, declared, unheld
from store.schema import Doubt
from sweep.market.views import has_move
from sweep.valuation.keys import (
    CURRENCY_PLACE,
    MOVE_FROM,
    MOVE_TO,
    MOVES_QUOTES,
    NAME_PLACE,
    ORDINAL,
    markets_of,
    stacked,
    whole,
)
from sweep.valuation.results import Results, Valuation

#: In the place of the last day of a move: the files do not go back so far.
TOO_EARLY = -1
_TOO_EARLY = "the files have too few days before that day; begin [market] dates later"
#: No fit reads these.
_OF_CONTRACTS = ("maturity", "coupon_bp", "z0", "fx_scale")


def fx_ratios(cells: Cells) -> Floats:
    """NaN where a day has no rate."""
    markets = markets_of(cells)
    if MOVE_TO not in cells.values or "fx" not in markets.stored:
        return np.ones((1,) * len(cells.shape))
    before, after = (
        markets.array("fx")[markets.place_of(cells[key]), whole(cells, CURRENCY_PLACE)]
        for key in (MOVE_FROM, MOVE_TO)
    )
    return np.where(cells[MOVE_TO] > 0, after / before, 1.0)


@dataclass(frozen=True)
class Moved:
    plain: Valuation

    def __call__(self, cells: Cells, wanted: Collection[str]) -> Results:
        if MOVE_TO not in cells.values:
            return self.plain(cells, wanted)
        is_early = cells[MOVE_TO] == TOO_EARLY
        cells = cells.replace(**{key: np.maximum(cells[key], 0) for key in (MOVE_FROM, MOVE_TO)})
        ratios, moves_quotes = fx_ratios(cells), self._can_move(cells)
        moved = {
            "fx_scale": cells["fx_scale"] * np.nan_to_num(ratios, nan=1.0),
            MOVES_QUOTES: moves_quotes * 1.0,
        }
        results = self.plain(cells.replace(**moved), wanted)
        is_alive, is_foreign = np.True_, cells.values.get(IS_FOREIGN, 1) > 0
        if POSITION in cells.values:
            is_alive = (cells[POSITION] != 0) & (cells[ORDINAL] < cells[END])
        lacks = (cells[MOVE_TO] > 0) & (~moves_quotes | (np.isnan(ratios) & is_foreign))
        results.add_doubt(Doubt.UNMOVED, lacks & is_alive)
        results.mark("invalid", _TOO_EARLY, is_early)
        return results

    def _can_move(self, cells: Cells) -> Bools:
        """Whether a name's move is there and has a fit, in every currency that implies a jump.

        So all trades on a name move, or none does, and a hedge stays one.
        """
        reads = [key for key in cells.values if declared(unheld(key)) and key not in _OF_CONTRACTS]
        others = (NAME_PLACE, ORDINAL, MOVE_FROM, MOVE_TO, IS_IMPLIED)
        rows, which = cells.distinct([*reads, *(key for key in others if key in cells.values)])
        markets, names = markets_of(cells), whole(rows, NAME_PLACE)
        days, start, stop = (whole(rows, key) for key in (ORDINAL, MOVE_FROM, MOVE_TO))
        is_implied = rows.values.get(IS_IMPLIED, 0 * days) > 0
        can_move = (stop > 0) & has_move(markets, names, days, start, stop, 0)
        currencies = range(1, len(markets.codes))
        for currency in currencies:
            can_move &= ~is_implied | has_move(markets, names, days, start, stop, currency)
        quotes = markets.array("quote")[markets.place_of(days), names]
        is_quoted = np.asarray(np.isfinite(quotes).any(axis=-1))
        # A short contract needs every quote's fit, and nothing else.
        tried = rows.replace(**{END: days + 30.0, MOVES_QUOTES: 1.0, "z0": 1.0, "maturity": 1.0})
        implies = [is_implied & is_quoted[:, currency] for currency in currencies]
        is_tried = [
            can_move & (own | ((k == 0) & ~np.any(implies, axis=0)))
            for k, own in enumerate(implies)
        ]
        layers: dict[str, Any] = {
            CURRENCY_PLACE: [np.array([currency]) for currency in currencies],
            IS_IMPLIED: implies,
            POSITION: is_tried,
            IS_FOREIGN: [np.ones(1)],
        }
        is_unfitted = self.plain(stacked(tried, **layers), ()).is_void.any(axis=0)
        moves: Bools = np.asarray(can_move & ~is_unfitted)
        return moves[which]
