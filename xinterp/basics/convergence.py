"""The effective sample size of Markov chains."""

import numpy as np
from scipy import fft

from xinterp.basics.arrays import Floats

#: A sampler with fewer effective draws than this has not converged.
FEWEST_EFFECTIVE = 100


def effective_size(values: Floats) -> Floats:
    """The effective sample size of each quantity in (quantity, chain, draw).

    By ranks and split chains, as in Vehtari et al. (2021). Chains that disagree count as
    correlated at every lag.
    """
    count, length = len(values), values.shape[2] // 2
    chains = 2 * values.shape[1]
    flat = values[..., : 2 * length].reshape(count, chains * length)
    ranks = flat.argsort(axis=1).argsort(axis=1).reshape(count, chains, length)
    means = ranks.mean(axis=2, keepdims=True)
    power = abs(fft.rfft(ranks - means, 2 * length)) ** 2
    covariance = fft.irfft(power.mean(axis=1))[:, :length] / length + means.var(axis=1, ddof=1)
    correlation = covariance / covariance[:, :1]
    pairs = correlation[:, : length - 1 : 2] + correlation[:, 1::2]
    correlation_time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return np.asarray(chains * length / np.maximum(correlation_time, 1))
