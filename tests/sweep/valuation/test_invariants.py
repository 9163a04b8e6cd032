"""What must hold on any desk. Set SWEEP_DESKS to draw more of them than the usual few."""

import os
from dataclasses import replace

import numpy as np
import pytest
import xarray
from distributed import Client

import sweep
from store.schema import BOOKED, HAS_VALUE, Status
from sweep.loading.loader import load
from tests.random_desks import DAYS, MEASURES, random_desk, revised

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
_COUNT = int(os.environ.get("SWEEP_DESKS", 8))


def _case(seed, hazard):
    is_quick = (seed, hazard) == (1, "isda")  # an odd seed has forwards and events too
    return pytest.param(seed, hazard, marks=[] if is_quick else [pytest.mark.slow])


DESKS = [_case(seed, "isda") for seed in range(_COUNT)]
DESKS += [_case(seed, "scaled") for seed in range(_COUNT // 4)]
every_desk = pytest.mark.parametrize(("seed", "hazard"), DESKS)


@pytest.fixture(scope="module")
def threads():
    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as own:
        yield own


def has_value(cube):
    return cube.status.isin(HAS_VALUE)


def assert_agree(one, other, names, hazard, where=True):
    """Under the scaled hazard, cells that are solved on other dates agree within the tolerance."""
    for name in names:
        money = 1e-6 if hazard == "isda" else 1e7 * (2e-3 if name.startswith("hedge") else 2e-5)
        ours, theirs = xarray.broadcast(one[name].where(where), other[name].where(where))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=money, err_msg=name)


@every_desk
@pytest.mark.slow
def test_a_reused_cube_equals_a_fresh_one(seed, hazard, threads, tmp_path):
    desk, out = random_desk(seed, hazard, has_past_moves=seed % 3 == 2), tmp_path / "c.zarr"
    desk["book"]["measures"] = ["accrued", "pnl"]
    sweep.run(desk, out=out, client=threads, progress=False)
    for edit in range(3 if hazard == "isda" else 1):
        desk = revised(desk, 3 * seed + edit)
        reused = sweep.run(desk, out=out, reuse=out, client=threads, progress=False)
        xarray.testing.assert_equal(reused.load(), sweep.evaluate(desk))


def with_just_these_names(markets, names):
    """Return the markets with no data at all on any other name."""
    is_kept = np.isin(np.arange(len(markets.names)), names)
    for array in markets.to_arrays():
        if "name" in array.dimensions:
            kept = is_kept.reshape(-1, *[1] * (array.values.ndim - 2))
            blank = 0 if "doubt" in array.name or array.name == "hole" else np.nan
            markets = markets.having(array.name, np.where(kept, array.values, blank))
    return markets


@every_desk
def test_a_cell_is_valued_from_its_requirements_and_nothing_else(seed, hazard):
    scenario = load(random_desk(seed, hazard, has_past_moves=seed % 3 == 2))
    whole = scenario.price()
    cells = np.random.default_rng(seed).integers(0, scenario.shape, (6, len(scenario.shape)))
    for cell in map(tuple, cells):
        request = scenario.to_send(scenario.inputs.within(tuple(slice(k, k + 1) for k in cell)))
        in_default = [each.name for each in request.defaulters if each.is_in_default.any()]
        markets = with_just_these_names(request.markets, [request.view.name.item(), *in_default])
        alone = scenario.work.price(replace(request, markets=markets))
        for name in scenario.solved:
            np.testing.assert_equal(alone.values[name].item(), whole.values[name][cell], name)
        reasons = [fault.reason for fault in whole.faults if fault.where[cell]]
        assert [fault.reason for fault in alone.faults] == reasons


@every_desk
def test_a_cell_is_the_same_alone_as_in_a_larger_sweep(seed, hazard):
    desk = random_desk(seed, hazard, has_past_moves=seed % 3 == 2)
    whole = sweep.evaluate(desk)
    day, case = DAYS[2 + seed % 5], [*desk["cases"]][(seed + 1) % 3]
    desk["book"]["trades"] = desk["book"]["trades"][: 1 + seed % 5]
    try:
        alone = sweep.evaluate(desk, date=[day], case=case)
    except sweep.BadInputError as error:  # by itself, that day may lack a name
        assert "quotes" in str(error) or "nothing" in str(error)
        alone = sweep.evaluate(desk, date=[DAYS[0], day], case=case).isel(date=[1])
    within = whole.sel(case=case, date=alone.date, trade=alone.trade)
    names = [name for name in alone if alone[name].attrs["units"] == "USD" and name in within]
    assert_agree(alone, within, names, hazard)
    assert (has_value(alone) == has_value(within)).all() and (alone.doubt == within.doubt).all()


@every_desk
def test_another_variable_changes_no_number_and_voids_no_cell(seed, hazard):
    desk = random_desk(seed, hazard, has_past_moves=seed % 3 == 2)
    many = sweep.evaluate(desk)
    desk["book"]["measures"] = []
    for names in (["value"], [["pnl", "cash"], ["basis"], [MEASURES[seed % 5]]][seed % 3]):
        few = sweep.evaluate(desk | {"variables": names})
        among_many = many.sel(trade=few.trade)
        assert (has_value(few) == has_value(among_many)).all()
        assert not ((few.status == Status.IMPRECISE) & (among_many.status == Status.OK)).any()
        assert not (few.doubt & ~among_many.doubt).any()
        assert_agree(few, among_many, names, hazard)


@every_desk
def test_profit_is_the_change_of_dirty_value_plus_cash(seed, hazard):
    desk = random_desk(seed, hazard)
    desk["book"]["measures"] = ["accrued", "pnl"]
    cube = sweep.evaluate(desk)
    dirty = (cube.value + cube.accrued).to_series().groupby(["case", "trade"]).ffill()
    change = dirty.to_xarray().reindex_like(cube).diff("date")
    later = cube.isel(date=slice(1, None))
    assert has_value(cube.isel(date=0)).all() and has_value(later).mean() > 0.4
    expected = (change + later.cash).where(has_value(later), 0.0)
    assert_agree(later, expected.to_dataset(name="pnl"), ["pnl"], hazard)
    parts = sum(later[name] for name in BOOKED if name.startswith("pnl_") and name in later)
    assert_agree(later, parts.to_dataset(name="pnl"), ["pnl"], "isda")
