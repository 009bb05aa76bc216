"""Arrays and coarse operations on pyadjoint's tape."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyadjoint

from fe_fish.arrays import Array


class Taped(pyadjoint.OverloadedType):
    """An array on the tape. It is never changed in place, so it is its own checkpoint."""

    is_state = False  # if so, just one block reads it

    def __init__(self, array: Array) -> None:
        super().__init__()
        self.array = array

    def _ad_create_checkpoint(self) -> Array:
        return self.array

    def _ad_restore_at_checkpoint(self, checkpoint: Array) -> "Taped":
        self.array = checkpoint  # which lets go of the value first taped
        return self


class Operation(Protocol):
    """What one block of the tape does."""

    def forward(self, *inputs: Any) -> Sequence[Any]:
        """The outputs: arrays or floats."""

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Array]) -> Sequence[Array]:
        """The outputs' changes, at the inputs of the last `forward`. All changes have a first axis of directions."""

    def backward(self, inputs: Sequence[Any], weights: Sequence[Any]) -> Sequence[Any]:
        """The derivative of the sum of weights * outputs by each input, at the inputs of the last `forward`."""


class Linearised(NamedTuple):
    """A function's value at some inputs, and its derivatives there."""

    value: Any
    push_forward: Callable[..., Array]  # from each input's changes to the value's; all have a first axis of directions
    pull_back: Callable[[Any], Sequence[Any]]  # from a derivative by the value to those by each input


class _FromFunction:
    """An operation with one output, from a function that returns it Linearised."""

    def __init__(self, function: Callable[..., Linearised]) -> None:
        self._function = function

    def forward(self, *inputs: Any) -> Sequence[Any]:
        self._latest = self._function(*inputs)
        return [self._latest.value]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Array]) -> Sequence[Array]:
        return [self._latest.push_forward(*changes)]

    def backward(self, inputs: Sequence[Any], weights: Sequence[Any]) -> Sequence[Any]:
        return self._latest.pull_back(weights[0])


def value_of(item: Any) -> Any:
    """The latest value of something on the tape."""
    return _plain(item.block_variable.saved_output)


def _plain(item: Any) -> Any:
    return item.array if isinstance(item, Taped) else float(item)


def _overloaded(value: Any) -> Any:
    return Taped(value) if isinstance(value, np.ndarray) else pyadjoint.AdjFloat(value)


class _Block(pyadjoint.Block):
    """An Operation as a block of pyadjoint's tape."""

    def __init__(self, operation: Operation) -> None:
        super().__init__()
        self._operation = operation

    def _inputs(self) -> list[Any]:
        return [_plain(variable.saved_output) for variable in self.get_dependencies()]

    def recompute(self, markings: bool = False) -> None:
        for variable, value in zip(self.get_outputs(), self._operation.forward(*self._inputs()), strict=True):
            variable.checkpoint = _overloaded(value)._ad_create_checkpoint()

    def evaluate_tlm(self, markings: bool = False) -> None:
        """A number's change may be a number, as pyadjoint has it, or an array with one for each direction."""
        variables = self.get_dependencies()
        given = [np.atleast_1d(each.tlm_value) if each.tlm_value is not None else None for each in variables]
        if (count := next((len(change) for change in given if change is not None), None)) is None:
            return
        inputs = self._inputs()
        changes = [
            np.zeros((count, *np.shape(value))) if change is None else change
            for value, change in zip(inputs, given, strict=True)
        ]
        for variable, change in zip(self.get_outputs(), self._operation.tangent(inputs, changes), strict=True):
            variable.tlm_value = float(change[0]) if change.shape == (1,) else change
        for variable in variables:
            if isinstance(variable.output, Taped) and variable.output.is_state:
                variable.tlm_value = None  # or the tape would hold all directions of every state

    def evaluate_adj(self, markings: bool = False) -> None:
        outputs = self.get_outputs()
        if all(variable.adj_value is None for variable in outputs):
            return
        weights = [0 * _plain(v.saved_output) if v.adj_value is None else v.adj_value for v in outputs]
        for variable in outputs:
            variable.adj_value = None  # or the tape would hold a dual for every state
        found = self._operation.backward(self._inputs(), weights)
        for variable, weight in zip(self.get_dependencies(), found, strict=True):
            variable.adj_value = weight if variable.adj_value is None else variable.adj_value + weight


def record(operation: Operation, *inputs: Any) -> list[Any]:
    """Carry out an operation on taped inputs, and put it on the working tape."""
    block = _Block(operation)
    for item in inputs:
        block.add_dependency(item)
    outputs = [_overloaded(value) for value in operation.forward(*map(_plain, inputs))]
    pyadjoint.get_working_tape().add_block(block)
    for output in outputs:
        block.add_output(output.create_block_variable())
        output.block_variable.save_output()
    return outputs


def joined(*parts: Taped) -> Taped:
    """Record the arrays one after another. With just one, it is a copy that another block can read."""
    cuts = np.cumsum([len(part.array) for part in parts[:-1]], dtype=int)

    def join(*arrays: Array) -> Linearised:
        return Linearised(np.concatenate(arrays), lambda *changes: np.hstack(changes), lambda by: np.split(by, cuts))

    return apply(join, *parts)


def apply(function: Callable[..., Linearised], *inputs: Any) -> Any:
    """Record an operation with one output, given as a function that returns it Linearised."""
    return record(_FromFunction(function), *inputs)[0]
