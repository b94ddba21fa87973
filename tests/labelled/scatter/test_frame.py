"""What `wiener` and `motabar` share: targets, the sphere, batches and Dask."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp.scattered.wiener.solvers
from tests.labelled.methods import fit, never
from tests.synthetic import assert_same_fit, flags, points, stations

GIVEN = {
    "wiener": {"covariance": "matern32", "length": 0.5, "amplitude": 1, "noise": 0.05},
    "motabar": {"remainder": 20, "noise": 0.05},
}
each_method = pytest.mark.parametrize("method", GIVEN)
XY, SPHERE = ["x", "y"], ["lon", "lat"]
GRID = {"y": np.linspace(0.2, 0.8, 4), "x": np.linspace(0.1, 0.9, 5)}


@pytest.fixture
def network(rng):
    x = rng.random((60, 2))
    y = np.sin(3 * x[:, :1] + np.arange(6)) * np.cos(2 * x[:, 1:]) + 0.05 * rng.standard_normal(
        (60, 6)
    )
    y[:9, 4:] = np.nan
    return (
        stations(x, y).assign_coords(time=pd.date_range("2001", periods=6)).assign_attrs(units="K")
    )


@each_method
def test_a_grid_points_and_a_curvilinear_grid_agree(method, network):
    grid = fit(network, method, "station", coords=XY, at=GRID, **GIVEN[method])
    assert grid["mean"].dims == ("y", "x", "time")
    y, x = np.meshgrid(*GRID.values(), indexing="ij")
    curved = xr.Dataset(coords={"x": (("j", "i"), x), "y": (("j", "i"), y)})
    for at, dims in [
        (curved, ("j", "i")),
        (xr.Dataset(coords=GRID), ("y", "x")),
        (grid["mean"], ("y", "x")),
        (points(np.column_stack([x.ravel(), y.ravel()])), ("point",)),
    ]:
        other = fit(network, method, "station", coords=XY, at=at, **GIVEN[method])
        assert other["mean"].dims == (*dims, "time")
        assert {"x", "y", "time"} == set(other.coords)
        assert_allclose(other["mean"].values.ravel(), grid["mean"].values.ravel())

    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    rows = fit(network, method, "station", coords=XY, at=table, **GIVEN[method])
    assert rows["mean"].dims == ("index", "time")
    assert {"index", "x", "y", "time"} == set(rows.coords)
    assert_allclose(rows["mean"].values.ravel(), grid["mean"].values.ravel())


@each_method
def test_targets_may_reuse_the_samples_dimension_or_be_scalars_or_missing(method, network):
    at = {name: xr.DataArray([0.5, np.nan], dims="station") for name in XY}
    some = fit(network, method, "station", coords=XY, at=at, leave_one_out=True, **GIVEN[method])
    one = fit(network, method, "station", coords=XY, at={"x": 0.5, "y": 0.5}, **GIVEN[method])
    assert_same_fit(some.isel(station=0), one)
    assert some["mean"][1].isnull().all()
    assert some["loo_mean"].sizes == {"station_observed": 60, "time": 6}


@each_method
def test_holes_in_a_map(method):
    axis = np.linspace(0, 1, 25)
    truth = xr.DataArray(
        np.sin(3 * axis) * np.cos(2 * axis[:, None]), coords={"y": axis, "x": axis}
    )
    holed = truth.where(np.hypot(truth.x - 0.4, truth.y - 0.5) > 0.12).astype("f4")
    result = fit(holed, method, XY)
    assert result["mean"].dims == ("y", "x")
    assert result["mean"].dtype == np.float32
    assert_allclose(result["mean"], truth, atol=0.01)


@each_method
@pytest.mark.parametrize("fitted", [False, True])
def test_batches_equal_single_fits_and_bad_cells_are_flagged(method, network, fitted):
    options = {"coords": XY, "at": GRID} | ({} if fitted else GIVEN[method])
    if method == "wiener":  # by default the maps would share a shape
        options["covariance"] = "matern32"
    network[:, 0], network[:, 1] = np.nan, 7
    together = fit(network, method, "station", **options)
    assert flags(together["status"][0]) == {"no_data"}
    assert_allclose(together["mean"][..., 1], 7)
    for time in 2, 5:
        alone = fit(network[::-1, time].dropna("station"), method, **options)
        assert_same_fit(together.isel(time=time), alone)


def test_batches_share_factorisations(network, monkeypatch):
    sizes, full = [], xinterp.scattered.wiener.solvers.FullSolver

    def counting(covariance, sites, *rest):
        sizes.append(len(sites))
        return full(covariance, sites, *rest)

    monkeypatch.setattr(xinterp.scattered.wiener.solvers, "FullSolver", counting)
    fit(network, "wiener", "station", coords=XY, at=GRID, **GIVEN["wiener"])
    assert sizes == [60, 51] * 2  # two patterns, for the evidence and for the targets


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("wiener", GIVEN["wiener"] | {"draws": 3, "seed": 1, "neighbors": 20}),
        ("wiener", {"covariance": "matern32", "leave_one_out": True}),
        ("motabar", {"derivatives": 1, "coord_noise": {"x": 0.01}, "coord_samples": 4}),
    ],
)
@pytest.mark.parametrize("lazy", ["data", "targets"])
def test_lazy_over_batches_and_targets(method, options, lazy, network, tmp_path):
    at = xr.Dataset({name: (f"{name}_index", axis) for name, axis in GRID.items()})
    eager = fit(network, method, "station", coords=XY, at=at, **options)
    data, at = (network.chunk(station=25, time=4), at) if lazy == "data" else (network, at.chunk(2))
    with dask.config.set({"scheduler": never, "array.chunk-size": "4KiB"}):
        result = fit(data, method, "station", coords=XY, at=at, **options)
    assert result["mean"].data.numblocks[0] > 1
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc"), eager)


@each_method
def test_positions_that_differ_from_batch_to_batch(method, network, rng):
    drifting = network.assign_coords(x=network.x + xr.DataArray(rng.random(6) / 9, dims="time"))
    together = fit(drifting, method, "station", coords=XY, **GIVEN[method])
    assert_same_fit(together.isel(time=3), fit(drifting[:, 3], method, coords=XY, **GIVEN[method]))


@each_method
def test_a_dataset(method, network):
    table = (
        network.to_dataset(name="a").reset_coords(XY).assign(b=2 * network.reset_coords(drop=True))
    )
    result = fit(table, method, "station", coords=XY, at=GRID, **GIVEN[method])
    assert_allclose(result["b_mean"], 2 * result["a_mean"])
    assert "x_mean" not in result


def unit_vectors(lon_lat):
    lon, lat = np.radians(lon_lat.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def degrees(vectors):
    return np.degrees([np.arctan2(vectors[:, 1], vectors[:, 0]), np.arcsin(vectors[:, 2])]).T


@each_method
@pytest.mark.parametrize("neighbors", [None, 20])
@pytest.mark.parametrize("centre", [(180, 0), (0, 90), (77, -90)])
def test_the_date_line_and_the_poles_are_like_anywhere(method, neighbors, centre, rng):
    options = GIVEN[method] | ({"length": 900} if method == "wiener" else {"remainder": 1e-8})
    plain = np.vstack([rng.uniform(-10, 10, (80, 2)), [0, 0]])
    values = np.sin(plain[:70, 0] / 5) + plain[:70, 1] / 9
    lon, lat = np.radians(centre)
    pitch = [[np.cos(lat), 0, np.sin(lat)], [0, 1, 0], [-np.sin(lat), 0, np.cos(lat)]]
    yaw = [[np.cos(lon), np.sin(lon), 0], [-np.sin(lon), np.cos(lon), 0], [0, 0, 1]]
    moved = degrees(unit_vectors(plain) @ pitch @ yaw)
    moved[::2, 0] %= 360
    here, there = (
        fit(
            stations(x[:70], values, SPHERE),
            method,
            coords=SPHERE,
            at=points(x[70:], SPHERE),
            neighbors=neighbors,
            **options,
        )
        for x in (plain, moved)
    )
    assert_same_fit(there, here, 1e-3 if neighbors else 1e-6, names=("mean", "variance"))


def test_lengths_are_chords_in_km():
    options = {
        "covariance": "exponential",
        "length": 5000,
        "amplitude": 1,
        "noise": 0,
        "trend": None,
    }
    data = stations(np.array([[0.0, 90]]), [1.0], SPHERE)
    result = fit(data, "wiener", coords=["lat", "lon"], at={"lon": 33, "lat": 30}, **options)
    assert_allclose(result["mean"], np.exp(-6371 / 5000))
    assert result["length"].attrs["units"] == "km"
    flat = fit(
        data, "wiener", coords=SPHERE, at={"lon": 0, "lat": 30}, geometry="cartesian", **options
    )
    assert_allclose(flat["mean"], np.exp(-60 / 5000))


def test_derivatives_are_per_km_east_and_north_and_per_day(rng):
    x = rng.uniform([170, 55, 0], [190, 65, 30], (400, 3))
    data = stations(x, x[:, 0] + 2 * x[:, 1] + 3 * x[:, 2], [*SPHERE, "time"]).assign_attrs(
        units="K"
    )
    data["time"] = np.datetime64("2001-01-01") + data.time * np.timedelta64(86400 * 10**9, "ns")
    at = {"lon": -180, "lat": 60, "time": "2001-01-15"}
    result = fit(data, "motabar", coords=["time", "lat", "lon"], at=at, derivatives=2, noise=0)
    per_degree = 6371 * np.pi / 180
    assert_allclose(
        [result["d_lon"], result["d_lat"], result["d_time"]],
        [2 / per_degree, 2 / per_degree, 3],
        rtol=1e-3,
    )
    assert result["d_time_lat"].attrs["units"] == "K km^-1 day^-1"


@each_method
@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("dim", ["station", "station"]),
        ("coords", ["x", "depth"]),
        ("coords", ["x", "x"]),
        ("at", {"x": [0.5]}),
        ("at", [0.5]),
        ("at", {"x": xr.DataArray([1, 2], dims="p"), "y": xr.DataArray([1], dims="p")}),
        ("noise", xr.DataArray(np.eye(60), dims=("station", "other"))),
        ("noise_covariance", -np.eye(60)),
        ("noise_covariance", np.eye(3)),
        ("neighbors", 0),
        ("geometry", "flat"),
    ],
)
def test_wrong_argument(method, network, argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        fit(network.chunk(), method, **{"dim": "station", "coords": XY, argument: value})


@pytest.mark.parametrize(
    ("method", "argument", "value"),
    [
        ("wiener", "covariance", "linear"),
        ("wiener", "length", 0),
        ("wiener", "length", {"x": 1}),
        ("wiener", "period", 3),
        ("wiener", "trend", "quadratic"),
        ("motabar", "order", 0),
        ("motabar", "remainder", "best"),
        ("motabar", "remainder_correlation", 2),
        ("motabar", "scale", {"z": 1}),
        ("motabar", "prior_covariance", [1, 2]),
        ("motabar", "prior_covariance", 1 - 2 * np.eye(6)),
        ("motabar", "oscillation", {"period": 1, "amplitude": 1}),
        ("motabar", "coord_noise", {"x": -1}),
        ("motabar", "coord_draws", {"x": "x"}),
        ("motabar", "bounds", (1, 0)),
        ("motabar", "quantile", 1),
    ],
)
def test_wrong_argument_of_one_method(method, network, argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        fit(network.chunk(), method, "station", coords=XY, **{argument: value})


@each_method
def test_a_coordinate_that_does_not_vary_changes_nothing(method, network):
    flat = network[:, 0].assign_coords(z=("station", np.full(60, 5.1), {"units": "m"}))
    options = {"covariance": "matern32"} if method == "wiener" else {}
    found = fit(flat, method, coords=[*XY, "z"], **options)
    assert_allclose(found["mean"], fit(flat, method, coords=XY, **options)["mean"], atol=0.02)


@each_method
def test_radians_are_refused(method, network):
    angles = {
        name: network[axis].assign_attrs(units="radian")
        for name, axis in zip(SPHERE, XY, strict=True)
    }
    with pytest.raises(ValueError, match="radians"):
        fit(network.assign_coords(angles), method, "station", coords=SPHERE)
