"""Defaults, closed trades, doubts and revisions, as a nightly job meets them."""

import numpy as np
import pytest
import xarray

import sweep
from store.cube import Cube
from store.places.location import Location
from store.schema import Doubt, Status
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.running.earlier.reuse import reusable
from sweep.running.plan import Plan
from tests.desks import desk, write_desk
from tests.sweep.valuation.markets import DAYS, FX, document, quote_rows, trade

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PNL = {"measures": ["accrued", "pnl"]}
DEFAULT = {"ALPHA.defaults": True}


def mistyped(factors, name="ALPHA", holes=()):
    """Return the quotes with some days' multiplied. A factor of None leaves a day with no fit."""
    rows = []
    for row in quote_rows(lambda own, day, code: own != name or day not in holes):
        factor = factors.get(DAYS.index(row["Date"]), 1) if row["Ticker"] == name else 1
        if factor is None:
            factor = 0.52 if row["Tenor"] == "5Y" else 1.9 if row["Tenor"] == "1Y" else 0.01
        rows.append(row | {"Spread": row["Spread"] * factor})
    return rows


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_at_a_default_the_premium_is_owed_and_the_payout_has_its_measures(hazard):
    market, book = {"trade_date": DAYS[1], "hazard": hazard}, {"measures": "all"}
    parameters = DEFAULT | {"ALPHA.gamma_z": -0.25}
    trades = [trade("USD"), trade("EUR", currency="EUR", side="sell")]
    found = sweep.evaluate(document(trades, market, book, parameters=parameters))
    position = 1e7 * np.array([1, -0.75 * FX[1]])
    assert found.value.values == pytest.approx(0.6 * position)
    assert found.accrued.values == pytest.approx(-0.05 * 88 / 360 * position)  # since 22 June
    assert found.recovery01.values == pytest.approx(-0.01 * position)
    assert found.fx01.values == pytest.approx([0, 0.006 * position[1]])
    assert not (found.cs01.any() or found.devaluation01.any() or found.hedge_5Y.any())


@pytest.mark.parametrize("lacking", [("EUR",), ("USD", "EUR")])
@pytest.mark.parametrize("days", [{}, {"trade_date": DAYS[3]}, {"dates": [DAYS[0], DAYS[3]]}])
def test_a_hole_in_a_defaulters_quotes_leaves_no_devaluation_unsaid(lacking, days):
    rows = quote_rows(lambda name, day, code: (name, day) != ("ALPHA", 3) or code not in lacking)
    trades = [trade("EUR", "BETA", currency="EUR"), trade("USD", "BETA")]
    scenario = document(trades, {"quotes": rows} | days, parameters=DEFAULT)
    if "USD" in lacking and "trade_date" in days:
        with pytest.raises(sweep.BadInputError, match="ALPHA"):
            sweep.evaluate(scenario)
        return
    found = sweep.evaluate(scenario)
    found = found.sel(date=str(DAYS[3])) if "date" in found.dims else found
    assert found.status.values.tolist() == [Status.INVALID, Status.OK]


def test_a_payout_takes_no_recovery_that_its_day_does_not_state():
    rows = [row | {"Recovery": 0.15} for row in mistyped({}, holes=[3])]
    parameters = DEFAULT | {"R0": "market"}
    found = sweep.evaluate(document([trade("A")], {"quotes": rows}, PNL, parameters=parameters))
    np.testing.assert_allclose(found.value[:, 0], [8.5e6] * 3 + [np.nan] + [8.5e6] * 2)


def test_a_closed_trade_is_worth_nothing_whatever_becomes_of_its_quotes():
    trades = [trade("EARLY", Unwind_Date=DAYS[1]), trade("LATE", Unwind_Date=DAYS[4])]
    found = sweep.evaluate(document(trades, {"quotes": mistyped({}, holes=[3, 4, 5])}, PNL))
    early, late = found.isel(trade=0), found.isel(trade=1)
    assert (early.status == Status.OK).all() and not early.value[1:].any()
    assert late.status[3:].values.tolist() == [Status.INVALID, Status.IMPRECISE, Status.OK]
    assert late.cash[4] == pytest.approx((late.value + late.accrued)[2].item())
    assert not late.value[4:].any() and not late.pnl[3:].any()


@pytest.mark.parametrize(
    ("factors", "holes", "in_doubt"),
    [
        ({1: 10}, [], [1, 2]),
        ({1: 10}, [2, 3], [1, 4]),
        ({1: 3, 2: None, 3: None}, [], [1, 2, 4]),
    ],
)
def test_a_profit_is_in_doubt_if_the_day_that_it_starts_from_is(
    factors, holes, in_doubt, client, tmp_path
):
    # The days with no fit are trusted, so that only the day before them can bring a doubt.
    market = {"quotes": mistyped(factors, holes=holes), "trusted": [f"{DAYS[2]}:{DAYS[5]}"]}
    scenario, out = document([trade("A")], market, PNL), tmp_path / "c.zarr"
    found = sweep.evaluate(scenario)
    assert np.flatnonzero(found.doubt[:, 0] & Doubt.LEAP).tolist() == in_doubt
    with pytest.raises(sweep.RequirementError, match="leap"):
        sweep.run(scenario, out=out, client=client, require=DAYS[in_doubt[-1]])
    scenario["book"]["trades"].append(trade("B"))
    again = sweep.run(scenario, out=out, reuse=out, client=client, require=DAYS[5])
    assert again.doubt[:, 0].equals(found.doubt[:, 0])
    scenario["market"]["trusted"] = ["ALPHA"]
    assert not sweep.run(scenario, out=out, reuse=out, client=client).doubt.any()


def test_a_past_move_shares_the_doubts_of_a_name_in_default():
    market = {"trade_date": DAYS[5], "quotes": mistyped({2: 3})}
    tables = {"samples": {"history": 4}, "cases": {"today": {}, "gone": DEFAULT}}
    found = sweep.evaluate(document([trade("B", "BETA", currency="EUR")], market, **tables))
    assert found.doubt[..., 0].values.tolist() == [[0] * 5, [0, 1, 1, 0, 0]]


def test_names_with_no_position_get_no_notes():
    rows = mistyped({4: 10}, "BETA")
    rows[-1] = rows[-1] | {"Spread": "n.y.a."}

    def said(*trades):
        return " ".join(notes(load(document([trade("A"), *trades], {"quotes": rows}))))

    assert "leap" in said(trade("B", "BETA")) and "cannot be used" in said(trade("B", "BETA"))
    assert "leap" not in said(trade("B", "BETA", Unwind_Date=DAYS[2]))
    assert "leap" not in said() and "cannot be used" not in said()


def test_a_new_label_is_taken_in_and_a_slice_repeats_no_note(client, cli):
    trades, out = [trade("A", Desk="North"), trade("B", Desk="South")], cli.folder / "c.zarr"
    sweep.run(document(trades, None, PNL), out=out, client=client)
    labelled = document(trades, None, PNL | {"labels": ["Desk"]})
    with pytest.warns(UserWarning, match="differ in Desk; to update, add --reuse"):
        assert "Desk" not in sweep.run(labelled, out=out, client=client).coords
    assert "Desk" in sweep.run(labelled, out=out, reuse=out, client=client).coords
    shown = cli("slice", out, "--var", "pnl", "--by", "Desk")
    assert "South" in shown.stdout and "note" not in shown.stderr
    assert "first day" in cli("info", out).stderr


@pytest.mark.parametrize("days", [{"dates": {"start": "2015-06-26"}}, {"trade_date": "2015-06-30"}])
def test_a_revised_figure_behind_an_estimate_is_solved_afresh(days, client, tmp_path):
    folder, out = write_desk(tmp_path, 1, 70), tmp_path / "c.zarr"
    scenario = desk(folder, days | {"hazard": "isda"}, parameters={"sigma_z": "historical"})
    sweep.run(scenario, out=out, client=client)
    lines = (folder / "fx.csv").read_text().splitlines()
    lines[20] += "9"
    (folder / "fx.csv").write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="solved afresh"):
        found = sweep.run(scenario, out=out, reuse=out, client=client)
    xarray.testing.assert_equal(found.load(), sweep.evaluate(scenario))


def test_a_past_day_leaves_out_later_trades():
    trades = [trade("OLD", Trade_Date=DAYS[0]), trade("NEW", Trade_Date=DAYS[4])]
    expected = sweep.evaluate(document(trades)).value.isel(date=2, trade=0).item()
    with pytest.warns(UserWarning, match=f"traded on {DAYS[4]}"):
        assert sweep.evaluate(document(trades), date=DAYS[2]).value.item() == expected
    assert sweep.evaluate(document(trades, {"trade_date": DAYS[2]})).value.item() == expected
    with pytest.raises(sweep.BadInputError, match="traded on 2026-10-01"):
        load(document([trade("A", Trade_Date="2026-10-01")], {"trade_date": DAYS[5]}))


@pytest.mark.parametrize("names", ["ALPHA", "all"])
@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_adding_a_default_case_reuses_the_other_cases(hazard, names, client, tmp_path):
    """With one name, the first cube is a graph of leaves, and the second a map over chunks."""
    trades = [trade("a"), trade("b", currency="EUR")]
    market = {"trade_date": DAYS[0], "names": names, "hazard": hazard}
    cases = {"today": {}, "wider": {"quote_scale": 1.5}}
    before = document(trades, market, cases=cases)
    after = document(trades, market, cases=cases | {"default": DEFAULT})
    old = sweep.run(before, out=tmp_path / "old.zarr", client=client, progress=False).load()
    new = sweep.run(
        after, out=tmp_path / "new.zarr", reuse=tmp_path / "old.zarr", client=client, progress=False
    ).load()
    plan = Plan(load(after))
    assert (
        reusable(plan.scenario, Cube(Location.of(tmp_path / "old.zarr")), plan.chunking).count(
            plan.chunking
        )
        == 4
    )
    np.testing.assert_array_equal(new.value.sel(case=list(cases)), old.value)
    np.testing.assert_allclose(new.value, sweep.evaluate(after).value, atol=1e7 * 2e-5)
