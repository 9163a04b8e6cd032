"""Workbooks, as openpyxl reads them."""

from datetime import datetime

import openpyxl
import pytest
import xarray

import sweep
from sweep.views import workbook
from tests.support import SCENARIOS, TITLE
from tests.sweep.valuation.markets import document, trade

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def written(cli, cube, *words):
    cli("slice", cube, *words, "--out", "a.xlsx", "--overwrite")
    return openpyxl.load_workbook(cli.folder / "a.xlsx")


def test_a_row_a_cell(cli, cube):
    book, expected = written(cli, cube), xarray.open_zarr(cube).to_dataframe()
    header, *rows = book["cells"].values
    assert book["cells"].freeze_panes.endswith("2") and len(rows) == len(expected)
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        cell = expected.loc[tuple(row[name] for name in expected.index.names)]
        wanted = ("ok", pytest.approx(cell.basis, 1e-14)) if cell.status == 1 else ("invalid", None)
        assert (row["status"], row["basis [bp]"]) == wanted
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert dict(book["about"].values)["title"].startswith(TITLE[:20])


def test_two_dimensions_are_a_grid(cli, cube):
    book = written(cli, cube, "--var", "basis", "--sel", "case==1+1", "--sel", "rho_z_y=0.6")
    assert book.sheetnames == ["basis", "status", "about"]
    (corner, *across), *rows = book["basis"].values
    assert (corner, across) == ("basis [bp]: gamma_z \\ rho_z_R", [0, 0.4, 0.9])
    expected = xarray.open_zarr(cube).basis.sel(case="=1+1", rho_z_y=0.6, rho_z_R=0.4, gamma_z=-0.5)
    assert rows[1][0] == -0.5 and rows[1][2:] == (pytest.approx(float(expected), 1e-14), "invalid")


def test_dates_money_and_markup(cli, client):
    sweep.run(SCENARIOS / "basis_trade.toml", out=cli.folder / "b.zarr", client=client,
              overrides={"case": "base", "quote_scale": 1, "gamma_z": -0.2})  # fmt: skip
    header, first, _ = written(cli, "b.zarr")["cells"].values
    row = dict(zip(header, first, strict=True))
    assert isinstance(row["maturity_date"], datetime) and isinstance(row["value [USD]"], float)
    sweep.run(
        {"cases": {"<r>&</r>": {}, "http://a.b": {}}}, out=cli.folder / "c.zarr", client=client
    )
    cells = [row[0] for row in written(cli, "c.zarr")["cells"]][1:]
    assert [(c.value.strip(), c.hyperlink) for c in cells] == [
        ("<r>&</r>", None),
        ("http://a.b", None),
    ]


def test_csv_and_refusals(cli, cube, monkeypatch):
    cli("slice", cube, "--out", "a.csv")
    assert (cli.folder / "a.csv").read_text("utf-8-sig") == cli("slice", cube, "--csv").stdout
    assert "--overwrite" in cli("slice", cube, "--out", "a.csv", status=2).stderr
    assert ".xlsx" in cli("slice", cube, "--out", "a.xls", status=2).stderr
    monkeypatch.setattr(workbook, "MOST_ROWS", 48)
    assert "write a .csv" in cli("slice", cube, "--out", "a.xlsx", status=2).stderr
    assert [file.name for file in cli.folder.iterdir()] == ["a.csv"]


def test_a_workbook_may_be_larger_than_a_plain_zip(cli, cube, monkeypatch):
    monkeypatch.setattr("zipfile.ZIP64_LIMIT", 1000)
    cli("slice", cube, "--out", "large.xlsx")
    assert b"PK\x06\x06" in (cli.folder / "large.xlsx").read_bytes()


def test_a_level_that_is_summed_over_days_is_marked_and_a_profit_is_not(cli, client):
    scenario = document([trade("a"), trade("b", "BETA")], book={"measures": ["cs01", "pnl"]})
    sweep.run(scenario, out=cli.folder / "c.zarr", client=client)
    variables = "--var", "value", "--var", "cs01", "--var", "pnl"
    headings = ["value [USD] (summed over days)", "cs01 [USD] (summed over days)", "pnl [USD]"]
    note = "only profits and cash add up over days"

    for sums in (("--sum", "date", "--sum", "trade"), ("--sum", "date", "--by", "name")):
        shown = cli("slice", "c.zarr", *variables, *sums)
        assert all(heading in shown.stdout for heading in headings)
        assert shown.stdout.count("summed over days") == 2
        assert f"note: {note}" in shown.stderr
    book = written(cli, "c.zarr", *variables, "--sum", "date")
    assert {*headings} <= {*next(book["cells"].values)}
    assert any(note in str(text) for _, text in book["about"].values)
    assert note in cli("slice", "c.zarr", *variables, "--sum", "date", "--csv").stderr
    assert note in cli("rank", "c.zarr", "--var", "value", "--sum", "date").stderr

    for harmless in (
        ("--var", "pnl", "--sum", "date"),
        ("--var", "value", "--sum", "trade"),
        ("--var", "value", "--sum", "date", "--sel", "date=2026-09-17"),
    ):
        shown = cli("slice", "c.zarr", *harmless)
        assert "over days" not in shown.stdout + shown.stderr
