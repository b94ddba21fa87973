"""What cannot fit in memory is refused before any work, by the argument that asks for it."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import xinterp  # noqa: F401


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr("xinterp.basics.limits.memory", lambda: 4e9)


@pytest.mark.parametrize("method", ["curvature", "auto"])
@pytest.mark.parametrize(
    ("lazy", "argument", "value"),
    [
        (False, "draws", 10**6),
        (True, "draws", 10**6),
        (False, "at", np.linspace(0, 1, 10**6)),
        (True, "at", range(10**10)),
    ],
)
def test_too_much_along_a_line(method, lazy, argument, value):
    data = xr.DataArray(np.ones((1000, 1000)), dims=("x", "cell"))
    with pytest.raises(ValueError, match=f"`{argument}`"):
        getattr((data.chunk() if lazy else data).binterp, method)("x", **{argument: value})


def test_too_fine_a_map():
    data = xr.DataArray(np.eye(3), dims=("y", "x"))
    with pytest.raises(ValueError, match="`at`"):
        data.binterp.wiener(["y", "x"], at=dict.fromkeys("yx", np.linspace(0, 2, 10**5)))


def test_a_lazy_result_is_limited_by_its_chunks_alone():
    data = xr.DataArray(dask.array.ones((1000, 10**6), chunks=(-1, 10**4)), dims=("x", "cell"))
    assert data.binterp.curvature("x", draws=10).nbytes > 8e10
