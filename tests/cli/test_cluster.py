"""What a command asks of a cluster."""

import time

import dask
import numpy as np
import pytest
import xarray as xr
from dask.delayed import Delayed
from dask.order import order
from dask.utils import key_split
from distributed import get_client, secede

from tests.cluster import local_cluster
from tests.synthetic import waves
from xinterp.cli import cluster


@pytest.fixture(scope="module")
def client():
    with local_cluster(1) as connected:
        yield connected


def shuffled(cells_per_chunk):
    with dask.config.set({"array.rechunk.method": "p2p"}):
        return waves(cells=40).chunk(x=5, cell=cells_per_chunk).binterp.brownian("x")


def test_every_variable_of_a_chunk_is_written_before_many_more_are_fitted(
    client, tmp_path, monkeypatch
):
    writing = shuffled(2).to_netcdf(tmp_path / "out.nc", compute=False)
    graphs, get = [], client.get
    monkeypatch.setattr(
        client, "get", lambda graph, *a, **k: graphs.append(graph) or get(graph, *a, **k)
    )
    cluster.compute(client, writing)
    ranks = order(graphs[0])
    names = [key_split(key) for key in sorted(ranks, key=ranks.get)]
    fitted, written = (np.cumsum(np.equal(names, kind)) for kind in ("binterp", "store-map"))
    assert fitted[-1] == 20
    assert (fitted - 20 * written / written[-1]).max() <= 2


@pytest.mark.parametrize("cells_per_chunk", [7, 40])
def test_the_file_is_whole(client, tmp_path, cells_per_chunk):
    expected = waves(cells=40).binterp.brownian("x")
    result = shuffled(cells_per_chunk)
    cluster.compute(client, result.to_netcdf(tmp_path / "out.nc", compute=False))
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc"), expected)


def test_a_written_chunk_is_forgotten_while_others_are_still_to_come(client):
    """Else the loss of its worker would have it computed again."""

    def wait_until_forgotten(key):
        secede()
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            log = get_client().run_on_scheduler(lambda dask_scheduler: dask_scheduler.story(key))
            if any(entry[0] == key and entry[2] == "forgotten" for entry in log):
                return True
            time.sleep(0.02)
        return False

    graph = {"first": (int, 1), "after": (abs, "first"), "write": (str, "after")}
    graph |= {"watch": (lambda _: wait_until_forgotten("write"), "first")}
    graph |= {"file": (list, ["write", "watch"])}
    assert cluster.compute(client, Delayed("file", graph)) == ["1", True]
