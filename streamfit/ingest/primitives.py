"""Machine operations for the ingest kernels: wide loads and copies, searches, 128-bit products.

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
_VECTOR = ir.VectorType(_BYTE, LANES)


def routine(function: F) -> F:
    """Compile a function that only kernels call.

    It gets no Python wrapper, which halves its compile time, and it counts no references to its
    arrays, which would cost more than its work.
    """
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def inlined(function: F) -> F:
    """A `routine` that is always compiled into its caller."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def _address(context: Any, builder: Any, array: Any, args: Any, kind: Any, width: int) -> Any:
    """`args` start with an array of this type, and a position in it."""
    text = context.make_array(array)(context, builder, args[0])
    if context.enable_boundscheck:
        for index in (args[1], builder.add(args[1], _WORD(width - 1))):
            cgutils.do_boundscheck(context, builder, index, text.nitems)
    return builder.bitcast(builder.gep(text.data, [args[1]]), kind.as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any, kind: Any, width: int) -> Any:
    return builder.load(_address(context, builder, signature.args[0], args, kind, width), align=1)


def _byte(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.zext(_load(context, builder, signature, args, _BYTE, 1), _WORD)


def _word(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(context, builder, signature, args, _WORD, 8)


def _within(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def in_every_lane(value: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), builder.trunc(value, _BYTE), _WORD(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    low, high = in_every_lane(args[2]), in_every_lane(args[3])
    above_low = builder.sub(_load(context, builder, signature, args, _VECTOR, LANES), low)
    inside = builder.icmp_unsigned("<=", above_low, builder.sub(high, low))
    return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), _WORD)


def _two_places(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_address(context, builder, signature.args[i], args[i:], _VECTOR, LANES) for i in (0, 2)]


def _differ(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    one, other = (builder.load(p, align=1) for p in _two_places(context, builder, signature, args))
    unequal = builder.icmp_unsigned("!=", one, other)
    return builder.zext(builder.bitcast(unequal, ir.IntType(LANES)), _WORD)


def _move(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    source, target = _two_places(context, builder, signature, args)
    builder.store(builder.load(source, align=1), target, align=1)
    return context.get_dummy_value()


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

differ: Any = intrinsic(lambda context, a, at, b, other: (_INT(a, _INT, b, _INT), _differ))
"""A mask whose bit i is set when a[at + i] != b[other + i], for i below LANES."""

move: Any = intrinsic(lambda context, a, at, b, to: (types.none(a, _INT, b, _INT), _move))
"""Copy LANES bytes from a[at] to b[to]."""

high_product: Any = intrinsic(lambda context, a, b: (_UINT(_UINT, _UINT), _high_product))
"""The upper 64 bits of an unsigned product."""

mix: Any = intrinsic(lambda context, bits: (_INT(_INT), _mix))
"""One round of a hash: the two halves of a product with 2^64 / golden ratio, folded together."""

trailing_zeros: Any = intrinsic(lambda context, bits: (_INT(_INT), _trailing))
leading_zeros: Any = intrinsic(lambda context, bits: (_INT(_UINT), _leading))
