"""One model fitted to a batch of cells, including the cells that cannot be fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.arrays import Floats, Integers, Mask
from xinterp.series import evidence
from xinterp.series.hyperparameters import Estimate, Hyperparameters, Unknowns
from xinterp.series.observations import Observations, Series
from xinterp.series.posterior import Posterior
from xinterp.series.regressors import Model
from xinterp.series.screening import Screened
from xinterp.status import Status

# As good as zero in the observations' units, where a true zero would give 0 / 0.
_NEGLIGIBLE = 1e-20


class Given(NamedTuple):
    """The hyperparameters that the user fixed, per cell and in the data's units."""

    scale: Floats | None = None
    length: Floats | None = None


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    #: In the data's units, with the noise as a factor on the errors' variance.
    hyperparameters: Hyperparameters
    evidence: Floats
    status: Integers
    #: Cells with a mean but no variance, with no variance left, and with no mean.
    undetermined: Mask
    certain: Mask
    failed: Mask


def fit(model: Model, series: Series, given: Given, resolution: float, invalid: Mask) -> Fit:
    traits = model.prior.traits
    data = Screened.of(series, traits.flat_states == 2, resolution)
    series, observations = data.series, data.observations
    units = _units(model, observations, series.free_noise)
    scale = None if given.scale is None else given.scale / units.scale
    length = None if given.length is None else given.length / units.length

    independent = data.independent()
    unknowns = _unknowns(model, data, independent, scale, length)
    estimate = unknowns.estimate()
    if independent is not data:
        estimate = _convert(estimate, _units(model, unknowns.likelihood.observations, True), units)
    found = estimate.hyperparameters

    exact = ~np.bool(series.free_noise) & (
        observations.over_errors(np.maximum, observations.errors) == 0
    )
    rigid = (found.scale == 0) & exact
    certain = data.degenerate & (
        unknowns.profiled | rigid | (series.free_noise & (found.scale == 0))
    )
    unusable = invalid | ~(np.isfinite(found).all(axis=0) & (found.scale >= 0) & (found.length > 0))
    free = (scale is None) + unknowns.has_length + series.free_noise
    undetermined = data.too_few & (unusable | (free > 0))
    invalid = (unusable | rigid) & ~data.too_few & ~certain
    failed = invalid | (observations.summary.points == 0)

    # Stand-ins that give a least-squares line or level, or the simplest curve through few points.
    scale_used = np.where(certain, _NEGLIGIBLE, np.where(undetermined | failed, 1, found.scale))
    noise_used = np.where(certain, 1, np.where(undetermined | failed, 0, found.noise))
    if series.free_noise:
        noise_used = np.where(data.repeats, np.maximum(noise_used, _NEGLIGIBLE), noise_used)
    else:
        noise_used = np.ones(observations.cells)
        if (certain & exact).any():
            series = series._replace(
                error=np.where(certain, observations.value_unit**2, series.error)
            )
            observations = Observations.of(series, data.detrend)
    length_used = np.where(undetermined | failed | certain, 1e3, found.length)
    used = Hyperparameters(
        np.maximum(scale_used, 0 if traits.flat_states else 1e-60), length_used, noise_used
    )
    likelihood = unknowns.likelihood
    if likelihood.observations is not observations:
        likelihood = model.likelihood(series, observations)

    known = estimate.log_likelihood if independent is data else None
    density = evidence.nonlinear_density(model, series, observations, used, known)
    density += evidence.linear_density(series, observations) - free

    def reported(value: Floats, unit: Floats, if_certain: float) -> Floats:
        return np.where(undetermined | failed, np.nan, np.where(certain, if_certain, value * unit))

    status = data.status | Status.INVALID_PARAMETER.where(invalid)
    clean = ~(data.too_few | failed | certain)
    return Fit(
        Posterior(model, series, likelihood, used),
        Hyperparameters(*map(reported, found, units, (0, np.nan, 0))),
        np.where(clean, density, np.nan),
        status | Status.MULTIPLE_MAXIMA.where(estimate.multiple_maxima & clean),
        undetermined,
        certain,
        failed,
    )


def _unknowns(
    model: Model, data: Screened, own: Screened, scale: Floats | None, length: Floats | None
) -> Unknowns:
    if own is not data and scale is not None:
        scale = scale * (data.observations.value_unit / own.observations.value_unit) ** 2
    likelihood = model.likelihood(own.series, own.observations)
    return Unknowns(likelihood, scale, length, own.series.free_noise, own.repeats)


def _units(model: Model, observations: Observations, free_noise: bool) -> Hyperparameters:
    """What 1 in the observations' units is in the data's."""
    traits, variance = model.prior.traits, observations.value_unit**2
    scale = variance / observations.step_unit**traits.power if traits.flat_states else variance
    return Hyperparameters(scale, observations.step_unit, variance if free_noise else np.ones(1))


def _convert(estimate: Estimate, old: Hyperparameters, new: Hyperparameters) -> Estimate:
    converted = (
        value * a / b for value, a, b in zip(estimate.hyperparameters, old, new, strict=True)
    )
    return estimate._replace(hyperparameters=Hyperparameters(*converted))
