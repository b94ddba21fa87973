"""The statistical models whose predictions are averaged, and what each of them must offer.

A `Member` is a model with its hyperparameters chosen. Given a sample it is a `Predictor`, so the
same member can be scored without some observations, and then be given all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.spacetime.sample import Sample, Targets


class Prediction(NamedTuple):
    """A new measurement at each target, known errors aside. NaN where a member cannot tell."""

    mean: Floats
    #: The two parts of its variance: that of the field, and that of the measurement.
    variance: Floats
    noise: Floats
    #: (diagnostic, target): anything else, on a log scale, that may tell the size of the error.
    diagnostics: Floats

    @classmethod
    def plain(cls, mean: Floats, variance: Floats, noise: Floats) -> "Prediction":
        return cls(mean, variance, noise, np.empty((0, len(mean))))

    @classmethod
    def joined(cls, parts: Sequence["Prediction"]) -> "Prediction":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    @property
    def total_variance(self) -> Floats:
        return self.variance + self.noise


class Predictor(Protocol):
    def predict(self, targets: Targets) -> Prediction: ...


class Member(Protocol):
    def given(self, sample: Sample) -> Predictor: ...
