"""A whole model as one block of a user's own tape, so that pyadjoint's usual idioms need no knowledge of ours."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import numpy as np
import pyadjoint
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.tape.controls import ScalarControl

_DIFFERENCE_STEP = 1e-5  # of the differences of gradients that give a Hessian's action, relative to the controls
_REPLAYS, _ROUNDING = 8, 1e-11  # of the check of an objective's tape: their number, and the relative error allowed
_TAPED = (
    "Use operators, sum, np.mean and np.dot, and NumPy's functions of single numbers, such as np.log and np.minimum. "
    "The tape cannot follow float, math's functions, arrays of floats, min, max or if"
)


class VectorFunction(Protocol):
    """A vector of `values` as a function of the controls k.

    `linearised` returns its change along a `direction` of the controls, and `pull_back` the gradient of its product
    with some `weights`.
    """

    def values(self, k: Array) -> Array: ...

    def linearised(self, k: Array, direction: Array) -> Array: ...

    def pull_back(self, k: Array, weights: Array) -> Array: ...


class ModelBlock(pyadjoint.Block):
    """A block whose outputs are chosen entries of a `function` of new `controls`, one for each that is `declared`.

    The function may be replaced by one with further entries at its end. Second derivatives are central differences of
    its exact gradient. All ranks of `comm` must evaluate the tape together.
    """

    def __init__(self, function: VectorFunction, declared: Controls, comm: MPI.Intracomm) -> None:
        """Add the block to the working tape. Unless the user is annotating one, a new tape becomes the working one."""
        super().__init__()
        self.function = function
        self._declared = declared
        self.controls = list[ScalarControl]()
        self.controls += [ScalarControl(value, comm, self.controls) for value in declared.start]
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
        """Return the values of all outputs. A SolverError names any control that is beyond its bounds."""
        k, declared = self._point(), self._declared
        try:
            return self.function.values(k)[self._entries]
        except SolverError as error:
            if not len(beyond := np.flatnonzero((k < declared.lower) | (k > declared.upper))):
                raise
            raise SolverError(
                f"the control of {declared.names[beyond[0]]} is {k[beyond[0]]:.3g}, beyond its bounds, so give the "
                f"optimiser the functional's `bounds`. There the model fails: {error}"
            ) from None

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
        with _annotating():
            value = objective()
        if not isinstance(value, pyadjoint.AdjFloat):
            raise InputError(f"the objective must give one taped number, but gave {type(value).__name__}. {_TAPED}")
        functional = Functional(value, self.controls)
        functional.bounds = [self._declared.lower.tolist(), self._declared.upper.tolist()]
        return functional


@contextmanager
def _annotating() -> Iterator[None]:
    """Record on the working tape inside a `with` block, whether or not the user has turned that on."""
    was_annotating = pyadjoint.annotate_tape()
    if not was_annotating:
        pyadjoint.continue_annotation()
    try:
        yield
    finally:
        if not was_annotating:
            pyadjoint.pause_annotation()


def require_whole_tape(function: Callable[[list[Any]], Any], values: Sequence[float]) -> None:
    """Raise InputError if a tape would miss some of the way in which a `function` depends on a list of taped numbers.

    A taped number is a float, so plain arithmetic on it can leave the tape unnoticed. The function is therefore taped
    at these `values`, and the tape's replay at others is compared with the function's own result there.
    """
    factors = np.random.default_rng(0).lognormal(0, 1, (_REPLAYS, len(values)))
    with pyadjoint.set_working_tape(), np.errstate(all="ignore"):
        inputs = [pyadjoint.AdjFloat(each) for each in values]
        with _annotating():
            taped = function(inputs)
        if not inputs or not isinstance(taped, pyadjoint.AdjFloat):
            return
        replay = pyadjoint.ReducedFunctional(taped, [pyadjoint.Control(each) for each in inputs])
        for others in ((np.array(values) + 0.1) * factors).tolist():
            # Other values may lie outside the function's domain, and then show nothing.
            with pyadjoint.stop_annotating(), suppress(ArithmeticError, ValueError, TypeError):
                direct = function([pyadjoint.AdjFloat(each) for each in others])
                if abs(replay(others) - direct) > _ROUNDING * max(abs(direct), abs(taped)):
                    raise InputError(
                        f"a part of the objective is off the tape, so its gradient would be wrong. {_TAPED}"
                    )


class Functional(pyadjoint.ReducedFunctional):
    """A ReducedFunctional that takes any real numbers, and whose Hessian needs no gradient to be taken first.

    `bounds` has the controls' lower bounds and then their upper ones, as `pyadjoint.minimize` takes them.
    """

    bounds: list[list[float]]

    def __call__(self, values: Any) -> Any:
        """Return the functional at these values of the controls."""
        return super().__call__([float(each) for each in (values if np.ndim(values) else [values])])

    def hessian(self, m_dot: Any, *arguments: Any, **options: Any) -> Any:
        """Return the Hessian at the controls' present values times the direction `m_dot`, with an entry per control."""
        self.derivative()
        return super().hessian(list(m_dot), *arguments, **options)
