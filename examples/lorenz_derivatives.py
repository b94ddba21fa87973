"""Can the Lorenz attractor be rebuilt from one noisy variable? Section 7 of Heitzig's paper.

The data are synthetic.
"""

from pathlib import Path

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
t = fine[::8]
observed = xr.DataArray(path(t)[0] + np.random.default_rng(0).standard_normal(500), {"t": t})

fit = observed.binterp.motabar(order=4, derivatives=2, noise=1, at=fine)
spline, rates = make_smoothing_spline(t, observed.values), flow(0, path(fine))
curves = {
    "truth": (path(fine)[0], 10 * (rates[1] - rates[0])),
    "MOTABAR": (fit["mean"].values, fit["d_t_t"].values),
    "GCV smoothing spline": (spline(fine), spline(fine, 2)),
}

figure, axes = plt.subplots(1, 3, figsize=(11, 4), sharex=True, sharey=True, layout="constrained")
for ax, (name, (x, bend)) in zip(axes, curves.items(), strict=True):
    if error := np.sqrt(np.mean((bend - curves["truth"][1])[::8] ** 2)):
        print(f"{name}: RMSE of X'' at the observations {error:.0f}")
    ax.plot(x, bend, linewidth=0.5)
    ax.set(title=name, xlabel="X", ylabel="X''")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/lorenz_derivatives.png")
