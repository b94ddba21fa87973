"""Angles as two ordinary variables: their components along and across the mean direction.

Measuring from the mean direction makes the result independent of where zero is.
"""

from typing import Any, NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats

#: The variance of an angle about which nothing is known, in square radians.
_UNIFORM = np.pi**2 / 3
_LEAST_SHARE = 0.01


class Compass(NamedTuple):
    """One entry per cell, from NumPy or Dask arrays alike."""

    #: The mean direction, in radians.
    heading: Any
    #: Where the data's own convention starts a turn: at 0, or at minus a half.
    start: Any
    #: The share of a small error's variance that falls on the component along the heading.
    share: Any

    @classmethod
    def of(cls, values: Any, turn: float, axis: tuple[int, ...]) -> "Compass":
        radians = values.astype(float) * (2 * np.pi / turn)

        def total(terms: Any) -> Any:
            return np.nansum(terms, axis, keepdims=True)

        heading = np.arctan2(total(np.sin(radians)), total(np.cos(radians)))
        share = total(np.sin(radians - heading) ** 2) / np.maximum(total(np.isfinite(radians)), 1)
        start = np.where(total(radians < 0) > 0, -turn / 2, 0)
        parts = heading, start, np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return cls(*(np.squeeze(part, axis) for part in parts))

    def components(self, values: Any, turn: float) -> tuple[Any, Any]:
        radians = values.astype(float) * (2 * np.pi / turn) - self.heading
        return np.cos(radians), np.sin(radians)

    def noises(self, noise: Any, turn: float) -> tuple[Any, Any]:
        radians = noise * (2 * np.pi / turn)
        return radians * np.sqrt(self.share), radians * np.sqrt(1 - self.share)

    def angle(self, along: Any, across: Any, turn: float, dtype: Any = float) -> Any:
        angle = (np.arctan2(across, along) + self.heading) * (turn / (2 * np.pi))
        angle = ((angle - self.start) % turn + self.start).astype(dtype)
        return angle - (angle >= self.start + turn) * np.dtype(dtype).type(turn)  # from rounding


def variance(along: Floats, across: Floats, total: Floats, turn: float) -> Floats:
    """Of the wrapped normal whose components have these means, and this `total` variance."""
    radians = np.log1p(total / (along**2 + across**2 + 1e-30))
    return np.minimum(radians, _UNIFORM) * (turn / (2 * np.pi)) ** 2


def noise(along: Floats, across: Floats, turn: float) -> Floats:
    """The angle's noise from its components'."""
    return np.hypot(along, across) * (turn / (2 * np.pi))
