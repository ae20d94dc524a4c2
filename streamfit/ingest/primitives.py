"""Machine operations for the ingest kernels: wide loads, byte searches and 128-bit products.

Loads skip numba's handling of negative indices. They are checked like any other index under
NUMBA_BOUNDSCHECK=1, over their whole width.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

LANES = 32
"""The bytes that one search looks at. A text needs this much padding after its last newline."""

_BYTE, _WORD, _WIDE = ir.IntType(8), ir.IntType(64), ir.IntType(128)


def routine(function: F) -> F:
    """Compile a function that only kernels call.

    It gets no Python wrapper, which halves its compile time, and it counts no references to its
    arrays, which would cost more than its work.
    """
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def inlined(function: F) -> F:
    """A `routine` that is always compiled into its caller."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def _load(context: Any, builder: Any, signature: Any, args: Any, kind: Any, width: int) -> Any:
    text = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        for index in (args[1], builder.add(args[1], _WORD(width - 1))):
            cgutils.do_boundscheck(context, builder, index, text.nitems)
    address = builder.bitcast(builder.gep(text.data, [args[1]]), kind.as_pointer())
    return builder.load(address, align=1)


def _byte(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.zext(_load(context, builder, signature, args, _BYTE, 1), _WORD)


def _word(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(context, builder, signature, args, _WORD, 8)


def _within(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = ir.VectorType(_BYTE, LANES)

    def in_every_lane(value: Any) -> Any:
        first = builder.insert_element(vector(None), builder.trunc(value, _BYTE), _WORD(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    low, high = in_every_lane(args[2]), in_every_lane(args[3])
    above_low = builder.sub(_load(context, builder, signature, args, vector, LANES), low)
    inside = builder.icmp_unsigned("<=", above_low, builder.sub(high, low))
    return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), _WORD)


def _high_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    product = builder.mul(builder.zext(args[0], _WIDE), builder.zext(args[1], _WIDE))
    return builder.trunc(builder.lshr(product, _WIDE(64)), _WORD)


def _mix(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    factors = args[0], _WORD(0x9E3779B97F4A7C15)
    return builder.xor(_high_product(context, builder, signature, factors), builder.mul(*factors))


def _trailing(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.cttz(args[0], cgutils.false_bit)


def _leading(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ctlz(args[0], cgutils.false_bit)


_INT, _UINT = types.int64, types.uint64

byte: Any = intrinsic(lambda context, text, at: (_INT(text, _INT), _byte))
"""The byte at a position."""

word: Any = intrinsic(lambda context, text, at: (_INT(text, _INT), _word))
"""Eight bytes from a position, the first in the lowest bits (on a little-endian machine)."""

within: Any = intrinsic(lambda context, text, at, low, high: (_INT(text, *[_INT] * 3), _within))
"""A mask whose bit i is set when low <= text[at + i] <= high, for i below LANES."""

high_product: Any = intrinsic(lambda context, a, b: (_UINT(_UINT, _UINT), _high_product))
"""The upper 64 bits of an unsigned product."""

mix: Any = intrinsic(lambda context, bits: (_INT(_INT), _mix))
"""One round of a hash: the two halves of a product with 2^64 / golden ratio, folded together."""

trailing_zeros: Any = intrinsic(lambda context, bits: (_INT(_INT), _trailing))
leading_zeros: Any = intrinsic(lambda context, bits: (_INT(_UINT), _leading))
