"""One tile in the data's own terms: bounds and a transform go round the solver, and draws follow.

What is read off the data, such as a pile on a limit, is read off the tile. So no tile waits for a
pass over the whole record.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.hashing import keyed_integers
from xinterp.basics.screening import is_wild
from xinterp.basics.status import Status
from xinterp.labelled.cube.back_transform import TileBackTransform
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


class Address(NamedTuple):
    """A tile's indexes within the whole cube, from which its random numbers follow."""

    batch: tuple[int, ...]
    cells: Integers
    steps: Integers


@dataclass(frozen=True)
class TileAnswer:
    #: On the fitted scale; and whether each lies in a gap.
    estimates: Estimates
    in_gap: Mask
    report: Floats
    outlier_probability: Floats | None
    back_transform: TileBackTransform
    error_field: ErrorField
    #: Batches, such as depth levels, are fitted apart and so are drawn independently.
    batch: tuple[int, ...]
    #: The observations, where they are given as exact.
    exact: Floats | None

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return 7 * self.estimates.mean.nbytes + self.report.nbytes

    def fields(self, count: int) -> tuple[Entries, Floats]:
        at, out = self.estimates.at, self.back_transform.fields(self.estimates, self.in_gap, count)
        if self.exact is not None:  # which a transform and its inverse would round
            out[:, 0] = np.where(np.isnan(self.exact[at]), out[:, 0], self.exact[at])
        return at, out

    def outliers(self) -> tuple[Entries, Floats]:
        assert self.outlier_probability is not None
        at = Entries.where(np.isfinite(self.outlier_probability))
        return at, self.outlier_probability[at][:, None]

    def source_of_draws(self, rows: Integers) -> "DrawSource":
        """What draws need for these `rows` of the estimates, which must be in order of time."""
        estimates = self.estimates.take(rows)
        cells, cell = np.unique(estimates.at.cell, return_inverse=True)
        estimates = estimates._replace(at=Entries(cell, estimates.at.time))
        field = self.error_field.of_cells(cells)
        return DrawSource(estimates, self.in_gap[rows], self.back_transform, field, self.batch)


class DrawSource(NamedTuple):
    """All that is needed for any number of draws in a part of a tile."""

    estimates: Estimates
    in_gap: Mask
    back_transform: TileBackTransform
    error_field: ErrorField
    batch: tuple[int, ...]

    def draws(self, seed: int, first: int, dtype: DTypeLike) -> Array:
        """(place, draw): `FIELDS` draws from the `first` on."""
        at, _, variance, noise, depth = self.estimates
        key = int(keyed_integers(seed, *np.array([first, *self.batch])[:, None])[0])
        noise_share = None
        if not self.back_transform.gaps_only:
            noise_share = (noise / (variance + noise + 1e-300)).astype(np.float32)
        scores = self.error_field.draw(at, depth, noise_share, key)
        # A back-transform is worked out in full precision.
        is_linear = self.back_transform.back.transform.is_linear
        scores = scores.astype(dtype if is_linear else float, copy=False)
        return self.back_transform.draws(scores, self.estimates, self.in_gap).astype(
            dtype, copy=False
        )


@np.errstate(all="ignore")
def answer(tile: Tile, request: CubeRequest, scale: Scale, address: Address) -> TileAnswer:
    """Screen and transform the tile, solve it, and keep what takes the fit to the data's units."""
    value, present, has_wild = _screened(tile.value, scale)
    observed = value[present]
    limits = Limits.of(observed if observed.size else value.ravel(), scale, (0,))
    is_amount = scale.inferred and not scale.transform and limits.low < 0 and are_amounts(observed)
    low = np.zeros(()) if is_amount else limits.low
    transform = Transform.of(scale, low, limits.high, limits.offset)
    fitted, marginal = value, Marginal.unread()
    if np.isfinite([low, limits.high]).any():
        fitted = transform.forward(value.astype(float))
        marginal = Marginal.of(observed, fitted[present], low, limits.high, (0,))

    fit = solve(tile._replace(value=fitted, climate=_transformed(tile.climate, transform)), request)

    outside = _is_outside(value, scale) if limits.broken else np.zeros(len(value), bool)
    reports.flag(fit.report, has_wild, Status.WILD_VALUE)
    reports.flag(fit.report, outside, Status.OUT_OF_BOUNDS)
    if observed.size:
        fit.report[Row.LOWER_BOUND], fit.report[Row.UPPER_BOUND] = low, limits.high
    exact = None
    if tile.noise is not None and not request.gaps_only:
        exact = np.where((tile.noise == 0) & ~outside[:, None], value, np.nan)
    is_piled = bool(is_amount or marginal.share_on_low + marginal.share_on_high > 0)
    back_transform = TileBackTransform(
        BackTransform(transform, marginal, scale.chosen), is_piled, request.gaps_only
    )
    if marginal.share_on_low > 0 and np.isinf(limits.high):
        back_transform = back_transform.with_dry_days(fit.held_out, value[fit.held_out.at], low)
    points, steps = tile.points / request.spacing, tile.clock.times / request.step
    return TileAnswer(
        estimates=fit.estimates,
        in_gap=~present[fit.estimates.at],
        report=fit.report,
        outlier_probability=fit.outlier_probability,
        back_transform=back_transform,
        error_field=ErrorField(fit.error_shares, points, address.cells, steps, address.steps),
        batch=address.batch,
        exact=exact,
    )


def _screened(value: Array, scale: Scale) -> tuple[Array, Mask, Mask]:
    """The values with NaN for wild ones; where they are present; and which cells had any."""
    present: Mask = np.isfinite(value)
    has_wild = np.zeros(len(value), bool)
    if present.any() and (wild := is_wild(value[present], scale.transform is not None)).any():
        has_wild[np.nonzero(present)[0][wild]] = True
        present[present] = ~wild
    return np.where(present, value, np.nan), present, has_wild


def _transformed(climate: Floats | None, transform: Transform) -> Floats | None:
    """Each cell's mean and variance, roughly, on the fitted scale."""
    if climate is None or transform.is_linear:
        return climate
    centre, above = transform.forward(np.array([climate[0], climate[0] + np.sqrt(climate[1])]))
    return np.array([centre, (above - centre) ** 2])


def _is_outside(value: Array, scale: Scale) -> Mask:
    """Which cells have a value beyond the bounds, as their own precision holds those."""
    low, high = value.dtype.type(scale.low), value.dtype.type(scale.high)
    return np.asarray(((value < low) | (value > high)).any(axis=1))
