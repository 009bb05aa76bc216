"""Numbers that exist only while a loop is being compiled: NumPy's operations on them write LLVM's instructions."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

WIDTH = 4
NUMBERS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "=="}
_INTRINSICS = {"absolute": "fabs", "sqrt": "sqrt"}
_C_NAMES = {"arccos": "acos", "arcsin": "asin", "arctan": "atan", "power": "pow"}  # where they differ from NumPy's

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # any exponent times the first is exact
_ROUNDER = 1.5 * 2.0**52  # a sum with this is a whole number, which its last bits hold


class Vector(NDArrayOperatorsMixin):
    """WIDTH numbers side by side. True and false are 1 and 0. `make` writes what gives them, at their first use."""

    def __init__(self, builder: ir.IRBuilder, make: Callable[[], Any]) -> None:
        self._builder = builder
        self._make = make

    @cached_property
    def value(self) -> Any:
        return self._make()

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Any:
        name = function.__name__
        if name in _COMPOSED:
            return _COMPOSED[name](*map(self._as_vector, operands))
        builder = self._builder
        values = [self._as_vector(operand).value for operand in operands]
        if name in _ARITHMETIC:
            return self._of(getattr(builder, _ARITHMETIC[name])(*values))
        if name in _COMPARISONS:
            holds = builder.fcmp_ordered(_COMPARISONS[name], *values)
            return self._of(builder.select(holds, _constant(1), _constant(0)))
        if name in _INTRINSICS:
            return self._of(self._call(f"llvm.{_INTRINSICS[name]}.v{WIDTH}f64", values))
        return self._of(self._power(*values) if name == "power" else self._lane_by_lane(name, values))

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        condition, if_true, if_false = (self._as_vector(operand).value for operand in operands)
        holds = self._builder.fcmp_unordered("!=", condition, _constant(0))
        return self._of(self._builder.select(holds, if_true, if_false))

    def times_plus(self, factor: Any, term: Any) -> "Vector":
        """self * factor + term, in one instruction where the processor has it."""
        values = [self._as_vector(operand).value for operand in (self, factor, term)]
        return self._of(self._call(f"llvm.fmuladd.v{WIDTH}f64", values))

    def two_to_the_power(self) -> "Vector":
        """For whole numbers from -1022 to 1023."""
        builder = self._builder
        exponent = builder.bitcast((self + (_ROUNDER + 1023)).value, _BITS)
        return self._of(builder.bitcast(builder.shl(exponent, ir.Constant(_BITS, [52] * WIDTH)), NUMBERS))

    def _of(self, value: Any) -> "Vector":
        return Vector(self._builder, lambda: value)

    def _as_vector(self, operand: Any) -> "Vector":
        return operand if isinstance(operand, Vector) else self._of(_constant(operand))

    def _call(self, name: str, values: list[Any]) -> Any:
        module = self._builder.module
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        return self._builder.call(module.globals.get(name) or ir.Function(module, kind, name), values)

    def _lane_by_lane(self, name: str, values: list[Any]) -> Any:
        """A function of the C library."""
        builder = self._builder
        found = _constant(0)
        for lane in map(ir.IntType(32), range(WIDTH)):
            number = self._call(_C_NAMES.get(name, name), [builder.extract_element(value, lane) for value in values])
            found = builder.insert_element(found, number, lane)
        return found

    def _power(self, base: Any, exponent: Any) -> Any:
        """The C library is slow, so it is not asked for powers of 0 and 1, which are common."""
        builder = self._builder
        is_zero, is_one = (builder.fcmp_ordered("==", exponent, _constant(number)) for number in (0, 1))
        plain = builder.select(is_zero, _constant(1), base)
        others = builder.bitcast(builder.not_(builder.or_(is_zero, is_one)), ir.IntType(WIDTH))
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", others, others.type(0))):
            general = self._lane_by_lane("power", [base, exponent])
            inside = builder.block
        found = builder.phi(NUMBERS)
        found.add_incoming(plain, before)
        found.add_incoming(general, inside)
        return found


def _constant(number: float) -> Any:
    return ir.Constant(NUMBERS, [float(number)] * WIDTH)


def _exp(x: Any) -> Any:
    """2^k times a Taylor series in what is left of x, right to the last bit or two."""
    x = np.where(x > 710, 710, np.where(x < -746, -746, x))  # which overflow and underflow; NaN passes through
    k = x * (1 / math.log(2)) + _ROUNDER - _ROUNDER
    rest = k.times_plus(-_LN2_LOW, k.times_plus(-_LN2_HIGH, x))
    series = 1 / math.factorial(13)
    for order in reversed(range(13)):
        series = rest.times_plus(series, 1 / math.factorial(order))
    half = k * 0.5 + _ROUNDER - _ROUNDER  # 2^k itself may be out of range
    return series * half.two_to_the_power() * (k - half).two_to_the_power()


def _least(a: Any, b: Any) -> Any:
    return np.where(a == a, np.where(a < b, a, b), a)  # NaN in either passes through


_COMPOSED: dict[str, Callable[..., Any]] = {
    "exp": _exp,
    "negative": lambda a: -1 * a,
    "minimum": _least,
    "maximum": lambda a, b: -_least(-a, -b),
    "sign": lambda a: (a > 0) - (a < 0),
    "heaviside": lambda a, at_zero: np.where(a == 0, at_zero, np.where(a == a, a > 0, a)),
    "xlogy": lambda a, b: np.where(a == 0, 0, a * np.log(b)),
    "not_equal": lambda a, b: 1 - (a == b),
    "logical_and": lambda a, b: a * b,
    "logical_or": lambda a, b: a + b - a * b,
    "logical_not": lambda a: 1 - a,
}
