"""What a released program may rely on, as calls on synthetic data that use public names only."""

import inspect
import re

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

import xinterp
from xinterp import cli, cores, radiocarbon

COMMANDS = "fit", "grid", "calibrate", "age-depth", "fill", "validate"


def signatures():
    """For each public callable, its parameters: (name, kind, default)."""
    owners = {
        "xinterp": (xinterp, xinterp.__all__),
        "xinterp.cores": (cores, cores.__all__),
        "xinterp.radiocarbon": (radiocarbon, radiocarbon.__all__),
        "binterp": (xr.Dataset().binterp, dir(xr.Dataset().binterp)),
    }
    return {
        f"{prefix}.{name}": [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(getattr(owner, name)).parameters.values()
        ]
        for prefix, (owner, names) in owners.items()
        for name in names
        if not name.startswith("_") and callable(getattr(owner, name))
    }


def flags(command):
    """The flags in a command's help, and for those with a list of choices, each choice."""
    with CliRunner().isolation() as streams:
        try:
            cli.main([*command.split(), "--help"])
        except SystemExit:
            text = streams[0].getvalue().decode().partition("Options:")[2]
    found = re.findall(r"^  (?:(-\w), )?(--[\w-]+)(?: \[([\w|]+)\])?", text, re.MULTILINE)
    return sorted(
        {word for short, long, _ in found for word in (short, long) if word}
        | {f"{long} {one}" for _, long, choices in found for one in choices.split("|") if one}
    )


def _scatter(count, seed):
    """Irregular numbers in [0, 1) that, unlike a generator's, no library's version can change."""
    return np.sin(np.arange(1, count + 1) ** 2 * 12.9898 + seed) * 437.58 % 1


def series():
    days = np.cumsum(1 + np.floor(3 * _scatter(24, 0)))
    values = np.sin(days[:, None] / [4, 7]) + 0.3 * _scatter(48, 1).reshape(24, 2)
    values[[3, 4, 15], [0, 0, 1]] = np.nan
    time = np.datetime64("2020-01-01", "ns") + days.astype("m8[D]")
    return xr.DataArray(values, {"time": time, "cell": [10, 20]}, name="t", attrs={"units": "K"})


def stations():
    lon, lat = 5 + 4 * _scatter(30, 2), 45 + 3 * _scatter(30, 3)
    values = np.sin(lon) + np.cos(lat) + 0.2 * _scatter(30, 4)
    return xr.DataArray(values, {"lon": ("site", lon), "lat": ("site", lat)}, "site", name="rain")


def cube():
    time, lat, lon = np.meshgrid(np.arange(12), np.arange(4), np.arange(5), indexing="ij")
    values = np.sin(time / 3 + lon / 4) + lat / 5 + 0.1 * _scatter(240, 6).reshape(time.shape)
    values[_scatter(240, 7).reshape(time.shape) < 0.2] = np.nan
    coords = {
        "time": np.datetime64("2020-01-01", "ns") + np.arange(12).astype("m8[D]"),
        "lat": 45.0 + np.arange(4),
        "lon": 5.0 + np.arange(5),
    }
    return xr.DataArray(values, coords, name="t", attrs={"units": "K"})


def dates():
    return pd.DataFrame({"depth": [0, 40, 90, 150], "age": [300, 1100, 2050, 2900], "error": 30})


def proxy():
    depth = np.arange(0.0, 151, 5)
    return xr.DataArray(np.sin(depth / 25) + 0.1 * _scatter(31, 5), {"depth": depth})


def ages(**options):
    return cores.age_depth(dates(), at=proxy().depth.values, draws=20, **options)


def _gamma():
    """The first release had one age model, and no argument to name it."""
    return {"model": "gamma"} if "model" in inspect.signature(cores.age_depth).parameters else {}


AT = ["2020-01-05T12", "2020-01-20", "2020-03-01"]
MAP = {"coords": ["lon", "lat"], "at": {"lat": [45.5, 47], "lon": [5.5, 7, 8.5]}}
KRIGING = {"covariance": "matern32", "length": 150, "amplitude": 1, "noise": 0.1}
TAYLOR = {"order": 2, "remainder": 1e-4, "noise": 0.1, "neighbors": 30}

#: The caller names the model, so these keep their values.
SPELLED_OUT = {
    "curvature": lambda: series().binterp.curvature("time", derivatives=2, leave_one_out=True),
    "curvature_given": lambda: series().binterp.curvature(
        "time", at=AT, noise=0.1, flexibility=0.01, period="25D", harmonics=2, draws=2, seed=1
    ),
    "curvature_robust": lambda: series().binterp.curvature("time", robust=True, max_gap="4D"),
    "brownian": lambda: series().binterp.brownian("time", at=AT, noise=0, extrapolate=False),
    "brownian_warped": lambda: proxy().binterp.brownian(warp="sqrt", noise=0.05),
    "matern": lambda: series().binterp.matern("time", nu=0.5, length="9D", amplitude=1, noise=0.1),
    "matern_smooth": lambda: series().binterp.matern("time", length=9, derivatives=1, at=AT),
    "cardinal": lambda: proxy()[::5].binterp.cardinal(at=[10, 60], leave_one_out=True),
    "dataset": lambda: series().to_dataset().binterp.brownian("time", flexibility=0.1, noise=0.1),
    "wiener": lambda: stations().binterp.wiener(
        **MAP, **KRIGING, trend="linear", leave_one_out=True
    ),
    "wiener_anisotropic": lambda: stations().binterp.wiener(
        **MAP, **KRIGING, anisotropy=2, angle=30, trend=None
    ),
    "motabar": lambda: stations().binterp.motabar(**MAP, **TAYLOR, derivatives=1),
    "motabar_bounded": lambda: proxy().binterp.motabar(
        at=[12, 38], order=3, remainder=1e-4, noise=0.05, neighbors=31, bounds=(None, 1)
    ),
    "calibration": lambda: radiocarbon.calibrate([2450, 900], [20, 40], curve="intcal20"),
    "marine": lambda: radiocarbon.calibrate(4128, 65, curve="marine20", delta_r=90),
    "gamma": lambda: ages(**_gamma()),
    "fill_brownian": lambda: series().binterp.fill("time", method="brownian", noise=0.1),
    "matern_bounded": lambda: series().binterp.matern(
        "time", length=9, amplitude=1, noise=0.1, bounds=(-1, 1.5)
    ),
    "brownian_circular": lambda: (100 * series() % 360).binterp.brownian("time", circular=360),
}
#: These choose their own model, so they keep their outputs' names and dimensions only.
CHOSEN = {
    "auto": lambda: series().binterp.auto("time", draws=2, leave_one_out=True, robust=True),
    "auto_at": lambda: series().binterp.auto("time", at=AT, period="25D", leave_one_out=True),
    "wiener_default": lambda: stations().binterp.wiener(**MAP, draws=2),
    "motabar_default": lambda: stations().binterp.motabar(**MAP, leave_one_out=True),
    "reading": lambda: (
        proxy()[:7].binterp.curvature(at=np.linspace(0, 30, 99)).binterp.calibrate(0.5, noise=0.1)
    ),
    "age_depth": ages,
    "fill": lambda: cube().binterp.fill("time", max_gap="5D"),
    "fill_dataset": lambda: series().to_dataset().binterp.fill("time"),
    "spacetime": lambda: cube().binterp.spacetime("time"),
    "spacetime_given": lambda: cube().binterp.spacetime(
        "time", coords=["lon", "lat"], rank=1, neighbors=8, noise=0.1, bounds=(-2, 2)
    ),
    "validate": lambda: cube().binterp.validate("time", repeats=1),
    "on_time": lambda: cores.on_time(proxy(), ages(), [900, 1500]),
    **{
        f"on_time_{method}": lambda method=method: cores.on_time(
            proxy(), ages(), [900, 1500], method=method, members=5
        )
        for method in ("motabar", "curvature", "matern", "brownian", "auto")
    },
}


def outputs(result):
    return {str(name): list(variable.dims) for name, variable in result.variables.items()}


def status_bits(result):
    status = result["status"].attrs
    return dict(zip(status["flag_meanings"].split(), status["flag_masks"].tolist(), strict=True))


def readings(calibrated):
    """What is read off a stored calibration."""
    return {
        "hpd": radiocarbon.hpd(calibrated).to_numpy(float).tolist(),
        "quantile": radiocarbon.quantile(calibrated, [0.1, 0.9]).values.tolist(),
    }
