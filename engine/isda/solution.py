"""Fit the distinct rows of a box of contracts, and collect the legs of each of its cells.

Cells that differ only in their contracts, such as the trades on one name, have one row and one fit.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.isda.fit import Fitted, fit
from engine.isda.pieces import through
from engine.isda.quoted import QuotedRows, horizons
from engine.isda.variants import BASE, Variants, reads_of_fit
from engine.model.arrays import Bools, Floats, Ints, distinct_cells, grouped, picked
from engine.model.changes import HEDGE, Effects
from engine.model.faults import Fault
from engine.model.method import Method
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED
from engine.model.prices import ImpliedJump, Legs, has_curves
from engine.model.pricing import Contracts
from engine.rbf.timeline import Timeline, gauss
from engine.standard.curves import UNDISCOUNTED, Credit
from engine.standard.kernels import FACTOR_COUNT, ON_LOSS, ON_RECOVERED
from engine.standard.model import StandardLegs, StandardModel

MEAN_JUMP = "implied_gamma_z"
#: The variables that need only a trade's legs in its own currency.
_OF_A_TRADE = {"value", "accrued", "trade_spread", "jump_to_default"}
#: Those that need only the domestic legs, and those that need only the foreign ones.
_DOMESTIC = {"domestic_spread", "domestic_upfront"}
_FOREIGN = {"par_spread", "upfront", "protection_leg", "annuity", "bond_price"}
#: So many rows are fitted together.
_MOST_ROWS = 4000
#: The share of the tolerance that is kept for the error of the foreign short rate's own curve.
_FOR_THE_MODELS_CURVE = 0.1


@dataclass(frozen=True)
class Needs:
    """What the wanted variables need of the fits. The arrays have an entry for each flat cell."""

    foreign_legs: Bools
    domestic_legs: Bools
    mean_jump: bool
    quoted_contracts: bool
    #: Whether the legs come with the risky and the riskless discount to each contract's end.
    discounts: bool
    #: The timeline on whose nodes the foreign defaults are to be weighed, if they are.
    timeline: Timeline | None = None

    @classmethod
    def of(cls, contracts: Contracts, effects: Effects, wanted: Collection[str]) -> "Needs":
        """Work out which legs each cell needs for the `wanted` variables, so as to skip the rest.

        A trade's value needs only the legs in its own currency. A bump needs what its variable
        does.
        """
        changed = {variable for _, variable in effects.values()}
        variables = (set(wanted) - effects.keys()) | (changed - {HEDGE})
        if HEDGE in changed:
            variables.add("value")
        is_foreign = contracts.cells.values.get(IS_FOREIGN, 1) > 0
        is_foreign = np.broadcast_to(is_foreign, contracts.shape).ravel()
        needs_trade = bool(variables & _OF_A_TRADE)
        of_contracts = variables - _OF_A_TRADE - {MEAN_JUMP}
        return cls(
            foreign_legs=(is_foreign & needs_trade) | bool(of_contracts - _DOMESTIC),
            domestic_legs=(~is_foreign & needs_trade) | bool(of_contracts - _FOREIGN),
            mean_jump=MEAN_JUMP in variables,
            quoted_contracts=HEDGE in changed,
            discounts=has_curves(variables),
        )


@dataclass(frozen=True)
class _Cells:
    """Some cells, each under one variant."""

    variant: Ints
    #: The place of each among the flat cells, and that of its row in a `Fitted`.
    cell: Ints
    fitted_row: Ints

    def where(self, is_kept: Bools) -> "_Cells":
        return _Cells(self.variant[is_kept], self.cell[is_kept], self.fitted_row[is_kept])


class _Currency:
    """The legs in one currency [variant, cell], and their relative errors [variant, row]."""

    def __init__(self, variants: int, cells: int, rows: int, needs: Needs) -> None:
        self.legs = StandardLegs(*np.ones((len(StandardLegs._fields), variants, cells)))
        self.own_error = np.zeros((variants, rows))
        self.inherited_error = np.zeros((variants, rows))
        #: The risky and the riskless discount [2, variant, cell], if they are needed.
        self.discounts = np.ones((2, variants, cells)) if needs.discounts else None

    def price(self, cells: _Cells, model: StandardModel, credit: Credit, ends: Ints) -> None:
        if len(cells.cell):
            priced = model.legs(credit, cells.fitted_row, ends[cells.cell])
            for kept, leg in zip(self.legs, priced, strict=True):
                kept[cells.variant, cells.cell] = leg
            if self.discounts is not None:
                for kept, curve in zip(
                    self.discounts, (credit.without_recovery, credit.riskless), strict=True
                ):
                    bond = model.legs(curve, cells.fitted_row, ends[cells.cell]).bond
                    kept[cells.variant, cells.cell] = bond

    def of(self, variant: int, shape: tuple[int, ...], row: Ints) -> Legs:
        """Return one variant's legs in the cells' `shape`. `row` is the fit of each cell."""
        legs = Legs(
            protection=self.legs.protection[variant].reshape(shape),
            annuity=self.legs.annuity[variant].reshape(shape),
            bond=self.legs.bond[variant].reshape(shape),
            own_error=self.own_error[variant][row],
            settlement=self.legs.settlement[variant].reshape(shape),
            inherited=self.inherited_error[variant][row],
        )
        if self.discounts is None:
            return legs
        risky, riskless = self.discounts[:, variant].reshape(2, *shape)
        return replace(legs, risky_discount=risky, discount=riskless)


class Solution:
    """The fits of a box of contracts in every variant. Making one solves them."""

    def __init__(
        self, contracts: Contracts, method: Method, variants: Variants, needs: Needs
    ) -> None:
        """Find the distinct fits among the contracts, make room for the results, and solve.

        A variant is the cells as they are, or under one bump. A row is one distinct fit.
        """
        self._contracts, self._method, self._needs = contracts, method, needs
        self.variants = variants
        self._find_rows()

        by_row = len(self.variants), self._rows.size
        self._foreign = _Currency(len(self.variants), contracts.size, self._rows.size, needs)
        self._domestic = _Currency(len(self.variants), contracts.size, self._rows.size, needs)
        self._mean_jump = np.zeros((len(self.variants), contracts.size))
        self._jump_today, self._lowest_jump = np.zeros(by_row), np.zeros(by_row)
        self._jump_error = np.zeros(by_row)
        #: The clean value of each quoted domestic contract [variant, row, tenor], for hedges.
        self._quoted_values = np.zeros((*by_row, len(contracts.markets.domestic.tenors)))
        #: What a unit of recovery at each node of the timeline is worth [variant, cell, node].
        nodes = len(needs.timeline.nodes) if needs.timeline else 0
        self.default_weights = np.full((len(self.variants), contracts.size, nodes), np.nan)
        #: The faults of the domestic quotes, and those that only an implied jump has, by row.
        self._faults_of_hazard: list[Fault] = []
        self._faults_of_jump: list[Fault] = []
        self._solve()

    def _find_rows(self) -> None:
        """Group the cells into rows that share a fit: one market, horizon and set of parameters."""
        contracts, cells = self._contracts, self._contracts.cells
        years = horizons(contracts)
        variants = (variant.of(cells) for variant in self.variants.all)
        names = reads_of_fit(variants, contracts.markets.foreign_rates is not None) | {IS_IMPLIED}
        varying = (cells[name] for name in sorted(names) if cells[name].size > 1)
        index, self._row = distinct_cells([contracts.market_row, years, *varying])
        self._rows = cells.at(index)
        self._market_rows = picked(contracts.market_row, index)
        self._horizons = picked(years, index)
        self._row_of_flat_cell = np.broadcast_to(self._row, contracts.shape).ravel()
        self._ends = np.broadcast_to(contracts.end, contracts.shape).ravel()

    def _solve(self) -> None:
        """Fit the rows in batches, and price the cells of each row as soon as it is fitted."""
        count = self._rows.size
        # With the cells sorted by row, those of one row are a range: a first cell and a count.
        cells_by_row = np.argsort(self._row_of_flat_cell, kind="stable")
        cell_counts = np.bincount(self._row_of_flat_cell, minlength=count)
        first_cells = cell_counts.cumsum() - cell_counts
        batch_size = max(_MOST_ROWS // len(self.variants), 1)
        for start in range(0, count, batch_size):
            batch = np.arange(start, min(start + batch_size, count))
            for fitted in self._fits(batch):
                variant, place_in_batch = np.divmod(fitted.places, len(batch))
                row = batch[place_in_batch]
                self._keep_errors_and_jumps(fitted, variant, row)
                self._keep_faults(fitted, variant, row)
                if self._needs.quoted_contracts:
                    self._price_quoted_contracts(fitted, variant, row)
                fitted_row, places = _ranges(first_cells[row], cell_counts[row])
                self._price(fitted, _Cells(variant[fitted_row], cells_by_row[places], fitted_row))

    def _fits(self, batch: Ints) -> Iterator[Fitted]:
        """Fit a batch of rows, as they are and under each bump, and yield the fits in groups.

        The rows of one variant lie together. The PDE is solved only for rows whose results need it.
        """
        rows, guides = self.variants.side_by_side(self._rows.take(batch))
        in_all_variants = np.tile(batch, len(self.variants))
        markets = self._contracts.markets.take(self._market_rows[in_all_variants])
        quoted = QuotedRows.of(rows, markets, self._horizons[in_all_variants], guides, self._method)

        needs_foreign_legs = np.zeros(self._rows.size, bool)
        needs_foreign_legs[self._row_of_flat_cell[self._needs.foreign_legs]] = True
        is_implied, has_shifted_jump = rows[IS_IMPLIED] > 0, rows.jump != 0
        # Where the foreign quotes are repriced, their own bootstrap gives the foreign legs.
        is_repriced = is_implied & quoted.is_at_anchor & ~has_shifted_jump
        needs_march = needs_foreign_legs[in_all_variants] & ~is_repriced
        needs_march |= is_implied & (has_shifted_jump | self._needs.mean_jump)
        share = 1 if markets.foreign_rates else 1 - _FOR_THE_MODELS_CURVE
        return fit(quoted, guides, needs_march, share * self._method.tolerance)

    def _keep_errors_and_jumps(self, fitted: Fitted, variant: Ints, row: Ints) -> None:
        """Store these fits' error estimates, and their implied jumps today and at the lowest."""
        at, levels, marched = (variant, row), fitted.bootstrapped, fitted.marched
        self._foreign.own_error[at] = fitted.error + fitted.quoted.rate_error
        self._domestic.own_error[at] = fitted.error
        self._foreign.inherited_error[at], self._domestic.inherited_error[at] = fitted.inherited
        self._jump_today[at] = self._lowest_jump[at] = levels.first_level - 1
        if marched is not None:
            self._foreign.own_error[at] += np.where(fitted.is_repriced, 0, marched.error)
            self._jump_error[at] = np.where(levels.is_implied, marched.error, 0)
            self._lowest_jump[at] = np.minimum(marched.lowest_jump, levels.first_level - 1)

    def _keep_faults(self, fitted: Fitted, variant: Ints, row: Ints) -> None:
        """Store why any of these fits failed or is imprecise. Only the unbumped variant counts."""

        def by_row(fault: Fault) -> Fault:
            where = np.zeros(self._rows.size, bool)
            where[row[fault.where & (variant == BASE)]] = True
            return replace(fault, where=where)

        of_hazard, of_jump = fitted.quoted.faults(fitted.bootstrapped)
        self._faults_of_hazard += map(by_row, of_hazard)
        self._faults_of_jump += map(by_row, of_jump)

    def _price_quoted_contracts(self, fitted: Fitted, variant: Ints, row: Ints) -> None:
        """Store the clean value of each quoted domestic CDS, from which hedge ratios come."""
        quotes = self._contracts.markets.domestic.take(self._market_rows[row])
        fitted_row, tenor = quotes.is_quoted.nonzero()
        legs = fitted.quoted.home.legs(
            fitted.bootstrapped.domestic.credit, fitted_row.copy(), quotes.ends[fitted_row, tenor]
        )
        coupons_bp = quotes.marks_where(quotes.is_quoted).coupon_bp
        self._quoted_values[variant[fitted_row], row[fitted_row], tenor] = legs.value(coupons_bp)

    def _price(self, fitted: Fitted, cells: _Cells) -> None:
        """Price the legs that these cells need on their fitted curves, and store them.

        Where the jump reprices the foreign quotes, their own bootstrap is used, since it is exact.
        The weights of defaults and the mean jump are stored too, if they are wanted.
        """
        quoted, levels, ends = fitted.quoted, fitted.bootstrapped, self._ends
        domestic = cells.where(self._needs.domestic_legs[cells.cell])
        self._domestic.price(domestic, quoted.home, levels.domestic.credit, ends)

        foreign = cells.where(self._needs.foreign_legs[cells.cell])
        is_repriced = fitted.is_repriced[foreign.fitted_row]
        self._foreign.price(foreign.where(is_repriced), quoted.abroad, levels.foreign.credit, ends)
        if not is_repriced.all():
            self._foreign.price(foreign.where(~is_repriced), quoted.abroad, fitted.foreign, ends)

        if self._needs.timeline:
            weights = _default_weights(
                fitted, cells.fitted_row, ends[cells.cell], self._needs.timeline
            )
            self.default_weights[cells.variant, cells.cell] = weights
        if self._needs.mean_jump and fitted.marched is not None:
            jumps = _mean_jump(fitted, cells.fitted_row, ends[cells.cell])
            self._mean_jump[cells.variant, cells.cell] = jumps

    def legs(self, variant: int) -> tuple[Legs, Legs, ImpliedJump]:
        """Return the foreign legs, the domestic ones, and today's and the lowest implied jump."""
        shape, row = self._contracts.shape, self._row
        jumps = np.nan_to_num(np.stack([self._jump_today[variant], self._lowest_jump[variant]], -1))
        implied = ImpliedJump(jumps[row], self._mean_jump[variant].reshape(shape))
        return (
            self._foreign.of(variant, shape, row),
            self._domestic.of(variant, shape, row),
            implied,
        )

    def quoted_value(self, variant: int, tenor: int) -> Floats:
        """Return the clean value of the domestic contract that is quoted in this place."""
        return np.asarray(self._quoted_values[variant, self._row, tenor])

    def faults(self) -> list[Fault]:
        """Return why cells have no price, or an imprecise one, from the faults of their fits."""
        # A domestic trade needs no foreign quote.
        is_foreign = self._contracts.cells.values.get(IS_FOREIGN, np.ones(1)) > 0
        row = self._row
        faults = [replace(fault, where=fault.where[row]) for fault in self._faults_of_hazard]
        faults += [replace(f, where=f.where[row] & is_foreign) for f in self._faults_of_jump]
        if self._needs.mean_jump:
            reason = "the implied jump did not reach the tolerance within the work limit"
            is_rough = self._jump_error[BASE] > self._method.tolerance
            faults.append(Fault("imprecise", reason, is_rough[row]))
        return faults


def _ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Join ranges of whole numbers. Returns each number's range, and the numbers."""
    which_range = np.repeat(np.arange(len(starts)), counts)
    offsets = starts - (counts.cumsum() - counts)
    return which_range, np.arange(len(which_range)) + offsets[which_range]


def _mean_jump(fitted: Fitted, rows: Ints, ends: Ints) -> Floats:
    """Return the mean implied jump over the domestic defaults before each contract's end.

    The standard model does the two integrals, with no discounting. A protection leg that pays
    1 + jump at default gives the numerator. A bond that pays 1 at default, and nothing on survival,
    gives the probability of default.
    """
    assert fitted.marched is not None
    one_plus_jump = np.exp(fitted.marched.log_jump.values)
    row_count, intervals, powers = one_plus_jump.shape
    # What each leg pays is a polynomial in time [row, interval, leg, power]. The others pay 0.
    factors = np.zeros((row_count, intervals, FACTOR_COUNT, powers))
    factors[:, :, ON_LOSS] = through(one_plus_jump)
    factors[:, :, ON_RECOVERED, 0] = 1.0
    undiscounted = replace(
        fitted.quoted.home,
        curves=UNDISCOUNTED,
        place=np.zeros(row_count, int),
        shift=np.zeros(row_count),
    )
    legs = undiscounted.legs(replace(fitted.levels.domestic.credit, factors=factors), rows, ends)
    return np.where(fitted.levels.is_implied[rows], legs.protection / legs.bond - 1, 0.0)


def _default_weights(fitted: Fitted, rows: Ints, ends: Ints, timeline: Timeline) -> Floats:
    """Return what each contract's foreign defaults are worth today, on the timeline's nodes.

    The sum of these weights times a function's values is the value of paying that at default.
    """
    credit, model = fitted.foreign, fitted.quoted.abroad
    weights = np.empty((len(rows), len(timeline.nodes)))
    for alike in grouped(np.column_stack([ends, credit.knots[rows]])):
        first = rows[alike[0]]
        years = (ends[alike[0]] - model.today[first]) / 365
        corners = np.concatenate(
            [[years], timeline.breaks, credit.knots[first], model.kinks(first)]
        )
        times, lengths = gauss(np.unique(corners[corners <= years]))
        density = credit.take(rows[alike]).density_of_payouts(times)
        discounts = np.exp(model.take(rows[alike]).log_discounts(times))
        weights[alike] = timeline.functionals([times], lengths * density * discounts)[:, 0]
    return weights
