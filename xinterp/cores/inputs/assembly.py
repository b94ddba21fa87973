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
from xinterp.cores.inputs.depths import DepthScale, finite, lengths
from xinterp.cores.measurements import Date
from xinterp.cores.units import as_depths, as_years_bp, labelled
from xinterp.labelled.inputs import ages
from xinterp.radiocarbon import ensembles

#: The default of `youngest`, which stands for the present.
DEFAULT_YOUNGEST = -100
#: Years by which `surface` may differ from the day on which a lead-210 core was taken.
_SAME_SURFACE = 1.5


class Knowledge(NamedTuple):
    """What the caller knows of a core beside its dates, as given to `age_depth`."""

    hiatuses: ArrayLike = ()
    boundaries: ArrayLike = ()
    surface: ArrayLike | None = None
    youngest: float = DEFAULT_YOUNGEST
    durations: xr.Dataset | pd.DataFrame | None = None
    lead210: xr.Dataset | None = None


class Assembly(NamedTuple):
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


def assemble(table: DateTable, scale: DepthScale, known: Knowledge) -> Assembly:
    durations, lead = _durations(known.durations, scale.units), _lead(known.lead210, scale)
    surface = _surface(known.surface, known.lead210)
    dated = np.r_[table.depths, durations.depths.ravel(), lead.depths, [0] * len(surface)]
    if surface and (scale.direction * dated).min() < 0:
        raise ValueError("`surface` is the age at depth 0, but some `dates` lie above that")
    is_limit = np.zeros(len(dated), bool)
    is_limit[: len(table.dates)] = [date.limit != 0 for date in table.dates]
    settled = scale.settled(dated)
    if len(np.unique(settled[~is_limit])) < 2:
        raise ValueError(
            "`dates` must lie at two or more depths, outside any one slump; a limit does not count"
        )
    if is_limit[: len(table.dates)].all() and not surface:
        raise ValueError("`dates` are all limits, so nothing fixes the ages; add a `surface`")

    hiatuses = np.r_[lengths(known.hiatuses, scale.units, "hiatuses").ravel(), table.hiatuses]
    boundaries = lengths(known.boundaries, scale.units, "boundaries").ravel()
    gaps, jumps = (np.unique(scale.settled(breaks)) for breaks in (hiatuses, boundaries))
    for name, breaks in ("hiatuses", gaps), ("boundaries", jumps):
        if ((breaks <= settled.min()) | (breaks >= settled.max())).any():
            raise ValueError(f"`{name}` must lie between the highest and the lowest date")
    durations = durations._replace(depths=np.sort(scale.settled(durations.depths), axis=0))
    top, bottom = durations.depths
    if (top == bottom).any() or ((top <= gaps[:, None]) & (gaps[:, None] < bottom)).any():
        raise ValueError("`durations` must each span some depth, outside slumps, and no hiatus")

    ends = scale.settled(table.depths + np.outer([-0.5, 0.5], table.thicknesses))
    youngest = float(finite(as_years_bp(known.youngest, "youngest"), "youngest"))
    core = Core(
        table.dates, scale.settled(table.depths), np.ptp(ends, axis=0), gaps, jumps, youngest
    ).with_dates(surface, scale.settled(np.zeros(len(surface))))
    _check_order(core, has_surface=bool(surface))
    lead = lead._replace(depths=scale.settled(lead.depths))
    return Assembly(core, durations, lead, dated, hiatuses, boundaries, _present(core))


def _present(core: Core) -> float:
    """The start of this year, or a later calendar date's age; no limit if the caller set one."""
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


def _lead(top: xr.Dataset | None, scale: DepthScale) -> CorrelatedAges:
    if top is None:
        return CorrelatedAges()
    if not (
        isinstance(top, xr.Dataset) and {"horizon_covariance", "sampled"} <= set(top.variables)
    ):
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
    fixed = [
        (z, date.age) for z, date in zip(core.depths, core.dates, strict=True) if date.is_fixed
    ]
    steps = np.diff(np.unique(np.reshape(fixed, (-1, 2)), axis=0), axis=0)
    if (steps <= 0).any():
        raise ValueError("`dates` with no error must grow older with depth; give them errors")
    if not has_surface:
        return
    (rough, errors), top = core.rough, core.depths[:-1].argmin()
    if rough[top] + 4 * errors[top] < rough[-1] - 4 * errors[-1]:
        warnings.warn(
            "`surface` is older than the highest date; it counts in cal BP, where AD 2020 is -70",
            stacklevel=4,
        )
