"""The methods in which neighbouring cells help each other."""

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.labelled.cube.options import SpacetimeOptions


class CubeMethods(Accessor):
    @takes(SpacetimeOptions)
    def spacetime(self, options: SpacetimeOptions) -> xr.Dataset:
        """Fit all the cells of a grid or a station network together.

        Assumes that the gaps do not depend on the values in them. Patterns that the cells share,
        kriging from the nearest observations in space and time, and each cell's own series are
        averaged. The weights, the covariance and the width of the band all come from observations
        that are hidden behind copies of the real gaps.

        Returns
        -------
        Dataset
            ``mean`` and ``variance``, without measurement noise; the 95% band of a measurement,
            ``lower`` and ``upper``; and per cell ``evidence`` (leave-one-out), ``status``,
            ``noise``, ``rank``, ``neighbors``, ``series_weight``, and the ``amplitude``,
            ``length`` and ``duration`` of what is kriged.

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
