"""Lazy equals eager, for every option of every method. A new option must get an example here."""

import inspect

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.labelled.methods import GAUSSIAN, fit, never
from tests.synthetic import waves
from xinterp.accessor import Binterp

DATA = waves(steps=24, cells=4) + 3
DAY = np.timedelta64(86400 * 10**9, "ns")
START = np.datetime64("2020-01-01", "ns")
PER_CELL = xr.DataArray(np.linspace(0.1, 0.4, 4), dims="cell")
WHEN = (START + (DATA.x + 9 * PER_CELL) * DAY).rename("when").drop_vars("x")
EDGES = WHEN + xr.DataArray([-0.2, 0.2], dims="end") * DAY
SPANS = EDGES.isel(x=[3, 9], cell=0).rename(x="new")
TARGETS = (START + (xr.DataArray([5, 11.5], dims="new") + PER_CELL) * DAY).rename("when")

#: The options that show each one at work. Arrays among them are made lazy too.
EXAMPLES = {
    "at": {"at": TARGETS},
    "max_gap": {"max_gap": "40h"},
    "extrapolate": {"extrapolate": False, "at": ["2019-12-01", "2020-01-09"]},
    "leave_one_out": {"leave_one_out": True},
    "noise": {"noise": PER_CELL},
    "draws": {"draws": 2, "seed": 1},
    "noisy_draws": {"draws": 2, "seed": 1, "noisy_draws": True},
    "period": {"period": "9D", "harmonics": 2},
    "warp": {"warp": np.sqrt, "at": ["2020-01-09"]},
    "robust": {"robust": "low"},
    "flexibility": {"flexibility": PER_CELL},
    "length": {"length": 20 * PER_CELL, "amplitude": 3 * PER_CELL},
    "nu": {"nu": 0.5},
    "derivatives": {"derivatives": 1},
    "bounds": {"bounds": (2.5, None)},
    "transform": {"transform": "log"},
    "circular": {"circular": 3},
    "covariates": {"covariates": (np.cos(DATA.x) + PER_CELL).rename("wind")},
    "intervals": {"intervals": EDGES},
    "at_intervals": {"at_intervals": SPANS},
}
SCATTERED = {
    "neighbors": {"neighbors": 6},
    "at_intervals": {"at": ["2020-01-09"], "at_intervals": {"when": "2D"}},
    "geometry": {"geometry": "cartesian"},
    "noise_covariance": {"noise_covariance": 0.01 * (np.eye(24) + 0.3)},
    "covariance": {"covariance": lambda a, b: np.minimum(a, b).sum(-1) + 1},
    "period": {"covariance": "damped_oscillation", "period": "9D"},
    "trend": {"trend": "linear"},
    "mask": {"mask": DATA.x > 20 * PER_CELL},
    "nugget": {"nugget": PER_CELL, "noise": 0.1, "local_variance": True},
    "order": {"order": 2, "remainder": PER_CELL, "remainder_mean": 0.1},
    "remainder_correlation": {"remainder_correlation": 0.3},
    "scale": {"scale": {"when": PER_CELL}},
    "prior_mean": {"prior_mean": {"mean": 3}, "prior_covariance": {"mean": 1}},
    "oscillation": {"oscillation": {"period": "20D", "amplitude": 1}},
    "coord_noise": {"coord_noise": {"when": PER_CELL}, "coord_samples": 3, "seed": 1},
    "coord_draws": {"coord_draws": {"when": EDGES.rename(end="draw")}},
    "quantile": {"quantile": 0.7, "noise": 0.2},
}
#: Given in every call, or in need of two coordinates, which tests/labelled/scatter has.
ELSEWHERE = {"self", "dim", "coord", "coords", "anisotropy", "angle"}


def examples(method):
    takes = set(inspect.signature(getattr(Binterp, method)).parameters)
    table = EXAMPLES | (SCATTERED if "coords" in takes else {})
    return takes, {name: options for name, options in table.items() if set(options) <= takes}


METHODS = [*GAUSSIAN, "cardinal", "wiener", "motabar"]


@pytest.mark.parametrize("method", METHODS)
def test_each_option_has_an_example(method):
    takes, table = examples(method)
    assert takes <= ELSEWHERE.union(*table.values())


def lazily(given, chunks):
    if isinstance(given, dict):
        return {name: lazily(array, chunks) for name, array in given.items()}
    if isinstance(given, xr.DataArray) and given is not SPANS:  # those label the result
        return given.chunk({dim: size for dim, size in chunks.items() if dim in given.dims})
    return given


@pytest.mark.parametrize(
    ("method", "name"), [(m, name) for m in METHODS for name in examples(m)[1]]
)
@settings(max_examples=2)
@given(steps=st.integers(9, 24), cells=st.integers(2, 3))
def test_lazy_equals_eager(method, name, steps, cells):
    takes, table = examples(method)
    options = table[name] | {"coords" if "coords" in takes else "coord": WHEN}
    chunks = {"x": steps, "cell": cells}
    with dask.config.set(scheduler=never):
        lazy = fit(DATA.chunk(chunks), method, "x", **lazily(options, chunks))
    xr.testing.assert_allclose(
        lazy.compute(), fit(DATA, method, "x", **options), rtol=1e-4, atol=1e-6
    )
