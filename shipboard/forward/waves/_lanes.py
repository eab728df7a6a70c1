"""Eight float32 values as one number (a SIMD vector) for Numba kernels, and a switch that flushes denormals to zero.

LLVM will not vectorise a loop that writes several fields, because they might overlap. Written with `load` and `store`,
a loop is vectorised on any processor. Nothing here checks an index. Numba's cache does not see changes to this file.

Each operation is a Numba intrinsic. It is called at compile time with the types of its arguments, and returns its
signature and a function `emit`, which writes its LLVM instructions.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8  # lanes in a vector
FLUSH = 0x8040  # the bits of x86's MXCSR register for denormal results and operands

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INT = ir.IntType(32)
_BYTE_POINTER = ir.IntType(8).as_pointer()
_POINTER = types.CPointer(types.float32)  # type: ignore[no-untyped-call]
_ALIGNMENT = 4  # bytes: a vector may start at any float32


def _intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, typed so that callers may leave out the first argument, which Numba supplies."""
    return extending.intrinsic(define)


class _Lanes(types.Type):
    """Numba's type for a vector."""

    def __init__(self) -> None:
        super().__init__("Lanes")


def _data_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


_LANES = _Lanes()
register_model(_Lanes)(_data_model)


def _vector_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    element = builder.gep(pointer, [index], inbounds=True)
    return builder.bitcast(element, _VECTOR.as_pointer())


@_intrinsic
def address(typing_context: Any, array: Any) -> Any:
    """A pointer to the data of a contiguous float32 array, which the caller keeps alive."""
    if array.dtype != types.float32 or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return _POINTER(array), emit


def as_constant(number: int) -> Any:
    """An argument whose type holds the number, so that a kernel is compiled once for each number."""
    return np.empty(0, f"S{number}")


@_intrinsic
def constant(typing_context: Any, holder: Any) -> Any:
    """The number that `as_constant` put into `holder`, as a constant of the compiled code."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.intp, holder.dtype.count)

    return types.intp(holder), emit


@_intrinsic
def load(typing_context: Any, pointer: Any, index: Any) -> Any:
    """The vector pointer[index : index + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_pointer(builder, *arguments), align=_ALIGNMENT)

    return _LANES(_POINTER, types.intp), emit


@_intrinsic
def store(typing_context: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Sets pointer[index : index + WIDTH] to a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, offset, vector = arguments
        builder.store(vector, _vector_pointer(builder, start, offset), align=_ALIGNMENT)

    return types.void(_POINTER, types.intp, _LANES), emit


@_intrinsic
def broadcast(typing_context: Any, value: Any) -> Any:
    """A vector with the value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        in_first_lane = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INT(0))
        all_from_first = ir.VectorType(_INT, WIDTH)([0] * WIDTH)
        return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)

    return _LANES(types.float32), emit


@_intrinsic
def total(typing_context: Any, value: Any) -> Any:
    """The sum of a vector's lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        running = ir.FloatType()(0)
        for lane in range(WIDTH):
            running = builder.fadd(running, builder.extract_element(arguments[0], _INT(lane)))
        return running

    return types.float32(_LANES), emit


def _define_operator(function: Any, instruction: str) -> None:
    """Makes a Python operator work on two vectors. LLVM may fuse a product with a sum."""

    @_intrinsic
    def apply(typing_context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(a, b), emit

    def on_vectors(a: Any, b: Any) -> Any:
        return apply(a, b)

    def implementation(a: Any, b: Any) -> Any:
        return on_vectors if a == b == _LANES else None

    overload(function)(implementation)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


def _call_on_mxcsr(builder: Any, instruction: str, slot: Any) -> None:
    """Emits stmxcsr, which copies the register to `slot`, or ldmxcsr, which loads it from there."""
    function_type = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER])
    name = f"llvm.x86.sse.{instruction}"
    function = cgutils.get_or_insert_function(builder.module, function_type, name)  # type: ignore[no-untyped-call]
    builder.call(function, [builder.bitcast(slot, _BYTE_POINTER)])


@_intrinsic
def swap_flush(typing_context: Any, bits: Any) -> Any:
    """Sets this thread's FLUSH bits, and returns what they were. Processors other than x86 are not slowed by denormals,
    and there it does nothing."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        new_bits = arguments[0]
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return new_bits
        slot = cgutils.alloca_once(builder, _INT)  # type: ignore[no-untyped-call]
        _call_on_mxcsr(builder, "stmxcsr", slot)
        before = builder.load(slot)
        other_bits = builder.and_(before, _INT(~FLUSH))
        builder.store(builder.or_(other_bits, new_bits), slot)
        _call_on_mxcsr(builder, "ldmxcsr", slot)
        return builder.and_(before, _INT(FLUSH))

    return types.int32(types.int32), emit
