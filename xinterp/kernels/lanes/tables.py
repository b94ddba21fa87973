"""A kernel's own working tables, in double or single precision.

In single precision two neighbouring sets of lanes fit in the registers of one. `take` and `put`
then move both at once, so the same code does twice the work at the same cost.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np import arrayobj

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes.memory import locate
from xinterp.kernels.lanes.vector import LANES, SINGLES, WIDTH, lanes

_HALF = ir.VectorType(ir.FloatType(), WIDTH)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    address = locate(context, builder, signature, arguments, repeating=False)[0]
    return builder.bitcast(address, vector.as_pointer())


def _is_single(table: Any) -> bool:
    return bool(table.dtype == types.float32)


@intrinsic
def scratch(typing: Any, rows: Any, columns: Any, like: Any = None) -> Any:
    """An empty (row, column, lane) table on a cache line, in the precision of the array `like`."""
    table = types.Array(getattr(like, "dtype", types.float64), 3, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(table.dtype)
        shape = [*arguments[:2], cgutils.intp_t(WIDTH)]
        strides = [cgutils.intp_t(context.get_abi_sizeof(element))]
        for size in reversed(shape):
            strides.insert(0, builder.mul(size, strides[0]))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 64)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), element.as_pointer())
        array = context.make_array(table)(context, builder)
        arrayobj.populate_array(array, data, shape, strides[1:], strides[-1], memory)
        return array._getvalue()

    return table(types.intp, types.intp, like or types.none), emit


@intrinsic
def take(typing: Any, table: Any, index: Any) -> Any:
    """The set of lanes at (row, column), and in single precision the next column's too."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_pointer(context, builder, signature, arguments, vector), align=8)

    return (SINGLES if _is_single(table) else LANES)(table, index), emit


@intrinsic
def take_one(typing: Any, table: Any, index: Any) -> Any:
    """One set of lanes, in double precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(table.dtype), WIDTH)
        own = builder.load(_pointer(context, builder, signature, arguments, vector), align=8)
        return builder.fpext(own, context.get_value_type(LANES))

    return LANES(table, index), emit


@intrinsic
def put(typing: Any, table: Any, index: Any, value: Any) -> Any:
    """The inverse of `take`, or of `take_one`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own = arguments[2]
        if value == LANES and _is_single(table):
            own = builder.fptrunc(own, _HALF)
        builder.store(own, _pointer(context, builder, signature, arguments, own.type), align=8)
        return context.get_dummy_value()

    return (types.none(table, index, value), emit) if value in (LANES, SINGLES) else None


@intrinsic
def matched(typing: Any, table: Any, value: Any) -> Any:
    """Lanes, or each of a named tuple of them, made fit to go with what `take` gives."""

    def kind_of(own: Any) -> Any:
        if isinstance(own, types.BaseNamedTuple):
            return types.BaseTuple.from_types([kind_of(part) for part in own], own.instance_class)
        return SINGLES if own == LANES and _is_single(table) else own

    def convert(context: Any, builder: Any, kind: Any, own: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            parts = zip(kind, cgutils.unpack_tuple(builder, own), strict=True)
            converted = [convert(context, builder, *part) for part in parts]
            return context.make_tuple(builder, kind_of(kind), converted)
        if kind_of(kind) == kind:
            return own
        half, twice = builder.fptrunc(own, _HALF), ir.VectorType(cgutils.int32_t, 2 * WIDTH)
        return builder.shuffle_vector(half, half, twice([*range(WIDTH)] * 2))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return convert(context, builder, value, arguments[1])

    return kind_of(value)(table, value), emit


@inline
def clear(table: Floats) -> None:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            put(table, (row, column), lanes(0.0))
