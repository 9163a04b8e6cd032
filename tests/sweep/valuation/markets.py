"""A small history written row by row, and QuantLib's values on it."""

from datetime import date

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

#: A weekend, a coupon date on a Monday, and the semi-annual roll lie among them.
DAYS = [date(2026, 9, day) for day in (16, 17, 18, 21, 22, 23)]
TENORS = {1: 0.6, 5: 1.0, 10: 1.2}
LEVELS = {"ALPHA": [200, 204, 204, 198, 215, 210], "BETA": [80, 79, 83, 83, 90, 86]}
SHARES = [0.8, 0.8, 0.78, 0.78, 0.75, 0.77]
RATES = {"USD": [4.0, 4.0, 4.1, 4.05, 4.05, 4.2], "EUR": [2.0, 2.0, 2.0, 2.1, 2.1, 2.0]}
FX = [1.17, 1.17, 1.18, 1.16, 1.16, 1.19]
COLUMNS = ("id", "Ticker", "side", "notional", "currency", "coupon_bp", "maturity")


def quotes(name, day, code="USD"):
    level = LEVELS[name][day] * (SHARES[day] if code == "EUR" else 1)
    return {years: round(level * slope, 6) for years, slope in TENORS.items()}


def quote_rows(is_kept=lambda name, day, code: True):
    return [
        {
            "Date": today,
            "Ticker": name,
            "Sector": name[0],
            "Ccy": code,
            "Tenor": f"{years}Y",
            "Spread": quote,
        }
        for day, today in enumerate(DAYS)
        for name in LEVELS
        for code in RATES
        if is_kept(name, day, code)
        for years, quote in quotes(name, day, code).items()
    ]


def trade(
    id, name="ALPHA", side="buy", currency="USD", maturity="2030-06-20", coupon_bp=500, **more
):
    terms = id, name, side, 1e7, currency, coupon_bp, maturity
    return dict(zip(COLUMNS, terms, strict=True)) | {
        key.replace("_", " "): own for key, own in more.items()
    }


def document(trades, market=None, book=None, **tables):
    rates = [
        {"Date": today, "Currency": code, "Tenor": tenor, "Zero Rate (%)": own[day]}
        for day, today in enumerate(DAYS)
        for code, own in RATES.items()
        for tenor in ("1Y", "30Y")
    ]
    columns = dict.fromkeys(key for each in trades for key in each)
    usual = {
        "quotes": quote_rows(),
        "names": "all",
        "domestic": "USD",
        "foreign": "EUR",
        "hazard": "isda",
        "fx": [{"Date": today, "EURUSD": rate} for today, rate in zip(DAYS, FX, strict=True)],
        "domestic_curve": rates,
        "foreign_curve": rates,
    }
    days = {} if "trade_date" in (market or {}) else {"dates": "all"}
    return {
        "market": usual | days | (market or {}),
        "book": {
            "trades": [{key: each.get(key, "") for key in columns} for each in trades],
            **(book or {}),
        },
        **tables,
        "parameters": {"R0": 0.4, "gamma_z": "implied", "kappa_y": 0}
        | tables.get("parameters", {}),
    }


def ends_on(day):
    today = ql.Date.from_date(day)
    return {
        y: ql.cdsMaturity(today, ql.Period(y, ql.Years), ql.DateGeneration.CDS2015) for y in TENORS
    }


class QuantLibDay:
    """Its ISDA engine, on flat hazards that meet par spreads with any end dates."""

    def __init__(self, today, spreads, ends, percent, hazard="isda"):
        self.today = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        self.discount = ql.FlatForward(self.today, percent / 100, ql.Actual365Fixed())
        pillars = [ends[years] for years in spreads]
        if hazard == "scaled":
            pillars = [ql.WeekendsOnly().adjust(end) + 1 for end in pillars]
        self.nodes, self.hazards = (
            [self.today, *pillars[:-1], self.today + 20_000],
            np.full(len(spreads) + 1, 0.01),
        )
        for k, (years, spread) in enumerate(spreads.items(), 1):

            def excess(rate, k=k, end=ends[years], spread=spread):
                self.hazards[k:] = rate
                return self._swap(end, spread).NPV()

            excess(brentq(excess, 1e-5, 1, xtol=1e-14))

    def _swap(self, end, coupon_bp):
        ql.Settings.instance().evaluationDate = self.today
        terms = ql.Period("3M"), ql.WeekendsOnly(), ql.Following, ql.Unadjusted
        schedule = ql.Schedule(self.today, end, *terms, ql.DateGeneration.CDS2015, False)
        swap = ql.CreditDefaultSwap(
            *(ql.Protection.Buyer, 1.0, 0.0, coupon_bp * 1e-4, schedule, ql.Following),
            *(ql.Actual360(), True, True, self.today, ql.Date(), ql.FaceValueClaim()),
            *(ql.Actual360(True), True, self.today, 3),
        )
        curve = ql.HazardRateCurve(self.nodes, self.hazards.tolist(), ql.Actual365Fixed())
        credit, engine = ql.DefaultProbabilityTermStructureHandle(curve), ql.IsdaCdsEngine
        discount = ql.YieldTermStructureHandle(self.discount)
        swap.setPricingEngine(
            engine(
                credit, 0.4, discount, False, engine.Taylor, engine.HalfDayBias, engine.Piecewise
            )
        )
        return swap

    def clean(self, end, coupon_bp):
        return 1e7 * self._swap(ql.Date.from_date(date.fromisoformat(end)), coupon_bp).NPV()

    def dirty(self, end, coupon_bp):
        swap = self._swap(ql.Date.from_date(date.fromisoformat(end)), coupon_bp)
        return 1e7 * (swap.NPV() - swap.accrualRebateNPV())
