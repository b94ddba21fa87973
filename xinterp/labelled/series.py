"""The 1-D methods: their arguments checked, and their outputs named."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled import arguments, cf
from xinterp.labelled.line import Line, Product
from xinterp.series import cardinal as direct
from xinterp.series import mixture, priors, warps
from xinterp.series.problem import Request
from xinterp.series.regressors import Cycle, Model
from xinterp.series.solve import solve

_MOST_HARMONICS = 24


def curvature(data: xr.DataArray, dim: Hashable | None, **options: Any) -> xr.Dataset:
    return _single_prior("curvature", priors.Curvature(), 2, data, dim, options)


def brownian(data: xr.DataArray, dim: Hashable | None, **options: Any) -> xr.Dataset:
    return _single_prior("brownian", priors.Brownian(), 0, data, dim, options)


def matern(data: xr.DataArray, dim: Hashable | None, **options: Any) -> xr.Dataset:
    arguments.choice(options["nu"], (0.5, 1.5), "nu")
    if options["nu"] == 1.5:
        return _single_prior("matern", priors.Matern32(), 1, data, dim, options)
    return _single_prior("matern", priors.Matern12(), 0, data, dim, options)


def auto(data: xr.DataArray, dim: Hashable | None, **options: Any) -> xr.Dataset:
    line = Line.of(data, dim, options["coord"], options["at"], options["noise"])
    period = "year" if options["period"] is None and line.axis.kind == "date" else options["period"]
    request = _request(line, options, 0)
    cycle = _cycle(line, options | {"period": None if period is False else period})
    describe, products = cf.Describer(line.data), _products(line, request, cf.NONLINEAR_DENSITY)
    attrs = describe("posterior probability of each prior")
    products["weight"] = Product("weight", attrs, extra=("prior", list(mixture.MEMBERS)))
    if cycle is not None:
        attrs = describe("root mean square of the cycle in {}", 1)
        products["cycle_amplitude"] = Product("cycle_amplitude", attrs)
    solver = partial(mixture.solve, cycle, request)
    weight = (2 if cycle is None else 5) + request.draws
    call = cf.call("auto", {"dim": line.dim, **options})
    return line.solve(solver, {}, products, call, weight)


def cardinal(data: xr.DataArray, dim: Hashable | None, **options: Any) -> xr.Dataset:
    line = Line.of(data, dim, options["coord"], options["at"], None)
    points = line.data.sizes[line.dim]
    if points > direct.MOST_POINTS and line.data.chunks is None and line.data.size:
        points = int(np.isfinite(line.data.values).sum(line.data.get_axis_num(line.dim)).max())
    if points > direct.MOST_POINTS:
        raise ValueError(
            f"cardinal takes at most {direct.MOST_POINTS} points along `dim`, not {points}: "
            "its cost is cubic; use curvature(noise=0) for longer series"
        )
    request, describe = _request(line, options, 0), cf.Describer(line.data)
    products = _products(line, request, cf.LEAVE_ONE_OUT)
    del products["noise"]
    for name, meaning in [
        ("mean_width", "width s of the mean's Gaussians"),
        ("deviation_width", "width t of the deviation's Gaussians"),
        ("roughness", "integrated squared second derivative of the mean"),
    ]:
        products[name] = Product(name, describe(f"{meaning}, normalised"))
    call = cf.call("cardinal", {"dim": line.dim, **options})
    return line.solve(partial(direct.solve, request), {}, products, call)


def _single_prior(
    method: str,
    prior: priors.Prior,
    derivatives: int,
    data: xr.DataArray,
    dim: Hashable | None,
    options: dict[str, Any],
) -> xr.Dataset:
    line = Line.of(data, dim, options["coord"], options["at"], options["noise"])
    request, cycle = _request(line, options, derivatives), _cycle(line, options)
    describe, products = cf.Describer(line.data), _products(line, request, cf.NONLINEAR_DENSITY)
    per = line.axis.units if request.warp is None else None
    if prior.traits.flat_states:
        parameters = line.parameter(options["flexibility"], "flexibility")
        attrs = describe("flexibility of the prior", 2, (per, -prior.traits.power))
        products["flexibility"] = Product("flexibility", attrs)
    else:
        length = options["length"]
        if arguments.is_duration(line.data, length):
            length = line.axis.distance(length, "length")
        parameters = line.parameter(length, "length", zero=False)
        parameters |= line.parameter(options["amplitude"], "amplitude")
        products["length"] = Product("length", describe("correlation length", 0, (per, 1)))
        products["amplitude"] = Product("amplitude", describe.common("amplitude"))
    solver = partial(solve, Model(prior, cycle), request)
    call = cf.call(method, {"dim": line.dim, **options})
    return line.solve(solver, parameters, products, call, _weight(request, cycle))


def _weight(request: Request, cycle: Cycle | None) -> int:
    return 1 + request.draws + (0 if cycle is None else cycle.harmonics)


def _request(line: Line, options: dict[str, Any], most_derivatives: int) -> Request:
    max_gap, extrapolate = options.get("max_gap"), options.get("extrapolate", True)
    if isinstance(extrapolate, bool | np.bool_):
        reach = np.inf if extrapolate else 0.0
    else:
        reach = line.axis.distance(extrapolate, "extrapolate")
    robust = arguments.switch(options.get("robust", False), "robust")
    if robust and arguments.is_zero(line.noise):
        raise ValueError("`robust` needs a `noise` above zero, or None: exact data never err")
    draws = arguments.count(options.get("draws", 0), "draws")
    return Request(
        derivatives=arguments.count(
            options.get("derivatives", 0), "derivatives", most=most_derivatives
        ),
        max_gap=np.inf if max_gap is None else line.axis.distance(max_gap, "max_gap"),
        reach=reach,
        draws=draws,
        seed=arguments.seed(options.get("seed")) if draws else 0,
        leave_one_out=arguments.switch(options.get("leave_one_out", False), "leave_one_out"),
        robust=robust,
        warp=_warp(line, options.get("warp")),
    )


def _cycle(line: Line, options: dict[str, Any]) -> Cycle | None:
    harmonics = arguments.count(options["harmonics"], "harmonics", least=1, most=_MOST_HARMONICS)
    if options["period"] is None:
        return None
    period = line.axis.distance(options["period"], "period")
    if not 0 < period < np.inf:
        raise ValueError(f"`period` must be more than zero and finite, not {options['period']!r}")
    return Cycle(period, harmonics)


def _warp(line: Line, given: Any) -> warps.Warp | None:
    if given is None:
        return None
    if not callable(given):
        arguments.choice(given, warps.NAMED, "warp")
        if line.axis.kind == "date":
            raise ValueError(
                f"`warp` {given!r} needs a zero, and dates have none; "
                "pass a function of the days since the first date"
            )
    warp: warps.Warp = given if callable(given) else warps.NAMED[given]
    known = [line.axis.numbers(line.positions.variable), *([line.at.numbers] if line.at else [])]
    position = np.unique(
        np.concatenate([[], *(v.values.ravel() for v in known if v.chunks is None)])
    )
    position = position[np.isfinite(position), None]
    with np.errstate(all="ignore"):
        if position.size and (
            np.shape(warp(position)) != position.shape or warps.increasing(warp, position)[2].any()
        ):
            raise ValueError(
                f"`warp` must be finite and monotonic from {position.min():g} to "
                f"{position.max():g}; add an offset, as in lambda x: np.log(x + 50)"
            )
    return warp


def _products(line: Line, request: Request, evidence_kind: str) -> dict[str, Product]:
    describe = cf.Describer(line.data)

    def common(name: str, lives_on: str = "cells", **more: Any) -> dict[str, Product]:
        return {name: Product(name, describe.common(name, evidence_kind), lives_on, **more)}

    products = common("mean", "targets") | common("variance", "targets")
    for order in range(1, request.derivatives + 1):
        name, by = "d" + f"_{line.axis.name}" * order, [(line.axis.name, line.axis.units)] * order
        products[name] = Product(f"d{order}", describe.derivative(by, False), "targets")
        if order == 1:  # under these priors the second derivative is white noise
            products[f"{name}_variance"] = Product(
                "d1_variance", describe.derivative(by, True), "targets"
            )
    if request.draws:
        products |= common("draws", "targets", extra=("draw", request.draws))
    if request.leave_one_out:
        products |= common("loo_mean", "samples") | common("loo_variance", "samples")
    if request.robust:
        products |= common("outlier_probability", "samples")
    return products | common("evidence") | common("status") | common("noise")
