"""Ages that grow with depth by gamma increments: the exact posterior on a grid of ages.

The ages at the dated depths form a Markov chain. A forward pass gives the evidence for one mean
rate and roughness, and sampling backward gives independent draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.core import HIATUS_SHARE
from xinterp.kernels.compiling import kernel

#: Roughness is the coefficient of variation of the time in the whole dated section. Its prior is
#: log-normal with this median and log sd, wide enough for the dates to decide.
_ROUGHNESS, _ROUGHNESS_SD = 0.07, 1.3
_ROUGHNESSES = np.geomspace(1.2, 0.006, 12)
_NEGLIGIBLE = 12.0  # in log probability
_ROUNDING = 1e-13


class GammaProcess(NamedTuple):
    """Over a thickness h, the age grows by a gamma variable of shape `shape * h` and this scale."""

    shape: float
    scale: float


@dataclass(frozen=True)
class GammaChain:
    """The dated depths' ages as a Markov chain.

    Ages are in steps of the grid, and thicknesses in shares of the dated section.
    """

    #: (knot, age), from the top down
    likelihoods: Floats
    #: Between the knots; NaN where the years are free of the process, as in a hiatus.
    thicknesses: Floats

    def posterior(self, duration: float) -> tuple[list[GammaProcess], Floats, float]:
        """A grid of processes about a guessed `duration`, their weights, and the log evidence."""
        processes: list[GammaProcess] = []
        logs: list[float] = []
        centre, step = np.log(duration), 0.5
        for roughness in _ROUGHNESSES:
            # The mean rate is the better known the smoother the core, so its grid narrows.
            for _ in range(6):
                means = centre + step * np.arange(-3, 4)
                tried = [GammaProcess(roughness**-2, np.exp(mean) * roughness**2) for mean in means]
                log_posteriors = np.array([self.forward(each)[1] for each in tried]) + np.log(step)
                log_posteriors -= np.log(roughness / _ROUGHNESS) ** 2 / (2 * _ROUGHNESS_SD**2)
                if not np.isfinite(log_posteriors.max()):
                    break
                weights = special.softmax(log_posteriors)
                centre = weights @ means
                sd = max(np.sqrt(weights @ (means - centre) ** 2), step / 3)
                if 0 < log_posteriors.argmax() < 6:
                    step = min(sd, 0.5)
                    break
            processes, logs = processes + tried, [*logs, *log_posteriors]
            if not log_posteriors.max() > max(logs) - _NEGLIGIBLE:
                break
        # The duration's prior is flat in its logarithm, over a nominal five factors of ten.
        spacing = np.log(_ROUGHNESSES[0] / _ROUGHNESSES[1])
        volume = np.log(spacing / (_ROUGHNESS_SD * np.sqrt(2 * np.pi) * np.log(1e5)))
        return processes, special.softmax(logs), float(special.logsumexp(logs) + volume)

    def forward(self, process: GammaProcess) -> tuple[Floats, float]:
        """Each knot's age given the dates down to it, and the log evidence."""
        size = self.likelihoods.shape[1]
        length = fft.next_fast_len(2 * size, real=True)
        messages = self.likelihoods.copy()
        evidence = 0.0
        increments = self.increments(process)
        for knot, message in enumerate(messages):
            if knot:
                spectrum = fft.rfft(messages[knot - 1], length) * fft.rfft(next(increments), length)
                predicted = fft.irfft(spectrum, length)[:size]
                message *= np.where(predicted > _ROUNDING, predicted, 0)
            total = message.sum()
            if not total > 0:
                return messages, -np.inf
            message /= total
            evidence += np.log(total)
        return messages, evidence

    def sample(self, process: GammaProcess, count: int, generator: np.random.Generator) -> Integers:
        """Draw the ages (knot, draw) by forward filtering and backward sampling."""
        messages, increments = self.forward(process)[0], list(self.increments(process))
        ages = np.empty((len(messages), count), int)
        ages[-1] = generator.choice(messages.shape[1], count, p=messages[-1])
        for knot in reversed(range(len(increments))):
            uniforms = generator.random(count)
            _step_back(messages[knot], increments[knot], ages[knot + 1], uniforms, ages[knot])
        return ages

    def increments(self, process: GammaProcess) -> Iterator[Floats]:
        """The probability of each number of steps between neighbouring knots."""
        cache: dict[float, Floats] = {}
        for thickness in self.thicknesses:
            if np.isnan(thickness):
                yield self._binned(1.0, HIATUS_SHARE * len(self._steps))
                continue
            if thickness not in cache:
                cache[thickness] = self._binned(process.shape * thickness, process.scale)
            yield cache[thickness]

    @cached_property
    def _steps(self) -> Floats:
        return np.arange(float(self.likelihoods.shape[1]))

    def _binned(self, shape: float, scale: float) -> Floats:
        """The probabilities of a gamma variable, on whole numbers of steps."""
        x = np.maximum(self._steps, 1) / scale
        logs = (shape - 1) * np.log(x) - x - special.gammaln(shape)
        masses = np.exp(np.maximum(logs, -200)) / scale
        # Where the density is sharp, share its mass between the nearest steps, keeping the mean.
        mean, sd = shape * scale, np.sqrt(shape) * scale
        first = int(np.clip(mean - 24, 0, len(x))) if sd < 2 else 0
        edges = np.maximum(np.arange(first - 1, min(first + 48, len(x)) + 1), 0) / scale
        below, moment = special.gammainc(shape, edges), special.gammainc(shape + 1, edges)
        twice_summed = edges * below - shape * moment
        masses[first : first + 48] = np.maximum(scale * np.diff(twice_summed, 2), 0)
        return np.asarray(masses)


@kernel
def _step_back(
    message: Floats, increments: Floats, below: Integers, uniforms: Floats, out: Integers
) -> None:
    """Draw each age at a knot, given the age `below` it and the forward `message`."""
    cumulative, summed_to = np.empty(len(message)), -1
    for draw in np.argsort(below):
        age = below[draw]
        if age != summed_to:
            total = 0.0
            for younger in range(age + 1):
                total += message[younger] * increments[age - younger]
                cumulative[younger] = total
            summed_to = age
        quantile = uniforms[draw] * cumulative[age]
        out[draw] = min(np.searchsorted(cumulative[: age + 1], quantile, side="right"), age)


def bridge(shapes: Floats, generator: np.random.Generator) -> Floats:
    """For gamma increments (piece, draw), the share of their sum after each but the last."""
    # In logarithms, because a gamma variable of small shape underflows.
    logs = np.log(generator.gamma(shapes + 1)) - generator.exponential(size=shapes.shape) / shapes
    return np.asarray(np.minimum(special.softmax(logs, axis=0).cumsum(axis=0)[:-1], 1))
