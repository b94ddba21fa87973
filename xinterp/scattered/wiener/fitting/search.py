"""Maximising the restricted likelihood of one model: a coarse scan, then L-BFGS-B."""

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
from xinterp.scattered.interface import is_free
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.network import Network
from xinterp.scattered.wiener.parameters import Key, MapParameters, scaled

#: The logarithms of the free hyperparameters. With a free angle, "anisotropy" and "shear" are
#: log(ratio) times the cosine and the sine of twice the angle, which are smooth about isotropy.
LogParameters = dict[Key, float]

#: Pairs whose starting values are tried in every combination.
_SCANNED = ("length", "noise"), ("period", "length"), ("second_length", "second_amplitude")
#: Beyond this log ratio of its axes, an ellipse gets a start and a step size of its own.
_ELONGATED = 2.0
#: Slopes at which a search ends. The default model takes many searches, and ends each sooner.
_TOLERANCE, _LOOSE_TOLERANCE = 1e-4, 5e-3
_DIFFERENCE_STEP = 1e-4


class SearchRange(NamedTuple):
    """The limits of one hyperparameter's logarithm, and the values that are tried first."""

    bounds: tuple[float, float]
    starts: list[float]


class Candidate(NamedTuple):
    """A model with its log likelihood. Its `parameters` come from the free `logs` and `given`."""

    log_likelihood: float
    parameters: MapParameters
    logs: LogParameters
    given: MapParameters


@dataclass(frozen=True)
class LikelihoodSearch:
    """The summed likelihood of one map, or of several that each have their own amplitude."""

    likelihoods: list[RestrictedLikelihood]
    #: Whether to add a weak prior, which settles what the likelihood leaves open.
    with_prior: bool = False
    #: The same maps, if they can be evaluated with one factorisation.
    network: Network | None = None

    @cached_property
    def sample(self) -> PointSample:
        return max((likelihood.sample for likelihood in self.likelihoods), key=len)

    def maximise(self, given: MapParameters, start: LogParameters) -> Candidate:
        """The highest likelihood over what is free. What `start` lacks is scanned first."""
        ranges = self._ranges(given)
        logs = {key: start.get(key, tried[len(tried) // 2]) for key, (_, tried) in ranges.items()}
        self.update_neighbours(_parameters(given, logs))

        def objective(logs: LogParameters) -> float:
            return self.at(given, logs).log_likelihood + self._log_prior(logs)

        def grid(logs: LogParameters, *keys: Key) -> list[LogParameters]:
            scanned = [key for key in keys if key in ranges]
            trials = itertools.product(*(ranges[key].starts for key in scanned))
            return [logs | dict(zip(scanned, trial, strict=True)) for trial in trials]

        unknown = [key for key in ranges if key not in start]
        for keys in *_SCANNED, *zip(unknown), ("anisotropy", "length"):
            if keys[0] in unknown:
                logs = max(logs, *grid(logs, *keys), key=objective)
        if "anisotropy" in unknown and abs(aspect := ranges["anisotropy"].starts[0]) > _ELONGATED:
            # The axes may have different scales, and then nothing found so far means anything.
            aligned = logs | {"anisotropy": aspect} | ({"shear": 0.0} if "shear" in logs else {})
            logs = max(logs, *grid(aligned, "length", "noise"), key=objective)
        self.update_neighbours(_parameters(given, logs))
        unit = sum(likelihood.sample.values.size for likelihood in self.likelihoods) ** 0.5
        tolerance = _LOOSE_TOLERANCE if self.with_prior else _TOLERANCE
        logs = _ascend(lambda logs: objective(logs) / unit, logs, ranges, tolerance)
        if self.update_neighbours(_parameters(given, logs)):
            logs = _ascend(lambda logs: objective(logs) / unit, logs, ranges, tolerance)
        return self.at(given, logs)

    def update_neighbours(self, parameters: MapParameters) -> bool:
        """Find the neighbours that suit these lengths. Says whether any have changed."""
        return sum(likelihood.update_neighbours(parameters) for likelihood in self.likelihoods) > 0

    def at(self, given: MapParameters, logs: LogParameters) -> Candidate:
        """Evaluate one model. Of several maps, it gets the last one's amplitude."""
        parameters, profiled = _parameters(given, logs), self._is_profiled(given)
        total, factor = 0.0, np.ones(1)
        for likelihood in self.likelihoods if self.network is None else [self.network]:
            terms = likelihood.likelihood_terms(parameters)
            if profiled:
                factor = terms.best_factor
            total += terms.log_likelihood(factor).sum()
        return Candidate(total, scaled(parameters, factor[-1] ** 0.5), logs, given)

    @cached_property
    def _extents(self) -> dict[Key, tuple[float, float]]:
        """For each length: the points' spacing and their spread."""
        space = self.sample.space
        parts = np.hsplit(self.sample.points, np.arange(space.further) + space.embedded)
        spacings = (neighbours.spacing(np.unique(part, axis=0)) for part in parts)
        pairs = zip(spacings, space.spreads(self.sample.points), strict=True)
        return dict(zip(["length", *range(space.further)], pairs, strict=True))

    @cached_property
    def _has_known_noise(self) -> bool:
        return bool(np.any(self.sample.error_variance))

    def _log_prior(self, logs: LogParameters) -> float:
        """A penalty on strong anisotropy, and on lengths far beyond the survey, with which the
        variance would grow without end outside it."""
        if not self.with_prior:
            return 0.0
        stretch, excess = logs.get("anisotropy", 0) ** 2 + logs.get("shear", 0) ** 2, 0.0
        if "length" in logs:
            excess = max(logs["length"] - math.log(2 * self._extents["length"][1]), 0)
        return -math.log1p(stretch) - excess**2 / 2

    def _is_profiled(self, given: MapParameters) -> bool:
        """Whether amplitudes and noise have a common factor, whose best value is a closed form."""
        second = given.second_covariance is None or is_free(given.second_amplitude)
        return is_free(given.amplitude) and second and not self._has_known_noise

    def _ranges(self, given: MapParameters) -> dict[Key, SearchRange]:
        free, unit = given.free(), 1.0
        has_distance = set(free) & {*given.lengths(), "second_length", "period"}
        ranges = self._distance_ranges(given) if has_distance else {}
        if not self._is_profiled(given):
            unit = float(np.sqrt(np.mean(self.likelihoods[0].residuals ** 2))) or 1.0
            ranges["amplitude"] = _range(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        ranges["second_amplitude"] = _range(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        if self.sample.error_variance is None:
            ranges["noise"] = _range(1e-6 * unit, 100 * unit, unit * np.array([0.02, 0.2, 1]))
        ranges = {key: span for key, span in ranges.items() if key in free}
        if "anisotropy" in free:
            plane = self.sample.plane
            assert plane is not None
            widths = (self.sample.points[:, : self.sample.space.embedded] @ plane).std(axis=0)
            on_a_line = widths.min() <= 1e-9 * widths.max()
            aspect = 0.0 if on_a_line else float(np.log(widths[0] / widths[1]))
            bounds = min(aspect, 0) - 4, max(aspect, 0) + 4
            ranges["anisotropy"] = SearchRange(bounds, [aspect, -1, 0, 1])
            if "angle" in free:
                ranges["shear"] = SearchRange((-4, 4), [-1, 0, 1])
        return ranges

    def _distance_ranges(self, given: MapParameters) -> dict[Key, SearchRange]:
        # The likelihood of a spherical covariance has many maxima in its range.
        count = 16 if CODES["spherical"] in (given.covariance, given.second_covariance) else 5
        ranges = {
            key: _range(spacing / 10, 100 * spread, np.geomspace(spacing, 4 * spread, count))
            for key, (spacing, spread) in self._extents.items()
        }
        bounds, starts = ranges["second_length"] = ranges["length"]
        if given.second_covariance is not None:  # equal structures would never separate
            ranges["length"] = SearchRange(bounds, starts[: count // 2])
        spacing, spread = self._extents["length"]
        periods = np.geomspace(2.5 * spacing, 4 * spread, 40)
        return ranges | {"period": _range(spacing, 100 * spread, periods)}


def _parameters(given: MapParameters, logs: LogParameters) -> MapParameters:
    """An amplitude that is profiled out is 1."""
    values = {key: np.exp(log) for key, log in logs.items() if key != "shear"}
    if is_free(given.amplitude):
        values.setdefault("amplitude", 1.0)
    if "shear" in logs:
        values["anisotropy"] = np.exp(np.hypot(logs["anisotropy"], logs["shear"]))
        values["angle"] = np.degrees(np.arctan2(logs["shear"], logs["anisotropy"])) / 2
    return given.updated(values)


def _range(low: float, high: float, starts: Floats) -> SearchRange:
    return SearchRange((np.log(low), np.log(high)), np.log(np.clip(starts, low, high)).tolist())


def _ascend(
    objective: Callable[[LogParameters], float],
    start: LogParameters,
    ranges: dict[Key, SearchRange],
    tolerance: float,
) -> LogParameters:
    """Climb until no slope is steeper than `tolerance`."""
    if not start:
        return start
    stretch = abs(start.get("anisotropy", 0))
    # The longer an ellipse is, the less it may turn. Unscaled, that stalls the search.
    turn = stretch / math.sinh(stretch) if stretch > _ELONGATED else 1.0
    units = np.array([turn if key == "shear" else 1.0 for key in start])
    steps = _DIFFERENCE_STEP * np.eye(len(start))

    def keyed(vector: Floats) -> LogParameters:
        return dict(zip(start, vector * units, strict=True))

    def loss_and_gradient(vector: Floats) -> tuple[float, Floats]:
        """SciPy's own differences take longer than a small likelihood."""
        here, ahead = objective(keyed(vector)), [objective(keyed(vector + step)) for step in steps]
        return -here, (here - np.array(ahead)) / _DIFFERENCE_STEP

    found = optimize.minimize(
        loss_and_gradient,
        list(start.values()) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.array([ranges[key].bounds for key in start]) / units[:, None],
        options={"ftol": 1e-7, "gtol": tolerance, "maxiter": 60, "maxls": 8},
    )
    return keyed(found.x)
