"""A bad cell gets a flag, and never touches its neighbours."""

import numpy as np
import pytest
import xarray as xr
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from tests.labelled.methods import each_method, fit
from tests.synthetic import assert_same_fit, flags, series, waves

X = np.arange(5.0)


@each_method
def test_each_cell_is_fitted_as_if_alone_and_without_its_gaps(method):
    data = waves()
    together = fit(data, method, "x")
    for cell in 0, 7, 19:
        alone = fit(data[:, cell].dropna("x"), method, at=data.x)
        assert_same_fit(together.isel(cell=cell), alone)


@each_method
@pytest.mark.parametrize("noise", [None, 0, 0.1])
def test_bad_cells_leave_their_neighbours_alone(method, noise):
    data = waves()
    spoiled = data.copy()
    spoiled[:, 1], spoiled[1:, 2], spoiled[2:, 3] = nan, nan, nan
    spoiled[:, 4], spoiled[:, 5], spoiled[5, 6] = 3, inf, 1e308
    expected, actual = (
        fit(d, method, "x", noise=noise).drop_isel(cell=range(1, 7)) for d in (data, spoiled)
    )
    xr.testing.assert_equal(actual, expected)


@each_method
def test_no_values(method):
    result = fit(series(X, [nan, inf, -inf, nan, nan]), method)
    assert flags(result["status"]) == {"no_data"}
    assert all(result[name].isnull().all() for name in ("mean", "variance", "evidence", "noise"))


@each_method
def test_one_value_is_known_only_at_its_own_position(method):
    result = fit(series(X, [nan, 2, nan, nan, nan]), method, noise=0.5)
    assert flags(result["status"]) == {"too_few_points"}
    assert_array_equal(result["mean"], [nan, 2, nan, nan, nan])
    assert_array_equal(result["variance"], [nan, 0.25, nan, nan, nan])


@pytest.mark.parametrize("noise", [None, 0, 0.1])
def test_two_values_give_their_line(noise):
    result = fit(series(X, [nan, 2, nan, 6, nan]), "curvature", noise=noise)
    assert flags(result["status"]) == {"too_few_points"}
    assert_allclose(result["mean"], 2 * X, atol=1e-12)


@each_method
@pytest.mark.parametrize("noise", [None, 0])
@pytest.mark.parametrize("value", [-1.8, 0])
def test_a_constant_cell_stays_constant(method, noise, value):
    result = fit(series(X, np.float32([value, value, nan, value, value])), method, noise=noise)
    assert flags(result["status"]) == {"degenerate"}
    assert_array_equal(result["mean"], np.float32(value))
    assert_array_equal(result["variance"], 0)


def test_a_straight_cell_stays_straight():
    result = fit(series(X, 0.1 * X + 273.15), "curvature", at=[-3, 0.5, 9])
    assert flags(result["status"]) == {"degenerate"}
    assert_allclose(result["mean"], [272.85, 273.2, 274.05], rtol=1e-14)


@each_method
def test_a_constant_cell_with_known_noise_keeps_an_error_bar(method):
    result = fit(series(X, np.full(5, 2.0)), method, noise=0.5)
    assert_allclose(result["mean"], 2)
    assert (result["variance"] >= 0.25 / 5 - 1e-9).all()


@each_method
def test_infinities_are_missing_and_the_input_is_untouched(method):
    data = waves()
    infinite = data.fillna(-inf)
    before = infinite.copy(deep=True)
    xr.testing.assert_equal(fit(infinite, method, "x"), fit(data, method, "x"))
    xr.testing.assert_identical(infinite, before)


@each_method
@pytest.mark.parametrize("shape", [(5, 0), (0, 3), (0, 0), (1, 3)])
@pytest.mark.parametrize("lazy", [False, True])
def test_empty_arrays(method, shape, lazy):
    data = xr.DataArray(np.ones(shape), dims=("x", "cell"))
    result = fit(data.chunk() if lazy else data, method, "x").compute()
    assert result["mean"].shape == shape
    assert (result["status"] != 0).all()


@pytest.mark.parametrize(
    ("given", "returned"), [("i2", "f8"), ("u1", "f8"), ("i8", "f8"), ("f4", "f4"), (">f4", "f4")]
)
def test_dtypes(rng, given, returned):
    data = series(np.arange(20), rng.integers(0, 250, 20).astype(given))
    result = fit(data, "curvature")
    assert result["mean"].dtype == result["variance"].dtype == returned
    assert result["evidence"].dtype == np.float64
    assert_same_fit(result, fit(data.astype(float), "curvature"))


@each_method
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_the_values_does_not_matter(method, factor):
    data = waves()
    scaled, plain = fit(data * factor, method, "x"), fit(data, method, "x")
    assert_allclose(scaled["mean"] / factor, plain["mean"], atol=1e-6)
    assert_allclose(scaled["variance"] / factor**2, plain["variance"], rtol=1e-5)
    assert_array_equal(scaled["status"], plain["status"])


@each_method
def test_noise_per_cell_in_any_order(method, rng):
    data = waves(cells=6).expand_dims(depth=2).transpose("cell", "x", "depth")
    noise = xr.DataArray(rng.uniform(0.1, 0.3, (2, 6)), dims=("depth", "cell"))
    result = fit(data, method, "x", noise=noise)
    assert result["mean"].dims == data.dims
    alone = fit(data[4, :, 1], method, noise=float(noise[1, 4]))
    assert_same_fit(result.isel(cell=4, depth=1), alone)


def test_noise_is_matched_by_label_and_may_be_a_coordinate(rng):
    data = waves()
    noise = series(data.x, rng.uniform(0.1, 0.3, 40))
    expected = fit(data, "curvature", "x", noise=noise)
    assert_same_fit(fit(data, "curvature", "x", noise=noise[::-1]), expected)
    assert_same_fit(fit(data.assign_coords(error=noise), "curvature", "x", noise="error"), expected)


def test_exact_and_noisy_cells_side_by_side():
    data = waves(cells=2)
    result = fit(data, "curvature", "x", noise=xr.DataArray([0, 0.1], dims="cell"))
    assert_same_fit(result.isel(cell=0), fit(data[:, 0], "curvature", noise=0))
    assert_same_fit(result.isel(cell=1), fit(data[:, 1], "curvature", noise=0.1))


def test_a_missing_parameter_flags_its_cell():
    result = fit(waves(cells=2), "curvature", "x", flexibility=xr.DataArray([nan, 1], dims="cell"))
    assert [flags(status) for status in result["status"]] == [{"invalid_parameter"}, set()]
    assert_array_equal(result["mean"].isnull().all("x"), [True, False])


@pytest.mark.parametrize("method", ["curvature", "auto", "cardinal", "wiener", "motabar"])
def test_values_without_a_representable_variance_are_flagged(method):
    data = waves(cells=4).fillna(0)
    clean = fit(data[:, :1], method, "x")
    data[:, 1] *= 1e200
    data[:, 2] *= 1e-200
    data[5, 3] = np.finfo(float).min  # GDAL's mark for no data
    result = fit(data, method, "x")
    xr.testing.assert_allclose(result["mean"][:, :1], clean["mean"])
    assert result["status"][1:].all()


@pytest.mark.parametrize("method", ["curvature", "auto", "wiener", "motabar"])
def test_an_error_too_large_to_square_leaves_its_value_out(method):
    data = waves()[:, 0].dropna("x")
    noise = xr.full_like(data, 0.1)
    fits = (fit(data, method, noise=noise.where(data.x != data.x[3], v)) for v in (1e200, nan))
    assert_array_equal(*(result["mean"] for result in fits))


def test_exact_points_that_a_stiff_curve_must_miss_are_flagged():
    data = waves()[:, 0].dropna("x")
    noise = xr.full_like(data, 0.1).where(np.arange(data.size) % 2, 0)
    result = fit(data, "curvature", noise=noise, flexibility=0, period=7)
    assert "invalid_parameter" in flags(result["status"])
