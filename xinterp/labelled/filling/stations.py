"""Filling stations that are stored end to end, or row by row, by setting them side by side."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.filling import estimates
from xinterp.labelled.filling.estimates import GapEstimate, Methods
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import globe, timing

#: Stations share one axis of time if that makes at most so many values out of each row.
_MOST_SPREAD = 10


def estimate(
    source: xr.Dataset, name: Hashable, layout: Ragged, options: FillOptions, methods: Methods
) -> GapEstimate:
    dim, time = layout.dim, timing.time_of(source[name], layout.dim)
    coords = {n: c.variable for n, c in source.coords.items() if c.dims == (layout.casts,)}
    coords |= {n: c.variable for n, c in source[name].coords.items() if dim not in c.dims}
    coords |= _fixed_positions(source, layout, options)
    passed = {
        key: layout.lined_up(value, source)
        for key, value in options.passed.items()
        if key == "coord"
    }
    if not passed and time in source.coords and (shared := _on_shared_times(layout, source[time])):
        layout, coords[time] = shared
    elif not passed and time in source.coords:
        passed["coord"] = layout.lined_up(
            source[time].rename("\0time" if time == dim else time), source
        )
    layout.require_memory()
    for key in set(options.passed) - {"coord", "coords"}:
        passed[key] = layout.lined_up(options.passed[key], source)
    if "coords" in options.passed:
        passed["coords"] = options.passed["coords"]

    data = layout.lined_up(source[name], source).assign_coords(coords)
    options = replace(options, passed=passed, mask=layout.lined_up(options.mask, source))
    found = estimates.estimate(data.to_dataset(), name, [dim], options, methods)
    if options.at is not None:
        return found

    def in_rows(variable: xr.Variable) -> xr.Variable:
        return (
            layout.packed(variable, dim) if {dim, layout.casts} <= set(variable.dims) else variable
        )

    if found.left_open is not None:
        found = replace(found, mean=found.mean.where(~found.left_open), left_open=None)
    return found.mapped(in_rows)


def _on_shared_times(layout: Ragged, times: xr.DataArray) -> tuple[Ragged, xr.Variable] | None:
    """The layout that gives each distinct time one place, in which stations can help each other."""
    slots, labels = pd.factorize(times.values, sort=True)
    owned = layout.owner >= 0
    is_sparse = len(labels) * len(layout.counts) > _MOST_SPREAD * len(slots)
    pairs = (layout.owner * len(labels) + slots)[owned]
    if is_sparse or (slots[owned] < 0).any() or len(np.unique(pairs)) < len(pairs):
        return None
    return replace(layout, slots=slots.clip(0)), xr.Variable([layout.dim], labels, times.attrs)


def _fixed_positions(
    source: xr.Dataset, layout: Ragged, options: FillOptions
) -> dict[Hashable, xr.Variable]:
    """Positions that each row repeats, as one for each station. Those that move are left out."""
    named, found = datasets.names_in(options.passed.get("coords"), source), {}
    for name, variable in source.variables.items():
        is_position = name in named or str(name).lower() in ("x", "y")
        is_position |= any(
            globe.is_angle(kind, str(name), source[name]) for kind in ("longitude", "latitude")
        )
        if is_position and variable.dims == (layout.dim,) and variable.dtype.kind in "iuf":
            stations = pd.Series(variable.values).groupby(layout.owner)
            if stations.nunique().max() == 1:
                values = stations.first().reindex(range(len(layout.counts))).to_numpy()
                found[name] = xr.Variable([layout.casts], values, variable.attrs)
    return found
