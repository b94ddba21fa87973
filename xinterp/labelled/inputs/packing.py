"""How a variable's numbers are stored, and which of them stand for no value."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Array, Floats

#: The attributes that xarray applies when it decodes, and then keeps in the encoding.
SCALING = "scale_factor", "add_offset", "_Unsigned"
MISSING = "_FillValue", "missing_value"
#: What raster libraries call a missing code. xarray does not apply these.
NODATA = "nodata", "nodatavals", "NoData", "no_data"
#: What NetCDF holds where nothing was written. Bytes have no such value, by its conventions.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class Packing:
    """A value is `scale` times the stored number, plus `offset`."""

    #: The type in the file. With CF's `_Unsigned`, its bits are read as `meant`.
    dtype: np.dtype[Any]
    meant: np.dtype[Any]
    scale: float
    offset: float
    #: The stored numbers that mean "missing", the one to write first.
    missing: tuple[float, ...]

    @classmethod
    def of(cls, variable: xr.Variable | xr.DataArray) -> "Packing":
        """Of a variable that xarray has decoded, or of one that it has not."""
        said = variable.encoding | variable.attrs
        dtype = np.dtype(variable.encoding.get("dtype", variable.dtype)).newbyteorder("=")
        sign = {"true": "u", "false": "i"}.get(str(said.get("_Unsigned")).lower())
        meant = np.dtype(f"{sign}{dtype.itemsize}") if sign and dtype.kind in "iu" else dtype
        codes = [code for name in (*MISSING, *NODATA) for code in numbers_in(said.get(name))]
        scale, offset = (
            (*numbers_in(said.get(name)), default)[0]
            for name, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        is_unwritten = "dtype" in variable.encoding and said.get("_FillValue") is None
        if is_unwritten and meant == dtype and dtype.str[1:] in DEFAULT_FILLS:
            # Plain integers, such as counts and labels, may well reach the end of their type.
            is_plain = dtype.kind != "f" and (scale, offset) == (1, 0) and not codes
            codes += [] if is_plain else [float(DEFAULT_FILLS[dtype.str[1:]])]
        packing = cls(dtype, meant, scale, offset, ())
        return cls(dtype, meant, scale, offset, packing.as_stored(codes))

    @property
    def is_integer(self) -> bool:
        return self.dtype.kind in "iu"

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def as_stored(self, codes: list[float]) -> tuple[float, ...]:
        """Attributes often have another type than their variable: -99.9 as a double, or -1 for
        an unsigned 255."""
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                codes = [float(self.dtype.type(code)) for code in codes]
        elif self.is_integer:
            codes = [code for code in codes if code.is_integer()]
            if self.meant != self.dtype:
                span, least = 2 ** (8 * self.dtype.itemsize), np.iinfo(self.meant).min
                codes = [(code - least) % span + least for code in codes]
            limits = np.iinfo(self.meant)
            codes = [code for code in codes if limits.min <= code <= limits.max]
        return tuple(dict.fromkeys(codes))

    def unpacked(self, stored: ArrayLike) -> Floats:
        return np.asarray(stored, float) * self.scale + self.offset

    def packed(self, values: Array) -> Floats:
        """Before any rounding."""
        return (values.astype(float) - self.offset) / self.scale

    def holds_any(self, values: xr.Variable, codes: tuple[float, ...]) -> xr.Variable:
        """Where decoded `values` were stored as one of these `codes`."""
        found = None
        for code in self.unpacked(codes).tolist():
            if self.is_scaled:
                slack = abs(self.scale) / 2 if self.is_integer else abs(code) * 1e-6
                match = abs(values - code) <= slack
            else:
                match = values == code
            found = match if found is None else found | match
        assert found is not None
        return found


def numbers_in(attribute: object) -> list[float]:
    """Those of an attribute, which some programs write as text."""
    found = []
    for item in np.ravel(np.array(attribute, object)):
        words = item.replace(",", " ").split() if isinstance(item, str) else [item]
        for word in words:
            with contextlib.suppress(TypeError, ValueError):
                found.append(float(word.rstrip("fbs") if isinstance(word, str) else word))
    return found


def is_undecoded(variable: xr.Variable | xr.DataArray) -> bool:
    return any(name in variable.attrs for name in (*SCALING, *MISSING))


def cf_decoded(variable: xr.Variable) -> xr.Variable:
    """With the packing and the missing codes in its attributes applied, as xarray applies them."""
    if not is_undecoded(variable):
        return variable
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")
        dataset = xr.Dataset({"values": with_numeric_codes(variable)})
        decoded = xr.decode_cf(
            dataset, decode_times=False, decode_timedelta=False, decode_coords=False
        )
    return decoded.variables["values"]


def with_numeric_codes(variable: xr.Variable) -> xr.Variable:
    """xarray overlooks a missing code that is written as text, and fails on such a scale."""
    texts = [name for name in (*SCALING[:2], *MISSING) if isinstance(variable.attrs.get(name), str)]
    if not texts or variable.dtype.kind not in "iuf":
        return variable
    variable = variable.copy(deep=False)
    for name in texts:
        if numbers := numbers_in(variable.attrs.pop(name)):
            variable.attrs[name] = numbers[0]
    return variable


def unapplied_codes(variable: xr.Variable, packing: Packing) -> tuple[float, ...]:
    """The missing codes that xarray's decoding leaves among the values."""
    applied = [code for name in MISSING for code in numbers_in(variable.encoding.get(name))]
    if isinstance(variable.encoding.get("missing_value"), str):
        applied = numbers_in(variable.encoding.get("_FillValue"))
    return tuple(code for code in packing.missing if code not in applied and not np.isnan(code))


def without(attrs: Mapping[Any, Any], *names: str) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name not in names}
