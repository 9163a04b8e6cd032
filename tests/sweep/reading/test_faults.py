"""Tables laid out as public files are. NAME.clean.toml has the same figures in a plain layout."""

import re
import shutil
import tomllib

import numpy as np
import pytest

from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.scenario.comparing.sameness import differences
from tests.support import INPUTS

TABLES = INPUTS / "public"
AS_CLEAN = [
    *("currency_letter", "dates_as_names", "dates_as_names.both", "described_series"),
    *("file_a_tenor", "fx_units", "fx_volume_filled", "name_like_tenor", "own_dates"),
    *("open_high_low.named", "renamed", "renamed.all", "series_key", "three_row_header"),
    *("unread_coupon", "yield_beside_cds"),
]


def clean(name):
    own = TABLES / f"{name}.clean.toml"
    return load(own if own.exists() else TABLES / f"{name.split('.')[0]}.clean.toml")


def with_keys(name, key, **more):
    document = tomllib.loads((TABLES / f"{name}.toml").read_text())
    given = document["market"][key]
    document["market"][key] = (given if isinstance(given, dict) else {"file": given}) | more
    return document


@pytest.mark.parametrize("name", AS_CLEAN)
def test_each_is_read_as_its_clean_twin(name):
    assert differences(load(TABLES / f"{name}.toml"), clean(name)) == []


@pytest.mark.parametrize("name", [*AS_CLEAN, "flat_rate", "new_ticker"])
def test_the_description_that_is_shown_reads_the_same_with_no_guess(name, tmp_path):
    first, folder = load(TABLES / f"{name}.toml"), shutil.copytree(TABLES, tmp_path / "t")
    tables = {key.split()[0] for key, own in first.readings.items() if own.toml()}
    text = (folder / f"{name}.toml").read_text()
    for key in tables:
        text = re.sub(rf"(?ms)^{key} = (\[$.*?^\]|[^\n]*)\n", "", text)
    shown = [line for own in first.readings.values() for line in own.toml()]
    (folder / "s.toml").write_text("\n".join([text, *shown]))
    second = load(folder / "s.toml")
    assert any("# guessed" in line for line in shown) and differences(second, first) == []
    assert [
        line for own in second.readings.values() for line in own.toml() if "guessed" in line
    ] == []


def test_one_tenor_a_day_is_a_flat_curve():
    (ours,), (_, theirs) = (
        s.snapshot.domestic_curve for s in (load(TABLES / "flat_rate.toml"), clean("flat_rate"))
    )
    assert ours == theirs


@pytest.mark.parametrize("name", ["two_curves", "two_curves.single"])
def test_two_curves_are_never_spliced_and_the_cure_works(name, monkeypatch):
    with pytest.raises(
        BadInputError, match=r'differ in Curve: OIS, LIBOR.* select = { Curve = "OIS" }'
    ):
        load(TABLES / f"{name}.toml")
    monkeypatch.chdir(TABLES)
    chosen = load(with_keys(name, "domestic_curve", select={"Curve": "OIS"}))
    assert chosen.markets.pillars(0, 0) == clean("two_curves").markets.pillars(0, 0)


def test_a_days_range_is_one_series_which_needs_only_its_name():
    with pytest.raises(BadInputError, match='name = "ITALY"'):
        load(TABLES / "open_high_low.toml")


def test_a_new_ticker_is_pointed_out_and_a_description_joins_the_two(monkeypatch):
    assert any(
        "ACME as ACMEGP from 2021-03-17" in note for note in notes(load(TABLES / "new_ticker.toml"))
    )
    monkeypatch.chdir(TABLES)
    joined = load(with_keys("new_ticker", "quotes", columns={"Name": "name", "Ticker": "alias"}))
    assert np.array_equal(
        joined.markets.array("quote"), clean("new_ticker").markets.array("quote"), equal_nan=True
    )


def test_a_bad_exchange_rate_is_a_hole(monkeypatch):
    monkeypatch.chdir(TABLES)
    document = with_keys("fx_units", "fx")
    rows = [{"Date": f"2021-03-{day}", "5Y": 200 + day} for day in (16, 17, 18, 19)]
    scenario = load({"market": document["market"] | {"quotes": rows, "dates": "all"}})
    np.testing.assert_array_equal(scenario.cells["z0"], [1.3021, 1.3088, np.nan, 1.3088])
    assert any('line 5: EURUSD: "#DIV/0!" is not a number' in note for note in notes(scenario))
