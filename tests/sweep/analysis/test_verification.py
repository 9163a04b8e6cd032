"""sweep verify."""

import shutil

import pytest
import zarr


@pytest.mark.parametrize("seed", range(3))
def test_verify_does_not_cry_wolf(cli, cube, seed):
    assert "agrees with simulation" in cli("verify", cube, "--seed", seed).stdout


@pytest.mark.parametrize("name", ["par_spread", "domestic_spread"])
def test_verify_catches_one_basis_point_even_in_a_consistent_cube(cli, cube, name):
    group = zarr.open_group(shutil.copytree(cube, cli.folder / "altered"), mode="r+")
    group[name][:] += 1
    group["basis"][:] = group["par_spread"][:] - group["domestic_spread"][:]
    group["protection_leg"][:] = group["par_spread"][:] * 1e-4 * group["annuity"][:]
    report = cli("verify", "altered", "--cells", 2, status=1).stdout
    assert report.count("DISAGREES") == 2
    assert "conflict" not in report


def test_verify_catches_one_altered_cell_outside_its_sample(cli, cube):
    zarr.open_group(shutil.copytree(cube, cli.folder / "altered"), mode="r+")["basis"][
        0, 0, 0, 0
    ] += 1
    assert "1 cell whose" in cli("verify", "altered", "--cells", 1, status=1).stdout
