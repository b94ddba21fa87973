"""The labelled side of every method that works along one dimension."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.kernels.lanes import WIDTH
from xinterp.labelled.execution import blocks
from xinterp.labelled.execution.batches import Solver
from xinterp.labelled.execution.blocks import Input, Output
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.line import covariates
from xinterp.labelled.line.intervals import ENDS, Intervals
from xinterp.labelled.line.options import LineOptions, PriorOptions
from xinterp.labelled.results import layout
from xinterp.labelled.results.layout import Layout
from xinterp.labelled.scales.scale import given_noise

# A batch of this many numbers keeps the solver's tables in cache and Python's overhead small.
_BATCH_SIZE = 400_000
_LONGEST_IN_LANES = 250_000
_FREQUENCY = re.compile(r"\d*[A-Za-z]{1,3}(?<!NaT)(?<!now)")
_TARGET = "\0target"


@dataclass(frozen=True)
class Product:
    """One variable of the result, and the solver's output that fills it."""

    key: str
    attrs: Mapping[str, object]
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
    at: AxisTargets | None
    noise: xr.Variable | None
    intervals: Intervals | None = None
    at_intervals: Intervals | None = None
    covariates: Mapping[str, Input] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.DataArray, options: LineOptions, noise: object) -> "Line":
        data = arguments.values(data)
        dim, coord, at = arguments.dimension(data, options.dim), options.coord, options.at
        positions = arguments.positions(data, dim if coord is None else coord, "coord")
        if dim not in positions.dims:
            raise ValueError(
                f"`coord` must vary along {dim!r}, but it has dimensions {positions.dims}"
            )
        axis = Axis.of(str(dim if positions.name is None else positions.name), positions.variable)
        if isinstance(options, PriorOptions) and callable(options.warp):
            axis = axis.anchored(positions.variable)
        _refuse_shorthand(at, axis)
        noise = layout.restored(noise, [dim])
        line = cls(
            data,
            dim,
            positions,
            axis,
            None if at is None else AxisTargets.of(at, axis, data, [dim], dim),
            None if noise is None else given_noise(data, noise, options),
        )
        return line._extended(options) if isinstance(options, PriorOptions) else line

    def _extended(self, options: PriorOptions) -> "Line":
        line, place = self, (self.data, self.dim, self.axis)
        if options.covariates is not None:
            index = self.axis if self.axis.name == self.dim and options.coord is None else None
            line = replace(
                line, covariates=covariates.inputs(options.covariates, *place[:2], index)
            )
        if options.intervals is not None:
            spans = Intervals.of(options.intervals, "intervals", *place)
            if self.dim not in spans.ends.dims or set(spans.ends.dims[1:]) - set(self.data.dims):
                raise ValueError(
                    f"`intervals` must lie along {self.dim!r}, with one dimension for their ends "
                    f"that the data lack, but they lie along {spans.ends.dims[1:]}"
                )
            line = replace(line, intervals=spans)
        if options.at_intervals is None:
            return line
        wanted = Intervals.of(options.at_intervals, "at_intervals", *place)
        at = self.at or AxisTargets.of(
            wanted.labels(self.axis), self.axis, self.data, [self.dim], self.dim
        )
        if at.labels.ndim == 1 and wanted.ends.ndim == 2:
            wanted = replace(wanted, ends=xr.Variable((ENDS, *at.labels.dims), wanted.ends.data))
        if dict(wanted.middle.sizes) != dict(at.labels.sizes):
            raise ValueError(
                f"`at_intervals` has sizes {dict(wanted.middle.sizes)}, but `at` has "
                f"{dict(at.labels.sizes)}; leave out `at`, or give one label for each interval"
            )
        return replace(line, at=replace(at, numbers=wanted.middle), at_intervals=wanted)

    @property
    def answers_with_means(self) -> bool:
        return self.at_intervals is not None or (self.intervals is not None and self.at is None)

    def parameter(
        self, given: object, name: str, *, zero: bool = True, unit: str | None = None
    ) -> dict[str, xr.Variable]:
        """A per-cell hyperparameter by name, or nothing if it is to be fitted."""
        if given is None:
            return {}
        variable = arguments.parameter(
            self.data, given, name, constant_along=[self.dim], zero=zero, unit=unit
        )
        return {name: variable}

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
        fitted = [product for name, product in products.items() if name not in given]
        solved, target_sizes = self._run(solver, self._inputs(given), fitted, weight)

        frame, variables = self._layout, {}
        labels: dict[Hashable, xr.Variable] = {}
        for name, product in products.items():
            if name in given:
                variable = frame.on_samples(frame.passed_through(given[name], solved["status"]))
            elif product.lives_on == "targets" and self.at is not None:
                variable = frame.on_targets(
                    _unflattened(solved[product.key], target_sizes), list(target_sizes)
                )
            else:
                variable = frame.on_samples(
                    layout.renamed(solved[product.key], {_TARGET: self.dim})
                )
            if product.extra is not None:
                extra, entries = product.extra
                variable = variable.transpose(extra, ...)
                if isinstance(entries, list):
                    labels[extra] = xr.Variable(extra, np.array(entries, object))
            variables[name] = variable
        attrs = {name: product.attrs for name, product in products.items()}
        return self._indexed(frame.dataset(variables, attrs, call, labels))

    @property
    def _layout(self) -> Layout:
        at = None if self.at is None else {self.axis.name: self.at}
        return Layout(self.data, [self.dim], {self.axis.name: self.positions}, at)

    def _run(
        self, solver: Solver, inputs: dict[str, Input], products: list[Product], weight: int
    ) -> tuple[dict[str, xr.Variable], dict[Hashable, int]]:
        """The solver's outputs, and the targets' own dimensions, which it saw flattened."""
        cells, target_sizes = blocks.cell_sizes(inputs.values()), {}
        samples = targets = knots = self.data.sizes[self.dim]
        if self.at is not None:
            target_sizes = {
                dim: size for dim, size in self.at.labels.sizes.items() if dim not in cells
            }
            inputs["target"] = _flattened(self.at.numbers, target_sizes)
            if self.at_intervals is not None:
                inputs["target_intervals"] = Input(
                    _flattened(self.at_intervals.ends, target_sizes).variable, (ENDS, _TARGET)
                )
            targets = math.prod(target_sizes.values())
            knots += targets
        if any(product.key == "draws" for product in products):
            inputs["stream"] = blocks.cell_numbers(inputs.values())
        rows, taken = {"samples": samples, "targets": targets}, {*cells, *target_sizes, self.dim}
        outputs = {product.key: self._output(product, rows, taken) for product in products}
        batch = _batch(knots * weight, math.prod(cells.values()))
        solver = solver if samples else _NoSamples(outputs)
        return blocks.map_cells(solver, inputs, outputs, batch), target_sizes

    def _indexed(self, result: xr.Dataset) -> xr.Dataset:
        """So that `.sel` works on targets that lie along a dimension of another name."""
        label = result.coords.get(self.axis.name)
        if self.at is None or label is None or self.dim in result.coords:
            return result
        indexable = label.dims == (self.dim,) and label.chunks is None
        return result.set_xindex(self.axis.name) if indexable else result

    def _inputs(self, given: Mapping[str, xr.Variable]) -> dict[str, Input]:
        variables = {
            "value": self.data.variable,
            "position": self.axis.numbers(self.positions.variable),
            **given,
        }
        inputs = {name: Input(variable, (self.dim,)) for name, variable in variables.items()}
        if self.intervals is not None:
            inputs["position"] = Input(self.intervals.middle, (self.dim,))
            inputs["intervals"] = Input(self.intervals.ends, (ENDS, self.dim))
        return inputs | dict(self.covariates)

    def _output(self, product: Product, rows: Mapping[str, int], taken: set[Hashable]) -> Output:
        core: dict[Hashable, int] = {}
        if product.extra is not None:
            name, labels = product.extra
            layout.reserve(name, taken)
            core[name] = labels if isinstance(labels, int) else len(labels)
        if product.lives_on == "cells":
            return Output(core, STATUS_DTYPE if product.key == "status" else float)
        return Output(core | {_TARGET: rows[product.lives_on]}, self._layout.dtype)


@dataclass(frozen=True)
class _NoSamples:
    """The solver for an axis of length zero."""

    outputs: Mapping[str, Output]

    def __call__(self, value: Array, **_: Array) -> dict[str, Array]:
        blank = dict.fromkeys(self.outputs, np.nan) | {"status": Status.NO_DATA}
        return {
            name: np.full((*core.values(), value.shape[-1]), blank[name])
            for name, (core, _) in self.outputs.items()
        }


def _refuse_shorthand(at: object, axis: Axis) -> None:
    """What `interp` or `resample` would take."""
    if isinstance(at, Mapping):
        raise TypeError(f"`at` must be the positions along {axis.name!r} themselves, not a mapping")
    if isinstance(at, str) and axis.kind == "date" and _FREQUENCY.fullmatch(at):
        raise ValueError(
            f"`at` must be dates, not a frequency; pass xr.date_range(start, end, freq={at!r})"
        )


def _batch(numbers_per_cell: int, cells: int) -> int:
    # One cell at a time is slower per sample, but its tables are a sixteenth of the size.
    if numbers_per_cell > _LONGEST_IN_LANES * (1 if cells < WIDTH else 8):
        return 1
    # An odd number of vectors in a row keeps a column from falling into one cache set.
    return WIDTH * (_BATCH_SIZE // (WIDTH * max(numbers_per_cell, 1)) | 1)


def _flattened(variable: xr.Variable, target_sizes: Mapping[Hashable, int]) -> Input:
    variable = variable.transpose(..., *target_sizes)
    cells = variable.dims[: variable.ndim - len(target_sizes)]
    shape = (*variable.shape[: len(cells)], math.prod(target_sizes.values()))
    return Input(xr.Variable((*cells, _TARGET), variable.data.reshape(shape)), (_TARGET,))


def _unflattened(variable: xr.Variable, target_sizes: Mapping[Hashable, int]) -> xr.Variable:
    return xr.Variable(
        (*variable.dims[:-1], *target_sizes),
        variable.data.reshape((*variable.shape[:-1], *target_sizes.values())),
    )
