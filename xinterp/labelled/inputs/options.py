"""A method's arguments as one immutable value, and the arguments that several families share.

An option is declared, checked and documented by one `option(...)`. The accessor takes each
method's signature and the Parameters of its docstring from there. What depends on the data, such
as whether a name is a coordinate, is checked where the option meets them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import xarray as xr

from xinterp.labelled.inputs import arguments

Value = TypeVar("Value")

Parameter: TypeAlias = float | str | xr.DataArray | None
#: A number in the units of the axis, or on a time axis any kind of duration.
Distance: TypeAlias = Any
#: Takes what was given and the option's name. Returns the value to use, or raises.
Check: TypeAlias = Callable[[Any, str], Any]


def about(
    kind: str, meaning: str, check: Check | None = None, refers: bool = False
) -> dict[str, Any]:
    return {"kind": kind, "meaning": meaning, "check": check, "refers": refers}


def option(
    default: Value, kind: str, meaning: str, check: Check | None = None, *, refers: bool = False
) -> Value:
    """A keyword argument. With `refers`, it may name variables of a Dataset, which then serve as
    coordinates and are not fitted."""
    return field(default=default, metadata=about(kind, meaning, check, refers))


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True, eq=False)
class _Record:
    """Makes each subclass a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


class Options(_Record):
    """A group of options. A method's own class combines several."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            if check := declared.metadata.get("check"):
                object.__setattr__(
                    self, declared.name, check(getattr(self, declared.name), declared.name)
                )

    def given(self) -> dict[str, Any]:
        return {declared.name: getattr(self, declared.name) for declared in fields(self)}

    def referring(self) -> list[str]:
        """The options that may name variables."""
        return [declared.name for declared in fields(self) if declared.metadata.get("refers")]


class MethodOptions(Options):
    """What every method is given. Each family says what `dim` means to it."""

    dim: Any = field(default=None, kw_only=False)


class Noisy(Options):
    noise: Parameter = option(
        None,
        "float, str or DataArray, optional",
        """Standard deviation of the measurement error. None estimates one per cell and 0
        interpolates exactly. A coordinate's name or a DataArray may vary by point or by cell.""",
        refers=True,
    )


class WithAmplitude(Options):
    amplitude: Parameter = option(
        None,
        "float, str or DataArray, optional",
        "Prior standard deviation of the curve. None fits one per cell.",
        refers=True,
    )


class Drawn(Options):
    draws: int = option(
        0,
        "int",
        "Add this many joint posterior samples, as ``draws`` on a ``draw`` dimension.",
        arguments.count,
    )
    seed: int | None = option(
        None,
        "int, optional",
        "Makes the draws repeatable, however the data are chunked.",
    )


class NoisyDrawn(Drawn):
    noisy_draws: bool = option(
        False,
        "bool",
        "Draw new measurements, with their noise, in place of the underlying curve.",
        arguments.switch,
    )


class GapLimited(Options):
    max_gap: Distance = option(
        None,
        "float or duration, optional",
        """Return NaN inside gaps longer than this, such as ``"30D"``. Give months in days.""",
    )


class CrossValidated(Options):
    leave_one_out: bool = option(
        False,
        "bool",
        """Add ``loo_mean`` and ``loo_variance``: each observation predicted from the others, with
        noise. With `at`, they lie on the dimension ``<dim>_observed``.""",
        arguments.switch,
    )
