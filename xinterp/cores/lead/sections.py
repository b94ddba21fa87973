"""A table of lead-210 activities, checked and laid out as cells from the surface down."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.cores.inputs.depths import finite
from xinterp.cores.units import as_depths

MOST_SECTIONS, _FEWEST_MEASURED = 300, 3
#: A gap between sections is cut into at most so many cells.
_MOST_IN_GAP = 3


class LeadCells(NamedTuple):
    """The core as cells that touch: its sections, and the gaps between them, which are NaN."""

    #: Depths in cm, one more than there are cells.
    edges: Floats
    #: Dry mass in g/cm², and its relative error where the density was interpolated.
    masses: Floats
    mass_errors: Floats
    #: Less any supported activity that was measured in the same section, with its error added.
    activities: Floats
    variances: Floats
    #: 1 where the core's common supported level is still to be subtracted, and otherwise 0.
    needs_level: Floats
    #: That level's prior: its mean, and its standard deviation, which is infinite if unknown.
    level: float
    level_error: float


def cells(table: xr.Dataset | pd.DataFrame, supported: ArrayLike | None) -> LeadCells:
    """Check the table, and fill the gaps between its sections with cells of interpolated mass."""
    sections = _sections(table)
    top, bottom, density = (sections[name].to_numpy() for name in ("top", "bottom", "density"))
    edges = np.unique(np.r_[0, top, bottom])
    usual = np.median(bottom - top)
    pieces = [
        np.linspace(a, b, 1 if a in top else int(np.clip((b - a) / usual, 1, _MOST_IN_GAP)), False)
        for a, b in itertools.pairwise(edges)
    ]
    edges = np.r_[np.concatenate(pieces), edges[-1]]
    rows, middles = np.searchsorted(edges, top), (edges[1:] + edges[:-1]) / 2

    def on_cells(values: Floats) -> Floats:
        laid_out = np.full(len(middles), np.nan)
        laid_out[rows] = values
        return laid_out

    is_weighed = ~np.isnan(on_cells(density))
    logs = np.log(on_cells(density)[is_weighed])
    masses = np.exp(np.interp(middles, middles[is_weighed], logs)) * np.diff(edges)
    # An interpolated density errs by the root semivariance of neighbouring measured ones.
    mass_error = np.sqrt(np.mean(np.diff(logs) ** 2) / 2) if len(logs) > 1 else 0.0

    activity, variance = sections["activity"].to_numpy(), sections["error"].to_numpy() ** 2
    radium, radium_error = (sections[name].to_numpy() for name in ("supported", "supported_error"))
    has_radium = ~np.isnan(radium) & (supported is None)
    level, level_error = _level(supported, radium[has_radium], radium_error[has_radium])
    return LeadCells(
        edges,
        masses,
        np.where(is_weighed, 0, mass_error),
        on_cells(activity - np.where(has_radium, radium, 0)),
        on_cells(variance + np.where(has_radium, radium_error**2, 0)),
        np.nan_to_num(on_cells(1.0 * ~has_radium)),
        level,
        level_error,
    )


def _level(supported: ArrayLike | None, radium: Floats, errors: Floats) -> tuple[float, float]:
    """The supported level and its error: as given, from the radium, or unknown."""
    if supported is not None:
        given = finite(supported, "supported")
        if isinstance(supported, bool) or given.shape not in ((), (2,)) or (given < 0).any():
            raise ValueError("`supported` must be zero or more, in Bq/kg, or (activity, error)")
        level, error = given if given.ndim else (given, 0)
        return float(level), float(error)
    if not radium.size:
        return 0.0, np.inf
    return float(radium.mean()), float(np.sqrt(max(radium.var(), np.mean(errors**2)) / len(radium)))


def _sections(table: xr.Dataset | pd.DataFrame) -> pd.DataFrame:
    """The table's checked sections, from the top down to the last measured one."""
    if not isinstance(table, xr.Dataset | pd.DataFrame):
        raise TypeError("`table` must be a Dataset or a DataFrame; read a file with read_lead210")
    if absent := {"depth_top", "depth_bottom", "density", "activity", "error"} - set(table):
        raise ValueError(f"`table` lacks {sorted(absent)}; read_lead210 gives the right names")
    if len(table["activity"]) > MOST_SECTIONS:
        raise ValueError(f"`table` may have at most {MOST_SECTIONS} sections; pool some")
    sections = pd.DataFrame()
    for end in "top", "bottom":
        depth = table[f"depth_{end}"]
        depth = as_depths(depth, "cm", "table") if isinstance(depth, xr.DataArray) else depth
        sections[end] = finite(depth, f"table.depth_{end}").round(6)
    for name in "density", "activity", "error", "supported", "supported_error":
        try:
            sections[name] = np.asarray(table[name], float) if name in table else np.nan
        except (TypeError, ValueError):
            raise ValueError(f"`table.{name}` must hold numbers, or NaN") from None
    sections = sections.replace([np.inf, -np.inf], np.nan).fillna({"supported_error": 0})
    sections = sections.sort_values("top")
    measured = sections.dropna(subset="activity")
    top, bottom = sections["top"].to_numpy(), sections["bottom"].to_numpy()
    if len(measured) < _FEWEST_MEASURED:
        raise ValueError(f"`table` needs the activity of at least {_FEWEST_MEASURED} sections")
    if top[0] < 0 or (bottom <= top).any():
        raise ValueError(
            "`table` must count depth down from the surface, each top above its bottom"
        )
    if (overlaps := top[1:] < bottom[:-1]).any():
        raise ValueError(f"`table` has sections that overlap at {top[1:][overlaps][0]:g} cm")
    if not (measured["error"] > 0).all():
        raise ValueError("`table` needs an error above zero for each activity")
    sections = sections[sections["top"] <= measured["top"].max()]
    if sections["density"].isna().all() or (sections["density"] <= 0).any():
        raise ValueError("`table` needs dry densities above zero, in g/cm³")
    return sections
