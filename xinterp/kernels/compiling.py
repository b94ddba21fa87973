"""How inner loops are compiled: cached on disk, free of the GIL, and with no thread pool."""

import contextlib
import functools
import gc
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core.compiler import Compiler, CompileResult
from numba.core.dispatcher import Dispatcher

from xinterp.kernels import caching, inlining

Function = TypeVar("Function", bound=Callable[..., object])

# Full fastmath would assume that there is no NaN, and NaN marks a missing value.
_OPTIONS: dict[str, object] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parents[1]
#: These shape no machine code, so a change in them keeps the cache.
_NOT_COMPILED = {_PACKAGE / "kernels" / name for name in ("caching.py", "parallel.py")}
_IMPORT = re.compile(r"^from xinterp\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)

#: Every kernel that has been imported.
KERNELS: list[Dispatcher] = []


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    # Numba's cache watches one file, but a kernel inlines code from those that it imports.
    function.__qualname__ += "_" + _checksum(Path(function.__code__.co_filename))
    try:
        compiled = numba.njit(cache=True, pipeline_class=_Compiler, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(AttributeError):  # a Numba with other internals keeps its own way
        compiled._cache._cache_file = caching.CheckedFiles(compiled._cache._cache_file)
    KERNELS.append(compiled)
    return cast(Function, compiled)


class _Compiler(Compiler):
    """Pauses the garbage collector, which a compiler's many small objects would keep busy."""

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def inline(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It may not make or return an array."""
    inlining.register(function, lambda *_: function, _OPTIONS)
    return function


def dispatched(function: Function) -> Function:
    """Inside a kernel, call the method of this name of the first argument, a named tuple.

    Numba cannot look up such a method by itself.
    """

    def method(owner: numba.types.Type, *_: numba.types.Type) -> Function:
        return cast(Function, getattr(owner.instance_class, function.__name__))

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
        _source(module)
        for module in sorted(reached - _NOT_COMPILED)
        if "xinterp.kernels" in _source(module) or module.is_relative_to(_PACKAGE / "kernels")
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
