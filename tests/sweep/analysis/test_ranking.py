"""Shares of variance, against functions whose shares are known, and against SALib."""

import json

import numpy as np
import pytest
import xarray

import sweep
from sweep.analysis import ranking
from tests.support import ROOT, SCENARIOS, run_on

NAMES = ["z0", "rf0", "r"]


def saltelli(count):
    ranges = {name: [0.1, 0.2] for name in NAMES}
    return {
        "samples": {"design": "saltelli", "count": count, "ranges": ranges},
        "parameters": {"sigma_rf": 0},
    }


def with_ishigami(cube):
    a, b, c = (np.pi * (20 * cube[name] - 3) for name in NAMES)
    values = (np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)).broadcast_like(cube.basis)
    return cube.assign(basis=cube.basis.copy(data=values.values))


def assert_ishigami(result, slack):
    assert result.parameter.values.tolist() == NAMES
    np.testing.assert_allclose(result["first"], [0.3139, 0.4424, 0], atol=slack)
    np.testing.assert_allclose(result["total"], [0.5576, 0.4424, 0.2437], atol=slack)


def test_a_saltelli_design_gives_known_shares_and_those_of_salib():
    from SALib.analyze import sobol

    cube = with_ishigami(sweep.evaluate(saltelli(2048)))
    result = sweep.rank(cube)
    assert_ishigami(result, 0.02)
    problem = {"num_vars": 3, "names": NAMES, "bounds": [[0, 1]] * 3}
    theirs = sobol.analyze(problem, cube.basis.values, calc_second_order=False, seed=1)
    for ours, key in (("first", "S1"), ("total", "ST")):
        np.testing.assert_allclose(result[ours], theirs[key], atol=2e-3)
        np.testing.assert_allclose(
            (result[f"{ours}_high"] - result[f"{ours}_low"]) / 2, theirs[f"{key}_conf"], rtol=0.3
        )
    with pytest.raises(sweep.BadInputError, match="all of its samples"):
        sweep.rank(cube.isel(sample=slice(5, None)))


@pytest.mark.parametrize("most", [10**6, 3000])
def test_a_grid_gives_exact_shares_whole_or_in_pieces(monkeypatch, most):
    monkeypatch.setattr(ranking, "MOST_READ", most)
    middles = 0.1 + 0.1 * (np.arange(40) + 0.5) / 40
    cube = with_ishigami(sweep.evaluate(**dict.fromkeys(NAMES, middles), sigma_rf=0))
    result, values = sweep.rank(cube), cube.basis
    assert_ishigami(result, 0.003)
    for name in NAMES:
        first = values.mean(set(NAMES) - {name}).var() / values.var()
        total = 1 - values.mean(name).var() / values.var()
        assert result.sel(parameter=name).to_array().values == pytest.approx(
            [float(first), float(total)], abs=1e-12
        )


def test_cells_without_a_value_are_never_dropped(cli):
    ranges = {"gamma_z": [-0.5, 0], "rho_z_y": [0, 0.9]}
    document = {
        "parameters": {"rho_z_rf": 0.8},
        "samples": {"design": "saltelli", "count": 64, "ranges": ranges},
    }
    with pytest.raises(sweep.BadInputError, match=r"invalid with rho_z_y from 0\.6\d* to 0\.\d+;"):
        sweep.rank(sweep.evaluate(document))
    cli.file("[parameters]\nrho_z_rf = 0.8\n[samples]\ncount = 64\nranges = { rho_z_y = [0, 0.9] }")
    assert "invalid with rho_z_y from 0.6" in cli("plan", "s.toml").stderr


def test_variation_within_the_error_is_pointed_out():
    with pytest.warns(UserWarning, match="within the cells' error"):
        sweep.rank(sweep.evaluate(r=[0.02, 0.02001]))


def test_a_released_cube_is_ranked_where_it_has_values(cli):
    path = ROOT / "tests" / "format_1.zarr"
    assert "2 of 8 cells have no value" in cli("rank", path, status=2).stderr
    shares = json.loads(cli("rank", path, "--sel", "rho_z_y=0", "--json", "--out", "r.png").stdout)
    same = sweep.rank(xarray.open_zarr(path).sel(rho_z_y=0))
    assert list(shares) == ["case", "maturity"] and shares["case"]["total"] == same["total"][0]


def test_other_dimensions_beside_a_design_must_be_selected(cli, client):
    path = run_on(client, cli.folder, saltelli(16) | {"axes": {"R0": [0.1, 0.2]}})
    assert "--sel R0=VALUE" in cli("rank", path, status=2).stderr
    assert "95% interval" in cli("rank", path, "--sel", "R0=0.1").stdout


def test_a_case_with_no_values_is_named():
    cases = {"good": {}, "bad": {"rho_z_y": 0.9, "rho_z_rf": 0.9}}
    with pytest.raises(sweep.BadInputError, match="invalid with case = bad;"):
        sweep.rank(sweep.evaluate({"cases": cases}, R0=[0.2, 0.3]))


def test_one_sampled_parameter_has_all_of_the_variance():
    design = {"design": "saltelli", "count": 8, "ranges": {"gamma_z": [-0.5, 0]}}
    result = sweep.rank(sweep.evaluate({"samples": design}))
    assert result["first"].values.tolist() == result["total_low"].values.tolist() == [1]


def test_a_sum_ranks_the_books_value():
    cube = sweep.evaluate(SCENARIOS / "basis_trade.toml", case="base", quote_scale=[1, 2])
    assert sweep.rank(cube, sum="trade").attrs["variable"] == "value"
