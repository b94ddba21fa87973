"""What the user chose, and the covariance that it gives for some hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import (
    CovarianceFunction,
    CustomCovariance,
    SpatialCovariance,
    StationaryCovariance,
)
from xinterp.scattered.wiener.trends import TrendTerms

#: Hyperparameters by name. Any of them may be given, and the others are searched for:
#: covariance (a family's code), amplitude, length, `further_length`s, anisotropy, angle, period,
#: noise, nugget and local_variance; and in a sum, second_covariance, _length and _amplitude.
Hyperparameters = Mapping[str, float]

#: The hyperparameters that are standard deviations, in the data's units.
DEVIATIONS = "amplitude", "second_amplitude", "noise"


def further_length(index: int) -> str:
    """The name of the length along one of the coordinates that follow the horizontal ones."""
    return f"length{index}"


def scaled(hyperparameters: Hyperparameters, factor: float) -> dict[str, float]:
    """With every standard deviation multiplied by `factor`."""
    return {
        name: value * factor if name in DEVIATIONS else value
        for name, value in hyperparameters.items()
    }


@dataclass(frozen=True)
class KrigingModel:
    terms: TrendTerms
    neighbours: int | None
    function: CovarianceFunction | None = None
    #: Holds the latest solver, so that a map in memory is factorised once for its fit, its
    #: prediction and its draws. None for lazy data.
    cache: list[tuple[tuple[Floats, ...], solvers.KrigingSolver]] | None = None

    def solver(
        self, covariance: SpatialCovariance, sites: Floats, errors: Floats
    ) -> solvers.KrigingSolver:
        if self.cache is None or covariance.compiled is None:
            return solvers.solver(covariance, sites, errors, self.neighbours)
        key = covariance.compiled, sites, errors
        for cached_key, solver in list(self.cache):
            if all(map(_same, key, cached_key)):
                return solver
        self.cache.clear()  # first, to make room
        solver = solvers.solver(covariance, sites, errors, self.neighbours)
        self.cache[:] = [(key, solver)]
        return solver

    def covariance(
        self, sample: PointSample, hyperparameters: Hyperparameters
    ) -> SpatialCovariance:
        if self.function is None:
            return stationary(sample, hyperparameters)
        amplitude = hyperparameters["amplitude"]
        return CustomCovariance.of(self.function, sample.space, sample.position, amplitude)


def _same(one: Floats, other: Floats) -> bool:
    """To rounding, since a noise may have been split into noise and nugget."""
    return one.shape == other.shape and (
        np.array_equal(one, other) or np.allclose(one, other, 1e-15, 0)
    )


def stationary(sample: PointSample, values: Hyperparameters) -> StationaryCovariance:
    """A named family, with its geometric anisotropy as a linear map of the positions."""
    space, length = sample.space, values["length"]
    further = [values[further_length(i)] for i in range(space.further)]
    stretch = np.diag(1 / np.array([length] * space.embedded + further))
    if values.get("anisotropy", 1) != 1:
        if sample.plane is None:  # no direction is east all over the globe: stretch along its axis
            stretch[2, 2] *= values["anisotropy"]
        else:
            angle, root = np.radians(values["angle"]), values["anisotropy"] ** 0.5
            axes = sample.plane @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            change = axes * [1 / root - 1, root - 1] @ axes.T / length
            stretch[: space.embedded, : space.embedded] += change
    parts = [[values["covariance"], values["amplitude"] ** 2, 1.0]]
    if "second_covariance" in values:
        variance, rate = values["second_amplitude"] ** 2, length / values["second_length"]
        parts.append([values["second_covariance"], variance, rate])
    frequency = 2 * np.pi * length / values.get("period", np.inf)
    return StationaryCovariance(space, sample.points[0], stretch, np.array(parts, float), frequency)
