"""The methods that work on the result of a fit."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xinterp.accessor.base import Accessor
from xinterp.basics.arrays import Array
from xinterp.labelled.results import densities

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResultMethods(Accessor):
    def calibrate(
        self, value: ArrayLike, *, noise: ArrayLike | None = None, dim: Hashable | None = None
    ) -> xr.Dataset:
        """Read a position off a fitted curve: Skilling's calibration.

        Assumes a flat prior over the fit's own positions, so fit with a fine `at`.

        Parameters
        ----------
        value : float, sequence or DataArray
            The new measurements. A sequence lies along the dimension ``reading``.
        noise : float, sequence or DataArray, optional
            Their standard deviation; by default the fit's own.
        dim : str, optional
            The dimension along which the fit was made.

        Returns
        -------
        Dataset
            The position's ``density``, which may have many peaks, and its ``mean``, ``median`` and
            ``variance``; ``evidence``; and ``status``, with ``off_curve`` for a value far from the
            curve or cut short by one of its ends.

        Examples
        --------
        >>> import numpy as np
        >>> data = xr.DataArray([0.0, 2.0, 4.1, 5.9], coords={"x": [0, 1, 2, 3]})
        >>> fit = data.binterp.curvature(noise=0.1, at=np.linspace(0, 3, 301))
        >>> round(float(fit.binterp.calibrate(3.0)["mean"]), 1)
        1.5
        """
        return densities.calibrate(self._data, value, noise, dim)

    def plot(
        self,
        data: xr.DataArray | Literal[False] | None = None,
        *,
        ax: "Axes | Array | None" = None,
        name: str | None = None,
        kind: Literal["variogram"] | None = None,
    ) -> "Axes | Array":
        """Draw a result: a curve, maps, or any result on calendar age. Needs matplotlib.

        Up to a dozen curves, maps or named stations get a panel each. From more, select some first.

        Parameters
        ----------
        data : DataArray or False, optional
            The observations, to draw with a curve or on a map. A fit in memory of up to a million
            values remembers its own until it is saved; False hides them.
        ax : Axes or array of Axes, optional
            Where to draw. Maps take a pair, for the mean and the standard deviation.
        name : str, optional
            Which variable, in the result of fitting a Dataset; or a derivative, such as "d_time".
        kind : "variogram", optional
            For a result of `wiener`: the variogram of `data`, with that of the fitted model.

        Returns
        -------
        Axes or array of Axes
        """
        from xinterp.plot import plot

        return plot(self._data, data, ax, name, kind)
