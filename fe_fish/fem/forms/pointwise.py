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
from fe_fish.fem.forms.array_programs import Instruction, back_propagate, evaluate
from fe_fish.fem.forms.operations import OPERATIONS
from fe_fish.fem.forms.symbols import Expr, Line
from fe_fish.memo import Memo

type Values = Mapping[str, Any]  # numbers or arrays, by the name of their symbol
type Linear[T] = Callable[[Values], T]  # from changes of some symbols to the change of something, to first order
COORDINATES = ("lon", "lat", "length")

# A term of a form is named by what it takes of the test function and of the trial function.
VALUE = -1  # the function itself; 0, 1 and 2 are its derivatives along the coordinates
type _Terms = dict[tuple[tuple[int, int], ...], int]  # (argument, derivative) pairs -> the step that is their factor


class Program:
    """A list of array operations that computes some expressions, each shared part once.

    An expression's result goes by its key. A bilinear form gives one result for each of its terms, by the key
    `(key, test, trial)`, where the last two are VALUE or the axis of a derivative; a linear form, by `(key, test)`.
    A form's integrands are simply added up, so the caller must see to it that their measures are alike.
    """

    def __init__(self, space: Line, outputs: Mapping[Any, Expr], slopes: bool = False) -> None:
        """With `slopes`, a field's horizontal derivative is the symbol of its name with "/0" or "/1" added."""
        self._slopes = slopes
        self._names = {symbol: name for name, symbol in space.symbols.items()}
        self._axes = space.axes
        self._numbers: dict[Instruction, int] = {}
        self._seen: dict[Any, _Terms] = {}
        self._one = self._step("number", 1.0)
        self.outputs: dict[Any, int] = {}
        for key, output in outputs.items():
            is_form = isinstance(output, ufl.Form)
            whole = sum(part.integrand() for part in output.integrals()) if is_form else output
            terms = self._compile(expand_derivatives(ufl.as_ufl(whole)), (), {})
            if is_form:
                self.outputs |= {(key, *(axis for _, axis in term)): step for term, step in terms.items()}
            else:
                self.outputs[key] = self._plain(terms)
        self.steps = dict(enumerate(self._numbers))
        self.inputs = {step.operands[0] for step in self.steps.values() if step.operation == "symbol"}
        self._downstream = cache(self._steps_after)

    def _steps_after(self, names: frozenset[str], has_slope: bool = True) -> dict[int, Instruction]:
        """The steps that depend on some symbols, by number. With `has_slope`, not through comparisons."""
        found: dict[int, Instruction] = {}
        for number, step in self.steps.items():
            if step.operation in OPERATIONS:
                counts = len(OPERATIONS[step.operation]) > 1 or not has_slope
                depends = counts and any(index in found for index in step.operands)
            else:
                depends = step.operation == "symbol" and step.operands[0] in names
            if depends:
                found[number] = step
        return found

    def __call__(self, values: Values) -> dict[Any, Any]:
        """The outputs. Callers check that they are finite."""
        results = evaluate(self.steps, values, set(self.outputs.values()))
        return {key: results[step] for key, step in self.outputs.items()}

    def function_of(self, name: str, values: Values, key: Any) -> Callable[[Any], Any]:
        """One output as a function of one symbol, which works out only what that changes. Call it under np.errstate."""
        results = evaluate(self.steps, {**values, name: 0.0})
        output = self.outputs[key]
        steps = self._downstream(frozenset([name]), False)
        plan = [(number, OPERATIONS.get(step.operation), step.operands) for number, step in steps.items()]

        def function(value: Any) -> Any:
            for number, operation, operands in plan:
                results[number] = operation[0](*[results[index] for index in operands]) if operation else value
            return results[output]

        return function

    def linearised(self, values: Values) -> Linear[dict[Any, Any]]:
        """The map from changes of symbols to those of the outputs. Outputs that do not change are left out."""
        results: dict[int, Any] = {}
        slopes: dict[tuple[int, int], Any] = {}  # of a step by one of its operands

        def slope(number: int, position: int) -> Any:
            if (number, position) not in slopes:
                step = self.steps[number]
                operands = [results[operand] for operand in step.operands]
                slopes[number, position] = OPERATIONS[step.operation][1 + position](results[number], *operands)
            return slopes[number, position]

        def push_forward(changes: Values) -> dict[Any, Any]:
            if not (active := self._downstream(frozenset(self.inputs.intersection(changes)))):
                return {}
            if not results:
                results.update(evaluate(self.steps, values))
            found: dict[int, Any] = {}
            with np.errstate(all="ignore"):
                for number, step in active.items():
                    if step.operation == "symbol":
                        found[number] = changes[step.operands[0]]
                        continue
                    parts = [
                        _carried(found[operand], slope(number, position))
                        for position, operand in enumerate(step.operands)
                        if operand in active
                    ]
                    found[number] = sum(parts[1:], parts[0])
            return {key: found[number] for key, number in self.outputs.items() if number in found}

        return push_forward

    def pull_back(self, values: Values, weights: Mapping[Any, Any], wanted: Collection[str]) -> dict[str, Any]:
        """The derivative of the sum of weights * outputs with respect to each wanted symbol, in the symbol's shape."""
        active = self._downstream(frozenset(self.inputs.intersection(wanted)))
        by_step: dict[int, Any] = {}
        for key, number in self.outputs.items():
            if key in weights and number in active:
                by_step[number] = by_step[number] + weights[key] if number in by_step else weights[key]
        if not by_step:
            return {}
        found = back_propagate(self.steps, evaluate(self.steps, values), by_step, active)
        return {self.steps[number].operands[0]: weight for number, weight in found.items()}

    def _step(self, operation: str, *operands: Any) -> int:
        if operation == "Power" and operands[1] == self._numbers.get(Instruction("number", (2.0,))):
            return self._step("Product", operands[0], operands[0])
        if operation == "Product" and self._one in operands:
            return int(sum(operands) - self._one)
        return self._numbers.setdefault(Instruction(operation, operands), len(self._numbers))

    def _plain(self, terms: _Terms) -> int:
        if terms.keys() - {()}:
            raise InputError("the form is not linear in its trial and test functions")
        return terms[()] if terms else self._step("number", 0.0)

    def _compile(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Terms:
        key = (e, component, tuple(indices[index] for index in getattr(e, "ufl_free_indices", ())))
        if key not in self._seen:
            self._seen[key] = self._terminal(e, component) if _is_terminal(e) else self._operator(e, component, indices)
        return self._seen[key]

    def _terminal(self, e: Expr, component: tuple[int, ...]) -> _Terms:
        if isinstance(e, classes.Zero):
            return {}
        if isinstance(e, classes.ScalarValue):
            return {(): self._step("number", float(e))}
        if isinstance(e, classes.Identity):
            return {(): self._one} if component[0] == component[1] else {}
        if isinstance(e, classes.SpatialCoordinate):
            return {(): self._step("symbol", COORDINATES[self._axes[component[0]]])}
        if isinstance(e, classes.Argument):
            return {((e.number(), VALUE),): self._one}
        if isinstance(e, classes.Grad) and isinstance(e.ufl_operands[0], classes.Argument):
            return {((e.ufl_operands[0].number(), self._axes[component[0]]),): self._one}
        if isinstance(e, classes.Grad) and self._slopes and e.ufl_operands[0] in self._names and component[0] < 2:
            return {(): self._step("symbol", f"{self._names[e.ufl_operands[0]]}/{component[0]}")}
        if e in self._names:
            return {(): self._step("symbol", self._names[e])}
        raise InputError(f"a law uses {type(e).__name__}, which has no value at a node")

    def _operator(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Terms:
        operands = e.ufl_operands
        kind = type(e).__name__
        if kind in ("Variable", "Real", "Conj"):
            return self._compile(operands[0], component, indices)
        if kind == "Indexed":
            chosen = tuple(int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1])
            return self._compile(operands[0], chosen, indices)
        if kind == "ListTensor":
            return self._compile(operands[component[0]], component[1:], indices)
        if kind == "ComponentTensor":
            bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
            return self._compile(operands[0], (), indices | bound)
        if kind == "IndexSum":
            each = (indices | {e.index().count(): value} for value in range(e.dimension()))
            return self._add([self._compile(operands[0], component, bound) for bound in each])
        if kind not in OPERATIONS:
            raise InputError(f"a law uses {kind}; the operations available are {', '.join(OPERATIONS)}")
        parts = [self._compile(part, component if _has_shape(part) else (), indices) for part in operands]
        if kind == "Conditional" and (terms := parts[1].keys() | parts[2].keys()):
            condition = self._plain(parts[0])
            zero = self._step("number", 0.0)
            return {t: self._step(kind, condition, parts[1].get(t, zero), parts[2].get(t, zero)) for t in sorted(terms)}
        if kind == "Sum":
            return self._add(parts)
        if kind == "Product":
            pairs = ((a + b, x, y) for a, x in parts[0].items() for b, y in parts[1].items())
            return self._add([{tuple(sorted(term)): self._step(kind, x, y)} for term, x, y in pairs])
        if kind == "Division":
            return {term: self._step(kind, step, self._plain(parts[1])) for term, step in parts[0].items()}
        return {(): self._step(kind, *map(self._plain, parts))}

    def _add(self, parts: list[_Terms]) -> _Terms:
        total: _Terms = {}
        for part in parts:
            for term, step in part.items():
                total[term] = self._step("Sum", total[term], step) if term in total else step
        return total


def remembering[T](program: Program, then: Callable[[dict[Any, Any]], T]) -> Callable[[Values], T]:
    """A function of a program's outputs, which is worked out once for inputs that recur, as those of a season do."""
    names = sorted(program.inputs)
    memo = Memo(lambda *inputs: then(program(dict(zip(names, inputs, strict=True)))))
    return lambda values: memo(*[values[name] for name in names])


def remembered_law(program: Program) -> Callable[[Values], Any]:
    """A program's output 0, likewise."""
    return remembering(program, lambda found: found[0])


def added(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The sum, name by name, of derivatives that came by several routes."""
    total: dict[str, Any] = {}
    for part in parts:
        for name, value in part.items():
            total[name] = total.get(name, 0.0) + value
    return total


def _carried(change: Any, slope: Any) -> Any:
    """A change times a slope. Zero wins over infinity, which a branch that was not taken may hold."""
    if np.ndim(slope) == 0 and slope == 1:
        return change
    product = change * slope
    return product if np.isfinite(product).all() else np.where((change == 0) | (slope == 0), 0.0, product)


def _is_terminal(e: Expr) -> bool:
    return isinstance(e, classes.Terminal | classes.Grad)


def _has_shape(e: Expr) -> bool:
    return not isinstance(e, classes.Condition) and bool(e.ufl_shape)
