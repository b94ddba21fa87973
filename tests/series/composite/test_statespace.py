"""The general solver against a dense solve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import dense
from xinterp.series.composite.statespace.model import (
    CellRecord,
    Component,
    CompositeModel,
    Hyperparameter,
    Regressors,
    Spans,
)
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.models import priors

fixed = Hyperparameter.fixed


def pair(position, width=None):
    return np.column_stack([np.cos(position), np.sin(position)])


def covariance(a, b):
    drift = dense.matern(0.5, 5, 0.3**0.5)(a, b) * (pair(a) @ pair(b).T)
    return dense.brownian(0.2)(a, b) + dense.matern(1.5, 2, 0.7**0.5)(a, b) + drift


def fitted(seed, at):
    rng = np.random.default_rng(seed)
    x, y, error = np.sort(rng.uniform(0, 10, 15)), rng.normal(size=15), rng.uniform(0.5, 2, 15)
    processes = (
        Component("a", priors.Brownian(), fixed(0.2)),
        Component("b", priors.Matern32(), fixed(0.7), fixed(2)),
        Component("c", priors.Matern12(), fixed(0.3), fixed(5), pair),
    )
    none = Regressors(lambda position, _: np.empty((len(position), 0)), np.ones(0), np.ones(0, int))
    record = CellRecord(Spans.points(x), y, error, np.asarray)
    posterior = CompositePosterior.of(
        CompositeModel(processes, none, fixed(0.05)), record, Spans.points(at)
    )
    return posterior, dense.Dense(covariance, dense.level, x, y, np.sqrt(0.05 * error))


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_a_sum_with_drifting_coefficients(seed):
    at = np.array([4.0, -1, 12, 4.1])
    posterior, model = fitted(seed, at)
    mean, joint = model.predict(at)
    assert_allclose(posterior.mean, mean, atol=1e-7)
    assert_allclose(posterior.variance, joint.diagonal(), rtol=1e-7)
    assert posterior.density == pytest.approx(model.density(dense.line(model.x)), abs=1e-6)

    others = dense.Dense(covariance, dense.level, model.x[1:], model.y[1:], model.noise[1:])
    mean, variance = others.predict(model.x[:1])
    left_out = [part[0] for part in posterior.leave_one_out()]
    assert_allclose(left_out, [mean[0], variance[0, 0] + model.noise[0] ** 2], atol=1e-7)


def test_draws_have_the_joint_posterior(rng):
    at = np.array([4.0, -1, 12, 4.1])
    posterior, model = fitted(0, at)
    mean, joint = model.predict(at)
    white = np.linalg.solve(np.linalg.cholesky(joint), (posterior.draw(20_000, rng) - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(4), atol=0.04)
