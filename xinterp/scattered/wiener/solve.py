"""The entry points for Wiener interpolation: (row, cell) arrays in, named arrays out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.field.geometry import Space
from xinterp.scattered.samples import LARGEST_VALUE, Group, Sample, blank_fit, groups
from xinterp.scattered.wiener.field import Field
from xinterp.scattered.wiener.fitting import sharing
from xinterp.scattered.wiener.fitting.choice import Choice, with_doubt
from xinterp.scattered.wiener.fitting.likelihood import Likelihood
from xinterp.scattered.wiener.fitting.search import DEVIATIONS, Search
from xinterp.scattered.wiener.model import Model, Settings
from xinterp.scattered.wiener.trends import Trend

_MAY_BE_ZERO = *DEVIATIONS, "covariance", "second_covariance"
#: For exact data that lie on their trend.
_CERTAIN = dict.fromkeys([*DEVIATIONS, "angle"], 0.0)
#: A map has a say in a shared shape if it has so many points more than its trend has terms.
_FEWEST_SHARING = 5


@dataclass(frozen=True)
class Wiener:
    space: Space
    model: Model
    #: Which `Settings` the model has.
    names: list[str]
    optional_anisotropy: bool

    @np.errstate(all="ignore")
    def share(self, value: Array, **inputs: Array) -> dict[str, Array]:
        """The shape `shared_<name>` that suits all the maps (row, map, 1); NaN if none does."""
        likelihoods, given = [], None
        for group in groups(self.space, value[..., 0], inputs):
            given, sample = self._given(group), group.sample
            trend = Trend.of(sample, self.model.terms) if group.usable else None
            if trend is not None and len(sample) >= trend.size + _FEWEST_SHARING:
                varied = replace(sample, values=sample.values[:, ~_lies_on(trend, sample)])
                if varied.values.size:
                    likelihoods.append(Likelihood(self.model, varied.independent(), thinned=True))
        shape = None
        if given is not None:
            search = Search(likelihoods, self.names, cautious=True)
            shape = sharing.common_shape(Choice(search, given, self.optional_anisotropy))
        return {
            f"shared_{name}": np.full(1, np.nan if shape is None else shape[name])
            for name in sharing.shape_of(self.names)
        }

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
                if field.uncertain:
                    results["evidence"][chosen] = field.evidence()
                    results["status"][chosen] |= Status.INEXACT.where(field.inexact())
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
        for group, field, known, position, covariates in self._known(value, inputs):
            place, extents = np.ix_(known, group.cells), group.extents()[known]
            if extents.size:
                mean[place], variance[place] = field.average(position, covariates, extents)
            else:
                mean[place], variance[place] = field.predict(position, covariates)
        return {"mean": mean, "variance": variance}

    @np.errstate(all="ignore")
    def draw(
        self, count: int, seed: int, value: Array, stream: Integers, **inputs: Array
    ) -> dict[str, Array]:
        draws = np.full((count, len(inputs["target0"]), value.shape[1]), np.nan)
        for group, field, known, *targets in self._known(value, inputs):
            generators = [np.random.default_rng([int(stream[cell]), seed]) for cell in group.cells]
            draws[:, known[:, None], group.cells] = field.draw(
                targets[0], targets[1], generators, count
            )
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
    ) -> Iterator[tuple[Group, Field, Integers, Floats, Floats]]:
        for group in groups(self.space, value, inputs):
            settings, (known, position, covariates) = self._given(group), group.targets()
            if group.usable and settings is not None:
                field = Field(self.model, group.sample, settings)
                covered = field.trend.covers(covariates)
                if covered.any() and len(field.sample) >= len(field.trend.mixing):
                    kept = slice(None) if covered.all() else covered  # to spare a copy
                    yield group, field, known[kept], position[kept], covariates[kept]

    def _fitted(self, group: Group) -> Iterator[tuple[Integers, Status, Field | None]]:
        sample, given = group.sample, self._given(group)
        trend, free = Trend.of(sample, self.model.terms), set(self.names) - set(group.given)
        status = Status.DEGENERATE if trend.deficient else Status(0)
        if given is None:
            yield group.cells, Status.INVALID_PARAMETER, None
        elif len(sample) < len(trend.mixing) + 2 * bool(free):
            yield group.cells, Status.TOO_FEW_POINTS, None
        elif not free:
            yield group.cells, status, Field(self.model, sample, given)
        else:
            for index, (cell, flat) in enumerate(
                zip(group.cells, _lies_on(trend, sample), strict=True)
            ):
                own = sample.cell(index)
                if flat and not np.any(own.errors) and "amplitude" in free:
                    plain = {name: _CERTAIN.get(name, 1.0) for name in self.names}
                    settings: Settings = {**plain, **given}
                else:
                    settings = self._estimate(group, own.independent(), given, trend.size)
                field = Field(self.model, own.with_noise(settings.get("noise", 0)), settings)
                yield np.array([cell]), Status.DEGENERATE if flat else status, field

    def _estimate(self, group: Group, sample: Sample, given: Settings, terms: int) -> Settings:
        chooses = "covariance" in self.names and "covariance" not in given
        search = Search([Likelihood(self.model, sample, thinned=chooses)], self.names, chooses)
        choice = Choice(search, given, self.optional_anisotropy)
        shape = {
            name.removeprefix("shared_"): own.item()
            for name, own in group.given.items()
            if name.startswith("shared_") and np.isfinite(own).all()
        }
        peak = sharing.shared_or_own(choice, shape) if shape else choice.best()
        if chooses and "amplitude" not in given:
            return with_doubt(peak, len(sample) - terms)
        return peak.settings


def _lies_on(trend: Trend, sample: Sample) -> Mask:
    regressors = trend.at(sample.position, sample.covariates)
    rest = np.abs(sample.values - regressors @ (regressors.T @ sample.values)).max(axis=0)
    return np.asarray(rest <= 1e-13 * np.abs(sample.values).max(axis=0) + 1 / LARGEST_VALUE)
