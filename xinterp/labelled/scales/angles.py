"""Angles as two ordinary variables: their components along and across the mean direction.

    along = cos(θ - μ),    across = sin(θ - μ),    θ = μ + atan2(across, along)

Measuring from the mean direction μ makes the result independent of where zero is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import AnyArray

#: The variance of an angle about which nothing is known, in square radians.
_UNIFORM = np.pi**2 / 3
_LEAST_SHARE = 0.01


def statistics(
    values: AnyArray, turn: float, axis: tuple[int, ...]
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The fields of a `CircularFrame` that follow `turn`, reduced along `axis`."""
    radians = values.astype(float) * (2 * np.pi / turn)

    def total(terms: AnyArray) -> AnyArray:
        return np.nansum(terms, axis, keepdims=True)

    direction = np.arctan2(total(np.sin(radians)), total(np.cos(radians)))
    share = total(np.sin(radians - direction) ** 2) / np.maximum(total(np.isfinite(radians)), 1)
    share = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    start = np.where(total(radians < 0) > 0, -turn / 2, 0)
    return np.squeeze(direction, axis), np.squeeze(start, axis), np.squeeze(share, axis)


class CircularFrame(NamedTuple):
    """Each cell's way from angles to components, and from the components' fits back to angles."""

    #: The full turn, in the data's units.
    turn: float
    #: In radians.
    mean_direction: AnyArray
    #: Where the data's own convention starts a turn: at 0, or at minus a half.
    start: AnyArray
    #: The share of a small error's variance that falls on the component along the mean direction.
    share: AnyArray

    @property
    def radian(self) -> float:
        """One radian, in the data's units."""
        return self.turn / (2 * np.pi)

    def components(self, values: AnyArray) -> tuple[AnyArray, AnyArray]:
        radians = values.astype(float) * (2 * np.pi / self.turn) - self.mean_direction
        return np.cos(radians), np.sin(radians)

    def component_deviations(self, deviation: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The standard deviation of each component, from a small one of the angle."""
        radians = deviation * (2 * np.pi / self.turn)
        return radians * np.sqrt(self.share), radians * np.sqrt(1 - self.share)

    def deviation(self, along: AnyArray, across: AnyArray) -> AnyArray:
        """A small standard deviation of the angle, from those of its components."""
        return np.hypot(along, across) * self.radian

    def angle(self, along: AnyArray, across: AnyArray, dtype: DTypeLike) -> AnyArray:
        """The angle with these components, in the data's convention."""
        angle = (np.arctan2(across, along) + self.mean_direction) * self.radian
        angle = ((angle - self.start) % self.turn + self.start).astype(dtype)
        return angle - (angle >= self.start + self.turn) * np.asarray(self.turn, dtype)  # rounding

    def variance(self, along: AnyArray, across: AnyArray, total_variance: AnyArray) -> AnyArray:
        """The variance of the wrapped normal whose components have these means and total."""
        radians = np.log1p(total_variance / (along**2 + across**2 + 1e-30))
        return np.minimum(radians, _UNIFORM) * self.radian**2
