"""`age_depth`: a table of dates in, a labelled ensemble of ages out.

`inputs` checks the arguments and makes a `Core`; `shared` takes out the errors that dates share;
`memory` or `gamma`, each of which states its model, draws the ages; and `summaries` labels them.
"""

import warnings
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.status import Status
from xinterp.cores import gamma, memory, shared, summaries
from xinterp.cores.core import AgeEnsemble
from xinterp.cores.inputs import depths
from xinterp.cores.inputs.assembly import DEFAULT_YOUNGEST, Constraints, ModelInputs, assemble
from xinterp.cores.inputs.dates import DateTable
from xinterp.cores.summaries import DepthTargets
from xinterp.cores.units import as_depths
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon.ensembles import FEWEST_DRAWS, keyed_seed, warn_if_unconverged

_MODELS = {"memory": memory.draw, "gamma": gamma.draw}
_MOST_DRAWS, _MOST_NUMBERS, _MOST_DATED = 500_000, 10**8, 2 * 10**7


def age_depth(
    dates: xr.Dataset | pd.DataFrame,
    at: ArrayLike | None = None,
    *,
    model: Literal["memory", "gamma"] = "memory",
    hiatuses: ArrayLike = (),
    boundaries: ArrayLike = (),
    slumps: ArrayLike = (),
    surface: ArrayLike | None = None,
    lead210: xr.Dataset | None = None,
    durations: xr.Dataset | pd.DataFrame | None = None,
    youngest: float = DEFAULT_YOUNGEST,
    draws: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Build an age-depth model, with nothing to tune.

    Assumes that the accumulation rate wanders down the core and now and then jumps, by amounts
    that are inferred from the dates, and that any date may be an outlier. Errors that dates
    share do not average away: a reservoir's offset, the curve's error among dates of like age, and
    a layer count's. The sampler checks its own convergence, and warns if its draws are worth fewer
    than 100 independent ones.

    Parameters
    ----------
    dates : Dataset or DataFrame
        As from `read_dates`: ``depth``, ``age`` and ``error``, and optionally ``curve`` ("none"
        for a calendar age; by default IntCal20), ``delta_r``, ``delta_r_error`` and ``thickness``.
        Also ``outlier_prior``; ``limit`` ("older" or "younger"); ``counted`` for layer counts; and
        ``reservoir``, a name for the dates that share one offset, by default those with equal
        ``delta_r`` and ``delta_r_error``. A calendar age with an error of 0 is a fixed point. At
        most 2,000.
    at : sequence or DataArray, optional
        The depths wanted; by default 201 even ones across the dates. Depths with ``units`` are
        converted to those of the dates, here and in the next three lists.
    model : {"memory", "gamma"}
        "gamma" lets age grow by independent gamma increments. Its draws are exact, but they are
        staircases and its band is wide. It ignores ``thickness``, and refuses `boundaries`.
    hiatuses : sequence of float
        Depths, between the dates, at which an unknown time is missing.
        Any that `read_dates` found in the table are added.
    boundaries : sequence of float
        Depths, between the dates, at which the rate may jump while no time is missing.
    slumps : sequence of (top, bottom)
        Layers that were laid down at once.
    surface : float or (age, error), optional
        The age at depth 0, in cal BP: -70 for a core taken in AD 2020. It is never an outlier.
    lead210 : Dataset, optional
        The core's top, from `lead210`. Dates within it, such as a caesium-137 peak, refine it.
    durations : Dataset or DataFrame, optional
        Years counted between depths, as from `read_durations`: ``depth_top``, ``depth_bottom``,
        ``duration`` and ``error``. At most 2,000.
    youngest : float
        The youngest possible age, in cal BP. By default no age lies beyond the present year.
    draws : int
        The size of the ensemble. Summaries come from at least 2,000 draws.
    seed : int or None
        Chooses the ensemble; None gives another on each call. The draws of different cores are
        independent whatever their seeds.

    Returns
    -------
    Dataset
        On ``depth``, in cal BP: ``mean``, ``variance``, ``median``, the 95% band ``lower`` to
        ``upper``, and monotone ``draws``; and ``accumulation_rate`` in depth per year, with its
        ``_lower`` and ``_upper``. On ``date``: each one's ``outlier_probability``, ``date_status``
        and ``date_delta_r``, the offset's posterior mean; and its own calibrated ``date_median``,
        ``date_lower``, ``date_upper`` and ``date_density``. On ``hiatus``:
        draws of the ages on either side, ``hiatus_younger`` and ``hiatus_older``. And ``evidence``
        with its ``evidence_error``, ``effective_draws``, ``status``, and ``scatter``: how many
        times their errors the radiocarbon dates scatter.

    Examples
    --------
    >>> dates = pd.DataFrame({"depth": [0, 50, 100], "age": [0, 500, 1000], "error": 10})
    >>> float(age_depth(dates.assign(curve="none"), at=50)["median"].round(-1))
    500.0
    """
    arguments.choice(model, _MODELS, "model")
    table = DateTable.of(dates)
    scale = depths.DepthScale.of(table.units, table.direction(), slumps)
    constraints = Constraints(hiatuses, boundaries, surface, youngest, durations, lead210)
    inputs = assemble(table, scale, constraints)
    if inputs.boundaries.size and model == "gamma":
        raise ValueError("the gamma `model` has no memory for `boundaries` to break; drop either")
    at = depths.targets(at, inputs.dated)
    knots = len(inputs.dated) + 2 * len(inputs.hiatuses) + len(inputs.boundaries)
    count = ensemble_size(draws, at.size, knots)
    at = as_depths(at.astype(float), scale.units, "at")
    wanted = depths.finite(at.values, "at").ravel()
    calibrated = summaries.on_dates(table.dates)
    _warn_if_off_curve(table, calibrated["date_status"].values)

    targets, rows = np.unique(scale.event_free(wanted), return_inverse=True)
    ensemble, offsets, order = _draw(inputs, model, targets, count, arguments.seed(seed))
    kept = order[order < draws]
    advice = "look for dates that conflict, name any `hiatuses`, or raise `draws`"
    warn_if_unconverged(ensemble.diagnostics.effective_draws, "band is", advice)
    _warn_if_top_is_held(ensemble, targets, inputs.present)

    places = DepthTargets(at, rows, scale.in_slump(wanted), scale.units)
    variables = summaries.on_depths(ensemble.ages, ensemble.slopes, places, kept) | calibrated
    delta_r = table.delta_r + offsets[: len(table.dates)]
    variables |= summaries.of_model(ensemble.diagnostics, delta_r)
    coords: dict[Hashable, xr.DataArray | xr.Variable] = {**at.coords}
    coords["depth"] = scale.coordinate(at)
    coords["date_depth"] = described("date", table.depths, "depth of each date", scale.units)
    if table.ids is not None:
        coords["id"] = xr.Variable("date", np.array(table.ids, object), {"long_name": "sample"})
    if (breaks := inputs.hiatuses).size:
        variables |= summaries.on_hiatuses(ensemble, kept)
        breaks = breaks[np.unique(scale.event_free(breaks), return_index=True)[1]]
        coords["hiatus_depth"] = described("hiatus", breaks, "depth of each hiatus", scale.units)
    if lead210 is not None:
        horizons = scale.direction * as_depths(lead210["horizon_depth"], scale.units, "lead210")
        text = "lowest depth that lead-210 dates"
        variables["lead210_depth"] = described((), horizons.values[-1], text, scale.units)
    options = {
        "model": model,
        "hiatuses": inputs.hiatuses.tolist() or None,
        "boundaries": inputs.boundaries.tolist() or None,
        "slumps": (scale.direction * scale.slumps).ravel().tolist() or None,
        "surface": surface,
        "lead210": lead210,
        "durations": durations,
        "seed": seed,
    }
    return cf.dataset(variables, coords, cf.call("age_depth", options))


def _draw(
    inputs: ModelInputs, model: str, targets: Floats, count: int, seed: int
) -> tuple[AgeEnsemble, Floats, Integers]:
    """The ensemble, the fitted change in each date's Delta R, and an order for the draws."""
    with np.errstate(under="ignore", over="ignore", divide="ignore"):
        core, evidence, offsets = shared.separate(inputs.core, inputs.durations, inputs.lead)
        ensemble = _MODELS[model](core, targets, count, np.random.default_rng(seed))
    for ages in ensemble.ages, ensemble.hiatus_ages:
        np.maximum(ages, inputs.present, out=ages)
    evidence = ensemble.diagnostics.evidence + evidence
    ensemble = ensemble._replace(diagnostics=ensemble.diagnostics._replace(evidence=evidence))
    order = np.arange(count)
    # Two cores with one seed would bend alike between their dates, draw by draw. The gamma model
    # shuffles its draws last of all, by when the streams of two unlike cores have parted.
    if model == "memory":
        places = (core.depths - core.depths.min()) / np.ptp(core.depths)
        np.random.default_rng(keyed_seed(seed, inputs.core.approximate_ages, places)).shuffle(order)
    return ensemble, offsets, order


def ensemble_size(draws: int, targets: int, knots: int) -> int:
    """How many draws to make for the summaries. Refuses more than memory would hold."""
    count = max(arguments.count(draws, "draws", least=1, most=_MOST_DRAWS), FEWEST_DRAWS)
    if count * knots > _MOST_DATED:
        raise ValueError(f"`draws` may be at most {_MOST_DATED // knots:,} with so many dates")
    if count * targets > _MOST_NUMBERS:
        most = _MOST_NUMBERS // count
        raise ValueError(
            f"`at` may list at most {most:,} depths with so many `draws`; lower either"
        )
    return count


def _warn_if_off_curve(table: DateTable, status: Integers) -> None:
    if (rows := np.flatnonzero(status & Status.OFF_CURVE.value)).size:
        places = ", ".join(f"{depth:g}" for depth in table.depths[rows[:10]])
        is_recent = all(table.dates[row].age < 1000 for row in rows)
        remedy = "a post-bomb curve" if is_recent else "'none' if it is a calendar age"
        warnings.warn(
            f"{len(rows)} of the dates, at depth {places}, lie at or beyond an end of their curve, "
            f"so they may count as outliers; check each one's `curve`, and name {remedy}",
            stacklevel=3,
        )


def _warn_if_top_is_held(ensemble: AgeEnsemble, targets: Floats, present: float) -> None:
    below_surface = ensemble.ages[targets > 0][:1]
    if below_surface.size and np.mean(below_surface == present) > 0.5:
        warnings.warn(
            "the rate of the highest dates would put the core's top in the future, so it was held "
            "at the present; give the `surface`",
            stacklevel=3,
        )
