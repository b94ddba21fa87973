"""The demo and every code block in the manual run. `make docs` runs the gallery."""

import contextlib
import itertools
import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import public
from tests.cluster import local_cluster
from xinterp.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def stand_ins(monkeypatch):
    """A job queue and a gateway whose clusters are local."""

    @contextlib.contextmanager
    def cluster(**_):
        yield types.SimpleNamespace(
            scale=lambda *_, **__: None, get_client=lambda: local_cluster(1)
        )

    gateway = types.SimpleNamespace(Gateway=lambda: types.SimpleNamespace(new_cluster=cluster))
    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=cluster))
    monkeypatch.setitem(sys.modules, "dask_gateway", gateway)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("xinterp ")]


@pytest.fixture
def users_files(rng):
    """The files that the command lines take the reader to have."""
    with xr.open_dataset(public.OSTIA, decode_timedelta=False) as ostia:
        ostia.isel(time=slice(24), latitude=slice(6), longitude=slice(300, 308)).to_netcdf("sst.nc")
    pd.DataFrame(rng.uniform(0, 5, (30, 3)), columns=["lon", "lat", "rain"]).to_csv("gauges.csv")
    dates = {"age": np.arange(1, 5) * 900, "error": 30, "depth": np.arange(4) * 30}
    pd.DataFrame(dates).to_csv("core.csv")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.usefixtures("stand_ins", "users_files")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda p: p.name
)
def test_code_blocks(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": __name__})
    for command in commands(page):
        main(command)
        for flag, value in itertools.pairwise(command):
            assert flag not in ("-o", "--plot") or Path(value).exists()


def test_the_demo_fills_a_cloudy_scene():
    demo = runpy.run_path(str(ROOT / "examples/sst_gaps.py"), run_name="__main__")
    filled, truth = xr.load_dataset("output/sst_filled.nc"), demo["sst"]
    assert (filled.sst.notnull() == truth.notnull()).mean() > 0.999
    assert (demo["error"] ** 2).mean() < (demo["linear"] ** 2).mean() / 4
    assert 0.90 < demo["inside"] < 0.985
    assert plt.imread("output/sst_gaps.png").std() > 0


def test_every_page_is_in_the_index_and_the_readme():
    pages = {page.stem for page in ROOT.glob("docs/*.md")}
    listed = "\n".join(blocks(ROOT / "docs/index.md", r"\{toctree\}")).split()
    assert pages - {"index"} <= set(listed)
    assert pages == set(re.findall(r"\(docs/([\w-]+)\.md\)", PAGES[0].read_text("utf-8")))
