"""Counter-based random numbers: each depends on a seed and its indices, so not on chunks."""

import numpy as np
from scipy.special import ndtri

from xinterp.basics.arrays import Floats, Integers


def keyed_normals(seed: int, *keys: Integers) -> Floats:
    """A standard normal for each combination of the `keys`, which broadcast against each other."""
    return np.asarray(ndtri(((keyed_integers(seed, *keys) >> 12) + 0.5) / 2**52))


def keyed_integers(seed: int, *keys: Integers) -> Integers:
    """64 random bits for each combination of the `keys`."""
    state: Integers = np.full(1, seed % 2**64, np.uint64)
    for key in keys:
        state = _scrambled(_scrambled(state) ^ np.asarray(key).astype(np.uint64))
    return state


def _scrambled(state: Integers) -> Integers:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
