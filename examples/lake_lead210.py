"""
A lake from lead-210 and radiocarbon
====================================

Radiocarbon cannot tell the last three centuries apart, and lead-210 is gone after 150 years. What
do the two say together?

Data: a synthetic core, whose true ages are known. Its dates are drawn from IntCal20 (Reimer et al.
2020).
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from xinterp import cores, radiocarbon

rng, depth = np.random.default_rng(1), np.arange(151)
elapsed = np.r_[0, np.cumsum(9 - 6 * np.exp(-depth[1:] / 15) + 1.5 * np.sin(depth[1:] / 14))]
truth = elapsed - 70  # cal BP, for a core taken in AD 2020

density = 0.08 + 0.12 * (1 - np.exp(-depth[1:] / 20))
activity = 25 - np.diff(250 * 0.5 ** (elapsed / 22.3)) / density
error = 2 + 0.04 * activity
sections = pd.DataFrame({"depth_top": depth[:-1], "depth_bottom": depth[1:], "density": density})
sections = sections.assign(activity=rng.normal(activity, error), error=error)
sections = sections.iloc[[*range(10), *range(10, 40, 2)]]

# %%
# Below 10 cm only every other section was measured, and nobody measured the supported level.
# ``lead210`` bridges the first and estimates the second, and its band holds both errors. A real
# table comes from ``cores.read_lead210``.

top = cores.lead210(sections, sampled=2020)
print(f"Supported: {top['supported']:.0f} ± {top['supported_error']:.0f} Bq/kg; truly 25")

# %%
# The caesium-137 peak of 1963 is a calendar age that cannot be an outlier. It joins the radiocarbon
# dates in one table, and the lead-210 joins them in one model.

dated = [45, 70, 95, 120, 150]
c14 = radiocarbon.load_curve("intcal20")["mean"].interp(cal_bp=truth[dated]).values
dates = pd.DataFrame({"depth": dated, "age": rng.normal(c14, 30), "error": 30, "curve": "intcal20"})
peak = {"depth": np.interp(-13, truth, depth), "age": -13, "error": 1, "curve": "none"}
dates = pd.concat([pd.DataFrame([peak | {"outlier_prior": 0}]), dates])
ages = cores.age_depth(dates, at=np.arange(0, 150.1, 0.5), lead210=top)

_, (whole, recent) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
for ax in whole, recent:
    ages.binterp.plot(ax=ax)
    ax.plot(truth, depth, "k--", linewidth=0.8, label="truth")
whole.legend()
recent.set(xlim=(-75, 200), ylim=(35, 0))
recent.get_legend().remove()

# %%
# When did a change at 25 cm happen? Ranges in years AD, rounded as a journal asks:

ranges = radiocarbon.hpd(ages.sel(depth=25), round_to=5)
for older, younger, probability in ranges.itertuples(index=False):
    print(f"{radiocarbon.bc_ad(older)} to {radiocarbon.bc_ad(younger)}: {probability:.0%}")
print(f"Truly {radiocarbon.bc_ad(truth[25])}")
plt.show()
