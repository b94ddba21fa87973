"""How inner loops are compiled: cached on disk, free of the GIL, and with no thread pool."""

import contextlib
import functools
import hashlib
import pickle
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
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))
    with contextlib.suppress(AttributeError):  # a Numba with other internals keeps its own way
        compiled._cache._cache_file = _FilePerSignature(compiled._cache._cache_file)
    return cast(Function, compiled)


class _FilePerSignature:
    """Names each cached version of a kernel after what it is.

    Numba numbers them in a shared index, so two workers that compile different versions at once
    can take one number, and later load each other's code.
    """

    def __init__(self, files: Any) -> None:
        self._name, self._save, self._load = files._data_name, files._save_data, files._load_data
        self._stamp, self.flush = (files._version, files._source_stamp), files.flush

    def _file(self, key: Any) -> Any:
        digest = hashlib.sha256(repr((self._stamp, key)).encode()).digest()
        return self._name(int.from_bytes(digest[:8]))

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # such as a full disk
            self._save(self._file(key), data)

    def load(self, key: Any) -> Any:
        try:
            return self._load(self._file(key))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None


def inline(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It may not make or return an array.

    That lets Numba skip counting references to its arguments, an atomic call in the inner loop.
    """
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """`inline` for a function that makes an array."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _checksum(folder: Path) -> str:
    paths = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("lanes/*.py"))]
    sources = (path.read_bytes() for path in paths)
    compiled = b"".join(source for source in sources if b"xinterp.compiled" in source)
    return f"{zlib.crc32(compiled):08x}"
