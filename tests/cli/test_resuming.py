"""`xinterp fill` to Zarr goes on where it stopped. Synthetic data."""

import os
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xinterp.cli.filling import resuming

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*Consolidated")
LINE = "fill in.nc --method brownian --draws 2 -o"


@pytest.fixture
def stopped(command, monkeypatch, rng):
    """A job that failed after 12 chunks; and a list of those that are written from now on."""
    values = np.where(rng.random((20, 12)) < 0.2, np.nan, rng.normal(size=(20, 12)))
    data = xr.Dataset(
        {"v": (("time", "cell"), values)}, {"time": pd.date_range("2020", periods=20)}
    )
    data.to_netcdf("in.nc", encoding={"v": {"chunksizes": (20, 2)}})
    written, write = [], resuming._Chunk.__call__

    def counted(chunk, values):
        if len(written) == 12:
            written.append("stop")
            raise MemoryError
        write(chunk, values)
        written.append(chunk.label)

    monkeypatch.setattr(resuming._Chunk, "__call__", counted)
    with dask.config.set(scheduler="synchronous"):
        assert command(f"{LINE} out.zarr")[0] == 1
        assert not Path("out.zarr").exists()
        yield written


def test_only_the_missing_chunks_are_written_and_the_values_are_the_same(command, stopped):
    seed = resuming.json.loads(Path("out.zarr.unfinished/job.json").read_text())["seed"]
    status, _, said = command(f"{LINE} out.zarr")
    assert (status, "18 of 30 chunks are left" in said) == (0, True)
    assert len(set(stopped)) == len(stopped) == 31
    assert sorted(path.name for path in Path().iterdir()) == ["in.nc", "out.zarr"]
    command(f"{LINE} whole.nc --seed {seed}")
    xr.testing.assert_equal(xr.open_zarr("out.zarr").load(), xr.load_dataset("whole.nc"))


def test_other_options_or_another_input_are_refused(command, stopped):
    assert "--max-gap changed" in command(f"{LINE} out.zarr --max-gap 3D")[2]
    os.utime("in.nc", (1, 1))
    assert "the input changed" in command(f"{LINE} out.zarr")[2]
    status, _, said = command(f"{LINE} out.zarr --overwrite")
    assert (status, "resuming" in said) == (0, False)
