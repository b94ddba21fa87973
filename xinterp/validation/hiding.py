"""Which values to withhold. Single values are far easier than a cloud, so copy the real gaps."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Mask

_SHARE = 0.15
_LEAST_SHARE = 0.01
_SPANS, _RUN = 12, 5
_WINDOWS = 5


def window(data: xr.DataArray, dim: Hashable, most: int, seed: int) -> dict[Hashable, slice]:
    """A block of at most so many values, with neighbours kept together: the fullest of a few."""
    sizes = dict(data.sizes)
    while math.prod(sizes.values()) > most:
        # A series counts for less, since cutting it short loses its cycles.
        longest = max(
            sizes, key=lambda own: sizes[own] / (30 if own == dim else 1) * (sizes[own] > 1)
        )
        sizes[longest] = sizes[longest] * 3 // 4
    if sizes == dict(data.sizes):
        return {}
    rng = np.random.default_rng(seed)
    blocks = [_placed(sizes, data.sizes, rng) for _ in range(_WINDOWS)]
    return max(blocks, key=lambda block: int(np.isfinite(data.isel(block)).sum()))


def _placed(
    sizes: Mapping[Hashable, int], within: Mapping[Hashable, int], rng: np.random.Generator
) -> dict[Hashable, slice]:
    starts = {
        dim: int(rng.integers(within[dim] - sizes[dim] + 1)) for dim in sorted(sizes, key=str)
    }
    return {dim: slice(start, start + sizes[dim]) for dim, start in starts.items()}


def hide(observed: Mask, rng: np.random.Generator) -> tuple[Mask, bool]:
    """Of (step, cell) observations, about 15%; and whether those are in the shape of real gaps."""
    steps = len(observed)
    # Land, and the levels below a cast's end, are no gaps.
    inside = np.maximum.accumulate(observed) & np.maximum.accumulate(observed[::-1])[::-1]
    gaps = inside & ~observed
    hidden, wanted = np.zeros_like(observed), _SHARE * observed.sum()
    for shift in 1 + rng.permutation(steps - 1)[:_SPANS]:
        hidden |= _thinned(np.roll(gaps, shift, axis=0) & observed, wanted - hidden.sum(), rng)
        if hidden.sum() > wanted / 2:
            break
    if hidden.sum() >= max(_LEAST_SHARE * observed.sum(), 1):
        return hidden, True
    return _runs(observed, rng), False


def _thinned(candidates: Mask, wanted: float, rng: np.random.Generator) -> Mask:
    """Whole gaps that start in some spans of steps, so that none is cut short."""
    steps = np.arange(len(candidates))[:, None]
    starts = np.maximum.accumulate(np.where(candidates, 0, steps + 1))
    turn = rng.permutation(_SPANS)[starts * _SPANS // (len(candidates) + 1)]
    held = np.cumsum(np.bincount(turn[candidates], minlength=_SPANS))
    return np.asarray(candidates & (turn <= np.searchsorted(held, wanted)))


def _runs(observed: Mask, rng: np.random.Generator) -> Mask:
    """For data with no gaps to copy: runs of a few steps, in each cell apart."""
    longest = min(_RUN, max(len(observed) // 10, 1))
    lengths = rng.integers(1, longest + 1, observed.shape)
    lengths *= rng.random(observed.shape) < 2 * _SHARE / (longest + 1)
    steps = np.arange(len(observed))[:, None]
    return np.asarray(observed & (np.maximum.accumulate(steps + lengths) > steps))
