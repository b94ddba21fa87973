"""All that `xinterp fill` did not fill is unchanged in the stored output. Synthetic data."""

import itertools

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from xinterp.cli.files import classic
from xinterp.cli.files.opening import Source

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(Consolidated|Zarr.*specification)")
EXACT = "--method brownian --noise 0"
FOLDERS = itertools.count()
#: A type, its attributes, and the stored numbers that mean a gap.
STORAGE = [
    ("f4", {}, [np.nan]),
    ("f8", {"_FillValue": -999.0, "missing_value": -99.0}, [-999, -99, np.nan]),
    ("f4", {"valid_min": 0, "valid_max": 120}, [-5, 1e20]),
    ("i2", {"scale_factor": 0.01, "add_offset": 273.15}, [-32767]),
    ("i2", {"scale_factor": -0.5, "_FillValue": -1, "valid_range": [0, 120]}, [-1, 300]),
    ("i1", {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.1}, [-1]),
    ("u2", {"nodata": 0}, [0]),
    ("i4", {"missing_value": -9}, [-9]),
]


def stored_group(storage, seed):
    (dtype, attrs, codes), rng = storage, np.random.default_rng(seed)
    values = (10.0 + 10 * np.arange(8)[:, None] + np.arange(3)).astype(dtype)
    gaps = (rng.random(values.shape) < 0.3) | [False, False, True]
    gaps[[0, -1], :2] = False
    values[gaps] = rng.choice(codes, gaps.sum())
    if "_FillValue" in attrs:
        attrs = attrs | {"_FillValue": np.dtype(dtype).type(attrs["_FillValue"])}
    flags = {"flag_values": [0, 1], "flag_meanings": "a b", "valid_range": [0, 1]}
    variables = {
        "v": (("time", "cell"), values, attrs | {"coordinates": "height"}),
        "quality": (("time", "cell"), rng.integers(-1, 2, values.shape, "i1"), flags),
        "depth": ("cell", np.int16([5, -32767, -1]), {"scale_factor": 0.3, "missing_value": -1}),
        "serial": ("time", rng.integers(2**60, 2**62, 8)),
        "height": ((), np.float32(2)),
        "name": ("cell", np.array(["Tromsø", "", "=x"], object)),
    }
    time = "time", np.arange(8, dtype="f4") / 3, {"units": "days since 1850-1-1"}
    group = xr.Dataset(variables, {"time": time}, {"title": "t", "levels": 3})
    for variable in group.variables.values():
        variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
    return group, gaps


@settings(
    max_examples=14,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from(STORAGE),
    st.sampled_from([None, 2, 3]),
    st.sampled_from(["nc", "zarr"]),
    st.sampled_from(["/", "/a/b"]),
    st.integers(0, 99),
)
def test_what_is_not_filled_is_unchanged(
    command, tmp_path, storage, zarr_format, suffix, path, seed
):
    number, (group, gaps) = next(FOLDERS), stored_group(storage, seed)
    source = tmp_path / f"{number}.{'zarr' if zarr_format else 'nc'}"
    tree = xr.DataTree.from_dict({path: group, "/notes": xr.Dataset({"n": 1}, attrs={"by": "x"})})
    tree.to_zarr(source, zarr_format=zarr_format) if zarr_format else tree.to_netcdf(
        source, engine="netcdf4"
    )
    status, _, said = command(f"fill {source} -o out{number}.{suffix} {EXACT}")
    assert status == 0, said
    before, after = (Source.open(one).raw for one in (source, tmp_path / f"out{number}.{suffix}"))
    assert set(before) == set(after)
    for name, old in before.items():
        new = after[name]
        assert old.attrs.items() <= new.attrs.items()
        for key, variable in old.variables.items():
            kept = new.variables[key].compute()
            assert kept.dtype == variable.dtype or key == "name"
            if key == "v":
                filled = gaps & [True, True, False]
                assert_array_equal(new.v_filled == 1, filled)
                assert_allclose(
                    kept.values[filled],
                    (10.0 + 10 * np.arange(8)[:, None] + np.arange(3))[filled],
                    rtol=1e-5,
                )
                kept.values[filled] = variable.values[filled]
                del kept.attrs["ancillary_variables"]
            xr.testing.assert_identical(kept, variable.compute())


def test_netcdf_types_that_xarray_would_change(command):
    with netCDF4.Dataset("in.nc", "w") as file:
        for dim, size in {"time": None, "log": None, "letter": 2, "unused": 4}.items():
            file.createDimension(dim, size)
        file.createVariable("v", "f4", "time")[:] = [1, np.nan, 3]
        file.createVariable("mode", "S1", "time", fill_value=b" ")[:] = [b"R", b" ", b"D"]
        file.createVariable("entries", "S1", ("log", "letter"))
        sky = file.createEnumType("u1", "sky_t", {"clear": 0, "cloud": 1})
        file.createVariable("sky", sky, "time", fill_value=0)[:] = np.uint8([0, 1, 1])
    status, _, said = command(f"fill in.nc -o out.nc {EXACT}")
    assert status == 0, said
    with netCDF4.Dataset("in.nc") as old, netCDF4.Dataset("out.nc") as new:
        assert list(new.variables)[:4] == list(old.variables)
        assert [str(one) for one in new.dimensions.values()] == [
            str(one) for one in old.dimensions.values()
        ]
        for name in "mode", "entries", "sky":
            assert (str(new[name]), new[name][:].tolist()) == (
                str(old[name]),
                old[name][:].tolist(),
            )
        assert_allclose(new["v"][:], [1, 2, 3])


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("length", [None, 5])
def test_a_classic_file_that_lacks_its_last_byte(tmp_path, form, length):
    path = tmp_path / "in.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{form}") as file:
        file.title = "odd"
        file.createDimension("time", length)
        for name, dtype in {"a": "i2", "b": "f8"}.items():
            file.createVariable(name, dtype, "time")[:] = np.arange(5)
    classic.require_whole(path)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="ends before"):
        classic.require_whole(path)


def days(first, last, **variables):
    steps = np.arange(first, last)
    made = {name: ("time", scale * steps, attrs) for name, (scale, attrs) in variables.items()}
    return xr.Dataset(made, {"time": pd.Timestamp("2020") + pd.to_timedelta(steps, "D")})


def test_files_that_lack_a_variable_or_a_day(command):
    flag = 1, {"flag_meanings": "a"}
    days(0, 2, t=(1.0, {})).to_netcdf("0.nc")
    days(2, 4, t=(1.0, {"units": "K"}), o2=(2.0, {}), q=flag).to_netcdf("1.nc")
    days(4, 5).to_netcdf("2.nc")
    days(6, 8, t=(1.0, {}), o2=(2.0, {})).to_netcdf("3.nc")
    assert "lacks 1 of its steps" in command(f"fill 0.nc 1.nc 2.nc 3.nc -o a.nc {EXACT}")[2]
    status, _, said = command(f"fill 0.nc 1.nc 2.nc 3.nc -o b.zarr --step 1D {EXACT}")
    assert status == 0, said
    found = xr.open_zarr("b.zarr")
    assert_allclose([found.t, found.o2.clip(4)], [np.arange(8), 2 * np.arange(8).clip(2)])
    assert (found.t.units, list(found.q.dropna("time").values)) == ("K", [2, 3])


def test_step_in_a_file_whose_groups_share_its_time(command):
    data = days(0, 6, t=(1.0, {}), n=(1, {})).drop_isel(time=2)
    groups = {"/": data.coords.to_dataset(), "/sea": data.drop_vars("time")}
    xr.DataTree.from_dict(groups).to_netcdf("in.nc", engine="netcdf4")
    status, _, said = command(f"fill in.nc -o out.nc --var sea/t --step 1D {EXACT}")
    assert status == 0, said
    with xr.open_datatree("out.nc") as tree:
        assert_allclose([tree["sea"].t, tree["sea"].n], [range(6), [0, 1, np.nan, 3, 4, 5]])
    assert command(f"fit in.nc -o fit.nc --group sea --var t {EXACT}")[0] == 0


def test_daily_files_with_their_dates_in_their_names(command):
    names = "a_20200130.nc", "a_2020-01-31.nc", "A2020034.nc"
    for name, value in zip(names, [0, np.nan, 4], strict=True):
        xr.Dataset({"t": ("x", [value, 1.0])}).to_netcdf(name)
    line = f"fill {' '.join(names)} -o out.nc {EXACT}"
    assert "--time-from-names" in command(line)[2]
    assert command(f"{line} --time-from-names")[0] == 0
    assert_allclose(xr.load_dataset("out.nc").t[:, 0], [0, 1, 4])


def test_a_stale_range_is_told_of_and_not_written(command):
    days(0, 9, t=(1.0, {"valid_range": [270.0, 320]})).where(lambda d: d.t != 4).to_netcdf("in.nc")
    assert "stale" in command(f"fill in.nc -o out.nc {EXACT}")[2]
    with netCDF4.Dataset("out.nc") as stored:
        assert_allclose(stored["t"][:].filled(np.nan), range(9))


def test_a_covariate_and_a_mask_from_another_file(command, rng):
    truth = days(0, 60).assign(t=(("time", "cell"), rng.normal(size=(60, 2))))
    truth.where(truth.time.dt.day % 5 > 0).to_netcdf("in.nc")
    other = (3 * truth + 7).rename(time="valid_time").assign(sea=("cell", [1, 0]))
    other.to_netcdf("other.nc")
    flags = "--covariate other.nc:t --mask other.nc:sea --draws 3 --seed 1"
    status, _, said = command(f"fill in.nc -o out.nc {flags}")
    assert status == 0, said
    found = xr.load_dataset("out.nc")
    assert_allclose(found.t[:, 0], truth.t[:, 0], atol=0.1)
    assert (found.t[:, 1].count(), found.t_draws.shape) == (49, (3, 60, 2))
    assert "would replace the input" in command(f"fill in.nc -o other.nc --overwrite {flags}")[2]


def test_groups_with_times_of_their_own(command):
    daily = days(0, 5, t=(1.0, {})).where(lambda data: data.t != 2)
    groups = {"a": daily, "b/c": daily.rename(time="date")}
    xr.DataTree.from_dict(groups).to_netcdf("in.nc", engine="netcdf4")
    assert command(f"fill in.nc -o out.nc {EXACT}")[0] == 0
    with xr.open_datatree("out.nc") as tree:
        assert_allclose([tree["a"].t, tree["b/c"].t], [range(5)] * 2)
