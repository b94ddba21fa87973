"""The 1-D methods, for tests of what they all promise."""

import inspect

import pytest

from xinterp.accessor.line import LineMethods

#: Found, so that a new prior is tested as soon as it has a method.
GAUSSIAN = [
    name
    for name, method in vars(LineMethods).items()
    if callable(method) and "noise" in inspect.signature(method).parameters
]
each_method = pytest.mark.parametrize("method", GAUSSIAN)


def never(*args, **kwargs):
    """A Dask scheduler for calls that must stay lazy."""
    raise AssertionError("something was computed")


def fit(data, method, *args, **options):
    return getattr(data.binterp, method)(*args, **options)
