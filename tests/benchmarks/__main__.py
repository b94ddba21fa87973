"""Print one table of ratios against peers: `make bench`, or `make bench ONLY="series skill"`."""

import importlib
import platform
import sys

import dask
import scipy.linalg  # noqa: F401  (so that the limit on threads reaches its BLAS too)
from threadpoolctl import threadpool_limits

SUITES = ["series", "skill", "cubes", "gaps", "scattered", "paleo", "archive", "large_cubes"]


def main(suites):
    print(f"Python {platform.python_version()} on {platform.machine()}; one thread unless said.\n")
    print("| Case | Compared with | Result | Aim | Met |\n|---|---|---|---|---|")
    with dask.config.set(num_workers=1), threadpool_limits(1):
        for suite in suites:
            for row in importlib.import_module(f"tests.benchmarks.{suite}").rows():
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or SUITES)
