"""What is hidden looks like what is missing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cubes import SHAPES, gaps_of_shape
from xinterp.holdout.gaps import GapCopier, Runs


@given(seed=st.integers(0, 999), share=st.floats(0, 1))
def test_runs_are_the_mask_in_another_form(seed, share):
    chosen = np.random.default_rng(seed).random((5, 9)) < share
    np.testing.assert_array_equal(Runs.of(chosen).entries(9), np.flatnonzero(chosen))


@given(seed=st.integers(0, 999), shape=st.sampled_from(SHAPES))
def test_only_observations_are_hidden_and_every_cell_keeps_one(seed, shape):
    random = np.random.default_rng(seed)
    gaps = gaps_of_shape(shape, (60, 40), random).T
    hidden = GapCopier(~gaps, gaps).hide(0.12, random)
    assert 0 < hidden.sum() < 0.5 * (~gaps).sum()
    assert not (hidden & gaps).any()
    assert (~gaps & ~hidden).any(axis=1).all()


def test_an_outage_is_copied_whole(rng):
    gaps = np.zeros((20, 200), bool)
    gaps[:, 5:15] = True
    hidden = GapCopier(~gaps, gaps).hide(0.12, rng)
    assert (hidden.all(axis=0) == hidden.any(axis=0)).all()
    assert Runs.of(hidden).length.max() >= 10


@pytest.mark.parametrize("seed", range(3))
def test_one_long_gap_among_many_short_ones_is_copied_too(seed):
    random = np.random.default_rng(seed)
    gaps = random.random((30, 300)) < 0.05
    gaps[3, 100:160] = True
    lengths = Runs.of(GapCopier(~gaps, gaps).hide(0.12, random) | gaps).length
    assert np.count_nonzero(lengths >= 60) > 1
