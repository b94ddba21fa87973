"""A Gaussian fit carried back to the values' own scale.

With g the transform, a measurement is y = clip(g⁻¹(z + e), low, high), for the curve z ~ N(m, v)
and the noise e ~ N(0, n). The band is that of y. Mean, variance and draws are those of
clip(g⁻¹(z)).

Rain is far from that model: it lies on its bound most days, and its total comes from the rest.
So three things are corrected by the record's own distribution, its `Marginal`:

- the chance of lying on a bound, by matching the moments of a censored Gaussian;
- the curve's level, so that its mean is that of y and totals are kept, as lognormal kriging does;
- a variance far above the record's, which an exponential would turn into billions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xinterp.basics.arrays import AnyArray, Floats, Mask
from xinterp.holdout import widening
from xinterp.labelled.scales.transforms import Transform, density

#: A corrected curve has at most this many times the record's variance. A random walk reaches that
#: half the record's length beyond its end.
_MOST_VARIANCE = 3.0
#: A curve further beyond its bound would have all its variance in a few wild draws.
_LOWEST_CURVE = -1.0
_SHIFT_ROUNDS, _ROUNDING = 3, 1e-6

# For x ~ N(a, 1), the mean of max(x, 0) over its standard deviation, tabulated by a.
_LATENT = np.linspace(-2.5, 8, 211)
_CENSORED_MEAN = _LATENT * ndtr(_LATENT) + density(_LATENT)
_CENSORED_DEVIATION = np.sqrt(_LATENT * _CENSORED_MEAN + ndtr(_LATENT) - _CENSORED_MEAN**2)
_CENSORED_SCORE = _CENSORED_MEAN / _CENSORED_DEVIATION


class Marginal(NamedTuple):
    """The distribution of each cell's values, whatever their order."""

    count: AnyArray
    mean: AnyArray
    largest: AnyArray
    share_on_low: AnyArray
    share_on_high: AnyArray
    #: On the fitted scale.
    fitted_mean: AnyArray
    fitted_variance: AnyArray

    @classmethod
    def unread(cls) -> "Marginal":
        """A marginal that corrects nothing, and so spares a pass over the data."""
        return cls(*np.zeros(len(cls._fields)))

    @classmethod
    def of(
        cls,
        values: AnyArray,
        fitted: AnyArray,
        low: AnyArray,
        high: AnyArray,
        axis: tuple[int, ...],
    ) -> "Marginal":
        """Summarise `values`, and the same on the `fitted` scale. The bounds broadcast."""
        present = ~np.isnan(values)
        count = present.sum(axis, keepdims=True)

        def mean(terms: AnyArray) -> AnyArray:
            total = np.where(present, terms, 0).sum(axis, keepdims=True, dtype=float)
            return total / np.maximum(count, 1)

        low, high = low.astype(values.dtype), high.astype(values.dtype)
        inside, centre = np.minimum(np.maximum(values, low), high), mean(fitted)
        largest = np.where(present, inside, -np.inf).max(axis, keepdims=True)
        parts = count, mean(inside), largest, mean(values <= low), mean(values >= high), centre
        return cls(*(np.squeeze(part, axis) for part in (*parts, mean((fitted - centre) ** 2))))


class Summaries(NamedTuple):
    """The variables of a result, in the values' own units."""

    mean: Floats
    variance: Floats
    lower: Floats
    upper: Floats
    bound_probability: Floats


@dataclass(frozen=True)
class BackTransform:
    """Carries a Gaussian curve from the fitted scale to the values' own, with the corrections.

    Its methods take the curve's `mean` and `variance`, and the variance of the `noise`. These are
    on the fitted scale, and all arrays broadcast against each other.
    """

    transform: Transform
    marginal: Marginal
    #: Whether the method chose its own model. A model that the caller named is not
    #: corrected, except in cells whose values lie on a bound.
    chosen: bool

    @np.errstate(all="ignore")
    def answer(self, mean: Floats, variance: Floats, noise: Floats) -> Summaries:
        """The curve's moments and a measurement's band, in the values' units."""
        moments = self.moments(mean, variance, noise)
        mean, variance = self._capped(mean, variance)
        band = self.transform.band(mean, variance + noise)
        return Summaries(*moments, *band, self._bound_probability(mean, variance + noise))

    @np.errstate(all="ignore")
    def curve(self, mean: Floats, variance: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The corrected curve, still on the fitted scale."""
        if self.transform.is_linear:
            return (
                self._uncensored(mean, variance, _LOWEST_CURVE) if self.chosen else (mean, variance)
            )
        mean, variance = self._capped(mean, variance)
        return self._unbiased(mean, variance, noise), variance

    def moments(self, mean: Floats, variance: Floats, noise: Floats) -> tuple[Floats, Floats]:
        return self.transform.moments(*self.curve(mean, variance, noise))

    @np.errstate(all="ignore")
    def draws(self, draws: Floats, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        """Draws of the curve, corrected as its moments are, in the values' units."""
        new_mean, new_variance = self.curve(mean, variance, noise)
        if new_mean is not mean:
            draws = widening.stretched(draws, mean, variance, new_variance) + (new_mean - mean)
        return self.transform.back(draws)

    @np.errstate(all="ignore")
    def measurements(self, draws: Floats, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        """As `draws`, for draws that have the noise in them."""
        scores = np.where(variance + noise > 0, (draws - mean) / np.sqrt(variance + noise), 0)
        (mean, variance), transform = self._capped(mean, variance), self.transform
        centre, spread = self._uncensored(mean, variance + noise, _LATENT[0])
        drawn = transform.back(centre + np.sqrt(spread) * scores)
        if not self._corrected.any():
            return drawn
        wanted, found = self._expected(mean, variance + noise), transform.moments(centre, spread)[0]
        ratio = (wanted - transform.low) / (found - transform.low)
        scaled = np.minimum(transform.low + ratio * (drawn - transform.low), transform.high)
        return np.where(self._corrected & np.isfinite(ratio), scaled, drawn)

    @property
    def _corrected(self) -> Mask:
        """The cells in which the marginal corrects the curve's level and variance."""
        record = self.marginal
        piled = record.share_on_low + record.share_on_high > 0
        varies = record.fitted_variance > 0
        return np.asarray((piled | self.chosen) & varies & (not self.transform.is_linear))

    def _uncensored(self, mean: Floats, variance: Floats, lowest: float) -> tuple[Floats, Floats]:
        """The Gaussian that has these moments once it is cut off at the nearer pile, if any.

        The fit was to values that were cut off already, and cutting it again would add to its
        mean. The new mean lies at least `lowest` standard deviations inside the bound.
        """
        on_low, on_high = self.marginal.share_on_low > 0, self.marginal.share_on_high > 0
        if not np.any(on_low | on_high):
            return mean, variance
        deviation, (low, high) = np.sqrt(variance), self.transform.ends
        is_low = mean - low < high - mean
        bound, sign = np.where(is_low, low, high), np.where(is_low, 1, -1)
        latent = np.maximum(_latent(sign * (mean - bound) / deviation), lowest)
        wider = deviation / np.interp(latent, _LATENT, _CENSORED_DEVIATION)
        cut = (np.where(is_low, on_low, on_high) & (latent < _LATENT[-1])) & (deviation > 0)
        return np.where(cut, bound + sign * latent * wider, mean), np.where(cut, wider**2, variance)

    def _capped(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Cap the variance at a multiple of the record's, and shrink the mean to match."""
        if not self._corrected.any():
            return mean, variance
        record = self.marginal
        student = (record.count + 1) / np.maximum(record.count - 3, 0)
        most = np.where(self._corrected, _MOST_VARIANCE * student * record.fitted_variance, np.inf)
        lost = np.where(variance > most, 1 - most / variance, 0)
        return mean + lost * (record.fitted_mean - mean), np.minimum(variance, most)

    def _unbiased(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        """The level at which the curve, carried back, has the mean of a measurement."""
        if not self._corrected.any():
            return mean
        transform, shifted = self.transform, mean
        wanted = transform.forward(self._expected(mean, variance + noise))
        for _ in range(_SHIFT_ROUNDS):
            step = wanted - transform.forward(transform.moments(shifted, variance)[0])
            shifted = shifted + np.where(self._corrected & np.isfinite(step), step, 0)
        return np.where(variance + noise > 0, shifted, mean)

    def _expected(self, mean: Floats, variance: Floats) -> Floats:
        """The mean of a measurement whose distribution on the fitted scale has these moments.

        A Gaussian misses the record's own mean by some factor. A prediction that leaves a share
        of the record's variance unexplained is given that power of the factor, as the cumulants
        of a sum of independent parts would have it.
        """
        transform, record = self.transform, self.marginal
        low, width = transform.low, transform.high - transform.low

        def odds(value: Floats) -> Floats:
            return np.asarray((value - low) / (1 - (value - low) / width))

        gaussian = transform.moments(record.fitted_mean, record.fitted_variance)[0]
        share = self._unexplained(variance)
        expected = transform.moments(mean, share * record.fitted_variance)[0]
        corrected = odds(expected) * (odds(record.mean) / odds(gaussian)) ** share
        expected = low + 1 / (1 / corrected + 1 / width)
        in_proportion = low + (record.mean - low) * self._relative(mean, transform.ends[0])
        weight = np.where(record.share_on_low > 0, share, 0)
        expected = np.where(weight > 0, expected + weight * (in_proportion - expected), expected)
        # Uncertainty alone takes the mean neither beyond the record nor out of its own band.
        lower, upper = transform.band(mean, variance)
        most = np.minimum(upper, np.maximum(record.largest, transform.back(mean)))
        return np.asarray(np.clip(expected, lower, most))

    def _unexplained(self, variance: Floats) -> Floats:
        """The share of the record's variance that a prediction leaves."""
        return np.asarray(np.minimum(variance / self.marginal.fitted_variance, 1))

    def _relative(self, mean: Floats, bound: Floats) -> Floats:
        """A prediction's distance from a bound with a pile, over the record's.

        One that explains little can tell how often it rains, but not how hard. The amount and the
        chance of rain are then both the record's, times this.
        """
        return np.asarray(np.maximum((mean - bound) / (self.marginal.fitted_mean - bound), 0))

    def _bound_probability(self, mean: Floats, variance: Floats) -> Floats:
        """The chance that a measurement with these moments lies on a bound.

        If no value of the record does, that is the Gaussian's tail beyond the bound.
        Otherwise the fit was to censored values, and so has their moments. The latent
        Gaussian follows from these, and is moved so that the record itself gets its own share.
        """
        record, deviation = self.marginal, np.sqrt(variance)
        spread, total = np.sqrt(record.fitted_variance), np.zeros_like(mean)
        shares = record.share_on_low, record.share_on_high
        for bound, sign, share in zip(self.transform.ends, (1, -1), shares, strict=True):
            if np.isinf(bound).all():
                continue
            room = sign * (mean - bound)
            chance = ndtr(-room / deviation)
            if np.any(piled := (share > 0) & (spread > 0)):
                shift = _latent(sign * (record.fitted_mean - bound) / spread) + ndtri(share)
                censored = ndtr(shift - _latent(room / np.minimum(deviation, spread)))
                in_proportion = np.maximum(1 - (1 - share) * self._relative(mean, bound), 0)
                blended = censored + self._unexplained(variance) * (in_proportion - censored)
                chance = np.where(piled, blended, chance)
            total = total + np.where(
                deviation <= _ROUNDING * spread, room <= _ROUNDING * spread, chance
            )
        return np.where(np.isnan(mean + variance), np.nan, np.minimum(total, 1))


def _latent(score: Floats) -> Floats:
    """The a for which max(x, 0), with x ~ N(a, 1), has a mean of `score` standard deviations."""
    return np.where(score > _LATENT[-1], score, np.interp(score, _CENSORED_SCORE, _LATENT))
