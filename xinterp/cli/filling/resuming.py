"""Writing a filled Zarr store so that a job that was killed can go on where it stopped.

The store is built in a folder beside the output, and takes the output's name only when it is
whole. That folder also says which job it belongs to, and lists each chunk once it is written.
"""

import contextlib
import hashlib
import json
import os
import shutil
import threading
import uuid
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from xinterp.basics.arrays import Array
from xinterp.cli import cluster, interrupts, reports
from xinterp.cli.files import outputs
from xinterp.cli.files.opening import ROOT
from xinterp.cli.filling.groups import OutputGroup
from xinterp.labelled.filling import storage
from xinterp.version import __version__

_CODECS = "compressors", "filters", "serializer", "fill_value", "chunks", "shards"
_OUTLINE = "outline"


@dataclass
class FillJob:
    """All that the values depend on."""

    inputs: str
    options: dict[str, Any]
    seed: int | None
    version: str = __version__
    #: The variables whose filled values were found not to fit their packing.
    as_floats: list[str] = field(default_factory=list)


def fingerprint(paths: Iterable[Path]) -> str:
    """Of the files' names, sizes and times, as reading a whole archive would take hours."""
    digest = hashlib.sha256()
    for path in sorted(paths, key=lambda path: path.name):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                status = file.stat()
                name = file.relative_to(path.parent).as_posix()
                digest.update(repr((name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class Draft:
    output: Path
    job: FillJob

    @classmethod
    def of(cls, output: Path, job: FillJob, overwrite: bool) -> "Draft":
        """That of an earlier run of the same job, if there is one."""
        draft = cls(output, job)
        try:
            earlier = FillJob(**json.loads((draft.folder / "job.json").read_text("utf-8")))
        except (FileNotFoundError, ValueError, TypeError):
            return draft.emptied()
        options = json.loads(json.dumps(job.options))
        changed = [
            f"--{key.replace('_', '-')}"
            for key in options
            if options[key] != earlier.options.get(key)
        ]
        changed += ["the input"] * (job.inputs != earlier.inputs)
        changed += ["the version of xinterp"] * (job.version != earlier.version)
        if not changed:
            return cls(output, earlier)
        if overwrite:
            return draft.emptied()
        raise ValueError(
            f"an unfinished {output} is in {draft.folder}, but {' and '.join(changed)} changed "
            "since it was begun; run it as it was to go on, or pass --overwrite to start again"
        )

    @property
    def folder(self) -> Path:
        return self.output.parent.resolve() / f"{self.output.name}.unfinished"

    @property
    def store(self) -> Path:
        return self.folder / "partial"

    def emptied(self) -> "Draft":
        if (
            self.folder.is_dir()
            and not (self.folder / "written").is_dir()
            and any(self.folder.iterdir())
        ):
            raise ValueError(f"{self.folder} is in the way, and is no work of xinterp's; move it")
        (self.folder / "job.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        return self

    def written(self) -> set[str]:
        """A line counts only with its end, since a kill may cut the last one short."""
        lists = (self.folder / "written").glob("*")
        return {
            line for path in lists for line in path.read_text("utf-8", "replace").split("\n")[:-1]
        }

    @contextlib.contextmanager
    def in_progress(self, overwrite: bool) -> Iterator[None]:
        """A refusal removes the draft. Any other failure, and an interrupt, leave it."""
        (self.folder / "written").mkdir(parents=True, exist_ok=True)
        (self.folder / "job.new").write_text(json.dumps(asdict(self.job)), "utf-8")
        (self.folder / "job.new").replace(self.folder / "job.json")
        try:
            with interrupts.saying(f"run the same command again to finish {self.output}"):
                yield
        except (ValueError, TypeError, storage.Overflow):
            self.emptied()
            raise
        with outputs.staged(self.output, overwrite) as place:
            interrupts.ignore()
            (self.folder / "job.json").unlink()
            self.store.rename(place)
        self.emptied()


def write(
    groups: Mapping[str, OutputGroup],
    zarr_format: int | None,
    draft: Draft,
    client: cluster.Client | None,
) -> None:
    """`zarr_format` is the input's, if that is one store: its codecs then still apply."""
    import zarr

    if _OUTLINE not in draft.written():
        _write_outline(groups, zarr_format, draft, client)
        _note(draft.folder, _OUTLINE)
    first: dict[Path, Any] = {}
    last: dict[Path, Any] = {}
    for path, group in groups.items():
        folder = draft.store / path.lstrip("/")
        arrays = {
            folder / str(name): dask.array.asarray(one.data) for name, one in group.made.items()
        }
        for made in group.outputs.values():
            if made.window_status is not None:
                # A cell's status needs all its windows, so those are kept as they are fitted.
                kept = draft.folder / "windows" / tokenize(path, made.name)
                windows = dask.array.asarray(made.window_status.data)
                first[kept] = windows = windows.rechunk(windows.chunksize)
                zarr.open_array(
                    kept,
                    mode="a",
                    shape=windows.shape,
                    chunks=windows.chunksize,
                    dtype=windows.dtype,
                )
                order = made.window_status.get_axis_num(group.made[made.status_name].dims)
                status = arrays.pop(folder / made.status_name)
                last[folder / made.status_name] = _over_windows(kept, order, status)
        first |= arrays
    _write_missing(first, draft, client, is_reported=True)
    _write_missing(last, draft, client, is_reported=False)
    zarr.consolidate_metadata(draft.store)


def _over_windows(kept: Path, order: Sequence[int], like: Any) -> Any:
    windows = dask.array.from_zarr(str(kept)).rechunk({0: -1})
    status = windows.map_blocks(np.bitwise_or.reduce, drop_axis=0, dtype=windows.dtype)
    return status.transpose([axis - 1 for axis in order]).astype(like.dtype).rechunk(like.chunks)


def _write_outline(
    groups: Mapping[str, OutputGroup],
    zarr_format: int | None,
    draft: Draft,
    client: cluster.Client | None,
) -> None:
    """All that is not filled, and empty arrays for the rest."""
    shutil.rmtree(draft.store, ignore_errors=True)
    for path, group in groups.items():
        copied, made = group.copied.copy(), group.made.chunk()
        for variable in *copied.variables.values(), *made.variables.values():
            codecs = {key: variable.encoding[key] for key in _CODECS if key in variable.encoding}
            is_uncoded = (
                "_FillValue" not in variable.attrs
                and variable.encoding.get("_FillValue", 0) is None
            )
            is_kept = zarr_format and variable.dtype.kind in "iufb"
            variable.encoding = (codecs if is_kept else {}) | (
                {"_FillValue": None} if is_uncoded else {}
            )
        for variable in copied.variables.values():
            if variable.dtype.kind in "SUO":  # xarray cannot read back the fill value of text
                variable.attrs.pop("_FillValue", None)
            if "_FillValue" not in variable.attrs:
                variable.encoding["_FillValue"] = None
        options: dict[str, Any] = {
            "group": None if path == ROOT else path,
            "zarr_format": zarr_format,
        }
        options |= {"mode": "a", "consolidated": False, "compute": False}
        rest = copied.merge(group.rebuilt, combine_attrs="override")
        cluster.compute(client, rest.to_zarr(draft.store, **options))
        if made:
            made.assign_attrs(rest.attrs).to_zarr(draft.store, **options)


def _write_missing(
    arrays: Mapping[Path, Any], draft: Draft, client: cluster.Client | None, is_reported: bool
) -> None:
    written, everything, pieces = draft.written(), set[str](), []
    for path, array in arrays.items():
        name = json.dumps(path.relative_to(draft.folder).as_posix())
        places = zip(np.ndindex(array.numblocks), slices_from_chunks(array.chunks), strict=True)
        chunks = {
            index: _Chunk(draft.folder, path, f"{name} {index}", region) for index, region in places
        }
        everything |= {chunk.label for chunk in chunks.values()}
        pieces += [
            ((array.name, *index), chunk)
            for index, chunk in chunks.items()
            if chunk.label not in written
        ]
    if is_reported and len(pieces) < len(everything):
        reports.tell(
            f"resuming {draft.output}: {len(pieces):,} of {len(everything):,} chunks are left"
        )
    if pieces:
        cluster.compute(client, _as_one_task(list(arrays.values()), pieces), is_reported)
    if not everything <= draft.written():
        raise OSError(f"{draft.folder} changed while it was written; is another job writing it?")


def _as_one_task(arrays: list[Any], pieces: Sequence[tuple[Hashable, "_Chunk"]]) -> Delayed:
    """The arrays' graphs are optimised together, so that what they share is computed once."""
    token, keys = uuid.uuid4().hex, [key for key, _ in pieces]
    graph = dict(dask.array.optimize(HighLevelGraph.merge(*(array.dask for array in arrays)), keys))
    writes = {
        (f"write-{token}", number): (chunk, key) for number, (key, chunk) in enumerate(pieces)
    }
    return Delayed(f"written-{token}", graph | writes | {f"written-{token}": (len, list(writes))})


@dataclass(frozen=True)
class _Chunk:
    folder: Path
    array: Path
    label: str
    region: tuple[slice, ...]

    def __call__(self, values: Array) -> None:
        import zarr

        zarr.open_array(self.array, mode="r+")[self.region or ...] = values
        _note(self.folder, self.label)


_LIST_NAME = uuid.uuid4().hex


def _note(folder: Path, label: str) -> None:
    """Each thread of each run has a list of its own: appending is not safe on a shared disk."""
    name = f"{_LIST_NAME}-{os.getpid()}-{threading.get_ident()}"
    with (folder / "written" / name).open("a", encoding="utf-8") as file:
        file.write(f"{label}\n")
