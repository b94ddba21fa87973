"""Running a solver for scattered data over labelled variables, in memory or in Dask.

The executor knows only named arrays. So the solver's typed records are taken apart into numbered
leaves here, and put together again on the other side.
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xinterp.basics.arrays import Array
from xinterp.labelled.execution import blocks
from xinterp.labelled.execution.blocks import Input, Output
from xinterp.scattered.interface import MapBlock, map_leaves

BlockSolver = Callable[[MapBlock[Array]], object]


def run(
    solver: BlockSolver,
    block: MapBlock[Input],
    outputs: object,
    samples: Sequence[Hashable],
    batch: int,
    points: Collection[Hashable] = (),
) -> Any:
    """`outputs` is the solver's result with an `Output` for each leaf that is wanted. The same is
    returned with Variables. Dask may split the targets' dimensions `points`."""
    input_names, inputs = _numbered(block, Input)
    output_names, wanted = _numbered(outputs, Output)
    sampled = [name for name, (_, core) in inputs.items() if set(samples) <= set(core)]
    adapter = _Adapter(solver, input_names, output_names, sampled, len(samples), len(points))
    results = blocks.map_cells(adapter, inputs, wanted, batch, points)
    return map_leaves(results.__getitem__, output_names, str)


def _numbered(tree: object, leaf: type) -> tuple[Any, dict[str, Any]]:
    """The same structure with a name for each leaf, and the leaves by name."""
    leaves: dict[str, Any] = {}

    def register(value: object) -> str:
        leaves[name := f"leaf{len(leaves)}"] = value
        return name

    return map_leaves(register, tree, leaf), leaves


def _named(names: Any, tree: Any) -> Iterator[tuple[str, Array]]:
    """The leaves of `tree` that have a name in the same place of `names`."""
    if isinstance(names, str):
        yield names, tree
    elif names is not None:
        for key in names if isinstance(names, Mapping) else range(len(names)):
            yield from _named(names[key], tree[key])


@dataclass(frozen=True)
class _Adapter:
    """Gives a solver its block, with one axis for the samples and one for the targets."""

    solver: BlockSolver
    inputs: MapBlock[str]
    outputs: object
    sampled: list[str]
    sample_rank: int
    #: How many axes of the targets lead every input.
    point_rank: int

    def __call__(self, **arrays: Array) -> dict[str, Array]:
        at_targets = [name for part in self.inputs.targets or () for name in part]
        shape = np.broadcast_shapes(*(arrays[name].shape[:-1] for name in at_targets))
        for name, array in arrays.items():
            is_target = name in at_targets
            arrays[name] = _flattened(array, shape) if is_target else array[(0,) * self.point_rank]
        shape = arrays[self.inputs.values].shape[: self.sample_rank]
        for name in self.sampled:
            array = arrays[name]
            constant = name == self.inputs.noise and math.prod(array.shape[:-1]) == 1
            arrays[name] = array.reshape(1, -1) if constant else _flattened(array, shape)
        result = self.solver(map_leaves(arrays.__getitem__, self.inputs, str))
        return dict(_named(self.outputs, result))


def _flattened(array: Array, shape: tuple[int, ...]) -> Array:
    rest = array.shape[len(shape) :]
    return np.broadcast_to(array, (*shape, *rest)).reshape(math.prod(shape), *rest)
