"""Figures of dates, sequences and age-depth models."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xinterp.plot.dating import calibrated, models, sequences

Drawing = Callable[[xr.Dataset, Axes], Axes]
_ROW_HEIGHT, _TALLEST = 0.3, 30  # inches


def drawing_of(result: object) -> Callable[[Axes], Axes] | None:
    """What draws `result`, if it is a chronology's."""
    if isinstance(result, xr.DataArray):
        is_age = result.dims == ("cal_bp",) and result.name == "summed_probability"
        is_age |= result.dims == ("draw",) and result.attrs.get("units") == "year"
        return partial(calibrated.distribution, result) if is_age else None
    if not isinstance(result, xr.Dataset):
        return None
    if "mean" in result and "date_phase" not in result.coords:
        result = result.squeeze([dim for dim, size in result["mean"].sizes.items() if size == 1])
    draw = _choose(result)
    return partial(draw, result) if draw else None


def _choose(result: xr.Dataset) -> Drawing | None:
    if {"chi_square", "date_age"} <= set(result.data_vars):
        return sequences.pooled
    if not {"mean", "median"} <= set(result.data_vars):
        return None
    rank = result["mean"].ndim
    if "years_before" in result.coords:
        return sequences.wiggle_match
    if "draws" in result and rank == 0:
        return calibrated.distribution
    if "date_phase" in result.coords:
        return sequences.phases
    if "accumulation_rate" in result and rank == 1:
        return models.age_depth
    if "density" in result and "c14_age" in result.coords and rank < 2:
        return calibrated.dates if rank else calibrated.date
    return None


def figure(result: xr.Dataset, record: xr.Dataset | None = None) -> Figure:
    """A whole page, for a command. An age model's shows its rate, and the proxies in `record`."""
    if "accumulation_rate" in result:
        return models.page(result, record or xr.Dataset())
    rows = result.sizes.get("date", 0) + 2 * result.sizes.get("phase", 0)
    height = 4.5 if rows < 2 else min(max(1.5 + _ROW_HEIGHT * rows, 3), _TALLEST)
    page = Figure((7, height), layout="constrained")
    if rows == 1 and "density" in result and result["mean"].isnull().all():
        calibrated.dates(result, page.subplots())
    elif draw := drawing_of(result):
        draw(page.subplots())
    return page
