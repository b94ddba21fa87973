"""Wiener's hyperparameters by restricted likelihood, and the choice among families."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered import neighbours
from xinterp.scattered.samples import Sample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import FAMILIES
from xinterp.scattered.wiener.field import Model, Settings
from xinterp.scattered.wiener.trends import Regression, Trend

_CANDIDATES = "exponential", "matern32", "matern52", "gaussian"
#: What anisotropy must gain in log likelihood: an isotropic field gains this one time in twenty.
_ANISOTROPY_GAIN = 3.0
#: Larger samples are searched on about `_TERMS` terms of Vecchia's likelihood.
_LARGEST_EXACT, _NEIGHBOURS, _TERMS = 500, 20, 4000

#: Logarithms of hyperparameters by name, with anisotropy as its components `plus` and `cross`.
Point = dict[str, float]
Terms = list[tuple[Integers, Integers]]


class Range(NamedTuple):
    bounds: tuple[float, float]
    starts: list[float]


class Peak(NamedTuple):
    height: float
    settings: dict[str, float]
    point: Point


def estimate(
    model: Model, sample: Sample, given: Settings, names: list[str], optional: bool
) -> Settings:
    """All of `names` for one cell. If anisotropy is `optional`, the evidence must call for it."""
    search, options = _Search(model, sample, names), [dict(given)]
    if "covariance" in names and "covariance" not in given:
        options = [{**given, "covariance": list(FAMILIES).index(name)} for name in _CANDIDATES]
    free = "anisotropy" in names and "anisotropy" not in given
    isotropic = {"anisotropy": 1.0, "angle": 0.0} if free else {}
    peaks = [search.climb(isotropic | option, {}) for option in options]
    best = max(peaks, key=lambda peak: peak.height)
    if free and sample.space.plane(sample.points) is not None:
        # The roughest family shows the direction most surely, and the others start from it.
        first = search.climb(options[0], {k: v for k, v in peaks[0].point.items() if k != "noise"})
        shape = {name: log for name, log in first.point.items() if name not in ("length", "noise")}
        others = (search.climb(option, shape) for option in options[1:])
        stretched = max([first, *others], key=lambda peak: peak.height)
        if stretched.height > best.height + _ANISOTROPY_GAIN * optional:
            best = stretched
    return best.settings


@dataclass(frozen=True)
class _Search:
    model: Model
    sample: Sample
    names: list[str]

    def climb(self, given: Settings, start: Point) -> Peak:
        """The highest likelihood over what is not `given`."""
        ranges = self._ranges(given)
        point = {
            name: start.get(name, own.starts[len(own.starts) // 2]) for name, own in ranges.items()
        }
        terms = self._terms(given, point)

        def height(point: Point) -> float:
            return self._evaluate(given, point, terms).height

        unknown = [name for name in ranges if name not in start]
        for pair in ("length", "noise"), ("period", "length"), *zip(unknown), ("plus", "length"):
            if pair[0] in unknown:
                scanned = [name for name in pair if name in ranges]
                trials = itertools.product(*(ranges[name].starts for name in scanned))
                others = (point | dict(zip(scanned, trial, strict=True)) for trial in trials)
                point = max(point, *others, key=height)
        for _ in range(2 if terms and {"plus", "length0"} & set(ranges) else 1):
            terms = self._terms(given, point)  # which points are neighbours depends on the lengths
            point = _ascend(lambda point: height(point) / len(self.sample) ** 0.5, point, ranges)
        return self._evaluate(given, point, terms)

    @cached_property
    def _columns(self) -> Floats:
        trend = Trend.of(self.sample, self.model.degree)
        regressors = trend.at(self.sample.position, self.sample.covariates)
        values = self.sample.values - self.sample.values[0] * (self.model.degree >= 0)
        return np.hstack([regressors, values - regressors @ (regressors.T @ values)])

    @cached_property
    def _scatter(self) -> float:
        return float(np.sqrt(np.mean(self._columns[:, -1] ** 2))) or 1.0

    def _profiled(self, given: Settings) -> bool:
        """Whether amplitude and noise have a common factor, whose best value is a closed form."""
        return "amplitude" not in given and not np.any(self.sample.errors)

    @cached_property
    def _lengths(self) -> dict[str, tuple[float, float]]:
        """For each length: the points' spacing and their spread."""
        space = self.sample.space
        parts = np.hsplit(self.sample.points, np.arange(space.further) + space.embedded)
        names = ["length", *(f"length{i}" for i in range(space.further))]
        spacings = (neighbours.spacing(np.unique(part, axis=0)) for part in parts)
        spreads = space.spreads(self.sample.points)
        return dict(zip(names, zip(spacings, spreads, strict=True), strict=True))

    def _ranges(self, given: Settings) -> dict[str, Range]:
        def logs(low: float, high: float, starts: Floats) -> Range:
            return Range((np.log(low), np.log(high)), np.log(np.clip(starts, low, high)).tolist())

        # The likelihood of a spherical covariance has many maxima in its range.
        count = 16 if given.get("covariance") == list(FAMILIES).index("spherical") else 5
        ranges = {
            name: logs(spacing / 10, 100 * spread, np.geomspace(spacing, 4 * spread, count))
            for name, (spacing, spread) in self._lengths.items()
        }
        spacing, spread = self._lengths["length"]
        ranges["period"] = logs(spacing, 100 * spread, np.geomspace(2.5 * spacing, 4 * spread, 40))
        if not self._profiled(given):
            unit = self._scatter
            ranges["amplitude"] = logs(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        if self.sample.errors is None:
            unit = 1 if self._profiled(given) else self._scatter
            ranges["noise"] = logs(1e-6 * unit, 100 * unit, unit * np.array([0.02, 0.2, 1]))
        ranges = {
            name: own for name, own in ranges.items() if name in self.names and name not in given
        }
        if "anisotropy" in self.names and "anisotropy" not in given:
            plane = self.sample.space.plane(self.sample.points)
            assert plane is not None
            widths = (self.sample.points[:, : self.sample.space.embedded] @ plane).std(axis=0)
            on_a_line = widths.min() <= 1e-9 * widths.max()
            shape = 0.0 if on_a_line else float(np.log(widths[0] / widths[1]))
            ranges["plus"] = Range((min(shape, 0) - 4, max(shape, 0) + 4), [shape, -1, 0, 1])
            if "angle" not in given:
                ranges["cross"] = Range((-4, 4), [-1, 0, 1])
        return ranges

    def _settings(self, given: Settings, point: Point) -> dict[str, float]:
        settings = {"amplitude": 1.0, **given} | {name: np.exp(log) for name, log in point.items()}
        if "cross" in point:
            settings["anisotropy"] = np.exp(np.hypot(point["plus"], point["cross"]))
            settings["angle"] = np.degrees(np.arctan2(point["cross"], point["plus"])) / 2
        elif "plus" in point:
            settings["anisotropy"] = settings["plus"]
        return settings

    def _local(self, settings: Settings) -> solvers.Local:
        covariance = self.model.covariance(self.sample, settings)
        errors = self.sample.with_noise(settings.get("noise", 0)).errors
        assert errors is not None
        return solvers.Local(
            covariance, covariance.sites(self.sample.position), errors, _NEIGHBOURS
        )

    def _terms(self, given: Settings, point: Point) -> Terms:
        """Batches of observations with their earlier neighbours; none for the exact likelihood."""
        if len(self.sample) <= _LARGEST_EXACT:
            return []
        visited: Terms = []
        share = None if len(self.sample) <= _TERMS else _TERMS // 16
        self._local(self._settings(given, point)).in_sequence(
            lambda *term: visited.append(term), share
        )
        own, found = (np.hstack(parts) for parts in zip(*visited, strict=True))
        batches = np.array_split(np.argsort(own), len(own) // 200)
        return [(own[batch], found[:, batch]) for batch in batches]

    def _evaluate(self, given: Settings, point: Point, terms: Terms) -> Peak:
        settings, columns = self._settings(given, point), self._columns
        local = self._local(settings)
        if terms:
            parts = [local.condition(columns, *term) for term in terms]
            predictions, variance = (np.concatenate(part) for part in zip(*parts, strict=True))
            own = np.concatenate([own for own, _ in terms])
            scores = (columns[own] - predictions) / np.sqrt(variance[:, None])
            white = scores, np.log(variance).sum()
        else:
            white = solvers.Full(local.covariance, local.sites, local.errors).whiten(columns)
        regression, factor = Regression.of(*white, columns.shape[1] - 1), 1.0
        if self._profiled(given):
            factor = regression.squares[0] / regression.freedom
            settings |= {
                name: settings[name] * factor**0.5
                for name in ("amplitude", "noise")
                if name in settings
            }
        return Peak(regression.log_likelihood(factor)[0], settings, point)


def _ascend(height: Callable[[Point], float], start: Point, ranges: dict[str, Range]) -> Point:
    if not start:
        return start
    found = optimize.minimize(
        lambda logs: -height(dict(zip(start, logs, strict=True))),
        list(start.values()),
        method="L-BFGS-B",
        bounds=[ranges[name].bounds for name in start],
        options={"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-4, "maxiter": 60, "maxls": 8},
    )
    return dict(zip(start, found.x, strict=True))
