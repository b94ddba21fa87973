"""Angles as two ordinary variables: their components along and across the mean direction.

Measuring from the mean direction makes the result independent of where zero is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import AnyArray
from xinterp.labelled.scales.answers import MOMENTS

#: The variance of an angle about which nothing is known, in square radians.
_UNIFORM = np.pi**2 / 3
_LEAST_SHARE = 0.01


class Compass(NamedTuple):
    """Each cell's frame for its angles. `turn` is always the full turn in the data's units."""

    #: The mean direction, in radians.
    heading: AnyArray
    #: Where the data's own convention starts a turn: at 0, or at minus a half.
    start: AnyArray
    #: The share of a small error's variance that falls on the component along the heading.
    share: AnyArray

    @classmethod
    def of(cls, values: AnyArray, turn: float, axis: tuple[int, ...]) -> "Compass":
        radians = values.astype(float) * (2 * np.pi / turn)

        def total(terms: AnyArray) -> AnyArray:
            return np.nansum(terms, axis, keepdims=True)

        heading = np.arctan2(total(np.sin(radians)), total(np.cos(radians)))
        share = total(np.sin(radians - heading) ** 2) / np.maximum(total(np.isfinite(radians)), 1)
        start = np.where(total(radians < 0) > 0, -turn / 2, 0)
        parts = heading, start, np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return cls(*(np.squeeze(part, axis) for part in parts))

    def components(self, values: AnyArray, turn: float) -> tuple[AnyArray, AnyArray]:
        radians = values.astype(float) * (2 * np.pi / turn) - self.heading
        return np.cos(radians), np.sin(radians)

    def noises(self, noise: AnyArray, turn: float) -> tuple[AnyArray, AnyArray]:
        """The noise of each component, from the angle's."""
        radians = noise * (2 * np.pi / turn)
        return radians * np.sqrt(self.share), radians * np.sqrt(1 - self.share)

    def joined(
        self,
        along: Mapping[str, AnyArray],
        across: Mapping[str, AnyArray],
        turn: float,
        dtype: DTypeLike,
    ) -> dict[str, AnyArray]:
        """The results that every method has, from the fits of the two components."""
        results = {"status": along["status"] | across["status"]}
        for name in along.keys() & {"mean", "loo_mean", "draws"}:
            results[name] = self._angle(along[name], across[name], turn, dtype)
        for mean, variance in MOMENTS:
            if mean in along:  # that of the wrapped normal whose components have these moments
                length = along[mean] ** 2 + across[mean] ** 2 + 1e-30
                radians = np.log1p((along[variance] + across[variance]) / length)
                results[variance] = np.minimum(radians, _UNIFORM) * (turn / (2 * np.pi)) ** 2
        if "noise" in along:
            results["noise"] = deviation(along["noise"], across["noise"], turn)
        if "evidence" in along:
            results["evidence"] = along["evidence"] + across["evidence"]
        return results

    def _angle(self, along: AnyArray, across: AnyArray, turn: float, dtype: DTypeLike) -> AnyArray:
        angle = (np.arctan2(across, along) + self.heading) * (turn / (2 * np.pi))
        angle = ((angle - self.start) % turn + self.start).astype(dtype)
        return angle - (angle >= self.start + turn) * np.asarray(turn, dtype)  # from rounding


def deviation(along: AnyArray, across: AnyArray, turn: float) -> AnyArray:
    """A small standard deviation of the angle, from those of its components."""
    return np.hypot(along, across) * (turn / (2 * np.pi))
