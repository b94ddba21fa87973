"""The recipes' conversions, taken from the manual and set against the peers themselves."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp  # noqa: F401
from tests.synthetic import points, stations

_I = np.arange(1, 13)
X, Z = np.c_[_I * 0.618 % 1, _I * 0.414 % 1], np.sin(_I)
AT = np.array([[0.3, 0.6], [0.8, 0.2]])
ROOTS = {"amplitude": 0.6**0.5, "noise": 0.05**0.5}
#: What gstat 2.1-0 prints for these data with vgm(0.6, ..., 0.4, 0.05): means, then variances.
GSTAT = {
    '"Exp"': [0.00360425, 0.21378045, 0.35955896, 0.24598239],
    '"Sph"': [-0.22689607, 0.12678492, 0.58613042, 0.34869207],
    '"Gau"': [0.18011093, 0.50352829, 0.17702135, 0.11701873],
    '"Mat", kappa=1.5': [0.20834991, 0.43266753, 0.11235629, 0.09396553],
    '"Mat", kappa=2.5': [0.16842116, 0.37143654, 0.07604928, 0.07635031],
    "anis=c(30, 0.5)": [-0.15795382, 0.14440007, 0.44471181, 0.27746476],
    "plus vgm(0.3, Sph, 0.9)": [0.01633308, 0.22498176, 0.47804379, 0.31073608],
    "z ~ rock": [-0.19975891, 0.30922966, 0.44215763, 0.32937722],
    "block of 8 x 8 points, 0.2 wide": [0.01112289, 0.24375482, 0.18180728, 0.10319559],
}
EXPONENTIAL = ROOTS | {"covariance": "exponential", "length": 0.4}


def recipes(peer):
    """The rows of the manual's table: the peer's model, our family, and length over range."""
    page = (Path(__file__).parents[3] / "docs" / "recipes.md").read_text("utf-8")
    rows = re.findall(rf'^\| {peer} \| `(.+?)` \| `"(\w+)"` \| `(.+?)` \|$', page, re.MULTILINE)
    assert rows
    return [(theirs, family, eval(length, {"range": 1})) for theirs, family, length in rows]


def kriged(rock=None, **model):
    data = stations(X, Z).assign_coords(rock=("station", np.array(list("abc"))[_I % 3]))
    at = points(AT) | ({"rock": xr.DataArray(rock, dims="point")} if rock else {})
    fit = data.binterp.wiener(coords=["x", "y"], at=at, **model)
    return np.r_[fit["mean"], fit["variance"] + fit["noise"] ** 2]


@pytest.mark.parametrize(("model", "family", "factor"), recipes("gstat"))
def test_gstat(model, family, factor):
    assert_allclose(
        kriged(covariance=family, length=0.4 * factor, **ROOTS), GSTAT[model], atol=1e-7
    )


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("anis=c(30, 0.5)", {"length": 0.4 * 0.5**0.5, "anisotropy": 1 / 0.5, "angle": 90 - 30}),
        (
            "plus vgm(0.3, Sph, 0.9)",
            {
                "covariance": ["exponential", "spherical"],
                "length": [0.4, 0.9],
                "amplitude": [0.6**0.5, 0.3**0.5],
            },
        ),
        ("z ~ rock", {"trend": "rock", "rock": ["a", "c"]}),
    ],
)
def test_gstat_beyond_one_isotropic_model(case, options):
    assert_allclose(kriged(**EXPONENTIAL | options), GSTAT[case], atol=1e-7)


def test_gstat_blocks_whose_variance_has_no_nugget():
    found = kriged(at_intervals={"x": 0.2, "y": 0.2}, **EXPONENTIAL) - [0, 0, 0.05, 0.05]
    assert_allclose(found, GSTAT["block of 8 x 8 points, 0.2 wide"], atol=1e-7)


@pytest.mark.parametrize(("model", "family", "factor"), recipes("PyKrige"))
@pytest.mark.parametrize("scaling", [1, 3])
def test_pykrige(model, family, factor, scaling):
    peer = pytest.importorskip("pykrige").OrdinaryKriging(
        *X.T,
        Z,
        model.strip('"'),
        [0.65, 0.9, 0.05],
        anisotropy_scaling=scaling,
        anisotropy_angle=30,
    )
    shape = {"length": 0.9 * factor / scaling**0.5, "anisotropy": scaling, "angle": 30}
    assert_allclose(
        kriged(covariance=family, **shape, **ROOTS),
        np.ravel(peer.execute("points", *AT.T)),
        atol=1e-9,
    )


@pytest.mark.parametrize(("model", "family", "factor"), recipes("scikit-learn"))
def test_scikit_learn(model, family, factor):
    peer = pytest.importorskip("sklearn.gaussian_process")
    kernel = eval(model, vars(peer.kernels) | {"range": 0.4})
    process = peer.GaussianProcessRegressor(0.6 * kernel, alpha=0.05, optimizer=None).fit(X, Z)
    mean, deviation = process.predict(AT, return_std=True)
    found = kriged(covariance=family, length=0.4 * factor, trend=None, **ROOTS)
    assert_allclose(found, np.r_[mean, deviation**2 + 0.05], atol=1e-9)
