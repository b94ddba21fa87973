"""Every prior and every option of the smoother, against a dense solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import xinterp  # noqa: F401
from tests import dense
from tests.synthetic import assert_same_fit, series, waves
from xinterp.series.composite.statespace import transitions
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.models import priors
from xinterp.series.named_prior import solve

PRIORS = {
    "curvature": ("curvature", {"flexibility": 0.7}, dense.curvature(0.7), dense.line),
    "brownian": ("brownian", {"flexibility": 0.7}, dense.brownian(0.7), dense.level),
    **{
        f"matern{nu}": (
            "matern",
            {"nu": nu, "length": 2.0, "amplitude": 1.3},
            dense.matern(nu, 2.0, 1.3),
            dense.level,
        )
        for nu in (0.5, 1.5)
    },
}
each_prior = pytest.mark.parametrize("prior", PRIORS)
AT = np.array([-1.5, 0.3, 4.0, 4.1, 7.7, 12.0])


def problem(prior, data_seed=0, size=12, **options):
    """A fit of random data with everything given, and the same model in dense form."""
    method, parameters, kernel, basis = PRIORS[prior]
    rng = np.random.default_rng(data_seed)
    x = np.sort(rng.uniform(0, 10, size))
    y, noise = 5 + x / 3 + rng.standard_normal(size), rng.uniform(0.1, 0.5, size)
    fit = getattr(series(x, y).binterp, method)(noise=series(x, noise), **parameters, **options)
    return fit, dense.Dense(kernel, basis, x, y, noise)


def assert_matches(fit, model):
    mean, covariance = model.predict(AT)
    assert_allclose(fit["mean"], mean, rtol=1e-8, atol=1e-8)
    assert_allclose(fit["variance"], covariance.diagonal(), rtol=1e-7)


def line_allowance(noise):
    return np.log(np.sum(noise**-2) / (2 * np.pi)) - 2


@each_prior
@given(seed=st.integers(0, 10**6), size=st.integers(3, 30))
def test_mean_variance_and_evidence(prior, seed, size):
    fit, model = problem(prior, seed, size, at=AT)
    assert_matches(fit, model)
    evidence = model.density(dense.line(model.x)) + line_allowance(model.noise)
    assert_allclose(fit["evidence"], evidence, rtol=1e-7, atol=1e-7)


def defined_priors():
    classes = (item for item in vars(priors).values() if isinstance(item, type))
    return [kind for kind in classes if issubclass(kind, tuple) and hasattr(kind, "transition")]


def from_transitions(prior, scale, length, start=-2.0):
    """A prior's covariance, from its own moves. A state with a flat prior starts at zero."""

    def move(steps):
        table, precision = transitions.moves(prior, steps, np.array([[scale], [length]]), False)
        table = table.reshape(len(steps), 2, len(precision), -1)
        return table[:, 0], table[:, 1], precision[:, 0]

    def kernel(a, b):
        matrix, gained, precision = move(np.minimum.outer(a, b).ravel() - start)
        first = np.diag([1 / entry if entry else 0 for entry in precision])
        earlier = matrix @ first @ matrix.swapaxes(1, 2) + gained
        onward = move(np.abs(np.subtract.outer(a, b)).ravel())[0]
        return (onward @ earlier)[:, 0, 0].reshape(len(a), len(b))

    return kernel


@pytest.mark.parametrize("kind", defined_priors(), ids=lambda kind: kind.__name__)
def test_every_prior_that_is_defined(kind, rng):
    """One long move must equal many short ones, and the filters must agree with both."""
    prior, x = kind(), np.sort(rng.uniform(0, 10, 12))
    y, noise = rng.standard_normal(12), rng.uniform(0.1, 0.5, 12)
    basis = dense.line if prior.traits.flat_states == 2 else dense.level
    model = dense.Dense(from_transitions(prior, 0.7, 2.0), basis, x, y, noise)
    given = {"value": y, "position": x, "target": AT, "noise": noise}
    given |= {"flexibility": np.array([0.7]), "length": np.array([2.0])}
    given = {name: array[:, None] for name, array in given.items()}
    general = {"intervals": np.array([x, x])[..., None]}
    for more in {}, general:
        fit = solve(prior, Periods(), Request(), Inputs(**given, **more))
        assert_matches({"mean": fit.curve.mean[:, 0], "variance": fit.curve.variance[:, 0]}, model)
        evidence = model.density(dense.line(x)) + line_allowance(noise)
        assert_allclose(fit.evidence, evidence, rtol=1e-7)


@each_prior
def test_a_cycle_is_a_periodic_term_in_the_covariance(prior):
    fit, model = problem(prior, size=25, at=AT, period=3, harmonics=2)
    ignored, plain = model.basis(model.x), model.kernel
    variance = np.linalg.lstsq(ignored, model.y)[1][0] / len(model.y)
    model.kernel = lambda a, b: (
        plain(a, b)
        + sum(variance / k**3 * np.cos(2 * np.pi * k * (a[:, None] - b) / 3) for k in (1, 2))
    )
    assert_matches(fit, model)
    evidence = model.density(dense.line(model.x)) + line_allowance(model.noise)
    assert_allclose(fit["evidence"], evidence, rtol=1e-8)


@each_prior
@pytest.mark.parametrize("warp", [lambda x: np.log(x + 2), lambda x: 1 / (x + 2)])
def test_a_warp_changes_the_axis(prior, warp):
    fit, model = problem(prior, at=AT, warp=warp)
    kernel, basis = model.kernel, model.basis
    model.kernel, model.basis = lambda a, b: kernel(warp(a), warp(b)), lambda x: basis(warp(x))
    assert_matches(fit, model)


@pytest.mark.parametrize("prior", ["curvature", "matern1.5"])
@pytest.mark.parametrize("options", [{}, {"period": 3}, {"warp": lambda x: -np.log(x + 2)}])
def test_derivatives_are_those_of_the_mean(prior, options):
    order, step = 2 if prior == "curvature" else 1, 1e-3
    fit = problem(prior, at=AT, derivatives=order, **options)[0]
    low, mid, high = (
        problem(prior, at=AT + k * step, **options)[0]["mean"].values for k in (-1, 0, 1)
    )
    assert_allclose(fit["d_x"], (high - low) / (2 * step), rtol=1e-4, atol=1e-5)
    if order == 2:
        assert_allclose(fit["d_x_x"], (high - 2 * mid + low) / step**2, rtol=1e-3, atol=1e-4)


@each_prior
def test_leave_one_out_equals_refitting(prior):
    fit, model = problem(prior, leave_one_out=True)
    for i in range(len(model.x)):
        others = (np.delete(array, i) for array in (model.x, model.y, model.noise))
        mean, variance = dense.Dense(model.kernel, model.basis, *others).predict(model.x[[i]])
        assert_allclose(fit["loo_mean"][i], mean[0], rtol=1e-8)
        assert_allclose(fit["loo_variance"][i], variance[0, 0] + model.noise[i] ** 2, rtol=1e-8)


@each_prior
def test_draws_have_the_joint_posterior(prior):
    fit, model = problem(prior, at=AT, draws=20_000, seed=1)
    mean, covariance = model.predict(AT)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (fit["draws"].values - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(len(AT)), atol=0.04)


def test_draws_include_the_cycle():
    fit = problem("brownian", at=AT, period=3, draws=20_000, seed=1)[0]
    assert_allclose(fit["draws"].var("draw"), fit["variance"], rtol=0.04)


@pytest.mark.parametrize("nu", [0.5, 1.5])
@pytest.mark.parametrize("noise", [None, 0.1, 0])
def test_matern_reaches_the_maximum_that_an_optimiser_finds(nu, noise):
    data = waves(cells=5, missing=0)
    fit, x = data.binterp.matern("x", nu=nu, noise=noise), data.x.values
    for cell in range(5):

        def loss(logs, y=data.values[:, cell]):
            length, amplitude, free = np.exp(logs)
            kernel = dense.matern(nu, length, amplitude)
            model = dense.Dense(kernel, dense.level, x, y, free if noise is None else noise)
            return -model.density(dense.level(x))

        bounds = [(-1, np.log(20 * np.ptp(x))), (-3, 4), (-8, 1)]
        best = min(minimize(loss, [start, 0, -2], bounds=bounds).fun for start in (0, 3))
        ours = [max(float(fit[name][cell]), 1e-9) for name in ("length", "amplitude", "noise")]
        assert loss(np.log(ours)) < best + 2e-3


@pytest.mark.parametrize("method", ["curvature", "brownian", "matern"])
@pytest.mark.parametrize("options", [{}, {"period": 9}])
def test_passing_the_hyperparameters_back_reproduces_the_fit(method, options):
    data = waves()
    fit = getattr(data.binterp, method)("x", **options)
    found = {
        name: fit[name] for name in ("noise", "flexibility", "length", "amplitude") if name in fit
    }
    again = getattr(data.binterp, method)("x", **found, **options)
    assert_same_fit(again, fit, 1e-9, names=("mean", "variance"))


class TestLectureNotes:
    x, at = np.linspace(0.2, 0.8, 5), np.linspace(0.01, 1, 100)
    y = np.sin(15 * x) + 15 * np.exp(-(x**3) / 2) + (x - 0.5) ** 2 / 2 + 5 * np.log(x + 0.1) + 7

    def test_brownian_motion(self):
        fit = series(self.x, self.y).binterp.brownian(noise=0, at=self.at)
        assert_allclose(np.sqrt(fit["flexibility"]), 3.943306705404783, rtol=1e-12)
        assert_allclose(fit["mean"], np.interp(self.at, self.x, self.y), rtol=1e-12)
        nearest = np.abs(self.at[:, None] - self.x).min(axis=1)
        bridge = np.where(np.abs(self.at - 0.5) < 0.3, 1 - nearest / 0.15, 1)
        assert_allclose(fit["variance"], 3.943306705404783**2 * nearest * bridge, atol=1e-10)

    def test_integrated_brownian_motion_as_its_constant_grows(self):
        def kernel(a, b):
            low, high = np.minimum.outer(a, b), np.maximum.outer(a, b)
            return 100**2 * low**2 * (3 * high - low) / 6 + 1e10 * (1 + np.outer(a, b))

        model = dense.Dense(kernel, lambda x: np.empty((len(x), 0)), self.x, self.y, 0)
        mean, covariance = model.predict(self.at)
        fit = series(self.x, self.y).binterp.curvature(noise=0, flexibility=100**2, at=self.at)
        assert_allclose(fit["mean"], mean, rtol=1e-5)
        assert_allclose(fit["variance"], covariance.diagonal(), atol=1e-4)
