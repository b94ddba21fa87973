"""A first look at a cell, which needs no search: its regressors' sizes, and its roughness."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite import terms
from xinterp.series.composite.cell import Cell
from xinterp.series.composite.statespace.model import Basis, Model, Process, Regressors, Unknown
from xinterp.series.composite.statespace.posterior import Posterior
from xinterp.series.composite.statespace.schedule import Schedule
from xinterp.series.composite.terms import Covariates, Term, Waves
from xinterp.series.cycles.periods import Family
from xinterp.series.models import priors

#: No variance is sought outside these, in units of the data's.
LEAST, MOST = 1e-11, 1e4
#: The error of a filled covariate lasts about this many steps.
_DOUBT_LENGTH = 4.0


@dataclass(frozen=True)
class Pilot:
    cell: Cell
    terms: list[Term]
    regressors: Regressors
    #: The regressors (observation, regressor), and their coefficients with their variances.
    design: Floats
    coefficients: Floats
    coefficient_variances: Floats

    @classmethod
    def of(cls, cell: Cell, families: list[Family], offset: Basis | None = None) -> "Pilot":
        """Regress under a random walk with noise, each as rough as what the regressors leave."""
        own: list[Term] = [Waves(family, cell.position[0]) for family in families]
        own += [] if cell.covariates is None else [cell.covariates]
        regressors, record = terms.regressors(own)._replace(offset=offset), cell.record
        design = Schedule.of(record.spans, record.finest).average(regressors.basis)
        pilot = cls(cell, own, regressors, design, *np.zeros((2, design.shape[1])))
        if not own:
            return pilot
        walk = Process("walk", priors.Brownian(), Unknown.fixed(1))
        guess = {"noise": pilot.roughness / 4, "walk scale": pilot.roughness / 4, "walk length": 1}
        unweighted = record if cell.free_noise else replace(record, error=np.ones(len(design)))
        return pilot.updated(
            Posterior.of(Model((walk,), regressors, walk.scale), unweighted, guess)
        )

    def updated(self, posterior: Posterior) -> "Pilot":
        variances = posterior.coefficient_variances
        return replace(self, coefficients=posterior.coefficients, coefficient_variances=variances)

    @property
    def explained(self) -> Floats:
        explained, offset = self.design @ self.coefficients, self.regressors.offset
        if offset is not None:
            explained += offset(self.cell.position, self.cell.record.spans.width)[:, 0]
        return explained

    @property
    def variance(self) -> float:
        """Of what the regressors leave."""
        return max(float(np.var(self.cell.record.value - self.explained)), 100 * LEAST)

    @property
    def roughness(self) -> float:
        """Half the mean squared change of what the regressors leave."""
        changes = np.diff(self.cell.record.value - self.explained)
        return max(float(np.mean(changes**2)) / 2, 100 * LEAST)

    @property
    def sized(self) -> Regressors:
        """With prior variances that suit the coefficients found."""
        guess, group = self.regressors.variance, self.regressors.group
        squares = (self.coefficients**2 + self.coefficient_variances) / guess
        factor = np.bincount(group, squares) / np.bincount(group)
        return self.regressors._replace(variance=guess * factor[group])

    def doubts(self) -> list[Process]:
        """What filling the covariates' gaps adds to the curve."""
        last = self.terms[-1] if self.terms else None
        if not isinstance(last, Covariates) or not last.deviations.any():
            return []
        basis = last.doubt(terms.split(self.terms, self.coefficients)[-1])
        length = Unknown.fixed(_DOUBT_LENGTH)
        return [Process("doubt", priors.Matern12(), Unknown.fixed(1), length, basis)]
