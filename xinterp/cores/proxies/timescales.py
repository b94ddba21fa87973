"""The age that each draw of an age model gives to each place in a core."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask

#: The fit is read linearly between places: up to so many for each sample, and about so many in all.
_PER_SAMPLE, _PLACES, _EVEN = 8, 6000, 400


def direction(model: xr.Dataset) -> int:
    """-1 if the model's depths are heights, and otherwise 1."""
    return -1 if model["depth"].attrs.get("positive") == "up" else 1


class Timescales(NamedTuple):
    """Draws of an age model, as maps from a place's mean age to its age in each draw."""

    #: Increasing mean ages.
    places: Floats
    #: (draw, place)
    ages: Floats
    #: Whether a hiatus lies between a place and the next.
    is_gap: Mask

    @classmethod
    def of(cls, model: xr.Dataset, count: int) -> tuple["Timescales", Floats]:
        """The first `count` draws, and their depths: the model's, and both sides of a hiatus."""
        depths, first = np.unique(direction(model) * model["depth"].values, return_index=True)
        model = model.isel(draw=slice(count))

        def draws(name: str) -> Floats:
            return model[name].transpose("draw", ...).values.reshape(model.sizes["draw"], -1)

        ages = draws("draws")[:, first]
        if "hiatus_younger" in model:
            breaks = direction(model) * np.atleast_1d(model["hiatus_depth"])
            inside = (breaks >= depths[0]) & (breaks < depths[-1])
            depths = np.r_[depths, breaks[inside], np.nextafter(breaks[inside], np.inf)]
            sides = [draws(name)[:, inside] for name in ("hiatus_younger", "hiatus_older")]
            ages = np.hstack([ages, *sides])
            depths, first = np.unique(depths, return_index=True)
            ages = np.maximum.accumulate(ages[:, first], axis=1)
        else:  # the first release kept its hiatuses only in the history
            listed = re.search(r"hiatuses=\[(.*?)\]", model.attrs.get("history", ""))
            breaks = np.array(listed[1].split(",") if listed else [], float)
        is_gap = np.diff(np.searchsorted(np.sort(breaks), depths)) > 0
        return cls(ages.mean(axis=0), ages, is_gap), depths

    def refined(self, samples: Floats, reach: tuple[float, float]) -> "Timescales":
        """The same on finer places, which resolve the `samples` and go on evenly to `reach`."""
        samples = np.unique(samples)
        parts = int(np.clip(_PLACES // len(samples), 1, _PER_SAMPLE))
        between = samples[:-1, None] + np.diff(samples)[:, None] * np.arange(parts) / parts
        gaps = np.array([self.places[:-1], self.places[1:]])[:, self.is_gap]
        modelled = self.places[:: len(self.places) // _PLACES + 1]
        young, old = min(reach[0], samples[0]), max(reach[1], samples[-1])
        even = np.linspace([young, samples[0]], [old, samples[-1]], _EVEN)
        places = np.unique(np.r_[between.ravel(), gaps.ravel(), modelled, even.ravel()])
        inside = (gaps[0, :, None] < places) & (places < gaps[1, :, None])
        places = places[(places >= young) & (places <= old) & ~inside.any(axis=0)]
        ages = np.array([np.interp(places, self.places, draw - self.places) for draw in self.ages])
        is_gap = np.diff(np.searchsorted(gaps[1], places, "right")) > 0
        return Timescales(places, np.maximum.accumulate(ages + places, axis=1), is_gap)
