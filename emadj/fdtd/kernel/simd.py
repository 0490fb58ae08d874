"""Explicit SIMD vectors, and the few machine operations that Numba does not offer, as LLVM intrinsics.

A vector holds 32 bytes, one register of AVX2, or 64 for arrays that have been `widened` for AVX-512. LLVM
splits it to fit narrower registers, so either kernel runs on any machine. Every index is into an array taken
as flat, and is not checked.
"""

import functools
import operator
import platform
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

VECTOR_BYTES, WIDE_BYTES = 32, 64
_INDEX = ir.IntType(32)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


@functools.cache
def has_wide_registers() -> bool:
    """Whether kernels are compiled for AVX-512."""
    chosen = config.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features() if chosen is None else chosen)


class WideArray(types.Array):
    """The Numba type of an array whose vectors are wide. It exists only inside a kernel."""

    def __init__(self, array: types.Array) -> None:
        super().__init__(array.dtype, array.ndim, array.layout, name=f"wide {array}")

    @property
    def key(self) -> Any:
        """What tells it from other types."""
        return self.name


register_model(WideArray)(models.ArrayModel)


@intrinsic
def widened(_: Any, arrays: Any) -> Any:
    """The same nested named tuples of arrays, of which all functions here then make wide vectors."""

    def retyped(own: Any) -> Any:
        if isinstance(own, types.BaseNamedTuple):
            return types.BaseTuple.from_types(list(map(retyped, own)), own.instance_class)
        return WideArray(own) if isinstance(own, types.Array) else own

    return retyped(arrays)(arrays), lambda *call: call[3][0]


class Vector(types.Type):
    """The Numba type of one vector of an array's floats."""

    def __init__(self, array: types.Array) -> None:
        self.dtype = array.dtype
        self.lanes = (WIDE_BYTES if isinstance(array, WideArray) else VECTOR_BYTES) * 8 // self.dtype.bitwidth
        super().__init__(name=f"Vector({self.lanes} {self.dtype})")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a `Vector` as an LLVM vector."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(
            manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes)
        )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The pointer to array[index]."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]], inbounds=True)


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(Vector(signature.args[0]))
    return builder.bitcast(_address(context, builder, signature, arguments), vector.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, arguments), align=4)

    return Vector(array)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to the array, from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _vector_address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """One number, without the cost of allowing negative indices."""
    return array.dtype(array, types.intp), lambda *call: call[1].load(_address(*call))


@intrinsic
def write(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `read`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments))

    return types.void(array, types.intp, array.dtype), generate


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        value = builder.load(_address(context, builder, signature, arguments))
        return _shuffled(
            builder, builder.insert_element(empty, value, _INDEX(0)), empty, [0] * empty.type.count
        )

    return Vector(array)(array, types.intp), generate


def _constant(value: float) -> Any:
    """An intrinsic that gives a vector of this value, in the precision of an array."""

    @intrinsic
    def filled(_: Any, array: Any) -> Any:
        vector = Vector(array)
        return vector(array), lambda context, *_: context.get_value_type(vector)([value] * vector.lanes)

    return filled


# The compiler drops a product with `one` and a sum with `negative_zero`; a sum with `zero` it must keep.
zero, negative_zero, one = _constant(0.0), _constant(-0.0), _constant(1.0)


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """How many of the array's numbers a vector holds, as a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, Vector(array).lanes)


def _from_element(start: int, lanes: int) -> Callable[..., Any]:
    """Generates the vector that starts at this element of two."""
    return lambda _, builder, __, a: _shuffled(builder, a[0], a[1], range(start, start + lanes))


@intrinsic
def following(_: Any, vector: Any, after: Any) -> Any:
    """Each lane's next element, given the vector that comes after."""
    return vector(vector, after), _from_element(1, vector.lanes)


@intrinsic
def preceding(_: Any, before: Any, vector: Any) -> Any:
    """Each lane's previous element, given the vector that comes before."""
    return vector(before, vector), _from_element(vector.lanes - 1, vector.lanes)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Overload an operator for two vectors with an LLVM instruction."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        # Fused multiply-adds are allowed; nothing that would hide NaN is.
        return a(a, b), lambda _, builder, __, both: getattr(builder, instruction)(*both, flags=("contract",))

    @overload(operation, jit_options={"forceinline": True})
    def for_vectors(a: Any, b: Any) -> Any:
        def operate(a: Any, b: Any) -> Any:
            return apply(a, b)

        return operate if isinstance(a, Vector) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def acquire(_: Any, array: Any, index: Any) -> Any:
    """Read a counter, and see all that its writer did before `release`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.intp), generate


@intrinsic
def release(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a counter, after all that this thread has written before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store_atomic(arguments[2], _address(context, builder, signature, arguments), "release", 8)

    return types.void(array, types.intp, types.int64), generate


@intrinsic
def yield_core(_: Any) -> Any:
    """Let another thread run, so that waiting does not starve the thread that is waited for."""

    def generate(_: Any, builder: Any, *__: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(_INDEX, []), name), [])

    return types.void(), generate


FLUSH_DENORMALS = 0x9FC0  # the x86 default, with denormal inputs and results taken as zero


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set the thread's floating-point mode and return the old one. Denormals are slow only on x86."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        if not _IS_X86:
            return arguments[0]
        slot = cgutils.alloca_once(builder, _INDEX)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [pointer])
        old = builder.load(slot)
        builder.store(arguments[0], slot)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [pointer])
        return old

    return types.int32(types.int32), generate
