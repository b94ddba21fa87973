"""`fill`: its time beside linear interpolation and DINEOF, and its errors on real cubes."""

import contextlib
import importlib.util
import io
import sys
import time

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

import xinterp  # noqa: F401
from tests import public
from tests.benchmarks.measure import Row, seconds, time_ratio
from tests.cubes import cloudy
from tests.synthetic import rms

#: The most error allowed. The last two have several masks, of which one is scored here.
REAL = {
    "sst_alboran": 0.30,
    "sst_ostia": 0.255,
    "air_era5": 0.46,
    "ndvi_alaska": 0.0355,
    "chlorophyll_oahu": 0.168,
    "lst_sentinel3": 1.01,
    "stations_tmax": 2.54,
    "stations_ozone": 7.7,
    "lst_madrid": None,
    "lst_stpetersburg": None,
}
WITH_DINEOF = "sst_ostia", "air_era5", "lst_sentinel3"
WITHOUT_SCENES = "sst_ostia", "air_era5", "chlorophyll_oahu", "stations_tmax"


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def dineof(data):
    """With up to 20 modes. It takes logarithms, so the values are moved far from zero."""
    from pydineof import run_2D

    shift = 100 * float(data.std()) - float(data.mean())
    with contextlib.redirect_stdout(io.StringIO()):
        found = run_2D(data + shift, data.notnull().any("time"), nev=20, ncv=26, alpha=0, seed=0)
    return (found - shift).reindex_like(data).transpose(*data.dims)


def bands(case, data, truth, filled, hidden):
    """Apart at a gap's edge, and in the deepest fifth. A station's gaps lie along time."""
    name, gaps = data.name, data.isnull().values
    inside = (abs(filled[name] - truth) <= 1.96 * filled[f"{name}_standard_error"]).values[hidden]
    if data.ndim == 3:
        depth = np.array([distance_transform_edt(scene) for scene in gaps])[hidden]
    else:
        depth = np.array([distance_transform_edt(series) for series in gaps.T]).T[hidden]
    deep = max(np.quantile(depth, 0.8), 2)
    for where, own in ("at an edge", depth < 1.5), (f"{deep:.0f} or more steps in", depth >= deep):
        yield Row(case, f"95% band, {where}", 100 * inside[own].mean(), "% inside", 98.5, 90)


def beside_dineof(case, data, truth, hidden, error, took):
    if not importlib.util.find_spec("pydineof"):
        print(f"{case}: pydineof is not installed, so its rows are left out", file=sys.stderr)
        return
    theirs, their_time = timed(lambda: dineof(data))
    yield time_ratio(case, "pyDINEOF", took, their_time)
    yield Row(case, "pyDINEOF", error / rms((theirs - truth).values[hidden]), "× the RMSE", most=1)


def without_scenes(case, data, truth):
    """With every fifteenth scene taken out as well."""
    gone = xr.DataArray(np.arange(data.sizes["time"]) % 15 == 7, dims="time")
    filled = data.where(~gone).binterp.fill("time")
    error = (abs(filled.value - truth) / filled.value_standard_error).where(gone)
    inside = 100 * float((error <= 1.96).sum() / error.count())
    return Row(case, "95% band, in wholly missing scenes", inside, "% inside", 98.5, 90)


def synthetic(shape, most=None):
    truth, data = cloudy(shape)
    case, hidden = f"`fill`, synthetic {' × '.join(map(str, shape))}", data.isnull().values
    linear, before = timed(lambda: data.interpolate_na("time"))
    filled, took = timed(lambda: data.binterp.fill("time"))
    after = seconds(lambda: data.interpolate_na("time"), repeats=2)
    error, between = rms((filled.sst - truth).values[hidden]), hidden & linear.notnull().values
    yield time_ratio(case, "linear `interpolate_na`", took, min(before, after), most)
    ratio = rms((filled.sst - truth).values[between]) / rms((linear - truth).values[between])
    yield Row(case, "linear `interpolate_na`", ratio, "× the RMSE", most=1)
    if most:
        yield from bands(case, data, truth, filled, hidden)
    else:
        yield from beside_dineof(case, data, truth, hidden, error, took)


def real(name, most):
    stored = xr.load_dataset(public.FOLDER / "cubes" / f"{name}.nc")
    stored = stored.isel(mask=5, missing_dims="ignore", drop=True)
    truth, hidden, case = stored.value, stored.hidden.values > 0, f"`fill`, {name}"
    data = truth.where(~hidden)
    filled, took = timed(lambda: data.binterp.fill("time"))
    error = rms((filled.value - truth).values[hidden])
    yield Row(case, "RMSE of the hidden values", error, f" {truth.units}".removesuffix(" 1"), most)
    yield from bands(case, data, truth, filled, hidden)
    if name in WITHOUT_SCENES:
        yield without_scenes(case, data, truth)
    if name in WITH_DINEOF:
        yield from beside_dineof(case, data, truth, hidden, error, took)


def rows():
    small = cloudy((40, 8, 8))[1]
    small.where(small.time != small.time[9]).binterp.fill("time")  # compiles every member
    yield from synthetic((365, 256, 256), most=50)
    yield from synthetic((120, 64, 64))
    for name, most in REAL.items() if public.FOLDER.is_dir() else ():
        yield from real(name, most)
