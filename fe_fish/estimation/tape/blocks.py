"""Whole arrays, and operations on them that supply their own derivatives, on pyadjoint's tape."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyadjoint

from fe_fish.arrays import Array


class Taped(pyadjoint.OverloadedType):
    """An array on the tape. It is never changed in place, so it is its own checkpoint."""

    is_state = False  # whether it is part of a run's state, which only one block reads

    def __init__(self, array: Array) -> None:
        super().__init__()
        self.array = array

    def _ad_create_checkpoint(self) -> Array:
        """Return the array itself, without a copy, for pyadjoint to keep."""
        return self.array

    def _ad_restore_at_checkpoint(self, checkpoint: Array) -> "Taped":
        """Replace this object's array by a saved one, and return this same object."""
        self.array = checkpoint  # frees the array that was first recorded
        return self


class Operation(Protocol):
    """A differentiable function of arrays and numbers, which `record` puts on the tape as one block."""

    def forward(self, *inputs: Any) -> Sequence[Any]:
        """Compute the outputs, which are arrays or floats."""

    def linearised(self, inputs: Sequence[Any], changes: Sequence[Array]) -> Sequence[Array]:
        """Return the changes (direction, ...) of each output, given the changes (direction, ...) of each input.

        `inputs` are the arguments of the last call of `forward`.
        """

    def pull_back(self, inputs: Sequence[Any], weights: Sequence[Any]) -> Sequence[Any]:
        """Return the derivative of sum(weights * outputs) by each input.

        `inputs` are the arguments of the last call of `forward`, and `weights` has one item for each output.
        """


class Linearised(NamedTuple):
    """A function's value at some inputs, with its tangent and adjoint maps at those inputs."""

    value: Any
    push_forward: Callable[..., Array]  # maps changes (direction, ...) in each input to the change in the value
    pull_back: Callable[[Any], Sequence[Any]]  # maps a derivative by the value to the derivatives by each input


class _FunctionOperation:
    """An Operation with one output, made from a function that returns a Linearised."""

    def __init__(self, function: Callable[..., Linearised]) -> None:
        self._function = function

    def forward(self, *inputs: Any) -> Sequence[Any]:
        """Call the function, keep its derivatives for later calls, and return a list of its one value."""
        self._latest = self._function(*inputs)
        return [self._latest.value]

    def linearised(self, inputs: Sequence[Any], changes: Sequence[Array]) -> Sequence[Array]:
        """Return a list of the value's change, for the inputs' `changes`, at the last `forward`. `inputs` is unused."""
        return [self._latest.push_forward(*changes)]

    def pull_back(self, inputs: Sequence[Any], weights: Sequence[Any]) -> Sequence[Any]:
        """Return the derivative of sum(weights[0] * value) by each input, at the last `forward`. `inputs` is unused."""
        return self._latest.pull_back(weights[0])


def value_of(item: Any) -> Any:
    """Return the array or the float that a variable on the tape had when the tape was last run."""
    return _unwrapped(item.block_variable.saved_output)


def _unwrapped(item: Any) -> Any:
    """Return the array in a Taped, or any other value on the tape as a float."""
    return item.array if isinstance(item, Taped) else float(item)


def _wrapped(value: Any) -> Any:
    """Return an array as a Taped, or a number as pyadjoint's AdjFloat."""
    return Taped(value) if isinstance(value, np.ndarray) else pyadjoint.AdjFloat(value)


def _is_unchanged(variable: Any, now: Any, before: Any) -> bool:
    """Return whether a variable of the tape has the value `now` that it had `before`.

    Each rank has its own part of a run's state, so that must be the very same array, and all ranks then agree.
    """
    is_state = isinstance(variable.output, Taped) and variable.output.is_state
    return now is before if is_state else np.array_equal(now, before)


class _Block(pyadjoint.Block):
    """An Operation as a block of pyadjoint's tape."""

    def __init__(self, operation: Operation) -> None:
        super().__init__()
        self._operation = operation
        self._computed_for: list[Any] | None = None  # the inputs from which the outputs on the tape come

    def forward(self, inputs: list[Any]) -> Sequence[Any]:
        """Run the operation on these arrays and floats, and return its outputs without storing them on the tape.

        The inputs are remembered, so that `recompute` can skip a run with equal ones. A function from `apply` is never
        skipped.
        """
        self._computed_for = None  # in case it fails
        outputs = self._operation.forward(*inputs)
        if not isinstance(
            self._operation, _FunctionOperation
        ):  # a function is cheap, and may read more than its inputs
            self._computed_for = inputs
        return outputs

    def _inputs(self) -> list[Any]:
        """Return the current values of the block's inputs, as arrays and floats."""
        return [_unwrapped(variable.saved_output) for variable in self.get_dependencies()]

    def recompute(self, markings: bool = False) -> None:
        """Run the operation on the current inputs, and store its outputs on the tape.

        An Operation whose inputs have not changed is not run again, so a change of a parameter that only scales the
        predictions or enters a likelihood costs no run of the model. A function from `apply` is always run. pyadjoint's
        `markings` is ignored.
        """
        inputs = self._inputs()
        if self._computed_for is not None and all(
            map(_is_unchanged, self.get_dependencies(), inputs, self._computed_for)
        ):
            return
        for variable, value in zip(self.get_outputs(), self.forward(inputs), strict=True):
            variable.checkpoint = _wrapped(value)._ad_create_checkpoint()

    def evaluate_tlm(self, markings: bool = False) -> None:
        """Set the tangents of the block's outputs from the tangents of its inputs.

        The tangent of a number may be a number, as is usual in pyadjoint, or an array with an entry for each direction.
        Nothing is done if no input has a tangent. Those of inputs that are a run's state are cleared afterwards.
        `markings` is ignored.
        """
        variables = self.get_dependencies()
        seeded = [
            np.atleast_1d(variable.tlm_value) if variable.tlm_value is not None else None for variable in variables
        ]
        if (n_directions := next((len(change) for change in seeded if change is not None), None)) is None:
            return
        inputs = self._inputs()
        changes = [
            np.zeros((n_directions, *np.shape(value))) if change is None else change
            for value, change in zip(inputs, seeded, strict=True)
        ]
        for variable, change in zip(self.get_outputs(), self._operation.linearised(inputs, changes), strict=True):
            variable.tlm_value = float(change[0]) if change.shape == (1,) else change
        for variable in variables:
            if isinstance(variable.output, Taped) and variable.output.is_state:
                variable.tlm_value = None  # or the tape would hold all directions of every state

    def evaluate_adj(self, markings: bool = False) -> None:
        """Add to the adjoint values of the block's inputs, and clear the adjoint values of its outputs.

        Nothing is done if no output has an adjoint value. pyadjoint's `markings` is ignored.
        """
        outputs = self.get_outputs()
        if all(variable.adj_value is None for variable in outputs):
            return
        weights = [0 * _unwrapped(v.saved_output) if v.adj_value is None else v.adj_value for v in outputs]
        for variable in outputs:
            variable.adj_value = None  # or the tape would hold an adjoint array for every state
        by_inputs = self._operation.pull_back(self._inputs(), weights)
        for variable, weight in zip(self.get_dependencies(), by_inputs, strict=True):
            variable.adj_value = weight if variable.adj_value is None else variable.adj_value + weight


def record(operation: Operation, *inputs: Any) -> list[Any]:
    """Run an operation on taped inputs, add it to the working tape, and return its taped outputs."""
    block = _Block(operation)
    for item in inputs:
        block.add_dependency(item)
    outputs = [_wrapped(value) for value in block.forward(list(map(value_of, inputs)))]
    pyadjoint.get_working_tape().add_block(block)
    for output in outputs:
        block.add_output(output.create_block_variable())
        output.block_variable.save_output()
    return outputs


def joined(*parts: Taped) -> Taped:
    """Record the concatenation of some taped vectors, and return it."""
    cuts = np.cumsum([len(part.array) for part in parts[:-1]], dtype=int)

    def join(*arrays: Array) -> Linearised:
        """Return the concatenated arrays, with their tangent and adjoint maps."""
        return Linearised(np.concatenate(arrays), lambda *changes: np.hstack(changes), lambda by: np.split(by, cuts))

    return apply(join, *parts)


def apply(function: Callable[..., Linearised], *inputs: Any) -> Any:
    """Record a function that returns a Linearised as a block of the working tape, and return its taped value."""
    return record(_FunctionOperation(function), *inputs)[0]
