"""The covariance of what a trend leaves."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import Lanes, maximum, sqrt, where


class SpaceTimeCovariance(NamedTuple):
    """The sum of six parts. Lengths count in cells and durations in time steps."""

    smooth: float = 0.3
    smooth_length: float = 6.0
    smooth_duration: float = 2.0
    rough: float = 0.3
    rough_length: float = 15.0
    rough_duration: float = 3.0
    #: What a cell shares only with itself at other times.
    cell: float = 0.05
    cell_duration: float = 5.0
    #: What a scene shares with no other.
    scene: float = 0.3
    scene_length: float = 10.0
    #: What all of a scene shares.
    offset: float = 0.2
    nugget: float = 0.05
    #: What a step along the second axis counts for, and how much of it goes along the first.
    stretch: float = 1.0
    #: How much further apart cells are for following different patterns.
    contrast: float = 1.0
    shear: float = 0.0
    #: The velocity of features, in cells per step.
    drift_x: float = 0.0
    drift_y: float = 0.0
    #: The share of a cell's excess variance, in logarithms, that its neighbours know nothing of.
    local_share: float = 0.0

    @property
    def sill(self) -> float:
        """The variance without the nugget."""
        return self.smooth + self.rough + self.cell + self.scene + self.offset

    @classmethod
    def from_free(cls, free: Floats) -> "SpaceTimeCovariance":
        return cls(*np.exp(free[:_POSITIVE]).tolist(), *free[_POSITIVE:].tolist())

    def free(self) -> Floats:
        """The parameters without limits: logarithms of those that must be positive."""
        return np.concatenate([np.log(self[:_POSITIVE]), self[_POSITIVE:]])

    def scaled(self, factor: float) -> "SpaceTimeCovariance":
        parts = "smooth", "rough", "cell", "scene", "offset", "nugget"
        return self._replace(**{name: factor * getattr(self, name) for name in parts})

    def reach(self) -> tuple[float, float]:
        """The distance, and the lag, at which the correlation has fallen to 1/e, offsets aside."""
        x = np.geomspace(1e-2, 1e4, 200)
        in_space = (
            self.smooth / (1 + (x / self.smooth_length) ** 2)
            + self.rough / (1 + x / self.rough_length) ** 2
            + self.scene / (1 + x / self.scene_length) ** 2
        )
        in_time = (
            self.smooth / (1 + (x / self.smooth_duration) ** 2)
            + self.rough / (1 + x / self.rough_duration) ** 2
            + self.cell / (1 + x / self.cell_duration) ** 2
        )
        length, duration = (np.interp(-y[0] / np.e, -y, x) for y in (in_space, in_time))
        return float(length / self.stretch**0.5), float(duration)


_POSITIVE = SpaceTimeCovariance._fields.index("shear")


@inline
def between(c: SpaceTimeCovariance, square: Lanes, moved: Lanes, lag: Lanes) -> Lanes:
    """The covariance at a squared distance, the same after drifting, and a lag.

    Every part is a mixture of Gaussians or of exponentials, and so valid in any dimension, but
    all of them together take one root and one division.
    """
    distance, wait = sqrt(square), maximum(lag, 0.0 - lag)
    smooth = 1.0 + moved * (1 / c.smooth_length**2) + lag * lag * (1 / c.smooth_duration**2)
    rough = (1.0 + distance * (1 / c.rough_length)) * (1.0 + wait * (1 / c.rough_duration))
    # The cell's part has no distance and the scene's no lag, so they can share a denominator.
    alone = 1.0 + distance * (1 / c.scene_length) + wait * (1 / c.cell_duration)
    both = rough * alone
    inverse = 1.0 / (smooth * both)
    over_both = inverse * smooth
    rough, alone = over_both * alone, over_both * rough
    share = where(square > 0.0, 0.0, c.cell) + where(wait > 0.0, 0.0, c.scene)
    local = c.smooth * (inverse * both) + c.rough * (rough * rough) + share * (alone * alone)
    return local + where(wait > 0.0, 0.0, c.offset)
