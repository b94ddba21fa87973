"""A tile's observations as every member receives them, and what every member answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.spacetime.local.kriging import Geometry
from xinterp.spacetime.local.neighbours import Entries, Quota, Surroundings
from xinterp.spacetime.members.alone import Clock
from xinterp.spacetime.sites import Sites

#: The distance, in cells, that stands for finding no observation in the scene.
_FARTHEST = 64.0
#: A tile with fewer values than this can afford more sweeps, and choices that add little.
SMALL = 1_200_000


class Targets(NamedTuple):
    at: Entries
    neighbours: Entries
    places: Geometry
    #: How far the nearest observation in the same scene is, in cells.
    depth: Floats
    #: Whether the whole scene is missing.
    blank: Mask

    def alone(self) -> "Targets":
        """With no neighbours but those in the target's own cell."""
        cell, time = self.neighbours
        own = np.where(cell == self.at.cell[:, None], cell, -1)
        return self._replace(neighbours=Entries(own, time))


class Context(NamedTuple):
    """What is known of each target beside the members' predictions."""

    time: Integers
    depth: Floats
    blank: Mask
    cell_scale: Floats
    scene_scale: Floats
    #: How many observations the target's cell has.
    seen: Integers


class Prediction(NamedTuple):
    """Of a new measurement at each target, without any known error."""

    mean: Floats
    variance: Floats
    #: The neighbours' mean square, where the covariance expects 1.
    energy: Floats
    #: The variance that is owed to the patterns.
    doubt: Floats

    def or_else(self, other: "Prediction") -> "Prediction":
        return Prediction(*np.where(np.isfinite(self.mean + self.variance), self, other))


@dataclass(frozen=True)
class Sample:
    #: (cell, time), of about unit size, and zero where not `present`.
    value: Floats
    present: Mask
    #: The variance of each value's known error.
    error: Floats | None
    sites: Sites
    surroundings: Surroundings
    clock: Clock

    def without(self, hidden: Mask) -> "Sample":
        return replace(self, value=self.value * ~hidden, present=self.present & ~hidden)

    @property
    def is_small(self) -> bool:
        return self.value.size < SMALL

    @cached_property
    def blank(self) -> Mask:
        return np.asarray(~self.present.any(axis=0))

    @cached_property
    def counts(self) -> tuple[Integers, Integers]:
        """How many observations each cell has, and each scene."""
        return self.present.sum(axis=1), self.present.sum(axis=0)

    def geometry(self, loadings: Floats) -> Geometry:
        points = self.sites.points
        times = self.clock.times / self.clock.step
        return Geometry(np.hstack([points, loadings]), points.shape[1], times)

    def targets(self, at: Entries, neighbors: int, geometry: Geometry) -> Targets:
        found = self.surroundings.find(self.present, at, Quota.of(neighbors))
        cell, points = found.cell[:, 0], self.sites.points
        offsets = points.take(cell, axis=0) - points.take(at.cell, axis=0)
        depth = np.sqrt(np.einsum("ta,ta->t", offsets, offsets)).clip(1, _FARTHEST)
        depth[(cell < 0) | (found.time[:, 0] != at.time)] = _FARTHEST
        return Targets(at, found, geometry.around(at, found), depth, self.blank[at.time])

    def errors(self, at: Entries) -> Floats:
        return np.zeros(len(at.cell)) if self.error is None else self.error[at]
