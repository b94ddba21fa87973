"""The 1-D methods on synthetic series: 365 steps in 20,000 cells, a fifth missing."""

import os
import tempfile

import dask
import numpy as np
import xarray as xr

import xinterp  # noqa: F401
from tests.benchmarks.measure import Row, fresh, seconds, speed_up, time_ratio

LINEAR = "xarray `interpolate_na`: linear, mean only"


def field(steps=365, cells=20_000):
    rng, time = np.random.default_rng(0), np.arange(float(steps))
    values = np.empty((steps, cells))
    for part in np.array_split(values, max(cells // 500, 1), axis=1):
        width = part.shape[1]
        part[:] = np.sin(time[:, None] / rng.uniform(5, 30, width) + rng.uniform(0, 6, width))
        part += rng.uniform(0.05, 0.5, width) * rng.standard_normal(part.shape)
        part[rng.random(part.shape) < 0.2] = np.nan
    return xr.DataArray(values, dims=("time", "cell"), coords={"time": time})


def per_sample(data, method="curvature", **options):
    return seconds(lambda: getattr(data.binterp, method)("time", **options)) / data.size


def peer_per_sample(data, fit, cells):
    """The time of `fit(x, y)`, which takes one series with its gaps, per sample."""
    columns = np.ascontiguousarray(data.values.T[:cells])
    return seconds(lambda: [fit(data.time.values, y) for y in columns], 2) / columns.size


def whittaker(x, y, optimal=False):
    from whittaker_eilers import WhittakerSmoother

    weights = np.isfinite(y).astype(float).tolist()
    smoother = WhittakerSmoother(100, 2, len(y), weights=weights)
    return (smoother.smooth_optimal if optimal else smoother.smooth)(np.nan_to_num(y).tolist())


def csaps_spline(x, y):
    from csaps import csaps

    return csaps(x[np.isfinite(y)], y[np.isfinite(y)], x, smooth=0.01)


def scipy_spline(x, y):
    from scipy.interpolate import make_smoothing_spline

    return make_smoothing_spline(x[np.isfinite(y)], y[np.isfinite(y)])(x)


def celerite(x, y):
    from celerite2 import GaussianProcess, terms
    from scipy.optimize import minimize

    known = np.isfinite(y)

    def process(logs):
        amplitude, length, noise = np.exp(logs)
        term = terms.Matern32Term(sigma=amplitude, rho=length)
        return GaussianProcess(term, t=x[known], yerr=noise, mean=np.mean(y[known]), quiet=True)

    best = minimize(lambda p: -process(p).log_likelihood(y[known]), [0, 2, -1], method="L-BFGS-B")
    return process(best.x).predict(y[known], x)


def against_peers(data, fitted):
    given = per_sample(data, noise=0.2, flexibility=1e-3)
    linear = seconds(lambda: data.interpolate_na("time")) / data.size
    yield time_ratio("`curvature`, fitted", LINEAR, fitted, linear, 1)
    peer = peer_per_sample(data, lambda x, y: whittaker(x, y, True), 20)
    name = "whittaker-eilers `smooth_optimal`: mean, smoothing by cross-validation"
    yield speed_up("`curvature`, fitted", name, fitted, peer, 100)
    name = "SciPy `make_smoothing_spline`: mean, smoothing by GCV"
    yield speed_up("`curvature`, fitted", name, fitted, peer_per_sample(data, scipy_spline, 10))
    name = "whittaker-eilers `smooth`: mean only"
    yield speed_up("`curvature`, given", name, given, peer_per_sample(data, whittaker, 500), 10)
    name = "csaps: mean only"
    yield speed_up("`curvature`, given", name, given, peer_per_sample(data, csaps_spline, 100))
    yield time_ratio("`brownian`, fitted", "`curvature`", per_sample(data, "brownian"), fitted, 1)
    name = "celerite2 with L-BFGS-B: mean only"
    matern = per_sample(data[:, :4000], "matern")
    yield speed_up("`matern`, fitted", name, matern, peer_per_sample(data, celerite, 20), 30)
    yield time_ratio("`matern`, fitted", LINEAR, matern, linear)
    yield time_ratio("`auto`", "`curvature`", per_sample(data[:, :4000], "auto"), fitted, 15)
    monthly = data[:, :4000].assign_coords(time=xr.date_range("1990", periods=365, freq="MS"))
    yield time_ratio("`auto`, with a cycle", "`curvature`", per_sample(monthly, "auto"), fitted, 15)
    one = data[:, 0]
    linear = seconds(lambda: one.interpolate_na("time")) / one.size
    yield time_ratio("`curvature`, one series of 365", LINEAR, per_sample(one), linear)


def other_shapes(data, fitted):
    jitter = xr.DataArray(np.random.default_rng(1).uniform(0, 0.5, data.shape), dims=data.dims)
    cases = {
        "30 steps": (field(30, 240_000), {}),
        "10,000 steps": (field(10_000, 730), {}),
        "80,000 cells": (field(cells=80_000), {}),
        "time as the last axis": (data.T.copy(data=np.ascontiguousarray(data.T)), {}),
        "float32": (data.astype("f4"), {}),
        "positions per cell": (data, {"coord": data.time + jitter}),
    }
    for case, (other, options) in cases.items():
        cost = per_sample(other, **options)
        yield time_ratio(f"`curvature`, {case}", "365 × 20,000, per sample", cost, fitted, 2)
    long = field(1_000_000, 1)
    case = "`curvature`, one series of a million"
    yield time_ratio(case, "365 × 20,000, per sample", per_sample(long), fitted)
    linear = seconds(lambda: long.interpolate_na("time")) / long.size
    yield time_ratio(case, LINEAR, per_sample(long), linear)
    with dask.config.set(num_workers=None):
        case = f"`curvature`, {os.cpu_count()} threads"
        yield speed_up(case, "one thread", per_sample(data), fitted)


def start_and_memory(data):
    setup = "from tests.benchmarks.series import field; data = field()"
    call = "data.binterp.curvature('time')"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for case, most in ("cold", 20), ("warm", 2):
            took = fresh(setup, call, env=environment)[0]
            yield Row(f"first call, {case} compile cache", "", took, " s", most=most)
    yield Row(
        "`import xinterp`",
        "after xarray",
        fresh("import xarray", "import xinterp")[0],
        " s",
        most=0.2,
    )
    _, before, peak = fresh(f"{setup}; data[:, :99].binterp.curvature('time')", call)
    ratio = (peak - before + data.nbytes) / (3 * data.nbytes)
    yield Row("`curvature`, peak memory", "input + outputs", ratio, "× the memory", most=1.25)


def rows():
    data = field()
    fitted = per_sample(data)
    yield from against_peers(data, fitted)
    yield from other_shapes(data, fitted)
    yield from start_and_memory(data)
