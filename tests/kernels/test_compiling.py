"""The cache on disk never gives a kernel another's code, or stale code."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import xinterp
from xinterp.kernels import compiling

GAIN = """
import sys
import numpy as np
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import lanes, store
from xinterp.series.models import priors

@kernel
def gain(prior, out):
    store(out, (0,), priors.transition(prior, lanes(3.0), lanes(2.0), lanes(1.0))[1].value)

out = np.empty(1)
gain(getattr(priors, sys.argv[1])(), out)
print(out[0], sum(gain.stats.cache_hits.values()))
"""


def test_processes_that_compile_at_once_leave_a_sound_cache(tmp_path):
    """Two priors share each kernel's cache, so a mix-up would give one the other's result."""
    (tmp_path / "gain.py").write_text(GAIN)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    for hits in 0, 1:
        processes = [
            subprocess.Popen([sys.executable, tmp_path / "gain.py", prior], **options)
            for prior in ("Brownian", "Curvature")
        ]
        printed, said = zip(*(process.communicate() for process in processes), strict=True)
        assert [list(map(float, text.split())) for text in printed] == [[6, hits], [18, hits]]
        assert [text.count(b"compiling") for text in said] == [1 - hits] * 2


def test_a_change_in_imported_code_gives_a_kernel_another_name(monkeypatch):
    package, source = Path(xinterp.__file__).parent, compiling._source

    def name_after_changing(path):
        monkeypatch.setattr(compiling, "_source", lambda p: source(p) + "#" * (p == package / path))
        return compiling._checksum.__wrapped__(package / "series/filtering/kalman.py")

    unrelated = name_after_changing("radiocarbon/likelihood.py")
    assert unrelated == name_after_changing("")
    assert unrelated != name_after_changing("series/models/priors.py")
    assert unrelated != name_after_changing("kernels/lanes/vector.py")


@pytest.mark.parametrize("damage", ["zeroed", "cut short"])
def test_a_damaged_cache_file_is_rebuilt(tmp_path, monkeypatch, caplog, damage):
    def triple(number):
        return 3 * number

    def call():
        triple.__qualname__ = "triple"
        compiled = compiling.kernel(triple)
        return compiled(2), sum(compiled.stats.cache_hits.values())

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "KERNELS", [])
    assert [call(), call()] == [(6, 0), (6, 1)]
    (file,) = tmp_path.rglob("*.nbc")
    content = file.read_bytes()
    rest = bytes(512) + content[712:] if damage == "zeroed" else b""
    file.write_bytes(content[:200] + rest)
    assert [call(), call()] == [(6, 0), (6, 1)]
    assert caplog.text.count("is damaged") == 1
