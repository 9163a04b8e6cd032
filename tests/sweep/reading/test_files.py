"""CSV files as desks save them."""

import contextlib
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import BadInputError
from sweep.loading.loader import load

TODAY = date(2012, 5, 4)
QUOTES = "tenor,domestic_bp,foreign_bp\n6M,310.5,\n5Y,1250,350\n"
DISCOUNTS = "date,discount\n2013-04-03,1.002\n2017-06-20,0.95\n"
ZEROS = "tenor,zero_rate\n6M,-0.001\n5Y,0.025\n"


def read(tmp_path, data):
    path = tmp_path / "desk.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    if b"domestic" in path.read_bytes().replace(b"\0", b"").lower():
        return load({"market": {"trade_date": TODAY, "quotes": path}}).snapshot.quotes
    table = {"trade_date": TODAY, "quotes": {"5Y": 100}, "domestic_curve": path}
    return load({"market": table}).snapshot.domestic_curve


def test_clean_files(tmp_path):
    first, second = read(tmp_path, QUOTES)
    assert (first.maturity, first.domestic.value, first.foreign) == (
        date(2012, 12, 20),
        310.5,
        None,
    )
    assert (second.maturity, second.domestic.value) == (date(2017, 6, 20), 1250)
    assert second.foreign.value == 350
    assert read(tmp_path, DISCOUNTS) == ((date(2013, 4, 3), 1.002), (date(2017, 6, 20), 0.95))
    assert read(tmp_path, ZEROS)[1] == (date(2017, 5, 4), pytest.approx(0.882436, abs=1e-6))


@pytest.mark.parametrize("clean", [QUOTES, DISCOUNTS, ZEROS])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Données du marché\n" + text).encode("cp1252"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: "USD discount curve by date or tenor,,\n,,\n" + text.replace("\n", "\n\n,,\n"),
        lambda text: text.upper().replace(",", " , "),
        lambda text: text.lower().replace("_", " "),
        lambda text: "\n".join(text.split()[i] for i in (0, 2, 1)),
        lambda text: "\n".join(
            f'"{line}",note'.replace(",", '","', line.count(",")) for line in text.split()
        ),
    ],
)
def test_other_ways_of_saving(tmp_path, clean, save):
    assert read(tmp_path, save(clean)) == read(tmp_path, clean)


@pytest.mark.parametrize(
    ("clean", "old", "new"),
    [
        *(
            (QUOTES, "1250", new)
            for new in ("1250bp", "1250 bps", "12.5%", '"1,250"', "1 250", "1.25e3")
        ),
        *((QUOTES, "5Y", new) for new in ("60M", "5 years", "4y12m", "2017-06-20", "20-Jun-17")),
        (QUOTES, "310.5,", "310.5,#N/A"),
        *((ZEROS, "0.025", new) for new in ("2.5%", "250bp", '"2,5 %"', ".025")),
        *((ZEROS, "-0.001", new) for new in ("\u22120.001", "(0.1%)", "-10bp")),
        (ZEROS, ZEROS, "tenor,Zero rate (%)\n6M,-0.1\n5Y,2.5\n"),
        (DISCOUNTS, "discount\n", "discount\n2012-05-04,1\n"),
    ],
)
def test_other_spellings(tmp_path, clean, old, new):
    assert read(tmp_path, clean.replace(old, new)) == read(tmp_path, clean)


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%Y",
            "%d%b%y",
        ),
        *('"%B %d, %Y"', "%a %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "serial"),
    ],
)
def test_date_spellings(tmp_path, pattern):
    text = DISCOUNTS
    for day in (date(2013, 4, 3), date(2017, 6, 20)):
        serial = str((day - date(1899, 12, 30)).days)
        text = text.replace(
            day.isoformat(), serial if pattern == "serial" else day.strftime(pattern)
        )
    assert read(tmp_path, text) == read(tmp_path, DISCOUNTS)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("date,discount\n\n03/04/2013,0.99\n", 3, "day or the month first"),
        ("date,discount\n13/04/2013,0.99\n04/13/2014,0.98\n", 2, "write them all"),
        ("tenor,zero_rate\n1Y,2.5\n", 2, "may be a percentage"),
        ("tenor,zero_rate\n1Y,-0.12\n", 2, "may be a percentage"),
        ("tenor,zero_rate\n1Y,0.2\n10Y,2%\n", 2, "may be a percentage"),
        ("tenor\tdomestic_bp\n5Y\t1.250\n", 2, "may be 1250"),
        ("tenor,zero_rate\n1Y,0,02\n", 2, "more cells than the header"),
        ("date,discount\n2013-04-13,98.5\n", 2, "no plausible discount"),
        ("date,discount\n2011-04-13,0.9\n", 2, "not after the trade date"),
        ("date,discount\n2013-02-30,0.9\n", 2, "neither a date nor a tenor"),
        ("tenor;domestic_bp\n5Y;1.250\n", 2, "may be 1250 or 1.2500"),
        ("tenor,domestic_bp\n5Y,0.044\n", 2, "may be a fraction"),
        ("tenor,domestic_bp\n5Y,-5\n", 2, "above 0"),
        ("tenor,domestic_bp\n5Y,\n", 2, "empty"),
        ("tenor,domestic_bp\n5Y,4x0\n3Y,5\n", 2, "not a number"),
        ("tenor,domestic_bp\n5Y,440\n60M,450\n", 3, "line 2 quotes"),
        ("tenor,domestic_bp\n1M,440\n", 2, "no standard tenor"),
        ("tenor,domestic_bp,foriegn_bp\n5Y,440,350\n", 1, "did you mean foreign_bp?"),
        ("domestic\n5Y,440\n", 1, "no header"),
    ],
)
def test_doubt_names_the_file_the_line_and_the_cause(tmp_path, text, line, cause):
    with pytest.raises(BadInputError) as caught:
        read(tmp_path, text)
    assert f"desk.csv: line {line}: " in caught.value.problems[0]
    assert cause in caught.value.problems[0]


@pytest.mark.slow
@given(st.lists(st.text("0123456789,.;/-%eEyYmM bpJun\"'\n(", max_size=14), max_size=12))
def test_any_cells_are_read_or_refused_cleanly(tmp_path, cells):
    for cell in cells:
        for row in (f"{cell},0.9", f"5Y,{cell}"):
            for header in ("date,discount", "tenor,domestic_bp"):
                with contextlib.suppress(BadInputError):
                    assert read(tmp_path, f"{header}\n{row}")
