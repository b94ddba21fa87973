"""The variogram of one map's data, beside that of the model that was fitted to them."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask
from xinterp.labelled.inputs import arguments
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform
from xinterp.labelled.scatter.places import Places
from xinterp.labelled.scatter.records import Record
from xinterp.labelled.scatter.wiener import trends
from xinterp.labelled.scatter.wiener.hyperparameters import COMPONENT
from xinterp.scattered import neighbours
from xinterp.scattered.samples import Sample, groups
from xinterp.scattered.wiener.model import stationary
from xinterp.scattered.wiener.trends import Trend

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
    record = Record.read(result)
    if record is None or "length" not in result or record.scale.get("circular"):
        raise ValueError("a variogram needs the result of `wiener` for a named family, not angles")
    data = arguments.values(data.squeeze()).compute()
    places = Places.of(data, list(data.dims), record.coords, record.geometry)
    sample, rest = _residuals(data, places, record)
    settings = _settings(result, places)
    directions: dict[str, Any] = {"": None}
    if settings.get("anisotropy", 1) != 1 and sample.plane is not None and not sample.space.further:
        angles = (settings["angle"] + turn for turn in (0, 90))
        directions = {f"{angle % 180:.0f}°": angle for angle in angles}
    covariance = stationary(sample, settings)
    sill = covariance.variance(sample.points[:1])[0] + settings["noise"] ** 2

    chosen = neighbours.shuffled(len(sample))[:_MOST_POINTS]
    one, other = (chosen[side] for side in np.triu_indices(len(chosen), 1))
    steps, halves = sample.points[one] - sample.points[other], (rest[one] - rest[other]) ** 2 / 2
    plain = len(directions) > 1
    lags = np.linalg.norm(
        steps if plain else steps @ covariance.stretch * settings["length"], axis=1
    )
    reach, found = lags.max() / 3, []
    distances = np.linspace(0, reach, 200)
    for name, angle in directions.items():
        kept, rate = lags < reach, 1 / settings["length"]
        if angle is not None and sample.plane is not None:
            unit = sample.plane @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
            kept &= np.abs(steps @ unit) >= np.cos(np.radians(_TOLERANCE)) * lags
            rate = float(np.linalg.norm(unit @ covariance.stretch))
        model = np.array([distances, sill - covariance.at(distances * rate)])
        found.append(Variogram(name, *_binned(lags, halves, kept, reach), model))
    return found, places.units(places.names[0])


def _binned(
    lags: Floats, halves: Floats, kept: Mask, reach: float
) -> tuple[Floats, Floats, Floats]:
    bins = (lags[kept] / reach * _BINS).astype(int)
    pairs = np.bincount(bins).astype(float)
    lag, half = (
        np.bincount(bins, own[kept])[pairs > 0] / pairs[pairs > 0] for own in (lags, halves)
    )
    return lag, half, pairs[pairs > 0]


def _residuals(data: xr.DataArray, places: Places, record: Record) -> tuple[Sample, Floats]:
    terms, covariates = trends.read(data, record.trend or None)
    values, scale = data.values.astype(float).ravel(), Scale.of(data, ScaleOptions(**record.scale))
    if scale.has_band:
        values = Transform.of(scale, *Limits.of(values, scale, (0,))[:3]).forward(values)
    positions = zip(places.axes.values(), places.positions.values(), strict=True)
    numbers = {
        f"position{i}": axis.numbers(own.variable) for i, (axis, own) in enumerate(positions)
    }
    numbers |= {f"covariate{i}": own.numbers for i, own in enumerate(covariates.values())}
    inputs = {name: own.set_dims(data.sizes).values.reshape(-1, 1) for name, own in numbers.items()}
    sample = next(groups(places.space, values[:, None], inputs)).sample
    if len(sample) < 3:
        raise ValueError("`data` has too few values for a variogram")
    regressors = Trend.of(sample, terms).at(sample.position, sample.covariates)
    return sample, (sample.values - regressors @ (regressors.T @ sample.values))[:, 0]


def _settings(result: xr.Dataset, places: Places) -> dict[str, Any]:
    further = places.names[places.space.horizontal :]
    names = {
        name: name
        for name in ("covariance", "length", "amplitude", "anisotropy", "angle", "period")
    }
    names |= {f"length_{name}": f"length{i}" for i, name in enumerate(further)}
    settings = {"noise": float(np.sqrt((result["noise"] ** 2).mean()))}
    for public in set(names) & set(result.data_vars):
        own = result[public].squeeze()
        if set(own.dims) - {COMPONENT}:
            raise ValueError(f"a variogram is of one map, not {dict(own.sizes)}; select with .isel")
        for prefix, value in zip(("", "second_"), np.ravel(own), strict=False):
            settings[prefix + names[public]] = float(value)
    if not np.isfinite(settings["length"]):
        raise ValueError("this map has no fitted model; see its `status`")
    return settings
