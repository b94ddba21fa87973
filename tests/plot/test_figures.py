import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.cores.synthetic import core
from tests.synthetic import points, stations, waves
from xinterp import cores, radiocarbon

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def drawn():
    yield
    plt.gcf().canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("calendar", [None, "standard", "360_day"])
def test_a_curve_with_its_band_and_data(calendar):
    data, given = waves()[:, 0].assign_attrs(units="K"), plt.subplots()[1]
    if calendar:
        data["x"] = xr.date_range("2001", periods=40, calendar=calendar)
    fit = data.binterp.curvature()
    assert fit.binterp.plot(data, ax=given) is given
    assert_allclose([line.get_ydata() for line in given.lines], [fit["mean"], data])
    top = given.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, (fit["mean"] + 1.96 * fit["variance"] ** 0.5).max())
    assert (given.get_xlabel(), given.get_ylabel()) == ("x", "wave [K]")


@pytest.mark.parametrize("kind", ["grid", "curvilinear", "points"])
def test_maps(rng, kind):
    x, axis = rng.random((30, 2)), np.linspace(0, 1, 5)
    curved = {
        name: xr.DataArray(a, dims=("j", "i"))
        for name, a in zip("xy", np.meshgrid(axis, axis), strict=True)
    }
    at = {"grid": {"x": axis, "y": axis}, "curvilinear": curved, "points": points(x / 2)}[kind]
    data = stations(x, np.sin(9 * x[:, 0]))
    fit = data.binterp.wiener(coords=["x", "y"], at=at, covariance="exponential")
    left, right = fit.binterp.plot(data)
    assert (left.get_xlabel(), left.get_ylabel()) == ("x", "y")
    assert_allclose(right.collections[0].get_array().max(), fit["variance"].max() ** 0.5)


def test_a_calibrated_date():
    ax = radiocarbon.calibrate([4000], 25).binterp.plot()
    assert {"intcal20 (1σ)", "4522 to 4417: 95.6%"} <= set(ax.get_legend_handles_labels()[1])


def test_an_age_depth_model(rng):
    model = cores.age_depth(core(rng, 5)[0])
    ax = model.binterp.plot()
    assert_allclose(ax.lines[0].get_xdata(), model["median"])
    assert (ax.yaxis_inverted(), ax.get_ylabel()) == (True, "depth [cm]")


def test_a_dataset_result_and_too_many_dimensions():
    fit = waves().expand_dims(z=2).to_dataset().binterp.brownian("x")
    with pytest.raises(ValueError, match="select"):
        fit.binterp.plot()
    assert fit.isel(z=0, cell=0).binterp.plot().get_ylabel() == "wave"
