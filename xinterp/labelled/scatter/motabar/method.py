"""`motabar`: its arguments checked, and its outputs named."""

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale, with_band
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scatter import limits, matrices, places
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.motabar import coordinate_errors, taylor_priors
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.scattered.interface import Derivatives, Moments
from xinterp.scattered.motabar.solve import Motabar, scale_name
from xinterp.scattered.motabar.taylor import Monomials
from xinterp.scattered.motabar.windows import TaylorModel

_HIGHEST_ORDER, _MOST_COEFFICIENTS, _MOST_CORRELATED = 20, 126, 1000
_USUAL_NEIGHBOURS, _MOST_NEIGHBOURS, _MOST_POSITION_DRAWS = 64, 10_000, 100_000


def motabar(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    bounds, dims = _bounds(options.bounds), arguments.dimensions(data, options.dim)
    if options.transform is None:
        result = _gaussian(data, options)
        return result if bounds is None else with_band(result, data, Scale(*bounds), dims)
    # The shared scales know no derivatives and take the bounds too, so the solver gets none.
    scale = _MotabarScale(bounds=bounds, transform=options.transform, motabar=options)
    return on_scale(lambda values, _: _gaussian(values, options), data, scale, dims)


class _MotabarScale(ScaleOptions):
    motabar: MotabarOptions

    def given(self) -> dict[str, Any]:
        return self.motabar.given()


def _gaussian(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    points = ScatteredData.of(data, options, {})
    where, leave_one_out = points.places, options.leave_one_out
    monomials, count = _monomials(points, options)
    prior, expected, implied = taylor_priors.read(monomials, where, options)
    rule, given = _remainder(points, options, implied)
    for name, scale in where.by_name(options.scale, "scale").items():
        step = points.parameter(scale, "scale", name, zero=False)
        given[scale_name(where.names.index(name))] = step
    draws, position_errors = coordinate_errors.read(points, options)
    _check_size(points, options, monomials, draws)
    solver = Motabar(
        space=where.space,
        model=TaylorModel(monomials, prior, expected, options.neighbors, options.order is not None),
        alike=_alike(where),
        count=count,
        rule=rule,
        bounds=None if options.transform else _bounds(options.bounds),
        quantile=_quantile(points, options),
        position_draws=draws,
        seed=arguments.seed(options.seed),
    )

    scales = [scale_name(i) for i in range(where.space.size)]
    solve, block = partial(solver.fit, leave_one_out=leave_one_out), points.block(given)
    fit = points.fit(solve, block, ["remainder", "noise", *scales], leave_one_out)
    known = given | {name: Input(fit.hyperparameters[name], ()) for name in ("remainder", *scales)}
    if rule == "local":
        known["remainder"] = Input(xr.Variable((), 0.0), ())
    noise = points.noise or Input(fit.hyperparameters["noise"], tuple(points.dims))
    block = block._replace(given=known, noise=noise, position_errors=position_errors)
    dtype = points.layout.dtype
    dtypes = Derivatives((Moments(dtype, dtype),) * count, STATUS_DTYPE)
    found: Derivatives[xr.Variable] = points.predict(solver.predict, block, dtypes)
    targets = [dim for dim in found.status.dims if dim not in fit.status.dims]
    for flag in Status.DEGENERATE.value, Status.FALLBACK.value:
        raised = (found.status & flag).any(targets)
        fit = fit._replace(status=fit.status | (raised * flag).astype(STATUS_DTYPE))

    others = points.of_fit(fit, cf.LEAVE_ONE_OUT)
    others |= _hyperparameters(points, fit.hyperparameters, monomials.order, scales[0] in given)
    return points.result(_derivatives(points, monomials, found), others, "motabar", options)


def _derivatives(
    points: ScatteredData, monomials: Monomials, found: Derivatives[xr.Variable]
) -> dict[str, Described]:
    describe, where = cf.Describer(points.data), points.places
    value, *derivatives = found.moments
    named = {name: Described(v, describe.common(name)) for name, v in value._asdict().items()}
    names = taylor_priors.output_names(monomials, where)
    for i, (mean, variance) in enumerate(derivatives, 1):
        by = [(where.names[k], where.units(where.names[k])) for k in monomials.terms[i]]
        named[names[i]] = Described(mean, describe.derivative(by, variance=False))
        named[f"{names[i]}_variance"] = Described(variance, describe.derivative(by, variance=True))
    return named


def _hyperparameters(
    points: ScatteredData, fitted: dict[str, xr.Variable], order: int, scale_given: bool
) -> dict[str, Described]:
    describe, where = cf.Describer(points.data), points.places
    per = "1" if scale_given else where.units(where.names[0])
    remainder = describe("standard deviation of the p-th derivatives", 1, (per, -order))
    named = {
        "noise": Described(fitted["noise"], describe.common("noise")),
        "remainder": Described(fitted["remainder"], remainder),
    }
    for i, name in enumerate(where.names if where.space.size > 1 else []):
        attrs = describe("step that counts as unit distance", 0, (where.units(name), 1))
        named[f"scale_{name}"] = Described(fitted[scale_name(i)], attrs)
    return named


def _monomials(points: ScatteredData, options: MotabarOptions) -> tuple[Monomials, int]:
    """The polynomial, and how many of its coefficients are wanted."""
    derivatives = options.derivatives
    size = points.places.space.size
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
    points: ScatteredData, options: MotabarOptions, implied: float | None
) -> tuple[str | None, dict[str, Input]]:
    remainder = implied if options.remainder is None else options.remainder
    correlation, rule, given = options.remainder_correlation, None, {}
    if isinstance(remainder, str) and remainder not in points.data.coords:
        arguments.choice(remainder, ("leave_one_out", "global", "local"), "remainder")
        rule = remainder
        if rule == "global" and points.is_exact:
            raise ValueError("the `remainder` 'global' needs a `noise` above zero; use 'local'")
    elif remainder is not None:
        given["remainder"] = points.parameter(remainder, "remainder")
    if isinstance(correlation, Real):
        if not 0 <= float(correlation) <= 1:
            raise ValueError(f"`remainder_correlation` must be from 0 to 1, not {correlation}")
        given["correlation"] = Input(xr.Variable((), float(correlation)), ())
    elif correlation is not None:
        given["correlation"] = matrices.read(
            points.data, points.dims, correlation, "remainder_correlation"
        )
        if not np.allclose(given["correlation"].variable.values.diagonal(), 1):
            raise ValueError("`remainder_correlation` must have ones on its diagonal")
    return rule, given


def _check_size(
    points: ScatteredData, options: MotabarOptions, monomials: Monomials, draws: int
) -> None:
    terms = monomials.below(monomials.order)
    count = min(options.neighbors or max(_USUAL_NEIGHBOURS, 5 * terms), points.size)
    if _correlated(options) and count > _MOST_CORRELATED:
        raise ValueError(f"with correlated errors, `neighbors` must be at most {_MOST_CORRELATED}")
    if count > _MOST_NEIGHBOURS:
        raise ValueError(
            f"`neighbors` is {options.neighbors:,} for {points.size:,} points, and the limit is "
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
        points,
        points.size * (solve + 2000 * draws),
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


def _quantile(points: ScatteredData, options: MotabarOptions) -> float | None:
    share = options.quantile
    if share is None:
        return None
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise ValueError(f"`quantile` must be a number between 0 and 1, not {share!r}")
    if _correlated(options):
        raise ValueError("`quantile` needs independent errors and remainders")
    if points.is_exact:
        raise ValueError("`quantile` needs a `noise` above zero, or None")
    return float(share)


def _correlated(options: MotabarOptions) -> bool:
    return options.noise_covariance is not None or options.remainder_correlation is not None
