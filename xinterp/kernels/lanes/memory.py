"""Arrays whose last axis runs over cells, and moving lanes in and out of them."""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xinterp.basics.arrays import Array, Floats
from xinterp.kernels.lanes.vector import BITS, FLOATS, LANES, WIDTH, repeat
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


def locate(
    context: Context,
    builder: Builder,
    signature: Signature,
    arguments: Values,
    repeating: bool = True,
) -> tuple[Value, Value]:
    """The address of an element, and whether the array has one cell. Axes of length 1 repeat."""
    # Otherwise each vector that spills to the stack may straddle two cache lines.
    builder.function.attributes.alignstack = 64
    builder.function.attributes.add("nounwind")  # llvmlite skips alignstack if it is alone
    fields = context.data_model_manager[signature.args[0]]
    shape = cgutils.unpack_tuple(builder, fields.get(builder, arguments[0], "shape"))
    zero, one = cgutils.intp_t(0), cgutils.intp_t(1)
    offset = zero
    for axis, size in enumerate(shape):
        offset = builder.mul(offset, size)
        if axis < len(signature.args[1]):
            index = builder.extract_value(arguments[1], axis)
            index = context.cast(builder, index, signature.args[1][axis], types.intp)
            if repeating:
                index = builder.mul(
                    index, builder.zext(builder.icmp_signed("!=", size, one), one.type)
                )
            offset = builder.add(offset, index)
    address = builder.gep(fields.get(builder, arguments[0], "data"), [offset])
    return address, builder.icmp_signed("==", shape[-1], one)


def _addressable(array: Kind, index: Kind, dtypes: Sequence[Kind] = (types.float64,)) -> bool:
    return bool(array.layout == "C" and array.dtype in dtypes and array.ndim == len(index))


@intrinsic
def load(typing: Typing, array: Kind, index: Kind) -> Lowering:
    """The cells from `index` on, in an array that is `padded`. Truths load as 0 and 1."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        address, single = locate(context, builder, signature, arguments)
        kind = ir.VectorType(address.type.pointee, WIDTH)
        result = cgutils.alloca_once(builder, kind)
        with builder.if_else(single, likely=False) as (one_cell, many_cells):
            with one_cell:
                builder.store(repeat(builder, builder.load(address)), result)
            with many_cells:
                vector = builder.bitcast(address, kind.as_pointer())
                builder.store(builder.load(vector, align=1), result)
        loaded = builder.load(result)
        return loaded if kind == FLOATS else builder.uitofp(loaded, FLOATS)

    readable = _addressable(array, index, (types.float64, types.boolean))
    return (LANES(array, index), emit) if readable else None


@intrinsic
def store(typing: Typing, array: Kind, index: Kind, value: Kind) -> Lowering:
    """Write the cells from `index` on, in an array that is `padded`."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        address, single = locate(context, builder, signature, arguments)
        with builder.if_else(single, likely=False) as (one_cell, many_cells):
            with one_cell:
                builder.store(builder.extract_element(arguments[2], cgutils.int32_t(0)), address)
            with many_cells:
                vector = builder.bitcast(address, FLOATS.as_pointer())
                builder.store(arguments[2], vector, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), emit) if _addressable(array, index) else None


@intrinsic
def store_below(typing: Typing, array: Kind, index: Kind, rows: Kind, value: Kind) -> Lowering:
    """`store`, but each lane so many `rows` further down a table."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        address, single = locate(context, builder, signature, arguments)
        shape = context.make_array(signature.args[0])(context, builder, arguments[0]).shape
        width = builder.extract_value(shape, array.ndim - 1)
        offsets = builder.mul(builder.fptosi(arguments[2], BITS), repeat(builder, width))
        offsets = builder.add(offsets, builder.select(single, BITS(0), BITS(list(range(WIDTH)))))
        for lane in map(cgutils.int32_t, range(WIDTH)):
            target = builder.gep(address, [builder.extract_element(offsets, lane)])
            builder.store(builder.extract_element(arguments[3], lane), target)
        return context.get_dummy_value()

    return (types.none(array, index, rows, value), emit) if _addressable(array, index) else None


@intrinsic
def prefetch(typing: Typing, array: Kind, index: Kind) -> Lowering:
    """Ask for the cells after these. Rows lie too far apart for the processor to guess."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        address = locate(context, builder, signature, arguments)[0]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, into_level_2, as_data = map(cgutils.int32_t, (0, 2, 1))
        for ahead in range(WIDTH, 2 * WIDTH, 8):
            line = builder.gep(address, [cgutils.intp_t(ahead)])
            builder.call(fetch, [line, to_read, into_level_2, as_data])
        return context.get_dummy_value()

    return (types.none(array, index), emit) if _addressable(array, index) else None
