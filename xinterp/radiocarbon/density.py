"""The densities of many dates, as one array that is lazy if it is large."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.radiocarbon.likelihood import CalendarDates, RadiocarbonDates

#: A density with more numbers than this is lazy, in chunks of this size.
_CHUNK = 2**21
_WIDEST = 10**7

#: Some dates on one curve, with their rows among all.
CurveGroup = tuple[Integers, RadiocarbonDates | CalendarDates]


@dataclass(frozen=True)
class DateDensities:
    """Computes rows of the density on demand, from a few numbers per date."""

    groups: list[RadiocarbonDates | CalendarDates]
    #: For each date, its group and its place there; -1 if it is missing.
    places: Integers
    first: int
    width: int

    @classmethod
    def of(cls, groups: list[CurveGroup], size: int) -> "DateDensities":
        places, edges = np.full((size, 2), -1), [np.empty(0, int)]
        for number, (rows, dates) in enumerate(groups):
            places[rows, 0], places[rows, 1] = number, np.arange(len(rows))
            reached = dates.windows[0] < dates.windows[1]
            edges.append(dates.first + dates.windows[:, reached].ravel())
        used = np.concatenate(edges)
        first, end = (int(used.min()), int(used.max())) if used.size else (0, 0)
        if end - first > _WIDEST:
            raise ValueError(
                f"`age` and `error` span more than {_WIDEST:,} steps of the calendar grid; "
                "leave out the oldest calendar ages, which need no calibration"
            )
        return cls([dates for _, dates in groups], places, first, max(end - first, 2))

    def rows(self, chosen: Integers) -> Floats:
        density = np.zeros((len(chosen), self.width))
        for out, (group, date) in zip(density, self.places[chosen], strict=True):
            if group < 0:
                out[:] = np.nan
            else:
                self.groups[group].density(date, self.first, out)
        return density

    def array(self) -> Floats:
        """All the densities as (date, grid); a Dask array if they are many."""
        size = len(self.places)
        if size * self.width <= _CHUNK:
            return self.rows(np.arange(size))
        import dask.array

        rows = dask.array.arange(size, chunks=max(_CHUNK // self.width, 1))
        shared = dask.delayed(self, name=f"dates-{dask.base.tokenize(self)}", traverse=False)
        layout = {"new_axes": {"j": self.width}, "meta": np.empty((0, 0))}
        return dask.array.blockwise(DateDensities.rows, "ij", shared, None, rows, "i", **layout)
