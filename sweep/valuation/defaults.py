"""Names that default now: their trades pay out, and each foreign currency makes their jumps."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells, is_jump_in_range
from engine.model.moving.rows import END
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED, POSITION
from engine.model.prices import JUMP_OUT_OF_RANGE
from sweep.valuation.keys import (
    ANCHOR_DAY,
    CURRENCY_PLACE,
    JUMP_NOW,
    NAME_PLACE,
    ORDINAL,
    markets_of,
    whole,
)
from sweep.valuation.moves import fx_ratios
from sweep.valuation.results import Results, Valuation


def of_name(key: str, place: int) -> str:
    """Every cell also has the parameters of each name that may default, in its own currency."""
    return f"{key}@{place}"


def defaulters(cells: Cells) -> list[int]:
    """The places of the names that default in some cell."""
    parts = (key.partition("@") for key in cells.values)
    return [int(place) for key, _, place in parts if key == DEFAULTS_NOW and place]


def has_defaulted(cells: Cells) -> Bools:
    return np.asarray(cells.values.get(DEFAULTS_NOW, 0) > 0)


@dataclass(frozen=True)
class Defaulted:
    others: Valuation

    def __call__(self, cells: Cells, wanted: Collection[str]) -> Results:
        if not (places := defaulters(cells)):
            return self.others(cells, wanted)
        is_foreign, scale, faults = cells[IS_FOREIGN] > 0, cells["fx_scale"], []
        for place in places:
            jumps, found = self._jumps(cells, place)
            scale = scale * (1 + jumps)
            faults += [(markets_of(cells).names[place], fault) for fault in found.faults]
        is_gone, position = has_defaulted(cells), cells[POSITION]
        is_alive = (position != 0) & (cells[ORDINAL] < cells[END])
        left = {"fx_scale": scale, POSITION: np.where(is_gone, 0.0, position)}
        results = self.others(cells.replace(**left), wanted)
        for name, fault in faults:
            reason = f"at the default of {name or 'the name'}, {fault.reason}"
            results.mark(fault.kind, reason, fault.where & is_foreign & is_alive)
        if "value" in wanted:
            paid = (
                position
                * (1 - cells["R0"])
                * np.where(
                    is_foreign, cells["z0"] * scale * np.nan_to_num(fx_ratios(cells), nan=1.0), 1.0
                )
            )
            results.values["value"] += np.where(is_gone & is_alive, paid, 0.0)
            reason = "there is no recovery or no exchange rate on that day"
            results.mark("invalid", reason, is_gone & is_alive & np.isnan(paid))
        return results

    def _jumps(self, cells: Cells, place: int) -> tuple[Floats, Results]:
        """That of each cell's foreign currency for one name, or 0 where it does not default."""
        suffix, markets = of_name("", place), markets_of(cells)
        own = {
            key.removesuffix(suffix): v for key, v in cells.values.items() if key.endswith(suffix)
        }
        its = cells.replace(**own, **{NAME_PLACE: place, IS_FOREIGN: 1.0, END: cells[ORDINAL] + 30})
        days = markets.place_of(cells.values.get(ANCHOR_DAY, cells[ORDINAL]))
        has_quotes = np.isfinite(markets.array("quote")[:, place]).any(axis=-1)
        has_quotes |= np.isfinite(markets.array("quote_fault")[:, place])
        is_quoted = has_quotes[days, 0] & has_quotes[days, whole(cells, CURRENCY_PLACE)]
        is_fitted = has_defaulted(its) & is_quoted & (its.values.get(IS_IMPLIED, 0) > 0)
        found = self.others(its.replace(**{POSITION: is_fitted * 1.0}), [JUMP_NOW])
        jumps = np.where(is_fitted, found.values[JUMP_NOW], its.jump) * has_defaulted(its)
        found.mark("invalid", JUMP_OUT_OF_RANGE, ~is_jump_in_range(jumps))
        return np.nan_to_num(np.clip(jumps, -1, 10)), found
