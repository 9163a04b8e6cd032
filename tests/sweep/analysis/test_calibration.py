"""sweep calibrate."""

import json
import shutil
from datetime import date

import pytest

from sweep.analysis.calibration import calibrate
from sweep.scenario.loading import load
from tests.markets import QUOTES, market, priced
from tests.support import write


@pytest.mark.parametrize("jump", [-0.9, -0.25, 0.3])
def test_quotes_from_known_parameters_calibrate_back(tmp_path, jump):
    today, quotes = date(2012, 5, 4), QUOTES["rising"]
    changes = {"sigma_R": 0.3, "rho_z_R": 0.5, "rho_z_y": -0.4}
    axes = {"maturity": list(quotes)}
    made = priced(
        {"market": market(tmp_path, today, quotes), "axes": axes}, **changes, gamma_z=jump
    )
    foreign = dict(list(zip(quotes, made["par_spread"].round(6), strict=True))[1:])
    result = calibrate(
        load({"market": market(tmp_path, today, quotes, foreign_quotes=foreign)}, changes)
    )
    assert result.gamma_z == pytest.approx(jump, abs=1e-5)
    assert result.tenors[0]["residual_bp"] is None
    assert max(abs(tenor["residual_bp"]) for tenor in result.tenors[1:]) < 0.01


@pytest.mark.slow
def test_from_italys_quotes_to_a_verified_surface(cli):
    cli("examples", "in")
    words = ("calibrate", "in/italy_2012.toml", "--set", "rho_y_z=-0.4", "--out", "out/fitted.toml")
    jump = json.loads(cli(*words, "--json").stdout)["gamma_z"]
    assert -0.21 < jump < -0.1
    assert "--overwrite" in cli(*words, status=2).stderr
    price = json.loads(cli("price", "out/fitted.toml", "--set", "maturity=5", "--json").stdout)
    assert (price["domestic_spread"], price["par_spread"]) == pytest.approx((440, 350), abs=0.01)

    cli("run", "out/fitted.toml")
    write(cli.folder / "in/italy_2012/italy.csv", "TENOR;Domestic_BP;foreign_bp\n60m;4,4%;350\n")
    assert "already done" in cli("run", "out/fitted.toml").stdout
    write(cli.folder / "in/italy_2012/italy.csv", "tenor,domestic_bp,foreign_bp\n5Y,441,350\n")
    assert "differs in the market data" in cli("run", "out/fitted.toml", status=2).stderr
    shutil.rmtree(cli.folder / "in")
    cli("verify", "results/fitted.zarr", "--cells", 2)


def test_a_calibrated_file_keeps_its_case(cli):
    cli("examples", "in")
    cli("calibrate", "in/euro_exit.toml", "--set", "case=euro exit", "--out", "one.toml")
    fitted = load(cli.folder / "one.toml")
    assert (fitted.cases, fitted.parameters["R0"]) == ({}, 0.25)
    assert -0.25 < fitted.parameters["gamma_z"] < -0.1
