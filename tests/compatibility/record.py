"""Pin a release. With that release installed: `python -m tests.compatibility.record <commit>`.

A release's folder is written once and never again.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import xarray as xr

from tests.compatibility import calls

RELEASES = Path(__file__).with_name("releases")
STORED = "auto", "wiener_default", "motabar_default", "reading", "fill", "spacetime", "validate"
ZARR = {"calibration": 2, "gamma": 3}


def record(folder):
    folder.mkdir(parents=True)
    results = {name: call().compute() for name, call in (calls.SPELLED_OUT | calls.CHOSEN).items()}
    for name in (*calls.SPELLED_OUT, *STORED):
        packed = {key: {"zlib": True} for key, array in results[name].items() if array.size > 500}
        results[name].to_netcdf(folder / f"{name}.nc", encoding=packed)
    for name, version in ZARR.items():
        with tempfile.TemporaryDirectory() as store:
            results[name].to_zarr(store, mode="w", zarr_format=version)
            shutil.make_archive(folder / f"{name}.zarr", "zip", store)
    surface = {
        "signatures": calls.signatures(),
        "flags": {command: calls.flags(command) for command in ("", *calls.COMMANDS)},
        "outputs": {name: calls.outputs(result) for name, result in results.items()},
        "status": calls.status_bits(results["curvature"]),
        "readings": calls.readings(xr.load_dataset(folder / "calibration.nc")),
    }
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface.items()
    )
    (folder / "surface.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    record(RELEASES / sys.argv[1])
