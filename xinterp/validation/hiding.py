"""Which values to withhold. Single values are far easier than a cloud, so copy the real gaps."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Integers, Mask
from xinterp.holdout.gaps import GapCopier, Runs, hide_runs

#: The share of values to hide. If copies of the gaps hide less than the least, runs are hidden.
_SHARE, _LEAST_SHARE = 0.15, 0.01
_MOST_COPIES = 3000
#: A gap of up to so many steps is short.
_SHORT_GAP = 5
KINDS = "short_gaps", "long_gaps", "empty_scenes"
_BLOCKS_TRIED = 5


def fullest_block(data: xr.DataArray, dim: Hashable, most: int, seed: int) -> dict[Hashable, slice]:
    """Of a few random blocks of at `most` so many values, the one with most observations."""
    sizes = dict(data.sizes)
    while math.prod(sizes.values()) > most:
        # A series counts for less, since cutting it short loses its cycles.
        longest = max(
            sizes, key=lambda name: sizes[name] / (30 if name == dim else 1) * (sizes[name] > 1)
        )
        sizes[longest] = sizes[longest] * 3 // 4
    if sizes == dict(data.sizes):
        return {}
    rng, blocks, names = np.random.default_rng(seed), [], sorted(sizes, key=str)
    for _ in range(_BLOCKS_TRIED):
        starts = {name: int(rng.integers(data.sizes[name] - sizes[name] + 1)) for name in names}
        blocks.append({name: slice(start, start + sizes[name]) for name, start in starts.items()})
    return max(blocks, key=lambda block: int(np.isfinite(data.isel(block)).sum()))


def hide(observed: Mask, ends_are_gaps: bool, rng: np.random.Generator) -> tuple[Mask, bool]:
    """Which of (step, cell) observations to hide, and whether those copy the real gaps.

    A cell with no data, such as land, is no gap. Nor, unless `ends_are_gaps`, is what lies beyond a
    cell's first or last value.
    """
    cells = observed.any(axis=0)
    seen, hidden = np.ascontiguousarray(observed[:, cells].T), np.zeros_like(observed)
    gaps = ~seen
    if not ends_are_gaps:
        gaps &= np.maximum.accumulate(seen, 1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
    chosen = GapCopier(seen, gaps).hide(_SHARE, rng, _MOST_COPIES)
    copied = bool(chosen.sum() >= max(_LEAST_SHARE * seen.sum(), 1))
    if not copied and seen.size:
        chosen = hide_runs(seen, _SHARE, min(_SHORT_GAP, max(len(observed) // 10, 1)), rng)
    hidden[:, cells] = chosen.T
    return hidden, copied


def kinds(remaining: Mask) -> Integers:
    """For each (step, cell) with no value `remaining`, the index in `KINDS` of its gap."""
    runs, kind = Runs.of(~remaining.T), np.zeros(remaining.T.shape, int)
    kind.flat[runs.take(runs.length > _SHORT_GAP).entries(len(remaining))] = 1
    if np.count_nonzero(remaining.any(axis=0)) > 1:
        kind[:, ~remaining.any(axis=1)] = 2
    return kind.T
