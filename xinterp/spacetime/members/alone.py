"""Each series by itself, as `auto` fits it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.series import auto
from xinterp.series.cycles.periods import Periods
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

    @property
    def step(self) -> float:
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if steps.any() else 1.0

    def fit(self, value: Floats, error: Floats | None = None) -> Curves:
        """`auto` itself, for (series, time) values and the variances of their known errors."""
        periods = Periods(search=True, timed=self.timed, year=self.year)
        return self._fit(partial(auto.solve, periods, Request()), value, error)

    def sketch(self, value: Floats, error: Floats | None = None, left_out: bool = False) -> Curves:
        """Without the search for cycles. With `left_out`, each value is predicted from the rest."""
        cycle = None if self.year is None else Cycle(self.year, Periods().harmonics, named=False)
        request = Request(leave_one_out=left_out)
        return self._fit(partial(auto.solve_mixture, cycle, request), value, error)

    def _fit(self, solve: Callable[..., Any], value: Floats, error: Floats | None) -> Curves:
        width, parts = max(_VALUES_AT_ONCE // len(self.times) // 16, 1) * 16, []
        for first in range(0, len(value), width):
            own = value[first : first + width]
            given = {} if error is None else {"noise": np.sqrt(error[first : first + width].T)}
            fit = solve(value=own.T, position=self.times[:, None], **given)
            mean, variance, noise = fit["mean"], fit["variance"], fit["noise"] * (error is None)
            if "loo_mean" in fit:
                seen = np.isfinite(fit["loo_mean"])
                mean = np.where(seen, fit["loo_mean"], mean)
                variance = np.where(seen, np.maximum(fit["loo_variance"] - noise**2, 0), variance)
            parts.append([part[: len(own)] for part in (mean.T, variance.T, noise, fit["status"])])
        return Curves(*map(np.concatenate, zip(*parts, strict=True)))
