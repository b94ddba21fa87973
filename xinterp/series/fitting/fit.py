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


class FixedHyperparameters(NamedTuple):
    """The hyperparameters that the user fixed, per cell and in the data's units."""

    scale: Floats | None = None
    length: Floats | None = None


class Deseasonalised(NamedTuple):
    """Data less a guess of their cycle, on which a search needs no regressors and so is quick."""

    data: Screened
    #: The effective number of parameters in that guess.
    parameters: Floats


@dataclass(frozen=True)
class SeriesFit:
    """A model with its hyperparameters estimated, for each cell of a batch."""

    posterior: SeriesPosterior
    #: In the data's units, with the noise as a factor on the errors' variance.
    hyperparameters: Hyperparameters
    evidence: Floats
    status: Integers
    #: Cells with too few points for their hyperparameters, which have a mean but no variance.
    undetermined: Mask
    #: Cells that lie exactly on a level or a line, whose variance is zero.
    perfect: Mask
    #: Cells with no data or with impossible hyperparameters, which have no mean.
    failed: Mask


def fit_model(
    model: SeriesModel,
    data: Screened,
    fixed: FixedHyperparameters,
    quick: Deseasonalised | None = None,
) -> SeriesFit:
    """Search for the hyperparameters that are not `fixed`, and work out the evidence.

    With `quick`, the search is only a coarse scan of those data.
    """
    series, observations = data.series, data.observations
    space, estimate = _search(model, data, fixed, quick)
    found = estimate.hyperparameters

    errorless = observations.over_errors(np.maximum, observations.errors) == 0
    exact, stiff = errorless & (not series.free_noise), found.scale == 0
    rigid = stiff & exact  # a curve that cannot bend, through points that it cannot miss
    perfect = data.degenerate & (space.profiled | rigid | (stiff & series.free_noise))
    sensible = np.isfinite(found).all(axis=0) & (found.scale >= 0) & (found.length > 0)
    usable = sensible & ~data.invalid
    free = (fixed.scale is None) + space.has_length + series.free_noise
    undetermined = data.too_few & (~usable | (free > 0))
    invalid = (~usable | rigid) & ~data.too_few & ~perfect
    failed = invalid | (observations.summary.points == 0)

    used = _stand_ins(model, data, found, perfect, undetermined | failed)
    posterior = SeriesPosterior(model, series, observations, used)
    same_model = quick is None or model.cycle is None
    same_data = space.likelihood.observations is observations
    known = estimate.log_likelihood if same_model and same_data else None
    density = evidence.nonlinear_density(posterior, known)
    density += evidence.linear_density(series, observations) - free
    if (perfect & exact).any():  # a stiff curve cannot pass through rounded values
        series = series._replace(error=np.where(perfect, observations.value_unit**2, series.error))
        posterior = SeriesPosterior(model, series, Observations.of(series, data.detrend), used)

    def reported(value: Floats, unit: Floats, if_perfect: float) -> Floats:
        return np.where(undetermined | failed, np.nan, np.where(perfect, if_perfect, value * unit))

    clean = ~(data.too_few | failed | perfect)
    impossible = clean & ~np.isfinite(density)  # such as exact points that a stiff curve must miss
    status = data.status | Status.INVALID_PARAMETER.where(invalid | impossible)
    return SeriesFit(
        posterior,
        Hyperparameters(*map(reported, found, _units(model, data), (0, np.nan, 0))),
        np.where(clean, density, np.nan),
        status | Status.MULTIPLE_MAXIMA.where(estimate.multiple_maxima & clean),
        undetermined,
        perfect,
        failed,
    )


def _stand_ins(
    model: SeriesModel, data: Screened, found: Hyperparameters, perfect: Mask, unknown: Mask
) -> Hyperparameters:
    """Hyperparameters that the smoother can take in every cell.

    A perfect fit gets its least-squares line or level, and too few points their simplest curve.
    """
    scale = np.where(perfect, _NEGLIGIBLE, np.where(unknown, 1, found.scale))
    noise = np.where(perfect, 1, np.where(unknown, 0, found.noise))
    noise = np.where(data.repeats, np.maximum(noise, _NEGLIGIBLE), noise)
    return Hyperparameters(
        np.maximum(scale, 1e-60 if model.has_level else 0),
        np.where(unknown | perfect, 1e3, found.length),
        noise if data.series.free_noise else np.ones_like(noise),
    )


def _search(
    model: SeriesModel, data: Screened, fixed: FixedHyperparameters, quick: Deseasonalised | None
) -> tuple[SearchSpace, SearchResult]:
    """The best hyperparameters, in the units of `data`."""
    searched = (data if quick is None else quick.data).independent()
    observations, units = searched.observations, _units(model, searched)
    if quick is None:
        likelihood = SeriesLikelihood.of(model, searched.series, observations)
    else:
        likelihood = SeriesLikelihood.plain(model.prior, observations)
    scale = None if fixed.scale is None else fixed.scale / units.scale
    length = None if fixed.length is None else fixed.length / units.length
    space = SearchSpace(likelihood, scale, length, searched.series.free_noise, searched.repeats)
    estimate = space.estimate(roughly=quick is not None)

    found = np.array(estimate.hyperparameters)
    for value, old, new in zip(found, units, _units(model, data), strict=True):
        value *= old / new
    if quick is not None:
        overfit = np.maximum(1 - quick.parameters / likelihood.freedom, 0.1)
        found[[0, 2] if searched.series.free_noise else 0] /= overfit
    return space, estimate._replace(hyperparameters=Hyperparameters(*found))


def _units(model: SeriesModel, data: Screened) -> Hyperparameters:
    """The factors that take each hyperparameter from the observations' units to the data's."""
    traits, step = model.prior.traits, data.observations.step_unit
    variance = data.observations.value_unit**2
    scale = variance / step**traits.power if traits.flat_states else variance
    return Hyperparameters(scale, step, variance if data.series.free_noise else np.ones(1))
