"""The methods in which neighbouring cells help each other."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.accessor.line import LineMethods
from xinterp.labelled.containers import trees
from xinterp.labelled.cube.options import FillOptions, SpacetimeOptions
from xinterp.labelled.inputs.options import Distance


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

    def fill(
        self,
        dim: Hashable | None = None,
        *,
        method: str | None = None,
        max_gap: Distance = None,
        **options: Any,
    ) -> Any:
        """Fill the gaps, and change nothing else: in place of ``interpolate_na``.

        Assumes what `method` does. In a Dataset, flags, integers and the variables that another
        names in ``ancillary_variables`` stay as they are.

        Parameters
        ----------
        dim : str
            The dimension of time. Optional for a 1-D array.
        method : {"spacetime", "auto", "curvature", "brownian", "matern", "cardinal"}, optional
            None takes `spacetime` where the cells have positions and it takes all the `options`,
            and otherwise `auto`.
        max_gap : float or duration, optional
            Leave gaps longer than this open, such as ``"30D"``.
        **options
            For the method.

        Returns
        -------
        Dataset, or DataTree for a DataTree
            The input, with its gaps filled. Beside each variable are ``<name>_standard_error``, by
            how much a measurement there might have differed, and the flag ``<name>_filled``: 0 is
            observed, 1 filled and 2 left open. An unnamed array is ``value``.

        Examples
        --------
        >>> import numpy as np
        >>> data = xr.DataArray([1.0, 2.0, np.nan, 4.0, 5.0], dims="time", name="level")
        >>> filled = data.binterp.fill()
        >>> filled["level"].values.round(2), filled["level_filled"].values
        (array([1., 2., 3., 4., 5.]), array([0, 0, 1, 0, 0], dtype=int8))
        """
        from xinterp.labelled.cube import filling

        passed = options if max_gap is None else options | {"max_gap": max_gap}
        given = FillOptions(dim, method=method, passed=passed)
        work = partial(filling.fill, options=given, methods=_line_method)
        data = self._data
        if isinstance(data, xr.DataTree):
            return trees.each_group(data, work, given)
        if isinstance(data, xr.DataArray):
            data = filling.as_dataset(data)
        return work(data)


def _line_method(data: xr.Dataset, name: str) -> Any:
    return getattr(LineMethods(data), name)
