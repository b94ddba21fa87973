"""`motabar`: its arguments checked, and its outputs named."""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled import arguments, cf, places, taylor_priors
from xinterp.labelled.blocks import Input
from xinterp.labelled.scatter import Scatter, matrix
from xinterp.scattered.motabar import Motabar
from xinterp.scattered.taylor import Monomials
from xinterp.scattered.windows import Model
from xinterp.status import STATUS_DTYPE, Status

_HIGHEST_ORDER, _MOST_COEFFICIENTS, _MOST_CORRELATED = 20, 126, 1000


def motabar(data: xr.DataArray, dim: Any, **options: Any) -> xr.Dataset:
    scatter = Scatter.of(data, dim, options, {})
    where, leave_one_out = (
        scatter.places,
        arguments.switch(options["leave_one_out"], "leave_one_out"),
    )
    monomials, count = _monomials(scatter, options)
    prior, expected, implied = taylor_priors.read(monomials, where, options)
    rule, given = _remainder(scatter, options, implied)
    for name, scale in where.by_name(
        {} if options["scale"] is None else options["scale"], "scale"
    ).items():
        given[f"scale{where.names.index(name)}"] = scatter.parameter(
            scale, "scale", name, zero=False
        )
    draws, uncertain = _coordinate_errors(scatter, options)
    solver = Motabar(
        where.space,
        Model(monomials, prior, expected, _neighbours(scatter, options)),
        _alike(where),
        count,
        rule,
        _bounds(options["bounds"]),
        _quantile(scatter, options),
        draws,
        arguments.count(options["seed"] or 0, "seed"),
    )

    names = ["remainder", *(f"scale{i}" for i in range(where.space.size))]
    fit = partial(solver.fit, leave_one_out=leave_one_out)
    fitted = scatter.fit(fit, given, [*names, "noise"], leave_one_out)
    known = given | uncertain | {name: Input(fitted[name], ()) for name in names}
    known["noise"] = scatter.errors.get("noise", Input(fitted["noise"], tuple(scatter.dims)))
    if rule == "local":
        known["remainder"] = Input(xr.Variable((), 0.0), ())
    outputs = {
        f"{moment}{i}": scatter.dtype for i in range(count) for moment in ("mean", "variance")
    }
    found = scatter.predict(solver.predict, known, outputs | {"poor": bool})
    poor = found["poor"].any(
        [dim for dim in found["poor"].dims if dim not in fitted["status"].dims]
    )
    fitted["status"] = fitted["status"] | (poor * Status.DEGENERATE.value).astype(STATUS_DTYPE)

    describe, attrs = cf.Describer(scatter.data), {}
    for i, name in enumerate(taylor_priors.output_names(monomials, where)[:count]):
        spread = f"{name}_variance" if i else "variance"
        found[name], found[spread] = found[f"mean{i}"], found[f"variance{i}"]
        by = [(where.names[k], where.units(where.names[k])) for k in monomials.terms[i]]
        for output in name, spread:
            attrs[output] = (
                describe.derivative(by, output == spread) if i else describe.common(output, "")
            )
    for name in ["loo_mean", "loo_variance"] * leave_one_out + ["evidence", "status", "noise"]:
        attrs[name] = describe.common(name, cf.LEAVE_ONE_OUT)
    per = where.units(where.names[0]) if "scale0" not in given else "1"
    attrs["remainder"] = describe(
        "standard deviation of the p-th derivatives", 1, (per, -monomials.order)
    )
    for i, name in enumerate(where.names if where.space.size > 1 else []):
        fitted[f"scale_{name}"] = fitted[f"scale{i}"]
        attrs[f"scale_{name}"] = describe(
            "step that counts as unit distance", 0, (where.units(name), 1)
        )
    return scatter.result(found, fitted, attrs, cf.call("motabar", {"dim": dim, **options}))


def _monomials(scatter: Scatter, options: Mapping[str, Any]) -> tuple[Monomials, int]:
    """The polynomial, and how many of its coefficients are wanted."""
    derivatives, size = (
        arguments.count(options["derivatives"], "derivatives"),
        scatter.places.space.size,
    )
    order = max(3, derivatives + 2) if options["order"] is None else options["order"]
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
    scatter: Scatter, options: Mapping[str, Any], implied: float | None
) -> tuple[str | None, dict[str, Input]]:
    remainder = implied if options["remainder"] is None else options["remainder"]
    correlation, rule, given = options["remainder_correlation"], None, {}
    if isinstance(remainder, str) and remainder not in scatter.data.coords:
        arguments.choice(remainder, ("leave_one_out", "global", "local"), "remainder")
        rule = remainder
        if rule == "global" and _exact(scatter):
            raise ValueError("the `remainder` 'global' needs a `noise` above zero; use 'local'")
    elif remainder is not None:
        given["remainder"] = scatter.parameter(remainder, "remainder")
    if isinstance(correlation, Real):
        if not 0 <= float(correlation) <= 1:
            raise ValueError(f"`remainder_correlation` must be from 0 to 1, not {correlation}")
        given["correlation"] = Input(xr.Variable((), float(correlation)), ())
    elif correlation is not None:
        given["correlation"] = matrix(
            scatter.data, scatter.dims, correlation, "remainder_correlation"
        )
        if not np.allclose(given["correlation"].variable.values.diagonal(), 1):
            raise ValueError("`remainder_correlation` must have ones on its diagonal")
    return rule, given


def _coordinate_errors(
    scatter: Scatter, options: Mapping[str, Any]
) -> tuple[int, dict[str, Input]]:
    """The number of draws of the positions, and the solver's inputs for them."""
    where, data, dims, inputs, sizes = scatter.places, scatter.data, tuple(scatter.dims), {}, set()
    noises, ensembles = (
        {} if options[name] is None else where.by_name(options[name], name)
        for name in ("coord_noise", "coord_draws")
    )
    for name, given in noises.items():
        i = where.names.index(name)
        if np.ndim(given) == 2 and not set(getattr(given, "dims", [None])) <= set(data.dims):
            covariance, core = matrix(data, scatter.dims, given, "coord_noise")
            variances, axes = np.linalg.eigh(covariance.values)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            inputs[f"root{i}"] = Input(xr.Variable(core, root), core)
        else:
            if arguments.is_duration(data, given):
                given = where.axes[name].distance(given, "coord_noise")
            inputs[f"deviation{i}"] = Input(arguments.parameter(data, given, "coord_noise"), dims)
    for name, given in ensembles.items():
        ensemble = arguments.positions(data, given, "coord_draws")
        if "draw" in data.dims or not {"draw"} < set(ensemble.dims) <= {"draw", *data.dims}:
            raise ValueError(f"`coord_draws` must lie on a 'draw' dimension and on {list(dims)}")
        sizes.add(ensemble.sizes["draw"])
        numbers = where.axes[name].numbers(ensemble.variable)
        inputs[f"ensemble{where.names.index(name)}"] = Input(numbers, (*dims, "draw"))
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(f"`coord_draws` needs equally many draws of each coordinate, not {sizes}")
    samples = arguments.count(options["coord_samples"], "coord_samples", least=2)
    return (sizes.pop() if sizes else samples * bool(noises)), inputs


def _neighbours(scatter: Scatter, options: Mapping[str, Any]) -> int | None:
    if options["neighbors"] is None:
        return None
    count = arguments.count(options["neighbors"], "neighbors", least=1)
    correlated = (
        options["noise_covariance"] is not None or options["remainder_correlation"] is not None
    )
    if correlated and min(count, scatter.size) > _MOST_CORRELATED:
        raise ValueError(f"with correlated errors, `neighbors` must be at most {_MOST_CORRELATED}")
    return count


def _alike(where: places.Places) -> list[bool | None]:
    axes = list(where.axes.values())
    if where.space.spherical:
        return [i < 2 for i in range(len(axes))]
    return [places.alike(axis, axes[0]) and (True if axis.units else None) for axis in axes]


def _bounds(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        low, high = given
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"`bounds` must be (low, high) with low below high, not {given!r}")
    return low, high


def _quantile(scatter: Scatter, options: Mapping[str, Any]) -> float | None:
    share = options["quantile"]
    if share is None:
        return None
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise ValueError(f"`quantile` must be a number between 0 and 1, not {share!r}")
    if options["noise_covariance"] is not None or options["remainder_correlation"] is not None:
        raise ValueError("`quantile` needs independent errors and remainders")
    if _exact(scatter):
        raise ValueError("`quantile` needs a `noise` above zero, or None")
    return float(share)


def _exact(scatter: Scatter) -> bool:
    noise = scatter.errors.get("noise")
    return noise is not None and noise.variable.chunks is None and not noise.variable.values.any()
