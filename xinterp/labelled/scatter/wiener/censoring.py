"""Maps of censored values, which pile up on a bound as rain does on zero.

A Gaussian that fits a storm's amounts is far too wide for the dry plain beside it. Cut off at zero,
it would paint drizzle there and give a dry day an even chance. Both are corrected here.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scatter.options import WienerOptions

#: The least part of the censored Gaussian that is kept, so that no place is certain to be dry.
_LEAST_SHARE = 0.1


def with_kriged_totals(
    result: xr.Dataset,
    kriged: xr.Variable,
    data: xr.DataArray,
    options: WienerOptions,
    dims: Sequence[Hashable],
) -> xr.Dataset:
    """Scale the field above a pile on its lower bound to the `kriged` mean.

    That mean was fitted to values that are censored already, and so has their total.
    """
    low = result.variables.get("lower_bound", xr.Variable((), Scale.of(data, options).low))
    piled = (data.variable <= low).any(dims)
    if piled.chunks is None and not piled.any():
        return result
    mean = result.variables["mean"]
    low = low.where(piled, 0)
    share = ((kriged - low) / (mean - low).where(mean > low)).clip(_LEAST_SHARE, 1)
    share = share.where(piled).fillna(1)
    scaled = {
        "mean": mean - (1 - share) * (mean - low),
        "variance": result.variables["variance"] * share**2,
    }
    if "draws" in result and not options.noisy_draws:  # measurements keep their total as they are
        draws = result.variables["draws"]
        scaled["draws"] = draws - (1 - share) * (draws - low)
    return _replaced(result, scaled)


def with_kriged_probability(
    result: xr.Dataset,
    data: xr.DataArray,
    options: WienerOptions,
    dims: Sequence[Hashable],
    krige: Callable[[xr.DataArray, WienerOptions], xr.Dataset],
) -> xr.Dataset:
    """Map `bound_probability` by indicator kriging (Journel 1983), if any value is on a bound."""
    scale, values = Scale.of(data, options), data.variable
    low, high = np.array([scale.low, scale.high], result["mean"].dtype)
    on_bound = (values <= low) | (values >= high)
    known = np.isfinite(values)
    piled = (on_bound & known).any(dims)
    if piled.chunks is None and not piled.any():
        return result
    indicator = on_bound.astype(result["mean"].dtype).where(known & piled).transpose(*data.dims)
    same_places = WienerOptions(
        options.dim,
        coords=options.coords,
        at=options.at,
        geometry=options.geometry,
        mask=options.mask,
        trend="constant" if options.trend is None else options.trend,
        neighbors=options.neighbors,
    )
    kriged = krige(xr.DataArray(indicator.data, data.coords, data.dims), same_places)
    gaussian = result.variables["bound_probability"]
    chance = kriged.variables["mean"].clip(0, 1).fillna(gaussian)
    return _replaced(result, {"bound_probability": chance})


def _replaced(result: xr.Dataset, new: Mapping[str, xr.Variable]) -> xr.Dataset:
    result = result.copy()
    for name, values in new.items():
        old = result.variables[name]
        result[name] = old.copy(data=values.transpose(*old.dims).astype(old.dtype).data)
    return result
