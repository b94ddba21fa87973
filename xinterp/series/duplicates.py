"""Repeated positions. The filter weighs them by their noise; only exact ones need help."""

import numpy as np

from xinterp.arrays import Floats, Mask
from xinterp.compiled import kernel
from xinterp.series.observations import Series


def merge_exact(series: Series, exact: Mask) -> tuple[Series, Mask]:
    """Replace `exact` observations at one position by their mean, and say which cells disagreed."""
    value = series.value.copy()
    position = np.broadcast_to(series.warped, value.shape).copy()
    conflicts = _merge(position, value, np.broadcast_to(exact, value.shape).copy())
    return series._replace(value=value), conflicts


def without_copies(series: Series) -> Series:
    """Drop the repeats of any cell whose repeats all agree to the last digit.

    Overlapping files leave such copies. Taken as measurements, they would prove the noise zero.
    """
    merged, conflicts = merge_exact(series, np.ones((1, 1), bool))
    return series._replace(value=np.where(conflicts, series.value, merged.value))


@kernel
def _merge(position: Floats, value: Floats, exact: Mask) -> Mask:
    rows, cells = value.shape
    conflicts = np.zeros(cells, np.bool_)
    for cell in range(cells):
        first, members = 0, 0
        for row in range(rows):
            if not (exact[row, cell] and np.isfinite(value[row, cell])):
                continue
            if members and position[row, cell] == position[first, cell]:
                members += 1
                difference = value[row, cell] - value[first, cell]
                conflicts[cell] |= difference != 0
                value[first, cell] += difference / members
                value[row, cell] = np.nan
            else:
                first, members = row, 1
    return conflicts
