"""The tidal constituents, from their Doodson numbers."""

import numpy as np

from xinterp.basics.arrays import Floats

#: Cycles per day of lunar time, the mean longitudes of Moon and Sun, and the lunar perigee.
_RATES = np.array([14.4920521, 0.5490165, 0.0410686, 0.0046418]) / 15

#: The larger come first, and take precedence where a record cannot tell two apart.
_DOODSON = {
    "M2": (2, 0, 0, 0), "K1": (1, 1, 0, 0), "S2": (2, 2, -2, 0), "O1": (1, -1, 0, 0),
    "N2": (2, -1, 0, 1), "M4": (4, 0, 0, 0), "P1": (1, 1, -2, 0), "K2": (2, 2, 0, 0),
    "Q1": (1, -2, 0, 1), "M6": (6, 0, 0, 0), "MS4": (4, 2, -2, 0), "MN4": (4, -1, 0, 1),
    "NU2": (2, -1, 2, -1), "MU2": (2, -2, 2, 0), "L2": (2, 1, 0, -1), "2N2": (2, -2, 0, 2),
    "T2": (2, 2, -3, 0), "LDA2": (2, 1, -2, 1), "J1": (1, 2, 0, -1), "NO1": (1, 0, 0, 1),
    "OO1": (1, 3, 0, 0), "S1": (1, 1, -1, 0), "RHO1": (1, -2, 2, -1), "2Q1": (1, -3, 0, 2),
    "SIG1": (1, -3, 2, 0), "M3": (3, 0, 0, 0), "MK3": (3, 1, 0, 0), "MO3": (3, -1, 0, 0),
    "2MS6": (6, 2, -2, 0), "2MN6": (6, -1, 0, 1), "M8": (8, 0, 0, 0), "S4": (4, 4, -4, 0),
    "MK4": (4, 2, 0, 0), "SN4": (4, 1, -2, 1), "EPS2": (2, -3, 2, 1), "2SM2": (2, 4, -4, 0),
    "MSN2": (2, 3, -2, -1), "MKS2": (2, 0, 2, 0), "ETA2": (2, 3, 0, -1), "R2": (2, 2, -1, 0),
    "H1": (2, 0, -1, 0), "H2": (2, 0, 1, 0), "PI1": (1, 1, -3, 0), "PHI1": (1, 1, 2, 0),
    "SO1": (1, 3, -2, 0), "SK3": (3, 3, -2, 0), "SO3": (3, 1, -2, 0), "2MK5": (5, 1, 0, 0),
    "2MK6": (6, 2, 0, 0), "2SM6": (6, 4, -4, 0), "3MS8": (8, 2, -2, 0), "MF": (0, 2, 0, 0),
    "MSF": (0, 2, -2, 0), "MM": (0, 1, 0, -1),
}  # fmt: skip

#: Cycles per day.
FREQUENCIES = {name: float(_RATES @ numbers) for name, numbers in _DOODSON.items()}
#: A peak at one of these shows a tide. The others could be the Sun's doing.
LUNAR = FREQUENCIES["M2"], FREQUENCIES["O1"]
#: Two lines can be told apart if one gains this many cycles on the other (Rayleigh's criterion).
RAYLEIGH = 0.9


def resolved(span: float) -> Floats:
    """The frequencies that a record of `span` days can tell from each other and from a level."""
    kept = [FREQUENCIES["M2"]]
    for frequency in FREQUENCIES.values():
        if min(abs(frequency - other) for other in (0, *kept)) * span >= RAYLEIGH:
            kept.append(frequency)
    return np.array(kept)
