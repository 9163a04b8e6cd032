"""What a moving recovery, a lag or a coupled rate multiplies the standard model's curves by.

The reduced solver marches the coupled factors under the multiplier that has been found. Its curves
are divided by those of the hazard alone, and of the rate alone, which the standard model has.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.isda.pieces import points_of
from engine.model.arrays import Bools, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
from engine.model.relevance import correlated
from engine.rbf.blocks import Members
from engine.rbf.operator import DEFAULT, LOSS, SURVIVAL
from engine.rbf.timeline import Timeline
from engine.reduced.currency import Currency
from engine.reduced.legs import shift
from engine.reduced.marching import curves
from engine.reduced.marching.curves import Leader
from engine.reduced.tables import Curves
from engine.standard.curves import DiscountCurves
from engine.standard.model import StandardModel

#: Where the hazard's own curves are below this, their ratios are noise, and count for nothing.
_NEGLIGIBLE = 1e-9


def is_coupled(rows: Cells) -> Bools:
    """Where the legs need more than the two survival curves."""
    is_so = (rows["kappa_R"] != 0) | (rows["settlement_lag"] != 0)
    for name in ("rho_y_R", "rho_z_R", "rho_y_rf", "rho_rf_R"):
        is_so = is_so | correlated(rows, name)
    return np.asarray(is_so)


def is_tied_to_hazard(rows: Cells) -> Bools:
    return correlated(rows, "rho_y_R") | correlated(rows, "rho_y_rf")


def fastest_rates(rows: Cells) -> Floats:
    """A power of two above the rates of mean reversion, which sets a timeline's first panel."""
    kappa = np.max([rows[f"kappa_{factor}"] for factor in ("y", "R", "rf")], axis=0)
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(kappa, 8))))


def solve_with_guides(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None, guides: Ints
) -> Curves:
    """Solve the PDE in the factors `family` for each row, and return its curves.

    A row that is a small bump of another has that one as its guide. The guides are solved first,
    and the bumped rows then on the same grids, so that their differences are smooth.
    """

    def of(places: Ints) -> Floats | None:
        return None if multipliers is None else multipliers[places]

    leaders, which = np.unique(guides, return_inverse=True)
    if len(leaders) == rows.size:
        return curves.solve(currency, family, rows, multipliers)
    of_leaders = curves.solve(currency, family, rows.take(leaders), of(leaders))
    solved = Curves(currency.timeline, of_leaders.table[which])
    if len(followers := np.flatnonzero(guides != np.arange(rows.size))):
        guided = replace(solved, table=solved.table[followers])
        leader = Leader(rows.take(guides[followers]), guided, multipliers=of(guides[followers]))
        solved.values[followers] = curves.solve(
            currency, family, rows.take(followers), of(followers), leader
        ).values
    return solved


def model_rates(
    rows: Cells, guides: Ints, horizons: Floats, tolerance: float
) -> tuple[DiscountCurves, Ints, Floats]:
    """Solve for the discount curves that the foreign short-rate model itself implies.

    Returns the distinct curves, the place of each row's curve among them, and each row's error. A
    row is solved on the grids of its guide, the row of which it is a small bump.
    """
    count = int(min(400 * (1e-4 / tolerance) ** 0.5, 8000))
    shares_of_horizon = (np.arange(1, 2 * count + 1) / (2 * count)) ** 2
    alone = rows.only(shift.READS).flat()
    models = np.column_stack([alone[name] for name in shift.READS])
    first, place = distinct_rows(np.column_stack([horizons, models, models[guides]]))
    # A row and its guide may be alike. They then have one curve, which is its own guide.
    guides, horizons = place[guides[first]], horizons[first]
    discounts, error = np.empty((len(first), len(shares_of_horizon))), np.empty(len(first))
    classes = np.column_stack([horizons, fastest_rates(alone.take(first))[guides]])
    for horizon, fastest in np.unique(classes, axis=0).tolist():
        members = np.flatnonzero((classes == (horizon, fastest)).all(axis=1))
        timeline = Timeline(horizon, 0.125, (), tolerance / 50, fastest)
        currency = Currency(False, timeline, False, None)
        places = np.searchsorted(members, guides[members])
        solved = solve_with_guides(currency, ("rf",), alone.take(first[members]), None, places)
        discounts[members] = timeline.at(solved.survival, horizon * shares_of_horizon)
        error[members] = solved.error[:, -1]
    times, logs = horizons[:, None] * shares_of_horizon, np.log(discounts)
    # Every second time becomes a pillar. The rest measure the error of log-linear interpolation.
    weighted_neighbours = (
        logs[:, 1:-2:2] * np.diff(times)[:, 2::2] + logs[:, 3::2] * np.diff(times)[:, 1::2]
    )
    missed = np.abs(weighted_neighbours / (times[:, 3::2] - times[:, 1:-2:2]) - logs[:, 2::2]).max(
        axis=1
    )
    return DiscountCurves.of(times[:, 1::2], discounts[:, 1::2]), place, (error + missed)[place]


@dataclass(frozen=True)
class Coupling:
    """Rows that share a timeline, in one currency."""

    currency: Currency
    side: StandardModel
    rows: Cells
    guides: Ints
    #: Whether recovery or the rate is correlated with the hazard.
    is_tied: bool

    @cached_property
    def _centred(self) -> Cells:
        """The multiplier takes in the hazard's mean path, and any jump."""
        return self.rows.replace(y0=0.0, theta_y=0.0, gamma_z=0.0, gamma_z_shift=0.0).flat()

    @cached_property
    def _rate_alone(self) -> Curves:
        timeline, alone = self.currency.timeline, self.rows.only(shift.READS).flat()
        longer = replace(timeline, horizon=timeline.horizon + self._longest_lag)
        fine = shift.finer(replace(self.currency, timeline=longer))
        return solve_with_guides(fine, ("rf",), alone, None, self.guides)

    @property
    def _longest_lag(self) -> float:
        return float(np.ceil(self.rows["settlement_lag"][self.guides[0]] + 0.01))

    @cached_property
    def _untied(self) -> Curves:
        return solve_with_guides(self.currency, ("R", "rf"), self._centred, None, self.guides)

    def factors(self, knots: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the factors by which the coupled model's curves differ from the standard model's.

        They are [row, interval, factor, point], for survival, default, loss and recovery, and come
        with their relative error [row]. `knots` are shared by all rows, and the hazard's
        `multipliers` are on the timeline's nodes.
        """
        timeline, times = self.currency.timeline, points_of(knots)
        inside = (times + 1e-12 * (times[:, 2:3] - times)).ravel()  # densities jump at a knot
        error: Floats
        if self.is_tied:
            uncoupled = self._centred.replace(**dict.fromkeys(CORRELATIONS.keys() - {"rho_z_y"}, 0))
            coupled = solve_with_guides(
                self.currency, ("y", "R", "rf"), self._centred, multipliers, self.guides
            )
            hazard = solve_with_guides(
                self.currency, ("y",), uncoupled.flat(), multipliers, self.guides
            )
            values, of_hazard_alone = (
                timeline.at(coupled.values, inside),
                timeline.at(hazard.values, inside),
            )
            # Divide by the hazard's own curves, in a way that fades to 0 where they vanish.
            values = values * of_hazard_alone / (of_hazard_alone**2 + _NEGLIGIBLE**2)
            error = coupled.error[:, -1] + hazard.error[:, -1]
        else:
            values, error = timeline.at(self._untied.values, inside), self._untied.error[:, -1]
        values = self._without_the_rate(values, inside)
        if self.is_tied:
            # Where the ratio faded out, the factors of a constant recovery take over.
            usual = np.stack(
                [*[np.ones(self.rows.size)] * 2, 1 - self.rows["R0"], self.rows["R0"]], 1
            )
            values += usual[..., None] * _NEGLIGIBLE**2 / (of_hazard_alone**2 + _NEGLIGIBLE**2)
        by_interval = values.reshape(self.rows.size, 4, *times.shape).swapaxes(1, 2)
        return by_interval, error + self._rate_alone.error[:, -1]

    def _without_the_rate(self, values: Floats, times: Floats) -> Floats:
        """Divide the short-rate model's discount factors out of the curves `values`, in place.

        The market's curve discounts instead. A payout that is settled after a lag is also
        discounted over that lag, on the market's curve.
        """
        rate, lags = self._rate_alone, self.rows["settlement_lag"]
        values[:, SURVIVAL : DEFAULT + 1] /= rate.timeline.at(rate.survival, times)[:, None]
        for lag in np.unique(lags).tolist():
            with_lag = np.flatnonzero(lags == lag)
            side = self.side.take(with_lag)
            discount_over_lag = (
                np.exp(side.log_discounts(times + lag) - side.log_discounts(times)) if lag else 1
            )
            model_discounts = rate.timeline.at(rate.survival[with_lag], times + lag)
            values[with_lag, LOSS:] *= (discount_over_lag / model_discounts)[:, None]
        return values
