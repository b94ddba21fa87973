"""The sampler against plain importance sampling from the prior, and its own checks."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from tests.cores.synthetic import calendar
from tests.synthetic import flags
from xinterp.basics.convergence import effective_size
from xinterp.cores import age_depth
from xinterp.cores.memory import chains
from xinterp.cores.memory.prior import (
    CONSTANTS,
    DISTURBANCE_FACTORS,
    LEVEL_SD,
    OUTLIER_SHARES,
    averaging,
)

COUNT = 300_000


def slopes_from_the_prior(rng, thickness, level, steps, grades):
    """(layer, draw), simulated forward with no filter."""
    log_scales = rng.normal(CONSTANTS.log_scale_means, CONSTANTS.log_scale_sds, (COUNT, 2))
    walk_variance, texture = np.exp(log_scales).T ** 2
    for layer, forced in zip(thickness, steps, strict=True):
        odds = np.outer(layer * CONSTANTS.counts.cumsum(), DISTURBANCE_FACTORS[grades])
        kind = (rng.uniform(-1, odds[-1]) > [0 * odds[0], *odds]).sum(axis=0)
        step, ramp, event = ((kind == k + 1) * CONSTANTS.variances[k] for k in range(3))
        level = level + rng.normal(0, np.sqrt(step + forced))
        walk, share = walk_variance * layer + ramp, averaging(layer, CONSTANTS.memory)
        change = rng.normal(0, np.sqrt(walk))
        spread = np.sqrt(walk / 12 + texture * (1 + event) * share)
        yield rng.normal(level + change / 2 - texture * share / 2, spread)
        level = level + change


@pytest.mark.parametrize("has_hiatus", [False, True])
def test_against_importance_sampling(rng, has_hiatus):
    """The third date is doubtful, so that both of its readings count."""
    age, error = np.array([0, 300, 130, 900, 1000.0]), np.array([0, 60, 40, 120, 120])
    dates = calendar([0, 30, 45, 90, 100], age, error)
    found = age_depth(dates, dates.depth, hiatuses=[60] * has_hiatus, draws=6000)
    span = (1000 + 720 + 100) + 100  # from `youngest` to six errors and a tenth beyond the oldest

    knots = np.array([0, 30, 45, 60, 90, 100] if has_hiatus else dates.depth)
    level, thickness = rng.normal(6.7, 1, COUNT), np.diff(knots) / 100
    grades = rng.choice(4, COUNT, p=CONSTANTS.grade_priors)
    slopes = slopes_from_the_prior(rng, thickness, level, knots[:-1] == 60, grades)
    years = thickness[:, None] * np.exp(list(slopes))
    if has_hiatus:
        years[3] += years[2] + rng.exponential(span / 4, COUNT)
        years = np.delete(years, 2, axis=0)
    ages, measured = years.cumsum(axis=0), (age[1:, None], error[1:, None])
    outlier_prior = OUTLIER_SHARES[grades]
    good = (1 - outlier_prior) * stats.norm.pdf(ages, *measured) + 1e-200
    outlier = outlier_prior * stats.cauchy.pdf(ages, measured[0], 4 * measured[1])
    weights = (good + outlier).prod(axis=0) / stats.norm.pdf(level, 6.7, 1) / span
    weights *= stats.norm.pdf(level, 6.9, LEVEL_SD)

    assert_allclose(found["evidence"], np.log(weights.mean()), atol=0.12)
    for name, share in ("lower", 0.025), ("median", 0.5), ("upper", 0.975):
        below = np.average(ages < found[name].values[1:, None], 1, weights)
        assert_allclose(below, share, atol=0.1 * np.sqrt(share * (1 - share)))
    soundest = OUTLIER_SHARES[0]
    stated = [(1 - soundest) * good / (1 - outlier_prior), soundest * outlier / outlier_prior]
    stated = stated / (good + outlier)
    outlier_probability = stated[1] @ weights / (stated.sum(axis=0) @ weights)
    assert_allclose(found["outlier_probability"][1:], outlier_probability, atol=0.04)
    assert flags(found["status"]) == set()


def test_the_effective_size_of_autoregressive_chains_and_of_stuck_ones(rng):
    values = signal.lfilter([1], [1, -0.8], rng.standard_normal((20, 16, 600)))[..., 100:]
    assert_allclose(effective_size(values).mean(), 8000 * 0.2 / 1.8, rtol=0.15)
    assert effective_size(values + 50 * np.arange(16)[:, None]).max() < 20


def test_chains_that_are_cut_short_say_so(monkeypatch):
    monkeypatch.setattr(chains, "_EFFORT", 0)
    monkeypatch.setattr(chains, "effective_size", lambda values: np.array([700.0, 42.0]))
    with pytest.warns(UserWarning, match="only 42 independent"):
        found = age_depth(calendar([0, 9], [0, 90]), 5)
    assert (flags(found["status"]), found["effective_draws"]) == ({"not_converged"}, 42)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=8)
@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 10**6), st.sampled_from([0.01, 20, 5000])),
        min_size=1,
        max_size=3,
    )
)
def test_any_dates_give_finite_monotone_draws(rows):
    with mock.patch.object(chains, "_EFFORT", 0):
        found = age_depth(calendar(*np.transpose([(0, 0, 1), *rows])), np.linspace(-2, 12, 15))
    assert np.isfinite(found["draws"]).all()
    assert (found["draws"].diff("depth") >= 0).all()
    assert np.isfinite(found["evidence"])
