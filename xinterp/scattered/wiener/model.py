"""What the user chose, and the covariance that it gives for some hyperparameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.samples import Sample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import Covariance, Custom, Stationary
from xinterp.scattered.wiener.trends import Terms

#: Hyperparameters by name: covariance, length, length<i> for each further coordinate, anisotropy,
#: angle, period, amplitude and noise; and in a sum, second_covariance, _length and _amplitude.
Settings = Mapping[str, float]


@dataclass(frozen=True)
class Model:
    terms: Terms
    neighbours: int | None
    function: Callable[..., Any] | None = None
    #: Where the latest solver may wait, so that a map in memory is factorised once for its fit,
    #: its prediction and its draws.
    latest: list[tuple[tuple[Any, ...], solvers.Solver]] | None = None

    def solver(self, covariance: Covariance, sites: Floats, errors: Floats) -> solvers.Solver:
        if self.latest is None or covariance.compiled is None:
            return solvers.solver(covariance, sites, errors, self.neighbours)
        key = covariance.compiled, sites, errors
        if found := [own for other, own in self.latest if all(map(np.array_equal, key, other))]:
            return found[0]
        self.latest.clear()  # first, to make room
        solver = solvers.solver(covariance, sites, errors, self.neighbours)
        self.latest[:] = [(key, solver)]
        return solver

    def covariance(self, sample: Sample, settings: Settings) -> Covariance:
        if self.function is None:
            return stationary(sample, settings)
        return Custom.of(self.function, sample.space, sample.position, settings["amplitude"])


def stationary(sample: Sample, settings: Settings) -> Stationary:
    space, length = sample.space, settings["length"]
    lengths = [length] * space.embedded + [settings[f"length{i}"] for i in range(space.further)]
    stretch = np.eye(len(lengths)) / lengths
    if settings.get("anisotropy", 1) != 1:
        if sample.plane is None:  # no direction is east all over the globe: stretch along its axis
            stretch[2, 2] *= settings["anisotropy"]
        else:
            angle, root = np.radians(settings["angle"]), settings["anisotropy"] ** 0.5
            axes = sample.plane @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            change = axes * [1 / root - 1, root - 1] @ axes.T / length
            stretch[: space.embedded, : space.embedded] += change
    parts = [[settings["covariance"], settings["amplitude"] ** 2, 1.0]]
    if "second_covariance" in settings:
        variance, rate = settings["second_amplitude"] ** 2, length / settings["second_length"]
        parts.append([settings["second_covariance"], variance, rate])
    frequency = 2 * np.pi * length / settings.get("period", np.inf)
    return Stationary(space, sample.points[0], stretch, np.array(parts, float), frequency)
