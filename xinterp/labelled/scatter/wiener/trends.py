"""Reading `trend`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xinterp.labelled.scatter import places
from xinterp.labelled.scatter.covariates import Covariate
from xinterp.scattered.wiener.trends import Terms

_MOST_CLASSES = 500


def read(data: xr.DataArray, given: Any) -> tuple[Terms, dict[str, Covariate]]:
    if given is None:
        return Terms(-1), {}
    words = []
    if not isinstance(given, Mapping):
        items = given if isinstance(given, list | tuple) else [given]
        words = [item for item in items if isinstance(item, str) and item in ("constant", "linear")]
        given = [item for item in items if not (isinstance(item, str) and item in words)]
    named = places.named(data, given, "trend")
    covariates = {name: Covariate.of(name, array) for name, array in named.items()}
    for name, own in covariates.items():
        if own.classes is not None and len(own.classes) > _MOST_CLASSES:
            raise ValueError(
                f"`trend` has {len(own.classes):,} classes in {name!r}, and the limit is "
                f"{_MOST_CLASSES}; merge some, or convert it if it is meant to hold numbers"
            )
    categorical = (i for i, own in enumerate(covariates.values()) if own.classes is not None)
    return Terms(int("linear" in words), tuple(categorical)), covariates
