"""`fill` at ten times the size, and on a cluster whose memory the cube does not fit."""

import os
import signal
import tempfile
import threading
import time
import warnings
from pathlib import Path

import dask
import dask.array
import numpy as np
import psutil
import xarray as xr

from tests.benchmarks.measure import Row, fresh
from tests.cubes import cloudy
from xinterp.cli.cluster import Computing

SMALL, LARGE = (128, 112, 112), (1280, 112, 112)
#: 4.3 GB of float64, in chunks of four maps. All but a sea in one corner is land, to keep it quick.
HUGE, SEA, STEPS = (512, 1024, 1024), 128, 4


def growth(folder):
    """Each size in a process of its own, from an array in memory."""
    found = []
    for shape in SMALL, LARGE:
        cloudy(shape)[1].to_netcdf(folder / "in.nc")
        setup = f"""
            import dask, xarray as xr, xinterp
            dask.config.set(num_workers=1)
            data = xr.load_dataarray({str(folder / "in.nc")!r})
            data[:40, :8, :8].where(data.time != data.time[9]).binterp.fill("time")  # compiles
        """
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        took, before, peak = fresh(setup, 'data.binterp.fill("time")', env=one_thread)
        found.append((took, peak - before))
    case, (times, memory) = (
        f"`fill`, synthetic {' × '.join(map(str, LARGE))}",
        np.divide(*found[::-1]),
    )
    yield Row(case, "a tenth of the steps", times, "× the time", most=13)
    yield Row(case, "a tenth of the steps", memory, "× the memory", most=13)


def maps(sea):
    block = np.full((len(sea), *HUGE[1:]), np.nan)
    block[:, :SEA, :SEA] = sea
    return block


def on_two_workers(folder):
    truth, sea = cloudy((HUGE[0], SEA, SEA))
    sea.to_dataset().to_zarr(folder / "sea.zarr", encoding={"sst": {"chunks": (STEPS, SEA, SEA)}})
    values = dask.array.from_zarr(folder / "sea.zarr", "sst")
    values = values.map_blocks(maps, chunks=(STEPS, *HUGE[1:]), dtype=float)
    steps = np.arange(HUGE[1]) / 20
    data = xr.DataArray(values, {"time": sea.time, "lat": steps, "lon": steps}, sea.dims, "sst")
    case = f"`fill`, {data.nbytes / 1e9:.1f} GB, mostly land, to Zarr on two workers of 2 GB"

    with Computing(None, 2, "2GB").connected() as client:
        first, peak = set(client.run(os.getpid).values()), [0]
        watching = threading.Thread(target=watch, args=(peak, done := threading.Event()))
        watching.start()
        start = time.perf_counter()
        try:
            writing = client.compute(
                data.binterp.fill("time").to_zarr(folder / "out.zarr", compute=False)
            )
            while not (writing.done() or any((folder / "out.zarr" / "sst").glob("c/*"))):
                time.sleep(0.1)
            assert not writing.done()
            os.kill(min(first), signal.SIGKILL)  # once the first block of the answer is written
            writing.result()
        finally:
            done.set()
        took, lost = time.perf_counter() - start, len(first - set(client.run(os.getpid).values()))

    found = xr.open_zarr(folder / "out.zarr").isel(lat=slice(SEA), lon=slice(SEA)).compute()
    inside = abs(found.sst.values - truth.values) <= 1.96 * found.sst_standard_error.values
    yield Row(case, "peak resident memory of a worker", max(peak) / 1e9, " GB", most=2)
    yield Row(case, f"one worker killed midway, {lost} lost in all", took, " s")
    yield Row(case, "95% band", 100 * inside[sea.isnull().values].mean(), "% inside", 98.5, 90)


def watch(peak, done):
    while not done.wait(0.1):
        for child in psutil.Process().children(recursive=True):
            try:
                peak.append(child.memory_info().rss)
            except psutil.NoSuchProcess:
                continue


def rows():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Sending large graph")
        yield from growth(Path(folder))
        with dask.config.set(num_workers=None):
            yield from on_two_workers(Path(folder))
