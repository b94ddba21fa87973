"""Which cells can be fitted, and what is wrong with the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.kernels.compiling import kernel
from xinterp.series.data.observations import Observations, Series


@dataclass(frozen=True)
class Screened:
    """Data that are safe to filter. `detrend` says that the prior ignores straight lines."""

    series: Series
    observations: Observations
    detrend: bool
    #: As in `Problem`.
    resolution: float
    invalid: Mask
    #: Cells in which exact observations at one position disagree.
    conflicts: Mask

    @classmethod
    def of(cls, series: Series, detrend: bool, resolution: float, invalid: Mask) -> "Screened":
        observations = Observations.of(series, detrend)
        conflicts = np.zeros(observations.cells, bool)
        if _repeats(observations).any() and (series.error == 0).any():
            series, conflicts = merge_exact(series, series.error == 0)
            observations = Observations.of(series, detrend)
        return cls(series, observations, detrend, resolution, invalid, conflicts)

    def like(self, series: Series) -> "Screened":
        """Screen another series in the same way."""
        return Screened.of(series, self.detrend, self.resolution, self.invalid)

    @property
    def repeats(self) -> Mask:
        return _repeats(self.observations)

    def independent(self) -> "Screened":
        """The data without repeats that are mere copies, which would bias a fitted noise."""
        if not (self.series.free_noise and self.repeats.any()):
            return self
        return self.like(without_copies(self.series))

    @property
    def too_few(self) -> Mask:
        return self.observations.summary.distinct < 3

    @cached_property
    def degenerate(self) -> Mask:
        """Cells that are constant, or with `detrend` on a line, to within their rounding."""
        cell = self.observations.summary
        rise = np.abs(cell.slope) * cell.span
        rounding = self.resolution * (np.abs(cell.mean_value) + rise)
        rounding += np.finfo(float).eps * (
            np.abs(cell.slope * cell.mean_position) + rise * np.sqrt(cell.points)
        )
        return (cell.largest <= rounding * (2 if self.detrend else 0)) & ~self.too_few

    @property
    def status(self) -> Integers:
        empty = self.observations.summary.points == 0
        return (
            Status.NO_DATA.where(empty)
            | Status.TOO_FEW_POINTS.where(self.too_few & ~empty)
            | Status.DEGENERATE.where(self.degenerate)
            | Status.CONFLICTING_DUPLICATES.where(self.conflicts)
        )


def _repeats(observations: Observations) -> Mask:
    return observations.summary.distinct < observations.summary.points


def merge_exact(series: Series, exact: Mask) -> tuple[Series, Mask]:
    """Replace `exact` observations at one position by their mean, and say which cells disagreed.

    Other repeats need no help: the filter weighs them by their noise.
    """
    value = series.value.copy()
    position = np.broadcast_to(series.warped, value.shape).copy()
    conflicts = _merge(position, value, np.broadcast_to(exact, value.shape).copy())
    return series._replace(value=value), conflicts


def without_copies(series: Series) -> Series:
    """Drop the repeats of any cell whose repeats all agree to the last digit.

    Overlapping files leave such copies. Taken as measurements, they would prove the noise zero.
    """
    merged, conflicts = merge_exact(series, np.ones((1, 1), bool))
    return series._replace(value=np.where(conflicts, series.value, merged.value))


@kernel
def _merge(position: Floats, value: Floats, exact: Mask) -> Mask:
    rows, cells = value.shape
    conflicts = np.zeros(cells, np.bool_)
    for cell in range(cells):
        first, members = 0, 0
        for row in range(rows):
            if not (exact[row, cell] and np.isfinite(value[row, cell])):
                continue
            if members and position[row, cell] == position[first, cell]:
                members += 1
                difference = value[row, cell] - value[first, cell]
                conflicts[cell] |= difference != 0
                value[first, cell] += difference / members
                value[row, cell] = np.nan
            else:
                first, members = row, 1
    return conflicts
