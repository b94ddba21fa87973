"""A 1-D solver on the scale of its values, a batch at a time.

`scales.fitting.on_scale` does the same to whole arrays. Here each batch is still in the cache,
and there are derivatives, intervals and hyperparameters to carry back.
"""

from dataclasses import dataclass, fields

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.hashing import keyed_normals
from xinterp.basics.status import Status
from xinterp.holdout.widening import BAND
from xinterp.labelled.execution.batches import Solver
from xinterp.labelled.scales import angles
from xinterp.labelled.scales.answers import BackTransform, Marginal
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform
from xinterp.series.data.inputs import Inputs

#: Hyperparameters, and the power of the values' unit that each has.
_POWERS = {"noise": 1, "amplitude": 1, "flexibility": 2}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class ScaledSolver:
    solver: Solver
    scale: Scale
    #: The prior's hyperparameters, which the two components of an angle must share.
    shared: tuple[str, ...] = ()
    #: Whether the solver takes all data as exact, and so has no `noise`.
    exact: bool = False
    #: Seeds the noise in the draws, if they are of measurements.
    noise_seed: int | None = None

    @np.errstate(all="ignore")
    def __call__(self, value: Array, **data: Array) -> dict[str, Array]:
        inputs = self._inputs(value, data)
        if self.scale.turn:
            results = self._circular(_missing_as_nan(value), data, self.scale.turn)
        elif self.scale.has_band:
            results = self._bounded(inputs, data)
        else:
            results = self._solve(value, data)
        inputs.pin(results)
        return results

    def _inputs(self, value: Array, data: dict[str, Array]) -> Inputs:
        given = {field.name: data[field.name] for field in fields(Inputs) if field.name in data}
        return Inputs(value, **(given | {"noise": np.zeros((1, 1))} if self.exact else given))

    def _solve(self, value: Array, data: dict[str, Array]) -> dict[str, Array]:
        results = self.solver(value=value, **data)
        results = {name: result[..., : value.shape[-1]] for name, result in results.items()}
        if self.noise_seed is not None and "draws" in results:
            draw, row = (np.arange(size)[:, None] for size in results["draws"].shape[:2])
            normals = keyed_normals(self.noise_seed, data["stream"], draw[:, None], row)
            results["draws"] += normals * _noise_variance(self._inputs(value, data), results) ** 0.5
        return results

    def _bounded(self, inputs: Inputs, data: dict[str, Array]) -> dict[str, Array]:
        value = _missing_as_nan(inputs.value)
        limits = Limits.of(value, self.scale, (0,))
        bounded = np.flatnonzero(np.isfinite(limits.low) | np.isfinite(limits.high))
        cells = slice(None) if len(bounded) == inputs.cells else bounded
        transform = Transform.of(self.scale, *(part[cells] for part in limits[:3]))
        fitted, marginal = value, Marginal.unread()
        if self.scale.transform or limits.broken.any():
            fitted = value.astype(float if self.scale.transform else np.result_type(value, "f4"))
            fitted[:, cells] = transform.forward(fitted[:, cells])
        if self.scale.is_bounded:
            marginal = Marginal.of(value, fitted, limits.low, limits.high, (0,))
        results = self._solve(fitted, data)
        noise = np.broadcast_to(_noise_variance(inputs, results), results["mean"].shape)

        results["status"] = results["status"] | Status.OUT_OF_BOUNDS.where(limits.broken)
        for name, bound in ("lower_bound", limits.low), ("upper_bound", limits.high):
            results[name] = np.where(np.isfinite(bound), bound, np.nan)
        if len(bounded) < inputs.cells:
            reach = results["variance"] + noise
            reach = np.multiply(np.sqrt(reach, out=reach), BAND, out=reach)
            results["lower"], results["upper"] = results["mean"] - reach, results["mean"] + reach
        if not bounded.size:
            return results
        back = BackTransform(transform, marginal, self.scale.chosen)
        curves = {name: result[..., cells] for name, result in results.items()}
        answers = _answers(back, curves, noise[:, cells], self.noise_seed is not None)
        at_points = inputs.target is not None and inputs.target_intervals is None
        if inputs.intervals is not None and at_points:
            self._keep_means(answers, back, inputs, fitted, data, cells)
        if len(bounded) == inputs.cells:
            return results | answers
        for name in answers.keys() & results.keys():
            results[name][..., cells] = answers[name]
        return results

    def _keep_means(
        self,
        results: dict[str, Floats],
        back: BackTransform,
        inputs: Inputs,
        value: Array,
        data: dict[str, Array],
        cells: slice | Integers,
    ) -> None:
        """Bounds and transforms change an interval's mean. Stretch the curve to put it back."""
        (start, end), transform = inputs.spans, back.transform
        nodes = start + (end - start) * (1 + _NODES[:, None, None]) / 2
        fit = self._solve(value, data | {"target": np.concatenate(nodes)})
        mean, variance = (
            fit[name].reshape(*nodes.shape[:2], -1)[..., cells] for name in ("mean", "variance")
        )
        wanted = np.tensordot(_WEIGHTS / 2, mean, 1)
        if inputs.noise is not None:
            wanted = np.where((inputs.noise == 0 * value)[:, cells], value[:, cells], wanted)
        wanted = transform.back(wanted)
        noise = np.broadcast_to(_noise_variance(inputs, fit), inputs.cells)[cells]
        found = np.tensordot(_WEIGHTS / 2, back.moments(mean, variance, noise)[0], 1)
        low, high = transform.low, transform.high
        pivot = np.where(np.where(found > wanted, np.isfinite(low), np.isinf(high)), low, high)
        ratio = np.where(np.isfinite(value[:, cells]), (wanted - pivot) / (found - pivot), np.nan)

        owner = _containing(inputs)[:, cells]
        ratio, pivot = (np.take_along_axis(part, owner.clip(0), axis=0) for part in (ratio, pivot))
        ratio = np.where((owner >= 0) & np.isfinite(ratio), ratio, 1)
        for name in results.keys() & {"mean", "lower", "upper", "draws"}:
            results[name] = np.clip(pivot + ratio * (results[name] - pivot), low, high)
        for name in results.keys() & {"variance", "d1", "d1_variance", "d2"}:
            results[name] = results[name] * ratio ** (1 + name.endswith("variance"))

    def _circular(self, value: Array, data: dict[str, Array], turn: float) -> dict[str, Array]:
        compass = angles.Compass.of(value, turn, (0,))
        sizes = compass.noises(np.ones((1, 1)), turn)

        def solve(given: dict[str, Array]) -> list[dict[str, Array]]:
            fits = []
            for index, part in enumerate(compass.components(value, turn)):
                changed = {k: given[k] * sizes[index] ** _POWERS[k] for k in given.keys() & _POWERS}
                if "stream" in given:  # the components' draws must be independent
                    changed["stream"] = given["stream"] + index * 2**48
                fits.append(self._solve(part, given | changed))
            return fits

        along, across = solve(data)
        dtype = np.result_type(value, "f4")
        joined = compass.joined(along, across, turn, dtype)
        pooled = {name: joined[name] for name in joined.keys() & {"evidence", "status", "noise"}}
        pooled |= _pooled(along, across, compass.share, turn)
        if free := [name for name in self.shared if name not in data]:
            along, across = solve(data | {name: pooled[name][None] for name in free})
            joined = compass.joined(along, across, turn, dtype)
        return across | joined | pooled | _turning(along, across, turn)


def _missing_as_nan(value: Array) -> Array:
    if value.dtype.kind != "f":
        return value.astype(float)
    infinite = np.isinf(value)
    return np.where(infinite, np.nan, value) if infinite.any() else value


def _noise_variance(inputs: Inputs, results: dict[str, Array]) -> Floats:
    """Of a new measurement. Where each sample has its own, that or else their mean."""
    if inputs.noise is None:
        return results["noise"] ** 2
    squares = inputs.noise.astype(float) ** 2
    known = np.isfinite(squares)
    typical = squares.sum(axis=0, where=known) / known.sum(axis=0)
    return np.where(known, squares, typical) if inputs.target is None else typical


def _answers(
    back: BackTransform, fitted: dict[str, Floats], noise: Floats, noisy_draws: bool
) -> dict[str, Floats]:
    curve = fitted["mean"], fitted["variance"], noise
    results = back.answer(*curve)._asdict()
    if "draws" in fitted:
        results["draws"] = (back.measurements if noisy_draws else back.draws)(
            fitted["draws"], *curve
        )
    if "loo_mean" in fitted:  # its variance has the noise already
        left_out = fitted["loo_mean"], fitted["loo_variance"], np.zeros(1)
        results["loo_mean"], results["loo_variance"] = back.moments(*left_out)
    if "d1" in fitted:  # along the median
        slope, bend = back.transform.slopes(back.curve(*curve)[0])
        results |= {"d1": slope * fitted["d1"], "d1_variance": slope**2 * fitted["d1_variance"]}
        if "d2" in fitted:
            results["d2"] = slope * fitted["d2"] + bend * fitted["d1"] ** 2
    return results


def _containing(inputs: Inputs) -> Array:
    """For each (target, cell), the last interval to start by then, or -1 if that is over."""
    assert inputs.target is not None
    width = max(inputs.spans.shape[-1], inputs.target.shape[-1])
    owners = np.empty((len(inputs.target), width), int)
    for cell in range(width):
        (start, end), target = (a[..., cell % a.shape[-1]] for a in (inputs.spans, inputs.target))
        order = np.argsort(start, kind="stable")
        last = order[(np.searchsorted(start[order], target, side="right") - 1).clip(0)]
        owners[:, cell] = np.where((start[last] <= target) & (target <= end[last]), last, -1)
    return np.broadcast_to(owners, (len(owners), inputs.cells))


def _pooled(
    along: dict[str, Array], across: dict[str, Array], share: Floats, turn: float
) -> dict[str, Array]:
    """An angle's hyperparameters, from those of its two components."""
    pooled = {}
    for name in along.keys() & {"amplitude", "cycle_amplitude"}:
        pooled[name] = angles.deviation(along[name], across[name], turn)
    if "flexibility" in along:
        pooled["flexibility"] = (along["flexibility"] + across["flexibility"]) * (
            turn / 2 / np.pi
        ) ** 2
    for name in along.keys() & {"length", "weight"}:
        mixed = share * along[name] + (1 - share) * across[name]
        pooled[name] = np.where(np.isnan(mixed), across[name], mixed)
    if "cycle_period" in along:
        stronger = along["cycle_amplitude"] > across["cycle_amplitude"]
        pooled["cycle_period"] = np.where(stronger, along["cycle_period"], across["cycle_period"])
    if "outlier_probability" in along:
        pooled["outlier_probability"] = np.maximum(
            *(a["outlier_probability"] for a in (along, across))
        )
    return pooled


def _turning(along: dict[str, Array], across: dict[str, Array], turn: float) -> dict[str, Array]:
    """An angle is the imaginary part of a logarithm, and so are its derivatives."""
    if "d1" not in along:
        return {}
    point, unit = along["mean"] + 1j * across["mean"], turn / (2 * np.pi)
    rate = (along["d1"] + 1j * across["d1"]) / point
    variance = (along["d1_variance"] + across["d1_variance"]) / np.abs(point) ** 2
    results = {"d1": unit * rate.imag, "d1_variance": unit**2 * variance}
    if "d2" in along:
        results["d2"] = unit * ((along["d2"] + 1j * across["d2"]) / point - rate**2).imag
    return results
