"""Calibration of radiocarbon dates. Calendar ages are cal BP: years before 1950."""

from xinterp.radiocarbon.calibration import calibrate
from xinterp.radiocarbon.curves import load_curve
from xinterp.radiocarbon.intervals import bc_ad, hpd, quantile, summed_probability

__all__ = ["bc_ad", "calibrate", "hpd", "load_curve", "quantile", "summed_probability"]
