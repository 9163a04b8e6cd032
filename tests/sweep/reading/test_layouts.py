"""Tables in the layouts that desks have. All figures are invented."""

import contextlib
import csv
import io
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.model.market import Mark
from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.reading.tables.files import grids, workbooks
from tests.support import INPUTS, write

TODAY = date(2014, 10, 16)
BASE = {"trade_date": TODAY, "domestic": "USD", "foreign": "EUR", "quotes": {"5Y": 230}}
DOMESTIC = {"1Y": 120, "3Y": 185, "5Y": 230, "10Y": 260}
FOREIGN = {"1Y": 95, "3Y": 150, "5Y": 184, "10Y": 212}
RURITA = {"select": {"Ticker": "RURITA"}}
BOTH = [("clean", {}), ("currencies", {}), ("composite", RURITA)]
CURVES = [
    ("clean", {}),
    ("rate", {"rates": "zero"}),
    ("long", {"rates": "zero", "unit": "percent"}),
]


def scenario(also_among_many=True, **table):
    """For one day. Asked for among many days, the same tables must give the same market."""
    given = {key: value for key, value in (BASE | table).items() if value is not None}
    parameters = {"R0": 0.4, "rf0": 0.01}
    one = load({"market": given, "parameters": parameters})
    if also_among_many:
        given = {key: given[key] for key in given.keys() - {"trade_date"}}
        many = load({"market": given | {"dates": [*one.markets.days]}, "parameters": parameters})
        assert many.snapshot is None and many.markets.snapshot(0, 0) == one.snapshot
    return one


def quotes(source, **table):
    found = scenario(quotes=source, **table).snapshot.quotes
    return [
        {q.tenor: m.value for q in found if (m := getattr(q, side))}
        for side in ("domestic", "foreign")
    ]


def curve(source, **table):
    return scenario(domestic_curve=source, **table).snapshot.domestic_curve


def resaved(path, folder, how):
    rows = list(csv.reader(path.read_text().splitlines()))
    if how == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(c) if c.replace(".", "").isdigit() else c for c in row])
        book.save(out := folder / "saved.xlsx")
        return out
    delimiter, encoding = {"german": (";", "cp1252"), "tabs": ("\t", "utf-16")}[how]
    text = io.StringIO()
    marks = {ord("."): ","} if how == "german" else {}
    csv.writer(text, delimiter=delimiter).writerows(
        [c.translate(marks).upper() for c in r] for r in rows
    )
    (out := folder / "saved.csv").write_bytes(f"Données\r\n{text.getvalue()}".encode(encoding))
    return out


@pytest.mark.parametrize("how", [None, "workbook", "german", "tabs"])
@pytest.mark.slow
def test_every_example_gives_the_clean_values_however_it_is_saved(tmp_path, how):
    def saved(name):
        return resaved(INPUTS / name, tmp_path, how) if how else INPUTS / name

    for name in ("spread", "bid_ask", "years", "footer"):
        assert quotes(saved(f"quotes_{name}.csv")) == [DOMESTIC, {}], name
    for name, more in BOTH:
        assert quotes(saved(f"quotes_{name}.csv"), **more) == [DOMESTIC, FOREIGN], name
    assert quotes(saved("quotes_upfront.csv"))[0] == {"1Y": 0.095, "3Y": 0.2125, "5Y": 0.28}
    clean = curve(INPUTS / "curve_clean.csv")
    for name, more in CURVES:
        assert curve({"file": saved(f"curve_{name}.csv"), **more}) == clean, name
    assert dict(curve(saved("curve_years.csv"))) == pytest.approx(dict(clean), abs=2e-4)
    for name, more in (
        ("swaps", {"rates": "swap"}),
        ("par_yields", {"rates": "par_yield", "unit": "percent"}),
    ):
        file = f"curve_{name}.csv"
        assert curve({"file": saved(file), **more}) == curve({"file": INPUTS / file, **more})


@pytest.mark.parametrize(
    "text",
    [
        "Ccy,Term,Mid\nUSD,5Y,230\nEUR,5Y,184\nJPY,5Y,9",
        "Currency,5Y,7Y\nusd,230,-\neur,184,#N/A",
        "Name,Ccy,1,5,10\nX,USD,,230,\nX,EUR,,184,",
        "Date,Ccy,5 Yr\n15/10/2014,USD,1\n16/10/2014,USD,230\n16/10/2014,EUR,184",
        "Tenor,USD Bid,USD Ask,EUR Bid,EUR Ask\n5Y,225,235,180,188",
        "Tenor,USD,EUR\n,%,bp\n5Y,2.3,184\nTotal,2.3,184",
        "Tenor (months),Spread USD [bps],Spread EUR [bps],Spread change\n60,230,184,3",
        "Ticker,Ccy,PX_LAST\nRURI CDS USD SR 5Y,USD,230\nRURI CDS EUR SR 5Y,EUR,184",
        "As of,2014-10-16\nCurrency,USD\n\nTenor,USD,EUR\n5Y,230,184\nSource: us, and others, too",
        "Tenor,USD,,EUR,\n,Bid,Ask,Bid,Ask\n5Y,225,235,180,188",
        "USD,,EUR,\nTenor,Spread,Tenor,Spread\n5Y,230,7Y,\n7Y,,5Y,184",
        "Security,PX_LAST\nRURI CDS USD SR 5Y,230\nRURI CDS EUR SR 5Y,184",
        "Ccy,Tenor,Spread\nUSD,3Y,\n,5Y,230\nEUR,3Y,\n,5Y,184",
        "Tenor,USD,EUR\n#3Y,1,2\n5Y,230,184\n10Y average,200,150",
        "Tenor,Ccy,Bid,Ask,Spread\n3Y,USD,100,,10\n5Y,USD,225,235,10\n5Y,EUR,180,188,8",
    ],
)
def test_other_layouts(tmp_path, text):
    assert quotes(write(tmp_path / "q.csv", text)) == [{"5Y": 230}, {"5Y": 184}]


def test_tables_without_a_file():
    frame = pd.DataFrame({"USD": DOMESTIC, "EUR": FOREIGN})
    long = (
        frame.rename_axis("tenor").reset_index().melt("tenor", var_name="ccy", value_name="spread")
    )
    for table in (
        frame,
        frame.T,
        long,
        frame.to_dict(),
        long.to_dict("records"),
        long.to_dict("list"),
    ):
        assert quotes(table) == [DOMESTIC, FOREIGN]
    for table in (DOMESTIC, frame["USD"], pd.Series(DOMESTIC)):
        assert quotes(table) == [DOMESTIC, {}]
    zeros = {"1Y": "0.4%", "2Y": 0.007, "5Y": "160bp", "10Y": 0.024, "rates": "zero"}
    assert curve(zeros) == curve(INPUTS / "curve_clean.csv")


def test_a_workbook_has_real_dates_percent_formats_and_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, spread in (("Old", 0.01), ("CDS", 0.01125)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Maturity", "Spread"])
        sheet.append([datetime(2014, 10, 16), date(2019, 12, 20), spread])
        sheet["C2"].number_format = "0.00%"
    book.save(path := tmp_path / "book.xlsx")
    assert quotes({"file": path, "sheet": "cds"}, trade_date=None)[0] == {"2019-12-20": 112.5}
    sheet["C2"].number_format, sheet["C2"] = '0.00"%"', 1.125
    book.save(path)
    assert quotes({"file": path, "sheet": "CDS"})[0] == {"2019-12-20": 112.5}
    with pytest.raises(BadInputError, match=r'sheets Old, CDS; .* sheet = "Old"'):
        quotes(path)
    with pytest.raises(BadInputError, match="did you mean CDS"):
        quotes({"file": path, "sheet": "CDSs"})


def test_limits(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2_000_000)
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(BadInputError, match="unpacks to more than the limit"):
        quotes(path)
    monkeypatch.setattr(grids, "MOST_BYTES", 10)
    with pytest.raises(BadInputError, match="larger than the limit"):
        quotes(INPUTS / "quotes_clean.csv")


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("Ticker,5Y,7Y\nA,1,\nB,,2", {}, 'Ticker: A, B; .* select = { Ticker = "A" }'),
        ("Tier,Tenor,Spread\nSNR,5Y,100\nSUB,5Y,200", {}, "Tier: SNR, SUB; .* select"),
        ("Source,Tenor,Spread\nA,5Y,100\nB,5Y,200", {}, "Source: A, B; .* select"),
        ("Date,5Y\n2014-10-15,10\n2014-10-16,20", {"trade_date": None}, "trade_date = 2014-10-16"),
        ("Date,5Y\n2014-10-15,10", {}, "no rows for 2014-10-16, but 2014-10-15"),
        ("Tenor,Spread\n5Y,10", {"trade_date": None}, "trade_date: it is missing"),
        ("Tenor,USD,EUR\n5Y,10,20", {"domestic": None, "foreign": None}, 'domestic = "USD"'),
        ("Tenor,GBP\n5Y,10", {}, "nothing in USD, only GBP"),
        ("Tenor,Upfront\n5Y,10", {}, 'no unit; .* unit = "percent"'),
        ("Tenor,Spread\n5Y,0.023", {}, 'unit = "fraction"'),
        ("Tenor,Spread,Upfront (%)\n5Y,230,6", {}, "several types, .* quote_type"),
        ("Tenor,Italy,Spain\n5Y,230,60", {}, "among Italy, Spain; .* column ="),
        ("Tenor,Spread\n12,10\n36,20\n60,30", {}, "months or years"),
        ("Tenor,Spread\n5Y,10\n1OY,20", {}, 'line 3: "1OY" is neither'),
        ("Tenor,Spread\n3Y CDS Senior,10\n5Y CDS Senior,23O", {}, 'line 3: .*"23O" is not a'),
        ("Tenor,Price\n5Y,72", {}, "a spread or an upfront; .* quote_type"),
        ("Tenor,Spread,Unit\n5Y,72,ticks", {}, 'unit "ticks" is not known'),
        ("Sovereign,Tenor,Spread\nA,3Y,100\nB,5Y,200", {}, "Sovereign: A, B; .* select"),
        ("Tenor,Spread\n1Y,10\nEUR quotes\nTenor,Spread\n5Y,20", {}, "line 3: .* another table"),
        ("Tenor,Quote Type,Quote\n1Y,Par spread,90\n5Y,Upfront,5%", {}, "Quote Type: .* select"),
        ("Tenor,Upfront,Coupon\n1Y,1%,100\n3Y,2%,500\n5Y,3%,", {}, "line 4: it has no coupon"),
        ("Ticker,5Y\nA,10", {"select": {"Ticker": "B"}}, "choose from A"),
        ("Ticker,5Y\nA,10", {"select": {"Tiker": "A"}}, "did you mean Ticker"),
    ],
)
def test_two_readings_name_the_key_that_settles_them(tmp_path, text, table, message):
    with pytest.raises(BadInputError, match=message):
        quotes(write(tmp_path / "q.csv", text), **table)


def test_rates_of_an_unknown_kind_or_unit_are_refused():
    with pytest.raises(BadInputError, match='rates = "zero"'):
        curve(INPUTS / "curve_rate.csv")
    with pytest.raises(BadInputError, match='unit = "percent"'):
        curve({"file": INPUTS / "curve_long.csv", "rates": "zero"})
    with pytest.raises(BadInputError, match='domestic = "USD"'):
        curve({"file": INPUTS / "curve_swaps.csv", "rates": "swap"}, domestic=None)


@pytest.mark.parametrize(
    "text",
    [
        "tenor,domestic_bp,spread,upfront,name\n5Y,230,1,2,a\n3Y,N/A,3,4,b",
        "date,tenor,domestic_bp\n2019-12-20,7Y,230",
        "tenor,domestic_bp,as of,recovery\n5Y,230,2014-10-01,none at all",
        "tenor,domestic_bp,end_date,currency\n5Y,230,2021-12-20,GBP",
        "term,date,domestic_bp,as_of\n7Y,2019-12-20,230,2014-10-16",
    ],
)
def test_beside_our_own_headings_other_columns_change_nothing(tmp_path, text):
    """But among many days, a column of days counts."""
    (quote,) = scenario(False, quotes=write(tmp_path / "q.csv", text)).snapshot.quotes
    assert (quote.maturity, quote.domestic.kind, quote.domestic.value) == (
        date(2019, 12, 20),
        "par",
        230,
    )


@pytest.mark.parametrize(
    ("key", "text", "note"),
    [
        ("quotes", "Ccy,DocClause,5Y\nUSD,CR14,230\nEUR,MM14,184", "read as devaluation"),
        (
            "quotes",
            "Tenor,Spread,Recovery\n5Y,230,25%",
            "recovery of 0.25, but the model has R0 = 0.4",
        ),
        ("quotes", "Tenor,Spread\n1Y,1.2\n5Y,2.3", "are read as bp"),
        ("quotes", "Tenor,Bid,Ask\n1Y,100,\n5Y,200,210", "only the bid"),
        ("quotes", "Tenor,Bid,Ask\n5Y,220,210", "bid for 5Y is above the ask"),
        ("quotes", "Tenor,Upfront,Fixed leg\n5Y,6%,500", "Fixed leg is taken for the coupon"),
        ("quotes", "Tenor,Upfront,Other\n5Y,6%,7", "if Other gives another"),
        ("quotes", "tenor,domestic_bp,as_of\n1Y,9,2014-10-15\n5Y,20,2014-10-16", "are all used"),
        (
            "domestic_curve",
            "Date,Tenor,Zero\n2014-10-15,1Y,1%\n2014-10-15,2Y,1%",
            "dated 2014-10-15",
        ),
    ],
)
def test_traps_get_a_note(tmp_path, key, text, note):
    (found,) = notes(scenario("as_of" not in text, **{key: write(tmp_path / "q.csv", text)}))
    assert note in found


WORDS = st.sampled_from(
    [
        "Tenor",
        "Date",
        "Maturity",
        "Spread",
        "Bid",
        "Ask",
        "USD",
        "EUR",
        "Ccy",
        "Ticker",
        "Upfront (%)",
        "Coupon",
        "Recovery",
        "Rate",
        "DF",
        "Zero",
        "Type",
        "5Y",
        "6 Mo",
        "0M",
        "O/N",
        "1",
        "5",
        "100",
        "0.01",
        "-0.5",
        "1e999",
        "1,250",
        "2.5%",
        "N/A",
        "",
        "2014-10-16",
        "10/11/14",
        "99999",
        "Total",
        "S",
        "M",
        "id",
        "side",
        "notional",
        "currency",
        "coupon_bp",
        "buy",
        "10mm",
        "gamma_z",
        "quote_scale",
        "Unit",
        "MO",
        "Compounding",
        "simple",
        "Quote Type",
        "Trade Date",
        "Price",
        "TN",
    ]
)
TABLES = st.lists(st.lists(WORDS | st.text(max_size=3), min_size=2, max_size=6), max_size=5)


@st.composite
def damaged_files(draw):
    data = bytearray(draw(st.sampled_from(sorted(INPUTS.rglob("*.csv")))).read_bytes())
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 9))] = draw(
            st.binary(max_size=3) | WORDS.map(str.encode)
        )
    return bytes(data)


@pytest.mark.slow
@given(
    st.binary() | damaged_files() | TABLES.map(lambda t: "\n".join(map(",".join, t)).encode()),
    st.sampled_from([b"", b"", b"", b"PK\x03\x04", b"\xff\xfe"]),
    st.sampled_from(["zero", "swap", "ois", "par_yield"]),
)
def test_any_bytes_give_values_or_a_clear_error(tmp_path, data, start, rates):
    (path := tmp_path / "any").write_bytes(start + data)
    for document in (
        {"market": BASE | {"quotes": path}},
        {"market": {"quotes": path}},
        {"market": BASE | {"domestic_curve": path}},
        {"market": BASE | {"domestic_curve": {"file": path, "rates": rates}}},
        {"market": BASE, "book": {"trades": path}},
        {"market": BASE, "samples": {"table": path}},
    ):
        with contextlib.suppress(BadInputError):
            assert load(document).snapshot.quotes


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("C4", "=C3*2", r"line 4: .* formula with no value"),
        ("C4", "#DIV/0!", r'line 4: .*"#DIV/0!" is not a number'),
        ("XFD1048576", 1, "spans more than the limit"),
    ],
)
def test_a_cell_that_seems_empty_is_no_gap(tmp_path, place, value, message):
    book = openpyxl.Workbook()
    for row in ([], [None, "Tenor", "Spread"], [None, "1Y", 100], [None, "5Y"]):
        book.active.append(row)
    book.active[place] = value
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(BadInputError, match=message):
        quotes(path)


@pytest.mark.slow
@given(st.data())
def test_a_damaged_workbook_gives_values_or_a_clear_error(tmp_path, data):
    with zipfile.ZipFile(resaved(INPUTS / "quotes_clean.csv", tmp_path, "workbook")) as whole:
        parts = {name: bytearray(whole.read(name)) for name in whole.namelist()}
    part = parts[data.draw(st.sampled_from([name for name in parts if name.startswith("xl/")]))]
    at = data.draw(st.integers(0, len(part)))
    part[at : at + data.draw(st.integers(0, 9))] = data.draw(
        st.binary(max_size=3) | WORDS.map(str.encode)
    )
    with zipfile.ZipFile(path := tmp_path / "damaged.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    with contextlib.suppress(BadInputError):
        assert quotes(path)[0]


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Ccy,Upfront (%),Coupon Rate (%),Rec Rate\n5Y,USD,6,5,25%\n5Y,EUR,4,1,",
        "Tenor,Ccy,Quote Type,Quote,Unit,Strike,Recovery\n5Y,USD,Upfront,6,%,500,0.25\n"
        "5Y,EUR,Upfront,400,bp,100,",
        "Tenor,USD Upfront,USD Coupon,USD Recovery,EUR Upfront,EUR Coupon\n5Y,6%,500,25,4%,100",
    ],
)
def test_the_terms_of_a_quote_are_read_beside_it(tmp_path, text):
    (quote,) = scenario(quotes=write(tmp_path / "q.csv", text)).snapshot.quotes
    assert (quote.domestic, quote.foreign) == (
        Mark("upfront", 0.06, 500, 0.25),
        Mark("upfront", 0.04, 100, 0.4),
    )


@pytest.mark.parametrize(
    ("rates", "text"),
    [
        ("par_yield", "observation_date,DGS6MO,DGS1,DGS10\n2014-10-16,1,2,3"),
        ("par_yield", "NEW_DATE,BC_6MONTH,BC_1YEAR,BC_10YEAR\n2014-10-16T00:00:00,1,2,3"),
        ("par_yield", "Date,1.5 Month,6 Mo,1 Yr,10 Yr\n10/16/2014,,1,2,3"),
        ("swap", "Term,Unit,Bid,Ask\n6,MO,1,1\n1,YR,2,2\n10,YR,3,3"),
        ("swap", "Type,Tenor,Rate\nM,TN,0.5\nM,6M,1\nM,12M,2\nS,1Y,2.1\nS,10Y,3"),
        ("zero", "Ccy,Date,Tenor,Rate\nEUR,16.10.2014,1Y,9\nUSD,,6M,1\n,,1Y,2\n,,10Y,3"),
    ],
)
def test_curves_in_other_layouts(tmp_path, rates, text):
    how = {"rates": rates, "unit": "percent"}
    found = curve({"file": write(tmp_path / "c.csv", text), **how})
    assert found == curve({"6M": 1, "1Y": 2, "10Y": 3, **how})


def test_zero_rates_compound_as_their_column_says(tmp_path):
    text = "Tenor,Zero,Compounding\n1Y,4%,Annual\n2Y,4%,continuous\n365D,4%,simple"
    found = curve(write(tmp_path / "c.csv", text))
    assert [discount for _, discount in found] == pytest.approx([1 / 1.04, 0.923015], abs=1e-6)
