import os
import shutil
import subprocess
import sys
from pathlib import Path

import xarray as xr

import xinterp


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


def test_importing_leaves_the_slow_libraries_for_later():
    loaded = python("import sys, xinterp; print(*sys.modules)").split()
    slow = {"numba", "scipy.linalg", "matplotlib", "dask", "distributed", "pint"}
    assert not slow & set(loaded)


def test_a_program_that_has_set_its_locale_keeps_it():
    code = (
        "import locale, xinterp.labelled.inputs.units as units;"
        "before = locale.setlocale(locale.LC_ALL, '');"
        "print(units.same('K', 'kelvin'), locale.setlocale(locale.LC_ALL) == before)"
    )
    assert python(code, env=os.environ | {"LC_ALL": "C.UTF-8"}).split() == ["True", "True"]


def test_an_install_where_nothing_can_be_written(tmp_path):
    package = tmp_path / "xinterp"
    shutil.copytree(
        Path(xinterp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in each cache folder's place stops root too, which permissions would not.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    code = (
        "import xinterp, xinterp.series.named_prior;"
        "print(xinterp.__file__, float(xinterp.radiocarbon.calibrate(2450, 20)['median']))"
    )
    assert python(code, cwd=tmp_path, env=environment).split() == [
        str(package / "__init__.py"),
        str(float(xinterp.radiocarbon.calibrate(2450, 20)["median"])),
    ]


def test_the_public_names_are_those_of_the_api_reference():
    def public(owner):
        return {name for name in dir(owner) if not name.startswith("_")}

    assert public(xinterp) == {"convert_age", "cores", "radiocarbon", "read_table"}
    assert set(xinterp.cores.__all__) == {
        *("age_depth", "lead210", "on_time"),
        *("read_dates", "read_durations", "read_lead210", "read_proxies"),
    }
    assert set(xinterp.radiocarbon.__all__) == {
        *("calibrate", "load_curve", "combine", "wiggle_match", "sequence"),
        *("bc_ad", "hpd", "quantile", "summed_probability"),
    }
    assert public(xr.Dataset().binterp) == {
        *("auto", "brownian", "cardinal", "curvature", "matern"),
        *("motabar", "wiener", "spacetime", "fill", "validate", "calibrate", "plot"),
    }
