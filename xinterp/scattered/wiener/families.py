"""The named correlation functions, in a form that kernels can inline."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    LOG_2,
    WIDTH,
    Lanes,
    lanes,
    load,
    minimum,
    padded,
    sqrt,
    store,
    two_to_the,
)

#: Stored results hold these numbers: never renumber them.
CODES = {
    "exponential": 0,
    "matern32": 1,
    "matern52": 2,
    "gaussian": 3,
    "spherical": 4,
    "cauchy": 5,
    "damped_oscillation": 6,
    "hyperbolic": 7,
}
_MATERN32, _MATERN52, _GAUSSIAN = CODES["matern32"], CODES["matern52"], CODES["gaussian"]
_SPHERICAL, _CAUCHY, _HYPERBOLIC = CODES["spherical"], CODES["cauchy"], CODES["hyperbolic"]

# Further out a correlation is zero to every digit, and denormals would be slow.
_FAR = 100.0
_ROUNDER = 1.5 * 2.0**52
_SERIES = 1 / np.cumprod(np.arange(1.0, 14))
_COSH, _SINH = tuple(_SERIES[-2::-2]), tuple(_SERIES[::-2])


def between(structures: Floats, left: Floats, right: Floats) -> Floats:
    """The `covariance` of every pair of sites."""
    size = len(left) * len(right)
    flat = np.empty(size + WIDTH)
    _between(structures, np.require(left, float, ["C", "W"]), padded(right.T), len(right), flat)
    return flat[:size].reshape(len(left), len(right))


@kernel
def _between(structures: Floats, left: Floats, right: Floats, count: int, flat: Floats) -> None:
    """Fill the `flat` matrix. A row's last lanes spill into the next, which overwrites them."""
    for i in range(len(left)):
        for first in range(0, count, WIDTH):
            square = lanes(0.0)
            for axis in range(len(right)):
                step = load(right, (axis, first)) - left[i, axis]
                square += step * step
            store(flat, (i * count + first,), covariance(structures, sqrt(square)))


@inline
def covariance(structures: Floats, distance: Lanes) -> Lanes:
    """A sum of nested `structures`, each a row: family's code, sill, factor on the distance."""
    total = lanes(0.0)
    for i in range(len(structures)):
        total += structures[i, 1] * _correlation(structures[i, 0], distance * structures[i, 2])
    return total


@inline
def _correlation(code: float, r: Lanes) -> Lanes:
    """The correlation at `r` lengths. An oscillation gets only its envelope."""
    if code == _HYPERBOLIC:
        return 1.0 / (1.0 + r)
    if code == _CAUCHY:
        return 1.0 / (1.0 + r * r)
    if code == _SPHERICAL:
        r = minimum(r, lanes(1.0))
        return (1.0 - r) * (1.0 - r) * (1.0 + 0.5 * r)
    factor = lanes(1.0)
    if code == _MATERN32:
        r = minimum(3**0.5 * r, lanes(_FAR))
        factor = 1.0 + r
    elif code == _MATERN52:
        r = minimum(5**0.5 * r, lanes(_FAR))
        factor = 1.0 + r * (1.0 + r * (1 / 3))
    elif code == _GAUSSIAN:
        r = 0.5 * r * r
    return factor * _decay(minimum(r, lanes(_FAR)))


@inline
def _decay(x: Lanes) -> Lanes:
    """exp(-x), as a power of two times the series of cosh - sinh for what is left."""
    halvings = (x * (1 / LOG_2) + _ROUNDER) - _ROUNDER
    rest = x - halvings * LOG_2
    square, even, odd = rest * rest, lanes(0.0), lanes(0.0)
    for coefficient in _COSH:
        even = even * square + coefficient
    for coefficient in _SINH:
        odd = odd * square + coefficient
    return (1.0 + (even * square - odd * rest)) * two_to_the(0.0 - halvings)
