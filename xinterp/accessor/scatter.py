"""The methods for scattered data."""

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.labelled.scatter.options import MotabarOptions, WienerOptions


class ScatterMethods(Accessor):
    @takes(WienerOptions)
    def wiener(self, options: WienerOptions) -> xr.Dataset:
        """Interpolate scattered data from their covariance: Wiener interpolation, or kriging.

        Assumes a Gaussian field about a trend. Whatever is not given is fitted to each cell by
        restricted likelihood. Up to 2,500 points are solved in full, and more from 32 neighbours.
        With no `covariance`, maps on the same positions share its shape, and the variance follows
        the region, each where the data show that it should.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the field, without measurement noise; and per cell
            ``evidence``, ``status``, ``noise``, ``amplitude``, ``covariance`` (a CF flag),
            ``length``, ``anisotropy``, ``angle`` and ``length_<coord>`` for further coordinates.
            For a sum, ``covariance``, ``length`` and ``amplitude`` lie along ``component``.
            With no `covariance`, also ``nugget`` and ``local_variance``, the band ``lower`` and
            ``upper``, and the ``lower_bound`` and ``upper_bound`` that were inferred. With bounds
            that are given or known by name, ``bound_probability``. With covariates or a linear
            `trend`, its coefficients ``trend_<name>``, each with its ``_variance``.

        Examples
        --------
        >>> where = {"lon": ("site", [179.0, -179.0]), "lat": ("site", [0.0, 0.0])}
        >>> data = xr.DataArray([1.0, 3.0], dims="site", coords=where)
        >>> fit = data.binterp.wiener(
        ...     coords=["lon", "lat"], at={"lon": 180, "lat": 0},
        ...     covariance="exponential", length=500, amplitude=1, noise=0,
        ... )
        >>> round(float(fit["mean"]), 3), round(float(fit["variance"]), 3)
        (2.0, 0.219)
        """
        from xinterp.labelled.scatter.wiener.method import wiener

        return self._each(wiener, options)

    @takes(MotabarOptions)
    def motabar(self, options: MotabarOptions) -> xr.Dataset:
        """Estimate a function and its derivatives: Heitzig's moving Taylor Bayesian regression.

        Assumes that about each target the data are a polynomial below `order`, plus a remainder
        that grows as distance to that power, plus noise. The positions may be uncertain too. Where
        a target's neighbours cannot fix the polynomial, its order is lowered, flagged ``fallback``.

        Returns
        -------
        Dataset
            ``mean``, ``variance`` and the derivatives with their variances; and per cell
            ``evidence`` (leave-one-out), ``status``, ``noise``, ``remainder`` and, with several
            coordinates, ``scale_<coord>``.

        Examples
        --------
        >>> data = xr.DataArray([0.0, 1.0, 4.0, 9.0], coords={"x": [0, 1, 2, 3]})
        >>> fit = data.binterp.motabar(at=2.5, derivatives=2, order=3, noise=0, remainder=1)
        >>> [round(float(fit[name]), 6) for name in ("mean", "d_x", "d_x_x")]
        [6.25, 5.0, 2.0]
        """
        from xinterp.labelled.scatter.motabar.method import motabar

        return self._each(motabar, options)
