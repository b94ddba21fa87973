"""The arguments of `fill`."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import field
from typing import Any

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import Distance, MethodOptions, about, option

METHODS = "spacetime", "auto", "curvature", "brownian", "matern", "cardinal", "wiener"
#: What `fill` does not pass on, and what to do instead.
REFUSED = {
    **dict.fromkeys(["at_intervals", "derivatives", "leave_one_out"], "call `auto` for that"),
    "noisy_draws": "its `draws` always have the noise of a measurement",
    "limit": "give the longest gap to fill as `max_gap`",
    "use_coordinate": "name the positions as `coord`",
}


def _method(given: object, argument: str) -> object:
    if isinstance(given, str) and given in ("linear", "slinear"):
        raise ValueError(f"`{argument}` for straight lines with an error bar is 'brownian'")
    return arguments.choice(given, (None, *METHODS), argument)


class FillOptions(MethodOptions):
    """The accessor's docstring says what each of its arguments means."""

    method: str | None = option(None, check=_method)
    max_gap: Distance = None
    step: Distance = None
    at: object = None
    mask: object = option(None, refers=True)
    draws: int = option(0, check=arguments.count)
    seed: int | None = None
    #: The other keyword arguments, which are passed on to the method.
    passed: Mapping[str, Any] = field(default_factory=dict, metadata=about(refers=True))
    #: For the command: fill only these, even if they are counts or ancillary variables.
    variables: Collection[Hashable] = ()
    #: For the command: whether a little of lazy data may be read to learn how they are laid out.
    may_read: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in set(self.passed) & set(REFUSED):
            raise TypeError(f"fill() takes no `{name}`; {REFUSED[name]}")
        if self.step is not None and self.at is not None:
            raise ValueError("give `step` to add absent times, or `at` for other ones; not both")
        if self.seed is not None:
            arguments.seed(self.seed)

    def for_method(self) -> dict[str, Any]:
        """The keyword arguments of the method that makes the estimate."""
        given = dict(self.passed) | self._of_draws()
        if self.at is not None:
            given["at"] = self.at
            if self.max_gap is not None:  # at the data's own times, `gaps` does this
                given = {"extrapolate": self.max_gap} | given | {"max_gap": self.max_gap}
        return given

    def for_history(self) -> dict[str, object]:
        given = {name: getattr(self, name) for name in ("max_gap", "step", "at", "mask")}
        return {**self.passed, **given, **self._of_draws()}

    def _of_draws(self) -> dict[str, object]:
        return {"draws": self.draws, "seed": self.seed} if self.draws else {}
