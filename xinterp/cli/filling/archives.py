"""`xinterp fill` on NetCDF files and Zarr stores."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xinterp.accessor.filling import method_of
from xinterp.cli import cluster, reports
from xinterp.cli.files import inputs, outputs
from xinterp.cli.files.networks import Files
from xinterp.cli.files.opening import ROOT, Source
from xinterp.cli.filling import netcdf, resuming
from xinterp.cli.filling.groups import OutputGroup
from xinterp.cli.filling.request import FillRequest, tell_of_absent_steps, tell_of_result
from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.filling import method, steps, storage
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import arguments, timing
from xinterp.labelled.inputs.description import Role, describe


@dataclass(frozen=True)
class _InputGroup:
    #: As it is stored, unless several files were joined.
    raw: xr.Dataset | None
    data: xr.Dataset
    #: That of time, or those of a single map.
    dims: list[Hashable]
    #: The variables to fill.
    names: list[Hashable]
    #: The coordinates in `data` that belong to a group above.
    inherited: Collection[Hashable] = ()


def fill(request: FillRequest, computing: cluster.Computing) -> None:
    outputs.check(request.output, request.all_files, request.overwrite)
    sources = [Source.open(path) for path in request.files]
    paths = list(dict.fromkeys(path for source in sources for path in source.raw))
    files = {path: inputs.of_group(sources, path, request.time_from_names) for path in paths}
    dims = _dimensions(files, request)
    read = {path: _read(sources, path, files[path], dims, request) for path in paths}
    _require_work(read, dims, request)
    first = next(group for group in read.values() if group.names)
    if request.flags["step"] is None and len(first.dims) == 1:
        _tell_of_absent_steps(first.data, first.dims[0])

    seed = arguments.seed(request.flags["seed"])
    job, draft = resuming.FillJob("", dict(request.flags), seed), None
    if request.output.suffix.lower() == ".zarr":
        job = replace(job, inputs=resuming.fingerprint(request.all_files))
        draft = resuming.Draft.of(request.output, job, request.overwrite)
        job = draft.job
    computing = computing.enough_for([group.data for group in read.values()], dims)
    warnings.filterwarnings("ignore", "Sending large graph")  # it holds the cells' positions
    while True:
        try:
            with computing.connected() as client:
                return _fill_and_write(read, request, job, draft, client)
        except storage.Overflow as overflow:
            job.as_floats.append(name := str(overflow.args[0]))
            reports.say("warning", f"{name} does not fit its packing; starting again, with floats")


def _dimensions(files: Mapping[str, Files], request: FillRequest) -> list[Hashable]:
    """That of time, or those of a single map."""
    if request.dim is not None:
        return [name.strip() for name in request.dim.split(",")]
    if time := next(filter(None, map(inputs.time_dimension, files.values())), None):
        return [time]
    fullest = max(files.values(), key=lambda group: group[0][1].nbytes)
    if len(request.files) == 1 and (space := method.single_map(fullest[0][1])):
        return space
    return [inputs.require_time(fullest)]


def _read(
    sources: list[Source], path: str, files: Files, dims: list[Hashable], request: FillRequest
) -> _InputGroup:
    """A group that lacks the file's `dims` may have a time of its own."""
    if (
        request.dim is None
        and dims[0] not in files[0][1].dims
        and (time := inputs.time_dimension(files))
    ):
        dims = [time]
    dim, chosen = str(dims[0]), [_in_group(name, path) for name in request.variables]

    def is_lacking(name: Hashable) -> bool:
        """Whether it gets gaps from absent steps or files."""
        return request.flags["step"] is not None or any(name not in data for _, data in files)

    def measurements(dataset: xr.Dataset) -> list[Hashable]:
        if not datasets.fittable(dataset, dims):
            return []
        described = describe(dataset)
        return [
            name
            for name in method.wanted(dataset, dims, FillOptions(variables=chosen))
            if name not in request.helpers
            and dataset[name].size
            and (described[name].role is Role.MEASUREMENT or name in chosen)
            and (described[name].can_have_gaps or is_lacking(name))
        ]

    names = inputs.numeric_along(files, dim, measurements)
    raw = next(source.raw[path] for source in sources if path in source.raw)
    if len(sources) > 1 and (
        len(files) == 1 or not any(dim in [*d.dims, *d.variables] for _, d in files)
    ):
        if len(files) == 1 and path != ROOT and names:
            raise ValueError(f"only {files[0][0]} has the group {path}; fill it by itself")
        if dim not in raw.dims:
            return _InputGroup(raw, files[0][1], dims, [])
    helpers = request.helpers if names else []
    inputs.require_somewhere(files, helpers)
    data = inputs.combined(files, dim, [*names, *helpers], inputs.numeric_along(files, dim))
    data.encoding = files[0][1].encoding | {"group": path}
    stored = {name for source in sources for name in source.raw.get(path, xr.Dataset()).variables}
    inherited = set() if path == ROOT else set(data.coords) - stored
    return _InputGroup(raw if len(sources) == 1 else None, data, dims, names, inherited)


def _in_group(name: str, path: str) -> str:
    """A bare name stands for that variable in every group, and group/name for it in one."""
    return f"/{name.lstrip('/')}".removeprefix(f"{path.rstrip('/')}/") if "/" in name else name


def _require_work(
    read: Mapping[str, _InputGroup], dims: list[Hashable], request: FillRequest
) -> None:
    known = list(dict.fromkeys(dim for group in read.values() for dim in group.data.dims))
    if unknown := [dim for dim in dims if dim not in known]:
        raise ValueError(f"--dim must be among the data's dimensions {known}, not {unknown[0]!r}")
    reason = (
        f"a measurement along {', '.join(map(repr, dims))}; flags and plain integers have no gaps"
    )
    for name in request.variables:
        if not any(_in_group(name, path) in group.data.variables for path, group in read.items()):
            inputs.require(read[ROOT].data, [name], request.files[0])
        if not any(_in_group(name, path) in group.names for path, group in read.items()):
            raise ValueError(f"--var {name} is not {reason}")
    if not any(group.names for group in read.values()):
        raise ValueError(f"no variable is {reason}")


def _tell_of_absent_steps(data: xr.Dataset, dim: Hashable) -> None:
    data = timing.with_times(data, dim)
    time = timing.time_of(data, dim)
    if time in data.coords and data[time].ndim == 1 and not Ragged.of(data, dim):
        tell_of_absent_steps([steps.absent(data.variables[time].compute())], time)


def _fill_and_write(
    read: Mapping[str, _InputGroup],
    request: FillRequest,
    job: resuming.FillJob,
    draft: resuming.Draft | None,
    client: cluster.Client | None,
) -> None:
    filled: dict[str, method.Filled] = {}
    for path, group in read.items():
        if group.names:
            options = request.options(group.data, group.dims, group.names, job.seed)
            filled[path] = method.fill(group.data, options, method_of)
            for name, made in filled[path].outputs.items():
                reports.tell(f"filling {_label(path, name)} by {made.method}")
    if request.output.suffix.lower() == ".csv":
        return _write_rows(filled, request, client)

    written = {
        path: _output(group, filled.get(path), request, job.as_floats)
        for path, group in read.items()
    }
    outputs.record_command(written[ROOT].copied)
    first, is_single = request.files[0], len(request.files) == 1
    with outputs.quietly():
        if draft is not None:
            zarr_format = (
                (3 if (first / "zarr.json").exists() else 2)
                if is_single and first.is_dir()
                else None
            )
            with draft.in_progress(request.overwrite), cluster.halted_on_failure(client):
                resuming.write(written, zarr_format, draft, client)
        else:
            with (
                outputs.staged(request.output, request.overwrite) as place,
                cluster.halted_on_failure(client),
            ):
                netcdf.write(
                    written, first if is_single and first.is_file() else None, place, client
                )
    return _report(filled, request)


def _output(
    group: _InputGroup,
    filled: method.Filled | None,
    request: FillRequest,
    as_floats: Collection[Hashable],
) -> OutputGroup:
    if filled is None:
        data, step = group.data, request.flags["step"]
        if step is not None and group.dims[0] in data.dims:
            data = steps.with_absent(data, group.dims, step)
        filled = method.Filled(data, {})
    output = OutputGroup.of(group.raw, group.data, filled, as_floats)
    return replace(output, rebuilt=output.rebuilt.drop_vars(group.inherited, errors="ignore"))


def _write_rows(
    filled: Mapping[str, method.Filled], request: FillRequest, client: cluster.Client | None
) -> None:
    if len(filled) > 1 or request.flags["draws"]:
        raise ValueError("a CSV can hold neither several groups nor --draws; write .nc or .zarr")
    ((path, one),) = filled.items()
    result = outputs.save(one.dataset, request.output, request.overwrite, client)
    for name, made in one.outputs.items():
        tell_of_result(result, made, _label(path, name))


def _report(filled: Mapping[str, method.Filled], request: FillRequest) -> None:
    """From the file, so that nothing is fitted twice."""
    stored, statuses = Source.open(request.output), []
    for path, one in filled.items():
        for name, made in one.outputs.items():
            tell_of_result(stored.raw[path], made, _label(path, name))
            statuses.append(stored.raw[path][made.status_name].values.ravel())
    reports.tell(f"wrote {request.output}; {reports.flagged(np.concatenate(statuses))}")


def _label(path: str, name: Hashable) -> str:
    return f"{path}/{name}".lstrip("/")
