"""The autoregression of a network, beside dense solves and the process that made the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.spacetime.samples import sample_of
from xinterp.spacetime.members.network.envelope import impute
from xinterp.spacetime.members.network.member import NetworkMember


@given(seed=st.integers(0, 999), order=st.integers(1, 3), share=st.floats(0.05, 0.9))
def test_the_envelope_gives_the_dense_posterior(seed, order, share):
    random, steps, stations = np.random.default_rng(seed), 14, 3
    width = stations * (order + 1)
    whitener = np.eye(stations, width) + 0.2 * random.normal(size=(stations, width))
    intercept, value = random.normal(size=stations), random.normal(size=(steps, stations))
    missing = random.random(value.shape) < share
    missing[5, 0] = True

    places = np.arange(value.size).reshape(value.shape)
    held = [places[step - order : step + 1][::-1].ravel() for step in range(order, steps)]
    rows = np.vstack([whitener @ np.eye(value.size)[columns] for columns in held])
    precision = rows.T @ rows + np.diag(places.ravel() < order * stations)
    pull, gaps = rows.T @ np.tile(intercept, len(held)), missing.ravel()
    covariance = np.zeros_like(precision)
    covariance[np.ix_(gaps, gaps)] = np.linalg.inv(precision[gaps][:, gaps])
    mean = covariance @ (pull - precision @ (value.ravel() * ~gaps))

    found = impute(value, missing, whitener, intercept)
    np.testing.assert_allclose(found.mean.ravel(), np.where(gaps, mean, value.ravel()), atol=1e-8)
    np.testing.assert_allclose(found.variance.ravel(), covariance.diagonal(), atol=1e-8)
    summed = sum(covariance[np.ix_(columns, columns)] for columns in held)
    np.testing.assert_allclose(found.covariance, summed, atol=1e-7)


def test_a_station_downstream_is_told_by_the_step_before(rng):
    upstream = rng.normal(size=401)
    truth = np.array([upstream[1:], upstream[:-1] + 0.1 * rng.normal(size=400)])
    hidden = np.array([[False], [True]]) & (rng.random(400) < 0.2)
    sample = sample_of(np.where(hidden, np.nan, truth), np.array([[0.0, 0], [1, 0]]))
    found = NetworkMember(roots=False).given(sample)
    assert np.std((found.mean - truth)[hidden]) == pytest.approx(0.1, rel=0.3)
    assert np.sqrt(found.variance[hidden].mean()) < 0.25
