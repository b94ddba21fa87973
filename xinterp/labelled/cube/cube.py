"""A DataArray as the solver needs it: (batches, time, cells), with time ascending."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from xinterp.basics.arrays import AnyArray, Floats, Integers
from xinterp.labelled.cube import covariates as covariates_
from xinterp.labelled.cube.cells import Cells
from xinterp.labelled.cube.covariates import Wanted
from xinterp.labelled.cube.gathering import CubeInputs
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.cube.plan import Plan
from xinterp.labelled.cube.targets import CubeTargets
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.timing import time_of
from xinterp.labelled.results.layout import Layout
from xinterp.spacetime.clock import Clock

#: Up to this many values, a cell that one window does not see is looked for in the others. In a
#: larger cube that would make every tile wait for the whole record.
_LARGEST_SEARCHED = 2**28


@dataclass(frozen=True)
class Cube:
    """The layout of the data and of the result, which is the same on any scale."""

    dim: Hashable
    batches: dict[Hashable, int]
    cells: Cells
    time: xr.DataArray
    axis: Axis
    #: The steps of the fit: the data's times and the new ones, from the earliest.
    clock: Clock
    #: For each of those its place in the data, and for each of the data's its step; or -1.
    sources: Integers
    steps: Integers
    targets: CubeTargets
    covariates: Mapping[Hashable, xr.DataArray]
    plan: Plan

    @classmethod
    def of(cls, data: xr.DataArray, options: SpacetimeOptions) -> "Cube":
        dim = arguments.dimension(data, options.dim)
        cells = Cells.of(data, dim, options.coords)
        time = arguments.positions(data, time_of(data, dim), "dim")
        axis = Axis.of(str(dim), time.variable)
        times = axis.numbers(time.variable).values
        if not (data.size and np.isfinite(times).any()):
            raise ValueError(f"the data are empty, or {dim!r} has no valid time")
        covariates = covariates_.by_name(options.covariates, data)
        targets = CubeTargets.of(options.at, data, (time, axis), cells, covariates)

        count = len(times)
        if targets.times is not None:
            times = np.r_[times, np.setdiff1d(targets.times.numbers.values, times)]
        order = np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]
        steps = np.full(len(times), -1)
        steps[order] = np.arange(len(order))
        year = axis.distance("year", "dim") if axis.kind == "date" else None
        clock = Clock(times[order], axis.kind != "number", year)
        batches = {d: size for d, size in data.sizes.items() if d != dim and d not in cells.dims}
        if clash := set(targets.sizes) & {dim, *batches}:
            raise ValueError(f"the places in `at` may not vary along {clash.pop()!r}")
        if targets.places:
            plan = Plan.for_places(cells, len(order), targets.columns(cells))
        else:
            plan = Plan.of(cells, len(order))
        sources = np.where(order < count, order, -1)
        return cls(
            dim,
            batches,
            cells,
            time,
            axis,
            clock,
            sources,
            steps[:count],
            targets,
            covariates,
            plan,
        )

    @property
    def places(self) -> dict[Hashable, int]:
        """The dimensions of the result's cells."""
        if self.targets.places:
            return self.targets.sizes
        return dict(zip(self.cells.dims, self.cells.shape, strict=True))

    def layout(self, data: xr.DataArray) -> Layout:
        at, positions, replaced = dict(self.targets.places), {}, []
        if self.targets.times is not None:
            at[str(self.time.name)], positions[str(self.time.name)] = self.targets.times, self.time
            replaced.append(self.dim)
        if self.targets.places:
            positions |= self.cells.positions
            replaced += self.cells.dims
        return Layout(data, replaced or [self.dim], positions, at or None)

    def inputs(
        self, data: xr.DataArray, noise: xr.Variable | None, mask: xr.Variable | None
    ) -> CubeInputs[da.Array]:
        dtype = np.result_type(data.dtype, np.float32)
        value = self._on_cells(
            self._on_steps(data.variable.to_base_variable().astype(dtype, copy=False))
        )
        errors = None if noise is None else self._on_cells(self._on_steps(noise.astype(float)))
        is_searched = len(self.plan.spans[0]) > 1 and value.size <= _LARGEST_SEARCHED
        climate = _climate(value, errors, len(self.batches)) if is_searched else ()
        wanted = None
        if mask is not None:
            wanted = self._on_places(
                mask.any([d for d in mask.dims if d not in (*self.batches, *self.places)])
            )
        old = [self._on_cells(self._covariate(name, data, False)) for name in self.covariates]
        if not self.targets.places:
            return CubeInputs(value, errors, climate, old, wanted)
        new = [self._on_places(self._covariate(name, data, True)) for name in self.covariates]
        return CubeInputs(value, errors, (), old, wanted, new)

    def restored(self, values: AnyArray, leading: list[Hashable]) -> xr.Variable:
        """A result of the fit, on (`leading`, batches, the result's times, the result's cells)."""
        variable = self.per_cell(values, [*leading, *self.batches, self.dim])
        if self.targets.times is None:
            return _taken(variable, self.dim, xr.Variable([self.dim], self.steps))
        numbers = self.targets.times.numbers
        steps = np.where(
            np.isfinite(numbers.values), np.searchsorted(self.clock.times, numbers.values), -1
        )
        return _taken(variable, self.dim, xr.Variable(numbers.dims, steps))

    def at_observations(self, values: AnyArray) -> xr.Variable:
        variable = self.per_cell(values, [*self.batches, self.dim])
        return _taken(variable, self.dim, xr.Variable([self.dim], self.steps))

    def per_cell(self, values: AnyArray, leading: list[Hashable]) -> xr.Variable:
        shape = *values.shape[: len(leading)], *self.places.values()
        return xr.Variable([*leading, *self.places], values.reshape(shape))

    def _covariate(self, name: Hashable, data: xr.DataArray, at_places: bool) -> xr.Variable:
        """At the steps of the fit, in the data's cells or at the new places."""
        covariate, places, like = self.covariates[name], self.cells.places, data
        numbers = {
            key: axis.numbers(places.positions[key].variable) for key, axis in places.axes.items()
        }
        if at_places:
            numbers = {key: target.numbers for key, target in self.targets.places.items()}
            labels = xr.broadcast(*(target.labels for target in self.targets.places.values()))[0]
            like = labels.expand_dims({d: data[d] for d in (self.dim, *self.batches)})
            if name in numbers:
                return numbers[str(name)]
            if name in self.targets.covariates:
                covariate = arguments.values(self.targets.covariates[name])
            elif set(covariate.dims) & set(self.cells.dims) - set(numbers):
                raise ValueError(f"`at` must also give the covariate {name!r} at the new places")
        longitude = places.names[0] if places.space.spherical else None
        wanted: dict[Hashable, Wanted] = {
            key: Wanted(places.axes[key], along, key == longitude) for key, along in numbers.items()
        }
        wanted[self.dim] = Wanted(self.axis, xr.Variable([self.dim], self.clock.times))
        found = covariates_.resampled(name, covariate, like, wanted)
        has_times = time_of(covariate, self.dim) in covariate.coords
        return found if has_times else self._on_steps(found)

    def _on_steps(self, variable: xr.Variable) -> xr.Variable:
        return _taken(variable, self.dim, xr.Variable([self.dim], self.sources))

    def _on_cells(self, variable: xr.Variable) -> da.Array:
        return self._arranged(variable, dict(zip(self.cells.dims, self.cells.shape, strict=True)))

    def _on_places(self, variable: xr.Variable) -> da.Array:
        return self._arranged(variable, self.places)

    def _arranged(self, variable: xr.Variable, cells: dict[Hashable, int]) -> da.Array:
        """With new places, the cells' dimensions become one."""
        array = variable.to_base_variable().set_dims([*self.batches, self.dim, *cells]).data
        leading = array.shape[: len(self.batches) + 1]
        if self.targets.places:
            varies = math.prod(array.shape[len(leading) :]) > 1
            array = np.broadcast_to(array, (*leading, *cells.values())) if varies else array
            array = array.reshape(*leading, math.prod(array.shape[len(leading) :]))
        single = dict.fromkeys(range(len(self.batches)), 1)
        if isinstance(array, da.Array):
            return array.rechunk(single)
        chunks = (*single.values(), *array.shape[len(single) :])
        return da.from_array(array, chunks, name=False)


def _taken(variable: xr.Variable, dim: Hashable, index: xr.Variable) -> xr.Variable:
    """NaN where the index is -1."""
    if dim not in variable.dims:
        return variable
    if index.dims == (dim,) and np.array_equal(index.values, np.arange(variable.sizes[dim])):
        return variable
    taken = variable.isel({dim: index.clip(0) if index.ndim else max(int(index), 0)})
    return taken if (index >= 0).all() else taken.where(index >= 0)


def _climate(value: da.Array, noise: da.Array | None, axis: int) -> list[da.Array]:
    """Each cell's mean and variance over the whole record; NaN if it has no observation."""
    value = value if noise is None else da.where(da.isfinite(noise), value, np.nan)
    chunks = list(value.chunks)
    chunks[axis] = (1,) * len(chunks[axis])
    sums = value.map_blocks(_sums, axis, new_axis=0, chunks=((3,), *chunks), dtype=float)
    sums = sums.sum(axis + 1, keepdims=True)
    return list(sums.map_blocks(_moments, chunks=((2,), *sums.chunks[1:]), dtype=float))


@np.errstate(over="ignore", invalid="ignore")
def _sums(value: Floats, axis: int) -> Floats:
    """Step by step, which stays in the cache."""
    sums = np.zeros((3, *value.shape[:axis], *value.shape[axis + 1 :]))
    for scene in np.moveaxis(value, axis, 0):
        known = np.isfinite(scene)
        scene = np.where(known, scene, 0).astype(float)
        for total, terms in zip(sums, (known, scene, scene * scene), strict=True):
            total += terms
    return np.expand_dims(sums, axis + 1)


@np.errstate(all="ignore")
def _moments(sums: Floats) -> Floats:
    mean = sums[1] / sums[0]
    return np.array([mean, np.maximum(sums[2] / sums[0] - mean**2, 0)])
