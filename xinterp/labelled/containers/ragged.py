"""CF's ragged arrays: several casts or stations stored along one sample dimension.

CF calls each cast or station an instance. To be fitted, they are padded to a rectangle of
(instance, sample), and the result is put back as the input was.
"""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics import limits
from xinterp.basics.arrays import Integers
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments, timing
from xinterp.labelled.inputs.options import AnyOptions, Fit
from xinterp.labelled.results import encodings

#: Stands in for the name of the positions, where that is also the name of the sample dimension.
_POSITION = "\0place"
STATION_NAME = re.compile(
    r"(?i)(.*[\W_])?(station|stn|sta|site|platform|buoy|gauge|gage|well|logger|sensor|location|wmo)s?"
    r"[\W_]?(name|id|code|number|no|nr)?\.?|id|name"
)


@dataclass(frozen=True)
class Ragged:
    """Which instance each sample along `dim` belongs to."""

    dim: Hashable
    instance_dim: Hashable
    #: For each sample, the index of its instance, or -1 if it has none.
    instance: Integers
    #: The number of samples in each instance.
    counts: Integers
    #: For each sample, its column in the `padded` array.
    columns: Integers
    #: The instances' names, where each row has one and the data have no instance dimension.
    labels: xr.Variable | None = None

    @classmethod
    def of(cls, dataset: xr.Dataset, dim: Hashable) -> "Ragged | None":
        """From a count variable, an index variable or names on each row; None if not ragged."""
        for name, variable in dataset.variables.items():
            if variable.attrs.get("sample_dimension") == dim and variable.ndim == 1:
                counts = np.asarray(variable.fillna(0).values, np.int64)
                _require_all_samples(dataset, dim, name, counts)
                index = np.full(dataset.sizes[dim], -1)
                index[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
                return cls._indexed(dim, variable.dims[0], index, len(counts))
            if "instance_dimension" in variable.attrs and variable.dims == (dim,):
                instance_dim = variable.attrs["instance_dimension"]
                index = np.asarray(variable.fillna(-1).values, np.int64)
                size = dataset.sizes.get(instance_dim, index.max(initial=-1) + 1)
                if index.max(initial=-1) >= size:
                    raise ValueError(
                        f"{name!r} must count the {size} entries of {instance_dim!r} from 0, "
                        f"but it reaches {index.max()}"
                    )
                return cls._indexed(dim, instance_dim, index, size)
        for name, variable in dataset.variables.items():
            if variable.dims == (dim,) and name != dim and names_stations(name, variable):
                index, names = pd.factorize(variable.values)
                do_repeat = 1 < len(names) <= len(index) / 2
                if do_repeat and ("cf_role" in variable.attrs or _times_restart(dataset, dim)):
                    labels = xr.Variable(f"{name}_series", np.asarray(names))
                    ragged = cls._indexed(dim, labels.dims[0], index, len(names))
                    return replace(ragged, labels=labels)
        return None

    @classmethod
    def _indexed(cls, dim: Hashable, instance_dim: Hashable, index: Integers, size: int) -> Self:
        """With each instance's samples in its first columns, in their order."""
        order = np.argsort(index, kind="stable")
        columns = np.empty_like(order)
        columns[order] = np.arange(len(order)) - np.searchsorted(index[order], index[order])
        counts = np.bincount(index[index >= 0], minlength=size)
        return cls(dim, instance_dim, index, counts, np.where(index < 0, 0, columns))

    @property
    def length(self) -> int:
        """The number of columns in the `padded` array."""
        return int(self.columns.max(initial=0)) + 1

    def require_memory(self) -> None:
        limits.require_memory(
            48 * len(self.counts) * self.length,
            f"{len(self.counts):,} casts of up to {self.length:,} samples along `dim`",
            "fit the longest casts apart from the others",
        )

    def cell_coords(self, data: xr.DataArray, dataset: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """The instances' coordinates, and those of `data` that do not lie along the samples."""
        coords = {n: c for n, c in dataset.coords.items() if c.dims == (self.instance_dim,)}
        coords |= {n: c for n, c in data.coords.items() if self.dim not in c.dims}
        return {name: coord.variable for name, coord in coords.items()}

    def padded_option(self, given: object, dataset: xr.Dataset) -> object:
        """An option's value, with `padded_array` applied to each array that it holds or names."""
        given = datasets.resolved(given, dataset)
        if isinstance(given, list):
            return [self.padded_option(item, dataset) for item in given]
        return self.padded_array(given, dataset) if isinstance(given, xr.DataArray) else given

    def padded_array(self, array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
        """The array decoded and `padded` if it lies along the samples, and else as it is."""
        found = (self if dim == self.dim else Ragged.of(dataset, dim) for dim in array.dims)
        other = next(filter(None, found), None)
        if other is None or other.instance_dim != self.instance_dim:
            return array
        # The World Ocean Database gives each variable a dimension, and leaves some casts out.
        if ((other.counts != self.counts) & (self.counts > 0)).any():
            raise ValueError(f"{array.name!r} has other counts of samples than {self.dim!r}")
        if other is not self:
            is_wanted = self.counts[other.instance] > 0
            other = replace(other, instance=np.where(is_wanted, other.instance, -1))
        padded = other.padded(arguments.decoded(array).variable, self.dim, self.length)
        return xr.DataArray(padded == 1 if array.dtype.kind == "b" else padded, name=array.name)

    def padded(self, variable: xr.Variable, dim: Hashable, length: int) -> xr.Variable:
        """The variable as (instance, `dim`), with NaN where an instance has no sample."""
        samples, is_used = np.full((len(self.counts), length), -1), self.instance >= 0
        samples[self.instance[is_used], self.columns[is_used]] = np.flatnonzero(is_used)
        variable = variable.to_base_variable().transpose(..., self.dim)
        taken = variable.data[..., samples.ravel()].reshape((*variable.shape[:-1], *samples.shape))
        whole = xr.Variable((*variable.dims[:-1], self.instance_dim, dim), taken)
        whole = whole.where(xr.Variable((self.instance_dim, dim), samples >= 0))
        return xr.Variable(whole.dims, whole.data, variable.attrs, variable.encoding)

    def unpadded(self, variable: xr.Variable, dim: Hashable) -> xr.Variable:
        """The inverse of `padded`."""
        variable = variable.transpose(..., self.instance_dim, dim)
        rows = np.maximum(self.instance, 0) * variable.shape[-1] + self.columns
        taken = variable.data.reshape((*variable.shape[:-2], -1))[..., rows]
        samples = xr.Variable((*variable.dims[:-2], dim), taken)
        if (self.instance < 0).any():
            samples = samples.where(xr.Variable(dim, self.instance >= 0))
        return xr.Variable(samples.dims, samples.data, variable.attrs)


def names_stations(name: Hashable, variable: xr.Variable) -> bool:
    return "cf_role" in variable.attrs or bool(STATION_NAME.fullmatch(str(name)))


def _times_restart(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Whether times repeat or turn back, as they do not where one traveller visits stations."""
    dated = timing.with_times(dataset, dim)
    time = timing.time_of(dated, dim)
    if time not in dated.coords or dated[time].ndim > 1:
        return False
    times = pd.Index(dated[time].values).dropna()
    is_monotonic = times.is_monotonic_increasing or times.is_monotonic_decreasing
    return not (times.is_unique and is_monotonic)


def each_instance(
    dataset: xr.Dataset, ragged: Ragged, fit: Fit[AnyOptions], options: AnyOptions
) -> xr.Dataset:
    """`datasets.each_variable`, with each instance fitted as one cell."""
    dim, given = ragged.dim, options.given()
    ragged.require_memory()
    changes = {key: ragged.padded_option(given[key], dataset) for key in options.referring()}
    if changes["coord"] is None and dim in dataset.coords:
        changes["coord"] = ragged.padded_option(dataset[dim], dataset)
    if isinstance(coord := changes["coord"], xr.DataArray) and coord.name == dim:
        changes["coord"] = coord.rename(_POSITION)

    def fit_padded(data: xr.DataArray, _: AnyOptions) -> xr.Dataset:
        labels = ragged.cell_coords(data, dataset)
        labels |= {} if ragged.labels is None else {ragged.instance_dim: ragged.labels}
        padded = ragged.padded_array(data, dataset).assign_coords(labels)
        result = fit(padded, replace(options, dim=dim, **changes))
        return _unpadded_result(result, ragged, datasets.has_targets(options))

    return datasets.each_variable(dataset, fit_padded, options)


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


def _unpadded_result(result: xr.Dataset, ragged: Ragged, has_targets: bool) -> xr.Dataset:
    """The result, with what lies at the observations back on the sample dimension."""
    dim = f"{ragged.dim}_observed" if has_targets else ragged.dim
    at_samples = {name for name, variable in result.variables.items() if dim in variable.dims}
    flat = {n: ragged.unpadded(v.variable, dim) for n, v in result.items() if n in at_samples}
    result = result.drop_vars(at_samples).assign(flat)
    if _POSITION in result.coords:
        targets = result.variables[_POSITION].to_base_variable()
        result = result.drop_vars(_POSITION).assign_coords({ragged.dim: targets})
    return encodings.storable(result)


def _require_all_samples(data: xr.Dataset, dim: Hashable, name: Hashable, counts: Integers) -> None:
    """Refuse `counts` that do not match the samples. Room for later samples must be empty."""
    used, size = counts.sum(), data.sizes[dim]
    reason = "a ragged array cannot be cut along one of its dimensions alone"
    if used > size or (counts < 0).any():
        raise ValueError(f"{name!r} counts {used} samples, but {dim!r} has {size}; {reason}")
    for other in datasets.fittable(data, [dim]) if used < size else []:
        if arguments.values(data[other].isel({dim: slice(used, None)})).notnull().any():
            raise ValueError(f"{name!r} counts {used} samples, but {other!r} has more; {reason}")
