"""`sequence`: dates with their phases in, a labelled ensemble of boundaries out."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon import ensembles
from xinterp.radiocarbon.curves import CurveLike
from xinterp.radiocarbon.phases import sampler
from xinterp.radiocarbon.phases.sampler import SequenceModel
from xinterp.radiocarbon.phases.stratigraphy import Stratigraphy, stratigraphy
from xinterp.radiocarbon.phases.tables import DateTables
from xinterp.radiocarbon.reservoirs import CorrectedDate, as_table, corrected

_MOST_DATES, _MOST_NUMBERS = 1000, 10**7


def sequence(
    age: ArrayLike,
    error: ArrayLike,
    phase: ArrayLike,
    layer: ArrayLike | None = None,
    contiguous: bool = False,
    outlier_prior: ArrayLike = 0.05,
    curve: CurveLike | ArrayLike = "intcal20",
    delta_r: ArrayLike = 0,
    delta_r_error: ArrayLike = 0,
    *,
    reservoir: ArrayLike | None = None,
    draws: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Date the start and the end of phases that lie in stratigraphic order.

    This is OxCal's Sequence of Phases between Boundaries, with its general outlier model. It
    assumes that a phase's dated events are spread evenly through it. The sampler checks its own
    convergence, and warns if its draws are worth fewer than 100 independent ones.

    Parameters
    ----------
    age, error : sequence or DataArray
        Conventional radiocarbon ages in years BP, and their standard deviations. From 2 to 1,000.
    phase : sequence or DataArray
        Each date's phase. They are in the order in which they first appear, oldest first. At most
        100.
    layer : sequence or DataArray, optional
        Each date's layer. Within a phase these are in order too; dates of one layer are not.
    contiguous : bool
        Whether each phase starts as the last one ends. Otherwise time may pass between them.
    outlier_prior : float or sequence
        The probability that a date's carbon is not of the age of its event. Where it is missing it
        is 0.05.
    curve, delta_r, delta_r_error
        As in `calibrate`.
    reservoir : sequence, optional
        A name for the dates that share one unknown offset; by default those with equal `delta_r`
        and `delta_r_error`.
    draws : int
        The size of the ensemble; times the dates, at most 10 million. Summaries come from at least
        2,000 draws.
    seed : int or None
        Chooses the ensemble; None gives another on each call.

    Returns
    -------
    Dataset
        In cal BP. ``start`` and ``end`` on ``draw`` and ``phase``. On ``date``: the events'
        ``draws``, ``mean``, ``variance``, ``median`` and 95% band ``lower`` to ``upper``;
        ``outlier_probability``; ``date_delta_r``, the offset's posterior mean; and each date's own
        calibrated ``date_median``, ``date_lower``, ``date_upper`` and ``date_density``. And
        ``effective_draws`` and ``status``.

    Examples
    --------
    >>> found = sequence([4500, 4450, 4480, 4100, 4150, 4120], 30, ["early"] * 3 + ["late"] * 3)
    >>> bool((found["end"].sel(phase="early") > found["start"].sel(phase="late")).all())
    True
    """
    given = {"age": age, "error": error, "phase": phase, "layer": layer, "curve": curve}
    given |= {"delta_r": delta_r, "delta_r_error": delta_r_error, "reservoir": reservoir}
    given |= {"outlier_prior": outlier_prior}
    table = as_table(given, _MOST_DATES).infer_objects()
    if len(table) < 2:
        raise ValueError("`age` must list two or more dates; one date needs only calibrate")
    arguments.count(draws, "draws", least=1, most=_MOST_NUMBERS // len(table))
    order = stratigraphy(table["phase"], table["layer"], arguments.switch(contiguous, "contiguous"))
    dates = corrected(table)
    tables = DateTables.of(dates, _outlier_priors(table["outlier_prior"]))
    _check_order(order, tables.quantiles(0.5))

    generator = np.random.default_rng(ensembles.keyed_seed(arguments.seed(seed), tables.measured))
    count = max(draws, ensembles.FEWEST_DRAWS)
    sample, effective = sampler.sample(_model(order, tables, dates), count, generator)
    advice = "look for dates that conflict with their order, or raise `draws`"
    ensembles.warn_if_unconverged(effective, "ranges are", advice)

    unknowns = np.argsort(order.dates)[order.boundaries :]
    variables = {
        name: described(("draw", "phase"), sample.ages[:draws, at], f"{name} of the phase", "year")
        for name, at in zip(("start", "end"), order.first[order.bounds], strict=True)
    }
    events = xr.Variable(("draw", "date"), sample.ages[:, unknowns])
    outliers = np.mean(~np.isnan(sample.carbon[:, unknowns]), axis=0)
    shifts = sample.offsets.mean(axis=0)[tables.reservoirs] * table["delta_r_error"]
    offsets = table["delta_r"] + np.where(tables.loadings > 0, shifts, 0)
    variables |= ensembles.summarised(events, np.arange(draws))
    variables |= ensembles.of_dates(outliers, offsets.to_numpy())
    variables |= ensembles.calibrated_alone([date[:3] for date in dates])
    variables |= ensembles.of_sampling(effective)
    coords: dict[Hashable, xr.Variable] = {
        "phase": xr.Variable("phase", np.asarray(table["phase"].unique()), {"long_name": "phase"}),
        "date_phase": xr.Variable("date", table["phase"].to_numpy(), {"long_name": "phase"}),
        "c14_age": described("date", table["age"], "age as measured", "year"),
        "c14_error": described("date", table["error"], "its standard deviation", "year"),
    }
    if isinstance(age, xr.DataArray):
        coords |= {
            "date" if name == age.dims[0] else name: xr.Variable("date", coord.values, coord.attrs)
            for name, coord in age.coords.items()
            if coord.ndim and name not in (*coords, *variables)
        }
    options = given | {"contiguous": contiguous, "seed": seed}
    return cf.dataset(variables, coords, cf.call("sequence", options))


def _outlier_priors(given: pd.Series) -> Floats:
    priors = pd.to_numeric(given.astype(object).where(given.notna(), 0.05), errors="coerce")
    if not priors.between(0, 1).all():
        raise ValueError("`outlier_prior` must be a probability from 0 to 1")
    return np.array(priors, float)


def _check_order(order: Stratigraphy, medians: Floats) -> None:
    """Warn if the ages grow down the table, as when it lists the top layer first."""
    is_event = order.dates >= 0
    ranks = np.repeat(np.arange(len(order.first) - 1), np.diff(order.first))[is_event]
    ages = medians[order.dates[is_event]]
    if np.ptp(ranks) and np.ptp(ages) and np.corrcoef(ranks, ages)[0, 1] > 0.7:
        warnings.warn(
            "the dates grow older down the table, but `phase` and `layer` must come oldest first",
            stacklevel=3,
        )


def _model(order: Stratigraphy, tables: DateTables, dates: list[CorrectedDate]) -> SequenceModel:
    """The model, in which no age lies in the future, or beyond its curve unless a date is near."""
    low, high = tables.quantiles(0.001), tables.quantiles(0.999)
    curve_end = max((date.curve.cal_bp[-1] for date in dates if date.curve), default=55_000)
    oldest = max(curve_end, 2 * high.max() - low.min())
    youngest = min(ensembles.present(), *(date.age for date in dates if not date.curve), np.inf)
    longest_step = float(np.median(high - low))
    return SequenceModel(order, tables, float(youngest), float(oldest), longest_step)
