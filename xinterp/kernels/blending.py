"""The mean and variance of a mixture, built up one member at a time."""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel


@kernel
def blend(mean: Floats, variance: Floats, centre: Floats, spread: Floats, shares: Floats) -> None:
    """Add a member with mean `centre` and variance `spread` to (row, cell) moments, in place.

    `shares` is its part of each cell's weight so far. What has no weight may be NaN.
    """
    for row in range(len(mean)):
        for cell in range(len(shares)):
            share, old, new = shares[cell], variance[row, cell], spread[row, cell]
            shift = centre[row, cell] - mean[row, cell]
            if share == 1:
                mean[row, cell], variance[row, cell] = centre[row, cell], new
            elif share > 0:
                mean[row, cell] += share * shift
                variance[row, cell] = (1 - share) * (old + share * shift * shift) + share * new
