"""
A radiocarbon date
==================

When did a sample of 4,500 ± 35 radiocarbon years die?

Data: IntCal20 (Reimer et al. 2020) and IntCal98 (Stuiver et al. 1998), which come with xinterp. The
sample is synthetic.
"""

# %%
# The curve wiggles, so one measurement fits several spans of years. ``hpd`` lists the shortest ones
# that together hold 95.4% of the probability.

import matplotlib.pyplot as plt
import numpy as np

from xinterp import radiocarbon

date = radiocarbon.calibrate(4500, 35)
date.binterp.plot()

for older, younger, probability in radiocarbon.hpd(date).itertuples(index=False):
    print(f"{radiocarbon.bc_ad(older)} to {radiocarbon.bc_ad(younger)}: {probability:.1%}")

# %%
# Such a curve is itself an interpolation. As in Skilling's Figure 2, here is a smooth one through
# 20 points of IntCal98, each with its own error.

points = radiocarbon.load_curve("intcal98").sel(cal_bp=slice(3000, 3200))
curve = points["mean"].binterp.curvature(noise=points["variance"] ** 0.5, at=np.arange(2990, 3211))
curve.binterp.plot(points["mean"])
print(f"Log evidence of {points.sizes['cal_bp']} points: {curve['evidence']:.2f}")
plt.show()
