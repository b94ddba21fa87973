"""A Gaussian process by dense linear algebra: the slow, plain answer that solvers must match."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats


@dataclass
class Dense:
    """`kernel` gives covariances of two position arrays; `basis` has flat priors."""

    kernel: object
    basis: object
    x: np.ndarray
    y: np.ndarray
    noise: object

    @property
    def covariance(self):
        errors = self.noise if np.ndim(self.noise) == 2 else np.eye(len(self.y)) * self.noise**2
        return self.kernel(self.x, self.x) + errors

    def predict(self, at):
        """The posterior mean and covariance."""
        design = self.basis(self.x)
        system = np.block([[self.covariance, design], [design.T, np.zeros((design.shape[1],) * 2)]])
        right = np.vstack([self.kernel(self.x, at), self.basis(at).T])
        weights = np.linalg.solve(system, right)
        return weights[: len(self.y)].T @ self.y, self.kernel(at, at) - weights.T @ right

    def density(self, ignored):
        """The log density of the data's component orthogonal to the columns of `ignored`."""
        rest = linalg.null_space(ignored.T) if ignored.size else np.eye(len(self.y))
        factor = np.linalg.cholesky(rest.T @ self.covariance @ rest)
        white = linalg.solve_triangular(factor, rest.T @ self.y, lower=True)
        return stats.norm.logpdf(white).sum() - np.log(factor.diagonal()).sum()


def level(x):
    return np.ones((len(x), 1))


def line(x):
    return np.column_stack([np.ones(len(x)), x])


def curvature(flexibility):
    return lambda a, b: flexibility * np.abs(a[:, None] - b) ** 3 / 12


def brownian(flexibility):
    return lambda a, b: -flexibility * np.abs(a[:, None] - b) / 2


def matern(nu, length, amplitude):
    def kernel(a, b):
        r = np.sqrt(2 * nu) * np.abs(a[:, None] - b) / length
        return amplitude**2 * (1 + r * (nu > 1)) * np.exp(-r)

    return kernel
