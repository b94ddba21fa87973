"""Filling stations that are stored end to end, or row by row, as a ragged array."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.filling import estimates
from xinterp.labelled.filling.estimates import GapEstimate
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import globe, timing

#: Stations share one axis of time if the padded array then has at most so many values per row.
_MOST_VALUES_PER_ROW = 10


def estimate(
    dataset: xr.Dataset, name: Hashable, ragged: Ragged, options: FillOptions
) -> GapEstimate:
    """`estimates.estimate` on the padded array, with the answer put back into the rows."""
    dim, time = ragged.dim, timing.time_of(dataset[name], ragged.dim)
    coords = ragged.cell_coords(dataset[name], dataset)
    coords |= _fixed_positions(dataset, ragged, options)
    passed: dict[str, object] = {}
    if "coord" in options.passed:
        passed["coord"] = ragged.padded_option(options.passed["coord"], dataset)
    elif time in dataset.coords and (shared := _on_shared_times(ragged, dataset[time])):
        ragged, coords[time] = shared
    elif time in dataset.coords:
        times = dataset[time].rename("\0time" if time == dim else time)
        passed["coord"] = ragged.padded_array(times, dataset)
    ragged.require_memory()
    for key in set(options.passed) - {"coord", "coords"}:
        passed[key] = ragged.padded_option(options.passed[key], dataset)
    if "coords" in options.passed:
        passed["coords"] = options.passed["coords"]

    data = ragged.padded_array(dataset[name], dataset).assign_coords(coords)
    options = replace(options, passed=passed, mask=ragged.padded_option(options.mask, dataset))
    padded = estimates.estimate(data.to_dataset(), name, [dim], options)
    if options.at is not None:
        return padded

    def in_rows(variable: xr.Variable) -> xr.Variable:
        is_padded = {dim, ragged.instance_dim} <= set(variable.dims)
        return ragged.unpadded(variable, dim) if is_padded else variable

    if padded.left_open is not None:
        padded = replace(padded, mean=padded.mean.where(~padded.left_open), left_open=None)
    return padded.mapped(in_rows)


def _on_shared_times(ragged: Ragged, times: xr.DataArray) -> tuple[Ragged, xr.Variable] | None:
    """The ragged array with one column for each distinct time, and those times.

    Stations can then help each other. None if they share too few times, or one repeats a time.
    """
    columns, labels = pd.factorize(times.values, sort=True)
    is_used = ragged.instance >= 0
    is_sparse = len(labels) * len(ragged.counts) > _MOST_VALUES_PER_ROW * len(columns)
    pairs = (ragged.instance * len(labels) + columns)[is_used]
    if is_sparse or (columns[is_used] < 0).any() or len(np.unique(pairs)) < len(pairs):
        return None
    axis = xr.Variable([ragged.dim], labels, times.attrs)
    return replace(ragged, columns=columns.clip(0)), axis


def _fixed_positions(
    dataset: xr.Dataset, ragged: Ragged, options: FillOptions
) -> dict[Hashable, xr.Variable]:
    """Positions that each row repeats, as one for each station. Those that move are left out."""
    named, fixed = datasets.names_in(options.passed.get("coords"), dataset), {}
    for name, variable in dataset.variables.items():
        is_position = name in named or str(name).lower() in ("x", "y")
        is_position |= any(
            globe.is_angle(kind, str(name), dataset[name]) for kind in ("longitude", "latitude")
        )
        if is_position and variable.dims == (ragged.dim,) and variable.dtype.kind in "iuf":
            stations = pd.Series(variable.values).groupby(ragged.instance)
            if stations.nunique().max() == 1:
                values = stations.first().reindex(range(len(ragged.counts))).to_numpy()
                fixed[name] = xr.Variable([ragged.instance_dim], values, variable.attrs)
    return fixed
