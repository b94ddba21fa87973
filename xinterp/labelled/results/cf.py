"""Putting labels back on: a result as a Dataset that follows the CF conventions."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import attributes
from xinterp.labelled.inputs import units as unit_texts
from xinterp.labelled.results import encodings
from xinterp.version import __version__

Attributes: TypeAlias = dict[str, object]

#: The rest of the input's attributes describe how it was stored, or values it no longer has.
_INHERITED = (
    "long_name",
    "standard_name",
    "units",
    "units_metadata",
    "cell_methods",
    "positive",
    "source",
    "references",
)

_DIFFERENCE = {"units_metadata": "temperature: difference"}
#: The long names of the outputs that are standard deviations.
_ERRORS = {
    "noise": "standard deviation of the measurement error",
    "amplitude": "prior standard deviation of {}",
}
#: The long names of other outputs, each with the power of the input's units that it is in.
_POWERS = {
    "variance": ("posterior variance of {}", 2),
    "draws": ("joint posterior draws of {}", 1),
    "loo_mean": ("prediction of each observation from the others", 1),
    "loo_variance": ("variance of that prediction, with noise", 2),
    "outlier_probability": ("probability that an observation is an outlier", 0),
}

#: The kinds of evidence.
NONLINEAR_DENSITY = "density orthogonal to straight lines"
RESTRICTED_LIKELIHOOD = "restricted likelihood"
LEAVE_ONE_OUT = "leave-one-out"


def units(*factors: tuple[str | None, int]) -> dict[str, str]:
    """The attributes for a product of powers of units. None are given if a factor has none.

    A product that UDUNITS cannot read, such as the square of dBZ, goes in a comment instead.
    """
    if any(name is None and power for name, power in factors):
        return {}
    used = [(str(name), power) for name, power in factors if power and name not in ("1", "")]
    if len(used) == len(factors) == 1 and used[0][1] == 1:
        return {"units": used[0][0]}
    text = _product((unit_texts.of_differences(name), power) for name, power in used)
    if used and unit_texts.parsed(text) is None:
        return {"comment": f"in units of {_product(used)}"}
    of_temperature = any(unit_texts.is_offset_temperature(name) for name, _ in used)
    return {"units": text} | (_DIFFERENCE if of_temperature else {})


def _product(factors: Iterable[tuple[str, int]]) -> str:
    terms = (
        (name if re.fullmatch(r"[^\W\d]+|%", name) else f"({name})")
        + (f"^{power}" if power != 1 else "")
        for name, power in factors
    )
    return " ".join(terms) or "1"


class Describer:
    """Attributes for the variables derived from one input."""

    def __init__(self, data: xr.DataArray) -> None:
        self.data = data
        self.subject = str(data.attrs.get("long_name", data.name or "the data"))
        self.subject = self.subject.removeprefix("posterior mean of ")
        self.units: str | None = str(data.attrs["units"]) if "units" in data.attrs else None

    def __call__(self, text: str, power: int = 0, *per: tuple[str | None, int]) -> Attributes:
        """A `long_name` from `text`, in which {} is the input's name, and `units`.

        Those are the input's units to `power`, times each (unit, power) in `per`.
        """
        return {"long_name": text.format(self.subject), **units((self.units, power), *per)}

    def error(self, text: str) -> Attributes:
        """Attributes of a standard deviation or another difference, which degC does not shift."""
        is_offset = self.units is not None and unit_texts.is_offset_temperature(self.units)
        return self(text, 1) | (_DIFFERENCE if is_offset else {})

    def flag(self) -> Attributes:
        """Attributes of a flag's nearest values. Its codes take the type of those values."""
        dtype = np.float32 if self.data.dtype == np.float32 else float
        codes = {key: value for key, value in self.data.attrs.items() if key.startswith("flag_")}
        if np.asarray(codes.get("flag_values", "")).dtype.kind in "iuf":
            codes["flag_values"] = np.asarray(codes["flag_values"], dtype)
        return self.mean() | codes | {"long_name": f"nearest value of {self.subject}"}

    def mean(self) -> Attributes:
        inherited = attributes.only(self.data.attrs, *_INHERITED)
        return inherited | {"long_name": f"posterior mean of {self.subject}"}

    def common(self, name: str, evidence_kind: str = "") -> Attributes:
        """Attributes of the outputs that all methods share."""
        if name == "evidence":
            return evidence(evidence_kind)
        if name in _ERRORS:
            return self.error(_ERRORS[name])
        if name in _POWERS:
            return self(*_POWERS[name])
        return {"mean": self.mean, "status": status}.get(name, dict)()

    def derivative(self, by: Iterable[tuple[str, str | None]], variance: bool) -> Attributes:
        """Attributes of a derivative with respect to (name, units) pairs, or of its variance."""
        by, power = list(by), 1 + variance
        names = " and ".join(name for name, _ in by).replace("{", "{{").replace("}", "}}")
        text = f"{'variance of the ' * variance}derivative of {{}} by {names}"
        counts = Counter(unit for _, unit in by)
        per = [(unit, -power * count) for unit, count in counts.items()]
        return self(text, power, *per)


def status() -> Attributes:
    return {
        "long_name": "status of the fit",
        "flag_masks": np.array([flag.value for flag in Status], STATUS_DTYPE),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Status),
    }


def described(
    dims: str | Iterable[Hashable], values: ArrayLike, text: str, units: str
) -> xr.Variable:
    """A variable with its ``long_name`` and ``units``."""
    return xr.Variable(dims, values, {"long_name": text, "units": units})


def dataset(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[Hashable, xr.DataArray | xr.Variable],
    call: str,
    source: xr.DataArray | None = None,
) -> xr.Dataset:
    """The Dataset that `call` on `source` returns, with those `coords` that fit `variables`."""
    dims = {dim for variable in variables.values() for dim in variable.dims}
    if clash := sorted(dims & set(variables), key=str):
        raise ValueError(f"the dimension {clash[0]!r} has the name of an output; rename it")
    plain, stacked = {}, []
    for name, coord in coords.items():
        if not set(coord.dims) <= dims:
            continue
        indexes = coord.xindexes if isinstance(coord, xr.DataArray) else None
        if not (indexes and name in indexes and indexes.is_multi(name)):
            variable = coord.variable if isinstance(coord, xr.DataArray) else coord
            label = f"input_{name}" if name in variables else name
            plain[label] = encodings.portable(variable, name)
        elif name in dims:
            stacked.append(xr.Coordinates.from_pandas_multiindex(coord.to_index(), name))
    result = xr.Dataset(variables, plain)
    for levels in stacked:
        result = result.assign_coords(levels)

    for name in variables:
        if source is not None:
            inherit_grid_mapping(result.variables[name], source)
        companions = ["variance", "status"] if name == "mean" else [f"{name}_variance"]
        if present := [companion for companion in companions if companion in variables]:
            result.variables[name].attrs["ancillary_variables"] = " ".join(present)
    title = f"Result of {call.partition('(')[0]}"
    lines = history({} if source is None else source.attrs, signed(call))
    result.attrs = {"Conventions": "CF-1.11", "title": title, "history": lines}
    return encodings.storable(result)


def inherit_grid_mapping(variable: xr.Variable, source: xr.DataArray) -> None:
    for new, old in (variable.attrs, source.attrs), (variable.encoding, source.encoding):
        if mapping := old.get("grid_mapping"):
            new["grid_mapping"] = mapping


def history(attrs: Mapping[str, object], line: str) -> str:
    """The `history` in `attrs`, with one more line."""
    earlier = attrs.get("history")
    return line if earlier is None or not str(earlier) else f"{earlier}\n{line}"


def signed(call: str) -> str:
    return f"xinterp {__version__}: {call}"


def of_flag(result: xr.Dataset) -> xr.Dataset:
    """The result for a flag, given NaN for the `variance` and `evidence` that every fit has."""
    for name, like, dtype in ("variance", "mean", None), ("evidence", "status", float):
        blank = xr.full_like(result.variables[like], np.nan, dtype)
        result[name] = blank.dims, blank.data, {"long_name": f"{name}, which a flag does not have"}
    return result


def evidence(kind: str) -> Attributes:
    return {"long_name": "natural log of the evidence", "units": "1", "kind": kind}


def call(method: str, options: Mapping[str, object]) -> str:
    """A call as text for `history`, with arrays abbreviated and unused options left out."""

    def shown(value: object) -> str:
        plain = isinstance(value, str | int | float) or (
            isinstance(value, list | tuple)
            and len(value) < 5
            and all(isinstance(v, str | int | float) for v in value)
        )
        return repr(value) if plain else "..."

    used = [f"{k}={shown(v)}" for k, v in options.items() if v is not None and v is not False]
    return f"{method}({', '.join(used)})"
