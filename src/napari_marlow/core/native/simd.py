"""A SIMD vector of float32 values as a numba type, so that kernels are always vectorised.

LLVM maps the type onto the vector registers of the processor. A vector has `LANES` values. Arrays
must be C-contiguous float32, and indices are tuples. ``load`` and ``store`` do not check bounds, so
callers must allocate extra space with ``pad`` and ``vector_length``.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, config, types
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing.templates import Signature
from numba.extending import models, overload, register_model


def _lanes() -> int:
    """Return the number of values in a vector: 16 if numba compiles for AVX-512, otherwise 8."""
    name, features = (getattr(config, f"CPU_{part}") for part in ("NAME", "FEATURES"))
    if features is None:
        features = "" if name else get_host_cpu_features()
    return 16 if "+avx512f" in features.split(",") else 8


LANES = _lanes()
#: The number of extra columns that `pad` adds, so that vectors can extend past the end of a row.
OVERHANG = 2 * LANES

# numba's type hints keep the first argument of an intrinsic, although callers do not pass it.
intrinsic: Any = extending.intrinsic

#: The arguments of an intrinsic, as LLVM values.
_Values: TypeAlias = Sequence[ir.Value]
#: What an intrinsic returns to numba: its signature, and the function that generates its code.
_Definition: TypeAlias = tuple[Signature, Callable[..., object]]

_CACHE_LINE_BYTES, _FLOAT_BYTES = 64, 4
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LLVM_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"marlow_float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
) -> ir.Value:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _is_float32_rows(array: types.Array) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


def _broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    empty = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, scalar, _LLVM_INDEX(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_LLVM_INDEX, LANES), None)
    )


@intrinsic
def load(_: object, array: types.Array, index: types.BaseTuple) -> _Definition | None:
    """Return a vector of the LANES values that start at ``array[index]``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _LLVM_VECTOR.as_pointer()), align=4)

    return (_vector(array, index), build) if _is_float32_rows(array) else None


@intrinsic
def store(
    _: object, array: types.Array, index: types.BaseTuple, vector: _VectorType
) -> _Definition | None:
    """Write LANES values, starting at ``array[index]``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _LLVM_VECTOR.as_pointer()), align=4)

    return (types.void(array, index, vector), build) if _is_float32_rows(array) else None


@intrinsic
def repeat(_: object, array: types.Array, index: types.BaseTuple) -> _Definition | None:
    """Return a vector with ``array[index]`` in every lane."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return _broadcast(builder, builder.load(_address(context, builder, signature, args)))

    return (_vector(array, index), build) if _is_float32_rows(array) else None


@intrinsic
def splat(_: object, value: types.Number) -> _Definition:
    """Return a vector with the number ``value`` in every lane."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return _broadcast(builder, context.cast(builder, args[0], value, types.float32))

    return _vector(value), build


@intrinsic
def larger(_: object, left: _VectorType, right: _VectorType) -> _Definition:
    """Return the element-wise maximum of two vectors."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _vector(left, right), build


@intrinsic
def smaller(_: object, left: _VectorType, right: _VectorType) -> _Definition:
    """Return the element-wise minimum of two vectors."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _vector(left, right), build


@intrinsic
def below(_: object, left: _VectorType, right: _VectorType) -> _Definition:
    """Return a vector that is 1 in the lanes where ``left < right``, and 0 in the others."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        one, zero = (_LLVM_VECTOR([value] * LANES) for value in (1.0, 0.0))
        return builder.select(builder.fcmp_ordered("<", *args), one, zero)

    return _vector(left, right), build


@intrinsic
def add_lanes(_: object, vector: _VectorType) -> _Definition:
    """Return the sum of the lanes of a vector."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        value, half = args[0], LANES
        while half := half // 2:
            order = ir.VectorType(_LLVM_INDEX, LANES)([lane ^ half for lane in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, order))
        return builder.extract_element(value, _LLVM_INDEX(0))

    return types.float32(vector), build


def _define(python_operator: Callable[..., object], instruction: str) -> None:
    """Implement a Python operator for two vectors with the given LLVM instruction."""

    @intrinsic
    def apply(_: object, left: _VectorType, right: _VectorType) -> _Definition:
        def build(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
        ) -> ir.Value:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _vector(left, right), build

    @overload(python_operator)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if left == _vector and right == _vector:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def pad(array: np.ndarray) -> np.ndarray:
    """Return a float32 copy with one extra row and `OVERHANG` extra columns of zeros."""
    *leading, rows, columns = array.shape
    padded = np.zeros((*leading, rows + 1, columns + OVERHANG), np.float32)
    padded[..., :rows, :columns] = array
    return padded


def vector_length(values: int) -> int:
    """Return the buffer length for a flattened patch with this many ``values``.

    The length is a whole number of vector pairs, and includes at least one spare vector.
    """
    return -(-(values + LANES) // (2 * LANES)) * 2 * LANES


def aligned(*shape: int) -> np.ndarray:
    """Return a float32 array of zeros that starts on a cache line.

    A vector that spans two cache lines takes twice as long to load.
    """
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES, np.float32)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES // _FLOAT_BYTES
    return buffer[start : start + size].reshape(shape)
