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


@pytest.mark.parametrize(("length", "days"), [(3, range(30, 33)), (25, range(30, 40))])
def test_a_fivefold_leap_is_in_doubt_until_it_is_undone_and_for_ten_days_at_most(length, days):
    slip = {day: 2000 + day for day in range(30, 30 + length)}
    assert flagged(history(acme=slip), Doubt.LEAP)[: len(days) + 1] in ([*days], [*days, 55])
    trusted = history(acme=slip, trusted=[f"ACME USD 5Y {DAYS[30].date()}"])
    assert not set(flagged(trusted, Doubt.LEAP)) & set(days)


def lagging(step, resting, **more):
    """From day 21 the dollar quote rises by a share each day, and the euro quote rests."""
    rising = {day: 200 * (1 + step) ** min(day - 20, 8) + day / 1e3 for day in range(20, 80)}
    euros = {day: 160 if day <= 20 + resting else 0.8 * own for day, own in rising.items()}
    return history(acme=rising, euros=euros, parameters={"gamma_z": "implied"}, **more)


@pytest.mark.parametrize(
    ("step", "resting", "days"),
    [(0.06, 1, []), (0.03, 2, [22, 23]), (0.02, 4, [23, 24, 25]), (0.005, 5, [])],
)
def test_a_quote_stands_still_beside_one_that_moves(step, resting, days):
    assert flagged(lagging(step, resting), Doubt.STANDS_STILL) == days
    so_far = lagging(step, resting, dates={"stop": DAYS[23].date()})
    assert flagged(so_far, Doubt.STANDS_STILL) == [day for day in days if day <= 23]


def test_ignored_quotes_and_rates_are_as_if_they_were_missing():
    days = f"{DAYS[21].date()}:{DAYS[24].date()}"
    document = lagging(0.02, 4, ignored=[f"ACME EUR {days}", f"EURUSD {DAYS[40].date()}"])
    quotes, rates = document["market"]["quotes"], document["market"]["fx"]
    is_stale = (quotes.Ticker == "ACME") & (quotes.Ccy == "EUR") & quotes.Date.isin(DAYS[21:25])
    without = lagging(0.02, 4, quotes=quotes[~is_stale])
    without["market"]["fx"] = rates[rates.Date != DAYS[40]]
    found = sweep.evaluate(document, hazard="isda")
    xarray.testing.assert_equal(found, sweep.evaluate(without, hazard="isda"))
    assert np.flatnonzero(found.status[:, 0] == 2).tolist() == [21, 22, 23, 24]
    assert flagged(document, Doubt.CARRIED) == [40] and not flagged(document, Doubt.STANDS_STILL)


def test_an_ignored_entry_that_is_wrong_or_finds_nothing_is_pointed_out():
    assert any("leaves out nothing" in note for note in notes(load(history(ignored=["ACME 7Y"]))))
    with pytest.raises(sweep.BadInputError, match=r"\[market\] ignored.*ACME"):
        load(history(ignored=["ACNE"]))


@pytest.mark.parametrize("dates", ["all", [DAYS[50].date()]])
def test_forwards_leap_as_rates_do(dates):
    points = 1000.0 + np.arange(80)
    points[50] /= 100
    forwards = pd.DataFrame({"Date": DAYS, "Pair": "EURUSD", "Tenor": "5Y", "Points": points})
    curves = {
        "domestic_curve": [{"tenor": "5Y", "zero_rate": 0.04}],
        "foreign_curve": {"table": forwards, "rates": "fx_forward"},
    }
    assert flagged(history(dates=dates, **curves), Doubt.LEAP) == [50 if dates == "all" else 0]
    ignoring = history(dates=dates, ignored=[f"EUR curve {DAYS[50].date()}"], **curves)
    assert not flagged(ignoring, Doubt.LEAP) and flagged(ignoring, Doubt.CARRIED)
