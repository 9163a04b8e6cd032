"""Every cell that holds a figure is used, or is left out for a reason that is printed."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import BadInputError
from sweep.loading.loader import load
from sweep.views.markets import readings
from tests.support import write

MARKET = {"trade_date": date(2014, 10, 16), "domestic": "USD", "foreign": "EUR"}
BY_TENOR = [
    *("Spread 1Y", "Spread 3Y D14", "Spread 5Y", "Spread 7Y old", "Spread 9yy", "Depth 5Y"),
    *("EUR 1Y", "JPY 1Y", "Bid 10Y", "Ask 10Y", "Mid 10Y", "Bid 2Y", "Spread 4Y Sub", "Volume"),
]
BY_CURRENCY = [
    *("USD", "EUR", "JPY", "USD Bid", "USD Ask", "EUR Bid", "EUR Ask", "EUR Senior", "USD change"),
    *("EUR indicative", "Volume", "5Y average"),
]
WIDE_ROWS = ["2014-10-16,A", "2014-10-15,A", "2014-10-16,B", "# old,A"]
LONG_ROWS = ["1Y,A", "3Y,A", "5Y,A", "5Y,B", "Total,A", "#7Y,A", "see below,A"]


@st.composite
def tables(draw):
    """The text, and the line and heading of each figure. No two figures or mids are equal."""
    corner, known, labels = draw(
        st.sampled_from([("Date", BY_TENOR, WIDE_ROWS), ("Tenor", BY_CURRENCY, LONG_ROWS)])
    )
    headings = draw(st.lists(st.sampled_from(known), min_size=1, max_size=7, unique=True))
    rows = draw(st.lists(st.sampled_from(labels[1:]), max_size=4, unique=True))
    lines, figures = ["Marks", ",".join([corner, "Ticker", *headings])], {}
    for label in draw(st.permutations([labels[0], *rows])):
        cells = []
        for heading in headings:
            figure = 100 + len(figures) + 2.0 ** -(len(figures) + 4)
            is_filled = draw(st.integers(0, 4)) < 4
            figures |= {figure: (len(lines) + 1, heading)} if is_filled else {}
            cells.append(repr(figure) if is_filled else "")
        lines.append(",".join([label, *cells]))
    return "\n".join(lines), figures


def reason_for(read, line, heading):
    for each in read["lines_left_out"]:
        if any(first <= line <= last for first, last in each["spans"]):
            return each["reason"]
    for each in read["columns_left_out"]:
        if heading in each["columns"]:
            return each["reason"]
    cells = (c for c in read["cells_left_out"] if (c["line"], c["column"]) == (line, heading))
    return next((each["reason"] for each in cells), None)


def is_used(figure, figures, values):
    """As it is, or in the mid with another cell of its line."""
    beside = (other for other in figures if figures[other][0] == figures[figure][0])
    return any(abs((figure + other) / 2 - value) < 1e-12 for other in beside for value in values)


@pytest.mark.slow
def test_a_figure_is_either_used_or_left_out_with_a_reason(tmp_path):
    outcomes = []

    @settings(max_examples=120)
    @given(tables())
    def check(table):
        text, figures = table
        market = MARKET | {"quotes": write(tmp_path / "q.csv", text), "select": {"Ticker": "A"}}
        try:
            scenario = load({"market": market})
        except BadInputError:
            return
        values = [m.value for q in scenario.snapshot.quotes for m in (q.domestic, q.foreign) if m]
        read = scenario.readings["quotes"].to_json()
        printed = "\n".join(readings.of_table("quotes", read))
        for figure, place in figures.items():
            reason = reason_for(read, *place)
            assert is_used(figure, figures, values) == (reason is None), (place, printed)
            assert reason is None or reason in printed
            outcomes.append(reason)

    check()
    assert None in outcomes and len(set(outcomes)) > 10


def test_a_curve_accounts_for_the_points_that_it_does_without(tmp_path):
    text = "Type,Tenor,Rate (%)\nM,TN,0.5\nM,12M,2\nS,1Y,2.1\nS,10Y,3\nS,20Y,\nSource: ours"
    curve = {"file": write(tmp_path / "c.csv", text), "rates": "swap"}
    market = MARKET | {"quotes": {"5Y": 230}, "domestic_curve": curve}
    read = load({"market": market}).readings["domestic_curve"].to_json()
    assert read["lines"] == [3, 5]
    assert [reason_for(read, line, "Rate (%)") for line in (2, 4, 6, 7)] == [
        "the curve does without T/N and S/N",
        "line 3 ends on its day",
        "no figure",
        "a remark, or no figure",
    ]
