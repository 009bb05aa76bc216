"""Lists of array operations, done forwards for their results and backwards for their derivatives.

Where many results are large, those steps are compiled into one loop, and NumPy does only the small ones.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fe_fish.fem.forms.loops import Axes, Loop, axes_of
from fe_fish.fem.forms.operations import OPERATIONS
from fe_fish.fem.forms.vectors import WIDTH

LARGE = 40_000  # numbers in an array, from which compiling a loop soon pays
_MANY = 6  # large steps, likewise


@dataclass(frozen=True)
class Step:
    """One operation."""

    operation: str  # a key of OPERATIONS, "number" or "symbol"
    operands: tuple[Any, ...]  # the numbers of earlier steps; or else the number, or the symbol's name


type Steps = Mapping[int, Step]  # by their numbers, in order
type Results = dict[int, Any]  # by the steps' numbers


def evaluate(steps: Steps, values: Mapping[str, Any], results: Results) -> Results:
    """Add each step's result to those so far. Callers check them: a branch not taken may well overflow."""
    with np.errstate(all="ignore"):
        for number, step in steps.items():
            if step.operation == "symbol":
                results[number] = values[step.operands[0]]
            elif step.operation == "number":
                results[number] = step.operands[0]
            else:
                results[number] = OPERATIONS[step.operation][0](*[results[index] for index in step.operands])
    return results


def reverse(
    steps: Steps, results: Results, weights: Results, active: Collection[int], carry: Callable[[Any, Any, Any], Any]
) -> Results:
    """Carry the `weights` of some results back through the operations among `steps`, to their `active` operands.

    `carry(weight, slope, operand)` is what a step adds to an operand's weight. Returns the weights that go no further.
    """
    weights = dict(weights)
    with np.errstate(all="ignore"):
        for number, step in reversed(list(steps.items())):
            if number not in weights or step.operation not in OPERATIONS:
                continue
            weight = weights.pop(number)
            operands = [results[index] for index in step.operands]
            for index, slope in zip(step.operands, OPERATIONS[step.operation][1:], strict=True):
                if index in active:
                    more = carry(weight, slope(results[number], *operands), results[index])
                    weights[index] = weights[index] + more if index in weights else more
    return weights


def _carry_arrays(weight: Any, slope: Any, operand: Any) -> Any:
    """A branch that was not taken has no weight, and may have an infinite slope."""
    if np.ndim(slope) or slope != 1:
        weight = weight * slope if np.isfinite(slope).all() else np.where(weight == 0, 0.0, weight * slope)
    return summed_to(weight, np.shape(operand))


def _carry_vectors(weight: Any, slope: Any, operand: Any) -> Any:
    return weight * slope if isinstance(slope, int) else np.where(weight == 0, 0.0, weight * slope)


def summed_to(array: Any, shape: tuple[int, ...]) -> Any:
    """The transpose of broadcasting from `shape`."""
    if np.shape(array) == shape:
        return array
    extra = np.ndim(array) - len(shape)
    axes = [axis for axis in range(np.ndim(array)) if axis < extra or shape[axis - extra] == 1]
    return np.sum(array, axis=tuple(axes)).reshape(shape)


class Evaluation:
    """The way to do some steps for symbols of these `shapes`. `outputs` are the steps whose results are wanted."""

    def __init__(self, steps: Steps, outputs: Collection[int], shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shape = np.broadcast_shapes(*shapes.values())
        self._shapes: dict[int, tuple[int, ...]] = {}
        large = {}
        if len(self._shape) == 2 and min(self._shape) >= WIDTH and np.prod(self._shape) >= LARGE:
            for number, step in steps.items():
                if step.operation not in OPERATIONS:
                    self._shapes[number] = shapes[step.operands[0]] if step.operation == "symbol" else ()
                    continue
                self._shapes[number] = np.broadcast_shapes(*[self._shapes[index] for index in step.operands])
                if self._shapes[number] == self._shape:
                    large[number] = step
        self._large = large if len(large) >= _MANY else {}
        self._small = {number: step for number, step in steps.items() if number not in self._large}
        operands = {index for step in self._large.values() for index in step.operands}
        self._inputs = self._with_axes(operands - self._large.keys())  # of the loop
        self._outputs = tuple(sorted(self._large.keys() & set(outputs)))

    def _with_axes(self, numbers: Collection[int]) -> tuple[tuple[int, Axes], ...]:
        return tuple((number, axes_of(self._shapes[number])) for number in sorted(numbers))

    def results(self, values: Mapping[str, Any]) -> Results:
        """Those of the outputs, and of some other steps."""
        results = evaluate(self._small, values, {})
        if self._outputs:
            loop = _forward_loop(tuple(self._large.items()), self._inputs, self._outputs)
            found = loop(self._shape, [results[number] for number, _ in self._inputs])
            results.update(zip(self._outputs, found, strict=True))
        return results

    def derivatives(self, values: Mapping[str, Any], weights: Results, active: Collection[int]) -> Results:
        """From the `weights` of some outputs to those of the symbols, by way of the `active` steps."""
        results = evaluate(self._small, values, {})
        weighted = tuple(sorted(self._large.keys() & weights.keys()))
        left = {n: summed_to(weight, np.shape(results[n])) for n, weight in weights.items() if n not in weighted}
        if weighted:
            steps = tuple(self._large.items())
            loop, reached = _reverse_loop(steps, self._inputs, weighted, frozenset(active))
            given = [results[number] for number, _ in self._inputs]
            given += [np.broadcast_to(weights[number], self._shape) for number in weighted]
            for number, found in zip(reached, loop(self._shape, given), strict=True):
                left[number] = left.get(number, 0.0) + found.reshape(self._shapes[number])
        return reverse(self._small, results, left, active, _carry_arrays)


type _Numbered[T] = tuple[tuple[int, T], ...]


@lru_cache(64)
def _forward_loop(steps: _Numbered[Step], inputs: _Numbered[Axes], outputs: tuple[int, ...]) -> Loop:
    def function(*given: Any) -> list[Any]:
        results = evaluate(dict(steps), {}, dict(zip(dict(inputs), given, strict=True)))
        return [results[number] for number in outputs]

    return Loop(function, [axes for _, axes in inputs], [(True, True)] * len(outputs))


@lru_cache(64)
def _reverse_loop(
    steps: _Numbered[Step], inputs: _Numbered[Axes], weighted: tuple[int, ...], active: frozenset[int]
) -> tuple[Loop, list[int]]:
    """The loop from the inputs and the weights to the weights of the inputs that they reach, and those inputs."""
    axes = dict(inputs)
    reached = set(weighted)
    for number, step in reversed(steps):
        if number in reached:
            reached |= active.intersection(step.operands)
    outputs = sorted(reached & axes.keys())

    def function(*given: Any) -> list[Any]:
        results = evaluate(dict(steps), {}, dict(zip(axes, given, strict=False)))
        weights = dict(zip(weighted, given[len(axes) :], strict=True))
        found = reverse(dict(steps), results, weights, active, _carry_vectors)
        return [found[number] for number in outputs]

    return Loop(function, [*axes.values(), *[(True, True)] * len(weighted)], [axes[n] for n in outputs]), outputs
