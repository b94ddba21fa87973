"""`fill` on real fields: under synthetic gaps of every shape, and the errors of its averages."""

import numpy as np
import xarray as xr

import xinterp  # noqa: F401
from tests import public
from tests.benchmarks.measure import Row, sized
from tests.cubes import SHAPES, cloudy, gaps_of_shape, linear
from tests.synthetic import rms

#: Parts of nearly complete fields.
WINDOWS = {
    "sst_ostia": np.s_[:, :, 100:160:2],
    "air_era5": np.s_[-200:, 1::2, 1::2],
    "sea_level": np.s_[:, 1::2, 1::2],
    "stations_tmax": np.s_[-730:, 1::3],
    "stations_smog": np.s_[6000:6700],
}
AVERAGED = "sst_ostia", "air_era5", "ndvi_alaska", "lst_sentinel3", "sea_level", "stations_tmax"


def stored(name):
    return xr.load_dataset(public.FOLDER / "cubes" / f"{name}.nc")


def under_gaps(name, truth, shape):
    """Pooled over three placings."""
    found = []
    for seed in range(sized(3, 1)):
        hidden = gaps_of_shape(shape, truth.shape, np.random.default_rng(seed))
        data = truth.where(~hidden)
        filled = data.binterp.fill("time")
        parts = np.array([filled.value - truth, linear(data) - truth, filled.value_standard_error])
        found.append(parts[:, hidden & np.isfinite(parts[1])])
    error, peer, standard_error = np.hstack(found)
    case, inside = f"`fill`, {name}, {shape}", np.mean(abs(error) <= 1.96 * standard_error)
    yield Row(case, "linear interpolation", rms(error) / rms(peer), "× the RMSE", 1.1)
    yield Row(case, "95% band", 100 * inside, "% inside", 99, 88)


def averages(name, truth, hidden):
    """The true error of sums of hidden values, over the spread of the same sums in the draws."""
    filled = truth.where(~hidden).binterp.fill("time", draws=40, seed=0)
    error, deviations = (filled.value - truth).values[hidden], filled.value_draws - filled.value
    deviations, variance = deviations.values[:, hidden], filled.value_standard_error.values**2
    time, *place = np.nonzero(hidden)
    groups = {"scene": [time], "cell": place, "block": [time // 4, *(at // 8 for at in place)]}
    for kind, labels in groups.items():
        group = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
        enough, total = np.bincount(group) >= 3, np.bincount(group, error)
        spreads = {
            "the draws' spread": np.std([np.bincount(group, d) for d in deviations], 0, ddof=1),
            "independent errors": np.bincount(group, variance[hidden]) ** 0.5,
        }
        for peer, spread in spreads.items():
            ratio = rms(total[enough] / spread[enough])
            yield Row(f"Sum over a {kind}, {name}", peer, ratio, "× the stated error")


def rows():
    if not sized(public.FOLDER.is_dir(), False):
        truth, data = (cube.rename("value") for cube in cloudy((30, 6, 6)))
        yield from under_gaps("synthetic", truth, SHAPES[0])
        yield from averages("synthetic", truth, data.isnull().values)
        return
    for name, window in WINDOWS.items():
        for shape in SHAPES:
            yield from under_gaps(name, stored(name).value[window], shape)
    for name in AVERAGED:
        yield from averages(name, stored(name).value, stored(name).hidden.values > 0)
