"""What is known of the values before any is read: from the call, and from their CF name."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales import names
from xinterp.labelled.scales.options import InferredScaleOptions, ScaleOptions


@dataclass(frozen=True)
class Scale:
    """The values' bounds and transform, or else their full `turn` if they are angles."""

    low: float = -math.inf
    high: float = math.inf
    transform: str | None = None
    #: The values that the transform can take.
    domain: tuple[float, float] = (-math.inf, math.inf)
    turn: float | None = None
    #: Whether the bounds were inferred rather than given, so that the data may move them.
    inferred: bool = False
    #: Whether the method chooses its own model.
    chosen: bool = False

    @classmethod
    def of(cls, data: xr.DataArray, options: ScaleOptions) -> "Scale":
        infers = isinstance(options, InferredScaleOptions)
        turn = options.circular or None
        if infers and options.circular is None and not (options.bounds or options.transform):
            turn = names.turn(data.attrs)
        if turn:
            return cls(turn=turn)

        inferred = infers and options.bounds is None
        low, high = names.bounds(data.attrs) if inferred else options.bounds or (None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if options.transform is None:
            return cls(low, high, inferred=inferred, chosen=infers)
        domain = 0.0, math.inf
        if options.transform == "logit":
            whole = names.whole(data.attrs)
            domain = low if math.isfinite(low) else 0.0, high if math.isfinite(high) else whole
        low, high = max(low, domain[0]), min(high, domain[1])
        if low >= high:
            raise ValueError(
                f"`bounds` {options.bounds} leave nothing that `transform` "
                f"{options.transform!r} can take; give both bounds, or shift the data"
            )
        return cls(low, high, options.transform, domain, inferred=inferred, chosen=infers)

    @property
    def has_band(self) -> bool:
        """Whether the result has `lower` and `upper`. That must be known before computing."""
        return self.inferred or self.is_bounded

    @property
    def is_bounded(self) -> bool:
        """Whether a bound is given, known by name or that of the transform."""
        return math.isfinite(self.low) or math.isfinite(self.high)

    def added_attrs(self, describe: cf.Describer) -> dict[str, dict[str, object]]:
        """The variables that a result gains beside its mean, with their attributes."""
        added = _band_attrs(describe) if self.has_band else {}
        if self.is_bounded:
            text = "probability that a new measurement of {} lies on a bound"
            added["bound_probability"] = describe(text)
        return added

    def fitted_attrs(self, attrs: dict[Hashable, object]) -> dict[Hashable, object]:
        """The attributes of the values as they are fitted."""
        if not (self.transform or self.turn):
            return attrs
        kept = {name: attrs[name] for name in attrs if name not in ("units", "standard_name")}
        return kept if self.transform == "sqrt" else kept | {"units": "1"}

    def comment(self) -> dict[str, str]:
        """An attribute for the mean that says what was assumed."""
        said = []
        if self.turn:
            said.append(f"circular, with a full turn of {self.turn:g}")
        if self.transform:
            said.append(f"fitted on a {self.transform} scale")
        if self.is_bounded:
            said.append(f"bounds from {self.low:g} to {self.high:g}")
        if self.inferred:
            said.append("any bounds inferred are in lower_bound and upper_bound")
        return {"comment": "; ".join(said)} if said else {}


def given_noise(data: xr.DataArray, noise: object, options: ScaleOptions) -> xr.Variable:
    """The caller's noise, which under a transform is not in the data's units."""
    if options.transform:
        data = data.copy(deep=False)
        data.attrs = Scale(transform=options.transform).fitted_attrs(data.attrs)
    return arguments.parameter(data, noise, "noise")


def _band_attrs(describe: cf.Describer) -> dict[str, dict[str, object]]:
    return {
        end: describe(f"{end} end of the central 95% band of a new measurement of {{}}", 1)
        for end in ("lower", "upper")
    }


def bound_attrs(describe: cf.Describer) -> dict[str, dict[str, object]]:
    return {
        f"{end}_bound": describe(f"{end} bound inferred for {{}}, if any", 1)
        for end in ("lower", "upper")
    }
