"""Many elementwise operations on large arrays, compiled into one loop that keeps no array between them.

LLVM does that in some hundredths of a second, so nothing is cached on disk. Numba would take seconds.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core.codegen import get_host_cpu_features

from fe_fish.arrays import Array
from fe_fish.fem.forms.vectors import NUMBERS, WIDTH, Vector

type Axes = tuple[bool, bool]  # whether an array varies from row to row, and from column to column

_INDEX = ir.IntType(64)
_LANE_NUMBERS = ir.VectorType(_INDEX, WIDTH)


def axes_of(shape: tuple[int, ...]) -> Axes:
    """Of an array with at most two axes."""
    rows, columns = (1, 1, *shape)[-2:]
    return rows > 1, columns > 1


class Loop:
    """An elementwise `function` from some arrays to others, which all broadcast to one shape (row, column).

    An output is summed over each axis along which it does not vary. A row must have WIDTH columns or more.
    """

    def __init__(self, function: Callable[..., Sequence[Any]], inputs: Sequence[Axes], outputs: Sequence[Axes]) -> None:
        self._outputs = outputs
        writer = _Writer()
        with writer.over_all_elements():
            given = [Vector(writer.builder, partial(writer.load, *numbered)) for numbered in enumerate(inputs)]
            for number, (found, axes) in enumerate(zip(function(*given), outputs, strict=True), len(inputs)):
                writer.store(number, axes, found)
        writer.builder.ret_void()
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            binding.get_host_cpu_name(), get_host_cpu_features(), jit=True
        )
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(writer.builder.module)), machine)
        self._engine.finalize_object()
        kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
        self._run = kind(self._engine.get_function_address("loop"))

    def __call__(self, shape: tuple[int, ...], inputs: Sequence[Any]) -> list[Array]:
        """The outputs, each with two axes. The inputs must vary along the axes that the loop was made for."""
        rows, columns = shape
        given = [np.ascontiguousarray(each, float) for each in inputs]
        found = [
            np.empty(shape) if by_row and by_column else np.zeros((1, columns) if by_column else (rows, WIDTH))
            for by_row, by_column in self._outputs
        ]
        addresses = np.array([each.ctypes.data for each in (*given, *found)], np.uint64)
        self._run(addresses.ctypes.data, rows, columns)
        return [
            each if by_column else each.sum(axis=1 if by_row else None, keepdims=True)
            for each, (by_row, by_column) in zip(found, self._outputs, strict=True)
        ]


class _Writer:
    """Writes the function `loop(addresses of the arrays, rows, columns)`."""

    def __init__(self) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_INDEX] * 3)
        function = ir.Function(ir.Module(), kind, "loop")
        self._addresses, self._rows, self._columns = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())

    @contextmanager
    def over_all_elements(self) -> Iterator[None]:
        """What is written in this block is done for WIDTH elements at a time. A row's last may overlap those before."""
        builder = self.builder
        with self._counting(self._rows, 1) as self._row, self._counting(self._columns, WIDTH) as done:
            last = builder.sub(self._columns, _INDEX(WIDTH))
            self._column = builder.select(builder.icmp_signed("<", done, last), done, last)
            self._element = builder.add(builder.mul(self._row, self._columns), self._column)
            repeated = self._spread(builder.sub(done, self._column))
            self._is_new = builder.icmp_signed(">=", ir.Constant(_LANE_NUMBERS, list(range(WIDTH))), repeated)
            yield

    @contextmanager
    def _counting(self, end: Any, step: int) -> Iterator[Any]:
        builder = self.builder
        before = builder.block
        body = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        count = builder.phi(_INDEX)
        count.add_incoming(_INDEX(0), before)
        yield count
        following = builder.add(count, _INDEX(step))
        count.add_incoming(following, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, end), body, after)
        builder.position_at_end(after)

    def _spread(self, number: Any) -> Any:
        empty = ir.Constant(ir.VectorType(number.type, WIDTH), None)
        first = self.builder.insert_element(empty, number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))

    def _pointer(self, address: Any, index: Any, kind: Any) -> Any:
        builder = self.builder
        return builder.inttoptr(builder.add(address, builder.mul(index, _INDEX(8))), kind.as_pointer())

    def _in_array(self, number: int, index: Any, kind: Any) -> Any:
        address = self.builder.load(self._pointer(self._addresses, _INDEX(number), _INDEX), typ=_INDEX)
        return self._pointer(address, index, kind)

    def load(self, number: int, axes: Axes) -> Any:
        """The present elements of the array of this number."""
        by_row, by_column = axes
        if by_column:
            pointer = self._in_array(number, self._element if by_row else self._column, NUMBERS)
            return self.builder.load(pointer, align=8, typ=NUMBERS)
        pointer = self._in_array(number, self._row if by_row else _INDEX(0), NUMBERS.element)
        return self._spread(self.builder.load(pointer, typ=NUMBERS.element))

    def store(self, number: int, axes: Axes, found: Vector) -> None:
        """Write them; or add them to a row of sums, or to the present row's WIDTH sums."""
        builder = self.builder
        by_row, by_column = axes
        if by_row and by_column:
            builder.store(found.value, self._in_array(number, self._element, NUMBERS), align=8)
            return
        new = builder.select(self._is_new, found.value, ir.Constant(NUMBERS, None))
        pointer = self._in_array(number, self._column if by_column else builder.mul(self._row, _INDEX(WIDTH)), NUMBERS)
        builder.store(builder.fadd(builder.load(pointer, align=8, typ=NUMBERS), new), pointer, align=8)
