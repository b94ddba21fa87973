"""Every example and every code block in the manual runs."""

import contextlib
import re
import runpy
import shlex
import shutil
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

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


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.usefixtures("stand_ins")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": __name__})


def test_command_lines(rng, tmp_path):
    shutil.copy(public.OSTIA, "sst.nc")
    pd.DataFrame(rng.uniform(0, 5, (30, 3)), columns=["lon", "lat", "rain"]).to_csv("gauges.csv")
    pd.DataFrame({"age": np.arange(1, 5) * 900, "error": 30, "depth": np.arange(4) * 30}).to_csv(
        "core.csv"
    )
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    for line in filter(lambda line: line.startswith("xinterp "), lines):
        main(shlex.split(line)[1:])
    assert all(
        (tmp_path / name).exists() for name in ("filled.nc", "filled.zarr", "rain.nc", "ages.csv")
    )


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples(script, tmp_path):
    runpy.run_path(str(script), run_name="__main__")
    assert list((tmp_path / "output").iterdir())
