"""The pricer whose forward hazard is that of the ISDA standard model."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from engine.isda import coupling, leaves
from engine.isda.fit import Fitted, fit
from engine.isda.quoted import QuotedRows, horizons
from engine.isda.solution import MEAN_JUMP, Needs, Solution
from engine.isda.variants import BASE, Variants, moves_fit, reads_of_fit
from engine.model import bumps
from engine.model.arrays import Bools, Floats, decayed_time
from engine.model.cells import Cells, bounded_jump, is_jump_in_range
from engine.model.changes import Change, Effects
from engine.model.method import Method
from engine.model.parameters import IS_IMPLIED, moves_quotes
from engine.model.prices import Prices, assemble, has_curves, values_of
from engine.model.pricing import Contracts, FittedCurves, Seconds
from engine.model.recipe import Recipe
from engine.model.relevance import correlated
from engine.montecarlo.paths import Contract
from engine.scaled.market import unfitted_simulation

_SECONDS = Seconds(day=1.2e-4, fit=3.5e-5, cell=1.7e-6)
#: The extra time of a fit that marches the hazard's PDE, of one whose legs need more than the two
#: survival curves, and of one in which recovery or the foreign rate is correlated with the hazard.
_SECONDS_A_MARCH, _SECONDS_A_COUPLED_FIT, _SECONDS_A_TIED_FIT = 1e-4, 5e-4, 5e-4
#: The extra time of a fit that must go round several times, and of one with a settlement lag.
_SECONDS_OF_ROUNDS, _SECONDS_A_LAG = 2.6e-3, 1e-3


@dataclass(frozen=True)
class IsdaPricer:
    """A `Pricer`, whose methods that interface describes."""

    method: Method

    def objections(self, has_one_market: bool) -> list[str]:
        if self.method.solver == "reduced":
            return []
        return [
            'hazard = "isda" needs solver = "reduced"; use that, and `sweep verify` to simulate'
        ]

    def reads_of_fit(self, cells: Cells, has_foreign_curve: bool) -> set[str]:
        return reads_of_fit([cells], has_foreign_curve)

    def price(self, contracts: Contracts, effects: Effects, wanted: Collection[str]) -> Prices:
        """Fit the contracts' markets, and return their prices with the bumped `effects`."""
        contracts = contracts.for_pricing()
        with np.errstate(all="ignore"):
            variants = Variants.of(contracts.cells, effects, moves_fit)
            solution = Solution(
                contracts, self.method, variants, Needs.of(contracts, effects, wanted)
            )
            foreign, domestic, implied = solution.legs(BASE)
            if not is_jump_in_range(implied.pieces).all():
                # With no shift on top, an implied jump is what the quotes make it.
                implied = replace(implied, pieces=bounded_jump(implied.pieces))
            cells, tolerance = contracts.cells, self.method.tolerance
            measured = bumps.measure(cells, effects, _Revaluation(contracts, solution))
            return assemble(
                cells, foreign, domestic, implied, tolerance, solution.faults(), measured
            )

    def shares_leaves(self, cells: Cells, effects: Effects) -> bool:
        return leaves.has_separate_recovery(cells, effects)

    def shared_leaves(
        self, contracts: Contracts, effects: Effects, wanted: Collection[str]
    ) -> Recipe:
        row_seconds = partial(self._row_seconds, effects)
        return leaves.recipe(
            contracts, self.method, effects, row_seconds, with_curves=has_curves(wanted)
        )

    def _row_seconds(self, effects: Effects, rows: Cells) -> float:
        """Estimate the seconds to price one row, with a fit's time split among its maturities."""
        seconds = self.seconds(rows, None, effects, ())
        return seconds.cell + seconds.fit / len(np.unique(rows["maturity"]))

    def seconds(
        self, cells: Cells, sample: Contracts | None, effects: Effects, wanted: Collection[str]
    ) -> Seconds:
        """Estimate the seconds to set up one day's curves, fit one market and price one cell.

        The planner of a sweep multiplies these by its counts. `effects` are the sensitivities to
        compute, and `wanted` names the output variables.
        """
        bump_count = len({change for change, _ in effects.values()})
        sweeps_quote_shocks = any(
            values.size > 1 and (moves_quotes(name, "domestic") or moves_quotes(name, "foreign"))
            for name, values in cells.values.items()
        )
        is_jump_given = IS_IMPLIED not in cells.values
        # If the FX jump is implied by unmoved quotes, bootstrapping both currencies gives the
        # legs. Otherwise, or to report that jump, the hazard's PDE is marched as well.
        needs_pde = is_jump_given or bump_count > 0 or sweeps_quote_shocks or MEAN_JUMP in wanted
        fit_seconds = _SECONDS.fit
        if needs_pde:
            fit_seconds += _SECONDS_A_MARCH

        # Mean-reverting recovery, its correlations and those of the foreign rate, and a settlement
        # lag make some fits costlier. Each extra cost is weighted by its share of a sample.
        sampled_cells = cells.sample(48)
        share_beyond_survival_curves = coupling.is_coupled(sampled_cells).mean()
        share_correlated_with_hazard = coupling.is_tied_to_hazard(sampled_cells).mean()
        share_with_rounds = share_correlated_with_hazard
        if is_jump_given:  # the domestic fit knows no foreign rate, so only recovery needs rounds
            share_with_rounds = correlated(sampled_cells, "rho_y_R").mean()
        share_with_lag = np.mean(sampled_cells["settlement_lag"] > 0)
        fit_seconds += _SECONDS_A_COUPLED_FIT * share_beyond_survival_curves
        fit_seconds += _SECONDS_A_TIED_FIT * share_correlated_with_hazard
        fit_seconds += _SECONDS_OF_ROUNDS * share_with_rounds
        fit_seconds += _SECONDS_A_LAG * share_with_lag

        valuations = 1 + bump_count  # the base case, and one for each distinct bump
        return Seconds(
            day=_SECONDS.day, fit=valuations * fit_seconds, cell=valuations * _SECONDS.cell
        )

    def _marched(self, contract: Contracts) -> Fitted:
        """Fit a single contract, and solve its PDE even if its price would not need that."""
        contract = contract.for_pricing()
        market = contract.markets.take(contract.market_row)
        guides = np.zeros(1, int)
        with np.errstate(all="ignore"):
            quoted = QuotedRows.of(contract.cells, market, horizons(contract), guides, self.method)
            (fitted,) = fit(quoted, guides, np.ones(1, bool), self.method.tolerance)
        return fitted

    def fitted_curves(self, contract: Contracts) -> FittedCurves:
        """Return a contract's fitted survival curve, and its mean implied jumps between quotes."""
        fitted, market = self._marched(contract), contract.markets.take(contract.market_row)
        piece_ends = market.foreign.ends[0, market.foreign.by_rising_end(0)]
        piece_years = (piece_ends - market.today[0]) / 365
        return FittedCurves(
            survival=partial(_survival, fitted),
            implied_jumps=partial(_mean_jumps, fitted, np.append(0.0, piece_years)),
            piece_ends=piece_ends.tolist(),
        )

    def to_simulate(self, contract: Contracts) -> list[Contract]:
        fitted = self._marched(contract)
        knots = tuple(np.unique(fitted.quoted.knots)[1:-1].tolist())
        foreign, domestic = unfitted_simulation(contract, self.method)
        return [
            replace(foreign, knots=knots, killing=partial(_killing, fitted, is_foreign=True)),
            replace(domestic, knots=knots, killing=partial(_killing, fitted, is_foreign=False)),
        ]


@dataclass(frozen=True)
class _Revaluation:
    """The `bumps.Revaluation` of a box of contracts, from the fits of its variants."""

    contracts: Contracts
    solution: Solution
    #: The values of each leading variant, since most changes have the same.
    _of_leaders: dict[int, bumps.Values] = field(default_factory=dict)

    def before_and_after(self, change: Change) -> tuple[bumps.Values, bumps.Values]:
        """Return the cells' values before and after a bump. Those before are shared among bumps."""
        cells, solution = self.contracts.cells, self.solution
        leader, follower = solution.variants.places[change]
        after = values_of(change.follower(cells), *solution.legs(follower))
        if follower == BASE:  # the change moves no fit
            return values_of(change.leader(cells), *solution.legs(BASE)), after
        if leader not in self._of_leaders:
            leading_cells = solution.variants.all[leader].of(cells)
            self._of_leaders[leader] = values_of(leading_cells, *solution.legs(leader))
        return self._of_leaders[leader], after

    def quote_orders(self) -> Iterator[tuple[Sequence[str], Bools]]:
        quotes = self.contracts.markets.domestic
        by_end = np.argsort(quotes.ends, axis=1, kind="stable")
        orders, order_of_market = np.unique(by_end, axis=0, return_inverse=True)
        for k, order in enumerate(orders.tolist()):
            has_order = order_of_market[self.contracts.market_row] == k
            yield [quotes.tenors[place] for place in order], has_order

    def quoted_contract(self, tenor: str, change: Change) -> tuple[Floats, Floats, Bools]:
        """Return a quoted domestic CDS's value before and after a bump, and where it is quoted."""
        quotes, solution = self.contracts.markets.domestic, self.solution
        place = quotes.tenors.index(tenor)
        leader, follower = solution.variants.places[change]
        is_quoted = quotes.is_quoted[self.contracts.market_row, place]
        return (
            solution.quoted_value(leader, place),
            solution.quoted_value(follower, place),
            is_quoted,
        )


def _survival(fitted: Fitted, times: Floats) -> tuple[Floats, Floats]:
    """Return one row's probability of surviving to each time, and its hazard there."""
    credit = fitted.levels.domestic.credit
    interval = np.searchsorted(credit.knots[0, 1:-1], times, "right")
    hazards = credit.hazards[0, interval]
    since_knot = times - credit.knots[0, interval]
    return credit.alive[0, interval] * np.exp(-hazards * since_knot), hazards


def _mean_jumps(fitted: Fitted, edges: Floats) -> Floats:
    """Return the mean of one row's implied jump from each of these times to the next."""
    assert fitted.marched is not None
    midpoints = (np.arange(64) + 0.5) / 64
    times = edges[:-1, None] + np.diff(edges)[:, None] * midpoints
    jumps = np.expm1(fitted.marched.log_jump.at(times.ravel()))
    return np.asarray(jumps.reshape(times.shape).mean(axis=1))


def _killing(fitted: Fitted, times: Floats, is_foreign: bool) -> Floats:
    """Return the multiplier of exp(y) that gives a simulated path its rate of default.

    The PDE's multiplier includes the mean path of y, which a simulation has in y itself, so that is
    divided out. In the foreign currency it is also multiplied by 1 + the jump.
    """
    assert fitted.marched is not None
    cell, marched = fitted.quoted.rows, fitted.marched
    start, kappa, theta = (cell[name].item() for name in ("y0", "kappa_y", "theta_y"))
    mean_path = start + (theta - start) * kappa * decayed_time(kappa, times)
    multiplier = np.exp(marched.log_multiplier.at(times)[0] - mean_path)
    if not is_foreign:
        return np.asarray(multiplier)
    one_plus_jump = np.maximum(np.exp(marched.log_jump.at(times)[0]) + cell.jump.item(), 0)
    return np.asarray(one_plus_jump * multiplier)
