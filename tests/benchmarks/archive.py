"""A synthetic archive of 720 x 1440 float32 maps, one compressed step per chunk, file to file."""

import shutil
import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import dask
import dask.array
import numpy as np
import psutil
import xarray as xr

import xinterp  # noqa: F401
from tests.benchmarks.measure import Row, seconds, sized, speed_up, time_ratio
from tests.cluster import local_cluster
from xinterp.cli import cluster
from xinterp.cli.files import outputs

PEER = "xarray, reading it and writing as much"


def map_shape():
    return sized((720, 1440), (4, 8))


def step(shape, index):
    rng, season = np.random.default_rng(index), index[0] / 58 + np.arange(shape[1]) / 200
    values = np.round(64 * (np.sin(season) + 0.1 * rng.standard_normal(shape, "f4"))) / 64
    return np.where(rng.random(shape, "f4") < 0.2, np.nan, values).astype("f4")[None]


def synthetic(steps):
    values = dask.array.arange(steps, chunks=1).map_blocks(
        partial(step, map_shape()),
        new_axis=[1, 2],
        chunks=(1, *map_shape()),
        meta=np.empty((0, 0, 0), "f4"),
    )
    return xr.Dataset(
        {"sst": (("time", "lat", "lon"), values)}, {"time": xr.date_range("2001", periods=steps)}
    )


def store(data, path):
    data.to_netcdf(
        path, encoding={"sst": {"zlib": True, "complevel": 1, "chunksizes": (1, *map_shape())}}
    )


def by_xarray(_, result, output):
    result.to_netcdf(output)


def as_the_commands_do(client, result, output):
    cluster.compute(client, result.to_netcdf(output, compute=False))


def through_two_workers(opened, change, write, output, compressed):
    """Seconds, the highest resident memory of a worker, and how many were restarted."""
    with cluster.Computing(None, sized(2, 1), "1.5GB").connected() as client:
        first, peak, done = set(client.run(psutil.os.getpid).values()), [0], threading.Event()

        def watch():
            while not done.wait(0.05):
                peak.extend(
                    psutil.Process(pid).memory_info().rss for pid in first if psutil.pid_exists(pid)
                )

        threading.Thread(target=watch, daemon=True).start()
        start = time.perf_counter()
        with opened() as dataset:
            result = change(dataset.sst)
            write(client, outputs.compressed(result) if compressed else result, output)
        took = time.perf_counter() - start
        done.set()
        restarted = len(first - set(client.run(psutil.os.getpid).values()))
    output.unlink()
    return took, max(peak), restarted


def fit(data):
    return data.binterp.curvature("time")


def copy(data):
    """As much output as a fit has, in the input's own chunks. It too has all its digits."""
    last_digits = np.random.default_rng(0).random(map_shape(), "f4") / 64
    whole = np.fmax(data, -2)
    return xr.Dataset({"a": whole + last_digits, "b": whole - last_digits})


def from_files(folder, steps):
    whole, output = folder / "in.nc", folder / "out.nc"
    fit(synthetic(sized(128, 8)).sst[:, :1].compute())
    store(synthetic(steps), whole)

    def run(change, write, compressed):
        opened = partial(xr.open_dataset, whole, chunks={})
        return through_two_workers(opened, change, write, output, compressed)

    for compressed in sized([False, True], [True]):
        case = f"{steps * 4.15e-3:.1f} GB, to {'compressed' if compressed else 'plain'} NetCDF"
        took, peak, restarted = run(fit, as_the_commands_do, compressed)
        yield Row(case, f"{restarted} workers restarted", took, " s")
        yield Row(case, "peak resident memory of a worker", peak / 1e9, " GB", most=1.5)
        peer = run(copy, by_xarray, compressed)[0] if sized(True, False) else took
        yield time_ratio(case, PEER, took, peer, 1.5)
        if not compressed:
            took = run(fit, by_xarray, compressed)[0]
            yield time_ratio(f"{case}, by `to_netcdf` alone", PEER, took, peer, 1.5)

    def in_threads(change):
        with xr.open_dataset(whole, chunks={}) as dataset:
            start = time.perf_counter()
            change(dataset.sst).to_netcdf(output)
        output.unlink()
        return time.perf_counter() - start

    case = f"{steps * 4.15e-3:.1f} GB, to plain NetCDF, in threads"
    yield time_ratio(case, PEER, in_threads(fit), in_threads(copy), 1.5)
    whole.unlink()


def scaling():
    times = []
    for workers in sized([1, 2], [1]):
        with local_cluster(workers):
            noise = dask.array.random.default_rng(0).standard_normal(
                (365, sized(48_000, 2)), chunks=(-1, 2000)
            )
            lazy = xr.DataArray(noise.cumsum(0), dims=("time", "cell")).binterp.auto("time")
            times.append(seconds(lazy["evidence"].compute, 3))
    return speed_up("`auto` on two workers, no files", "one worker", times[-1], times[0], 1.7)


def rows():
    folder = Path(tempfile.mkdtemp())
    try:
        if shutil.disk_usage(folder).free < sized(20e9, 0):
            raise SystemExit(f"the archive benchmark needs 20 GB free in {folder.parent}")
        with warnings.catch_warnings(), dask.config.set(num_workers=None):
            warnings.filterwarnings("ignore", "Consolidated metadata")
            yield from from_files(folder, sized(1000, 8))
    finally:
        shutil.rmtree(folder)
    yield scaling()
