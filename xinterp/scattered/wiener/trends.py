"""The field's unknown mean: a sum of regressors with flat priors on their coefficients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.field.geometry import Space
from xinterp.scattered.samples import Sample


class Terms(NamedTuple):
    """What a trend is made of."""

    #: -1 for no trend, 0 for a constant and 1 for a linear one.
    degree: int
    #: The covariates that number classes, each of which has a mean of its own.
    categorical: tuple[int, ...] = ()


@dataclass(frozen=True)
class Trend:
    """Regressors mixed to be orthonormal on the data, without those that the data cannot fix."""

    space: Space
    degree: int
    plane: Floats | None
    #: For each categorical covariate, the classes among the data.
    classes: dict[int, Floats]
    centre: Floats
    mixing: Floats

    @classmethod
    def of(cls, sample: Sample, terms: Terms) -> "Trend":
        classes = {i: np.unique(sample.covariates[:, i]) for i in terms.categorical}
        plain = cls(sample.space, terms.degree, sample.plane, classes, np.empty(0), np.empty(0))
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

    def covers(self, covariates: Floats) -> Mask:
        """Which points belong to classes that the data have."""
        known = np.ones(len(covariates), bool)
        for i, classes in self.classes.items():
            known &= np.isin(covariates[:, i], classes)
        return known

    def _columns(self, position: Floats, covariates: Floats) -> Floats:
        columns = [np.ones((len(position), int(self.degree >= 0)))]
        for i, own in enumerate(covariates.T[:, :, None]):
            columns.append(1.0 * (own == self.classes[i][1:]) if i in self.classes else own)
        if self.degree == 1:
            horizontal, further = np.hsplit(self.space.embed(position), [self.space.embedded])
            columns += [horizontal if self.plane is None else horizontal @ self.plane, further]
        return np.hstack(columns)


class Regression(NamedTuple):
    """Generalised least squares for each cell."""

    coefficients: Floats
    #: The coefficients' covariance is `root @ root.T`.
    root: Floats
    squares: Floats
    log_determinant: float
    freedom: int

    @classmethod
    def of(cls, white: Floats, log_determinant: float, regressors: int) -> "Regression":
        """From whitened columns: the regressors, then the cells."""
        if regressors == 1:  # the usual case, in which LAPACK's overhead would be most of the time
            root = 1 / np.sqrt(white[:, :1].T @ white[:, :1])
            basis = white[:, :1] * root
        else:
            basis, triangle = np.linalg.qr(white[:, :regressors])
            root = np.linalg.inv(triangle)
        scores = basis.T @ white[:, regressors:]
        squares = ((white[:, regressors:] - basis @ scores) ** 2).sum(axis=0)
        log_determinant -= 2 * np.log(np.abs(root.diagonal())).sum()
        return cls(root @ scores, root, squares, log_determinant, len(white) - regressors)

    def log_likelihood(self, factor: Floats | float = 1.0) -> Floats:
        """The restricted likelihood, with the whole covariance multiplied by `factor`."""
        volume = self.log_determinant + self.freedom * np.log(2 * np.pi * factor)
        return np.asarray(-(volume + self.squares / factor) / 2)
