"""Which values to withhold. Single values are far easier than a cloud, so copy the real gaps."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Integers, Mask
from xinterp.holdout.gaps import GapCopier, Runs, hide_runs

_SHARE = 0.15
_LEAST_SHARE = 0.01
_MOST_COPIES = 3000
#: A gap of up to so many steps is short.
_RUN = 5
KINDS = "short_gaps", "long_gaps", "empty_scenes"
_WINDOWS = 5


def window(data: xr.DataArray, dim: Hashable, most: int, seed: int) -> dict[Hashable, slice]:
    """A block of at most so many values, with neighbours kept together: the fullest of a few."""
    sizes = dict(data.sizes)
    while math.prod(sizes.values()) > most:
        # A series counts for less, since cutting it short loses its cycles.
        longest = max(
            sizes, key=lambda name: sizes[name] / (30 if name == dim else 1) * (sizes[name] > 1)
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


def hide(observed: Mask, ends_are_gaps: bool, rng: np.random.Generator) -> tuple[Mask, bool]:
    """Of (step, cell) observations, about 15%; and whether those are in the shape of real gaps.

    Land is no gap. Nor, unless `ends_are_gaps`, is what lies beyond a cell's first or last value.
    """
    cells = observed.any(axis=0)
    seen, hidden = np.ascontiguousarray(observed[:, cells].T), np.zeros_like(observed)
    gaps = ~seen
    if not ends_are_gaps:
        gaps &= np.maximum.accumulate(seen, 1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
    found = GapCopier(seen, gaps).hide(_SHARE, rng, _MOST_COPIES)
    copied = bool(found.sum() >= max(_LEAST_SHARE * seen.sum(), 1))
    if not copied and seen.size:
        found = hide_runs(seen, _SHARE, min(_RUN, max(len(observed) // 10, 1)), rng)
    hidden[:, cells] = found.T
    return hidden, copied


def kinds(left: Mask) -> Integers:
    """For each (step, cell) that is not `left`, the place of its kind of gap in `KINDS`."""
    runs, kind = Runs.of(~left.T), np.zeros(left.T.shape, int)
    kind.flat[runs.take(runs.length > _RUN).entries(len(left))] = 1
    if np.count_nonzero(left.any(axis=0)) > 1:
        kind[:, ~left.any(axis=1)] = 2
    return kind.T
