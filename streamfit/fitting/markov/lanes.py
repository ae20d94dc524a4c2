"""A value for kernels that holds 16 floats and computes on all of them at once.

A forward-backward pass cannot vectorise along time, and the number of branches is not known
when it is compiled. So it runs 16 stretches of the data side by side. LLVM maps these vectors
onto whatever SIMD registers the processor has.

`load` gives such a value, arithmetic works between it and another or a float, and `store`
writes it back. The last axis of the arrays, which must be contiguous, is the lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

LANES = 16

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def load(array: Any, *index: int) -> Any:
    """In a kernel: array[*index, :]. Booleans become 0 and 1."""


def store(value: Any, array: Any, *index: int) -> None:
    """In a kernel: array[*index, :] = value."""


def spread(value: float) -> Any:
    """In a kernel: the same float in every lane."""


def maximum(first: Any, second: Any) -> Any:
    """In a kernel: the larger in each lane."""


def exp(value: Any) -> Any:
    """In a kernel: e^value within a relative 1e-12, for values between -700 and 700."""


def _declare(function: Any, result: Any, accepts: Callable[..., bool] = lambda *_: True) -> None:
    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        return result(*arguments) if accepts(*arguments) else None

    template = type(
        "Template", (templates.AbstractTemplate,), {"key": function, "generic": generic}
    )
    templates.infer_global(function)(template)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    index = [*arguments[1:], context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    element = context.get_data_type(kinds[0].dtype)
    return builder.bitcast(pointer, ir.VectorType(element, LANES).as_pointer())


@lower_builtin(load, types.Array, types.VarArg(types.Integer))  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = builder.load(_address(context, builder, signature.args, arguments), align=1)
    return value if value.type == _FLOATS else builder.uitofp(value, _FLOATS)


@lower_builtin(store, _LANES, types.Array, types.VarArg(types.Integer))  # type: ignore[untyped-decorator]
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature.args[1:], arguments[1:])
    builder.store(arguments[0], address, align=1)
    return context.get_dummy_value()


def _exp(builder: Any, value: Any) -> Any:
    """2^n times a Taylor series of the rest. Adding `rounder` leaves n + 1023 in the low bits."""

    def multiply_add(first: Any, second: Any, third: Any) -> Any:
        return builder.fadd(builder.fmul(first, second, flags=_FUSE), third, flags=_FUSE)

    def constant(number: float) -> Any:
        return _FLOATS([number] * LANES)

    rounder = constant(1.5 * 2**52 + 1023)
    rounded = multiply_add(value, constant(1 / math.log(2)), rounder)
    rest = multiply_add(builder.fsub(rounded, rounder), constant(-math.log(2)), value)
    series = constant(1 / math.factorial(10))
    for power in reversed(range(10)):
        series = multiply_add(series, rest, constant(1 / math.factorial(power)))
    twos = builder.shl(builder.bitcast(rounded, _INTS), _INTS([52] * LANES))
    return builder.fmul(series, builder.bitcast(twos, _FLOATS))


def _define(function: Any, emit: Callable[..., Any], *overloads: tuple[Any, ...]) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_vector(builder, argument) for argument in arguments))

    _declare(function, _LANES, lambda *kinds: kinds in overloads)
    for kinds in overloads:
        lower_builtin(function, *kinds)(lower)


_PAIRS = ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES))
_declare(load, _LANES)
_declare(store, types.none)
_define(spread, lambda builder, value: value, (types.float64,))
_define(exp, _exp, (_LANES,))
_define(maximum, lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b), *_PAIRS)
_define(operator.add, lambda code, a, b: code.fadd(a, b, flags=_FUSE), *_PAIRS)
_define(operator.sub, lambda code, a, b: code.fsub(a, b, flags=_FUSE), *_PAIRS)
_define(operator.mul, lambda code, a, b: code.fmul(a, b, flags=_FUSE), *_PAIRS)
_define(operator.truediv, lambda code, a, b: code.fdiv(a, b), *_PAIRS)
