"""Synthetic cores, whose true ages are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from xinterp.cores import age_depth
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
    return np.mean([(own["lower"] <= truth) & (truth <= own["upper"]) for truth, own in cores])
