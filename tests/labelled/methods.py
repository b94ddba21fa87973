"""The 1-D methods, for tests of what they all promise."""

import pytest

import xinterp  # noqa: F401

GAUSSIAN = ["curvature", "brownian", "matern", "auto"]
each_method = pytest.mark.parametrize("method", GAUSSIAN)


def never(*args, **kwargs):
    """A Dask scheduler for calls that must stay lazy."""
    raise AssertionError("something was computed")


def fit(data, method, *args, **options):
    return getattr(data.binterp, method)(*args, **options)
