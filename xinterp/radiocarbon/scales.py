"""The two scales on which radiocarbon is reported: conventional age, and F14C."""

import numpy as np

from xinterp.basics.arrays import Floats

#: Libby's mean life, which defines the conventional radiocarbon age.
MEAN_LIFE = 8033.0


def as_f14c(age: Floats, error: Floats) -> tuple[Floats, Floats]:
    f14c = np.exp(-age / MEAN_LIFE)
    return f14c, f14c * error / MEAN_LIFE


def as_age(f14c: Floats, error: Floats) -> tuple[Floats, Floats]:
    return -MEAN_LIFE * np.log(f14c), MEAN_LIFE * error / f14c
