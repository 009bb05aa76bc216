"""A whole model as one block of a user's own tape, so that pyadjoint's usual idioms need no knowledge of ours."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pyadjoint
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.estimation.tape.controls import ScalarControl

_DIFFERENCE_STEP = 1e-5  # of the differences of gradients that give a Hessian's action, relative to the controls


class VectorFunction(Protocol):
    """A vector of `values` as a function of the controls k.

    `linearised` returns its change along a `direction` of the controls, and `pull_back` the gradient of its product
    with some `weights`.
    """

    def values(self, k: Array) -> Array: ...

    def linearised(self, k: Array, direction: Array) -> Array: ...

    def pull_back(self, k: Array, weights: Array) -> Array: ...


class ModelBlock(pyadjoint.Block):
    """A block whose outputs are chosen entries of a `function` of some new `controls`, which begin at `start`.

    The function may be replaced by one with further entries at its end. Second derivatives are central differences of
    its exact gradient. All ranks of `comm` must evaluate the tape together.
    """

    def __init__(self, function: VectorFunction, start: Array, comm: MPI.Intracomm) -> None:
        """Add the block to the working tape. Unless the user is annotating one, a new tape becomes the working one."""
        super().__init__()
        self.function = function
        self.controls = list[ScalarControl]()
        self.controls += [ScalarControl(value, comm, self.controls) for value in start]
        self._entries: list[int] = []
        self._latest: tuple[bytes, Array] = b"", np.empty(0)  # the last gradient, and where it was taken
        if not (pyadjoint.annotate_tape() and pyadjoint.get_working_tape()):
            pyadjoint.set_working_tape(pyadjoint.Tape())
        for control in self.controls:
            self.add_dependency(control.control)
        pyadjoint.get_working_tape().add_block(self)

    def _point(self) -> Array:
        """Return the present values of the controls."""
        return np.array([float(variable.saved_output) for variable in self.get_dependencies()])

    def outputs(self, entries: Sequence[int]) -> list[Any]:
        """Return some entries of the function at the present controls, as new outputs of the block."""
        with pyadjoint.stop_annotating():
            taped = [pyadjoint.AdjFloat(value) for value in self.function.values(self._point())[list(entries)]]
        for output in taped:
            self.add_output(output.create_block_variable())
        self._entries += entries
        return taped

    def _gradient(self, k: Array, by_outputs: Sequence[Any]) -> Array:
        """Return the gradient at the controls k of the outputs' product with some weights, where None is zero."""
        weights = np.bincount(self._entries, [float(each or 0) for each in by_outputs])
        if not weights.any():
            return np.zeros(len(k))
        if self._latest[0] != (key := k.tobytes() + weights.tobytes()):
            self._latest = key, self.function.pull_back(k, weights)
        return self._latest[1]

    def _direction(self) -> Array:
        """Return the controls' changes in the tangent-linear model."""
        return np.array([float(variable.tlm_value or 0) for variable in self.get_dependencies()])

    def prepare_recompute_component(self, inputs: Any, relevant_outputs: Any) -> Array:
        """Return the values of all outputs."""
        return self.function.values(self._point())[self._entries]

    def prepare_evaluate_tlm(self, inputs: Any, tlm_inputs: Any, relevant_outputs: Any) -> Array:
        """Return the changes of all outputs."""
        return self.function.linearised(self._point(), self._direction())[self._entries]

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Sequence[Any], relevant_dependencies: Any) -> Array:
        """Return the derivatives by all controls."""
        return self._gradient(self._point(), adj_inputs)

    def prepare_evaluate_hessian(self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, dependencies: Any) -> Array:
        """Return the change of the derivatives by all controls along the controls' direction."""
        k, direction, latest = self._point(), self._direction(), self._latest
        step = _DIFFERENCE_STEP / ((abs(direction) / np.maximum(abs(k), 0.01)).max() or 1.0)
        through_outputs = self._gradient(k, hessian_inputs)
        ahead, behind = (self._gradient(k + sign * step * direction, adj_inputs) for sign in (1, -1))
        self._latest = latest
        return through_outputs + (ahead - behind) / (2 * step)

    def recompute_component(self, inputs: Any, variable: Any, index: int, prepared: Array) -> Any:
        return pyadjoint.AdjFloat(prepared[index])

    def evaluate_tlm_component(self, inputs: Any, changes: Any, variable: Any, index: int, prepared: Array) -> float:
        return float(prepared[index])

    evaluate_adj_component = evaluate_tlm_component

    def evaluate_hessian_component(
        self, inputs: Any, changes: Any, weights: Any, variable: Any, index: int, dependencies: Any, prepared: Array
    ) -> float:
        return float(prepared[index])

    def functional(self, objective: Callable[[], Any]) -> "Functional":
        """Record an `objective` of this block's outputs on the tape, and return it as a function of the controls.

        Raises InputError unless it gives a taped number.
        """
        was_annotating = pyadjoint.annotate_tape()
        if not was_annotating:
            pyadjoint.continue_annotation()
        try:
            value = objective()
        finally:
            if not was_annotating:
                pyadjoint.pause_annotation()
        if not isinstance(value, pyadjoint.AdjFloat):
            raise InputError(
                f"the objective must give one taped number, but gave {type(value).__name__}. Use sum, operators and "
                "NumPy's functions of single numbers; math's functions, float and arrays of floats lose the derivatives"
            )
        return Functional(value, self.controls)


class Functional(pyadjoint.ReducedFunctional):
    """A ReducedFunctional that takes any real numbers, and whose Hessian needs no gradient to be taken first."""

    def __call__(self, values: Any) -> Any:
        """Return the functional at these values of the controls."""
        return super().__call__([float(each) for each in (values if np.ndim(values) else [values])])

    def hessian(self, m_dot: Any, *arguments: Any, **options: Any) -> Any:
        """Return the Hessian at the controls' present values times the direction `m_dot`, with an entry per control."""
        self.derivative()
        return super().hessian(list(m_dot), *arguments, **options)
