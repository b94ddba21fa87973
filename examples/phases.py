"""
Phases of a settlement
======================

A village was abandoned, and later settled again. For how long did it stand empty?

Data: synthetic dates, drawn from IntCal20 (Reimer et al. 2020). The village stood from 5,500 to
5,300 cal BP, and again from 5,050 to 4,850.
"""

import matplotlib.pyplot as plt
import numpy as np

from xinterp import radiocarbon

rng = np.random.default_rng(3)
truth = np.r_[rng.uniform(5300, 5500, 8), rng.uniform(4850, 5050, 8)]
truth[11] = 5700  # old charcoal, dug up by the later settlers
age = rng.normal(radiocarbon.load_curve("intcal20")["mean"].interp(cal_bp=truth), 25)
phase = ["first village"] * 8 + ["second village"] * 8

# %%
# Calibrated alone, the dates spread well beyond the time that the villages stood. ``sequence``
# estimates each phase's start and end, from dates that are listed oldest phase first. It also finds
# the sample that does not belong.

found = radiocarbon.sequence(age, 25, phase)
found.binterp.plot(ax=plt.subplots(figsize=(7, 6.5), layout="constrained")[1])
print(radiocarbon.hpd(found["start"], round_to=10))
print("Outliers:", np.flatnonzero(found["outlier_probability"] > 0.5))

# %%
# The draws are joint, so any difference between them has the right error.

empty = found["end"].sel(phase="first village") - found["start"].sel(phase="second village")
low, median, high = np.quantile(empty, [0.025, 0.5, 0.975])
print(f"Empty for {median:.0f} years (95%: {low:.0f} to {high:.0f}); truly 250")
plt.show()
