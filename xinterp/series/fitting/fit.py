"""One model fitted to a batch of cells, including the cells that cannot be fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.series.data.observations import Observations
from xinterp.series.data.screening import Screened
from xinterp.series.filtering.likelihood import SeriesLikelihood
from xinterp.series.fitting import evidence
from xinterp.series.models.model import Hyperparameters, SeriesModel
from xinterp.series.searching.hyperparameters import SearchResult, SearchSpace
from xinterp.series.smoothing.posterior import SeriesPosterior

# As good as zero in the observations' units, where a true zero would give 0 / 0.
_NEGLIGIBLE = 1e-20


class Given(NamedTuple):
    """The hyperparameters that the user fixed, per cell and in the data's units."""

    scale: Floats | None = None
    length: Floats | None = None


class Shortcut(NamedTuple):
    """A rough search with no regressors, on data from which a guess of them was subtracted."""

    rest: Screened
    #: The effective number of parameters in that guess.
    parameters: Floats


@dataclass(frozen=True)
class SeriesFit:
    posterior: SeriesPosterior
    #: In the data's units, with the noise as a factor on the errors' variance.
    hyperparameters: Hyperparameters
    evidence: Floats
    status: Integers
    #: Cells with a mean but no variance, with no variance left, and with no mean.
    undetermined: Mask
    certain: Mask
    failed: Mask


def fit(
    model: SeriesModel, data: Screened, given: Given, shortcut: Shortcut | None = None
) -> SeriesFit:
    series, observations = data.series, data.observations
    space, estimate = _search(model, data, given, shortcut)
    found = estimate.hyperparameters

    errorless = observations.over_errors(np.maximum, observations.errors) == 0
    exact, stiff = errorless & (not series.free_noise), found.scale == 0
    rigid = stiff & exact
    certain = data.degenerate & (space.profiled | rigid | (stiff & series.free_noise))
    sensible = np.isfinite(found).all(axis=0) & (found.scale >= 0) & (found.length > 0)
    usable = sensible & ~data.invalid
    free = (given.scale is None) + space.has_length + series.free_noise
    undetermined = data.too_few & (~usable | (free > 0))
    invalid = (~usable | rigid) & ~data.too_few & ~certain
    failed = invalid | (observations.summary.points == 0)

    used = _stand_ins(model, data, found, certain, undetermined | failed)
    posterior = SeriesPosterior(model, series, observations, used)
    known = (
        shortcut is None or model.cycle is None
    ) and space.likelihood.observations is observations
    density = evidence.nonlinear_density(posterior, estimate.log_likelihood if known else None)
    density += evidence.linear_density(series, observations) - free
    if (certain & exact).any():  # a stiff curve cannot pass through rounded values
        series = series._replace(error=np.where(certain, observations.value_unit**2, series.error))
        posterior = SeriesPosterior(model, series, Observations.of(series, data.detrend), used)

    def reported(value: Floats, unit: Floats, if_certain: float) -> Floats:
        return np.where(undetermined | failed, np.nan, np.where(certain, if_certain, value * unit))

    clean = ~(data.too_few | failed | certain)
    impossible = clean & ~np.isfinite(density)  # such as exact points that a stiff curve must miss
    status = data.status | Status.INVALID_PARAMETER.where(invalid | impossible)
    return SeriesFit(
        posterior,
        Hyperparameters(*map(reported, found, _units(model, data), (0, np.nan, 0))),
        np.where(clean, density, np.nan),
        status | Status.MULTIPLE_MAXIMA.where(estimate.multiple_maxima & clean),
        undetermined,
        certain,
        failed,
    )


def _stand_ins(
    model: SeriesModel, data: Screened, found: Hyperparameters, certain: Mask, unknown: Mask
) -> Hyperparameters:
    """Values that give a least-squares line or level, or the simplest curve through few points."""
    scale = np.where(certain, _NEGLIGIBLE, np.where(unknown, 1, found.scale))
    noise = np.where(certain, 1, np.where(unknown, 0, found.noise))
    noise = np.where(data.repeats, np.maximum(noise, _NEGLIGIBLE), noise)
    return Hyperparameters(
        np.maximum(scale, 1e-60 if model.has_level else 0),
        np.where(unknown | certain, 1e3, found.length),
        noise if data.series.free_noise else np.ones_like(noise),
    )


def _search(
    model: SeriesModel, data: Screened, given: Given, shortcut: Shortcut | None
) -> tuple[SearchSpace, SearchResult]:
    """The best hyperparameters, in the units of `data`."""
    searched = (data if shortcut is None else shortcut.rest).independent()
    observations, units = searched.observations, _units(model, searched)
    if shortcut is None:
        likelihood = SeriesLikelihood.of(model, searched.series, observations)
    else:
        likelihood = SeriesLikelihood.plain(model.prior, observations)
    scale = None if given.scale is None else given.scale / units.scale
    length = None if given.length is None else given.length / units.length
    space = SearchSpace(likelihood, scale, length, searched.series.free_noise, searched.repeats)
    estimate = space.estimate(roughly=shortcut is not None)

    found = np.array(estimate.hyperparameters)
    for value, old, new in zip(found, units, _units(model, data), strict=True):
        value *= old / new
    if shortcut is not None:
        overfit = np.maximum(1 - shortcut.parameters / likelihood.freedom, 0.1)
        found[[0, 2] if searched.series.free_noise else 0] /= overfit
    return space, estimate._replace(hyperparameters=Hyperparameters(*found))


def _units(model: SeriesModel, data: Screened) -> Hyperparameters:
    """What 1 in the observations' units is in the data's."""
    traits, step = model.prior.traits, data.observations.step_unit
    variance = data.observations.value_unit**2
    scale = variance / step**traits.power if traits.flat_states else variance
    return Hyperparameters(scale, step, variance if data.series.free_noise else np.ones(1))
