"""Hiding observations behind copies of the real gaps.

A value hidden alone is far easier to predict than one in a cloud, and favours the wrong model.
"""

import numpy as np

from xinterp.basics.arrays import Mask
from xinterp.spacetime.local.neighbours import Entries

#: One run of scenes in this many takes gaps, so that the rest stay as helpful as they really are.
FOLDS = 3
#: Single values hidden for each one in a gap. They tell the noise.
_SINGLES = 0.04
_FEWEST = 300


def hide(present: Mask, fold: int) -> Mask:
    """The observations of a (cell, time) array that this fold holds out."""
    random = np.random.default_rng(fold)
    seen = np.flatnonzero(present.any(axis=0))
    hidden = np.zeros_like(present)
    hidden[:, seen] = _copied_gaps(present[:, seen], fold, random)
    count = int(np.count_nonzero(hidden))
    wanted = min(max(_SINGLES * count, _FEWEST - count), present.size / 10)
    hidden.flat[random.integers(present.size, size=int(wanted) + 1)] = True
    if len(seen) < present.shape[1] and len(seen) > 3:  # some scenes are wholly missing
        scenes = np.random.default_rng(0).permutation(seen[1:-1])[fold::FOLDS]
        hidden[:, scenes[: len(seen) // 16 + 1]] = True
    hidden &= present
    # No cell loses all its values, as none that is to be filled has.
    hidden[(hidden == present).all(axis=1)] = False
    return hidden


def _copied_gaps(present: Mask, fold: int, random: np.random.Generator) -> Mask:
    gaps, steps = ~present, present.shape[1]
    starts = np.count_nonzero(gaps[:, 1:] & present[:, :-1]) + np.count_nonzero(gaps[:, 0])
    # Gaps that last are copied for several steps together.
    run = int(
        np.clip(3 * (np.count_nonzero(gaps) / max(int(starts), 1) - 1.5), 1, max(steps // 9, 1))
    )
    hidden, cloudy = np.zeros_like(present), np.flatnonzero(gaps.any(axis=0))
    for first in range(fold * run, steps if len(cloudy) else 0, FOLDS * run):
        own = np.arange(first, min(first + run, steps))
        for source in random.choice(cloudy, 4):
            copy = gaps[:, (own - own[len(own) // 2] + source) % steps] & present[:, own]
            if copy.any():
                hidden[:, own] = copy
                break
    if np.count_nonzero(hidden) < _FEWEST:  # the gaps are few, or always in the same cells
        moved = np.roll(gaps, tuple(random.integers(gaps.shape)), (0, 1))
        hidden |= moved & (np.arange(steps) // run % FOLDS == fold)
    return hidden & present


def draw(hidden: Mask, count: int) -> Entries:
    """At most `count` of the hidden values, from few enough cells to fit each of them alone."""
    random = np.random.default_rng(0)
    cells = random.permutation(len(hidden))
    enough = np.searchsorted(hidden.sum(axis=1)[cells].cumsum(), 2 * count) + 1
    cells = np.sort(cells[:enough])
    rows, times = np.nonzero(hidden[cells])
    chosen = np.sort(random.permutation(len(rows))[:count])
    return Entries(cells[rows[chosen]], times[chosen])
