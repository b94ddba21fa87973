"""However a cube is cut, the tiles' weights sum to one everywhere."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xinterp.spacetime import tiles


def assert_partition(spans, count):
    total = np.zeros(count)
    for span in spans:
        assert span.weight.min() >= 0
        np.add.at(total, span.members, span.weight)
    np.testing.assert_allclose(total, 1)


@given(count=st.integers(80, 400), parts=st.integers(1, 4), closed=st.booleans())
def test_stretches_of_a_line_or_a_ring(count, parts, closed):
    assert_partition(tiles.stretches(np.arange(count)[::-1], parts, closed), count)


@given(seed=st.integers(0, 99), count=st.integers(2, 3000), distinct=st.integers(1, 3000))
def test_regions_and_groups_of_stations_even_if_many_share_a_place(seed, count, distinct):
    random = np.random.default_rng(seed)
    points = random.normal(size=(distinct, 2))[random.integers(distinct, size=count)]
    groups = list(tiles.overlapping_groups(points, 48))
    assert_partition(groups, count)
    assert max(len(group.members) for group in groups) <= 48
    assert sum(len(group.members) for group in groups) < 4 * count
    points[::17] = np.nan
    assert_partition(tiles.regions(points, False, 300), count)
