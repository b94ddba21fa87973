"""The methods in which neighbouring cells help each other."""

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.labelled.cube.options import SpacetimeOptions


class CubeMethods(Accessor):
    @takes(SpacetimeOptions)
    def spacetime(self, options: SpacetimeOptions) -> xr.Dataset:
        """Fit all the cells of a grid or a station network together.

        Assumes that the gaps do not depend on the values in them. It averages up to three
        predictions: kriging in space and time about the patterns that cells share, an
        autoregression of nearby stations, and each cell's own series. The weights, the covariance,
        the width of the band and the correlation of the draws all come from observations that are
        hidden behind copies of the real gaps.

        Depth levels are fitted apart, unless depth is among the `coords`.

        Returns
        -------
        Dataset
            ``mean`` and ``variance``, without measurement noise; the 95% band of a measurement,
            ``lower`` and ``upper``; and per cell ``evidence`` (leave-one-out), ``status``,
            ``noise``, ``rank``, ``neighbors``, ``series_weight``, and the ``amplitude``,
            ``length`` and ``duration`` of what is kriged. Also any ``lower_bound`` and
            ``upper_bound`` inferred, and with bounds that are given or known by name,
            ``bound_probability``.

            ``noise`` is a rough estimate, and passing it back does not reproduce the fit. At new
            places it is 0, ``variance`` is that of a measurement, and there is no
            ``outlier_probability``.

        Examples
        --------
        >>> import numpy as np
        >>> x = xr.DataArray(np.arange(12.0), coords={"x": np.arange(12)})
        >>> weather = xr.DataArray(np.random.default_rng(0).normal(size=20), dims="time")
        >>> truth = weather * (1 + x / 10)
        >>> fit = truth.where((truth.time != 7) | (x > 3)).binterp.spacetime("time")
        >>> bool(abs(fit["mean"] - truth).max() < 0.05)
        True
        """
        from xinterp.labelled.cube.cells import with_positions
        from xinterp.labelled.cube.method import spacetime

        data = self._data
        if isinstance(data, xr.Dataset):
            data = with_positions(data, options.dim)
        return Accessor(data)._each(spacetime, options)
