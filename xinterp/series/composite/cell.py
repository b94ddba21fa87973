"""One cell in units of its own, and the answers of a model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite.statespace.model import Model, Record, Spans
from xinterp.series.composite.statespace.posterior import Posterior
from xinterp.series.composite.terms import Covariates, Term
from xinterp.series.data.problem import Request

#: The step by which a basis is differentiated, in typical steps.
_TINY_STEP = 1e-3


@dataclass(frozen=True)
class Cell:
    #: The cell's place in its batch.
    index: int
    record: Record
    free_noise: bool
    centre: float
    unit: float
    #: The typical step along the axis, and along the warped axis.
    step: float
    warped_step: float
    covariates: Covariates | None
    targets: Spans

    @property
    def position(self) -> Floats:
        return self.record.spans.middle

    @property
    def span(self) -> float:
        return float(self.record.spans.end.max() - self.record.spans.start.min())

    @property
    def has_intervals(self) -> bool:
        return bool(self.record.spans.width.any())


@dataclass(frozen=True)
class Fitted:
    model: Model
    hyperparameters: dict[str, float]
    terms: list[Term]
    #: Results per cell besides the curves, in the data's units.
    describe: Callable[["Fitted", Posterior], dict[str, Floats | float]]
    #: How many hyperparameters were fitted, or what else the evidence must pay.
    cost: float
    #: A factor on the variance, for the errors of the model and its hyperparameters.
    inflation: float = 1.0
    #: The factor on the noise's variance where that is least.
    quietest: float = 1.0

    def answer(
        self, cell: Cell, request: Request, rng: np.random.Generator | None
    ) -> dict[str, Floats | float]:
        """Curves at the targets and at the observations, and numbers, in the data's units."""
        record, targets, count = cell.record, cell.targets, len(cell.targets.start)
        slopes = count if request.derivatives else 0
        posterior = Posterior.of(
            self.model,
            record,
            self.hyperparameters,
            targets.join(targets) if slopes else targets,
            slopes=(slopes, _TINY_STEP * cell.step),
        )
        mean, variance = posterior.mean, posterior.variance
        # Given errors need no allowance, and they bound the variance near the data.
        floor = 0 if cell.free_noise else record.error.min()
        widened = variance + (self.inflation - 1) * np.maximum(variance - floor, 0)
        # One number per cell cannot hold a noise that varies: the curve takes what is left over.
        excess = self.model.noise_shape(targets.middle) - self.quietest
        excess = excess.clip(0) * posterior.noise * self.inflation * (targets.width == 0)

        unit, noise = cell.unit, posterior.noise * self.quietest * self.inflation
        results: dict[str, Floats | float] = {
            "mean": cell.centre + unit * mean[:count],
            "variance": unit**2 * (widened[:count] + excess),
            "noise": unit * np.sqrt(noise),
            "evidence": self._evidence(cell, posterior),
        }
        if slopes:
            results |= {"d1": unit * mean[count:], "d1_variance": unit**2 * widened[count:]}
        if rng is not None:
            stretch = np.sqrt(np.where(variance > 0, widened / variance, 1))
            draws = (mean + stretch * (posterior.draw(request.draws, rng) - mean))[:, :count]
            draws += np.sqrt(excess) * rng.standard_normal(draws.shape)
            results["draws"] = cell.centre + unit * draws
        if request.leave_one_out:
            mean, variance = posterior.leave_one_out()
            results |= {"loo_mean": cell.centre + unit * mean, "loo_variance": unit**2 * variance}
        return results | self.describe(self, posterior)

    def predict_each(self, cell: Cell) -> tuple[Floats, Floats, Floats]:
        """The curve's mean and variance at each observation from the others, and the noise."""
        posterior = Posterior.of(self.model, cell.record, self.hyperparameters)
        mean, variance = posterior.leave_one_out()
        noise = posterior.noise * self.model.noise_shape(cell.position)
        return mean, np.maximum(variance - noise * cell.record.error, 0), noise

    def _evidence(self, cell: Cell, posterior: Posterior) -> float:
        evidence = posterior.density - (len(cell.position) - 2) * np.log(cell.unit) - self.cost
        if not cell.free_noise and cell.record.error.all():
            evidence += np.log(np.sum(1 / cell.record.error) / cell.unit**2 / (2 * np.pi)) - 2
        return float(evidence)
