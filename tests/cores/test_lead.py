"""Lead-210, against the closed form, synthetic cores and two lakes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import public
from tests.cores.synthetic import calendar, lead_core
from xinterp.cores import age_depth, lead210, on_time, read_dates, read_lead210
from xinterp.cores.lead import profile, sections

FILES, DECAY = public.FOLDER / "cores", np.log(2) / 22.3
EDGES = np.arange(31.0)
#: The rate halves down the core, which compacts.
YEARS, DENSITY = 5 * EDGES + 0.12 * EDGES**2, 0.1 + 0.005 * EDGES[:-1]
EXCESS = -np.diff(300 * np.exp(-DECAY * YEARS)) / DENSITY
EXACT = pd.DataFrame({"depth_top": EDGES[:-1], "depth_bottom": EDGES[1:], "density": DENSITY})
EXACT = EXACT.assign(activity=EXCESS, error=0.01 * EXCESS)


@pytest.fixture(scope="module")
def top():
    return lead210(EXACT.assign(error=0.1 * EXCESS), 2000, supported=0)


def test_against_the_closed_form():
    found = lead210(EXACT, 2000, supported=0, at=EDGES[:16])
    assert_allclose(found["median"] + 50, YEARS[:16], atol=0.5)
    assert_allclose(found["supply"], 10 * DECAY * 300, rtol=0.005)
    # To first order, from the activities' errors alone.
    held, k = EXCESS * DENSITY, 5
    slopes = (1 / 300 - (np.arange(30) >= k) / held[k:].sum()) / DECAY
    assert_allclose(found["variance"][k], np.sum((slopes * 0.01 * held) ** 2), rtol=0.25)
    assert (found["draws"].diff("depth") > 0).all()


def test_the_sampler_against_importance_sampling(rng):
    table = EXACT[:3].assign(activity=[90, 45, 30], error=12)
    model = profile.ExcessProfile(sections.cells(table, (20, 6)))
    state, kept = model.start(rng), []
    for sweep in range(400):
        state = model.sweep(state, rng)
        kept += [np.hstack(state)] * (sweep > 100)
    chains, count = np.vstack(kept), 400_000
    scales = rng.normal(np.log(profile._PRIORS[:, 0]), profile._PRIORS[:, 1], (count, 8))
    walk = np.column_stack([rng.uniform(0, 5.5, count), rng.normal(*model._walk(scales))])
    logs, level = walk.cumsum(axis=1), rng.normal(20, 6, (count, 1))
    middles = (DENSITY[:3].cumsum() - DENSITY[:3] / 2) / model.mass_scale
    wander = rng.multivariate_normal(np.zeros(3), np.exp(-abs(middles[:, None] - middles)), count)
    expected = np.exp(logs) + level * (1 + np.exp(scales[:, [1]]) * wander)
    weights = np.exp(-(((table.activity.values - expected) / 12) ** 2).sum(axis=1) / 2)
    draws, weights = np.hstack([logs, scales, level]), weights * (level[:, 0] > 0)
    for share in 0.1, 0.5, 0.9:
        below = np.average(draws < np.quantile(chains, share, axis=0), 0, weights)
        assert_allclose(below, share, atol=0.035)


def test_sections_that_were_not_measured_and_a_missing_tail_widen_the_band():
    with pytest.warns(UserWarning, match="below the last section"):
        short = lead210(EXACT[:9], 2000, 0, at=6)
    whole, sparse = (lead210(table, 2000, 0, at=6) for table in (EXACT, EXACT[1::3]))
    for found in short, sparse:
        assert found["lower"] < YEARS[6] - 50 < found["upper"]
        assert found["variance"] > 9 * whole["variance"]


def test_the_supported_level_is_measured_given_or_estimated(rng):
    table, truth = lead_core(rng, 36)
    at = np.arange(1, np.sum(truth < 30))
    given, estimated = lead210(table, 2020, (20, 1), at), lead210(table, 2020, at=at)
    radium = lead210(table.assign(supported=20, supported_error=1), 2020, at=at)
    assert abs(estimated["supported"] - 20) < 3 * estimated["supported_error"] < 15
    for found in given, estimated, radium:
        assert (abs(found["mean"] - truth[at]) < 3 * found["variance"] ** 0.5).all()


@pytest.mark.parametrize("model", ["memory", "gamma"])
def test_joined_to_a_marker_and_to_dates_below(tmp_path, top, model):
    top.to_netcdf(tmp_path / "top.nc")
    top, at = xr.load_dataset(tmp_path / "top.nc"), [0, 4, 8, 12, 60]
    deep = calendar([60, 100], [600, 1000], 20)
    alone, joined = top.interp(depth=at[:4]), age_depth(deep, at, lead210=top, model=model)
    assert_allclose(joined["mean"][:4], alone["mean"], atol=1)
    assert_allclose(joined["variance"][1:4], alone["variance"][1:], rtol=0.3)
    assert_allclose(joined["median"][4], 600, atol=40)
    marker = pd.concat([calendar([8], [YEARS[8] - 48], 0.3), deep])
    marked = age_depth(marker, at, lead210=top, model=model)
    assert_allclose(marked["mean"][2], YEARS[8] - 48, atol=0.5)
    assert (marked["mean"][[1, 3]] > joined["mean"][[1, 3]]).all()
    with pytest.raises(ValueError, match="`surface`"):
        age_depth(deep, lead210=top, surface=-70)


def test_a_proxy_goes_on_its_ages(top):
    record = on_time(xr.DataArray(EDGES[:15], {"depth": EDGES[:15]}), top, YEARS[[3, 9]] - 50)
    assert_allclose(record["mean"], [3, 9], atol=0.2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sampled": None}, "`sampled` is needed"),
        ({"sampled": -60}, "year AD"),
        ({"supported": -1}, "`supported`"),
        ({"supported": 9000}, "no excess"),
        ({"table": EXACT.assign(activity=EXCESS[::-1]), "supported": None}, "no excess"),
        ({"table": EXACT[:2]}, "at least 3"),
        ({"table": pd.concat([EXACT] * 11)}, "at most 300"),
        ({"table": EXACT.assign(depth_bottom=EDGES[1:] + 0.5)}, "overlap"),
        ({"table": EXACT.assign(error=0)}, "error above zero"),
        ({"table": EXACT.assign(density=np.nan)}, "densities"),
        ({"table": EXACT.drop(columns="density")}, "lacks"),
        ({"at": [-1]}, "`at`"),
        ({"draws": 10**7}, "`draws`"),
    ],
)
def test_a_wrong_call_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        lead210(**{"table": EXACT, "sampled": 2000, "supported": 0} | change)


PLAIN = {"depth_top": 1, "depth_bottom": 2, "density": 0.2, "activity": 100, "error": 5}


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        ("depth_top,depth_bottom,density,activity,error\n1,2,0.2,100,5", {}),
        ("Depth (mm),Dry density (kg/m3),210Pb (Bq/g),±\n10-20,200,0.1,0.005", {}),
        ("depth,thickness,DBD,Total Pb-210 (dpm/g),2 sigma\n1.5,1,0.2,6,0.6", {}),
        ("top (cm);bottom (cm);dry bulk density;210Pb (Bq/kg)\n1;2;0,2;100 ± 5", {}),
        ("top (cm),bottom (cm),density,210Pb,error (%),137Cs,error\n1,2,0.2,100,5,9,1", {}),
        ("226Ra error,226Ra,error,210Pb,density,depth\n2,20,5,100,0.2,1-2", {"supported_error": 2}),
        ("depth,thickness,density,excess 210Pb,sd\n1.5,1,0.2,100,5", {"supported": 0}),
        (
            "id,depth(cm),density(g/cm^3),210Pb(Bq/kg),sd(210Pb),thickness(cm),226Ra(Bq/kg),"
            "sd(226Ra)\nA,2,0.2,100,5,1,20,2",
            {"supported": 20, "supported_error": 2},
        ),
    ],
)
def test_a_table_of_activities(tmp_path, text, changes):
    (tmp_path / "lead.csv").write_text(text + "\n")
    found, wanted = read_lead210(tmp_path / "lead.csv"), PLAIN | changes
    assert {name: found[name].item() for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,density,activity,error\n1,0.2,100,5", "thickness"),
        ("depth,thickness,activity,error\n1,1,100,5", "density"),
        ("depth,thickness,density,activity,error\n1,1,200,100,5", "line 2: .*its unit"),
        ("depth,thickness,density,210Pb (cps/g),error\n1,1,0.2,100,5", "unit of"),
        ("depth,thickness,density,activity,error\n1,1,0.2,100,", "line 2: .*error"),
    ],
)
def test_a_table_that_is_not_understood(tmp_path, text, cause):
    (tmp_path / "lead.csv").write_text(text + "\n")
    with pytest.raises(ValueError, match=cause):
        read_lead210(tmp_path / "lead.csv")


@pytest.mark.realdata
def test_alta_lake_against_its_published_ages():
    published = pd.read_csv(FILES / "alta_lake_pb210.csv")
    supported = published.total_pb210_Bq_kg[published.depth_cm > 10].mean()
    published = published[published.published_age_yr < 100]
    found = lead210(
        read_lead210(FILES / "alta_lake_pb210.csv"), 2014, supported, published.depth_cm
    )
    assert_allclose(found["median"] + 64, published.published_age_yr, atol=7)


@pytest.mark.realdata
def test_ll14_from_plums_files_agrees_with_its_caesium_peak():
    top = lead210(read_lead210(FILES / "LL14.csv"))
    assert top["sampled"] == 2018.5
    assert top["lower"].interp(depth=28) < -13 < top["upper"].interp(depth=28)
    found = age_depth(read_dates(FILES / "LL14_14C.csv"), [0, 28], lead210=top)
    assert_allclose(found["median"], [-68.5, -13], atol=1)
    assert (found["outlier_probability"] < 0.2).all()
