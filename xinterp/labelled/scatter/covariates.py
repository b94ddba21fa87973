"""A covariate as numbers: a quantity as it is, and classes by their places in a list."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Array, Floats
from xinterp.labelled.inputs.axes import Axis


@dataclass(frozen=True)
class TrendCovariate:
    """One covariate of a trend. Only a categorical one has `classes`."""

    axis: Axis
    numbers: xr.Variable
    classes: pd.Index | None = None

    @classmethod
    def of(cls, name: str, array: xr.DataArray) -> "TrendCovariate":
        if not _is_categorical(array):
            axis = Axis.of(name, array.variable)
            return cls(axis, axis.numbers(array.variable))
        labels = pd.Index(_text(np.asarray(array).ravel())).dropna().unique()
        classes = pd.Index(sorted((label for label in labels if label != ""), key=str))
        numbers = xr.Variable(array.dims, _codes(np.asarray(array), classes))
        return cls(Axis.of(name, numbers), numbers, classes)

    @property
    def class_dim(self) -> str:
        """The dimension on which a result lists the classes."""
        return f"{self.axis.name}_class"

    def at_targets(self, given: ArrayLike) -> ArrayLike:
        """What `at` gives for it, in a form that `axis` can read."""
        if np.ndim(given) and not isinstance(given, xr.DataArray):
            raise TypeError(
                f"`at` needs the covariate {self.axis.name!r} as a DataArray on the targets"
            )
        if self.classes is None:
            return given
        given = given if isinstance(given, xr.DataArray) else xr.DataArray(given)
        encode = partial(_codes, classes=self.classes)
        if given.chunks is not None:
            return xr.apply_ufunc(
                encode, given, dask="parallelized", output_dtypes=[float], keep_attrs=False
            )
        labels = np.asarray(given)
        codes = encode(labels)
        uncoded = {str(label) for label in _text(labels[np.isnan(codes)]) if not pd.isna(label)}
        if unknown := sorted(uncoded - {""}):
            text = f"`at` has classes of {self.axis.name!r} that the data lack, {unknown[:5]}"
            if np.isnan(codes).all():
                raise ValueError(f"{text}; use the data's, {list(self.classes[:5])}")
            warnings.warn(f"{text}; the result is NaN there", stacklevel=2)
        return xr.DataArray(codes, given.coords, given.dims)


def _is_categorical(array: xr.DataArray) -> bool:
    if isinstance(array.dtype, pd.CategoricalDtype) or "flag_meanings" in array.attrs:
        return True
    if array.dtype.kind != "O":
        return array.dtype.kind in "bSTU"
    kind = pd.api.types.infer_dtype(np.asarray(array).ravel())
    return kind in ("string", "bytes", "boolean")


def _text(labels: Array) -> Array:
    """The labels as objects, with NetCDF's bytes decoded."""
    decoded = (
        label.decode(errors="replace") if isinstance(label, bytes) else label for label in labels
    )
    return np.array(list(decoded), object) if labels.dtype.kind in "SO" else labels.astype(object)


def _codes(labels: Array, classes: pd.Index) -> Floats:
    places = classes.get_indexer(pd.Index(list(_text(labels.ravel()))))
    return np.where(places < 0, np.nan, places).reshape(labels.shape)
