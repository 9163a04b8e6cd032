"""sweep calibrate."""

import itertools
import json
import shutil
from datetime import date

import pytest

import sweep
from sweep.calibration.parameters import calibrate
from sweep.loading.loader import load
from tests.markets import QUOTES, market, priced
from tests.support import SCENARIOS, write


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


def quoted_by(changes):
    quotes, table = QUOTES["rising"], {"trade_date": "2012-05-04"}
    domestic = {f"{round(12 * tenor)}M": spread for tenor, spread in quotes.items()}
    made = sweep.evaluate(
        {"market": table | {"quotes": domestic}}, maturity=list(quotes), **changes
    )
    foreign = dict(zip(domestic, made.par_spread.values.tolist(), strict=True))
    return {"market": table | {"quotes": {"domestic": domestic, "foreign": foreign}}}


@pytest.mark.filterwarnings("error")
def test_two_parameters_calibrate_back():
    result = sweep.calibrate(
        quoted_by({"gamma_z": -0.3, "rho_z_y": -0.5}), fit=("gamma_z", "rho_y_z")
    )
    assert result.parameters == pytest.approx({"gamma_z": -0.3, "rho_z_y": -0.5}, abs=1e-3)


def test_parameters_that_act_only_as_a_product_cannot_be_told_apart():
    with pytest.warns(UserWarning, match="cannot tell rho_z_y"):
        result = sweep.calibrate(quoted_by({"rho_z_y": -0.5}), fit=("rho_z_y", "sigma_z"))
    assert result.rho_z_y * result.sigma_z == pytest.approx(-0.05, abs=1e-4)


def test_a_fit_keeps_to_valid_correlations():
    document = quoted_by({"rho_z_y": -0.9, "gamma_z": -0.2})
    with pytest.warns(UserWarning, match="valid correlations"):
        result = sweep.calibrate(document, fit=("gamma_z", "rho_z_y"), rho_z_rf=0.8)
    assert -0.6 <= result.rho_z_y < -0.59 and result.gamma_z < -0.2


def test_each_fitted_parameter_is_in_the_json_and_the_file(cli):
    cli("examples", "in")
    words = (
        "calibrate",
        "in/ruritania.toml",
        "--fit",
        "gamma_z,rho_z_y",
        "--json",
        "--out",
        "o/f.toml",
    )
    result, fitted = json.loads(cli(*words).stdout), load(cli.folder / "o/f.toml")
    assert fitted.axes == () and fitted.parameters["rho_z_y"] == pytest.approx(result["rho_z_y"])
    assert "from 1 to 3" in cli(*words[:3], "R0,y0,rf0,gamma_z", status=2).stderr


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [{}, {"sigma_R": 0.05, "rho_z_R": -0.9}])
def test_a_volatility_of_zero_does_not_hold_the_fit(start):
    document = quoted_by({"sigma_R": 0.3, "rho_z_R": 0.6})
    result = sweep.calibrate(document, fit=("sigma_R", "rho_z_R"), **start)
    assert max(abs(tenor["residual_bp"]) for tenor in result.tenors) < 0.02


def test_a_fit_slides_along_the_edge_of_the_valid_correlations():
    document = quoted_by({"rho_z_y": -0.9, "gamma_z": -0.05})
    with pytest.warns(UserWarning) as caught:
        result = sweep.calibrate(document, fit=("rho_z_y", "rho_z_rf"), rho_y_rf=0.3)
    assert any("valid correlations" in str(each.message) for each in caught)
    # FX moves exactly against the hazard, so its correlation with the rate is the opposite too.
    assert result.parameters == pytest.approx({"rho_z_y": -1, "rho_z_rf": -0.3}, abs=0.02)


def test_only_a_file_that_runs_is_written(cli):
    cli("examples", "in")
    done = cli("calibrate", "in/value_at_risk.toml", "--out", "no.toml", status=2)
    assert "gamma_z: it is sampled" in done.stderr and not (cli.folder / "no.toml").exists()
    text = (cli.folder / "in/ruritania.toml").read_text().partition("[axes]")[0]
    write(cli.folder / "in/s.toml", text + "[samples]\ncount = 4\nranges.gamma_z = [-0.5, 0]")
    cli("calibrate", "in/s.toml", "--out", "yes.toml")
    assert load(cli.folder / "yes.toml").axes == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("third", ["sigma_y", "kappa_y"])
def test_three_parameters_fit_no_worse_than_any_two_of_them(third):
    def cost(names):
        result = sweep.calibrate(SCENARIOS / "ruritania.toml", fit=names)
        return sum(tenor["residual_bp"] ** 2 for tenor in result.tenors)

    names = ("gamma_z", "rho_z_y", third)
    assert cost(names) <= 1.00001 * min(map(cost, itertools.combinations(names, 2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_one_more_parameter_does_not_fit_worse():
    one, two = (
        sum(
            t["residual_bp"] ** 2
            for t in sweep.calibrate(SCENARIOS / "ruritania.toml", fit=fit).tenors
        )
        for fit in ("gamma_z", "kappa_y,gamma_z")
    )
    assert two <= one
