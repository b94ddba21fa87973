"""Synthetic surveys, and fields to measure on them."""

import numpy as np

from tests.synthetic import points, stations


def lines(rng, along=200):
    x, y = np.meshgrid(np.arange(8.0), np.linspace(0, 7, along))
    return np.c_[x.ravel() + 0.002 * rng.normal(size=x.size), y.ravel()]


def clusters(rng, spread=0.02):
    return np.repeat(rng.uniform(0, 7, (40, 2)), 30, axis=0) + spread * rng.normal(size=(1200, 2))


def hills(x):
    return np.sin(0.9 * x[:, 0]) * np.cos(0.8 * x[:, 1])


def rough(rng, length):
    """A field with an exponential covariance, as a sum of waves."""
    waves = rng.normal(size=(2, 300)) / np.sqrt(rng.chisquare(1, 300)) / length
    phases = rng.uniform(0, 2 * np.pi, 300)
    return lambda x: np.cos(x @ waves + phases).sum(axis=1) / 150**0.5


def mapped(method, x, y, at=None, **options):
    fit = getattr(stations(x, y).binterp, method)
    at = None if at is None else points(at)
    return fit("station", coords=list("xyz"[: x.shape[1]]), at=at, **options)
