"""Real series with a fifth of their values hidden, to score against linear interpolation."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline, PchipInterpolator

import xinterp
from tests import public
from tests.synthetic import coverage, rms


def ostia():
    sst = xr.load_dataset(public.OSTIA, decode_timedelta=False).surface_temperature
    sst = sst[:, ::3, ::8].stack(cell=["latitude", "longitude"], create_index=False)
    return sst.dropna("cell").rename(time="x"), "x", 4


def hadgem2():
    tas = public.netcdf("tas_Amon_HadGEM2*").tas
    return tas.stack(cell=["lat", "lon"], create_index=False).rename(time="x"), "x", 4


def argo():
    floats = public.netcdf("argo*").rename(N_LEVELS="x", N_PROF="cell")
    return floats.TEMP.assign_coords(pressure=floats.PRES).T, "pressure", 1


def atlantic(name):
    profiles = xr.load_dataset(public.OSTIA.with_name("atlantic_profiles.nc"))[name].astype(float)
    profiles = profiles.stack(cell=["lat", "lon"], create_index=False).dropna("cell", thresh=20)
    return profiles.rename(depth="x").assign_coords(x=profiles.depth.values.astype(float)), "x", 1


def record(name, age, value):
    table = xinterp.read_table(public.FOLDER / "records" / name).dropna("row")
    return (
        table[value].expand_dims("cell", 1).rename(row="x").assign_coords(x=table[age].values),
        "x",
        1,
    )


#: Each case's loader, and the highest RMSE that `auto` may have as a ratio to linear.
CASES = {
    "OSTIA monthly SST, gaps of 4": (ostia, 0.65),
    "HadGEM2 monthly temperature, gaps of 4": (hadgem2, 0.30),
    "Argo temperature profiles": (argo, 0.95),
    "GISP2 δ18O": (lambda: record("GISP2_d18O.csv", "Age", "d18O"), 1.00),
    "LR04 δ18O": (lambda: record("LR04.csv", "Time", "Benthic d18O"), 1.03),
}


class Trial:
    """Copies of the data, each with other values hidden. A series keeps its two ends."""

    def __init__(self, data, coord, run, copies=5, seed=0):
        self.truth, self.coord = xr.concat([data] * copies, "cell"), coord
        rng, known = np.random.default_rng(seed), self.truth.notnull().values
        self.hidden = np.zeros(known.shape, bool)
        for hidden, rows in zip(self.hidden.T, map(np.flatnonzero, known.T), strict=True):
            # Runs never touch, so that a gap of 4 is never one of 8.
            gaps = round(len(rows) / 5 / run)
            spare = len(rows) - 1 - gaps * run if run > 1 else len(rows) - 2
            starts = 1 + np.sort(rng.choice(spare, gaps, replace=False))
            starts += np.arange(gaps) * run * (run > 1)
            hidden[rows[starts[:, None] + np.arange(run)]] = True
        self.gappy = self.truth.where(~self.hidden)
        self.linear = self.classical(lambda x, y: lambda at: np.interp(at, x, y))

    def classical(self, interpolator):
        """The RMSE of one of SciPy's interpolators."""
        x = self.truth[self.coord]
        x = x if x.dtype.kind == "f" else (x - x[0]) / np.timedelta64(1, "D")
        errors = []
        for cell, hidden in enumerate(self.hidden.T):
            positions, y = x.broadcast_like(self.truth).values[:, cell], self.gappy.values[:, cell]
            unique, first = np.unique(positions[np.isfinite(y)], return_index=True)
            curve = interpolator(unique, y[np.isfinite(y)][first])
            errors.extend(curve(positions[hidden]) - self.truth.values[hidden, cell])
        return rms(errors)

    def peers(self):
        pchip, cubic = self.classical(PchipInterpolator), self.classical(CubicSpline)
        return {"pchip": pchip / self.linear, "cubic": cubic / self.linear}

    def score(self, fit):
        """The RMSE as a ratio to linear interpolation's, and the 95% band's coverage."""
        spread = fit["variance"] + fit["noise"] ** 2
        truth, mean, variance = (a.values[self.hidden] for a in (self.truth, fit["mean"], spread))
        return rms(mean - truth) / self.linear, coverage(truth, mean, variance)

    def fit(self, method, **options):
        return getattr(self.gappy.binterp, method)("x", coord=self.coord, **options)
