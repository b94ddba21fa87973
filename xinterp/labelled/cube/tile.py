"""One tile in the data's own terms: bounds and a transform go round the solver, and draws follow.

What is read off the data, such as a pile on a limit, is read off the tile. So no tile waits for a
pass over the whole record.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.hashing import keyed_integers
from xinterp.basics.screening import is_wild
from xinterp.basics.status import Status
from xinterp.holdout.widening import BAND
from xinterp.labelled.scales.answers import BackTransform, Marginal
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform
from xinterp.spacetime import reports
from xinterp.spacetime.error_field import ErrorField
from xinterp.spacetime.joint import are_amounts
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.problem import CubeRequest, Estimates, Tile
from xinterp.spacetime.reports import Row
from xinterp.spacetime.solve import solve

#: A bound that lies so many standard errors away plays no part.
_OUT_OF_REACH = 6.0


def field_names(scale: Scale, gaps_only: bool) -> list[str]:
    """Those of `TileAnswer.fields`. In the gaps only, the variance is that of a measurement."""
    if gaps_only:
        return ["mean", "variance"] + ["lower", "upper"] * scale.is_bounded
    band = ["lower", "upper"] * scale.has_band + ["bound_probability"] * scale.is_bounded
    return ["mean", "variance", *band]


class Address(NamedTuple):
    """A tile's indexes within the whole cube, from which its random numbers follow."""

    batch: tuple[int, ...]
    cells: Integers
    steps: Integers


@dataclass(frozen=True)
class TileAnswer:
    #: On the fitted scale.
    estimates: Estimates
    report: Floats
    outlier_probability: Floats | None
    back: BackTransform
    #: Whether the values end on a bound, so that the fit's mean is already that of bounded values.
    is_piled: bool
    error_field: ErrorField
    #: Batches, such as depth levels, are fitted apart and so are drawn independently.
    batch: tuple[int, ...]
    gaps_only: bool
    #: The observations, where they are given as exact.
    exact: Floats | None

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return 7 * self.estimates.mean.nbytes + self.report.nbytes

    def fields(self, count: int) -> tuple[Entries, Floats]:
        """(place, field), for the first so many of the mean, its variance, the two ends of the band
        and the chance of lying on a bound."""
        at, mean, variance, noise, _ = self.estimates
        if self.gaps_only:
            variance, noise = variance + noise, np.zeros(len(mean))
        out = np.zeros((len(mean), count))
        out[:, 0], out[:, 1] = mean, variance
        if count > 2:
            reach = BAND * np.sqrt(variance + noise)
            out[:, 2], out[:, 3] = mean - reach, mean + reach
        if len(rows := _near_bounds(self.estimates, self.back.transform)):
            found = self.back.answer(mean[rows], variance[rows], noise[rows])
            if self.is_piled and self.back.transform.is_linear:
                found = found._replace(
                    mean=self.back.transform.back(mean[rows]), variance=variance[rows]
                )
            out[rows] = np.column_stack(found[:count])
        if self.exact is not None:  # which the way there and back would round
            out[:, 0] = np.where(np.isnan(self.exact[at]), out[:, 0], self.exact[at])
        return at, out

    def outliers(self) -> tuple[Entries, Floats]:
        assert self.outlier_probability is not None
        at = Entries.where(np.isfinite(self.outlier_probability))
        return at, self.outlier_probability[at][:, None]

    def source_of_draws(self, rows: Integers) -> "DrawSource":
        """For these of the estimates, which must be in order of time."""
        estimates = self.estimates.take(rows)
        cells, cell = np.unique(estimates.at.cell, return_inverse=True)
        estimates = estimates._replace(at=Entries(cell, estimates.at.time))
        field = self.error_field.of_cells(cells)
        return DrawSource(estimates, self.back, field, self.batch, self.gaps_only)


class DrawSource(NamedTuple):
    """All that is needed for any number of draws in a part of a tile."""

    estimates: Estimates
    back: BackTransform
    error_field: ErrorField
    batch: tuple[int, ...]
    gaps_only: bool

    def draws(self, seed: int, first: int) -> Array:
        """(place, draw): `FIELDS` draws from the `first` on. In the gaps only they are of
        measurements, and else of the field."""
        at, mean, variance, noise, depth = self.estimates
        total = variance + noise
        key = int(keyed_integers(seed, *np.array([first, *self.batch])[:, None])[0])
        white_lost = None if self.gaps_only else (noise / (total + 1e-300)).astype(np.float32)
        scores = self.error_field.draw(at, depth, white_lost, key)
        draws = scores * np.sqrt(total if self.gaps_only else variance)[:, None]
        draws += mean[:, None]
        if len(rows := _near_bounds(self.estimates, self.back.transform)):
            back = self.back.measurements if self.gaps_only else self.back.draws
            draws[rows] = back(draws[rows], *(part[rows, None] for part in (mean, variance, noise)))
        return draws


def _near_bounds(estimates: Estimates, transform: Transform) -> Integers:
    """The estimates that the way back to the data's units changes."""
    _, mean, variance, noise, _ = estimates
    if not transform.is_linear:
        return np.arange(len(mean))
    if np.isinf(transform.low) and np.isinf(transform.high):
        return np.arange(0)
    room = np.minimum(mean - transform.low, transform.high - mean)
    return np.flatnonzero(room < _OUT_OF_REACH * np.sqrt(variance + noise))


@np.errstate(all="ignore")
def answer(tile: Tile, request: CubeRequest, scale: Scale, address: Address) -> TileAnswer:
    value = tile.value
    present: Mask = np.isfinite(value)
    observed = value[present]
    wild = np.zeros(len(value), bool)
    if observed.size and (found := is_wild(observed, scale.transform is not None)).any():
        wild[np.nonzero(present)[0][found]] = True
        present[present], observed = ~found, observed[~found]
    value = np.where(present, value, np.nan)

    limits = Limits.of(observed if observed.size else value.ravel(), scale, (0,))
    is_amount = scale.inferred and not scale.transform and limits.low < 0 and are_amounts(observed)
    low = np.zeros(()) if is_amount else limits.low
    transform = Transform.of(scale, low, limits.high, limits.offset)
    fitted, marginal = value, Marginal.unread()
    if np.isfinite([low, limits.high]).any():
        fitted = transform.forward(value.astype(float))
        marginal = Marginal.of(observed, fitted[present], low, limits.high, (0,))
    climate = tile.climate
    if climate is not None and not transform.is_linear:
        centre, above = transform.forward(np.array([climate[0], climate[0] + np.sqrt(climate[1])]))
        climate = np.array([centre, (above - centre) ** 2])

    fit = solve(tile._replace(value=fitted, climate=climate), request)
    reports.flag(fit.report, wild, Status.WILD_VALUE)
    outside = np.zeros(len(value), bool)
    if limits.broken:
        ends = value.dtype.type(scale.low), value.dtype.type(scale.high)
        outside = ((value < ends[0]) | (value > ends[1])).any(axis=1)
        reports.flag(fit.report, outside, Status.OUT_OF_BOUNDS)
    if observed.size:
        fit.report[Row.LOWER_BOUND], fit.report[Row.UPPER_BOUND] = low, limits.high

    exact = None
    if tile.noise is not None and not request.gaps_only:
        exact = np.where((tile.noise == 0) & ~outside[:, None], value, np.nan)
    is_piled = bool(is_amount or marginal.share_on_low + marginal.share_on_high > 0)
    points, steps = tile.points / request.spacing, tile.clock.times / request.step
    return TileAnswer(
        estimates=fit.estimates,
        report=fit.report,
        outlier_probability=fit.outlier_probability,
        back=BackTransform(transform, marginal, scale.chosen),
        is_piled=is_piled,
        error_field=ErrorField(fit.error_shares, points, address.cells, steps, address.steps),
        batch=address.batch,
        gaps_only=request.gaps_only,
        exact=exact,
    )
