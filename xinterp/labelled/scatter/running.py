"""Running a solver for scattered data over labelled variables, in memory or in Dask.

The executor knows only named arrays. So the solver's typed records are taken apart into numbered
leaves here, and put together again on the other side.
"""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.execution import blocks
from xinterp.labelled.execution.blocks import Input, Output
from xinterp.scattered.interface import Leaf, MapBlock, is_free, leaves, map_leaves


class SolverCall(NamedTuple):
    """The call `solver(block, *arguments)`, in which each `Input` will become a NumPy array."""

    solver: Callable[..., object]
    block: MapBlock[Input]
    arguments: tuple[object, ...] = ()

    def run(
        self,
        outputs: object,
        samples: Sequence[Hashable],
        batch: int,
        points: Collection[Hashable] = (),
    ) -> Any:
        """`outputs` is the solver's result with an `Output` for each leaf that is wanted. The same
        is returned with Variables. Dask may split the targets' dimensions `points`."""
        (block, arguments), inputs = _numbered((self.block, self.arguments), Input)
        names, wanted = _numbered(outputs, Output)
        sampled = [name for name, (_, core) in inputs.items() if set(samples) <= set(core)]
        adapter = _Adapter(self.solver, block, arguments, names, sampled, len(samples), len(points))
        results = blocks.map_cells(adapter, inputs, wanted, batch, points)
        return map_leaves(results.__getitem__, names, str)


def as_inputs(fitted: object) -> Any:
    """A record of Variables with one value for each cell, as a solver takes it."""
    return map_leaves(lambda variable: Input(variable, ()), fitted, xr.Variable)


def outputs_for_free(given: object) -> object:
    """A record like `given`, with an `Output` for each hyperparameter that is free."""
    return map_leaves(lambda x: Output({}, float) if is_free(x) else None, given, (Input, float))


def _numbered(record: object, leaf: type[Leaf]) -> tuple[Any, dict[str, Leaf]]:
    """The same record with a name for each leaf, and the leaves by name."""
    named = {f"leaf{i}": value for i, value in enumerate(leaves(record, leaf))}
    names = iter(named)
    return map_leaves(lambda _: next(names), record, leaf), named


@dataclass(frozen=True)
class _Adapter:
    """Gives a solver its records, with one axis for the samples and one for the targets."""

    solver: Callable[..., object]
    block: MapBlock[str]
    arguments: tuple[object, ...]
    outputs: object
    #: The inputs that lie on the samples, and how many axes those take.
    sampled: list[str]
    sample_rank: int
    #: How many axes of the targets lead every input.
    point_rank: int

    def __call__(self, **arrays: Array) -> dict[str, Array]:
        at_targets = leaves(self.block.targets, str)
        shape = np.broadcast_shapes(*(arrays[name].shape[:-1] for name in at_targets))
        for name, array in arrays.items():
            is_target = name in at_targets
            arrays[name] = _flattened(array, shape) if is_target else array[(0,) * self.point_rank]
        shape = arrays[self.block.values].shape[: self.sample_rank]
        for name in self.sampled:
            array = arrays[name]
            constant = name == self.block.noise and math.prod(array.shape[:-1]) == 1
            arrays[name] = array.reshape(1, -1) if constant else _flattened(array, shape)
        result = self.solver(*map_leaves(arrays.__getitem__, (self.block, *self.arguments), str))
        found: dict[str, Array] = {}
        map_leaves(found.__setitem__, self.outputs, str, result)
        return found


def _flattened(array: Array, shape: tuple[int, ...]) -> Array:
    rest = array.shape[len(shape) :]
    return np.broadcast_to(array, (*shape, *rest)).reshape(math.prod(shape), *rest)
