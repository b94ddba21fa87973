"""Maps that are solved together, against each one solved alone; and the trend against dense GLS."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xinterp  # noqa: F401
from tests.scattered.surveys import hills, mapped, rough
from tests.synthetic import assert_same_fit, coverage, flags, points, rms, stations
from xinterp.scattered.wiener import solvers

XY = {"dim": "station", "coords": ["x", "y"]}
FITTED = ["covariance", "length", "amplitude", "anisotropy", "angle", "noise"]
MODEL = {"covariance": "exponential", "length": 0.3, "amplitude": 2, "noise": 0.2}


def year(rng, days=12, missing=0.15):
    """Synthetic daily maps that depend on a covariate which differs from day to day."""
    x = rng.random((45, 2))
    root = np.linalg.cholesky(np.exp(-cdist(x, x) / 0.4) + 0.05 * np.eye(45))
    sun = rng.normal(size=(45, days))
    y = root @ rng.normal(size=(45, days)) + 1e3 + 2 * sun
    data = stations(x[:40], np.where(rng.random((40, days)) < missing, np.nan, y[:40]))
    at = points(x[40:]) | {"sun": xr.DataArray(sun[40:], dims=("point", "time"))}
    return data.assign_coords(sun=(data.dims, sun[:40])), at


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from(["sun", ["linear", "sun"]]))
def test_a_network_with_gaps_gives_each_map_its_own_answer(seed, trend):
    data, at = year(np.random.default_rng(seed))
    fit = data.binterp.wiener(**XY, at=at, trend=trend)
    alone = data.binterp.wiener(**XY, at=at, trend=trend, **fit[FITTED])
    names = "mean", "variance", "evidence", "trend_constant", "trend_sun", "trend_sun_variance"
    assert_same_fit(fit, alone, 1e-8, names)
    lazy = data.chunk(time=5).binterp.wiener(**XY, at=at, trend=trend)
    xr.testing.assert_allclose(lazy.compute(), fit, rtol=1e-9)


def test_more_maps_take_no_more_factorisations(rng, monkeypatch):
    calls, full = [], solvers.FullSolver
    monkeypatch.setattr(solvers, "FullSolver", lambda *given: calls.append(1) or full(*given))
    counts = []
    for days in 40, 240:
        data, at = year(np.random.default_rng(0), days)
        data.binterp.wiener(**XY, at=at, trend="sun")
        counts.append(len(calls) - sum(counts))
    assert counts[1] < 2 * counts[0]


def test_the_coefficients_are_those_of_generalised_least_squares(rng):
    x, height, rock = rng.random((30, 2)), rng.uniform(0, 2000, 30), rng.integers(3, size=30)
    y = rng.normal(size=30) - 0.0065 * height + rock
    data = stations(x, y).assign_attrs(units="K")
    data["height"], data["rock"] = (
        ("station", height, {"units": "m"}),
        ("station", np.array(list("abc"))[rock]),
    )
    fit = data.binterp.wiener(**XY, trend=["height", "rock", "linear"], **MODEL)
    design = np.column_stack([np.ones(30), height, rock == 1, rock == 2, x - x.mean(axis=0)])
    precision = np.linalg.inv(4 * np.exp(-cdist(x, x) / 0.3) + 0.04 * np.eye(30))
    covariance = np.linalg.inv(design.T @ precision @ design)
    for suffix, expected in (
        ("", covariance @ design.T @ precision @ y),
        ("_variance", covariance.diagonal()),
    ):
        found = [fit[f"trend_{name}{suffix}"] for name in ("constant", "height", "rock", "x", "y")]
        assert_allclose(np.hstack(found), np.insert(expected, 2, 0), rtol=1e-7)
    assert fit["trend_height"].attrs["units"] == "K m^-1"
    assert list(fit["rock_class"].values) == list("abc")


@pytest.mark.parametrize("covariance", [None, "exponential"])
def test_a_covariate_with_gaps_is_estimated_and_flagged(rng, covariance):
    x = rng.random((300, 2))
    ground = rough(rng, 0.1)(x)
    y = 3 * ground + hills(3 * x) + 0.1 * rng.normal(size=300)
    gaps = rng.random(300) < 0.3
    seen = np.where(gaps, np.nan, ground)
    data = stations(x[:90], y[:90]).assign_coords(ground=("station", seen[:90]))
    at = points(x[90:]) | {"ground": xr.DataArray(seen[90:], dims="point")}
    fit = data.binterp.wiener(**XY, at=at, trend="ground", covariance=covariance, draws=200, seed=0)
    used = ~gaps[:90] | (covariance is None)  # a named model leaves the others out
    plain = mapped("wiener", x[:90][used], y[:90][used], x[90:])
    error, plain_error = (each["mean"].values - y[90:] for each in (fit, plain))
    lacking, total = gaps[90:], (fit["variance"] + fit["noise"] ** 2).values
    assert flags(fit["status"]) == {"fallback"}
    assert rms(error[~lacking]) < 0.3 * rms(plain_error[~lacking])
    assert rms(error[lacking]) < 1.25 * rms(plain_error[lacking])
    assert coverage(0, error[lacking], total[lacking]) > 0.88
    assert_allclose((fit["draws"].var("draw") / fit["variance"]).mean(), 1, atol=0.1)


def test_a_map_without_any_of_its_covariate_does_without(rng):
    data, at = year(rng, 1, 0)
    fit = data.assign_coords(sun=data.sun * np.nan).binterp.wiener(**XY, at=at, trend="sun")
    plain = data.binterp.wiener(**XY, at={name: at[name] for name in "xy"})
    assert_same_fit(fit, plain, 1e-3)
    assert flags(fit["status"][0]) == {"fallback", "degenerate"}
    assert fit["trend_sun"].isnull().all()


@pytest.mark.parametrize("method", ["wiener", "motabar"])
def test_a_mask_leaves_the_rest_as_it_was(rng, method):
    x = rng.random((30, 2))
    fit = getattr(stations(x, hills(3 * x)).binterp, method)
    grid = xr.Dataset(coords={"y": [0.1, 0.5, 0.9], "x": [0.2, 0.4]})
    grid["sea"] = grid.y + grid.x < 1
    whole = fit(**XY, at=grid)
    for mask in "sea", grid.sea.sortby("y", ascending=False).T.chunk():
        masked = fit(**XY, at=grid, mask=mask)
        assert_same_fit(masked, whole.where(grid.sea), 1e-9, ["mean", "variance"])
    with pytest.raises(TypeError, match="booleans"):
        fit(**XY, at=grid, mask=grid.sea * 1.0)
    with pytest.raises(ValueError, match="labels along 'x'"):
        fit(**XY, at=grid, mask=grid.sea.assign_coords(x=[5, 6]))
    with pytest.raises(ValueError, match="put it on the targets"):
        fit(**XY, at=grid, mask=xr.DataArray(x[:, 0] > 0.5, dims="station"))


def test_exact_data_are_masked_too(rng):
    x = rng.random((10, 2))
    wanted = xr.DataArray(x[:, 0] > 0.5, dims="station")
    assert (mapped("wiener", x, x[:, 1], noise=0, mask=wanted)["mean"].notnull() == wanted).all()
