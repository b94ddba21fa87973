"""Noise whose variance depends on the level, on the phase of a cycle, or on the season.

    variance(t) = noise × Π g_k(z_k(t))

Each z is a predictor, such as the phase of the day, and each g is piecewise linear between nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import kernel

FEWEST_POINTS = 150
_SWEEPS = 4
#: A node of a factor rests on at least this many observations; one along the axis, on this many.
_POINTS_PER_NODE, _POINTS_PER_STRETCH = 30, 300
#: No place is trusted to have less than this share of the mean variance.
_QUIETEST = 2e-3
#: The screen wants mean sizes of the errors that differ by this factor, and by this many sigma.
_CONTRAST, _SIGMAS = 1.7, 6.0

#: A curve's value at any positions.
PositionFunction = Callable[[Floats], Floats]


class _Between(NamedTuple):
    """For each position, the nodes on either side and its share of the way between them."""

    left: Integers
    right: Integers
    share: Floats

    def read(self, heights: Floats) -> Floats:
        return heights[self.left] + self.share * (heights[self.right] - heights[self.left])


class NoisePredictor(NamedTuple):
    """What the noise may depend on, as a place among nodes. After the last comes the first."""

    place: PositionFunction
    nodes: int
    #: Whether it is made from neighbouring values, and so follows the data closely.
    follows_data: bool = False

    def between(self, position: Floats) -> _Between:
        place = self.place(position)
        left = place.astype(int)
        return _Between(left % self.nodes, (left + 1) % self.nodes, place - left)


def predictors(
    position: Floats, slow: PositionFunction | None, local: PositionFunction, periods: list[float]
) -> list[NoisePredictor]:
    """The candidates, in order: the `slow` level, each phase, the position, the `local` level."""

    def ranked(curve: PositionFunction, nodes: int, follows_data: bool = False) -> NoisePredictor:
        knots, ranks = np.quantile(curve(position), np.linspace(0, 1, nodes)), np.arange(nodes)
        return NoisePredictor(lambda at: np.interp(curve(at), knots, ranks), nodes, follows_data)

    def phase(period: float, nodes: int) -> NoisePredictor:
        return NoisePredictor(lambda at: (at - position[0]) / period % 1 * nodes, nodes)

    most, stretches = len(position) // _POINTS_PER_NODE, len(position) // _POINTS_PER_STRETCH
    found = [] if slow is None else [ranked(slow, min(most, 10))]
    found += [phase(period, min(most, 12)) for period in periods]
    if stretches > 2:
        found.append(ranked(np.asarray, stretches))
    # This one takes only what the others leave, because they also serve without it.
    return [*found, ranked(local, min(most, 10), follows_data=True)]


@dataclass(frozen=True)
class NoiseProfile:
    """A factor on the variance at each position: a product of piecewise linear functions."""

    factors: list[tuple[NoisePredictor, Floats]]

    @classmethod
    def of(
        cls, position: Floats, squares: Floats, predictors: list[NoisePredictor]
    ) -> "NoiseProfile":
        """Fit to squared errors of prediction, keeping each predictor that clearly matters."""
        kept, squares, before = cls([]), squares / squares.mean(), np.ones(len(squares))
        for predictor in predictors:
            trial = cls([*kept.factors, (predictor, np.ones(predictor.nodes))])
            after = trial._fit(position, squares)
            gain = np.log(before / after) + squares / before - squares / after
            # Heavy tails make a chance gain larger.
            if gain.sum() > (squares / after).var() * (predictor.nodes + 6):
                kept, before = trial, after
        return kept

    def __bool__(self) -> bool:
        return bool(self.factors)

    def __call__(self, position: Floats) -> Floats:
        product = np.ones(len(position))
        for predictor, heights in self.factors:
            product *= predictor.between(position).read(heights)
        return np.maximum(product, _QUIETEST)

    @property
    def parameters(self) -> int:
        return sum(predictor.nodes for predictor, _ in self.factors)

    @property
    def follows_data(self) -> bool:
        return any(predictor.follows_data for predictor, _ in self.factors)

    @property
    def external(self) -> "NoiseProfile":
        """The profile without the factor that follows the data."""
        return NoiseProfile([factor for factor in self.factors if not factor[0].follows_data])

    def _fit(self, position: Floats, squares: Floats) -> Floats:
        """Backfit new heights by EM, and return the profile at the observations."""
        self.factors[:] = [(predictor, heights.copy()) for predictor, heights in self.factors]
        parts = [(predictor.between(position), heights) for predictor, heights in self.factors]
        curves = np.array([between.read(heights) for between, heights in parts])
        for _ in range(_SWEEPS):
            for index in range(len(parts) - 1 if self.follows_data else 0, len(parts)):
                ratios = squares / np.maximum(curves.prod(axis=0), _QUIETEST)
                _update(*parts[index], ratios, curves[index])
        return np.asarray(np.maximum(curves.prod(axis=0), _QUIETEST))


@kernel
def _update(between: _Between, heights: Floats, ratios: Floats, curve: Floats) -> None:
    """Multiply each height by the mean of the ratios near it, with one more ratio of 1."""
    left, right, share = between
    totals, counts = np.ones(len(heights)), np.ones(len(heights))
    for row in range(len(curve)):
        weight = share[row] * heights[right[row]] / curve[row]
        totals[left[row]] += (1 - weight) * ratios[row]
        totals[right[row]] += weight * ratios[row]
        counts[left[row]] += 1 - weight
        counts[right[row]] += weight
    for node in range(len(heights)):
        heights[node] *= totals[node] / counts[node]
    for row in range(len(curve)):
        curve[row] = heights[left[row]] + share[row] * (heights[right[row]] - heights[left[row]])


def varies(position: Floats, value: Floats, periods: Floats) -> Floats:
    """A quick screen of (cell, row) arrays: whether the noise differs much by level or phase."""
    phases = position[None] / periods[:, None, None] % 1 * 4
    found = np.zeros(len(value), bool)
    if value.shape[1] >= FEWEST_POINTS:
        _varies(value, np.minimum(phases, 3).astype(np.int8), found)
    return found


@kernel
def _varies(value: Floats, phases: Integers, found: Floats) -> None:
    """Compare second differences among classes of the three values' mean, and of each phase."""
    rows = value.shape[1]
    packed, kept = np.empty(rows), np.empty(rows, np.int64)
    sums = np.empty((1 + len(phases), 4, 3))
    for cell in range(len(value)):
        count = 0
        for row in range(rows):
            packed[count], kept[count] = value[cell, row], row
            count += np.isfinite(value[cell, row])
        if count < FEWEST_POINTS:
            continue
        centre = packed[:count].mean()
        reach = 0.0
        for i in range(count):
            reach += 0.6 * abs(packed[i] - centre) / count
        sums[:] = 0
        for i in range(1, count - 1):
            sides = packed[i - 1] + packed[i + 1]
            size, level = abs(sides - 2 * packed[i]), (sides + packed[i]) / 3 - centre
            for predictor in range(len(sums)):
                kind = int(level > -reach) + int(level > reach)
                if predictor:
                    kind = phases[predictor - 1, min(cell, phases.shape[1] - 1), kept[i]]
                sums[predictor, kind, 0] += 1
                sums[predictor, kind, 1] += size
                sums[predictor, kind, 2] += size * size
        for classes in sums:
            for loud in classes:
                for quiet in classes:
                    if min(loud[0], quiet[0]) >= _POINTS_PER_NODE:
                        high, low = loud[1] / loud[0], quiet[1] / quiet[0]
                        error = (loud[2] / loud[0] - high**2) / loud[0]
                        error += (quiet[2] / quiet[0] - low**2) / quiet[0]
                        sure = (high - low) ** 2 > _SIGMAS**2 * error
                        found[cell] |= sure and high > _CONTRAST * low
