"""A method's arguments as one immutable value, and the arguments that several families share.

An option is declared, checked and documented by one `option(...)`. The accessor takes each
method's signature and the Parameters of its docstring from there. What depends on the data, such
as whether a name is a coordinate, is checked where the option meets them.
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments, units

Value = TypeVar("Value")

#: A hyperparameter: a number, the name of a coordinate, an array, or None to fit it.
Parameter: TypeAlias = float | str | xr.DataArray | None
#: Any kind of length of time. Text is such as "30D".
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
#: A length along an axis. A plain number is in the units of the axis.
Distance: TypeAlias = float | Duration | units.Quantity | xr.DataArray | None
#: One distance, or a sequence or an array of them: `numpy.ndim` tells which.
Distances: TypeAlias = Any
#: Takes what was given and the option's name. Returns the value to use, or raises.
Check: TypeAlias = Callable[[object, str], object]


def about(
    kind: str = "", meaning: str = "", check: Check | None = None, refers: bool = False
) -> dict[str, object]:
    """An option's metadata, for a field that `option` cannot declare, such as `dim`."""
    return {"kind": kind, "meaning": meaning, "check": check, "refers": refers}


def option(
    default: Value,
    kind: str = "",
    meaning: str = "",
    check: Check | None = None,
    *,
    refers: bool = False,
) -> Value:
    """Declare a keyword argument. Its `kind` and `meaning` are its entry in the docstring.

    With `refers`, it may name variables of a Dataset, which then serve as coordinates and are not
    fitted.
    """
    return field(default=default, metadata=about(kind, meaning, check, refers))


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True, eq=False)
class Options:
    """A group of options, as a frozen dataclass. A method's own class combines several."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        for declared in fields(self):
            if check := declared.metadata.get("check"):
                checked = check(getattr(self, declared.name), declared.name)
                object.__setattr__(self, declared.name, checked)

    def given(self) -> dict[str, Any]:
        """Each option's value by its name, defaults included."""
        return {declared.name: getattr(self, declared.name) for declared in fields(self)}

    def referring(self) -> list[str]:
        """The names of the options that may name variables."""
        return [declared.name for declared in fields(self) if declared.metadata.get("refers")]


class MethodOptions(Options):
    """What every method is given. Each family says what `dim` means to it."""

    dim: Any = field(default=None, kw_only=False)


AnyOptions = TypeVar("AnyOptions", bound=MethodOptions)
#: A method at work on one variable.
Fit: TypeAlias = Callable[[xr.DataArray, AnyOptions], xr.Dataset]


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
