"""`lead210`: a table of activities in, a labelled ensemble of ages out."""

import math
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.basics.convergence import effective_size
from xinterp.cores import summaries
from xinterp.cores.chronology import ensemble_size
from xinterp.cores.inputs import depths
from xinterp.cores.lead import sections
from xinterp.cores.lead.profile import CHAINS, ExcessProfile, ProfileState
from xinterp.cores.lead.sections import LeadCells
from xinterp.cores.summaries import DepthTargets
from xinterp.cores.units import as_depths
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon import ensembles

#: Per year, for a half-life of 22.3 years.
DECAY = math.log(2) / 22.3
#: Lead-210 dates a core down to where this share of its inventory is left: about 150 years.
_DATABLE = 0.01
#: A larger share of the inventory below the last section is warned of.
_LARGE_TAIL = 0.1
_MOST_HORIZONS = 25
#: The chains' sweeps double between these limits, until the effective sample size reaches its
#: target at each of the depths that are checked.
_FEWEST_SWEEPS, _MOST_SWEEPS, _TARGET_SIZE, _CHECKED = 128, 2048, 300, 16


def lead210(
    table: xr.Dataset | pd.DataFrame,
    sampled: float | None = None,
    supported: ArrayLike | None = None,
    at: ArrayLike | None = None,
    *,
    draws: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Date a core's top by lead-210, at a constant rate of supply.

    Assumes that excess lead-210 has always reached the site at one rate, and has not moved since.
    The band holds the errors of the activities, of the supported level, of the sections that were
    not measured and of the tail below the last one.

    Parameters
    ----------
    table : Dataset or DataFrame
        As from `read_lead210`: ``depth_top`` and ``depth_bottom`` in cm, dry ``density``, and
        ``activity`` and ``error``, which may be NaN. Optionally ``supported`` and
        ``supported_error``. From 3 to 300 sections; they need not touch.
    sampled : float
        The year AD in which the core was taken, such as 2018.5. Plum's tables give it themselves.
    supported : float or (activity, error), optional
        The supported activity in Bq/kg; 0 says that ``activity`` is the excess. By default it is
        the table's, or is estimated from where the profile levels off.
    at : sequence or DataArray, optional
        The depths wanted; by default 201 even ones, down to where the ages reach about 150 years.
    draws : int
        The size of the ensemble. Summaries come from at least 2,000 draws.
    seed : int or None
        Chooses the ensemble; None gives another on each call.

    Returns
    -------
    Dataset
        On ``depth``, the variables of `age_depth`, in cal BP. On ``section``: the measured
        ``excess`` and ``excess_error``, and the ``fitted_excess``. The ``supported`` level,
        the ``supply`` and the ``tail_share`` of the inventory, each with its ``_error``. And on
        ``horizon``, what ``age_depth(dates, lead210=...)`` reads.

    Examples
    --------
    >>> top = np.arange(20.0)
    >>> table = pd.DataFrame({"depth_top": top, "depth_bottom": top + 1, "density": 0.2})
    >>> table = table.assign(activity=500 * np.exp(-DECAY * 8 * top), error=2)
    >>> float(lead210(table, sampled=2010, supported=0, at=5)["median"].round())
    -20.0
    """
    cells = sections.cells(table, supported)
    year = _year(table.attrs.get("sampled") if sampled is None else sampled)
    given = None if at is None else as_depths(depths.targets(at, cells.edges), "cm", "at")
    if given is not None and (depths.finite(given.values, "at") < 0).any():
        raise ValueError("`at` must be depths below the surface")
    count = ensemble_size(draws, 201 if given is None else given.size, len(cells.edges))
    generator = np.random.default_rng(ensembles.keyed_seed(arguments.seed(seed), cells.activities))
    _require_excess(cells)

    profile = ExcessProfile(cells)
    sample, inventories, effective = _sample(profile, count, generator)
    elapsed = _elapsed(inventories)
    datable = _datable(elapsed)
    wanted = (depths.targets(None, cells.edges[:datable]) if given is None else given).astype(float)
    targets, rows = np.unique(wanted.values.ravel(), return_inverse=True)
    tail = inventories[:, -1] / inventories.sum(axis=1)
    ensembles.warn_if_unconverged(effective, "band is", "give `supported`")
    _warn_if_extrapolated(float(np.median(tail)), targets[-1], cells.edges[datable - 1])

    ages = 1950 - year + elapsed
    places = DepthTargets(wanted, rows, np.zeros(len(rows), bool), "cm")
    at_targets, slopes = _at_targets(cells.edges, ages, targets)
    variables = summaries.on_depths(at_targets, slopes, places, np.arange(draws))
    variables |= ensembles.of_sampling(effective) | _of_profile(cells, sample)
    # Bq/kg times g/cm² is 10 Bq/m².
    for name, values, text, units in (
        ("supported", sample.level, "supported activity", "Bq kg^-1"),
        ("supply", 10 * DECAY * inventories.sum(axis=1), "lead-210 supply", "Bq m^-2 year^-1"),
        ("tail_share", tail, "share of the inventory below the last section", "1"),
    ):
        variables[name] = described((), values.mean(), text, units)
        variables[f"{name}_error"] = described((), values.std(), "its standard deviation", units)
    horizons = np.unique(np.linspace(1, datable - 1, _MOST_HORIZONS).round().astype(int))
    covariance = np.atleast_2d(np.cov(ages[:, horizons].T))
    variables |= {
        "sampled": described((), year, "year AD in which the core was taken", "year"),
        "horizon_age": described("horizon", ages[:, horizons].mean(axis=0), "mean age", "year"),
        "horizon_covariance": described(
            ("horizon", "other_horizon"), covariance, "covariance of those ages", "year^2"
        ),
    }
    middles = (cells.edges[1:] + cells.edges[:-1])[~np.isnan(cells.activities)] / 2
    coords: dict[Hashable, xr.DataArray | xr.Variable] = {
        **wanted.coords,
        "depth": depths.DepthScale.of("cm", 1, ()).coordinate(wanted),
        "section_depth": described("section", middles, "middle of each measured section", "cm"),
        "horizon_depth": described("horizon", cells.edges[horizons], "depth of a horizon", "cm"),
    }
    options = {"sampled": year, "supported": supported, "seed": seed}
    return cf.dataset(variables, coords, cf.call("lead210", options))


def _year(sampled: float | None) -> float:
    if sampled is None:
        raise ValueError("`sampled` is needed: the year AD in which the core was taken")
    year = depths.finite(sampled, "sampled")
    if year.ndim or not 1900 <= year <= 1951 - ensembles.present():
        raise ValueError(f"`sampled` must be a year AD from 1900 to the present, not {sampled}")
    return float(year)


def _require_excess(cells: LeadCells) -> None:
    """Some section must stand clear of the supported level, or else of the deepest sections."""
    measured = ~np.isnan(cells.activities)
    activities, errors = cells.activities[measured], np.sqrt(cells.variances[measured])
    floor = cells.level * cells.needs_level[measured]
    if np.isinf(cells.level_error):
        half = len(activities) // 2
        floor, activities, errors = activities[half:].mean(), activities[:half], errors[:half]
    if not (activities - floor > 3 * errors).any():
        raise ValueError(
            "`table` shows no excess lead-210 above the `supported` level, so there is nothing to "
            "date; check that level, the units, and that depth grows downward"
        )


def _sample(
    profile: ExcessProfile, count: int, generator: np.random.Generator
) -> tuple[ProfileState, Floats, float]:
    """`count` draws, their inventories, and the least effective sample size of a datable depth.

    A round that falls short serves as the burn-in of a longer one.
    """
    state, length, sweeps = profile.start(generator), -(-count // CHAINS), _FEWEST_SWEEPS
    for _ in range(sweeps):
        state = profile.sweep(state, generator)
    while True:
        kept = []
        for _ in range(length):
            for _ in range(-(-sweeps // length)):
                state = profile.sweep(state, generator)
            kept.append(state)
        sample = ProfileState(*map(np.concatenate, zip(*kept, strict=True)))
        inventories = profile.inventories(sample, generator)
        elapsed = _elapsed(inventories)
        elapsed = elapsed[:, 1 : _datable(elapsed)]
        checked = elapsed[:, :: -(-elapsed.shape[1] // _CHECKED)].reshape(length, CHAINS, -1)
        effective = float(min(effective_size(checked.transpose(2, 1, 0)).min(), count))
        if effective >= _TARGET_SIZE or sweeps >= _MOST_SWEEPS:
            order = generator.permutation(len(inventories))[:count]
            return ProfileState(*(part[order] for part in sample)), inventories[order], effective
        sweeps *= 2


def _elapsed(inventories: Floats) -> Floats:
    """The years (draw, edge) since each edge of a cell was at the surface."""
    below = np.log(np.maximum(inventories[:, ::-1].cumsum(axis=1)[:, ::-1], 1e-300))
    return (below[:, :1] - below) / DECAY


def _datable(elapsed: Floats) -> int:
    """How many edges, from the surface down, lead-210 can date."""
    return max(int(np.sum(np.median(elapsed, axis=0) <= -math.log(_DATABLE) / DECAY)), 2)


def _at_targets(edges: Floats, ages: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Ages and slopes as in `AgeEnsemble`: linear in a cell, and below the last at its rate."""
    cell = np.clip(np.searchsorted(edges, targets) - 1, 0, len(edges) - 2)
    slopes = np.diff(ages) / np.diff(edges)
    at_targets = ages[:, cell] + slopes[:, cell] * (targets - edges[cell])
    return at_targets.T, np.quantile(slopes, [0.5, *ensembles.BAND_QUANTILES], axis=0)[:, cell]


def _of_profile(cells: LeadCells, sample: ProfileState) -> dict[str, xr.Variable]:
    """Each measured section's excess, as measured and as fitted."""
    measured = ~np.isnan(cells.activities)
    excess = cells.activities - sample.level.mean() * cells.needs_level
    fitted = np.exp(np.median(sample.log_excess, axis=0))
    return {
        name: described("section", values[measured], text, "Bq kg^-1")
        for name, values, text in (
            ("excess", excess, "measured excess activity"),
            ("excess_error", np.sqrt(cells.variances), "its standard deviation"),
            ("fitted_excess", fitted, "posterior median of the excess activity"),
        )
    }


def _warn_if_extrapolated(tail_share: float, deepest: float, datable: float) -> None:
    if tail_share > _LARGE_TAIL:
        warnings.warn(
            f"about {tail_share:.0%} of the excess lead-210 lies below the last section, so the "
            "ages rest on extrapolating it; measure deeper, or add a marker in age_depth",
            stacklevel=3,
        )
    if deepest > datable:
        warnings.warn(
            f"lead-210 dates this core down to {datable:g} cm, and the ages at deeper `at` are "
            "extrapolated; join it to other dates with age_depth(dates, lead210=...)",
            stacklevel=3,
        )
