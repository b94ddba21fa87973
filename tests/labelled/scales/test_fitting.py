"""`on_scale` around a method that knows nothing of scales."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from xinterp.basics.status import Status
from xinterp.labelled.inputs.options import Drawn, Noisy
from xinterp.labelled.scales import names
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.options import InferredScaleOptions, ScaleOptions
from xinterp.labelled.scales.scale import Scale
from xinterp.labelled.scales.transforms import Transform


class Options(InferredScaleOptions, Drawn, Noisy):
    pass


class SpelledOut(ScaleOptions, Drawn, Noisy):
    pass


def walk(data, options):
    return data.binterp.brownian("x", noise=options.noise, draws=options.draws, seed=options.seed)


def fit(data, **options):
    return on_scale(walk, data, Options(**options), ["x"])


@pytest.fixture
def rain(rng):
    values = np.maximum(rng.normal(size=(80, 3)).cumsum(0) % 4 - 1.5, 0)
    values[rng.random(values.shape) < 0.2] = np.nan
    return xr.DataArray(values, {"x": np.arange(80.0)}, ("x", "cell"), attrs={"units": "mm"})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from([None, "log", "sqrt", "logit"]),
    st.floats(-3, 3),
    st.floats(0.01, 4),
    st.sampled_from([0.0, 0.1]),
)
def test_moments_equal_the_integrals(name, mean, deviation, offset):
    scale = Scale(transform=name, domain=(0, 3))
    transform = Transform.of(scale, *np.array([0.0, 3.0, offset]))
    with np.errstate(divide="ignore"):
        ends = np.clip((transform.forward(np.array([0.0, 3])) - mean) / deviation, -8, 8)

    def expected(power):
        def term(z):
            return transform.back(mean + deviation * z) ** power * np.exp(-z * z / 2)

        return integrate.quad(term, -9, 9, points=ends)[0] / np.sqrt(2 * np.pi)

    first, second = expected(1), expected(2)
    found = transform.moments(mean, deviation**2)
    np.testing.assert_allclose(found, [first, second - first**2], atol=1e-5)


def test_a_log_fit_is_lognormal(rain):
    found = on_scale(walk, rain + 1, SpelledOut(transform="log"), ["x"])
    plain = walk(np.log(rain + 1), Options())
    curve = stats.lognorm(np.sqrt(plain["variance"]) + 1e-150, scale=np.exp(plain["mean"]))
    np.testing.assert_allclose(found["mean"], curve.mean(), rtol=1e-9)
    np.testing.assert_allclose(found["variance"], curve.var(), atol=1e-9)
    reach = stats.norm.ppf(0.975) * np.sqrt(plain["variance"] + plain["noise"] ** 2)
    np.testing.assert_allclose(found["upper"], np.exp(plain["mean"] + reach))
    assert found["variance"].units == "mm^2"
    assert found["noise"].units == "1"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": (0, 2.5)},
        {"transform": "log"},
        {"transform": "sqrt"},
        {"transform": "logit", "bounds": (0, 2.5)},
        {"circular": 2.5},
    ],
)
def test_results_stay_in_range_and_lazy_and_exact(rain, options):
    eager = fit(rain, draws=3, seed=1, **options)
    lazy = fit(rain.chunk(x=30, cell=2), draws=3, seed=1, **options)
    assert lazy["mean"].chunks
    xr.testing.assert_allclose(lazy.compute(), eager, atol=1e-6)
    for name in {"mean", "lower", "draws"} & set(eager):
        assert (eager[name] >= 0).all()
    assert not (eager["status"] & Status.OUT_OF_BOUNDS).any()
    exact = fit(rain, noise=0, **options)["mean"]
    np.testing.assert_array_equal(exact.where(rain.notnull()), rain)


def test_only_the_cell_that_breaks_its_bounds_is_flagged(rain):
    rain[5, 1] = -1
    found = fit(rain, transform="log")
    assert list((found["status"] & Status.OUT_OF_BOUNDS).values > 0) == [False, True, False]
    assert np.isfinite(found["mean"]).all()


def test_angles_do_not_depend_on_where_north_is(rng):
    angle = xr.DataArray(20 * rng.normal(size=60).cumsum(), dims="x").where(rng.random(60) < 0.7)
    one, other = (fit((angle + turn) % 360, circular=360, noise=5) for turn in (0, 100))
    np.testing.assert_allclose((other["mean"] - one["mean"]) % 360, 100, atol=1e-4)
    np.testing.assert_allclose(other["variance"], one["variance"], rtol=1e-4)
    np.testing.assert_allclose(one["noise"], 5)


def test_a_pile_is_a_bound_but_rounding_is_not(rng):
    normal = rng.normal(size=400)
    wave = np.cos(np.arange(400) * np.pi / 6)
    values = np.c_[np.clip(normal, -0.5, 1), normal.round(), wave, 0 * wave, np.nan * wave]
    limits = Limits.of(values, Scale(inferred=True), (0,))
    np.testing.assert_array_equal(limits.low, [-0.5, *[-np.inf] * 4])
    np.testing.assert_array_equal(limits.high, [1, *[np.inf] * 4])


@pytest.mark.parametrize(
    ("name", "units", "bounds", "turn"),
    [
        ("sea_ice_area_fraction", "%", (0, 100), None),
        ("cloud_area_fraction", "1", (0, 1), None),
        ("precipitation_flux", "kg m-2 s-1", (0, np.inf), None),
        ("tendency_of_sea_ice_area_fraction_due_to_dynamics", "s-1", (-np.inf, np.inf), None),
        ("surface_net_downward_shortwave_flux", "W m-2", (-np.inf, np.inf), None),
        ("wind_from_direction", "degree", (-np.inf, np.inf), 360),
        ("sea_water_velocity_to_direction", "radian", (-np.inf, np.inf), 2 * np.pi),
        ("wind_from_direction standard_error", "degree", (-np.inf, np.inf), None),
    ],
)
def test_standard_names(name, units, bounds, turn):
    attrs = {"standard_name": name, "units": units}
    assert (names.bounds(attrs), names.turn(attrs)) == (bounds, turn)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (1, 0)},
        {"bounds": 0},
        {"bounds": (0, np.nan)},
        {"transform": "exp"},
        {"circular": True},
        {"circular": 0},
        {"circular": 360, "bounds": (0, 1)},
        {"transform": "log", "bounds": (None, -1)},
    ],
)
def test_wrong_arguments_are_named(rain, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        fit(rain, **options)
