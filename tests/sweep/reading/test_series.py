"""Headings that carry a tenor: vendors' series, and central banks' families. All is invented."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import BadInputError
from tests.support import write
from tests.sweep.reading.test_layouts import curve, quotes, scenario


@pytest.fixture
def wide(tmp_path):
    def table(**figures):
        cells = ",".join(map(str, figures.values()))
        return write(tmp_path / "q.csv", f"Date,{','.join(figures)}\n2014-10-16,{cells}")

    return table


@pytest.mark.slow
@given(
    st.permutations(range(6)),
    st.sampled_from(" _.-"),
    st.sampled_from(["D14", "CR14", "MM"]),
    st.sampled_from(["RURITA", "A2B"]),
)
def test_the_parts_of_a_series_may_come_in_any_order(wide, order, mark, clause, name):
    def series(code, tenor):
        return mark.join((name, "CDS", code, "SNRFOR", tenor, clause)[k] for k in order)

    path = wide(**{series("USD", "1Y"): 120, series("USD", "5Y"): 265, series("EUR", "5Y"): 205})
    assert quotes(path) == [{"1Y": 120, "5Y": 265}, {"5Y": 205}]
    found = scenario(quotes=path)
    credit = found.readings["quotes"].credit
    assert (credit.names, credit.tier, credit.clauses["foreign"]) == ((name,), "senior", (clause,))
    assert found.remarks == ()


@pytest.mark.parametrize("pattern", ["RURITA CDS USD SR {} Corp", "Spread {}"])
def test_a_clause_in_one_heading_keeps_its_column_and_gets_a_note(wide, pattern):
    path = wide(**{pattern.format(t): bp for t, bp in (("1Y", 120), ("3Y D14", 210), ("5Y", 265))})
    assert quotes(path)[0] == {"1Y": 120, "3Y": 210, "5Y": 265}
    assert "3Y D14" in scenario(quotes=path, foreign=None).remarks[0]


@pytest.mark.parametrize(
    ("other", "select"),
    [("BORDUR CDS USD SR 3Y", {"Ticker": "RURITA"}), ("RURITA CDS USD SUB 3Y", {"Tier": "SNRFOR"})],
)
def test_series_of_two_names_or_tiers_are_never_one_curve(wide, other, select):
    path = wide(**{"RURITA CDS USD SR 5Y": 265, other: 90})
    with pytest.raises(BadInputError, match=r"differ in their (name|tier); .* select"):
        quotes(path)
    assert quotes(path, select=select)[0] == {"5Y": 265}


def test_a_series_with_no_tier_is_not_subordinated(wide):
    path = wide(**{"RURITA CDS USD 5Y": 265, "RURITA CDS USD SUB 3Y": 400})
    with pytest.raises(BadInputError, match='Tier = "senior"'):
        quotes(path)
    assert quotes(path, select={"Tier": "senior"})[0] == {"5Y": 265}


def test_series_in_cells_are_of_one_name_and_their_clauses_count(tmp_path):
    text = "Security,Last\nRURITA CDS USD SR 5Y CR14,265\n{} CDS EUR SR 5Y MM14,205"
    (note,) = scenario(quotes=write(tmp_path / "q.csv", text.format("RURITA"))).remarks
    assert "read as devaluation" in note
    with pytest.raises(BadInputError, match="differ in Security"):
        quotes(write(tmp_path / "q.csv", text.format("BORDUR")))


@pytest.mark.parametrize(
    "stray", ["Spread 3Y (stale)", "Spread 3yy", "Spread 3Y Sub", "Sprd 3", "Three"]
)
def test_a_column_like_its_neighbours_is_named_if_it_is_not_taken(wide, stray):
    path = wide(**{"Spread 1Y": 120, stray: 210, "Spread 5Y": 265, "Depth 7Y": 4, "JPY 2Y": 9})
    (note,) = scenario(quotes=path).remarks
    assert f"are left out: {stray};" in note


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("tenor(y),spread(bp)\n1,120\n5,265", "par"),
        ("Term [m],ParSpread\n12,120\n60,265", "par"),
        ("Tenor (y),Maturity,Spread\n1.18,1Y,120\n5.18,5Y,265", "par"),
        ("tenor_y,midspread\n1,120\n5,265", "par"),
        ("tenor,convspread\n1Y,120\n5Y,265", "quoted"),
        ("tenor,bidspread,askspread\n1Y,118,122\n5Y,260,270", "par"),
        ("tenor,spread,convspread\n1Y,120,1\n5Y,265,2", "par"),
        ("Tenor,Spread\n-----,------\n1Y,120\n5Y,265", "par"),
        ("Tenor,Spread,,\n1Y,120,,Paid every quarter\n5Y,265,,", "par"),
        ("Tenor,Spread\n1Y,120,,Paid every quarter\n5Y,265", "par"),
    ],
)
def test_headings_as_programs_write_them(tmp_path, text, kind):
    found = scenario(quotes=write(tmp_path / "q.csv", text)).snapshot.quotes
    assert {q.tenor: (q.domestic.kind, q.domestic.value) for q in found} == {
        "1Y": (kind, 120),
        "5Y": (kind, 265),
    }


@pytest.mark.parametrize("tenors", [(3, 6, 12, 60), (12, 24), (60,)])
def test_bare_numbers_that_may_be_months_are_refused(tenors):
    with pytest.raises(BadInputError, match="months or years"):
        quotes({str(tenor): 100 for tenor in tenors})


@pytest.mark.parametrize("tenors", [(1, 5, 12), (1, 2, 3, 30), (30,), (6,)])
def test_bare_numbers_that_are_plainly_years_are_read(tenors):
    assert list(quotes({str(t): 100 for t in tenors})[0]) == [f"{t}Y" for t in tenors]


ZEROS = {"rates": "zero", "unit": "percent"}
DAYS = "\n2014-10-15,9,9,9,9,9,9\n2014-10-16,1,2,3,7,7,7"
PREAMBLE = "".join(f"Note {k}: these are estimates\n" for k in range(150))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Spot curve\nyears:,1.0,2.0,10.0\n2014-10-15,9,9,9\n2014-10-16,1,2,3", None),
        ("Maturity\nmonths:,12,24,120\nyears:,1,2,10\n\n16 Oct 14,1,2,3", None),
        ("Maturity,1,2,10\n41927,9,9,9\n41928,1,2,3", None),
        ("Date, ZC100YR, ZC200YR, ZC1000YR,\n2014-10-16, 1, 2, 3,", None),
        (PREAMBLE + "Date,ZC1Y,ZC2Y,ZC10Y,PY1Y,PY2Y,PY10Y" + DAYS, "ZC*"),
        ("Zero yield,Continuous,ZCYXX\n\nDate,ZCY01,ZCY02,ZCY10,FWY01,FWY02,FWY10" + DAYS, "ZCY*"),
    ],
    ids=range(6),
)
def test_central_banks_files(tmp_path, text, column):
    source = {"file": write(tmp_path / "c.csv", text), **ZEROS}
    if column:
        with pytest.raises(BadInputError) as caught:
            curve(source)
        assert f'column = "{column}"' in str(caught.value)
        source["column"] = column
    assert curve(source) == curve({"1Y": 1, "2Y": 2, "10Y": 3, **ZEROS})


def test_one_of_several_numbered_columns_is_no_tenor(tmp_path):
    path = write(tmp_path / "c.csv", "Date,Dealer1,Dealer2,Dealer3\n2015-10-16,9,1,9")
    assert curve({"file": path, "column": "Dealer2", **ZEROS}) == curve({"1Y": 1, **ZEROS})
