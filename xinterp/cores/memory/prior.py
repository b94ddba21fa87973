"""The prior of the log slope, which is the sum of the level and the texture.

Given their disturbances, the layers' mean log slopes are jointly Gaussian, and a Kalman filter with
the level as its state gives their density. Depths are shares of the core's length.

The constants are estimates from 80 lake and peat cores; tests/benchmarks/age_prior.py makes them.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline

#: The kinds of layer. 0 is undisturbed. Then: a step of the level at its top, a ramp of the level
#: spread through it, or an event that leaves the level as it was, like a small hiatus.
KINDS, STEP, RAMP, EVENT = 4, 1, 2, 3
#: A core is of one of four grades, from sound to poor. For each: its share of the usual number of
#: disturbances, its share of outliers, and the factor that widens its radiocarbon errors.
DISTURBANCE_FACTORS, OUTLIER_SHARES, ERROR_MULTIPLIERS = np.array(
    [[0.02, 1, 1, 1], [0.02, 0.02, 0.05, 0.1], [1, 1, 2, 4]]
)
#: The standard deviation of the level at the top: as vague as five factors of ten.
LEVEL_SD = math.log(1e5) / math.sqrt(2 * math.pi)
#: The variance of a step at a boundary or a hiatus that the caller names.
_BOUNDARY = 1.0


class PriorConstants(NamedTuple):
    """The hyperparameters that all cores share."""

    #: Log-normal priors of the two scales: the standard deviations of the level's walk over the
    #: whole core, and of the texture.
    log_scale_means: Floats
    log_scale_sds: Floats
    #: The number of steps, ramps and events in a core, and the variance of each. That of an
    #: event is a multiple of the texture's.
    counts: Floats
    variances: Floats
    #: The texture's correlation length.
    memory: float
    grade_priors: Floats


CONSTANTS = PriorConstants(
    log_scale_means=np.log([1.1, 0.31]),
    log_scale_sds=np.array([0.36, 0.4]),
    counts=np.array([0.4, 1.0, 5.0]),
    variances=np.array([1.0, 2.0, 36.0]),
    memory=0.011,
    grade_priors=np.full(4, 0.25),  # the estimates, from 0.15 to 0.35, are too rough to tell apart
)


class LayerPrior(NamedTuple):
    """The prior of each layer between two knots.

    A hiatus is a layer with no thickness. Its log slope stands for the logarithm of its years.
    """

    thickness: Floats
    #: The variance of the texture's mean over each layer, as a share of its variance at a point.
    averaging: Floats
    #: The variance of the level's step at each layer's top: zero but at a boundary or a hiatus.
    step_variances: Floats
    #: (grade, layer, kind): the log probability of each kind.
    log_priors: Floats
    #: The prior means of the level at the top, and of the years in a hiatus.
    mean_level: float
    mean_hiatus: float
    constants: PriorConstants

    @classmethod
    def between(cls, knots: Floats, breaks: Floats, level: float, hiatus: float) -> "LayerPrior":
        """`breaks` are the knots at which the rate is known to change."""
        thickness = np.diff(knots) / np.ptp(knots)
        log_priors = chances(thickness, CONSTANTS.counts)
        steps = np.where(np.isin(knots[:-1], breaks), _BOUNDARY, 0.0)
        shares = averaging(thickness, CONSTANTS.memory)
        return cls(thickness, shares, steps, log_priors, level, hiatus, CONSTANTS)


class LayerMoments(NamedTuple):
    """A layer's mean log slope and the level's change across it, given the level at its top."""

    #: The log slope's mean less that level, and its variance.
    bias: float
    variance: float
    #: The covariance of the two, and the variance of the level's change.
    covariance: float
    level_variance: float


def chances(thickness: Floats, counts: Floats) -> Floats:
    """The log prior probability of each kind of disturbance, as (grade, layer, kind)."""
    odds = np.ones((len(DISTURBANCE_FACTORS), len(thickness), KINDS))
    odds[..., 1:] = np.multiply.outer(np.outer(DISTURBANCE_FACTORS, thickness), counts)
    return np.asarray(np.log(odds / odds.sum(axis=2, keepdims=True)))


def averaging(thickness: Floats | float, memory: float) -> Floats:
    """The variance of an Ornstein-Uhlenbeck process's mean over `thickness`, for a sill of 1."""
    lengths = np.maximum(thickness / memory, 1e-4)
    return np.asarray(2 * (lengths + np.expm1(-lengths)) / lengths**2)


@inline
def variance_parts(
    layers: LayerPrior, layer: int, kind: int, variances: tuple[float, float]
) -> tuple[float, float, float, float]:
    """The variances of a layer's step, of its walk, of its mean texture and of its event."""
    walk_variance, texture_variance = variances
    disturbance = layers.constants.variances[max(kind - 1, 0)]
    return (
        layers.step_variances[layer] + disturbance * (kind == STEP),
        walk_variance * layers.thickness[layer] + disturbance * (kind == RAMP),
        texture_variance * layers.averaging[layer],
        disturbance * (kind == EVENT) * texture_variance * layers.averaging[layer],
    )


@inline
def moments(
    layers: LayerPrior, layer: int, kind: int, variances: tuple[float, float]
) -> LayerMoments:
    """`variances` are the two scales squared. With the bias, the mean of exp(texture) is 1."""
    step, walk, texture, event = variance_parts(layers, layer, kind, variances)
    variance = step + walk / 3 + texture + event
    return LayerMoments(-texture / 2, variance, step + walk / 2, step + walk)


@inline
def kalman_step(
    level: float, variance: float, innovation: float, layer: LayerMoments
) -> tuple[float, float]:
    """The level's mean and variance below a layer, from those above it and its log slope."""
    gain = (variance + layer.covariance) / (variance + layer.variance)
    below = variance + layer.level_variance - gain * (variance + layer.covariance)
    return level + gain * innovation, below


@inline
def hiatus_log_density(layers: LayerPrior, log_years: float) -> float:
    """The log density of `log_years`, where the years are exponential."""
    ratio = math.exp(log_years) / layers.mean_hiatus
    return math.log(ratio) - ratio
