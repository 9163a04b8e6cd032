"""A book as a cube keeps it: a dimension of trades, with their terms as coordinates."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.model.parameters import ACCRUED_YEARS, IS_FOREIGN, POSITION
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.data import MarketData

TRADE = "trade"


def parameters(coordinates: Sequence[Coordinate], market: MarketData) -> list[Coordinate]:
    """What the engine needs of a book beside each trade's maturity and coupon."""
    terms = {each.name: each.values for each in coordinates}
    position = terms["notional"] * np.where(terms["side"] == "buy", 1.0, -1.0)
    is_foreign = (terms["currency"] == (market.foreign or "foreign")) * 1.0
    ends = map(date.fromisoformat, terms["maturity_date"])
    accrued = np.array([conventions.schedule(market.trade_date, end).rebate for end in ends])
    own = ((POSITION, position), (IS_FOREIGN, is_foreign), (ACCRUED_YEARS, accrued))
    return [Coordinate(name, (TRADE,), values, "1", name) for name, values in own]
