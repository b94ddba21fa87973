from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

DATES = "lab,Result,error,depth,cc\ntop,-50,0,0,0\nA,950,10,50,0\nB,1950,10,100,0\n"
MODEL = "age-depth core.csv --column age=Result"


@pytest.fixture(autouse=True)
def _tables(tmp_path):
    (tmp_path / "core.csv").write_text(DATES)
    depth = np.arange(0, 1.1, 0.025)
    table = pd.DataFrame(
        {"Depth (m)": depth, "T [degC]": 10 * depth, "zone": "A", "sand": depth**2}
    )
    table.to_csv(tmp_path / "proxies.csv", index=False)


@pytest.mark.parametrize(
    "line", ["calibrate core.csv --column age=Result", f"{MODEL} --model gamma"]
)
def test_a_second_run_needs_only_overwrite(command, line):
    assert command(f"{line} -o out.csv")[0] == 0
    assert "--overwrite" in command(f"{line} -o out.csv")[2]
    assert command(f"{line} -o out.csv --overwrite --plot")[0] == 0
    assert plt.imread("out.png").std() > 0.05


def test_dates_and_proxies_give_one_file_and_a_figure(command):
    assert command(f"{MODEL} -o out.nc --proxies proxies.csv --step 7 --plot paper.svg")[0] == 0
    found = xr.load_dataset("out.nc")
    assert (found.depth[-1], found["T_mean"].units) == (112, "degC")
    assert_allclose(found["T_mean"].sel(age=[450, 950]), [2.5, 5], atol=0.1)
    assert all(text in Path("paper.svg").read_text() for text in ("accumulation rate", "sand"))


def test_beside_a_csv_the_proxies_get_their_own(command):
    options = "--proxies proxies.csv --proxy T --age-step 500 --bins --depths 0 80"
    assert command(f"{MODEL} -o out.csv {options}")[0] == 0
    record = pd.read_csv("out_proxies.csv")
    assert "sand_mean" not in record
    assert_allclose(record.set_index("age")["T_mean"][[500, 1000]], [2.75, 5.25], atol=0.15)
    assert len(pd.read_csv("out.csv")) == 201


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--plot out.gif", "must end in"),
        ("--plot absent/out.png", "does not exist"),
        ("--bins", "need --proxies"),
        ("--proxies proxies.csv --proxy clay", "--proxy must be"),
        ("--column depth", "ROLE=HEADING"),
        ("--step 1e-9", "raise --step"),
        ("--draws 100000000", "`draws`"),
    ],
)
def test_a_mistake_leaves_nothing_behind(command, tmp_path, options, cause):
    status, _, message = command(f"{MODEL} -o out.nc {options}")
    assert (status != 0, cause in message) == (True, True)
    assert {path.name for path in tmp_path.iterdir()} == {"core.csv", "proxies.csv"}
