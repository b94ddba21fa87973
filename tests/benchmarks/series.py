"""The 1-D methods on synthetic series: 365 steps in 20,000 cells, a fifth missing."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import dask
import llvmlite.binding as llvm
import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xinterp  # noqa: F401
from tests.benchmarks.measure import (
    Row,
    Work,
    fresh,
    has_peer,
    in_turn,
    sized,
    speed_up,
    time_ratio,
)

LINEAR = "xarray `interpolate_na`: linear, mean only"


def field(steps=365, cells=20_000):
    steps, cells = sized(steps, min(steps, 365)), sized(cells, min(cells, 20))
    rng, time = np.random.default_rng(0), np.arange(float(steps))
    values = np.empty((steps, cells))
    for part in np.array_split(values, max(cells // 500, 1), axis=1):
        width = part.shape[1]
        part[:] = np.sin(time[:, None] / rng.uniform(5, 30, width) + rng.uniform(0, 6, width))
        part += rng.uniform(0.05, 0.5, width) * rng.standard_normal(part.shape)
        part[rng.random(part.shape) < 0.2] = np.nan
    return xr.DataArray(values, dims=("time", "cell"), coords={"time": time})


def hourly(drift):
    """Two months of weather about a daily cycle, whose size changes by the share `drift`."""
    rng, shape = np.random.default_rng(0), sized((1440, 1000), (240, 2))
    gain, weather = (
        lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.standard_normal(shape), axis=0)
        for kept in (0.99, 0.97)
    )
    values = 4 * (1 + drift * gain) * np.sin(np.arange(shape[0])[:, None] * np.pi / 12)
    values += 1.5 * weather + 0.2 * rng.standard_normal(shape)
    values[rng.random(shape) < 0.2] = np.nan
    hours = xr.date_range("2020", periods=shape[0], freq="h")
    return xr.DataArray(values, dims=("time", "cell"), coords={"time": hours})


def ours(data, method="curvature", **options):
    return Work(lambda: getattr(data.binterp, method)("time", **options), data.size)


def linear(data):
    return Work(lambda: data.interpolate_na("time"), data.size)


def one_by_one(data, fit, cells):
    """For a peer `fit(x, y)` that takes one series with its gaps."""
    columns = np.ascontiguousarray(data.values.T[:cells])
    return Work(lambda: [fit(data.time.values, y) for y in columns], columns.size)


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


def has_avx512():
    features = os.environ.get("NUMBA_CPU_FEATURES") or llvm.get_host_cpu_features().flatten()
    return "+avx512f" in features


def against_linear():
    data, vectors = field(), "AVX-512" if has_avx512() else "no AVX-512"
    one, long = data[:, 0], field(1_000_000, 1)
    for case, work, peer, rounds, most in [
        ("`curvature`", ours(data), data, 15, 0.55 if has_avx512() else 0.75),
        ("`brownian`", ours(data, "brownian"), data, 5, None),
        ("`matern`", ours(data[:, :4000], "matern"), data, 5, 4.5),
        ("`auto`, no cycle", ours(data[:, :4000], "auto"), data, 5, 4.5),
        ("`curvature`, one series of 365", ours(one), one, 200, 2),
        ("`curvature`, one series of a million", ours(long), long, 5, 3),
    ]:
        yield time_ratio(f"{case}; {vectors}", LINEAR, *in_turn(work, linear(peer), rounds), most)


def against_linear_with_avx2():
    """Compiled for the processors that most users have, in a process of its own."""
    script = (
        "import dask; from tests.benchmarks.series import against_linear\n"
        "with dask.config.set(num_workers=1): print(*against_linear(), sep='\\n')"
    )
    target = {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | target)
    return printed.decode().splitlines()


def against_peers(data):
    fitted, given = ours(data), ours(data, noise=0.2, flexibility=1e-3)
    matern = ours(data[:, :4000], "matern")
    optimal = partial(whittaker, optimal=True)
    for case, work, name, peer, cells, least in [
        ("`curvature`, fitted", fitted, "whittaker-eilers `smooth_optimal`", optimal, 20, 100),
        ("`curvature`, fitted", fitted, "SciPy `make_smoothing_spline`", scipy_spline, 10, None),
        ("`curvature`, given", given, "whittaker-eilers `smooth`", whittaker, 500, 10),
        ("`curvature`, given", given, "csaps", csaps_spline, 100, None),
        ("`matern`, fitted", matern, "celerite2 with L-BFGS-B", celerite, 20, 30),
    ]:
        if has_peer(name.split()[0].lower().replace("-", "_")):
            times = in_turn(work, one_by_one(data, peer, sized(cells, 1)))
            yield speed_up(case, f"{name}: mean only", *times, least)


def against_itself(data):
    jitter = xr.DataArray(np.random.default_rng(1).uniform(0, 0.5, data.shape), dims=data.dims)
    monthly = data[:, :4000].assign_coords(time=xr.date_range("1990", periods=365, freq="MS"))
    transposed = data.T.copy(data=np.ascontiguousarray(data.T))
    cases = {
        "`auto`, with a cycle": (ours(monthly, "auto"), 15),
        "`curvature`, 30 steps": (ours(field(30, 240_000)), 2),
        "`curvature`, 10,000 steps": (ours(field(10_000, 730)), 2),
        "`curvature`, 80,000 cells": (ours(field(cells=80_000)), 2),
        "`curvature`, time as the last axis": (ours(transposed), 2),
        "`curvature`, float32": (ours(data.astype("f4")), 2),
        "`curvature`, positions per cell": (ours(data, coord=data.time + jitter), 2),
    }
    for case, (work, most) in cases.items():
        times = in_turn(work, ours(data), 9)
        yield time_ratio(case, "`curvature` on 365 × 20,000, per sample", *times, most)

    hours = xr.date_range("2020", periods=sized(40_000, 365), freq="h")
    daily = field(40_000, 1)[:, 0].assign_coords(time=hours) + np.sin(
        hours.hour.values * np.pi / 12
    )
    times = in_turn(ours(daily, "auto"), ours(daily[:10_000], "auto"), 2)
    yield time_ratio(
        "`auto`, a daily cycle in 40,000 hours", "10,000 hours, per sample", *times, 1.3
    )

    for case, drift in ("steady", 0), ("drifting", 0.3):
        data_by_hour = hourly(drift)
        times = in_turn(ours(data_by_hour, "auto"), linear(data_by_hour), 2)
        yield time_ratio(f"`auto`, 1,000 hourly cells with a {case} day", LINEAR, *times)

    def threaded():
        with dask.config.set(num_workers=None):
            data.binterp.curvature("time")

    times = in_turn(Work(threaded, data.size), ours(data))
    yield speed_up(f"`curvature`, {os.cpu_count()} threads", "one thread", *times)


def start_and_memory(data):
    setup = "from tests.benchmarks.series import field; data = field()"
    call = "data.binterp.curvature('time')"
    for method, most in sized([("curvature", 5), ("auto", 15)], []):  # compiling is never tiny
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            for case, limit in ("cold", most), ("warm", 2):
                took = fresh(setup, f"data[:, :99].binterp.{method}('time')", env=environment)[0]
                yield Row(f"first `{method}`, {case} compile cache", "", took, " s", most=limit)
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
    yield from against_linear()
    if has_avx512() and sized(True, False):
        yield from against_linear_with_avx2()
    data = field()
    yield from against_peers(data)
    yield from against_itself(data)
    yield from start_and_memory(data)
