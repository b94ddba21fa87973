"""Estimate the age model's prior from 80 pollen cores: `python -m tests.benchmarks.age_prior`.

Each round samples every core under the last constants, and maximises the cores' joint evidence by
reweighting those draws. A weak pull toward round numbers settles what the dates leave open.
"""

import sys

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from tests import public
from xinterp.cores import inputs
from xinterp.cores.memory import model, prior

ROUND_NUMBERS = np.log([0.5, 0.5, 0.7, 0.7, 0.5, 0.5, 2, 1, 1, 15, 0.02])


def constants(logs, grades):
    values = np.exp(logs)
    return prior.PriorConstants(
        logs[:2], values[2:4], values[4:7], values[7:10], float(values[10]), grades
    )


def sampled(dates):
    none = np.empty(0)
    core = inputs.core(inputs.table(dates)[0], inputs.Slumps.of((), "cm"), none, none, None, -100)
    with np.errstate(all="ignore"):
        return model.posterior(core, 256, np.random.default_rng(0))


def log_prior(found, own):
    """Of each draw's scales, kinds and slopes."""
    (ages, kinds, scales, grades), thickness = found.sample, found.layers.thickness
    slopes, (wander, texture) = np.log(np.diff(ages) / thickness), np.exp(2 * scales.T[..., None])
    step, ramp, event = ((kinds == k + 1) * own.variances[k] for k in range(3))
    averaging = prior.averaging(thickness, own.memory)
    walk, rough = wander * thickness + ramp, texture * averaging
    chances = prior.chances(thickness, own.counts)
    total = chances[grades[:, None], np.arange(len(thickness)), kinds].sum(1)
    total += stats.norm.logpdf(scales, own.centres, own.spreads).sum(1)
    moments = (
        slopes + rough / 2,
        step + walk / 3 + rough * (1 + event),
        step + walk / 2,
        step + walk,
    )
    level, doubt = found.layers.level, prior.LEVEL_SPREAD**2
    for slope, variance, shared, change in np.transpose(moments, (2, 0, 1)):
        total -= ((slope - level) ** 2 / (doubt + variance) + np.log(doubt + variance)) / 2
        level, doubt = prior.advance.py_func(level, doubt, slope - level, variance, shared, change)
    return total


def improved(cores, logs, grades):
    prior.CONSTANTS = constants(logs, grades)
    found = [sampled(dates) for dates in cores]
    before = [log_prior(own, prior.CONSTANTS) for own in found]
    print(f"log evidence {sum(own.evidence for own in found):.1f}")
    counts = np.array([np.bincount(own.sample.grades, minlength=len(grades)) for own in found])
    likelihoods = counts / grades
    for _ in range(50):
        grades = (likelihoods * grades / (likelihoods @ grades)[:, None]).sum(axis=0) + 1
        grades /= grades.sum()

    def loss(new):
        gains = (
            log_prior(own, constants(new, grades)) - old
            for own, old in zip(found, before, strict=True)
        )
        return np.sum((new - ROUND_NUMBERS) ** 2) / 2 - sum(map(special.logsumexp, gains))

    bounds = np.add.outer(logs, [-0.5, 0.5])  # further off, the weights are too uneven
    return optimize.minimize(loss, logs, bounds=bounds, options={"maxiter": 10}).x, grades


if __name__ == "__main__":
    np.set_printoptions(suppress=True, linewidth=100)
    table = pd.read_csv(public.FOLDER / "cores" / "pollen_core_dates.csv")
    logs = np.r_[prior.CONSTANTS.centres, np.log(np.hstack(prior.CONSTANTS[1:-1]))]
    grades = prior.CONSTANTS.grades
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 1):
        logs, grades = improved([dates for _, dates in table.groupby("core")], logs, grades)
        print(
            "medians, spreads, counts, variances, memory:",
            np.exp(logs).round(3),
            "grades:",
            grades.round(2),
            flush=True,
        )
