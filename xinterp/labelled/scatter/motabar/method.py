"""`motabar`: its arguments checked, and its outputs named."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale, with_band
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scatter import matrices
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.motabar import coordinate_errors, taylor_priors
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.labelled.scatter.places import Places, same_units
from xinterp.labelled.scatter.running import SolverCall, as_inputs
from xinterp.scattered.interface import FREE, Moments
from xinterp.scattered.motabar.solve import Derivatives, Motabar, TaylorParameters
from xinterp.scattered.motabar.taylor import Monomials
from xinterp.scattered.motabar.windows import TaylorModel

_HIGHEST_ORDER, _MOST_COEFFICIENTS, _MOST_CORRELATED = 20, 126, 1000
_USUAL_NEIGHBOURS, _MOST_NEIGHBOURS, _MOST_POSITION_DRAWS = 64, 10_000, 100_000


def motabar(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    """Fit one variable with `_gaussian`. `on_scale` adds a transform."""
    bounds, dims = _bounds(options.bounds), arguments.dimensions(data, options.dim)
    if options.transform is None:
        result = _gaussian(data, options)
        return result if bounds is None else with_band(result, data, Scale(*bounds), dims)
    # The shared scales know no derivatives and take the bounds too, so the solver gets none.
    scale = _MotabarScale(bounds=bounds, transform=options.transform, motabar=options)
    return on_scale(lambda values, _: _gaussian(values, options), data, scale, dims)


class _MotabarScale(ScaleOptions):
    """The scale to fit on, which answers for the rest of the call's options too."""

    motabar: MotabarOptions

    def given(self) -> dict[str, object]:
        return self.motabar.given()


def _gaussian(data: xr.DataArray, options: MotabarOptions) -> xr.Dataset:
    """Fit values as they are: read the arguments, fit, predict, and name the outputs."""
    points = ScatteredData.of(data, options, {})
    places, dtype = points.places, points.layout.dtype
    monomials, count = _monomials(points, options)
    prior, expected, implied = taylor_priors.read(monomials, places, options)
    rule, remainder = _remainder(points, options.remainder, implied)
    block = points.block._replace(remainder_correlation=_correlation(points, options))
    steps = places.by_name(options.scale, "scale")
    scales = (points.distance(steps[n], "scale", n) if n in steps else FREE for n in places.names)
    given = TaylorParameters[Input](tuple(scales), remainder, FREE if points.noise is None else 0.0)
    draws, position_errors = coordinate_errors.read(points, options)
    _check_size(points, options, monomials, draws)
    solver = Motabar(
        space=places.space,
        model=TaylorModel(monomials, prior, expected, options.neighbors, options.order is not None),
        alike=_alike(places),
        count=count,
        rule=rule,
        bounds=None if options.transform else _bounds(options.bounds),
        quantile=_quantile(points, options),
        position_draws=draws,
        seed=arguments.seed(options.seed),
    )

    call = SolverCall(solver.fit, block, (given, options.leave_one_out))
    fit = points.fit(call, options.leave_one_out)
    fitted = as_inputs(fit.hyperparameters)._replace(noise=0.0)
    if rule == "local":  # each target finds its own
        fitted = fitted._replace(remainder=0.0)
    block = block._replace(noise=points.noise or Input(fit.hyperparameters.noise, (*points.dims,)))
    call = SolverCall(solver.predict, block, (fitted, position_errors))
    found = points.predict(call, Derivatives((Moments(dtype, dtype),) * count, STATUS_DTYPE))
    targets = [dim for dim in found.status.dims if dim not in fit.status.dims]
    for flag in Status.DEGENERATE.value, Status.FALLBACK.value:
        raised = (found.status & flag).any(targets)
        fit = fit._replace(status=fit.status | (raised * flag).astype(STATUS_DTYPE))

    others, describe = points.common_outputs(fit, cf.LEAVE_ONE_OUT), cf.Describer(points.data)
    per = "1" if places.names[0] in steps else places.units(places.names[0])
    attrs = describe("standard deviation of the p-th derivatives", 1, (per, -monomials.order))
    others["remainder"] = Described(fit.hyperparameters.remainder, attrs)
    for i, name in enumerate(places.names if places.space.size > 1 else []):
        attrs = describe("step that counts as unit distance", 0, (places.units(name), 1))
        others[f"scale_{name}"] = Described(fit.hyperparameters.scales[i], attrs)
    return points.result(_derivatives(points, monomials, found), others, "motabar", options)


def _derivatives(
    points: ScatteredData, monomials: Monomials, found: Derivatives[xr.Variable]
) -> dict[str, Described]:
    """The value and its derivatives, each with its variance, by public name."""
    describe, places = cf.Describer(points.data), points.places
    value, *derivatives = found.moments
    named = {name: Described(v, describe.common(name)) for name, v in value._asdict().items()}
    names = taylor_priors.output_names(monomials, places)
    for i, (mean, variance) in enumerate(derivatives, 1):
        by = [(places.names[k], places.units(places.names[k])) for k in monomials.terms[i]]
        named[names[i]] = Described(mean, describe.derivative(by, variance=False))
        named[f"{names[i]}_variance"] = Described(variance, describe.derivative(by, variance=True))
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
    points: ScatteredData, given: object, default: float | None
) -> tuple[str | None, Input | float]:
    """The rule that chooses the remainder, if one is named, and the remainder if it is given."""
    given = default if given is None else given
    if not isinstance(given, str) or given in points.data.coords:
        return None, FREE if given is None else points.parameter(given, "remainder")
    arguments.choice(given, ("leave_one_out", "global", "local"), "remainder")
    if given == "global" and points.is_exact:
        raise ValueError("the `remainder` 'global' needs a `noise` above zero; use 'local'")
    return given, FREE


def _correlation(points: ScatteredData, options: MotabarOptions) -> Input | None:
    given: object = options.remainder_correlation
    if given is None:
        return None
    if isinstance(given, Real):
        if not 0 <= float(given) <= 1:
            raise ValueError(f"`remainder_correlation` must be from 0 to 1, not {given}")
        return Input(xr.Variable((), float(given)), ())
    matrix = matrices.read(points.data, points.dims, given, "remainder_correlation")
    if not np.allclose(matrix.variable.values.diagonal(), 1):
        raise ValueError("`remainder_correlation` must have ones on its diagonal")
    return matrix


def _check_size(
    points: ScatteredData, options: MotabarOptions, monomials: Monomials, draws: int
) -> None:
    """Refuse a call that would not fit in memory, or not finish."""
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
    is_local = isinstance(options.remainder, str) and options.remainder == "local"
    repeats = 1 + 100 * (options.quantile is not None) + 30 * is_local
    once, each = points.size * (solve + 2000 * draws), solve * repeats * max(draws, 1)
    remedy = "lower `neighbors`, `order` or `coord_samples`, or pass fewer targets in `at`"
    points.check_work(once, each, remedy)


def _alike(places: Places) -> list[bool | None]:
    """Whether each coordinate is in the first one's units; None if no label says."""
    axes = list(places.axes.values())
    if places.space.spherical:
        return [i < 2 for i in range(len(axes))]
    return [same_units(axis, axes[0]) and (True if axis.units else None) for axis in axes]


def _bounds(given: tuple[float | None, float | None] | None) -> tuple[float, float] | None:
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
