"""What `xinterp fill` reads of one group: its files joined, and the variables to fill."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr
from dask.base import tokenize

from xinterp.cli import cluster
from xinterp.cli.files import inputs, rechunking
from xinterp.cli.files.opening import ROOT, Files, Source
from xinterp.cli.filling.request import FillRequest
from xinterp.labelled.containers import datasets
from xinterp.labelled.filling import method
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs.description import Role, describe


@dataclass(frozen=True)
class InputGroup:
    """One group of the input, joined over the files. A file with no groups has only the root."""

    #: The group as it is stored; None if several files were joined.
    raw: xr.Dataset | None
    #: The group decoded.
    data: xr.Dataset
    #: The dimensions to fill along: that of time, or those of a single map.
    dims: list[Hashable]
    #: The variables to fill.
    names: list[Hashable]
    #: The coordinates in `data` that belong to a group above.
    inherited: Collection[Hashable] = ()


def joined(
    sources: list[Source], path: str, files: Files, dims: list[Hashable], request: FillRequest
) -> InputGroup:
    """Join one group and choose what to fill in it. Without `dims`, it may have its own time."""
    if request.dim is None and dims[0] not in files[0].dataset.dims:
        dims = [time] if (time := inputs.time_dimension(files)) else dims
    dim, chosen = str(dims[0]), [name_in_group(name, path) for name in request.variables]

    def gains_gaps(name: Hashable) -> bool:
        """Whether the variable gets gaps from absent steps, or from files that lack it."""
        return request.step is not None or any(name not in data for _, data in files)

    def measurements(dataset: xr.Dataset) -> list[Hashable]:
        if not datasets.fittable(dataset, dims):
            return []
        described = describe(dataset)
        return [
            name
            for name in method.measurements(dataset, dims, FillOptions(variables=chosen))
            if name not in request.auxiliaries
            and dataset[name].size
            and (described[name].role is Role.MEASUREMENT or name in chosen)
            and (described[name].can_have_gaps or gains_gaps(name))
        ]

    names = inputs.numeric_along(files, dim, measurements)
    raw = next(source.raw[path] for source in sources if path in source.raw)
    can_be_joined = len(files) > 1 and any(dim in [*d.dims, *d.variables] for _, d in files)
    if len(sources) > 1 and not can_be_joined:
        if len(files) == 1 and path != ROOT and names:
            raise ValueError(f"only {files[0].path} has the group {path}; fill it by itself")
        if dim not in raw.dims:
            return InputGroup(raw, files[0].dataset, dims, [])
    auxiliaries = request.auxiliaries if names else []
    inputs.require(files, auxiliaries)
    data = inputs.combined(files, dim, [*names, *auxiliaries], inputs.numeric_along(files, dim))
    data.encoding = files[0].dataset.encoding | {"group": path}
    stored = {name for source in sources for name in source.raw.get(path, xr.Dataset()).variables}
    inherited = set() if path == ROOT else set(data.coords) - stored
    return InputGroup(raw if len(sources) == 1 else None, data, dims, names, inherited)


def name_in_group(name: str, path: str) -> str:
    """A --var as the group at `path` knows it. A bare name stands for it in every group."""
    return f"/{name.lstrip('/')}".removeprefix(f"{path.rstrip('/')}/") if "/" in name else name


def in_blocks(
    group: InputGroup,
    filled: method.FilledDataset,
    auxiliaries: Collection[Hashable],
    scratch: Path,
    client: cluster.Client | None,
) -> InputGroup:
    """The group with its large cubes rechunked, through `scratch`, to the blocks of their fill."""
    cubes = {name: one.values for name, one in filled.outputs.items() if one.method == "spacetime"}
    if not cubes:
        return group
    first_cube = next(iter(cubes.values()))  # covariates and masks take its blocks
    for name in dict.fromkeys([*cubes, *auxiliaries]):
        data, like = group.data[name], cubes.get(name, first_cube)
        if not (data.chunks and like.chunks and data.ndim > 1 and set(data.dims) <= set(like.dims)):
            continue
        block = tuple(like.chunksizes[dim][0] for dim in data.dims)
        if not rechunking.is_needed(data.data, block):
            continue
        # The output keeps a single file's own numbers, so those are copied, and decoded again.
        raw = group.raw if name in cubes else None
        source = data.variable if raw is None else raw.variables[name]
        folder = scratch / tokenize(name)
        copy = source.copy(data=rechunking.through_files(source.data, block, folder, client))
        if raw is not None:
            group = replace(group, raw=raw.assign({name: copy}))
            copy = inputs.decoded_like(copy, data)
        group = replace(group, data=group.data.assign({name: copy}))
    return group
