"""Errors on real data whose true values are hidden."""

import time
import warnings
from functools import partialmethod
from importlib.util import find_spec
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

from tests import public, skill
from tests.benchmarks.measure import Row, sized
from tests.synthetic import rms

DRIVERS = ["radiation", "temperature", "vpd"]
#: Each record's file, its covariates (... for all), and the highest RMSE that `auto` may have.
RECORDS = {
    "hourly air temperature": ("air_temperature", None, 3.2),
    "hourly sea level": ("tide", None, 0.145),
    "half-hourly radiation": ("radiation", None, 108),
    "half-hourly carbon flux": ("carbon_flux", None, 4.1),
    "the same with covariates": ("carbon_flux", DRIVERS, 3.3),
    "daily well in Germany, 5 years from the weather": ("well_germany", ..., 0.145),
    "daily well in the USA, the same": ("well_usa", ..., 0.43),
    "hourly wind direction": ("wind_direction", None, 27.2),
}


def linear(kept, _):
    return kept.interpolate_na("time", fill_value="extrapolate")


def linear_components(kept, table):
    east, north = (linear(part(np.radians(kept)), table) for part in (np.sin, np.cos))
    return np.degrees(np.arctan2(east, north))


def utide_then_linear(kept, table):
    import utide

    dates = kept.time.values
    tide = utide.solve(dates, kept.values, lat=-25, conf_int="none", verbose=False)
    tide = utide.reconstruct(dates, tide, constit=tide.name, verbose=False).h
    return linear(kept - tide, table) + tide


def marginal_sampling(kept, table):
    import hesseflux

    columns = {"NEE": kept, "SW_IN": table.radiation, "TA": table.temperature, "VPD": table.vpd}
    frame = pd.DataFrame({name: column.to_series() for name, column in columns.items()}).astype(
        float
    )
    # It writes to the arrays of its columns, which pandas 3 hands out read-only.
    with mock.patch.object(pd.Series, "to_numpy", partialmethod(pd.Series.to_numpy, copy=True)):
        filled, _ = hesseflux.gapfill(frame.fillna(-9999), undef=-9999, verbose=0)
    return kept.copy(data=filled["NEE"].values)


def peers(name, covariates):
    yield "linear", linear_components if name == "wind_direction" else linear
    if name == "tide" and find_spec("utide"):
        yield "UTide, then linear", utide_then_linear
    if covariates == DRIVERS and find_spec("hesseflux"):
        yield "hesseflux", marginal_sampling


def misses(estimate, table):
    miss = (estimate - table.value).transpose(*table.value.dims).values[table.hidden.values > 0]
    return (miss + 180) % 360 - 180 if table.value.units == "degree" else miss


def records():
    for case, (name, covariates, limit) in list(RECORDS.items())[: sized(None, 1)]:
        table = xr.load_dataset(public.FOLDER / "series" / f"{name}.nc")
        table = table.isel(time=sized(slice(None), slice(1500)))
        kept, options = table.value.where(table.hidden == 0), {}
        if covariates is ...:
            options["covariates"] = table.drop_vars(["value", "hidden"])
        elif covariates:
            options["covariates"] = table[covariates]
        kept.binterp.auto("time", **options)
        start = time.process_time()
        fit = kept.binterp.auto("time", **options)
        took = time.process_time() - start
        with warnings.catch_warnings(action="ignore"):
            others = [
                (who, rms(misses(fill(kept, table), table)))
                for who, fill in peers(name, covariates)
            ]
        others = "; ".join(f"{who} {error:.3g}" for who, error in others)
        miss, hidden = misses(fit["mean"], table), table.hidden.values > 0
        if "lower" in fit:
            inside = ((table.value >= fit["lower"]) & (table.value <= fit["upper"])).values[hidden]
        else:
            inside = abs(miss) <= 1.96 * np.sqrt(fit["variance"] + fit["noise"] ** 2).values[hidden]
        band = (100, 80) if covariates is ... else (98.5, 90)  # a well has one long gap
        yield Row(f"`auto`, {case}", others, rms(miss), " RMSE", most=limit)
        yield Row(f"`auto`, {case}", "95% band", 100 * inside.mean(), "% inside", *band)
        yield Row(f"`auto`, {case}", "CPU time", took, " s", most=2)


def fifths():
    """A fifth of the values hidden, in ten ways."""
    profiles = {"Atlantic temperature profiles": (lambda: skill.atlantic("theta"), 0.75)}
    for case, (load, limit) in sized(skill.CASES | profiles, profiles).items():
        if not (public.FOLDER.is_dir() or "OSTIA" in case or case in profiles):
            continue
        trial = skill.Trial(*load(), copies=sized(10, 1))
        others = trial.peers() | {"`curvature`": trial.score(trial.fit("curvature"))[0]}
        others = "linear 1; " + ", ".join(f"{name} {ratio:.2f}" for name, ratio in others.items())
        ratio, covered = trial.score(trial.fit("auto"))
        most = 98.5 if case in profiles else 98
        yield Row(f"`auto`, {case}", others, ratio, "× the RMSE", most=limit)
        yield Row(f"`auto`, {case}", "95% band", 100 * covered, "% inside", most=most, least=92)


def rows():
    yield from fifths()
    if public.FOLDER.is_dir():
        yield from records()
