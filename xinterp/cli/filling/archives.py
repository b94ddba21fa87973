"""`xinterp fill` on NetCDF files and Zarr stores."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xinterp.cli import cluster, reports
from xinterp.cli.files import inputs, outputs
from xinterp.cli.files.opening import ROOT, Files, InputFile, Source
from xinterp.cli.filling import netcdf, resuming
from xinterp.cli.filling.groups import OutputGroup
from xinterp.cli.filling.request import FillRequest, tell_of_absent_steps, tell_of_result
from xinterp.labelled.containers import datasets
from xinterp.labelled.filling import method, steps, storage
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.description import Role, describe


@dataclass(frozen=True)
class _InputGroup:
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


def fill(request: FillRequest, computing: cluster.Computing) -> None:
    """Read and check every group, then fill them and write the output."""
    outputs.check(request.output, request.all_files, request.overwrite)
    sources = [Source.open(path) for path in request.files]
    group_paths = list(dict.fromkeys(path for source in sources for path in source.raw))
    files = {path: inputs.of_group(sources, path, request.time_from_names) for path in group_paths}
    dims = _dimensions(files, request)
    groups = {path: _joined(sources, path, files[path], dims, request) for path in group_paths}
    _require_work(groups, dims, request)
    first = next(group for group in groups.values() if group.names)
    if request.step is None and len(first.dims) == 1:
        times = steps.shared_times(first.data, first.dims[0])
        if times is not None and times.ndim:
            tell_of_absent_steps([steps.absent(times.variable.compute())], times.name)

    # Only a job that writes Zarr has a draft, from which it can be resumed.
    seed = arguments.seed(request.flags["seed"])
    job, draft = resuming.FillJob("", dict(request.flags), seed), None
    if request.output.suffix.lower() == ".zarr":
        job = replace(job, inputs=resuming.fingerprint(request.all_files))
        draft = resuming.Draft.of(request.output, job, request.overwrite)
        job = draft.job
    computing = computing.enough_for([group.data for group in groups.values()], dims)
    warnings.filterwarnings("ignore", "Sending large graph")  # it holds the cells' positions
    while True:  # until no variable overflows its packing
        try:
            with computing.connected() as client:
                return _fill_and_write(groups, request, job, draft, client)
        except storage.Overflow as overflow:
            job.as_floats.append(name := str(overflow.args[0]))
            reports.say("warning", f"{name} does not fit its packing; starting again, with floats")


def _dimensions(files: Mapping[str, Files], request: FillRequest) -> list[Hashable]:
    """The dimensions to fill along: `--dim`, else that of time, else those of a single map."""
    if request.dim is not None:
        return [name.strip() for name in request.dim.split(",")]
    if time := next(filter(None, map(inputs.time_dimension, files.values())), None):
        return [time]
    fullest = max(files.values(), key=lambda group: group[0].dataset.nbytes)
    if len(request.files) == 1 and (space := method.single_map(fullest[0].dataset)):
        return space
    return [inputs.require_time(fullest)]


def _joined(
    sources: list[Source], path: str, files: Files, dims: list[Hashable], request: FillRequest
) -> _InputGroup:
    """Join one group and choose what to fill in it. Without `dims`, it may have its own time."""
    if request.dim is None and dims[0] not in files[0].dataset.dims:
        dims = [time] if (time := inputs.time_dimension(files)) else dims
    dim, chosen = str(dims[0]), [_name_in_group(name, path) for name in request.variables]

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
            return _InputGroup(raw, files[0].dataset, dims, [])
    auxiliaries = request.auxiliaries if names else []
    inputs.require(files, auxiliaries)
    data = inputs.combined(files, dim, [*names, *auxiliaries], inputs.numeric_along(files, dim))
    data.encoding = files[0].dataset.encoding | {"group": path}
    stored = {name for source in sources for name in source.raw.get(path, xr.Dataset()).variables}
    inherited = set() if path == ROOT else set(data.coords) - stored
    return _InputGroup(raw if len(sources) == 1 else None, data, dims, names, inherited)


def _name_in_group(name: str, path: str) -> str:
    """A --var as the group at `path` knows it. A bare name stands for it in every group."""
    return f"/{name.lstrip('/')}".removeprefix(f"{path.rstrip('/')}/") if "/" in name else name


def _require_work(
    groups: Mapping[str, _InputGroup], dims: list[Hashable], request: FillRequest
) -> None:
    """Refuse a --dim or a --var that nothing has, and an input with nothing to fill."""
    known = list(dict.fromkeys(dim for group in groups.values() for dim in group.data.dims))
    if unknown := [dim for dim in dims if dim not in known]:
        raise ValueError(f"--dim must be among the data's dimensions {known}, not {unknown[0]!r}")
    reason = (
        f"a measurement along {', '.join(map(repr, dims))}; flags and plain integers have no gaps"
    )
    for name in request.variables:
        local = [(_name_in_group(name, path), group) for path, group in groups.items()]
        if not any(key in group.data.variables for key, group in local):
            inputs.require([InputFile(request.files[0], groups[ROOT].data)], [name])
        if not any(key in group.names for key, group in local):
            raise ValueError(f"--var {name} is not {reason}")
    if not any(group.names for group in groups.values()):
        raise ValueError(f"no variable is {reason}")


def _fill_and_write(
    groups: Mapping[str, _InputGroup],
    request: FillRequest,
    job: resuming.FillJob,
    draft: resuming.Draft | None,
    client: cluster.Client | None,
) -> None:
    filled: dict[str, method.FilledDataset] = {}
    for path, group in groups.items():
        if group.names:
            options = request.options(group.data, group.dims, group.names, job.seed)
            filled[path] = method.fill(group.data, options)
            for name, variable in filled[path].outputs.items():
                reports.tell(f"filling {_label(path, name)} by {variable.method}")
    if request.output.suffix.lower() == ".csv":
        return _write_rows(filled, request, client)

    written = {
        path: _output_group(group, filled.get(path), request, job.as_floats)
        for path, group in groups.items()
    }
    outputs.record_command(written[ROOT].copied)
    first, is_single = request.files[0], len(request.files) == 1
    with outputs.quietly():
        if draft is not None:
            zarr_format = None
            if is_single and first.is_dir():
                zarr_format = 3 if (first / "zarr.json").exists() else 2
            with draft.in_progress(request.overwrite), cluster.halted_on_failure(client):
                resuming.write(written, zarr_format, draft, client)
        else:
            source = first if is_single and first.is_file() else None
            with (
                outputs.staged(request.output, request.overwrite) as place,
                cluster.halted_on_failure(client),
            ):
                netcdf.write(written, source, place, client)
    return _report(filled, request)


def _output_group(
    group: _InputGroup,
    filled: method.FilledDataset | None,
    request: FillRequest,
    as_floats: Collection[Hashable],
) -> OutputGroup:
    if filled is None:
        data = group.data
        if request.step is not None and group.dims[0] in data.dims:
            data = steps.with_absent(data, group.dims, request.step)
        filled = method.FilledDataset(data, {})
    output = OutputGroup.of(group.raw, group.data, filled, as_floats)
    return replace(output, rebuilt=output.rebuilt.drop_vars(group.inherited, errors="ignore"))


def _write_rows(
    filled: Mapping[str, method.FilledDataset], request: FillRequest, client: cluster.Client | None
) -> None:
    if len(filled) > 1 or request.flags["draws"]:
        raise ValueError("a CSV can hold neither several groups nor --draws; write .nc or .zarr")
    ((path, one),) = filled.items()
    result = outputs.save(one.dataset, request.output, request.overwrite, client)
    for name, variable in one.outputs.items():
        tell_of_result(result, variable, _label(path, name))


def _report(filled: Mapping[str, method.FilledDataset], request: FillRequest) -> None:
    """Report on the output from the written file, so that nothing is fitted twice."""
    stored, statuses = Source.open(request.output), []
    for path, one in filled.items():
        for name, variable in one.outputs.items():
            tell_of_result(stored.raw[path], variable, _label(path, name))
            statuses.append(stored.raw[path][variable.status_name].values.ravel())
    reports.tell(f"wrote {request.output}; {reports.flagged(np.concatenate(statuses))}")


def _label(path: str, name: Hashable) -> str:
    return f"{path}/{name}".lstrip("/")
