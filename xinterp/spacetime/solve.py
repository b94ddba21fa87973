"""Fitting one tile. Arrays are (cell, time)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.spacetime import reports
from xinterp.spacetime.choosing.selection import choose
from xinterp.spacetime.joint import Joint
from xinterp.spacetime.local.neighbours import Surroundings
from xinterp.spacetime.members.alone import Clock
from xinterp.spacetime.members.sample import Sample
from xinterp.spacetime.sites import Sites

#: A cell that strays this many times further than most is kept from its neighbours.
_WILD = 200.0
#: The least share of a new measurement's variance that is left to the signal.
_LEAST_SIGNAL = 0.02


@dataclass(frozen=True)
class Request:
    spherical: bool = False
    rank: int | None = None
    neighbors: int | None = None
    #: Answer only in the gaps, and with the variance of a new measurement.
    gaps_only: bool = False


class Tile(NamedTuple):
    value: Array
    #: The standard deviation of known errors.
    noise: Floats | None
    points: Floats
    clock: Clock
    #: (2, cell): the mean and variance of each cell's whole record, of which this is a window.
    climate: Floats
    #: The cells that need an answer.
    wanted: Mask
    #: How much the answer counts at each time. At 0 none is needed.
    time_weight: Floats


class Answer:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.moments, self.report = np.full((2, *shape), np.nan), reports.blank(shape[0])

    @property
    def mean(self) -> Floats:
        return np.asarray(self.moments[0])

    @property
    def variance(self) -> Floats:
        return np.asarray(self.moments[1])

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return self.moments.nbytes + self.report.nbytes

    def tell(self, cells: Integers | Mask, **values: Any) -> None:
        for name, own in values.items():
            self.report[reports.NAMES.index(name), cells] = own


@np.errstate(over="ignore", under="ignore")
def solve(tile: Tile, request: Request) -> Answer:
    value, answer = np.array(tile.value, float), Answer(tile.value.shape)
    present, error = np.isfinite(value), None
    if tile.noise is not None:
        invalid = (present & (tile.noise < 0)).any(axis=1)
        answer.tell(invalid, status=Status.INVALID_PARAMETER)
        present &= np.isfinite(tile.noise) & ~invalid[:, None]
        # A measurement in a gap would have the cell's usual error.
        error = np.where(present, tile.noise, 0.0) ** 2
        usual = error.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        error = np.where(present, error, usual[:, None])
    value[~present] = np.nan

    alive = present.any(axis=1)
    joined = alive & np.isfinite(tile.points).all(axis=1) & ~_wild(value, alive)
    if not _together(tile, request, value, error, np.flatnonzero(joined), answer):
        joined[:] = False
    _alone(tile, request, value, error, np.flatnonzero(alive & ~joined), answer)
    empty = ~alive & (answer.report[reports.STATUS] == 0)
    answer.tell(empty, status=Status.NO_DATA)
    absent = empty & np.isfinite(tile.climate[0])
    _borrow(tile, value, np.flatnonzero(absent), np.flatnonzero(joined), answer)
    return answer


def _wild(value: Floats, alive: Mask) -> Mask:
    """Cells that hold something like an undeclared fill value."""
    if not alive.any():
        return alive
    low, high = np.fmin.reduce(value, axis=1), np.fmax.reduce(value, axis=1)
    centre = np.median(low[alive] / 2 + high[alive] / 2)
    reach = np.maximum(high - centre, centre - low)
    moving = reach[reach > 0]
    return reach > _WILD * np.quantile(moving, 0.75, method="lower") if len(moving) else ~alive


def _together(
    tile: Tile, request: Request, value: Floats, error: Floats | None, cells: Integers, out: Answer
) -> bool:
    """Fit these cells jointly, if there is enough in them."""
    if len(cells) < 2:
        return False
    if request.gaps_only and np.isfinite(value[cells]).all():
        return True
    sites = Sites.of(tile.points[cells], request.spherical)
    cells = cells[sites.order]
    value = value[cells]
    present = np.isfinite(value)
    observed = value[present]
    centre, unit = observed.mean(), observed.std()
    if present.any(axis=0).sum() < 2 or not 0 < unit < np.inf or np.ptp(observed) == 0:
        return False
    value = np.where(present, (value - centre) / unit, 0.0)
    error = None if error is None else error[cells] / unit**2
    sample = Sample(value, present, error, sites, Surroundings.of(sites), tile.clock)
    choice = choose(sample, request.rank, request.neighbors)
    if choice is None:
        return False

    joint = Joint(sample, choice, left_out=not request.gaps_only)
    noise = joint.noise() if error is None else np.zeros(len(cells))
    wanted = np.outer(tile.wanted[cells], tile.time_weight > 0)
    evidence = np.zeros(len(cells))
    for at, mean, total in joint.predict(wanted & ~present if request.gaps_only else wanted):
        known = sample.errors(at)
        variance = total + known
        if not request.gaps_only:
            own_noise, seen = noise[at.cell] + known, present[at]
            variance = np.maximum(total - noise[at.cell], _LEAST_SIGNAL * total)
            total, surprise = variance + own_noise, seen * (value[at] - mean)
            density = -(np.log(2 * np.pi * total * unit**2) + surprise**2 / total) / 2
            np.add.at(evidence, at.cell, seen * tile.time_weight[at.time] * density)
            # What the others say of an observation is the prior that it updates.
            mean += variance / total * surprise
            variance *= np.where(seen, own_noise / total, 1)
        place = cells[at.cell], at.time
        out.mean[place], out.variance[place] = centre + unit * mean, unit**2 * variance

    report = joint.report() | {"evidence": evidence, "noise": unit * np.sqrt(noise)}
    report["amplitude"] *= unit
    out.tell(cells, **report)
    return True


def _alone(
    tile: Tile, request: Request, value: Floats, error: Floats | None, cells: Integers, out: Answer
) -> None:
    """Fit the cells that no other can help."""
    if not len(cells):
        return
    curves = tile.clock.fit(value[cells], None if error is None else error[cells])
    out.mean[cells], out.variance[cells] = curves.mean, curves.variance
    if request.gaps_only:
        out.variance[cells] += curves.noise[:, None] ** 2 if error is None else error[cells]
    status = curves.status | Status.FALLBACK.value
    out.tell(cells, status=status, noise=curves.noise, series_weight=1)


def _borrow(tile: Tile, value: Floats, cells: Integers, lenders: Integers, out: Answer) -> None:
    """Answer for cells whose observations all lie in other windows.

    Each gets its own mean and variance, plus those of the nearest cell's departure from its mean.
    """
    mean, variance = tile.climate[:, :, None]
    out.mean[cells], out.variance[cells] = mean[cells], variance[cells]
    out.tell(cells, status=Status.FALLBACK)
    cells = cells[np.isfinite(tile.points[cells]).all(axis=1)]
    lenders = lenders[tile.wanted[lenders]]
    if len(cells) and len(lenders):
        nearest = lenders[KDTree(tile.points[lenders]).query(tile.points[cells])[1]]
        seen = np.isfinite(value[nearest])
        out.mean[cells] += np.where(seen, value[nearest], out.mean[nearest]) - mean[nearest]
        # The two means may differ only because they were taken in different seasons.
        doubt = (mean[cells] - mean[nearest]) ** 2
        out.variance[cells] += np.where(seen, 0, out.variance[nearest]) + doubt
