"""`xinterp compile` leaves nothing for a later call to compile."""

import importlib
import pkgutil

import pytest

import xinterp
from xinterp import cli
from xinterp.kernels import compiling


def test_it_builds_every_kernel(capsys):
    cli.main(["compile"])
    assert capsys.readouterr().err.count("ready") == 4
    for module in pkgutil.walk_packages(xinterp.__path__, "xinterp."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    ours = [kernel for kernel in compiling.KERNELS if kernel.__module__.startswith("xinterp.")]
    assert [kernel.__qualname__ for kernel in ours if not kernel.signatures] == []


def test_an_unknown_part_is_refused(capsys):
    with pytest.raises(SystemExit):
        cli.main(["compile", "everything"])
    assert "series" in capsys.readouterr().err
