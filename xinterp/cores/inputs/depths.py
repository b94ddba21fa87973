"""The caller's depths, and the model's event-free ones: growing downward, with slumps taken out."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats, Mask, unmasked
from xinterp.cores.units import as_depths, labelled
from xinterp.labelled.inputs import arguments

_MOST_BREAKS, _TARGETS = 200, 201


class DepthScale(NamedTuple):
    """How the caller's depths map to the model's."""

    units: str
    #: 1 for depths, and -1 for heights, which grow upward.
    direction: int
    #: (slump, top | bottom), as depths.
    slumps: Floats

    @classmethod
    def of(cls, units: str, direction: int, slumps: ArrayLike) -> "DepthScale":
        layers = direction * break_depths(slumps, units, "slumps")
        if layers.size and layers.shape[-1:] != (2,):
            raise ValueError("`slumps` must be pairs of (top, bottom)")
        layers = np.array(sorted(np.sort(layers.reshape(-1, 2)).tolist())).reshape(-1, 2)
        if (np.diff(layers.ravel()) < 0).any():
            raise ValueError("`slumps` must not overlap")
        return cls(units, direction, layers)

    def event_free(self, given: Floats) -> Floats:
        """The model's depths for the caller's."""
        (top, bottom), depth = self.slumps.T, self.direction * given
        return np.round(depth - np.clip(depth[..., None] - top, 0, bottom - top).sum(axis=-1), 9)

    def in_slump(self, given: Floats) -> Mask:
        (top, bottom), depth = self.slumps.T, self.direction * given[:, None]
        return np.asarray(((depth > top) & (depth < bottom)).any(axis=1))

    def coordinate(self, at: xr.DataArray) -> xr.Variable:
        """The result's coordinate ``depth``, with its CF attributes."""
        name, positive = ("depth", "down") if self.direction > 0 else ("height", "up")
        attrs = {"long_name": name, "units": self.units, "standard_name": name}
        return xr.Variable(at.dims, at.values, attrs | {"positive": positive})


def finite(given: ArrayLike | None, argument: str) -> Floats:
    """An argument as an array of numbers, all of which must be finite. None gives an empty one."""
    try:
        values = unmasked(() if given is None else given).astype(float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"`{argument}` must hold finite numbers")
    return values


def break_depths(given: ArrayLike, units: str, argument: str) -> Floats:
    """Depths of hiatuses, boundaries or slumps, in the dates' units."""
    given = labelled(given)
    if isinstance(given, xr.DataArray):
        given = as_depths(given, units, argument)
    values = finite(given, argument)
    if len(np.atleast_1d(values)) > _MOST_BREAKS:
        raise ValueError(f"`{argument}` may list at most {_MOST_BREAKS}; model the core in parts")
    return values


def targets(at: ArrayLike | None, dated: Floats) -> xr.DataArray:
    """The depths wanted; by default even ones across those `dated`."""
    if at is None:
        at = np.linspace(dated.min(), dated.max(), _TARGETS)
    wanted = arguments.numbers(labelled(at), "at", "depth")
    if wanted.ndim > 1 or not wanted.size:
        raise ValueError("`at` must be a depth, or a list of them")
    return wanted
