"""Opening the files that a command is given."""

import contextlib
import warnings
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path

import xarray as xr

from xinterp.labelled.inputs import arguments

_CLASSIC = b"CDF\x01", b"CDF\x02"


def open_lazily(
    paths: Sequence[Path], variable: str, dim: str, others: Collection[str]
) -> xr.DataArray:
    """A variable from NetCDF files or Zarr stores, with the variables `others` as coordinates."""
    datasets = [_select(_open(path), [variable, *others], path) for path in paths]
    combined = datasets[0] if len(paths) == 1 else _join(datasets, dim, paths)
    data = combined.set_coords(others)[variable]
    if "history" in combined.attrs:
        data = data.assign_attrs(history=combined.attrs["history"])
    return data


def _select(dataset: xr.Dataset, names: list[str], path: Path) -> xr.Dataset:
    """`names` as data variables, decoded before the join loses what each file declared."""
    require(dataset, names, path)
    mapping = dataset[names[0]].attrs.get("grid_mapping")
    dataset = dataset.set_coords([mapping] if mapping in dataset else [])
    dataset = dataset.reset_coords(set(names) & set(dataset.coords) - set(dataset.indexes))[names]
    numeric = {name: own for name, own in dataset.items() if own.dtype.kind in "iuf"}
    return dataset.assign({name: arguments.values(own).variable for name, own in numeric.items()})


def _join(datasets: list[xr.Dataset], dim: str, paths: Sequence[Path]) -> xr.Dataset:
    first = datasets[0]
    for dataset, path in zip(datasets, paths, strict=True):
        for name in {*first.data_vars, *first.indexes} & set(dataset.variables):
            expected, units = first[name].attrs.get("units"), dataset[name].attrs.get("units")
            if expected and units and units != expected:
                raise ValueError(
                    f"{name!r} is in {expected} in {paths[0]}, but in {units} in {path}"
                )
    try:
        return xr.combine_by_coords(  # type: ignore[return-value]
            [own.expand_dims(dim) if dim in own and not own[dim].ndim else own for own in datasets],
            data_vars="all",
            coords="minimal",
            compat="override",
            join="exact",
            combine_attrs="override",
        )
    except ValueError as error:
        raise ValueError(
            f"the input files overlap, or their coordinates do not line up: {error}"
        ) from None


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
