"""What a variable is: the one place that reads its name, attributes and encoding to find out.

No value is read, so a description costs nothing and is the same for lazy data.
"""

import enum
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import attributes, units, validity
from xinterp.labelled.inputs.attributes import has_any, numbers_in, without
from xinterp.labelled.inputs.packing import NODATA, Packing, cf_decoded, unapplied_codes
from xinterp.labelled.inputs.validity import ValidRange

_FLAG_ATTRIBUTES = "flag_values", "flag_masks", "flag_meanings"
#: A variable with one of these says how the others are laid out.
_LAYOUT_ATTRIBUTES = "cf_role", "sample_dimension", "instance_dimension"

_NO_UNITS = "", "1", "none", "n/a", "na", "-", "unitless", "dimensionless"
_FLAG_UNITS = re.compile(
    r"(?i)bit[ _-]?(field|mask|flag|index)?s?|flags?|class(es)?( number)?|rank"
)
_FLAG_STANDARD_NAME = re.compile(r"(^|[ _])(status|quality)_flag$")
#: As in QA_PIXEL, TA_F_QC, l2_flags and Sentinel-2's scene classes.
FLAG_NAME = re.compile(
    r"(?i)(^|[\W_])(qa|qc|qf|dqf|q?flags?|bitmask|fmask|scl|quality_level|pixel_reliability)"
    r"($|[\W_\d])"
)
_COUNT_NAME = re.compile(
    r"(?i)(^|_)(n|num|number)_?(of_)?(obs|observations|samples)($|_)|(^|_)counts?$"
)


class Role(enum.Enum):
    """What a variable holds. The values are phrases for messages."""

    MEASUREMENT = "a measurement"
    FLAG = "a flag or a class"
    COUNT = "a count"
    ANCILLARY = "an error or another companion of a measurement"
    LABEL = "text, a time or a part of the layout"


@dataclass(frozen=True)
class Description:
    """A variable's role, and which of its stored numbers are no measurements."""

    data: xr.DataArray
    role: Role
    packing: Packing
    valid_range: ValidRange | None
    #: Stored numbers that mean something other than a value or a gap, such as land in sea ice.
    reserved: tuple[float, ...] = ()
    #: Whether a value can be marked as missing. In plain integers none can.
    can_have_gaps: bool = False

    @classmethod
    def of(cls, data: xr.DataArray) -> "Description":
        if data.dtype.kind not in "iufb":
            unpacked = Packing(np.dtype(object), np.dtype(object), 1, 0, ())
            return cls(data, Role.LABEL, unpacked, None)
        data = _with_native_dtype(data)
        packing = Packing.of(data)
        valid_range = ValidRange.of(data, packing)
        reserved = _reserved_codes(data, packing, valid_range)
        has_range = has_any(data.attrs, *validity.ATTRIBUTES) and "units" in data.attrs
        has_gaps = bool(data.dtype.kind == "f" or packing.missing or packing.is_scaled or has_range)
        role = _role(data, packing, bool(reserved), has_gaps)
        return cls(data, role, packing, valid_range, reserved, has_gaps)

    def decoded(self) -> xr.Variable:
        """The values as xarray decodes them, which leaves some codes among them."""
        return cf_decoded(self.data.variable)

    def values(self) -> xr.DataArray:
        """The data in their units, with NaN for every code."""
        variable = self.decoded()
        codes = (*unapplied_codes(variable, self.packing), *self.reserved)
        if codes:
            variable = self._masked(variable.to_base_variable(), codes)
        if variable is self.data.variable:
            return self.data
        values = xr.DataArray(variable, coords=self.data.coords, name=self.data.name)
        values.encoding = dict(variable.encoding)
        return values

    def is_reserved(self) -> xr.Variable | None:
        """Where the data hold a reserved code; None if they declare none."""
        return self.packing.holds_any(self.decoded(), self.reserved) if self.reserved else None

    def _masked(self, variable: xr.Variable, codes: tuple[float, ...]) -> xr.Variable:
        """NaN for the `codes`, which it no longer declares, lest derived values be masked too."""
        coded = self.packing.holds_any(variable, codes)
        is_clean = variable.chunks is None and variable.dtype.kind == "f" and not coded.values.any()
        applied = (*NODATA, *(_FLAG_ATTRIBUTES if self.reserved else ()))
        encoding = without(variable.encoding, "missing_value", *NODATA)
        return xr.Variable(
            variable.dims,
            variable.data if is_clean else variable.where(~coded).data,
            without(variable.attrs, *applied),
            encoding | {"_FillValue": np.nan},
        )


def describe(dataset: xr.Dataset) -> dict[Hashable, Description]:
    """A description of each data variable, with the role that the other variables give it."""
    labels = attributes.describing(dataset)
    companions = {
        name
        for owner, variable in dataset.variables.items()
        for name in attributes.named_by(variable, "ancillary_variables")
        if name != owner
    }
    descriptions = {name: Description.of(data) for name, data in dataset.data_vars.items()}
    for name, description in descriptions.items():
        if name in labels:
            descriptions[name] = replace(description, role=Role.LABEL)
        elif name in companions and description.role is Role.MEASUREMENT:
            descriptions[name] = replace(description, role=Role.ANCILLARY)
    return descriptions


def is_flag(data: xr.DataArray) -> bool:
    return Description.of(data).role is Role.FLAG


def is_layout(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether it is an identifier, a count or an index of CF's discrete sampling geometries."""
    return has_any(variable.attrs, *_LAYOUT_ATTRIBUTES)


def _role(
    data: xr.DataArray, packing: Packing, has_reserved_codes: bool, allows_gaps: bool
) -> Role:
    name, standard_name = str(data.name), str(data.attrs.get("standard_name", "")).strip()
    unit = str(data.attrs.get("units", "")).strip().lower()
    is_whole = packing.dtype.kind in "iub" and not packing.is_scaled
    if (
        (has_any(data.attrs, *_FLAG_ATTRIBUTES) and not has_reserved_codes)
        or _FLAG_STANDARD_NAME.search(standard_name)
        or _FLAG_UNITS.fullmatch(unit)
        or "enum" in (np.dtype(data.encoding.get("dtype", float)).metadata or {})
        or (is_whole and unit in _NO_UNITS and FLAG_NAME.search(name))
    ):
        return Role.FLAG
    if is_layout(data) or " since " in unit:
        return Role.LABEL
    is_counted = unit in ("count", "counts") or (unit in _NO_UNITS and _COUNT_NAME.search(name))
    is_counted = (is_whole and is_counted) or standard_name.endswith("number_of_observations")
    if is_counted or not allows_gaps:
        return Role.COUNT
    is_modified = standard_name.endswith((" standard_error", " detection_minimum"))
    return Role.ANCILLARY if is_modified else Role.MEASUREMENT


def _reserved_codes(
    data: xr.DataArray, packing: Packing, valid_range: ValidRange | None
) -> tuple[float, ...]:
    """The `flag_values` of a variable that also holds measurements; none for a true flag."""
    if "flag_values" not in data.attrs or "flag_masks" in data.attrs:
        return ()
    codes = packing.as_stored(numbers_in(data.attrs["flag_values"]))
    if valid_range is None and data.attrs.get("units") in ("%", "percent"):
        valid_range = ValidRange(0, 100, 0)
    if valid_range is None:
        return codes if packing.is_scaled else ()
    beyond = valid_range.is_broken_by(packing.unpacked(codes))
    return tuple(np.compress(beyond, codes).tolist()) if beyond.all() or packing.is_scaled else ()


def _with_native_dtype(data: xr.DataArray) -> xr.DataArray:
    """The data with no pint quantity, no pandas dtype, and this machine's byte order."""
    data = units.split(data)[0]
    if not isinstance(data.dtype, np.dtype):
        data = xr.DataArray(in_numpy(data.variable), coords=data.coords, name=data.name)
    if not data.dtype.isnative:
        data = data.copy(deep=False, data=data.data.astype(data.dtype.newbyteorder("=")))
    return data


def in_numpy(variable: xr.Variable) -> xr.Variable:
    """Pandas's nullable columns as NumPy's, because neither Numba nor NetCDF can hold them."""
    variable = units.split(variable)[0]
    dtype = getattr(variable.dtype, "numpy_dtype", None)
    if dtype is None or dtype.kind not in "iufbmM":
        return variable
    column = variable.to_index()
    if column.hasnans and dtype.kind in "iufb":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = column.to_numpy(dtype)
    return xr.Variable(variable.dims, values, variable.attrs)
