"""The arguments of `fill`."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import MethodOptions, about, option

METHODS = "spacetime", "auto", "curvature", "brownian", "matern", "cardinal"
ONE_MAP = "for holes in a single map, use `wiener`"
#: What `fill` does not pass on, and what to do instead.
REFUSED = {
    **dict.fromkeys(["at", "at_intervals"], "reindex the data first, or call `auto`"),
    **dict.fromkeys(["draws", "seed", "derivatives", "leave_one_out"], "call `auto` for that"),
    "limit": "give the longest gap to fill as `max_gap`",
    "use_coordinate": "name the positions as `coord`",
}


def _method(given: Any, argument: str) -> Any:
    if isinstance(given, str) and given in ("linear", "slinear"):
        raise ValueError(f"`{argument}` for straight lines with an error bar is 'brownian'")
    return arguments.choice(given, (None, *METHODS), argument)


class FillOptions(MethodOptions):
    method: str | None = option(None, "", "", _method)
    #: For the method.
    passed: Mapping[str, Any] = field(default_factory=dict, metadata=about("", "", refers=True))

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.dim, list | tuple):
            raise ValueError(f"`dim` must be one dimension, that of time; {ONE_MAP}")
        for name in set(self.passed) & set(REFUSED):
            raise TypeError(f"fill() takes no `{name}`; {REFUSED[name]}")
