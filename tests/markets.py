"""Markets for tests, and QuantLib as their independent pricer."""

import math

import QuantLib as ql

from sweep.scenario.loading import load
from tests.support import write

CONSTANT = {"kappa_y": 0, "sigma_y": 0, "R0": 0.4}
QUOTES = {
    "tight": {1: 10, 3: 14, 5: 20, 10: 30},
    "rising": {0.5: 200, 1: 310, 3: 400, 5: 440, 7: 445, 10: 440},
    "inverted": {1: 3000, 3: 2300, 5: 2000, 10: 1800},
    "distressed": {5: 3000},
}
RATES = {"positive": {1: 0.01, 2: 0.02, 7: 0.045}, "negative": {1: -0.008, 5: -0.004, 8: 0.001}}


def market(folder, today, quotes, domestic=None, foreign=None, foreign_quotes=None):
    rows = [f"{round(12 * t)}M,{q},{(foreign_quotes or {}).get(t, '')}" for t, q in quotes.items()]
    file = write(folder / "quotes.csv", "\n".join(["tenor,domestic_bp,foreign_bp", *rows]))
    table = {"trade_date": today, "quotes": file}
    for key, rates in (("domestic_curve", domestic), ("foreign_curve", foreign)):
        if rates:
            rows = [f"{years}Y,{rate}" for years, rate in rates.items()]
            table[key] = write(folder / f"{key}.csv", "\n".join(["tenor,zero_rate", *rows]))
    return table


def priced(document, **overrides):
    scenario = load(document, overrides)
    prices = scenario.recipe.price(scenario.cells)
    assert prices.faults == []
    return prices.values


class Isda:
    """QuantLib's own bootstrap and pricing."""

    def __init__(self, today, quotes, rates):
        self.today = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        self.discount = self.curve(rates)
        self.rule = ql.DateGeneration.CDS2015 if today.year > 2015 else ql.DateGeneration.CDS
        terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, self.rule)
        helpers = [
            ql.SpreadCdsHelper(
                *(bp * 1e-4, ql.Period(round(12 * tenor), ql.Months), *terms, ql.Actual360(), 0.4),
                *(self.discount, True, True, ql.Date(), ql.Actual360(True), True),
                ql.CreditDefaultSwap.ISDA,
            )
            for tenor, bp in quotes.items()
        ]
        self.hazard = ql.PiecewiseFlatHazardRate(self.today, helpers, ql.Actual365Fixed())
        self.hazard.enableExtrapolation()

    def curve(self, rates):
        if isinstance(rates, float):
            return ql.YieldTermStructureHandle(
                ql.FlatForward(self.today, rates, ql.Actual365Fixed())
            )
        days = [self.today + ql.Period(years, ql.Years) for years in rates]
        discounts = [
            math.exp(-r * (d - self.today) / 365) for d, r in zip(days, rates.values(), strict=True)
        ]
        curve = ql.DiscountCurve([self.today, *days], [1, *discounts], ql.Actual365Fixed())
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)

    def price(self, tenor, coupon_bp, discount=None, scale=1.0):
        rule = self.rule
        end = ql.cdsMaturity(self.today, ql.Period(round(12 * tenor), ql.Months), rule)
        schedule = ql.Schedule(
            self.today,
            end,
            ql.Period("3M"),
            ql.WeekendsOnly(),
            ql.Following,
            ql.Unadjusted,
            rule,
            False,
        )
        swap = ql.CreditDefaultSwap(
            *(ql.Protection.Buyer, 1.0, 0.0, coupon_bp * 1e-4, schedule, ql.Following),
            *(ql.Actual360(), True, True, self.today, ql.Date(), ql.FaceValueClaim()),
            *(ql.Actual360(True), True, self.today, 3),
        )
        days, rates = zip(*self.hazard.nodes(), strict=True)
        # The engine's protection stops at the last node of its curves.
        days, rates = [*days, end + 20_000], [*rates, rates[-1]]
        hazard = ql.HazardRateCurve(days, [scale * rate for rate in rates], ql.Actual365Fixed())
        hazard.enableExtrapolation()
        engine = ql.IsdaCdsEngine
        swap.setPricingEngine(
            engine(
                *(ql.DefaultProbabilityTermStructureHandle(hazard), 0.4, discount or self.discount),
                *(False, engine.Taylor, engine.HalfDayBias, engine.Piecewise),
            )
        )
        return swap.fairSpread() * 1e4, swap.fairUpfront()
