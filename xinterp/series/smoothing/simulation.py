"""Random paths from a prior, and the random numbers behind them."""

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, Lanes, lanes, load, maximum, sqrt, store, where
from xinterp.series.models import priors
from xinterp.series.models.priors import Entry, MarkovPrior


def normals(seed: int, streams: Integers, purpose: int, shape: tuple[int, ...]) -> Floats:
    """Standard normals (*shape, cell). A cell's depend on its stream alone, not on its chunk."""
    result = np.empty((len(streams), *shape))
    for of_cell, stream in zip(result, streams.tolist(), strict=True):
        np.random.default_rng([stream, purpose, seed]).standard_normal(out=of_cell)
    return np.ascontiguousarray(np.moveaxis(result, 0, -1))


def simulate(
    prior: MarkovPrior,
    steps: Floats,
    roughness: Floats | None,
    hyperparameters: Floats,
    shocks: Floats,
) -> Floats:
    """Paths (draw, row, cell) from standard normal `shocks` (value | slope, draw, row, cell).

    A state with a flat prior starts at zero: the posterior does not depend on where.
    """
    paths = np.empty(shocks.shape[1:])
    _simulate(prior, steps, roughness, hyperparameters, np.ascontiguousarray(shocks), paths)
    return paths


@inline
def _over_root(numerator: Lanes, square: Entry) -> Lanes:
    return where(lanes(square) > 0.0, numerator / sqrt(lanes(square)), 0.0)


@kernel
def _simulate(
    prior: MarkovPrior,
    steps: Floats,
    roughness: Floats | None,
    hyperparameters: Floats,
    shocks: Floats,
    paths: Floats,
) -> None:
    draws, rows, cells = paths.shape
    for cell in range(0, cells, WIDTH):
        scale, length = load(hyperparameters, (0, cell)), load(hyperparameters, (1, cell))
        value_precision, slope_precision = priors.precision(prior, scale, length)
        for draw in range(draws):
            value = _over_root(load(shocks, (0, draw, 0, cell)), value_precision)
            slope = _over_root(load(shocks, (1, draw, 0, cell)), slope_precision)
            store(paths, (draw, 0, cell), value)
            for row in range(1, rows):
                step = load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                value, slope = priors.apply(matrix, value, slope)
                shock = load(shocks, (0, draw, row, cell))
                shared = _over_root(gained.cross, gained.value)
                independent = sqrt(maximum(gained.slope - shared * shared, lanes(0.0)))
                value += sqrt(gained.value) * shock
                slope += shared * shock + independent * load(shocks, (1, draw, row, cell))
                store(paths, (draw, row, cell), value)
