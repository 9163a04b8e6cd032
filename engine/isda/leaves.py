"""The leaves of a sweep on one market whose recovery is correlated with FX, and with nothing else.

Such a correlation moves only the mean of recovery in the foreign currency. It enters no fit and no
march of the hazard, unless the jump is implied. So one leaf fits and prices as if it were 0, and
also gives the discounted density of foreign defaults. Another solves for the move of recovery. The
integral of the two is what the protection leg loses, and what the bond gains.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.isda import coupling
from engine.isda.solution import Needs, Solution
from engine.isda.variants import BASE, Variants, moves_fit, reads_of_fit
from engine.model import bumps
from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.changes import HEDGE, Change, Effects
from engine.model.method import Method
from engine.model.moving.rows import MarketRows
from engine.model.parameters import FACTORS, IS_IMPLIED
from engine.model.prices import Legs, Prices, assemble, values_of
from engine.model.pricing import Contracts
from engine.model.recipe import Leaf, Recipe, Table, faults_of
from engine.model.relevance import acts, correlated
from engine.rbf.operator import RECOVERED
from engine.rbf.timeline import Timeline
from engine.reduced.currency import Currency
from engine.reduced.marching import curves

#: With any of these, recovery and defaults cannot be solved apart.
_TIES = {"rho_y_R", "rho_rf_R", "settlement_lag"}
#: Only the move of recovery reads these, and it also reads those.
_ONLY_OF_RECOVERY = {"sigma_R", "rho_z_R"}
_OF_RECOVERY = frozenset({*FACTORS["R"], "sigma_z"})
#: The share of the tolerance that the move of recovery may take.
_FOR_RECOVERY = 0.25
#: The fields of `Legs`, in the order of their columns.
_LEG_COLUMNS = ("protection", "annuity", "bond", "own_error", "settlement", "inherited")
_DISCOUNT_COLUMNS = ("risky_discount", "discount")


def has_separate_recovery(cells: Cells, effects: Effects) -> bool:
    """Return whether recovery is correlated with FX somewhere, and can be solved apart."""
    changed = {change.parameter for change, _ in effects.values()}
    if IS_IMPLIED in cells.values or _TIES & (cells.nonzero | changed):
        return False
    return acts(cells, "rho_z_R")


@dataclass(frozen=True)
class _Hazard:
    """The leaf that fits the hazard and prices both currencies, with recovery at its usual mean.

    For each variant, a row has the foreign legs, the domestic legs, the weights of the foreign
    defaults on the timeline's nodes, and for hedges the value of each quoted contract.
    """

    market: MarketRows
    #: Each value of the parameter `maturity`, in order, and the end of its contract.
    maturities: Floats
    ends: Ints
    method: Method
    variants: Variants
    timeline: Timeline
    has_hedges: bool
    with_curves: bool

    @property
    def _leg_columns(self) -> tuple[str, ...]:
        return (*_LEG_COLUMNS, *_DISCOUNT_COLUMNS) if self.with_curves else _LEG_COLUMNS

    @property
    def _quote_count(self) -> int:
        return len(self.market.domestic.tenors) if self.has_hedges else 0

    @property
    def columns(self) -> int:
        of_variant = 2 * len(self._leg_columns) + len(self.timeline.nodes) + self._quote_count
        return len(self.variants) * of_variant

    def solve(self, rows: Cells) -> Table:
        """Fit and price each row in every bumped variant, and pack the results into columns.

        `read` unpacks them.
        """
        ends = self.ends[np.searchsorted(self.maturities, rows["maturity"])]
        contracts = Contracts.on_one_market(rows, self.market, ends).for_pricing()
        every_cell = np.ones(rows.size, bool)
        needs = Needs(
            foreign_legs=every_cell,
            domestic_legs=every_cell,
            mean_jump=False,
            quoted_contracts=self.has_hedges,
            discounts=self.with_curves,
            timeline=self.timeline,
        )
        solution = Solution(contracts, self.method, self.variants, needs)
        columns = []
        for variant in range(len(self.variants)):
            foreign, domestic, _ = solution.legs(variant)
            columns += [
                getattr(legs, name) for legs in (foreign, domestic) for name in self._leg_columns
            ]
            columns += list(solution.default_weights[variant].T)
            columns += [solution.quoted_value(variant, k) for k in range(self._quote_count)]
        faults = [
            replace(fault, where=np.broadcast_to(fault.where, rows.shape))
            for fault in solution.faults()
        ]
        return Table(np.stack(np.broadcast_arrays(*columns), axis=-1), faults)

    def read(self, table: Floats, variant: int) -> tuple[Legs, Legs, Floats, Floats]:
        """Return one variant's foreign legs, domestic legs, weights and quoted contracts."""
        columns = np.moveaxis(table, -1, 0).reshape(len(self.variants), -1, *table.shape[:-1])
        count = len(self._leg_columns)
        bounds = np.cumsum([count, count, len(self.timeline.nodes)])
        foreign, domestic, weights, quoted = np.split(columns[variant], bounds)
        return Legs(*foreign), Legs(*domestic), weights, quoted


@dataclass(frozen=True)
class _Recovery:
    """The leaf that solves how far the foreign measure moves the mean of recovery.

    For each variant, a row has that move on the timeline's nodes, and then its relative error.
    """

    currency: Currency
    variants: Variants

    @property
    def columns(self) -> int:
        return len(self.variants) * (len(self.currency.timeline.nodes) + 1)

    def solve(self, base: Cells) -> Table:
        """Return how far the foreign measure moves the mean of recovery, for each row and variant.

        The move is the solved mean less the mean-reverting path that recovery has without the
        correlation with FX. `read` unpacks the columns.
        """
        rows, guides = self.variants.side_by_side(base)
        solved = coupling.solve_with_guides(self.currency, ("R",), rows, None, guides)
        start, kappa, theta = (rows[name][:, None] for name in ("R0", "kappa_R", "theta_R"))
        usual_mean = theta + (start - theta) * np.exp(-kappa * self.currency.timeline.nodes)
        table = np.column_stack(
            [solved.values[:, RECOVERED] - usual_mean, solved.error[guides, -1]]
        )
        table[~correlated(rows, "rho_z_R")] = 0.0
        by_variant = table.reshape(len(self.variants), base.size, -1)
        return Table(by_variant.swapaxes(0, 1).reshape(base.size, -1))

    def seconds(self, rows: Cells) -> float:
        return len(self.variants) * curves.seconds(self.currency, ("R",), rows)

    def read(self, table: Floats, variant: int) -> tuple[Floats, Floats]:
        """Return one variant's move [node, *cells], and its error."""
        columns = np.moveaxis(table, -1, 0).reshape(len(self.variants), -1, *table.shape[:-1])
        return columns[variant, :-1], columns[variant, -1]


@dataclass(frozen=True)
class _Revaluation:
    """The legs of one box of cells from its two tables, and its `bumps.Revaluation`."""

    hazard: _Hazard
    recovery: _Recovery
    cells: Cells
    tables: Sequence[Table]

    def legs(self, of_hazard: int, of_recovery: int) -> tuple[Legs, Legs]:
        """Return the foreign and the domestic legs, with the move of recovery in the foreign ones.

        The arguments say which bumped variant of each of the two solves to use.
        """
        foreign, domestic, weights, _ = self.hazard.read(self.tables[0].values, of_hazard)
        moves, error = self.recovery.read(self.tables[1].values, of_recovery)
        # A sum in a fixed order gives a cell the same bits in any box.
        recovered = weights[0] * moves[0]
        for weight, move in zip(weights[1:], moves[1:], strict=True):
            recovered += weight * move
        foreign = replace(
            foreign,
            protection=foreign.protection - recovered,
            bond=foreign.bond + recovered,
            own_error=foreign.own_error + error,
        )
        return foreign, domestic

    def before_and_after(self, change: Change) -> tuple[bumps.Values, bumps.Values]:
        of_hazard = self.hazard.variants.places[change]
        of_recovery = self.recovery.variants.places[change]
        leader, follower = change.both(self.cells)
        before = values_of(leader, *self.legs(of_hazard[0], of_recovery[0]), None)
        after = values_of(follower, *self.legs(of_hazard[1], of_recovery[1]), None)
        return before, after

    def quote_orders(self) -> Iterator[tuple[Sequence[str], Bools]]:
        quotes = self.hazard.market.domestic
        yield [quotes.tenors[place] for place in quotes.by_rising_end(0)], np.array(True)

    def quoted_contract(self, tenor: str, change: Change) -> tuple[Floats, Floats, Bools]:
        place = self.hazard.market.domestic.tenors.index(tenor)
        before, after = (
            self.hazard.read(self.tables[0].values, variant)[3][place]
            for variant in self.hazard.variants.places[change]
        )
        return before, after, np.array(True)


def _reduce(
    hazard: _Hazard,
    recovery: _Recovery,
    effects: Effects,
    tolerance: float,
    cells: Cells,
    tables: Sequence[Table],
) -> Prices:
    """Combine the solved tables of the hazard and of recovery into prices and risk measures."""
    revaluation = _Revaluation(hazard, recovery, cells, tables)
    with np.errstate(all="ignore"):
        measured = bumps.measure(cells, effects, revaluation)
        foreign, domestic = revaluation.legs(BASE, BASE)
    return assemble(cells, foreign, domestic, None, tolerance, faults_of(tables), measured)


def recipe(
    contracts: Contracts,
    method: Method,
    effects: Effects,
    row_seconds: Callable[[Cells], float],
    *,
    with_curves: bool,
) -> Recipe:
    """Return a recipe that solves the hazard and the foreign recovery apart, and joins them.

    Each of the two solves (leaves) lists the parameters that it reads, so that cells which agree in
    those share it. `row_seconds` gives the time of one fit.
    """
    cells, market = contracts.cells, contracts.markets
    ends = contracts.ends_by_maturity()
    years = (max(ends.values()) - market.today.item()) / 365
    fastest = coupling.fastest_rates(cells.only(["kappa_R"]).flat()).max()
    timeline = Timeline(
        years, min(0.125, years), (), _FOR_RECOVERY * method.tolerance, float(fastest)
    )

    without_recovery_risk = cells.replace(**dict.fromkeys(_ONLY_OF_RECOVERY, 0.0))
    variants = Variants.of(
        without_recovery_risk,
        effects,
        lambda name: moves_fit(name) and name not in _ONLY_OF_RECOVERY,
    )
    in_each_variant = (variant.of(without_recovery_risk) for variant in variants.all)
    hazard_reads = frozenset(reads_of_fit(in_each_variant, market.foreign_rates is not None))
    hazard_reads |= {
        change.parameter for change, (_, follower) in variants.places.items() if follower
    }
    hazard_reads -= _ONLY_OF_RECOVERY
    hazard = _Hazard(
        market=market,
        maturities=np.array(list(ends)),
        ends=np.array(list(ends.values())),
        method=replace(method, tolerance=(1 - _FOR_RECOVERY) * method.tolerance),
        variants=variants,
        timeline=timeline,
        has_hedges=any(variable == HEDGE for _, variable in effects.values()),
        with_curves=with_curves,
    )
    recovery = _Recovery(
        Currency(False, timeline, False, None),
        Variants.of(cells, effects, _OF_RECOVERY.__contains__),
    )
    leaves = (
        Leaf("fit_hazard", hazard_reads | {"maturity"}, hazard.solve, hazard.columns, row_seconds),
        Leaf(
            "solve_foreign_recovery",
            _OF_RECOVERY,
            recovery.solve,
            recovery.columns,
            recovery.seconds,
        ),
    )
    return Recipe(leaves, partial(_reduce, hazard, recovery, effects, method.tolerance))
