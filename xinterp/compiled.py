"""How inner loops are compiled: cached on disk, free of the GIL, and with no thread pool."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that there is no NaN, and NaN marks a missing value.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    # Numba's cache watches one file, but a kernel inlines code from the files beside it.
    function.__qualname__ += "_" + _checksum(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile `function` into each kernel that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _checksum(folder: Path) -> str:
    paths = [*sorted(folder.glob("*.py")), Path(__file__).with_name("lanes.py")]
    sources = (path.read_bytes() for path in paths)
    compiled = b"".join(source for source in sources if b"xinterp.compiled" in source)
    return f"{zlib.crc32(compiled):08x}"
