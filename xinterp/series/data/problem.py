"""A batch of cells as every 1-D method receives it, and the rules for where it answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.lanes import padded
from xinterp.series.data import warps
from xinterp.series.data.knots import Knots
from xinterp.series.data.observations import Series
from xinterp.series.data.screening import Screened


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the prior. Distances are in the units of the axis."""

    derivatives: int = 0
    max_gap: float = np.inf
    #: How far to extrapolate.
    reach: float = np.inf
    draws: int = 0
    seed: int = 0
    leave_one_out: bool = False
    #: True, or the side that outliers lie on: "low" or "high".
    robust: bool | str = False
    warp: warps.Warp | None = None


@dataclass(frozen=True)
class Problem:
    """A batch of cells on their knots, and the way back from the knots to targets and samples."""

    request: Request
    knots: Knots
    series: Series
    has_targets: bool
    #: Cells that were given a noise or a warp that makes no sense.
    invalid: Mask
    #: -1 for cells on which the warp decreases, and else 1.
    warp_sign: Floats
    #: The relative rounding error of the values as they were stored.
    resolution: float
    #: Each cell's place in the whole array, which names its stream of random numbers.
    streams: Integers | None

    @classmethod
    def of(
        cls,
        request: Request,
        value: Array,
        position: Floats,
        target: Floats | None = None,
        noise: Floats | None = None,
        stream: Integers | None = None,
    ) -> "Problem":
        """Lay out (row, cell) arrays, whose axes may have length 1, for the kernels."""
        resolution = float(np.finfo(value.dtype if value.dtype == np.float32 else float).eps)
        knots = Knots.merge(floats(position), None if target is None else floats(target))
        value = knots.place(floats(value), np.nan)
        if knots.nowhere is not None:
            value = np.where(knots.nowhere, np.nan, value)

        error, invalid = np.ones((1, 1)), np.zeros(value.shape[1], bool)
        if noise is not None:
            noise = floats(noise)
            per_sample = len(noise) > 1
            noise = knots.place(noise, 1.0) if per_sample else noise
            error = noise**2
            known = np.isfinite(error)
            if per_sample:
                value = np.where(known, value, np.nan)
                invalid |= ((noise < 0) & np.isfinite(value)).any(axis=0)
            else:
                invalid |= ~(known[0] & (noise[0] >= 0))
            error[~known] = 1.0 if per_sample else 0.0

        warped, sign = knots.position, np.ones(1)
        if request.warp is not None:
            warped, sign, broken = warps.increasing(request.warp, knots.position)
            invalid |= broken
        series = Series(knots.position, warped, value, error, free_noise=noise is None)
        streams = None if stream is None else padded(stream)
        return cls(request, knots, series, target is not None, invalid, sign, resolution, streams)

    def screen(self, series: Series, detrend: bool) -> Screened:
        """Screen this problem's series, or the same with other errors."""
        return Screened.of(series, detrend, self.resolution, self.invalid)

    def at_targets(self, curve: Floats) -> Floats:
        """Move a curve from the knots to the targets, first blanking it where it is unwanted."""
        blank([curve], self._unwanted)
        return self.knots.at_targets(curve, self.has_targets)

    def at_samples(self, curve: Floats) -> Floats:
        """Move a curve from the knots to the samples, first blanking it where they are missing."""
        blank([curve], ~np.isfinite(self.series.value))
        return self.knots.at_samples(curve)

    @cached_property
    def _unwanted(self) -> Mask:
        """The knots that lie in too long a gap, or too far beyond the data."""
        request = self.request
        if not np.isfinite([request.max_gap, request.reach]).any():
            return np.zeros(1, bool)
        before, after = self.knots.neighbours(np.isfinite(self.series.value))
        inside = np.isfinite(before + after)
        # A gap of exactly the limit stays, whatever the rounding of its ends.
        slack = 4 * np.finfo(float).eps * np.abs(self.series.position).max(axis=0)
        long_gap = inside & (before + after > request.max_gap + slack)
        return long_gap | (~inside & (np.minimum(before, after) > request.reach + slack))


def floats(array: Array) -> Floats:
    """An array as the kernels take it: in double precision, and padded to whole lanes."""
    return padded(np.asarray(array, dtype=float))


def blank(arrays: Iterable[Floats], where: Mask) -> None:
    """Write NaN into each array, in place."""
    if where.any():
        for array in arrays:
            np.copyto(array, np.nan, where=where)
