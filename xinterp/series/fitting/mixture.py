"""Several priors fitted to each cell, and averaged by their evidence: the quick part of `auto`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.holdout import widening
from xinterp.kernels.blending import blend
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, maximum, store
from xinterp.series.data.inputs import Results
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem
from xinterp.series.data.screening import Screened
from xinterp.series.fitting import cycles, robust
from xinterp.series.fitting.fit import Given, SeriesFit
from xinterp.series.fitting.fit import fit as fit_model
from xinterp.series.fitting.results import curves, leave_one_out
from xinterp.series.models import analogues, priors, texture
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.smoothing.simulation import normals

MEMBERS = (
    "brownian",
    "curvature",
    "matern12",
    "matern32",
    "uneven_brownian",
    "uneven_tension",
    "uneven_curvature",
)
#: The member that answers for cells with too few points or none off a line.
_PLAIN = MEMBERS.index("curvature")
_NEGLIGIBLE_WEIGHT = 1e-4
#: A member is in the running if its log evidence is behind by less than this.
_IN_THE_RUNNING = 3.0
#: A cycle is allowed for when in doubt, but reported only with this much more log evidence.
_CLEAR = 6.0


@dataclass(frozen=True)
class MixtureMember:
    fit: SeriesFit
    #: The effective number of parameters in each cell's cycle.
    cycle: Floats
    #: Hyperparameters that were fitted to the data, but that `fit` took as given.
    extra_cost: Floats | float = 0.0
    #: How many observations the scale rests on, if not on all of them.
    support: float = np.inf
    #: Gives the least variance on the knots, for some cells.
    least_variance: Callable[[Integers], Floats] | None = None

    @cached_property
    def inflation(self) -> Floats:
        """What the error of the fitted hyperparameters adds to a variance (Akaike's FPE)."""
        posterior = self.fit.posterior
        fitted = 1 + posterior.series.free_noise + posterior.model.has_level + (self.cycle > 0.1)
        freedom = posterior.observations.summary.points - 2 - self.cycle
        return widening.for_estimation(freedom, fitted) / (1 - 2 / self.support)

    @property
    def is_even(self) -> bool:
        return self.fit.posterior.series.texture is None

    @property
    def is_smooth(self) -> bool:
        return self.fit.posterior.model.prior.traits.derivatives > 0

    def curves(self, problem: Problem, cells: Integers) -> dict[str, Floats]:
        problem = replace(problem, request=replace(problem.request, derivatives=0))
        found, series = curves(problem, self.fit), self.fit.posterior.series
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


class Mixture(NamedTuple):
    results: Results
    #: On the knots: the values that are no outliers, if robust; and the cycle, if any has it.
    inliers: Floats | None
    cycle: Floats
    #: That of the best prior whose roughness is the same throughout.
    even_evidence: Floats


def fit(problem: Problem, cycle: Cycle | None) -> Mixture:
    """Slopes come from the members that have one.

    Leave-one-out comes from the even members, since the others' roughness has seen each value.
    """
    request, series, cost = problem.request, problem.series, np.zeros(1)
    results: Results = {}
    inliers = None
    if request.robust:
        series, probability = robust.discount_outliers(
            series, lambda trial: _fit_for_outliers(problem, trial, cycle), request.robust
        )
        inliers = np.where(probability < 0.5, series.value, np.nan)
        results = problem.report_at_samples({"outlier_probability": probability})
        cost = -robust.log_prior(probability, request.robust)
    screened = problem.screen(series, detrend=False).independent()
    cycle, guess, steady = cycles.find(screened, cycle)
    cost = cost + (guess.size > 0)

    members = list(_members(screened, cycle, guess, steady))
    evidences = np.array([member.fit.evidence - member.extra_cost for member in members])
    even, smooth = np.array([(member.is_even, member.is_smooth) for member in members]).T
    weights, evidence = _weigh(evidences)
    chosen = _choose(problem, weights) if request.draws else None
    results |= problem.report(
        _mix(lambda i: members[i].curves(problem, np.flatnonzero(weights[i])), weights, chosen)
    )
    if request.derivatives:
        among_smooth = _weigh(evidences, smooth)[0]
        results |= problem.report(_mix(lambda i: members[i].slopes(problem), among_smooth))
    if request.leave_one_out:
        among_even = _weigh(evidences, even)[0]
        results |= problem.report_at_samples(
            _mix(lambda i: members[i].left_out(problem), among_even)
        )

    plain, size = members[_PLAIN].fit, guess.size
    if cycle is not None:
        among_even = _weigh(evidences, even)[0][even]
        support = [cycles.support(member.fit.posterior) for member in members if member.is_even]
        clear = np.sum(among_even * support, axis=0, where=among_even > 0) > _CLEAR
        size = np.where(clear | cycle.named, size, 0)
    noises = np.array([member.fit.hyperparameters.noise * member.inflation for member in members])
    status = plain.status | Status.CONFLICTING_DUPLICATES.where(screened.conflicts)
    results |= {
        "evidence": evidence - cost,
        # The members stand in for one another's maxima, so a second one is no cause for alarm.
        "status": status & ~Status.MULTIPLE_MAXIMA.value,
        "noise": np.sqrt(np.sum(weights * noises, axis=0, where=weights > 0)),
        "weight": np.where(plain.failed, np.nan, weights),
        "cycle_amplitude": np.where(plain.failed, np.nan, size),
    }
    return Mixture(results, inliers, guess.curve, np.fmax.reduce(evidences[even]) - cost)


def _fit_for_outliers(problem: Problem, series: Series, cycle: Cycle | None) -> SeriesFit:
    cycle, guess, _ = cycles.find(problem.screen(series, detrend=False), cycle)
    data = problem.screen(series, detrend=True)
    return fit_model(SeriesModel(priors.Curvature(), cycle), data, Given(), guess.shortcut(data))


def _members(
    data: Screened, cycle: Cycle | None, guess: cycles.CycleGuess, steady: cycles.CycleGuess
) -> Iterator[MixtureMember]:
    detrended = Screened.of(data.series, True, data.resolution, data.invalid)
    detrended.observations.regressors.update(data.observations.regressors)
    variants = {
        variant.detrend: (variant, guess.shortcut(variant)) for variant in (data, detrended)
    }

    def fitted(prior: priors.MarkovPrior, local: texture.LocalRoughness | None = None) -> SeriesFit:
        model = SeriesModel(prior, cycle)
        variant, shortcut = variants[model.ignores_lines]
        if local is not None:
            plain, variant = shortcut.rest is variant, local.applied(variant)
            shortcut = shortcut._replace(rest=variant if plain else local.applied(shortcut.rest))
        return fit_model(model, variant, Given(), shortcut)

    rough, smooth, cycle_parameters = (
        fitted(priors.Brownian()),
        fitted(priors.Curvature()),
        guess.parameters,
    )
    yield MixtureMember(rough, cycle_parameters)
    yield MixtureMember(smooth, cycle_parameters)

    # A Matérn process is one of these two at short range, and has the curve's variance at long
    # range. That fixes its length without a search.
    observations, rest = data.observations, variants[False][1].rest.series
    plain = replace(rough.posterior, model=SeriesModel(priors.Brownian()), series=rest)
    curve, spread = (moment[0] for moment in plain.moments())
    points, variance = observations.summary.points, np.empty(observations.cells)
    levelled = curve + (guess.curve - steady.curve) if cycle else curve
    _total_variance(levelled, spread, observations.present, variance)
    limits = observations.step_unit / 2, 20 * observations.summary.span
    lengths: list[tuple[priors.MarkovPrior, Floats]] = [
        (priors.Matern12(), 2 * variance / rough.hyperparameters.scale),
        (priors.Matern32(), np.cbrt(12 * 3**0.5 * variance / smooth.hyperparameters.scale)),
    ]
    about_level = steady.shortcut(data)
    for prior, length in lengths:
        given = Given(length=np.clip(length, *limits))
        yield MixtureMember(
            fit_model(SeriesModel(prior, cycle), data, given, about_level),
            cycle_parameters,
            extra_cost=1,
        )

    extra_cost = 1 + texture.PARAMETERS_PER_STEP * points

    def analogue_variance(cells: Integers, cubic: bool = False) -> Floats:
        records = [curve, curve + guess.curve] if cycle else [curve]
        return np.min(
            [
                analogues.stray_variance(data.series.warped, y, observations.present, cells, cubic)
                for y in records
            ],
            axis=0,
        )

    def uneven(prior: priors.MarkovPrior, local: texture.LocalRoughness) -> MixtureMember:
        return MixtureMember(
            fitted(prior, local=local),
            cycle_parameters,
            extra_cost,
            texture.STEPS_AVERAGED,
            analogue_variance,
        )

    local = texture.estimate(curve, observations)
    walk, tense = uneven(priors.Brownian(), local), uneven(priors.Tension(), local)
    yield walk
    yield tense

    # The last member is worth fitting only where its neighbour is in the running.
    rivals = np.fmax.reduce([rough.evidence, smooth.evidence, walk.fit.evidence - extra_cost])
    running, last = tense.fit.evidence - extra_cost > rivals - _IN_THE_RUNNING, tense.fit
    running &= guess.size == 0  # it would take what a first guess leaves of a cycle for the curve
    if running.any():
        last = fitted(priors.Tension(), local=texture.estimate(curve, observations, smooth=True))
    yield MixtureMember(
        last,
        cycle_parameters,
        np.where(running, 1 + texture.PARAMETERS_PER_BEND * points, np.inf),
        least_variance=partial(analogue_variance, cubic=True),
    )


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


def _weigh(evidences: Floats, among: Mask | bool = True) -> tuple[Floats, Floats]:
    """Posterior probabilities (member, cell) from equal prior ones, and the mixture's evidence."""
    evidences = np.where(among, evidences.T, -np.inf).T.copy()
    unfit = ~np.isfinite(evidences[_PLAIN])
    evidences[~np.isfinite(evidences) | unfit] = -np.inf
    evidences[_PLAIN, unfit] = 0
    total = np.logaddexp.reduce(evidences)
    weights = np.exp(evidences - total)
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(axis=0), np.where(unfit, np.nan, total - np.log(len(weights)))


def _mix(
    member: Callable[[int], dict[str, Floats]], weights: Floats, chosen: Array | None = None
) -> dict[str, Floats]:
    """Blend the members' first two arrays, a mean and its variance. A draw has one member."""
    mixed: dict[str, Floats] = {}
    shares = np.where(weights > 0, weights / weights.cumsum(axis=0), 0)
    for index in np.flatnonzero(weights.any(axis=1)):
        curves = member(int(index))
        if not mixed:
            mixed = curves
            continue
        mean, variance, *_ = curves
        blend(mixed[mean], mixed[variance], curves[mean], curves[variance], shares[index])
        if chosen is not None:
            np.copyto(mixed["draws"], curves["draws"], where=(chosen == index)[:, None])
    return mixed


def _choose(problem: Problem, weights: Floats) -> Array:
    """A member for each (draw, cell), by a race of exponential variables."""
    assert problem.streams is not None
    pairs = normals(
        problem.request.seed, problem.streams, 2, (2, problem.request.draws, len(weights))
    )
    return np.asarray(np.argmax(weights / (pairs**2).sum(axis=0), axis=1))
