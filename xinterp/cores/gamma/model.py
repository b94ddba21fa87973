"""The gamma model: a core's dates on a grid of ages, and draws of the age at any depth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.cores.core import AgeEnsemble, Core, Diagnostics
from xinterp.cores.gamma.chain import GammaChain, bridge
from xinterp.cores.measurements import Date
from xinterp.radiocarbon.ensembles import BAND_QUANTILES

_MOST_STEPS, _FINE = 3000, 8


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> AgeEnsemble:
    """`count` draws of the age at increasing depths. A depth at a hiatus lies above it."""
    return _Section(core).draw(targets, count, generator)


def _resolved(date: Date, resolution: float) -> Date:
    """The date, made vague enough for the grid of ages not to miss it."""
    if date.is_fixed:
        return date._replace(error=resolution, outlier_prior=0)
    return date._replace(error=max(date.error, resolution)) if date.is_counted else date


@dataclass(frozen=True)
class _Section:
    """The dated section of a core. Its nodes are the dated depths, and each hiatus twice."""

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

    def draw(self, targets: Floats, count: int, generator: np.random.Generator) -> AgeEnsemble:
        (grid, step, duration), nodes = self._grid, self.nodes
        dated = list(zip(self.core.dates, np.searchsorted(nodes, self.core.depths), strict=True))
        logs = np.zeros((len(nodes), *grid.shape))
        for date, node in dated:
            logs[node] += np.log(sum(_resolved(date, step / _FINE).likelihoods(grid)) + 1e-300)
        peaks = logs.max(axis=(1, 2), keepdims=True)
        fine, thickness = np.exp(logs - peaks, out=logs), np.ptp(nodes)
        # With its one mean rate, the model would hold the whole core to a smooth, uncompacted top.
        is_in_top = (nodes[1:] <= self.core.lead_depth) & (nodes[-1] > self.core.lead_depth)
        is_free = is_in_top | (np.diff(nodes) == 0)
        chain = GammaChain(fine.mean(axis=2), np.where(is_free, np.nan, np.diff(nodes)) / thickness)
        processes, weights, evidence = chain.posterior(duration / step)

        if not np.isfinite(evidence):
            raise ValueError("no order of ages suits `dates`; check those that cannot be outliers")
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
                good, outlier = _resolved(date, step / _FINE).likelihoods(ages[node])
                outliers[i] = np.mean(outlier / (good + outlier + 1e-300))
        ages = self.core.with_shared_errors(nodes, ages, generator)

        shape, scale = np.array(processes)[chosen].T
        filled, slopes = self._fill(targets, ages, shape / thickness, scale * step, generator)
        order = generator.permutation(count)
        slopes = slopes[:, order]
        slopes = np.array([slopes.mean(axis=1), *np.quantile(slopes, BAND_QUANTILES, axis=1)])
        above = np.searchsorted(nodes, self.core.hiatuses)
        gaps = ages[np.array([above, above + 1])][..., order]
        evidence = evidence + peaks.sum() - np.log(len(grid))
        diagnostics = Diagnostics(outliers, 1.0, evidence, 0.0, count)
        return AgeEnsemble(filled[:, order], slopes, gaps, diagnostics)

    def _fill(
        self,
        targets: Floats,
        ages: Floats,
        shape: Floats,
        scale: Floats,
        generator: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Ages and years per unit depth at the targets, from the `ages` at the nodes."""
        nodes, filled = self.nodes, np.empty((len(targets), ages.shape[1]))
        slopes, below = np.tile(shape * scale, (len(targets), 1)), np.searchsorted(nodes, targets)
        below[targets == nodes[0]] = 1
        for node in np.unique(below):
            in_layer = below == node
            if node == 0:
                pieces = np.diff(targets[in_layer], append=nodes[0])[::-1, None]
                above = ages[0] - generator.gamma(shape * pieces, scale).cumsum(axis=0)[::-1]
                filled[in_layer] = np.maximum(above, np.minimum(ages[0], self.core.youngest))
            elif node == len(nodes):
                pieces = np.diff(targets[in_layer], prepend=nodes[-1])[:, None]
                filled[in_layer] = ages[-1] + generator.gamma(shape * pieces, scale).cumsum(axis=0)
            else:
                pieces = np.diff([nodes[node - 1], *targets[in_layer], nodes[node]])[:, None]
                shares = bridge(shape * np.maximum(pieces, 1e-300), generator)
                duration = ages[node] - ages[node - 1]
                filled[in_layer] = ages[node - 1] + duration * shares
                slopes[in_layer] = duration / pieces.sum()
        return np.maximum.accumulate(filled, axis=0, out=filled), slopes
