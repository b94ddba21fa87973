import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

GRID = "grid in.csv --var rain --coords lon,lat --covariance exponential"


def gauges(rng, lon, lat, **others):
    table = {"lon": lon, "lat": lat, "rain": rng.gamma(4, 1, len(lon))} | others
    pd.DataFrame(table).to_csv("in.csv", index=False)


@pytest.mark.parametrize(
    ("lon", "lat", "ends"),
    [
        ([173, -171, 179, -178], [-19, -13, -15, -17], [172, 192, -20, -12]),
        ([353, 7, 1, 358], [41, 47, 43, 44], [-8, 8, 40, 48]),
        ([-120, 10, 130, 60], [71, 89.9, 75, 80], [-180, 180, 70, 90]),
        ([-20, 10, 30, 0], [-71, -89.9, -75, -80], [-20, 32, -90, -70]),
        ([-170, -85, 0, 85, 170], [-89, 89, 0, 10, 5], [-172, 172, -90, 90]),
    ],
)
def test_the_grid_covers_the_gauges_and_no_more(command, rng, lon, lat, ends):
    gauges(rng, lon, lat)
    assert command(f"{GRID} -o out.nc --step 4")[0] == 0
    grid = xr.load_dataset("out.nc")
    assert_allclose([*grid.lon[[0, -1]], *grid.lat[[0, -1]]], ends)
    assert_allclose(np.r_[grid.lon.diff("lon"), grid.lat.diff("lat")], 4)
    assert grid["mean"].notnull().all()


def test_targets_keep_their_columns_and_give_the_trend(command, rng):
    rock = np.array(["clay", "sand"] * 10)
    gauges(rng, *rng.random((2, 20)), rock=rock, rain=np.where(rock == "clay", 2.0, 8))
    sites = {"site": ["mill", "weir"], "lon": 0.5, "lat": 0.5, "rock": rock[:2], "rain": [1.5, 7]}
    sites |= {"wmo": ["01001", "10384"], "plot": [7, 12]}
    pd.DataFrame(sites).to_csv("sites.csv", index=False)
    assert command(f"{GRID} -o out.csv --at sites.csv --trend rock --transform log")[0] == 0
    found = pd.read_csv("out.csv", dtype={"wmo": str})
    pd.testing.assert_frame_equal(found[list(sites)], pd.DataFrame(sites))
    assert_allclose(found["mean"], [2, 8])


def test_cell_means(command, rng):
    gauges(rng, *rng.uniform(0, 4, (2, 20)))
    assert command(f"{GRID} -o out.nc --step 2 --cell-means")[0] == 0
    assert xr.load_dataset("out.nc")["mean"].attrs["cell_methods"] == "lon: lat: mean"
