"""The seven priors that `auto` averages, each fitted to a batch of cells.

The random walk and the curvature prior come first. Their fits fix the lengths of the two Matérn
priors, and the local roughness of the three uneven ones, so no member needs a search in two
variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.holdout import widening
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, maximum, store
from xinterp.series.data.problem import Problem
from xinterp.series.data.results import PosteriorCurve, SeriesEstimate
from xinterp.series.data.screening import Screened
from xinterp.series.fitting import prediction
from xinterp.series.fitting.fit import FixedHyperparameters, SeriesFit, fit_model
from xinterp.series.fitting.steady_cycle import CycleGuess
from xinterp.series.models import analogues, priors, roughness
from xinterp.series.models.model import Cycle, SeriesModel

MEMBERS = (
    "brownian",
    "curvature",
    "matern12",
    "matern32",
    "uneven_brownian",
    "uneven_tension",
    "uneven_curvature",
)
#: A member is in the running if its log evidence is behind by less than this.
_IN_THE_RUNNING = 3.0


@dataclass(frozen=True)
class MixtureMember:
    """One prior's fit, and the corrections for what was read off the data outside that fit."""

    fit: SeriesFit
    #: The effective number of parameters in each cell's cycle.
    cycle_parameters: Floats
    #: Taken off the log evidence, for hyperparameters that `fit` took as given.
    penalty: Floats | float = 0.0
    #: How many observations the scale rests on, if not on all of them.
    effective_points: float = np.inf
    #: Gives the least variance on the knots, for some cells.
    least_variance: Callable[[Integers], Floats] | None = None
    #: The posterior's moments, if they are at hand.
    moments: tuple[Floats, Floats] | None = None

    @cached_property
    def inflation(self) -> Floats:
        """What the error of the fitted hyperparameters adds to a variance (Akaike's FPE)."""
        posterior = self.fit.posterior
        has_cycle = self.cycle_parameters > 0.1
        fitted = 1 + posterior.series.free_noise + posterior.model.has_level + has_cycle
        freedom = posterior.observations.summary.points - 2 - self.cycle_parameters
        return widening.for_estimation(freedom, fitted) / (1 - 2 / self.effective_points)

    @property
    def is_even(self) -> bool:
        """Whether the prior's roughness is the same all along the axis."""
        return self.fit.posterior.series.roughness is None

    @property
    def is_smooth(self) -> bool:
        return self.fit.posterior.model.prior.traits.derivatives > 0

    def curve(self, problem: Problem, cells: Integers) -> PosteriorCurve:
        """The curve on the knots, with its variance widened. Only these `cells` will be used."""
        problem = replace(problem, request=replace(problem.request, derivatives=0))
        curve, series = prediction.curve(problem, self.fit, self.moments), self.fit.posterior.series
        floor = None if series.free_noise else series.error.min(axis=0)
        variance = widening.widened(curve.variance, self.inflation, floor)
        if self.least_variance is not None:
            np.maximum(variance, self.least_variance(cells), out=variance)
        if curve.draws is None:
            return PosteriorCurve(curve.mean, variance)
        draws = widening.stretched(curve.draws, curve.mean, curve.variance, variance)
        return PosteriorCurve(curve.mean, variance, draws)

    def slope(self, problem: Problem) -> SeriesEstimate:
        problem = replace(problem, request=replace(problem.request, draws=0))
        slope = prediction.curve(problem, self.fit).slope
        assert slope is not None
        return SeriesEstimate(slope.mean, slope.variance * self.inflation)


def fit_members(
    data: Screened, cycle: Cycle | None, guess: CycleGuess, about_level: CycleGuess
) -> list[MixtureMember]:
    """Fit each of `MEMBERS`, in order. The two guesses are those of `steady_cycle.find`."""
    detrended = Screened.of(data.series, True, data.resolution, data.invalid)
    detrended.observations.regressors.update(data.observations.regressors)
    variants = {one.detrend: (one, guess.removed_from(one)) for one in (data, detrended)}
    observations, points = data.observations, data.observations.summary.points
    member = partial(MixtureMember, cycle_parameters=guess.parameters)

    def fitted(
        prior: priors.MarkovPrior, local: roughness.LocalRoughness | None = None
    ) -> SeriesFit:
        model = SeriesModel(prior, cycle)
        variant, quick = variants[model.ignores_lines]
        if local is not None:
            is_same, variant = quick.data is variant, local.applied(variant)
            quick = quick._replace(data=variant if is_same else local.applied(quick.data))
        return fit_model(model, variant, FixedHyperparameters(), quick)

    rough, smooth = fitted(priors.Brownian()), fitted(priors.Curvature())
    without_cycle = variants[False][1].data.series
    moments = replace(
        rough.posterior, model=SeriesModel(priors.Brownian()), series=without_cycle
    ).moments()
    curve = moments[0][0].copy()
    members = [member(rough, moments=None if cycle else moments), member(smooth)]

    # A Matérn process is one of these two at short range, and has the curve's variance at long
    # range. That fixes its length.
    variance, quick = np.empty(observations.cells), about_level.removed_from(data)
    levelled = curve + (guess.curve - about_level.curve) if cycle else curve
    _total_variance(levelled, moments[1][0], observations.present, variance)
    lengths: list[tuple[priors.MarkovPrior, Floats]] = [
        (priors.Matern12(), 2 * variance / rough.hyperparameters.scale),
        (priors.Matern32(), np.cbrt(12 * 3**0.5 * variance / smooth.hyperparameters.scale)),
    ]
    for prior, length in lengths:
        length = length.clip(observations.step_unit / 2, 20 * observations.summary.span)
        fit = fit_model(SeriesModel(prior, cycle), data, FixedHyperparameters(length=length), quick)
        members.append(member(fit, penalty=1))

    def by_analogy(cells: Integers, cubic: bool = False) -> Floats:
        """The least variance in gaps: with the cycle or without it, whichever is lower."""
        of_curve = partial(analogues.gap_variance, data.series.warped, observations.present, cells)
        least = of_curve(curve, cubic)
        return np.minimum(least, of_curve(curve + guess.curve, cubic)) if cycle else least

    local = roughness.estimate(curve, observations)
    penalty = 1 + roughness.PARAMETERS_PER_STEP * points
    walk, tension = fitted(priors.Brownian(), local), fitted(priors.Tension(), local)
    uneven = partial(member, effective_points=roughness.STEPS_AVERAGED, least_variance=by_analogy)
    members += uneven(walk, penalty=penalty), uneven(tension, penalty=penalty)

    # The last member is worth fitting only where its neighbour is in the running.
    rivals = np.fmax.reduce([rough.evidence, smooth.evidence, walk.evidence - penalty])
    running, last = tension.evidence - penalty > rivals - _IN_THE_RUNNING, tension
    running &= guess.amplitude == 0  # it would take what a guess leaves of a cycle for the curve
    if running.any():
        last = fitted(priors.Tension(), roughness.estimate(curve, observations, smooth=True))
    penalty = np.where(running, 1 + roughness.PARAMETERS_PER_BEND * points, np.inf)
    return [*members, member(last, penalty=penalty, least_variance=partial(by_analogy, cubic=True))]


@kernel
def _total_variance(curve: Floats, spread: Floats, present: Mask, variance: Floats) -> None:
    """The variance of a curve over the observed positions, plus the mean of its `spread`."""
    for cell in range(0, len(variance), WIDTH):
        count = mean = total = lanes(0.0)
        for row in range(len(curve)):
            weight, value = load(present, (row, cell)), load(curve, (row, cell))
            count += weight
            change = weight * (value - mean)
            mean += change / maximum(count, lanes(1.0))
            total += change * (value - mean) + weight * load(spread, (row, cell))
        store(variance, (cell,), total / count)
