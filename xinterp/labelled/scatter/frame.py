"""The labelled side of the methods for scattered data."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.status import STATUS_DTYPE
from xinterp.labelled.execution import blocks
from xinterp.labelled.execution.batches import Solver
from xinterp.labelled.execution.blocks import Input, Output
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.targets import Targets
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import Layout, renamed, reserve, restored
from xinterp.labelled.scatter import matrices, records
from xinterp.labelled.scatter.covariates import Covariate
from xinterp.labelled.scatter.options import ScatterOptions
from xinterp.labelled.scatter.places import Places

_BATCH_SIZE = 2**22
_MARK = "\0"
_AT_TARGETS = "target", "level", "extent"

#: For each of a solver's names, the name in the result and its attributes.
Naming = dict[str, tuple[str, dict[str, Any]]]


@dataclass(frozen=True)
class Scatter:
    """Data with their positions, targets and noise, checked and lined up."""

    data: xr.DataArray
    dims: list[Hashable]
    places: Places
    covariates: dict[str, Covariate]
    at: dict[str, Targets] | None
    #: The solver's inputs that describe the errors.
    errors: dict[str, Input]

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        options: ScatterOptions,
        covariates: dict[str, Covariate],
    ) -> "Scatter":
        data, dims = arguments.values(data), arguments.dimensions(data, options.dim)
        places, at = Places.of(data, dims, options.coords, options.geometry), options.at
        if callable(getattr(options, "covariance", None)):
            places = places.anchored()
        at = None if at is None else places.targets(at, data, dims, covariates)
        if data.chunks is None and any(target.numbers.chunks for target in (at or {}).values()):
            data = data.chunk()
        errors = _errors(data, dims, options.noise, options.noise_covariance)
        return cls(data, dims, places, covariates, at, errors)

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.dims)

    @property
    def target_count(self) -> int:
        """In each map."""
        sizes = {dim: n for own in self._targets().values() for dim, n in own.sizes.items()}
        batch = set(self.data.dims) - set(self.dims)
        return math.prod(size for dim, size in sizes.items() if dim not in batch)

    @property
    def one_network(self) -> bool:
        """Whether all maps have the same positions and covariates."""
        described = self._numbers("position", "covariate").values()
        return all(set(own.dims) <= set(self.dims) for own in described)

    @property
    def layout(self) -> Layout:
        return Layout(self.data, self.dims, self.places.positions, self.at)

    def lazy(self, given: Mapping[str, Input]) -> bool:
        inputs = self._observations() | dict(given)
        return any(own.variable.chunks is not None for own in inputs.values())

    def parameter(self, given: Any, argument: str, axis: str | None = None, **rules: Any) -> Input:
        """One value per cell. A distance along an `axis` is converted, and may be a duration."""
        if axis is not None:
            rules["unit"] = self.places.units(axis)
            if self.places.is_duration(axis, self.data, given):
                given = self.places.axes[axis].distance(given, argument)
        return Input(
            arguments.parameter(self.data, given, argument, constant_along=self.dims, **rules), ()
        )

    def pooled(
        self,
        solver: Solver,
        chosen: Mapping[Hashable, Array],
        given: Mapping[str, Input],
        names: list[str],
    ) -> dict[str, Input]:
        """Run `solver` once, on the `chosen` maps together. Only a noise of zero is passed on."""
        maps = self.data.variable.isel(chosen).stack({_MARK: list(chosen)})
        inputs = self._observations() | {"value": Input(maps, (*self.dims, _MARK))} | dict(given)
        for name in self.errors:
            del inputs[name]
        if self.errors and arguments.is_zero(self.errors["noise"].variable):
            inputs["noise"] = Input(xr.Variable((), 0.0), tuple(self.dims))
        outputs = dict.fromkeys(names, Output({}, float))
        found = blocks.map_cells(self._flat(solver, inputs, 0), inputs, outputs, 1)
        return {name: Input(own, ()) for name, own in found.items()}

    def fit(
        self, solver: Solver, given: Mapping[str, Input], names: list[str], leave_one_out: bool
    ) -> dict[str, xr.Variable]:
        """Run `solver` once per cell: for the hyperparameters `names`, evidence and status."""
        inputs = self._observations() | dict(given)
        outputs = {name: Output({}, float) for name in (*names, "evidence") if name not in inputs}
        outputs["status"] = Output({}, STATUS_DTYPE)
        if leave_one_out:
            at_samples = Output({dim: self.data.sizes[dim] for dim in self.dims}, self.layout.dtype)
            outputs |= {"loo_mean": at_samples, "loo_variance": at_samples}
        fitted = blocks.map_cells(self._flat(solver, inputs, 0), inputs, outputs, self._batch(0))
        for name in set(names) - set(fitted):
            fitted[name] = self.layout.passed_through(inputs[name].variable, fitted["status"])
        return fitted

    def predict(
        self,
        solver: Solver,
        given: Mapping[str, Input],
        outputs: Mapping[str, Any],
        draws: int = 0,
        extents: Mapping[str, xr.Variable] | None = None,
    ) -> dict[str, xr.Variable]:
        """Run `solver` at the targets, for `outputs` of these dtypes; for draws, all at once."""
        inputs, places = self._observations() | dict(given), self._targets() | dict(extents or {})
        cells = blocks.cell_sizes(inputs.values())
        own = {d: n for v in places.values() for d, n in v.sizes.items() if d not in cells}
        own = {dim: own[dim] for dim in self._target_dims() if dim in own}
        marks: dict[Hashable, Hashable] = {dim: f"{_MARK}{dim}" for dim in own}
        core = tuple(marks.values()) if draws else ()
        inputs |= {name: Input(renamed(v, marks), core) for name, v in places.items()}
        shape: dict[Hashable, int] = {}
        if draws:
            reserve("draw", {*cells, *own})
            inputs["stream"] = blocks.cell_numbers(inputs.values())
            shape = {"draw": draws} | {marks[dim]: size for dim, size in own.items()}
        solved = blocks.map_cells(
            self._flat(solver, inputs, len(own), whole=bool(draws)),
            inputs,
            {name: Output(shape, dtype) for name, dtype in outputs.items()},
            self._batch(math.prod(own.values()), max(draws, len(outputs))),
            () if draws else tuple(marks.values()),
        )
        back = {mark: dim for dim, mark in marks.items()}
        return {
            name: self.layout.on_targets(renamed(variable, back), list(own))
            for name, variable in solved.items()
        }

    def known(self, fitted: Mapping[str, xr.Variable], names: list[str]) -> dict[str, Input]:
        """What `fit` found for `names` and the noise, as inputs to `predict`."""
        noise = self.errors.get("noise", Input(fitted["noise"], tuple(self.dims)))
        return {name: Input(fitted[name], ()) for name in names} | {"noise": noise}

    def result(
        self,
        at_targets: Mapping[str, xr.Variable],
        others: Mapping[str, xr.Variable],
        attrs: Mapping[str, Mapping[str, Any]],
        method: str,
        options: ScatterOptions,
    ) -> xr.Dataset:
        """The variables that have `attrs`, in their order, as a Dataset."""
        variables = {name: self.layout.on_samples(other) for name, other in others.items()}
        call = cf.call(method, options.given())
        result = self.layout.dataset({**variables, **at_targets}, attrs, call)
        result.attrs |= records.Record.of(self.places, list(self.covariates), options).attrs()
        return records.with_grid_mapping(result, options.at)

    def _observations(self) -> dict[str, Input]:
        variables = {"value": self.data.variable, **self._numbers("position", "covariate")}
        return {name: Input(v, tuple(self.dims)) for name, v in variables.items()} | self.errors

    def _numbers(self, position: str, covariate: str) -> dict[str, xr.Variable]:
        pairs = zip(self.places.axes.values(), self.places.positions.values(), strict=True)
        numbers = {f"{position}{i}": axis.numbers(p.variable) for i, (axis, p) in enumerate(pairs)}
        return numbers | {
            f"{covariate}{i}": own.numbers for i, own in enumerate(self.covariates.values())
        }

    def _targets(self) -> dict[str, xr.Variable]:
        if self.at is None:
            return self._numbers("target", "level")
        numbers = {f"target{i}": self.at[name].numbers for i, name in enumerate(self.places.names)}
        return numbers | {
            f"level{i}": self.at[name].numbers for i, name in enumerate(self.covariates)
        }

    def _target_dims(self) -> list[Hashable]:
        if self.at is None:
            return self.dims
        return list(dict.fromkeys(dim for target in self.at.values() for dim in target.labels.dims))

    def _batch(self, points: int, outputs: int = 1) -> int:
        return max(_BATCH_SIZE // max((self.size + points) * outputs, 1), 1)

    def _flat(
        self, solver: Solver, inputs: Mapping[str, Input], target_rank: int, whole: bool = True
    ) -> Solver:
        sampled = [name for name, (_, core) in inputs.items() if set(self.dims) <= set(core)]
        return _Flattened(solver, sampled, len(self.dims), target_rank, whole)


def _errors(
    data: xr.DataArray, dims: list[Hashable], noise: Any, covariance: Any
) -> dict[str, Input]:
    noise, errors = restored(noise, dims), {}
    if covariance is not None:
        if noise is not None:
            raise ValueError("give either `noise` or `noise_covariance`, not both")
        errors["noise_covariance"] = matrices.read(data, dims, covariance, "noise_covariance")
        deviations = np.sqrt(errors["noise_covariance"].variable.values.diagonal())
        noise = xr.DataArray(deviations.reshape([data.sizes[dim] for dim in dims]), dims=dims)
    if isinstance(noise, xr.DataArray) and not set(noise.dims) <= set(data.dims):
        raise ValueError(
            f"`noise` has dimensions {noise.dims} that the data lack; pass a matrix of "
            "correlated errors as `noise_covariance`"
        )
    if noise is not None:
        errors["noise"] = Input(arguments.parameter(data, noise, "noise"), tuple(dims))
    return errors


@dataclass(frozen=True)
class _Flattened:
    """Gives a solver one axis for the samples, and one for the targets."""

    solver: Solver
    sampled: list[str]
    sample_rank: int
    target_rank: int
    #: Whether the targets' axes are on their own inputs only.
    whole: bool

    def __call__(self, **arrays: Array) -> Mapping[str, Array]:
        places = [name for name in arrays if name.rstrip("0123456789") in _AT_TARGETS]
        shape = np.broadcast_shapes(*(arrays[name].shape[:-1] for name in places))
        for name, array in arrays.items():
            if name in places:
                arrays[name] = _flattened(array, shape)
            elif not self.whole:
                arrays[name] = array[(0,) * self.target_rank]
        shape = arrays["value"].shape[: self.sample_rank]
        for name in self.sampled:
            array = arrays[name]
            constant = name == "noise" and math.prod(array.shape[:-1]) == 1
            arrays[name] = array.reshape(1, -1) if constant else _flattened(array, shape)
        return self.solver(**arrays)


def _flattened(array: Array, shape: tuple[int, ...]) -> Array:
    rest = array.shape[len(shape) :]
    return np.broadcast_to(array, (*shape, *rest)).reshape(math.prod(shape), *rest)
