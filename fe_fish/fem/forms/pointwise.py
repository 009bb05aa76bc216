"""UFL expressions and the coefficients of UFL forms, evaluated at mesh nodes with NumPy.

Fields on the ocean come as rows and lengths as a column. Broadcasting then does each operation on the smallest
array that it needs, so a habitat index is computed once a node and not once a node and level.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives

from fe_fish.errors import InputError
from fe_fish.fem.forms.array_programs import Instruction, Schedule, back_propagate
from fe_fish.fem.forms.operations import OPERATIONS
from fe_fish.fem.forms.symbols import HELD, Expr, Line
from fe_fish.memo import Memo

type Values = Mapping[str, Any]  # numbers or arrays, by the name of their symbol
type Linear[T] = Callable[[Values], T]  # a tangent-linear map, from changes of symbols to the change of a result
COORDINATES = ("lon", "lat", "length")

# A term of a form is named by what it takes of the test function and of the trial function.
VALUE = -1  # the function itself; 0, 1 and 2 are its derivatives along the coordinates
type _Terms = dict[tuple[tuple[int, int], ...], int]  # (argument, derivative) pairs -> their coefficient's instruction


class Program:
    """A list of NumPy operations that evaluates some UFL expressions or forms, computing each shared part once.

    `outputs` maps keys to expressions, and each result is returned under its key. A bilinear form gives the coefficient
    of each of its terms, under the key `(key, test, trial)`, where `test` and `trial` are VALUE or the axis of a
    derivative. A linear form's keys are `(key, test)`. A form's integrands are simply added up, so the caller must
    ensure that they have the same measure. `inputs` names the symbols that need values.
    """

    def __init__(self, space: Line, outputs: Mapping[Any, Expr], slopes: bool = False) -> None:
        """Compile `outputs`, which are written in the symbols of `space`.

        With `slopes`, a field's derivative by longitude or latitude is allowed, and becomes an input named "FIELD/0" or
        "FIELD/1". Raises InputError for anything else that has no value at a node.
        """
        self._allows_slopes = slopes
        self._names = {symbol: name for name, symbol in space.symbols.items()}
        self._axes = space.axes
        self._indices: dict[Instruction, int] = {}
        self._compiled: dict[Any, _Terms] = {}
        self._one = self._emit("number", 1.0)
        self.outputs: dict[Any, int] = {}  # the index of the instruction that gives each output
        for key, output in outputs.items():
            is_form = isinstance(output, ufl.Form)
            whole = sum(part.integrand() for part in output.integrals()) if is_form else output
            terms = self._compile(expand_derivatives(ufl.as_ufl(whole)), (), {})
            if is_form:
                self.outputs |= {(key, *(axis for _, axis in term)): index for term, index in terms.items()}
            else:
                self.outputs[key] = self._without_arguments(terms)
        self.instructions = dict(enumerate(self._indices))
        self.inputs = {each.operands[0] for each in self.instructions.values() if each.operation == "symbol"}
        self._for_outputs = Schedule(self.instructions, set(self.outputs.values()))
        self._for_all = Schedule(self.instructions)
        self._dependents = cache(self._dependent_instructions)

    def _dependent_instructions(
        self, names: frozenset[str], differentiable_only: bool = True
    ) -> dict[int, Instruction]:
        """Return the instructions that depend on the named symbols, by index.

        With `differentiable_only`, a dependence through a comparison does not count, since it has no derivative.
        """
        dependents: dict[int, Instruction] = {}
        for index, instruction in self.instructions.items():
            if instruction.operation in OPERATIONS:
                passes_dependence = len(OPERATIONS[instruction.operation]) > 1 or not differentiable_only
                depends = passes_dependence and any(i in dependents for i in instruction.operands)
            else:
                depends = instruction.operation == "symbol" and instruction.operands[0] in names
            if depends:
                dependents[index] = instruction
        return dependents

    def __call__(self, values: Values) -> dict[Any, Any]:
        """Return each output by its key, for these values of the symbols.

        Each is a number, or an array of the shape to which its own inputs broadcast. The caller must check that they
        are finite.
        """
        results = self._for_outputs.evaluate(values)
        return {key: results[index] for key, index in self.outputs.items()}

    def function_of(self, name: str, values: Values, key: Any) -> Callable[[Any], Any]:
        """Return the output `key` as a function of the symbol `name`, with the other symbols held at `values`.

        The function recomputes only what depends on that symbol. Call it under `np.errstate`, since a branch that is
        not taken may overflow.
        """
        results = self._for_all.evaluate({**values, name: 0.0})
        output = self.outputs[key]
        dependents = self._dependents(frozenset([name]), False)
        plan = [
            (index, OPERATIONS.get(instruction.operation), instruction.operands)
            for index, instruction in dependents.items()
        ]

        def function(value: Any) -> Any:
            """Return the output for this value of the symbol."""
            for index, operation, operands in plan:
                results[index] = operation[0](*[results[i] for i in operands]) if operation else value
            return results[output]

        return function

    def linearised(self, values: Values) -> Linear[dict[Any, Any]]:
        """Return the tangent-linear map at `values`, from changes of symbols (by name) to changes of outputs (by key).

        Outputs that do not change are left out of the map's result.
        """
        results: dict[int, Any] = {}
        slopes: dict[tuple[int, int], Any] = {}  # of an instruction's result by the operand in one position

        def slope(index: int, position: int) -> Any:
            """Return the derivative of an instruction's result by its operand at `position`, computed once."""
            if (index, position) not in slopes:
                instruction = self.instructions[index]
                operands = [results[operand] for operand in instruction.operands]
                slopes[index, position] = OPERATIONS[instruction.operation][1 + position](results[index], *operands)
            return slopes[index, position]

        def push_forward(changes: Values) -> dict[Any, Any]:
            """Return the changes of the outputs that depend on the symbols in `changes`, by key."""
            if not (active := self._dependents(frozenset(self.inputs.intersection(changes)))):
                return {}
            if not results:
                results.update(self._for_all.evaluate(values))
            tangents: dict[int, Any] = {}
            with np.errstate(all="ignore"):
                for index, instruction in active.items():
                    if instruction.operation == "symbol":
                        tangents[index] = changes[instruction.operands[0]]
                        continue
                    parts = [
                        _change_times_slope(tangents[operand], slope(index, position))
                        for position, operand in enumerate(instruction.operands)
                        if operand in active
                    ]
                    tangents[index] = sum(parts[1:], parts[0])
            return {key: tangents[index] for key, index in self.outputs.items() if index in tangents}

        return push_forward

    def pull_back(self, values: Values, weights: Mapping[Any, Any], wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative of sum(weights * outputs) by each `wanted` symbol, in the shape of the symbol's value.

        `weights` has the keys of the outputs. Symbols on which the weighted outputs do not depend are left out.
        """
        active = self._dependents(frozenset(self.inputs.intersection(wanted)))
        by_results: dict[int, Any] = {}
        for key, index in self.outputs.items():
            if key in weights and index in active:
                by_results[index] = by_results[index] + weights[key] if index in by_results else weights[key]
        if not by_results:
            return {}
        by_symbols = back_propagate(self.instructions, self._for_all.evaluate(values), by_results, active)
        return {self.instructions[index].operands[0]: weight for index, weight in by_symbols.items()}

    def _emit(self, operation: str, *operands: Any) -> int:
        """Add an instruction to the program unless it has an equal one, and return its index.

        `operation` and `operands` are as in an Instruction. A square becomes a product, and a product with one is left
        out.
        """
        if operation == "Power" and operands[1] == self._indices.get(Instruction("number", (2.0,))):
            return self._emit("Product", operands[0], operands[0])
        if operation == "Product" and self._one in operands:
            return int(sum(operands) - self._one)
        return self._indices.setdefault(Instruction(operation, operands), len(self._indices))

    def _without_arguments(self, terms: _Terms) -> int:
        """Return the index of the instruction for a compiled expression, or for zero if that has no `terms`.

        Raises InputError if the expression has a test or trial function.
        """
        if terms.keys() - {()}:
            raise InputError("the form is not linear in its trial and test functions")
        return terms[()] if terms else self._emit("number", 0.0)

    def _compile(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Terms:
        """Compile one scalar `component` of the expression `e`, and return the instruction for each term's coefficient.

        `indices` gives the value of each free UFL index, by the index's count.
        """
        key = (e, component, tuple(indices[index] for index in getattr(e, "ufl_free_indices", ())))
        if key not in self._compiled:
            self._compiled[key] = (
                self._compile_terminal(e, component)
                if _is_terminal(e)
                else self._compile_operator(e, component, indices)
            )
        return self._compiled[key]

    def _compile_terminal(self, e: Expr, component: tuple[int, ...]) -> _Terms:
        """Compile one component of a number, coordinate, symbol, test or trial function, or of the gradient of one.

        Returns the instruction for each term's coefficient. Raises InputError for any other terminal, and for a field's
        gradient unless `slopes` allows it.
        """
        if isinstance(e, classes.Zero):
            return {}
        if isinstance(e, classes.ScalarValue):
            return {(): self._emit("number", float(e))}
        if isinstance(e, classes.Identity):
            return {(): self._one} if component[0] == component[1] else {}
        if isinstance(e, classes.SpatialCoordinate):
            return {(): self._emit("symbol", COORDINATES[self._axes[component[0]]])}
        if isinstance(e, classes.Argument):
            return {((e.number(), VALUE),): self._one}
        if isinstance(e, classes.Grad) and isinstance(e.ufl_operands[0], classes.Argument):
            return {((e.ufl_operands[0].number(), self._axes[component[0]]),): self._one}
        if (
            isinstance(e, classes.Grad)
            and self._allows_slopes
            and e.ufl_operands[0] in self._names
            and component[0] < 2
        ):
            return {(): self._emit("symbol", f"{self._names[e.ufl_operands[0]]}/{component[0]}")}
        if e in self._names:
            return {(): self._emit("symbol", self._names[e])}
        raise InputError(f"a law uses {type(e).__name__}, which has no value at a node")

    def _compile_operator(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Terms:
        """Compile one component of an expression with operands, and return the instruction for each term's coefficient.

        `indices` gives the value of each free UFL index, by the index's count. Raises InputError for an operation that
        is not among the OPERATIONS.
        """
        operands = e.ufl_operands
        kind = type(e).__name__
        if kind == "Variable" and operands[1] == HELD:
            return {(): self._emit("Held", self._without_arguments(self._compile(operands[0], component, indices)))}
        if kind in ("Variable", "Real", "Conj"):
            return self._compile(operands[0], component, indices)
        if kind == "Indexed":
            chosen = tuple(
                int(entry) if isinstance(entry, classes.FixedIndex) else indices[entry.count()] for entry in operands[1]
            )
            return self._compile(operands[0], chosen, indices)
        if kind == "ListTensor":
            return self._compile(operands[component[0]], component[1:], indices)
        if kind == "ComponentTensor":
            bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
            return self._compile(operands[0], (), indices | bound)
        if kind == "IndexSum":
            each = (indices | {e.index().count(): value} for value in range(e.dimension()))
            return self._sum_terms([self._compile(operands[0], component, bound) for bound in each])
        if kind not in OPERATIONS:
            raise InputError(f"a law uses {kind}; the operations available are {', '.join(OPERATIONS)}")
        parts = [self._compile(part, component if _has_shape(part) else (), indices) for part in operands]
        if kind == "Conditional" and (terms := parts[1].keys() | parts[2].keys()):
            condition = self._without_arguments(parts[0])
            zero = self._emit("number", 0.0)
            return {t: self._emit(kind, condition, parts[1].get(t, zero), parts[2].get(t, zero)) for t in sorted(terms)}
        if kind == "Sum":
            return self._sum_terms(parts)
        if kind == "Product":
            pairs = ((a + b, x, y) for a, x in parts[0].items() for b, y in parts[1].items())
            return self._sum_terms([{tuple(sorted(term)): self._emit(kind, x, y)} for term, x, y in pairs])
        if kind == "Division":
            return {
                term: self._emit(kind, coefficient, self._without_arguments(parts[1]))
                for term, coefficient in parts[0].items()
            }
        return {(): self._emit(kind, *map(self._without_arguments, parts))}

    def _sum_terms(self, parts: list[_Terms]) -> _Terms:
        """Return the sum of some compiled expressions, adding up the coefficients of like terms."""
        total: _Terms = {}
        for part in parts:
            for term, index in part.items():
                total[term] = self._emit("Sum", total[term], index) if term in total else index
        return total


def remembering[T](program: Program, then: Callable[[dict[Any, Any]], T]) -> Callable[[Values], T]:
    """Return the function `values -> then(program(values))`, with a cache of its latest results.

    The cache recognises input arrays by identity, so forcing that recurs every year is processed once. Inputs and
    results must therefore never be changed in place.
    """
    names = sorted(program.inputs)
    memo = Memo(lambda *inputs: then(program(dict(zip(names, inputs, strict=True)))))
    return lambda values: memo(*[values[name] for name in names])


def remembered_law(program: Program) -> Callable[[Values], Any]:
    """Return a function from the symbols' values to the program's output of key 0, cached by the inputs' identity."""
    return remembering(program, lambda outputs: outputs[0])


def added(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the sum, name by name, of some dictionaries of numbers or arrays. A missing name counts as zero."""
    total: dict[str, Any] = {}
    for part in parts:
        for name, value in part.items():
            total[name] = total.get(name, 0.0) + value
    return total


def _change_times_slope(change: Any, slope: Any) -> Any:
    """Return change * slope, but zero wherever either is zero: a branch that is not taken may hold infinity."""
    if np.ndim(slope) == 0 and slope == 1:
        return change
    product = change * slope
    return product if np.isfinite(product).all() else np.where((change == 0) | (slope == 0), 0.0, product)


def _is_terminal(e: Expr) -> bool:
    """Return whether a UFL expression is a leaf for the compiler: a terminal, or the gradient of one."""
    return isinstance(e, classes.Terminal | classes.Grad)


def _has_shape(e: Expr) -> bool:
    """Return whether a UFL expression is a vector or a tensor."""
    return not isinstance(e, classes.Condition) and bool(e.ufl_shape)
