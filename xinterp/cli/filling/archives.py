"""`xinterp fill` on NetCDF files and Zarr stores."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from dask.base import tokenize

from xinterp.cli import cluster, reports
from xinterp.cli.files import inputs, outputs
from xinterp.cli.files.opening import ROOT, Files, InputFile, Source
from xinterp.cli.filling import input_groups, netcdf, resuming
from xinterp.cli.filling.groups import OutputGroup
from xinterp.cli.filling.input_groups import InputGroup
from xinterp.cli.filling.request import FillRequest, tell_of_absent_steps, tell_of_result
from xinterp.labelled.filling import method, steps, storage
from xinterp.labelled.inputs import arguments


def fill(request: FillRequest, computing: cluster.Computing) -> None:
    """Read and check every group, then fill them and write the output."""
    outputs.check(request.output, request.all_files, request.overwrite)
    sources = [Source.open(path) for path in request.files]
    group_paths = list(dict.fromkeys(path for source in sources for path in source.raw))
    files = {path: inputs.of_group(sources, path, request.time_from_names) for path in group_paths}
    dims = _dimensions(files, request)
    groups = {
        path: input_groups.joined(sources, path, files[path], dims, request) for path in group_paths
    }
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


def _require_work(
    groups: Mapping[str, InputGroup], dims: list[Hashable], request: FillRequest
) -> None:
    """Refuse a --dim or a --var that nothing has, and an input with nothing to fill."""
    known = list(dict.fromkeys(dim for group in groups.values() for dim in group.data.dims))
    if unknown := [dim for dim in dims if dim not in known]:
        raise ValueError(f"--dim must be among the data's dimensions {known}, not {unknown[0]!r}")
    reason = (
        f"a measurement along {', '.join(map(repr, dims))}; flags and plain integers have no gaps"
    )
    for name in request.variables:
        local = [(input_groups.name_in_group(name, path), group) for path, group in groups.items()]
        if not any(key in group.data.variables for key, group in local):
            inputs.require([InputFile(request.files[0], groups[ROOT].data)], [name])
        if not any(key in group.names for key, group in local):
            raise ValueError(f"--var {name} is not {reason}")
    if not any(group.names for group in groups.values()):
        raise ValueError(f"no variable is {reason}")


def _fill_and_write(
    groups: Mapping[str, InputGroup],
    request: FillRequest,
    job: resuming.FillJob,
    draft: resuming.Draft | None,
    client: cluster.Client | None,
) -> None:
    def lazily_filled(group: InputGroup) -> method.FilledDataset:
        options = request.options(group.data, group.dims, group.names, job.seed)
        return method.fill(group.data, options)

    filled = {path: lazily_filled(group) for path, group in groups.items() if group.names}
    for path, dataset in filled.items():
        for name, variable in dataset.outputs.items():
            reports.tell(f"filling {_label(path, name)} by {variable.method}")
    if request.output.suffix.lower() == ".csv":
        return _write_rows(filled, request, client)

    def output_groups(scratch: Path) -> dict[str, OutputGroup]:
        """What to write. A first, lazy fill shows the blocks to which a large cube is rechunked;
        the fill is then set up again, on that copy."""
        written = {}
        for path, group in groups.items():
            if (dataset := filled.get(path)) is not None:
                folder = scratch / "rechunked" / tokenize(path)
                group = input_groups.in_blocks(group, dataset, request.auxiliaries, folder, client)
            if group is not groups[path]:
                with warnings.catch_warnings(action="ignore"):  # they were given the first time
                    dataset = lazily_filled(group)
            written[path] = _output_group(group, dataset, request, job.as_floats)
        outputs.record_command(written[ROOT].copied)
        return written

    first, is_single = request.files[0], len(request.files) == 1
    with outputs.quietly():
        if draft is not None:
            zarr_format = None
            if is_single and first.is_dir():
                zarr_format = 3 if (first / "zarr.json").exists() else 2
            with draft.in_progress(request.overwrite), cluster.halted_on_failure(client):
                resuming.write(output_groups(draft.folder), zarr_format, draft, client)
        else:
            source = first if is_single and first.is_file() else None
            with (
                outputs.staged(request.output, request.overwrite) as place,
                cluster.halted_on_failure(client),
            ):
                netcdf.write(output_groups(place.parent), source, place, client)
    return _report(filled, request)


def _output_group(
    group: InputGroup,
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
