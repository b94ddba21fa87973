"""Each part of the joint solver, against a dense solve or a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xinterp.field.geometry import Space
from xinterp.spacetime import tiles
from xinterp.spacetime.choosing import blend, holdout
from xinterp.spacetime.choosing.tuning import tune
from xinterp.spacetime.local.covariance import Covariance
from xinterp.spacetime.local.kriging import Field, Geometry, krige
from xinterp.spacetime.local.neighbours import Entries, Quota, Surroundings
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import Context, Prediction
from xinterp.spacetime.sites import Sites


def grid(rows, columns):
    return np.indices((columns, rows), float).reshape(2, -1).T


def dense(c, points, times):
    """The covariance as the manual writes it."""
    x, y, rest = points[:, 0] + c.shear * points[:, 1], c.stretch * points[:, 1], points[:, 2:]
    dx, dy, lag = (own[:, None] - own for own in (x, y, times))
    others = c.contrast**2 * ((rest[:, None] - rest) ** 2).sum(axis=-1)
    d, wait = np.sqrt(dx**2 + dy**2 + others), abs(lag)
    moved = (dx - c.drift_x * lag) ** 2 + (dy - c.drift_y * lag) ** 2 + others
    return (
        c.smooth / (1 + moved / c.smooth_length**2 + (lag / c.smooth_duration) ** 2)
        + c.rough / ((1 + d / c.rough_length) * (1 + wait / c.rough_duration)) ** 2
        + c.cell * (d == 0) / (1 + wait / c.cell_duration) ** 2
        + c.scene * (wait == 0) / (1 + d / c.scene_length) ** 2
        + c.nugget * np.eye(len(d))
    )


@given(st.integers(0, 99), st.integers(1, 30))
def test_kriging_equals_a_dense_solve(seed, count):
    rng = np.random.default_rng(seed)
    c = Covariance(*rng.uniform(0.2, 3, 13).tolist(), *rng.normal(size=3).tolist())
    sites = Sites.of(rng.uniform(size=(25, 2)), False)
    points, times = np.c_[sites.points, rng.normal(size=(25, 2))], rng.uniform(0.5, 2, 7).cumsum()
    value, error, present = *rng.random((2, 25, 7)), rng.random((25, 7)) < 0.6
    targets = Entries(*np.divmod(np.arange(0, 175, 9), 7))
    found = Surroundings.of(sites).find(present, targets, Quota.of(count))
    places = Geometry(points, 2, times).around(targets, found)
    field = Field.of(3 * value, 9 * error, np.full(25, 2.0), np.full(7, 1.5))
    mean, variance, _ = krige(places, field.around(targets, found), c)

    for row, (cell, time) in enumerate(zip(*targets, strict=True)):
        own = found.take(row).take(found.cell[row] >= 0)
        pairs = list(zip(*own, strict=True))
        assert present[own].all()
        assert len({*pairs, (cell, time)}) == len(pairs) + 1
        full = dense(c, points[np.r_[own.cell, cell]], times[np.r_[own.time, time]])
        weights = np.linalg.solve(full[:-1, :-1] + np.diag(error[own]), full[-1, :-1])
        assert mean[row] == pytest.approx(weights @ value[own])
        assert variance[row] == pytest.approx(full[-1, -1] - weights @ full[-1, :-1])


def test_neighbours_surround_a_target_deep_in_a_cloud():
    sites = Sites.of(grid(41, 41), False)
    present = (np.hypot(*sites.points.T) > 15)[:, None]
    target = np.flatnonzero((sites.points == (9, 0)).all(axis=1))
    found = Surroundings.of(sites).find(present, Entries(target, 0 * target), Quota.of(24))
    offsets = sites.points[found.cell[found.cell >= 0]] - (9, 0)
    assert len(set(np.round(np.arctan2(*offsets.T) / (np.pi / 4)) % 8)) == 8


def fitted(patterns):
    return np.vstack([mean for _, mean in patterns.means()])


def test_patterns_complete_a_matrix_of_low_rank(rng):
    truth = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 1))
    present = rng.random(truth.shape) < 0.7
    value, weight = present * (truth + 0.01 * rng.normal(size=truth.shape)), 1.0 * present
    found, counts = Patterns.blank(value.shape), (present.sum(axis=1), present.sum(axis=0))
    found = found.swept(value, weight)
    found = found.widened(weight * (value - fitted(found)), 3)
    for _ in range(25):
        found = found.swept(value, weight)
        found = found.respread(weight * (value - fitted(found)) ** 2, counts)
    assert (fitted(found) - truth)[~present].std() < 0.01
    assert np.median(found.cells.spread) == pytest.approx(0.01**2, rel=0.3)


def test_a_side_equals_a_dense_regression_across_blocks(rng):
    cells, scenes = 700, 6
    weight = rng.random((cells, scenes)) * (rng.random((cells, scenes)) < 0.7)
    value = rng.normal(size=weight.shape)
    start = Patterns.blank(value.shape).swept(weight * value, weight).widened(value.copy(), 2)
    start = start.swept(weight * value, weight).respread(
        value**2, (np.full(cells, 6), np.full(6, 700))
    )
    found, lower = start.swept(weight * value, weight), np.tril_indices(3)
    doubts = np.vstack([by_cell for by_cell, _ in found.doubts()])
    unsure = np.zeros((scenes, 3, 3))
    unsure[:, lower[0], lower[1]] = unsure[:, lower[1], lower[0]] = found.scenes.covariance.T
    design, before = found.scenes.design, np.linalg.inv(start.cells.prior)
    for cell in 0, 511, 512, 699:
        precision = weight[cell] / (start.cells.spread[cell] * start.scenes.spread)
        expected = np.tensordot(precision, unsure, 1)
        normal = before + (design * precision) @ design.T + np.pad(expected[1:, 1:], (1, 0))
        right = (design * precision) @ (value[cell] - found.scenes.mean[0])
        right += before @ start.cells.mean.mean(axis=1) - np.r_[0, expected[1:, 0]]
        inverse = np.linalg.inv(normal)
        np.testing.assert_allclose(found.cells.mean[:, cell], inverse @ right)
        np.testing.assert_allclose(found.cells.covariance[:, cell], inverse[lower])
        np.testing.assert_allclose(doubts[cell], np.diag(design.T @ inverse @ design))


def test_a_cell_seldom_seen_is_as_rough_as_those_around_it():
    squares, around = np.ones((40, 100)), (np.arange(40)[:, None] + [-1, 1]) % 40
    squares[:5], squares[[2, 20], 1:] = 25, 0
    counts = np.count_nonzero(squares, axis=1), np.count_nonzero(squares, axis=0)
    of_cell = Patterns.blank(squares.shape).spreads(squares, counts, around)[0]
    assert of_cell[2] == pytest.approx(25, rel=0.15)
    assert of_cell[20] < 3


def test_tuning_finds_the_covariance_that_drew_the_values(rng):
    true = Covariance(stretch=2.0, nugget=0.2, drift_x=1.0, smooth=2.0)
    sites, times = Sites.of(grid(12, 12), False), np.arange(8.0)
    cell, time = np.divmod(np.arange(144 * 8), 8)
    root = np.linalg.cholesky(dense(true, sites.points[cell], times[time]))
    value, targets = (root @ rng.normal(size=len(cell))).reshape(144, 8), Entries(cell, time)
    found = Surroundings.of(sites).find(np.ones((144, 8), bool), targets, Quota.of(16))
    places = Geometry(sites.points, 2, times).around(targets, found)
    values = Field.of(value, None, np.ones(144), np.ones(8)).around(targets, found)

    def trial(covariance):
        mean, variance, _ = krige(places, values, covariance)
        return value.ravel() - mean, variance

    error, variance = trial(tuned := tune(trial, Covariance()))
    assert error.std() < 1.01 * trial(true)[0].std()
    assert np.mean(error**2 / variance) == pytest.approx(1, abs=0.25)
    assert tuned.stretch > 1.1


def test_a_band_is_wider_where_its_misses_come_scene_by_scene(rng):
    time, ones = np.repeat(np.arange(8), 500), np.ones(4000)
    truth = rng.normal(size=4000) * np.exp(time / 4)
    members, inside = [Prediction(0 * ones, ones, ones, ones)], []
    for scenes in rng.permutation(time), time:
        context = Context(scenes, ones, ones < 0, ones, ones, ones)
        fitted = blend.Blend.fit(members, np.ones((1, 4)), context, truth, 0 * ones)
        inside.append(np.mean(truth**2 <= 1.96**2 * fitted(members, context)[1]))
    assert inside[0] == pytest.approx(0.95, abs=0.003)
    assert 0.965 < inside[1] < 0.986


def test_hidden_values_come_in_gaps_like_the_real_ones(rng):
    present = np.ones((60, 90), bool)
    for cell, start in enumerate(rng.integers(80, size=60)):
        present[cell, start : start + 8] = False
    hidden = holdout.hide(present, 0)
    assert not (hidden & ~present).any()
    assert (present & ~hidden).any(axis=1).all()
    assert (hidden[:, 1:] & hidden[:, :-1]).sum() > 0.3 * hidden.sum()


@given(st.integers(0, 99), st.integers(4, 900), st.sampled_from(["globe", "grid", "heap", "line"]))
def test_tiles_are_bounded_and_their_weights_sum_to_one(seed, steps, kind):
    rng = np.random.default_rng(seed)
    points = {
        "globe": Space(2, 2, True).embed(rng.uniform((0, -90), (360, 90), (3000, 2))),
        "grid": grid(50, 60),
        "heap": rng.integers(2, size=(3000, 2)).astype(float),
        "line": rng.normal(size=(3000, 1)),
    }[kind]
    points[rng.integers(3000, size=seed)] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "VALUES", 400 * min(steps, 128))
        tiling = tiles.Tiling.of(points, kind == "globe", steps)
    for spans, size in (tiling.regions, 3000), (tiling.windows, steps):
        members, weight = map(np.concatenate, zip(*spans, strict=True))
        assert weight.min() >= 0
        np.testing.assert_allclose(np.bincount(members, weight), np.ones(size))
    for window in tiling.windows:
        assert np.abs(np.diff(window.weight)).max() < 0.16
    assert max(len(region.members) for region in tiling.regions) <= 1040
