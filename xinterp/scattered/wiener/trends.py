"""The field's unknown mean: a sum of regressors with flat priors on their coefficients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.field.geometry import Space
from xinterp.scattered.interface import Moments
from xinterp.scattered.samples import LARGEST_VALUE, PointSample


class TrendTerms(NamedTuple):
    """What a trend is made of."""

    #: -1 for no trend, 0 for a constant and 1 for a linear one.
    degree: int
    #: For each covariate, its number of classes, each with a separate mean; None for a quantity.
    classes: tuple[int | None, ...] = ()

    @property
    def quantities(self) -> list[int]:
        return [i for i, count in enumerate(self.classes) if count is None]

    def reported(self, space: Space) -> int:
        """How many `TrendBasis.coefficients` there are. A constant alone is not reported."""
        slopes = sum(1 if count is None else count for count in self.classes)
        slopes += space.size * (self.degree == 1)
        return slopes + bool(slopes)


class Detrended(NamedTuple):
    """Values as `level + regressors @ coefficients + residuals`, by ordinary least squares."""

    level: Floats
    regressors: Floats
    coefficients: Floats
    residuals: Floats
    #: For each cell, whether the values lie on the trend, to rounding.
    on_trend: Mask


@dataclass(frozen=True)
class TrendBasis:
    """Regressors mixed to be orthonormal on the data, without those that the data cannot fix."""

    space: Space
    terms: TrendTerms
    plane: Floats | None
    #: For each categorical covariate, the classes among the data.
    classes: dict[int, Floats]
    #: The regressors are (columns - centre) @ mixing, with the columns that `terms` ask for.
    centre: Floats
    mixing: Floats

    @classmethod
    def of(cls, sample: PointSample, terms: TrendTerms) -> "TrendBasis":
        classes = {
            i: np.unique(sample.covariates[:, i])
            for i, count in enumerate(terms.classes)
            if count is not None
        }
        plain = cls(sample.space, terms, sample.plane, classes, np.empty(0), np.empty(0))
        columns = plain._columns(sample.position, sample.covariates)
        centre = columns.mean(axis=0)
        centre[:1] = 0  # but for the constant itself
        norms = np.linalg.norm(columns - centre, axis=0)
        norms[norms <= 1e-13 * np.linalg.norm(columns, axis=0)] = np.inf
        _, singular, directions = np.linalg.svd((columns - centre) / norms, full_matrices=False)
        mixing = (directions / norms)[singular > 1e-9].T / singular[singular > 1e-9]
        return replace(plain, centre=centre, mixing=mixing)

    @property
    def size(self) -> int:
        return self.mixing.shape[1]

    @property
    def deficient(self) -> bool:
        return self.size < len(self.mixing)

    def at(self, position: Floats, covariates: Floats) -> Floats:
        return (self._columns(position, covariates) - self.centre) @ self.mixing

    def level(self, sample: PointSample) -> Floats:
        """A value to take out first, so that a large mean costs no digits."""
        return sample.values[0] * (self.terms.degree >= 0)

    def detrended(self, sample: PointSample) -> Detrended:
        level, regressors = self.level(sample), self.at(sample.position, sample.covariates)
        coefficients = regressors.T @ (sample.values - level)
        residuals = sample.values - level - regressors @ coefficients
        rounding = 1e-13 * np.abs(sample.values).max(axis=0) + 1 / LARGEST_VALUE
        on_trend = np.abs(residuals).max(axis=0) <= rounding
        return Detrended(level, regressors, coefficients, residuals, on_trend)

    def coefficients(self, mixed: Floats, root: Floats, level: Floats) -> Moments[Floats]:
        """The coefficients (term, cell) as reported, from the `mixed` ones of the regressors.

        The constant is the trend at the centre of the data, where every covariate is zero or in
        its first class. Then come the covariates, with each class as its difference from the first,
        and the slopes along the coordinates. What the data cannot fix is NaN.
        """
        weights = np.full((self.terms.reported(self.space), self.size), np.nan)
        column, row = 1, 1
        for i, count in enumerate(self.terms.classes):
            if count is None:
                weights[row] = self.mixing[column]
            else:
                first, *others = self.classes[i].astype(int)
                weights[row + first] = 0
                weights[row + np.array(others, int)] = self.mixing[column : column + len(others)]
            column += 1 if count is None else len(others)
            row += 1 if count is None else count
        weights[0] = self.mixing[0] - self.centre[1:column] @ self.mixing[1:column]
        if self.plane is not None:
            weights[row:] = self.mixing[column:]
        if self.deficient:
            weights[:] = np.nan
        mean = weights @ mixed
        mean[0] += level
        return Moments(mean, ((weights @ root) ** 2).sum(axis=1, keepdims=True))

    def slopes(self, mixed: Floats) -> Floats:
        """The trend's change (covariate, cell) for a unit of each quantity; zero for classes."""
        size = len(self.terms.classes)
        change = self.at(np.zeros((size + 1, self.space.size)), np.eye(size + 1, size)) @ mixed
        return np.asarray(change[:-1] - change[-1])

    def covers(self, covariates: Floats) -> Mask:
        """Which points belong to classes that the data have."""
        known = np.ones(len(covariates), bool)
        for i, classes in self.classes.items():
            known &= np.isin(covariates[:, i], classes)
        return known

    def _columns(self, position: Floats, covariates: Floats) -> Floats:
        columns = [np.ones((len(position), int(self.terms.degree >= 0)))]
        for i, covariate in enumerate(covariates.T[:, :, None]):
            classes = self.classes.get(i)
            columns.append(covariate if classes is None else 1.0 * (covariate == classes[1:]))
        if self.terms.degree == 1:
            horizontal, further = np.hsplit(self.space.embed(position), [self.space.embedded])
            columns += [horizontal if self.plane is None else horizontal @ self.plane, further]
        return np.hstack(columns)


class LikelihoodTerms(NamedTuple):
    """The terms of each cell's restricted likelihood."""

    #: The generalised sum of squared residuals.
    squares: Floats
    #: log |K| + log |X' K^-1 X|
    log_determinant: Floats | float
    #: The number of observations less that of the regressors.
    freedom: Integers | int

    @property
    def best_factor(self) -> Floats:
        """The factor on the covariance that maximises the likelihood."""
        return self.squares / self.freedom

    def log_likelihood(self, factor: Floats | float = 1.0) -> Floats:
        """The restricted likelihood, with the whole covariance multiplied by `factor`."""
        volume = self.log_determinant + self.freedom * np.log(2 * np.pi * factor)
        return np.asarray(-(volume + self.squares / factor) / 2)


class TrendFit(NamedTuple):
    """Generalised least squares for each cell."""

    coefficients: Floats
    #: The coefficients' covariance is `root @ root.T`.
    root: Floats
    likelihood_terms: LikelihoodTerms

    @classmethod
    def of(cls, white: Floats, log_determinant: float, regressors: int) -> "TrendFit":
        """Fit the whitened columns [X | y], of which the first `regressors` are X."""
        if regressors == 1:  # the usual case, in which LAPACK's overhead would be most of the time
            root = 1 / np.sqrt(white[:, :1].T @ white[:, :1])
            basis = white[:, :1] * root
        else:
            basis, triangle = np.linalg.qr(white[:, :regressors])
            root = np.linalg.inv(triangle)
        scores = basis.T @ white[:, regressors:]
        squares = ((white[:, regressors:] - basis @ scores) ** 2).sum(axis=0)
        log_determinant -= 2 * np.log(np.abs(root.diagonal())).sum()
        terms = LikelihoodTerms(squares, log_determinant, len(white) - regressors)
        return cls(root @ scores, root, terms)
