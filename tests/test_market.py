"""Standard contracts, curves and the fit to quotes, against QuantLib and simulation."""

import json
import math
import shutil
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import sweep
from sweep.analysis.calibration import calibrate
from sweep.scenario.loading import load
from tests.support import SCENARIOS, write

CONSTANT = {"kappa_y": 0, "sigma_y": 0, "R0": 0.4}
QUOTES = {
    "tight": {1: 10, 3: 14, 5: 20, 10: 30},
    "rising": {0.5: 200, 1: 310, 3: 400, 5: 440, 7: 445, 10: 440},
    "inverted": {1: 3000, 3: 2300, 5: 2000, 10: 1800},
    "distressed": {5: 3000},
}
RATES = {"positive": {1: 0.01, 2: 0.02, 7: 0.045}, "negative": {1: -0.008, 5: -0.004, 8: 0.001}}
#: Around an ordinary IMM date, both roll dates, and IMM dates that fall on a weekend.
TRADE_DATES = [
    date(2012, 5, 4),
    *(date(2024, month, day) for month in (3, 6, 9) for day in (19, 20, 21)),
    *(date(2020, 9, day) for day in (18, 19, 20, 21, 22)),
    date(2020, 12, 18),
    date(2016, 2, 29),
]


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
        terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015)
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
        rule = ql.DateGeneration.CDS2015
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


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("quotes", QUOTES)
@pytest.mark.parametrize("today", TRADE_DATES, ids=str)
def test_spreads_and_upfronts_agree_with_quantlib(tmp_path, today, quotes, rates):
    (other,) = set(RATES) - {rates}
    tenors = [0.5, 1, 2, 4, 5, 10, 12]
    table = market(tmp_path, today, QUOTES[quotes], RATES[rates], RATES[other])
    ours = priced(
        {"market": table, "axes": {"maturity": tenors}}, **CONSTANT, gamma_z=-0.3, coupon_bp=500
    )
    isda = Isda(today, QUOTES[quotes], RATES[rates])
    for k, tenor in enumerate(tenors):
        spread, upfront = isda.price(tenor, 500)
        assert ours["domestic_spread"][k] == pytest.approx(spread, abs=0.02)
        assert ours["domestic_upfront"][k] == pytest.approx(upfront, abs=0.2e-4)
        # Abroad it is the same contract, on the foreign curve and with the hazard scaled.
        spread, upfront = isda.price(tenor, 500, isda.curve(RATES[other]), 0.7)
        assert ours["par_spread"][k] == pytest.approx(spread, abs=0.02)
        assert ours["upfront"][k] == pytest.approx(upfront, abs=0.2e-4)


def test_without_curves_the_models_own_rates_discount(tmp_path):
    today, flat = date(2020, 9, 18), {"r": -0.01, "rf0": 0.06, "kappa_rf": 0, "sigma_rf": 0}
    price = sweep.price({"market": market(tmp_path, today, QUOTES["inverted"])}, **CONSTANT, **flat)
    isda = Isda(today, QUOTES["inverted"], -0.01)
    assert price.domestic_upfront == pytest.approx(isda.price(5, 100)[1], abs=0.2e-4)
    assert price.par_spread == pytest.approx(isda.price(5, 100, isda.curve(0.06))[0], abs=0.02)


def test_a_contract_by_its_end_date(tmp_path):
    table = market(tmp_path, date(2012, 5, 4), QUOTES["rising"])
    by_tenor = sweep.price({"market": table}, maturity=4)
    assert sweep.price({"market": table | {"maturity_date": date(2016, 6, 20)}}) == by_tenor
    between = sweep.price({"market": table | {"maturity_date": date(2016, 8, 1)}})
    assert (
        by_tenor.par_spread
        < between.par_spread
        < sweep.price({"market": table}, maturity=4.25).par_spread
    )


@pytest.mark.parametrize("quotes", ["rising", "inverted"])
def test_every_cell_reprices_every_quote(tmp_path, quotes):
    axes = {
        "sigma_y": [0, 0.3, 0.6],
        "R0": [0.1, 0.4],
        "rho_y_R": [-0.6, 0],
        "maturity": list(QUOTES[quotes]),
    }
    table = market(tmp_path, date(2012, 5, 4), QUOTES[quotes], RATES["negative"])
    spreads = priced({"market": table, "axes": axes}, sigma_R=0.2, settlement_lag=0.08)[
        "domestic_spread"
    ]
    assert np.abs(spreads - list(QUOTES[quotes].values())).max() < 0.01


def test_the_shift_reprices_the_foreign_curve_despite_the_quanto_drift(tmp_path):
    table = market(tmp_path, date(2012, 5, 4), {5: 100}, foreign={1: -0.005, 20: -0.005})
    changes = {
        "gamma_z": -1,
        "z0": 1,
        "sigma_rf": 0.2,
        "sigma_z": 0.3,
        "rho_z_rf": 0.7,
        "rho_y_rf": 0.5,
    }
    years = (date(2017, 6, 20) - date(2012, 5, 4)).days / 365
    assert sweep.price({"market": table}, **changes).bond_price == pytest.approx(
        math.exp(0.005 * years), abs=1e-4
    )


def test_simulation_agrees_on_a_coupled_market_with_a_lag(tmp_path):
    document = {"market": market(tmp_path, date(2012, 5, 4), QUOTES["rising"], *RATES.values())}
    changes = {"sigma_R": 0.3, "rho_y_R": -0.4, "rho_y_rf": 0.4, "rho_z_rf": -0.3, "gamma_z": -0.3}
    changes |= {"settlement_lag": 0.5, "gamma_rf": 2, "maturity": 4}
    solved, simulated = (
        sweep.price(document, **changes, solver=s) for s in ("reduced", "montecarlo")
    )
    assert simulated.par_spread == pytest.approx(solved.par_spread, abs=4 * simulated.error_bp)
    assert simulated.domestic_spread == pytest.approx(
        solved.domestic_spread, abs=4 * simulated.error_bp
    )


@pytest.mark.parametrize("jump", [-0.9, -0.25, 0.3])
def test_quotes_from_known_parameters_calibrate_back(tmp_path, jump):
    today, quotes = date(2012, 5, 4), QUOTES["rising"]
    changes = {"sigma_R": 0.3, "rho_z_R": 0.5, "rho_z_y": -0.4}
    axes = {"maturity": list(quotes)}
    made = priced(
        {"market": market(tmp_path, today, quotes), "axes": axes}, **changes, gamma_z=jump
    )
    foreign = dict(list(zip(quotes, made["par_spread"].round(6), strict=True))[1:])
    result = calibrate(
        load({"market": market(tmp_path, today, quotes, foreign_quotes=foreign)}, changes)
    )
    assert result.gamma_z == pytest.approx(jump, abs=1e-5)
    assert result.tenors[0]["residual_bp"] is None
    assert max(abs(tenor["residual_bp"]) for tenor in result.tenors[1:]) < 0.01


def test_from_italys_quotes_to_a_verified_surface(cli):
    cli("examples", "in")
    words = ("calibrate", "in/italy_2012.toml", "--set", "rho_y_z=-0.4", "--out", "out/fitted.toml")
    jump = json.loads(cli(*words, "--json").stdout)["gamma_z"]
    assert -0.21 < jump < -0.1
    assert "--overwrite" in cli(*words, status=2).stderr
    price = json.loads(cli("price", "out/fitted.toml", "--set", "maturity=5", "--json").stdout)
    assert (price["domestic_spread"], price["par_spread"]) == pytest.approx((440, 350), abs=0.01)

    cli("run", "out/fitted.toml")
    write(cli.folder / "in/italy_2012/italy.csv", "TENOR;Domestic_BP;foreign_bp\n60m;4,4%;350\n")
    assert "already done" in cli("run", "out/fitted.toml").stdout
    write(cli.folder / "in/italy_2012/italy.csv", "tenor,domestic_bp,foreign_bp\n5Y,441,350\n")
    assert "differs in the market data" in cli("run", "out/fitted.toml", status=2).stderr
    shutil.rmtree(cli.folder / "in")
    cli("verify", "results/fitted.zarr", "--cells", 2)


def test_a_calibrated_file_keeps_its_case(cli):
    cli("examples", "in")
    cli("calibrate", "in/euro_exit.toml", "--set", "case=euro exit", "--out", "one.toml")
    fitted = load(cli.folder / "one.toml")
    assert (fitted.cases, fitted.parameters["R0"]) == ({}, 0.25)
    assert -0.25 < fitted.parameters["gamma_z"] < -0.1


def test_a_hazard_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path):
    document = {"market": market(tmp_path, date(2012, 5, 4), QUOTES["rising"])}
    with pytest.raises(sweep.BadInputError, match="bring theta_y near y0"):
        sweep.price(document, kappa_y=0.3)
    with pytest.raises(sweep.BadInputError, match=r"6M quote .* more than any hazard"):
        sweep.price(document, R0=1)


def test_a_negative_hazard_names_the_tenor(cli, client):
    table = market(cli.folder, date(2012, 5, 4), {1: 1000, 3: 200, 5: 500})
    cli.file('[market]\ntrade_date = 2012-05-04\nquotes = "quotes.csv"\n')
    for command in ("price", "plan", "run"):
        assert (
            "the 3Y quote of 200 bp needs a negative hazard"
            in cli(command, "s.toml", status=2).stderr
        )
    assert not (cli.folder / "results").exists()

    table = market(cli.folder, date(2012, 5, 4), {1: 1000, 3: 400, 5: 500})
    cube = sweep.run(
        {"market": table, "axes": {"R0": [0.1, 0.8]}}, out=cli.folder / "c", client=client
    )
    assert cube.status.values.tolist() == [1, 2]
    assert "the 3Y quote" in cli("info", "c").stdout


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"coupons_per_year": 4}, "IMM dates"),
        ({"r": 0.01}, "domestic_curve takes its place"),
        ({"maturity": 2.1}, "no standard tenor"),
        ({"legs": "paper"}, "no standard contracts"),
        ({"solver": "full"}, "no market curves"),
    ],
)
def test_what_has_no_meaning_with_a_market_is_refused(overrides, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(SCENARIOS / "italy_2012.toml", overrides)
