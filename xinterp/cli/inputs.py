"""Opening the files that a command is given."""

import contextlib
import warnings
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path

import xarray as xr

_CLASSIC = b"CDF\x01", b"CDF\x02"


def open_lazily(paths: Sequence[Path], variable: str, others: Collection[str]) -> xr.DataArray:
    """A variable from NetCDF files or Zarr stores, with the variables `others` as coordinates."""
    datasets = []
    for path in paths:
        dataset = _open(path)
        require(dataset, [variable, *others], path)
        dataset = dataset.set_coords(others)
        mapping = dataset[variable].attrs.get("grid_mapping")
        datasets.append(dataset.set_coords([mapping] if mapping in dataset else [])[[variable]])
    combined = datasets[0]
    if len(datasets) > 1:
        try:
            combined = xr.combine_by_coords(  # type: ignore[assignment]
                datasets,
                coords="minimal",
                compat="override",
                join="exact",
                combine_attrs="override",
            )
        except ValueError as error:
            raise ValueError(f"the input files do not line up: {error}") from None
    data = combined[variable]
    if "history" in combined.attrs:
        data = data.assign_attrs(history=combined.attrs["history"])
    return data


def require(dataset: xr.Dataset, names: Sequence[Hashable], path: Path) -> None:
    for name in names:
        if name not in dataset.variables:
            raise ValueError(f"{path} has no variable {name!r}; it has {list(dataset.variables)}")


def _open(path: Path) -> xr.Dataset:
    try:
        if path.is_file():
            _check_length(path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
            engine = "zarr" if path.is_dir() else "netcdf4"
            return xr.open_dataset(path.resolve(), engine=engine, chunks={}, decode_timedelta=False)
    except (OSError, ValueError, TypeError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is truncated, or is neither NetCDF nor Zarr: {cause}") from None


def _check_length(path: Path) -> None:
    """The NetCDF library reads the missing end of a classic file as zeros; SciPy notices it."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        magic = file.read(4)
    if magic in _CLASSIC:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with contextlib.suppress(ValueError):  # its traceback would keep the file mapped
                netcdf_file(path).close()
                return
        raise ValueError("it ends before its data do")
    if magic == b"CDF\x05":
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
            if raw.nbytes > path.stat().st_size:
                raise ValueError("it ends before its data do")
