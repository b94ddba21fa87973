"""What the solver is given for one tile, and what it answers. Arrays are (cell, time)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.neighbours import Entries


@dataclass(frozen=True)
class CubeRequest:
    spherical: bool = False
    rank: int | None = None
    neighbors: int | None = None
    robust: bool | Literal["low", "high"] = False
    #: Answer only where there is no observation.
    gaps_only: bool = False
    #: Whether to find how the errors go together.
    draws: bool = False
    #: The usual distance between neighbouring targets, and the usual step, in the whole cube.
    spacing: float = 1.0
    step: float = 1.0


class Tile(NamedTuple):
    value: Array
    points: Floats
    clock: Clock
    #: The cells that need an answer, and how much it counts at each time. At 0 none is needed.
    wanted: Mask
    time_weight: Floats
    #: The standard deviation of known errors.
    noise: Floats | None = None
    #: Each is (cell, time), or (cell, 1) if it does not change.
    covariates: Sequence[Floats] = ()
    #: (2, cell): the mean and variance of each cell's whole record, of which this is a window.
    climate: Floats | None = None
    #: Whether a wanted cell gets an answer even though it was never observed.
    fills_unobserved: bool = False


class Estimates(NamedTuple):
    """The field's mean and variance at some places, in the data's units."""

    at: Entries
    mean: Floats
    variance: Floats
    #: The variance of a measurement's error there.
    noise: Floats
    #: The kind of each place, for the field of errors.
    depth: Array

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        if not parts:
            return cls(Entries(*np.empty((2, 0), int)), *np.empty((4, 0)))
        if len(parts) == 1:
            return parts[0]
        cells, times = (np.concatenate(axis) for axis in zip(*(p.at for p in parts), strict=True))
        rest = (np.concatenate(field) for field in zip(*(p[1:] for p in parts), strict=True))
        return cls(Entries(cells, times), *rest)

    @classmethod
    def of_cells(
        cls, cells: Integers, wanted: Mask, fields: Sequence[Floats], kind: int
    ) -> "Estimates":
        """Pick the `wanted` places from the mean, variance and noise of whole records."""
        rows, times = Entries.where(wanted & np.isfinite(fields[0]))
        mean, variance, noise = (np.broadcast_to(f, wanted.shape)[rows, times] for f in fields)
        return cls(
            Entries(cells[rows], times), mean, variance, noise, np.full(len(rows), kind, np.float32)
        )

    def take(self, chosen: Integers | Mask) -> "Estimates":
        return Estimates(self.at.take(chosen), *(field[chosen] for field in self[1:]))
