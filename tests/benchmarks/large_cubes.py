"""`fill` at the size of an archive: its growth, its graph, and a job that loses a worker."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import netCDF4
import numpy as np
import psutil
import xarray as xr
from dask.optimization import cull

import xinterp  # noqa: F401
from tests.benchmarks.measure import Row, fresh, sized
from tests.cubes import cloudy, scores

#: How many blocks the filled archive has.
_BLOCKS = 448
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def named(shape):
    return " × ".join(f"{size:,}" for size in shape)


def growth(folder):
    """Each size in a process of its own, from an array in memory."""
    found = []
    for shape in sized([(128, 112, 112), (1280, 112, 112)], [(8, 4, 4)]):
        cloudy(shape)[1].to_netcdf(folder / "in.nc")
        setup = f"""
            import dask, xarray as xr, xinterp
            dask.config.set(num_workers=1)
            data = xr.load_dataarray({str(folder / "in.nc")!r})
            data[:30, :8, :8].binterp.fill("time")  # loads the kernels
        """
        took, before, peak = fresh(setup, 'data.binterp.fill("time")', env=os.environ | ONE_THREAD)
        found.append((took, max(peak - before, 1)))
    case, (times, memory) = f"`fill`, synthetic {named(shape)}", np.divide(found[-1], found[0])
    yield Row(case, "a tenth of the steps", times, "× the time", most=13)
    yield Row(case, "a tenth of the steps", memory, "× the memory", most=13)


def globe(shape, chunks):
    """Lazy, and never computed."""
    coords = {
        "time": xr.date_range("2001", periods=shape[0]),
        "lat": (np.arange(shape[1]) + 0.5) * 180 / shape[1] - 90,
        "lon": np.arange(shape[2]) * 360 / shape[2],
    }
    return xr.DataArray(dask.array.empty(shape, chunks=chunks, dtype="f4"), coords, name="sst")


def graphs():
    shape = sized((365, 3600, 7200), (8, 4, 8))
    for chunks in sized([(365, 300, 300), (1, 1800, 3600)], [4]):
        setup = f"from tests.benchmarks.large_cubes import globe; data = globe({shape}, {chunks})"
        took, _, peak = fresh(setup, 'len(data.binterp.fill("time").__dask_graph__())')
        case = f"The graph of `fill`, {named(shape)}, in chunks of {chunks}"
        yield Row(case, "time", took, " s", most=20)
        yield Row(case, "peak resident memory", peak / 1e9, " GB", most=2)

    shape = sized((1460, 720, 1440), (8, 4, 8))
    for chunks in sized([(1, -1, -1), (-1, 90, 90)], [4]):
        data = globe(shape, chunks)
        value = data.binterp.fill("time").sst[tuple(size // 2 for size in shape)].data
        needed = cull(dict(value.dask), value.__dask_keys__())[0]
        share = sum(key[0] == data.data.name for key in needed) / data.data.npartitions
        case = f"One value of a lazy `fill`, {named(shape)}, in chunks of {chunks}"
        yield Row(case, "what is read", 100 * share, "% of the chunks", most=15)


def write_archive(path, patch, repeats):
    """Copies of a cloudy patch, mirrored so that they join, with land in the eastern 30%. Each
    float64 map is a chunk."""
    steps, side = repeats * len(patch), repeats * patch.shape[1]
    along = [
        np.pad(np.arange(size), (0, (repeats - 1) * size), "symmetric") for size in patch.shape
    ]
    coords = {"time": xr.date_range("2001", periods=steps)}
    xr.Dataset(coords=coords | dict.fromkeys(["lat", "lon"], np.arange(side) / 20)).to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        sst = file.createVariable("sst", "f8", patch.dims, chunksizes=(1, side, side))
        for step, source in enumerate(along[0]):
            scene = patch.values[source][np.ix_(*along[1:])]
            scene[:, side * 7 // 10 :] = np.nan
            sst[step] = scene


def watched(job, is_midway):
    """The peak memory of any worker, and how many there were in all. One is killed on the way."""
    peak, seen, killed = 0, set(), False
    while job.poll() is None:
        time.sleep(0.2)
        try:
            children = psutil.Process(job.pid).children(recursive=True)
            workers = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
            peak = max([peak, *(worker.memory_info().rss for worker in workers)])
        except psutil.NoSuchProcess:
            continue
        seen |= {worker.pid for worker in workers}
        if workers and not killed and is_midway():
            workers[0].kill()
            killed = True
    assert job.returncode == 0
    return peak, len(seen)


def on_two_workers(folder):
    truth, patch = cloudy(sized((64, 128, 128), (8, 6, 6)))
    write_archive(source := folder / "archive.nc", patch, sized(8, 2))
    size, workers = source.stat().st_size, sized(2, 1)
    case = f"`xinterp fill`, {size / 1e9:.1f} GB, 70% sea, NetCDF to Zarr on two workers of 2 GB"

    def is_midway():
        notes = (folder / "out.zarr.unfinished" / "written").glob("*")
        written = sum(note.read_text("utf-8").count('/sst"') for note in notes)
        return sized(True, False) and written > _BLOCKS / 2

    command = f"fill archive.nc -o out.zarr --workers {workers} --memory-limit 2GB".split()
    start = time.perf_counter()
    job = subprocess.Popen([sys.executable, "-m", "xinterp", *command], cwd=folder, stdout=2)
    peak, started = watched(job, is_midway)
    yield Row(case, f"{started - workers} of them lost midway", time.perf_counter() - start, " s")
    yield Row(case, "peak resident memory of a worker", peak / 1e9, " GB", most=2)
    filled = xr.open_zarr(folder / "out.zarr").isel({d: slice(n) for d, n in truth.sizes.items()})
    inside = scores(filled.compute().assign_coords(truth.coords), truth)[1]
    yield Row(case, "95% band", 100 * inside, "% inside", 98.5, 90)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield from growth(Path(folder))
        yield from graphs()
        yield from on_two_workers(Path(folder))
