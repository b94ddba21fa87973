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
from xinterp.series.data.screening import Screened
from xinterp.series.fitting import cycles
from xinterp.series.fitting.fit import Given, SeriesFit
from xinterp.series.fitting.fit import fit as fit_model
from xinterp.series.fitting.results import curves, leave_one_out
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
    fit: SeriesFit
    #: The effective number of parameters in each cell's cycle.
    cycle_parameters: Floats
    #: Hyperparameters that were fitted to the data, but that `fit` took as given.
    extra_cost: Floats | float = 0.0
    #: How many observations the scale rests on, if not on all of them.
    support: float = np.inf
    #: Gives the least variance on the knots, for some cells.
    least_variance: Callable[[Integers], Floats] | None = None
    #: The posterior's moments, if they are at hand.
    moments: tuple[Floats, Floats] | None = None

    @cached_property
    def inflation(self) -> Floats:
        """What the error of the fitted hyperparameters adds to a variance (Akaike's FPE)."""
        posterior = self.fit.posterior
        fitted = (
            1
            + posterior.series.free_noise
            + posterior.model.has_level
            + (self.cycle_parameters > 0.1)
        )
        freedom = posterior.observations.summary.points - 2 - self.cycle_parameters
        return widening.for_estimation(freedom, fitted) / (1 - 2 / self.support)

    @property
    def is_even(self) -> bool:
        return self.fit.posterior.series.roughness is None

    @property
    def is_smooth(self) -> bool:
        return self.fit.posterior.model.prior.traits.derivatives > 0

    def curves(self, problem: Problem, cells: Integers) -> dict[str, Floats]:
        problem = replace(problem, request=replace(problem.request, derivatives=0))
        found, series = curves(problem, self.fit, self.moments), self.fit.posterior.series
        floor = None if series.free_noise else series.error.min(axis=0)
        widened = widening.widened(found["variance"], self.inflation, floor)
        if self.least_variance is not None:
            np.maximum(widened, self.least_variance(cells), out=widened)
        if "draws" in found:
            found["draws"] = widening.stretched(
                found["draws"], found["mean"], found["variance"], widened
            )
        found["variance"] = widened
        return found

    def slopes(self, problem: Problem) -> dict[str, Floats]:
        found = curves(replace(problem, request=replace(problem.request, draws=0)), self.fit)
        return {"d1": found["d1"], "d1_variance": found["d1_variance"] * self.inflation}

    def left_out(self, problem: Problem) -> dict[str, Floats]:
        found = leave_one_out(problem, self.fit)
        found["loo_variance"] *= self.inflation
        return found


def fit_members(
    data: Screened, cycle: Cycle | None, guess: cycles.CycleGuess, steady: cycles.CycleGuess
) -> list[MixtureMember]:
    """In the order of `MEMBERS`. The two guesses of the cycle are those of `cycles.find`."""
    detrended = Screened.of(data.series, True, data.resolution, data.invalid)
    detrended.observations.regressors.update(data.observations.regressors)
    variants = {one.detrend: (one, guess.shortcut(one)) for one in (data, detrended)}
    observations, points = data.observations, data.observations.summary.points
    member = partial(MixtureMember, cycle_parameters=guess.parameters)

    def fitted(
        prior: priors.MarkovPrior, local: roughness.LocalRoughness | None = None
    ) -> SeriesFit:
        model = SeriesModel(prior, cycle)
        variant, shortcut = variants[model.ignores_lines]
        if local is not None:
            is_same, variant = shortcut.rest is variant, local.applied(variant)
            shortcut = shortcut._replace(rest=variant if is_same else local.applied(shortcut.rest))
        return fit_model(model, variant, Given(), shortcut)

    rough, smooth = fitted(priors.Brownian()), fitted(priors.Curvature())
    without_cycle = variants[False][1].rest.series
    moments = replace(
        rough.posterior, model=SeriesModel(priors.Brownian()), series=without_cycle
    ).moments()
    curve = moments[0][0].copy()
    members = [member(rough, moments=None if cycle else moments), member(smooth)]

    # A Matérn process is one of these two at short range, and has the curve's variance at long
    # range. That fixes its length.
    variance, about_level = np.empty(observations.cells), steady.shortcut(data)
    levelled = curve + (guess.curve - steady.curve) if cycle else curve
    _total_variance(levelled, moments[1][0], observations.present, variance)
    lengths: list[tuple[priors.MarkovPrior, Floats]] = [
        (priors.Matern12(), 2 * variance / rough.hyperparameters.scale),
        (priors.Matern32(), np.cbrt(12 * 3**0.5 * variance / smooth.hyperparameters.scale)),
    ]
    for prior, length in lengths:
        given = Given(
            length=length.clip(observations.step_unit / 2, 20 * observations.summary.span)
        )
        members.append(
            member(fit_model(SeriesModel(prior, cycle), data, given, about_level), extra_cost=1)
        )

    def by_analogy(cells: Integers, cubic: bool = False) -> Floats:
        """With the cycle or without it, whichever is easier to interpolate."""
        stray = partial(analogues.stray_variance, data.series.warped, observations.present, cells)
        least = stray(curve, cubic)
        return np.minimum(least, stray(curve + guess.curve, cubic)) if cycle else least

    local, cost = (
        roughness.estimate(curve, observations),
        1 + roughness.PARAMETERS_PER_STEP * points,
    )
    walk, tension = fitted(priors.Brownian(), local), fitted(priors.Tension(), local)
    for fit in walk, tension:
        members.append(
            member(
                fit, extra_cost=cost, support=roughness.STEPS_AVERAGED, least_variance=by_analogy
            )
        )

    # The last member is worth fitting only where its neighbour is in the running.
    rivals = np.fmax.reduce([rough.evidence, smooth.evidence, walk.evidence - cost])
    running, last = tension.evidence - cost > rivals - _IN_THE_RUNNING, tension
    running &= guess.size == 0  # it would take what a first guess leaves of a cycle for the curve
    if running.any():
        last = fitted(priors.Tension(), roughness.estimate(curve, observations, smooth=True))
    cost = np.where(running, 1 + roughness.PARAMETERS_PER_BEND * points, np.inf)
    return [*members, member(last, extra_cost=cost, least_variance=partial(by_analogy, cubic=True))]


@kernel
def _total_variance(curve: Floats, spread: Floats, present: Mask, variance: Floats) -> None:
    """Of an uncertain curve, over the observations' positions."""
    for cell in range(0, len(variance), WIDTH):
        count = mean = total = lanes(0.0)
        for row in range(len(curve)):
            weight, value = load(present, (row, cell)), load(curve, (row, cell))
            count += weight
            change = weight * (value - mean)
            mean += change / maximum(count, lanes(1.0))
            total += change * (value - mean) + weight * load(spread, (row, cell))
        store(variance, (cell,), total / count)
