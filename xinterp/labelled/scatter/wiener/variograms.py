"""The variogram of one map's data, beside that of the model that was fitted to them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask
from xinterp.labelled.inputs import arguments
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform
from xinterp.labelled.scatter.places import Places
from xinterp.labelled.scatter.records import MapRecord
from xinterp.labelled.scatter.wiener import trends
from xinterp.labelled.scatter.wiener.hyperparameters import COMPONENT
from xinterp.scattered import neighbours
from xinterp.scattered.interface import MapBlock
from xinterp.scattered.samples import PointSample, groups
from xinterp.scattered.wiener.model import further_length, stationary
from xinterp.scattered.wiener.trends import TrendBasis

_MOST_POINTS, _BINS = 2000, 15
#: A pair counts for a direction within this many degrees of it.
_TOLERANCE = 22.5


class Variogram(NamedTuple):
    #: Empty if it is for all directions.
    direction: str
    lags: Floats
    semivariances: Floats
    pairs: Floats
    #: (distance | semivariance, point)
    model: Floats


def variograms(result: xr.Dataset, data: xr.DataArray) -> tuple[list[Variogram], str | None]:
    """One, or with anisotropy one along and one across its angle; and the units of distance.

    They are of what the trend leaves, on the scale of the fit. Further coordinates count in
    proportion to their lengths.
    """
    record = MapRecord.read(result)
    if record is None or "length" not in result or record.scale.get("circular"):
        raise ValueError("a variogram needs the result of `wiener` for a named family, not angles")
    data = arguments.values(data.squeeze()).compute()
    places = Places.of(data, list(data.dims), record.coords, record.geometry)
    sample, residuals = _residuals(data, places, record)
    hyperparameters = _hyperparameters(result, places)
    directions: dict[str, float | None] = {"": None}
    if (
        hyperparameters.get("anisotropy", 1) != 1
        and sample.plane is not None
        and not sample.space.further
    ):
        angles = (hyperparameters["angle"] + turn for turn in (0, 90))
        directions = {f"{angle % 180:.0f}°": angle for angle in angles}
    covariance = stationary(sample, hyperparameters)
    sill = covariance.variance(sample.points[:1])[0] + hyperparameters["noise"] ** 2

    chosen = neighbours.shuffled(len(sample))[:_MOST_POINTS]
    one, other = (chosen[side] for side in np.triu_indices(len(chosen), 1))
    steps, semivariances = (
        sample.points[one] - sample.points[other],
        (residuals[one] - residuals[other]) ** 2 / 2,
    )
    plain = len(directions) > 1
    lags = np.linalg.norm(
        steps if plain else steps @ covariance.stretch * hyperparameters["length"], axis=1
    )
    reach, found = lags.max() / 3, []
    distances = np.linspace(0, reach, 200)
    for name, angle in directions.items():
        kept, rate = lags < reach, 1 / hyperparameters["length"]
        if angle is not None and sample.plane is not None:
            unit = sample.plane @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
            kept &= np.abs(steps @ unit) >= np.cos(np.radians(_TOLERANCE)) * lags
            rate = float(np.linalg.norm(unit @ covariance.stretch))
        model = np.array([distances, sill - covariance.at(distances * rate)])
        found.append(Variogram(name, *_binned(lags, semivariances, kept, reach), model))
    return found, places.units(places.names[0])


def _binned(
    lags: Floats, semivariances: Floats, kept: Mask, reach: float
) -> tuple[Floats, Floats, Floats]:
    bins = (lags[kept] / reach * _BINS).astype(int)
    pairs = np.bincount(bins).astype(float)
    lag, half = (
        np.bincount(bins, values[kept])[pairs > 0] / pairs[pairs > 0]
        for values in (lags, semivariances)
    )
    return lag, half, pairs[pairs > 0]


def _residuals(data: xr.DataArray, places: Places, record: MapRecord) -> tuple[PointSample, Floats]:
    terms, covariates = trends.read(data, record.trend or None)
    values, scale = data.values.astype(float).ravel(), Scale.of(data, ScaleOptions(**record.scale))
    if scale.has_band:
        values = Transform.of(scale, *Limits.of(values, scale, (0,))[:3]).forward(values)

    def column(variable: xr.Variable) -> Floats:
        return variable.set_dims(data.sizes).values.reshape(-1, 1)

    position = (axis.numbers(places.positions[name].variable) for name, axis in places.axes.items())
    numbers = (covariate.numbers for covariate in covariates.values())
    block = MapBlock(values[:, None], tuple(map(column, position)), tuple(map(column, numbers)))
    sample = next(groups(places.space, block)).sample
    if len(sample) < 3:
        raise ValueError("`data` has too few values for a variogram")
    return sample, TrendBasis.of(sample, terms).detrended(sample).residuals[:, 0]


def _hyperparameters(result: xr.Dataset, places: Places) -> dict[str, float]:
    further = places.names[places.space.horizontal :]
    names = {
        name: name
        for name in ("covariance", "length", "amplitude", "anisotropy", "angle", "period")
    }
    names |= {f"length_{name}": further_length(i) for i, name in enumerate(further)}
    nugget = result["noise"] ** 2 + result.get("nugget", 0) ** 2
    hyperparameters = {"noise": float(np.sqrt(nugget.mean()))}
    for public in set(names) & set(result.data_vars):
        fitted = result[public].squeeze()
        if set(fitted.dims) - {COMPONENT}:
            raise ValueError(
                f"a variogram is of one map, not {dict(fitted.sizes)}; select with .isel"
            )
        for prefix, value in zip(("", "second_"), np.ravel(fitted), strict=False):
            hyperparameters[prefix + names[public]] = float(value)
    if not np.isfinite(hyperparameters["length"]):
        raise ValueError("this map has no fitted model; see its `status`")
    return hyperparameters
