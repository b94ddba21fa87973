"""A regression that gives slow changes as much say as quick ones.

A likelihood is ruled by the changes from one step to the next, of which there are thousands, so any
flaw at that scale biases the long-run effect. Here the data are Haar wavelets, each octave has a
variance of its own, and none counts for more than `_MOST_PER_OCTAVE` values.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers

_MOST_PER_OCTAVE = 100
#: The coarsest octaves have too few wavelets for a variance each, so they share one.
_FEWEST_PER_OCTAVE = 6
_ROUNDS, _FOLDS = 12, 7


@dataclass(frozen=True)
class Wavelets:
    """Differences between the means of neighbouring blocks of observations.

    They are scaled so that a random walk has about one variance in all octaves.
    """

    #: (start | middle | end, wavelet)
    edges: Integers
    octave: Integers
    #: What each counts for, as a share of an independent value.
    weight: Floats
    factor: Floats

    @classmethod
    def of(cls, position: Floats) -> "Wavelets":
        count = len(position)
        edges: list[Integers] = []
        octaves: list[int] = []
        weights: list[float] = []
        for width in 2 ** np.arange(int(np.log2(count))):
            independent = count / (2 * width)
            # Alike from both ends, so that the direction of the axis does not matter.
            pairs = int(min(independent, 2 * _MOST_PER_OCTAVE))
            half = np.linspace(0, count - 2 * width, 2 * pairs)[:pairs].round().astype(int)
            edges.append(np.r_[half, count - 2 * width - half] + width * np.arange(3)[:, None])
            octave = octaves[-1] + int(independent >= _FEWEST_PER_OCTAVE) if octaves else 0
            octaves += [octave] * 2 * pairs
            weights += [min(independent, _MOST_PER_OCTAVE) / (2 * pairs)] * 2 * pairs
        table = np.hstack(edges)
        widths = table[1] - table[0]
        plain = cls(table, np.array(octaves), np.array(weights), widths**-1.5)
        # One that spans a gap is as much larger as its blocks lie further apart.
        spacing = plain(position - position[0]) / widths**0.5
        typical = np.median(spacing[spacing > 0])
        return replace(plain, factor=plain.factor / np.maximum(spacing / typical, 1))

    def __call__(self, values: Floats) -> Floats:
        sums, (start, middle, end) = np.append(0, values.cumsum()), self.edges
        return np.asarray((sums[start] - 2 * sums[middle] + sums[end]) * self.factor)

    def transposed(self, wavelets: Floats) -> Floats:
        """The vector whose product with any values is that of `wavelets` with their wavelets."""
        terms = np.outer([1, -2, 1], wavelets * self.factor)
        return np.bincount(self.edges.ravel(), terms.ravel())[:0:-1].cumsum()[::-1]


class OctaveFit(NamedTuple):
    coefficients: Floats
    #: The log density, up to a constant, of each stretch of the record as the others predict it.
    scores: Floats
    #: Each wavelet's residual over its variance.
    weighted_residuals: Floats

    def gain(self, simpler: "OctaveFit") -> float:
        """The gain in held-out log score over a simpler fit, less twice its standard error."""
        gains = self.scores - simpler.scores
        return float(gains.sum() - 2 * gains.std(ddof=1) * len(gains) ** 0.5)


def regress(wavelets: Wavelets, design: Floats, groups: Integers, target: Floats) -> OctaveFit:
    """Regress on `design` (wavelet, regressor), with a prior variance per group (MacKay 1992).

    Regressors and target are of order one. A group that explains nothing shrinks to zero.
    """
    octave, weight = wavelets.octave, wavelets.weight
    counts, table = np.bincount(octave, weight), np.c_[design, target] * np.sqrt(weight)[:, None]
    grams = np.array([part.T @ part for part in np.split(table, np.bincount(octave).cumsum()[:-1])])
    variances, precision = grams[:, -1, -1] / counts + 1e-12, np.full(len(groups), 20.0)
    for remaining in range(_ROUNDS, -1, -1):
        gram = np.tensordot(1 / variances, grams, 1)
        matrix = gram[:-1, :-1] * (1 + 1e-10 * np.eye(len(groups))) + np.diag(precision)
        covariance = np.linalg.inv(matrix)
        coefficients = covariance @ gram[:-1, -1]
        residuals = target - design @ coefficients
        if remaining:
            squares = np.bincount(octave, weight * residuals**2)
            determined = np.bincount(groups, 1 - precision * covariance.diagonal()).clip(0)
            sizes = np.bincount(groups, coefficients**2) + 1e-6
            precision = ((determined + 1e-2) / sizes)[groups]
            # An octave with few wavelets could otherwise be fitted exactly, and rule the rest.
            used = np.einsum("oij,ij->o", grams[:, :-1, :-1], covariance) / variances
            variances = squares / np.maximum(counts - used, 1) + 1e-12

    # A smooth record's wavelets are far from independent, so a fit can be judged only on others.
    middle, misses = wavelets.edges[1], np.empty(len(target))
    folds = np.rint((_FOLDS - 1) * middle / wavelets.edges.max()).astype(int)
    for rows in (folds == fold for fold in range(_FOLDS)):
        part = table[rows].T / variances[octave[rows]] @ table[rows]
        rest = np.linalg.solve(matrix - part[:-1, :-1], gram[:-1, -1] - part[:-1, -1])
        misses[rows] = target[rows] - design[rows] @ rest
    held_out = (np.bincount(octave, weight * misses**2) / counts + 1e-12)[octave]
    scores = np.bincount(folds, -weight * (np.log(held_out) + misses**2 / held_out) / 2)
    return OctaveFit(coefficients, scores.astype(float), residuals * weight / variances[octave])
