"""Everything that a 1-D solver may be given, as arrays whose last axis runs over cells."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.kernels.compiling import kernel
from xinterp.series.data.knots import Knots
from xinterp.series.data.observations import take_cells
from xinterp.series.data.problem import Problem, Request
from xinterp.series.data.results import ArrayTree

#: Cells whose curve does not pass through the values as they were given.
_ALTERED = Status.CONFLICTING_DUPLICATES | Status.OUT_OF_BOUNDS | Status.INVALID_PARAMETER


@dataclass(frozen=True)
class Inputs(ArrayTree):
    """A batch of cells, as (row, cell) arrays. Those but `value` may have one cell for all."""

    value: Array
    position: Floats
    #: Where to answer, if not at the positions.
    target: Floats | None = None
    #: The errors' standard deviation, if it is known.
    noise: Floats | None = None
    #: (cell): each one's place in the whole array, which names its stream of random numbers.
    stream: Integers | None = None
    #: (start | end, row, cell), for values and for targets that are means.
    intervals: Floats | None = None
    target_intervals: Floats | None = None
    #: (covariate, row, cell), at the values' positions or else at `covariate_position`.
    covariates: Floats | None = None
    covariate_position: Floats | None = None
    #: (1, cell): the hyperparameters of a named prior that the caller fixed.
    flexibility: Floats | None = None
    amplitude: Floats | None = None
    length: Floats | None = None

    @property
    def cells(self) -> int:
        return self.value.shape[-1]

    @property
    def is_plain(self) -> bool:
        """Whether these are points with no covariates, which the two-state filter can take."""
        return self.intervals is None and self.target_intervals is None and self.covariates is None

    def subset(self, cells: Integers) -> "Inputs":
        return self.map(lambda array: take_cells(array, cells))

    def problem(self, request: Request) -> Problem:
        """The points without their intervals and covariates, laid out for the two-state filter."""
        return Problem.of(request, self.value, self.position, self.target, self.noise, self.stream)

    @property
    def spans(self) -> Floats:
        """Each value's (start | end, row, cell). A point starts where it ends."""
        return np.array([self.position] * 2) if self.intervals is None else self.intervals

    @property
    def target_spans(self) -> Floats:
        if self.target_intervals is not None:
            return self.target_intervals
        return self.spans if self.target is None else np.array([self.target] * 2)

    def pin(self, status: Integers, curves: list[Array]) -> None:
        """Put exact data back into (row, cell) curves at the targets, to the last bit."""
        if (exact := self._exact_values()) is None:
            return
        exact, sound = np.ascontiguousarray(exact, float), status & _ALTERED.value == 0
        for curve in curves:
            _pin(exact, sound, curve)

    def _exact_values(self) -> Array | None:
        """For each target, the value measured at just that place with no error, or NaN."""
        if self.noise is None or self.noise.all() or self.target_intervals is not None:
            return None
        exact = np.where(self.noise == 0, self.value, np.nan) if self.noise.any() else self.value
        if self.target is None:
            return exact
        if self.intervals is not None:
            return None
        knots, samples = Knots.merge(self.position, self.target), len(exact)
        rows = knots.place(np.arange(float(samples))[:, None] + 0 * knots.position[:1], -1.0)
        index = np.arange(len(rows))[:, None]
        last = np.maximum.accumulate(np.where(rows >= 0, index, 0))
        same = np.take_along_axis(knots.position, last, axis=0) == knots.position
        source = knots.at_targets(np.where(same, np.take_along_axis(rows, last, axis=0), -1), True)
        found = np.take_along_axis(exact, np.where(source >= 0, source, 0).astype(int), axis=0)
        return np.where(source >= 0, found, np.nan)


@kernel
def _pin(exact: Floats, cells: Mask, curve: Array) -> None:
    """A masked copy, which NumPy makes slowly when the mask is irregular."""
    for row in range(len(curve)):
        for cell in range(curve.shape[1]):
            given, fitted = exact[row, cell], curve[row, cell]
            curve[row, cell] = (
                given if cells[cell] & (abs(given) < np.inf) & (fitted == fitted) else fitted
            )
