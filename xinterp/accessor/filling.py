"""`fill`, the one call for people who only want no gaps."""

from collections.abc import Hashable, Sequence

import xarray as xr

from xinterp.accessor.base import Accessor
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs.options import Distance


class FillMethod(Accessor):
    def fill(
        self,
        dim: Hashable | Sequence[Hashable] | None = None,
        *,
        method: str | None = None,
        max_gap: Distance = None,
        step: Distance = None,
        at: object = None,
        mask: xr.DataArray | str | None = None,
        draws: int = 0,
        seed: int | None = None,
        **options: object,
    ) -> xr.Dataset | xr.DataTree:
        """Fill the gaps, and change nothing else: in place of ``interpolate_na``.

        Assumes what `method` does. In a Dataset, flags, counts and the variables that another
        names in ``ancillary_variables`` stay as they are.

        Parameters
        ----------
        dim : str or list of str, optional
            The dimension of time, or the two of a single map. By default it is recognised.
        method : str, optional
            "spacetime", "wiener", or a method along one dimension such as "auto". None takes
            `spacetime` where the cells have positions, `auto` where they do not, and `wiener` for
            a single map.
        max_gap : float or duration, optional
            Leave gaps longer than this open, such as ``"30D"``, at the ends of a record too.
        step : float or duration, optional
            First add the times that a regular axis lacks, such as ``"1D"``, or ``"MS"`` for months.
        at : sequence, mapping or Dataset, optional
            New times; or a mapping from coordinates to new times, new places or both. A target
            that coincides with an observation gets its value.
        mask : DataArray or str, optional
            True where an answer is wanted. By default a cell that was never seen stays empty.
        draws : int
            Add this many whole records, with each gap drawn as a measurement. The spread of any
            statistic over them is its error.
        seed : int, optional
            Makes the draws repeatable, however the data are chunked.
        **options
            For the method, such as `covariates`, `robust`, `coords`, `extrapolate`, `noise`,
            `bounds` or `transform`. One that `spacetime` lacks, such as `period`, has each cell
            filled alone, with a warning.

        Returns
        -------
        Dataset, or DataTree for a DataTree
            The input, with its gaps filled. Beside each variable are ``<name>_standard_error``, by
            how much a measurement there might have differed; the flag ``<name>_filled``, in which
            0 is observed, 1 filled and 2 left open; and each cell's ``<name>_status``. With bounds
            or a transform there are ``<name>_lower`` and ``<name>_upper``, with `draws`
            ``<name>_draws``, and with `robust` but no `at` ``<name>_outlier_probability``. An
            unnamed array is ``value``.

        Examples
        --------
        >>> import numpy as np
        >>> data = xr.DataArray([1.0, 2.0, np.nan, 4.0, 5.0], dims="time", name="level")
        >>> filled = data.binterp.fill()
        >>> filled["level"].values.round(2), filled["level_filled"].values
        (array([1., 2., 3., 4., 5.]), array([0, 0, 1, 0, 0], dtype=int8))
        """
        from xinterp.labelled.filling.method import as_dataset, fill, fill_tree

        given = FillOptions(
            dim,
            method=method,
            max_gap=max_gap,
            step=step,
            at=at,
            mask=mask,
            draws=draws,
            seed=seed,
            passed=options,
        )
        data = self._data
        if isinstance(data, xr.DataTree):
            return fill_tree(data, given)
        return fill(as_dataset(data) if isinstance(data, xr.DataArray) else data, given).dataset
