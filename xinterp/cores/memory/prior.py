"""The prior of the slope: the logarithm of the years per unit depth.

The slope is a level that wanders down the core, plus a texture of short memory. A layer, from one
knot to the next, may also be disturbed. Given the disturbances the layers' slopes are Gaussian, and
a Kalman filter with the level as its state gives their density. Depths are shares of the core.

The constants are estimates from 80 lake and peat cores; tests/benchmarks/age_prior.py makes them.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline

#: What may happen in a layer: nothing, a step of the level at its top, a change of the level
#: spread through it, or an event that leaves the level as it was, like a small hiatus.
CALM, STEP, RAMP, EVENT = range(4)
KINDS = 4
#: A core is of one of four grades, from sound to poor. For each: its share of the usual number of
#: disturbances, its share of outliers, and how many times their errors its other dates scatter.
DISTURBANCE_FACTORS, OUTLIER_SHARES, SCATTERS = np.array(
    [[0.02, 1, 1, 1], [0.02, 0.02, 0.05, 0.1], [1, 1, 2, 4]]
)
#: The standard deviation of the level at the top: as vague as five factors of ten.
LEVEL_SPREAD = math.log(1e5) / math.sqrt(2 * math.pi)
#: The variance of a step at a boundary or a hiatus that the caller names.
_BOUNDARY = 1.0


class PriorConstants(NamedTuple):
    """What is taken to be the same for all cores."""

    #: Logarithms of the two scales: how far the level wanders in a core, and the texture's spread.
    centres: Floats
    spreads: Floats
    #: The number of steps, ramps and events in a core, and the variance of each. That of an
    #: event is a multiple of the texture's.
    counts: Floats
    variances: Floats
    #: The depth over which the texture forgets.
    memory: float
    #: The shares of cores of each grade.
    grades: Floats


CONSTANTS = PriorConstants(
    centres=np.log([1.1, 0.31]),
    spreads=np.array([0.36, 0.4]),
    counts=np.array([0.4, 1.0, 5.0]),
    variances=np.array([1.0, 2.0, 36.0]),
    memory=0.011,
    grades=np.full(4, 0.25),  # the estimates, from 0.15 to 0.35, are too rough to tell apart
)


class Layers(NamedTuple):
    """The prior of each layer between two knots.

    A hiatus is a layer with no thickness, whose slope is the logarithm of its years.
    """

    thickness: Floats
    #: The variance of the texture's mean over each layer, as a share of the texture's own.
    averaging: Floats
    #: The variance of the step at each layer's top, if it has no other.
    steps: Floats
    #: (grade, layer, kind)
    log_chances: Floats
    #: The prior mean of the level, and of the years in a hiatus.
    level: float
    gap: float
    constants: PriorConstants

    @classmethod
    def between(cls, knots: Floats, breaks: Floats, level: float, gap: float) -> "Layers":
        """`breaks` are the knots at which the rate is known to change."""
        thickness = np.diff(knots) / np.ptp(knots)
        log_chances = chances(thickness, CONSTANTS.counts)
        steps = np.where(np.isin(knots[:-1], breaks), _BOUNDARY, 0.0)
        shares = averaging(thickness, CONSTANTS.memory)
        return cls(thickness, shares, steps, log_chances, level, gap, CONSTANTS)


def chances(thickness: Floats, counts: Floats) -> Floats:
    """The log probability of each kind of disturbance, as (grade, layer, kind)."""
    odds = np.ones((len(DISTURBANCE_FACTORS), len(thickness), KINDS))
    odds[..., 1:] = np.multiply.outer(np.outer(DISTURBANCE_FACTORS, thickness), counts)
    return np.asarray(np.log(odds / odds.sum(axis=2, keepdims=True)))


def averaging(thickness: Floats | float, memory: float) -> Floats:
    """The variance of an Ornstein-Uhlenbeck process's mean over `thickness`, over its own."""
    lengths = np.maximum(thickness / memory, 1e-4)
    return np.asarray(2 * (lengths + np.expm1(-lengths)) / lengths**2)


@inline
def variance_parts(
    layers: Layers, layer: int, kind: int, wander: float, texture: float
) -> tuple[float, float, float, float]:
    """Variances of a layer's step, walk, mean texture and event, for these squared scales."""
    disturbance = layers.constants.variances[max(kind - 1, 0)]
    return (
        layers.steps[layer] + disturbance * (kind == STEP),
        wander * layers.thickness[layer] + disturbance * (kind == RAMP),
        texture * layers.averaging[layer],
        disturbance * (kind == EVENT) * texture * layers.averaging[layer],
    )


@inline
def moments(
    layers: Layers, layer: int, kind: int, wander: float, texture: float
) -> tuple[float, float, float, float]:
    """How a layer's slope, and the level at its bottom, differ from the level at its top.

    Returns the slope's bias and variance, their covariance, and the level's drift variance. The
    bias makes the texture add no years on average, however thin the layer.
    """
    step, walk, rough, event = variance_parts(layers, layer, kind, wander, texture)
    return -rough / 2, step + walk / 3 + rough + event, step + walk / 2, step + walk


@inline
def advance(
    level: float,
    level_variance: float,
    innovation: float,
    slope_variance: float,
    covariance: float,
    drift: float,
) -> tuple[float, float]:
    """A Kalman step: the level's mean and variance at the far side of a layer."""
    gain = (level_variance + covariance) / (level_variance + slope_variance)
    return level + gain * innovation, level_variance + drift - gain * (level_variance + covariance)


@inline
def hiatus_log_density(layers: Layers, slope: float) -> float:
    """The log density of the logarithm of an exponential number of years."""
    share = math.exp(slope) / layers.gap
    return math.log(share) - share
