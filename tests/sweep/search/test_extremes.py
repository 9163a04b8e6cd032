"""Worst cases, against corners, draws and closed forms."""

import itertools
import json

import numpy as np
import pytest
import xarray

import sweep
from engine.model.cells import Cells
from sweep.search.correlations import ValidCorrelations
from sweep.search.extremes import find_minimum
from sweep.search.question import reach_of
from sweep.search.trials import Space
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RESERVE = ROOT / "scenarios" / "reserve.toml"


def minimum_of(function, bounds):
    space = Space(bounds, dict.fromkeys(bounds, 0.0))
    cells = Cells.single(**dict.fromkeys(map(reach_of, bounds), 1.0))
    valid = ValidCorrelations.of(cells.with_new_dimension().with_new_dimension(), space)

    def of_shares(shares):
        return np.where(valid.contain(shares), function(*space.point(shares).values()), np.nan)

    with np.errstate(all="ignore"):
        return list(space.point(find_minimum(of_shares, valid, space.shares(space.today))).values())


@pytest.mark.parametrize("angle", [0.3, 2.0, 4.0])
def test_a_plane_is_lowest_on_the_circle_of_valid_correlations(angle):
    """Two correlations with FX are valid within the unit circle, if the third is 0."""
    direction = np.cos(angle), np.sin(angle)
    bounds = {"rho_z_y": (-1, 1), "rho_z_R": (-1, 1)}
    found = minimum_of(lambda a, b: -direction[0] * a - direction[1] * b, bounds)
    assert np.dot(found, direction) == pytest.approx(1, abs=1e-5)


def test_a_bowl_in_twelve_dimensions_has_its_centre_found():
    names = ["R0", "theta_R", "sigma_R", "kappa_R", "rf0", "theta_rf", "sigma_rf", "kappa_rf"]
    names += ["sigma_y", "kappa_y", "sigma_z", "r"]
    centre = np.linspace(-0.2, 0.9, 12)

    def bowl(*values):
        return sum(
            (k + 1) * (x - c) ** 2 for k, (x, c) in enumerate(zip(values, centre, strict=True))
        )

    found = minimum_of(bowl, dict.fromkeys(names, (0, 1)))
    np.testing.assert_allclose(found, np.clip(centre, 0, 1), atol=2e-3)


def test_a_reserve_is_no_worse_than_any_corner_or_draw():
    cube = sweep.evaluate(RESERVE)
    bounds = json.loads(cube.attrs["search"])["over"]
    low, high = np.array(list(bounds.values())).T
    draws = np.random.default_rng(5).uniform(low, high, (300, len(low)))
    points = np.vstack([draws, list(itertools.product(*bounds.values()))])
    tried = {name: xarray.DataArray(points[:, k], dims="point") for k, name in enumerate(bounds)}
    totals = sweep.evaluate(RESERVE, **tried).value.sum("trade", skipna=False)
    assert 200 < totals.notnull().sum() < len(points)
    assert cube.value.sum() < totals.min()

    found = {name: float(cube[f"found_{name}"][0]) for name in bounds}
    np.testing.assert_allclose(sweep.evaluate(RESERVE, **found).value, cube.value, atol=0.01)
    today = sweep.evaluate(RESERVE, **json.loads(cube.attrs["today"]))
    np.testing.assert_allclose(cube.change_value, cube.value - today.value, atol=0.01)
    assert [int(cube[f"at_bound_{name}"][0]) for name in bounds] == [-1, -1, 0, 1]
    assert cube.correlation_margin[0] < 1e-6


def test_each_cell_and_method_has_its_own_maximum():
    search = {"variable": "par_spread", "goal": "maximum", "over": {"R0": [0.2, 0.6]}}
    axes = {"gamma_z": [-0.5, 0.0], "legs": ["exact", "paper"]}
    cube = sweep.evaluate(search=search, **axes)
    assert (cube.found_R0 == 0.2).all() and (cube.at_bound_R0 == -1).all()
    np.testing.assert_allclose(cube.par_spread, sweep.evaluate(R0=0.2, **axes).par_spread, 1e-6)


def test_a_change_from_a_default_that_nobody_confirmed_gets_a_note():
    search = {"variable": "basis", "goal": "minimum", "over": {"rho_z_y": [-0.5, 0.5]}}
    with pytest.warns(UserWarning, match=r"from the defaults, rho_z_y = 0; .*\[today\]"):
        sweep.price(search=search)
    found = sweep.price(search=search, today={"rho_z_y": -0.25})
    assert found.today_basis == pytest.approx(sweep.price(rho_z_y=-0.25).basis)


def test_price_and_the_report_say_what_a_reserve_rests_on(cli, client):
    printed = cli("price", RESERVE).stdout
    assert "the lower bound of gamma_z" in printed and "best that was found" in printed
    cube = sweep.run(RESERVE, out=cli.folder / "c.zarr", client=client)
    cli("report", "c.zarr", "--out", "c.html")
    page = (cli.folder / "c.html").read_text()
    assert "Reserve" in page and f"{-float(cube.change_value.sum()):,.0f}" in page
    assert "the upper bound of sigma_y" in page
