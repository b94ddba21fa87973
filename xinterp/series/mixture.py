"""`auto`: several priors fitted to each cell, and averaged by their evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.basics.status import Status
from xinterp.kernels.blending import blend
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem, Request
from xinterp.series.data.screening import Screened
from xinterp.series.filtering.simulation import normals
from xinterp.series.fitting import cycles, robust
from xinterp.series.fitting.fit import Fit, Given, fit
from xinterp.series.models import priors, texture
from xinterp.series.models.model import Cycle, Model
from xinterp.series.solve import curves, leave_one_out

MEMBERS = "brownian", "curvature", "matern12", "matern32", "uneven_brownian", "uneven_tension"
#: The member that answers for cells with too few points or none off a line.
_PLAIN = MEMBERS.index("curvature")
_NEGLIGIBLE_WEIGHT = 1e-4


@dataclass(frozen=True)
class Member:
    fit: Fit
    #: The effective number of parameters in each cell's cycle.
    cycle: Floats
    #: Hyperparameters that were fitted to the data, but that `fit` took as given.
    unseen: Floats | float = 0.0
    #: How many observations the scale rests on, if not on all of them.
    support: float = np.inf

    @cached_property
    def inflation(self) -> Floats:
        """What the error of the fitted hyperparameters adds to a variance (Akaike's FPE)."""
        posterior = self.fit.posterior
        fitted = 1 + posterior.series.free_noise + posterior.model.has_level + (self.cycle > 0.1)
        freedom = np.maximum(posterior.observations.summary.points - 2 - self.cycle, fitted + 2)
        return np.asarray((freedom + fitted) / (freedom - fitted) / (1 - 2 / self.support))

    def curves(self, problem: Problem) -> dict[str, Floats]:
        found, series = curves(problem, self.fit), self.fit.posterior.series
        # Given errors need no allowance, and they bound the variance near the data.
        floor = series.error.min(axis=0)
        excess = found["variance"] if series.free_noise else np.fmax(found["variance"] - floor, 0)
        widened = (self.inflation - 1) * excess
        widened += found["variance"]
        if "draws" in found:
            stretch = np.sqrt(np.where(widened > 0, widened / found["variance"], 1))
            found["draws"] = found["mean"] + stretch * (found["draws"] - found["mean"])
        found["variance"] = widened
        if problem.request.leave_one_out:
            found |= leave_one_out(problem, self.fit)
            found["loo_variance"] *= self.inflation
        return found


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(cycle: Cycle | None, request: Request, **data: Array) -> dict[str, Array]:
    """Fit every member to the (row, cell) arrays that `Problem.of` takes."""
    problem = Problem.of(request, **data)
    series, results, cost = problem.series, {}, np.zeros(1)
    if request.robust:
        series, probability = robust.discount_outliers(
            series, lambda trial: _pilot(problem, trial, cycle)
        )
        results = problem.report_at_samples({"outlier_probability": probability})
        cost = -robust.log_prior(probability)
    screened = problem.screen(series, detrend=False).independent()
    cycle, guess = cycles.find(screened, cycle)

    members = list(_members(screened, cycle, guess))
    weights, evidence = _weigh(members)
    mixed = _mix(problem, members, weights)
    at_samples = {name: mixed.pop(name) for name in list(mixed) if name.startswith("loo_")}
    noises = np.array([member.fit.hyperparameters.noise * member.inflation for member in members])
    status = members[_PLAIN].fit.status | Status.CONFLICTING_DUPLICATES.where(screened.conflicts)
    return (
        results
        | problem.report(mixed)
        | problem.report_at_samples(at_samples)
        | {
            "evidence": evidence - cost - (guess.size > 0),
            # The members stand in for one another's maxima, so a second one is no cause for alarm.
            "status": status & ~Status.MULTIPLE_MAXIMA.value,
            "noise": np.sqrt(np.sum(weights * noises, axis=0, where=weights > 0)),
            "weight": np.where(members[_PLAIN].fit.failed, np.nan, weights),
            "cycle_amplitude": np.where(members[_PLAIN].fit.failed, np.nan, guess.size),
        }
    )


def _pilot(problem: Problem, series: Series, cycle: Cycle | None) -> Fit:
    cycle, guess = cycles.find(problem.screen(series, detrend=False), cycle)
    data = problem.screen(series, detrend=True)
    return fit(Model(priors.Curvature(), cycle), data, Given(), guess.shortcut(data))


def _members(data: Screened, cycle: Cycle | None, guess: cycles.Guess) -> Iterator[Member]:
    detrended = Screened.of(data.series, True, data.resolution, data.invalid)
    detrended.observations.regressors.update(data.observations.regressors)
    variants = {
        variant.detrend: (variant, guess.shortcut(variant)) for variant in (data, detrended)
    }

    def fitted(
        prior: priors.Prior, length: Floats | None = None, local: Floats | None = None
    ) -> Fit:
        model = Model(prior, cycle)
        own, shortcut = variants[model.ignores_lines]
        if local is not None:
            plain, own = shortcut.rest is own, own.textured(local)
            shortcut = shortcut._replace(rest=own if plain else shortcut.rest.textured(local))
        return fit(model, own, Given(length=length), shortcut)

    rough, smooth, spent = fitted(priors.Brownian()), fitted(priors.Curvature()), guess.parameters
    yield Member(rough, spent)
    yield Member(smooth, spent)

    # A Matérn process is one of these two at short range, and has the curve's variance at long
    # range. That fixes its length without a search.
    observations, rest = data.observations, variants[False][1].rest.series
    plain = replace(rough.posterior, model=Model(priors.Brownian()), series=rest)
    curve, spread = (moment[0] for moment in plain.moments())
    present, points = observations.present, observations.summary.points
    centred = curve - curve.sum(axis=0, where=present) / points
    variance = (centred**2 + spread).sum(axis=0, where=present) / points
    limits = observations.step_unit / 2, 20 * observations.summary.span
    lengths: list[tuple[priors.Prior, Floats]] = [
        (priors.Matern12(), 2 * variance / rough.hyperparameters.scale),
        (priors.Matern32(), np.cbrt(12 * 3**0.5 * variance / smooth.hyperparameters.scale)),
    ]
    for prior, length in lengths:
        yield Member(fitted(prior, length=np.clip(length, *limits)), spent, unseen=1)

    local = texture.estimate(curve, observations)
    unseen = 1 + texture.PARAMETERS_PER_STEP * points
    yield Member(fitted(priors.Brownian(), local=local), spent, unseen, texture.STEPS_AVERAGED)
    yield Member(fitted(priors.Tension(), local=local), spent, unseen, texture.STEPS_AVERAGED)


def _weigh(members: list[Member]) -> tuple[Floats, Floats]:
    """Posterior probabilities (member, cell) from equal prior ones, and the mixture's evidence."""
    evidences = np.array([member.fit.evidence - member.unseen for member in members])
    unfit = ~np.isfinite(evidences[_PLAIN])
    evidences[~np.isfinite(evidences) | unfit] = -np.inf
    evidences[_PLAIN, unfit] = 0
    total = np.logaddexp.reduce(evidences)
    weights = np.exp(evidences - total)
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(axis=0), np.where(unfit, np.nan, total - np.log(len(members)))


def _mix(problem: Problem, members: list[Member], weights: Floats) -> dict[str, Floats]:
    """Means and variances of the mixture on the knots. Each draw comes from one member."""
    mixed: dict[str, Floats] = {}
    chosen = _choose(problem, weights) if problem.request.draws else None
    shares = np.where(weights > 0, weights / weights.cumsum(axis=0), 0)
    for index in np.flatnonzero(weights.any(axis=1)):
        own = members[index].curves(problem)
        if not mixed:
            mixed = own
            continue
        for prefix in ("", "loo_") if problem.request.leave_one_out else ("",):
            mean, variance = f"{prefix}mean", f"{prefix}variance"
            blend(mixed[mean], mixed[variance], own[mean], own[variance], shares[index])
        if chosen is not None:
            np.copyto(mixed["draws"], own["draws"], where=(chosen == index)[:, None])
    return mixed


def _choose(problem: Problem, weights: Floats) -> Array:
    """A member for each (draw, cell), by a race of exponential variables."""
    assert problem.streams is not None
    pairs = normals(
        problem.request.seed, problem.streams, 2, (2, problem.request.draws, len(weights))
    )
    return np.asarray(np.argmax(weights / (pairs**2).sum(axis=0), axis=1))
