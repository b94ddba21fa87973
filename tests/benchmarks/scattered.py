"""`wiener` and `motabar` on synthetic points in the unit square, with parameters given."""

import time

import numpy as np
from scipy.spatial import KDTree

import xinterp  # noqa: F401
from tests.benchmarks.measure import Row, fresh, seconds, speed_up, time_ratio
from tests.synthetic import points, stations


def problem(size, targets):
    rng = np.random.default_rng(0)
    x = rng.random((size, 2))
    y = np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1]) + 0.01 * rng.standard_normal(size)
    return x, y, rng.random((targets, 2))


def wiener(x, y, at, neighbors=None):
    given = {"covariance": "exponential", "length": 0.1, "amplitude": 1, "noise": 0.01}
    return stations(x, y).binterp.wiener(
        coords=["x", "y"], at=points(at), neighbors=neighbors, **given
    )


def motabar(x, y, at, neighbors=32):
    given = {"order": 3, "remainder": 700, "noise": 0.01, "neighbors": neighbors}
    return stations(x, y).binterp.motabar(coords=["x", "y"], at=points(at), **given)


def scikit_learn(x, y, at):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    model = GaussianProcessRegressor(kernels.Matern(0.1, nu=0.5), alpha=1e-4, optimizer=None)
    return model.fit(x, y).predict(at, return_std=True)


def batched_qr(x, y, at):
    found = KDTree(x).query(at, 32)[1]
    dx, dy = (x[found] - at[:, None]).transpose(2, 0, 1)
    columns = np.stack([dx * dx / 2, dx * dy, dy * dy / 2, dx, dy, dx**0, y[found]], axis=-1)
    deviations = np.sqrt(700**2 * (dx**2 + dy**2) ** 3 / 36 + 0.01**2)
    triangle = np.linalg.qr(columns / deviations[..., None], mode="r")
    return triangle[:, 5, 6] / triangle[:, 5, 5], triangle[:, 5, 5] ** -2


def growth(method, size, most_memory):
    setup = f"""
        import dask; dask.config.set(num_workers=1)
        from tests.benchmarks.scattered import problem, {method}
        {method}(*problem(3000, 100)); data = problem(%d, %d)
    """
    (small, _, _), (large, _, peak) = (
        fresh(setup % (n, n), f"{method}(*data)") for n in (size // 10, size)
    )
    case = f"`{method}`, {size:,} points to as many targets"
    yield time_ratio(case, "a tenth of the size, per point", large / 10, small, 1.5)
    yield Row(case, "peak resident memory", peak / 1e9, " GB", most=most_memory)


def rows():
    from pykrige import OrdinaryKriging

    data = problem(2000, 10_000)
    ours, theirs = seconds(lambda: wiener(*data)), seconds(lambda: scikit_learn(*data))
    peer = "scikit-learn `GaussianProcessRegressor`: mean and deviation"
    yield speed_up("`wiener`, 2,000 points to 10,000 targets", peer, ours, theirs, 1)

    x, y, at = problem(20_000, 40_000)
    ours, start = seconds(lambda: wiener(x, y, at, 32)), time.perf_counter()
    model = OrdinaryKriging(*x.T, y, "exponential", [1, 0.3, 1e-4])
    set_up = time.perf_counter() - start
    theirs = seconds(lambda: model.execute("points", *at.T, backend="C", n_closest_points=32))
    case = "`wiener`, 20,000 points to 40,000 targets, 32 neighbours"
    yield speed_up(case, "PyKrige, C backend: mean and variance", ours, set_up + theirs, 25)
    yield speed_up(case, "the same without building its model", ours, theirs)
    yield from growth("wiener", 1_000_000, 2)

    data = problem(100_000, 100_000)
    np.testing.assert_allclose(motabar(*data)["mean"], batched_qr(*data)[0], atol=1e-9)
    ours, theirs = seconds(lambda: motabar(*data)), seconds(lambda: batched_qr(*data))
    case = "`motabar`, 100,000 points to as many targets, with evidence"
    yield time_ratio(case, "KD-tree and batched NumPy QR: mean and variance", ours, theirs)
    yield from growth("motabar", 100_000, 1)
