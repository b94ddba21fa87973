"""Radiocarbon dates: calibrated, pooled, wiggle-matched or in phases. Ages are in cal BP."""

from xinterp.radiocarbon.calibration import calibrate
from xinterp.radiocarbon.curves import load_curve
from xinterp.radiocarbon.intervals import bc_ad, hpd, quantile, summed_probability
from xinterp.radiocarbon.phases import sequence
from xinterp.radiocarbon.pooling import combine
from xinterp.radiocarbon.wiggles import wiggle_match

__all__ = [
    "bc_ad",
    "calibrate",
    "combine",
    "hpd",
    "load_curve",
    "quantile",
    "sequence",
    "summed_probability",
    "wiggle_match",
]
