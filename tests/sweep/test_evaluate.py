"""sweep.evaluate."""

import numpy as np
import pytest
import xarray

import sweep
from tests.support import DOCUMENT, SCENARIOS, SLOW, write


def test_values_and_attributes_are_those_of_run(tmp_path, client, cube):
    refit = write(
        tmp_path / "r.toml",
        (SCENARIOS / "refit.toml")
        .read_text()
        .replace("61", "5")
        .replace('"italy', f'"{SCENARIOS}/italy'),
    )
    for k, scenario in enumerate((DOCUMENT, write(tmp_path / "s.toml", SLOW), refit)):
        ran, evaluated = (
            sweep.run(scenario, out=tmp_path / str(k), client=client),
            sweep.evaluate(scenario),
        )
        xarray.testing.assert_identical(
            evaluated, ran.drop_attrs(deep=False).assign_attrs(evaluated.attrs)
        )
        assert evaluated.attrs.items() < ran.attrs.items()


def test_numbers_fix_lists_sweep_and_the_rest_stays():
    cube = sweep.evaluate(
        DOCUMENT, rho_z_y=0.6, gamma_z=np.array([0, -0.1]), R0=[0.3, 0.4], maturity=2
    )
    assert dict(cube.sizes) == {"case": 2, "rho_z_R": 3, "gamma_z": 2, "R0": 2}
    assert cube.gamma_z.values.tolist() == [-0.1, 0]
    assert (cube.status.sel(rho_z_R=0.9) == 2).all() and np.isnan(cube.basis.sel(rho_z_R=0.9)).all()
    alone = sweep.price(sigma_R=0.3, rho_z_y=0.6, gamma_z=-0.1, R0=0.3, maturity=2)
    assert cube.par_spread[0, 0, 0, 0] == alone.par_spread


def test_data_arrays_broadcast_by_their_dimensions():
    jumps = xarray.DataArray([-0.5, 0, -0.5], dims="draw")
    recovery = xarray.DataArray(
        [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]], {"firm": ["b", "a"]}, ("firm", "draw")
    )
    level = xarray.DataArray([-3.0, -4.0], {"firm": ["a", "b"]})
    cube = sweep.evaluate(gamma_z=jumps, R0=recovery, y0=level, sigma_y=[0.2, 0.3])
    assert cube.basis.dims == ("sigma_y", "draw", "firm") and cube.R0.dims == ("draw", "firm")
    alone = sweep.price(gamma_z=-0.5, R0=0.6, y0=-3, sigma_y=0.3)
    assert cube.basis.sel(sigma_y=0.3, draw=2, firm="a") == alone.basis
    tied = sweep.evaluate(gamma_z=[-0.5, 0], R0=0.4 + xarray.DataArray([-0.2, 0], dims="gamma_z"))
    assert tied.par_spread[0] == sweep.price(gamma_z=-0.5, R0=0.2).par_spread


def test_pieces_give_the_same_bits(monkeypatch):
    whole = sweep.evaluate(DOCUMENT)
    monkeypatch.setattr("sweep.scenario.pricing._MOST_ROWS", 3)
    assert sweep.evaluate(DOCUMENT).identical(whole)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({name: np.linspace(0, 0.5, 200) for name in ("R0", "r", "rf0")}, "use sweep.run"),
        ({"R0": np.zeros((2, 2))}, "in a DataArray"),
        ({"R0": xarray.DataArray([0.1, 45], dims="k")}, "it is a fraction"),
        ({"R0": xarray.DataArray([0.1, np.nan], dims="k")}, "not a finite"),
        (
            {"R0": xarray.DataArray([0.1], dims="k"), "r": xarray.DataArray([0, 0], dims="k")},
            "align",
        ),
        ({"R_0": [0.1]}, "did you mean R0"),
    ],
)
def test_bad_overrides(overrides, message):
    with pytest.raises(sweep.BadInputError, match=message):
        sweep.evaluate(**overrides)


def test_an_array_with_no_labels_goes_by_its_axis_as_written():
    jumps = xarray.DataArray([-0.1, -0.2, -0.3], dims="R0")
    for cube in (
        sweep.evaluate(R0=[0.5, 0.2, 0.4], gamma_z=jumps),
        sweep.evaluate({"axes": {"R0": [0.5, 0.2, 0.4]}}, gamma_z=jumps),
    ):
        assert cube.gamma_z.values.tolist() == [-0.2, -0.3, -0.1]


def test_a_list_of_cases_keeps_those():
    cube = sweep.evaluate({"cases": {"a": {}, "b": {"R0": 0.2}, "c": {}}}, case=["b", "c"])
    assert cube.case.values.tolist() == ["b", "c"] and cube.par_spread[0] > cube.par_spread[1]


def test_even_a_lone_invalid_cell_has_its_status():
    with pytest.warns(UserWarning, match="1 invalid cell: the correlations"):
        cell = sweep.evaluate(rho_z_y=0.9, rho_z_rf=0.9, rho_y_rf=-0.9)
    assert cell.status == 2 and np.isnan(cell.par_spread)
