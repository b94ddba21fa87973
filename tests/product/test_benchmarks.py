"""The benchmarks still run. At a tiny size their figures mean nothing, but they are numbers."""

import importlib
import math
from pathlib import Path

import dask
import pytest

from tests.benchmarks import measure

SUITES = sorted(
    path.stem
    for path in Path(measure.__file__).parent.glob("*.py")
    if "sized(" in path.read_text("utf-8") and path.stem != "measure"
)


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_runs_at_a_tiny_size(suite, monkeypatch):
    monkeypatch.setenv(measure.TINY, "1")
    with dask.config.set(num_workers=1):
        rows = list(importlib.import_module(f"tests.benchmarks.{suite}").rows())
    assert rows
    for row in rows:
        assert math.isfinite(row.value), str(row)
