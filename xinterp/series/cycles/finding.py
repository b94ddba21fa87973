"""One cell's cycles, taken out of its spectrum one at a time."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.cycles import spectrum, tides
from xinterp.series.cycles.periods import Periods, WaveFamily, distinct, waves

_MOST_FAMILIES, _MOST_ROUNDS, _MOST_WAVES = 5, 8, 80
#: A peak within this share of a wave's frequency, or this many bins, is that wave drifting.
_DRIFT, _DRIFT_BINS = 0.06, 1.5
_DAY, _WEEK = 1.0, 7.0


def expected(periods: Periods) -> Floats:
    """The frequencies that a record on this axis may well have."""
    timed = [1 / _DAY, 2 / _DAY, 1 / _WEEK, tides.LUNAR[0]] if periods.timed else []
    return np.array(timed + ([1 / periods.year] if periods.year else []))


def find(
    position: Floats, value: Floats, periods: Periods, known: list[WaveFamily]
) -> list[WaveFamily]:
    """The `known` families with any further harmonics, and if `periods` says so, new ones."""
    sampling = spectrum.Sampling.of(position[None], value[None])
    search = _CycleSearch(
        position, value, periods, float(sampling.span[0]), float(sampling.step[0])
    )
    families = list(known)
    for _ in range(_MOST_ROUNDS):
        rest = search.residuals(families)
        peaks = spectrum.peaks(position[None], rest[None], sampling, expected(periods))
        frequencies = peaks.frequency[np.argsort(-peaks.amplitude, kind="stable")]
        if not search.extend(families, frequencies, rest):
            break
    return distinct(families, search.span)


@dataclass(frozen=True)
class _CycleSearch:
    """One cell's record, and the rules that assign a peak of its spectrum to a cycle."""

    position: Floats
    value: Floats
    periods: Periods
    span: float
    step: float

    def residuals(self, families: list[WaveFamily]) -> Floats:
        if not families:
            return self.value
        design = waves(_all(families), self.position - self.position[0])
        table = self._changes(np.c_[design, self.value])
        return np.asarray(self.value - design @ _regress(table[:, :-1], table[:, -1])[0])

    def extend(self, families: list[WaveFamily], peaks: Floats, rest: Floats) -> bool:
        """Explain the peaks, strongest first, up to the first that needs a new family."""
        changed = False
        for peak in peaks:
            taken = _all(families)
            if len(taken) >= _MOST_WAVES:
                break
            if (np.abs(taken - peak) * self.span < _DRIFT_BINS).any():
                continue
            if self._add_harmonic(families, peak):
                changed = True
            elif self.periods.search and len(families) < _MOST_FAMILIES:
                family = self._identify(families, peak, rest)
                if family is not None:
                    families[:] = [other for other in families if not self._within(other, family)]
                    families.insert(0 if family.period is None else len(families), family)
                    return True
        return changed

    def _add_harmonic(self, families: list[WaveFamily], peak: float) -> bool:
        """Add the peak to a family of which it is a harmonic, and say whether there was one."""
        for index, (period, frequencies) in enumerate(families):
            if period is None or self._is_tidal(peak):
                continue
            order = round(peak * period)
            # The days of a week differ, which shows as its harmonics beside each of the day's.
            most = 84 if self.periods.timed and period == _WEEK else 16
            if 1 <= order <= most and abs(peak - order / period) * self.span < 0.6:
                families[index] = WaveFamily(period, np.append(frequencies, order / period))
                return True
        return False

    def _identify(self, families: list[WaveFamily], peak: float, rest: Floats) -> WaveFamily | None:
        """The new family that a peak belongs to, or None if it is a known wave drifting."""
        drifts = (np.abs(_all(families) - peak) < _DRIFT * peak).any()
        if drifts and not self._is_tidal(peak) and not self._calendar(peak, families):
            return None
        frequency = self._refine(peak, rest)
        if self._is_tidal(frequency) and all(family.period for family in families):
            lines = tides.resolved(self.span)
            return WaveFamily(None, lines[(lines < 0.5 / self.step) | (lines == lines[0])])
        period = self._calendar(frequency, families) or (None if drifts else 1 / frequency)
        return WaveFamily.of(period, self.periods.harmonics, self.step) if period else None

    def _is_tidal(self, frequency: float) -> bool:
        solar = abs(frequency - round(frequency * _WEEK) / _WEEK)
        solar = solar if self.span > 3 * _WEEK else abs(frequency - round(frequency))
        lunar = min(abs(frequency - line) for line in tides.LUNAR)
        return self.periods.timed and lunar < min(0.5 / self.span, solar, 0.04)

    def _calendar(self, frequency: float, families: list[WaveFamily]) -> float | None:
        """The day, week or year of which this is a low harmonic, unless that is taken."""
        if not self.periods.timed:
            return None
        for period, orders in (_DAY, 3), (_WEEK, 3), (self.periods.year, 2):
            if period and period not in [family.period for family in families]:
                order = np.clip(round(frequency * period), 1, orders)
                near = abs(frequency - order / period) < max(0.4 / self.span, 0.01 / period)
                if near and self.span > 1.5 * period:
                    return period
        if self.span > 2 * _WEEK and [family.period for family in families] == [_DAY]:
            order = round(frequency * _WEEK)
            if order % 7 and abs(frequency - order / _WEEK) * self.span < 0.1:
                return _WEEK
        return None

    def _within(self, family: WaveFamily, new: WaveFamily) -> bool:
        """Whether an earlier period was only a harmonic of the new one."""
        if not (family.period and new.period) or family.period in (_DAY, self.periods.year):
            return False
        return bool((np.abs(new.frequencies - 1 / family.period) * self.span < 0.3).any())

    def _refine(self, frequency: float, rest: Floats) -> float:
        """Climb the least-squares spectrum by parabolas."""
        changes = self._changes(rest[:, None])[:, 0]
        for reach in np.array([0.4, 0.15, 0.03]) / self.span:
            trials = frequency + reach * np.array([-1, 0, 1])
            design = self._changes(waves(trials, self.position - self.position[0]))
            left, middle, right = (_regress(pair, changes)[1] for pair in np.hsplit(design, 3))
            bend = max(2 * middle - left - right, abs(right - left) / 2, 1e-300)
            frequency += reach * (right - left) / (2 * bend)
        return float(frequency)

    def _changes(self, columns: Floats) -> Floats:
        """Differences of the columns, whitened as for a random walk with a little noise."""
        return np.diff(columns, axis=0) / np.sqrt(np.diff(self.position) / self.step + 1)[:, None]


def _regress(design: Floats, value: Floats) -> tuple[Floats, float]:
    """Least squares: the coefficients, and the squares that they explain."""
    gram, products = design.T @ design, design.T @ value
    gram.flat[:: len(gram) + 1] += 1e-9 * gram.trace() / len(gram) + 1e-300
    coefficients = np.asarray(np.linalg.solve(gram, products), float)
    return coefficients, float(coefficients @ products)


def _all(families: list[WaveFamily]) -> Floats:
    return np.concatenate([[], *(family.frequencies for family in families)])
