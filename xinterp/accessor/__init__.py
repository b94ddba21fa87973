"""``.binterp``: each method's options, docstring and way to its solver. It does no numerics.

A method imports its solver when it is first called, because Numba is slow to import.
"""

import xarray as xr

from xinterp.accessor.cube import CubeMethods
from xinterp.accessor.filling import FillMethod
from xinterp.accessor.line import LineMethods
from xinterp.accessor.results import ResultMethods
from xinterp.accessor.scatter import ScatterMethods
from xinterp.accessor.validation import ValidationMethods


@xr.register_dataarray_accessor("binterp")
@xr.register_dataset_accessor("binterp")
@xr.register_datatree_accessor("binterp")
class Binterp(
    FillMethod, LineMethods, CubeMethods, ScatterMethods, ValidationMethods, ResultMethods
):
    """Bayesian interpolation of a DataArray, or of each numeric variable of a Dataset.

    Every method returns a Dataset, which is lazy if the data are. NaN and infinite values are
    missing. A cell that cannot be fitted gets NaN and a flag in ``status``.
    """
