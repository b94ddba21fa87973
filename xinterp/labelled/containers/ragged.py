"""CF's ragged arrays: casts or stations stored end to end along one dimension."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from xinterp.basics import limits
from xinterp.basics.arrays import Integers
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import MethodOptions
from xinterp.labelled.results import encodings

Given = TypeVar("Given", bound=MethodOptions)

_PLACE = "\0place"


@dataclass(frozen=True)
class Ragged:
    """Which cast each sample along `dim` belongs to."""

    dim: Hashable
    casts: Hashable
    #: -1 for a sample of none.
    owner: Integers
    counts: Integers

    @classmethod
    def of(cls, dataset: xr.Dataset, dim: Hashable) -> "Ragged | None":
        for name, variable in dataset.variables.items():
            if variable.attrs.get("sample_dimension") == dim and variable.ndim == 1:
                counts, size = _whole(variable, 0), dataset.sizes[dim]
                if counts.sum() > size or (counts < 0).any():
                    raise ValueError(
                        f"{name!r} counts {counts.sum()} samples, but {dim!r} has {size}; "
                        "a ragged array cannot be cut along one of its dimensions alone"
                    )
                owner: Integers = np.repeat(np.arange(len(counts)), counts)
                owner = np.pad(owner, (0, size - len(owner)), constant_values=-1)
                _require_nothing_left_over(dataset, dim, name, len(owner) - (owner < 0).sum())
                return cls(dim, variable.dims[0], owner, counts)
            if "instance_dimension" in variable.attrs and variable.dims == (dim,):
                casts, owner = variable.attrs["instance_dimension"], _whole(variable, -1)
                size = dataset.sizes.get(casts, owner.max(initial=-1) + 1)
                if owner.max(initial=-1) >= size:
                    raise ValueError(
                        f"{name!r} must count the {size} entries of {casts!r} from 0, "
                        f"but it reaches {owner.max()}"
                    )
                return cls(dim, casts, owner, np.bincount(owner[owner >= 0], minlength=size))
        return None

    @property
    def places(self) -> Integers:
        """Each sample's place in its own cast."""
        order = np.argsort(self.owner, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) - np.searchsorted(
            self.owner[order], self.owner[order]
        )
        return np.where(self.owner < 0, 0, places)

    def padded(self, variable: xr.Variable, dim: Hashable, length: int) -> xr.Variable:
        """As (cast, `dim`), with NaN after the end of each cast."""
        samples, owned = np.full((len(self.counts), length), -1), self.owner >= 0
        samples[self.owner[owned], self.places[owned]] = np.flatnonzero(owned)
        variable = variable.to_base_variable().transpose(..., self.dim)
        taken = variable.data[..., samples.ravel()].reshape((*variable.shape[:-1], *samples.shape))
        whole = xr.Variable((*variable.dims[:-1], self.casts, dim), taken)
        whole = whole.where(xr.Variable((self.casts, dim), samples >= 0))
        return xr.Variable(whole.dims, whole.data, variable.attrs, variable.encoding)

    def packed(self, variable: xr.Variable, dim: Hashable) -> xr.Variable:
        """The inverse of `padded`."""
        variable = variable.transpose(..., self.casts, dim)
        rows = np.maximum(self.owner, 0) * variable.shape[-1] + self.places
        taken = variable.data.reshape((*variable.shape[:-2], -1))[..., rows]
        samples = xr.Variable((*variable.dims[:-2], dim), taken)
        if (self.owner < 0).any():
            samples = samples.where(xr.Variable(dim, self.owner >= 0))
        return xr.Variable(samples.dims, samples.data, variable.attrs)


def each_cast(
    dataset: xr.Dataset,
    layout: Ragged,
    fit: Callable[[xr.DataArray, Given], xr.Dataset],
    options: Given,
) -> xr.Dataset:
    """`datasets.each_variable`, with every cast a cell of its own."""
    dim, length = layout.dim, max(int(layout.counts.max(initial=0)), 1)
    limits.require_memory(
        48 * len(layout.counts) * length,
        f"{len(layout.counts):,} casts of up to {length:,} samples along `dim`",
        "fit the longest casts apart from the others",
    )

    def padded(array: xr.DataArray) -> xr.DataArray:
        own = next(filter(None, (Ragged.of(dataset, d) for d in array.dims)), None)
        if own is None or own.casts != layout.casts:
            return array
        # The World Ocean Database gives each variable a dimension, and leaves some casts out.
        if ((own.counts != layout.counts) & (layout.counts > 0)).any():
            raise ValueError(f"{array.name!r} has other counts of samples than {dim!r}")
        if own.dim != dim:
            own = replace(own, owner=np.where(layout.counts[own.owner] > 0, own.owner, -1))
        numbers = arguments.values(array) if array.dtype.kind in "iuf" else array
        return xr.DataArray(own.padded(numbers.variable, dim, length), name=array.name)

    def resolved(given: object) -> object:
        if isinstance(given, str) and given in dataset.variables:
            given = dataset[given]
        if isinstance(given, list | tuple):
            return [resolved(item) for item in given]
        return padded(given) if isinstance(given, xr.DataArray) else given

    changes = {name: resolved(getattr(options, name)) for name in options.referring()}
    if changes["coord"] is None and dim in dataset.coords:
        changes["coord"] = padded(dataset[dim])
    if isinstance(coord := changes["coord"], xr.DataArray) and coord.name == dim:
        changes["coord"] = coord.rename(_PLACE)

    def fit_casts(data: xr.DataArray, _: Given) -> xr.Dataset:
        labels = {n: c.variable for n, c in dataset.coords.items() if c.dims == (layout.casts,)}
        labels |= {n: c.variable for n, c in data.coords.items() if dim not in c.dims}
        result = fit(padded(data).assign_coords(labels), replace(options, **changes))
        return _in_layout(result, layout, datasets.moves(options))

    return datasets.each_variable(dataset, fit_casts, options)


def warn_if_pooled(data: xr.DataArray, dim: Hashable, coord: object) -> None:
    """A DataArray cannot carry the counts of a contiguous ragged array, so look for its signs."""
    positions = data.coords.get(coord) if isinstance(coord, str) else coord
    if not (isinstance(positions, xr.DataArray) and str(dim).lower().endswith("obs")):
        return
    if positions.dims == (dim,) and positions.chunks is None and positions.dtype.kind in "iufM":
        values = positions.values
        turns = min((values[1:] < values[:-1]).sum(), (values[1:] > values[:-1]).sum())
        if 0 < turns < len(values) / 4:
            warnings.warn(
                f"`coord` starts again {turns} times along {dim!r}, and all is fitted as one "
                "series. If these are the casts of a ragged array, fit their Dataset instead",
                stacklevel=5,
            )


def _in_layout(result: xr.Dataset, layout: Ragged, moved: bool) -> xr.Dataset:
    """What lies at the observations goes back end to end."""
    dim = f"{layout.dim}_observed" if moved else layout.dim
    at_samples = {name for name, variable in result.variables.items() if dim in variable.dims}
    packed = {n: layout.packed(v.variable, dim) for n, v in result.items() if n in at_samples}
    result = result.drop_vars(at_samples).assign(packed)
    if _PLACE in result.coords:
        targets = result.variables[_PLACE].to_base_variable()
        result = result.drop_vars(_PLACE).assign_coords({layout.dim: targets})
    return encodings.settled(result)


def _whole(variable: xr.Variable, missing: int) -> Integers:
    return np.asarray(variable.fillna(missing).values, np.int64)


def _require_nothing_left_over(
    dataset: xr.Dataset, dim: Hashable, counts: Hashable, used: int
) -> None:
    """Room for later samples is empty. Values there mean that casts were selected alone."""
    if used == dataset.sizes[dim]:
        return
    for name in datasets.fittable(dataset, [dim]):
        if arguments.values(dataset[name].isel({dim: slice(used, None)})).notnull().any():
            raise ValueError(
                f"{counts!r} counts {used} samples, but {name!r} has more; "
                "a ragged array cannot be cut along one of its dimensions alone"
            )
