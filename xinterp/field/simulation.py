"""Gaussian fields in space and time that are a function of their place and a seed.

White noise on the nodes of a lattice is interpolated between them, with weights whose squares sum
to one. The field then has unit variance everywhere, and is correlated over about one spacing of
the lattice. Each node's number comes from a hash of its indexes, so any part of the field can be
made by itself, and is the same whichever tile makes it.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.hashing import keyed_integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, lanes, put, take_one

#: How many independent fields are made at once, one in each lane.
FIELDS = WIDTH
#: A normal number is one of two to this power, which reach 3.7 standard deviations.
_BITS = 12
_MOST_AXES = 4


class Lattice(NamedTuple):
    """How some points take their values from nodes."""

    #: For each node.
    keys: Integers
    #: (point, corner)
    nodes: Integers
    weights: Array

    @classmethod
    def of(cls, points: Floats, names: Integers, spacing: float) -> "Lattice":
        """A spacing of 0 gives each point a node of its own, known by its name; an infinite one
        gives them all the same."""
        if not 0 < spacing < np.inf:
            keys = (names if spacing == 0 else 0 * names)[:, None]
            weights = np.ones(keys.shape)
        else:
            # Lattices of different spacing share no node, or their faults would add up.
            whole, part = np.divmod(points[:, :_MOST_AXES] / spacing + spacing**0.5, 1)
            corners = np.array(list(itertools.product((0, 1), repeat=whole.shape[1])))
            keys = keyed_integers(0, *(whole[:, None] + corners).astype(int).transpose(2, 0, 1))
            angle = (np.pi / 2 * part).astype(np.float32)
            sides = np.array([np.cos(angle), np.sin(angle)])
            weights = sides[corners, :, range(whole.shape[1])].prod(axis=1).T
        unique, nodes = np.unique(keys, return_inverse=True)
        nodes = nodes.reshape(keys.shape)
        return cls(keyed_integers(1, unique), nodes, np.ascontiguousarray(weights, np.float32))


def correlation(distance: Floats, spacing: float) -> Floats:
    """The correlation at a distance along an axis, on average over where the lattice lies."""
    if spacing == 0:
        return np.asarray(distance == 0, float)
    angle = np.pi / 2 * np.minimum(distance / spacing, 2)
    return np.asarray(((np.pi - angle) * np.cos(angle) + np.sin(angle)) / np.pi)


def add_fields(
    space: Lattice,
    time: Lattice,
    seed: int,
    places: tuple[Integers, Integers],
    size: Array,
    out: Array,
) -> None:
    """Add `size` times `FIELDS` fields to `out`, (place, field). Places are cells and times,
    best in order of time."""
    keys = keyed_integers(seed, time.keys[:, None], np.arange(FIELDS // 4))
    _add_fields(space, time._replace(keys=keys), places, size, _normals(), out)


@functools.cache
def _normals() -> Array:
    quantiles = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
    return np.asarray(quantiles / quantiles.std(), np.float32)


@kernel
def _add_fields(
    space: Lattice,
    time: Lattice,
    places: tuple[Integers, Integers],
    size: Array,
    normals: Array,
    out: Array,
) -> None:
    white = np.empty((len(space.keys), FIELDS), np.float32)
    # The fields at the two nodes in time that are in use.
    maps = np.empty((2, len(space.nodes), FIELDS), np.float32)
    cells, times = places
    held, first = np.empty(2, np.int64), 0
    held[0] = held[1] = -1
    while first < len(times):
        step, last = times[first], first
        while last < len(times) and times[last] == step:
            last += 1
        for corner in range(time.nodes.shape[1]):
            node, other = time.nodes[step, corner], time.nodes[step, -1 - corner]
            slot = 0 if held[0] == node else 1 if held[1] == node else int(held[0] == other)
            if held[slot] != node:
                held[slot] = node
                _map(space, time.keys[node], normals, white, maps[slot])
            fields, weight = maps[slot], time.weights[step, corner]
            for place in range(first, last):
                added = weight * size[place] * take_one(fields, (cells[place], 0))
                put(out, (place, 0), take_one(out, (place, 0)) + added)
        first = last


@inline
def _map(space: Lattice, keys: Integers, normals: Array, white: Array, out: Array) -> None:
    for node in range(len(white)):
        for four in range(FIELDS // 4):
            bits = (space.keys[node] ^ keys[four]) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(32)
            for field in range(4):
                white[node, 4 * four + field] = normals[bits & np.uint64(2**_BITS - 1)]
                bits >>= np.uint64(_BITS)
    for cell in range(len(out)):
        total = lanes(0.0)
        for corner in range(space.nodes.shape[1]):
            total += space.weights[cell, corner] * take_one(white, (space.nodes[cell, corner], 0))
        put(out, (cell, 0), total)
