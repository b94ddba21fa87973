"""Scatter that depends on the level, on the phase of a cycle, or on the season."""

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
#: In a gap this many steps long, the level at its edges counts for three quarters.
_MEMORY = 20.0
#: The screen wants mean sizes of the errors that differ by this factor, and by this many sigma.
_CONTRAST, _SIGMAS = 1.7, 6.0


#: A curve's value at any positions.
Curve = Callable[[Floats], Floats]


class _Feature(NamedTuple):
    """Maps positions to places among evenly spaced nodes. The node after the last is the first."""

    place: Curve
    nodes: int
    #: Whether it follows the data closely.
    local: bool = False

    def between(self, position: Floats) -> tuple[Integers, Integers, Floats]:
        place = self.place(position)
        left = place.astype(int)
        return left % self.nodes, (left + 1) % self.nodes, place - left


@dataclass(frozen=True)
class Scatter:
    """A factor on the variance at each position: a product of piecewise linear functions."""

    factors: list[tuple[_Feature, Floats]]

    @classmethod
    def of(
        cls,
        position: Floats,
        squares: Floats,
        slow: Curve | None,
        local: Curve,
        periods: list[float],
    ) -> "Scatter":
        """From squared errors of prediction. A feature is kept only if it clearly matters."""
        kept, squares = cls([]), squares / squares.mean()
        for feature in _features(position, slow, local, periods):
            trial = cls([*kept.factors, (feature, np.ones(feature.nodes))])._fitted(
                position, squares
            )
            before, after = kept(position), trial(position)
            gain = np.log(before / after) + squares / before - squares / after
            # Heavy tails and the errors' correlation both make a chance gain larger.
            dispersion = max((squares / after).var(), 2.0)
            if gain.sum() > dispersion * (feature.nodes + 6):
                kept = trial
        return kept

    def __bool__(self) -> bool:
        return bool(self.factors)

    def __call__(self, position: Floats) -> Floats:
        product = np.ones(len(position))
        for feature, heights in self.factors:
            product *= _along(heights, feature.between(position))
        return np.maximum(product, _QUIETEST)

    @property
    def slow(self) -> "Scatter":
        return Scatter([factor for factor in self.factors if not factor[0].local])

    def pace(self, observed: Floats, step: float) -> Curve:
        """The local factor over the step between each two observations.

        It may scale what a process gains, but not the process: it is made from the data, and
        would pass for a regressor. In long gaps and beyond the data it relaxes to its mean.
        """
        own = Scatter([factor for factor in self.factors if factor[0].local])(observed)
        edges = (own[1:] + own[:-1]) / (2 * own.mean())
        lost = 1 - _MEMORY / (_MEMORY + np.maximum(np.diff(observed) / step - 1, 0))
        steps = np.concatenate([[1], edges + lost**2 * (1 - edges), [1]])
        return lambda position: steps[np.searchsorted(observed, position)]

    def _fitted(self, position: Floats, squares: Floats) -> "Scatter":
        heights = [own.copy() for _, own in self.factors]
        places = [feature.between(position) for feature, _ in self.factors]
        curves = np.array([_along(*pair) for pair in zip(heights, places, strict=True)])
        # The local factor takes only what the others leave, because they also serve without it.
        first = -1 if self.factors[-1][0].local else 0
        for _ in range(_SWEEPS):
            for own, place, curve in list(zip(heights, places, curves, strict=True))[first:]:
                ratio = squares / np.maximum(curves.prod(axis=0), _QUIETEST)
                left, right, share = place
                nodes = np.concatenate([left, right])
                weights = np.concatenate([1 - share, share]) * own[nodes] / np.tile(curve, 2)
                total = np.bincount(nodes, weights * np.tile(ratio, 2), len(own))
                own *= (total + 1) / (np.bincount(nodes, weights, len(own)) + 1)
                curve[:] = _along(own, place)
        return Scatter([(f, own) for (f, _), own in zip(self.factors, heights, strict=True)])


def _along(heights: Floats, place: tuple[Integers, Integers, Floats]) -> Floats:
    left, right, share = place
    return heights[left] + share * (heights[right] - heights[left])


def _features(
    position: Floats, slow: Curve | None, local: Curve, periods: list[float]
) -> list[_Feature]:
    def ranked(curve: Curve, nodes: int) -> _Feature:
        knots, ranks = np.quantile(curve(position), np.linspace(0, 1, nodes)), np.arange(nodes)
        return _Feature(lambda at: np.interp(curve(at), knots, ranks), nodes, curve is local)

    def phase(period: float, nodes: int) -> _Feature:
        return _Feature(lambda at: (at - position[0]) / period % 1 * nodes, nodes)

    most, stretches = len(position) // _POINTS_PER_NODE, len(position) // _POINTS_PER_STRETCH
    features = [] if slow is None else [ranked(slow, min(most, 10))]
    features += [phase(period, min(most, 12)) for period in periods]
    if stretches > 2:
        features.append(ranked(np.asarray, stretches))
    return [*features, ranked(local, min(most, 10))]


def varies(position: Floats, value: Floats, periods: Floats) -> Floats:
    """A quick screen of (cell, row) arrays: whether the scatter differs much by level or phase."""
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
            for feature in range(len(sums)):
                kind = int(level > -reach) + int(level > reach)
                if feature:
                    kind = phases[feature - 1, min(cell, phases.shape[1] - 1), kept[i]]
                sums[feature, kind, 0] += 1
                sums[feature, kind, 1] += size
                sums[feature, kind, 2] += size * size
        for classes in sums:
            for loud in classes:
                for quiet in classes:
                    if min(loud[0], quiet[0]) >= _POINTS_PER_NODE:
                        high, low = loud[1] / loud[0], quiet[1] / quiet[0]
                        error = (loud[2] / loud[0] - high**2) / loud[0]
                        error += (quiet[2] / quiet[0] - low**2) / quiet[0]
                        sure = (high - low) ** 2 > _SIGMAS**2 * error
                        found[cell] |= sure and high > _CONTRAST * low
