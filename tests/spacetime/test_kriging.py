"""The parts of the kriging member, against dense solves and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.spacetime.samples import grid, sample_of
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance
from xinterp.spacetime.members.kriging.cycles import fitted_cycles
from xinterp.spacetime.members.kriging.factors import Factors
from xinterp.spacetime.members.kriging.local import ResidualField, krige
from xinterp.spacetime.members.kriging.patterns import PatternFitter
from xinterp.spacetime.members.kriging.tuning import tune
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.sample import DISTANCE, LONGER_LAG, SHORTER_LAG


def dense(c, points, times):
    """The covariance as the manual writes it."""
    x, y, rest = points[:, 0] + c.shear * points[:, 1], c.stretch * points[:, 1], points[:, 2:]
    dx, dy, lag = (axis[:, None] - axis for axis in (x, y, times))
    others = c.contrast**2 * ((rest[:, None] - rest) ** 2).sum(axis=-1)
    d, wait = np.sqrt(dx**2 + dy**2 + others), abs(lag)
    moved = (dx - c.drift_x * lag) ** 2 + (dy - c.drift_y * lag) ** 2 + others
    return (
        c.smooth / (1 + moved / c.smooth_length**2 + (lag / c.smooth_duration) ** 2)
        + c.rough / ((1 + d / c.rough_length) * (1 + wait / c.rough_duration)) ** 2
        + c.cell * (d == 0) / (1 + wait / c.cell_duration) ** 2
        + (wait == 0) * (c.offset + c.scene / (1 + d / c.scene_length) ** 2)
        + c.nugget * np.eye(len(d))
    )


@given(st.integers(0, 99), st.integers(1, 30))
def test_kriging_equals_a_dense_solve(seed, count):
    rng = np.random.default_rng(seed)
    c = SpaceTimeCovariance(*rng.uniform(0.2, 3, 14).tolist(), *rng.normal(size=3).tolist())
    value, error, present = *rng.random((2, 25, 7)), rng.random((25, 7)) < 0.6
    sample = sample_of(np.where(present, value, np.nan), rng.uniform(size=(25, 2)))
    points = np.c_[sample.sites.points, rng.normal(size=(25, 2))]
    times, value = rng.uniform(0.5, 2, 7).cumsum(), value.astype("f4")
    targets = sample.targets(Entries(*np.divmod(np.arange(0, 175, 9), 7)), count)
    field = ResidualField.of(
        3 * value, 9 * error, (np.full(25, 2.0), np.full(7, 1.5)), points, 2, times
    )
    mean, variance, _ = krige(field, targets, np.arange(20), [c])

    for row, (cell, time) in enumerate(zip(*targets.at, strict=True)):
        near = targets.neighbours.take(row).take(targets.neighbours.cell[row] >= 0)
        pairs = list(zip(*near, strict=True))
        assert sample.present[near].all()
        assert len({*pairs, (cell, time)}) == len(pairs) + 1
        full = dense(c, points[np.r_[near.cell, cell]], times[np.r_[near.time, time]])
        weights = np.linalg.solve(full[:-1, :-1] + np.diag(error[near]), full[-1, :-1])
        # The kernel works in single precision.
        assert mean[0, row] / 3 == pytest.approx(
            weights @ value[near] - value[cell, time], abs=1e-4
        )
        expected = full[-1, -1] - weights @ full[-1, :-1]
        assert variance[0, row] / 9 + c.nugget == pytest.approx(expected, rel=1e-4)


def test_neighbours_surround_a_target_deep_in_a_cloud():
    points = grid(41, 41) - 20
    sample = sample_of(np.where(np.hypot(*points.T) > 15, 1, np.nan)[:, None], points)
    target = np.flatnonzero((sample.sites.points == (9, 0)).all(axis=1))
    found = sample.targets(Entries(target, 0 * target), 24).neighbours
    offsets = sample.sites.points[found.cell[found.cell >= 0]] - (9, 0)
    assert len(set(np.round(np.arctan2(*offsets.T) / (np.pi / 4)) % 8)) == 8


def test_a_target_is_described_by_its_distance_its_lags_and_its_links():
    value = np.ones((9, 12))
    value[:4, 3:9] = np.nan
    sample = sample_of(value, np.arange(9.0)[:, None])
    targets = sample.targets(Entries(np.array([1, 1]), np.array([2, 4])), 8)
    found = np.exp(targets.separation[[DISTANCE, SHORTER_LAG, LONGER_LAG]])
    np.testing.assert_allclose(found.T, [[1, 1, 7], [3, 2, 5]], rtol=1e-6)
    assert not targets.unlinked.any()
    value = np.where((np.arange(9)[:, None] // 3 + np.arange(12)) % 3, np.nan, 1)
    swaths = sample_of(value, np.arange(9.0)[:, None])
    assert swaths.targets(Entries.where(~swaths.present), 8).unlinked.all()


def test_patterns_complete_a_matrix_of_low_rank(rng):
    truth = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 1))
    present = rng.random(truth.shape) < 0.7
    value = np.where(present, truth + 0.01 * rng.normal(size=truth.shape), np.nan)
    fitter = PatternFitter(sample_of(value, np.arange(60.0)[:, None]))
    found = fitter.grown(fitter.levels(), 3)
    for _ in range(10):
        found = fitter.refitted(found)
    assert (np.vstack([mean for _, mean in found.means()]) - truth)[~present].std() < 0.01
    assert np.median(found.cells.variance) == pytest.approx(0.01**2, rel=0.3)


def test_a_cell_seldom_seen_is_as_rough_as_those_around_it(rng):
    value = rng.normal(size=(60, 200)) * np.where(np.arange(60) < 12, 3, 1)[:, None]
    value[[5, 40], 1:] = np.nan
    fitter = PatternFitter(sample_of(value, np.arange(60.0)[:, None]))
    variance = fitter.left_out(fitter.levels()).cell_variance
    assert variance[5] == pytest.approx(9, rel=0.2)
    assert variance[40] < 4


def test_factors_equal_a_dense_regression_across_blocks(rng):
    cells, scenes, lower = 1100, 6, np.tril_indices(3)
    weight = (rng.random((cells, scenes)) * (rng.random((cells, scenes)) < 0.7)).astype("f4")
    value = rng.normal(size=weight.shape).astype("f4")
    start, other = (Factors.of(rng.normal(size=(3, n)), 1 + rng.random(n)) for n in weight.shape)
    other = other.updated((weight * value).T, weight.T, start)
    found = start.updated(weight * value, weight, other)
    unsure = np.zeros((scenes, 3, 3))
    unsure[:, lower[0], lower[1]] = unsure[:, lower[1], lower[0]] = other.covariance.T
    design, before = other.design, np.linalg.inv(start.prior())
    for cell in 0, 1023, 1024, 1099:
        precision = weight[cell] / (start.variance[cell] * other.variance)
        expected = np.tensordot(precision, unsure, 1)
        normal = before + (design * precision) @ design.T + np.pad(expected[1:, 1:], (1, 0))
        right = (design * precision) @ (value[cell] - other.mean[0])
        right += before @ start.mean.mean(axis=1) - np.r_[0, expected[1:, 0]]
        inverse = np.linalg.inv(normal)
        np.testing.assert_allclose(found.mean[:, cell], inverse @ right, atol=1e-5)
        np.testing.assert_allclose(found.covariance[:, cell], inverse[lower], atol=1e-5)


def test_a_daily_cycle_is_found_and_weather_is_not_taken_for_one(rng):
    clock, weight = Clock(np.arange(480) / 24, timed=True), np.ones((30, 480), "f4")
    cycle = np.cos(2 * np.pi * clock.times + rng.uniform(0, 6, (30, 1))).astype("f4")
    weather = rng.normal(size=weight.shape).astype("f4")
    assert (fitted_cycles(cycle + weather, weight, clock) - cycle).std() < 0.1
    assert fitted_cycles(weather, weight, clock) is None


def test_tuning_finds_the_covariance_that_drew_the_values(rng):
    true = SpaceTimeCovariance(stretch=2.0, nugget=0.2, drift_x=1.0, smooth=2.0)
    sample, times = sample_of(np.ones((144, 8)), grid(12, 12)), np.arange(8.0)
    targets, points = sample.targets(Entries.where(sample.present), 16), sample.sites.points
    root = np.linalg.cholesky(dense(true, points[targets.at.cell], times[targets.at.time]))
    value = (root @ rng.normal(size=len(root))).reshape(144, 8).astype("f4")
    no_loading = np.column_stack([points, np.zeros(144)])
    field = ResidualField.of(value, None, (np.ones(144), np.ones(8)), no_loading, 2, times)

    def trial(covariances):
        mean, variance, _ = krige(field, targets, np.arange(value.size), covariances)
        nuggets = np.array([[covariance.nugget] for covariance in covariances])
        return np.stack([-mean, np.log(variance + nuggets)], axis=1)

    tuned = tune(trial, SpaceTimeCovariance())
    (error, log_variance), (best, _) = trial([tuned, true])
    assert error.std() < 1.01 * best.std()
    assert np.mean(error**2 / np.exp(log_variance)) == pytest.approx(1, abs=0.25)
    assert tuned.stretch > 1.1
