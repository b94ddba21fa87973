"""A first guess for a cell, which needs no search: its regressors' sizes, and its roughness."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite import terms
from xinterp.series.composite.cell import Cell
from xinterp.series.composite.statespace.model import (
    Basis,
    Component,
    CompositeModel,
    Hyperparameter,
    Regressors,
)
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.composite.statespace.schedule import Schedule
from xinterp.series.composite.terms import CovariateTerm, Term, Waves
from xinterp.series.cycles.periods import WaveFamily
from xinterp.series.models import priors

#: No variance is sought outside these, in units of the data's.
LEAST, MOST = 1e-11, 1e4
#: The error of a filled covariate lasts about this many steps.
_FILLING_ERROR_LENGTH = 4.0


@dataclass(frozen=True)
class FirstGuess:
    """A cell's regressors with rough coefficients, and the size of what they leave."""

    cell: Cell
    terms: list[Term]
    regressors: Regressors
    #: The regressors (observation, regressor), and their coefficients with their variances.
    design: Floats
    coefficients: Floats
    coefficient_variances: Floats

    @classmethod
    def of(
        cls, cell: Cell, families: list[WaveFamily], offset: Basis | None = None
    ) -> "FirstGuess":
        """Regress under a random walk with noise, each as rough as what the regressors leave."""
        chosen: list[Term] = [Waves(family, cell.position[0]) for family in families]
        chosen += [] if cell.covariates is None else [cell.covariates]
        regressors, record = terms.regressors(chosen)._replace(offset=offset), cell.record
        design = Schedule.of(record.spans, record.finest).average(regressors.basis)
        guess = cls(cell, chosen, regressors, design, *np.zeros((2, design.shape[1])))
        if not chosen:
            return guess
        size = Hyperparameter.fixed(guess.roughness / 4)
        walk = CompositeModel((Component("walk", priors.Brownian(), size),), regressors, size)
        unweighted = record if cell.free_noise else replace(record, error=np.ones(len(design)))
        return guess.updated(CompositePosterior.of(walk, unweighted))

    def updated(self, posterior: CompositePosterior) -> "FirstGuess":
        variances = posterior.coefficient_variances
        return replace(self, coefficients=posterior.coefficients, coefficient_variances=variances)

    @cached_property
    def explained(self) -> Floats:
        """The regressors' part of each observation."""
        offset = self.regressors.offset_at(self.cell.position, self.cell.record.spans.width)
        return self.design @ self.coefficients + offset

    @cached_property
    def variance(self) -> float:
        """The variance of the residuals."""
        return max(float(np.var(self.cell.record.value - self.explained)), 100 * LEAST)

    @cached_property
    def roughness(self) -> float:
        """Half the mean squared change of the residuals: their variogram at one step."""
        changes = np.diff(self.cell.record.value - self.explained)
        return max(float(np.mean(changes**2)) / 2, 100 * LEAST)

    @property
    def scaled_regressors(self) -> Regressors:
        """The regressors, with prior variances that suit the coefficients found."""
        prior, group = self.regressors.variance, self.regressors.group
        squares = (self.coefficients**2 + self.coefficient_variances) / prior
        factor = np.bincount(group, squares) / np.bincount(group)
        return self.regressors._replace(variance=prior * factor[group])

    def filling_errors(self) -> list[Component]:
        """The process for the error of filling the covariates' gaps, if they have any."""
        last = self.terms[-1] if self.terms else None
        if not isinstance(last, CovariateTerm) or not last.deviations.any():
            return []
        basis = last.filling_error(terms.split(self.terms, self.coefficients)[-1])
        length = Hyperparameter.fixed(_FILLING_ERROR_LENGTH)
        return [
            Component("filling error", priors.Matern12(), Hyperparameter.fixed(1), length, basis)
        ]
