"""One long series smoothed as overlapping windows, which fill the lanes that it would leave idle.

A smoother forgets distant data. Where neighbouring windows agree to rounding in the middle of
their overlap, the data outside each made no difference, and the result is that of the whole.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xinterp.basics.arrays import Floats
from xinterp.kernels.lanes import WIDTH
from xinterp.series.smoothing.smoother import Smoothed, SmootherData

FEWEST_ROWS = 2**16
_AGREEMENT = 1e-12


def smooth(smoother: Callable[[SmootherData], Smoothed], given: SmootherData) -> Smoothed:
    """Smooth one cell in windows, or whole if the windows disagree."""
    rows = len(given.data)
    stride = rows // (WIDTH + 1)
    length = rows - (WIDTH - 1) * stride

    def windows(array: Floats) -> Floats:
        if array.shape[-2] == 1:
            return array
        every = sliding_window_view(array[..., 0], length, axis=-1)
        return np.ascontiguousarray(every[..., ::stride, :].swapaxes(-1, -2))

    parts, margin = smoother(given.map(windows)), (length - stride) // 2
    if not all(_agree(part, margin, stride) for part in parts):
        return smoother(given)
    return Smoothed(*(_joined(part, margin, stride, rows) for part in parts))


def _agree(part: Floats, margin: int, stride: int) -> bool:
    """Compare a band about each seam, since on the seam two variances can be equally wrong."""
    band = np.arange(margin - margin // 4, margin + margin // 4)
    left, right = part[..., band + stride, :-1], part[..., band, 1:]
    size = np.abs(left).max(axis=-2, keepdims=True)
    return bool((np.abs(left - right) <= _AGREEMENT * size).all())


def _joined(part: Floats, margin: int, stride: int, rows: int) -> Floats:
    whole, end = np.empty((*part.shape[:-2], rows)), margin + WIDTH * stride
    middles = whole[..., margin:end].reshape(*whole.shape[:-1], WIDTH, stride)
    middles[...] = part[..., margin : margin + stride, :].swapaxes(-1, -2)
    whole[..., :margin], whole[..., end:] = part[..., :margin, 0], part[..., margin + stride :, -1]
    return whole[..., None]
