"""From the legs of both currencies to the numbers that users see, and how far to trust them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from engine.model.arrays import BP, Bools, Floats
from engine.model.cells import Cells, is_jump_in_range
from engine.model.faults import Fault, one_for_each_cell, void_cells
from engine.model.parameters import ACCRUED_YEARS, IS_FOREIGN, POSITION

NOT_SEMI_DEFINITE = "the correlations are not positive semi-definite"
JUMP_OUT_OF_RANGE = "gamma_z_shift takes the jump of FX outside -1 to 10; use a smaller shift"
NOT_FINITE = "no grid within the work limit gave a finite value"
TOLERANCE_MISSED = "the tolerance was not reached within the work limit"
LOOSE_FIT = (
    "it inherits the error of a fit, which is large where few survive to a quote's end; check the "
    "longest quotes, or lower sigma_y"
)
NO_DEFAULTS = "there is no expected recovery in a currency in which a default pays nothing"
#: The variables that are solved only if they are asked for.
CURVES = ("survival", "foreign_survival", "expected_recovery", "foreign_expected_recovery")
#: Protection that is worth less than this is lost in the rounding of the bond's price.
_LEAST_PROTECTION = 1e-11


def has_curves(variables: Collection[str]) -> bool:
    return any(name in variables for name in CURVES)


@dataclass(frozen=True)
class Legs:
    """Values today, in the contract's own currency, per unit of notional."""

    protection: Floats
    #: Of a spread of 1, less any accrual rebate.
    annuity: Floats
    bond: Floats
    #: The error of the spread from its own solve, relative to max(spread, 1 bp).
    own_error: Floats
    #: The discount factor to the day that the upfront is paid.
    settlement: Floats | float = 1.0
    #: The error of the spread from the fits that it rests on.
    inherited: Floats | float = 0.0
    #: The price of 1 at the contract's end if there was no default, and that of 1 in any case.
    #: They are given only if `CURVES` are asked for.
    risky_discount: Floats | None = None
    discount: Floats | None = None

    @property
    def error(self) -> Floats:
        """Both overstate, and the error of a fit mostly cancels that of a contract like its own."""
        return np.asarray(np.maximum(self.own_error, self.inherited))

    @property
    def spread_bp(self) -> Floats:
        return self.protection / self.annuity / BP

    @property
    def error_bp(self) -> Floats:
        return np.asarray(self.error * np.maximum(np.abs(self.spread_bp), 1.0))

    def clean_value(self, coupon_bp: Floats | float) -> Floats:
        return self.protection - coupon_bp * BP * self.annuity

    def upfront(self, coupon_bp: Floats) -> Floats:
        return self.clean_value(coupon_bp) / self.settlement


@dataclass(frozen=True)
class ImpliedJump:
    """The part of the jump of FX that is fitted to quotes. It is 0 where `gamma_z` is a number."""

    #: [*cells, piece]
    pieces: Floats
    #: Over the domestic defaults before the contract's end.
    mean: Floats


@dataclass(frozen=True)
class Prices:
    """Values have the cells' full shape, and are NaN where a cell is invalid or failed."""

    values: dict[str, Floats]
    #: No cell has more than one.
    faults: list[Fault]
    implied: ImpliedJump | None = None

    @classmethod
    def failed(cls, cells: Cells, names: Iterable[str], reason: str) -> "Prices":
        values = dict.fromkeys(names, np.full(cells.shape, np.nan))
        return cls(values, [Fault("failed", reason, np.ones(cells.shape, bool))])


def values_of(
    cells: Cells, foreign: Legs, domestic: Legs, implied: ImpliedJump | None
) -> dict[str, Floats]:
    """Return the spreads, legs and upfronts of each cell, and a trade's values if it is one."""
    fx = cells["z0"] * cells["fx_scale"]
    with np.errstate(all="ignore"):
        spread, domestic_spread = foreign.spread_bp, domestic.spread_bp
        values = {
            "par_spread": spread,
            "domestic_spread": domestic_spread,
            "basis": spread - domestic_spread,
            "protection_leg": fx * foreign.protection,
            "annuity": fx * foreign.annuity,
            "bond_price": fx * foreign.bond,
            "upfront": foreign.upfront(cells["coupon_bp"]),
            "domestic_upfront": domestic.upfront(cells["coupon_bp"]),
            "error_bp": np.maximum(foreign.error_bp, domestic.error_bp),
        }
        values["implied_gamma_z"] = cells.jump + implied.mean if implied else cells.jump
        if POSITION in cells.values:
            jump_now = cells.jump + implied.pieces[..., 0] if implied else cells.jump
            values |= _book_values(cells, foreign, domestic, fx, jump_now)
    return values


def _book_values(
    cells: Cells, foreign: Legs, domestic: Legs, fx: Floats, jump_now: Floats
) -> dict[str, Floats]:
    """Return each trade's clean value, accrued coupon, par spread and gain on a default now.

    Amounts are in the domestic currency. `jump_now` is the jump of FX if the default came today.
    """
    position, coupon_bp = cells[POSITION], cells["coupon_bp"]
    by_currency = partial(np.where, cells[IS_FOREIGN] > 0)
    clean = by_currency(fx * foreign.clean_value(coupon_bp), domestic.clean_value(coupon_bp))
    # A buyer owes the whole of the next coupon, and gets the accrued part back at settlement.
    owed = coupon_bp * BP * cells[ACCRUED_YEARS]
    value, fx_after_default = position * clean, by_currency(fx * (1 + jump_now), 1.0)
    return {
        "value": value,
        "accrued": -position * owed * by_currency(fx * foreign.settlement, domestic.settlement),
        "trade_spread": by_currency(foreign.spread_bp, domestic.spread_bp),
        "jump_to_default": position * fx_after_default * (1 - cells["R0"]) - value,
    }


def _curves_of(foreign: Legs, domestic: Legs) -> dict[str, Floats]:
    """Return the survival and the expected recovery in both currencies, if the legs have them."""
    curves: dict[str, Floats] = {}
    for prefix, legs in (("", domestic), ("foreign_", foreign)):
        if legs.risky_discount is None or legs.discount is None:
            continue
        # The bond pays 1 on survival, and at default the part that protection does not pay.
        recovered = legs.bond - legs.risky_discount
        with_no_recovery = legs.protection + recovered
        with np.errstate(all="ignore"):
            curves[f"{prefix}survival"] = legs.risky_discount / legs.discount
            curves[f"{prefix}expected_recovery"] = np.where(
                with_no_recovery > _LEAST_PROTECTION, recovered / with_no_recovery, np.nan
            )
    return curves


def _has_jump_in_range(cells: Cells, implied: ImpliedJump | None) -> Bools:
    if implied is None:
        return is_jump_in_range(cells.jump)
    return np.asarray(is_jump_in_range(cells.jump[..., None] + implied.pieces).all(axis=-1))


def assemble(
    cells: Cells,
    foreign: Legs,
    domestic: Legs,
    implied: ImpliedJump | None,
    tolerance: float,
    faults: Iterable[Fault] = (),
    effects: Mapping[str, Floats] | None = None,
) -> Prices:
    """Turn the legs into the cells' prices, and give each bad cell the reason why it is bad.

    A cell that is invalid or has failed gets NaN throughout. `effects` are derivatives and risk
    measures: where one of those is not finite, the cell keeps its other values and is imprecise.
    """
    values = values_of(cells, foreign, domestic, implied)
    finite = reduce(np.logical_and, map(np.isfinite, values.values()))
    lacking = [
        Fault(
            "imprecise", f"{name} has no value: the changed cell has no fit", ~np.isfinite(effect)
        )
        for name, effect in (effects or {}).items()
    ]
    curves = _curves_of(foreign, domestic)
    lacking += [Fault("imprecise", NO_DEFAULTS, np.isnan(curve)) for curve in curves.values()]
    values |= {**(effects or {}), **curves}
    values = {
        name: np.asarray(value)
        if value.shape == cells.shape
        else np.broadcast_to(value, cells.shape)
        for name, value in values.items()
    }
    own_error = np.maximum(foreign.own_error, domestic.own_error)
    inherited = np.maximum(foreign.inherited, domestic.inherited)
    candidates = [
        Fault("invalid", NOT_SEMI_DEFINITE, ~cells.valid()),
        *faults,
        Fault("invalid", JUMP_OUT_OF_RANGE, ~_has_jump_in_range(cells, implied)),
        Fault("failed", NOT_FINITE, ~finite),
        Fault("imprecise", LOOSE_FIT, inherited > np.maximum(tolerance, 2 * own_error)),
        Fault("imprecise", TOLERANCE_MISSED, np.maximum(own_error, inherited) > tolerance),
        *lacking,
    ]
    kept = one_for_each_cell(candidates, cells.shape)
    if kept and (is_void := void_cells(kept, cells.shape)).any():
        values = {name: np.where(is_void, np.nan, value) for name, value in values.items()}
    return Prices(values, kept, implied)
