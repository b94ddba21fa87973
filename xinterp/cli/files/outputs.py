"""Writing a result whole or not at all."""

import contextlib
import math
import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
import xarray as xr

from xinterp.cli import cluster, interrupts, reports
from xinterp.cli.files import sheets
from xinterp.labelled.results import cf, encodings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = ".nc", ".nc4", ".zarr", ".csv"
_MOST_ROWS = 5_000_000
COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}


def check(
    path: Path, inputs: Sequence[Path], overwrite: bool, suffixes: Sequence[str] = _SUFFIXES
) -> None:
    """Refuse now what would fail, or do harm, after the work is done."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"the output {path} must end in one of {', '.join(suffixes)}")
    for source in inputs:
        target, other = path.resolve(), source.resolve()
        if (
            target.is_relative_to(other)
            or other.is_relative_to(target)
            or (path.exists() and path.samefile(source))
        ):
            raise ValueError(f"the output {path} would replace the input {source}; choose another")
    if not path.parent.is_dir():
        raise ValueError(f"the output's folder {path.parent} does not exist")
    if path.is_dir() and not any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        raise ValueError(f"{path} is a folder that is not a Zarr store; choose another output")
    if (path.exists() or path.is_symlink()) and not overwrite:
        raise ValueError(f"{path} exists; pass --overwrite to replace it")


def save(
    result: xr.Dataset, path: Path, overwrite: bool, client: cluster.Client | None = None
) -> xr.Dataset:
    """Compute and write `result`, with the command in its history, and report on it.

    Returns what was computed for a CSV, and otherwise only the statuses.
    """
    record_command(result)
    with staged(path, overwrite) as draft, cluster.halted_on_failure(client):
        written = _write(result, draft, client)
    statuses = [one.values.ravel() for one in _statuses(written).values()]
    status = np.concatenate([np.empty(0, int), *statuses])
    reports.tell(f"wrote {path}; {reports.flagged(status)}" if status.size else f"wrote {path}")
    return written


def record_command(result: xr.Dataset) -> None:
    """Add the command line to the history. `entry` has left it in click's context."""
    result.attrs["history"] = cf.history(result.attrs, click.get_current_context().obj)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence Zarr's notices about its own specification."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "(?s).*(Consolidated metadata|Zarr (V3|format 3) specification)"
        )
        yield


def check_figure(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    import xinterp.plot  # noqa: F401  # so that a missing matplotlib is reported before the work

    check(path, inputs, overwrite, (".png", ".pdf", ".svg"))


@contextlib.contextmanager
def with_figure(path: Path | None, overwrite: bool, draw: Callable[[], "Figure"]) -> Iterator[None]:
    """Draw first, and keep the figure only if the block's own outputs are written too."""
    if path is None:
        yield
        return
    figure = draw()
    with staged(path, overwrite) as draft:
        figure.savefig(draft, dpi=200)
        yield
    reports.tell(f"wrote {path}")


@contextlib.contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary path to write to, which is renamed to `path` if the block succeeds."""
    folder = path.parent.resolve() / f".{path.name}.{secrets.token_hex(4)}"
    draft, old = folder / path.name, folder / "replaced"
    with interrupts.temporary(folder):
        try:
            yield draft
            check(path, [], overwrite, [path.suffix.lower()])
            interrupts.ignore()  # the old output is about to be in the folder
            if path.exists() and (path.is_dir() or draft.is_dir()):
                path.rename(old)
            draft.replace(path)
        except Exception as error:
            if old.exists() and not path.exists():
                old.rename(path)
            if shutil.disk_usage(folder).free < 2**20:
                raise OSError(f"the disk that holds {path} is full") from None
            if isinstance(error, RuntimeError | OSError):  # HDF5 does not say which file, or why
                raise OSError(
                    f"{path} was not written; an input is damaged or the disk is full: {error}"
                ) from None
            raise


def _write(result: xr.Dataset, path: Path, client: cluster.Client | None) -> xr.Dataset:
    """Write by the suffix, and return at least the statuses without computing them again."""
    if path.suffix.lower() == ".csv":
        result = sheets.in_rows(result)
        if math.prod(result.sizes.values()) > _MOST_ROWS:
            raise ValueError(f"a CSV holds at most {_MOST_ROWS:,} rows here; write .nc or .zarr")
        computed: xr.Dataset = cluster.compute(client, result)
        with path.open("w", encoding="utf-8", newline="") as file:
            sheets.write_csv(sheets.as_table(computed), file)
        return computed
    with quietly():
        if zarr := path.suffix.lower() == ".zarr":
            writing = result.to_zarr(path, compute=False)
        else:
            writing = compressed(result).to_netcdf(path, engine="netcdf4", compute=False)
        cluster.compute(client, writing)
        with xr.open_dataset(path, engine="zarr" if zarr else "netcdf4", decode_cf=False) as stored:
            return _statuses(stored).load()


def _statuses(result: xr.Dataset) -> xr.Dataset:
    """The `status` of every fitted variable."""
    return result.filter_by_attrs(long_name=cf.status()["long_name"]).reset_coords(drop=True)


def compressed(result: xr.Dataset) -> xr.Dataset:
    """The result with the compression and the chunks that the commands give a NetCDF file."""
    result = result.copy()
    for variable in result.data_vars.variables.values():
        variable.encoding.pop("contiguous", None)
        if variable.size > 1 and variable.dtype.kind in "iufb":
            chunks = encodings.stored_chunks(variable)
            variable.encoding = variable.encoding | COMPRESSION | {"chunksizes": chunks}
    return result
