"""One shape of the covariance for a batch of maps. Each keeps its own amplitude and noise.

The shape is the family, the lengths and the anisotropy. A map whose data clearly speak for another
shape is fitted alone.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import local_variance
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import Candidate
from xinterp.scattered.wiener.fitting.selection import ISOTROPIC, SMOOTH, ModelSelection
from xinterp.scattered.wiener.model import DEVIATIONS, Hyperparameters
from xinterp.scattered.wiener.network import MapStack, Network, SharedCorrelation, misfit

#: Maps share if the typical one gains less than this from lengths of its own (Akaike's price).
_TYPICAL_GAIN = 1.0
_MOST_MAPS_ASKED = 15
#: A map is fitted alone if another shape gains this much in log likelihood.
_GAIN_ALONE = 5.0
#: The ratios of noise to amplitude at which a network's maps are tried first.
_LOG_RATIOS = np.linspace(np.log(1e-3), np.log(100), 12)
LEAST_RATIO, _MODEST_RATIO = 0.999e-3, 0.2


class SharedShape(NamedTuple):
    shape: Hyperparameters
    #: The typical noise over amplitude.
    noise_ratio: float
    #: Whether the typical map's variance differs from region to region.
    local_variance: bool


class NetworkFit(NamedTuple):
    """For each map of a stack."""

    stack: MapStack
    amplitude: Floats
    noise_ratio: Floats
    #: Whether the shared shape suits it.
    shares: Mask


def shape_names(names: list[str]) -> list[str]:
    return [name for name in names if name not in DEVIATIONS]


def common_shape(selection: ModelSelection) -> SharedShape | None:
    """That of all the cells in a search, unless they differ too much."""
    search = selection.search
    cells = [(part, i) for part in search.likelihoods for i in range(part.sample.values.shape[1])]
    if len(cells) < 2:
        return None
    best = selection.best()
    found = best.hyperparameters
    shape = {name: found[name] for name in shape_names(search.names)}
    all_but_lengths = {name: value for name, value in shape.items() if "length" not in name}
    gains = []
    for part, i in cells[:: -(-len(cells) // _MOST_MAPS_ASKED)]:
        one = RestrictedLikelihood(part.model, part.sample.cells([i]), part.thinned)
        alone = replace(search, likelihoods=[one], network=None)
        shared = alone.maximise(shape, best.point)
        free = alone.maximise(all_but_lengths, best.point | shared.point)
        gains.append(free.log_likelihood - alone.at(shape, shared.point).log_likelihood)
    if not np.median(gains) < _TYPICAL_GAIN:
        return None
    varies = False
    if len(search.sample) >= local_variance.FEWEST_POINTS:
        holdout, [(errors, variance)] = selection.held_out(best)
        evident = local_variance.LocalVariance.of(holdout.centres, errors, variance).evident()
        varies = evident.mean() >= 0.5
    return SharedShape(shape, found.get("noise", 0.0) / found["amplitude"], varies)


def shared_or_alone(selection: ModelSelection, shape: Hyperparameters) -> Candidate:
    """One cell's fit with the common `shape`, or without it if its data speak against it."""
    search = selection.search
    shared = search.maximise({**shape, **selection.given}, {})
    for change, ratio in _rivals(search.sample, shape, selection.given):
        noise = {"noise": np.log(ratio)} if ratio and "noise" in shared.point else {}
        rival = search.at({**shared.given, **change}, shared.point | noise)
        if rival.log_likelihood > shared.log_likelihood + _GAIN_ALONE:
            alone = selection.best()
            before = search.at(shared.given, shared.point).log_likelihood
            return alone if alone.log_likelihood > before + _GAIN_ALONE else shared
    return shared


def fit_network(
    network: Network, correlation: SharedCorrelation, shared: SharedShape, given: Hyperparameters
) -> Iterator[NetworkFit]:
    """`shared_or_alone` for many maps at once, up to the point of fitting one alone."""
    rivals = [
        network.whitening(
            {**shared.shape, **change, "amplitude": 1.0, "noise": ratio or shared.noise_ratio}
        )
        for change, ratio in _rivals(network.stations, shared.shape, given)
    ]
    for stack in network.stacks():
        rotated = stack.transformed(correlation.rotation)
        ratio, wants_less_noise = _best_ratios(correlation, rotated, shared.noise_ratio)
        best = correlation.misfit(rotated, ratio)
        enough = best.log_likelihood(best.best_factor) + _GAIN_ALONE
        shares = ~wants_less_noise
        for matrix, log_determinant in rivals:
            rival = misfit(stack.transformed(matrix), log_determinant)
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
        """At ratios (trial, map)."""
        repeated = np.tile(rotated, (len(log_ratio), 1, 1))
        fit = correlation.misfit(repeated, np.exp(log_ratio.ravel()))
        log_prior = -(np.maximum(log_ratio - modest, 0) ** 2)
        return fit.log_likelihood(fit.best_factor).reshape(log_ratio.shape) + log_prior

    scan = profile(_LOG_RATIOS.repeat(len(rotated)).reshape(len(_LOG_RATIOS), -1))
    best, step = _LOG_RATIOS[scan.argmax(axis=0)], _LOG_RATIOS[1] - _LOG_RATIOS[0]
    for _ in range(2):
        step /= 2
        below, here, above = profile(best + step * np.array([[-1], [0], [1]]))
        shift = (above - below) / 2 / np.maximum(2 * here - below - above, 1e-6)
        best = np.clip(best + step * np.clip(shift, -1, 1), _LOG_RATIOS[0], _LOG_RATIOS[-1])
    return np.exp(best), scan[0] > scan[1:].max(axis=0) + _TYPICAL_GAIN


def _rivals(
    sample: PointSample, shape: Hyperparameters, given: Hyperparameters
) -> list[tuple[Hyperparameters, float | None]]:
    """Changes to the shape in each way that a map could differ, some with a ratio of noise."""
    lengths = [name for name in shape if "length" in name]
    changes: list[Hyperparameters] = [
        {name: shape[name] * factor} for name in lengths for factor in (1 / 5, 5)
    ]
    if "anisotropy" in shape and "anisotropy" not in given:
        angles = [given["angle"]] if "angle" in given else [0, 45, 90, 135]
        changes += [{"anisotropy": 2.5, "angle": angle} for angle in angles]
        changes += [ISOTROPIC] * (shape["anisotropy"] != 1)
    family = CODES["exponential" if shape["covariance"] in SMOOTH else "matern52"]
    others = sample.space.spreads(sample.points)[0] * np.array([0.15, 0.5, 1.5])
    return [(change, None) for change in changes] + [
        ({"covariance": family, "length": length}, ratio)
        for length, ratio in itertools.product(others, (0.03, 0.4))
    ]
