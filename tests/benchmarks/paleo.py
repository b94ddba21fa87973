"""Radiocarbon calibration and age-depth models, on synthetic dates and on real cores."""

import functools
import time
import warnings

import numpy as np
import pandas as pd

from tests import public
from tests.benchmarks.measure import Row, fresh, has_peer, seconds, sized, speed_up
from tests.cores import synthetic
from tests.cores.synthetic import held, modelled
from xinterp.cores import age_depth, lead210, read_lead210
from xinterp.cores.measurements import Date
from xinterp.radiocarbon import calibrate, curves, sequence


def dates():
    ages = np.random.default_rng(0).uniform(200, 45_000, sized(10_000, 30))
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
        share = 100 * held(modelled(np.random.default_rng(0), sized(15, 1), model))
        peer = f"true ages in the 95% band, {model}"
        yield Row("`age_depth`, 60 synthetic cores", peer, share, "%", most=98, least=92)


def speed():
    setup = """
        import numpy as np
        from tests.cores.synthetic import core
        from xinterp.cores import age_depth
        import warnings; warnings.filterwarnings("ignore", ".*end of their curve")
        age_depth(core(np.random.default_rng(0), 15)[0])
        dates = core(np.random.default_rng(0), 15, %d, %d, %d)[0]
    """
    sizes = {"40 dates over 2,000": (40, 100, 20), "200 dates over 50,000": (200, 2000, 25)}
    for case, size in sized(sizes, {"5 dates over 2,000": (5, 100, 20)}).items():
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
        mean, spread = (
            np.interp(ages, curve.cal_bp, column) for column in (curve.age, curve.error)
        )
        measured = rng.normal(mean, np.hypot(scatters * date.error, spread))
        low, high = np.quantile(measured, [0.025, 0.975], axis=1)
        density = sum(Date(date.age, date.error, curve).likelihoods(ages)).mean()
        yield *((low <= date.age) & (date.age <= high)), np.log(density)


def pollen_cores():
    table = pd.read_csv(public.FOLDER / "cores" / "pollen_core_dates.csv")
    cores = [core.sort_values("depth") for _, core in table.groupby("core")][: sized(None, 2)]
    found = []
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
        outcomes = [outcome for core in cores for outcome in hidden_dates(core, model)]
        stated, scattered, scores[model] = np.mean(outcomes, axis=0)
        text = f"dates in the 95% prediction, {model}"
        yield Row(case, f"{text}, by their stated errors", 100 * stated, "%")
        if model == "memory":
            yield Row(case, f"{text}, with the core's `scatter`", 100 * scattered, "%")
    yield Row(case, "log density of a date, less gamma's", scores["memory"] - scores["gamma"], "")


def shared_errors():
    """Synthetic cores of each kind, and the same with their errors taken as independent."""

    def independent(make, rng):
        table, truth, options = make(rng)
        return table.assign(reservoir=table.index.astype(str), counted=False), truth, options

    lake = functools.partial(synthetic.with_reservoir, curve="intcal20", offset_error=100)
    kinds = {
        "one marine offset of 150 years": (synthetic.with_reservoir, True),
        "one lake offset of 100 years, on IntCal20": (lake, True),
        "five levels dated six times": (synthetic.with_replicates, False),
        "layer counts": (synthetic.with_counts, True),
        "floating durations and three dates": (synthetic.with_durations, False),
        "lead-210 and five dates": (synthetic.with_lead, False),
    }
    for name, (make, has_baseline) in kinds.items():
        repeats = sized(20 if make is synthetic.with_lead else 60, 1)
        runs = {model: (make, model) for model in sized(["memory", "gamma"], ["memory"])}
        if has_baseline and sized(True, False):
            runs["memory, errors independent"] = functools.partial(independent, make), "memory"
        for text, (maker, model) in runs.items():
            share = synthetic.coverage(maker, np.random.default_rng(0), repeats, model)
            case, peer = f"`age_depth`, {repeats} cores: {name}", f"ages in the 95% band, {text}"
            yield Row(case, peer, 100 * share, "%", least=90 if text == model else None)


def lead_cores():
    """Synthetic cores, scored where they are sampled and under 100 years old."""
    kinds = {
        "every cm to 30": ({}, None),
        "every third cm": ({"every": 3}, None),
        "the top 10 cm, supported level known": ({"sections": 10}, 20),
    }
    for name, (layout, supported) in list(kinds.items())[sized(0, -1) :]:
        rng, shares, errors = np.random.default_rng(0), [], []
        for _ in range(sized(20, 1)):
            table, truth = synthetic.lead_core(rng, **layout)
            at = np.arange(1, min(np.sum(truth < 30), table.depth_bottom.max()))
            found = lead210(table, 2020, supported, at)
            shares.append(held([(truth[at], found)]))
            errors.append(abs(found["median"] - truth[at]).mean())
        case = f"`lead210`, {len(shares)} cores: {name}"
        yield Row(case, "ages in the 95% band", 100 * np.mean(shares), "%", least=90)
        yield Row(case, "a typical core's mean error", np.median(errors), " years")


def published():
    path = public.FOLDER / "cores" / "alta_lake_pb210.csv"
    alta = pd.read_csv(path)
    level, alta = (
        alta.total_pb210_Bq_kg[alta.depth_cm > 10].mean(),
        alta[alta.published_age_yr < 100],
    )
    for text, supported, at, most in [
        ("sections' middles", level, alta.depth_cm, 7),
        ("sections' tops", level, alta.section_start_cm, None),
        ("middles, supported level estimated", None, alta.depth_cm, None),
    ][: sized(None, 1)]:
        ages = lead210(read_lead210(path), 2014, supported, at)["median"].values + 64
        worst = abs(ages - alta.published_age_yr).max()
        yield Row("`lead210`, Alta Lake", f"published ages, at {text}", worst, " years", most=most)

    folder = public.FOLDER / "radiocarbon"
    site = pd.read_csv(folder / "ksarakil_dates.csv")
    oxcal = pd.read_csv(folder / "ksarakil_oxcal_posterior_calBP.csv", index_col=0)["0.5"]
    columns = site.age, site.error, site.phase, site.layer, False, site.outlier_prior
    found = sequence(*columns, "marine13", 53, 43, draws=sized(20_000, 1)).sel(phase="Ahmarian")
    case, is_long = "`sequence`, Ksar Akil's Ahmarian", found["end"] < 42_000
    for side in "start", "end":
        off = abs(float(found[side].median()) - oxcal[f"{side} Ahmarian"])
        yield Row(case, f"OxCal's median {side}", off, " years", most=300)
    if is_long.any():
        off = abs(float(found["end"][is_long].median()) - oxcal["end Ahmarian"])
        yield Row(case, f"that end, in the {float(is_long.mean()):.0%} of its mode", off, " years")


def rows():
    if has_peer("iosacal"):
        yield from calibration()
    yield from synthetic_cores()
    yield from speed()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield from shared_errors()
        yield from lead_cores()
        if public.FOLDER.is_dir():
            yield from published()
            yield from pollen_cores()
