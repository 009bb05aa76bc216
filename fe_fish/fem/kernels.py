"""Numba's decorators for this package, and a SIMD vector of LANES numbers that its kernels can compute with.

The compiler does not by itself vectorise the short inner loops of a sparse factorisation. With one size level in each
lane, every scalar operation of the textbook algorithm becomes one vector instruction.
"""

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, overload, register_model

from fe_fish.arrays import Array
from fe_fish.fem.processors import cached_njit

LANES = 8
kernel: Any = cached_njit(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
inline: Any = numba.njit(inline="always", error_model="numpy")

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    """Numba's type for a vector of LANES numbers in double precision."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells Numba to represent a _LanesType as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def lanes_array(*shape: int, dtype: Any = np.float64) -> Array:
    """Return an uninitialised array of shape (*shape, LANES), aligned so that no vector straddles a cache line."""
    size = LANES * int(np.prod(shape))
    raw = np.empty(size + LANES, dtype)
    start = -raw.ctypes.data % (raw.itemsize * LANES) // raw.itemsize
    return raw[start : start + size].reshape(*shape, LANES)


def _stored_type(signature: Any) -> Any:
    """Return the LLVM vector type, in single or double precision, of the array that an intrinsic takes first."""
    return ir.VectorType(ir.FloatType(), LANES) if signature.args[0].dtype == types.float32 else _VECTOR


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit and return the LLVM pointer to one vector of an array, for an intrinsic that takes (array, row, ...).

    `context` and `builder` are Numba's target context and LLVM builder. `signature` has the intrinsic's types, and
    `arguments` its LLVM values.
    """
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(
        builder.bitcast(data, _stored_type(signature).as_pointer()), [row], source_etype=_stored_type(signature)
    )


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Inside a kernel, return the vector of LANES numbers at index `row` of a contiguous array, in double precision.

    Call it as `load(array, row)`, since Numba supplies `typing`. The vector starts at the flat index row * LANES, and
    bounds are not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM code that loads the vector and widens it to double precision."""
        vector = builder.load(_address(context, builder, signature, arguments), align=4, typ=_stored_type(signature))
        return builder.fpext(vector, _VECTOR)

    return _lanes(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Inside a kernel, write a vector of LANES numbers at index `row` of a contiguous array, in its precision.

    Call it as `store(array, row, value)`, since Numba supplies `typing`. The vector starts at the flat index row *
    LANES, and bounds are not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Emit the LLVM code that rounds the vector to the array's precision and stores it."""
        rounded = builder.fptrunc(arguments[2], _stored_type(signature))
        builder.store(rounded, _address(context, builder, signature, arguments), align=4)

    return types.void(array, row, _lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Inside a kernel, ask the processor to fetch the vector at index `row` of a contiguous array into its cache.

    Call it as `prefetch(array, row)`, since Numba supplies `typing`. A row beyond the array's ends does no harm.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Emit the call of LLVM's hint, with the options for reading data into all levels of the cache."""
        address = builder.bitcast(_address(context, builder, signature, arguments), ir.IntType(8).as_pointer())
        options = [ir.IntType(32)(option) for option in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *options)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *options])

    return types.void(array, row), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Inside a kernel, return a vector with the same number in every lane.

    Call it as `spread(number)`, since Numba supplies `typing`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM code that copies the number into every lane."""
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    return _lanes(types.float64), generate


def _define_arithmetic(python_operator: Any, instruction: str) -> None:
    """Make a Python operator, such as `operator.add`, act on two vectors in kernels, by this LLVM instruction."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        """Return Numba's signature and code generator for the operation on the vectors `left` and `right`."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            """Emit the LLVM instruction on the two vectors."""
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
