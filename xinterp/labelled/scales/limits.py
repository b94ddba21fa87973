"""Each cell's own bounds, read off NumPy or Dask arrays alike."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import AnyArray
from xinterp.labelled.scales.scale import Scale

#: A pile holds at least this many values, this share of all, and this many times its neighbour's.
_FEWEST, _SHARE, _TIMES = 5, 0.02, 3
#: Values this close, as a share of their range, differ only by rounding.
_SAME = 1e-7


class Limits(NamedTuple):
    """Each cell's bounds, and its transform's offset. A bound is infinite where there is none."""

    low: AnyArray
    high: AnyArray
    #: How far a transform's poles are moved outward, so that values on a bound are ordinary.
    offset: AnyArray
    #: Whether the cell has a value that its bounds or its transform rule out.
    broken: AnyArray

    @classmethod
    def of(cls, values: AnyArray, scale: Scale, axis: tuple[int, ...]) -> "Limits":
        """Read the limits along `axis`, off values in which NaN alone marks the missing."""
        least, most = _extreme(np.fmin, values, axis), _extreme(np.fmax, values, axis)
        # float32 cannot hold a bound such as 0.1, so its nearest value is on that bound.
        broken = (least < values.dtype.type(scale.low)) | (most > values.dtype.type(scale.high))
        zero = np.zeros_like(least, dtype=float)
        low, high = zero + scale.low, zero + scale.high
        if scale.inferred:  # a name may be wrong, or an instrument biased: the data prevail
            low = np.where(_piled(values, least, most, axis), least, np.minimum(low, least))
            high = np.where(_piled(values, most, least, axis), most, np.maximum(high, most))
            low, high = (np.clip(end, *scale.domain) for end in (low, high))
        offset = _offset(values, scale, axis) if scale.transform in ("log", "logit") else zero
        return cls(*(np.squeeze(part, axis) for part in (low, high, offset, broken)))


def _extreme(function: np.ufunc, values: AnyArray, axis: tuple[int, ...]) -> AnyArray:
    """The least or the greatest value; the opposite infinity, with no warning, if there is none."""
    empty = np.inf if function is np.fmin else -np.inf
    if isinstance(values, np.ndarray):
        return function.reduce(values, axis, keepdims=True, initial=empty)
    filled = np.where(np.isnan(values), empty, values)
    return (filled.min if function is np.fmin else filled.max)(axis, keepdims=True)


def _piled(values: AnyArray, end: AnyArray, other: AnyArray, axis: tuple[int, ...]) -> AnyArray:
    """Whether far more values lie on `end` than rounding to the instrument's steps would put."""

    def count(mask: AnyArray) -> AnyArray:
        return mask.sum(axis, keepdims=True, dtype=np.int32)

    pile = count(values == end)
    if isinstance(pile, np.ndarray) and not (pile >= _FEWEST).any():
        return pile >= _FEWEST
    end = np.where(np.isfinite(end) & (other != end), end, np.nan)
    # No large intermediate is used twice, or Dask would hold all of it at once.
    same, sign = _SAME * abs(other - end), np.sign(other - end)
    beyond = np.where(abs(values - end) > same, values * sign, np.nan)
    nearest = sign * _extreme(np.fmin, beyond, axis)
    beside = count(abs(values - nearest) <= same)
    enough = (pile >= _FEWEST) & (pile >= _SHARE * count(~np.isnan(values)))
    return enough & (pile >= _TIMES * beside) & (abs(nearest - end) < abs(other - end))


def _offset(values: AnyArray, scale: Scale, axis: tuple[int, ...]) -> AnyArray:
    """A fifth of the values' geometric mean distance from a pole if some lie on it, else 0."""
    values = values.astype(float)
    distance = np.minimum(values - scale.domain[0], scale.domain[1] - values)
    inside = distance > 0
    logs = np.log(np.where(inside, distance, 1)).sum(axis, keepdims=True)
    typical = np.exp(logs / np.maximum(inside.sum(axis, keepdims=True), 1))
    return np.where((distance <= 0).any(axis, keepdims=True), typical / 5, 0)
