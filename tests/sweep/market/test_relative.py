"""Quanto quotes, and the foreign curve from FX forwards."""

import math
from datetime import date

import numpy as np
import pytest

import sweep
from sweep.calibration.account import account
from sweep.loading.loader import load
from sweep.views.markets.one import text
from tests.support import write

TODAY = date(2026, 9, 21)
DOLLARS = (
    "Date,Ticker,Spread1y,Spread5y\n2026-09-18,A,50,100\n2026-09-21,A,60,110\n2026-09-21,B,90,200\n"
)


def market(folder, *tables, **keys):
    files = [write(folder / f"q{k}.csv", table) for k, table in enumerate(tables)]
    return {"market": {"quotes": files, "domestic": "USD", "foreign": "EUR", **keys}}


def euros(document):
    """[day, name, tenor], with 0 where there is none."""
    return np.nan_to_num(load(document).markets.array("quote")[:, :, 1]).tolist()


@pytest.mark.parametrize(
    ("kind", "figure", "outright"),
    [
        ("difference", "-25", 85),
        ("discount_bp", "25", 85),
        ("discount", "20", 88),
        ("discount", "20%", 88),
        ("ratio", "0.8", 88),
        ("ratio", "80%", 88),
    ],
)
@pytest.mark.parametrize(
    "layout",
    [
        "Tenor,Ccy,Quote Type,Spread\n5Y,USD,Par,110\n5Y,EUR,Quanto,{}",
        "Tenor,Ccy,Spread\n5Y,USD,110\n5Y,EUR,{}",
        "Tenor,Spread,Quanto\n5Y,110,{}",
        "Tenor,USD Spread,EUR Quanto\n5Y,110,{}",
        "Ticker,Spread 5Y,Quanto 5Y\nA,110,{}",
        "tenor,domestic_bp,foreign_bp\n5Y,110,{}",
    ],
)
def test_each_kind_in_each_layout(kind, figure, outright, layout, tmp_path):
    document = market(tmp_path, layout.format(figure), trade_date=TODAY, foreign_quote_type=kind)
    if "foreign_bp" in layout and kind in ("discount", "ratio") and "%" not in figure:
        with pytest.raises(sweep.BadInputError, match="is in bp"):
            load(document)
    else:
        assert euros(document) == [[[outright]]]


def test_from_another_table_for_all_days_by_name_or_as_a_number(tmp_path):
    keys = {"names": "all", "dates": "all", "foreign_quote_type": "difference"}
    expected = [[[0, 75], [0, 0]], [[0, 85], [0, 160]]]
    assert (
        euros(market(tmp_path, DOLLARS, "Ticker,Tenor,Quanto\nA,5Y,-25\nB,5Y,-40", **keys))
        == expected
    )
    assert (
        euros(market(tmp_path, DOLLARS, **keys, foreign_quotes={"5Y": -25, "B": {"5Y": -40}}))
        == expected
    )
    assert euros(market(tmp_path, DOLLARS, **keys, foreign_quotes=-10))[1] == [[50, 100], [80, 190]]
    dated = "Date,Ticker,Tenor,Quanto\n2026-09-21,A,5Y,-25"
    assert euros(market(tmp_path, dated, DOLLARS, **keys)) == [[[0, 0], [0, 0]], [[0, 85], [0, 0]]]


def test_it_is_outright_before_any_shock_in_the_kind_of_its_domestic_quote(tmp_path):
    keys = {"trade_date": TODAY, "quote_type": "quoted", "hazard": "isda"}
    quanto = market(
        tmp_path, "Tenor,Spread,Quanto\n5Y,610,20", **keys, foreign_quote_type="discount"
    )
    found = sweep.price(quanto, gamma_z="implied", quote_scale=2)
    assert "488 bp quoted, from a discount of 20%" in "\n".join(text(account(load(quanto))))
    outright = market(tmp_path, "Tenor,USD,EUR\n5Y,610,488", **keys)
    assert found == sweep.price(outright, gamma_z="implied", quote_scale=2)


@pytest.mark.parametrize(
    ("table", "kind", "message"),
    [
        (
            "Tenor,Ccy,Quote Type,Spread\n5Y,USD,Par,110\n5Y,EUR,Quanto,25",
            None,
            "foreign_quote_type",
        ),
        ("Tenor,Spread,Quanto\n5Y,110,-125", "difference", "leaves no spread"),
        ("Tenor,Spread,Quanto\n1Y,110,\n5Y,,-25", "difference", "no domestic quote of its tenor"),
        ("Ticker,Spread 5Y,Quanto\nA,110,-25", "difference", 'Quanto = { tenor = "5Y" }'),
    ],
)
def test_quantos_that_are_refused(table, kind, message, tmp_path):
    keys = {"foreign_quote_type": kind} if kind else {}
    with pytest.raises(sweep.BadInputError, match=message):
        load(market(tmp_path, table, trade_date=TODAY, **keys))


#: Spot is Wednesday the 23rd, and the last of these is moved off a Saturday.
DELIVERIES = {"1M": date(2026, 10, 23), "1Y": date(2027, 9, 23), "2Y": date(2028, 9, 25)}
FOREIGN_RATES = {"EUR": 0.02, "JPY": 0.005}
SPOTS = {"EURUSD": 1.17, "USDEUR": 1 / 1.17, "USDJPY": 150.0}


def forward(pair, end):
    rates = {"USD": 0.04, **FOREIGN_RATES}
    return SPOTS[pair] * math.exp(
        (rates[pair[3:]] - rates[pair[:3]]) * (end - date(2026, 9, 23)).days / 365
    )


def with_forwards(folder, table, foreign="EUR", keys=None, **options):
    curve = {"file": write(folder / "f.csv", table), "rates": "fx_forward", **options}
    usual = {"quotes": {"5Y": 100}, "trade_date": TODAY, "domestic": "USD", "foreign": foreign}
    usual |= {
        "fx": {"EURUSD": 1.17, "USDJPY": 150},
        "domestic_curve": {"1Y": 0.04, "rates": "zero"},
    }
    return {"market": usual | {"foreign_curve": curve} | (keys or {})}


def zero_rates(markets, day=0, currency=1):
    return [
        -365 * math.log(discount) / (end - markets.days[day]).days
        for end, discount in markets.pillars(day, currency)
    ]


@pytest.mark.parametrize("pair", SPOTS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Tenor,{pair}", "{tenor},{outright}"),
        ("Tenor,Outright", "{tenor},{outright}"),
        ("Value Date,Pair,Forward", "{end},{pair},{outright}"),
        ("Tenor,{pair} Points", "{tenor},{points}"),
        ("Pair,Tenor,Bid,Ask", "{pair},{tenor},{bid},{ask}"),
        ("Pair,Tenor,Spot,Fwd Points", "{pair},{tenor},{spot},{points}"),
    ],
)
def test_forwards_give_back_the_rate_that_made_them(pair, header, row, tmp_path):
    lines = [header.format(pair=pair)]
    for tenor, end in DELIVERIES.items():
        points = (forward(pair, end) - SPOTS[pair]) * (100 if "JPY" in pair else 1e4)
        terms = {
            "outright": forward(pair, end),
            "points": points,
            "bid": points - 1,
            "ask": points + 1,
        }
        lines.append(row.format(pair=pair, tenor=tenor, end=end, spot=SPOTS[pair], **terms))
    code = pair.replace("USD", "")
    markets = load(with_forwards(tmp_path, "\n".join(lines), code)).markets
    assert [end for end, _ in markets.pillars(0, 1)] == list(DELIVERIES.values())
    assert zero_rates(markets) == pytest.approx([FOREIGN_RATES[code]] * 3, abs=1e-9)


def test_forwards_over_days_and_currencies(tmp_path):
    days = {TODAY: DELIVERIES["1Y"], date(2026, 9, 22): date(2027, 9, 24)}
    rows = (
        f"{day},{pair},{SPOTS[pair]},{forward(pair, DELIVERIES['1Y'])}"
        for day in days
        for pair in ("EURUSD", "USDJPY")
    )
    quotes = [{"Date": day, "Tenor": "5Y", "Spread": 100} for day in days]
    document = with_forwards(
        tmp_path,
        "\n".join(["Date,Pair,Spot,1Y", *rows]),
        ["EUR", "JPY"],
        {"quotes": quotes, "dates": "all"},
    )
    del document["market"]["trade_date"]
    trades = [
        {
            "id": "a",
            "side": "buy",
            "notional": 1e7,
            "currency": "JPY",
            "coupon_bp": 100,
            "maturity": "5Y",
        }
    ]
    markets = load(document | {"book": {"trades": trades}}).markets
    for day in (0, 1):
        found = [zero_rates(markets, day, currency)[0] for currency in (1, 2)]
        assert found == pytest.approx(list(FOREIGN_RATES.values()), abs=1e-9)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("Tenor,EURUSD Points\n1Y,236", {"pip": 0.01}, "too far from spot"),
        ("Pair,Spot,1Y\nEURUSD,about 1.17,236\nUSDJPY,148,-430", {}, "is not a number"),
        ("Tenor,GBPUSD\n1Y,1.3", {}, "nothing in EUR"),
        ("Tenor,EURUSD\n1Y,1.19", {"frequency": "annual"}, "have no frequency"),
    ],
)
def test_forwards_that_are_refused(table, options, message, tmp_path):
    with pytest.raises(sweep.BadInputError, match=message):
        load(with_forwards(tmp_path, table, **options))


def test_a_forward_whose_pair_cannot_be_read_is_not_taken_for_ours(tmp_path):
    table = "Pair,Tenor,Forward\nEURUSD,1M,1.172\nEURUSD,1Y,1.19\nCable,2Y,1.31\n"
    with pytest.raises(sweep.BadInputError, match='line 4: "Cable" has no pair'):
        load(with_forwards(tmp_path, table))


@pytest.mark.parametrize("other", ["GBP/USD", "USD/XQZ"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Pair,Tenor", "{0}{1},{2}"),
        ("Pair,Tenor", "{0} / {1},{2}"),
        ("Ticker,Tenor", "{0}{1} Curncy,{2}"),
        ("Name,Tenor", "Fwd {0}/{1} {2},{2}"),
        ("Tenor", "{0}{1} {2}"),
    ],
)
def test_the_forwards_of_another_pair_are_never_ours(header, row, other, tmp_path):
    rows = [("EUR/USD", "1M", 1.172), ("EUR/USD", "1Y", 1.19), (other, "2Y", 1.31)]
    lines = (f"{row.format(*pair.split('/'), tenor)},{figure}" for pair, tenor, figure in rows)
    scenario = load(with_forwards(tmp_path, "\n".join([f"{header},Forward", *lines])))
    assert len(zero_rates(scenario.markets)) == 2


def test_an_emptied_column_of_names_is_named_as_the_cause(tmp_path):
    table = "Ticker,Spread 5Y,Recovery\n,110,40%\n,250,25%\n"
    with pytest.raises(sweep.BadInputError, match="does not say which name"):
        load(market(tmp_path, table, trade_date=TODAY, names="all"))
