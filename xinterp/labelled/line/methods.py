"""The 1-D methods, each in the same steps.

A `Line` takes the labels off. The options become a solver's `Request`, `Periods` and `Scale`,
`outputs` declares the result's variables, and the line runs the solver over all its cells.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.line import outputs
from xinterp.labelled.line.frame import Line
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
from xinterp.labelled.scales.scale import Scale
from xinterp.series import auto as auto_solver
from xinterp.series import cardinal as cardinal_solver
from xinterp.series.cardinal import MOST_POINTS
from xinterp.series.cycles.periods import Periods
from xinterp.series.data import warps
from xinterp.series.data.problem import Request
from xinterp.series.data.results import REPORTED_CYCLES
from xinterp.series.models import priors
from xinterp.series.named_prior import solve

_DURATIONS = {"day": "1D", "week": "7D"}


def auto(data: xr.DataArray, options: AutoOptions) -> xr.Dataset:
    """Fit one variable by `series.auto`."""
    line = Line.of(data, options, options.noise)
    scale, request = _scale(line, options), _prior_request(line, options, most_derivatives=2)
    periods = _periods(line, options, search=options.period is None)
    variables = outputs.shared(line, request, scale, cf.NONLINEAR_DENSITY)
    variables |= outputs.of_auto(line, scale, options)
    noise_seed = request.seed if options.noisy_draws else None
    solver = ScaledSolver(partial(auto_solver.solve, periods, request), scale, (), noise_seed)
    has_cycle = periods.named or (periods.search and periods.year)
    footprint = (5 if has_cycle else 2) + request.draws + 2 * bool(request.derivatives)
    by_name = partial(outputs.solve_by_name, solver, line.axis.name)
    return line.solve(by_name, {}, variables, _call("auto", line, options, scale), footprint)


def cardinal(data: xr.DataArray, options: LineOptions) -> xr.Dataset:
    """Fit one variable by `series.cardinal`."""
    line = Line.of(data, options, noise=0)
    points = line.data.sizes[line.dim]
    if points > MOST_POINTS and line.data.chunks is None and line.data.size:
        points = int(np.isfinite(line.data.values).sum(line.data.get_axis_num(line.dim)).max())
    if points > MOST_POINTS:
        raise ValueError(
            f"cardinal takes at most {MOST_POINTS} points along `dim`, not {points}: "
            "its cost is cubic; use curvature(noise=0) for longer series"
        )
    scale, request = _scale(line, options), request_of(line, options)
    variables = outputs.shared(line, request, scale, cf.LEAVE_ONE_OUT)
    variables |= outputs.of_cardinal(line, scale)
    solver = ScaledSolver(partial(cardinal_solver.solve, request), scale)
    by_name = partial(outputs.solve_by_name, solver, line.axis.name)
    return line.solve(by_name, {}, variables, _call("cardinal", line, options, scale))


def named_prior(
    method: str,
    prior: priors.MarkovPrior,
    data: xr.DataArray,
    options: FlexibleOptions | StationaryOptions,
) -> xr.Dataset:
    """Fit one variable by `series.named_prior`. `method` is the name for its history."""
    line = Line.of(data, options, options.noise)
    scale, request = _scale(line, options), _prior_request(line, options, prior.traits.derivatives)
    periods = _periods(line, options, search=False)
    describe = outputs.on_fitted_scale(line, scale)
    axis_units = line.axis.units if request.warp is None else None
    if isinstance(options, FlexibleOptions):
        fixed = line.parameter(options.flexibility, "flexibility")
    else:
        length = options.length
        if arguments.is_duration(line.data, length):
            length = line.axis.distance(length, "length")
        fixed = line.parameter(length, "length", zero=False, unit=axis_units)
        fixed |= line.parameter(options.amplitude, "amplitude", unit=describe.units)
    hyperparameters = outputs.of_prior(describe, prior.traits, axis_units)
    variables = outputs.shared(line, request, scale, cf.NONLINEAR_DENSITY) | hyperparameters
    noise_seed = request.seed if options.noisy_draws else None
    solver = ScaledSolver(
        partial(solve, prior, periods, request), scale, tuple(hyperparameters), noise_seed
    )
    footprint = 1 + request.draws + periods.harmonics * bool(periods.named)
    by_name = partial(outputs.solve_by_name, solver, line.axis.name)
    return line.solve(by_name, fixed, variables, _call(method, line, options, scale), footprint)


def _call(method: str, line: Line, options: LineOptions, scale: Scale) -> str:
    """The call for the result's history, with what the data's CF name implied written out."""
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
    """The part of a request that every method has."""
    if isinstance(options.extrapolate, bool | np.bool_):
        reach = np.inf if options.extrapolate else 0.0
    else:
        reach = line.axis.distance(options.extrapolate, "extrapolate")
    max_gap = np.inf if options.max_gap is None else line.axis.distance(options.max_gap, "max_gap")
    line.axis.warn_if_in_steps(options.max_gap, "max_gap", line.positions.variable)
    return Request(max_gap=max_gap, reach=reach, leave_one_out=options.leave_one_out)


def _prior_request(line: Line, options: PriorOptions, most_derivatives: int) -> Request:
    """The whole request, for a method with a Gaussian prior."""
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
    if len(asked) > REPORTED_CYCLES:
        raise ValueError(f"`period` may name at most {REPORTED_CYCLES} cycles, not {len(asked)}")
    cycles = [one for one in asked if not (isinstance(one, str) and one == "tides")]
    tides = len(cycles) < len(asked)
    if tides and axis.kind == "number":
        raise TypeError(f"`period` is 'tides', but {axis.name!r} holds plain numbers, not dates")
    named = tuple(sorted({_period(line, one) for one in cycles}))
    year = axis.distance("year", "period") if axis.kind == "date" else None
    return Periods(named, tides, options.harmonics, search, axis.kind != "number", year)


def _period(line: Line, given: object) -> float:
    try:
        period = line.axis.distance(
            _DURATIONS.get(given, given) if isinstance(given, str) else given, "period"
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
    """The warp as a function, checked on all the positions that are known without computing."""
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
