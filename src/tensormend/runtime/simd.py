"""Eight float32 values as one, for compiled loops that must keep their sums in registers.

Numba vectorises one long loop well, but not the short nested ones of a small matrix. LLVM maps this type to whatever
registers the processor has. Offsets count entries from the start of a contiguous array, and nothing checks them.
This module loads Numba, so import it only where a kernel is about to run.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType("float32x8")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    assert signature.args[0].dtype == types.float32
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, *call), _VECTOR.as_pointer()), align=4)

    return _vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> None:
        builder.store(call[1][2], builder.bitcast(_address(context, builder, *call), _VECTOR.as_pointer()), align=4)

    return types.void(array, types.intp, _vector), emit


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    """One entry in every lane."""
    return _vector(array, types.intp), lambda *call: _repeated(call[1], call[1].load(_address(*call)))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _vector(types.float32), lambda _, builder, __, arguments: _repeated(builder, arguments[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (sums,) = arguments
        for step in (4, 2, 1):
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, _INDICES([i ^ step for i in range(LANES)])))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_vector), emit


@intrinsic
def at_most(_: Any, left: Any, right: Any) -> Any:
    """The lanes in which left <= right, as bits, and their number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *arguments), ir.IntType(LANES))
        bits = builder.zext(bits, ir.IntType(64))
        return context.make_tuple(builder, signature.return_type, (bits, builder.ctpop(bits)))

    return types.UniTuple(types.int64, 2)(_vector, _vector), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Not by `overload`, which would compile a function of its own for each, and slow the typing of all arithmetic."""

    @type_callable(operation)
    def typer(_: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(operation, _vector, _vector)
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
