"""Peaks read off a coarse scan, against those of the function itself."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import argrelextrema

from xinterp.series.searching.peaks import two_peaks

TICKS = np.arange(20) * 1.4


def places(function):
    return TICKS[-1] * two_peaks(function(TICKS)[:, None], np.array([len(TICKS)]))[:, 0]


@given(st.floats(5, 10), st.floats(8, 12))
def test_two_peaks_and_their_dip(first, apart):
    def humps(t):
        return 2 / np.cosh((t - first) / 2) ** 2 + 1 / np.cosh((t - first - apart) / 2) ** 2

    fine = np.linspace(0, TICKS[-1], 20_000)
    turns = [fine[argrelextrema(humps(fine), sense)[0]] for sense in (np.greater, np.less)]
    assert_allclose(places(humps), np.concatenate(turns), atol=0.15)


@given(st.floats(3, 12))
def test_a_tail_that_levels_off_has_no_peak_of_its_own(knee):
    def likelihood(t):
        return 100 / (1 + np.exp(knee - t)) - 3 * np.logaddexp(0, t - knee)

    assert np.isnan(places(likelihood)[1:]).all()
