"""When did a sample of 4,500 ± 35 radiocarbon years die? And how is such a curve made?

Data: IntCal20 (Reimer et al. 2020) and IntCal98 (Stuiver et al. 1998).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from xinterp import radiocarbon

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")

date = radiocarbon.calibrate(4500, 35)
for older, younger, probability in radiocarbon.hpd(date).itertuples(index=False):
    print(f"{radiocarbon.bc_ad(older)} to {radiocarbon.bc_ad(younger)}: {probability:.1%}")
date.binterp.plot(ax=left)

# As in Skilling's Figure 2: a smooth curve through 20 points of IntCal98.
points = radiocarbon.load_curve("intcal98").sel(cal_bp=slice(3000, 3200))
curve = points["mean"].binterp.curvature(noise=points["variance"] ** 0.5, at=np.arange(2990, 3211))
print(f"Log evidence of {points.sizes['cal_bp']} points: {float(curve['evidence']):.2f}")
curve.binterp.plot(points["mean"], ax=right)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/radiocarbon_date.png")
