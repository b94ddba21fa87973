"""The methods that work along one dimension."""

from functools import partial

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.labelled.line.options import (
    AutoOptions,
    CurvatureOptions,
    FlexibleOptions,
    LineOptions,
    MaternOptions,
)


class LineMethods(Accessor):
    @takes(CurvatureOptions)
    def curvature(self, options: CurvatureOptions) -> xr.Dataset:
        """Fit a smooth curve to each cell: Skilling's curvature prior.

        Assumes that the second derivative is white noise, and nothing about level or slope. The
        mean is the natural cubic smoothing spline, straight beyond the data. It can overshoot in
        long gaps.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the curve, without measurement noise; and per cell
            ``evidence``, ``status``, ``noise`` and ``flexibility``.

        Examples
        --------
        >>> data = xr.DataArray([3.0, 6.0, 3.0], coords={"x": [3, 6, 9]})
        >>> fit = data.binterp.curvature(noise=0.5, at=[4.5, 12])
        >>> fit["mean"].values.round(2), fit["variance"].values.round(1)
        (array([ 5.04, -1.39]), array([ 1.8, 69.3]))
        """
        from xinterp.labelled.line.methods import named_prior
        from xinterp.series.models import priors

        return self._each(partial(named_prior, "curvature", priors.Curvature()), options)

    @takes(FlexibleOptions)
    def brownian(self, options: FlexibleOptions) -> xr.Dataset:
        """Fit a random walk to each cell: linear interpolation with an error bar.

        Assumes independent increments, and nothing about the level. The mean is straight between
        points and constant beyond them, so it never overshoots.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the curve, without measurement noise; and per cell
            ``evidence``, ``status``, ``noise`` and ``flexibility`` (tau squared).

        Examples
        --------
        >>> data = xr.DataArray([1.0, 3.0, 1.0], coords={"x": [0, 2, 4]})
        >>> fit = data.binterp.brownian(noise=0, at=[1, 5])
        >>> fit["mean"].values.round(2), fit["variance"].values.round(2)
        (array([2., 1.]), array([1., 2.]))
        """
        from xinterp.labelled.line.methods import named_prior
        from xinterp.series.models import priors

        return self._each(partial(named_prior, "brownian", priors.Brownian()), options)

    @takes(MaternOptions)
    def matern(self, options: MaternOptions) -> xr.Dataset:
        """Fit a stationary Matérn process to each cell.

        Assumes fluctuations of a fixed size about an unknown level, to which the mean returns in
        long gaps. With ``r = sqrt(2 * nu) * distance / length``, the correlation is ``exp(-r)``
        for nu 0.5 and ``(1 + r) * exp(-r)`` for nu 1.5.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the curve, without measurement noise; and per cell
            ``evidence``, ``status``, ``noise``, ``length`` and ``amplitude``.

        Examples
        --------
        >>> data = xr.DataArray([1.0, 3.0], coords={"x": [0, 1]})
        >>> fit = data.binterp.matern(noise=0, length=1, amplitude=1, at=[1, 100])
        >>> fit["mean"].values.round(2)
        array([3., 2.])
        """
        from xinterp.labelled.line.methods import named_prior
        from xinterp.series.models import priors

        prior = priors.Matern32() if options.nu == 1.5 else priors.Matern12()
        return self._each(partial(named_prior, "matern", prior), options)

    @takes(AutoOptions)
    def auto(self, options: AutoOptions) -> xr.Dataset:
        """Fit several priors to each cell and weigh them by their evidence.

        Assumes that one of them is near the truth: a random walk, either Matérn process, the
        curvature prior, or a curve whose roughness changes along the axis. It looks for the day,
        the week, the year, the tides and any other strong cycle, and lets them drift. It takes
        bounds and angles from the data and their CF name. The variance allows for the choice of
        prior and of hyperparameters, and for noise that depends on the hour or the level.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the curve, and ``lower`` and ``upper``, the 95% band of a
            new measurement. Per cell: ``evidence``, ``status``, ``noise``, ``weight`` on a
            ``prior`` dimension, any ``lower_bound`` and ``upper_bound`` inferred, and the cycles
            found, as ``cycle_period`` and ``cycle_amplitude`` (0 if there is none). With
            `covariates`, whose past may count too, each one's ``response_time`` and
            ``response_lag``, in the units of the axis.

        Examples
        --------
        >>> import numpy as np
        >>> months = xr.date_range("2001", periods=72, freq="MS", calendar="360_day")
        >>> data = xr.DataArray(np.cos(np.arange(72) * np.pi / 6), coords={"time": months})
        >>> fit = data.where(data.time.dt.year != 2003).binterp.auto(at="2003-07-01")
        >>> round(float(fit["mean"]), 2)
        -1.0
        """
        from xinterp.labelled.line.methods import auto

        return self._each(auto, options)

    @takes(LineOptions)
    def cardinal(self, options: LineOptions) -> xr.Dataset:
        """Interpolate a few exact points: Falknor et al.'s direct cardinal interpolation.

        Assumes no noise. Mean and deviation are sums of Gaussians that return, far from the data,
        to the least-squares line and its error. The cost is cubic, so `dim` may hold at most 200
        observations per cell. Where the paper's rule for the deviation's width has no solution,
        ``status`` has the flag ``fallback``.

        Returns
        -------
        Dataset
            ``mean`` and ``variance``; and per cell ``evidence`` (leave-one-out), ``status``, and
            in the paper's normalised units ``mean_width``, ``deviation_width`` and ``roughness``.

        Examples
        --------
        >>> fit = xr.DataArray([0.0, 1.0, 0.0], dims="x").binterp.cardinal()
        >>> round(float(fit["mean_width"]), 2), round(float(fit["roughness"]), 1)
        (1.39, 31.2)
        """
        from xinterp.labelled.line.methods import cardinal

        return self._each(cardinal, options)
