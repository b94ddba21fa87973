"""`wiener` and `motabar`: by default on real surveys, and with given models on synthetic ones."""

import time

import numpy as np
import xarray as xr
from scipy.interpolate import griddata
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xinterp  # noqa: F401
from tests import public
from tests.benchmarks.measure import Row, fresh, has_peer, seconds, sized, speed_up, time_ratio
from tests.synthetic import coverage, points, rms, stations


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


def days(axis):
    return (axis - axis.min()) / np.timedelta64(1, "D") if axis.dtype.kind == "M" else axis


def survey(name, coords):
    """The positions and values (point, map) that are kept, and those that are hidden."""
    data = xr.load_dataset(public.FOLDER / "scattered" / f"{name}.nc").transpose("point", ...)
    hidden = data.hidden.values.reshape(data.sizes["point"], -1).any(axis=1)
    x = np.column_stack([days(data[name]) for name in coords])
    y = data.value.values.astype(float).reshape(len(x), -1)
    y /= y[~hidden].std(axis=0) if name == "jura" else 1
    some = slice(None, None, sized(1, len(x) // 400 + 1)), slice(sized(None, 4))
    return x[~hidden][some[0]], y[~hidden][some], x[hidden][some[0]], y[hidden][some]


def pykrige(x, y, at):
    from pykrige import OrdinaryKriging

    models = (
        OrdinaryKriging(*x[~np.isnan(values)].T, values[~np.isnan(values)], "exponential")
        for values in y.T
    )
    return np.column_stack([model.execute("points", *at.T)[0] for model in models])


def linear(x, y, at):
    return griddata(x, y, at)


def by_default(name, method, peer, most_error, most_time=None):
    coords = ["lon", "lat"] if peer is linear else ["x", "y"]
    x, y, at, truth = survey(name, coords)

    def ours():
        fit = getattr(stations(x, y, coords).binterp, method)
        return fit("station", coords=coords, at=points(at, coords))

    fit, other, known = ours(), peer(x, y, at), np.isfinite(truth)
    case = f"`{method}` by default, {name}"
    text = "SciPy `griddata`" if peer is linear else "PyKrige, exponential"
    yield Row(
        case, "RMSE at hidden points", rms((fit["mean"].values - truth)[known]), "", most_error
    )
    yield Row(case, f"that of {text}", np.sqrt(np.nanmean((other - truth) ** 2)), "")
    variance = (fit["variance"] + fit["noise"] ** 2).values
    inside = 100 * coverage(truth[known], fit["mean"].values[known], variance[known])
    yield Row(case, "inside its 95% band", inside, "%", 98.5, 90)
    if most_time:
        yield time_ratio(
            case, text, seconds(ours, 2), seconds(lambda: peer(x, y, at), 2), most_time
        )


def inverse_distance(x, y, at):
    """Shepard's, with the inverse square, from all points."""
    weights = 1 / (cdist(at, x, "sqeuclidean") + 1e-12)
    return weights @ np.nan_to_num(y) / (weights @ np.isfinite(y))


def floats():
    coords = ["lon", "lat", "day"]
    x, y, at, truth = survey("argo_atlantic", ["lon", "lat", "time"])
    case = "`wiener` by default, Argo floats"
    for text, local, most in ("CRPS", None, 0.505), ("CRPS with one variance for all", False, None):
        fit = stations(x, y, coords).binterp.wiener(
            "station", coords=coords, at=points(at, coords), local_variance=local
        )
        spread = np.sqrt(fit["variance"] + fit["noise"] ** 2).values
        z = (fit["mean"].values - truth) / spread
        crps = spread * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
        yield Row(case, text, crps.mean(), "", most)
        if local is None:
            yield Row(case, "RMSE at hidden points", rms(z * spread), "")
            yield Row(case, "inside its 95% band", 100 * np.mean(abs(z) < 1.96), "%", 98.5, 90)


def rain():
    coords = ["lon", "lat"]
    x, y, at, truth = survey("rain_catalonia", coords)
    data = stations(x, y, coords).assign_attrs(standard_name="precipitation_amount")
    fit, known = data.binterp.wiener("station", coords=coords, at=points(at, coords)), truth >= 0
    km = [np.cos(np.radians(x[:, 1].mean())), 1]
    amount, dry = (
        inverse_distance(x * km, values, at * km)
        for values in (y, np.where(y >= 0, y == 0, np.nan))
    )
    case, peer = "`wiener` by default, daily rain", "that of inverse distance"
    yield Row(case, "RMSE at hidden gauges", rms((fit["mean"].values - truth)[known]), "", 4.5)
    yield Row(case, peer, rms((amount - truth)[known]), "")
    for text, chance, most in (
        ("Brier score of a dry day", fit["bound_probability"].values, 0.095),
        (peer, dry, None),
    ):
        yield Row(case, text, rms((chance - (truth == 0))[known]) ** 2, "", most)
    inside = (fit["lower"].values <= truth) & (truth <= fit["upper"].values)
    yield Row(case, "inside its 95% band", 100 * inside[known].mean(), "%", 98.5, 90)


def terrain():
    """Matplotlib's sample of a USGS elevation model, read along every eighth column."""
    from matplotlib import cbook

    side = sized(240, 33)
    height = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][
        :side, : side // 8 * 8 + 1
    ]
    x, y = np.indices(height.shape).reshape(2, -1).T.astype(float), height.ravel().astype(float)
    line = x[:, 1] % 8 == 0
    fit = stations(x[line], y[line]).binterp.wiener
    default, named = (
        rms(fit(coords=["x", "y"], at=points(x[~line]), covariance=family)["mean"] - y[~line])
        for family in (None, "matern32")
    )
    yield Row(
        "`wiener` by default, terrain along lines", "matern32", default / named, "× the RMSE", 1.01
    )


def real_surveys():
    if has_peer("pykrige"):
        yield from by_default("jura", "wiener", pykrige, 0.99)
        yield from by_default("pm10", "wiener", pykrige, 6.25, 0.2)
    yield from by_default("flight_lines", "wiener", linear, 35.5, 15)
    yield from by_default("ship_tracks", "wiener", linear, 308)
    yield from by_default("flight_lines", "motabar", linear, 42)
    yield from by_default("ship_tracks", "motabar", linear, 390)
    yield from floats()
    yield from rain()
    data = xr.load_dataset(public.FOLDER / "scattered" / "heaton_satellite.nc")
    data = data.isel(x=slice(None, None, sized(1, 15)), y=slice(None, None, sized(1, 15)))
    error = data.value.where(data.hidden == 0).binterp.wiener(["y", "x"])["mean"] - data.value
    case = "`wiener` by default, Heaton's satellite scene"
    yield Row(
        case, "RMSE; the best published is 1.53", rms(error.values[data.hidden > 0]), "", 1.53
    )


def rows():
    if public.FOLDER.is_dir():
        yield from real_surveys()
    yield from terrain()
    if has_peer("sklearn"):
        yield from full_solve()
    if has_peer("pykrige"):
        yield from local_solve()
    yield from growth("wiener", sized(1_000_000, 1000), 2)
    yield from taylor()


def full_solve():
    data = problem(*sized((2000, 10_000), (50, 20)))
    ours, theirs = seconds(lambda: wiener(*data)), seconds(lambda: scikit_learn(*data))
    peer = "scikit-learn `GaussianProcessRegressor`: mean and deviation"
    yield speed_up("`wiener`, 2,000 points to 10,000 targets", peer, ours, theirs, 2)


def local_solve():
    from pykrige import OrdinaryKriging

    x, y, at = problem(*sized((20_000, 40_000), (100, 20)))
    ours, start = seconds(lambda: wiener(x, y, at, 32)), time.perf_counter()
    model = OrdinaryKriging(*x.T, y, "exponential", [1, 0.3, 1e-4])
    set_up = time.perf_counter() - start
    model.execute("points", *at.T, backend="C", n_closest_points=32)
    theirs = time.perf_counter() - start - set_up
    del model
    case = "`wiener`, 20,000 points to 40,000 targets, 32 neighbours"
    yield speed_up(case, "PyKrige, C backend: mean and variance", ours, set_up + theirs, 100)
    yield speed_up(case, "the same without building its model", ours, theirs)


def taylor():
    size = sized(100_000, 3000)
    data = problem(size, size)
    assert rms(motabar(*data)["mean"] - batched_qr(*data)[0]) < 0.01  # their neighbours differ
    ours, theirs = seconds(lambda: motabar(*data)), seconds(lambda: batched_qr(*data))
    case = "`motabar`, 100,000 points to as many targets, with evidence"
    yield time_ratio(case, "KD-tree and batched NumPy QR: mean and variance", ours, theirs)
    if sized(True, False):  # `growth` starts two processes, and has been tried on `wiener`
        yield from growth("motabar", 100_000, 1)
