"""Reading MOTABAR's priors on the value and its derivatives."""

import contextlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats, Integers
from xinterp.labelled.inputs.options import Distances
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.labelled.scatter.places import Places
from xinterp.scattered.motabar.taylor import Monomials, TaylorPrior

Entries = ArrayLike | Mapping[str, float] | None


def output_names(monomials: Monomials, places: Places) -> list[str]:
    """mean, d_x, d_y, d_x_x and so on, with coordinates in the order that the user listed them."""
    by = (
        sorted((places.names[i] for i in term), key=places.listed.index) for term in monomials.terms
    )
    return ["_".join(["d", *names]) if names else "mean" for names in by]


def read(
    monomials: Monomials, places: Places, options: MotabarOptions
) -> tuple[TaylorPrior, Floats, float | None]:
    """The prior, the remainder's mean, and the remainder's deviation if the prior implies one."""
    size, names = monomials.below(monomials.order), output_names(monomials, places)
    ranks = [sorted(places.listed.index(places.names[k]) for k in term) for term in monomials.terms]
    # From the order in which the user lists the coefficients to the solver's.
    order = np.argsort(sorted(range(size), key=lambda i: (len(ranks[i]), ranks[i])))
    mean = _vector(options.prior_mean, names[:size], 0, "prior_mean", order)
    covariance, remainder = options.prior_covariance, None
    if options.oscillation is not None:
        if covariance is not None:
            raise ValueError("give either `oscillation` or `prior_covariance`, not both")
        covariance = _oscillatory(options.oscillation, places, monomials.order)
        covariance, remainder = covariance[:-1, :-1], float(np.sqrt(covariance[-1, -1]))
    elif np.asarray(covariance).shape == (size, size):
        covariance = np.asarray(covariance, float)[np.ix_(order, order)]
    else:
        covariance = np.diag(_vector(covariance, names[:size], np.inf, "prior_covariance", order))
    prior = _prior(mean, covariance)
    given = options.remainder_mean
    if not isinstance(given, Mapping) and np.ndim(given) == 0:
        given = dict.fromkeys(names[size:], given)
    expected = _vector(given, names[size:], 0, "remainder_mean", np.arange(len(names) - size))
    if not np.isfinite([*mean, *expected]).all():
        raise ValueError("`prior_mean` and `remainder_mean` must be finite")
    return prior, expected, remainder


def _prior(mean: Floats, covariance: Floats) -> TaylorPrior:
    if (covariance.diagonal() >= 0).all() and np.allclose(covariance, covariance.T, atol=0):
        with contextlib.suppress(np.linalg.LinAlgError):
            return TaylorPrior.of(mean, covariance)
    raise ValueError("`prior_covariance` must be symmetric and positive semi-definite")


def _vector(
    given: Entries, names: list[str], fill: float, argument: str, order: Integers
) -> Floats:
    """A number for each of `names`, from a mapping or from a sequence that is put in `order`."""
    given = {} if given is None else given
    if isinstance(given, Mapping) and set(given) <= set(names):
        return np.array([given.get(name, fill) for name in names], float)
    if not isinstance(given, Mapping) and np.shape(np.atleast_1d(given)) == (len(names),):
        return np.asarray(np.atleast_1d(given), float)[order]
    raise ValueError(f"`{argument}` must have an entry for each of {names}, or map some to numbers")


def _oscillatory(given: Mapping[str, Distances], places: Places, order: int) -> Floats:
    """The covariance of derivatives up to `order` for sine waves of random phase (eq. 6.2)."""
    complete = isinstance(given, Mapping) and set(given) == {"period", "amplitude"}
    if places.space.size > 1 or not complete:
        raise ValueError("`oscillation` needs one coordinate, and a 'period' and an 'amplitude'")
    axis = places.axes[places.names[0]]
    listed = given["period"] if np.ndim(given["period"]) else [given["period"]]
    periods = np.array([axis.distance(period, "oscillation") for period in listed])
    amplitudes = np.atleast_1d(np.asarray(given["amplitude"], float))
    are_valid = periods.all() and np.isfinite(amplitudes).all()
    if not (are_valid and len(amplitudes) in (1, len(periods))):
        raise ValueError("`oscillation` needs periods above zero, and a finite amplitude for each")
    j, k = np.indices((order + 1, order + 1))
    power = (amplitudes**2 / 2 * (2 * np.pi / periods) ** (j + k)[..., None]).sum(axis=-1)
    return np.asarray(power * np.array([1, 0, -1, 0])[(j - k) % 4])
