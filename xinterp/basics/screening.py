"""Finding wild values: those too far from all the others to be measurements."""

import numpy as np

from xinterp.basics.arrays import Array, Mask

#: A wild value lies this many times the range of all the others beyond them, and there must be
#: so many others within that range. An undeclared -999 does; a flood or a storm hardly ever.
_WILD_RANGES, FEWEST_OTHERS = 10, 8


def is_wild(value: Array, is_skewed: bool) -> Mask:
    """Which values of a series are wild. Series run along the first axis, and NaN is missing.

    Only low values count if the data are skewed, since those may well have huge ones.
    """
    inner = (value > np.fmin.reduce(value)) & (value < np.fmax.reduce(value))
    others = np.where(inner, value, np.nan)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    is_known = (high > low) & (np.count_nonzero(inner, axis=0) >= FEWEST_OTHERS)
    reach = np.where(is_known, _WILD_RANGES * (high - low), np.inf)
    # A pile of zeros far below the rest is a dry spell or a night, and no code.
    wild = (value < low - reach) & (value != 0)
    return np.asarray(wild if is_skewed else wild | (value > high + reach))
