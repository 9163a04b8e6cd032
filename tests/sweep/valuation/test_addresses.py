"""Shocks and parameters for one name, group or currency; and names that default."""

import numpy as np
import pytest

import sweep
from sweep.loading.loader import load
from sweep.running.plan import Plan
from tests.sweep.valuation.markets import DAYS, FX, document, quote_rows, trade

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRADES = [
    trade("AU", Desk="x"),
    trade("AE", currency="EUR", side="sell", Desk="x"),
    trade("BU", "BETA", Desk="y"),
    trade("BE", "BETA", currency="EUR", Desk="y"),
]
TODAY = {"trade_date": DAYS[-1]}
GROUPS = {"Both": ["ALPHA", "beta"], "First": {"Sector": "A"}, "Second": {"Desk": "y"}}


def scenario(market=None, trades=TRADES, **tables):
    return document(trades, TODAY | (market or {}), **{"groups": GROUPS} | tables)


def values(market=None, **overrides):
    return sweep.evaluate(scenario(market), **overrides).value.values


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
@pytest.mark.parametrize(
    ("address", "plain", "value", "reached"),
    [
        ("ALPHA", "quote_scale", 2, [1, 1, 0, 0]),
        ("First", "quote_shift_5Y_bp", 15, [1, 1, 0, 0]),
        ("Second", "R0", 0.2, [0, 0, 1, 1]),
        ("EUR", "fx_scale", 0.9, [1, 1, 1, 1]),
        ("BETA.EUR", "gamma_z", -0.5, [0, 0, 1, 1]),
    ],
)
def test_an_address_does_to_some_what_the_plain_one_does_to_all(
    hazard, address, plain, value, reached
):
    market = {"hazard": hazard}
    expected = np.where(reached, values(market, **{plain: value}), values(market))
    assert values(market, **{f"{address}.{plain}": value}) == pytest.approx(expected, rel=1e-9)


def test_shocks_go_on_top_and_a_name_goes_over_a_group():
    stacked = {
        "quote_scale": 1.5,
        "Both.quote_scale": 2,
        "ALPHA.quote_scale": 0.5,
        "ALPHA.quote_shift_bp": 7,
        "quote_shift_bp": 3,
    }
    assert values(**stacked)[:2] == pytest.approx(values(quote_scale=1.5, quote_shift_bp=10)[:2])
    found = values(**{"Both.R0": 0.3, "ALPHA.R0": 0.2})
    assert found.tolist() == [*values(R0=0.2)[:2], *values(R0=0.3)[2:]]
    own = sweep.evaluate(scenario(names={"ALPHA": {"R0": 0.2}}), **{"Both.R0": 0.3})
    assert own.value.values.tolist() == found.tolist()


def test_cases_axes_samples_and_derivatives_take_addresses():
    expected = values(**{"ALPHA.quote_scale": 2})
    for tables, place in (
        ({"cases": {"base": {}, "wide": {"ALPHA": {"quote_scale": 2}}}}, {"case": 1}),
        (
            {"axes": {"ALPHA": {"quote_scale": {"start": 1, "stop": 2, "num": 2}}}},
            {"ALPHA.quote_scale": 1},
        ),
        ({"samples": {"table": {"ALPHA.quote_scale": [1, 2]}}}, {"sample": 1}),
    ):
        assert (
            sweep.evaluate(scenario(**tables)).value.isel(place).values.tolist()
            == expected.tolist()
        )
    drawn = sweep.evaluate(scenario(samples={"count": 4, "ranges": {"BETA": {"R0": [0.2, 0.5]}}}))
    assert (drawn.value.std("sample") > 0).values.tolist() == [False, False, True, True]
    point = {"quote_scale": 1.5, "ALPHA.quote_scale": 2, "ALPHA.R0": 0.3, "R0": 0.4}
    found = sweep.evaluate(scenario(derivatives={"value": [*point, "BETA.quote_scale"]}), **point)
    for name, value in (point | {"BETA.quote_scale": 1}).items():
        low, high = (values(**point | {name: value + step}) for step in (-1e-3, 1e-3))
        assert found[f"d_value_d_{name}"].values == pytest.approx((high - low) / 2e-3, rel=2e-3), (
            name
        )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"GAMMA.R0": 0.3}}, "no name, group or currency"),
        ({"parameters": {"ALPHA.fx_scale": 0.9}}, "that of a currency"),
        ({"parameters": {"EUR.quote_scale": 2}}, "foreign_quote_scale"),
        ({"parameters": {"USD.fx_scale": 2}}, "reaches nothing"),
        ({"parameters": {"ALPHA": {"quote_scal": 2}}}, "did you mean quote_scale"),
        ({"parameters": {"defaults": True}}, "RURITA.defaults"),
        ({"parameters": {"Both.R0": 0.3, "First.R0": 0.2}}, "settle it with ALPHA.R0"),
        ({"groups": {"EUR": ["ALPHA"]}}, "two meanings"),
        ({"groups": {"Banks": {"Sector": "Z"}}}, "no name has Sector"),
        ({"groups": {"Banks": {"Rating": "A"}}}, "have a column Rating"),
        ({"trades": TRADES[:2], "groups": {}, "parameters": {"BETA.R0": 0.3}}, "reaches no trade"),
    ],
)
def test_what_is_refused(tables, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(scenario(**tables))


def test_a_name_that_nothing_touches_is_not_fitted_again(monkeypatch):
    from engine.isda import solution

    fitted, fit = [], solution.fit
    monkeypatch.setattr(
        solution, "fit", lambda quoted, *more: fitted.append(quoted.rows.size) or fit(quoted, *more)
    )
    values(**{"ALPHA.quote_scale": [1, 2, 3, 4]})
    assert fitted == [5]


def test_a_large_book_is_cut_along_its_cases_and_not_its_trades():
    trades = [trade(f"T{k}", ("ALPHA", "BETA")[k % 2]) for k in range(3000)]
    axes = {"quote_scale": {"start": 1, "stop": 2, "num": 50}}
    chunk = Plan(
        load(document(trades, TODAY | {"hazard": "scaled"}, {"measures": "all"}, axes=axes))
    ).chunking.chunk
    assert chunk[0] < 50 and chunk[1] >= 750


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_a_default_pays_out_and_devalues_every_other_trade(hazard):
    cases = {"today": {}, "alpha": {"ALPHA.defaults": True}, "both": {"Both.defaults": True}}
    found = sweep.evaluate(scenario({"hazard": hazard}, cases=cases, book={"measures": "all"}))
    today, alpha, both = (found.sel(case=case) for case in cases)
    # A default's gain is known by itself, and holds the jump of that name.
    jumps = ((today.jump_to_default + today.value).values / (0.6e7 * FX[-1]))[[1, 3]] * [-1, 1]
    assert (jumps < 0.9).all()
    paid = (today.jump_to_default + today.value).values
    assert alpha.value.values == pytest.approx(
        [*paid[:2], *(today.value.values[2:] * [1, jumps[0]])]
    )
    assert both.value.values == pytest.approx(paid * [1, jumps[1], 1, jumps[0]])
    assert not alpha.cs01[:2].any() and not alpha.jump_to_default[:2].any()
    assert alpha.cs01[3] == pytest.approx(today.cs01[3] * jumps[0])


def test_a_name_with_no_trade_may_default_with_its_own_jump_or_with_none():
    def value(market=None, **tables):
        return sweep.evaluate(scenario(market, TRADES[3:], groups={}, **tables)).value.item()

    defaults = {"ALPHA.defaults": True}
    assert value(parameters=defaults, names={"ALPHA": {"gamma_z": -0.3}}) == pytest.approx(
        0.7 * value()
    )
    assert value(parameters=defaults | {"ALPHA.EUR.gamma_z": -0.4}) == pytest.approx(0.6 * value())
    unquoted = {"quotes": quote_rows(lambda name, day, code: (name, code) != ("ALPHA", "EUR"))}
    assert value(unquoted, parameters=defaults) == value()


def test_a_default_is_not_reused_once_its_names_quotes_have_changed(client, tmp_path):
    cases = {"today": {}, "gone": {"ALPHA.defaults": True}}
    first = sweep.run(scenario(cases=cases), out=tmp_path / "a.zarr", client=client)
    rows = [
        row
        | {
            "Spread": row["Spread"]
            * (0.9 if (row["Ticker"], row["Ccy"]) == ("ALPHA", "EUR") else 1)
        }
        for row in quote_rows()
    ]
    changed = scenario({"quotes": rows}, cases=cases)
    second = sweep.run(changed, out=tmp_path / "b.zarr", reuse=tmp_path / "a.zarr", client=client)
    assert second.value.equals(sweep.evaluate(changed).value)
    assert (second.value != first.value).sel(trade="BE").values.tolist() == [False, True]


def test_a_table_of_samples_may_say_true_or_false_of_a_default():
    def values(answers):
        table = {"table": {"ALPHA.defaults": answers}}
        return sweep.evaluate(
            document([trade("A")], {"trade_date": DAYS[0]}, samples={"table": table})
        ).value

    assert values(["FALSE", "true"]).equals(values([0, 1]))
    assert values(["FALSE", "true"])[1].item() == pytest.approx(6e6)


def test_a_name_may_be_spared_the_default_of_its_group():
    spared = values(**{"Both.defaults": True, "ALPHA.defaults": False})
    assert spared.tolist() == values(**{"BETA.defaults": True}).tolist()
    with pytest.raises(sweep.BadInputError, match="gives ALPHA another value"):
        values(**{"Both.defaults": True, "First.defaults": False})


def test_trades_that_a_default_moves_share_the_doubts_of_its_name():
    def is_mistyped(row):
        return (row["Ticker"], row["Ccy"], row["Date"]) == ("ALPHA", "EUR", DAYS[-1])

    rows = [
        row | {"Spread": row["Spread"] * (3 if is_mistyped(row) else 1)} for row in quote_rows()
    ]
    cases = {"today": {}, "gone": {"ALPHA.defaults": True}}
    found = sweep.evaluate(scenario({"quotes": rows}, cases=cases))
    assert (found.doubt.sel(trade=["BU", "BE"]) > 0).values.tolist() == [[0, 0], [0, 1]]


def two_tiers(senior_discount, junior_discount, days=("2026-09-21",)):
    """A book of euros in cash, on a market in which ALFA has two tiers."""
    quotes = [
        {"Date": day, "Ticker": name, "Tier": tier, "Ccy": code, "5Y": spread * share}
        for day in days
        for name, tier, spread, discount in (
            ("ALFA", "SNRFOR", 200, senior_discount),
            ("ALFA", "SUBLT2", 400, junior_discount),
            ("BETA", "SNRFOR", 100, 0.1),
        )
        for code, share in (("USD", 1), ("EUR", discount and 1 - discount))
        if share
    ]
    market = {"quotes": quotes, "names": "all", "trade_date": "latest", "hazard": "isda"}
    trade = {"side": "buy", "notional": 1e6, "currency": "USD", "coupon_bp": 100, "maturity": "5Y"}
    return {
        "market": market | {"domestic": "USD", "foreign": "EUR", "fx": {"EURUSD": 1.0}},
        "parameters": {"R0": 0.4, "gamma_z": "implied"},
        "book": {
            "trades": [
                trade | {"id": "senior", "Ticker": "ALFA", "Tier": "SNRFOR"},
                trade | {"id": "junior", "Ticker": "ALFA", "Tier": "SUBLT2"},
            ],
            "forwards": [{"id": "cash", "currency": "EUR", "amount": 1e6}],
        },
        "cases": {"today": {}, "default": {"ALFA.defaults": True}},
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("senior", "junior", "jump", "expected"),
    [(0.2, 0.3, "implied", 0.8), (None, 0.3, "implied", 0.7), (0.2, 0.3, -0.5, 0.5)],
)
def test_a_name_with_two_tiers_devalues_the_currency_once(senior, junior, jump, expected):
    value = sweep.evaluate(two_tiers(senior, junior), gamma_z=jump).value.sel(case="default")
    assert value.sel(trade="cash").item() == pytest.approx(1e6 * expected, rel=1e-2)
    assert value.sel(trade=["senior", "junior"]).values.tolist() == pytest.approx([6e5, 6e5])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_tier_with_no_quotes_today_leaves_the_rest_of_the_book_its_value():
    scenario = two_tiers(0.2, 0.3, days=("2026-09-18", "2026-09-21"))
    quotes = scenario["market"]["quotes"]
    quotes[:] = [row for row in quotes if (row["Date"], row["Tier"]) != ("2026-09-21", "SUBLT2")]
    cube = sweep.evaluate(scenario)
    assert cube.status.sel(case="today").values.tolist() == [1, 2, 1]
    assert cube.value.sel(case="default", trade="cash").item() == pytest.approx(8e5, rel=1e-2)
