"""The field's unknown mean: a sum of regressors with flat priors on their coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.geometry import Space
from xinterp.scattered.samples import Sample


@dataclass(frozen=True)
class Trend:
    """Regressors mixed to be orthonormal on the data, without those that the data cannot fix."""

    space: Space
    #: -1 for no trend, 0 for a constant and 1 for a linear one.
    degree: int
    plane: Floats | None
    centre: Floats
    mixing: Floats

    @classmethod
    def of(cls, sample: Sample, degree: int) -> "Trend":
        plane = sample.space.plane(sample.points)
        columns = _columns(sample.space, degree, plane, sample.position, sample.covariates)
        centre = columns.mean(axis=0)
        centre[:1] = 0  # but for the constant itself
        norms = np.linalg.norm(columns - centre, axis=0)
        norms[norms <= 1e-13 * np.linalg.norm(columns, axis=0)] = np.inf
        _, singular, directions = np.linalg.svd((columns - centre) / norms, full_matrices=False)
        mixing = (directions / norms)[singular > 1e-9].T / singular[singular > 1e-9]
        return cls(sample.space, degree, plane, centre, mixing)

    @property
    def size(self) -> int:
        return self.mixing.shape[1]

    @property
    def deficient(self) -> bool:
        return self.size < len(self.mixing)

    def at(self, position: Floats, covariates: Floats) -> Floats:
        columns = _columns(self.space, self.degree, self.plane, position, covariates)
        return (columns - self.centre) @ self.mixing


def _columns(
    space: Space, degree: int, plane: Floats | None, position: Floats, covariates: Floats
) -> Floats:
    columns = [np.ones((len(position), int(degree >= 0))), covariates]
    if degree == 1:
        horizontal, further = np.hsplit(space.embed(position), [space.embedded])
        columns += [horizontal if plane is None else horizontal @ plane, further]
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
        basis, triangle = np.linalg.qr(white[:, :regressors])
        root, scores = np.linalg.inv(triangle), basis.T @ white[:, regressors:]
        squares = ((white[:, regressors:] - basis @ scores) ** 2).sum(axis=0)
        log_determinant += 2 * np.log(np.abs(triangle.diagonal())).sum()
        return cls(root @ scores, root, squares, log_determinant, len(white) - regressors)

    def log_likelihood(self, factor: Floats | float = 1.0) -> Floats:
        """The restricted likelihood, with the whole covariance multiplied by `factor`."""
        volume = self.log_determinant + self.freedom * np.log(2 * np.pi * factor)
        return np.asarray(-(volume + self.squares / factor) / 2)
