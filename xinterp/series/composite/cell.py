"""One standardised cell, and the answers of a model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.holdout import widening
from xinterp.series.composite.statespace.model import CellRecord, CompositeModel, Spans
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.composite.terms import CovariateTerm
from xinterp.series.data.knots import Knots
from xinterp.series.data.problem import Request
from xinterp.series.data.results import Parameters, PosteriorCurve, SeriesEstimate, SeriesResult
from xinterp.series.models import analogues

#: The step by which a basis is differentiated, in typical steps.
_TINY_STEP = 1e-3


@dataclass(frozen=True)
class Cell:
    """One cell's standardised record, with its covariates and its targets."""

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
class FittedCell(Generic[Parameters]):
    """A model fitted to one cell, and the corrections that its predictions need."""

    model: CompositeModel
    #: Gives the parameters to report, in the data's units.
    parameters: Callable[[CompositePosterior], Parameters]
    #: Taken off the log evidence: one for each hyperparameter that was fitted.
    penalty: float
    #: A factor on the variance, for the errors of the model and its hyperparameters.
    inflation: float = 1.0
    #: The noise profile's least value.
    least_noise: float = 1.0
    #: Whether that profile is made from neighbouring values.
    noise_follows_data: bool = False
    #: Whether a gap has at least the variance of like stretches of the record.
    by_analogy: bool = False

    def predict(
        self, cell: Cell, request: Request, rng: np.random.Generator | None = None
    ) -> SeriesResult[Parameters]:
        """The cell's result in the data's units, at its own targets and observations."""
        record, targets, count = cell.record, cell.targets, len(cell.targets.start)
        # For derivatives, each target is read twice: first the value, and then the slope.
        slopes = count if request.derivatives else 0
        sites = targets.join(targets) if slopes else targets
        posterior = CompositePosterior.of(
            self.model, record, sites, slopes=(slopes, _TINY_STEP * cell.step)
        )
        mean, variance = posterior.mean, posterior.variance
        floor = None if cell.free_noise else record.error.min()
        widened = widening.widened(variance, self.inflation, floor)
        # One number per cell cannot hold a noise that varies: the curve takes what is left over.
        profile = self.model.noise_profile(targets.middle)
        noise = self.model.noise.value * self.inflation
        excess = (profile - self.least_noise).clip(0) * noise * (targets.width == 0)
        if self.by_analogy and not targets.width.any():
            least = _analogue_variance(cell, record.value - posterior.residuals) - excess
            widened[:count] = np.maximum(widened[:count], least)
        centre, unit = cell.centre + 0 * profile, cell.unit
        if self.noise_follows_data:  # dry spells then outweigh wet ones, and pull the curve down
            typical = self.model.noise_profile(cell.position).mean()
            centre += unit * posterior.residuals.mean() * profile / typical

        draws = slope = left_out = None
        if request.derivatives:
            slope = SeriesEstimate(unit * mean[count:], unit**2 * widened[count:])
        if rng is not None:
            paths = widening.stretched(posterior.draw(request.draws, rng), mean, variance, widened)
            paths = paths[:, :count] + np.sqrt(excess) * rng.standard_normal((len(paths), count))
            draws = centre + unit * paths
        if request.leave_one_out:
            predicted, with_noise = posterior.leave_one_out()
            left_out = SeriesEstimate(cell.centre + unit * predicted, unit**2 * with_noise)
        mean, variance = centre + unit * mean[:count], unit**2 * (widened[:count] + excess)
        return SeriesResult(
            curve=PosteriorCurve(mean, variance, draws, slope),
            noise=unit * np.sqrt(noise * self.least_noise),
            parameters=self.parameters(posterior),
            evidence=self._evidence(cell, posterior),
            status=np.array(0),
            left_out=left_out,
        )

    def leave_one_out(self, cell: Cell) -> tuple[Floats, Floats, Floats]:
        """The curve's mean and variance at each observation from the others, and the noise."""
        mean, variance = CompositePosterior.of(self.model, cell.record).leave_one_out()
        noise = self.model.noise.value * self.model.noise_profile(cell.position)
        return mean, np.maximum(variance - noise * cell.record.error, 0), noise

    def _evidence(self, cell: Cell, posterior: CompositePosterior) -> Floats:
        """The log evidence as `fitting.evidence` defines it, in the data's units."""
        evidence = posterior.density - (len(cell.position) - 2) * np.log(cell.unit) - self.penalty
        if not cell.free_noise and cell.record.error.all():
            evidence += np.log(np.sum(1 / cell.record.error) / cell.unit**2 / (2 * np.pi)) - 2
        return np.array(evidence)


def _analogue_variance(cell: Cell, curve: Floats) -> Floats:
    """The least variance at the targets, from the `curve` at the observations."""
    knots = Knots.merge(cell.position[:, None], cell.targets.start[:, None])
    values = knots.place(curve[:, None], np.nan)
    position, first = cell.record.warp(knots.position), np.zeros(1, int)
    variance = analogues.gap_variance(position, np.isfinite(values), first, values, False)
    return knots.at_targets(variance, True)[:, 0]
