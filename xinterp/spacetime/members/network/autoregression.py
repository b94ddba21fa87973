"""A vector autoregression of a few dozen stations with gaps. Arrays are (time, station).

    z[t] = intercept + A1 z[t - 1] + A2 z[t - 2] + A3 z[t - 3] + innovation[t]

The lags are shrunk toward one set that every station has on itself, and the later ones more, as in
Litterman's (1986) prior. The innovations' correlation is shrunk toward a function of distance. Both
are fitted by EM.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from xinterp.basics.arrays import Floats, Mask
from xinterp.spacetime.members.network.envelope import Imputed, impute, lagged

ORDER = 3
#: The ridges that are weighed: the innovations' variance over that of the lags' prior.
_RIDGES = np.geomspace(1e-4, 1e4, 25)
#: The prior's standard deviation falls as this power of the lag.
_DECAY = 2.0
#: The lengths of the innovations' correlation that are tried, in station spacings.
_LENGTHS = np.geomspace(0.5, 200, 12)
#: For how many steps the function of distance counts, for each station.
_PRIOR_STEPS = 0.5


class Autoregression(NamedTuple):
    #: These take a step's values and their lags to white noise.
    whitener: Floats
    intercept: Floats

    @classmethod
    def fit(
        cls, value: Floats, missing: Mask, points: Floats, rounds: int, start: Imputed
    ) -> tuple["Autoregression", Imputed]:
        """Fit standardised values by EM. Returns the model, and the values as it fills them."""
        seen = (~missing).astype(float)
        together, distance, imputed = seen.T @ seen, cdist(points, points), start
        for _ in range(rounds):
            model = cls._maximised(imputed, together, distance)
            imputed = impute(value, missing, *model)
        return model, imputed

    @classmethod
    def _maximised(cls, imputed: Imputed, together: Floats, distance: Floats) -> "Autoregression":
        stacked, stations = lagged(imputed.mean, ORDER), len(distance)
        centre, steps = stacked.mean(axis=0), len(stacked)
        stacked -= centre
        moments = stacked.T @ stacked + imputed.covariance
        to_innovation = np.hstack([np.eye(stations), -_lags(moments, stations, steps)])
        covariance = to_innovation @ moments @ to_innovation.T / steps
        spread = np.sqrt(covariance.diagonal() + 1e-8)
        correlation = covariance / np.outer(spread, spread)
        # A pair of stations that are seldom seen together leans on distance for that reason too.
        prior = _PRIOR_STEPS * stations / (_PRIOR_STEPS * stations + together.diagonal().mean())
        correlation += prior * (_by_distance(correlation, together, distance) - correlation)
        root = np.linalg.cholesky(correlation + 1e-6 * np.eye(stations)) * spread[:, None]
        whitener = solve_triangular(root, to_innovation, lower=True, check_finite=False)
        return cls(whitener, whitener @ centre)


def _lags(moments: Floats, stations: int, steps: int) -> Floats:
    """The coefficients (station, lagged station), under the ridge of highest evidence."""
    traces = np.einsum("isjs->ij", moments.reshape(ORDER + 1, stations, ORDER + 1, stations))
    common = np.linalg.solve(traces[1:, 1:] + 1e-9 * steps * np.eye(ORDER), traces[1:, 0])
    centre = np.kron(common, np.eye(stations))
    to_rest = np.hstack([np.eye(stations), -centre])
    cross = to_rest @ moments
    squares = cross @ to_rest.T
    prior_spread = np.repeat(np.arange(1.0, ORDER + 1) ** -_DECAY, stations)
    strengths, turn = np.linalg.eigh(
        moments[stations:, stations:] * np.outer(prior_spread, prior_spread)
    )
    turn *= prior_spread[:, None]
    strengths, projected = np.maximum(strengths, 0), cross[:, stations:] @ turn
    losses = []
    for ridge in _RIDGES:
        left = squares - (projected / (strengths + ridge)) @ projected.T
        fit = np.linalg.slogdet(left + 1e-8 * steps * np.eye(stations))[1]
        losses.append(steps * fit + stations * np.log1p(strengths / ridge).sum())
    return np.asarray(centre + projected / (strengths + _RIDGES[np.argmin(losses)]) @ turn.T)


def _by_distance(correlation: Floats, together: Floats, distance: Floats) -> Floats:
    """The best fit of a constant plus an exponential to the pairs that were seen together."""
    pairs = np.triu_indices(len(distance), 1)
    weight, found = together[pairs] + 1e-6, correlation[pairs]
    decay = np.exp(-distance[pairs] / _LENGTHS[:, None])
    weight /= weight.sum()
    centred = decay - (decay @ weight)[:, None]
    near = np.clip(centred @ (weight * found) / (centred**2 @ weight + 1e-9), 0, 1)
    far = np.clip(weight @ found - near * (decay @ weight), 0, 1 - near)
    best = np.argmin((far[:, None] + near[:, None] * decay - found) ** 2 @ weight)
    fitted = far[best] + near[best] * np.exp(-distance / _LENGTHS[best])
    np.fill_diagonal(fitted, 1)
    return np.asarray(fitted)
