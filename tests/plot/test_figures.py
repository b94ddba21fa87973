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


def drawn_data(ax):
    return [line.get_ydata() for line in ax.lines if line.get_label() == "data"]


def test_a_small_fit_shows_the_observations_that_it_remembers(tmp_path):
    data = waves(cells=3)
    fit, kept = data.binterp.brownian("x"), data.copy()
    data += 1
    for ax, cell in zip(fit.isel(cell=[2, 0]).binterp.plot(), (2, 0), strict=True):
        assert_allclose(drawn_data(ax), [kept.isel(cell=cell)])
    both = xr.Dataset({"a": kept, "b": -kept}).binterp.brownian("x").isel(cell=1)
    assert_allclose(drawn_data(both.binterp.plot(name="b")), [-kept.isel(cell=1)])

    fit.to_netcdf(tmp_path / "fit.nc")
    for forgetful in xr.load_dataset(tmp_path / "fit.nc"), kept.chunk().binterp.brownian("x"):
        assert not drawn_data(forgetful.isel(cell=0).binterp.plot())
    assert not drawn_data(fit.isel(cell=0).binterp.plot(False))


def test_a_small_map_shows_its_stations_and_its_variogram(rng):
    x = rng.random((30, 2))
    data = stations(x, rng.random(30))
    fit = data.binterp.wiener(coords=["x", "y"], at=dict.fromkeys("xy", (0, 0.5, 1)), **MODEL)
    assert_allclose(fit.binterp.plot()[0].lines[0].get_xydata(), x)
    unasked, given = (fit.binterp.plot(points, kind="variogram") for points in (None, data))
    assert_allclose(unasked.collections[0].get_offsets(), given.collections[0].get_offsets())


@pytest.mark.parametrize(
    ("is_dataset", "name"), [(False, "d_x"), (True, "d_x"), (True, "wave_d_x")]
)
def test_a_derivative_with_its_band(is_dataset, name):
    data = waves()[:, 0].assign_attrs(units="K")
    fit = data.binterp.curvature(derivatives=1)
    whole = data.to_dataset().binterp.curvature("x", derivatives=1) if is_dataset else fit
    ax = whole.binterp.plot(name=name)
    assert_allclose([line.get_ydata() for line in ax.lines], [fit["d_x"]])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, (fit["d_x"] + 1.96 * fit["d_x_variance"] ** 0.5).max())
    assert "derivative of wave" in ax.get_ylabel()


def test_an_unknown_name_lists_the_choices():
    data = waves()[:, 0]
    with pytest.raises(ValueError, match=r"\['mean', 'd_x'\]"):
        data.binterp.curvature(derivatives=1, leave_one_out=True).binterp.plot(name="slope")
    both = xr.Dataset({"a": data, "b": data}).binterp.curvature("x", derivatives=1)
    for name in None, "c", "d_x":
        with pytest.raises(ValueError, match=r"\['a', 'b', 'a_d_x', 'b_d_x'\]"):
            both.binterp.plot(name=name)


def test_a_dataset_of_one_proxy_on_time(rng):
    model = cores.age_depth(core(rng, 5)[0], model="gamma")
    proxies = xr.Dataset({"sand": np.sin(model["depth"][::10] / 30)})
    record = cores.on_time(proxies, model, model["median"].values[20:-20], method="brownian")
    assert_allclose(record.binterp.plot().lines[0].get_ydata(), record["sand_mean"])


MODEL = {"covariance": "exponential", "length": 0.3, "amplitude": 1, "noise": 0.1}


@pytest.mark.parametrize("names", [("easting", "northing"), ("X", "Y"), ("lon", "lat"), ("u", "v")])
@pytest.mark.parametrize("first", [0, 1])
def test_east_is_to_the_right(rng, names, first):
    data = stations(rng.random((9, 2)), rng.random(9), names)
    at = {names[first]: np.linspace(1, 0, 4), names[1 - first]: np.linspace(1, 0, 5)}
    left, _ = data.binterp.wiener(coords=list(names), at=at, **MODEL).binterp.plot(data)
    assert (left.get_xlabel(), left.get_ylabel()) == names
    assert not left.xaxis_inverted()
    assert not left.yaxis_inverted()


@pytest.mark.parametrize("lon", [[170, 180, 190], [170, -180, -170]])
def test_a_map_across_the_date_line_keeps_the_gauges_longitudes(lon):
    data = stations(np.array([[175.0, 0], [-175, 5]]), [1.0, 2], ["lon", "lat"])
    fit = data.binterp.wiener(coords=["lon", "lat"], at={"lon": lon, "lat": [0, 5]}, **MODEL)
    left, _ = fit.binterp.plot(data)
    assert_allclose([left.get_xlim(), left.lines[0].get_xdata()], [[165, 195], [175, 185]])
    assert left.xaxis.get_major_formatter()(185, 0) == "\N{MINUS SIGN}175"


def test_a_projected_grid_with_longitudes(rng):
    data = stations(rng.random((9, 2)), rng.random(9), ["lon", "lat"])
    at = xr.Dataset(coords={"y": np.arange(4) * 3e4, "x": np.arange(5) * 3e4})
    at = at.assign_coords(lon=(at.x + at.y / 9) / 1e5, lat=(at.y - at.x / 9) / 1e5)
    fit = data.binterp.wiener(coords=["lon", "lat"], at=at, **MODEL)
    assert [fit.binterp.plot(points)[0].get_xlabel() for points in (False, data)] == ["x", "lon"]


def test_a_variogram_by_direction():
    x = np.stack(np.meshgrid(np.arange(13.0), np.arange(13.0)), axis=-1).reshape(-1, 2)
    data = stations(x, np.exp(x[:, 0]))
    fit = data.binterp.wiener(coords=["x", "y"], anisotropy=4, angle=90, transform="log", **MODEL)
    ax = fit.binterp.plot(data, kind="variogram")
    for line, length in zip(ax.lines, (0.6, 0.15), strict=True):
        assert_allclose(line.get_ydata(), 1.01 - np.exp(-line.get_xdata() / length))
    assert_allclose(
        [dots.get_offsets()[0] for dots in ax.collections], [[1, 0], [1, 0.5]], atol=1e-9
    )
    with pytest.raises(ValueError, match="`data`"):
        fit.binterp.plot(False, kind="variogram")


def test_facets_of_maps_with_data_that_are_given(rng):
    data = stations(rng.random((9, 2)), rng.random((9, 3)))
    data["time"] = xr.date_range("2001", periods=3)
    fit = data.binterp.wiener("station", coords=["x", "y"], at=dict.fromkeys("xy", (0, 1)), **MODEL)
    axes = fit.isel(time=[2, 1]).binterp.plot(data)
    assert [ax.get_title() for ax in axes[:, 0]] == ["time = 2001-01-03", "time = 2001-01-02"]
    assert_allclose(axes[0, 0].collections[0].get_array(), fit["mean"][..., 2].T)


def test_scores():
    errors, _ = waves(cells=2).binterp.validate("x", methods=["brownian"]).binterp.plot()
    assert {text.get_text() for text in errors.get_yticklabels()} == {"linear", "brownian"}


@pytest.mark.parametrize("count", [3, 40])
def test_a_filled_network_shows_its_stations_names(rng, count):
    names = [f"site ${i}" for i in range(count)]
    data = xr.DataArray(np.exp(rng.normal(size=(12, count))), {"day": range(12), "site": names})
    data[5:7] = np.nan
    filled = data.binterp.fill("day", method="brownian", transform="log", draws=2, seed=0)
    axes = filled.binterp.plot()
    axes[0].figure.canvas.draw()
    if count > 3:
        assert axes[-1].get_xticklabels()[0].get_text() == r"site \$0"
        return
    assert axes[2].get_title() == r"site = site \$2"
    band = axes[2].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(max(filled["value_upper"][:, 2].max(), data[:, 2].max()))


def test_markers_leave_a_map_visible(rng):
    x = rng.random((20_000, 2))
    data, at = stations(x, x[:, 0]), {"x": [0, 0.5, 1], "y": [0, 0.5, 1]}
    model = {"covariance": "exponential", "length": 1, "amplitude": 1, "noise": 0.1}
    fit = data[:50].binterp.wiener(coords=["x", "y"], at=at, **model)

    def pixels(given):
        figure = fit.binterp.plot(given)[0].figure
        figure.canvas.draw()
        return np.array(figure.canvas.buffer_rgba(), int)

    changed = np.abs(pixels(data) - pixels(False)).max(axis=-1) > 100
    assert 0 < changed.mean() < 0.01
