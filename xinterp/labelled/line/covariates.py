"""The argument `covariates`, checked and stacked into one array for the solver."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis

MOST_COVARIATES = 12
_EACH, _COVARIATE_ROWS = "\0covariate", "\0covariate row"


def inputs(
    given: object, data: xr.DataArray, dim: Hashable, index: Axis | None
) -> dict[str, Input]:
    """The solver's inputs. Along an `index`, covariates may have more labels than the data."""
    arrays = _listed(given, data, dim)
    if not 0 < len(arrays) <= MOST_COVARIATES:
        raise ValueError(
            f"`covariates` must be 1 to {MOST_COVARIATES} variables along {dim!r}, not "
            f"{len(arrays)}; select those that matter"
        )
    lined_up = [arguments.aligned(data, array, "covariates") for array in arrays]
    richest = max(arrays, key=lambda array: array.sizes[dim])
    if index is None or richest.sizes[dim] == data.sizes[dim]:
        return {"covariates": Input(_stacked(lined_up), (_EACH, dim))}
    # The data's labels are among the covariates', which then say what happens between them.
    arrays = [arguments.aligned(data, array, "covariates", [dim]) for array in arrays]
    arrays = [
        array if dim in array.indexes else array.assign_coords({dim: data[dim]}) for array in arrays
    ]
    arrays = [
        array.rename({dim: _COVARIATE_ROWS})
        for array in xr.align(*arrays, join="outer", exclude=set(data.dims) - {dim})
    ]
    return {
        "covariates": Input(_stacked(arrays), (_EACH, _COVARIATE_ROWS)),
        "covariate_position": Input(
            index.numbers(arrays[0][_COVARIATE_ROWS].variable), (_COVARIATE_ROWS,)
        ),
    }


def names(given: object, data: xr.DataArray, dim: Hashable) -> list[str]:
    """A label for each covariate: its key, its name or its label, and failing those its number."""
    arrays = _listed(given, data, dim)
    found = ["" if array.name is None else str(array.name) for array in arrays]
    return [
        name if name and found.count(name) == 1 else f"{name or 'covariate'}_{number}"
        for number, name in enumerate(found)
    ]


def _listed(given: object, data: xr.DataArray, dim: Hashable) -> list[xr.DataArray]:
    if isinstance(given, xr.Dataset):
        given = [array for array in given.data_vars.values() if dim in array.dims]
    elif isinstance(given, Mapping):
        given = [
            one.rename(key) if isinstance(one, xr.DataArray) else one for key, one in given.items()
        ]
    arrays = []
    for one in given if isinstance(given, list | tuple) else [given]:
        array = (
            one if isinstance(one, xr.DataArray) else arguments.coordinate(data, one, "covariates")
        )
        if array.dtype.kind not in "iufb":
            raise TypeError(
                f"`covariates` must hold real numbers, but {array.name!r} is {array.dtype}"
            )
        extra = [name for name in array.dims if name not in data.dims]
        if dim not in array.dims or len(extra) > 1:
            raise ValueError(
                f"`covariates` must vary along {dim!r}, with at most one dimension that the "
                f"data lack, but {array.name!r} has {array.dims}"
            )
        array = arguments.values(array)
        if extra:
            arrays += [
                part.rename(part[extra[0]].item()) if extra[0] in part.coords else part
                for part in array.transpose(*extra, ...)
            ]
        else:
            arrays.append(array)
    return arrays


def _stacked(arrays: list[xr.DataArray]) -> xr.Variable:
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
    variables = [
        array.variable.to_base_variable().astype(float).set_dims(sizes) for array in arrays
    ]
    return xr.Variable.concat(variables, _EACH)
