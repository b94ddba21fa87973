"""Scoring the methods for scattered data on hidden blocks or groups of points."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.holdout import blocks
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scatter.places import Places
from xinterp.scattered.neighbours import MaximinTree
from xinterp.validation import table
from xinterp.validation.options import MAP_METHODS, Calls, ValidateOptions

_FEWEST_FOLDS, _FEWEST_BLOCKS, _PROBES = 5, 10, 1000


def scores(data: xr.DataArray, options: ValidateOptions) -> xr.Dataset:
    """Cross-validate by folds. Each point is hidden once, in all the maps of a batch together."""
    data = arguments.values(data)
    dims, methods = arguments.dimensions(data, options.dim), _calls(options)
    whole, chosen = data, _some_maps(data, dims)
    methods = {name: table.in_block(given, whole, chosen) for name, given in methods.items()}
    shared = table.in_block({"coords": options.coords, "groups": options.groups}, whole, chosen)
    data = data.isel(chosen).transpose(*dims, ...).compute()
    points, plane, dimensions = _points(data, dims, shared["coords"])
    values = data.values.reshape(len(points), -1).astype(float)
    placed = np.asarray(np.isfinite(points).all(axis=1))
    observed = np.isfinite(values) & placed[:, None]
    rows = np.flatnonzero(observed.any(axis=1))
    if len(rows) < _FEWEST_FOLDS:
        raise ValueError("the data are too few to withhold some and still fit the rest")

    rng, count = np.random.default_rng(options.seed), max(options.repeats, _FEWEST_FOLDS)
    if options.groups is None:
        holes = points[placed & ~observed.any(axis=1)] if len(dims) > 1 else points[:0]
        labels = _blocks_like_holes(points[rows], holes, dimensions, count)
    else:
        labels = _groups(data, dims, shared["groups"], rows)
    turn = table.turn(data, methods)
    trials: dict[str, list[table.Trial]] = {name: [] for name in ("linear", *methods)}
    for fold in blocks.folds(rng.permutation(labels.max() + 1)[labels], count):
        in_fold = np.isin(np.arange(len(points)), rows[fold.hidden])
        hidden = observed & in_fold[:, None]
        line = _linear(plane, np.where(observed & ~hidden, values, np.nan), hidden)
        linear = xr.Dataset({"mean": (data.dims, line.reshape(data.shape))})
        hidden = hidden.reshape(data.shape)
        trials["linear"].append(table.trial(linear.assign(variance=0.0), data, hidden, turn))
        rest = data.copy(data=np.where(hidden, np.nan, data.values))
        wanted = xr.DataArray(in_fold.reshape(data.shape[: len(dims)]), dims=dims)
        for name, given in methods.items():
            fit = getattr(rest.binterp, name)(dims, coords=shared["coords"], mask=wanted, **given)
            trials[name].append(table.trial(fit, data, hidden, turn))
    result = table.summary(trials, cf.Describer(data), cf.call("validate", options.given()))
    kind = "blocks as deep as the holes between the data" if options.groups is None else "groups"
    some = f", in {values.shape[1]} of the maps" if chosen else ""
    return result.assign_attrs(comment=f"withheld: {labels.max() + 1} {kind}{some}")


def _calls(options: ValidateOptions) -> Calls:
    if options.coord is not None:
        raise ValueError("`coord` is for a series; name the positions of a map as `coords`")
    if not isinstance(options.methods, Mapping):
        return {name: {} for name in MAP_METHODS}
    if others := [name for name in options.methods if name not in MAP_METHODS]:
        raise ValueError(
            f"maps are scored for {list(MAP_METHODS)}, not for {others}; validate those along one "
            "`dim`, without `coords` or `groups`"
        )
    for given in options.methods.values():
        if taken := set(given) & {"coords", "mask"}:
            raise ValueError(f"`methods` cannot set {sorted(taken)}, which all of them share")
    return options.methods


def _some_maps(data: xr.DataArray, dims: list[Hashable]) -> dict[Hashable, slice]:
    """Slices that thin a batch of maps evenly, if it has too many values."""
    chosen = {}
    for dim in sorted(set(data.dims) - set(dims), key=lambda dim: (-data.sizes[dim], str(dim))):
        if data.size > table.MOST_VALUES:
            chosen[dim] = slice(None, None, math.ceil(data.size / table.MOST_VALUES))
            data = data.isel({dim: chosen[dim]})
    return chosen


def _points(data: xr.DataArray, dims: list[Hashable], coords: object) -> tuple[Floats, Floats, int]:
    """The points in units of their spread, twice, and their number of dimensions.

    The first are embedded, for distances on a sphere. The second are flat, for the triangles.
    """
    places = Places.of(data, dims, coords, None)
    space, sizes = places.space, {dim: data.sizes[dim] for dim in dims}
    columns = [axis.numbers(places.positions[name].variable) for name, axis in places.axes.items()]
    if any(set(column.dims) - set(dims) for column in columns):
        raise ValueError(f"validate needs `coords` that vary along {dims} alone; select one map")
    position = np.column_stack([column.set_dims(sizes).values.ravel() for column in columns])
    points = space.embed(position.astype(float))
    known = points[np.isfinite(points).all(axis=1)]
    if not len(known):
        raise ValueError("`coords` gives no point a position")
    spreads, plane = space.spreads(known), space.plane(known)
    points = points / np.repeat(spreads, [space.embedded, *[1] * space.further])
    horizontal, further = np.hsplit(points, [space.embedded])
    flat = np.radians(position[:, :2]) if plane is None else horizontal @ plane
    return points, np.hstack([flat, further]), space.size


def _blocks_like_holes(points: Floats, holes: Floats, dimensions: int, folds: int) -> Integers:
    """Each point's block, for the smallest blocks that are as deep as the holes in the data.

    Depth is the mean distance to the nearest point that is kept. The holes are a grid's missing
    cells, or else the spaces between the points.
    """
    survey = MaximinTree(points)
    if len(holes):
        depth = blocks.depths(points, holes[:: len(holes) // _PROBES + 1]).mean()
    else:
        depth = survey.hole_depths(dimensions, _PROBES).mean()
    count = len(points)
    while True:
        labels = blocks.blocks(points, points[survey.order[:count]])
        labels = np.unique(labels, return_inverse=True)[1]
        if not labels.any():
            raise ValueError("the data lie at one place, so there is no map to validate")
        kept, hidden = blocks.folds(labels, folds)[0]
        reached = blocks.depths(points[kept], points[hidden[:: len(hidden) // _PROBES + 1]]).mean()
        if reached >= depth or count < 2 * _FEWEST_BLOCKS:
            return labels
        count //= 2


def _groups(data: xr.DataArray, dims: list[Hashable], given: object, rows: Integers) -> Integers:
    """The number of the group that each of the points `rows` is in."""
    groups = arguments.coordinate(data, given, "groups").variable
    if set(groups.dims) - set(dims):
        raise ValueError(f"`groups` must label the points along {dims}, not {list(groups.dims)}")
    names = groups.set_dims({dim: data.sizes[dim] for dim in dims}).values.ravel()[rows]
    labels = pd.factorize(names, use_na_sentinel=False)[0]
    if not labels.any():
        raise ValueError("`groups` must put the data in at least two groups")
    return labels


def _linear(points: Floats, values: Floats, wanted: Mask) -> Floats:
    """Linear interpolation on Delaunay triangles, and the nearest value outside them."""
    result = np.full(values.shape, np.nan)
    for cell, column in enumerate(values.T):
        known, rows = np.isfinite(column), np.flatnonzero(wanted[:, cell])
        if not (known.any() and rows.size):
            continue
        nearest = column[known][KDTree(points[known]).query(points[rows])[1]]
        if points.shape[1] == 1:
            order = np.argsort(points[known, 0])
            linear = np.interp(points[rows, 0], points[known, 0][order], column[known][order])
        else:
            try:
                linear = LinearNDInterpolator(points[known], column[known])(points[rows])
            except QhullError:  # too few points, or all on a line
                linear = nearest
        result[rows, cell] = np.where(np.isnan(linear), nearest, linear)
    return result
