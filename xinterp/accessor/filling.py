"""`fill`, the one call for people who only want no gaps."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import xarray as xr

from xinterp.accessor.base import Accessor
from xinterp.accessor.line import LineMethods
from xinterp.labelled.containers import trees
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs.options import Distance


class FillMethod(Accessor):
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
        from xinterp.labelled.filling import method as filling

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
