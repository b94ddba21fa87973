"""Functions that exist only inside the kernels that call them.

Numba would optimise each one and make machine code for it, and then do both again in every caller.
That took most of a first call's time. Here LLVM sees a helper only as a part of a kernel.
"""

import functools
import inspect
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from xinterp.kernels.lowering import (
    Builder,
    Context,
    Kind,
    Signature,
    Value,
    Values,
)


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register(
    name: Callable[..., object],
    source: Callable[..., Callable[..., object]],
    options: dict[str, object],
) -> None:
    """Where a kernel calls `name`, inline the function that `source` gives for those types."""
    target, parameters = registry.cpu_target, inspect.signature(name)

    @functools.cache
    def compiled(kinds: tuple[Kind, ...]) -> compiler.CompileResult:
        flags = target.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.forceinline = True
        flags.nrt = False  # or it would count references to its arrays, in the inner loop
        contexts = target.typing_context, target.target_context
        library = _Unoptimised(contexts[1].codegen(), name.__qualname__)
        return compiler.compile_extra(*contexts, source(*kinds), kinds, None, flags, {}, library)

    class Template(templates.AbstractTemplate):
        key, prefer_literal = name, False

        def generic(self, positional: Sequence[Kind], named: dict[str, Kind]) -> Signature:
            given = parameters.bind(*positional, **named).arguments
            kinds = (
                types.unliteral(given[key]) if key in given else types.Omitted(parameter.default)
                for key, parameter in parameters.parameters.items()
            )
            return compiled(tuple(kinds)).signature.replace(pysig=parameters)

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        result = compiled(tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    templates.infer_global(name, types.Function(Template))
    lower_builtin(name, types.VarArg(types.Any))(emit)
