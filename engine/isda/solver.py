"""Price a box of cells on their markets. Cells that differ only in their contracts share a fit."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from engine.isda.fit import Fitted, fit
from engine.isda.pieces import through
from engine.isda.quoted import HORIZON, Quoted
from engine.isda.standard import UNDISCOUNTED, Credit, Side
from engine.model.arrays import Bools, Floats, Ints, decayed_time
from engine.model.cells import Cells, is_jump_in_range
from engine.model.changes import HEDGE, Change, Effects, hedge_names, hedges
from engine.model.method import Method
from engine.model.moving.rows import END, MARKET_ROW, MarketRows
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, declared, quote_shift, unheld
from engine.model.prices import Fault, ImpliedJump, Legs, Prices, assemble, values_of

#: No fit reads these. The multiplier undoes the hazard's mean path.
_AFTER_THE_FIT = {"z0", "fx_scale", "coupon_bp", "maturity", "coupons_per_year", "y0", "theta_y"}
#: The variables that need only the contract in its own currency, or only the domestic one.
_OF_A_TRADE = {"value", "accrued", "trade_spread", "jump_to_default"}
_DOMESTIC = {"domestic_spread", "domestic_upfront"}
_FOREIGN = {"par_spread", "upfront", "protection_leg", "annuity", "bond_price"}
MEAN_JUMP = "implied_gamma_z"
#: So many rows are fitted together.
_MOST_ROWS = 4000
#: The share of the tolerance that is kept for the error of the foreign short rate's own curve.
_FOR_THE_MODELS_CURVE = 0.1
_UNRESOLVED_JUMP = "the implied jump did not reach the tolerance within the work limit"


def horizons(cells: Cells, markets: MarketRows) -> Floats:
    """Whole years past the last quote or, for a longer contract, a multiple of five."""
    ends = [
        each.ends * each.is_quoted for each in (markets.domestic, markets.anchor, markets.foreign)
    ]
    rows = cells[MARKET_ROW].astype(int)
    quoted = np.ceil((np.hstack(ends).max(axis=1) - markets.today) / 365 + 0.05)[rows]
    years = (cells[END] - markets.today[rows]) / 365 + 0.05
    if years.max() <= quoted.min():
        return np.asarray(quoted)
    return np.asarray(np.where(years <= quoted, quoted, 5 * np.ceil(years / 5)))


def is_read(name: str) -> bool:
    """By a fit."""
    return declared(unheld(name)) is not None and name not in _AFTER_THE_FIT


@dataclass(frozen=True)
class _Variant:
    """The cells under one side of a change, and the place of the variant that guides their fits."""

    change: Change | None = None
    follows: bool = False
    guide: int = 0

    def of(self, cells: Cells) -> Cells:
        if self.change is None:
            return cells
        return self.change.follower(cells) if self.follows else self.change.leader(cells)


def _variants(
    cells: Cells, effects: Effects
) -> tuple[list[_Variant], dict[Change, tuple[int, int]]]:
    """The base first; and the places of the leader and of the follower of each change."""
    variants, pairs = [_Variant()], {}
    for change in dict.fromkeys(change for change, _ in effects.values()):
        if not is_read(change.parameter):
            pairs[change] = 0, 0
            continue
        leader = len(variants) if change.needs_own_leader(cells) else 0
        variants += [_Variant(change, False, leader)] if leader else []
        pairs[change] = leader, len(variants)
        variants.append(_Variant(change, True, leader))
    return variants, pairs


@dataclass
class _Found:
    """What the fits give. Each variant has an entry for every cell, or for every row."""

    #: [foreign or domestic, figure, variant, cell]: protection, annuity, bond and settlement.
    legs: Floats
    mean_jump: Floats
    #: [foreign or domestic, own or inherited, variant, row]
    errors: Floats
    #: [variant, row, today's or the lowest]
    jumps: Floats
    jump_error: Floats
    #: The clean value of each quoted domestic contract [variant, row, tenor], for hedges.
    quoted: Floats
    #: By row of the base: those of the domestic quotes, and those of the jump.
    faults: tuple[list[Fault], list[Fault]] = field(default_factory=lambda: ([], []))


class _Pricer:
    def __init__(
        self,
        cells: Cells,
        markets: MarketRows,
        method: Method,
        effects: Effects,
        wanted: Collection[str],
    ) -> None:
        self.cells, self.markets, self.method, self.effects = cells, markets, method, effects
        self.variants, self.pairs = _variants(cells, effects)
        with_horizon = Cells({**cells.values, HORIZON: horizons(cells, markets)})
        reads = [MARKET_ROW, HORIZON, IS_IMPLIED, *filter(is_read, cells.values)]
        self.rows, self.which = with_horizon.distinct(reads)
        self.flat = np.broadcast_to(self.which, cells.shape).ravel()
        self.ends = np.broadcast_to(cells[END], cells.shape).astype(int).ravel()
        self.needed = {"value" if of == HEDGE else of for _, of in effects.values()}
        self.needed |= set(wanted) - effects.keys()

    @cached_property
    def _sides(self) -> tuple[Bools, Bools]:
        """The cells that need their foreign legs, and those that need their domestic ones."""
        is_foreign = (
            np.broadcast_to(self.cells.values.get(IS_FOREIGN, 1), self.cells.shape).ravel() > 0
        )
        of_trade, others = bool(self.needed & _OF_A_TRADE), self.needed - _OF_A_TRADE - {MEAN_JUMP}
        return (is_foreign & of_trade) | bool(others - _DOMESTIC), (~is_foreign & of_trade) | bool(
            others - _FOREIGN
        )

    def _fits(self, places: Ints) -> Iterator[Fitted]:
        """Of some rows, in every variant."""
        base = self.rows.take(places)
        rows = Cells.joined([variant.of(base) for variant in self.variants])
        guides = np.concatenate([v.guide * base.size + np.arange(base.size) for v in self.variants])
        markets = self.markets.take(rows[MARKET_ROW].astype(int))
        quoted = Quoted.of(rows, markets, guides, self.method)
        is_implied, has_foreign = rows[IS_IMPLIED] > 0, np.zeros(self.rows.size, bool)
        has_foreign[self.flat[self._sides[0]]] = True
        is_repriced = is_implied & quoted.is_at_anchor & (rows.jump == 0)
        needs_march = np.tile(has_foreign[places], len(self.variants)) & ~is_repriced
        needs_march |= is_implied & ((MEAN_JUMP in self.needed) | (rows.jump != 0))
        share = 1 if markets.foreign_rates else 1 - _FOR_THE_MODELS_CURVE
        return fit(quoted, guides, needs_march, share * self.method.tolerance)

    @cached_property
    def found(self) -> _Found:
        count, rows, cells = len(self.variants), self.rows.size, len(self.flat)
        found = _Found(
            legs=np.ones((2, 4, count, cells)),
            mean_jump=np.zeros((count, cells)),
            errors=np.zeros((2, 2, count, rows)),
            jumps=np.zeros((count, rows, 2)),
            jump_error=np.zeros((count, rows)),
            quoted=np.zeros((count, rows, len(self.markets.domestic.tenors))),
        )
        by_row = np.argsort(self.flat, kind="stable")
        starts = np.searchsorted(self.flat[by_row], np.arange(rows + 1))
        step = max(_MOST_ROWS // count, 1)
        for first in range(0, rows, step):
            places = np.arange(first, min(first + step, rows))
            for fitted in self._fits(places):
                variant, row = np.divmod(fitted.places, len(places))
                row += first
                counts = starts[row + 1] - starts[row]
                own = np.repeat(np.arange(len(row)), counts)
                cell = by_row[np.arange(len(own)) + (starts[row] - counts.cumsum() + counts)[own]]
                self._keep_rows(found, fitted, variant, row)
                self._keep_cells(found, fitted, own, variant[own], cell)
        return found

    def _keep_rows(self, found: _Found, fitted: Fitted, variant: Ints, row: Ints) -> None:
        quoted, levels, marched = fitted.quoted, fitted.bootstrapped, fitted.marched
        found.jumps[variant, row] = levels.first_level[:, None] - 1
        found.errors[0, 0, variant, row] = fitted.error + quoted.rate_error
        found.errors[1, 0, variant, row] = fitted.error
        found.errors[0, 1, variant, row], found.errors[1, 1, variant, row] = fitted.inherited
        if marched is not None:
            found.errors[0, 0, variant, row] += np.where(fitted.is_repriced, 0, marched.error)
            found.jump_error[variant, row] = np.where(levels.is_implied, marched.error, 0)
            is_there = np.diff(marched.foreign.knots)[..., None] > 0
            lowest = np.where(is_there, marched.log_jump.values, np.inf).min(axis=(1, 2))
            found.jumps[variant, row, 1] = np.minimum(np.expm1(lowest), levels.first_level - 1)
        for kept, faults in zip(found.faults, quoted.faults(levels), strict=True):
            for fault in faults:
                where = np.zeros(self.rows.size, bool)
                where[row[fault.where & (variant == 0)]] = True
                kept.append(replace(fault, where=where))
        if any(of == HEDGE for _, of in self.effects.values()):
            quotes = self.markets.domestic.take(quoted.rows[MARKET_ROW].astype(int))
            own, tenor = quotes.is_quoted.nonzero()
            ends = quotes.ends[own, tenor]
            protection, annuity, bond, _ = quoted.home.legs(
                levels.domestic.credit, own.copy(), ends
            )
            legs = Legs(protection, annuity, bond, 0 * bond)
            found.quoted[variant[own], row[own], tenor] = legs.clean_value(
                quotes.marks[own, 1, tenor]
            )

    def _keep_cells(
        self, found: _Found, fitted: Fitted, own: Ints, variant: Ints, cell: Ints
    ) -> None:
        """`own` is the row of each among the fitted ones."""
        quoted, levels = fitted.quoted, fitted.bootstrapped
        needs_foreign, needs_domestic = self._sides
        is_repriced = fitted.is_repriced[own]

        def keep(place: int, side: Side, credit: Credit, is_wanted: Bools) -> None:
            legs = side.legs(credit, own[is_wanted], self.ends[cell[is_wanted]])
            found.legs[place][:, variant[is_wanted], cell[is_wanted]] = legs

        if (is_wanted := needs_foreign[cell] & is_repriced).any():
            keep(0, quoted.abroad, levels.foreign.credit, is_wanted)
        if (is_wanted := needs_foreign[cell] & ~is_repriced).any():
            keep(0, quoted.abroad, fitted.foreign, is_wanted)
        if (is_wanted := needs_domestic[cell]).any():
            keep(1, quoted.home, levels.domestic.credit, is_wanted)
        if MEAN_JUMP in self.needed and fitted.marched is not None:
            found.mean_jump[variant, cell] = _mean_jump(fitted, own, self.ends[cell])

    def _priced(self, variant: int) -> tuple[Legs, Legs, ImpliedJump]:
        found, shape, which = self.found, self.cells.shape, self.which
        sides = []
        for legs, errors in zip(
            found.legs[:, :, variant], found.errors[:, :, variant], strict=True
        ):
            protection, annuity, bond, settlement = legs.reshape(4, *shape)
            sides.append(
                Legs(protection, annuity, bond, errors[0][which], settlement, errors[1][which])
            )
        jumps = np.nan_to_num(found.jumps[variant])[which]
        return sides[0], sides[1], ImpliedJump(jumps, found.mean_jump[variant].reshape(shape))

    def _effects(self) -> dict[str, Floats]:
        cells, effects, known = self.cells, {}, dict[int, Mapping[str, Floats]]()
        for change, (leading, following) in self.pairs.items():
            if leading not in known:
                known[leading] = values_of(self.variants[leading].of(cells), *self._priced(leading))
            before = known[leading]
            if not following:
                before = values_of(change.leader(cells), *self._priced(0))
            after = values_of(change.follower(cells), *self._priced(following))
            for name, (own, wanted) in self.effects.items():
                if own == change:
                    variable = "value" if wanted == HEDGE else wanted
                    effects[name] = change.effect(cells, before[variable], after[variable])
        return effects | self._hedges(effects) if hedge_names(self.effects) else effects

    def _hedges(self, exposures: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the hedges of each cell, which takes the quotes in the order of its own day.

        A quote by end date may be longer than one by tenor on one day, and shorter on another.
        """
        quotes, by_shift = self.markets.domestic, hedge_names(self.effects)
        market_row = self.cells[MARKET_ROW].astype(int)
        is_quoted = quotes.is_quoted[market_row]
        shifts = enumerate(map(quote_shift, quotes.tenors))
        names = {tenor: by_shift[shift] for tenor, shift in shifts if shift in by_shift}

        def per_notional(tenors: list[int], contract: int, quote: int) -> Floats:
            change = self.effects[names[tenors[quote]]][0]
            before, after = self.found.quoted[list(self.pairs[change]), :, tenors[contract]]
            effect = change.effect(self.rows, before, after)[self.which]
            return np.where(is_quoted[..., tenors[contract]], effect, contract == quote)

        by_end = np.argsort(quotes.ends, axis=1, kind="stable")
        orders, order_of_row = np.unique(by_end, axis=0, return_inverse=True)
        notionals: dict[str, Floats] = dict.fromkeys(names.values(), np.zeros(()))
        for k, order in enumerate(orders.tolist()):
            tenors = [tenor for tenor in order if tenor in names]
            found = hedges([exposures[names[t]] for t in tenors], partial(per_notional, tenors))
            has_order = order_of_row[market_row] == k
            for tenor, notional in zip(tenors, found, strict=True):
                notionals[names[tenor]] = np.where(has_order, notional, notionals[names[tenor]])
        return notionals

    def prices(self) -> Prices:
        cells, (at_home, abroad) = self.cells, self.found.faults
        is_foreign = cells.values.get(IS_FOREIGN, np.ones(1)) > 0  # others need no foreign quote
        faults = [replace(fault, where=fault.where[self.which]) for fault in at_home]
        faults += [replace(fault, where=fault.where[self.which] & is_foreign) for fault in abroad]
        if MEAN_JUMP in self.needed:
            is_rough = self.found.jump_error[0] > self.method.tolerance
            faults.append(Fault("imprecise", _UNRESOLVED_JUMP, is_rough[self.which]))
        foreign, domestic, implied = self._priced(0)
        if not is_jump_in_range(implied.pieces).all():  # with no shift, it is what it has to be
            implied = replace(implied, pieces=np.clip(implied.pieces, -1, 10))
        return assemble(
            cells, foreign, domestic, implied, self.method.tolerance, faults, self._effects()
        )


def _mean_jump(fitted: Fitted, rows: Ints, ends: Ints) -> Floats:
    """Over the domestic defaults before each contract's end: as protection, with no discount."""
    assert fitted.marched is not None
    level, credit = np.exp(fitted.marched.log_jump.values), fitted.levels.domestic.credit
    factors = np.zeros((*level.shape[:2], 4, level.shape[2]))
    factors[:, :, 2], factors[:, :, 3, 0] = through(level), 1.0
    nowhere = np.zeros(len(level), int)
    side = replace(fitted.quoted.home, curves=UNDISCOUNTED, place=nowhere, shift=nowhere * 0.0)
    weighted, _, defaults, _ = side.legs(
        Credit(credit.knots, credit.hazards, credit.recovery, factors), rows, ends
    )
    return np.where(fitted.levels.is_implied[rows], weighted / defaults - 1, 0.0)


def price(
    cells: Cells, markets: MarketRows, method: Method, effects: Effects, wanted: Collection[str]
) -> Prices:
    """Only the `wanted` variables mean anything. Cells have MARKET_ROW, END and IS_IMPLIED."""
    with np.errstate(all="ignore"):
        return _Pricer(cells, markets, method, effects, wanted).prices()


def paths(cell: Cells, market: MarketRows, method: Method) -> Fitted:
    """The fit of one flat cell, marched."""
    rows = Cells({**cell.values, HORIZON: horizons(cell, market)}).flat()
    with np.errstate(all="ignore"):
        guides = np.zeros(1, int)
        quoted = Quoted.of(rows, market, guides, method)
        (fitted,) = fit(quoted, guides, np.ones(1, bool), method.tolerance)
    return fitted


def killing(fitted: Fitted, domestic: bool, times: Floats) -> Floats:
    """For one row: what multiplies exp(y), times 1 + the jump, as a simulation needs it."""
    assert fitted.marched is not None
    rows, marched = fitted.quoted.rows, fitted.marched
    start, kappa, theta = (rows[name].item() for name in ("y0", "kappa_y", "theta_y"))
    mean_path = start + (theta - start) * kappa * decayed_time(kappa, times)
    multiplier = np.exp(marched.log_multiplier.at(times)[0] - mean_path)
    level = np.maximum(np.exp(marched.log_jump.at(times)[0]) + rows.jump.item(), 0)
    return np.asarray(multiplier if domestic else level * multiplier)
