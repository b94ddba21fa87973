"""`read_durations`: a table of the years counted between depths."""

import os
import re
from typing import Unpack

import numpy as np
import xarray as xr

from xinterp.cores.reading import quantities
from xinterp.cores.reading.named import NamedColumns, ReadingOptions
from xinterp.cores.reading.words import meaning
from xinterp.cores.units import length_in
from xinterp.labelled.results.cf import described
from xinterp.tables import reader

_DURATION = r"dur(ation)?|(years|layers|varves)(counted)?|counted(years|layers|varves)"
_ERROR = r"unc|err|sigma|sd|std|±"


def read_durations(path: str | os.PathLike[str], **options: Unpack[ReadingOptions]) -> xr.Dataset:
    """Read the years counted between pairs of depths, for `age_depth`'s ``durations``.

    Parameters
    ----------
    path : path
        Any table that `xinterp.read_table` reads, with a top and a bottom depth, a duration and
        its error. The layout of paleochrono's interval files is one. Depths are in cm, unless the
        headings or a comment above them name a unit.
    **options
        Passed to `xinterp.read_table`.

    Returns
    -------
    Dataset
        On ``interval``: ``depth_top``, ``depth_bottom``, and ``duration`` and its ``error`` (one
        standard deviation) in years.
    """
    table = reader.read(path, **options)
    columns = NamedColumns(table)
    error = columns.require("error", rf".*({_ERROR}).*")
    duration = columns.require("duration", rf"({_DURATION})(y|yrs?|years|a|ka|kyrs?)?")
    roles = columns.depths()
    roles.require("depth_top", "depth_top")
    roles.require("depth_bottom", "depth_bottom")
    top, bottom, unit = quantities.ends_of(roles)
    noted = re.search(r"(?i)depths?\s*[(\[](\w+)[)\]]", " ".join(table.notes))
    if noted and not any(column.meaning.length for column in roles.values()):
        unit = length_in(noted[1]) or unit
    scale, of_error = meaning(duration.heading).years or 1, meaning(error.heading)
    years = scale * table.numbers(duration)
    errors = (of_error.years or scale) * table.numbers(error) / of_error.sigmas
    checks = {
        "a value is missing": np.isnan(top + bottom + years + errors),
        "its top and bottom are the same": top == bottom,
        "its duration must be above zero, and its error not below": (years <= 0) | (errors < 0),
    }
    quantities.refuse(table, checks)
    variables = {
        "depth_top": described("interval", top, "top of the counted interval", unit),
        "depth_bottom": described("interval", bottom, "bottom of the counted interval", unit),
        "duration": described("interval", years, "counted duration", "year"),
        "error": described("interval", errors, "standard deviation of the duration", "year"),
    }
    return xr.Dataset(variables)
