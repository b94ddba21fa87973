"""A Numba number that holds one float for each of 16 cells.

A Kalman filter cannot be vectorised along time, but it can across cells. With `Lanes` a kernel
reads like the filter for one cell, while its state stays in vector registers and each operator
is a vector instruction, on any processor that LLVM knows.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xinterp.arrays import Array, Floats
from xinterp.compiled import allocating, inline

WIDTH = 16

Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
# Adding this leaves a small float's nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


def padded(array: Array) -> Array:
    """`array` in C order, its last axis filled up to whole lanes unless it has one cell."""
    cells = array.shape[-1]
    if cells == 1 or cells % WIDTH == 0:
        return array if array.flags.c_contiguous and array.flags.writeable else array.copy()
    result = np.empty((*array.shape[:-1], cells + -cells % WIDTH), array.dtype)
    result[..., :cells] = array
    result[..., cells:] = array[..., -1:]
    return result


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


@allocating
def scratch(rows: int, columns: int) -> Floats:
    """An `aligned` table of lanes, inside a kernel."""
    size = rows * columns * WIDTH
    memory = np.empty(size + 8)
    start = 8 - np.intp(memory.ctypes.data) % 64 // 8
    return memory[start : start + size].reshape((rows, columns, WIDTH))


class _Vector(types.Type):
    """Numba's type for lanes of floats or of truth values."""


_lanes = _Vector("Lanes")
_truths = _Vector("LaneTruths")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        vector = _FLOATS if kind == _lanes else ir.VectorType(ir.IntType(1), WIDTH)
        super().__init__(manager, kind, vector)


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, _Vector)
        else _repeat(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(operation: Any, result: _Vector, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Give lanes a binary operator, with other lanes or with a plain number."""

    @type_callable(operation)
    def typer(context: Any) -> Any:
        return lambda left, right: result if _lanes in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature.args, arguments))

    for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(operation, *pair)(lower)


def _arithmetic(instruction: str) -> Callable[[Any, Any, Any], Any]:
    # The flags let LLVM drop the zeros in a prior's matrices. So test for NaN before computing.
    return lambda builder, *pair: getattr(builder, instruction)(
        *pair, flags=("contract", "nnan", "nsz")
    )


for _name in "add", "sub", "mul", "truediv":
    for _variant in _name, f"i{_name}":
        _define(getattr(operator, _variant), _lanes, _arithmetic(f"f{_name[-3:]}"))
_define(operator.lt, _truths, lambda builder, *pair: builder.fcmp_ordered("<", *pair))
_define(operator.gt, _truths, lambda builder, *pair: builder.fcmp_ordered(">", *pair))


@intrinsic
def lanes(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_lanes(context, builder, signature.args, arguments)[0]

    return _lanes(number), emit


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """As `numpy.where`: the branch that a lane can take."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*_as_lanes(context, builder, signature.args, arguments))

    return _lanes(condition, chosen, otherwise), emit


@intrinsic
def is_finite(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        magnitude = builder.and_(builder.bitcast(arguments[0], _BITS), _BITS(2**63 - 1))
        return builder.icmp_signed("<", magnitude, builder.bitcast(_FLOATS(math.inf), _BITS))

    return _truths(value), emit


@intrinsic
def sqrt(typing: Any, square: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(root, arguments)

    return _lanes(square), emit


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of an element, and whether the array has one cell. Axes of length 1 repeat."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    zero, one = cgutils.intp_t(0), cgutils.intp_t(1)
    offset, stride = zero, one
    for axis in reversed(range(len(shape))):
        index = builder.extract_value(arguments[1], axis)
        index = context.cast(builder, index, signature.args[1][axis], types.intp)
        moves = builder.select(builder.icmp_signed("==", shape[axis], one), zero, stride)
        offset = builder.add(offset, builder.mul(index, moves))
        stride = builder.mul(stride, shape[axis])
    return builder.gep(array.data, [offset]), builder.icmp_signed("==", shape[-1], one)


def _addressable(array: Any, index: Any, dtypes: Any = (types.float64,)) -> bool:
    return bool(array.layout == "C" and array.dtype in dtypes and array.ndim == len(index))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The cells from `index` on, in an array that is `padded`. Truths load as 0 and 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, single = _locate(context, builder, signature, arguments)
        # Otherwise each vector that spills to the stack may straddle two cache lines.
        builder.function.attributes.alignstack = 64
        builder.function.attributes.add("nounwind")  # llvmlite skips alignstack if it is alone
        kind = ir.VectorType(address.type.pointee, WIDTH)
        result = cgutils.alloca_once(builder, kind)
        with builder.if_else(single, likely=False) as (one_cell, many_cells):
            with one_cell:
                builder.store(_repeat(builder, builder.load(address)), result)
            with many_cells:
                vector = builder.bitcast(address, kind.as_pointer())
                builder.store(builder.load(vector, align=1), result)
        loaded = builder.load(result)
        return loaded if kind == _FLOATS else builder.uitofp(loaded, _FLOATS)

    readable = _addressable(array, index, (types.float64, types.boolean))
    return (_lanes(array, index), emit) if readable else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the cells from `index` on, in an array that is `padded`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, single = _locate(context, builder, signature, arguments)
        with builder.if_else(single, likely=False) as (one_cell, many_cells):
            with one_cell:
                builder.store(builder.extract_element(arguments[2], cgutils.int32_t(0)), address)
            with many_cells:
                vector = builder.bitcast(address, _FLOATS.as_pointer())
                builder.store(arguments[2], vector, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), emit) if _addressable(array, index) else None


@intrinsic
def store_below(typing: Any, array: Any, index: Any, rows: Any, value: Any) -> Any:
    """`store`, but each lane so many `rows` further down a table."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, single = _locate(context, builder, signature, arguments)
        shape = context.make_array(signature.args[0])(context, builder, arguments[0]).shape
        width = builder.extract_value(shape, array.ndim - 1)
        offsets = builder.mul(builder.fptosi(arguments[2], _BITS), _repeat(builder, width))
        offsets = builder.add(offsets, builder.select(single, _BITS(0), _BITS(list(range(WIDTH)))))
        for lane in map(cgutils.int32_t, range(WIDTH)):
            target = builder.gep(address, [builder.extract_element(offsets, lane)])
            builder.store(builder.extract_element(arguments[3], lane), target)
        return context.get_dummy_value()

    return (types.none(array, index, rows, value), emit) if _addressable(array, index) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cells after these. Rows lie too far apart for the processor to guess."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _locate(context, builder, signature, arguments)[0]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, into_level_2, as_data = map(cgutils.int32_t, (0, 2, 1))
        for ahead in range(WIDTH, 2 * WIDTH, 8):
            line = builder.gep(address, [cgutils.intp_t(ahead)])
            builder.call(fetch, [line, to_read, into_level_2, as_data])
        return context.get_dummy_value()

    return (types.none(array, index), emit) if _addressable(array, index) else None


@intrinsic
def split_exponent(typing: Any, positive: Any) -> Any:
    """A mantissa in [1, 2) and a power of two, so that a long product needs just one logarithm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _BITS)
        fraction = builder.and_(bits, _BITS(2**_MANTISSA_BITS - 1))
        mantissa = builder.or_(fraction, builder.bitcast(_FLOATS(1.0), _BITS))
        biased = builder.lshr(bits, _BITS(_MANTISSA_BITS))
        shifted = builder.or_(biased, builder.bitcast(_FLOATS(_ROUNDER), _BITS))
        exponent = builder.fsub(builder.bitcast(shifted, _FLOATS), _FLOATS(_ROUNDER + 1023))
        parts = builder.bitcast(mantissa, _FLOATS), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(positive), emit


@intrinsic
def _two_to_the(typing: Any, whole: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.bitcast(builder.fadd(arguments[0], _FLOATS(_ROUNDER + 1023)), _BITS)
        return builder.bitcast(builder.shl(biased, _BITS(_MANTISSA_BITS)), _FLOATS)

    return _lanes(whole), emit


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, left, right)


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, right, left)


_TAIL_COEFFICIENTS = tuple(1 / np.cumprod(np.arange(1.0, 13))[:1:-1])
LOG_2 = np.log(2)
_ATANH_COEFFICIENTS = tuple(2 / np.arange(21.0, 0, -2))


@inline
def log(positive: Lanes) -> Lanes:
    """The natural logarithm, from the series of 2 atanh((m - 1) / (m + 1)) for the mantissa m."""
    mantissa, exponent = split_exponent(positive)
    high = lanes(2**0.5) < mantissa
    mantissa, exponent = where(high, 0.5 * mantissa, mantissa), where(high, exponent + 1, exponent)
    ratio, series = (mantissa - 1.0) / (mantissa + 1.0), lanes(0.0)
    for coefficient in _ATANH_COEFFICIENTS:
        series = series * (ratio * ratio) + coefficient
    return where(is_finite(positive), series * ratio + LOG_2 * exponent, positive)


@inline
def exp_tail(x: Lanes) -> Lanes:
    """exp(x) - 1 - x - x**2 / 2 for 0 <= x < 700, keeping its digits where x is small."""
    doublings = (x * (1 / LOG_2) + _ROUNDER) - _ROUNDER
    rest = x - doublings * LOG_2
    tail = lanes(0.0)
    for coefficient in _TAIL_COEFFICIENTS:
        tail = tail * rest + coefficient
    tail *= rest * rest * rest
    whole = _two_to_the(doublings) * (1.0 + rest * (1.0 + 0.5 * rest) + tail)
    return where(doublings < 0.5, tail, whole - (1.0 + x * (1.0 + 0.5 * x)))
