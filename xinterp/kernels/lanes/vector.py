"""The type, and its operators as LLVM vector instructions."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xinterp.kernels.compiling import inline
from xinterp.kernels.lowering import (
    Builder,
    Context,
    Kind,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
)

WIDTH = 16


if TYPE_CHECKING:
    from xinterp.kernels.lanes import Lanes  # as `__init__.pyi` declares it
else:

    class Lanes:
        """One float for each of `WIDTH` cells. Outside a kernel it is only a name."""


FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
BITS = ir.VectorType(ir.IntType(64), WIDTH)


class _Vector(types.Type):
    """Numba's type for lanes of floats or of truth values."""


LANES = _Vector("Lanes")
#: Twice as many lanes in single precision. They have arithmetic, comparisons and roots only.
SINGLES = _Vector("SingleLanes")
_TRUTHS, _SINGLE_TRUTHS = _Vector("LaneTruths"), _Vector("SingleLaneTruths")
_IN_LLVM = {
    LANES: FLOATS,
    SINGLES: ir.VectorType(ir.FloatType(), 2 * WIDTH),
    _TRUTHS: ir.VectorType(ir.IntType(1), WIDTH),
    _SINGLE_TRUTHS: ir.VectorType(ir.IntType(1), 2 * WIDTH),
}


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Vector) -> None:
        super().__init__(manager, kind, _IN_LLVM[kind])


def repeat(builder: Builder, scalar: Value, count: int = WIDTH) -> Value:
    empty = ir.VectorType(scalar.type, count)(ir.Undefined)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, count)(None))


def _as_lanes(
    context: Context, builder: Builder, kinds: Sequence[Kind], values: Values
) -> list[Value]:
    is_single = SINGLES in kinds or _SINGLE_TRUTHS in kinds
    number, count = (types.float32, 2 * WIDTH) if is_single else (types.float64, WIDTH)
    return [
        value
        if isinstance(kind, _Vector)
        else repeat(builder, context.cast(builder, value, kind, number), count)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(
    operation: Callable[..., object],
    results: dict[_Vector, _Vector],
    emit: Callable[[Builder, Value, Value], Value],
) -> None:
    """Give lanes a binary operator, with other lanes or with a plain number."""

    def result(left: Kind, right: Kind) -> _Vector | None:
        vectors = {kind for kind in (left, right) if isinstance(kind, _Vector)}
        return results.get(*vectors) if len(vectors) == 1 else None

    def lower(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        return emit(builder, *_as_lanes(context, builder, signature.args, arguments))

    type_callable(operation)(lambda context: result)
    for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(operation, *pair)(lower)


def _arithmetic(instruction: str) -> Callable[[Builder, Value, Value], Value]:
    # The flags let LLVM drop the zeros in a prior's matrices. So test for NaN before computing.
    return lambda builder, *pair: getattr(builder, instruction)(
        *pair, flags=("contract", "nnan", "nsz")
    )


_COMPARED = {LANES: _TRUTHS, SINGLES: _SINGLE_TRUTHS}
for _name in "add", "sub", "mul", "truediv":
    for _variant in _name, f"i{_name}":
        _emit = _arithmetic(f"f{_name[-3:]}")
        _define(getattr(operator, _variant), {LANES: LANES, SINGLES: SINGLES}, _emit)
_define(operator.lt, _COMPARED, lambda builder, *pair: builder.fcmp_ordered("<", *pair))
_define(operator.ne, _COMPARED, lambda builder, *pair: builder.fcmp_unordered("!=", *pair))
_define(operator.gt, _COMPARED, lambda builder, *pair: builder.fcmp_ordered(">", *pair))


@intrinsic
def lanes(typing: Typing, number: Kind) -> Lowering:
    """`number` in every lane."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        return _as_lanes(context, builder, signature.args, arguments)[0]

    return LANES(number), emit


@intrinsic
def varies(typing: Typing, value: Kind) -> Lowering:
    """Whether these are lanes and not a plain number. The compiler drops the other branch."""
    return types.boolean(value), lambda *_: ir.IntType(1)(isinstance(value, _Vector))


@intrinsic
def where(typing: Typing, condition: Kind, chosen: Kind, otherwise: Kind) -> Lowering:
    """As `numpy.where`: the branch that a lane can take."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        return builder.select(*_as_lanes(context, builder, signature.args, arguments))

    return (SINGLES if condition == _SINGLE_TRUTHS else LANES)(condition, chosen, otherwise), emit


@intrinsic
def any_of(typing: Typing, truths: Kind) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(truths), emit


@intrinsic
def is_finite(typing: Typing, value: Kind) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        magnitude = builder.and_(builder.bitcast(arguments[0], BITS), BITS(2**63 - 1))
        return builder.icmp_signed("<", magnitude, builder.bitcast(FLOATS(math.inf), BITS))

    return _TRUTHS(value), emit


@intrinsic
def sqrt(typing: Typing, square: Kind) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        floats = arguments[0].type
        name = f"llvm.sqrt.v{floats.count}f{32 if square == SINGLES else 64}"
        root = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(floats, [floats]), name
        )
        return builder.call(root, arguments)

    return square(square), emit


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, left, right)


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, right, left)
