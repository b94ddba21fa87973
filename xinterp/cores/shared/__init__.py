"""Errors that dates share, taken out so that either age model can treat the dates as independent.

    measured age = curve(age) + e + independent error,    e ~ Normal(0, C)

C is `error_i * error_j` for dates of one reservoir, `min(error_i, error_j)²` for layer counts,
which is a random walk, and the joint error of ages from lead-210. A counted duration ties the ages
at its two ends. By the law of total variance,

    Cov(ages | dates) = Cov(ages | dates, e) + Cov(E[ages | dates, e])

The age model draws the first term with its full likelihoods, at the posterior mean of e. That
mean and the second term come from a Gaussian approximation of the core, in `linear`.

The curve's own error is shared only by dates of like age, where the wiggles matter most, so it
stays in the likelihoods. Each date carries the sum of its row of that covariance. For replicates
this is exactly their pooled mean with the curve's error counted once (Ward and Wilson 1978).
"""

from xinterp.cores.shared.separation import separate

__all__ = ["separate"]
