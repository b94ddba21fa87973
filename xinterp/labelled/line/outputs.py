"""The variables of a 1-D method's result: the one place where they get their names.

Dask needs every variable's shape before any computing, so they are declared first, from the call
alone. `solve_by_name` then fills them from each batch's typed result.
"""

from xinterp.basics.arrays import Array
from xinterp.labelled.line import covariates
from xinterp.labelled.line.frame import Line, ResultVariable
from xinterp.labelled.line.options import AutoOptions
from xinterp.labelled.line.scaled import ScaledSolver
from xinterp.labelled.results import cf
from xinterp.labelled.scales.scale import Scale, bound_attrs
from xinterp.series.auto import PRIORS
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.data.results import REPORTED_CYCLES
from xinterp.series.models.priors import Traits


def solve_by_name(solver: ScaledSolver, axis: str, **arrays: Array) -> dict[str, Array]:
    """Solve one batch, whose `arrays` are named as the fields of `Inputs`."""
    result = solver(Inputs(**arrays))
    fit, curve = result.fit, result.fit.curve
    named: dict[str, Array | None] = {
        "mean": curve.mean,
        "variance": curve.variance,
        "draws": curve.draws,
        f"d_{axis}_{axis}": curve.second_derivative,
        "outlier_probability": fit.outlier_probability,
        "evidence": fit.evidence,
        "status": fit.status,
        "noise": fit.noise,
        "weight": fit.weight,
        **vars(fit.parameters),
    }
    if curve.slope is not None:
        named[f"d_{axis}"], named[f"d_{axis}_variance"] = curve.slope.mean, curve.slope.variance
    if fit.left_out is not None:
        named["loo_mean"], named["loo_variance"] = fit.left_out.mean, fit.left_out.variance
    if result.band is not None:
        named |= vars(result.band)
    if result.bounds is not None:
        named["lower_bound"], named["upper_bound"] = result.bounds
    return {name: array for name, array in named.items() if array is not None}


def shared(
    line: Line, request: Request, scale: Scale, evidence_kind: str
) -> dict[str, ResultVariable]:
    """Declare the variables that every method has."""
    describe = cf.Describer(line.data)
    variables = {
        "mean": ResultVariable(describe.mean() | scale.comment(), "targets"),
        "variance": ResultVariable(describe.common("variance"), "targets"),
    }
    for name, attrs in scale.added_attrs(describe).items():
        variables[name] = ResultVariable(attrs, "targets")
    if scale.inferred:
        variables |= {name: ResultVariable(attrs) for name, attrs in bound_attrs(describe).items()}
    axis, by = line.axis.name, [(line.axis.name, line.axis.units)]
    if request.derivatives > 0:
        variables[f"d_{axis}"] = ResultVariable(describe.derivative(by, False), "targets")
        variables[f"d_{axis}_variance"] = ResultVariable(describe.derivative(by, True), "targets")
    if request.derivatives > 1:
        attrs = describe.derivative(by * 2, False)
        variables[f"d_{axis}_{axis}"] = ResultVariable(attrs, "targets")
    if request.draws:
        each = "draw", request.draws
        variables["draws"] = ResultVariable(describe.common("draws"), "targets", each)
    at_samples = ["loo_mean", "loo_variance"] if request.leave_one_out else []
    at_samples += ["outlier_probability"] if request.robust else []
    variables |= {name: ResultVariable(describe.common(name), "samples") for name in at_samples}
    variables["evidence"] = ResultVariable(cf.evidence(evidence_kind))
    return variables | {"status": ResultVariable(cf.status())}


def of_auto(line: Line, scale: Scale, options: AutoOptions) -> dict[str, ResultVariable]:
    """Declare what `auto` fits."""
    describe, along_axis = on_fitted_scale(line, scale), (line.axis.units, 1)
    attrs = describe("posterior probability of each prior")
    variables = {
        "noise": ResultVariable(describe.common("noise")),
        "weight": ResultVariable(attrs, extra=("prior", list(PRIORS))),
    }
    if options.period is not False:
        attrs = describe.error("root mean square of the cycles in {}")
        variables["cycle_amplitude"] = ResultVariable(attrs)
        attrs = describe("periods of the cycles in {}, strongest first", 0, along_axis)
        variables["cycle_period"] = ResultVariable(attrs, extra=("cycle_rank", REPORTED_CYCLES))
    if options.covariates is not None:
        dim = "covariate_name" if "covariate" in line.data.dims else "covariate"
        each = dim, covariates.names(options.covariates, line.data, line.dim)
        for name, text in [
            ("response_time", "e-folding time of the response of {} to each covariate"),
            ("response_lag", "delay of the response of {} to each covariate"),
        ]:
            variables[name] = ResultVariable(describe(text, 0, along_axis), extra=each)
    return variables


def of_prior(
    describe: cf.Describer, traits: Traits, axis_units: str | None
) -> dict[str, ResultVariable]:
    """Declare the hyperparameters of a named prior."""
    attrs = {"noise": describe.common("noise")}
    if traits.flat_states:
        attrs["flexibility"] = describe("flexibility of the prior", 2, (axis_units, -traits.power))
    else:
        attrs["length"] = describe("correlation length", 0, (axis_units, 1))
        attrs["amplitude"] = describe.common("amplitude")
    return {name: ResultVariable(described) for name, described in attrs.items()}


def of_cardinal(line: Line, scale: Scale) -> dict[str, ResultVariable]:
    """Declare what cardinal interpolation fits."""
    describe = on_fitted_scale(line, scale)
    meanings = {
        "mean_width": "width s of the mean's Gaussians",
        "deviation_width": "width t of the deviation's Gaussians",
        "roughness": "integrated squared second derivative of the mean",
    }
    return {
        name: ResultVariable(describe(f"{meaning}, normalised"))
        for name, meaning in meanings.items()
    }


def on_fitted_scale(line: Line, scale: Scale) -> cf.Describer:
    """A describer for hyperparameters, which under a transform are not in the data's units."""
    describe = cf.Describer(line.data)
    if scale.transform:
        describe.units = None if scale.transform == "sqrt" else "1"
    return describe
