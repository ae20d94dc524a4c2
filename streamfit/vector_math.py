"""exp and log that vectorise inside kernels, where those of `math` are scalar library calls."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from streamfit.jit import kernel

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 6755399441055744.0 + 1023.0  # 1.5 * 2^52 leaves the biased exponent in the low bits


def _bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


float_bits: Any = intrinsic(lambda context, value: (types.int64(types.float64), _bitcast))
"""In a kernel: the bits of a float64, as an int64."""

bits_float: Any = intrinsic(lambda context, bits: (types.float64(types.int64), _bitcast))
"""In a kernel: the float64 with these bits."""


def _fused(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    double = args[0].type
    kind = type(builder.function.ftype)(double, [double] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), args)


_multiply_add: Any = intrinsic(
    lambda context, a, b, c: (types.float64(*[types.float64] * 3), _fused)
)


@kernel(inline=True)
def fast_exp(x: float) -> float:
    """e^x within a relative 1e-12. The argument is clamped to [-700, 700]; NaN counts as -700."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    bits = float_bits(_multiply_add(x, _LOG2_E, _ROUNDER))
    twos = bits_float(bits) - _ROUNDER
    rest = _multiply_add(twos, -_LN2_LOW, _multiply_add(twos, -_LN2_HIGH, x))
    series = _multiply_add(rest, 1 / 3628800, 1 / 362880)
    series = _multiply_add(rest, series, 1 / 40320)
    series = _multiply_add(rest, series, 1 / 5040)
    series = _multiply_add(rest, series, 1 / 720)
    series = _multiply_add(rest, series, 1 / 120)
    series = _multiply_add(rest, series, 1 / 24)
    series = _multiply_add(rest, series, 1 / 6)
    series = _multiply_add(rest, series, 0.5)
    series = _multiply_add(rest, series, 1.0)
    series = _multiply_add(rest, series, 1.0)
    result: float = series * bits_float(bits << 52)
    return result


@kernel(inline=True)
def fast_log(x: float) -> float:
    """ln x within 1e-12 for a normal positive x."""
    bits = float_bits(x)
    twos = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = bits_float(bits - (twos << 52))
    z = (mantissa - 1.0) / (mantissa + 1.0)
    s = z * z
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s / 13)))))
    whole = bits_float(twos + 0x4338000000000000) - 6755399441055744.0
    result: float = whole * 0.6931471805599453 + 2.0 * z * series
    return result
