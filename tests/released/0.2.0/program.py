"""A user's program against the interface of 0.2.0, with the figures that it gave. Never edit it."""

import datetime

import numpy as np
import pandas as pd
import xarray

import sweep


def near(found, expected, within):
    np.testing.assert_allclose(found, expected, rtol=0, atol=within)


def main():
    price = sweep.price(gamma_z=-0.5, R0=0.4)
    near([price.par_spread, price.basis], [57.7436, -56.9508], 0.02)
    assert isinstance(price, sweep.Price) and price.status == 1
    slope = sweep.price({"derivatives": {"par_spread": ["gamma_z"]}}).d_par_spread_d_gamma_z
    near(slope, 103.183, 0.5)

    grid = sweep.evaluate(gamma_z=[-0.5, -0.25, 0.0], R0=[0.2, 0.4])
    near(grid.basis.sel(gamma_z=-0.5, R0=0.4), price.basis, 0.02)
    shares = sweep.rank(grid, "basis")
    assert shares.parameter.values.tolist() == ["gamma_z", "R0"]
    assert (shares.total >= shares["first"]).all()
    points = {"gamma_z": [-0.5, -0.1], "R0": [0.4, 0.2]}
    paired = sweep.evaluate(**{k: xarray.DataArray(v, dims="point") for k, v in points.items()})
    assert paired.basis.dims == ("point",)
    sampled = sweep.evaluate({"samples": {"table": pd.DataFrame(points)}})
    near(sampled.basis, paired.basis, 0.02)

    market = {
        "trade_date": datetime.date(2021, 3, 1),
        "domestic": "USD",
        "foreign": "EUR",
        "quotes": pd.DataFrame({"USD": {"1Y": 120, "5Y": 265}, "EUR": {"1Y": 98, "5Y": 205}}),
        "domestic_curve": {"rates": "swap", "6M": "0.2%", "5Y": "0.9%"},
        "foreign_curve": {"rates": "ois", "1Y": "-0.5%", "5Y": "-0.4%"},
    }
    fit = sweep.calibrate({"market": market}, fit=("gamma_z",), kappa_y=0, R0=0.4)
    near([fit.gamma_z, fit.parameters["gamma_z"]], [-0.2277, -0.2277], 2e-4)
    assert [row["tenor"] for row in fit.tenors] == ["1Y", "5Y"]

    cube = sweep.run("book.toml", out="new.zarr", overrides={"z0": 1.1}, progress=False)
    near(cube.value.sum("trade"), [-287143.4851, -502624.2707], 200)
    assert isinstance(cube.value.data, np.ndarray)
    near(cube.chunk().value.data.compute(), cube.value, 0)
    assert cube.notional.values.tolist() == [10e6, 12e6]

    try:
        sweep.price(R0=40)
    except sweep.BadInputError as error:
        assert isinstance(error, ValueError) and len(error.problems) == 1
    else:
        raise AssertionError("a recovery of 40 was priced")
    assert issubclass(sweep.RunError, RuntimeError) and issubclass(sweep.PricingError, RuntimeError)
    print("ok")


if __name__ == "__main__":
    main()
