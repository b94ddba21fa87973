"""One shape of the covariance for a batch of maps. Each keeps its own amplitude and noise."""

import itertools
from dataclasses import replace

import numpy as np

from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.fitting.choice import ISOTROPIC, PLAIN, Choice
from xinterp.scattered.wiener.fitting.likelihood import Likelihood
from xinterp.scattered.wiener.fitting.search import DEVIATIONS, Peak
from xinterp.scattered.wiener.model import Settings

#: Maps share if the typical one gains less than this from lengths of its own (Akaike's price).
_TYPICAL_GAIN = 1.0
_MOST_ASKED = 15
#: A map is fitted alone if some other shape gains the first, and stays so if it gains the second.
_SUSPECT_GAIN, _OWN_GAIN = 3.0, 5.0


def shape_of(names: list[str]) -> list[str]:
    return [name for name in names if name not in DEVIATIONS]


def common_shape(choice: Choice) -> Settings | None:
    """That of all the cells in a search, unless they differ too much."""
    search = choice.search
    cells = [(own, i) for own in search.likelihoods for i in range(own.sample.values.shape[1])]
    if len(cells) < 2:
        return None
    peak = choice.best()
    shape = {name: peak.settings[name] for name in shape_of(search.names)}
    all_but_lengths = {name: own for name, own in shape.items() if "length" not in name}
    gains = []
    for own, i in cells[:: -(-len(cells) // _MOST_ASKED)]:
        alone = replace(
            search, likelihoods=[Likelihood(own.model, own.sample.cell(i), own.thinned)]
        )
        shared = alone.climb(shape, peak.point)
        free = alone.climb(all_but_lengths, peak.point | shared.point)
        gains.append(free.height - alone.at(shape, shared.point).height)
    return shape if np.median(gains) < _TYPICAL_GAIN else None


def shared_or_own(choice: Choice, shape: Settings) -> Peak:
    """One cell's fit with the common `shape`, or without it if its data speak against it."""
    search = choice.search
    shared = search.climb({**shape, **choice.given}, {})
    if not any(own.height > shared.height + _SUSPECT_GAIN for own in _probes(choice, shared)):
        return shared
    own = choice.best()
    return own if own.height > search.at(shared.given, shared.point).height + _OWN_GAIN else shared


def _probes(choice: Choice, shared: Peak) -> list[Peak]:
    """A few shapes that differ in each way that a map could."""
    search, shape, point = choice.search, shared.given, shared.point
    lengths = [name for name in shape if "length" in name]
    trials = [({name: shape[name] * factor}, point) for name in lengths for factor in (1 / 5, 5)]
    if "anisotropy" in shape and "anisotropy" not in choice.given:
        angles = [choice.given["angle"]] if "angle" in choice.given else [0, 45, 90, 135]
        trials += [({"anisotropy": 2.5, "angle": angle}, point) for angle in angles]
        trials += [(ISOTROPIC, point)] * (shape["anisotropy"] != 1)
    spread = search.sample.space.spreads(search.sample.points)[0]
    rough = shape["covariance"] in (PLAIN, CODES["exponential"])
    family = CODES["matern52"] if rough else CODES["exponential"]
    noises = [{"noise": np.log(ratio)} for ratio in (0.03, 0.4)] if "noise" in point else [{}]
    for length, noise in itertools.product(spread * np.array([0.15, 0.5, 1.5]), noises):
        trials.append(({"covariance": family, "length": length}, point | noise))
    return [search.at({**shape, **change}, own) for change, own in trials]
