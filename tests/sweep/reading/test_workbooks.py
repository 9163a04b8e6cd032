"""Workbooks are read as a spreadsheet shows them."""

import zipfile
from datetime import date

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from sweep import BadInputError
from sweep.loading.loader import load
from tests.sweep.reading.test_layouts import BASE, TODAY, curve, quotes, scenario

TRADES = [["id", "side", "notional", "currency", "coupon_bp", "maturity"]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def saved(tmp_path):
    def save(book, *changes):
        """Each change is a pair of bytes to replace in the XML."""
        book.save(path := tmp_path / "book.xlsx")
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        for old, new in changes:
            assert any(old in part for part in parts.values())
            parts = {name: part.replace(old, new) for name, part in parts.items()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part)
        return path

    return save


def terms(path):
    found = load({"market": BASE, "book": {"trades": path}})
    return {each.name: each.values.tolist() for each in found.coordinates}


@pytest.mark.parametrize(
    ("heading", "value", "code"),
    [
        ("Notional", 12.125, '0.0"mm"'),
        ("Notional", 12.125, r"0.0\m\m"),
        ("Notional", 12125, '#,##0" k";(#,##0" k")'),
        ("Notional", 12_125_000, '"$"0.0,,"M"'),
        ("Notional", 12125, '0.0,"mm"'),
        ("Notional (mm)", 12_125_000, "0.0,,"),
        ("Notional (mm)", 12.125, '0.0"mm"'),
        ("Notional", 12_125_000, "#,##0,"),
        ("Notional", 12_125_000, "[$$-409]#,##0.00_);[Red](#,##0.00)"),
    ],
)
def test_an_amount_has_the_unit_of_its_format(saved, heading, value, code):
    book = workbook(Trades=[*TRADES, ["a", "buy", value, "USD", 100, "5Y"]])
    book.active["C1"], book.active["C2"].number_format = heading, code
    assert terms(saved(book))["notional"] == [12_125_000]


@pytest.mark.parametrize("written", [b'<c s="1" r="C2"', b'<c r="C2"\ns="1"'])
def test_a_format_is_found_however_its_cell_is_written(saved, written):
    book = workbook(Trades=[*TRADES, *([k, "buy", 12.5, "USD", 100, "5Y"] for k in "ab")])
    book.active["C2"].number_format = book.active["C3"].number_format = '0.0"mm"'
    assert terms(saved(book, (b'<c r="C2" s="1"', written)))["notional"] == [12_500_000] * 2


def test_a_tenor_and_a_rate_have_the_units_of_their_formats(saved):
    book = workbook(Rates=[["Tenor", "Zero"], [24, 0.05]])
    book.active["A2"].number_format, book.active["B2"].number_format = '0"M"', '0.00" bp"'
    assert curve(saved(book)) == curve({"2Y": 0.000005, "rates": "zero"})


@pytest.mark.parametrize("end", [46375, date(2030, 12, 20)])
def test_days_may_count_from_1904(saved, end):
    book = workbook(Trades=[*TRADES, ["a", "buy", 1e7, "USD", 100, end]])
    book.epoch = CALENDAR_MAC_1904
    assert terms(saved(book))["maturity_date"] == ["2030-12-20"]


def test_the_day_of_quotes_may_count_from_1904(saved):
    book = workbook(CDS=[["Date", "5Y"], [(TODAY - date(1904, 1, 1)).days, 230]])
    book.epoch = CALENDAR_MAC_1904
    assert scenario(quotes=saved(book), trade_date=None).snapshot.trade_date == TODAY


def test_a_formula_stored_as_0_counts_only_once_it_was_calculated(saved):
    book = workbook(Rates=[["Tenor", "Zero (%)"], ["1Y", "=1 - 1"], ["5Y", 2]])
    stored = (b"</f><v />", b"</f><v>0</v>")
    with pytest.raises(BadInputError, match=r"line 2: .* formula with no value"):
        curve(saved(book, stored))
    calculated = saved(book, stored, (b' fullCalcOnLoad="1"', b""))
    assert curve(calculated) == curve({"1Y": 0, "5Y": 0.02, "rates": "zero"})


@pytest.mark.parametrize(
    ("rows", "document"),
    [
        (
            [["Tenor", "Spread"], ["1Y", 120], ["5Y", 230]],
            lambda p: {"market": BASE | {"quotes": p}},
        ),
        ([["label", "R0"], ["a", 0.2], ["b", 0.3]], lambda p: {"samples": {"table": p}}),
        (
            [*TRADES, *([name, "buy", 1e7, "USD", 100, "5Y"] for name in "ab")],
            lambda p: {"market": BASE | {"hazard": "isda"}, "book": {"trades": p}},
        ),
    ],
)
def test_what_is_hidden_and_taken_is_named(saved, rows, document):
    book = workbook(Data=rows)
    assert load(document(saved(book))).remarks == ()
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["B"].hidden = True
    lines, columns = load(document(saved(book))).remarks
    assert "lines are hidden, and are read all the same: 3;" in lines
    assert f"columns are hidden, and are read all the same: {rows[0][1]};" in columns


def test_hidden_rows_that_are_not_taken_need_no_note(saved):
    book = workbook(CDS=[["Ticker", "5Y"], ["BORDUR", 95], ["RURITA", 230]])
    book.active.row_dimensions[2].hidden = True
    assert scenario(quotes=saved(book), select={"Ticker": "RURITA"}).remarks == ()


@pytest.mark.parametrize("place", ["C2", "D1", "D3", "F9"])
def test_notes_may_stand_beside_a_table(saved, place):
    book = workbook(Data=[["Tenor", "Spread"], ["1Y", 120], ["5Y", 230]])
    book.active[place] = "Marks at the close"
    assert quotes(saved(book))[0] == {"1Y": 120, "5Y": 230}


@pytest.mark.parametrize("place", ["C1", "C3", "C9"])
def test_a_note_beside_samples_is_no_label(saved, place):
    book = workbook(Data=[["R0"], [0.2], [0.3]])
    book.active[place] = "Drawn last week"
    assert load({"samples": {"table": saved(book)}}).cells["R0"].tolist() == [0.2, 0.3]


def test_figures_with_no_heading_are_refused_as_that(saved):
    with pytest.raises(
        BadInputError, match="line 2: the figure 184 is in a column with no heading"
    ):
        quotes(saved(workbook(Data=[["Tenor", "Spread"], ["5Y", 230, 184]])))


def history(last):
    header = ["Date", "Last", "Open", "High"]
    return [header, [date(2014, 10, 17)], [TODAY, last, 1, 2], [], [date(2014, 10, 15), 3, 4, 5]]


def test_a_sheet_a_tenor(saved):
    path = saved(workbook(**{"Read me": [["An export"]], "1yr": history(120), "5yr": history(230)}))
    assert quotes(path)[0] == {"1Y": 120, "5Y": 230}
    assert scenario(quotes=path).readings["quotes"].to_json()["lines"] == ["3 [1yr]", "3 [5yr]"]
    assert quotes({"file": path, "sheet": "5yr"})[0] == {"5Y": 230}
    with pytest.raises(BadInputError, match=r'line 3 \[5yr\]: Last: "23O" is not a number'):
        quotes(saved(workbook(**{"1yr": history(120), "5yr": history("23O")})))


def test_the_sheets_of_tenors_may_differ_in_layout(saved):
    other = [
        [None, "Last", "Date"],
        [None, 230, "16 Oct 2014"],
        [None, 230, "Total"],
        ["Source: us"],
    ]
    assert quotes(saved(workbook(**{"1yr": history(120), "5yr": other})))[0] == {
        "1Y": 120,
        "5Y": 230,
    }


def test_sheets_may_be_named_by_whole_series(saved):
    sheets = {"RURITA USD SR 5Y": history(230), "RURITA EUR SR 5Y": history(184)}
    assert quotes(saved(workbook(**sheets))) == [{"5Y": 230}, {"5Y": 184}]
    with pytest.raises(BadInputError, match="differ in Sheet name"):
        quotes(saved(workbook(**sheets, **{"BORDUR USD SR 1Y": history(40)})))
