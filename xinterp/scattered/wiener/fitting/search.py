"""The highest restricted likelihood of one model."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats
from xinterp.scattered import neighbours
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.model import Hyperparameters, further_length, scaled
from xinterp.scattered.wiener.network import Network

#: Logarithms of hyperparameters by name, with anisotropy as its components `plus` and `cross`.
LogParameters = dict[str, float]

#: Pairs whose starting values are tried in every combination.
_SCANNED = ("length", "noise"), ("period", "length"), ("second_length", "second_amplitude")
#: The logarithm of a ratio of lengths beyond which an ellipse needs special care.
_ELONGATED = 2.0
#: Slopes at which a search ends. The default model takes many, and is content with less.
_TOLERANCE, _LOOSE_TOLERANCE, _STEP = 1e-4, 5e-3, 1e-4


class SearchRange(NamedTuple):
    """Logarithms: the limits of one hyperparameter, and the values that are tried first."""

    bounds: tuple[float, float]
    starts: list[float]


class Candidate(NamedTuple):
    """A model with its log likelihood, and the free and the given part of its hyperparameters."""

    log_likelihood: float
    hyperparameters: dict[str, float]
    point: LogParameters
    given: Hyperparameters


@dataclass(frozen=True)
class LikelihoodSearch:
    """Several cells may take part if their errors are unknown or zero. Each has its own scale."""

    likelihoods: list[RestrictedLikelihood]
    #: The model's hyperparameters.
    names: list[str]
    #: Whether to add a weak prior, which settles what the likelihood leaves open.
    with_prior: bool = False
    #: The same cells, if they can be evaluated with one factorisation.
    network: Network | None = None

    @cached_property
    def sample(self) -> PointSample:
        return max((likelihood.sample for likelihood in self.likelihoods), key=len)

    def maximise(self, given: Hyperparameters, start: LogParameters) -> Candidate:
        """The highest likelihood over what is not `given`."""
        ranges = self._ranges(given)
        point = {
            name: start.get(name, span.starts[len(span.starts) // 2])
            for name, span in ranges.items()
        }
        self.adapt(self._hyperparameters(given, point))

        def objective(point: LogParameters) -> float:
            return self.at(given, point).log_likelihood + self._log_prior(point)

        def around(point: LogParameters, *names: str) -> list[LogParameters]:
            scanned = [name for name in names if name in ranges]
            trials = itertools.product(*(ranges[name].starts for name in scanned))
            return [point | dict(zip(scanned, trial, strict=True)) for trial in trials]

        unknown = [name for name in ranges if name not in start]
        for pair in *_SCANNED, *zip(unknown), ("plus", "length"):
            if pair[0] in unknown:
                point = max(point, *around(point, *pair), key=objective)
        if "plus" in unknown and abs(shape := ranges["plus"].starts[0]) > _ELONGATED:
            # The axes may have different scales, and then nothing found so far means anything.
            even = point | {"plus": shape} | ({"cross": 0.0} if "cross" in point else {})
            point = max(point, *around(even, "length", "noise"), key=objective)
        self.adapt(self._hyperparameters(given, point))
        unit = sum(likelihood.sample.values.size for likelihood in self.likelihoods) ** 0.5
        tolerance = _LOOSE_TOLERANCE if self.with_prior else _TOLERANCE
        point = _ascend(lambda point: objective(point) / unit, point, ranges, tolerance)
        if self.adapt(self._hyperparameters(given, point)):
            point = _ascend(lambda point: objective(point) / unit, point, ranges, tolerance)
        return self.at(given, point)

    def adapt(self, hyperparameters: Hyperparameters) -> bool:
        """Find the neighbours that suit these lengths. Says whether any have changed."""
        return sum(likelihood.adapt(hyperparameters) for likelihood in self.likelihoods) > 0

    def at(self, given: Hyperparameters, point: LogParameters) -> Candidate:
        """If the cells have separate scales, the hyperparameters have the last one's."""
        hyperparameters, profiled = self._hyperparameters(given, point), self._profiled(given)
        total, factor = 0.0, np.ones(1)
        for part in self.likelihoods if self.network is None else [self.network]:
            misfit = part.misfit(hyperparameters)
            if profiled:
                factor = misfit.best_factor
            total += misfit.log_likelihood(factor).sum()
        return Candidate(total, scaled(hyperparameters, factor[-1] ** 0.5), point, given)

    @cached_property
    def lengths(self) -> dict[str, tuple[float, float]]:
        """For each length: the points' spacing and their spread."""
        space = self.sample.space
        parts = np.hsplit(self.sample.points, np.arange(space.further) + space.embedded)
        names = ["length", *map(further_length, range(space.further))]
        spacings = (neighbours.spacing(np.unique(part, axis=0)) for part in parts)
        spreads = space.spreads(self.sample.points)
        return dict(zip(names, zip(spacings, spreads, strict=True), strict=True))

    @cached_property
    def _exact_or_unknown(self) -> bool:
        return not np.any(self.sample.errors)

    def _log_prior(self, point: LogParameters) -> float:
        """Against strong anisotropy, and against lengths far beyond the survey, with which the
        variance would grow without end outside it."""
        if not self.with_prior:
            return 0.0
        stretch = point.get("plus", 0) ** 2 + point.get("cross", 0) ** 2
        excess = (
            point["length"] - math.log(2 * self.lengths["length"][1]) if "length" in point else 0
        )
        return -math.log1p(stretch) - max(excess, 0) ** 2 / 2

    def _profiled(self, given: Hyperparameters) -> bool:
        """Whether amplitude and noise have a common factor, whose best value is a closed form."""
        return self._exact_or_unknown and not ("amplitude" in given or "second_amplitude" in given)

    def _ranges(self, given: Hyperparameters) -> dict[str, SearchRange]:
        free = [name for name in self.names if name not in given]
        ranges = self._distances(given) if any("length" in n or n == "period" for n in free) else {}
        unit = 1.0
        if not self._profiled(given):
            unit = float(np.sqrt(np.mean(self.likelihoods[0].residuals ** 2))) or 1.0
            ranges["amplitude"] = _logs(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        ranges["second_amplitude"] = _logs(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        if self.sample.errors is None:
            ranges["noise"] = _logs(1e-6 * unit, 100 * unit, unit * np.array([0.02, 0.2, 1]))
        ranges = {name: span for name, span in ranges.items() if name in free}
        if "anisotropy" in free:
            plane = self.sample.plane
            assert plane is not None
            widths = (self.sample.points[:, : self.sample.space.embedded] @ plane).std(axis=0)
            on_a_line = widths.min() <= 1e-9 * widths.max()
            shape = 0.0 if on_a_line else float(np.log(widths[0] / widths[1]))
            ranges["plus"] = SearchRange((min(shape, 0) - 4, max(shape, 0) + 4), [shape, -1, 0, 1])
            if "angle" not in given:
                ranges["cross"] = SearchRange((-4, 4), [-1, 0, 1])
        return ranges

    def _distances(self, given: Hyperparameters) -> dict[str, SearchRange]:
        # The likelihood of a spherical covariance has many maxima in its range.
        families = given.get("covariance"), given.get("second_covariance")
        count = 16 if CODES["spherical"] in families else 5
        ranges = {
            name: _logs(spacing / 10, 100 * spread, np.geomspace(spacing, 4 * spread, count))
            for name, (spacing, spread) in self.lengths.items()
        }
        spacing, spread = self.lengths["length"]
        ranges["second_length"] = ranges["length"]
        if "second_length" in self.names:  # equal parts would never separate
            ranges["length"] = ranges["length"]._replace(
                starts=ranges["length"].starts[: count // 2]
            )
        ranges["period"] = _logs(spacing, 100 * spread, np.geomspace(2.5 * spacing, 4 * spread, 40))
        return ranges

    def _hyperparameters(self, given: Hyperparameters, point: LogParameters) -> dict[str, float]:
        hyperparameters = {"amplitude": 1.0, **given} | {
            name: np.exp(log) for name, log in point.items()
        }
        if "cross" in point:
            hyperparameters["anisotropy"] = np.exp(np.hypot(point["plus"], point["cross"]))
            hyperparameters["angle"] = np.degrees(np.arctan2(point["cross"], point["plus"])) / 2
        elif "plus" in point:
            hyperparameters["anisotropy"] = hyperparameters["plus"]
        return hyperparameters


def _logs(low: float, high: float, starts: Floats) -> SearchRange:
    return SearchRange((np.log(low), np.log(high)), np.log(np.clip(starts, low, high)).tolist())


def _ascend(
    objective: Callable[[LogParameters], float],
    start: LogParameters,
    ranges: dict[str, SearchRange],
    tolerance: float,
) -> LogParameters:
    """Until no slope is steeper than `tolerance`."""
    if not start:
        return start
    stretch = abs(start.get("plus", 0))
    # The longer an ellipse is, the less it may turn. Unscaled, that stalls the search.
    turn = stretch / math.sinh(stretch) if stretch > _ELONGATED else 1.0
    units = np.array([turn if name == "cross" else 1.0 for name in start])

    def at(logs: Floats) -> LogParameters:
        return dict(zip(start, logs * units, strict=True))

    def descent(logs: Floats) -> tuple[float, Floats]:
        """SciPy's own differences take longer than a small likelihood."""
        here, ahead = objective(at(logs)), [objective(at(logs + step)) for step in steps]
        return -here, (here - np.array(ahead)) / _STEP

    steps = _STEP * np.eye(len(start))
    found = optimize.minimize(
        descent,
        list(start.values()) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.array([ranges[name].bounds for name in start]) / units[:, None],
        options={"ftol": 1e-7, "gtol": tolerance, "maxiter": 60, "maxls": 8},
    )
    return at(found.x)
