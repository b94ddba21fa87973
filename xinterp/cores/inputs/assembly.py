"""A core from its dates, its surface, its breaks and its other chronologies."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.cores.core import Core, CorrelatedAges, Durations
from xinterp.cores.inputs.dates import MOST_DATES, DateTable
from xinterp.cores.inputs.depths import DepthScale, break_depths, finite
from xinterp.cores.measurements import Date
from xinterp.cores.units import as_depths, as_years_bp, labelled
from xinterp.labelled.inputs import ages
from xinterp.radiocarbon import ensembles

#: The default of `youngest`, which stands for the present.
DEFAULT_YOUNGEST = -100
#: Years by which `surface` may differ from the day on which a lead-210 core was taken.
_SAME_SURFACE = 1.5


class Constraints(NamedTuple):
    """What the caller knows of a core beside its dates, as given to `age_depth`."""

    hiatuses: ArrayLike = ()
    boundaries: ArrayLike = ()
    surface: ArrayLike | None = None
    youngest: float = DEFAULT_YOUNGEST
    durations: xr.Dataset | pd.DataFrame | None = None
    lead210: xr.Dataset | None = None


class ModelInputs(NamedTuple):
    """Everything that an age model is built from."""

    #: Its dates are those of the table, and then the surface.
    core: Core
    durations: Durations
    lead: CorrelatedAges
    #: On the caller's scale: every depth of which something is known, and the breaks.
    dated: Floats
    hiatuses: Floats
    boundaries: Floats
    #: The age, in cal BP, that no draw is younger than.
    present: float


def assemble(table: DateTable, scale: DepthScale, constraints: Constraints) -> ModelInputs:
    """Check the constraints against the dates, and put them all on the model's depths."""
    durations = _durations(constraints.durations, scale.units)
    lead = _lead_ages(constraints.lead210, scale)
    surface = _surface(constraints.surface, constraints.lead210)
    dated = np.r_[table.depths, durations.depths.ravel(), lead.depths, [0] * len(surface)]
    if surface and (scale.direction * dated).min() < 0:
        raise ValueError("`surface` is the age at depth 0, but some `dates` lie above that")
    is_limit = np.zeros(len(dated), bool)
    is_limit[: len(table.dates)] = [date.limit != 0 for date in table.dates]
    model_depths = scale.event_free(dated)
    if len(np.unique(model_depths[~is_limit])) < 2:
        raise ValueError(
            "`dates` must lie at two or more depths, outside any one slump; a limit does not count"
        )
    if is_limit[: len(table.dates)].all() and not surface:
        raise ValueError("`dates` are all limits, so nothing fixes the ages; add a `surface`")

    hiatuses = break_depths(constraints.hiatuses, scale.units, "hiatuses").ravel()
    hiatuses = np.r_[hiatuses, table.hiatuses]
    boundaries = break_depths(constraints.boundaries, scale.units, "boundaries").ravel()
    model_hiatuses = np.unique(scale.event_free(hiatuses))
    model_boundaries = np.unique(scale.event_free(boundaries))
    for name, breaks in ("hiatuses", model_hiatuses), ("boundaries", model_boundaries):
        if ((breaks <= model_depths.min()) | (breaks >= model_depths.max())).any():
            raise ValueError(f"`{name}` must lie between the highest and the lowest date")
    durations = durations._replace(depths=np.sort(scale.event_free(durations.depths), axis=0))
    top, bottom = durations.depths
    spans_hiatus = (top <= model_hiatuses[:, None]) & (model_hiatuses[:, None] < bottom)
    if (top == bottom).any() or spans_hiatus.any():
        raise ValueError("`durations` must each span some depth, outside slumps, and no hiatus")

    ends = scale.event_free(table.depths + np.outer([-0.5, 0.5], table.thicknesses))
    youngest = float(finite(as_years_bp(constraints.youngest, "youngest"), "youngest"))
    depths, thicknesses = scale.event_free(table.depths), np.ptp(ends, axis=0)
    core = Core(table.dates, depths, thicknesses, model_hiatuses, model_boundaries, youngest)
    core = core.with_dates(surface, scale.event_free(np.zeros(len(surface))))
    _check_order(core, has_surface=bool(surface))
    lead = lead._replace(depths=scale.event_free(lead.depths))
    return ModelInputs(core, durations, lead, dated, hiatuses, boundaries, _latest_age(core))


def _latest_age(core: Core) -> float:
    """The age of this year's start, or of a later calendar date; -inf if `youngest` was set."""
    if core.youngest != DEFAULT_YOUNGEST:
        return -np.inf
    now = ensembles.present()
    latest = min((date.age for date in core.dates if date.curve is None), default=now)
    if latest < now - 1:
        warnings.warn(
            f"a calendar age of {latest:g} cal BP lies in the future; cal BP counts back from 1950",
            stacklevel=4,
        )
        return -np.inf
    return min(now, latest)


def _surface(given: ArrayLike | None, lead210: xr.Dataset | None) -> list[Date]:
    """The date at depth 0, if there is one."""
    sampled = None if lead210 is None else 1950 - float(lead210["sampled"])
    if (given := sampled if given is None else given) is None:
        return []
    values = finite(as_years_bp(given, "surface"), "surface")
    if isinstance(labelled(given), xr.DataArray) and values.ndim:
        raise ValueError("a `surface` with units must be one age; give (age, error) in years BP")
    if values.shape not in ((), (2,)) or (values.ndim and values[1] < 0):
        raise ValueError("`surface` must be an age in cal BP, or (age, error)")
    age, error = values if values.ndim else (values, 0)
    if sampled is not None:
        if abs(age - sampled) > _SAME_SURFACE:
            raise ValueError(f"`surface` is {age:g}, but `lead210` has {sampled:g}; leave it out")
        age, error = sampled, 0
    return [Date(float(age), float(error), None, outlier_prior=0)]


def _lead_ages(top: xr.Dataset | None, scale: DepthScale) -> CorrelatedAges:
    if top is None:
        return CorrelatedAges()
    if not isinstance(top, xr.Dataset) or {"horizon_covariance", "sampled"} - set(top.variables):
        raise TypeError("`lead210` must be what cores.lead210 returned")
    depths = as_depths(top["horizon_depth"], scale.units, "lead210").values
    return CorrelatedAges(
        scale.direction * depths, top["horizon_age"].values, top["horizon_covariance"].values
    )


def _durations(table: xr.Dataset | pd.DataFrame | None, units: str) -> Durations:
    if table is None:
        return Durations()
    if not isinstance(table, xr.Dataset | pd.DataFrame):
        raise TypeError("`durations` must be a Dataset or a DataFrame, as from read_durations")
    if absent := {"depth_top", "depth_bottom", "duration", "error"} - set(table):
        raise ValueError(f"`durations` lacks {sorted(absent)}; read_durations gives those names")
    if not 0 < len(table["duration"]) <= MOST_DATES:
        raise ValueError(f"`durations` must be from 1 to {MOST_DATES:,}; add neighbouring ones up")
    ends = [table[name] for name in ("depth_top", "depth_bottom")]
    if isinstance(table, xr.Dataset):
        ends = [as_depths(end, units, "durations") for end in ends]
    for name in "duration", "error":
        ages.require_years_bp(table[name], f"durations.{name}")
    years, errors = (finite(table[name], f"durations.{name}") for name in ("duration", "error"))
    if (years <= 0).any() or (errors < 0).any():
        raise ValueError("`durations` must be above zero, with errors of zero or more")
    return Durations(finite(ends, "durations"), years, errors)


def _check_order(core: Core, has_surface: bool) -> None:
    """Refuse fixed points that are out of order, and warn of a surface older than the top date."""
    fixed = [(z, d.age) for z, d in zip(core.depths, core.dates, strict=True) if d.is_fixed]
    steps = np.diff(np.unique(np.reshape(fixed, (-1, 2)), axis=0), axis=0)
    if (steps <= 0).any():
        raise ValueError("`dates` with no error must grow older with depth; give them errors")
    if not has_surface:
        return
    (calendar, errors), top = core.approximate_ages, core.depths[:-1].argmin()
    if calendar[top] + 4 * errors[top] < calendar[-1] - 4 * errors[-1]:
        warnings.warn(
            "`surface` is older than the highest date; it counts in cal BP, where AD 2020 is -70",
            stacklevel=4,
        )
