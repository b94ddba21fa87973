"""The gamma model: a core's dates on a grid of ages, and draws of the age at any depth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.cores import gamma
from xinterp.cores.core import BAND, Core, Draws

_MOST_STEPS, _FINE = 3000, 8


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> Draws:
    """At increasing depths. One at a hiatus lies above it."""
    return _Section(core).draw(targets, count, generator)


@dataclass(frozen=True)
class _Section:
    """Nodes are the dated depths, and each hiatus twice."""

    core: Core

    @cached_property
    def nodes(self) -> Floats:
        hiatuses = self.core.hiatuses
        return np.sort(np.concatenate([np.union1d(self.core.depths, hiatuses), hiatuses]))

    @cached_property
    def _grid(self) -> tuple[Floats, float, float]:
        """Ages (step, part of a step), the step, and a guess of the dated section's duration."""
        (ages, errors), (first, last) = self.core.rough, self.core.span
        step = max((last - first) / _MOST_STEPS, min(errors.min() / 3, 5))
        parts = np.arange(int((last - first) / step + 2) * _FINE).reshape(-1, _FINE)
        return first + (parts + 0.5) * (step / _FINE), step, max(np.ptp(ages), np.median(errors))

    def draw(self, targets: Floats, count: int, generator: np.random.Generator) -> Draws:
        (grid, step, duration), nodes = self._grid, self.nodes
        dated = list(zip(self.core.dates, np.searchsorted(nodes, self.core.depths), strict=True))
        logs = np.zeros((len(nodes), *grid.shape))
        for date, node in dated:
            blurred = date._replace(error=step / _FINE, is_certain=True) if date.is_fixed else date
            logs[node] += np.log(sum(blurred.likelihoods(grid)))
        peaks = logs.max(axis=(1, 2), keepdims=True)
        fine, thickness = np.exp(logs - peaks, out=logs), np.ptp(nodes)
        chain = gamma.Chain(
            fine.mean(axis=2), np.where(np.diff(nodes) > 0, np.diff(nodes), np.nan) / thickness
        )
        processes, weights, evidence = chain.posterior(duration / step)

        chosen = np.sort(generator.choice(len(processes), count, p=weights))
        used, counts = np.unique(chosen, return_counts=True)
        steps = np.hstack(
            [chain.sample(processes[i], n, generator) for i, n in zip(used, counts, strict=True)]
        )
        within = np.take_along_axis(fine, steps[..., None], axis=1).cumsum(axis=2)
        parts = (within < generator.random(steps.shape)[..., None] * within[..., -1:]).sum(axis=2)
        ages = np.sort(
            grid[steps, parts] + generator.uniform(-0.5, 0.5, steps.shape) * step / _FINE, axis=0
        )
        outliers = np.zeros(len(dated))
        for i, (date, node) in enumerate(dated):
            if date.is_fixed:
                ages[:node], ages[node] = np.minimum(ages[:node], date.age), date.age
                ages[node:] = np.maximum(ages[node:], date.age)
            else:
                good, outlier = date.likelihoods(ages[node])
                outliers[i] = np.mean(outlier / (good + outlier))

        shape, scale = np.array(processes)[chosen].T
        filled, slopes = self._fill(targets, ages, shape / thickness, scale * step, generator)
        order = generator.permutation(count)
        slopes = slopes[:, order]
        slopes = np.array([slopes.mean(axis=1), *np.quantile(slopes, BAND, axis=1)])
        above = np.searchsorted(nodes, self.core.hiatuses)
        gaps = ages[np.array([above, above + 1])][..., order]
        evidence = evidence + peaks.sum() - np.log(len(grid))
        return Draws(filled[:, order], slopes, gaps, outliers, 1.0, evidence, 0.0, count)

    def _fill(
        self,
        targets: Floats,
        ages: Floats,
        shape: Floats,
        scale: Floats,
        generator: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        nodes, filled = self.nodes, np.empty((len(targets), ages.shape[1]))
        slopes, below = np.tile(shape * scale, (len(targets), 1)), np.searchsorted(nodes, targets)
        below[targets == nodes[0]] = 1
        for node in np.unique(below):
            own = below == node
            if node == 0:
                pieces = np.diff(targets[own], append=nodes[0])[::-1, None]
                above = ages[0] - generator.gamma(shape * pieces, scale).cumsum(axis=0)[::-1]
                filled[own] = np.maximum(above, np.minimum(ages[0], self.core.youngest))
            elif node == len(nodes):
                pieces = np.diff(targets[own], prepend=nodes[-1])[:, None]
                filled[own] = ages[-1] + generator.gamma(shape * pieces, scale).cumsum(axis=0)
            else:
                pieces = np.diff([nodes[node - 1], *targets[own], nodes[node]])[:, None]
                shares = gamma.bridge(shape * np.maximum(pieces, 1e-300), generator)
                duration = ages[node] - ages[node - 1]
                filled[own] = ages[node - 1] + duration * shares
                slopes[own] = duration / pieces.sum()
        return np.maximum.accumulate(filled, axis=0, out=filled), slopes
