"""Scattered data with their positions, targets and noise: labels off, and labels back on."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.status import STATUS_DTYPE
from xinterp.labelled.execution import blocks
from xinterp.labelled.execution.blocks import Input, Output
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import Layout, renamed, reserve, restored
from xinterp.labelled.scatter import masks, matrices, records
from xinterp.labelled.scatter.covariates import TrendCovariate
from xinterp.labelled.scatter.options import ScatterOptions
from xinterp.labelled.scatter.places import Places
from xinterp.labelled.scatter.running import SolverCall, as_inputs, outputs_for_free
from xinterp.scattered.interface import MapBlock, MapFit, Moments, TargetBlock, leaves, map_leaves

#: The numbers that a solver is given at a time.
_BATCH_SIZE = 2**22
#: In operations that each take about a nanosecond: a day on one core.
_MOST_WORK = 1e14
_TARGETS_A_CHUNK = 2**18
#: Starts the names of our own dimensions, which no user's can clash with.
_MARK = "\0"
TERM = f"{_MARK}term"

Record = TypeVar("Record")


class Described(NamedTuple):
    """A variable of the result, with its CF attributes."""

    variable: xr.Variable
    attrs: Mapping[str, object]


@dataclass(frozen=True)
class ScatteredData:
    """The data of one call, checked and lined up with their positions, targets and noise."""

    data: xr.DataArray
    #: The dimensions of the samples. Along the others lie the cells, each of which is one map.
    dims: list[Hashable]
    places: Places
    covariates: dict[str, TrendCovariate]
    at: dict[str, AxisTargets] | None
    mask: xr.Variable | None
    noise: Input | None
    noise_covariance: Input | None

    @classmethod
    def of(
        cls, data: xr.DataArray, options: ScatterOptions, covariates: dict[str, TrendCovariate]
    ) -> "ScatteredData":
        data, dims = arguments.values(data), arguments.dimensions(data, options.dim)
        places, at, mask = Places.of(data, dims, options.coords, options.geometry), None, None
        if callable(getattr(options, "covariance", None)):  # which gets days since the first date
            places = places.anchored()
        if options.at is not None:
            at = places.targets(options.at, data, dims, covariates)
        if options.mask is not None:
            mask = masks.read(options.mask, options.at, data, dims, at)
        wanted = [mask, *(target.numbers for target in (at or {}).values())]
        if data.chunks is None and any(each is not None and each.chunks for each in wanted):
            data = data.chunk()
        return cls(data, dims, places, covariates, at, mask, *_read_noise(data, dims, options))

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.dims)

    @property
    def target_count(self) -> int:
        """The number of targets in each map."""
        sizes = {dim: n for v in leaves(self.targets, xr.Variable) for dim, n in v.sizes.items()}
        batch = set(self.data.dims) - set(self.dims)
        return math.prod(size for dim, size in sizes.items() if dim not in batch)

    @property
    def one_network(self) -> bool:
        """Whether all maps have the same positions."""
        fixed = all(set(position.dims) <= set(self.dims) for position in self._position)
        return fixed and all(set(v.dims) <= set(self.data.dims) for v in self._covariates)

    @property
    def is_exact(self) -> bool:
        return self.noise is not None and arguments.is_zero(self.noise.variable)

    @property
    def layout(self) -> Layout:
        return Layout(self.data, self.dims, self.places.positions, self.at)

    @cached_property
    def targets(self) -> TargetBlock[xr.Variable]:
        """A target that the mask leaves out gets no position, so that it costs no solve."""
        position, covariates = self._position, self._covariates
        if self.at is not None:
            position = tuple(self.at[name].numbers for name in self.places.names)
            covariates = tuple(self.at[name].numbers for name in self.covariates)
        if self.mask is not None:
            position = position[0].where(self.mask), *position[1:]
        return TargetBlock(position, covariates)

    @property
    def block(self) -> MapBlock[Input]:
        """The observations, as a solver takes them."""
        on_samples = partial(Input, core=tuple(self.dims))
        return MapBlock(
            values=on_samples(self.data.variable),
            position=tuple(map(on_samples, self._position)),
            covariates=tuple(map(on_samples, self._covariates)),
            noise=self.noise,
            noise_covariance=self.noise_covariance,
        )

    def parameter(
        self,
        given: object,
        argument: str,
        *,
        zero: bool = True,
        signed: bool = False,
        unit: str | None = None,
    ) -> Input:
        """Read an argument that has one value for each cell."""
        read = partial(arguments.parameter, self.data, constant_along=self.dims)
        return Input(read(given, argument, zero=zero, signed=signed, unit=unit), ())

    def distance(self, given: object, argument: str, along: str) -> Input:
        """Read a `parameter` that is a distance along a coordinate, and so may be a duration."""
        if self.places.is_duration(along, self.data, given):
            given = self.places.axes[along].distance(given, argument)
        return self.parameter(given, argument, zero=False, unit=self.places.units(along))

    def check_work(self, once: float, each: float, remedy: str) -> None:
        """Raise if a map's operations, `once` and then `each` for every target, are too many.

        Maps may share their solves, so only one is counted, and of lazy work only one chunk.
        """
        lazy = self.data.chunks is not None
        work = once + each * min(self.target_count, _TARGETS_A_CHUNK if lazy else math.inf)
        if work > _MOST_WORK:
            raise ValueError(
                f"a map of {self.size:,} points and {self.target_count:,} targets would take "
                f"{work / _MOST_WORK:,.1f} times the limit, which is about a day's work; {remedy}"
            )

    def fit_pooled(
        self,
        solver: Callable[..., object],
        given: object,
        chosen: Mapping[Hashable, Array],
        result: Record,
    ) -> Record:
        """Call `solver(block, given)` once, on the `chosen` maps together, for what is free in
        `result`. Only a noise of zero is passed on."""

        def of_chosen(variable: xr.Variable) -> Input:
            if set(variable.dims) & set(chosen):
                variable = variable.isel(chosen, missing_dims="ignore")
                sizes = {dim: len(places) for dim, places in chosen.items()}
                variable = variable.set_dims({**variable.sizes, **sizes})
                variable = variable.stack({_MARK: list(chosen)})
            return Input(variable, (*self.dims, _MARK))

        block = self.block._replace(
            values=of_chosen(self.data.variable),
            covariates=tuple(map(of_chosen, self._covariates)),
            noise=Input(xr.Variable((), 0.0), tuple(self.dims)) if self.is_exact else None,
            noise_covariance=None,
        )
        call = SolverCall(partial(_maps_as_cells, solver), block, (given,))
        found = as_inputs(call.run(outputs_for_free(result), self.dims, 1))
        return map_leaves(lambda old, new: new or old, result, (Input, float), found)

    def fit(
        self, call: SolverCall, leave_one_out: bool, terms: int = 0
    ) -> MapFit[xr.Variable, Any]:
        """Fit each cell. The call's first argument has the hyperparameters, and so has the result:
        as Variables, whether they were given or free. A trend has so many `terms`."""
        given, by_term = call.arguments[0], Output({TERM: terms}, float)
        at_samples = Output({dim: self.data.sizes[dim] for dim in self.dims}, self.layout.dtype)
        outputs = MapFit(
            hyperparameters=outputs_for_free(given),
            evidence=Output({}, float),
            status=Output({}, STATUS_DTYPE),
            left_out=Moments(at_samples, at_samples) if leave_one_out else None,
            trend=Moments(by_term, by_term) if terms else None,
        )
        fit = call.run(outputs, self.dims, self._batch(0))

        def reported(old: Input | float, new: xr.Variable | None) -> xr.Variable | float:
            if isinstance(old, Input):
                return self.layout.passed_through(old.variable, fit.status)
            return old if new is None else new

        found = map_leaves(reported, given, (Input, float), fit.hyperparameters)
        return fit._replace(hyperparameters=found)

    def predict(
        self,
        call: SolverCall,
        dtypes: object,
        draws: int = 0,
        extents: tuple[xr.Variable, ...] = (),
    ) -> Any:
        """Make the call with the targets added to its block; for `draws`, with all of them at once.

        `dtypes` is its result with a dtype for each leaf. The same is returned with Variables.
        """
        targets = self.targets._replace(extents=extents)
        cells = blocks.cell_sizes(leaves(call, Input))
        sizes = {dim: n for v in leaves(targets, xr.Variable) for dim, n in v.sizes.items()}
        sizes = {dim: sizes[dim] for dim in self._target_dims if dim in sizes and dim not in cells}
        # The targets may lie on the samples' dimensions, so theirs are renamed for the call.
        marked: dict[Hashable, Hashable] = {dim: f"{_MARK}{dim}" for dim in sizes}
        core = tuple(marked.values()) if draws else ()
        inputs = map_leaves(lambda v: Input(renamed(v, marked), core), targets, xr.Variable)
        block = call.block._replace(targets=inputs)
        shape: dict[Hashable, int] = {}
        if draws:
            reserve("draw", {*cells, *sizes})
            streams = blocks.cell_numbers(leaves((block, call.arguments), Input))
            block = block._replace(streams=streams)
            shape = {"draw": draws} | {marked[dim]: size for dim, size in sizes.items()}
        outputs = map_leaves(partial(Output, shape), dtypes, type)
        batch = self._batch(math.prod(sizes.values()), max(draws, len(leaves(outputs, Output))))
        split = () if draws else list(marked.values())
        solved = call._replace(block=block).run(outputs, self.dims, batch, split)
        unmarked = {mark: dim for dim, mark in marked.items()}
        return map_leaves(
            lambda v: self.layout.on_targets(renamed(v, unmarked), list(sizes)), solved, xr.Variable
        )

    def common_outputs(self, fit: MapFit[xr.Variable, Any], kind: str) -> dict[str, Described]:
        """The outputs that both methods have. `kind` is that of the evidence."""
        noise, describe = fit.hyperparameters.noise, cf.Describer(self.data)
        if self.noise is not None:
            noise = self.layout.passed_through(self.noise.variable, fit.status)
        found = dict(zip(("loo_mean", "loo_variance"), fit.left_out or (), strict=False))
        found |= {"evidence": fit.evidence, "status": fit.status, "noise": noise}
        return {name: Described(v, describe.common(name, kind)) for name, v in found.items()}

    def result(
        self,
        at_targets: Mapping[str, Described],
        others: Mapping[str, Described],
        method: str,
        options: ScatterOptions,
    ) -> xr.Dataset:
        """Put the labels back on the variables `at_targets`, and on those of cells or samples."""
        variables = {name: each.variable for name, each in at_targets.items()}
        variables |= {name: self.layout.on_samples(each.variable) for name, each in others.items()}
        attrs = {name: each.attrs for name, each in {**at_targets, **others}.items()}
        classes: dict[Hashable, xr.Variable] = {
            covariate.class_dim: xr.Variable(covariate.class_dim, np.array(list(covariate.classes)))
            for covariate in self.covariates.values()
            if covariate.classes is not None
        }
        result = self.layout.dataset(variables, attrs, cf.call(method, options.given()), classes)
        result.attrs |= records.MapRecord.of(self.places, list(self.covariates), options).attrs()
        return records.with_grid_mapping(result, options.at)

    @cached_property
    def _position(self) -> tuple[xr.Variable, ...]:
        return self.places.numbers()

    @property
    def _covariates(self) -> tuple[xr.Variable, ...]:
        return tuple(covariate.numbers for covariate in self.covariates.values())

    @property
    def _target_dims(self) -> list[Hashable]:
        if self.at is None:
            return self.dims
        return list(dict.fromkeys(dim for target in self.at.values() for dim in target.labels.dims))

    def _batch(self, points: int, outputs: int = 1) -> int:
        """How many cells a solver is given at a time."""
        return max(_BATCH_SIZE // max((self.size + points) * outputs, 1), 1)


def _maps_as_cells(solver: Callable[..., object], block: MapBlock[Array], given: object) -> object:
    """Call `solver` on a block whose one cell holds several maps."""
    covariates = tuple(covariate[..., 0] for covariate in block.covariates)
    return solver(block._replace(values=block.values[..., 0], covariates=covariates), given)


def _read_noise(
    data: xr.DataArray, dims: list[Hashable], options: ScatterOptions
) -> tuple[Input | None, Input | None]:
    """The errors' standard deviations, and their covariance matrix, as far as they are given."""
    noise, covariance = restored(options.noise, dims), None
    if options.noise_covariance is not None:
        if noise is not None:
            raise ValueError("give either `noise` or `noise_covariance`, not both")
        covariance = matrices.read(data, dims, options.noise_covariance, "noise_covariance")
        deviations = np.sqrt(covariance.variable.values.diagonal())
        noise = xr.DataArray(deviations.reshape([data.sizes[dim] for dim in dims]), dims=dims)
    if isinstance(noise, xr.DataArray) and not set(noise.dims) <= set(data.dims):
        raise ValueError(
            f"`noise` has dimensions {noise.dims} that the data lack; pass a matrix of "
            "correlated errors as `noise_covariance`"
        )
    if noise is None:
        return None, None
    return Input(arguments.parameter(data, noise, "noise"), tuple(dims)), covariance
