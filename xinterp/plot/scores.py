"""What `validate` found: each method's error, and how often its band held."""

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.plot.labels import label

_HONEST = 90, 98.5
_KINDS = {"short_gaps": "C1+", "long_gaps": "C3x", "empty_scenes": "C4d"}


def scores(result: xr.Dataset, axes: Array) -> Array:
    errors, bands = axes
    methods = [str(name) for name in result["interpolator"].values]
    colours = ["0.6" if name == "linear" else "C0" for name in methods]
    errors.bar_label(errors.barh(methods, result["rmse"], color=colours), fmt="%.3g", padding=3)
    errors.set(xlabel=label(result["rmse"]), title="Error on withheld values")
    errors.margins(x=0.15)

    held = 100 * result["coverage"].values
    bands.axvspan(*_HONEST, color="C2", alpha=0.15, linewidth=0)
    bands.axvline(95, color="C2", linewidth=1)
    bands.plot(held, range(len(methods)), "o", label="all")
    for kind, marker in _KINDS.items():
        if 0 < result.get(f"scored_{kind}", 0) < result["scored"]:
            shares = 100 * result[f"coverage_{kind}"].values
            bands.plot(shares, np.arange(len(methods)) + 0.2, marker, label=kind.replace("_", " "))
            held = np.r_[held, shares]
    if len(held) > len(methods):
        bands.legend(fontsize="small", loc="upper left", ncols=2)
    bands.set(xlabel="inside the 95% band [%]", title="Honesty of the band")
    bands.set_xlim(min(80, np.fmin.reduce(held) - 5), 100.5)
    bands.set_yticks(range(len(methods)), methods)
    for ax in axes:
        ax.set_ylim(len(methods) - 0.5, -0.5)
    return axes
