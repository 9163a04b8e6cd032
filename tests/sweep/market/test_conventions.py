"""Curves under other conventions reprice their inputs, by plain sums of discount factors."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from sweep import BadInputError
from sweep.loading.loader import load
from sweep.market import conventions
from tests.support import write

#: A Monday.
TODAY = date(2021, 3, 1)
OIS = {"1Y": "0.04%", "2Y": "0.1%", "5Y": "0.7%"}


def pillars(curve, code="USD", today=TODAY):
    table = {"trade_date": today, "domestic": code, "quotes": {"5Y": 100}, "domestic_curve": curve}
    return load({"market": table}).snapshot.domestic_curve


def par_rate(found, days, fractions, today=TODAY):
    """Of a fixed leg that starts on the first of these days."""
    times = [0, *((day - today).days for day, _ in found)]
    logs = [0, *(math.log(discount) for _, discount in found)]
    start, *paid = np.exp(np.interp([(day - today).days for day in days], times, logs))
    return (start - paid[-1]) / np.dot(fractions, paid)


def actual(days, year):
    return np.diff([day.toordinal() for day in days]) / year


#: The 3rd of March, or the Monday after.
ANNUAL = [date(year, 3, 4 if year == 2024 else 3) for year in range(2021, 2027)]


@pytest.mark.parametrize(
    ("code", "keys", "year"),
    [("AUD", {}, 365), ("SEK", {"day_count": "act/360"}, 360), ("GBP", {"spot_days": 2}, 365)],
)
def test_overnight_swaps_are_repriced(code, keys, year):
    found = pillars(OIS | keys | {"rates": "ois"}, code)
    for count, rate in ((1, 0.0004), (2, 0.001), (5, 0.007)):
        days = ANNUAL[: count + 1]
        assert par_rate(found, days, actual(days, year)) == pytest.approx(rate, abs=1e-10)


def test_a_curves_own_keys_serve_any_currency():
    keys = {"day_count": "ACT/365", "frequency": "6M", "spot_days": 0}
    found = pillars({"6M": "1%", "2Y": "2%", "rates": "swap"} | keys, "CAD")
    days = [TODAY, date(2021, 9, 1), date(2022, 3, 1), date(2022, 9, 1), date(2023, 3, 1)]
    assert par_rate(found, days[:2], actual(days[:2], 365)) == pytest.approx(0.01, abs=1e-10)
    assert par_rate(found, days, actual(days, 365)) == pytest.approx(0.02, abs=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rates": "swap"}, "CAD has no conventions .* day_count = "),
        ({"rates": "swap", "day_count": "ACT/360"}, "frequency = "),
        ({"rates": "ois", "day_count": "ACT/366"}, "day_count: .* did you mean"),
        ({"rates": "ois", "day_count": "ACT/360", "frequency": 7}, "frequency: 7 is not known"),
        ({"rates": "ois", "day_count": "ACT/360", "spot_days": -1}, "spot_days: .* from 0 to 5"),
        ({"rates": "zero", "day_count": "ACT/360"}, "no day_count"),
    ],
)
def test_bad_conventions_name_their_key(keys, message):
    with pytest.raises(BadInputError, match=message):
        pillars(OIS | keys, "CAD")


def test_sterling_deposits_end_where_markits_file_has_them():
    found = pillars({"1M": "0.5%", "6M": "0.7%", "rates": "swap"}, "GBP", date(2014, 12, 25))
    assert [day for day, _ in found] == [date(2015, 1, 26), date(2015, 6, 25)]
    assert found[1][1] == pytest.approx(1 / (1 + 0.007 * 182 / 365), abs=1e-12)


def test_par_yields_at_a_months_end_pay_at_months_ends():
    days = [date(2023, 2, 28), date(2023, 8, 31), date(2024, 2, 29), date(2024, 8, 31)]
    days.append(date(2025, 2, 28))
    found = pillars({"6M": "5%", "1Y": "4.9%", "2Y": "4.8%", "rates": "par_yield"}, today=days[0])
    for count, rate in ((1, 0.05), (2, 0.049), (4, 0.048)):
        priced = par_rate(found, days[: count + 1], [0.5] * count, days[0])
        assert priced == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize("rates", ["ois", "swap"])
@pytest.mark.parametrize("header", ["Tenor,Date", "Tenor,End Date", "Ref,Maturity", "Ref,Date"])
def test_swaps_may_have_a_column_of_end_dates(tmp_path, header, rates):
    ends = {"1Y": "2022-03-03", "3Y": "2024-03-04", "5Y": "2026-03-03"}
    rows = [f"{t if 'Tenor' in header else 'x'},{end},{t[0]}" for t, end in ends.items()]
    path = write(tmp_path / "c.csv", "\n".join([f"{header},Rate (%)", *rows]))
    expected = pillars({"1Y": "1%", "3Y": "3%", "5Y": "5%", "rates": rates})
    assert pillars({"file": path, "rates": rates}) == expected


def test_a_swap_may_end_on_any_day():
    days = [date(2021, 3, 3), date(2021, 6, 15), date(2022, 6, 15)]
    found = pillars({"2022-06-15": "1%", "rates": "ois"})
    assert par_rate(found, days, actual(days, 360)) == pytest.approx(0.01, abs=1e-10)


def test_rates_of_two_past_days_are_not_one_curve(tmp_path):
    path = write(tmp_path / "c.csv", "Tenor,Date,Rate (%)\n1Y,2021-02-25,1\n5Y,2021-02-26,2")
    assert pillars({"file": path, "rates": "ois"}) == pillars({"5Y": "2%", "rates": "ois"})


@given(
    st.dates(date(2000, 1, 1), date(2040, 1, 1)),
    st.integers(1, 120),
    st.sampled_from(["quarterly", "semiannual"]),
)
def test_standard_maturities_are_those_of_quantlib(today, quarters, roll):
    rule = ql.DateGeneration.CDS if roll == "quarterly" else ql.DateGeneration.CDS2015
    theirs = ql.cdsMaturity(ql.Date.from_date(today), ql.Period(3 * quarters, ql.Months), rule)
    ours = conventions.maturities(np.array([today.toordinal()]), 3 * quarters, roll)
    assert ours.item() == theirs.to_date().toordinal()
