"""A kernel's own working tables, in double or single precision.

In single precision two neighbouring sets of lanes fit in the registers of one. `take` and `put`
then move both at once, so the same code does twice the work at the same cost.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np import arrayobj

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes.memory import locate
from xinterp.kernels.lanes.vector import LANES, SINGLES, WIDTH, lanes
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

_HALF = ir.VectorType(ir.FloatType(), WIDTH)


def _pointer(
    context: Context, builder: Builder, signature: Signature, arguments: Values, vector: ir.Type
) -> Value:
    address = locate(context, builder, signature, arguments, repeating=False)[0]
    return builder.bitcast(address, vector.as_pointer())


def _is_single(table: Kind) -> bool:
    return bool(table.dtype == types.float32)


@intrinsic
def scratch(typing: Typing, rows: Kind, columns: Kind, like: Kind | None = None) -> Lowering:
    """An empty (row, column, lane) table on a cache line, in the precision of the array `like`."""
    table = types.Array(getattr(like, "dtype", types.float64), 3, "C")

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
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
def take(typing: Typing, table: Kind, index: Kind) -> Lowering:
    """The set of lanes at (row, column), and in single precision the next column's too."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_pointer(context, builder, signature, arguments, vector), align=8)

    return (SINGLES if _is_single(table) else LANES)(table, index), emit


@intrinsic
def take_one(typing: Typing, table: Kind, index: Kind) -> Lowering:
    """One set of lanes, in double precision."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        kind = ir.VectorType(context.get_value_type(table.dtype), WIDTH)
        vector = builder.load(_pointer(context, builder, signature, arguments, kind), align=8)
        return builder.fpext(vector, context.get_value_type(LANES))

    return LANES(table, index), emit


@intrinsic
def put(typing: Typing, table: Kind, index: Kind, value: Kind) -> Lowering:
    """The inverse of `take`, or of `take_one`."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        vector = arguments[2]
        if value == LANES and _is_single(table):
            vector = builder.fptrunc(vector, _HALF)
        builder.store(
            vector, _pointer(context, builder, signature, arguments, vector.type), align=8
        )
        return context.get_dummy_value()

    return (types.none(table, index, value), emit) if value in (LANES, SINGLES) else None


@intrinsic
def matched(typing: Typing, table: Kind, value: Kind) -> Lowering:
    """Lanes, or each of a named tuple of them, made fit to go with what `take` gives."""

    def kind_of(kind: Kind) -> Kind:
        if isinstance(kind, types.BaseNamedTuple):
            return types.BaseTuple.from_types([kind_of(part) for part in kind], kind.instance_class)
        return SINGLES if kind == LANES and _is_single(table) else kind

    def convert(context: Context, builder: Builder, kind: Kind, vector: Value) -> Value:
        if isinstance(kind, types.BaseNamedTuple):
            parts = zip(kind, cgutils.unpack_tuple(builder, vector), strict=True)
            converted = [convert(context, builder, *part) for part in parts]
            return context.make_tuple(builder, kind_of(kind), converted)
        if kind_of(kind) == kind:
            return vector
        half, twice = builder.fptrunc(vector, _HALF), ir.VectorType(cgutils.int32_t, 2 * WIDTH)
        return builder.shuffle_vector(half, half, twice([*range(WIDTH)] * 2))

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        return convert(context, builder, value, arguments[1])

    return kind_of(value)(table, value), emit


@inline
def clear(table: Floats) -> None:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            put(table, (row, column), lanes(0.0))
