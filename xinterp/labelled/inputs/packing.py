"""How a variable's numbers are stored, and which of them stand for no value."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Array, Floats
from xinterp.labelled.inputs.attributes import has_any, numbers_in

SCALING = "scale_factor", "add_offset", "_Unsigned"
MISSING = "_FillValue", "missing_value"
#: The attributes that xarray applies when it decodes, and then keeps in the encoding.
CF_ENCODING = *SCALING, *MISSING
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
    """CF's packing: a value is `scale` times the stored number, plus `offset`."""

    #: The type in the file.
    dtype: np.dtype
    #: The type that its bits are read as. With `_Unsigned` it has the other sign.
    read_as: np.dtype
    scale: float
    offset: float
    #: The stored numbers that mean "missing". The first is the one that is written.
    missing: tuple[float, ...]

    @classmethod
    def of(cls, variable: xr.Variable | xr.DataArray) -> "Packing":
        """Read from the attributes and the encoding, so the variable may be decoded or not."""
        declared = variable.encoding | variable.attrs
        dtype = np.dtype(variable.encoding.get("dtype", variable.dtype)).newbyteorder("=")
        sign = {"true": "u", "false": "i"}.get(str(declared.get("_Unsigned")).lower())
        read_as = np.dtype(f"{sign}{dtype.itemsize}") if sign and dtype.kind in "iu" else dtype
        codes = missing_codes(declared, (*MISSING, *NODATA))
        scale, offset = (
            (*numbers_in(declared.get(name)), default)[0]
            for name, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        has_default_fill = "dtype" in variable.encoding and declared.get("_FillValue") is None
        if has_default_fill and read_as == dtype and dtype.str[1:] in DEFAULT_FILLS:
            # Plain integers, such as counts and labels, may well reach the end of their type.
            is_plain = dtype.kind != "f" and (scale, offset) == (1, 0) and not codes
            codes += [] if is_plain else [float(DEFAULT_FILLS[dtype.str[1:]])]
        packing = cls(dtype, read_as, scale, offset, ())
        return replace(packing, missing=packing.as_stored(codes))

    @property
    def is_integer(self) -> bool:
        return self.dtype.kind in "iu"

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def as_stored(self, codes: list[float]) -> tuple[float, ...]:
        """The `codes` in the stored type, less those that it cannot hold.

        Attributes often have another type than their variable: -99.9 as a double, or -1 for an
        unsigned 255.
        """
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                codes = [float(self.dtype.type(code)) for code in codes]
        elif self.is_integer:
            codes = [code for code in codes if code.is_integer()]
            if self.read_as != self.dtype:
                span, least = 2 ** (8 * self.dtype.itemsize), np.iinfo(self.read_as).min
                codes = [(code - least) % span + least for code in codes]
            limits = np.iinfo(self.read_as)
            codes = [code for code in codes if limits.min <= code <= limits.max]
        return tuple(dict.fromkeys(codes))

    def unpacked(self, stored: ArrayLike) -> Floats:
        return np.asarray(stored, float) * self.scale + self.offset

    def packed(self, values: Array) -> Floats:
        """The numbers that would be stored for `values`, before any rounding."""
        return (values.astype(float) - self.offset) / self.scale

    def holds_any(self, values: xr.Variable, codes: tuple[float, ...]) -> xr.Variable:
        """Where decoded `values` were stored as one of these `codes`."""

        def holds(code: float) -> xr.Variable:
            slack = abs(self.scale) / 2 if self.is_integer else abs(code) * 1e-6
            return abs(values - code) <= slack if self.is_scaled else values == code

        return reduce(or_, map(holds, self.unpacked(codes).tolist()))


def missing_codes(attrs: Mapping[str, object], names: Iterable[str] = MISSING) -> list[float]:
    """The codes that attributes, or an encoding, declare."""
    return [code for name in names for code in numbers_in(attrs.get(name))]


def cf_decoded(variable: xr.Variable) -> xr.Variable:
    """The variable unpacked and masked, as xarray does on opening a file."""
    if not has_any(variable.attrs, *CF_ENCODING):
        return variable
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")
        dataset = xr.Dataset({"values": with_numeric_codes(variable)})
        decoded = xr.decode_cf(
            dataset, decode_times=False, decode_timedelta=False, decode_coords=False
        )
    return decoded.variables["values"]


def with_numeric_codes(variable: xr.Variable) -> xr.Variable:
    """The variable with numbers for any codes or scales written as text, which xarray misreads."""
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
    is_text = isinstance(variable.encoding.get("missing_value"), str)
    applied = missing_codes(variable.encoding, ["_FillValue"] if is_text else MISSING)
    return tuple(code for code in packing.missing if code not in applied and not np.isnan(code))
