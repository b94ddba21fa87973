"""`fill` with `at`: which observation, if any, each target coincides with."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs.axes import Axis


@dataclass(frozen=True)
class FillTargets:
    """The targets of a `fill`."""

    coords: xr.Coordinates
    #: The data's dimensions that the targets take the place of.
    replaced: list[Hashable]
    #: The observation that each target coincides with, or NaN.
    observed: xr.Variable

    @staticmethod
    def names_in(at: object) -> list[Hashable]:
        """The coordinates that `at` names; none if it is the targets themselves."""
        if isinstance(at, xr.Dataset):
            return list(at.variables)
        return list(at) if isinstance(at, Mapping | pd.DataFrame) else []

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        fit: xr.Dataset,
        positions: Mapping[Hashable, xr.DataArray],
        replaced: Collection[Hashable] = (),
    ) -> "FillTargets":
        """`positions` are the data's own, for each coordinate that has targets in `fit`."""
        spanned = {dim for position in positions.values() for dim in position.dims}
        replaced = [dim for dim in data.dims if dim in (replaced or spanned)]
        indices: dict[Hashable, xr.Variable] = {}
        # Coordinates on the same dimensions, as a station's are, must all match at once.
        for dims in dict.fromkeys(frozenset(position.dims) for position in positions.values()):
            pairs = [
                _comparable(position, fit.coords.get(f"{name}_target", fit.coords.get(name)))
                for name, position in positions.items()
                if set(position.dims) == dims
            ]
            indices |= _matched(pairs, [dim for dim in replaced if dim in dims])
        observed = _gathered(data.variable, indices, replaced, fit.variables["mean"])
        return cls(fit["mean"].coords, replaced, observed)


def _gathered(
    values: xr.Variable,
    indices: dict[Hashable, xr.Variable],
    replaced: list[Hashable],
    like: xr.Variable,
) -> xr.Variable:
    """The value at each target's `indices` along the `replaced` dimensions; NaN where one is -1."""
    is_found: xr.Variable = xr.Variable((), True)
    for index in indices.values():
        is_found = is_found & (index >= 0)
    if not is_found.values.any():
        return xr.full_like(like, np.nan, np.result_type(values.dtype, np.float32))
    indexers = {dim: index.clip(0) for dim, index in indices.items()}
    # A cell's own times are looked up in that cell.
    for dim in set(is_found.dims) & set(values.dims) - set(replaced):
        indexers[dim] = xr.Variable([dim], np.arange(values.sizes[dim]))
    taken = values.to_base_variable().isel(indexers).where(is_found)
    return taken.set_dims(like.sizes).transpose(*like.dims)


def _comparable(
    position: xr.DataArray, target: xr.DataArray | None
) -> tuple[xr.Variable, xr.Variable]:
    """The observed and the target positions as numbers, in the lower of their precisions."""
    assert target is not None
    axis = Axis.of(str(position.name), position.variable.compute())
    labels = position.variable, axis.in_own_units(target, "at")
    dtype = np.float32 if np.float32 in (position.dtype, target.dtype) else float
    observed, wanted = (axis.numbers(one.compute()).astype(dtype) for one in labels)
    return observed, wanted


def _matched(
    pairs: list[tuple[xr.Variable, xr.Variable]], dims: list[Hashable]
) -> dict[Hashable, xr.Variable]:
    """For each target, the index along `dims` of an observation equal in all `pairs`, or -1."""
    sizes = dict(pairs[0][0].sizes)
    for dim in set(sizes) - set(dims):
        count = xr.Variable([dim], np.arange(sizes[dim]))
        pairs = [*pairs, (count, count)]
    target_sizes = {dim: size for _, wanted in pairs for dim, size in wanted.sizes.items()}

    def flat(variable: xr.Variable, whole: dict[Hashable, int]) -> Floats:
        return variable.set_dims(whole).transpose(*whole).values.ravel()

    known = pd.MultiIndex.from_arrays([flat(observed, sizes) for observed, _ in pairs])
    asked = pd.MultiIndex.from_arrays([flat(wanted, target_sizes) for _, wanted in pairs])
    first = np.flatnonzero(~known.duplicated())
    matches = known[first].get_indexer(asked).reshape(list(target_sizes.values()))
    places = dict(zip(sizes, np.unravel_index(first[matches], list(sizes.values())), strict=True))
    return {
        dim: xr.Variable(list(target_sizes), np.where(matches < 0, -1, places[dim])) for dim in dims
    }
