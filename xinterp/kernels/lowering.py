"""Names for what Numba hands to the code that writes a function's LLVM instructions."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.core import base, typing

Typing: TypeAlias = typing.Context
Context: TypeAlias = base.BaseContext
Builder: TypeAlias = ir.IRBuilder
Signature: TypeAlias = typing.Signature
#: Numba's type of an argument, known while compiling.
Kind: TypeAlias = types.Type
#: An argument or a result in LLVM.
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
#: Writes a function's instructions.
Emit: TypeAlias = Callable[[Context, Builder, Signature, Values], Value]
#: What an intrinsic returns. None refuses the arguments' types.
Lowering: TypeAlias = tuple[Signature, Emit] | None
