"""The hyperparameters of a kriging model, as one record."""

import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeAlias

from xinterp.scattered.interface import FREE, Leaf, is_free, map_leaves

#: One hyperparameter: the name of its field, or its index in `further_lengths`.
Key: TypeAlias = str | int


class KrigingParameters(NamedTuple, Generic[Leaf]):
    """A leaf holds a value for each cell. A float holds for all, and may be `FREE`."""

    #: The family, as one of `families.CODES`.
    covariance: Leaf | float = FREE
    amplitude: Leaf | float = FREE
    length: Leaf | float = FREE
    #: Along the coordinates that follow the horizontal ones, such as depth or time.
    further_lengths: tuple[Leaf | float, ...] = ()
    anisotropy: Leaf | float = 1.0
    angle: Leaf | float = 0.0
    period: Leaf | float = math.inf
    #: The second of two nested structures, if the covariance is a sum.
    second_covariance: Leaf | float | None = None
    second_amplitude: Leaf | float = 0.0
    second_length: Leaf | float = 1.0
    #: 0 for observations that come with their own errors.
    noise: Leaf | float = FREE
    nugget: Leaf | float = 0.0
    #: 1 if the variance follows the region.
    local_variance: Leaf | float = 0.0

    def lengths(self) -> dict[Key, Leaf | float]:
        return {"length": self.length, **dict(enumerate(self.further_lengths))}

    def free(self) -> list[Key]:
        return [key for key, value in (self.lengths() | self._asdict()).items() if is_free(value)]

    def updated(self, values: Mapping[Key, float]) -> "KrigingParameters[Leaf]":
        further = tuple(values.get(i, old) for i, old in enumerate(self.further_lengths))
        named: dict[str, Any] = {key: new for key, new in values.items() if isinstance(key, str)}
        return self._replace(further_lengths=further, **named)

    def filled(self, other: "KrigingParameters[Leaf]") -> "KrigingParameters[Leaf]":
        """A copy in which whatever is free has its value in `other`."""
        return map_leaves(lambda old, new: new if is_free(old) else old, self, float, other)


#: The hyperparameters of a single map.
MapParameters: TypeAlias = KrigingParameters[float]


def is_valid(given: MapParameters) -> bool:
    positive = *given.lengths().values(), given.second_length, given.anisotropy, given.period
    deviations = given.amplitude, given.second_amplitude, given.noise, given.nugget
    codes = given.covariance, given.second_covariance or 0, given.local_variance
    return not (any(x <= 0 for x in positive) or any(x < 0 for x in (*deviations, *codes)))


def scaled(old: MapParameters, factor: float) -> MapParameters:
    """The hyperparameters with the amplitudes and the noise multiplied by `factor`."""
    first, second, noise = (factor * x for x in (old.amplitude, old.second_amplitude, old.noise))
    return old._replace(amplitude=first, second_amplitude=second, noise=noise)
