"""An archive of whole maps reaches the tiles through scratch files. Synthetic data."""

import itertools
import shutil
import tempfile
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.cubes import cloudy
from xinterp.cli.files import rechunking
from xinterp.cli.filling import resuming
from xinterp.spacetime import tiles

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*Consolidated")
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 288.0, "_FillValue": -32768}


@given(
    st.lists(st.tuples(*[st.integers(1, 7)] * 3), min_size=1, max_size=3),
    st.sampled_from(["<f4", ">i2"]),
    st.sampled_from([16, 400, 10**6]),
)
def test_any_chunks_become_any_blocks(axes, dtype, chunk_size):
    shape, chunks, block = zip(*axes, strict=True)
    values = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    settings = {"array.chunk-size": chunk_size, "scheduler": "synchronous"}
    with tempfile.TemporaryDirectory() as folder, dask.config.set(settings):
        lazy = dask.array.from_array(values, chunks)
        found = rechunking.through_files(lazy, block, Path(folder), None)
        assert found.chunks == lazy.rechunk(block).chunks
        assert_array_equal(found.compute(), values)


@pytest.fixture
def maps(command, monkeypatch):
    """A cube of several tiles, which counts as large while Dask's chunks are small."""
    monkeypatch.setattr(tiles, "VALUES", 8 * 14**2)
    with dask.config.set(scheduler="synchronous"):
        yield cloudy((8, 26, 26))[1]


def with_small_chunks(command, line):
    with dask.config.set({"array.chunk-size": "4KiB"}):
        return command(line)


def stored(path):
    return xr.load_dataset(path, decode_cf=False).drop_attrs(deep=False)


@pytest.mark.parametrize("valid_max", [200, -2000], ids=["a valid range", "a stale one"])
def test_a_packed_file_is_filled_as_it_is_in_memory(command, maps, valid_max):
    data = maps.assign_attrs(valid_max=np.int16(valid_max)).to_dataset()
    data.to_netcdf("in.nc", encoding={"sst": PACKED | {"chunksizes": (1, 26, 26)}})
    assert "rechunking" not in command("fill in.nc -o direct.nc")[2]
    status, _, said = with_small_chunks(command, "fill in.nc -o out.nc")
    assert (status, said.count("rechunking"), said.count("stale")) == (0, 1, valid_max < 0)
    xr.testing.assert_identical(stored("out.nc"), stored("direct.nc"))
    assert sorted(path.name for path in Path().iterdir()) == ["direct.nc", "in.nc", "out.nc"]


def test_daily_files_with_a_covariate(command, maps):
    data = maps.to_dataset().assign(other=2 * cloudy(maps.shape)[0])
    for day in range(8):
        data.isel(time=[day]).to_netcdf(f"{day}.nc")
    line = f"fill {' '.join(f'{day}.nc' for day in range(8))} --covariate other -o"
    command(f"{line} direct.nc")
    assert with_small_chunks(command, f"{line} out.nc")[2].count("rechunking") == 2
    xr.testing.assert_identical(stored("out.nc"), stored("direct.nc"))


def test_a_resumed_job_does_not_copy_the_input_again(command, maps, monkeypatch):
    maps.to_netcdf("in.nc", encoding={"sst": {"chunksizes": (1, 26, 26)}})
    count, write = itertools.count(), resuming._Chunk.__call__
    monkeypatch.setattr(
        resuming._Chunk, "__call__", lambda *a: 1 / 0 if next(count) == 5 else write(*a)
    )
    status, _, said = with_small_chunks(command, "fill in.nc -o out.zarr")
    assert (status, "rechunking" in said) == (1, True)
    status, _, said = with_small_chunks(command, "fill in.nc -o out.zarr")
    assert (status, "rechunking" in said, "resuming" in said) == (0, False, True)
    assert_array_equal(xr.open_zarr("out.zarr").sst, maps.binterp.fill("time").sst)


def test_a_disk_with_no_room_is_refused_before_any_fit(command, maps, monkeypatch):
    maps.to_netcdf("in.nc", encoding={"sst": {"chunksizes": (1, 26, 26)}})
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    status, _, said = with_small_chunks(command, "fill in.nc -o out.zarr")
    assert (status, "write to another disk" in said) == (1, True)
