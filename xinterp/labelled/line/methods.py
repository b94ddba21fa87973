"""The 1-D methods: their arguments checked, and their outputs named."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.line import covariates
from xinterp.labelled.line.frame import Line, Product
from xinterp.labelled.line.options import (
    AutoOptions,
    Differentiable,
    FlexibleOptions,
    LineOptions,
    PriorOptions,
    StationaryOptions,
    Warp,
)
from xinterp.labelled.line.scaled import ScaledSolver
from xinterp.labelled.results import cf
from xinterp.labelled.scales.scale import Scale, bound_attrs
from xinterp.series import auto as auto_solver
from xinterp.series import cardinal as cardinal_solver
from xinterp.series.cardinal import MOST_POINTS
from xinterp.series.cycles.periods import REPORTED, Periods
from xinterp.series.data import warps
from xinterp.series.data.problem import Request
from xinterp.series.models import priors
from xinterp.series.named_prior import solve

_WORDS: dict[str, str] = {"day": "1D", "week": "7D"}


def auto(data: xr.DataArray, options: AutoOptions) -> xr.Dataset:
    line = Line.of(data, options, options.noise)
    scale, request = _scale(line, options), _smoothing(line, options, most_derivatives=2)
    periods = _periods(line, options, search=options.period is None)
    products, describe = _products(line, request, scale, cf.NONLINEAR_DENSITY)
    attrs = describe("posterior probability of each prior")
    products["weight"] = Product("weight", attrs, extra=("prior", list(auto_solver.MEMBERS)))
    if options.period is not False:
        attrs = describe.error("root mean square of the cycles in {}")
        products["cycle_amplitude"] = Product("cycle_amplitude", attrs)
        attrs = describe("periods of the cycles in {}, strongest first", 0, (line.axis.units, 1))
        products["cycle_period"] = Product("cycle_period", attrs, extra=("cycle_rank", REPORTED))
    if options.covariates is not None:
        dim = "covariate_name" if "covariate" in line.data.dims else "covariate"
        each = dim, covariates.names(options.covariates, line.data, line.dim)
        for name, text in [
            ("response_time", "e-folding time of the response of {} to each covariate"),
            ("response_lag", "delay of the response of {} to each covariate"),
        ]:
            products[name] = Product(name, describe(text, 0, (line.axis.units, 1)), extra=each)
    noise_seed = request.seed if options.noisy_draws else None
    solver = ScaledSolver(
        partial(auto_solver.solve, periods, request), scale, noise_seed=noise_seed
    )
    has_cycle = periods.named or (periods.search and periods.year)
    weight = (5 if has_cycle else 2) + request.draws + 2 * bool(request.derivatives)
    return line.solve(solver, {}, products, _call("auto", line, options, scale), weight)


def cardinal(data: xr.DataArray, options: LineOptions) -> xr.Dataset:
    line = Line.of(data, options, None)
    points = line.data.sizes[line.dim]
    if points > MOST_POINTS and line.data.chunks is None and line.data.size:
        points = int(np.isfinite(line.data.values).sum(line.data.get_axis_num(line.dim)).max())
    if points > MOST_POINTS:
        raise ValueError(
            f"cardinal takes at most {MOST_POINTS} points along `dim`, not {points}: "
            "its cost is cubic; use curvature(noise=0) for longer series"
        )
    scale, request = _scale(line, options), request_of(line, options)
    products, describe = _products(line, request, scale, cf.LEAVE_ONE_OUT)
    del products["noise"]
    for name, meaning in [
        ("mean_width", "width s of the mean's Gaussians"),
        ("deviation_width", "width t of the deviation's Gaussians"),
        ("roughness", "integrated squared second derivative of the mean"),
    ]:
        products[name] = Product(name, describe(f"{meaning}, normalised"))
    solver = ScaledSolver(partial(cardinal_solver.solve, request), scale, exact=True)
    return line.solve(solver, {}, products, _call("cardinal", line, options, scale))


def single_prior(
    method: str,
    prior: priors.MarkovPrior,
    data: xr.DataArray,
    options: FlexibleOptions | StationaryOptions,
) -> xr.Dataset:
    line = Line.of(data, options, options.noise)
    scale, request = _scale(line, options), _smoothing(line, options, prior.traits.derivatives)
    periods = _periods(line, options, search=False)
    products, describe = _products(line, request, scale, cf.NONLINEAR_DENSITY)
    per = line.axis.units if request.warp is None else None
    if isinstance(options, FlexibleOptions):
        parameters = line.parameter(options.flexibility, "flexibility")
        attrs = describe("flexibility of the prior", 2, (per, -prior.traits.power))
        products["flexibility"] = Product("flexibility", attrs)
    else:
        length = options.length
        if arguments.is_duration(line.data, length):
            length = line.axis.distance(length, "length")
        parameters = line.parameter(length, "length", zero=False, unit=per)
        parameters |= line.parameter(options.amplitude, "amplitude", unit=describe.units)
        products["length"] = Product("length", describe("correlation length", 0, (per, 1)))
        products["amplitude"] = Product("amplitude", describe.common("amplitude"))
    shared = tuple(products.keys() & {"noise", "flexibility", "length", "amplitude"})
    noise_seed = request.seed if options.noisy_draws else None
    solver = ScaledSolver(
        partial(solve, prior, periods, request), scale, shared, noise_seed=noise_seed
    )
    weight = 1 + request.draws + periods.harmonics * bool(periods.named)
    return line.solve(solver, parameters, products, _call(method, line, options, scale), weight)


def _call(method: str, line: Line, options: LineOptions, scale: Scale) -> str:
    """With what was taken from the data's name, as if it had been given."""
    given = options.given() | {"dim": line.dim, "circular": scale.turn}
    if scale.inferred and scale.is_bounded:
        given["bounds"] = scale.low, scale.high
    return cf.call(method, given)


def _scale(line: Line, options: LineOptions) -> Scale:
    scale = Scale.of(line.data, options)
    if scale.transform and line.at_intervals is not None:
        raise ValueError(
            "`at_intervals` cannot be had with a `transform`, which does not keep means; "
            "use `bounds` alone, or average `draws` at fine targets"
        )
    if scale.turn and isinstance(options.given().get("robust"), str):
        raise ValueError("`robust` cannot be one-sided for `circular` values; use True")
    return scale


def request_of(line: Line, options: LineOptions) -> Request:
    if isinstance(options.extrapolate, bool | np.bool_):
        reach = np.inf if options.extrapolate else 0.0
    else:
        reach = line.axis.distance(options.extrapolate, "extrapolate")
    max_gap = np.inf if options.max_gap is None else line.axis.distance(options.max_gap, "max_gap")
    line.axis.warn_if_in_steps(options.max_gap, "max_gap", line.positions.variable)
    return Request(max_gap=max_gap, reach=reach, leave_one_out=options.leave_one_out)


def _smoothing(line: Line, options: PriorOptions, most_derivatives: int) -> Request:
    if options.robust and arguments.is_zero(line.noise):
        raise ValueError("`robust` needs a `noise` above zero, or None: exact data never err")
    order = options.derivatives if isinstance(options, Differentiable) else 0
    if order and line.answers_with_means:
        raise ValueError("`derivatives` are taken at points: give `at`, and no `at_intervals`")
    return replace(
        request_of(line, options),
        derivatives=arguments.count(order, "derivatives", most=most_derivatives),
        draws=options.draws,
        seed=arguments.seed(options.seed) if options.draws else 0,
        robust=options.robust,
        warp=_warp(line, options.warp),
    )


def _periods(line: Line, options: PriorOptions, search: bool) -> Periods:
    given, axis = options.period, line.axis
    listed = isinstance(given, list | tuple) or np.ndim(given) == 1
    asked = list(given) if listed else [] if given is None or given is False else [given]
    if len(asked) > REPORTED:
        raise ValueError(f"`period` may name at most {REPORTED} cycles, not {len(asked)}")
    tides = any(isinstance(one, str) and one == "tides" for one in asked)
    if tides and axis.kind == "number":
        raise TypeError(f"`period` is 'tides', but {axis.name!r} holds plain numbers, not dates")
    named = {_period(line, one) for one in asked if not (isinstance(one, str) and one == "tides")}
    year = axis.distance("year", "period") if axis.kind == "date" else None
    return Periods(
        tuple(sorted(named)), tides, options.harmonics, search, axis.kind != "number", year
    )


def _period(line: Line, given: object) -> float:
    try:
        period = line.axis.distance(
            _WORDS.get(given, given) if isinstance(given, str) else given, "period"
        )
    except ValueError:
        period = np.nan
    if not 0 < period < np.inf:
        raise ValueError(
            "`period` must be a positive number, a fixed duration such as '30D', or one of 'day', "
            f"'week', 'year' and 'tides'; not {given!r}"
        )
    line.axis.warn_if_in_steps(given, "period", line.positions.variable)
    return period


def _warp(line: Line, given: Warp) -> warps.Warp | None:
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
    known += [spans.ends for spans in (line.intervals, line.at_intervals) if spans is not None]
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


def _products(
    line: Line, request: Request, scale: Scale, evidence_kind: str
) -> tuple[dict[str, Product], cf.Describer]:
    """The outputs that all methods share, and a describer for those on the fitted scale."""
    describe = fitted = cf.Describer(line.data)
    if scale.transform:
        fitted = cf.Describer(line.data)
        fitted.units = None if scale.transform == "sqrt" else "1"

    def common(
        name: str, lives_on: str = "cells", extra: tuple[str, int] | None = None
    ) -> dict[str, Product]:
        return {name: Product(name, describe.common(name, evidence_kind), lives_on, extra)}

    products = {"mean": Product("mean", describe.mean() | scale.comment(), "targets")}
    products |= common("variance", "targets")
    for name, attrs in scale.added_attrs(describe).items():
        products[name] = Product(name, attrs, "targets")
    if scale.inferred:
        products |= {name: Product(name, attrs) for name, attrs in bound_attrs(describe).items()}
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
    products |= common("evidence") | common("status")
    return products | {"noise": Product("noise", fitted.common("noise"))}, fitted
