"""Wiener interpolation (Lewis 1987), which geostatistics calls kriging: the entry points.

The data are a trend, a Gaussian field of covariance C, and errors of covariance N:

    y = X b + z + e,    with a flat prior on b

With K = C + N, and c and x the covariances and regressors of a target (Cressie 1993, section 3.4):

    b        = (X' K^-1 X)^-1 X' K^-1 y
    mean     = x' b + c' K^-1 (y - X b)
    variance = C(0) - c' K^-1 c + u' (X' K^-1 X)^-1 u,    u = x - X' K^-1 c

`field` evaluates these through `solvers`, and `batches` does so for many maps at once. `fitting`
finds the hyperparameters that are not given, by restricted likelihood.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Integers
from xinterp.basics.status import Status
from xinterp.field.geometry import Space
from xinterp.holdout import widening
from xinterp.scattered.interface import MapBlock, MapFit, Moments
from xinterp.scattered.samples import (
    MapGroup,
    PointSample,
    TargetPoints,
    blank_fit,
    blank_moments,
    groups,
)
from xinterp.scattered.wiener import batches, covariate_gaps, local_variance
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting import sharing
from xinterp.scattered.wiener.fitting.likelihood import LARGEST_EXACT, RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import LikelihoodSearch
from xinterp.scattered.wiener.fitting.selection import ModelSelection
from xinterp.scattered.wiener.model import DEVIATIONS, Hyperparameters, KrigingModel, scaled
from xinterp.scattered.wiener.network import Network
from xinterp.scattered.wiener.trends import TrendBasis

#: A variance that is the same all over the map.
UNIFORM = {"local_variance": 0.0, "nugget": 0.0}
_MAY_BE_ZERO = *DEVIATIONS, *UNIFORM, "covariance", "second_covariance"
#: For exact data that lie on their trend.
_CERTAIN = dict.fromkeys([*DEVIATIONS, "angle"], 0.0)


@dataclass(frozen=True)
class Wiener:
    space: Space
    model: KrigingModel
    #: The hyperparameters of the covariance, and the noise.
    names: list[str]
    #: Whether the family is ours to choose, rather than the caller's.
    chooses: bool
    optional_anisotropy: bool

    @property
    def shared_names(self) -> list[str]:
        return [*sharing.shape_names(self.names), "noise_ratio", "local_variance"]

    @np.errstate(all="ignore")
    def share(self, block: MapBlock[Array]) -> dict[str, Array]:
        """The `shared_names` that suit all maps of a block with one set of positions, or NaN."""
        members = [group for group in self._groups(block) if group.usable]
        likelihoods, stations = [], batches.stations_of(self.space, block)
        for group in members:
            sample = covariate_gaps.CompletedSample.of(group.sample).sample
            trend = TrendBasis.of(sample, self.model.terms)
            varied = sample.cells(~trend.detrended(sample).flat)
            if len(sample) >= trend.size + batches.SPARE_POINTS and varied.values.size:
                likelihoods.append(RestrictedLikelihood(self.model, varied.independent(), True))
        given = self._given(members[0]) if likelihoods and stations.usable else None
        shared = None
        if given is not None:
            places = stations.sample
            search = LikelihoodSearch(likelihoods, self.names, with_prior=True)
            if block.noise is None and len(likelihoods) > 1 and len(places) <= LARGEST_EXACT:
                maps = [m for g in members for m in batches.station_maps(g, places, self.model)]
                if len(maps) == sum(part.residuals.shape[1] for part in likelihoods):
                    search = replace(search, network=Network(places, maps))
            given = {name: value for name, value in given.items() if name in self.names}
            shared = sharing.common_shape(
                ModelSelection(search, given, self.optional_anisotropy, places)
            )
        found = [np.nan] * len(self.shared_names)
        if shared is not None:
            found = [*shared.shape.values(), shared.noise_ratio, shared.local_variance]
        return dict(zip(self.shared_names, np.array(found, float)[:, None], strict=True))

    @np.errstate(all="ignore")
    def fit(self, block: MapBlock[Array], leave_one_out: bool) -> MapFit[Array]:
        """Hyperparameters, evidence, status and the trend's coefficients for each cell."""
        fit = blank_fit([*self.names, *UNIFORM], block.values, leave_one_out)
        if terms := self.model.terms.reported(self.space):
            fit = fit._replace(trend=blank_moments(terms, block.values.shape[1]))
        members, shared = list(self._groups(block)), self._shared(block)
        batch, estimates = batches.NetworkBatch.of(self.space, self.model, block, shared), {}
        if batch is not None and "amplitude" not in block.given:
            found = batch.estimates(members, self._given(members[0]) or {})
            estimates = {estimate.cell: estimate for estimate in found}
        # The batch has said all there is to say of a map, unless its errors are to be looked at.
        local = "local_variance" in block.given or (shared is not None and shared.local_variance)
        finished = {} if leave_one_out or local else estimates
        for estimate in finished.values():
            _record_estimate(fit, estimate)
        for member in _without(members, finished):
            for group in member.split():
                fit.status[group.cells] = group.status
                if group.usable:
                    self._fit_group(fit, group, shared, estimates)
        for name, blank in ("covariance", -1), ("local_variance", 0):
            if name in fit.hyperparameters:
                np.nan_to_num(fit.hyperparameters[name], copy=False, nan=blank)
        return fit

    @np.errstate(all="ignore")
    def predict(self, block: MapBlock[Array]) -> Moments[Array]:
        """At the targets, with every hyperparameter given."""
        assert block.targets is not None
        result = blank_moments(len(block.targets.position[0]), block.values.shape[1])
        members = list(self._groups(block))
        batch = batches.NetworkBatch.of(self.space, self.model, block, self._shared(block))
        if batch is not None:
            members = _without(members, batch.predict(block, members, result))
        for cells, field, targets in self._fields(members):
            place = np.ix_(targets.rows, cells)
            result.mean[place], result.variance[place] = field.predict(targets)
        return result

    @np.errstate(all="ignore")
    def draw(self, block: MapBlock[Array], count: int, seed: int) -> Array:
        """(draw, target, cell), with every hyperparameter given."""
        assert block.targets is not None
        assert block.streams is not None
        draws = np.full((count, len(block.targets.position[0]), block.values.shape[1]), np.nan)
        for cells, field, targets in self._fields(list(self._groups(block))):
            streams = block.streams[cells]
            generators = [np.random.default_rng([int(stream), seed]) for stream in streams]
            draws[:, targets.rows[:, None], cells] = field.draw(targets, generators, count)
        return draws

    def _groups(self, block: MapBlock[Array]) -> Iterator[MapGroup]:
        return groups(self.space, block, self.model.terms.quantities if self.chooses else ())

    def _shared(self, block: MapBlock[Array]) -> sharing.SharedShape | None:
        found = {name: array.item() for name, array in block.shared.items()}
        if not found or np.isnan(found["length"]):
            return None
        ratio, varies = found.pop("noise_ratio"), found.pop("local_variance")
        return sharing.SharedShape(found, ratio, bool(varies))

    def _given(self, group: MapGroup) -> dict[str, float] | None:
        """The group's hyperparameters; None if one makes no sense."""
        given = {name: float(array.item()) for name, array in group.given.items()}
        sensible = (
            value > 0 or name == "angle" or (value == 0 and name in _MAY_BE_ZERO)
            for name, value in given.items()
        )
        return given if all(sensible) and np.isfinite(list(given.values())).all() else None

    def _fields(
        self, members: list[MapGroup]
    ) -> Iterator[tuple[Integers, KrigedField, TargetPoints]]:
        for group in (part for member in members if member.usable for part in member.split()):
            if (given := self._given(group)) is None:
                continue
            completed, targets = covariate_gaps.CompletedSample.of(group.sample), group.targets()
            field = completed.field(self.model, given, range(len(group.cells)))
            trend = field.trend
            targets = targets.take(trend.covers(targets.covariates))
            if not len(targets.rows) or len(group.sample) < len(trend.mixing):
                continue
            targets = covariate_gaps.completed_targets(group.sample, targets, self.model.terms)
            if completed.variance is None:
                yield group.cells, field, targets
                continue
            for index in range(len(group.cells)):
                yield group.cells[[index]], completed.field(self.model, given, [index]), targets

    def _fit_group(
        self,
        fit: MapFit[Array],
        group: MapGroup,
        shared: sharing.SharedShape | None,
        estimates: dict[int, batches.MapEstimate],
    ) -> None:
        completed, given = covariate_gaps.CompletedSample.of(group.sample), self._given(group)
        sample = completed.sample
        trend = TrendBasis.of(sample, self.model.terms)
        free = (
            set(self.names) - set(group.given) - ({"noise"} if sample.errors is not None else set())
        )
        if given is None:
            fit.status[group.cells] |= Status.INVALID_PARAMETER.value
            return
        if len(sample) < len(trend.mixing) + 2 * bool(free):
            fit.status[group.cells] |= Status.TOO_FEW_POINTS.value
            return
        fit.status[group.cells] |= Status.DEGENERATE.value * trend.deficient
        if not free:
            _record_field(fit, group.cells, KrigedField(self.model, sample, UNIFORM | given))
            return
        flat = trend.detrended(sample).flat
        fit.status[group.cells] |= Status.DEGENERATE.where(flat)
        may_vary = self.chooses and (shared is None or shared.local_variance)
        for index, cell in enumerate(group.cells):
            if flat[index] and not np.any(sample.errors) and "amplitude" in free:
                found = {name: _CERTAIN.get(name, 1.0) for name in self.names}
            elif cell in estimates:
                found = estimates[cell].hyperparameters
            else:
                found = self._estimate(sample.cells([index]), given, shared, trend.size)
            field = completed.field(self.model, UNIFORM | found | given, [index])
            if field.uncertain and given.get("local_variance", may_vary):
                field = _localised(field, asked="local_variance" in given)
            _record_field(fit, group.cells[[index]], field)

    def _estimate(
        self,
        sample: PointSample,
        given: Hyperparameters,
        shared: sharing.SharedShape | None,
        regressors: int,
    ) -> dict[str, float]:
        sample = sample.independent().with_errors(given.get("nugget", 0.0) ** 2)
        likelihood = RestrictedLikelihood(self.model, sample, thinned=self.chooses)
        search = LikelihoodSearch([likelihood], self.names, with_prior=self.chooses)
        selection = ModelSelection(search, given, self.optional_anisotropy)
        best = sharing.shared_or_alone(selection, shared.shape) if shared else selection.best()
        if not self.chooses or "amplitude" in given:
            return best.hyperparameters
        factor = widening.for_estimation(
            len(sample) - regressors, len(best.point) + 1, student=True
        )
        return scaled(best.hyperparameters, float(factor) ** 0.5)


def _without(members: list[MapGroup], done: Container[int]) -> list[MapGroup]:
    rests = ([i for i, cell in enumerate(group.cells) if cell not in done] for group in members)
    return [group.take(rest) for group, rest in zip(members, rests, strict=True) if rest]


def _localised(field: KrigedField, asked: bool) -> KrigedField:
    """With a variance that follows the region, if that was `asked` for or the data show it.

    An instrument errs alike everywhere, so a fitted noise is that of the calmest region. The rest
    of it is the nugget: variation of the field itself, too fine to be mapped.
    """
    enough = len(field.sample) >= local_variance.FEWEST_POINTS
    if not (asked or (enough and field.local_variance.evident()[0])):
        return field
    changes = {"local_variance": 1.0}
    if field.sample.errors is None:
        noise, calmest = field.hyperparameters["noise"], field.local_variance.at_errors.min()
        share = min(float(calmest), 1.0)
        changes |= {"noise": noise * share**0.5, "nugget": noise * (1 - share) ** 0.5}
    return replace(field, hyperparameters={**field.hyperparameters, **changes})


def _record_field(fit: MapFit[Array], cells: Integers, field: KrigedField) -> None:
    for name in fit.hyperparameters.keys() & field.hyperparameters.keys():
        fit.hyperparameters[name][cells] = field.hyperparameters[name]
    if field.uncertain:
        fit.evidence[cells] = field.evidence()
        fit.status[cells] |= Status.INEXACT.where(field.inexact())
    if fit.trend is not None:
        fit.trend.mean[:, cells], fit.trend.variance[:, cells] = field.coefficients()
    if fit.left_out is not None and len(field.sample) > field.trend.size:
        place = np.ix_(field.sample.rows, cells)
        fit.left_out.mean[place], fit.left_out.variance[place] = field.leave_one_out()


def _record_estimate(fit: MapFit[Array], estimate: batches.MapEstimate) -> None:
    for name, value in (UNIFORM | estimate.hyperparameters).items():
        fit.hyperparameters[name][estimate.cell] = value
    fit.evidence[estimate.cell] = estimate.evidence
    if fit.trend is not None and estimate.coefficients is not None:
        cells = [estimate.cell]
        fit.trend.mean[:, cells], fit.trend.variance[:, cells] = estimate.coefficients
