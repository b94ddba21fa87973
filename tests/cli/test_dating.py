import io
import re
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


SITE = (
    "id,age,error,Phase,ring\nA,4500,30,old,1\nB,4460,30,old,41\nC,>45000,,old,50\n"
    "D,4440,30,young,81\nE,4400,30,young,121\n"
)


def test_pooled_dates_can_be_calibrated_in_turn(command):
    Path("site.csv").write_text(SITE)
    status, _, message = command("combine site.csv --by phase -o pooled.csv --plot")
    assert (status, "only a limit" in message) == (0, True)
    assert_allclose(pd.read_csv("pooled.csv")[["age", "count"]], [[4480, 2], [4420, 2]])
    assert command("calibrate pooled.csv --round-to 10 -o dates.csv")[0] == 0
    assert re.match(r"\d+0 to \d+0 ", pd.read_csv("dates.csv")["ranges"][0])


def test_a_wiggle_match_dates_the_ring_that_is_named(command):
    Path("site.csv").write_text(SITE)
    printed = command("wiggle-match site.csv --ring ring")[1]
    assert command("wiggle-match site.csv --ring ring --date-ring 131 -o out.nc --plot")[0] == 0
    last = pd.read_csv(io.StringIO(printed))["median"][0]
    assert_allclose(xr.load_dataset("out.nc")["median"], last - 10, atol=0.1)
    assert "give --years-before one of" in command("wiggle-match site.csv")[2]


def test_a_sequence_lists_its_boundaries_and_dates(command):
    Path("site.csv").write_text(SITE)
    assert command("sequence site.csv --delta-r 20 10 -o out.csv --plot")[0] == 0
    found = pd.read_csv("out.csv")
    assert found["event"].tolist() == ["start", "A", "B", "end", "start", "D", "E", "end"]
    assert found["median"][[0, 3, 4, 7]].is_monotonic_decreasing


def test_lead_210_and_durations_join_the_dates(command):
    top = np.arange(25)
    table = pd.DataFrame({"depth_top": top, "depth_bottom": top + 1, "density": 0.2, "error": 1})
    table.assign(activity=600 * 0.5 ** (top * 8 / 22.3)).to_csv("lead.csv", index=False)
    Path("counts.csv").write_text("top (m),bottom (m),duration,error\n1,1.2,500,1\n")
    lead = "--sampled 2000 --supported 0 --step 5"
    assert command(f"lead210 lead.csv {lead} -o top.csv --plot")[0] == 0
    assert_allclose(pd.read_csv("top.csv")["median"][:3], [-50, -10, 30], atol=1)
    assert command(f"{MODEL} --lead210 lead.csv {lead} --durations counts.csv -o out.nc")[0] == 0
    median = xr.load_dataset("out.nc")["median"]
    assert_allclose([median.sel(depth=10), median[-1] - median.sel(depth=100)], [30, 500], atol=1.5)
    assert "need --lead210" in command(f"{MODEL} -o other.nc --sampled 2000")[2]


def test_the_command_says_when_every_error_was_widened(command):
    rows = (f"{z},{3000 + 10 * z + 90 * (-1) ** (z // 10)},20" for z in range(0, 120, 10))
    Path("wide.csv").write_text("\n".join(["depth,age,error", *rows]))
    assert "every error was widened" in command("age-depth wide.csv -o out.csv")[2]
