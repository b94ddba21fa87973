"""Bands that follow the region, piles on a bound, and smoothness across survey lines."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import cbook
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtr

import xinterp  # noqa: F401
from tests.scattered.surveys import mapped, rough
from tests.synthetic import assert_same_fit, coverage, points, rms, stations
from xinterp.scattered.neighbours import MaximinTree

FITTED = ["covariance", "length", "amplitude", "anisotropy", "angle", "noise"]


@pytest.fixture(scope="module")
def jet():
    """A synthetic sea whose east is five times as rough as its west, noise included."""
    rng = np.random.default_rng(0)
    x = rng.random((1400, 2))
    y = (rough(rng, 0.05)(x) + 0.3 * rng.normal(size=1400)) * (1 + 4 * ndtr((x[:, 0] - 0.5) * 10))
    fit = mapped("wiener", x[:600], y[:600], x[600:], draws=100, seed=0, leave_one_out=True)
    return x, y, fit


def test_the_band_holds_in_the_calm_and_in_the_rough(jet):
    x, y, fit = jet
    total = (fit["variance"] + fit["noise"] ** 2).values
    west, east = x[:, 0] < 0.3, x[:, 0] > 0.7
    assert 3 < (total[east[600:]].mean() / total[west[600:]].mean()) ** 0.5 < 6
    for side in west, east:
        new, old = side[600:], side[:600]
        assert 0.92 < coverage(y[600:][new], fit["mean"].values[new], total[new]) <= 1
        left_out = fit["loo_mean"].values[old], fit["loo_variance"].values[old]
        assert 0.92 < coverage(y[:600][old], *left_out) <= 1
        assert_allclose((fit["draws"].var("draw") / fit["variance"])[new].mean(), 1, atol=0.1)


def test_a_local_variance_can_be_passed_back_and_leaves_the_mean_alone(jet):
    x, y, fit = jet
    given = fit[[*FITTED, "nugget", "local_variance"]]
    assert_same_fit(mapped("wiener", x[:600], y[:600], x[600:], **given), fit, 1e-9)
    uniform = mapped("wiener", x[:600], y[:600], x[600:], local_variance=False)
    assert_allclose(uniform["mean"], fit["mean"], atol=1e-9)
    assert_allclose(uniform["noise"], np.hypot(fit["noise"], fit["nugget"]))


def test_a_uniform_field_keeps_one_variance(rng):
    x = rng.random((300, 2))
    assert mapped("wiener", x, rough(rng, 0.2)(x), x[:2])["local_variance"] == 0


def test_a_nugget_is_noise_that_counts_in_the_variance(rng):
    x, y, model = rng.random((20, 2)), rng.normal(size=20), {"covariance": "matern32", "length": 1}
    split = mapped("wiener", x, y, x + 0.1, amplitude=1, noise=0.3, nugget=0.4, **model)
    whole = mapped("wiener", x, y, x + 0.1, amplitude=1, noise=0.5, **model)
    assert_allclose([split["mean"], split["variance"]], [whole["mean"], whole["variance"] + 0.16])
    with pytest.raises(ValueError, match="needs `noise`"):
        mapped("wiener", x, y, nugget=0.4)


def test_rain_keeps_its_total_and_foretells_dry_places(rng):
    x = rng.random((160, 2))
    latent = np.column_stack([rough(rng, 0.4)(x) for _ in range(24)])
    rain = 5 * np.maximum(latent - 0.2, 0) ** 2
    data = stations(x[:70], rain[:70]).assign_attrs(standard_name="precipitation_amount")
    options = {"dim": "station", "coords": ["x", "y"], "at": points(x[70:]), "draws": 20, "seed": 0}
    fit, truth = data.binterp.wiener(**options), rain[70:]
    assert min(fit["mean"].min(), fit["lower"].min(), fit["draws"].min()) == 0
    assert_allclose([fit["mean"].mean(), fit["draws"].mean()], truth.mean(), rtol=0.08)
    same_everywhere = rms((rain[:70] == 0).mean(axis=0) - (truth == 0))
    assert rms(fit["bound_probability"] - (truth == 0)) < 0.85 * same_everywhere
    xr.testing.assert_allclose(data.chunk(time=10).binterp.wiener(**options).compute(), fit)

    unnamed = data.drop_attrs().isel(time=np.flatnonzero((data == 0).mean("station") > 0.3)[:3])
    assert unnamed.binterp.wiener(**options)["mean"].min() >= 0
    assert "lower" not in unnamed.binterp.wiener(**options, bounds=False)


def test_terrain_along_lines_is_mapped_as_smooth():
    """Matplotlib's sample of a USGS elevation model."""
    height = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:120, :121]
    x = np.indices(height.shape).reshape(2, -1).T.astype(float)
    y, on_line = height.ravel().astype(float), x[:, 1] % 8 == 0
    at, truth = x[~on_line][::11], y[~on_line][::11]
    default, smooth = (
        rms(mapped("wiener", x[on_line], y[on_line], at, covariance=family)["mean"] - truth)
        for family in (None, "matern32")
    )
    assert default < 1.01 * smooth


def test_discs_are_as_deep_as_the_holes_and_hide_all_within(rng):
    x = np.column_stack([np.arange(8.0).repeat(200), rng.uniform(0, 7, 1600)])
    tree = MaximinTree(x)
    radii, rows = tree.hole_depths(2, 300), tree.order[:300]
    assert_allclose(radii.mean(), 0.25, rtol=0.25)  # uniform up to half the lines' spacing
    apart = cdist(x, x[rows])
    found = np.take_along_axis(apart, tree.outside(rows, radii, 32).rows, axis=0)
    assert (found > radii).all()
    assert np.mean(found.min(axis=0) == np.where(apart > radii, apart, np.inf).min(axis=0)) > 0.8
