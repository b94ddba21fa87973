"""`motabar`: its arguments checked, and its outputs named."""

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import band_attrs
from xinterp.labelled.scatter import limits, matrices, places
from xinterp.labelled.scatter.frame import Naming, Scatter
from xinterp.labelled.scatter.motabar import coordinate_errors, taylor_priors
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.scattered.motabar.solve import Motabar
from xinterp.scattered.motabar.taylor import Monomials
from xinterp.scattered.motabar.windows import Model

_HIGHEST_ORDER, _MOST_COEFFICIENTS, _MOST_CORRELATED = 20, 126, 1000
_USUAL_NEIGHBOURS, _MOST_NEIGHBOURS, _MOST_POSITION_DRAWS = 64, 10_000, 100_000


def motabar(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    bounds = _bounds(options.bounds)
    if options.transform is None:
        result = _gaussian(data, options)
        return result if bounds is None else _with_band(result, data, *bounds)
    # The shared scales know no derivatives and take the bounds too, so the solver gets none.
    scale = _Scale(bounds=bounds, transform=options.transform, own=options)
    dims = arguments.dimensions(data, options.dim)
    return on_scale(lambda values, _: _gaussian(values, options), data, scale, dims)


class _Scale(ScaleOptions):
    own: MotabarOptions

    def given(self) -> dict[str, Any]:
        return self.own.given()


def _with_band(result: xr.Dataset, data: xr.DataArray, low: float, high: float) -> xr.Dataset:
    mean, squares = result.variables["mean"], result.variables["noise"] ** 2
    if samples := [dim for dim in squares.dims if dim not in mean.dims]:
        squares = squares.sum(samples) / np.maximum(squares.count(samples), 1)
    half = special.ndtri(0.975) * (result.variables["variance"] + squares.fillna(0)) ** 0.5
    mapping = {name: own for name, own in mean.attrs.items() if name == "grid_mapping"}
    for (name, attrs), sign in zip(band_attrs(cf.Describer(data)).items(), (-1, 1), strict=True):
        end = (mean + sign * half).clip(low, high).astype(mean.dtype)
        result[name] = end.dims, end.data, attrs | mapping
    return result


def _gaussian(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    scatter = Scatter.of(data, options, {})
    where, leave_one_out = scatter.places, options.leave_one_out
    monomials, count = _monomials(scatter, options)
    prior, expected, implied = taylor_priors.read(monomials, where, options)
    rule, given = _remainder(scatter, options, implied)
    for name, scale in where.by_name(options.scale, "scale").items():
        step = scatter.parameter(scale, "scale", name, zero=False)
        given[f"scale{where.names.index(name)}"] = step
    draws, uncertain = coordinate_errors.read(scatter, options)
    _check_size(scatter, options, monomials, draws)
    solver = Motabar(
        space=where.space,
        model=Model(monomials, prior, expected, options.neighbors, options.order is not None),
        alike=_alike(where),
        count=count,
        rule=rule,
        bounds=None if options.transform else _bounds(options.bounds),
        quantile=_quantile(scatter, options),
        position_draws=draws,
        seed=arguments.seed(options.seed),
    )

    names = ["remainder", *(f"scale{i}" for i in range(where.space.size))]
    fit = partial(solver.fit, leave_one_out=leave_one_out)
    fitted = scatter.fit(fit, given, [*names, "noise"], leave_one_out)
    known = given | uncertain | scatter.known(fitted, names)
    if rule == "local":
        known["remainder"] = Input(xr.Variable((), 0.0), ())
    moments = _moments(scatter, monomials, count)
    outputs = dict.fromkeys(moments, scatter.layout.dtype) | {"flags": STATUS_DTYPE}
    found = scatter.predict(solver.predict, known, outputs)
    targets = [dim for dim in found["flags"].dims if dim not in fitted["status"].dims]
    for flag in Status.DEGENERATE.value, Status.FALLBACK.value:
        raised = ((found["flags"] & flag) != 0).any(targets)
        fitted["status"] = fitted["status"] | (raised * flag).astype(STATUS_DTYPE)

    per_cell = _per_cell(scatter, monomials.order, "scale0" in given, leave_one_out)
    return scatter.result(
        {name: found[key] for key, (name, _) in moments.items()},
        {name: fitted[key] for key, (name, _) in per_cell.items()},
        dict([*moments.values(), *per_cell.values()]),
        "motabar",
        options,
    )


def _moments(scatter: Scatter, monomials: Monomials, count: int) -> Naming:
    describe, where = cf.Describer(scatter.data), scatter.places
    naming = {f"{name}0": (name, describe.common(name)) for name in ("mean", "variance")}
    names = taylor_priors.output_names(monomials, where)
    for i in range(1, count):
        by = [(where.names[k], where.units(where.names[k])) for k in monomials.terms[i]]
        naming[f"mean{i}"] = names[i], describe.derivative(by, variance=False)
        naming[f"variance{i}"] = f"{names[i]}_variance", describe.derivative(by, variance=True)
    return naming


def _per_cell(scatter: Scatter, order: int, scaled: bool, leave_one_out: bool) -> Naming:
    describe, where = cf.Describer(scatter.data), scatter.places
    common = ["loo_mean", "loo_variance"] * leave_one_out + ["evidence", "status", "noise"]
    naming = {name: (name, describe.common(name, cf.LEAVE_ONE_OUT)) for name in common}
    per = "1" if scaled else where.units(where.names[0])
    attrs = describe("standard deviation of the p-th derivatives", 1, (per, -order))
    naming["remainder"] = "remainder", attrs
    for i, name in enumerate(where.names if where.space.size > 1 else []):
        attrs = describe("step that counts as unit distance", 0, (where.units(name), 1))
        naming[f"scale{i}"] = f"scale_{name}", attrs
    return naming


def _monomials(scatter: Scatter, options: MotabarOptions) -> tuple[Monomials, int]:
    """The polynomial, and how many of its coefficients are wanted."""
    derivatives = options.derivatives
    size = scatter.places.space.size
    order = max(3, derivatives + 2) if options.order is None else options.order
    monomials = Monomials(size, arguments.count(order, "order", least=1, most=_HIGHEST_ORDER))
    if derivatives >= order:
        raise ValueError(f"`derivatives` must be below `order`, which is {order}; raise `order`")
    if monomials.below(order) > _MOST_COEFFICIENTS:
        raise ValueError(
            f"`order` {order} in {size} dimensions needs {monomials.below(order)} coefficients, "
            f"and the limit is {_MOST_COEFFICIENTS}; lower it"
        )
    return monomials, monomials.below(derivatives + 1)


def _remainder(
    scatter: Scatter, options: MotabarOptions, implied: float | None
) -> tuple[str | None, dict[str, Input]]:
    remainder = implied if options.remainder is None else options.remainder
    correlation, rule, given = options.remainder_correlation, None, {}
    if isinstance(remainder, str) and remainder not in scatter.data.coords:
        arguments.choice(remainder, ("leave_one_out", "global", "local"), "remainder")
        rule = remainder
        if rule == "global" and arguments.is_zero(_noise(scatter)):
            raise ValueError("the `remainder` 'global' needs a `noise` above zero; use 'local'")
    elif remainder is not None:
        given["remainder"] = scatter.parameter(remainder, "remainder")
    if isinstance(correlation, Real):
        if not 0 <= float(correlation) <= 1:
            raise ValueError(f"`remainder_correlation` must be from 0 to 1, not {correlation}")
        given["correlation"] = Input(xr.Variable((), float(correlation)), ())
    elif correlation is not None:
        given["correlation"] = matrices.read(
            scatter.data, scatter.dims, correlation, "remainder_correlation"
        )
        if not np.allclose(given["correlation"].variable.values.diagonal(), 1):
            raise ValueError("`remainder_correlation` must have ones on its diagonal")
    return rule, given


def _check_size(
    scatter: Scatter, options: MotabarOptions, monomials: Monomials, draws: int
) -> None:
    terms = monomials.below(monomials.order)
    count = min(options.neighbors or max(_USUAL_NEIGHBOURS, 5 * terms), scatter.size)
    if _correlated(options) and count > _MOST_CORRELATED:
        raise ValueError(f"with correlated errors, `neighbors` must be at most {_MOST_CORRELATED}")
    if count > _MOST_NEIGHBOURS:
        raise ValueError(
            f"`neighbors` is {options.neighbors:,} for {scatter.size:,} points, and the limit is "
            f"{_MOST_NEIGHBOURS:,}; pass fewer, or None"
        )
    if draws > _MOST_POSITION_DRAWS:
        raise ValueError(
            f"`{'coord_draws' if options.coord_draws else 'coord_samples'}` asks for {draws:,} "
            f"sets of positions, and the limit is {_MOST_POSITION_DRAWS:,}; a few hundred will do"
        )
    solve = count * (100 + terms**2 / 2 + count**2 / 10 * _correlated(options))
    repeats = 1 + 100 * (options.quantile is not None) + 30 * (isinstance(options.remainder, str))
    limits.check_work(
        scatter,
        scatter.size * (solve + 2000 * draws),
        solve * repeats * max(draws, 1),
        "lower `neighbors`, `order` or `coord_samples`, or pass fewer targets in `at`",
    )


def _alike(where: places.Places) -> list[bool | None]:
    axes = list(where.axes.values())
    if where.space.spherical:
        return [i < 2 for i in range(len(axes))]
    return [places.alike(axis, axes[0]) and (True if axis.units else None) for axis in axes]


def _bounds(given: Any) -> tuple[float, float] | None:
    if given is None or given is False:
        return None
    try:
        low, high = given
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"`bounds` must be (low, high) with low below high, not {given!r}")
    return low, high


def _quantile(scatter: Scatter, options: MotabarOptions) -> float | None:
    share = options.quantile
    if share is None:
        return None
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise ValueError(f"`quantile` must be a number between 0 and 1, not {share!r}")
    if _correlated(options):
        raise ValueError("`quantile` needs independent errors and remainders")
    if arguments.is_zero(_noise(scatter)):
        raise ValueError("`quantile` needs a `noise` above zero, or None")
    return float(share)


def _noise(scatter: Scatter) -> xr.Variable | None:
    return scatter.errors["noise"].variable if scatter.errors else None


def _correlated(options: MotabarOptions) -> bool:
    return options.noise_covariance is not None or options.remainder_correlation is not None
