"""Programs written against a release keep working, and its stored results keep opening."""

import functools
import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.compatibility import calls
from tests.compatibility.record import RELEASES
from xinterp import cores

SURFACES = {
    path.name: json.loads((path / "surface.json").read_text()) for path in RELEASES.iterdir()
}
#: Arguments whose default chooses a model, and so may come to choose better.
MAY_CHOOSE = {("xinterp.cores.on_time", "method")}
#: The release's own code gives these 2e-7 apart on two processors: the width's minimum is flat.
ROUNDED = {("cardinal", "loo_mean"): 1e-6}


def each(part):
    cases = [(release, key) for release, surface in SURFACES.items() for key in surface[part]]
    return pytest.mark.parametrize(("release", "name"), cases)


def breaks(name, old, new):
    """How a call that fitted the parameters `old` could fail on `new`."""
    now = {parameter[0]: parameter for parameter in new}
    for place, (argument, kind, default) in enumerate(old):
        if argument not in now:
            yield f"{argument} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and new[place][:2] != [argument, kind]:
            yield f"{argument} moved"
        elif default not in (None, now[argument][2]) and (name, argument) not in MAY_CHOOSE:
            yield f"{argument} has another default"
    for argument, kind, default in new:
        if default is None and "VAR" not in kind and argument not in [one[0] for one in old]:
            yield f"{argument} is newly required"


@each("signatures")
def test_signatures(release, name):
    assert not list(breaks(name, SURFACES[release]["signatures"][name], calls.signatures()[name]))


def test_only_an_optional_addition_is_no_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    changes = [[a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]]
    assert all(list(breaks("f", [a, b], new)) for new in changes)
    assert not list(breaks("f", [a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]]))


@each("flags")
def test_commands_and_flags(release, name):
    assert set(SURFACES[release]["flags"][name]) <= set(calls.flags(name))


@functools.cache
def called(name):
    return (calls.SPELLED_OUT | calls.CHOSEN)[name]()


@each("outputs")
def test_outputs(release, name):
    result = called(name)
    assert SURFACES[release]["outputs"][name].items() <= calls.outputs(result).items()
    if "status" in result:
        assert SURFACES[release]["status"].items() <= calls.status_bits(result).items()
    if name in calls.SPELLED_OUT:
        for key, old in xr.load_dataset(RELEASES / release / f"{name}.nc").variables.items():
            atol = ROUNDED.get((name, key), 1e-12)
            xr.testing.assert_allclose(result.variables[key], old, rtol=1e-6, atol=atol)


@pytest.fixture
def opened(tmp_path):
    def open_stored(path):
        if path.suffix == ".nc":
            return xr.load_dataset(path)
        shutil.unpack_archive(path, tmp_path / "store")
        return xr.open_zarr(tmp_path / "store", consolidated=False)

    return open_stored


def stored(pattern):
    paths = sorted(RELEASES.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.name}")


@stored("*.[nz][ci]*")
def test_stored_results_are_plotted(opened, path):
    plt.switch_backend("agg")
    result = opened(path)
    one = {"cell": 0} if "depth" in result.dims else {"cell": 0, "date": 0}
    if {"time", "lat", "lon"} <= set(result.dims):
        one["time"] = 0
    assert np.ravel(result.isel(one, missing_dims="ignore").binterp.plot())[0].has_data()
    plt.close("all")


@stored("calibration.*")
def test_stored_dates_give_their_ranges(opened, path):
    found = calls.readings(opened(path))
    for name, expected in SURFACES[path.parent.name]["readings"].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9)


@stored("gamma.*")
def test_stored_age_models_put_a_proxy_on_time(opened, path):
    ages, proxy = opened(path), calls.proxy()
    record = cores.on_time(proxy, ages, ages["median"].values[5:25])
    np.testing.assert_allclose(record["mean"], proxy[5:25], atol=0.2)
