"""Scales, classes, cells, units, geometry and limits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.labelled.methods import fit
from tests.synthetic import assert_same_fit, flags, points, stations
from xinterp.labelled.inputs import globe

GIVEN = {
    "wiener": {"covariance": "matern32", "length": 0.5, "amplitude": 1, "noise": 0.05},
    "motabar": {"remainder": 20, "noise": 0.05},
}
each_method = pytest.mark.parametrize("method", GIVEN)
XY, GRID = ["x", "y"], {"y": np.linspace(0.2, 0.8, 3), "x": np.linspace(0.1, 0.9, 4)}


@pytest.fixture
def data(rng):
    x = rng.random((60, 2))
    found = stations(x, np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1])).assign_attrs(units="K")
    return found.assign_coords({name: found[name].assign_attrs(units="km") for name in XY})


def wiener(data, **options):
    return fit(data, "wiener", **{"coords": XY, "at": GRID} | GIVEN["wiener"] | options)


@each_method
def test_a_log_transform_gives_the_moments_of_a_log_normal(method, data):
    options = {"coords": XY, "at": GRID} | GIVEN[method]
    plain, logged = (
        fit(data, method, **options),
        fit(np.exp(data), method, transform="log", **options),
    )
    assert_allclose(logged["mean"], np.exp(plain["mean"] + plain["variance"] / 2))
    half = 1.96 * np.sqrt(plain["variance"] + 0.05**2)
    assert_allclose(logged["upper"], np.exp(plain["mean"] + half), rtol=1e-4)


@each_method
def test_bounds_hold_mean_and_band(method, data):
    result = fit(data.clip(0), method, coords=XY, at=GRID, bounds=(0, None), **GIVEN[method])
    assert result["lower"].min() == 0
    assert ((result["lower"] <= result["mean"]) & (result["mean"] < result["upper"])).all()


@pytest.mark.parametrize("kind", ["text", "bytes", "categorical", "flags", "lazy"])
def test_classes_have_their_own_means(data, kind):
    codes = np.arange(60) % 3

    def labels(codes, dim):
        text = np.array(["clay", "lime", "sand", "peat"])[codes]
        by_kind = {"bytes": text.astype("S"), "categorical": pd.Categorical(text), "flags": codes}
        found = xr.DataArray(by_kind.get(kind, text), dims=dim)
        found.attrs = {"flag_meanings": "clay lime sand peat"} if kind == "flags" else {}
        return found.chunk() if kind == "lazy" else found

    data = data.copy(data=np.array([5.0, -1, 20])[codes]).assign_coords(
        rock=labels(codes, "station")
    )
    at = points(np.full((3, 2), 0.5)) | {"rock": labels(np.array([2, 1, 0]), "point")}
    assert_allclose(wiener(data, trend="rock", at=at)["mean"], [20, -1, 5])
    assert_allclose(wiener(data.where(codes != 1), trend="rock", at=at)["mean"], [20, np.nan, 5])
    if kind == "text":
        with pytest.warns(UserWarning, match="peat"):
            strange = wiener(data, trend="rock", at=at | {"rock": labels([0, 3, 0], "point")})
        assert_allclose(strange["mean"], [5, np.nan, 5])


@pytest.mark.parametrize("neighbors", [None, 32])
def test_cell_means_are_those_of_draws(data, neighbors):
    model = {"covariance": "exponential", "trend": "linear"}
    at = {"x": [0.3, 0.7], "y": [0.9, 0.7]}
    cells = wiener(data, at=at, at_intervals=True, neighbors=neighbors, **model)
    fine = {"x": np.linspace(0.1, 0.9, 33)[1::2], "y": np.linspace(1, 0.6, 33)[1::2]}
    points = wiener(data, at=fine, draws=2000, seed=0, **model).coarsen(x=8, y=8).mean()
    assert_allclose(cells["mean"], points["mean"], atol=1e-9 if neighbors is None else 0.01)
    assert_allclose(cells["variance"], points["draws"].var("draw"), rtol=0.12)
    assert cells["mean"].attrs["cell_methods"] == "x: y: mean"


def test_cells_from_bounds_or_widths_lazy_or_not(data):
    at = xr.Dataset(
        {"ends": (("x", "side"), [[0, 0.2], [0.2, 1]])}, {"x": [0.1, 0.5], "y": [0.4, 0.6]}
    )
    at.x.attrs["bounds"] = "ends"
    lent = wiener(data, at=at, at_intervals=True)
    one = wiener(data, at={"x": 0.6, "y": 0.4}, at_intervals={"x": 0.8, "y": 0.2})
    assert_same_fit(lent.isel(x=1, y=0), one)
    assert_same_fit(wiener(data.chunk(), at=at, at_intervals={"x": "ends", "y": 0.2}), lent)


def test_a_cell_on_the_sphere_is_weighted_by_area(rng):
    x = rng.uniform([-180, 50], [180, 90], (150, 2))
    data = stations(x, np.sin(np.radians(x[:, 1])), ["lon", "lat"])
    cap = {"at": {"lon": 0, "lat": 80}, "at_intervals": {"lon": 360, "lat": 40}, "length": 9000}
    found = wiener(data, coords=["lon", "lat"], noise=0, **cap)["mean"]
    assert_allclose(found, (1 + np.sin(np.radians(60))) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("argument", "options"),
    [
        ("at_intervals", {"at_intervals": True, "at": None}),
        ("at_intervals", {"at_intervals": True, "at": {"x": [1, 3, 2], "y": [1, 2]}}),
        ("at_intervals", {"at_intervals": {"x": [1, 2, 3]}}),
        ("transform", {"at_intervals": True, "transform": "log"}),
        ("covariance", {"covariance": "exponential+gaussian+cauchy"}),
        ("length", {"covariance": ["exponential", "gaussian"]}),
        ("length", {"length": xr.DataArray(1, attrs={"units": "kg"})}),
    ],
)
def test_wrong_arguments(data, argument, options):
    with pytest.raises(ValueError, match=f"`{argument}`"):
        wiener(data, **options)


def test_distances_in_other_units(data):
    def metres(number):
        return xr.DataArray(number, attrs={"units": "m"})

    assert_same_fit(wiener(data, length=metres(500)), wiener(data))
    options = {"coords": XY, "at": GRID, "coord_samples": 4} | GIVEN["motabar"]
    given, plain = (
        fit(data, "motabar", coord_noise={"x": error}, scale={"y": step}, **options)
        for error, step in [(metres(20), metres(2000)), (0.02, 2)]
    )
    assert_same_fit(given, plain)

    sphere = stations(np.c_[data.x, data.y], data.values, ["lon", "lat"])
    options |= {"coords": ["lon", "lat"], "at": {"lon": 0.5, "lat": 0.5}, "remainder": 1e-5}
    given, plain = (
        fit(sphere, "motabar", coord_noise={"lat": error}, **options)
        for error in (metres(11119.49), 0.1)
    )
    assert_same_fit(given, plain, 1e-5)


@each_method
@pytest.mark.parametrize("lent", [False, True])
def test_a_map_keeps_its_grid_mapping(method, data, lent, tmp_path):
    crs = xr.DataArray(0, attrs={"grid_mapping_name": "transverse_mercator"})
    at = xr.Dataset({"crs": crs} if lent else {}, GRID)
    data = data if lent else data.assign_coords(crs=crs).assign_attrs(grid_mapping="crs")
    fit(data, method, coords=XY, at=at, **GIVEN[method]).to_netcdf(tmp_path / "map.nc")
    mean = xr.load_dataset(tmp_path / "map.nc", decode_coords="all")["mean"]
    assert mean[mean.encoding["grid_mapping"]].attrs == crs.attrs


@pytest.mark.parametrize(
    ("east", "north", "spherical"),
    [
        ("nav_lon", "nav_lat", True),
        ("lon_rho", "lat_rho", True),
        ("Long", "Lat", True),
        ("lon_station", "lat_station", True),
        ("a:longitude", "b:latitude", True),
        ("rlon:grid_longitude", "rlat:grid_latitude", True),
        ("rlon:grid_longitude", "lat", False),
        ("long_axis", "lat_speed", False),
        ("grid_longitude", "latitude", False),
        ("lon_km", "lat_km", False),
        ("long_term", "lat", False),
        ("lon_error", "lat_error", False),
        ("lon", "lat_heat", False),
    ],
)
def test_what_makes_a_sphere(east, north, spherical):
    named = (text.partition(":") for text in (north, east))
    found = globe.pair({n: xr.DataArray(0, attrs={"standard_name": s}) for n, _, s in named})
    assert found == ((east.split(":")[0], north.split(":")[0]) if spherical else None)


@each_method
def test_a_fill_value_is_no_longitude(method, data):
    data = stations(np.c_[np.r_[-999, data.x[1:]], data.y], data.values, ["lon", "lat"])
    with pytest.raises(ValueError, match="longitude -999"):
        fit(data, method, coords=["lon", "lat"])
    lazy = fit(data.chunk(), method, coords=["lon", "lat"], **GIVEN[method])
    assert flags(lazy["status"].compute()) == {"invalid_parameter"}


@pytest.mark.parametrize(
    ("method", "argument", "options"),
    [
        ("motabar", "neighbors", {"neighbors": 20_000}),
        ("motabar", "coord_samples", {"coord_noise": {"x": 1}, "coord_samples": 10**9}),
        (
            "motabar",
            "coord_samples",
            {"coord_noise": {"x": 1}, "coord_samples": 10**5, "neighbors": 5000},
        ),
        ("wiener", "draws", {"draws": 10**7}),
        ("wiener", "at", {"at": dict.fromkeys(XY, np.arange(10**4)), "neighbors": 256}),
    ],
)
def test_work_that_could_not_finish_is_refused(rng, method, argument, options):
    data = stations(rng.random((30_000, 2)), np.zeros(30_000))
    with pytest.raises(ValueError, match=f"`{argument}`"):
        fit(data, method, coords=XY, **options)
