"""CF's `valid_range`, `valid_min` and `valid_max`.

They go stale easily, because arithmetic keeps them. So the library only warns of values beyond
them, and the commands apply them unless most of the data disagree.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Mask
from xinterp.labelled.inputs.attributes import numbers_in
from xinterp.labelled.inputs.packing import Packing

ATTRIBUTES = "valid_range", "valid_min", "valid_max"
#: Files that mark land, cloud and the like by values beyond the range use about so many codes.
_UNDECLARED_CODES = 4


@dataclass(frozen=True)
class ValidRange:
    """A valid range in the units of the decoded values. An undeclared end is infinite."""

    low: float
    high: float
    #: How far beyond either end rounding may put a value that lies on it.
    slack: float

    @classmethod
    def of(cls, variable: xr.Variable | xr.DataArray, packing: Packing) -> "ValidRange | None":
        declared = variable.attrs.get("valid_range", ())
        declared = declared.replace(",", " ").split() if isinstance(declared, str) else declared
        ends = list(np.ravel(declared))
        if len(ends) != 2:
            ends = [variable.attrs.get("valid_min"), variable.attrs.get("valid_max")]
        numbers = np.array([(*numbers_in(end), np.nan)[0] for end in ends])
        if not np.isfinite(numbers).any():
            return None
        numbers = np.where(np.isnan(numbers), [-np.inf, np.inf], numbers)
        # CF gives the limits as packed. Floats on packed integers, as NCEP writes them, are not.
        is_float = any(np.asarray(end).dtype.kind == "f" for end in ends)
        if not (packing.is_integer and is_float):
            if packing.read_as.kind == "u" and packing.read_as != packing.dtype:
                numbers[numbers < 0] += 2 ** (8 * packing.dtype.itemsize)
            numbers = packing.unpacked(numbers)[:: 1 if packing.scale > 0 else -1]
        slack = abs(packing.scale) / 2
        if not packing.is_integer:
            slack = np.abs(numbers[np.isfinite(numbers)]).max() * np.finfo(np.float32).eps
        low, high = numbers.tolist()
        return cls(low, high, float(slack)) if low <= high else None

    def __str__(self) -> str:
        return f"valid_range, valid_min or valid_max ({self.low:.6g} to {self.high:.6g})"

    def is_broken_by(self, values: Array) -> Mask:
        outside = (values < self.low - self.slack) | (values > self.high + self.slack)
        return outside & np.isfinite(values)

    def is_stale(self, sample: Array) -> bool:
        """Whether most of `sample` is outside the range, apart from what look like codes."""
        broken = self.is_broken_by(sample)
        repeats = np.sort(np.unique(sample[broken], return_counts=True)[1])
        commonest = repeats[-_UNDECLARED_CODES:]
        beyond = broken.sum() - commonest[commonest > 1].sum()
        return bool(beyond > (np.isfinite(sample) & ~broken).sum())

    def applied(self, values: xr.Variable) -> xr.Variable:
        """`values` with NaN outside the range."""
        kept = values.where(~self.is_broken_by(values))  # type: ignore[arg-type]
        return values.copy(deep=False, data=kept.data)


def with_range_warning(data: xr.DataArray) -> xr.DataArray:
    """The same data, with a warning now or when computed if they break their valid range."""
    if (valid := ValidRange.of(data, Packing.of(data))) is None:
        return data
    if data.chunks is None:
        _warn(data.values, valid, data.name)
        return data
    return data.copy(
        deep=False, data=data.data.map_blocks(_warn, valid, data.name, meta=data.data._meta)
    )


def _warn(values: Array, valid: ValidRange, name: Hashable) -> Array:
    if valid.is_broken_by(values).any():
        warnings.warn(
            f"{'the data' if name is None else repr(name)} has values outside its {valid}, and "
            "they are used. Mask them with .where, or remove that attribute if it is stale",
            stacklevel=2,
        )
    return values
