"""The bits of a result's ``status`` variable."""

from enum import IntFlag

import numpy as np

from xinterp.basics.arrays import Integers, Mask

STATUS_DTYPE = np.int16


class Status(IntFlag):
    """What was unusual about a fit. Stored files hold these numbers: never renumber them."""

    NO_DATA = 1
    TOO_FEW_POINTS = 2
    MULTIPLE_MAXIMA = 4
    DEGENERATE = 8
    CONFLICTING_DUPLICATES = 16
    INVALID_PARAMETER = 32
    FALLBACK = 64
    OFF_CURVE = 128
    OUT_OF_BOUNDS = 256
    IN_HIATUS = 512
    BEYOND_CORE = 1024
    NOT_CONVERGED = 2048
    INEXACT = 4096
    WILD_VALUE = 8192

    def where(self, condition: Mask) -> Integers:
        """This flag where `condition` holds, and 0 elsewhere."""
        return np.where(condition, STATUS_DTYPE(self), STATUS_DTYPE(0))
