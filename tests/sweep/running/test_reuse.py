"""A cube that is grown from another has what a fresh run would have."""

import contextlib
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

import sweep
from store.journal import GROUP
from store.places.location import Location
from sweep.loading.loader import load
from sweep.messages.problems import RefusalError
from sweep.running import chunking, plan, runner
from sweep.running.earlier.reuse import boxes_of
from sweep.running.scheduler import Scheduler
from sweep.scenario.comparing.sameness import match
from tests.support import SCENARIOS, files_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AXES = {"rho_z_R": [0, 0.4, 0.9], "rho_z_y": [0, 0.6], "gamma_z": [-0.6, -0.2]}
OLD = {"parameters": {"sigma_R": 0.3}, "cases": {"a": {}, "b": {"R0": 0.2}}, "axes": AXES}
WIDER = OLD | {"axes": AXES | {"gamma_z": [-0.6, -0.4, -0.2], "rho_z_y": [0, 0.6, 0.7]}}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunking, "_CHUNK_SECONDS", 0.002)


def grow(client, scenario, out, old=None, **overrides):
    where, old = Scheduler(client=client), old and Location.of(old)
    return runner.run(plan.Plan(load(scenario, overrides)), Location.of(out), where, reuse=old)


def assert_fresh(path, scenario, **overrides):
    cube, fresh = xarray.open_zarr(path).load(), sweep.evaluate(scenario, **overrides)
    for name in fresh.data_vars:
        assert np.array_equal(cube[name], fresh[name], equal_nan=True), name


@given(arrays(bool, array_shapes(min_dims=1, max_dims=3, max_side=4)))
def test_boxes_hold_each_wanted_cell_once(wanted):
    times = np.zeros(wanted.shape, int)
    for places in boxes_of(wanted):
        times[np.ix_(*places)] += 1
    assert np.array_equal(times, wanted)


@pytest.mark.parametrize(
    ("new", "reused"),
    [
        (WIDER, 24),
        (OLD | {"cases": {"renamed": {"R0": 0.2}, "a": {"R0": 0.3}}}, 12),
        ({"parameters": {"sigma_R": 0.3, "rho_z_R": 0.9, "rho_z_y": 0.0, "gamma_z": -0.2}}, 1),
        (
            {"axes": {"gamma_z": [-0.6, 0], "sigma_R": [0.2, 0.3], "R0": [0.2, 0.3, 0.45]}},
            2,
        ),
    ],
    ids=["wider", "changed case", "one cell", "other axes"],
)
def test_only_the_same_computation_is_reused(client, tmp_path, new, reused):
    grow(client, OLD, old := tmp_path / "old.zarr")
    before, outcome = files_of(old), grow(client, new, out := tmp_path / "new.zarr", old)
    assert (outcome.cells_reused, outcome.cells_written) == (reused, load(new).size - reused)
    assert files_of(old) == before
    assert_fresh(out, new)
    fresh = grow(client, new, tmp_path / "fresh.zarr")
    assert (outcome.counts, outcome.reasons) == (fresh.counts, fresh.reasons)


@pytest.mark.parametrize(
    ("overrides", "why"),
    [
        ({"tolerance": 1e-5}, "tolerance = 0.0001"),
        ({"sigma_y": 0.41}, "every cell differs in sigma_y"),
        ({"interpolate": True}, "interpolated"),
        ({"legs": "paper"}, "legs"),
    ],
)
def test_why_none_is_reused(overrides, why):
    with pytest.raises(RefusalError, match=why):
        match(load(OLD, overrides), load(OLD))


def test_a_revised_quote_or_a_new_measure_is_not_the_same(tmp_path):
    shutil.copytree(SCENARIOS / "ruritania", tmp_path / "ruritania")
    file = tmp_path / "s.toml"
    file.write_text(text := (SCENARIOS / "basis_trade.toml").read_text())
    old = load(file)
    file.write_text(text.replace('"all"', '["cs01"]'))
    assert all((places >= 0).all() for places in match(load(file), old).places)
    with pytest.raises(RefusalError, match="lacks ir01_domestic"):
        match(old, load(file))
    file.write_text(text.replace("[market]", "[market]\nquote_recovery = 0.41"))
    with pytest.raises(RefusalError, match="quotes"):
        match(load(file), old)


def history(days, revised=None):
    import pandas

    rows = [
        {"date": day, "name": name, "tenor": tenor, "domestic_bp": 300 + 7 * k + 50 * j + 20 * n,
         "foreign_bp": 0.8 * (300 + 7 * k + 50 * j + 20 * n) + ((day, name) == revised)}
        for k, day in enumerate(days)
        for n, name in enumerate("AB")
        for j, tenor in enumerate(("1Y", "5Y"))
    ]  # fmt: skip
    parameters = {"gamma_z": "implied", "kappa_y": 0.0}
    return {
        "market": {"quotes": pandas.DataFrame(rows), "names": "all", "dates": "all"},
        "parameters": parameters,
    }


def test_the_nightly_job_adds_a_day_and_sees_a_revision(client, tmp_path):
    days, out = ["2014-10-13", "2014-10-14", "2014-10-15", "2014-10-16"], tmp_path / "c.zarr"
    assert "no cube" in grow(client, history(days[:3]), out, out).why_none_reused
    outcome = grow(client, tonight := history(days, (days[1], "B")), out, out)
    assert (outcome.cells_reused, outcome.cells_written) == (5, 3)
    assert_fresh(out, tonight)
    assert not (out / GROUP / "former").exists()
    assert grow(client, tonight, out, out).cells_written == 0


def test_a_cube_with_nothing_to_reuse_is_not_replaced(client, tmp_path):
    grow(client, OLD, out := tmp_path / "c.zarr")
    before = files_of(out)
    with pytest.raises(sweep.BadInputError, match=r"tolerance.*--overwrite"):
        sweep.run(OLD, out=out, reuse=out, client=client, overrides={"tolerance": 1e-3})
    with pytest.raises(sweep.BadInputError, match=r"--overwrite.*--reuse"):
        sweep.run(WIDER, out=out, client=client)
    with pytest.raises(sweep.BadInputError, match="no cube here"):
        sweep.run(WIDER, out=tmp_path / "new.zarr", reuse=tmp_path / "none.zarr", client=client)
    assert files_of(out) == before


def test_a_damaged_chunk_is_solved_again(client, tmp_path):
    grow(client, OLD, old := tmp_path / "old.zarr")
    min(path for path in (old / "basis" / "c").rglob("*") if path.is_file()).write_bytes(b"cut")
    assert grow(client, WIDER, tmp_path / "new.zarr", old).cells_reused < 24
    assert_fresh(tmp_path / "new.zarr", WIDER)


class Killed(BaseException):
    pass


def test_a_kill_at_any_request_loses_no_cell(client, tmp_path, monkeypatch):
    """From some request on, none is made, as if the process were gone."""
    grow(client, OLD, old := tmp_path / "old.zarr")
    request, made, last = Location._request, [], [np.inf]

    def dying(location, verb, step):
        if verb in ("write to", "delete from"):
            made.append(verb)
            if len(made) > last[0]:
                raise Killed
        return request(location, verb, step)

    monkeypatch.setattr(Location, "_request", dying)
    monkeypatch.setattr("store.journal.is_alive", lambda pid: False)
    grow(client, WIDER, whole := shutil.copytree(old, tmp_path / "whole.zarr"), whole)
    count, kept = len(made), 0
    for moment in sorted({0, 1, 2, 8, *range(12, count, count // 6), *range(count - 4, count - 1)}):
        out, made[:], last[0] = shutil.copytree(old, tmp_path / f"{moment}.zarr"), [], moment
        with contextlib.suppress(Killed):  # the number of heartbeats varies
            grow(client, WIDER, out, out)
        last[0] = np.inf
        kept += (out / GROUP / "former" / "zarr.json").exists()
        assert grow(client, WIDER, out, out).cells_written <= load(WIDER).size - 24
        assert_fresh(out, WIDER)
        assert not (out / GROUP / "former" / "zarr.json").exists()
    assert kept >= 3


def test_the_commands_say_what_is_reused(cli, client):
    cli.file("[axes]\ngamma_z = [-0.5, 0.0]\n")
    sweep.run(cli.folder / "s.toml", out=cli.folder / "c.zarr", client=client)
    cli.file("[axes]\ngamma_z = [-0.5, -0.2, 0.0]\n")
    assert "2, which leaves 1 to solve" in cli("plan", "s.toml", "--reuse", "c.zarr").stdout
    assert "differs in R0" in cli("plan", "s.toml", "--reuse", "c.zarr", "--set", "R0=0.1").stdout
    words = "--out", "c.zarr", "--reuse", "c.zarr", "--scheduler", client.scheduler.address
    assert cli("run", "s.toml", *words).stdout.endswith("3 ok; 2 reused\n")


def days_of(first, last, since=0):
    """A book with estimates, over some days of a file that has those from `since` on."""
    days, random = pd.bdate_range("2024-01-01", periods=90), np.random.default_rng(1)
    moves = np.exp(np.cumsum(0.02 * random.standard_normal((90, 3)), axis=0))
    quotes = pd.DataFrame(
        {"Date": day, "Ccy": code, "Tenor": tenor, "Spread": round(level * moves[k, j], 2)}
        for k, day in enumerate(days)
        for j, (code, base) in enumerate((("USD", 100), ("EUR", 80)))
        for tenor, level in (("1Y", base), ("3Y", 1.2 * base), ("5Y", 1.4 * base))
        if k >= since
    )
    fx = pd.DataFrame({"Date": days, "EURUSD": moves[:, 2]})[since:]
    market = {"quotes": quotes, "fx": fx, "domestic": "USD", "foreign": "EUR", "window": 60}
    trades = [
        {"id": code, "side": "buy", "notional": 1e7, "currency": code, "coupon": 100}
        | {"maturity": "2028-06-20", "Trade Date": traded}
        for code, traded in (("USD", "2023-01-03"), ("EUR", days[82]))
    ]
    estimated = dict.fromkeys(("sigma_y", "sigma_z", "rho_z_y"), "historical")
    return {
        "market": market | {"dates": {"start": days[first], "stop": days[last]}},
        "book": {"trades": trades},
        "parameters": {"gamma_z": "implied", "kappa_y": 0} | estimated,
    }


def test_a_moving_window_keeps_the_days_that_it_can_and_names_those_that_it_drops(client, tmp_path):
    out, moved = tmp_path / "c.zarr", days_of(83, 87, since=7)
    grow(client, days_of(80, 85), out)
    said, location = [], Location.of(out)
    where = Scheduler(client=client)
    outcome = runner.run(plan.Plan(load(moved)), location, where, reuse=location, note=said.append)
    assert outcome.cells_reused == 6
    assert "drops" in said[0] and "3 of 6 along date (2024-04-22, " in said[0]
    assert_fresh(out, moved)


def test_a_day_has_the_same_bits_alone_and_among_others():
    whole = sweep.evaluate(days_of(82, 88))
    for day in (82, 85):
        alone = sweep.evaluate(days_of(day, day, since=5))
        for name, values in alone.data_vars.items():
            assert np.array_equal(values, whole[name].sel(date=alone.date)), name
