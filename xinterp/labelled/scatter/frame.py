"""Scattered data with their positions, targets and noise: labels off, and labels back on."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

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
from xinterp.labelled.scatter.running import BlockSolver, run
from xinterp.scattered.interface import MapBlock, MapFit, Moments, TargetBlock, map_leaves

#: The numbers that a solver is given at a time.
_BATCH_SIZE = 2**22
#: Starts the names of our own dimensions, which no user's can clash with.
_MARK = "\0"
TERM = f"{_MARK}term"


class Described(NamedTuple):
    """A variable of the result."""

    variable: xr.Variable
    attrs: Mapping[str, object]


@dataclass(frozen=True)
class ScatteredData:
    """Checked and lined up."""

    data: xr.DataArray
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
        if callable(getattr(options, "covariance", None)):
            places = places.anchored()
        if options.at is not None:
            at = places.targets(options.at, data, dims, covariates)
        if options.mask is not None:
            mask = masks.read(options.mask, options.at, data, dims, at)
        wanted = [mask, *(target.numbers for target in (at or {}).values())]
        if data.chunks is None and any(each is not None and each.chunks for each in wanted):
            data = data.chunk()
        return cls(data, dims, places, covariates, at, mask, *_errors(data, dims, options))

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.dims)

    @property
    def target_count(self) -> int:
        """In each map."""
        sizes = {dim: n for part in self.targets for v in part for dim, n in v.sizes.items()}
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
        """One that the mask leaves out has no position, so that it costs no solve."""
        position, covariates = self._position, self._covariates
        if self.at is not None:
            position = tuple(self.at[name].numbers for name in self.places.names)
            covariates = tuple(self.at[name].numbers for name in self.covariates)
        if self.mask is not None:
            position = position[0].where(self.mask), *position[1:]
        return TargetBlock(position, covariates)

    def block(self, given: Mapping[str, Input]) -> MapBlock[Input]:
        """The observations, with the hyperparameters that are not to be fitted."""
        on_samples = partial(Input, core=tuple(self.dims))
        return MapBlock(
            values=on_samples(self.data.variable),
            position=tuple(map(on_samples, self._position)),
            covariates=tuple(map(on_samples, self._covariates)),
            noise=self.noise,
            noise_covariance=self.noise_covariance,
            given=given,
        )

    def parameter(
        self,
        given: object,
        argument: str,
        axis: str | None = None,
        *,
        zero: bool = True,
        signed: bool = False,
        unit: str | None = None,
    ) -> Input:
        """One value per cell. A distance along an `axis` is converted, and may be a duration."""
        if axis is not None:
            unit = self.places.units(axis)
            if self.places.is_duration(axis, self.data, given):
                given = self.places.axes[axis].distance(given, argument)
        variable = arguments.parameter(
            self.data,
            given,
            argument,
            constant_along=self.dims,
            zero=zero,
            signed=signed,
            unit=unit,
        )
        return Input(variable, ())

    def pooled(
        self,
        solver: BlockSolver,
        chosen: Mapping[Hashable, Array],
        given: Mapping[str, Input],
        names: Sequence[str],
    ) -> dict[str, Input]:
        """Run `solver` once, on the `chosen` maps together. Only a noise of zero is passed on."""

        def of_chosen(variable: xr.Variable) -> Input:
            if set(variable.dims) & set(chosen):
                variable = variable.isel(chosen, missing_dims="ignore")
                sizes = {dim: len(places) for dim, places in chosen.items()}
                variable = variable.set_dims({**variable.sizes, **sizes}).stack(
                    {_MARK: list(chosen)}
                )
            return Input(variable, (*self.dims, _MARK))

        block = self.block(given)._replace(
            values=of_chosen(self.data.variable),
            covariates=tuple(map(of_chosen, self._covariates)),
            noise=Input(xr.Variable((), 0.0), tuple(self.dims)) if self.is_exact else None,
            noise_covariance=None,
        )
        outputs = dict.fromkeys(names, Output({}, float))
        found = run(partial(_maps_as_cells, solver), block, outputs, self.dims, 1)
        return {name: Input(variable, ()) for name, variable in found.items()}

    def fit(
        self,
        solver: BlockSolver,
        block: MapBlock[Input],
        names: Sequence[str],
        leave_one_out: bool,
        terms: int = 0,
    ) -> MapFit[xr.Variable]:
        """Run `solver` once per cell, for the hyperparameters `names` and a trend's `terms`."""
        given = {**block.given, **({} if self.noise is None else {"noise": self.noise})}
        number, by_term = Output({}, float), Output({TERM: terms}, float)
        at_samples = Output({dim: self.data.sizes[dim] for dim in self.dims}, self.layout.dtype)
        outputs = MapFit(
            hyperparameters={name: number for name in names if name not in given},
            evidence=number,
            status=Output({}, STATUS_DTYPE),
            left_out=Moments(at_samples, at_samples) if leave_one_out else None,
            trend=Moments(by_term, by_term) if terms else None,
        )
        fit: MapFit[xr.Variable] = run(solver, block, outputs, self.dims, self._batch(0))
        for name in set(names) & set(given):
            fit.hyperparameters[name] = self.layout.passed_through(given[name].variable, fit.status)
        return fit

    def predict(
        self,
        solver: BlockSolver,
        block: MapBlock[Input],
        dtypes: object,
        draws: int = 0,
        extents: tuple[xr.Variable, ...] = (),
    ) -> Any:
        """Run `solver` at the targets; for `draws`, at all of them at once.

        `dtypes` is its result with a dtype for each leaf. The same is returned with Variables.
        """
        targets = self.targets._replace(extents=extents)
        cells = blocks.cell_sizes(leaves(block))
        sizes = {
            d: n for part in targets for v in part for d, n in v.sizes.items() if d not in cells
        }
        sizes = {dim: sizes[dim] for dim in self._target_dims if dim in sizes}
        marked: dict[Hashable, Hashable] = {dim: f"{_MARK}{dim}" for dim in sizes}
        core = tuple(marked.values()) if draws else ()
        block = block._replace(
            targets=map_leaves(lambda v: Input(renamed(v, marked), core), targets, xr.Variable)
        )
        shape: dict[Hashable, int] = {}
        if draws:
            reserve("draw", {*cells, *sizes})
            block = block._replace(streams=blocks.cell_numbers(leaves(block)))
            shape = {"draw": draws} | {marked[dim]: size for dim, size in sizes.items()}
        outputs = map_leaves(partial(Output, shape), dtypes, type)
        batch = self._batch(math.prod(sizes.values()), max(draws, len(leaves(outputs, Output))))
        solved = run(
            solver, block, outputs, self.dims, batch, () if draws else list(marked.values())
        )
        unmarked = {mark: dim for dim, mark in marked.items()}
        return map_leaves(
            lambda v: self.layout.on_targets(renamed(v, unmarked), list(sizes)), solved, xr.Variable
        )

    def of_fit(self, fit: MapFit[xr.Variable], evidence_kind: str) -> dict[str, Described]:
        """The outputs that every fit has."""
        variables = {"evidence": fit.evidence, "status": fit.status}
        if fit.left_out is not None:
            variables = {
                "loo_mean": fit.left_out.mean,
                "loo_variance": fit.left_out.variance,
            } | variables
        describe = cf.Describer(self.data)
        return {n: Described(v, describe.common(n, evidence_kind)) for n, v in variables.items()}

    def result(
        self,
        at_targets: Mapping[str, Described],
        others: Mapping[str, Described],
        method: str,
        options: ScatterOptions,
    ) -> xr.Dataset:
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
        positions = self.places.positions
        return tuple(
            axis.numbers(positions[name].variable) for name, axis in self.places.axes.items()
        )

    @property
    def _covariates(self) -> tuple[xr.Variable, ...]:
        return tuple(covariate.numbers for covariate in self.covariates.values())

    @property
    def _target_dims(self) -> list[Hashable]:
        if self.at is None:
            return self.dims
        return list(dict.fromkeys(dim for target in self.at.values() for dim in target.labels.dims))

    def _batch(self, points: int, outputs: int = 1) -> int:
        return max(_BATCH_SIZE // max((self.size + points) * outputs, 1), 1)


def leaves(tree: object, leaf: type = Input) -> list[Any]:
    found: list[Any] = []
    map_leaves(found.append, tree, leaf)
    return found


def _maps_as_cells(solver: Callable[[MapBlock[Array]], object], block: MapBlock[Array]) -> object:
    covariates = tuple(covariate[..., 0] for covariate in block.covariates)
    return solver(block._replace(values=block.values[..., 0], covariates=covariates))


def _errors(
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
