"""The arguments of `validate`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import Any

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import MethodOptions, about, option

METHODS = "auto", "spacetime", "curvature", "brownian", "matern", "cardinal"
_OURS = "dim", "at", "at_intervals", "coord"


def _methods(given: Any, argument: str) -> dict[str, dict[str, Any]] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        given = {name: {} for name in ([given] if isinstance(given, str) else given)}
    if not given or not all(isinstance(own, Mapping) for own in given.values()):
        raise ValueError(f"`{argument}` must name methods, or map each to a dict of its options")
    for name, options in given.items():
        if name == "fill":
            raise ValueError(f"fill uses 'spacetime' or 'auto'; name those in `{argument}`")
        arguments.choice(name, METHODS, argument)
        if taken := set(options) & set(_OURS):
            raise ValueError(f"`{argument}` cannot set {sorted(taken)}, which all of them share")
    return {name: dict(options) for name, options in given.items()}


class ValidateOptions(MethodOptions):
    dim: Hashable | None = field(
        default=None,
        kw_only=False,
        metadata=about("str", "The dimension to work along. Optional for a 1-D array."),
    )
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None = option(
        None,
        "list of str or mapping, optional",
        """The methods to score, or each with its options, as in ``{"curvature": {"robust":
        True}}``. By default `auto` and `curvature`, and `spacetime` where cells have positions.""",
        _methods,
        refers=True,
    )
    coord: str | xr.DataArray | None = option(
        None,
        "str or DataArray, optional",
        "The positions, where they are not the index of `dim`.",
        refers=True,
    )
    repeats: int = option(
        3,
        "int",
        "How many times to hide other values.",
        partial(arguments.count, least=1, most=100),
    )
    seed: int = option(0, "int", "Chooses the values to hide.", arguments.count)
