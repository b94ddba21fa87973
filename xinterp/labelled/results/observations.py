"""A small fit in memory remembers its observations, so that a plot can show them unasked.

They are held in the result's `encoding`, which selections keep and no file receives.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xinterp.labelled.inputs import arguments

_KEY, _MOST_VALUES = "xinterp_observations", 10**6


@dataclass(frozen=True, eq=False, repr=False)
class _Memory:
    #: By the prefix of their outputs: the observations, and each cell's evidence.
    fits: dict[str, tuple[xr.DataArray, xr.DataArray]] = field(default_factory=dict)

    def __reduce__(self) -> Any:
        return _Memory, ()  # a result travels without them

    def __deepcopy__(self, _: Any) -> "_Memory":
        return self


def remembered(result: xr.Dataset, data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    named = {"": data} if isinstance(data, xr.DataArray) else {f"{n}_": v for n, v in data.items()}
    fitted = {
        prefix: observed for prefix, observed in named.items() if f"{prefix}evidence" in result
    }
    is_lazy = any(map(arguments.is_lazy, result.variables.values()))
    if not is_lazy and sum(observed.size for observed in fitted.values()) <= _MOST_VALUES:
        fits = {
            prefix: (
                observed.copy(deep=False, data=observed.values.copy()),
                result[f"{prefix}evidence"],
            )
            for prefix, observed in fitted.items()
        }
        result.encoding = result.encoding | {_KEY: _Memory(fits)}
    return result


def recalled(cell: xr.Dataset, prefix: str) -> xr.DataArray | None:
    """Those of one cell of a result, if it is certain which cell that is.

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
    place: dict[Hashable, Any] = dict(
        zip(same.dims, same.values.nonzero() if same.ndim else (), strict=True)
    )
    return arguments.values(
        data.isel({dim: indexes[0] for dim, indexes in place.items() if dim in data.dims})
    )
