"""The quick routes to the likelihood, against those that serve every case."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xinterp.kernels.lanes import WIDTH
from xinterp.series.data.problem import Problem, Request
from xinterp.series.filtering import augmented, determinants, kalman
from xinterp.series.filtering.likelihood import SeriesLikelihood
from xinterp.series.filtering.regression import FilterSums
from xinterp.series.filtering.trials import DOUBLE, SINGLE, PackedData
from xinterp.series.models import priors
from xinterp.series.models.model import SeriesModel
from xinterp.series.searching.hyperparameters import SearchSpace

seeds = st.integers(0, 2**32)


def problem(seed, unevenness):
    rng, rows = np.random.default_rng(seed), 300
    counts = rng.integers(3, rows, WIDTH).astype(float)
    inside = np.arange(rows)[:, None] < counts
    steps = inside * np.exp(unevenness * rng.uniform(-2, 1, inside.shape))
    steps[0] = 0
    data = inside * rng.standard_normal(inside.shape)
    trials = np.exp(rng.uniform(-15, 15, (3, 12, WIDTH)))
    trials[1] = np.exp(rng.uniform(-1, 6, (4, WIDTH))).repeat([5, 1, 4, 2], axis=0)
    return PackedData(steps, None, rng.uniform(0.1, 3, (1, WIDTH)), counts, data), trials


def outputs(columns=1):
    return FilterSums(np.empty((12, WIDTH)), np.zeros((columns, columns, 12, WIDTH)))


@given(seeds, st.floats(0, 4))
def test_the_determinant_recursion_from_exact_data_to_a_rigid_curve(seed, unevenness):
    packed, trials = problem(seed, unevenness)
    trials[2, 0] = trials[0, 1] = 0
    found, expected = outputs(), outputs()
    determinants.curvature(packed, trials, found, DOUBLE)
    kalman.filter_data(priors.Curvature(), packed, trials, expected, DOUBLE, None)
    assert_allclose(found[0], expected[0], rtol=1e-10, atol=1e-6)
    assert_allclose(found[1], expected[1], rtol=1e-6)


@given(seeds)
def test_single_precision_has_the_range_for_exact_data_with_a_fifth_missing(seed):
    packed, trials = problem(seed, 0)
    packed.steps[:] *= 0.8 * np.random.default_rng(seed).geometric(0.8, packed.steps.shape)
    trials[2] = 0
    found, expected = outputs(), outputs()
    determinants.curvature(packed, trials, found, SINGLE)
    determinants.curvature(packed, trials, expected, DOUBLE)
    assert_allclose(found[0], expected[0], atol=0.01)
    assert_allclose(found[1], expected[1], rtol=1e-3)


@pytest.mark.parametrize("prior", [priors.Matern12(), priors.Matern32()])
@given(seed=seeds, unevenness=st.floats(0, 2))
def test_trials_that_share_a_length_and_have_a_level(prior, seed, unevenness):
    packed, trials = problem(seed, unevenness)
    found, expected = outputs(2), outputs(2)
    kalman.filter_data(prior, packed, trials, found, DOUBLE, True)
    augmented.filter_columns(prior, packed, trials, expected, DOUBLE, np.ones((1, 1, 1)))
    assert_allclose(found[0], expected[0], rtol=1e-10, atol=1e-6)
    assert_allclose(found[1], expected[1], rtol=1e-6)


@pytest.mark.parametrize("prior", [priors.Curvature(), priors.Brownian(), priors.Matern32()])
@given(seed=seeds, rows=st.integers(90, 1500), noise=st.sampled_from([None, 1e-9, 0.1, 1e4]))
@example(seed=264, rows=284, noise=None)  # a steep curve with hardly any noise
def test_the_rough_objective_is_near_the_exact_one_whatever_the_data(prior, seed, rows, noise):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.pareto(1.5, (rows, WIDTH)) * (rng.random((rows, WIDTH)) < 0.1) + 1, axis=0)
    y = np.sin(x / np.geomspace(1, 3000, WIDTH)) + 10.0 ** rng.uniform(-9, 1, WIDTH) * (
        rng.standard_t(2, x.shape)
    )
    model, given = SeriesModel(prior), None if noise is None else np.full((1, 1), noise)
    whole = Problem.of(Request(), y, x, noise=given)
    data = whole.screen(whole.series, model.ignores_lines)
    likelihood = SeriesLikelihood.of(model, data.series, data.observations)
    space = SearchSpace(likelihood, None, None, noise is None, data.repeats)
    lower, upper = space.box.lower[:, None], space.box.upper[:, None]
    points = lower + (upper - lower) * rng.random((len(lower), 9, WIDTH))
    with np.errstate(all="ignore"):
        assert_allclose(
            space.rough_objective(points), space.objective(points), atol=0.02, rtol=1e-4
        )
