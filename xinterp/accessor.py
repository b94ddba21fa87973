"""``.binterp``: the methods' signatures and documentation."""

import importlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import xarray as xr

from xinterp.docstrings import ALONG_A_LINE, AUTOMATIC_PERIOD, SCATTERED, TAYLOR, parameters
from xinterp.labelled import arguments, datasets, densities

Parameter: TypeAlias = float | str | xr.DataArray | None
#: A number in the units of the axis, or on a time axis any kind of duration.
Distance: TypeAlias = Any
Warp: TypeAlias = Literal["log", "sqrt"] | Callable[[Any], Any] | None
Geometry: TypeAlias = Literal["cartesian", "spherical"] | None


@xr.register_dataarray_accessor("binterp")
@xr.register_dataset_accessor("binterp")
class Binterp:
    """Bayesian interpolation of a DataArray, or of each numeric variable of a Dataset.

    Every method returns a Dataset, which is lazy if the data are. NaN and infinite values are
    missing. A cell that cannot be fitted gets NaN and a flag in ``status``.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    @parameters(ALONG_A_LINE)
    def curvature(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        noise: Parameter = None,
        flexibility: Parameter = None,
        derivatives: int = 0,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        period: Distance = None,
        harmonics: int = 4,
        warp: Warp = None,
        robust: bool = False,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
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
        return self._apply("series", "curvature", locals())

    @parameters(ALONG_A_LINE)
    def brownian(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        noise: Parameter = None,
        flexibility: Parameter = None,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        period: Distance = None,
        harmonics: int = 4,
        warp: Warp = None,
        robust: bool = False,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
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
        return self._apply("series", "brownian", locals())

    @parameters(ALONG_A_LINE)
    def matern(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        noise: Parameter = None,
        nu: float = 1.5,
        length: Parameter | Distance = None,
        amplitude: Parameter = None,
        derivatives: int = 0,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        period: Distance = None,
        harmonics: int = 4,
        warp: Warp = None,
        robust: bool = False,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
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
        return self._apply("series", "matern", locals())

    @parameters(ALONG_A_LINE | {"period": AUTOMATIC_PERIOD})
    def auto(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        noise: Parameter = None,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        period: Distance = None,
        harmonics: int = 4,
        warp: Warp = None,
        robust: bool = False,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
        """Fit several priors to each cell and weigh them by their evidence.

        Assumes that one of them is near the truth: a random walk, either Matérn process, the
        curvature prior, or a curve whose roughness changes along the axis. On dates it also looks
        for an annual cycle. The variance allows for the choice of prior and of hyperparameters.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the curve, without measurement noise; per cell
            ``evidence``, ``status``, ``noise``, and ``weight`` on a ``prior`` dimension; and
            ``cycle_amplitude`` where a cycle was sought, 0 if none was found.

        Examples
        --------
        >>> import numpy as np
        >>> months = xr.date_range("2001", periods=72, freq="MS", calendar="360_day")
        >>> data = xr.DataArray(np.cos(np.arange(72) * np.pi / 6), coords={"time": months})
        >>> fit = data.where(data.time.dt.year != 2003).binterp.auto(at="2003-07-01")
        >>> round(float(fit["mean"]), 2)
        -1.0
        """
        return self._apply("series", "auto", locals())

    @parameters(ALONG_A_LINE)
    def cardinal(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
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
        return self._apply("series", "cardinal", locals())

    @parameters(SCATTERED)
    def wiener(
        self,
        dim: Hashable | Sequence[Hashable] | None = None,
        *,
        coords: Any = None,
        at: Any = None,
        noise: Parameter = None,
        noise_covariance: Any = None,
        covariance: str | Callable[[Any, Any], Any] | xr.DataArray | None = None,
        length: Parameter | Distance | Mapping[str, Any] = None,
        amplitude: Parameter = None,
        anisotropy: bool | Parameter = None,
        angle: Parameter = None,
        period: Parameter | Distance = None,
        trend: Any = "constant",
        neighbors: int | None = None,
        geometry: Geometry = None,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
        """Interpolate scattered data from their covariance: Wiener interpolation, or kriging.

        Assumes a Gaussian field about a trend. Whatever is not given is fitted to each cell by
        restricted likelihood. Up to 2,500 points are solved in full, and more from 32 neighbours.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` of the field, without measurement noise; and per cell
            ``evidence``, ``status``, ``noise``, ``amplitude``, ``covariance`` (a CF flag),
            ``length``, ``anisotropy``, ``angle`` and ``length_<coord>`` for further coordinates.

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
        return self._apply("wiener", "wiener", locals())

    @parameters(SCATTERED | TAYLOR)
    def motabar(
        self,
        dim: Hashable | Sequence[Hashable] | None = None,
        *,
        coords: Any = None,
        at: Any = None,
        noise: Parameter = None,
        noise_covariance: Any = None,
        order: int | None = None,
        derivatives: int = 0,
        remainder: Parameter = None,
        remainder_mean: float | Mapping[str, float] = 0.0,
        remainder_correlation: Any = None,
        scale: Mapping[str, Any] | Sequence[Any] | None = None,
        prior_mean: Sequence[float] | Mapping[str, float] | None = None,
        prior_covariance: Any = None,
        oscillation: Mapping[str, Any] | None = None,
        coord_noise: Mapping[str, Any] | None = None,
        coord_draws: Mapping[str, xr.DataArray] | None = None,
        coord_samples: int = 100,
        seed: int | None = 0,
        bounds: tuple[float | None, float | None] | None = None,
        quantile: float | None = None,
        neighbors: int | None = None,
        geometry: Geometry = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
        """Estimate a function and its derivatives: Heitzig's moving Taylor Bayesian regression.

        Assumes that about each target the data are a polynomial below `order`, plus a remainder
        that grows as distance to that power, plus noise. The positions may be uncertain too. A
        target that its neighbours cannot fix sets the flag ``degenerate``.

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
        return self._apply("motabar", "motabar", locals())

    def calibrate(
        self, value: Any, *, noise: Any = None, dim: Hashable | None = None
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
            ``variance``; ``evidence``; and ``status``, with ``off_curve`` for a value far from it.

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
        self, data: xr.DataArray | None = None, *, ax: Any = None, name: str | None = None
    ) -> Any:
        """Draw a result: a curve, maps, a calibrated date or an age-depth model. Needs matplotlib.

        Select one cell, one map or one date first.

        Parameters
        ----------
        data : DataArray, optional
            The observations, to draw with a curve or on a map.
        ax : Axes or a pair of Axes, optional
            Where to draw. Maps take a pair, for the mean and the standard deviation.
        name : str, optional
            Which variable, in the result of fitting a Dataset.

        Returns
        -------
        Axes or a pair of Axes
        """
        return importlib.import_module("xinterp.plot").plot(self._data, data, ax, name)

    def _apply(self, module: str, method: str, given: dict[str, Any]) -> xr.Dataset:
        # Imported on first use, because Numba is slow to import.
        fit = getattr(importlib.import_module(f"xinterp.labelled.{module}"), method)
        options = {name: value for name, value in given.items() if name not in ("self", "dim")}
        dim = given["dim"]
        if isinstance(self._data, xr.DataArray):
            return fit(self._data, dim, **options)
        dims = arguments.dimensions(self._data, dim)
        return datasets.each_variable(
            self._data, dims, options, lambda data: fit(data, dim, **options)
        )
