"""The method that scores the others."""

import xarray as xr

from xinterp.accessor.base import Accessor, takes
from xinterp.validation.options import ValidateOptions


class ValidationMethods(Accessor):
    @takes(ValidateOptions)
    def validate(self, options: ValidateOptions) -> xr.Dataset:
        """Hide some of the data, fill them again, and score each method beside a straight line.

        Assumes that the real gaps are like the observed values. About 15% of those are hidden
        behind copies of the real gaps, moved along `dim`. Of more than a million values, one block
        is used. The scores are computed at once, even for lazy data.

        With `coords`, `groups` or several dimensions as `dim`, the data are maps. Blocks or groups
        of their points are hidden in turn, and the baseline is linear on Delaunay triangles.

        Returns
        -------
        Dataset
            On ``interpolator``, "linear" first: ``rmse``, ``mae``, ``bias``, ``relative_rmse``,
            ``coverage`` of the 95% band, and the share ``filled``. All are scored on the same
            ``scored`` values. Except for maps, ``rmse``, ``relative_rmse``, ``coverage`` and
            ``scored`` also come by kind of gap, as ``<score>_short_gaps`` (up to five steps),
            ``<score>_long_gaps`` and ``<score>_empty_scenes``. ``.binterp.plot()`` draws it.

        Examples
        --------
        >>> import numpy as np
        >>> wave = xr.DataArray(np.sin(np.arange(300) / 10), dims="time")
        >>> scores = wave.where(wave.time % 40 > 5).binterp.validate(methods=["curvature"])
        >>> bool(scores["relative_rmse"].sel(interpolator="curvature") < 0.5)
        True
        """
        from xinterp.validation.scores import validate

        return validate(self._data, options)
