"""Logarithms and exponentials, for which LLVM has no vector instructions."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes.vector import (
    BITS,
    FLOATS,
    LANES,
    SINGLES,
    Lanes,
    is_finite,
    lanes,
    where,
)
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

_MANTISSA_BITS = 52
# Adding this leaves a small float's nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


@intrinsic
def split_exponent(typing: Typing, positive: Kind) -> Lowering:
    """A mantissa in [1, 2) and a power of two, so that a long product needs just one logarithm."""

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        bits = builder.bitcast(arguments[0], BITS)
        fraction = builder.and_(bits, BITS(2**_MANTISSA_BITS - 1))
        mantissa = builder.or_(fraction, builder.bitcast(FLOATS(1.0), BITS))
        biased = builder.lshr(bits, BITS(_MANTISSA_BITS))
        shifted = builder.or_(biased, builder.bitcast(FLOATS(_ROUNDER), BITS))
        exponent = builder.fsub(builder.bitcast(shifted, FLOATS), FLOATS(_ROUNDER + 1023))
        parts = builder.bitcast(mantissa, FLOATS), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(LANES, 2)(positive), emit


@intrinsic
def two_to_the(typing: Typing, whole: Kind) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        biased = builder.bitcast(builder.fadd(arguments[0], FLOATS(_ROUNDER + 1023)), BITS)
        return builder.bitcast(builder.shl(biased, BITS(_MANTISSA_BITS)), FLOATS)

    return LANES(whole), emit


@intrinsic
def normaliser(typing: Typing, positive: Kind) -> Lowering:
    """The power of two that takes a number into [1, 2), and its own, in either precision."""
    size, fraction, bias = (32, 23, 127) if positive == SINGLES else (64, _MANTISSA_BITS, 1023)

    def emit(context: Context, builder: Builder, signature: Signature, arguments: Values) -> Value:
        floats = arguments[0].type
        bits = ir.VectorType(ir.IntType(size), floats.count)
        biased = builder.lshr(builder.bitcast(arguments[0], bits), bits(fraction))
        factor = builder.shl(builder.sub(bits(2 * bias), biased), bits(fraction))
        shifted = builder.or_(biased, builder.bitcast(floats(2.0**fraction), bits))
        exponent = builder.fsub(builder.bitcast(shifted, floats), floats(2.0**fraction + bias))
        parts = builder.bitcast(factor, floats), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(positive, 2)(positive), emit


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
    whole = two_to_the(doublings) * (1.0 + rest * (1.0 + 0.5 * rest) + tail)
    return where(doublings < 0.5, tail, whole - (1.0 + x * (1.0 + 0.5 * x)))
