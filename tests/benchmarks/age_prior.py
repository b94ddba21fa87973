"""Estimate the age model's prior from 80 pollen cores: `python -m tests.benchmarks.age_prior`.

Each round samples every core under the last constants, and maximises the cores' joint evidence by
reweighting those draws. A weak pull toward round numbers settles what the dates leave open.
"""

import sys

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from tests import public
from tests.benchmarks.measure import Row, sized
from tests.cores import synthetic
from xinterp.cores.inputs.assembly import Constraints, assemble
from xinterp.cores.inputs.dates import DateTable
from xinterp.cores.inputs.depths import DepthScale
from xinterp.cores.memory import model, prior

ROUND_NUMBERS = np.log([0.5, 0.5, 0.7, 0.7, 0.5, 0.5, 2, 1, 1, 15, 0.02])
NAMES = [
    *(f"{part} of the {scale}" for part in ("median", "spread") for scale in ("walk", "texture")),
    *(
        f"{part} of {kind}"
        for part in ("count", "variance")
        for kind in ("steps", "ramps", "events")
    ),
    "memory",
    *(f"share of {grade} cores" for grade in ("sound", "disturbed", "scattered", "poor")),
]


def as_constants(logs, grades):
    values = np.exp(logs)
    return prior.PriorConstants(
        logs[:2], values[2:4], values[4:7], values[7:10], float(values[10]), grades
    )


def sampled(dates):
    table = DateTable.of(dates)
    core = assemble(table, DepthScale.of("cm", 1, ()), Constraints()).core
    with np.errstate(all="ignore"):
        return model.posterior(core, 256, np.random.default_rng(0))


def log_prior(found, constants):
    """Of each draw's scales, kinds and slopes."""
    (ages, kinds, scales, grades), thickness = found.sample, found.layers.thickness
    slopes, (wander, texture) = np.log(np.diff(ages) / thickness), np.exp(2 * scales.T[..., None])
    step, ramp, event = ((kinds == k + 1) * constants.variances[k] for k in range(3))
    averaging = prior.averaging(thickness, constants.memory)
    walk, rough = wander * thickness + ramp, texture * averaging
    chances = prior.chances(thickness, constants.counts)
    total = chances[grades[:, None], np.arange(len(thickness)), kinds].sum(1)
    total += stats.norm.logpdf(scales, constants.log_scale_means, constants.log_scale_sds).sum(1)
    moments = (
        slopes + rough / 2,
        step + walk / 3 + rough * (1 + event),
        step + walk / 2,
        step + walk,
    )
    level, level_variance = found.layers.mean_level, prior.LEVEL_SD**2
    for slope, variance, covariance, drift in np.transpose(moments, (2, 0, 1)):
        total -= (
            (slope - level) ** 2 / (level_variance + variance) + np.log(level_variance + variance)
        ) / 2
        layer = prior.LayerMoments(0, variance, covariance, drift)
        level, level_variance = prior.kalman_step(level, level_variance, slope - level, layer)
    return total


def improved(cores, logs, grades):
    prior.CONSTANTS = as_constants(logs, grades)
    found = [sampled(dates) for dates in cores]
    before = [log_prior(posterior, prior.CONSTANTS) for posterior in found]
    print(f"log evidence {sum(each.diagnostics.evidence for each in found):.1f}")
    counts = np.array(
        [np.bincount(posterior.sample.grades, minlength=len(grades)) for posterior in found]
    )
    likelihoods = counts / grades
    for _ in range(50):
        grades = (likelihoods * grades / (likelihoods @ grades)[:, None]).sum(axis=0) + 1
        grades /= grades.sum()

    def loss(new):
        gains = (
            log_prior(posterior, as_constants(new, grades)) - old
            for posterior, old in zip(found, before, strict=True)
        )
        return np.sum((new - ROUND_NUMBERS) ** 2) / 2 - sum(map(special.logsumexp, gains))

    bounds = np.add.outer(logs, [-0.5, 0.5])  # further off, the weights are too uneven
    return optimize.minimize(loss, logs, bounds=bounds, options={"maxiter": sized(10, 1)}).x, grades


def rows(rounds=1):
    """Each constant after so many rounds, beside the one that is shipped."""
    path = public.FOLDER / "cores" / "pollen_core_dates.csv"
    if sized(True, path.exists()):
        cores = [dates for _, dates in pd.read_csv(path).groupby("core")][: sized(None, 2)]
    else:
        cores = [synthetic.core(np.random.default_rng(0), 15, 5)[0]]
    shipped = prior.CONSTANTS
    start = np.r_[shipped.log_scale_means, np.log(np.hstack(shipped[1:-1]))]
    logs, grades = start, shipped.grade_priors
    try:
        for _ in range(rounds):
            logs, grades = improved(cores, logs, grades)
    finally:
        prior.CONSTANTS = shipped
    before, after = np.r_[np.exp(start), shipped.grade_priors], np.r_[np.exp(logs), grades]
    for name, old, new in zip(NAMES, before, after, strict=True):
        yield Row(name, f"shipped as {old:.3g}", new, "")


if __name__ == "__main__":
    print(*rows(*map(int, sys.argv[1:2])), sep="\n")
