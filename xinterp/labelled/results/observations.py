"""A small fit in memory remembers its observations, so that a plot can show them unasked.

They are held in the result's `encoding`, which selections keep and no file receives.
"""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments

_KEY, _MOST_VALUES = "xinterp_observations", 10**6


@dataclass(frozen=True, eq=False, repr=False)
class _Memory:
    #: By the prefix of a variable's outputs: its observations, and each cell's evidence.
    fits: dict[str, tuple[xr.DataArray, xr.DataArray]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memory, ()  # a result travels without them

    def __deepcopy__(self, _: object) -> "_Memory":
        return self


def remembered(result: xr.Dataset, data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """The result, holding a copy of the `data` if they are few and it is not lazy."""
    named = {"": data} if isinstance(data, xr.DataArray) else {f"{n}_": v for n, v in data.items()}
    fitted = {prefix: array for prefix, array in named.items() if f"{prefix}evidence" in result}
    is_lazy = any(map(arguments.is_lazy, result.variables.values()))
    if not is_lazy and sum(array.size for array in fitted.values()) <= _MOST_VALUES:
        fits = {
            prefix: (array.copy(deep=False, data=array.values.copy()), result[f"{prefix}evidence"])
            for prefix, array in fitted.items()
        }
        result.encoding = result.encoding | {_KEY: _Memory(fits)}
    return result


def recalled(cell: xr.Dataset, prefix: str) -> xr.DataArray | None:
    """The observations of one cell of a result, if it is certain which cell that is.

    Its labels say so where it has any. Its evidence does where it has none, and must always agree.
    """
    fit = cell.encoding.get(_KEY, _Memory()).fits.get(prefix)
    if fit is None or "evidence" not in cell or cell["evidence"].ndim:
        return None
    data, evidence = fit
    same = evidence == cell["evidence"].variable
    for dim in evidence.dims:
        if dim in evidence.coords and dim in cell.coords and cell[dim].ndim == 0:
            same &= evidence[dim] == cell[dim].variable
    if same.sum() != 1:
        return None
    place = dict(zip(same.dims, np.argwhere(same.values)[0], strict=True))
    return arguments.values(data.isel(place, missing_dims="ignore"))
