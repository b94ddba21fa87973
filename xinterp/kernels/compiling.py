"""How inner loops are compiled: cached on disk, free of the GIL, and with no thread pool."""

import contextlib
import functools
import gc
import hashlib
import logging
import pickle
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

from xinterp.kernels import inlining

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that there is no NaN, and NaN marks a missing value.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from xinterp\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    # Numba's cache watches one file, but a kernel inlines code from those that it imports.
    function.__qualname__ += "_" + _checksum(Path(function.__code__.co_filename))
    try:
        compiled = numba.njit(cache=True, pipeline_class=_Compiler, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))
    with contextlib.suppress(AttributeError):  # a Numba with other internals keeps its own way
        compiled._cache._cache_file = _FilePerSignature(compiled._cache._cache_file)
    return cast(Function, compiled)


class _Compiler(Compiler):
    """Pauses the garbage collector, which a compiler's many small objects would keep busy."""

    def compile_extra(self, function: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _FilePerSignature:
    """Names each cached version of a kernel after what it is.

    Numba numbers them in a shared index, so two workers that compile different versions at once
    can take one number, and later load each other's code.
    """

    def __init__(self, files: Any) -> None:
        self._name, self._save, self._load = files._data_name, files._save_data, files._load_data
        self._stamp, self.flush = files._version, files.flush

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
            _announce()
            return None


@functools.cache
def _announce() -> None:
    logging.getLogger("xinterp").warning(
        "xinterp: compiling for this machine, which takes some seconds and is done only once"
    )


def inline(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It may not make or return an array."""
    inlining.register(function, lambda *_: function, _OPTIONS)
    return function


def dispatched(function: Function) -> Function:
    """Inside a kernel, call the method of this name of the first argument, a named tuple.

    Numba cannot look up such a method by itself.
    """

    def method(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, function.__name__)

    inlining.register(function, method, _OPTIONS)
    return function


@functools.cache
def _checksum(path: Path) -> str:
    """Of a module, and of the compiled code that it imports, however indirectly."""
    reached, waiting = {path}, [path]
    while waiting:
        found = _imports(waiting.pop()) - reached
        reached |= found
        waiting += found
    compiled = (
        _source(own)
        for own in sorted(reached)
        if "xinterp.kernels" in _source(own) or own.is_relative_to(_PACKAGE / "kernels")
    )
    return f"{zlib.crc32(''.join(compiled).encode()):08x}"


@functools.cache
def _imports(path: Path) -> frozenset[Path]:
    found: list[Path] = []
    for module, names in _IMPORT.findall(_source(path)):
        stem = _PACKAGE.joinpath(*module.split("."))
        found += stem.with_suffix(".py"), stem / "__init__.py"
        found += (stem / f"{name}.py" for name in re.findall(r"\w+", names))
    return frozenset(filter(Path.is_file, found))


@functools.cache
def _source(path: Path) -> str:
    return path.read_text("utf-8")
