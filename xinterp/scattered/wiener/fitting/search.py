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
from xinterp.scattered.samples import Sample
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.likelihood import Likelihood
from xinterp.scattered.wiener.model import Settings

#: Logarithms of hyperparameters by name, with anisotropy as its components `plus` and `cross`.
Point = dict[str, float]

#: The hyperparameters that are in the data's units.
DEVIATIONS = "amplitude", "second_amplitude", "noise"
_SCANNED = ("length", "noise"), ("period", "length"), ("second_length", "second_amplitude")
#: The logarithm of a ratio of lengths beyond which an ellipse needs special care.
_ELONGATED = 2.0
#: Slopes at which a climb ends. The default model, which takes many climbs, is content with less.
_LEVEL, _ROUGHLY_LEVEL, _STEP = 1e-4, 5e-3, 1e-4


class Range(NamedTuple):
    bounds: tuple[float, float]
    starts: list[float]


class Peak(NamedTuple):
    height: float
    settings: dict[str, float]
    point: Point
    given: Settings


@dataclass(frozen=True)
class Search:
    """Several cells may take part if their errors are unknown or zero. Each has its own scale."""

    likelihoods: list[Likelihood]
    #: The model's hyperparameters.
    names: list[str]
    #: Whether to add a weak prior, which settles what the likelihood leaves open.
    cautious: bool = False

    @cached_property
    def sample(self) -> Sample:
        return max((own.sample for own in self.likelihoods), key=len)

    def climb(self, given: Settings, start: Point) -> Peak:
        """The highest likelihood over what is not `given`."""
        ranges = self._ranges(given)
        point = {
            name: start.get(name, own.starts[len(own.starts) // 2]) for name, own in ranges.items()
        }
        self.adapt(self._settings(given, point))

        def height(point: Point) -> float:
            return self.at(given, point).height + self._log_prior(point)

        def around(point: Point, *names: str) -> list[Point]:
            scanned = [name for name in names if name in ranges]
            trials = itertools.product(*(ranges[name].starts for name in scanned))
            return [point | dict(zip(scanned, trial, strict=True)) for trial in trials]

        unknown = [name for name in ranges if name not in start]
        for pair in *_SCANNED, *zip(unknown), ("plus", "length"):
            if pair[0] in unknown:
                point = max(point, *around(point, *pair), key=height)
        if "plus" in unknown and abs(shape := ranges["plus"].starts[0]) > _ELONGATED:
            # The axes may have different scales, and then nothing found so far means anything.
            even = point | {"plus": shape} | ({"cross": 0.0} if "cross" in point else {})
            point = max(point, *around(even, "length", "noise"), key=height)
        self.adapt(self._settings(given, point))
        unit = sum(own.sample.values.size for own in self.likelihoods) ** 0.5
        level = _ROUGHLY_LEVEL if self.cautious else _LEVEL
        point = _ascend(lambda point: height(point) / unit, point, ranges, level)
        if self.adapt(self._settings(given, point)):
            point = _ascend(lambda point: height(point) / unit, point, ranges, level)
        return self.at(given, point)

    def adapt(self, settings: Settings) -> bool:
        return sum(own.adapt(settings) for own in self.likelihoods) > 0

    def at(self, given: Settings, point: Point) -> Peak:
        settings, profiled = self._settings(given, point), self._profiled(given)
        height, factor = 0.0, np.ones(1)
        for own in self.likelihoods:
            regression = own.regression(settings)
            if profiled:
                factor = regression.squares / regression.freedom
            height += regression.log_likelihood(factor).sum()
        return Peak(height, scaled(settings, factor[0] ** 0.5), point, given)

    @cached_property
    def lengths(self) -> dict[str, tuple[float, float]]:
        """For each length: the points' spacing and their spread."""
        space = self.sample.space
        parts = np.hsplit(self.sample.points, np.arange(space.further) + space.embedded)
        names = ["length", *(f"length{i}" for i in range(space.further))]
        spacings = (neighbours.spacing(np.unique(part, axis=0)) for part in parts)
        spreads = space.spreads(self.sample.points)
        return dict(zip(names, zip(spacings, spreads, strict=True), strict=True))

    @cached_property
    def _exact_or_unknown(self) -> bool:
        return not np.any(self.sample.errors)

    def _log_prior(self, point: Point) -> float:
        """Against strong anisotropy, and against lengths far beyond the survey, with which the
        variance would grow without end outside it."""
        if not self.cautious:
            return 0.0
        stretch = point.get("plus", 0) ** 2 + point.get("cross", 0) ** 2
        excess = (
            point["length"] - math.log(2 * self.lengths["length"][1]) if "length" in point else 0
        )
        return -math.log1p(stretch) - max(excess, 0) ** 2 / 2

    def _profiled(self, given: Settings) -> bool:
        """Whether amplitude and noise have a common factor, whose best value is a closed form."""
        return self._exact_or_unknown and not ("amplitude" in given or "second_amplitude" in given)

    def _ranges(self, given: Settings) -> dict[str, Range]:
        free = [name for name in self.names if name not in given]
        ranges = self._distances(given) if any("length" in n or n == "period" for n in free) else {}
        unit = 1.0
        if not self._profiled(given):
            unit = float(np.sqrt(np.mean(self.likelihoods[0].residuals ** 2))) or 1.0
            ranges["amplitude"] = _logs(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        ranges["second_amplitude"] = _logs(1e-4 * unit, 1e4 * unit, unit * np.array([0.3, 1, 3]))
        if self.sample.errors is None:
            ranges["noise"] = _logs(1e-6 * unit, 100 * unit, unit * np.array([0.02, 0.2, 1]))
        ranges = {name: own for name, own in ranges.items() if name in free}
        if "anisotropy" in free:
            plane = self.sample.plane
            assert plane is not None
            widths = (self.sample.points[:, : self.sample.space.embedded] @ plane).std(axis=0)
            on_a_line = widths.min() <= 1e-9 * widths.max()
            shape = 0.0 if on_a_line else float(np.log(widths[0] / widths[1]))
            ranges["plus"] = Range((min(shape, 0) - 4, max(shape, 0) + 4), [shape, -1, 0, 1])
            if "angle" not in given:
                ranges["cross"] = Range((-4, 4), [-1, 0, 1])
        return ranges

    def _distances(self, given: Settings) -> dict[str, Range]:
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

    def _settings(self, given: Settings, point: Point) -> dict[str, float]:
        settings = {"amplitude": 1.0, **given} | {name: np.exp(log) for name, log in point.items()}
        if "cross" in point:
            settings["anisotropy"] = np.exp(np.hypot(point["plus"], point["cross"]))
            settings["angle"] = np.degrees(np.arctan2(point["cross"], point["plus"])) / 2
        elif "plus" in point:
            settings["anisotropy"] = settings["plus"]
        return settings


def scaled(settings: Settings, factor: float) -> dict[str, float]:
    return {name: own * factor if name in DEVIATIONS else own for name, own in settings.items()}


def _logs(low: float, high: float, starts: Floats) -> Range:
    return Range((np.log(low), np.log(high)), np.log(np.clip(starts, low, high)).tolist())


def _ascend(
    height: Callable[[Point], float], start: Point, ranges: dict[str, Range], level: float
) -> Point:
    """Until no slope is steeper than `level`."""
    if not start:
        return start
    stretch = abs(start.get("plus", 0))
    # The longer an ellipse is, the less it may turn. Unscaled, that stalls the search.
    turn = stretch / math.sinh(stretch) if stretch > _ELONGATED else 1.0
    units = np.array([turn if name == "cross" else 1.0 for name in start])

    def at(logs: Floats) -> Point:
        return dict(zip(start, logs * units, strict=True))

    def descent(logs: Floats) -> tuple[float, Floats]:
        """SciPy's own differences take longer than a small likelihood."""
        here, ahead = height(at(logs)), [height(at(logs + step)) for step in steps]
        return -here, (here - np.array(ahead)) / _STEP

    steps = _STEP * np.eye(len(start))
    found = optimize.minimize(
        descent,
        list(start.values()) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.array([ranges[name].bounds for name in start]) / units[:, None],
        options={"ftol": 1e-7, "gtol": level, "maxiter": 60, "maxls": 8},
    )
    return at(found.x)
