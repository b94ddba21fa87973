"""`fill`: its time beside linear interpolation and DINEOF, and its errors on real cubes."""

import contextlib
import io
from unittest import mock

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

import xinterp  # noqa: F401
from tests import public
from tests.benchmarks.measure import Row, Work, has_peer, in_turn, seconds, sized, time_ratio
from tests.cubes import cloudy, linear, scores
from tests.synthetic import rms
from xinterp.spacetime import tiles

GRIDS = (
    "sst_alboran", "sst_ostia", "air_era5", "ndvi_alaska", "chlorophyll_oahu", "lst_sentinel3",
    "sea_level", "lst_madrid", "lst_stpetersburg",
)  # fmt: skip
NETWORKS = "stations_tmax", "stations_ozone", "stations_rain", "stations_smog", "stations_solent"
#: With the most of its time that `fill` may take.
WITH_DINEOF = {"sst_ostia": 0.3, "air_era5": None, "lst_sentinel3": None}
LINEAR = "linear `interpolate_na`"


def dineof(data):
    """With up to 20 modes. It takes logarithms, so the values are moved far from zero."""
    from pydineof import run_2D

    shift = 100 * float(data.std()) - float(data.mean())
    with contextlib.redirect_stdout(io.StringIO()):
        found = run_2D(data + shift, data.notnull().any("time"), nev=20, ncv=26, alpha=0, seed=0)
    return (found - shift).reindex_like(data).transpose(*data.dims)


def filling(data, **options):
    return Work(lambda: data.binterp.fill("time", **options), 1)


def bands(case, data, truth, filled, hidden):
    """Apart at a gap's edge, and in the deepest fifth. A station's gaps lie along time."""
    gaps = data.isnull().values
    if data.ndim == 3:
        depth = np.array([distance_transform_edt(scene) for scene in gaps])
    else:
        depth = np.array([distance_transform_edt(series) for series in gaps.T]).T
    deep = max(np.quantile(depth[hidden], 0.8), 2)
    for where, part in ("at an edge", depth < 1.5), (f"{deep:.0f} or more steps in", depth >= deep):
        if (hidden & part).any():
            inside = scores(filled, truth, hidden & part)[1]
            yield Row(case, f"95% band, {where}", 100 * inside, "% inside", 98.5, 90)


def synthetic(shape, most):
    truth, data = cloudy(shape)
    case, hidden = f"`fill`, synthetic {' × '.join(map(str, shape))}", data.isnull().values
    peer = Work(lambda: data.interpolate_na("time"), 1)
    yield time_ratio(case, LINEAR, *in_turn(filling(data), peer, 3), most)
    drawing, plain = in_turn(filling(data, draws=20), filling(data), 2)
    yield time_ratio(f"{case}, with 20 draws", "none", drawing, plain, 2)

    filled = data.binterp.fill("time")
    error = scores(filled, truth)[0]
    yield Row(case, LINEAR, error / rms((linear(data) - truth).values[hidden]), "× the RMSE", 1)
    yield from bands(case, data, truth, filled, hidden)
    with mock.patch.object(tiles, "VALUES", tiles.VALUES // 8):
        in_small_tiles = scores(data.binterp.fill("time"), truth)[0]
    yield Row(case, "tiles of an eighth the size", error / in_small_tiles, "× the RMSE", 1.02)


def readme():
    sst = xr.load_dataset(public.OSTIA).surface_temperature
    sst = sst.sel(longitude=slice(250, 262), time="2007")
    data = sst.where((sst.longitude + 5 * sst.time.dt.month) % 13 > 4)
    yield Row(f"`fill`, {data.size:,} values of OSTIA", "", seconds(filling(data).call), " s", 0.3)


def real(name):
    """Of a cube with several masks, one is scored here."""
    stored = xr.load_dataset(public.FOLDER / "cubes" / f"{name}.nc")
    stored = stored.isel(mask=5, missing_dims="ignore", drop=True)
    truth, hidden, case = stored.value, stored.hidden.values > 0, f"`fill`, {name}"
    data, unit = truth.where(~hidden), f" {truth.attrs.get('units', 1)}".removesuffix(" 1")
    filled = data.binterp.fill("time")
    error = scores(filled, truth, hidden)[0]
    yield Row(case, "RMSE of the hidden values", error, unit)
    yield Row(case, f"RMSE of {LINEAR}", rms((linear(data) - truth).values[hidden]), unit)
    yield from bands(case, data, truth, filled, hidden)
    if name == "stations_smog":
        yield Row(case, "", seconds(filling(data).call), " s", 14)
    if name in WITH_DINEOF and has_peer("pydineof"):
        theirs = []
        peer = Work(lambda: theirs.append(dineof(data)), 1)
        yield time_ratio(case, "pyDINEOF", *in_turn(filling(data), peer, 2), WITH_DINEOF[name])
        yield Row(case, "RMSE of pyDINEOF", rms((theirs[0] - truth).values[hidden]), unit)


def rows():
    yield from synthetic(sized((120, 64, 64), (12, 6, 6)), most=30)
    if sized(True, False):
        yield from synthetic((365, 256, 256), most=12)
    yield from readme()
    for name in sized(GRIDS + NETWORKS, ["stations_ozone"]) if public.FOLDER.is_dir() else ():
        yield from real(name)
