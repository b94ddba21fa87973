"""Dask input stays lazy, and gives what the same data in memory give."""

import io

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.diagnostics import ProgressBar
from hypothesis import given
from hypothesis import strategies as st

import xinterp.labelled.line.methods
from tests.labelled.methods import each_method, fit, never
from tests.synthetic import waves


@pytest.fixture
def fitted_cells(monkeypatch):
    """The number of cells in each call of the solver."""
    calls, solve = [], xinterp.labelled.line.methods.solve

    def counting(*args):
        calls.append(args[-1].cells)
        return solve(*args)

    monkeypatch.setattr(xinterp.labelled.line.methods, "solve", counting)
    return calls


@each_method
@given(steps=st.integers(5, 40), cells=st.integers(1, 20), transposed=st.booleans())
def test_chunks_do_not_change_the_result(method, steps, cells, transposed):
    data, options = waves().astype("f4"), {"at": [3, 7.5], "draws": 2, "seed": 4}
    with dask.config.set(scheduler=never):
        chunked = (data.T if transposed else data).chunk(x=steps, cell=cells)
        lazy = fit(chunked, method, "x", **options)
    eager, computed = fit(data, method, "x", **options), lazy.compute()
    for name, variable in lazy.data_vars.items():
        assert variable.chunks is not None
        assert variable.dtype == computed[name].dtype == eager[name].dtype
        xr.testing.assert_allclose(computed[name].transpose(*eager[name].dims), eager[name])


def test_lazy_positions_targets_and_noise(rng):
    data = waves()
    arrays = {
        "coord": data.x + xr.DataArray(rng.random(20), dims="cell"),
        "at": xr.DataArray(rng.uniform(0, 40, (20, 3)), dims=("cell", "new")),
        "noise": xr.DataArray(rng.uniform(0.1, 0.2, 20), dims="cell"),
    }
    chunked = {name: array.chunk(cell=3 + i) for i, (name, array) in enumerate(arrays.items())}
    with dask.config.set(scheduler=never):
        lazy = fit(data, "curvature", "x", **chunked)
    xr.testing.assert_allclose(lazy.compute(), fit(data, "curvature", "x", **arrays))


def test_all_outputs_share_one_fit(fitted_cells):
    fit(waves().chunk(x=7, cell=5), "curvature", "x", derivatives=2).compute()
    assert sum(fitted_cells) == 20


def test_selecting_a_cell_computes_only_its_block(fitted_cells):
    fit(waves().chunk(x=7, cell=5), "curvature", "x").isel(cell=12).compute()
    assert fitted_cells == [5]


@pytest.mark.parametrize("options", [{}, {"at": np.arange(5000)}, {"draws": 20}])
def test_chunks_stay_within_the_configured_size(options):
    data = xr.DataArray(dask.array.ones((300, 90, 180), chunks=(1, -1, -1)), dims=("t", "y", "x"))
    with dask.config.set({"array.chunk-size": "8MiB"}):
        result = fit(data, "curvature", "t", **options)
    chunk = sum(np.prod(v.data.chunksize) * v.dtype.itemsize for v in result.data_vars.values())
    assert 2**20 < chunk <= 2**22


def test_threads_do_not_change_the_result():
    data = waves(steps=400, cells=1500)
    with dask.config.set(num_workers=1):
        serial = fit(data, "curvature", "x")
    with dask.config.set(num_workers=3):
        xr.testing.assert_identical(fit(data, "curvature", "x"), serial)


def test_a_progress_bar_sees_work_in_memory():
    data, shown = waves(steps=400, cells=2500), io.StringIO()
    with ProgressBar(out=shown):
        watched = fit(data, "brownian", "x")
    assert "100% Completed" in shown.getvalue()
    xr.testing.assert_identical(watched, fit(data, "brownian", "x"))
