"""Wiener interpolation (Lewis 1987), which geostatistics calls kriging: the entry points.

The data are a trend, a Gaussian field of covariance C, and errors of covariance N:

    y = X b + z + e,    with a flat prior on b

With K = C + N, and c and x the covariances and regressors of a target (Cressie 1993, section 3.4):

    b        = (X' K^-1 X)^-1 X' K^-1 y
    mean     = x' b + c' K^-1 (y - X b)
    variance = C(0) - c' K^-1 c + u' (X' K^-1 X)^-1 u,    u = x - X' K^-1 c

`field` evaluates these through `solvers`, and `batches` does so for many maps at once. `fitting`
finds the hyperparameters that are not given, by restricted maximum likelihood.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Integers
from xinterp.basics.status import Status
from xinterp.field.geometry import Space
from xinterp.holdout import widening
from xinterp.scattered import samples
from xinterp.scattered.interface import MapBlock, MapFit, Moments, is_free, map_leaves
from xinterp.scattered.samples import MapGroup, PointSample, TargetPoints, blank_moments
from xinterp.scattered.wiener import batches, local_variance
from xinterp.scattered.wiener.covariate_gaps import CompletedSample, completed_targets
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting import sharing
from xinterp.scattered.wiener.fitting.likelihood import LARGEST_EXACT, RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import LikelihoodSearch
from xinterp.scattered.wiener.fitting.selection import ModelSelection
from xinterp.scattered.wiener.fitting.sharing import SharedShape
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.network import Network
from xinterp.scattered.wiener.parameters import KrigingParameters, MapParameters, is_valid, scaled
from xinterp.scattered.wiener.trends import TrendBasis

KrigingFit = MapFit[Array, KrigingParameters[Array]]

#: Exact data that lie on their trend get 0 for these, and 1 for whatever else is free.
_ZERO_ON_TREND = "amplitude", "second_amplitude", "noise", "angle"


@dataclass(frozen=True)
class Wiener:
    """Kriging for a block of maps. The steps are `share`, `fit`, and `predict` or `draw`."""

    space: Space
    model: KrigingModel
    #: True if the caller named no covariance.
    chooses_model: bool
    #: Whether a free anisotropy is only allowed, rather than asked for.
    optional_anisotropy: bool

    @np.errstate(all="ignore")
    def share(self, block: MapBlock[Array], given: KrigingParameters[Array]) -> SharedShape[Array]:
        """The shape of covariance that suits all maps of a block with one set of positions."""
        usable = [group for group in self._groups(block) if group.usable]
        likelihoods, everywhere = [], batches.all_stations(self.space, block)
        for group in usable:
            sample = CompletedSample.of(group.sample).sample
            trend = TrendBasis.of(sample, self.model.terms)
            varied = sample.cells(~trend.detrended(sample).on_trend).without_copies()
            if len(sample) >= trend.size + batches.SPARE_POINTS and varied.values.size:
                likelihoods.append(RestrictedLikelihood(self.model, varied, declustered=True))
        shared, stations, fixed = None, everywhere.sample, everywhere.parameters(given)
        if likelihoods and everywhere.usable and fixed is not None and is_valid(fixed):
            search = LikelihoodSearch(likelihoods, with_prior=True)
            if block.noise is None and len(likelihoods) > 1 and len(stations) <= LARGEST_EXACT:
                maps = batches.station_maps(usable, stations, self.model)
                if len(maps) == sum(each.residuals.shape[1] for each in likelihoods):
                    search = replace(search, network=Network(stations, maps))
            selection = ModelSelection(search, fixed, self.optional_anisotropy, stations)
            shared = sharing.common_shape(selection)
        return map_leaves(np.atleast_1d, shared or SharedShape(given), (float, int))

    @np.errstate(all="ignore")
    def fit(
        self,
        block: MapBlock[Array],
        given: KrigingParameters[Array],
        shared: SharedShape[Array] | None,
        leave_one_out: bool,
    ) -> KrigingFit:
        """Hyperparameters, evidence, status and the trend's coefficients for each cell."""
        fit = samples.blank_fit(given, block.values, leave_one_out)
        if terms := self.model.terms.reported(self.space):
            fit = fit._replace(trend=blank_moments(terms, block.values.shape[1]))
        all_groups, shape = list(self._groups(block)), _as_floats(shared)
        batch, estimates = batches.NetworkBatch.of(self.space, self.model, block, shape), {}
        if batch is not None and is_free(given.amplitude):
            estimates = {each.cell: each for each in batch.estimates(all_groups, given)}
            # These maps are finished, unless their prediction errors are needed.
            if not (leave_one_out or batch.shared.local_variance) and is_free(given.local_variance):
                for estimate in estimates.values():
                    _record_estimate(fit, estimate)
                all_groups = _without(all_groups, estimates)
        for group in (part for whole in all_groups for part in whole.split(given)):
            fit.status[group.cells] = group.status
            if group.usable:
                self._fit_group(fit, group, group.parameters(given), shape, estimates)
        # These two are flags, and so cannot be NaN.
        np.nan_to_num(fit.hyperparameters.covariance, copy=False, nan=-1)
        np.nan_to_num(fit.hyperparameters.local_variance, copy=False, nan=0)
        return fit

    @np.errstate(all="ignore")
    def predict(
        self,
        block: MapBlock[Array],
        fitted: KrigingParameters[Array],
        shared: SharedShape[Array] | None,
    ) -> Moments[Array]:
        """The kriged mean and variance (target, cell)."""
        assert block.targets is not None
        result = blank_moments(len(block.targets.position[0]), block.values.shape[1])
        all_groups = list(self._groups(block))
        batch = batches.NetworkBatch.of(self.space, self.model, block, _as_floats(shared))
        if batch is not None:
            all_groups = _without(all_groups, batch.predict(all_groups, fitted, result))
        for cells, field, targets in self._fields(all_groups, fitted):
            place = np.ix_(targets.rows, cells)
            result.mean[place], result.variance[place] = field.predict(targets)
        return result

    @np.errstate(all="ignore")
    def draw(
        self, block: MapBlock[Array], fitted: KrigingParameters[Array], count: int, seed: int
    ) -> Array:
        """Conditional simulations (draw, target, cell)."""
        assert block.targets is not None
        assert block.streams is not None
        draws = np.full((count, len(block.targets.position[0]), block.values.shape[1]), np.nan)
        for cells, field, targets in self._fields(list(self._groups(block)), fitted):
            streams = block.streams[cells]
            generators = [np.random.default_rng([int(stream), seed]) for stream in streams]
            draws[:, targets.rows[:, None], cells] = field.draw(targets, generators, count)
        return draws

    def _groups(self, block: MapBlock[Array]) -> Iterator[MapGroup]:
        may_have_gaps = self.model.terms.quantities if self.chooses_model else ()
        return samples.groups(self.space, block, may_have_gaps)

    def _fields(
        self, all_groups: list[MapGroup], fitted: KrigingParameters[Array]
    ) -> Iterator[tuple[Integers, KrigedField, TargetPoints]]:
        """Each set of cells that share one solve, with their field and the targets it can reach."""
        for group in (part for whole in all_groups if whole.usable for part in whole.split(fitted)):
            parameters = group.parameters(fitted)
            if parameters is None or not is_valid(parameters):
                continue
            completed, targets = CompletedSample.of(group.sample), group.targets()
            field = completed.field(self.model, parameters)
            targets = targets.take(field.trend.covers(targets.covariates))
            if not len(targets.rows) or len(group.sample) < len(field.trend.mixing):
                continue
            targets = completed_targets(group.sample, targets, self.model.terms)
            if completed.variance is None:
                yield group.cells, field, targets
                continue
            for index in range(len(group.cells)):
                yield group.cells[[index]], completed.field(self.model, parameters, index), targets

    def _fit_group(
        self,
        fit: KrigingFit,
        group: MapGroup,
        given: MapParameters | None,
        shared: SharedShape[float] | None,
        estimates: dict[int, batches.MapEstimate],
    ) -> None:
        """Fill in the group's cells of `fit`, using the `estimates` that a batch has made."""
        if given is None or not is_valid(given):
            fit.status[group.cells] |= Status.INVALID_PARAMETER.value
            return
        # The nugget and the local variance are not searched for, but follow from the fit.
        is_local = given.local_variance
        nugget, local = (0.0 if is_free(value) else value for value in (given.nugget, is_local))
        given = given._replace(nugget=nugget, local_variance=local)
        completed, free = CompletedSample.of(group.sample), given.free()
        sample = completed.sample
        trend = TrendBasis.of(sample, self.model.terms)
        if len(sample) < len(trend.mixing) + 2 * bool(free):
            fit.status[group.cells] |= Status.TOO_FEW_POINTS.value
            return
        fit.status[group.cells] |= Status.DEGENERATE.value * trend.deficient
        if not free:
            _record_field(fit, group.cells, KrigedField(self.model, sample, given))
            return
        on_trend = trend.detrended(sample).on_trend
        fit.status[group.cells] |= Status.DEGENERATE.where(on_trend)
        may_vary = self.chooses_model and (shared is None or shared.local_variance)
        for index, cell in enumerate(group.cells):
            if on_trend[index] and not np.any(sample.error_variance) and "amplitude" in free:
                found = given.updated({key: float(key not in _ZERO_ON_TREND) for key in free})
            elif cell in estimates:
                found = given.filled(estimates[cell].parameters)
            else:
                found = self._estimate(sample.cells([index]), given, shared, trend.size)
            field = completed.field(self.model, found, index)
            if field.is_random and (may_vary if is_free(is_local) else is_local):
                field = _with_local_variance(field, only_if_evident=is_free(is_local))
            _record_field(fit, group.cells[[index]], field)

    def _estimate(
        self,
        sample: PointSample,
        given: MapParameters,
        shared: SharedShape[float] | None,
        regressors: int,
    ) -> MapParameters:
        """One map's hyperparameters. A model that we chose is widened for the error of its fit."""
        sample = sample.without_copies().with_added_variance(given.nugget**2)
        likelihood = RestrictedLikelihood(self.model, sample, declustered=self.chooses_model)
        search = LikelihoodSearch([likelihood], with_prior=self.chooses_model)
        selection = ModelSelection(search, given, self.optional_anisotropy)
        best = sharing.shared_or_alone(selection, shared.shape) if shared else selection.best()
        if not (self.chooses_model and is_free(given.amplitude)):
            return best.parameters
        factor = widening.for_estimation(len(sample) - regressors, len(best.logs) + 1, student=True)
        return scaled(best.parameters, float(factor) ** 0.5)


def _as_floats(shared: SharedShape[Array] | None) -> SharedShape[float] | None:
    """None if the maps share nothing."""
    floats = map_leaves(np.ndarray.item, shared, np.ndarray)
    return None if floats is None or is_free(floats.shape.length) else floats


def _without(all_groups: list[MapGroup], done: Container[int]) -> list[MapGroup]:
    rests = ([i for i, cell in enumerate(group.cells) if cell not in done] for group in all_groups)
    return [group.take(rest) for group, rest in zip(all_groups, rests, strict=True) if rest]


def _with_local_variance(field: KrigedField, only_if_evident: bool) -> KrigedField:
    """The field with a variance that follows the region.

    An instrument errs alike everywhere, so a fitted noise is that of the calmest region. The rest
    of it is the nugget: variation of the field itself, too fine to be mapped.
    """
    enough = len(field.sample) >= local_variance.FEWEST_POINTS
    if only_if_evident and not (enough and field.local_variance.evident()[0]):
        return field
    local = field.parameters._replace(local_variance=1.0)
    if field.sample.error_variance is None:
        noise, share = local.noise, min(float(field.local_variance.at_errors.min()), 1.0)
        local = local._replace(noise=noise * share**0.5, nugget=noise * (1 - share) ** 0.5)
    return replace(field, parameters=local)


def _record_field(fit: KrigingFit, cells: Integers, field: KrigedField) -> None:
    samples.record_parameters(fit, cells, field.parameters)
    if field.is_random:
        fit.evidence[cells] = field.evidence()
        fit.status[cells] |= Status.INEXACT.where(field.inexact())
    if fit.trend is not None:
        fit.trend.mean[:, cells], fit.trend.variance[:, cells] = field.coefficients()
    if fit.left_out is not None and len(field.sample) > field.trend.size:
        place = np.ix_(field.sample.rows, cells)
        fit.left_out.mean[place], fit.left_out.variance[place] = field.leave_one_out()


def _record_estimate(fit: KrigingFit, estimate: batches.MapEstimate) -> None:
    samples.record_parameters(fit, estimate.cell, estimate.parameters)
    fit.evidence[estimate.cell] = estimate.evidence
    if fit.trend is not None and estimate.coefficients is not None:
        cells = [estimate.cell]
        fit.trend.mean[:, cells], fit.trend.variance[:, cells] = estimate.coefficients
