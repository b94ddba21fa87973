"""One standardised cell, and the answers of a model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.holdout import widening
from xinterp.series.composite.statespace.model import CellRecord, CompositeModel, Spans
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.composite.terms import CovariateTerm
from xinterp.series.data.knots import Knots
from xinterp.series.data.problem import Request
from xinterp.series.models import analogues

#: The step by which a basis is differentiated, in typical steps.
_TINY_STEP = 1e-3

#: One cell's part of each variable of the result, by name.
CellResults: TypeAlias = dict[str, Floats | float]


@dataclass(frozen=True)
class Cell:
    #: The cell's place in its batch.
    index: int
    record: CellRecord
    free_noise: bool
    #: The mean and the standard deviation that were taken out of the values.
    centre: float
    unit: float
    #: The typical step along the axis, and along the warped axis.
    step: float
    warped_step: float
    covariates: CovariateTerm | None
    targets: Spans

    @cached_property
    def position(self) -> Floats:
        return self.record.spans.middle

    @cached_property
    def span(self) -> float:
        return float(self.record.spans.end.max() - self.record.spans.start.min())

    @cached_property
    def has_intervals(self) -> bool:
        return bool(self.record.spans.width.any())


@dataclass(frozen=True)
class FittedCell:
    model: CompositeModel
    #: Gives the results besides the curves, in the data's units.
    report: Callable[[CompositePosterior], CellResults]
    #: How many hyperparameters were fitted, or what else the evidence must pay.
    cost: float
    #: A factor on the variance, for the errors of the model and its hyperparameters.
    inflation: float = 1.0
    #: The noise profile's least value.
    least_noise: float = 1.0
    #: Whether that profile is made from neighbouring values.
    noise_follows_data: bool = False
    #: Whether a gap has at least the variance of like stretches of the record.
    by_analogy: bool = False

    def answer(self, cell: Cell, request: Request, rng: np.random.Generator | None) -> CellResults:
        """Curves at the targets and at the observations, and numbers, in the data's units."""
        record, targets, count = cell.record, cell.targets, len(cell.targets.start)
        slopes = count if request.derivatives else 0
        sites = targets.join(targets) if slopes else targets
        posterior = CompositePosterior.of(
            self.model, record, sites, slopes=(slopes, _TINY_STEP * cell.step)
        )
        mean, variance = posterior.mean, posterior.variance
        floor = None if cell.free_noise else record.error.min()
        widened = widening.widened(variance, self.inflation, floor)
        # One number per cell cannot hold a noise that varies: the curve takes what is left over.
        profile, noise = (
            self.model.noise_profile(targets.middle),
            self.model.noise.value * self.inflation,
        )
        excess = (profile - self.least_noise).clip(0) * noise * (targets.width == 0)
        if self.by_analogy and not targets.width.any():
            least = _analogue_variance(cell, record.value - posterior.residuals) - excess
            widened[:count] = np.maximum(widened[:count], least)
        centre, unit = cell.centre + 0 * profile, cell.unit
        if self.noise_follows_data:  # dry spells then outweigh wet ones, and pull the curve down
            centre += (
                unit
                * posterior.residuals.mean()
                * profile
                / self.model.noise_profile(cell.position).mean()
            )

        results: CellResults = {
            "mean": centre + unit * mean[:count],
            "variance": unit**2 * (widened[:count] + excess),
            "noise": unit * np.sqrt(noise * self.least_noise),
            "evidence": self._evidence(cell, posterior),
        }
        if slopes:
            results |= {"d1": unit * mean[count:], "d1_variance": unit**2 * widened[count:]}
        if rng is not None:
            draws = widening.stretched(posterior.draw(request.draws, rng), mean, variance, widened)
            draws = draws[:, :count] + np.sqrt(excess) * rng.standard_normal((len(draws), count))
            results["draws"] = centre + unit * draws
        if request.leave_one_out:
            mean, variance = posterior.leave_one_out()
            results |= {"loo_mean": cell.centre + unit * mean, "loo_variance": unit**2 * variance}
        return results | self.report(posterior)

    def predict_each(self, cell: Cell) -> tuple[Floats, Floats, Floats]:
        """The curve's mean and variance at each observation from the others, and the noise."""
        mean, variance = CompositePosterior.of(self.model, cell.record).leave_one_out()
        noise = self.model.noise.value * self.model.noise_profile(cell.position)
        return mean, np.maximum(variance - noise * cell.record.error, 0), noise

    def _evidence(self, cell: Cell, posterior: CompositePosterior) -> float:
        evidence = posterior.density - (len(cell.position) - 2) * np.log(cell.unit) - self.cost
        if not cell.free_noise and cell.record.error.all():
            evidence += np.log(np.sum(1 / cell.record.error) / cell.unit**2 / (2 * np.pi)) - 2
        return float(evidence)


def _analogue_variance(cell: Cell, curve: Floats) -> Floats:
    """At the targets, from the curve at the observations."""
    knots = Knots.merge(cell.position[:, None], cell.targets.start[:, None])
    values = knots.place(curve[:, None], np.nan)
    position, first = cell.record.warp(knots.position), np.zeros(1, int)
    variance = analogues.stray_variance(position, np.isfinite(values), first, values, False)
    return knots.at_targets(variance, True)[:, 0]
