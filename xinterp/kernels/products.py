"""The matrix products that take most of a full solve's time."""

import numpy as np
from llvmlite import binding
from scipy.linalg import blas

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, Lanes, aligned, lanes, load, store

# The kernel needs 32 wide registers. Given those, it is up to twice as fast as OpenBLAS, which
# leaves them unused on processors that it does not know.
try:
    _WIDE = "+avx512f" in binding.get_host_cpu_features().flatten()
except RuntimeError:  # LLVM cannot tell
    _WIDE = False


def combine(weights: Floats, lower: Floats, cross: Floats) -> tuple[Floats, Floats]:
    """`cross.T @ weights`, and the squared length of each column of `lower @ cross`."""
    size, count = cross.shape
    if not _WIDE or size < 4:
        predictions = blas.dgemm(1, cross.T, weights)
        white = blas.dtrmm(1, lower.T, cross.T, side=True, overwrite_b=True)
        return predictions, np.einsum("ti,ti->t", white, white)
    panel, squares = aligned(size, 2 * WIDTH), np.empty(count + 2 * WIDTH)
    for first in range(0, count, 2 * WIDTH):
        own = cross[:, first : first + 2 * WIDTH]
        panel[:, : own.shape[1]], panel[:, own.shape[1] :] = own, 0
        _squares(lower, panel, squares[first:])
    if weights.shape[1] >= 4:
        return cross.T @ weights, squares[:count]
    # BLAS would start threads of its own, which only pays for many columns.
    return np.array([np.einsum("it,i->t", cross, own) for own in weights.T]).T, squares[:count]


@kernel
def _squares(lower: Floats, panel: Floats, out: Floats) -> None:
    """Four rows by two sets of lanes at a time, all in registers."""
    left_total: Lanes = lanes(0.0)
    right_total: Lanes = lanes(0.0)
    for end in range(len(lower), 0, -4):
        # The topmost block may overlap the one below it, whose rows then count for nothing.
        top = max(end - 4, 0)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = lanes(0.0)
        row0, row1, row2, row3 = lower[top], lower[top + 1], lower[top + 2], lower[top + 3]
        for k in range(np.uintp(end)):
            a, b = load(panel, (k, 0)), load(panel, (k, WIDTH))
            a0, b0 = a0 + row0[k] * a, b0 + row0[k] * b
            a1, b1 = a1 + row1[k] * a, b1 + row1[k] * b
            a2, b2 = a2 + row2[k] * a, b2 + row2[k] * b
            a3, b3 = a3 + row3[k] * a, b3 + row3[k] * b
        w1, w2, w3 = 1.0 * (end > 1), 1.0 * (end > 2), 1.0 * (end > 3)
        left_total += a0 * a0 + w1 * a1 * a1 + w2 * a2 * a2 + w3 * a3 * a3
        right_total += b0 * b0 + w1 * b1 * b1 + w2 * b2 * b2 + w3 * b3 * b3
    store(out, (0,), left_total)
    store(out, (WIDTH,), right_total)
