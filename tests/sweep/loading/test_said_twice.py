"""Whatever is said twice, or only half understood, is followed or refused."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray

import sweep
from sweep import BadInputError
from sweep.loading.loader import load
from tests.support import run_on

QUOTES = [
    {"Ticker": name, "Ccy": code, "5Y": level}
    for name, code, level in (
        ("ITALIX", "USD", 110),
        ("ITALIX", "EUR", 85),
        ("JAPANX", "USD", 24),
        ("JAPANX", "JPY", 14),
    )
]
TRADES = [
    {"id": k, "Ticker": name, "side": side, "notional": notional, "currency": code}
    | {"coupon_bp": 100, "maturity": "2030-06-20"}
    for k, name, side, notional, code in (
        ("IU", "ITALIX", "sell", "10mm", "USD"),
        ("IE", "ITALIX", "buy", "10mm", "EUR"),
        ("JU", "JAPANX", "buy", "10mm", "USD"),
        ("JJ", "JAPANX", "sell", "1500mm", "JPY"),
        ("J2", "JAPANX", "buy", "500mm", "JPY"),
    )
]
MARKET = {
    "quotes": QUOTES,
    "trade_date": "2026-09-21",
    "names": "all",
    "domestic": "USD",
    "foreign": ["EUR", "JPY"],
    "fx": {"EURUSD": 1.17, "USDJPY": 148},
    "hazard": "scaled",
}
BOOK = {"market": MARKET, "book": {"trades": TRADES}, "parameters": {"gamma_z": "implied"}}
ONE_DAY = {"trade_date": "2026-09-21", "domestic": "USD", "foreign": "EUR"}
ONE_NAME = {"market": ONE_DAY | {"quotes": QUOTES, "select": {"Ticker": "ITALIX"}}}


def sampled(document, heading, values=(1, 2)):
    return load(document | {"samples": {"table": {"table": {heading: list(values)}}}})


@pytest.mark.parametrize(
    ("document", "heading", "cause"),
    [
        (BOOK, "quote_scale (ITALIX)", "every name, and not to ITALIX alone"),
        (BOOK, "quote_scale [Italix]", "every name"),
        (BOOK, "quote_scale (x) BANKS", "every name"),
        (ONE_NAME, "quote_scale (JAPANX)", "every name"),
        (BOOK, "fx_scale (EUR)", "applies to EUR, JPY, and not to EUR alone"),
        (ONE_NAME, "quote_shift_bp (EUR)", "applies to USD"),
        (ONE_NAME, "quote_shift_bp (3Y)", "head it quote_shift_3Y_bp"),
        (ONE_NAME, "domestic_rate_shift_bp (5Y)", "moves every tenor"),
        (ONE_NAME, "quote_scale (months)", "it is not in months"),
    ],
)
def test_a_sample_that_addresses_less_than_it_would_move_is_refused(document, heading, cause):
    with pytest.raises(BadInputError, match=cause):
        sampled(document, heading)


@pytest.mark.parametrize(
    "heading",
    [
        "quote_scale (ITALIX)",
        "quote_scale (USD)",
        "quote_shift (5Y)",
        "fx_scale (EUR)",
        "fx_scale (x)",
    ],
)
def test_one_that_addresses_just_that_is_read(heading):
    assert sampled(ONE_NAME, heading).remarks == ()


def test_any_other_remark_gets_a_note_and_a_unit_of_time_is_followed():
    (note,) = sampled(BOOK, "quote_scale (log change)").remarks
    assert "if log change changes that" in note
    assert sampled({}, "maturity (months)", (6, 60)).cells["maturity"].tolist() == [0.5, 5]


@pytest.mark.parametrize("dimension", ["name", "currency", "date", "value", "foreign"])
def test_an_array_cannot_pass_for_a_label_of_the_book(dimension):
    scales = xarray.DataArray([1, 2], {dimension: ["ITALIX", "JAPANX"]})
    with pytest.raises(BadInputError, match=f"the cube has its own {dimension}"):
        sweep.evaluate(BOOK, quote_scale=scales)


def test_an_array_along_the_trades_goes_by_their_ids():
    ids = [trade["id"] for trade in TRADES]
    scales = xarray.DataArray([1, 1, 1, 1, 2], {"trade": ids[::-1]})
    found, doubled = (sweep.evaluate(BOOK, quote_scale=each)["value"] for each in (scales, 2))
    assert (found == doubled).values.tolist() == [True, False, False, False, False]
    with pytest.raises(BadInputError, match="must have the 5 ids"):
        sweep.evaluate(BOOK, quote_scale=scales.assign_coords(trade=list("abcde")))


@pytest.mark.parametrize(
    ("more", "overrides"),
    [
        ({"cases": {"base": {}, "euro": {"z0": 1.05}}}, {}),
        ({"cases": {"euro": {"z0": 1.05}}}, {"case": "euro"}),
        ({}, {"z0": 1.05}),
        ({}, {"z0": [1.05, 1.1]}),
    ],
)
def test_one_exchange_rate_cannot_serve_two_currencies(more, overrides):
    with pytest.raises(BadInputError, match=r"z0: .* that of EUR, JPY alike"):
        sweep.evaluate(BOOK | more, **overrides)
    sweep.evaluate(BOOK | more | {"book": {"trades": TRADES[:3]}}, **overrides)


def test_a_name_in_one_currency_may_have_its_own_rate():
    own, usual = (sweep.evaluate(BOOK | more) for more in ({"names": {"ITALIX": {"z0": 2.34}}}, {}))
    np.testing.assert_allclose(own["value"] / usual["value"], [1, 2, 1, 1, 1])


def test_a_shock_that_replaces_a_names_own_gets_a_note():
    document = BOOK | {"names": {"ITALIX": {"quote_scale": 2}}}
    assert load(document).remarks == ()
    (note,) = load(document | {"cases": {"base": {}, "wider": {"quote_scale": 1.1}}}).remarks
    assert "[names.ITALIX] has quote_scale = 2, and the case wider replaces" in note
    assert "an override replaces" in load(document, {"quote_scale": 1.1}).remarks[0]


def test_two_values_for_one_thing_are_refused():
    with pytest.raises(BadInputError, match="is the same name"):
        load(BOOK | {"names": {"ITALIX": {"R0": 0.3}, "italix": {"R0": 0.2}}})
    for other in (0.2, [0.2, 0.3]):
        with pytest.raises(BadInputError, match=r"override rho_y_z: .*keep one"):
            sweep.evaluate(rho_z_y=0.1, rho_y_z=other)
    trades = pd.DataFrame(TRADES).assign(other="1mm").rename(columns={"other": "notional"})
    with pytest.raises(BadInputError, match="two columns notional differ"):
        load(BOOK | {"book": {"trades": trades}})


def test_of_two_values_of_an_option_the_last_counts_with_a_note(cli):
    cli.file("")
    later = cli("plan", "s.toml", "--workers", 1, "--workers=3")
    assert "on 3 workers" in later.stdout and "given 1, 3; the last counts" in later.stderr
    later = cli("price", "--set", "R0=0.4", "--set", "R0=0.3")
    assert later.stdout == cli("price", "--set", "R0=0.3").stdout
    assert "--set R0: it takes one value" in later.stderr
    same = ("--workers", 1, "--workers", 1, "--set", "R0=0.4", "--set", "R0=0.40")
    assert "the last counts" not in cli("plan", "s.toml", *same).stderr


def typed(*rows, heading="Quote Type"):
    return [{"Tenor": "5Y", "Ccy": code, heading: kind, "Spread": x} for code, kind, x in rows]


@pytest.mark.parametrize("many", [{}, {"dates": ["2026-09-21"]}], ids=["one day", "a history"])
class TestTypesOfQuotes:
    def loaded(self, many, quotes, **keys):
        table = ONE_DAY | many | {"quotes": quotes, **keys}
        return load({"market": {k: v for k, v in table.items() if k != "trade_date" or not many}})

    @pytest.mark.parametrize(
        ("quotes", "cause"),
        [
            (typed(("USD", "Par", 110), ("EUR", "Quanto", 25)), 'line 3: Quote Type is "Quanto"'),
            (
                typed(("USD", "CDS", 110), ("EUR", "Basis", 25), heading="Type"),
                "foreign_quote_type",
            ),
            (typed(("USD", "Par", 110), ("EUR", "Quoted", 85)), "differ in Quote Type"),
            ({"table": {"Tenor": ["5Y"], "USD CDS X": [110], "EUR Quanto": [25]}}, "EUR Quanto"),
        ],
    )
    def test_what_is_no_outright_quote_of_one_type_is_refused(self, many, quotes, cause):
        with pytest.raises(BadInputError, match=cause):
            self.loaded(many, quotes)

    def test_rows_that_are_not_read_may_be_of_any_type(self, many):
        quotes = typed(("USD", "Par", 110), ("EUR", "Par", 85), ("GBP", "Quanto", 9))
        assert self.loaded(many, quotes).remarks == ()

    @pytest.mark.parametrize(
        ("more", "keys", "note"),
        [
            ({"Quote Type": "Indicative"}, {}, "Indicative, which is not known"),
            ({}, {"quote_type": "quoted"}, "says Par, but the quotes are read as quoted"),
            (
                {"Quote Type": "Quoted", "Coupon": 500},
                {"quote_coupon_bp": 100},
                "Coupon is 500, but quote_coupon_bp takes its place",
            ),
        ],
    )
    def test_what_is_overruled_gets_a_note(self, many, more, keys, note):
        quotes = [row | more for row in typed(("USD", "Par", 110), ("EUR", "Par", 85))]
        assert note in self.loaded(many, quotes, **keys).remarks[0]


def test_a_dated_exchange_rate_goes_over_one_with_no_date():
    rates = [
        {"table": {"Date": ["2026-09-21"], "EURUSD": [1.2]}},
        {"table": {"EURUSD": [1.1], "x": [1]}},
    ]
    scenario = load({"market": ONE_NAME["market"] | {"fx": rates}})
    assert scenario.parameters["z0"] == 1.2


def test_subtotals_by_two_labels(cli, client):
    path = run_on(client, cli.folder, BOOK | {"axes": {"quote_scale": [1, 1.5, 2]}})
    by = ("--by", "name", "--by", "currency", "--var", "value")
    found = pd.read_csv(io.StringIO(cli("slice", path, *by, "--csv").stdout))
    found = found.set_index(["quote_scale", "name", "currency"])["value"]
    table = xarray.open_zarr(path)["value"].to_dataframe()
    expected = table.groupby(["quote_scale", "name", "currency"])["value"].sum()
    np.testing.assert_allclose(found, expected.reindex(found.index, fill_value=0))
    assert len(found) == 18 and (found != 0).sum() == len(expected) == 12
    chosen = ("--sel", "quote_scale=2", "--sel", "side=buy")
    assert "currency \\ name" in cli("slice", path, *by, *chosen).stdout
    cli("slice", path, *by, "--derivative", "quote_scale")
    cli("plot", path, *by, *chosen, "--out", "p.png")
    cli("report", path, *by, "--out", "r.html")
