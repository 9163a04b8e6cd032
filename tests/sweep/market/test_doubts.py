"""Data that is legal and probably wrong is pointed out, and marks its cells."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import sweep
from store.schema import Doubt
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from tests.support import INPUTS, run_on

pytestmark = pytest.mark.filterwarnings("ignore:.*(doubt|invalid)")
DAYS = pd.bdate_range("2021-01-04", periods=80)
WALK = np.exp(np.random.default_rng(1).normal(0, 0.01, (3, 80)).cumsum(axis=1))


def history(acme=None, euros=None, fx=None, parameters=(), **more):
    """Changes are {day: figure}, or a function of the whole series."""

    def series(values, changes):
        values = values.round(4)
        for day, value in (changes or {}).items():
            values[slice(*day) if isinstance(day, tuple) else day] = value
        return values

    quotes = {
        ("ACME", "USD"): series(200 * WALK[0], acme),
        ("ACME", "EUR"): series(160 * WALK[0], euros),
        ("BETA", "USD"): series(90 * WALK[1], None),
        ("BETA", "EUR"): series(70 * WALK[1], None),
    }
    rows = [
        pd.DataFrame({"Date": DAYS, "Ticker": name, "Ccy": code, "5Y": values})
        for (name, code), values in quotes.items()
    ]
    rates = pd.DataFrame({"Date": DAYS, "EURUSD": series(1.2 * WALK[2] ** 0.3, fx)}).dropna()
    market = {"quotes": pd.concat(rows), "fx": rates, "domestic": "USD", "foreign": "EUR"}
    market |= {"names": "all", "dates": "all"} | more
    return {"market": market, "parameters": {"R0": 0.4, "kappa_y": 0} | dict(parameters)}


def flagged(document, kind, name=0):
    scenario = load(document)
    return np.flatnonzero(np.broadcast_to(scenario.doubt, scenario.shape)[:, name] & kind).tolist()


def test_a_calm_history_has_no_doubt():
    scenario = load(history(parameters={"gamma_z": "implied"}))
    assert not scenario.doubt.any() and not scenario.findings


def test_a_spike_is_one_leap_on_its_own_day_and_name():
    document = history(acme={30: 2050})
    assert flagged(document, Doubt.LEAP) == [30] and flagged(document, Doubt.LEAP, 1) == []


def test_a_quote_stands_still_from_its_tenth_day_and_the_note_has_the_true_length():
    document = history(acme={(20, 60): 205})
    assert flagged(document, Doubt.STANDS_STILL) == list(range(29, 60))
    assert any("40 days" in note for note in notes(load(document)))
    assert flagged(history(acme={(20, 29): 205}), Doubt.STANDS_STILL) == []


def test_a_rate_that_is_carried_or_leaps_marks_every_name():
    document = history(fx={10: np.nan, 40: 12.1})
    for name in (0, 1):
        assert flagged(document, Doubt.CARRIED, name) == [10]
        assert flagged(document, Doubt.LEAP, name) == [40]


def test_foreign_quotes_count_only_where_they_are_read():
    assert flagged(history(euros={30: 1600}), 0xFF) == []
    implied = history(euros={30: 1600}, parameters={"gamma_z": "implied"})
    assert flagged(implied, Doubt.LEAP) == flagged(implied, Doubt.WILD_JUMP) == [30]


def test_an_estimate_is_flagged_for_as_long_as_it_rests_on_a_leap():
    document = history(acme={5: 2050}, parameters={"sigma_y": "historical"}, window=60)
    days = flagged(document, Doubt.ESTIMATE)
    assert {60, 65} <= {*days} and max(days) == 65
    assert flagged(document, Doubt.ESTIMATE, 1) == []


@pytest.mark.slow
@given(st.integers(12, 79), st.dictionaries(st.integers(0, 79), st.sampled_from([20, 205, 2050])))
def test_a_day_is_judged_by_its_past_alone(last, changes):
    whole = load(history(acme=changes))
    part = load(history(acme=changes, dates=[DAYS[last]]))
    expected = np.broadcast_to(whole.doubt, whole.shape)[last]
    assert np.array_equal(np.broadcast_to(part.doubt, part.shape)[0], expected)


@pytest.mark.parametrize(
    "changes", [{"acme": {30: 2050}}, {"acme": {(20, 60): 205}}, {"fx": {(0, 80): 7.8}}]
)
def test_the_line_in_the_note_clears_the_doubt(changes):
    (note,) = (note for note in notes(load(history(**changes))) if "in doubt" in note)
    line = tomllib.loads(re.search(r"trusted = .*", note)[0])
    assert flagged(history(**changes), 0xFF) and not flagged(history(**changes, **line), 0xFF)


def test_trust_reaches_only_what_it_names():
    twice = {30: 2050, 50: 2050}
    assert flagged(history(acme=twice, trusted=[f"ACME {DAYS[30]:%F}"]), 0xFF) == [50]
    assert flagged(history(acme=twice, trusted=["BETA", "ACME EUR"]), 0xFF) == [30, 50]
    with pytest.raises(sweep.BadInputError, match=r"trusted.*did you mean ACME"):
        load(history(trusted=["ACEM"]))
    with pytest.raises(sweep.BadInputError, match="ends before it starts"):
        load(history(trusted=["ACME 2021-01-26:2021-01-25"]))


def test_a_low_rate_in_another_unit_leaps():
    percent = 0.8 * WALK[2]
    percent[20] /= 100
    rates = pd.DataFrame({"Date": DAYS, "5Y Zero Rate (%)": percent})
    assert flagged(history(domestic_curve=rates), Doubt.LEAP) == [20]


def test_the_cube_has_the_flags_and_tables_mark_them(cli, client):
    cube = run_on(client, cli.folder, INPUTS / "public" / "tenfold.toml")
    stored = xarray.open_zarr(cube).load()
    assert (stored.status == 1).all() and int(
        (stored.doubt == Doubt.LEAP | Doubt.WILD_JUMP).sum()
    ) == 1
    assert stored.doubt.flag_meanings.split()[0] == "leap" and stored.doubt.flag_masks[0] == 1
    table = cli("slice", cube, "--var", "domestic_spread")
    assert re.findall(r"\S+\?", table.stdout) == ["2050.000?"] and "doubt" in table.stderr
    day = str(stored.doubt.max("name").idxmax().values)[:10]
    changes = cli("slice", cube, "--var", "domestic_spread", "--minus", f"date={day}")
    assert changes.stdout.count("?") == stored.date.size
    listed = json.loads(cli("market", INPUTS / "public" / "tenfold.toml", "--json").stdout)
    assert [each["kind"] for each in listed["doubts"]] == ["leap", "wild_jump"]
