"""The labelled side of every method that works along one dimension."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled import arguments, blocks, cf, targets
from xinterp.labelled.axes import Axis
from xinterp.labelled.blocks import Input, Output, Solver
from xinterp.labelled.targets import Targets
from xinterp.status import STATUS_DTYPE, Status

# A batch of this many numbers keeps the solver's tables in cache and Python's overhead small.
_BATCH_SIZE = 2**19
_LANES = 16
_LONGEST_IN_LANES = 250_000
_TARGET = "\0target"


@dataclass(frozen=True)
class Product:
    """One variable of the result, and the solver's output that fills it."""

    key: str
    attrs: Mapping[str, Any]
    #: "targets", "samples" or "cells"
    lives_on: str = "cells"
    #: A leading dimension of its own, with its labels or its size.
    extra: tuple[str, list[str] | int] | None = None


@dataclass(frozen=True)
class Line:
    """Data with their positions, targets and noise, checked and lined up."""

    data: xr.DataArray
    dim: Hashable
    positions: xr.DataArray
    axis: Axis
    at: Targets | None
    noise: xr.Variable | None

    @classmethod
    def of(
        cls, data: xr.DataArray, dim: Hashable | None, coord: Any, at: Any, noise: Any
    ) -> "Line":
        data = arguments.values(data)
        dim = arguments.dimension(data, dim)
        positions = arguments.positions(data, dim if coord is None else coord, "coord")
        if dim not in positions.dims:
            raise ValueError(
                f"`coord` must vary along {dim!r}, but it has dimensions {positions.dims}"
            )
        axis = Axis.of(str(dim if positions.name is None else positions.name), positions.variable)
        noise = targets.restored(noise, [dim])
        return cls(
            data,
            dim,
            positions,
            axis,
            None if at is None else Targets.of(at, axis, data, [dim], dim),
            None if noise is None else arguments.parameter(data, noise, "noise"),
        )

    def parameter(self, given: Any, name: str, *, zero: bool = True) -> dict[str, xr.Variable]:
        """A per-cell hyperparameter by name, or nothing if it is to be fitted."""
        if given is None:
            return {}
        return {
            name: arguments.parameter(self.data, given, name, constant_along=[self.dim], zero=zero)
        }

    def solve(
        self,
        solver: Solver,
        parameters: Mapping[str, xr.Variable],
        products: Mapping[str, Product],
        call: str,
        weight: int = 1,
    ) -> xr.Dataset:
        """Run `solver`, whose tables are `weight` times the plainest fit's, and label its results.

        A product that is among the given `parameters` or is the given noise is passed through.
        """
        given = {**parameters, **({} if self.noise is None else {"noise": self.noise})}
        inputs = self._inputs(given)
        cells = blocks.cell_sizes(inputs.values())
        own = (
            {}
            if self.at is None
            else {d: n for d, n in self.at.labels.sizes.items() if d not in cells}
        )
        if self.at is not None:
            inputs["target"] = _flattened(self.at.numbers, own)
        if "draws" in products:
            inputs["stream"] = blocks.cell_numbers(inputs.values())

        samples = self.data.sizes[self.dim]
        rows = {
            "samples": samples,
            "targets": samples if self.at is None else math.prod(own.values()),
        }
        fitted = {name: product for name, product in products.items() if name not in given}
        outputs = {p.key: self._output(p, rows, {*cells, *own, self.dim}) for p in fitted.values()}
        knots = samples + (0 if self.at is None else rows["targets"])
        if samples == 0:
            solver = _NoSamples(outputs)
        solved = blocks.map_cells(
            solver, inputs, outputs, _batch(knots * weight, math.prod(cells.values()))
        )

        names = {} if self.at is None else targets.observed(self.data, [self.dim])
        variables = {}
        for name, product in products.items():
            if name in given:
                variable = self._passed_through(given[name], solved["status"])
                variable = targets.renamed(self._ordered(variable, [self.dim]), names)
            elif product.lives_on == "targets" and self.at is not None:
                variable = self._ordered(_unflattened(solved[product.key], own), list(own))
            else:
                variable = targets.renamed(solved[product.key], {_TARGET: self.dim})
                variable = targets.renamed(self._ordered(variable, [self.dim]), names)
            if product.extra is not None:
                variable = variable.transpose(product.extra[0], ...)
            variables[name] = xr.Variable(variable.dims, variable.data, product.attrs)
        coords = self._coords(variables)
        for product in products.values():
            if product.extra is not None and isinstance(product.extra[1], list):
                coords[product.extra[0]] = xr.Variable(
                    product.extra[0], np.array(product.extra[1], object)
                )
        result = cf.dataset(variables, coords, call, self.data)
        label = result.coords.get(self.axis.name)
        if (
            self.at is not None
            and label is not None
            and label.dims == (self.dim,)
            and self.dim not in result.coords
        ):
            result = result.set_xindex(self.axis.name) if label.chunks is None else result
        return result

    def _inputs(self, given: Mapping[str, xr.Variable]) -> dict[str, Input]:
        variables = {
            "value": self.data.variable,
            "position": self.axis.numbers(self.positions.variable),
            **given,
        }
        return {name: Input(variable, (self.dim,)) for name, variable in variables.items()}

    def _output(self, product: Product, rows: Mapping[str, int], taken: set[Hashable]) -> Output:
        core: dict[Hashable, int] = {}
        if product.extra is not None:
            name, labels = product.extra
            if name in taken:
                raise ValueError(
                    f"the result needs the dimension {name!r} for itself; rename the data's"
                )
            core[name] = labels if isinstance(labels, int) else len(labels)
        if product.lives_on == "cells":
            return Output(core, STATUS_DTYPE if product.key == "status" else float)
        dtype = np.float32 if self.data.dtype == np.float32 else np.float64
        return Output(core | {_TARGET: rows[product.lives_on]}, dtype)

    def _passed_through(self, given: xr.Variable, status: xr.Variable) -> xr.Variable:
        if self.dim not in given.dims:
            given = given + xr.zeros_like(status, dtype=float)
        return given.astype(float)

    def _ordered(self, variable: xr.Variable, replacement: list[Hashable]) -> xr.Variable:
        order = [
            new for dim in self.data.dims for new in (replacement if dim == self.dim else [dim])
        ]
        return variable.transpose(..., *(dim for dim in order if dim in variable.dims))

    def _coords(self, variables: Mapping[str, xr.Variable]) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {**self.positions.coords, **self.data.coords}
        if self.positions.name not in (None, self.dim, self.data.name):
            coords.setdefault(self.positions.name, self.positions.variable)
        if self.noise is not None and "noise" in coords and self.dim in self.noise.dims:
            del coords["noise"]
        if self.at is None:
            return coords
        coords = targets.set_aside(coords, [self.dim], targets.observed(self.data, [self.dim]))
        labels, name = self.at.labels, self.axis.name
        if name in variables["mean"].dims and labels.dims != (name,):
            name += "_target"
        return {**labels.coords, **coords, name: self.at.coordinate(self.positions)}


@dataclass(frozen=True)
class _NoSamples:
    """The solver for an axis of length zero."""

    outputs: Mapping[str, Output]

    def __call__(self, value: Any, **_: Any) -> dict[str, Any]:
        return {
            name: np.full(
                (*core.values(), value.shape[-1]), Status.NO_DATA if name == "status" else np.nan
            )
            for name, (core, _) in self.outputs.items()
        }


def _batch(numbers_per_cell: int, cells: int) -> int:
    # One cell at a time is slower per sample, but its tables are a sixteenth of the size.
    if numbers_per_cell > _LONGEST_IN_LANES and (
        cells < _LANES or numbers_per_cell > 8 * _LONGEST_IN_LANES
    ):
        return 1
    # An odd number of vectors in a row keeps a column from falling into one cache set.
    return _LANES * (_BATCH_SIZE // (_LANES * max(numbers_per_cell, 1)) | 1)


def _flattened(variable: xr.Variable, own: Mapping[Hashable, int]) -> Input:
    variable = variable.transpose(..., *own)
    cells = variable.dims[: variable.ndim - len(own)]
    shape = (*variable.shape[: len(cells)], math.prod(own.values()))
    return Input(xr.Variable((*cells, _TARGET), variable.data.reshape(shape)), (_TARGET,))


def _unflattened(variable: xr.Variable, own: Mapping[Hashable, int]) -> xr.Variable:
    return xr.Variable(
        (*variable.dims[:-1], *own), variable.data.reshape((*variable.shape[:-1], *own.values()))
    )
