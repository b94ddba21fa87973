"""Synthetic cubes with synthetic clouds."""

import numpy as np
import xarray as xr
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri


def _drifting(shape, length, memory, random):
    """Unit Gaussian maps with a power-law spectrum, each correlated by `memory` with the last."""
    steps, rows, columns = shape
    waves = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)) * 2 * np.pi * length
    spectrum = ((1 + waves**2) ** -1.25).astype(np.float32)
    maps = np.empty(shape, np.float32)
    for step in range(steps):
        white = random.standard_normal((rows, columns), np.float32)
        maps[step] = fft.irfft2(fft.rfft2(white) * spectrum, (rows, columns))
        if step:
            maps[step] = memory * maps[step - 1] + (1 - memory**2) ** 0.5 * maps[step]
    return maps / maps.std()


def cloudy(shape=(24, 10, 12), cover=1 / 3, noise=0.1, seed=0):
    """Daily temperatures, whole and under cloud: a season, three patterns, weather and noise."""
    random, (steps, rows, columns) = np.random.default_rng(seed), shape
    size = min(min(rows, columns) / 5, 10)
    maps = _drifting((5, rows, columns), size, 0, random)
    season = np.sin(np.arange(steps) * 2 * np.pi / 365.25)[:, None, None].astype(np.float32)
    values = 0.7 * _drifting(shape, size, 0.8, random) + 288 + maps[0] + season * (3 + maps[1])
    values += np.tensordot(0.5 * random.standard_normal((steps, 3), np.float32), maps[2:], 1)
    values += noise * random.standard_normal(shape, np.float32)
    coords = {
        "time": xr.date_range("2001", periods=steps),
        "lat": ("lat", 30 + np.arange(rows) / 20, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(columns) / 20, {"units": "degrees_east"}),
    }
    attrs = {"units": "K", "standard_name": "sea_surface_temperature"}
    truth = xr.DataArray(values, coords, list(coords), "sst", attrs)
    clear = _drifting(shape, size, 0.3, random) > ndtri(cover)
    return truth, truth.copy(data=np.where(clear, values, np.nan))


def smooth(shape, widths, random):
    """Gaussian noise of unit variance, blurred over so many places along each axis."""
    values = gaussian_filter(random.normal(size=shape), widths, mode="wrap")
    return values / values.std()


def network(values, random):
    """Daily (time, station) values, at stations scattered over two degrees."""
    places = {
        name: ("station", random.uniform(first, first + 2, values.shape[1]))
        for name, first in (("lat", 45), ("lon", 5))
    }
    time = xr.date_range("2020", periods=len(values))
    return xr.DataArray(values, {"time": time, **places}, ("time", "station"), "v")


def runs(shape, count, length, random):
    """True in so many runs of this length in each column."""
    hidden = np.zeros(shape, bool)
    for column in hidden.T:
        for start in random.integers(5, len(column) - length - 5, count):
            column[start : start + length] = True
    return hidden


def linear(data):
    """Straight lines along the first axis, and level ones beyond a record's ends."""
    steps, lines = np.arange(len(data)), data.values.reshape(len(data), -1).T.copy()
    for line, known in zip(lines, np.isfinite(lines), strict=True):
        if known.any():
            line[:] = np.interp(steps, steps[known], line[known])
    return data.copy(data=lines.T.reshape(data.shape))


def scores(filled, truth, where=None):
    """Of a `fill`: the root mean square error, and the share inside the band."""
    error = (filled[truth.name] - truth).transpose(*truth.dims).values
    band = 1.96 * filled[f"{truth.name}_standard_error"].transpose(*truth.dims).values
    where = np.isfinite(band) if where is None else np.asarray(where)
    return float(np.mean(error[where] ** 2) ** 0.5), float(
        np.mean(abs(error[where]) <= band[where])
    )


SHAPES = "outage", "empty scenes", "late starts", "short and long", "swaths", "lasting hole"


def gaps_of_shape(shape, size, random):
    """True where a value is missing. Time is the first axis."""
    steps, cells = size[0], np.prod(size[1:])
    time, cell = np.ogrid[:steps, :cells]

    def stretch(index, length, count=1):
        first = random.integers(1, index.size - length, count)
        return (first <= index) & (index < first + length)

    if shape == "outage":
        gaps = stretch(time, steps // 7)
    elif shape == "empty scenes":
        gaps = (random.random((steps, 1)) < 0.45) & (time % (steps - 1) > 0)
    elif shape == "late starts":
        gaps = time < random.integers(steps // 3, steps * 2 // 3, cells) * (cell % 5 == 2)
    elif shape == "short and long":
        gaps = stretch(time, steps // 4, cells) & (cell % 9 == 4)
        gaps |= random.random(gaps.shape) < 0.06
    elif shape == "swaths":
        gaps = (4 * cell // cells + time + random.integers(4)) % 4 > 0
    else:
        gaps = stretch(time, steps * 2 // 5) & stretch(cell, cells // 4)
    return np.broadcast_to(gaps, (steps, cells)).reshape(size)
