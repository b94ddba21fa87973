"""Fitting one tile of a cube or a station network. Arrays are (cell, time).

    value = covariates × slopes + field + noise

Cells with observations and positions are fitted together, by the model in `model.py`. Cells that
were never observed are then kriged from those, in `new_places.py`. A cell that no other can help is
fitted by `auto`.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.spacetime import error_field, reports
from xinterp.spacetime.covariates import Explained, combined
from xinterp.spacetime.joint import Group, JointFit
from xinterp.spacetime.new_places import NewPlacesModel, Records, with_climate
from xinterp.spacetime.problem import CubeRequest, Estimates, Tile
from xinterp.spacetime.reports import Row

#: The kind of error of a cell that is fitted alone.
_ALONE = error_field.NEW_PLACE + 1
_FEWEST_CONDITIONING = 3


class TileFit(NamedTuple):
    estimates: Estimates
    #: The estimates of the observations that were held out.
    held_out: Estimates
    #: (row, cell), as `reports.Row` says.
    report: Floats
    #: (kind, length, duration): how the errors go together.
    error_shares: Floats
    outlier_probability: Floats | None


@np.errstate(over="ignore", under="ignore")
def solve(tile: Tile, request: CubeRequest) -> TileFit:
    return _Solver(tile, request).solve()


class _Solver:
    def __init__(self, tile: Tile, request: CubeRequest) -> None:
        self._tile, self._request = tile, request
        self._value, self._report = np.array(tile.value, float), reports.blank(len(tile.value))
        self._present = np.isfinite(self._value)
        self._error: Floats | None = None
        if tile.noise is not None:
            self._take_noise(tile.noise)
        self._value[~self._present] = np.nan
        self._wanted = np.outer(tile.wanted, tile.time_weight > 0)
        self._shares = np.zeros((_ALONE + 1, len(error_field.LENGTHS), len(error_field.DURATIONS)))
        self._shares[:, 0, 0] = 1
        self._held_out = Estimates.joined([])
        self._outliers = np.where(self._present, 0.0, np.nan) if request.robust else None

    def solve(self) -> TileFit:
        tile, report = self._tile, self._report
        has_data, has_position = self._present.any(axis=1), np.isfinite(tile.points).all(axis=1)
        empty = ~has_data & (report[Row.STATUS] == 0)
        has_climate = tile.climate is not None and np.isfinite(tile.climate[0])
        seen_at_other_times = empty & tile.wanted & has_climate
        never_seen = empty & tile.wanted & ~seen_at_other_times & has_position
        never_seen &= tile.fills_unobserved
        kriges_empty_cells = (seen_at_other_times | never_seen).any()
        conditioning = np.flatnonzero(has_data & has_position)
        needed = self._wanted.copy()
        if kriges_empty_cells:  # from whole records, whether those are wanted or not
            needed[conditioning] = True
        if self._request.gaps_only:
            needed &= ~self._present

        parts = self._together(conditioning, needed)
        alone = has_data if parts is None else has_data & ~has_position
        estimates = Estimates.joined([*(parts or ()), *self._alone(np.flatnonzero(alone), needed)])
        if kriges_empty_cells:
            records = self._records(conditioning, estimates)
            parts = [estimates.take(self._wanted[estimates.at])]
            parts += self._new_places(records, np.flatnonzero(never_seen))
            parts += self._from_climate(records, np.flatnonzero(seen_at_other_times))
            estimates = Estimates.joined(parts)
        answered = np.bincount(estimates.at.cell, minlength=len(empty)) > 0
        reports.flag(report, empty & ~answered, Status.NO_DATA)
        return TileFit(estimates, self._held_out, report, self._shares, self._outliers)

    def _take_noise(self, noise: Floats) -> None:
        invalid = (self._present & (noise < 0)).any(axis=1)
        reports.flag(self._report, invalid, Status.INVALID_PARAMETER)
        self._present &= np.isfinite(noise) & ~invalid[:, None]
        # A measurement in a gap would have the cell's usual error.
        error = np.where(self._present, noise, 0.0) ** 2
        usual = error.sum(axis=1) / np.maximum(self._present.sum(axis=1), 1)
        self._error = np.where(self._present, error, usual[:, None])

    def _together(self, cells: Integers, needed: Mask) -> list[Estimates] | None:
        """Fit these cells jointly. None if they have too few data for that."""
        tile, request = self._tile, self._request
        if len(cells) < 2:
            return None
        if not (needed[cells].any() or request.robust):
            return []
        fits = self._joint_fits(cells)
        if not fits:
            return None
        fit, estimates = fits[0], fits[0].predict(needed)
        if len(fits) > 1:
            estimates = combined(estimates, fits[1].predict(needed), needed.shape)
        fit.describe(self._report)
        self._held_out = fit.held_out
        if request.draws:
            places = tile.points[fit.cells] / request.spacing, tile.clock.times / request.step
            self._shares[: error_field.NEW_PLACE] = error_field.fit_shares(
                fit.model.errors, *places
            )
        if self._outliers is not None:
            self._outliers[fit.cells] = fit.outlier_probability
        if request.gaps_only:
            return [estimates]
        trusted = np.zeros_like(self._present)
        trusted[fit.cells] = fit.model.sample.present
        return [self._with_observations(estimates, trusted)]

    def _joint_fits(self, cells: Integers) -> list[JointFit]:
        """The fit with covariates if they help, and before it the one without if they have gaps."""
        tile, request = self._tile, self._request
        group = Group(np.arange(len(self._value)), tile.points, self._value, self._error)
        group = group if len(cells) == len(group.cells) else group.take(cells)
        plain = JointFit.of(group, tile.clock, request)
        changing = [covariate for covariate in tile.covariates if covariate.shape[1] > 1]
        if plain is None or not changing:
            return [] if plain is None else [plain]
        explained = Explained.of(group.value, [self._completed(one, cells) for one in changing])
        value = np.where(explained.is_too_rough(group.value), np.nan, group.value)
        rows = np.flatnonzero(np.isfinite(value).any(axis=1))
        group = group._replace(value=value).take(rows)
        helped = JointFit.of(group, tile.clock, request, explained.take(rows))
        if helped is None or helped.mean_square_error >= plain.mean_square_error:
            return [plain]
        return [plain, helped] if explained.variance.any() else [helped]

    def _with_observations(self, prior: Estimates, trusted: Mask) -> Estimates:
        """Update each leave-one-out `prior` by the observation itself, and note the evidence."""
        seen, total = trusted[prior.at], prior.variance + prior.noise
        innovation = np.where(seen, self._value[prior.at] - prior.mean, 0)
        density = -(np.log(2 * np.pi * total) + innovation**2 / total) / 2
        density *= seen * self._tile.time_weight[prior.at.time]
        cells = np.unique(prior.at.cell)
        self._report[Row.EVIDENCE, cells] = np.bincount(prior.at.cell, density)[cells]
        self._report[Row.NOISE, prior.at.cell] = np.sqrt(prior.noise)
        return prior._replace(
            mean=prior.mean + prior.variance / total * innovation,
            variance=prior.variance * np.where(seen, prior.noise / total, 1),
        )

    def _alone(self, cells: Integers, needed: Mask) -> list[Estimates]:
        """Fit each of these cells by itself, with `auto`."""
        if not len(cells):
            return []
        error = None if self._error is None else self._error[cells]
        curves = self._tile.clock.fit(self._value[cells], error)
        reports.flag(self._report, cells, curves.status | Status.FALLBACK.value)
        self._report[Row.NOISE, cells], self._report[Row.SERIES_WEIGHT, cells] = curves.noise, 1
        # Errors in a gap last about as long as the gap does.
        gaps = ~self._present[cells]
        length = gaps.sum() / max(np.count_nonzero(np.diff(gaps, axis=1)) / 2, 1)
        lasting = min(np.searchsorted(error_field.DURATIONS, length - 1), 3)
        self._shares[_ALONE, 0] = np.eye(len(error_field.DURATIONS))[[0, lasting]].T @ [0.3, 0.7]
        noise = np.nan_to_num(curves.noise[:, None] ** 2) if error is None else error
        fields = curves.mean, curves.variance, noise
        return [Estimates.of_cells(cells, needed[cells], fields, _ALONE)]

    def _completed(self, covariate: Floats, cells: Integers) -> Floats:
        """The mean and the variance of a covariate in these cells, with its own gaps filled."""
        moments = np.array([covariate[cells], np.zeros(covariate[cells].shape)], float)
        if not np.isfinite(moments[0]).all():
            tile, everything = self._tile, np.ones(moments.shape[1:], bool)
            inner = Tile(
                moments[0], tile.points[cells], tile.clock, everything[:, 0], 1.0 * everything[0]
            )
            request = CubeRequest(self._request.spherical, gaps_only=True)
            found = solve(inner._replace(fills_unobserved=True), request).estimates
            moments[:, found.at.cell, found.at.time] = found.mean, found.variance + found.noise
        return moments

    def _records(self, cells: Integers, estimates: Estimates) -> Records:
        mean, variance = self._value.copy(), np.zeros(self._value.shape)
        observed = self._present if self._outliers is None else self._outliers <= 0.5
        gaps = estimates.take(~observed[estimates.at])
        mean[gaps.at], variance[gaps.at] = gaps.mean, gaps.variance + gaps.noise
        cells = cells[np.isfinite(mean[cells] + variance[cells]).all(axis=1)]
        return Records(
            cells, self._tile.points[cells], mean[cells], variance[cells], observed[cells]
        )

    def _new_places(self, records: Records, cells: Integers) -> list[Estimates]:
        tile, request = self._tile, self._request
        if not len(cells) or len(records.cells) < _FEWEST_CONDITIONING:
            return []
        both = np.r_[records.cells, cells]
        columns = [
            self._completed(covariate, both)[0] if covariate.shape[1] > 1 else covariate[both]
            for covariate in tile.covariates
        ]
        covariates = (
            np.array(np.broadcast_arrays(*columns)) if columns else np.empty((0, len(both), 1))
        )
        known, asked = np.split(covariates, [len(records.cells)], axis=1)
        model = NewPlacesModel.fit(records, known, tile.points[cells])
        if request.draws:
            self._shares[error_field.NEW_PLACE] = model.error_shares(
                request.spacing, tile.clock.times / request.step
            )
        self._report[Row.NOISE, cells] = 0
        fields = *model.predict(tile.points[cells], asked), np.zeros(1)
        return [Estimates.of_cells(cells, self._wanted[cells], fields, error_field.NEW_PLACE)]

    def _from_climate(self, records: Records, cells: Integers) -> list[Estimates]:
        """Estimate cells whose observations all lie in other windows of time."""
        tile = self._tile
        if tile.climate is None or not len(cells):
            return []
        mean, variance = tile.climate[:, cells, None]
        if len(records.cells) >= _FEWEST_CONDITIONING and np.isfinite(tile.points[cells]).all():
            climates = tile.climate[:, records.cells], tile.climate[:, cells]
            mean, variance = with_climate(records, tile.points[cells], *climates)
        reports.flag(self._report, cells, Status.FALLBACK)
        fields = np.broadcast_to(mean, self._wanted[cells].shape), variance, np.zeros(1)
        return [Estimates.of_cells(cells, self._wanted[cells], fields, _ALONE)]
