"""Lists of NumPy operations, run forwards for their results and backwards for their derivatives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_fish.fem.forms.operations import OPERATIONS


@dataclass(frozen=True)
class Instruction:
    """One operation of an array program, or one of its inputs."""

    operation: str  # a key of OPERATIONS, "number" or "symbol"
    operands: tuple[Any, ...]  # the indices of earlier instructions; or else the number, or the symbol's name


type Instructions = Mapping[int, Instruction]  # by index, in the order of execution
type Results = dict[int, Any]  # a number or an array for each instruction's index


class Schedule:
    """Some `instructions`, sorted once into numbers, symbols and operations, so that each evaluation is quick.

    If `keep` lists the wanted instructions, other results are freed after their last use, which keeps large arrays in
    the processor's cache.
    """

    def __init__(self, instructions: Instructions, keep: Collection[int] | None = None) -> None:
        self._numbers, self._symbols = (
            {index: each.operands[0] for index, each in instructions.items() if each.operation == kind}
            for kind in ("number", "symbol")
        )
        operations = {index: each for index, each in instructions.items() if each.operation in OPERATIONS}
        last_use = {i: index for index, each in operations.items() for i in each.operands}
        freed = {i: index for i, index in last_use.items() if keep is not None and i not in keep}
        self._operations = [
            (index, OPERATIONS[each.operation][0], each.operands, {i for i in each.operands if freed.get(i) == index})
            for index, each in operations.items()
        ]

    @np.errstate(all="ignore")
    def evaluate(self, values: Mapping[str, Any]) -> Results:
        """Return the result of each instruction that is kept, given the `values` of the symbols by name.

        Overflow is ignored, because a branch that is not taken may cause it: check the results.
        """
        results = self._numbers | {index: values[name] for index, name in self._symbols.items()}
        for index, operation, operands, freed in self._operations:
            results[index] = operation(*[results[i] for i in operands])
            for i in freed:
                del results[i]
        return results


def back_propagate(instructions: Instructions, results: Results, weights: Results, active: Collection[int]) -> Results:
    """Return the derivative of sum(weights * results) by each active symbol, in reverse mode.

    `results` come from a Schedule, and `weights` are given for some of them. `active` lists the instructions that
    depend on the wanted symbols. Each derivative has its symbol's shape, and is keyed by its instruction's index.
    """
    weights = {index: summed_to(weight, np.shape(results[index])) for index, weight in weights.items()}
    with np.errstate(all="ignore"):
        for index, instruction in reversed(list(instructions.items())):
            if index not in weights or instruction.operation not in OPERATIONS:
                continue
            weight = weights.pop(index)
            operands = [results[i] for i in instruction.operands]
            for i, slope in zip(instruction.operands, OPERATIONS[instruction.operation][1:], strict=True):
                if i in active:
                    product = _weight_times_slope(weight, slope(results[index], *operands))
                    product = summed_to(product, np.shape(results[i]))
                    weights[i] = weights[i] + product if i in weights else product
    return weights


def _weight_times_slope(weight: Any, slope: Any) -> Any:
    """Return weight * slope, but zero wherever the weight is zero: a branch not taken may have an infinite slope."""
    if np.ndim(slope) == 0 and slope == 1:
        return weight
    return weight * slope if np.isfinite(slope).all() else np.where(weight == 0, 0.0, weight * slope)


def summed_to(array: Any, shape: tuple[int, ...]) -> Any:
    """Return an array summed down to `shape`, which is the transpose of broadcasting from that shape.

    An array that already has that shape is returned itself.
    """
    if np.shape(array) == shape:
        return array
    extra = np.ndim(array) - len(shape)
    axes = [axis for axis in range(np.ndim(array)) if axis < extra or shape[axis - extra] == 1]
    return np.sum(array, axis=tuple(axes)).reshape(shape)
