"""An estimate put into a variable's gaps, and the companions that say how far to trust it."""

from collections.abc import Container, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.filling import storage
from xinterp.labelled.filling.estimates import GapEstimate
from xinterp.labelled.inputs import attributes
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.results import cf, layout

#: The values of the flag `<name>_filled`.
OBSERVED, FILLED, LEFT_OPEN = np.arange(3, dtype=np.int8)

_STATUS_WARNINGS = {
    Status.OUT_OF_BOUNDS: "values beyond their bounds, or beyond what their transform takes, which "
    "counted as lying on the limit; check the units, and `bounds`",
    Status.WILD_VALUE: "a value far from all the others, such as an undeclared -999; it is kept "
    "as observed, so if it is a code for a missing value, mask it and fill again",
}


@dataclass(frozen=True)
class FilledVariable:
    """The filled variable `name` and its companions."""

    name: Hashable
    method: str
    #: The variable and its companions, by their names in the result.
    variables: dict[Hashable, xr.Variable]
    #: The values in the data's units, whatever type the input had.
    values: xr.Variable
    status_name: str
    window_status: xr.Variable | None

    @property
    def flag(self) -> xr.Variable:
        return self.variables[f"{self.name}_filled"]

    def warnings(self, status: Array) -> list[str]:
        """A message for each flag in the computed `status` that makes the filled values suspect."""
        counts = {flag: np.count_nonzero(status & flag.value) for flag in _STATUS_WARNINGS}
        return [
            f"in {count:,} of {status.size:,} cells, which {self.status_name} marks as "
            f"{str(flag.name).lower()}, {self.name!r} has {_STATUS_WARNINGS[flag]}"
            for flag, count in counts.items()
            if count
        ]


def of(
    description: Description, estimate: GapEstimate, taken: Container[Hashable]
) -> FilledVariable:
    """The variable with `estimate` in its gaps. `taken` are the names already in the Dataset."""
    data, name, mean = description.data, description.data.name, estimate.mean
    for suffix in "standard_error", "filled":
        if f"{name}_{suffix}" in taken:
            raise ValueError(
                f"filling {name!r} would replace '{name}_{suffix}'; drop or rename that"
            )
    old, reserved = description.values().variable.to_base_variable(), description.is_reserved()
    if estimate.targets is not None:
        old, reserved = estimate.targets.observed, None
    old = layout.chunked_like(old, mean)
    dtype = np.float32 if old.dtype == np.float32 else np.float64

    observed = abs(old) < np.inf if old.dtype.kind == "f" else xr.ones_like(old, bool)
    filled = ~observed & (abs(mean) < np.inf)
    for unwanted in estimate.left_open, reserved:
        filled = filled if unwanted is None else filled & ~layout.chunked_like(unwanted, mean)
    flag = (filled * FILLED + (~observed & ~filled) * LEFT_OPEN).astype(np.int8)

    def in_gaps(new: xr.Variable, rest: xr.Variable) -> xr.Variable:
        """`new` where a gap is filled, and `rest` elsewhere."""
        clipped = storage.within_valid_range(new, old, description, estimate.status.dims)
        clipped = clipped.astype(dtype, copy=False).transpose(..., *old.dims)
        are_eager_draws = new is estimate.draws and clipped.chunks is None
        if not (are_eager_draws and clipped.data.flags.writeable):
            return clipped.where(filled, rest).transpose(..., *old.dims)
        # A copy of so many draws would cost as much as making them.
        np.copyto(clipped.data, rest.values, where=~filled.transpose(*old.dims).values)
        return clipped

    values = old
    if old.dtype.kind == "f":
        if reserved is not None:
            values = layout.chunked_like(old.where(~reserved, description.decoded()), mean)
        values = in_gaps(mean, values)
    blank = xr.Variable((), dtype(np.nan))
    companions = {
        "standard_error": estimate.standard_error.astype(dtype).where(filled).transpose(*old.dims),
        "filled": flag,
        "status": estimate.status.astype(STATUS_DTYPE),
    }
    if estimate.lower is not None and estimate.upper is not None:
        companions["lower"] = in_gaps(estimate.lower, blank)
        companions["upper"] = in_gaps(estimate.upper, blank)
    if estimate.outlier_probability is not None and estimate.targets is None:
        probability = estimate.outlier_probability.astype(dtype)
        companions["outlier_probability"] = probability.where(observed)
    if estimate.draws is not None:
        companions["draws"] = in_gaps(estimate.draws, old.astype(dtype).where(observed))

    # A file may have its own sst_status, which must stay.
    names = {k: f"{name}_fill_{k}" if f"{name}_{k}" in taken else f"{name}_{k}" for k in companions}
    attrs = _companion_attrs(data, estimate.method)
    stored = storage.as_input(values, flag == FILLED, description, estimate.targets is not None)
    stored.attrs = _updated_attrs(stored, values, [names[k] for k in names if k != "draws"])
    variables = {name: stored}
    for kind, variable in companions.items():
        variables[names[kind]] = new = xr.Variable(variable.dims, variable.data, attrs[kind])
        cf.inherit_grid_mapping(new, data)
    status_name, window_status = names["status"], estimate.window_status
    return FilledVariable(name, estimate.method, variables, values, status_name, window_status)


def _updated_attrs(stored: xr.Variable, values: xr.Variable, names: list[str]) -> cf.Attributes:
    attrs = attributes.without(stored.attrs, "actual_range")
    if "actual_range" in stored.attrs and values.chunks is None and values.notnull().any():
        attrs["actual_range"] = np.array([values.min(), values.max()], values.dtype)
    earlier = attributes.named_by(stored, "ancillary_variables")
    # CF separates the names by spaces, so one that has a space cannot be listed.
    listed = dict.fromkeys([*earlier, *(name for name in names if len(name.split()) == 1)])
    return attrs | ({"ancillary_variables": " ".join(listed)} if listed else {})


def _companion_attrs(data: xr.DataArray, method: str) -> dict[str, cf.Attributes]:
    describe = cf.Describer(data)
    error = describe.error("standard error of the filled values of {}")
    if len(words := str(data.attrs.get("standard_name", "")).split()) == 1:
        error["standard_name"] = f"{words[0]} standard_error"
    band = "end of the central 95% band of a measurement of {}, where it was filled"
    return {
        "standard_error": error,
        "filled": {
            "long_name": f"origin of each value of {describe.subject}",
            "flag_values": np.array([OBSERVED, FILLED, LEFT_OPEN]),
            "flag_meanings": "observed filled left_open",
            "method": method,
        },
        "status": cf.status(),
        "lower": describe(f"lower {band}", 1),
        "upper": describe(f"upper {band}", 1),
        "outlier_probability": describe.common("outlier_probability"),
        "draws": describe("records of {} with each gap drawn as a measurement", 1),
    }
