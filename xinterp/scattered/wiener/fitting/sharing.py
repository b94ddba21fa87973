"""One shape of the covariance for a batch of maps. Each keeps its own amplitude and noise.

The shape is the family, the lengths and the anisotropy. A map whose data clearly speak for another
shape is fitted alone.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.scattered.interface import FREE, Leaf
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import Candidate, LogParameters
from xinterp.scattered.wiener.fitting.selection import AKAIKE_GAIN, SMOOTH, ModelSelection
from xinterp.scattered.wiener.local_variance import FEWEST_POINTS, LocalVariance
from xinterp.scattered.wiener.network import MapStack, Network, SharedCorrelation, whitened_terms
from xinterp.scattered.wiener.parameters import Key, KrigingParameters, MapParameters

#: To save time, only so many maps are tried with lengths of their own.
_MOST_MAPS_TRIED = 15
#: A map is fitted alone if another shape gains this much in log likelihood.
_GAIN_ALONE = 5.0
#: The ratios of noise to amplitude at which a network's maps are tried first.
_LOG_RATIOS = np.linspace(np.log(1e-3), np.log(100), 12)
LEAST_RATIO, _MODEST_RATIO = 0.999e-3, 0.2


class SharedShape(NamedTuple, Generic[Leaf]):
    """What the maps of a batch have in common. If that is nothing, the length stays free."""

    #: Its amplitude is free, and so is its noise unless the data are exact.
    shape: KrigingParameters[Leaf]
    #: The typical noise over amplitude.
    noise_ratio: Leaf | float = FREE
    #: 1 if the typical map's variance differs from region to region.
    local_variance: Leaf | float = FREE


class NetworkFit(NamedTuple):
    """The amplitude and noise of each map of a stack, under the shared shape."""

    stack: MapStack
    amplitude: Floats
    noise_ratio: Floats
    #: Whether the shared shape suits the map.
    shares: Mask


def common_shape(selection: ModelSelection) -> SharedShape[float] | None:
    """The best shape for all maps together; None if the median map gains from its own lengths."""
    search = selection.search
    maps = [(part, i) for part in search.likelihoods for i in range(part.sample.values.shape[1])]
    if len(maps) < 2:
        return None
    best = selection.best()
    shape = best.parameters._replace(amplitude=FREE, noise=selection.given.noise)
    any_lengths, gains = shape.updated(dict.fromkeys(shape.lengths(), FREE)), []
    for part, i in maps[:: -(-len(maps) // _MOST_MAPS_TRIED)]:
        one = RestrictedLikelihood(part.model, part.sample.cells([i]), part.declustered)
        alone = replace(search, likelihoods=[one], network=None)
        shared = alone.maximise(shape, best.logs)
        free = alone.maximise(any_lengths, best.logs | shared.logs)
        gains.append(free.log_likelihood - alone.at(shape, shared.logs).log_likelihood)
    if not np.median(gains) < AKAIKE_GAIN:
        return None
    enough = len(search.sample) >= FEWEST_POINTS
    varies = enough and LocalVariance.of(*selection.held_out(best)).evident().mean() >= 0.5
    return SharedShape(shape, best.parameters.noise / best.parameters.amplitude, float(varies))


def shared_or_alone(selection: ModelSelection, shape: MapParameters) -> Candidate:
    """One map's fit with the common `shape`, or without it if its data speak against it."""
    search = selection.search
    shared = search.maximise(selection.given.filled(shape), {})
    for change, ratio in _rivals(search.sample, shape, selection.given.free()):
        noise: LogParameters = {"noise": np.log(ratio)} if ratio and "noise" in shared.logs else {}
        rival = search.at(shared.given.updated(change), shared.logs | noise)
        if rival.log_likelihood > shared.log_likelihood + _GAIN_ALONE:
            alone = selection.best()
            before = search.at(shared.given, shared.logs).log_likelihood
            return alone if alone.log_likelihood > before + _GAIN_ALONE else shared
    return shared


def fit_network(
    network: Network, correlation: SharedCorrelation, shared: SharedShape[float], free: list[Key]
) -> Iterator[NetworkFit]:
    """`shared_or_alone` for many maps at once, up to the point of fitting one alone."""
    rivals = []
    for change, noise in _rivals(network.stations, shared.shape, free):
        shape = shared.shape._replace(amplitude=1.0, noise=noise or shared.noise_ratio)
        rivals.append(network.whitening(shape.updated(change)))
    for stack in network.stacks():
        rotated = stack.transformed(correlation.rotation)
        ratio, wants_less_noise = _best_ratios(correlation, rotated, shared.noise_ratio)
        best = correlation.likelihood_terms(rotated, ratio)
        enough = best.log_likelihood(best.best_factor) + _GAIN_ALONE
        shares = ~wants_less_noise
        for matrix, log_determinant in rivals:
            rival = whitened_terms(stack.transformed(matrix), log_determinant)
            shares &= rival.log_likelihood(rival.best_factor) <= enough
        yield NetworkFit(stack, np.sqrt(best.best_factor), ratio, shares)


def _best_ratios(
    correlation: SharedCorrelation, rotated: Floats, typical: float
) -> tuple[Floats, Mask]:
    """Each map's noise over amplitude, by a scan and two parabolas; and whether the scan ends
    too soon for it, as it does for smooth fields that are all but exact.

    In one map, a few isolated extremes pass for noise and would flatten all of it. So a prior holds
    back the ratios above `_MODEST_RATIO`, or above half of the `typical` one.
    """
    modest = np.log(max(typical / 2, _MODEST_RATIO))

    def profile(log_ratio: Floats) -> Floats:
        """The log posterior at ratios (trial, map)."""
        repeated = np.tile(rotated, (len(log_ratio), 1, 1))
        terms = correlation.likelihood_terms(repeated, np.exp(log_ratio.ravel()))
        log_prior = -(np.maximum(log_ratio - modest, 0) ** 2)
        return terms.log_likelihood(terms.best_factor).reshape(log_ratio.shape) + log_prior

    scan = profile(_LOG_RATIOS.repeat(len(rotated)).reshape(len(_LOG_RATIOS), -1))
    best, step = _LOG_RATIOS[scan.argmax(axis=0)], _LOG_RATIOS[1] - _LOG_RATIOS[0]
    for _ in range(2):
        step /= 2
        below, here, above = profile(best + step * np.array([[-1], [0], [1]]))
        shift = (above - below) / 2 / np.maximum(2 * here - below - above, 1e-6)
        best = np.clip(best + step * np.clip(shift, -1, 1), _LOG_RATIOS[0], _LOG_RATIOS[-1])
    return np.exp(best), scan[0] > scan[1:].max(axis=0) + AKAIKE_GAIN


def _rivals(
    sample: PointSample, shape: MapParameters, free: list[Key]
) -> list[tuple[dict[Key, float], float | None]]:
    """Changes to the shape in each way that a map could differ, some with a ratio of noise."""
    changes = [{key: old * factor} for key, old in shape.lengths().items() for factor in (1 / 5, 5)]
    if "anisotropy" in free:
        angles = [0.0, 45, 90, 135] if "angle" in free else [shape.angle]
        changes += [{"anisotropy": 2.5, "angle": angle} for angle in angles]
        changes += [{"anisotropy": 1.0}] if shape.anisotropy != 1 else []
    family = CODES["exponential" if shape.covariance in SMOOTH else "matern52"]
    lengths = sample.space.spreads(sample.points)[0] * np.array([0.15, 0.5, 1.5])
    return [(change, None) for change in changes] + [
        ({"covariance": family, "length": length}, ratio)
        for length, ratio in itertools.product(lengths, (0.03, 0.4))
    ]
