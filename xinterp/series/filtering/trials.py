"""What the likelihood's kernels share: packed data in, many trials at once, and two sums out.

A trial is one choice of scale, length and noise. The kernels keep each trial's state in a column of
a table, and sweep all trials over a row before the next. What depends on the row alone is then
worked out once, and no trial waits for its own last step. The caller chooses the table's floats.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import WIDTH, Lanes, load


class PackedData(NamedTuple):
    """Each cell's `counts` observations, at the top of (row, cell) tables."""

    #: The step into each observation, and any factors on the prior's (scale | length) over it.
    steps: Floats
    roughness: Floats | None
    #: The errors' variances, which a trial's noise multiplies.
    variances: Floats
    counts: Floats
    data: Floats


class FloatFormat(NamedTuple):
    """A type of float, and how near it can come to infinity and to zero."""

    #: An empty array of that type, which Numba takes in quicker than the type itself.
    sample: Floats
    #: Variances that stand in for a flat prior, relative to that of one step and one error.
    flat_value: float
    flat_slope: float
    #: Beside the other, a noise or a scale this small is as good as zero.
    negligible: float


# A wider prior for the slope would cost more in rounding, where the first knots nearly repeat,
# than it would save in bias.
DOUBLE = FloatFormat(np.empty(0), 1e30, 1e13, 1e-50)
SINGLE = FloatFormat(np.empty(0, np.float32), 1e7, 1e7, 1e-8)


@inline
def load_count(counts: Floats, cell: int) -> tuple[Lanes, int]:
    """Each lane's number of observations, and the largest of them."""
    rows = 0
    for lane in range(cell, cell + WIDTH if len(counts) > 1 else 1):
        rows = int(counts[lane]) if counts[lane] > rows else rows
    return load(counts, (cell,)), rows


@inline
def load_trial(trials: Floats, trial: int, cell: int) -> tuple[Lanes, Lanes, Lanes]:
    return (
        load(trials, (0, trial, cell)),
        load(trials, (1, trial, cell)),
        load(trials, (2, trial, cell)),
    )
