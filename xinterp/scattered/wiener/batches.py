"""The quick way through a batch of maps: those that can are solved together, as a `Network`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.field.geometry import Space
from xinterp.holdout import widening
from xinterp.scattered.interface import MapBlock, Moments
from xinterp.scattered.samples import MapGroup, PointSample, TargetPoints, groups
from xinterp.scattered.wiener import network
from xinterp.scattered.wiener.fitting import sharing
from xinterp.scattered.wiener.model import Hyperparameters, KrigingModel
from xinterp.scattered.wiener.network import Network, SharedCorrelation, StationMap
from xinterp.scattered.wiener.trends import TrendBasis

#: A map shares only if it has so many points more than its trend has terms.
SPARE_POINTS = 5
#: The correlations with the targets that are held at a time.
_CROSS_SIZE = 2**21


class MapEstimate(NamedTuple):
    cell: int
    hyperparameters: dict[str, float]
    evidence: float
    #: (term, 1), if the trend has any to report.
    coefficients: Moments[Floats] | None


def stations_of(space: Space, block: MapBlock[Array]) -> MapGroup:
    """Every place of a block whose cells share their positions, whether it has data or not."""
    return next(groups(space, MapBlock(np.zeros((len(block.values), 1)), block.position)))


def station_maps(group: MapGroup, stations: PointSample, model: KrigingModel) -> list[StationMap]:
    """The cells of a group that a network can hold."""
    sample = group.sample
    gaps = len(stations) - len(sample)
    if not group.usable or len(stations) * gaps**2 > network.MOST_WORK:
        return []
    if np.isnan(sample.covariates).any():
        return []
    trend = TrendBasis.of(sample, model.terms)
    if trend.deficient or len(sample) < trend.size + SPARE_POINTS:
        return []
    detrended = trend.detrended(sample)
    repeats = sample.merged(np.ones(len(sample), bool))
    fits = ~detrended.flat & (repeats[1] | (len(repeats[0]) == len(sample)))
    return [
        StationMap(int(group.cells[column]), sample, trend, detrended, int(column))
        for column in np.flatnonzero(fits)
    ]


@dataclass(frozen=True)
class NetworkBatch:
    """Whether a map goes this way depends on it alone, and so not on chunks."""

    model: KrigingModel
    stations: PointSample
    shared: sharing.SharedShape

    @classmethod
    def of(
        cls,
        space: Space,
        model: KrigingModel,
        block: MapBlock[Array],
        shared: sharing.SharedShape | None,
    ) -> "NetworkBatch | None":
        most = min(network.MOST_STATIONS, model.neighbours or np.inf)
        if shared is None or block.noise is not None or len(block.values) > most:
            return None
        stations = stations_of(space, block)
        return cls(model, stations.sample, shared) if stations.usable else None

    def estimates(
        self, members: Sequence[MapGroup], given: Hyperparameters
    ) -> Iterator[MapEstimate]:
        """For the maps that the shared shape suits."""
        maps = [
            each for group in members for each in station_maps(group, self.stations, self.model)
        ]
        if not maps:
            return
        correlation, reports = self._correlation, self.model.terms.reported(self.stations.space)
        for fit in sharing.fit_network(
            Network(self.stations, maps), correlation, self.shared, given
        ):
            stack, ratio = fit.stack, fit.noise_ratio
            misfit = correlation.misfit(stack.transformed(correlation.rotation), ratio)
            amplitude = (
                fit.amplitude
                * widening.for_estimation(float(misfit.freedom), 2, student=True) ** 0.5
            )
            evidence = misfit.log_likelihood(amplitude**2)
            mixed, roots = correlation.trend_fits(stack, ratio)
            for i in np.flatnonzero(fit.shares):
                member, coefficients = stack.maps[i], None
                if reports:
                    whole = member.detrended.coefficients[:, member.column] + mixed[i]
                    level = member.detrended.level[member.column]
                    root = amplitude[i] * roots[i]
                    coefficients = member.trend.coefficients(whole[:, None], root, level)
                deviations = {"amplitude": amplitude[i], "noise": amplitude[i] * ratio[i]}
                found = {**self.shared.shape, **deviations}
                yield MapEstimate(member.cell, found, evidence[i], coefficients)

    def predict(
        self, block: MapBlock[Array], members: Sequence[MapGroup], result: Moments[Array]
    ) -> set[int]:
        """Fill in `result` for the maps that have the shared shape, and say which those are."""
        assert block.targets is not None
        if block.targets.extents:
            return set()
        given = {
            name: np.broadcast_to(values, block.values.shape[1])
            for name, values in block.given.items()
        }
        amplitude, ratio = given["amplitude"], given["noise"] / given["amplitude"]
        plain = {**self.shared.shape, "local_variance": 0, "nugget": 0}
        suited = np.all([given.get(name, 0) == value for name, value in plain.items()], axis=0)
        suited &= np.isfinite(ratio) & (ratio > sharing.LEAST_RATIO)

        # Maps that are wanted at the same places share their correlations with those.
        alike: dict[bytes, list[StationMap]] = {}
        targets: dict[int, TargetPoints] = {}
        varies = any(array.shape[-1] > 1 for part in block.targets for array in part)
        points = None
        for group in members:
            maps = [m for m in station_maps(group, self.stations, self.model) if suited[m.cell]]
            if not maps:
                continue
            if varies or points is None:
                points = group.targets()
                key = points.position.tobytes()
            if (
                np.isfinite(points.covariates).all()
                and maps[0].trend.covers(points.covariates).all()
            ):
                alike.setdefault(key, []).extend(maps)
                targets |= {member.cell: points for member in maps}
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
        position, step = targets[maps[0].cell].position, _CROSS_SIZE // len(self.stations)
        for start in range(0, len(position), step):
            part = slice(start, start + step)
            cross = self._correlation.cross(position[part])
            for stack in Network(self.stations, maps).stacks():
                cells = [member.cell for member in stack.maps]
                regressors = [
                    member.trend.at(position[part], targets[member.cell].covariates[part])
                    for member in stack.maps
                ]
                kriged = self._correlation.predict(stack, ratio[cells], cross, regressors)
                for member, at, (mean, variance) in zip(
                    stack.maps, regressors, kriged, strict=True
                ):
                    trend = at @ member.detrended.coefficients[:, member.column]
                    place = targets[member.cell].rows[part], member.cell
                    result.mean[place] = member.detrended.level[member.column] + trend + mean
                    result.variance[place] = amplitude[member.cell] ** 2 * variance

    @cached_property
    def _correlation(self) -> SharedCorrelation:
        return SharedCorrelation(self.stations, self.shared.shape)
