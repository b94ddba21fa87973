"""
Slopes with MOTABAR
===================

How fast is a noisy signal changing, and how well is that known?

The data are synthetic, so that the slopes are known: one variable of the Lorenz system with noise,
as in section 7 of Heitzig's paper.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import make_smoothing_spline

import xinterp  # noqa: F401


def flow(_, state):
    x, y, z = state
    return np.array([10 * (y - x), 28 * x - y - x * z, x * y - 10 * z / 3])


path = solve_ivp(flow, (0, 30), [1, 1, 1], dense_output=True, rtol=1e-9, atol=1e-9).sol
fine = 5 + 0.00625 * np.arange(3993)
t, rates = fine[::8], flow(0, path(fine))
noise = np.random.default_rng(0).standard_normal(500)
observed = xr.DataArray(path(t)[0] + noise, {"t": t}, name="X")

# %%
# Differences of noisy values are mostly noise. ``motabar`` fits a polynomial about each target, and
# gives its derivatives with their variances. With several ``coords`` it gives gradients.

fit = observed.binterp.motabar(order=4, derivatives=2, noise=1, at=fine)

_, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
fit.binterp.plot(observed, ax=top)
bottom.plot(fine, rates[0], "C3", linewidth=1, label="truth")
fit.binterp.plot(name="d_t", ax=bottom)
bottom.set_xlim(15, 19)

# %%
# The second derivative rebuilds the attractor from this one variable, though it rounds off the
# sharpest turns.

spline, truth = make_smoothing_spline(t, observed.values), 10 * (rates[1] - rates[0])
curves = {
    "truth": (path(fine)[0], truth),
    "MOTABAR": (fit["mean"].values, fit["d_t_t"].values),
    "GCV smoothing spline": (spline(fine), spline(fine, 2)),
}
_, axes = plt.subplots(1, 3, figsize=(11, 4), sharex=True, sharey=True, layout="constrained")
for ax, (name, (x, bend)) in zip(axes, curves.items(), strict=True):
    rmse = np.sqrt(np.mean((bend - truth)[::8] ** 2))
    ax.plot(x, bend, linewidth=0.5)
    ax.set(title=f"{name}: RMSE {rmse:.0f}" if rmse else name, xlabel="X", ylabel="X''")
plt.show()
