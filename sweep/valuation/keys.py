"""What such cells have beside their parameters. Days are ordinals."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from engine.model.arrays import Ints
from engine.model.cells import Cells
from sweep.market.markets import Markets

#: The `Markets`, which are no number, and the places there of a cell's name and foreign currency.
MARKETS, NAME_PLACE, CURRENCY_PLACE = "markets", "name_place", "currency_place"
#: The day that it is valued on.
ORDINAL = "ordinal"
#: As in `Views`. Where they are left out, a cell has its own day throughout, and no move.
RATES_DAY, QUOTES_DAY, ANCHOR_DAY = OTHER_DAYS = "rates_day", "quotes_day", "anchor_day"
MOVE_FROM, MOVE_TO, MOVES_QUOTES = MOVE = "move_from", "move_to", "moves_quotes"
#: The first day of the files.
FIRST_DAY = "first_day"
#: Beside variables, a valuation can give the jump of FX if the name defaults now, and the
#: exchange rate after all shocks.
JUMP_NOW, FX_NOW = "jump_now", "fx_now"


def is_daily(parameter: str) -> str:
    """1 where a parameter comes from the market, and so has another value on another day."""
    return f"is_daily_{parameter}"


def of_name(key: str, place: int) -> str:
    """Every cell also has the parameters of each name that may default, in its own currency."""
    return f"{key}@{place}"


def markets_of(cells: Cells) -> Markets:
    return cast(Markets, cells[MARKETS].flat[0])


def whole(cells: Cells, key: str) -> Ints:
    return cells[key].astype(int)


def without(cells: Cells, *keys: str) -> Cells:
    """It may then span fewer dimensions."""
    return Cells({key: values for key, values in cells.values.items() if key not in keys})


def stacked(cells: Cells, **layers: Sequence[Any]) -> Cells:
    """With one more dimension, the first, along which some keys take one value after another."""
    values = {key: own[None] for key, own in cells.values.items()}
    values |= {key: np.array(np.broadcast_arrays(*own), float) for key, own in layers.items()}
    return Cells(values)
