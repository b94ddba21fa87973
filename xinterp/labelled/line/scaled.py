"""A 1-D solver on the scale of its values, a batch at a time.

`scales.fitting.on_scale` does the same to whole arrays. Here each batch is still in the cache,
and there are derivatives, intervals and hyperparameters to carry back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.hashing import keyed_normals
from xinterp.basics.status import Status
from xinterp.holdout.widening import BAND
from xinterp.labelled.line import circular
from xinterp.labelled.scales.answers import BackTransform, Marginal
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.results import ArrayTree, PosteriorCurve, SeriesEstimate, SeriesResult

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class MeasurementBand(ArrayTree):
    """The central 95% band of a new measurement, and its chance of lying on a bound."""

    lower: Floats
    upper: Floats
    bound_probability: Floats | None = None


@dataclass(frozen=True)
class ScaledResult:
    """A solver's result in the data's own units, with what a `Scale` that has a band adds."""

    fit: SeriesResult[ArrayTree]
    band: MeasurementBand | None = None
    #: (low | high, cell): the bounds that were used, or NaN.
    bounds: Floats | None = None


@dataclass(frozen=True)
class ScaledSolver:
    """Takes a batch to the scale on which it is Gaussian, solves it, and carries the fit back."""

    solver: Callable[[Inputs], SeriesResult[ArrayTree]]
    scale: Scale
    #: The names of a named prior's hyperparameters, which the components of an angle must share.
    hyperparameters: tuple[str, ...] = ()
    #: Seeds the noise in the draws, if they are of measurements.
    noise_seed: int | None = None

    @np.errstate(all="ignore")
    def __call__(self, inputs: Inputs) -> ScaledResult:
        if self.scale.turn:
            angles = replace(inputs, value=_missing_as_nan(inputs.value))
            fit = circular.solve(self._gaussian, angles, self.scale.turn, self.hyperparameters)
            result = ScaledResult(fit)
        elif self.scale.has_band:
            result = self._bounded(inputs)
        else:
            result = ScaledResult(self._gaussian(inputs))
        curve, band = result.fit.curve, result.band
        draws = () if curve.draws is None else curve.draws
        ends = () if band is None else (band.lower, band.upper)
        inputs.pin(result.fit.status, [curve.mean, *draws, *ends])
        return result

    def _gaussian(self, inputs: Inputs) -> SeriesResult[ArrayTree]:
        """The solver's own result without its padding, and with noise in the draws if asked."""
        fit = self.solver(inputs).take(slice(inputs.cells))
        if self.noise_seed is not None and (draws := fit.curve.draws) is not None:
            assert inputs.stream is not None
            draw, row = (np.arange(size)[:, None] for size in draws.shape[:2])
            normals = keyed_normals(self.noise_seed, inputs.stream, draw[:, None], row)
            draws += normals * _noise_variance(inputs, fit.noise) ** 0.5
        return fit

    def _bounded(self, inputs: Inputs) -> ScaledResult:
        """Fit with a band. Where bounds are inferred, only some cells may turn out to have any."""
        value = _missing_as_nan(inputs.value)
        limits = Limits.of(value, self.scale, (0,))
        bounds = np.array([limits.low, limits.high])
        bounded = np.flatnonzero(np.isfinite(bounds).any(axis=0))
        all_bounded = len(bounded) == inputs.cells
        cells = slice(None) if all_bounded else bounded
        transform = Transform.of(self.scale, *(part[cells] for part in limits[:3]))
        fitted, marginal = value, Marginal.unread()
        if self.scale.transform or limits.broken.any():
            fitted = value.astype(float if self.scale.transform else np.result_type(value, "f4"))
            fitted[:, cells] = transform.forward(fitted[:, cells])
        if self.scale.is_bounded:
            marginal = Marginal.of(value, fitted, limits.low, limits.high, (0,))

        inputs, bounds = replace(inputs, value=fitted), np.where(np.isinf(bounds), np.nan, bounds)
        fit = self._gaussian(inputs)
        fit = replace(fit, status=fit.status | Status.OUT_OF_BOUNDS.where(limits.broken))
        noise = np.broadcast_to(_noise_variance(inputs, fit.noise), fit.curve.mean.shape)
        if not bounded.size:
            return ScaledResult(fit, _gaussian_band(fit.curve, noise), bounds)

        back, part = BackTransform(transform, marginal, self.scale.chosen), fit.take(cells)
        curve, band = _carried_back(back, part.curve, noise[:, cells], self.noise_seed is not None)
        at_points = inputs.target is not None and inputs.target_intervals is None
        if inputs.intervals is not None and at_points:
            curve, band = _stretched(curve, band, transform, *self._stretch(back, inputs, cells))
        part = replace(part, curve=curve)
        if left_out := part.left_out:  # its variance has the noise already
            moments = back.moments(left_out.mean, left_out.variance, np.zeros(1))
            part = replace(part, left_out=SeriesEstimate(*moments))
        if all_bounded:
            return ScaledResult(part, band, bounds)
        whole_band = _gaussian_band(fit.curve, noise)
        whole_band.put(cells, band)
        fit.put(cells, part)
        return ScaledResult(fit, whole_band, bounds)

    def _stretch(
        self, back: BackTransform, inputs: Inputs, cells: slice | Integers
    ) -> tuple[Floats, Floats]:
        """Bounds and transforms change an interval's mean. Find the stretch that puts it back.

        Returns a ratio for each (target, cell), and the bound to stretch the curve from.
        """
        (start, end), value, transform = inputs.spans, inputs.value, back.transform
        nodes = start + (end - start) * (1 + _NODES[:, None, None]) / 2
        fit = self._gaussian(replace(inputs, target=np.concatenate(nodes)))
        curve = fit.curve.map(lambda array: array.reshape(-1, nodes.shape[1], inputs.cells))
        curve = curve.take(cells)
        wanted = np.tensordot(_WEIGHTS / 2, curve.mean, 1)
        if inputs.noise is not None:
            wanted = np.where((inputs.noise == 0 * value)[:, cells], value[:, cells], wanted)
        wanted = transform.back(wanted)
        noise = np.broadcast_to(_noise_variance(inputs, fit.noise), inputs.cells)[cells]
        found = np.tensordot(_WEIGHTS / 2, back.moments(curve.mean, curve.variance, noise)[0], 1)
        low, high = transform.low, transform.high
        pivot = np.where(np.where(found > wanted, np.isfinite(low), np.isinf(high)), low, high)
        ratio = np.where(np.isfinite(value[:, cells]), (wanted - pivot) / (found - pivot), np.nan)

        owner = _containing(inputs)[:, cells]
        ratio, pivot = (np.take_along_axis(part, owner.clip(0), axis=0) for part in (ratio, pivot))
        return np.where((owner >= 0) & np.isfinite(ratio), ratio, 1), pivot


def _missing_as_nan(value: Array) -> Array:
    if value.dtype.kind != "f":
        return value.astype(float)
    infinite = np.isinf(value)
    return np.where(infinite, np.nan, value) if infinite.any() else value


def _noise_variance(inputs: Inputs, fitted_noise: Floats) -> Floats:
    """The variance of a new measurement's error. Where each sample has one, that or their mean."""
    if inputs.noise is None:
        return fitted_noise**2
    squares = inputs.noise.astype(float) ** 2
    known = np.isfinite(squares)
    typical = squares.sum(axis=0, where=known) / known.sum(axis=0)
    return np.where(known, squares, typical) if inputs.target is None else typical


def _gaussian_band(curve: PosteriorCurve, noise: Floats) -> MeasurementBand:
    reach = curve.variance + noise
    reach = np.multiply(np.sqrt(reach, out=reach), BAND, out=reach)
    return MeasurementBand(curve.mean - reach, curve.mean + reach)


def _carried_back(
    back: BackTransform, curve: PosteriorCurve, noise: Floats, noisy_draws: bool
) -> tuple[PosteriorCurve, MeasurementBand]:
    """A curve on the fitted scale, in the data's units. Its derivatives are the median's."""
    gaussian = curve.mean, curve.variance, noise
    mean, variance, *band = back.answer(*gaussian)
    draws, slope, second = curve.draws, curve.slope, curve.second_derivative
    if draws is not None:
        draws = (back.measurements if noisy_draws else back.draws)(draws, *gaussian)
    if slope is not None:
        rate, bend = back.transform.slopes(back.curve(*gaussian)[0])
        second = None if second is None else rate * second + bend * slope.mean**2
        slope = SeriesEstimate(rate * slope.mean, rate**2 * slope.variance)
    return PosteriorCurve(mean, variance, draws, slope, second), MeasurementBand(*band)


def _stretched(
    curve: PosteriorCurve, band: MeasurementBand, transform: Transform, ratio: Floats, pivot: Floats
) -> tuple[PosteriorCurve, MeasurementBand]:
    """A curve and its band, `ratio` times as far from the `pivot`."""

    def moved(values: Floats) -> Floats:
        return np.clip(pivot + ratio * (values - pivot), transform.low, transform.high)

    draws, slope, second = curve.draws, curve.slope, curve.second_derivative
    stretched = PosteriorCurve(
        moved(curve.mean),
        curve.variance * ratio**2,
        None if draws is None else moved(draws),
        None if slope is None else SeriesEstimate(slope.mean * ratio, slope.variance * ratio**2),
        None if second is None else second * ratio,
    )
    return stretched, replace(band, lower=moved(band.lower), upper=moved(band.upper))


def _containing(inputs: Inputs) -> Array:
    """For each (target, cell), the last interval to start by then, or -1 if that is over."""
    assert inputs.target is not None
    width = max(inputs.spans.shape[-1], inputs.target.shape[-1])
    owners = np.empty((len(inputs.target), width), int)
    for cell in range(width):
        (start, end), target = (a[..., cell % a.shape[-1]] for a in (inputs.spans, inputs.target))
        order = np.argsort(start, kind="stable")
        last = order[(np.searchsorted(start[order], target, side="right") - 1).clip(0)]
        owners[:, cell] = np.where((start[last] <= target) & (target <= end[last]), last, -1)
    return np.broadcast_to(owners, (len(owners), inputs.cells))
