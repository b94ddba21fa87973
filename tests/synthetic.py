"""Synthetic data, and assertions about results."""

import numpy as np
import xarray as xr


def series(x, y, dim="x"):
    return xr.DataArray(np.asarray(y), coords={dim: np.asarray(x)})


def waves(steps=40, cells=20, missing=0.2, seed=0):
    """Noisy sine waves (x, cell) on an uneven axis, with other gaps in every cell."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(0.5, 1.5, steps))
    y = np.sin(x[:, None] / rng.uniform(2, 5, cells) + rng.uniform(0, 6, cells))
    y += rng.uniform(0.05, 0.2, cells) * rng.standard_normal(y.shape)
    y[rng.random(y.shape) < missing] = np.nan
    return xr.DataArray(y, dims=("x", "cell"), coords={"x": x}, name="wave")


def flags(status):
    """The names of the flags set in one cell, as a reader of the CF attributes would find them."""
    pairs = zip(status.attrs["flag_meanings"].split(), status.attrs["flag_masks"], strict=True)
    return {name for name, mask in pairs if int(status) & mask}


def assert_same_fit(actual, expected, rtol=1e-6, names=("mean", "variance", "evidence")):
    for name in names:
        scale = np.nanmax(np.abs(expected[name].values), initial=0)
        np.testing.assert_allclose(
            actual[name].values, expected[name].values, rtol, rtol * scale, err_msg=name
        )


def coverage(truth, mean, variance):
    """The share of true values inside the 95% band."""
    return float(np.mean(np.abs(truth - mean) <= 1.96 * np.sqrt(variance)))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def stations(x, y, names="xyz"):
    coords = {name: ("station", column) for name, column in zip(names, x.T, strict=False)}
    return xr.DataArray(y, dims=("station", "time")[: np.ndim(y)], coords=coords)


def points(x, names="xyz"):
    return {
        name: xr.DataArray(column, dims="point") for name, column in zip(names, x.T, strict=False)
    }
