"""Synthetic cores, whose true ages are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from xinterp.cores import age_depth, lead210
from xinterp.radiocarbon import load_curve


def calendar(depth, age, error=10):
    return pd.DataFrame({"depth": depth, "age": age, "error": error, "curve": "none"})


def core(rng, memory, dates=12, length=200, years_per_cm=15, errors=(25, 60)):
    """Dates, and the true age at each cm. The log rate has a `memory` of so many cm."""
    kept = np.exp(-1 / memory) if memory else 0
    shocks = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(length + 500))[
        -length:
    ]
    rates = np.exp(rng.uniform(0.3, 0.8) * shocks)
    truth = rng.uniform(300, 3000) + np.r_[0, np.cumsum(years_per_cm * rates / rates.mean())]
    depth = np.r_[0, np.sort(rng.choice(np.arange(1, length), dates - 2, replace=False)), length]
    curve, error = load_curve(), rng.uniform(*errors, dates)
    mean, variance = (
        np.interp(truth[depth], curve.cal_bp, curve[name]) for name in ("mean", "variance")
    )
    age = rng.normal(mean, np.sqrt(variance + error**2))
    return pd.DataFrame({"depth": depth, "age": age, "error": error}), truth


def modelled(rng, repeats, model="memory"):
    """True ages and age models at every other cm, for rates with four lengths of memory."""
    for memory in [0, 3, 15, 50] * repeats:
        dates, truth = core(rng, memory, dates=int(rng.integers(6, 16)), years_per_cm=8)
        yield truth[::2], age_depth(dates, np.arange(0, 201, 2), model=model)


def held(cores):
    """The share of true ages in the 95% band."""
    return np.mean([(ages["lower"] <= truth) & (truth <= ages["upper"]) for truth, ages in cores])


def on_curve(name, ages):
    """The curve's radiocarbon age at calendar `ages`, and its error."""
    curve = load_curve(name)
    return (np.interp(ages, curve.cal_bp, y) for y in (curve["mean"], curve["variance"] ** 0.5))


def with_reservoir(rng, curve="marine20", offset_error=150, dates=15):
    """Dates that all have one unknown offset, the true ages, and options for `age_depth`."""
    table, truth = core(rng, 15, dates)
    mean, curve_error = on_curve(curve, truth[table.depth] + 1000)
    age = rng.normal(mean, np.hypot(curve_error, table.error)) + rng.normal(0, offset_error)
    return (
        table.assign(age=age, curve=curve, delta_r=0, delta_r_error=offset_error),
        truth + 1000,
        {},
    )


def with_replicates(rng):
    """Five levels, each dated six times. A level's dates share the curve's error."""
    table, truth = core(rng, 15, 5)
    mean, curve_error = on_curve("marine20", truth[table.depth])
    table = table.assign(age=rng.normal(mean, curve_error), error=20, curve="marine20")
    table = table.loc[table.index.repeat(6)]
    return table.assign(age=rng.normal(table.age, 20)), truth, {}


def _counted(rng):
    """Every fifth centimetre's true age, with a count's error in each interval."""
    truth = core(rng, 15)[1]
    errors = np.sqrt(np.diff(truth[::5]))
    return truth, rng.normal(np.diff(truth[::5]), errors), errors


def with_counts(rng):
    truth, years, errors = _counted(rng)
    ages = rng.normal(truth[0], 20) + np.r_[0, years.cumsum()]
    table = calendar(np.arange(0, 201, 5), ages, np.sqrt(20**2 + np.r_[0, (errors**2).cumsum()]))
    return table.assign(counted=True), truth, {}


def with_durations(rng):
    """A floating count, which three radiocarbon dates place."""
    truth, years, errors = _counted(rng)
    top, depth = np.arange(0, 200, 5), np.array([12, 101, 188])
    counts = {"depth_top": top, "depth_bottom": top + 5, "duration": years, "error": errors}
    mean, curve_error = on_curve("intcal20", truth[depth])
    age = rng.normal(mean, np.hypot(curve_error, 35))
    table = pd.DataFrame({"depth": depth, "age": age, "error": 35})
    return table, truth, {"durations": pd.DataFrame(counts)}


def lead_core(rng, sections=30, every=1, supported=20.0):
    """Activities from a constant supply, in sections of 1 cm; and the true age at each cm to 200.

    The core was taken in AD 2020.
    """
    truth = core(rng, 15, years_per_cm=rng.uniform(5, 9))[1]
    years, density = truth - truth[0], 0.1 + 0.004 * np.arange(200) * rng.lognormal(0, 0.1, 200)
    activity = supported - np.diff(400 * np.exp(-np.log(2) / 22.3 * years)) / density
    error = np.hypot(2, 0.04 * activity)
    table = pd.DataFrame({"depth_top": np.arange(200), "density": density, "error": error})
    table = table.assign(depth_bottom=table.depth_top + 1, activity=rng.normal(activity, error))
    return table[:sections:every], years - 70


def with_lead(rng):
    activities, truth = lead_core(rng)
    depth = np.array([50, 90, 120, 160, 200])
    mean, curve_error = on_curve("intcal20", truth[depth])
    age = rng.normal(mean, np.hypot(curve_error, 30))
    table = pd.DataFrame({"depth": depth, "age": age, "error": 30})
    return table, truth, {"lead210": lead210(activities, 2020)}


def coverage(make, rng, repeats, model="memory"):
    """Of cores from `make`: the share of true ages in the 95% band."""
    shares = []
    for _ in range(repeats):
        table, truth, options = make(rng)
        ages = age_depth(table, np.arange(201), model=model, draws=1, **options)
        is_held = ((ages["lower"] <= truth + 1e-6) & (truth - 1e-6 <= ages["upper"])).values
        shares.append(is_held.mean())
    return np.mean(shares)
