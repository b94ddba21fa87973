"""The chosen model, fitted to all of a tile's observations."""

from collections.abc import Iterator

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.spacetime.choosing.selection import Choice
from xinterp.spacetime.local.neighbours import Entries
from xinterp.spacetime.members.backfitting import Backfitter
from xinterp.spacetime.members.kriged import Residuals
from xinterp.spacetime.members.sample import Sample
from xinterp.spacetime.members.series import OwnSeries

#: So that the neighbours' table stays in the cache.
_TARGETS_AT_ONCE = 4096


class Joint:
    def __init__(self, sample: Sample, choice: Choice, left_out: bool) -> None:
        """`left_out` says that observations will be predicted too, each from all the others."""
        self._sample, self._choice = sample, choice
        fitter, ranks = Backfitter(sample), choice.ranks
        patterns = choice.patterns | {rank: fitter.refit(choice.patterns[rank]) for rank in ranks}
        self._geometry = sample.geometry(patterns[choice.guide].loadings())
        self._residuals = [
            Residuals.pooled(
                [Residuals.of(sample, fitter, patterns[r], own.still) for r in own.ranks]
            )
            for own in choice.members
        ]
        cells = np.arange(len(sample.value))
        self._own = None
        if choice.own_series:
            self._own = OwnSeries.of(sample, cells, choice.thorough, left_out)

    def predict(self, wanted: Mask) -> Iterator[tuple[Entries, Floats, Floats]]:
        """Batches of places, with a measurement's mean and variance, known errors aside."""
        choice, everywhere = self._choice, Entries.where(wanted)
        for first in range(0, len(everywhere.cell), _TARGETS_AT_ONCE):
            at = everywhere.take(slice(first, first + _TARGETS_AT_ONCE))
            targets = self._sample.targets(at, choice.neighbors, self._geometry)
            found = [
                own.around(targets).predict(member.covariance)
                for own, member in zip(self._residuals, choice.members, strict=True)
            ]
            if self._own is not None:
                found.append(self._own.predict(at).or_else(found[-1]))
            yield at, *choice.blend(found, self._residuals[0].context(targets))

    def noise(self) -> Floats:
        """The variance of each cell's measurement error, by the members' weights at an edge."""
        noises = [
            member.covariance.nugget
            * (own.field.cell_scale * np.median(own.field.scene_scale)) ** 2
            for own, member in zip(self._residuals, self._choice.members, strict=True)
        ]
        if self._own is not None:
            own = self._own.curves.noise**2
            noises.append(np.where(np.isfinite(own), own, noises[-1]))
        return np.asarray(self._choice.blend.weights[:, 0] @ noises)

    def report(self) -> dict[str, Floats | float]:
        """What was chosen. The covariance is that of the kriged member with the most weight."""
        choice, weights = self._choice, self._choice.blend.weights[:, :-1].mean(axis=1)
        leader = int(weights[: len(choice.members)].argmax())
        covariance = choice.members[leader].covariance
        length, duration = covariance.reach()
        return {
            "rank": max(choice.ranks),
            "neighbors": choice.neighbors,
            "amplitude": covariance.shared**0.5 * self._residuals[leader].field.cell_scale,
            "length": length * self._sample.sites.spacing,
            "duration": duration * self._sample.clock.step,
            "series_weight": weights[-1] * choice.own_series,
        }
