"""The entry points for Wiener interpolation: (row, cell) arrays in, named arrays out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.status import Status
from xinterp.scattered.geometry import Space
from xinterp.scattered.samples import LARGEST_VALUE, Group, Sample, blank_fit, groups
from xinterp.scattered.wiener.estimation import estimate
from xinterp.scattered.wiener.field import Field, Model, Settings
from xinterp.scattered.wiener.trends import Trend

_MAY_BE_ZERO = "amplitude", "noise", "covariance"
#: For exact data that lie on their trend.
_CERTAIN = {"amplitude": 0.0, "noise": 0.0, "angle": 0.0}


@dataclass(frozen=True)
class Wiener:
    space: Space
    model: Model
    #: The hyperparameters, among covariance, length, length<i> for each further coordinate,
    #: anisotropy, angle, period, amplitude and noise.
    names: list[str]
    optional_anisotropy: bool

    @np.errstate(all="ignore")
    def fit(self, value: Array, leave_one_out: bool, **inputs: Array) -> dict[str, Array]:
        """Hyperparameters, evidence and status for each cell."""
        results = blank_fit([*self.names, "evidence"], value, leave_one_out)
        for group in groups(self.space, value, inputs):
            results["status"][group.cells] = group.status
            for chosen, status, field in self._fitted(group) if group.usable else ():
                results["status"][chosen] |= status.value
                if field is None:
                    continue
                for name in set(self.names) & set(field.settings):
                    results[name][chosen] = field.settings[name]
                if field.settings["amplitude"] or np.any(field.sample.errors):
                    results["evidence"][chosen] = field.evidence()
                if leave_one_out and len(field.sample) > field.trend.size:
                    place = np.ix_(field.sample.rows, chosen)
                    mean, variance = field.leave_one_out()
                    results["loo_mean"][place], results["loo_variance"][place] = mean, variance
        if "covariance" in results:
            results["covariance"] = np.nan_to_num(results["covariance"], nan=-1)
        return results

    @np.errstate(all="ignore")
    def predict(self, value: Array, **inputs: Array) -> dict[str, Array]:
        """Mean and variance, with every hyperparameter among the inputs."""
        mean, variance = np.full((2, len(inputs["target0"]), value.shape[1]), np.nan)
        for cells, field, known, *targets in self._known(value, inputs):
            place = np.ix_(known, cells)
            mean[place], variance[place] = field.predict(*targets)
        return {"mean": mean, "variance": variance}

    @np.errstate(all="ignore")
    def draw(
        self, count: int, seed: int, value: Array, stream: Integers, **inputs: Array
    ) -> dict[str, Array]:
        draws = np.full((count, len(inputs["target0"]), value.shape[1]), np.nan)
        for cells, field, known, position, covariates in self._known(value, inputs):
            generators = [np.random.default_rng([int(stream[cell]), seed]) for cell in cells]
            draws[:, known[:, None], cells] = field.draw(position, covariates, generators, count)
        return {"draws": draws}

    def _given(self, group: Group) -> Settings | None:
        """The hyperparameters among the inputs, but for the noise; None if one makes no sense."""
        names = [name for name in self.names if name in group.given and name != "noise"]
        given = {name: float(group.given[name].item()) for name in names}
        sensible = (
            v > 0 or name == "angle" or (v == 0 and name in _MAY_BE_ZERO)
            for name, v in given.items()
        )
        return given if all(sensible) and np.isfinite(list(given.values())).all() else None

    def _known(
        self, value: Array, inputs: dict[str, Array]
    ) -> Iterator[tuple[Integers, Field, Integers, Floats, Floats]]:
        for group in groups(self.space, value, inputs):
            settings, (known, position, covariates) = self._given(group), group.targets()
            if group.usable and settings is not None and known.size:
                field = Field(self.model, group.sample, settings)
                if len(field.sample) >= len(field.trend.mixing):
                    yield group.cells, field, known, position, covariates

    def _fitted(self, group: Group) -> Iterator[tuple[Integers, Status, Field | None]]:
        sample, given = group.sample, self._given(group)
        trend, free = Trend.of(sample, self.model.degree), set(self.names) - set(group.given)
        status = Status.DEGENERATE if trend.deficient else Status(0)
        if given is None:
            yield group.cells, Status.INVALID_PARAMETER, None
        elif len(sample) < len(trend.mixing) + 2 * bool(free):
            yield group.cells, Status.TOO_FEW_POINTS, None
        elif not free:
            yield group.cells, status, Field(self.model, sample, given)
        else:
            for index, cell in enumerate(group.cells):
                own = sample.cell(index)
                flat = _lies_on(trend, own)
                if flat and not np.any(own.errors) and "amplitude" in free:
                    settings: Settings = {**dict.fromkeys(self.names, 1.0), **_CERTAIN, **given}
                else:
                    distinct, optional = own.independent(), self.optional_anisotropy
                    settings = estimate(self.model, distinct, given, self.names, optional)
                field = Field(self.model, own.with_noise(settings.get("noise", 0)), settings)
                yield np.array([cell]), Status.DEGENERATE if flat else status, field


def _lies_on(trend: Trend, sample: Sample) -> bool:
    regressors = trend.at(sample.position, sample.covariates)
    rest = sample.values - regressors @ (regressors.T @ sample.values)
    return bool(np.abs(rest).max() <= 1e-13 * np.abs(sample.values).max() + 1 / LARGEST_VALUE)
