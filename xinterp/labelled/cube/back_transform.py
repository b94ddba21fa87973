"""A tile's estimates and draws, carried from the fitted scale to the data's units."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.holdout.widening import BAND
from xinterp.labelled.cube.dry_days import DryDayModel
from xinterp.labelled.scales.answers import BackTransform
from xinterp.labelled.scales.scale import Scale
from xinterp.spacetime.problem import Estimates

#: A bound that lies so many standard errors away plays no part.
_FAR_FROM_A_BOUND = 6.0


def field_names(scale: Scale, gaps_only: bool) -> list[str]:
    """The names of the columns of `TileBackTransform.fields`."""
    if gaps_only:
        return ["mean", "variance"] + ["lower", "upper"] * scale.is_bounded
    band = ["lower", "upper"] * scale.has_band + ["bound_probability"] * scale.is_bounded
    return ["mean", "variance", *band]


class TileBackTransform(NamedTuple):
    back: BackTransform
    #: Whether the values end on a bound, so that the fit's mean is already that of bounded values.
    is_piled: bool
    #: Then only gaps are estimated, and variances and draws are those of measurements.
    gaps_only: bool
    dry_days: DryDayModel | None = None

    def with_dry_days(self, held_out: Estimates, truth: Array, low: Floats) -> "TileBackTransform":
        """For amounts that pile up on the bound `low`, fit the dry days to held-out values."""
        filled = self.fields(held_out, np.ones(len(truth), bool), 2)[:, 0]
        bound, is_biased = float(truth.dtype.type(low)), not self.back.transform.is_linear
        return self._replace(dry_days=DryDayModel.fit(filled, truth, bound, is_biased))

    def fields(self, estimates: Estimates, in_gap: Mask, count: int) -> Floats:
        """A (place, field) table. Its columns are the first `count` of the mean, its variance, the
        two ends of the band and the chance of lying on a bound."""
        _, mean, variance, noise, _ = estimates
        if self.gaps_only:
            variance, noise = variance + noise, np.zeros(len(mean))
        out = np.zeros((len(mean), count))
        out[:, 0], out[:, 1] = mean, variance
        if count > 2:
            reach = BAND * np.sqrt(variance + noise)
            out[:, 2], out[:, 3] = mean - reach, mean + reach
        if len(rows := self._near_bounds(estimates)):
            found = self.back.answer(mean[rows], variance[rows], noise[rows])
            if self.is_piled and self.back.transform.is_linear:
                found = found._replace(
                    mean=self.back.transform.back(mean[rows]), variance=variance[rows]
                )
            out[rows] = np.column_stack(found[:count])
        if self.dry_days is not None:
            out[in_gap, 0] = self.dry_days.bias_corrected(out[in_gap, 0])
            out[in_gap, 1] *= self.dry_days.gain**2
            out[in_gap, 4:] = self.dry_days.dry_chance(out[in_gap, :1])
        return out

    def draws(self, scores: Array, estimates: Estimates, in_gap: Mask) -> Array:
        """Turn (place, draw) standard scores into draws, in place."""
        if self.dry_days is not None and self.gaps_only:
            return self.dry_days.measurements(scores, *self.fields(estimates, in_gap, 2).T)
        _, mean, variance, noise, _ = estimates
        draws = scores
        draws *= np.sqrt(variance + self.gaps_only * noise).astype(draws.dtype)[:, None]
        draws += mean.astype(draws.dtype)[:, None]
        if len(rows := self._near_bounds(estimates)):
            back = self.back.measurements if self.gaps_only else self.back.draws
            draws[rows] = back(draws[rows], *(part[rows, None] for part in (mean, variance, noise)))
        if self.dry_days is not None:
            draws[in_gap] = self.dry_days.bias_corrected(draws[in_gap])
        return draws

    def _near_bounds(self, estimates: Estimates) -> Integers:
        transform, (_, mean, variance, noise, _) = self.back.transform, estimates
        if not transform.is_linear:
            return np.arange(len(mean))
        if np.isinf(transform.low) and np.isinf(transform.high):
            return np.arange(0)
        room = np.minimum(mean - transform.low, transform.high - mean)
        return np.flatnonzero(room < _FAR_FROM_A_BOUND * np.sqrt(variance + noise))
