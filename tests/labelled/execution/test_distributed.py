"""Worker processes give what one process gives."""

import os
import pickle
import platform
import signal
import warnings
from types import SimpleNamespace

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr

from tests.cluster import local_cluster
from tests.labelled.methods import fit
from tests.synthetic import waves
from xinterp.labelled.execution import allocator
from xinterp.radiocarbon import calibrate

DRAWS, AT = {"draws": 3, "seed": 5}, {"at": np.linspace(0, 40, 7)}
CALLS = {
    "curvature": DRAWS | {"derivatives": 2, "warp": lambda x: np.log(x + 9)},
    "brownian": DRAWS | AT,
    "matern": DRAWS | {"robust": True},
    "auto": DRAWS | {"period": 9, "leave_one_out": True},
    "cardinal": AT,
    "wiener": DRAWS | AT | {"covariance": "matern32", "neighbors": 9},
    "motabar": AT | {"coord_noise": {"x": 0.1}, "coord_samples": 4},
}


def test_every_method_equals_its_eager_result():
    data, dates = waves(cells=6), calibrate(np.linspace(500, 40_000, 100), 60)
    eager = {method: fit(data, method, "x", **options) for method, options in CALLS.items()}
    density = dates["density"].compute()
    with local_cluster():
        for method, options in CALLS.items():
            xr.testing.assert_allclose(
                fit(data.chunk(x=1, cell=4), method, "x", **options).compute(), eager[method]
            )
        xr.testing.assert_equal(dates["density"].compute(), density)


def test_a_full_worker_gives_back_the_holes_in_its_heap(monkeypatch):
    if platform.libc_ver()[0] != "glibc":
        pytest.skip("only glibc keeps them")
    pieces = [np.ones(4000) for _ in range(8000)]
    pieces = pieces[::100]
    before = psutil.Process().memory_info().rss
    worker = SimpleNamespace(memory_manager=SimpleNamespace(memory_limit=before))
    monkeypatch.setattr("distributed.get_worker", lambda: worker)
    allocator.release_if_tight()
    assert psutil.Process().memory_info().rss < before - 100e6


def test_a_worker_that_dies_changes_nothing(tmp_path):
    data, marker = waves(cells=200), tmp_path / "died"

    def fatal_once(block):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return block
        return os.kill(os.getpid(), signal.SIGKILL)

    with local_cluster():
        lazy = fit(data.chunk(x=1, cell=100), "curvature", "x", **DRAWS)
        lazy["mean"].data = lazy["mean"].data.map_blocks(fatal_once, meta=np.empty((0, 0)))
        result = lazy.compute()
    assert marker.exists()
    xr.testing.assert_allclose(result, fit(data, "curvature", "x", **DRAWS))


def archive(steps):
    values = dask.array.zeros((steps, 720, 1440), dtype="f4", chunks=(1, -1, -1))
    return xr.DataArray(values, dims=("time", "lat", "lon"), coords={"time": np.arange(steps)})


def test_the_graph_stays_small_and_holds_no_large_array():
    with local_cluster(1):
        result = fit(archive(1000), "curvature", "time")
        graph, chunks = result.__dask_graph__(), result["mean"].data.npartitions
        assert len(graph) < 3 * 1000 + 25 * chunks  # not one task for each pair of chunks
        assert len(pickle.dumps(graph)) < 3e6


def test_a_layout_that_would_exhaust_memory_is_warned_of_unless_on_a_cluster(monkeypatch):
    monkeypatch.setattr("xinterp.basics.limits.memory", lambda: 1e9)
    with pytest.warns(UserWarning, match="dask.distributed.Client"):
        fit(archive(100), "curvature", "time")
    with local_cluster(1), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fit(archive(100), "curvature", "time")
