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
from xinterp.scattered.wiener.covariances import stationary
from xinterp.scattered.wiener.parameters import KrigingParameters, MapParameters
from xinterp.scattered.wiener.trends import TrendBasis

_MOST_POINTS, _BINS = 2000, 15
#: A pair counts for a direction within this many degrees of it.
_TOLERANCE = 22.5


class Variogram(NamedTuple):
    """An empirical variogram in bins of lag, with the fitted model's curve."""

    #: Empty if it is for all directions.
    direction: str
    lags: Floats
    semivariances: Floats
    pairs: Floats
    #: (distance | semivariance, point)
    model: Floats


def variograms(result: xr.Dataset, data: xr.DataArray) -> tuple[list[Variogram], str | None]:
    """One variogram, or with anisotropy one along and one across it; and the units of distance.

    They are of what the trend leaves, on the scale of the fit. Further coordinates count in
    proportion to their lengths.
    """
    record = MapRecord.read(result)
    if record is None or "length" not in result or record.scale.get("circular"):
        raise ValueError("a variogram needs the result of `wiener` for a named family, not angles")
    data = arguments.values(data.squeeze()).compute()
    places = Places.of(data, list(data.dims), record.coords, record.geometry)
    sample, residuals = _residuals(data, places, record)
    fitted = _parameters(result, places)
    directions: dict[str, float | None] = {"": None}
    if fitted.anisotropy != 1 and sample.plane is not None and not sample.space.further:
        directions = {f"{angle % 180:.0f}°": angle for angle in (fitted.angle, fitted.angle + 90)}
    covariance = stationary(sample, fitted)
    sill = covariance.variance(sample.points[:1])[0] + fitted.noise**2

    chosen = neighbours.shuffled(len(sample))[:_MOST_POINTS]
    one, other = (chosen[side] for side in np.triu_indices(len(chosen), 1))
    steps = sample.points[one] - sample.points[other]
    semivariances = (residuals[one] - residuals[other]) ** 2 / 2
    stretched = steps if len(directions) > 1 else steps @ covariance.stretch * fitted.length
    lags = np.linalg.norm(stretched, axis=1)
    reach, found = lags.max() / 3, []
    distances = np.linspace(0, reach, 200)
    for name, angle in directions.items():
        kept, rate = lags < reach, 1 / fitted.length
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

    numbers = tuple(column(covariate.numbers) for covariate in covariates.values())
    block = MapBlock(values[:, None], tuple(map(column, places.numbers())), numbers)
    sample = next(groups(places.space, block)).sample
    if len(sample) < 3:
        raise ValueError("`data` has too few values for a variogram")
    return sample, TrendBasis.of(sample, terms).detrended(sample).residuals[:, 0]


def _parameters(result: xr.Dataset, places: Places) -> MapParameters:
    """The result's hyperparameters, with the nugget counted as noise."""

    def read(name: str, default: float = np.nan) -> list[float]:
        """One value, or one for each structure of a sum."""
        fitted = result.data_vars.get(name, xr.DataArray(default)).squeeze()
        if set(fitted.dims) - {COMPONENT}:
            raise ValueError(
                f"a variogram is of one map, not {dict(fitted.sizes)}; select with .isel"
            )
        return np.ravel(fitted).astype(float).tolist()

    (code, *second), amplitude, length = map(read, ("covariance", "amplitude", "length"))
    if not np.isfinite(length[0]):
        raise ValueError("this map has no fitted model; see its `status`")
    return KrigingParameters(
        covariance=code,
        amplitude=amplitude[0],
        length=length[0],
        further_lengths=tuple(read(f"length_{name}")[0] for name in places.further),
        anisotropy=read("anisotropy", 1)[0],
        angle=read("angle", 0)[0],
        period=read("period", np.inf)[0],
        second_covariance=second[0] if second else None,
        second_amplitude=amplitude[-1],
        second_length=length[-1],
        noise=float(np.sqrt((result["noise"] ** 2 + result.get("nugget", 0) ** 2).mean())),
    )
