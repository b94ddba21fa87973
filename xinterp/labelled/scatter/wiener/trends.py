"""Reading `trend`, and naming its coefficients."""

from collections.abc import Mapping

import xarray as xr

from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import renamed
from xinterp.labelled.scatter import places
from xinterp.labelled.scatter.covariates import TrendCovariate
from xinterp.labelled.scatter.frame import TERM, Described, ScatteredData
from xinterp.scattered.interface import Moments
from xinterp.scattered.wiener.trends import TrendTerms

_MOST_CLASSES = 500


def read(data: xr.DataArray, given: object) -> tuple[TrendTerms, dict[str, TrendCovariate]]:
    """The terms of the trend, and its covariates by name."""
    if given is None:
        return TrendTerms(-1), {}
    words = []
    if not isinstance(given, Mapping):
        items = given if isinstance(given, list | tuple) else [given]
        words = [item for item in items if isinstance(item, str) and item in ("constant", "linear")]
        given = [item for item in items if not (isinstance(item, str) and item in words)]
    named = places.named(data, given, "trend")
    covariates = {name: TrendCovariate.of(name, array) for name, array in named.items()}
    for name, covariate in covariates.items():
        if covariate.classes is not None and len(covariate.classes) > _MOST_CLASSES:
            raise ValueError(
                f"`trend` has {len(covariate.classes):,} classes in {name!r}, and the limit is "
                f"{_MOST_CLASSES}; merge some, or convert it if it is meant to hold numbers"
            )
    counts = (None if each.classes is None else len(each.classes) for each in covariates.values())
    return TrendTerms(int("linear" in words), tuple(counts)), covariates


def coefficients(
    points: ScatteredData, terms: TrendTerms, fitted: Moments[xr.Variable]
) -> dict[str, Described]:
    """`trend_<name>` and its `_variance`, in the order of `TrendBasis.coefficients`."""
    describe, found = cf.Describer(points.data), {}

    def add(name: str, rows: int | slice, text: str, unit: str | None = "1", dim: str = "") -> None:
        for suffix, power, moment in ("", 1, fitted.mean), ("_variance", 2, fitted.variance):
            attrs = describe("variance of the " * (power - 1) + text, power, (unit, -power))
            variable = renamed(moment.isel({TERM: rows}), {TERM: dim})
            found[f"trend_{name}{suffix}"] = Described(variable, attrs)

    constant = "constant of the trend of {}"
    add("constant", 0, constant)
    # Unlike the others it is no difference, which matters in degC.
    found["trend_constant"] = found["trend_constant"]._replace(attrs=describe(constant, 1))
    row = 1
    for name, covariate in points.covariates.items():
        if covariate.classes is None:
            add(name, row, f"slope of {{}} by {_escaped(name)}", covariate.axis.units)
            row += 1
        else:
            rows = slice(row, row := row + len(covariate.classes))
            add(name, rows, "difference in {} from the first class", dim=covariate.class_dim)
    for i, name in enumerate(points.places.names if terms.degree == 1 else []):
        add(name, row + i, f"slope of {{}} along {_escaped(name)}", points.places.units(name))
    return found


def _escaped(name: str) -> str:
    return name.replace("{", "{{").replace("}", "}}")
