"""How far each variable may be from a solve, and how interpolated ones are kept consistent."""

import numpy as np

from engine.model.arrays import BP, Floats
from engine.model.cells import Cells
from engine.model.changes import HEDGE, Effects
from engine.model.parameters import IS_FOREIGN, POSITION, parameter

Values = dict[str, Floats]
_USUAL_TOLERANCE = 1e-4
#: At the usual tolerance: of a derivative or a measure, the share of itself that it may be off by;
#: and beside that, shares of what is differentiated, and of the notional.
_OF_ITSELF, _OF_VARIABLE, _OF_NOTIONAL, _OF_HEDGED = 4e-3, 4e-4, 2e-7, 2e-3


def allowed(cells: Cells, values: Values, effects: Effects, tolerance: float) -> Values:
    """Return the absolute error that interpolation may make in each variable but `error_bp`.

    For a price it is the tolerance times a natural size, which stays away from 0 when the price
    crosses it. For a derivative or a risk measure it is a share of its own size, plus a floor.
    """
    fx = cells["z0"] * cells["fx_scale"]
    sizes = {name: np.abs(array) for name, array in values.items()}
    for name in ("par_spread", "domestic_spread", "trade_spread"):
        sizes[name] = np.maximum(sizes.get(name, 1.0), 1.0)
    annuity = sizes["annuity"] / fx
    sizes["basis"] = sizes["par_spread"] + sizes["domestic_spread"]
    sizes["protection_leg"] = 2 * sizes["par_spread"] * BP * sizes["annuity"]
    sizes["upfront"] = sizes["upfront"] + sizes["par_spread"] * BP * annuity
    sizes["domestic_upfront"] = sizes["domestic_upfront"] + sizes["domestic_spread"] * BP * annuity
    sizes["implied_gamma_z"], notional = np.ones(()), np.ones(())
    if POSITION in cells.values:
        is_foreign = cells[IS_FOREIGN] > 0
        notional = np.abs(cells[POSITION]) * np.where(is_foreign, fx, 1)
        upfront = np.where(is_foreign, sizes["upfront"], sizes["domestic_upfront"])
        for name in ("value", "accrued", "jump_to_default"):
            sizes[name] = sizes.get(name, 0.0) + notional * upfront
    allowances = {name: tolerance * size for name, size in sizes.items()}
    for name, (change, variable) in effects.items():
        if change.step is None:
            per_unit = 0.01 if parameter(change.parameter).unit == "bp" else 1.0
            floor = _OF_VARIABLE * per_unit * sizes[variable]
        else:
            floor = notional * (_OF_HEDGED if variable == HEDGE else _OF_NOTIONAL)
        allowances[name] = (_OF_ITSELF * sizes[name] + floor) * max(tolerance / _USUAL_TOLERANCE, 1)
    return {name: allowances[name] + 1e-300 for name in values if name != "error_bp"}


def made_consistent(cells: Cells, values: Values) -> Values:
    """Recompute the basis, the protection leg and a foreign trade's value from their parts.

    Interpolated one by one, they would not quite agree with the spreads and the annuity.
    """
    spread, annuity = values["par_spread"], values["annuity"]
    derived = {"basis": spread - values["domestic_spread"], "protection_leg": spread * BP * annuity}
    if POSITION in cells.values:
        is_foreign = cells[IS_FOREIGN] > 0
        clean = derived["protection_leg"] - cells["coupon_bp"] * BP * annuity
        derived["value"] = np.where(is_foreign, cells[POSITION] * clean, values["value"])
    return values | derived
