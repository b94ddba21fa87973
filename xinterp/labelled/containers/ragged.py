"""CF's ragged arrays: casts or stations stored end to end along one dimension."""

import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics import limits
from xinterp.basics.arrays import Integers
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments, timing
from xinterp.labelled.inputs.options import MethodOptions
from xinterp.labelled.results import encodings

Given = TypeVar("Given", bound=MethodOptions)

_PLACE = "\0place"
STATION_NAME = re.compile(
    r"(?i)(.*[\W_])?(station|stn|sta|site|platform|buoy|gauge|gage|well|logger|sensor|location|wmo)s?"
    r"[\W_]?(name|id|code|number|no|nr)?\.?|id|name"
)


@dataclass(frozen=True)
class Ragged:
    """Which cast each sample along `dim` belongs to."""

    dim: Hashable
    casts: Hashable
    #: -1 for a sample of none.
    owner: Integers
    counts: Integers
    #: The casts' names, where the data have them on each row and no dimension of casts.
    labels: xr.Variable | None = None
    #: Each sample's place when the casts are set side by side; by default the next free one.
    slots: Integers | None = None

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
        return cls._by_name(dataset, dim)

    @classmethod
    def _by_name(cls, dataset: xr.Dataset, dim: Hashable) -> "Ragged | None":
        """A long table, with a station's name on each row."""
        for name, variable in dataset.variables.items():
            is_declared = "cf_role" in variable.attrs
            if variable.dims != (dim,) or name == dim or not names_stations(name, variable):
                continue
            owner, labels = pd.factorize(variable.values)
            if 1 < len(labels) <= len(owner) / 2 and (is_declared or _times_restart(dataset, dim)):
                casts, counts = f"{name}_series", np.bincount(owner[owner >= 0])
                return cls(dim, casts, owner, counts, xr.Variable([casts], np.asarray(labels)))
        return None

    @property
    def length(self) -> int:
        """That of the casts when they are set side by side."""
        longest = self.counts.max(initial=0) if self.slots is None else self.slots.max() + 1
        return max(int(longest), 1)

    def require_memory(self) -> None:
        limits.require_memory(
            48 * len(self.counts) * self.length,
            f"{len(self.counts):,} casts of up to {self.length:,} samples along `dim`",
            "fit the longest casts apart from the others",
        )

    def lined_up(self, given: Any, dataset: xr.Dataset) -> Any:
        """An array, a variable's name or a list of them, `padded` if it lies along the samples."""
        if isinstance(given, str) and given in dataset.variables:
            given = dataset[given]
        if isinstance(given, list | tuple):
            return [self.lined_up(item, dataset) for item in given]
        if not isinstance(given, xr.DataArray):
            return given
        layouts = (self if dim == self.dim else Ragged.of(dataset, dim) for dim in given.dims)
        layout = next(filter(None, layouts), None)
        if layout is None or layout.casts != self.casts:
            return given
        # The World Ocean Database gives each variable a dimension, and leaves some casts out.
        if ((layout.counts != self.counts) & (self.counts > 0)).any():
            raise ValueError(f"{given.name!r} has other counts of samples than {self.dim!r}")
        if layout is not self:
            layout = replace(
                layout, owner=np.where(self.counts[layout.owner] > 0, layout.owner, -1)
            )
        numbers = arguments.values(given) if given.dtype.kind in "iuf" else given
        padded = layout.padded(numbers.variable, self.dim, self.length)
        return xr.DataArray(padded == 1 if given.dtype.kind == "b" else padded, name=given.name)

    @property
    def places(self) -> Integers:
        """Each sample's place in its own cast."""
        if self.slots is not None:
            return self.slots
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


def names_stations(name: Hashable, variable: xr.Variable) -> bool:
    return "cf_role" in variable.attrs or bool(STATION_NAME.fullmatch(str(name)))


def _times_restart(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Whether times repeat or turn back, as they do not where one traveller visits stations."""
    dated = timing.with_times(dataset, dim)
    time = timing.time_of(dated, dim)
    if time not in dated.coords or dated[time].ndim > 1:
        return False
    times = pd.Index(dated[time].values).dropna()
    return not (
        times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing)
    )


def each_cast(
    dataset: xr.Dataset,
    layout: Ragged,
    fit: Callable[[xr.DataArray, Given], xr.Dataset],
    options: Given,
) -> xr.Dataset:
    """`datasets.each_variable`, with every cast a cell of its own."""
    dim = layout.dim
    layout.require_memory()
    padded = partial(layout.lined_up, dataset=dataset)
    changes = {name: padded(getattr(options, name)) for name in options.referring()}
    if changes["coord"] is None and dim in dataset.coords:
        changes["coord"] = padded(dataset[dim])
    if isinstance(coord := changes["coord"], xr.DataArray) and coord.name == dim:
        changes["coord"] = coord.rename(_PLACE)

    def fit_casts(data: xr.DataArray, _: Given) -> xr.Dataset:
        labels = {n: c.variable for n, c in dataset.coords.items() if c.dims == (layout.casts,)}
        labels |= {n: c.variable for n, c in data.coords.items() if dim not in c.dims}
        labels |= {} if layout.labels is None else {layout.casts: layout.labels}
        result = fit(padded(data).assign_coords(labels), replace(options, dim=dim, **changes))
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
