"""An ensemble of ages as the variables of a result."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.cores.core import AgeEnsemble, Diagnostics
from xinterp.cores.measurements import Date
from xinterp.labelled.results import cf
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon import ensembles

#: The reader is told if the model widened the errors by more than this.
_WIDENED = 1.6


class DepthTargets(NamedTuple):
    """The depths that the caller asked for, and where each is among the ensemble's."""

    at: xr.DataArray
    rows: Integers
    in_slump: Mask
    units: str


def on_depths(
    ages: Floats, slopes: Floats, targets: DepthTargets, kept: Integers
) -> dict[str, xr.Variable]:
    """Summaries of an `AgeEnsemble`'s ages and slopes, and those draws that are `kept`."""
    dims, rows = targets.at.dims, targets.rows.reshape(targets.at.shape)
    variables = ensembles.summarised(xr.Variable(("draw", "row"), ages.T), kept)
    variables = {name: v.isel(row=xr.Variable(dims, rows)) for name, v in variables.items()}
    with np.errstate(divide="ignore", over="ignore"):
        rates = np.where(targets.in_slump, np.inf, 1 / slopes[:, targets.rows])
    (rate, fast, slow), per_year = rates.reshape(3, *rows.shape), f"{targets.units} year^-1"
    return variables | {
        "accumulation_rate": described(dims, rate, "accumulation rate", per_year),
        "accumulation_rate_lower": described(dims, slow, "slow end of its 95% band", per_year),
        "accumulation_rate_upper": described(dims, fast, "fast end of its 95% band", per_year),
    }


def on_dates(dates: list[Date]) -> dict[str, xr.Variable]:
    """Each date calibrated by itself. A limit is a point, at about its calendar age."""
    alone = [(date.approximate()[0], 0.0, None) if date.limit else date[:3] for date in dates]
    attrs = {
        "long_name": "side of its age on which the sample lies",
        "flag_values": np.array([-1, 0, 1], np.int8),
        "flag_meanings": "younger measured older",
    }
    limits = xr.Variable("date", np.array([date.limit for date in dates], np.int8), attrs)
    return ensembles.calibrated_alone(alone) | {"date_limit": limits}


def on_hiatuses(ensemble: AgeEnsemble, kept: Integers) -> dict[str, xr.Variable]:
    variables = {}
    for side, ages in zip(("younger", "older"), ensemble.hiatus_ages, strict=True):
        text = f"draws of the age at each hiatus's {side} end"
        variables[f"hiatus_{side}"] = described(("draw", "hiatus"), ages[:, kept].T, text, "year")
    return variables


def of_model(found: Diagnostics, delta_r: Floats) -> dict[str, xr.Variable]:
    """The diagnostics of the caller's dates, which are as many as `delta_r`, and of the model."""
    text = "scatter of the radiocarbon dates over their errors"
    return {
        "evidence": xr.Variable((), found.evidence, cf.evidence("density of the dates")),
        "evidence_error": described((), found.evidence_error, "its standard error", "1"),
        "scatter": described((), found.error_multiplier, text, "1"),
        **ensembles.of_dates(found.outlier_probability[: len(delta_r)], delta_r),
        **ensembles.of_sampling(found.effective_draws),
    }


def widening(model: xr.Dataset) -> str | None:
    """A sentence for the reader, if the model widened every radiocarbon error by much."""
    multiplier = float(model.get("scatter", 1))
    if multiplier < _WIDENED:
        return None
    return f"every error was widened {multiplier:.1f} times, as the radiocarbon dates may scatter"
