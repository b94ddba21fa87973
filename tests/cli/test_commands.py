import os
import resource
import signal
import subprocess
import sys
import time

import netCDF4
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from tests.cluster import local_cluster
from tests.synthetic import waves
from xinterp.cli import cluster

FIT = "fit in.nc --var wave --dim x --method brownian"
DATES = 'labID,age,error,depth,cc\n=1+1,-50,5,0,0\n"@SUM(A1)",2450,20,50,1\nx;=2,4128,65,90,1\n'


@pytest.fixture
def run(tmp_path, command):
    data = waves().assign_coords(cell=np.arange(20))
    data[:] = data.cumsum("x")
    data[:, 0] = np.nan
    data.to_netcdf("in.nc")
    (tmp_path / "dates.csv").write_text(DATES)
    return command


def expected():
    return xr.load_dataarray("in.nc").binterp.brownian("x")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_fit_many_files_and_overwrite_only_when_asked(run, output):
    for i, part in enumerate([slice(20, None), slice(20)]):
        xr.load_dataset("in.nc").isel(x=part).to_netcdf(f"part{i}.nc", format="NETCDF3_CLASSIC")
    command = f"{FIT.replace('in.nc', 'part0.nc part1.nc')} -o {output}"
    assert run(command)[2].endswith(f"wrote {output}; 1 of 20 cells flagged (1 no_data)\n")
    assert "--overwrite" in run(command)[2]
    assert run(command + " --overwrite")[0] == 0
    stored = xr.load_dataset(output)
    xr.testing.assert_allclose(stored, expected())
    assert stored.attrs["history"].endswith(f"xinterp {command} --overwrite")
    assert stored["mean"].encoding.get("zlib") or stored["mean"].encoding["compressors"]


def test_one_step_per_file_each_with_its_own_error(run):
    data = xr.load_dataarray("in.nc")[:6]
    data.coords["error"] = "x", np.linspace(0.1, 2, 6)
    for i, step in enumerate(data):
        step.to_netcdf(f"step{i}.nc")
    files = " ".join(f"step{i}.nc" for i in range(6))
    assert run(f"{FIT.replace('in.nc', files)} --noise error -o out.nc")[0] == 0
    np.testing.assert_allclose(
        xr.load_dataset("out.nc")["mean"], data.binterp.brownian("x", noise="error")["mean"]
    )


def test_files_that_differ_in_fill_value_or_in_units(run):
    data = xr.load_dataarray("in.nc")
    command = f"{FIT.replace('in.nc', 'a.nc b.nc')} -o out.nc --overwrite"
    data[:20].assign_attrs(units="K").to_netcdf("a.nc")
    undeclared = data[20:].fillna(netCDF4.default_fillvals["f8"])
    undeclared.to_netcdf("b.nc", encoding={"wave": {"_FillValue": None}})
    run(command)
    np.testing.assert_allclose(xr.load_dataset("out.nc")["mean"], expected()["mean"])
    data[20:].assign_attrs(units="degC").to_netcdf("c.nc")
    assert (
        run(command.replace("b.nc", "c.nc"))[2]
        == "error: 'wave' is in K in a.nc, but in degC in c.nc\n"
    )


def test_fit_to_csv(run):
    run(f"{FIT} -o out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], expected()["mean"].values.ravel())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (FIT.replace("wave", "sst") + " -o out.nc", "'wave'"),
        (FIT.replace("in.nc", "dates.csv") + " -o out.nc", "neither NetCDF nor Zarr"),
        (FIT.replace("in.nc", "absent.nc") + " -o out.nc", "does not exist"),
        (FIT + " -o ./in.nc --overwrite", "would replace the input"),
        (FIT + " -o out.txt", "must end in"),
        (FIT + " -o out.nc --derivatives 1", "does not apply"),
        ("grid dates.csv -o out.nc --var labID --coords depth", "does not hold numbers"),
        ("age-depth in.nc -o out.nc", "not plain text"),
    ],
)
def test_a_mistake_is_one_line(run, tmp_path, line, cause):
    status, _, message = run(line)
    assert (status != 0, message.count("\n"), cause in message) == (True, 1, True)
    assert {path.name for path in tmp_path.iterdir()} == {"in.nc", "dates.csv"}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_truncated_file(run, tmp_path, form):
    waves().to_netcdf("in.nc", format=form)
    os.truncate("in.nc", (tmp_path / "in.nc").stat().st_size - 40)
    status, _, message = run(f"{FIT} -o out.nc")
    assert (status, "truncated" in message) == (1, True)


def test_grid(run, rng):
    x = rng.uniform(0, 4, (60, 2))
    pd.DataFrame({"x [m]": x[:, 0], "y [m]": x[:, 1], "z": np.sin(x[:, 0])}).to_csv(
        "points.csv", index=False
    )
    assert run("grid points.csv -o out.nc --var z --coords x,y --step 0.5")[0] == 0
    grid = xr.load_dataset("out.nc")
    assert grid["mean"].sizes == {"y": 9, "x": 9}
    assert abs(grid["mean"] - np.sin(grid.x)).max() < 0.02


def test_calibrate_keeps_labels_from_becoming_formulas(run):
    status, printed, message = run("calibrate dates.csv")
    assert (status, "line 2: it is a calendar age" in message) == (0, True)
    assert '"x;=2"' in printed
    run("calibrate dates.csv -o out.csv")
    table = pd.read_csv("out.csv")
    assert list(table["id"]) == ["'=1+1", "'@SUM(A1)", "x;=2"]
    assert list(table["median"].round(-1)[1:]) == [2510, 4660]


@pytest.mark.parametrize("output", ["out.nc", "out.csv"])
def test_age_depth(run, output):
    assert run(f"age-depth dates.csv -o {output} --step 10")[0] == 0
    ages = pd.read_csv(output) if output.endswith("csv") else xr.load_dataset(output)
    np.testing.assert_allclose(np.asarray(ages["median"])[[0, 5, 9]], [-50, 2510, 4660], atol=70)


def start(command, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "xinterp", *command.split()],
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def messages(process):
    """All that it says, but for the notice of a cold compile cache."""
    lines = process.communicate()[1].splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith("xinterp: compiling"))


def test_no_room_to_write_leaves_the_old_output(run, tmp_path):
    run(f"{FIT} -o out.nc")
    before = (tmp_path / "out.nc").read_bytes()
    process = start(
        f"{FIT} -o out.nc --overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    message = messages(process)
    assert (process.returncode, message.count("\n"), "disk is full" in message) == (1, 1, True)
    assert (tmp_path / "out.nc").read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 3


def wait_for_the_draft(process, folder):
    while process.poll() is None and not list(folder.glob(".out.*/out.*")):
        time.sleep(0.005)


@pytest.mark.parametrize(
    ("stop", "ending"),
    [
        (signal.SIGINT, "out.nc"),
        (signal.SIGHUP, "out.zarr"),
        (signal.SIGTERM, "out.nc --workers 2"),
    ],
)
def test_an_interrupt_leaves_nothing(run, tmp_path, stop, ending):
    waves(steps=300, cells=20_000).to_netcdf("in.nc")
    process = start(
        f"{FIT} -o {ending} --robust",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_the_draft(process, tmp_path)
    process.send_signal(stop)
    assert messages(process) == "error: interrupted; nothing was written\n"
    assert (process.returncode, len(list(tmp_path.iterdir()))) == (130, 2)


def test_an_interrupt_while_the_file_is_locked(run, tmp_path):
    code = """if True:
        import pathlib, signal
        from xarray.backends import locks
        from xinterp.cli import main

        enter = locks.CombinedLock.__enter__

        def enter_and_be_interrupted(lock):
            enter(lock)
            if list(pathlib.Path().glob(".out.*/out.*")):
                signal.raise_signal(signal.SIGTERM)

        locks.CombinedLock.__enter__ = enter_and_be_interrupted
        main()
    """
    process = subprocess.run([sys.executable, "-c", code, *f"{FIT} -o out.nc".split()])
    assert (process.returncode, len(list(tmp_path.iterdir()))) == (130, 2)


def test_its_own_cluster_listens_on_loopback_only(run, tmp_path):
    process = start(f"{FIT} -o out.nc --workers 2")
    wait_for_the_draft(process, tmp_path)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listening = [
        c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"
    ]
    assert messages(process) == "wrote out.nc; 1 of 20 cells flagged (1 no_data)\n"
    assert set(listening) == {"127.0.0.1"}
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected())


def test_only_its_own_workers_have_their_memory_settings_changed(monkeypatch):
    for name in "MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_":
        monkeypatch.setenv(name, "")  # so that what Dask sets here is undone
        monkeypatch.delenv(name)

    def settings():
        return netCDF4.get_chunk_cache()[0], os.environ["MALLOC_TRIM_THRESHOLD_"]

    with cluster.Computing(None, 1, "auto").connected() as client:
        assert list(client.run(settings).values()) == [(2**22, str(2**26))]
    with local_cluster(1) as client:
        before = client.run(settings)
        waves().chunk(x=1).binterp.brownian("x").compute()
        assert client.run(settings) == before
