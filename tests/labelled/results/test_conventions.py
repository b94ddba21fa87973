"""Stored results pass the IOOS compliance checker for CF."""

import json

import numpy as np
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

from tests import public
from tests.cores.synthetic import core
from xinterp import cores, radiocarbon

GRID = {"latitude": [-4.0, -3.5], "longitude": [1.0, 2, 3]}
RESULTS = {
    "curvature": lambda sst: sst.binterp.curvature("time", derivatives=2, draws=2, robust=True),
    "matern": lambda sst: sst.binterp.matern("time", at=["2008-01-01"], leave_one_out=True),
    "auto": lambda sst: sst.to_dataset().binterp.auto("time"),
    "cardinal": lambda sst: sst[:8].binterp.cardinal("time"),
    "wiener": lambda sst: sst[:2].binterp.wiener(list(GRID), at=GRID, covariance="matern32"),
    "motabar": lambda sst: sst[:2].binterp.motabar(list(GRID), derivatives=2),
    "radiocarbon": lambda _: radiocarbon.calibrate([2450, 4128], 30),
    "age_depth": lambda _: cores.age_depth(core(np.random.default_rng(0), 5)[0], draws=3),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", RESULTS)
def test_no_errors(name, tmp_path):
    sst = xr.load_dataset(public.OSTIA, decode_timedelta=False, decode_coords="all")
    path, report = tmp_path / "result.nc", tmp_path / "report.json"
    RESULTS[name](sst.surface_temperature[:, :4, :5]).to_netcdf(path)
    CheckSuite.load_all_available_checkers()
    ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
    )
    checks = json.loads(report.read_text())["cf:1.11"]["high_priorities"]
    assert [message for check in checks for message in check["msgs"]] == []
