"""Radiocarbon calibration and age-depth models, on synthetic dates and on real cores."""

import time
import warnings

import numpy as np
import pandas as pd

from tests import public
from tests.benchmarks.measure import Row, fresh, seconds, speed_up
from tests.cores.synthetic import held, modelled
from xinterp.cores import age_depth
from xinterp.cores.measurements import Date
from xinterp.radiocarbon import calibrate, curves


def dates():
    ages = np.random.default_rng(0).uniform(200, 45_000, 10_000)
    return ages, 20 + ages / 100


def calibration():
    import iosacal

    ages, errors = dates()
    curve = iosacal.core.CalibrationCurve("intcal20")
    ours = seconds(lambda: calibrate(ages, errors)) / len(ages)
    some = [iosacal.R(age, error, "x") for age, error in zip(ages[:30], errors, strict=False)]
    theirs = seconds(lambda: [date.calibrate(curve) for date in some]) / len(some)
    case = "`calibrate`, summaries of 10,000 dates"
    yield speed_up(case, "iosacal, curve loaded once: density and ranges", ours, theirs, 100)
    peak = fresh("from tests.benchmarks.paleo import *", "calibrate(*dates())")[2]
    yield Row(case, "peak resident memory", peak / 1e9, " GB", most=0.5)


def synthetic_cores():
    for model in "memory", "gamma":
        share = 100 * held(modelled(np.random.default_rng(0), 15, model))
        peer = f"true ages in the 95% band, {model}"
        yield Row("`age_depth`, 60 synthetic cores", peer, share, "%", most=98, least=92)
    setup = """
        import numpy as np
        from tests.cores.synthetic import core
        from xinterp.cores import age_depth
        import warnings; warnings.filterwarnings("ignore", ".*end of their curve")
        age_depth(core(np.random.default_rng(0), 15)[0])
        dates = core(np.random.default_rng(0), 15, %d, %d, %d)[0]
    """
    for case, size in {
        "40 dates over 2,000": (40, 100, 20),
        "200 dates over 50,000": (200, 2000, 25),
    }.items():
        took, _, peak = fresh(setup % size, f"age_depth(dates, np.arange({size[1]}))")
        yield Row(f"`age_depth`, {case} years", "", took, " s")
    yield Row(f"`age_depth`, {case} years", "peak resident memory", peak / 1e9, " GB", most=1)


def hidden_dates(core, model):
    """For every third date, predicted from the others: whether it is held, and its log density.

    The prediction is the age's draws, seen through the curve and the date's error: first as stated,
    and then times the core's fitted scatter. Only the density allows for outliers.
    """
    hidden, rng = np.arange(len(core)) % 3 == 1, np.random.default_rng(0)
    fit = age_depth(core[~hidden], core.depth[hidden].values, model=model)
    curve, scatters = curves.resolve("intcal20"), np.array([[1], [float(fit["scatter"])]])
    for ages, date in zip(fit["draws"].values.T, core[hidden].itertuples(), strict=True):
        mean, spread = (np.interp(ages, curve.cal_bp, own) for own in (curve.age, curve.error))
        measured = rng.normal(mean, np.hypot(scatters * date.error, spread))
        low, high = np.quantile(measured, [0.025, 0.975], axis=1)
        density = sum(Date(date.age, date.error, curve).likelihoods(ages)).mean()
        yield *((low <= date.age) & (date.age <= high)), np.log(density)


def pollen_cores():
    table = pd.read_csv(public.FOLDER / "cores" / "pollen_core_dates.csv")
    cores, found = [core.sort_values("depth") for _, core in table.groupby("core")], []
    for core in cores:
        start = time.process_time()
        model = age_depth(core)
        is_finite = bool(np.isfinite(model["draws"]).all())
        found.append([time.process_time() - start, is_finite, model["status"] == 0])
    took, fitted, converged = np.transpose(found)
    case = f"`age_depth`, {len(cores)} pollen cores"
    yield Row(case, "cores fitted", fitted.sum(), "", least=len(cores))
    yield Row(case, "cores that converged", converged.sum(), "")
    yield Row(case, "median time", np.median(took), " s", most=2)
    yield Row(case, "longest time", took[1:].max(), " s")
    case, scores = "`age_depth`, every third date of those cores hidden", {}
    for model in "memory", "gamma":
        outcomes = [own for core in cores for own in hidden_dates(core, model)]
        stated, scattered, scores[model] = np.mean(outcomes, axis=0)
        text = f"dates in the 95% prediction, {model}"
        yield Row(case, f"{text}, by their stated errors", 100 * stated, "%")
        if model == "memory":
            yield Row(case, f"{text}, with the core's `scatter`", 100 * scattered, "%")
    yield Row(case, "log density of a date, less gamma's", scores["memory"] - scores["gamma"], "")


def rows():
    yield from calibration()
    yield from synthetic_cores()
    if public.FOLDER.is_dir():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield from pollen_cores()
