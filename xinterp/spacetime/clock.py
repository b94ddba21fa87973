"""The times of a tile, and each series on them by itself, as `auto` fits it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.series import auto
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.models.model import Cycle

_VALUES_AT_ONCE = 2**16


class Curves(NamedTuple):
    """(series, time), and per series."""

    mean: Floats
    variance: Floats
    noise: Floats
    status: Integers


@dataclass(frozen=True)
class Clock:
    #: Ascending, in the units of the axis.
    times: Floats
    #: Whether they count days.
    timed: bool = False
    #: The length of a year, if they are dates.
    year: float | None = None

    @cached_property
    def steps(self) -> Floats:
        """The times, in usual steps from the first."""
        return np.asarray((self.times - self.times[0]) / self.step)

    @cached_property
    def step(self) -> float:
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if steps.any() else 1.0

    def fit(self, value: Floats, error: Floats | None = None) -> Curves:
        """`auto` itself, for (series, time) values and the variances of their known errors."""
        periods = Periods(search=True, timed=self.timed, year=self.year)
        return self._fit(partial(auto.solve, periods, Request()), value, error)

    def fit_quickly(self, value: Floats, error: Floats | None = None) -> Curves:
        """As `fit`, but with the annual cycle alone, and no search for others."""
        cycle = None if self.year is None else Cycle(self.year, Periods().harmonics)
        return self._fit(partial(auto.solve_mixture, cycle, Request()), value, error)

    def _fit(
        self, solve: Callable[[Inputs], auto.AutoResult], value: Floats, error: Floats | None
    ) -> Curves:
        width, parts = max(_VALUES_AT_ONCE // len(self.times) // 16, 1) * 16, []
        for first in range(0, len(value), width):
            rows = slice(first, first + width)
            noise = None if error is None else np.sqrt(error[rows].T)
            fit = solve(Inputs(value[rows].T, self.times[:, None], noise=noise))
            found = fit.curve.mean.T, fit.curve.variance.T, fit.noise * (error is None), fit.status
            parts.append([part[: len(value[rows])] for part in found])
        return Curves(*map(np.concatenate, zip(*parts, strict=True)))
