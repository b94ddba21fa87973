"""The arguments of `validate`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import TypeAlias

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import MethodOptions, about, option

#: The methods to score, each with its keyword arguments.
Calls: TypeAlias = Mapping[str, Mapping[str, object]]

METHODS = "auto", "spacetime", "curvature", "brownian", "matern", "cardinal"
MAP_METHODS = "wiener", "motabar"
_SHARED_OPTIONS = "dim", "at", "at_intervals", "coord"


def _methods(given: object, argument: str) -> Calls | None:
    if given is None:
        return None
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        given = {name: {} for name in ([given] if isinstance(given, str) else given)}
    if not isinstance(given, Mapping):
        raise TypeError(f"`{argument}` must name methods, not {given!r}")
    if not given or not all(isinstance(options, Mapping) for options in given.values()):
        raise ValueError(f"`{argument}` must name methods, or map each to a dict of its options")
    for name, options in given.items():
        if name == "fill":
            raise ValueError(f"fill uses 'spacetime' or 'auto'; name those in `{argument}`")
        arguments.choice(name, METHODS + MAP_METHODS, argument)
        if taken := set(options) & set(_SHARED_OPTIONS):
            raise ValueError(f"`{argument}` cannot set {sorted(taken)}, which all of them share")
    return {name: dict(options) for name, options in given.items()}


class ValidateOptions(MethodOptions):
    dim: Hashable | Sequence[Hashable] | None = field(
        default=None,
        kw_only=False,
        metadata=about(
            "str or list of str",
            "The dimension to work along, or those of a map's points. Optional for a 1-D array.",
        ),
    )
    methods: str | Sequence[str] | Calls | None = option(
        None,
        "list of str or mapping, optional",
        """The methods to score, or each with its options, as in ``{"curvature": {"robust":
        True}}``. By default `auto` and `curvature`, and `spacetime` where cells have positions;
        for maps, `wiener` and `motabar`.""",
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
        "How many times to hide other values. For maps it is at least five, and hides each once.",
        partial(arguments.count, least=1, most=100),
    )
    seed: int = option(0, "int", "Chooses the values to hide.", arguments.count)
    coords: object = option(
        None,
        "list of str or of DataArray, optional",
        """The positions of scattered points, as in `wiener`. Maps are then scored, on hidden blocks
        as deep as the holes between the data.""",
        refers=True,
    )
    groups: str | xr.DataArray | None = option(
        None,
        "str or DataArray, optional",
        "For maps, a label on each point, such as its track or station: whole groups are hidden.",
        refers=True,
    )

    @property
    def of_maps(self) -> bool:
        """Whether the data are to be scored as maps, and not as series."""
        named = isinstance(self.methods, Mapping) and any(m in self.methods for m in MAP_METHODS)
        placed = self.coords is not None or self.groups is not None
        return named or placed or isinstance(self.dim, list | tuple)
