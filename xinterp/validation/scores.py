"""Each method's error and band on withheld values, beside linear interpolation's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.cube.cells import NoCube, with_positions
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.description import is_flag
from xinterp.labelled.inputs.timing import time_of
from xinterp.labelled.results import cf
from xinterp.validation import hiding, maps, table
from xinterp.validation.options import Calls, ValidateOptions


def validate(data: xr.DataArray | xr.Dataset | xr.DataTree, options: ValidateOptions) -> xr.Dataset:
    scores = maps.scores if options.of_maps else _series_scores
    if isinstance(data, xr.DataArray):
        return scores(data, options)
    if not isinstance(data, xr.Dataset):
        raise TypeError("validate takes a DataArray or a Dataset; select a group of the tree")
    dims = arguments.dimensions(data, options.dim)
    if not options.of_maps:
        if Ragged.of(data, dim := dims[0]):
            raise ValueError(f"{dim!r} is ragged; validate takes casts on a dimension of their own")
        data, options = with_positions(data, dim), replace(options, dim=dim)
    data = data.set_coords(datasets.auxiliaries(data, options))
    results = [
        datasets.prefixed(scores(data[name], options), name)
        for name in datasets.fittable(data, dims)
        if not is_flag(data[name])
    ]
    if not results:
        raise ValueError(f"no numeric variable has the dimensions {dims} given as `dim`")
    return xr.merge(results, join="outer", combine_attrs="override")


def _series_scores(data: xr.DataArray, options: ValidateOptions) -> xr.Dataset:
    data = arguments.values(data)
    dim = arguments.dimension(data, options.dim)
    along = {}
    if options.coord is not None:
        positions = arguments.positions(data, options.coord, "coord")
        along = {"coord": str(positions.name or "position")}
        data = data.assign_coords({along["coord"]: positions.variable})
    methods = _calls(options)
    whole, block = data, hiding.fullest_block(data, dim, table.MOST_VALUES, options.seed)
    data = data.isel(block).transpose(dim, ...).compute()
    turn = table.turn(data, methods)
    calls = {name: table.in_block(given, whole, block) for name, given in methods.items()}
    # The mean of an exact random walk is the straight line.
    calls = {"linear": {"noise": 0, "flexibility": 1, "circular": turn}, **calls}
    # A station that starts late has a gap. A cast that ends at the sea floor has none.
    times = data[time_of(data, dim)].variable
    in_time = options.coord is None and Axis.of(str(dim), times).kind == "date"

    observed = np.isfinite(data.values).reshape(len(data), -1)
    trials: dict[str, list[table.Trial]] = {name: [] for name in calls}
    rng, copied, kinds = np.random.default_rng(options.seed), True, []
    for _ in range(options.repeats):
        hidden, copied = hiding.hide(observed, in_time, rng)
        kinds.append(hiding.kinds(observed & ~hidden)[hidden])
        hidden = hidden.reshape(data.shape)
        rest = data.copy(data=np.where(hidden, np.nan, data.values))
        for label, given in list(calls.items()):
            method = "brownian" if label == "linear" else label
            try:
                fit = getattr(rest.binterp, method)(dim, **along, **given)
            except NoCube:
                if options.methods is not None:
                    raise
                del calls[label], trials[label]
            else:
                trials[label].append(table.trial(fit, data, hidden, turn))
    parts = {name: np.concatenate(kinds) == number for number, name in enumerate(hiding.KINDS)}
    result = table.summary(trials, cf.Describer(data), cf.call("validate", options.given()), parts)
    shape = "copies of the data's own gaps" if copied else "short runs, as the data have few gaps"
    sample = f", in a block of {dict(data.sizes)}" if block else ""
    return result.assign_attrs(comment=f"withheld: {shape}{sample}")


def _calls(options: ValidateOptions) -> Calls:
    if isinstance(options.methods, Mapping):
        if "spacetime" in options.methods and options.coord is not None:
            raise ValueError("spacetime takes no `coord`; leave one of them out")
        return options.methods
    joint = ["spacetime"] if options.coord is None else []
    return {name: {} for name in (*joint, "auto", "curvature")}
