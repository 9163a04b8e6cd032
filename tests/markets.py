"""Markets for tests, and QuantLib as their independent pricer."""

import math

import QuantLib as ql
from scipy.optimize import brentq

from sweep.loading.loader import load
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
    prices = scenario.price()
    assert prices.faults == []
    return prices.values


class Isda:
    """QuantLib's own bootstrap and pricing."""

    def __init__(self, today, quotes, rates, recovery=0.4, coupon_bp=None):
        """With a coupon, the quotes are upfronts."""
        self.recovery = recovery
        self.today = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        self.discount = self.curve(rates)
        self.rule = ql.DateGeneration.CDS2015 if today.year > 2015 else ql.DateGeneration.CDS
        terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, self.rule)
        rest = (recovery, self.discount), (True, True, ql.Date(), ql.Actual360(True), True)
        helpers = []
        for years, quote in quotes.items():
            contract = ql.Period(round(12 * years), ql.Months), *terms, ql.Actual360(), *rest[0]
            if coupon_bp is None:
                helper = ql.SpreadCdsHelper(
                    quote * 1e-4, *contract, *rest[1], ql.CreditDefaultSwap.ISDA
                )
            else:
                helper = ql.UpfrontCdsHelper(
                    quote, coupon_bp * 1e-4, *contract, 3, *rest[1], ql.CreditDefaultSwap.ISDA
                )
            helpers.append(helper)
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
        # The engine's protection stops at the last node of its curves.
        far = self.today + 20_000
        nodes = [self.today, *days, far], [1, *discounts, curve.discount(far, True)]
        curve = ql.DiscountCurve(*nodes, ql.Actual365Fixed())
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)

    def swap(self, tenor, coupon_bp):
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
        return ql.CreditDefaultSwap(
            *(ql.Protection.Buyer, 1.0, 0.0, coupon_bp * 1e-4, schedule, ql.Following),
            *(ql.Actual360(), True, True, self.today, ql.Date(), ql.FaceValueClaim()),
            *(ql.Actual360(True), True, self.today, 3),
        )

    def price(self, tenor, coupon_bp, discount=None, scale=1.0):
        swap = self.swap(tenor, coupon_bp)
        days, rates = zip(*self.hazard.nodes(), strict=True)
        hazard = ql.HazardRateCurve(days, [scale * rate for rate in rates], ql.Actual365Fixed())
        hazard.enableExtrapolation()
        engine = ql.IsdaCdsEngine
        swap.setPricingEngine(
            engine(
                *(
                    ql.DefaultProbabilityTermStructureHandle(hazard),
                    self.recovery,
                    discount or self.discount,
                ),
                *(False, engine.Taylor, engine.HalfDayBias, engine.Piecewise),
            )
        )
        return swap.fairSpread() * 1e4, swap.fairUpfront()


class IsdaModel(Isda):
    """QuantLib's pricing, on pieces of hazard that end where ISDA's own code ends them.

    That is on the quotes' unadjusted end dates. QuantLib's bootstrap ends them a day or more later.
    """

    def __init__(self, today, quotes, rates, recovery=0.4):
        super().__init__(today, quotes, rates, recovery)
        periods = [ql.Period(round(12 * tenor), ql.Months) for tenor in quotes]
        ends = [ql.cdsMaturity(self.today, period, self.rule) for period in periods]
        nodes = [self.today, *ends[:-1], self.today + 20_000]
        hazards = [rate for _, rate in self.hazard.nodes()]

        def excess(hazard, piece, tenor):
            hazards[piece] = hazard
            self.hazard = ql.HazardRateCurve(nodes, hazards, ql.Actual365Fixed())
            return self.price(tenor, 100)[0] - quotes[tenor]

        for piece, tenor in enumerate(quotes, 1):
            hazard = brentq(excess, 1e-8, 5, (piece, tenor), xtol=1e-14)
            excess(hazard, piece, tenor)


def isda_upfront(today, tenor, quoted_bp, coupon_bp, rates, recovery=0.4):
    """The upfront that a quoted spread stands for."""
    isda = Isda(today, {tenor: quoted_bp}, rates, recovery)
    model = ql.CreditDefaultSwap.ISDA
    rate = isda.swap(tenor, quoted_bp).impliedHazardRate(
        0, isda.discount, ql.Actual365Fixed(), recovery, 1e-12, model
    )
    isda.hazard = ql.HazardRateCurve(
        [isda.today, isda.today + 20_000], [rate] * 2, ql.Actual365Fixed()
    )
    return isda.price(tenor, coupon_bp)[1]


def inline(today, quotes, home, abroad, **more):
    """A [market] table from tables by years."""

    def by_tenor(table):
        return {f"{round(12 * years)}M": value for years, value in table.items()}

    curves = {
        f"{side}_curve": by_tenor(own) | {"rates": "zero"}
        for side, own in (("domestic", home), ("foreign", abroad))
    }
    return {"trade_date": today, "quotes": by_tenor(quotes), **curves, **more}


def two_currencies(today, quotes, foreign_quotes, home, abroad, **more):
    """The same, with quotes in dollars and in euros."""
    rows = [
        {"tenor": f"{round(12 * years)}M", "currency": code, "quote": quote}
        for code, own in (("USD", quotes), ("EUR", foreign_quotes))
        for years, quote in own.items()
    ]
    return inline(today, {}, home, abroad, domestic="USD", foreign="EUR", **more) | {"quotes": rows}
