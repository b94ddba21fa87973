"""The quick way through a batch of maps: those that can are solved together, as a `Network`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.field.geometry import Space
from xinterp.holdout import widening
from xinterp.scattered.interface import FREE, MapBlock, Moments, leaves, map_leaves
from xinterp.scattered.samples import MapGroup, PointSample, TargetPoints, groups
from xinterp.scattered.wiener import network
from xinterp.scattered.wiener.fitting import sharing
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.network import Network, SharedCorrelation, StationMap
from xinterp.scattered.wiener.parameters import KrigingParameters, MapParameters
from xinterp.scattered.wiener.trends import TrendBasis

#: A map shares only if it has so many points more than its trend has terms.
SPARE_POINTS = 5
#: The correlations with the targets that are held at a time.
_CROSS_SIZE = 2**21


class MapEstimate(NamedTuple):
    """The fit of one map of a network."""

    cell: int
    parameters: MapParameters
    evidence: float
    #: (term, 1), if the trend has any to report.
    coefficients: Moments[Floats] | None


def all_stations(space: Space, block: MapBlock[Array]) -> MapGroup:
    """Every place of a block whose cells share their positions, whether it has data or not."""
    return next(groups(space, MapBlock(np.zeros((len(block.values), 1)), block.position)))


def station_maps(
    candidates: Iterable[MapGroup], stations: PointSample, model: KrigingModel
) -> list[StationMap]:
    """The cells of these groups that a network can hold."""
    maps = []
    for group in candidates:
        sample, gaps = group.sample, len(stations) - len(group.sample)
        too_slow = len(stations) * gaps**2 > network.MOST_WORK
        if not group.usable or too_slow or np.isnan(sample.covariates).any():
            continue
        trend = TrendBasis.of(sample, model.terms)
        if trend.deficient or len(sample) < trend.size + SPARE_POINTS:
            continue
        detrended = trend.detrended(sample)
        merged, repeats_differ = sample.merged(np.ones(len(sample), bool))
        fits = ~detrended.on_trend & (repeats_differ | (len(merged) == len(sample)))
        for column in np.flatnonzero(fits).tolist():
            maps.append(StationMap(int(group.cells[column]), sample, trend, detrended, column))
    return maps


@dataclass(frozen=True)
class NetworkBatch:
    """Fits and predicts the maps that a shared shape suits. Chunks do not affect which."""

    model: KrigingModel
    stations: PointSample
    shared: sharing.SharedShape[float]

    @classmethod
    def of(
        cls,
        space: Space,
        model: KrigingModel,
        block: MapBlock[Array],
        shared: sharing.SharedShape[float] | None,
    ) -> "NetworkBatch | None":
        """None if the block cannot be solved as a network."""
        most = min(network.MOST_STATIONS, model.neighbours or np.inf)
        if shared is None or block.noise is not None or len(block.values) > most:
            return None
        stations = all_stations(space, block)
        return cls(model, stations.sample, shared) if stations.usable else None

    def estimates(
        self, candidates: list[MapGroup], given: KrigingParameters[Array]
    ) -> Iterator[MapEstimate]:
        """The fits of the maps that the shared shape suits."""
        if not (maps := station_maps(candidates, self.stations, self.model)):
            return
        correlation, reports = self._correlation, self.model.terms.reported(self.stations.space)
        together = Network(self.stations, maps)
        for fit in sharing.fit_network(together, correlation, self.shared, given.free()):
            stack, ratio = fit.stack, fit.noise_ratio
            terms = correlation.likelihood_terms(stack.transformed(correlation.rotation), ratio)
            factor = widening.for_estimation(float(terms.freedom), 2, student=True)
            amplitude = fit.amplitude * factor**0.5
            evidence, noise = terms.log_likelihood(amplitude**2), amplitude * ratio
            mixed, roots = correlation.trend_fits(stack, ratio)
            for i in np.flatnonzero(fit.shares):
                one, coefficients = stack.maps[i], None
                if reports:
                    whole = one.detrended.coefficients[:, one.column] + mixed[i]
                    level, root = one.detrended.level[one.column], amplitude[i] * roots[i]
                    coefficients = one.trend.coefficients(whole[:, None], root, level)
                found = self.shared.shape._replace(amplitude=amplitude[i], noise=noise[i])
                yield MapEstimate(one.cell, found, evidence[i], coefficients)

    def predict(
        self, candidates: list[MapGroup], fitted: KrigingParameters[Array], result: Moments[Array]
    ) -> set[int]:
        """Fill in `result` for the maps that have the shared shape, and say which those are."""
        block = candidates[0].block
        assert block.targets is not None
        if block.targets.extents:
            return set()
        amplitude = np.broadcast_to(fitted.amplitude, block.values.shape[1])
        ratio, shape = fitted.noise / amplitude, fitted._replace(amplitude=FREE, noise=FREE)
        suited = np.isfinite(ratio) & (ratio > sharing.LEAST_RATIO)
        for same in leaves(map_leaves(np.equal, shape, np.ndarray, self.shared.shape), np.ndarray):
            suited &= same

        # Maps that are wanted at the same places share their correlations with those.
        alike: dict[bytes, list[StationMap]] = {}
        targets: dict[int, TargetPoints] = {}
        varies = any(array.shape[-1] > 1 for array in leaves(block.targets, np.ndarray))
        points = None
        for group in candidates:
            maps = [m for m in station_maps([group], self.stations, self.model) if suited[m.cell]]
            if not maps:
                continue
            if varies or points is None:
                points = group.targets()
                key = points.position.tobytes()
            covariates = points.covariates
            if np.isfinite(covariates).all() and maps[0].trend.covers(covariates).all():
                alike.setdefault(key, []).extend(maps)
                targets |= {one.cell: points for one in maps}
        for maps in alike.values():
            self._predict_alike(maps, targets, amplitude, ratio, result)
        return set(targets)

    def _predict_alike(
        self,
        maps: list[StationMap],
        targets: dict[int, TargetPoints],
        amplitude: Floats,
        ratio: Floats,
        result: Moments[Array],
    ) -> None:
        """Fill in `result` for maps that are wanted at the same places."""
        position, step = targets[maps[0].cell].position, _CROSS_SIZE // len(self.stations)
        for start in range(0, len(position), step):
            part = slice(start, start + step)
            cross = self._correlation.cross(position[part])
            for stack in Network(self.stations, maps).stacks():
                cells = [one.cell for one in stack.maps]
                regressors = [
                    one.trend.at(position[part], targets[one.cell].covariates[part])
                    for one in stack.maps
                ]
                kriged = self._correlation.predict(stack, ratio[cells], cross, regressors)
                for one, at, (mean, variance) in zip(stack.maps, regressors, kriged, strict=True):
                    trend = at @ one.detrended.coefficients[:, one.column]
                    place = targets[one.cell].rows[part], one.cell
                    result.mean[place] = one.detrended.level[one.column] + trend + mean
                    result.variance[place] = amplitude[one.cell] ** 2 * variance

    @cached_property
    def _correlation(self) -> SharedCorrelation:
        return SharedCorrelation(self.stations, self.shared.shape)
