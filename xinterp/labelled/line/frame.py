"""Taking the labels off a 1-D problem, running a solver over its cells, and putting them back."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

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
class ResultVariable:
    """The attributes and the shape of one variable of the result."""

    attrs: Mapping[str, object]
    lives_on: Literal["targets", "samples", "cells"] = "cells"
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
        """Add the covariates and the intervals, which only the Gaussian priors take."""
        line, place = self, (self.data, self.dim, self.axis)
        if options.covariates is not None:
            index = self.axis if self.axis.name == self.dim and options.coord is None else None
            arrays = covariates.inputs(options.covariates, self.data, self.dim, index)
            line = replace(line, covariates=arrays)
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
        """Whether the results are means over intervals, and not values at points."""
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
        fixed: Mapping[str, xr.Variable],
        wanted: Mapping[str, ResultVariable],
        call: str,
        footprint: int = 1,
    ) -> xr.Dataset:
        """Run `solver` over all the cells, and label the variables `wanted`.

        A given noise and the `fixed` hyperparameters go to the solver, and straight to the result.
        `footprint` is the solver's memory per sample, relative to the plainest fit's.
        """
        given = {**fixed, **({} if self.noise is None else {"noise": self.noise})}
        computed = {name: declared for name, declared in wanted.items() if name not in given}
        solved, target_sizes = self._run(solver, self._inputs(given), computed, footprint)

        frame, variables = self._layout, {}
        labels: dict[Hashable, xr.Variable] = {}
        for name, declared in wanted.items():
            if name in given:
                variable = frame.on_samples(frame.passed_through(given[name], solved["status"]))
            elif declared.lives_on == "targets" and self.at is not None:
                variable = _unflattened(solved[name], target_sizes)
                variable = frame.on_targets(variable, list(target_sizes))
            else:
                variable = frame.on_samples(layout.renamed(solved[name], {_TARGET: self.dim}))
            if declared.extra is not None:
                extra, entries = declared.extra
                variable = variable.transpose(extra, ...)
                if isinstance(entries, list):
                    labels[extra] = xr.Variable(extra, np.array(entries, object))
            variables[name] = variable
        attrs = {name: declared.attrs for name, declared in wanted.items()}
        return self._indexed(frame.dataset(variables, attrs, call, labels))

    @property
    def _layout(self) -> Layout:
        at = None if self.at is None else {self.axis.name: self.at}
        return Layout(self.data, [self.dim], {self.axis.name: self.positions}, at)

    def _run(
        self,
        solver: Solver,
        inputs: dict[str, Input],
        wanted: Mapping[str, ResultVariable],
        footprint: int,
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
        if "draws" in wanted:
            inputs["stream"] = blocks.cell_numbers(inputs.values())
        rows, taken = {"samples": samples, "targets": targets}, {*cells, *target_sizes, self.dim}
        outputs = {
            name: self._output(name, declared, rows, taken) for name, declared in wanted.items()
        }
        batch = _batch(knots * footprint, math.prod(cells.values()))
        solver = solver if samples else _NoSamples(outputs)
        return blocks.map_cells(solver, inputs, outputs, batch), target_sizes

    def _indexed(self, result: xr.Dataset) -> xr.Dataset:
        """Index targets that lie along a dimension of another name, so that `.sel` works."""
        label = result.coords.get(self.axis.name)
        if self.at is None or label is None or self.dim in result.coords:
            return result
        indexable = label.dims == (self.dim,) and label.chunks is None
        return result.set_xindex(self.axis.name) if indexable else result

    def _inputs(self, given: Mapping[str, xr.Variable]) -> dict[str, Input]:
        """The solver's arrays but the targets, named as the fields of `series`' `Inputs`."""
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

    def _output(
        self, name: str, declared: ResultVariable, rows: Mapping[str, int], taken: set[Hashable]
    ) -> Output:
        core: dict[Hashable, int] = {}
        if declared.extra is not None:
            dim, labels = declared.extra
            layout.reserve(dim, taken)
            core[dim] = labels if isinstance(labels, int) else len(labels)
        if declared.lives_on == "cells":
            return Output(core, STATUS_DTYPE if name == "status" else float)
        return Output(core | {_TARGET: rows[declared.lives_on]}, self._layout.dtype)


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
    """Refuse the forms of `at` that `interp` or `resample` would take."""
    if isinstance(at, Mapping):
        raise TypeError(f"`at` must be the positions along {axis.name!r} themselves, not a mapping")
    if isinstance(at, str) and axis.kind == "date" and _FREQUENCY.fullmatch(at):
        raise ValueError(
            f"`at` must be dates, not a frequency; pass xr.date_range(start, end, freq={at!r})"
        )


def _batch(numbers_per_cell: int, cells: int) -> int:
    """How many cells the solver gets at once."""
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
