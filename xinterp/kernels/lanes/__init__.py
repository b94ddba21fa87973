"""A Numba number that holds one float for each of 16 cells.

A Kalman filter cannot be vectorised along time, but it can across cells. With `Lanes` a kernel
reads like the filter for one cell, while its state stays in vector registers and each operator
is a vector instruction, on any processor that LLVM knows.
"""

from xinterp.kernels.lanes.elementary import (
    LOG_2,
    exp_tail,
    log,
    normaliser,
    split_exponent,
    two_to_the,
)
from xinterp.kernels.lanes.memory import (
    aligned,
    load,
    padded,
    prefetch,
    store,
    store_below,
)
from xinterp.kernels.lanes.tables import clear, matched, put, scratch, take, take_one
from xinterp.kernels.lanes.vector import (
    WIDTH,
    Lanes,
    any_of,
    is_finite,
    lanes,
    maximum,
    minimum,
    sqrt,
    varies,
    where,
)

__all__ = [
    "LOG_2",
    "WIDTH",
    "Lanes",
    "aligned",
    "any_of",
    "clear",
    "exp_tail",
    "is_finite",
    "lanes",
    "load",
    "log",
    "matched",
    "maximum",
    "minimum",
    "normaliser",
    "padded",
    "prefetch",
    "put",
    "scratch",
    "split_exponent",
    "sqrt",
    "store",
    "store_below",
    "take",
    "take_one",
    "two_to_the",
    "varies",
    "where",
]
