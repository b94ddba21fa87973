"""`xinterp compile`: each method run once on made-up data, so that its kernels are cached."""

import logging
import time
import warnings
from collections.abc import Callable

import click
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.cli import reports

_LONLAT = ["lon", "lat"]


def _series() -> None:
    """Run each prior with and without cycles or draws, as each has its own compiled kernels."""
    rng, hours = np.random.default_rng(0), np.arange(400.0)
    rain = xr.DataArray(
        rng.gamma(0.3, size=400), {"time": xr.date_range("2020", periods=400, freq="h")}
    )
    walk = (np.geomspace(1, 1000, 400) * rng.normal(size=400)).cumsum()
    daily = np.sin(hours * np.pi / 12) * (1 + rain.values)
    columns = np.c_[walk, walk.cumsum(), daily, rng.normal(size=400)]
    data = xr.DataArray(columns, {"time": rain.time}, ("time", "cell")).where(rain < 2)
    data[200:220] = np.nan
    for method in data.binterp.curvature, data.binterp.brownian, data.binterp.matern:
        for shape in ({"nu": 0.5}, {"nu": 1.5}) if method == data.binterp.matern else ({},):
            method("time", **shape)
            method("time", noise=0.1 + rain, draws=1, **shape)
            method("time", period="day", draws=1, **shape)
            method("time", covariates=rain, draws=1, **shape)
    for period in None, False, "day":
        data.binterp.auto("time", period=period, draws=1)
    for options in {}, {"covariates": rain}:
        data.binterp.auto("time", **options)
    for cells in 1, 4:
        data[:, :cells].binterp.curvature("time", noise=0, draws=1)
        data[:, :cells].binterp.curvature("time", noise=0, bounds=(0, None))
        data[:, :cells].astype("f4").binterp.curvature("time", noise=0, circular=360)
    twice = data[:, 0].isel(time=[0, 0, 1, 2, 3])
    twice.binterp.brownian(noise=0)
    twice.binterp.cardinal()


def _cubes() -> None:
    rng, axis = np.random.default_rng(0), np.arange(12.0)
    coords = {"time": xr.date_range("2020", periods=60), "lat": axis, "lon": axis}
    waves = np.sin(np.arange(60)[:, None, None] / 5 + axis[:, None] / 3) * np.cos(axis / 4)
    cube = xr.DataArray(waves + 0.1 * rng.normal(size=waves.shape), coords)
    cube = cube.where(rng.random(cube.shape) > 0.2).where(cube.time != cube.time[9])
    network = cube.stack(station=["lat", "lon"], create_index=False)[:, ::13]
    for data in cube, cube.astype("f4"), network:
        data.binterp.fill("time", draws=1)
    cube.binterp.spacetime("time", at={"lat": [1.5], "lon": [2.5]}, draws=1)


def _maps() -> None:
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 5, (2, 150))
    places = {"lon": ("site", lon), "lat": ("site", lat)}
    data = xr.DataArray(np.sin(lon) * np.cos(lat) + 0.1 * rng.normal(size=150), places, "site")
    at = {name: np.linspace(0, 5, 12) for name in _LONLAT}
    for neighbors in None, 10:
        data.binterp.wiener(coords=_LONLAT, at=at, neighbors=neighbors, draws=1)
        data.binterp.wiener(coords=_LONLAT, at=at, neighbors=neighbors, covariance="gaussian")
    data.binterp.motabar(coords=_LONLAT, at=at)
    data.binterp.motabar(coords=_LONLAT, at=at, coord_noise={"lon": 0.1}, coord_samples=2)


def _dates() -> None:
    from xinterp import cores, radiocarbon

    dates = pd.DataFrame({"depth": [0, 40, 90], "age": [300, 1100, 2050], "error": 30})
    radiocarbon.calibrate(dates["age"], dates["error"])
    radiocarbon.sequence([4500, 4400], 30, "a")
    cores.age_depth(dates, draws=10)
    cores.age_depth(dates, draws=10, model="gamma")


_PARTS: dict[str, Callable[[], None]] = {
    "series": _series,
    "cubes": _cubes,
    "maps": _maps,
    "dates": _dates,
}


@click.command("compile")
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
def compile_kernels(parts: tuple[str, ...]) -> None:
    """Build the compiled code now, so that no later call or worker waits for it.

    Run it in a container image, or before a cluster starts, on the kind of processor that will do
    the work. It takes about two minutes, and rebuilds any file that is damaged. The code is kept
    beside the package, or in the folder that NUMBA_CACHE_DIR names.

    \b
    xinterp compile
    xinterp compile series cubes
    """
    from xinterp.kernels import compiling

    log = logging.getLogger("xinterp")
    log.addFilter(is_news := lambda record: "compiling for this machine" not in record.getMessage())
    try:
        for part in parts or _PARTS:
            start = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about data that are not the user's
                _PARTS[part]()
            if not all(kernel.stats.cache_path for kernel in compiling.KERNELS):
                raise OSError("no folder can be written to keep the code; set NUMBA_CACHE_DIR")
            reports.tell(f"{part}: ready after {time.perf_counter() - start:.0f} s")
    finally:
        log.removeFilter(is_news)
