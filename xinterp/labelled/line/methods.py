"""The 1-D methods: their arguments checked, and their outputs named."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.line.frame import Line, Product
from xinterp.labelled.line.options import (
    AutoOptions,
    Differentiable,
    FlexibleOptions,
    LineOptions,
    PriorOptions,
    StationaryOptions,
)
from xinterp.labelled.results import cf
from xinterp.series import cardinal as direct
from xinterp.series import mixture
from xinterp.series.data import warps
from xinterp.series.data.problem import Request
from xinterp.series.models import priors
from xinterp.series.models.model import Cycle, Model
from xinterp.series.solve import solve


def auto(data: xr.DataArray, options: AutoOptions) -> xr.Dataset:
    line = Line.of(data, options, options.noise)
    period = "year" if options.period is None and line.axis.kind == "date" else options.period
    request = _smoothing(line, options)
    cycle = _cycle(line, None if period is False else period, options.harmonics)
    describe, products = cf.Describer(line.data), _products(line, request, cf.NONLINEAR_DENSITY)
    attrs = describe("posterior probability of each prior")
    products["weight"] = Product("weight", attrs, extra=("prior", list(mixture.MEMBERS)))
    if cycle is not None:
        attrs = describe("root mean square of the cycle in {}", 1)
        products["cycle_amplitude"] = Product("cycle_amplitude", attrs)
    solver = partial(mixture.solve, cycle, request)
    weight = (2 if cycle is None else 5) + request.draws
    call = cf.call("auto", options.given() | {"dim": line.dim})
    return line.solve(solver, {}, products, call, weight)


def cardinal(data: xr.DataArray, options: LineOptions) -> xr.Dataset:
    line = Line.of(data, options, None)
    points = line.data.sizes[line.dim]
    if points > direct.MOST_POINTS and line.data.chunks is None and line.data.size:
        points = int(np.isfinite(line.data.values).sum(line.data.get_axis_num(line.dim)).max())
    if points > direct.MOST_POINTS:
        raise ValueError(
            f"cardinal takes at most {direct.MOST_POINTS} points along `dim`, not {points}: "
            "its cost is cubic; use curvature(noise=0) for longer series"
        )
    request, describe = _request(line, options), cf.Describer(line.data)
    products = _products(line, request, cf.LEAVE_ONE_OUT)
    del products["noise"]
    for name, meaning in [
        ("mean_width", "width s of the mean's Gaussians"),
        ("deviation_width", "width t of the deviation's Gaussians"),
        ("roughness", "integrated squared second derivative of the mean"),
    ]:
        products[name] = Product(name, describe(f"{meaning}, normalised"))
    call = cf.call("cardinal", options.given() | {"dim": line.dim})
    return line.solve(partial(direct.solve, request), {}, products, call)


def single_prior(
    method: str,
    prior: priors.Prior,
    data: xr.DataArray,
    options: FlexibleOptions | StationaryOptions,
) -> xr.Dataset:
    line = Line.of(data, options, options.noise)
    request, cycle = _smoothing(line, options), _cycle(line, options.period, options.harmonics)
    if isinstance(options, Differentiable):
        order = arguments.count(options.derivatives, "derivatives", most=prior.traits.derivatives)
        request = replace(request, derivatives=order)
    describe, products = cf.Describer(line.data), _products(line, request, cf.NONLINEAR_DENSITY)
    per = line.axis.units if request.warp is None else None
    if isinstance(options, FlexibleOptions):
        parameters = line.parameter(options.flexibility, "flexibility")
        attrs = describe("flexibility of the prior", 2, (per, -prior.traits.power))
        products["flexibility"] = Product("flexibility", attrs)
    else:
        length = options.length
        if arguments.is_duration(line.data, length):
            length = line.axis.distance(length, "length")
        parameters = line.parameter(length, "length", zero=False)
        parameters |= line.parameter(options.amplitude, "amplitude")
        products["length"] = Product("length", describe("correlation length", 0, (per, 1)))
        products["amplitude"] = Product("amplitude", describe.common("amplitude"))
    solver = partial(solve, Model(prior, cycle), request)
    call = cf.call(method, options.given() | {"dim": line.dim})
    return line.solve(solver, parameters, products, call, _weight(request, cycle))


def _weight(request: Request, cycle: Cycle | None) -> int:
    return 1 + request.draws + (0 if cycle is None else cycle.harmonics)


def _request(line: Line, options: LineOptions) -> Request:
    if isinstance(options.extrapolate, bool | np.bool_):
        reach = np.inf if options.extrapolate else 0.0
    else:
        reach = line.axis.distance(options.extrapolate, "extrapolate")
    max_gap = np.inf if options.max_gap is None else line.axis.distance(options.max_gap, "max_gap")
    return Request(max_gap=max_gap, reach=reach, leave_one_out=options.leave_one_out)


def _smoothing(line: Line, options: PriorOptions) -> Request:
    if options.robust and arguments.is_zero(line.noise):
        raise ValueError("`robust` needs a `noise` above zero, or None: exact data never err")
    return replace(
        _request(line, options),
        draws=options.draws,
        seed=arguments.seed(options.seed) if options.draws else 0,
        robust=options.robust,
        warp=_warp(line, options.warp),
    )


def _cycle(line: Line, given: Any, harmonics: int) -> Cycle | None:
    if given is None:
        return None
    period = line.axis.distance(given, "period")
    if not 0 < period < np.inf:
        raise ValueError(f"`period` must be more than zero and finite, not {given!r}")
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
