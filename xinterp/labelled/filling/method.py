"""`fill` on a Dataset or a tree: the input with its gaps filled, and companions beside them."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace

import xarray as xr

from xinterp.labelled.containers import datasets, trees
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.cube.cells import with_positions
from xinterp.labelled.filling import choosing, estimates, outputs, stations, steps
from xinterp.labelled.filling.estimates import GapEstimate
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.filling.outputs import FilledVariable
from xinterp.labelled.inputs import arguments, timing
from xinterp.labelled.inputs.description import Description, Role, describe, is_flag
from xinterp.labelled.results import cf, encodings


@dataclass(frozen=True)
class FilledDataset:
    dataset: xr.Dataset
    #: Each variable that was filled, with its companions.
    outputs: dict[Hashable, FilledVariable]


def fill(dataset: xr.Dataset, options: FillOptions) -> FilledDataset:
    dims = dimensions(dataset, options)
    names = measurements(dataset, dims, options)
    if options.step is not None:
        dataset = steps.with_absent(dataset, dims, options.step)

    # The methods get positions, times and auxiliary variables as coordinates. The result does not.
    time = dims[0] if len(dims) == 1 else None
    prepared = with_positions(dataset, time)
    prepared = prepared if time is None else timing.with_times(prepared, time)
    prepared = prepared.set_coords(datasets.auxiliaries(dataset, options) & set(dataset.data_vars))
    ragged = None if time is None else Ragged.of(prepared, time)

    estimated: dict[Hashable, GapEstimate] = {}
    filled: dict[Hashable, FilledVariable] = {}
    for name in names:
        seeded = replace(options, seed=_seed(options, dataset, name))
        if ragged is None:
            estimated[name] = estimates.estimate(prepared, name, dims, seeded)
        else:
            estimated[name] = stations.estimate(prepared, name, ragged, seeded)
        filled[name] = outputs.of(Description.of(dataset[name]), estimated[name], dataset.variables)

    result = dataset.copy() if options.at is None else _at_targets(dataset, estimated, options)
    if ragged is not None and ragged.labels is not None:
        result.coords[ragged.instance_dim] = ragged.labels
    for variable in filled.values():
        result.update(variable.variables)
        status = variable.variables[variable.status_name]
        for message in variable.warnings(status.values) if status.chunks is None else []:
            warnings.warn(message, stacklevel=3)
    method = "/".join(dict.fromkeys(one.method for one in filled.values())) or options.method
    given = {"dim": arguments.as_dim(dims), "method": method, **options.for_history()}
    result.attrs["history"] = cf.history(dataset.attrs, cf.signed(cf.call("fill", given)))
    return FilledDataset(result if options.at is None else encodings.storable(result), filled)


def fill_tree(tree: xr.DataTree, options: FillOptions) -> xr.DataTree:
    if options.dim is None:
        options = replace(options, dim=trees.time_dimension(tree))

    def with_same_steps(group: xr.Dataset) -> xr.Dataset:
        """A group with nothing to fill must still have the same times as the others."""
        has_time = options.step is not None and options.dim in group.dims
        return steps.with_absent(group, [options.dim], options.step) if has_time else group

    return trees.each_group(
        tree, lambda group: fill(group, options).dataset, options, with_same_steps
    )


def as_dataset(data: xr.DataArray) -> xr.Dataset:
    arguments.values(data)  # refuses what is not numeric
    if is_flag(data):
        raise ValueError("the data are flags or classes, which have no values between them to fill")
    return datasets.of_array(data)


def dimensions(dataset: xr.Dataset, options: FillOptions) -> list[Hashable]:
    """The dimensions to fill along: that of time, or those of a single map."""
    if options.dim is not None or len(dataset.dims) < 2:
        return arguments.dimensions(dataset, options.dim)
    if (time := timing.time_dimension(dataset)) is not None:
        return [time]
    if space := single_map(dataset):
        return space
    raise ValueError(
        f"pass `dim`: the one of {list(dataset.dims)} that is time, or the two of a single map"
    )


def single_map(dataset: xr.Dataset) -> list[Hashable]:
    """The dimensions of the first variable that is a map, if any is."""
    maps = (choosing.map_dimensions(data, None) for data in with_positions(dataset, None).values())
    return next(filter(None, maps), [])


def measurements(dataset: xr.Dataset, dims: list[Hashable], options: FillOptions) -> list[Hashable]:
    """The names of the variables to fill. Flags, counts and ancillary variables are left out."""
    numeric = datasets.fittable(dataset, dims)
    if not numeric:
        along = arguments.as_dim(dims)
        raise ValueError(f"no numeric variable has the dimension {along!r} given as `dim`")
    roles = {Role.MEASUREMENT}
    if options.variables or len(dataset.data_vars) == 1:  # as a DataArray is
        roles |= {Role.COUNT, Role.ANCILLARY}
    times = timing.with_times(dataset, dims[0]).coords
    described, auxiliaries = describe(dataset), datasets.auxiliaries(dataset, options)
    return [
        name
        for name in numeric
        if described[name].role in roles
        and name in (options.variables or numeric)
        and name not in auxiliaries
        and (dataset[name].size or len(numeric) == 1)
        and name not in times
    ]


def _seed(options: FillOptions, dataset: xr.Dataset, name: Hashable) -> int | None:
    """A seed for the draws of one variable, different for each variable and each group."""
    path = f"{dataset.encoding.get('group', '')}/{name}".lstrip("./")
    return arguments.seed_for(options.seed, path) if options.draws else None


def _at_targets(
    dataset: xr.Dataset, estimated: dict[Hashable, GapEstimate], options: FillOptions
) -> xr.Dataset:
    """The targets' coordinates, and what was not filled, which stays at the observations."""
    result, replaced = xr.Dataset(attrs=dataset.attrs), set[Hashable]()
    for estimate in estimated.values():
        assert estimate.targets is not None
        result = result.assign_coords(estimate.targets.coords)
        replaced |= set(estimate.targets.replaced)
    rest = dataset.drop_vars(estimated).set_coords(set(result.coords) & set(dataset.data_vars))
    return datasets.with_unfitted(result, datasets.unfitted(rest, replaced, options))
