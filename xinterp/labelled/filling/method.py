"""`fill`: the input as it was, with its gaps filled and companions beside each variable.

For each measurement, `estimates` has a method say what lies in the gaps, and `outputs` puts that
into the data and describes it.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import xarray as xr

from xinterp.labelled.containers import datasets, trees
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.cube.cells import with_positions
from xinterp.labelled.filling import estimates, outputs, stations, steps
from xinterp.labelled.filling.estimates import GapEstimate, Methods
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import arguments, timing
from xinterp.labelled.inputs.description import Description, Role, describe
from xinterp.labelled.results import cf, encodings
from xinterp.version import __version__


@dataclass(frozen=True)
class Filled:
    dataset: xr.Dataset
    #: What became of each variable that was filled.
    outputs: dict[Hashable, outputs.Outputs]


def fill(dataset: xr.Dataset, options: FillOptions, methods: Methods) -> Filled:
    dims = dimensions(dataset, options)
    names = wanted(dataset, dims, options)
    if options.step is not None:
        dataset = steps.with_absent(dataset, dims, options.step)
    source = with_positions(dataset, dims[0] if len(dims) == 1 else None)
    source = timing.with_times(source, dims[0]) if len(dims) == 1 else source
    source = source.set_coords(datasets.named(dataset, options) & set(dataset.data_vars))
    layout = Ragged.of(source, dims[0]) if len(dims) == 1 else None

    made: dict[Hashable, outputs.Outputs] = {}
    found: dict[Hashable, GapEstimate] = {}
    for name in names:
        seeded = replace(options, seed=_seed(options, dataset, name))
        if layout is None:
            found[name] = estimates.estimate(source, name, dims, seeded, methods)
        else:
            found[name] = stations.estimate(source, name, layout, seeded, methods)
        made[name] = outputs.of(Description.of(dataset[name]), found[name], dataset.variables)

    result = dataset.copy() if options.at is None else _at_targets(dataset, found, options)
    if layout is not None and layout.labels is not None:
        result.coords[layout.casts] = layout.labels
    for output in made.values():
        result.update(output.variables)
        outputs.warn_of_status(output)
    chosen = "/".join(dict.fromkeys(one.method for one in found.values())) or options.method
    dim = dims[0] if len(dims) == 1 else dims
    call = cf.call("fill", {"dim": dim, "method": chosen, **options.spelled()})
    history = filter(None, [dataset.attrs.get("history"), f"xinterp {__version__}: {call}"])
    result.attrs["history"] = "\n".join(map(str, history))
    return Filled(result if options.at is None else encodings.settled(result), made)


def fill_tree(tree: xr.DataTree, options: FillOptions, methods: Methods) -> xr.DataTree:
    if options.dim is None:
        options = replace(options, dim=trees.time_dimension(tree))

    def completed(group: xr.Dataset) -> xr.Dataset:
        """A group with nothing to fill must still have the same times as the others."""
        has_time = options.step is not None and options.dim in group.dims
        return steps.with_absent(group, [options.dim], options.step) if has_time else group

    return trees.each_group(
        tree, lambda group: fill(group, options, methods).dataset, options, completed
    )


def as_dataset(data: xr.DataArray) -> xr.Dataset:
    arguments.values(data)
    if Description.of(data).role is Role.FLAG:
        raise ValueError("the data are flags or classes, which have no values between them to fill")
    return data.to_dataset(name="value" if data.name is None else data.name)


def dimensions(dataset: xr.Dataset, options: FillOptions) -> list[Hashable]:
    """That of time, or those of a single map."""
    if options.dim is not None or len(dataset.dims) < 2:
        return arguments.dimensions(dataset, options.dim)
    if (time := timing.time_dimension(dataset)) is not None:
        return [time]
    if found := single_map(dataset):
        return found
    raise ValueError(
        f"pass `dim`: the one of {list(dataset.dims)} that is time, or the two of a single map"
    )


def single_map(dataset: xr.Dataset) -> list[Hashable]:
    """The dimensions of the first variable that is a map, if any is."""
    maps = (estimates.map_dimensions(data, None) for data in with_positions(dataset, None).values())
    return next(filter(None, maps), [])


def wanted(dataset: xr.Dataset, dims: list[Hashable], options: FillOptions) -> list[Hashable]:
    """The measurements that can have gaps. Flags, counts and what describes a measurement stay."""
    numeric = datasets.fittable(dataset, dims)
    if not numeric:
        along = dims[0] if len(dims) == 1 else dims
        raise ValueError(f"no numeric variable has the dimension {along!r} given as `dim`")
    roles = {Role.MEASUREMENT}
    if options.variables or len(dataset.data_vars) == 1:  # as a DataArray is
        roles |= {Role.COUNT, Role.ANCILLARY}
    times = timing.with_times(dataset, dims[0]).coords
    described, helpers = describe(dataset), datasets.named(dataset, options)
    return [
        name
        for name in numeric
        if described[name].role in roles
        and name in (options.variables or numeric)
        and name not in helpers
        and (dataset[name].size or len(numeric) == 1)
        and name not in times
    ]


def _seed(options: FillOptions, dataset: xr.Dataset, name: Hashable) -> int | None:
    path = f"{dataset.encoding.get('group', '')}/{name}".lstrip("./")
    return arguments.seed_for(options.seed, path) if options.draws else None


def _at_targets(
    dataset: xr.Dataset, found: dict[Hashable, GapEstimate], options: FillOptions
) -> xr.Dataset:
    """The targets' coordinates, and what was not filled, which stays at the observations."""
    result, moved = xr.Dataset(attrs=dataset.attrs), set[Hashable]()
    for estimate in found.values():
        assert estimate.targets is not None
        result = result.assign_coords(estimate.targets.coords)
        moved |= set(estimate.targets.replaced)
    rest = dataset.drop_vars(found).set_coords(set(result.coords) & set(dataset.data_vars))
    return datasets.beside(result, datasets.kept(rest, moved, options))
