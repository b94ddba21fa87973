import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp  # noqa: F401
from tests import public
from tests.synthetic import coverage, rms

pytestmark = pytest.mark.realdata


def table(name):
    return pd.read_csv(public.FOLDER / "scattered" / f"{name}.csv").to_xarray()


def as_gstat(model, **options):
    zinc = np.log(table("meuse").set_coords(["x", "y"]).zinc)
    roots = {"amplitude": model["psill"] ** 0.5, "noise": model["nugget"] ** 0.5}
    return zinc.binterp.wiener(
        coords=["x", "y"], covariance="spherical", length=model["range"], **roots, **options
    )


@pytest.fixture
def gstat():
    return json.loads((public.FOLDER / "scattered" / "meuse_gstat.json").read_text())


def test_meuse_grid_as_gstat_prints_it(gstat):
    fit = as_gstat(gstat["fitted_model"], at=table("meuse_grid"))
    ours = np.column_stack([fit["mean"], fit["variance"] + fit["noise"] ** 2])
    assert_allclose(ours[:10], np.array(gstat["ok_first_rows"]["rows"])[:, 2:], atol=1e-5)
    for column, name in zip(ours.T, ("pred", "var"), strict=True):
        expected = [gstat["ok_grid_summary"][name][key] for key in ("min", "median", "max")]
        assert_allclose(np.quantile(column, [0, 0.5, 1]), expected, atol=1e-5)


def test_meuse_leave_one_out_as_gstat_prints_it(gstat):
    fit = as_gstat(gstat["loo_first_rows"]["model"], leave_one_out=True)
    ours = np.column_stack([fit["loo_mean"], fit["loo_variance"]])
    assert_allclose(ours[:6], np.array(gstat["loo_first_rows"]["rows"])[:, 2:], atol=1e-5)


def test_sic97_with_default_arguments():
    test = table("sic97_test")
    fit = (
        table("sic97_train")
        .set_coords(["x", "y"])
        .rainfall.binterp.wiener(coords=["x", "y"], at=test)
    )
    assert rms(fit["mean"] - test.rainfall) <= 57
    assert 0.92 <= coverage(test.rainfall, fit["mean"], fit["variance"] + fit["noise"] ** 2) <= 0.98


@pytest.mark.parametrize("method", ["wiener", "motabar"])
@pytest.mark.parametrize(
    ("name", "variable", "noise"),
    [
        ("north_american_rainfall", "precip", "precipSE"),
        ("california-gps", "velocity_east", "std_east"),
    ],
)
def test_stations_gridded_with_their_own_errors(method, name, variable, noise):
    data = table(name).set_coords(["longitude", "latitude", noise])[variable]
    grid = {
        axis: np.linspace(*data[axis].quantile([0.1, 0.9]).values, 30)
        for axis in ("latitude", "longitude")
    }
    fit = getattr(data.binterp, method)(coords=list(grid), at=grid, noise=noise, leave_one_out=True)
    assert fit["mean"].dims == ("latitude", "longitude")
    assert np.isfinite(fit["mean"]).all()
    assert (fit["variance"] > 0).all()
    assert abs(fit["loo_mean"] - data.values).median() < 0.25 * abs(data - data.median()).median()
    assert coverage(data.values, fit["loo_mean"].values, fit["loo_variance"].values) > 0.9
