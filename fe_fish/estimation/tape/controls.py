"""Scalar controls that pyadjoint's TAOSolver can use.

TAO's driver copies numbers into its variables in place, which pyadjoint's own AdjFloat, being a float, does not allow.
The control itself stays an AdjFloat, so that it takes plain floats and does arithmetic as users expect. Only the
variables that the driver makes from it are of the types here.
"""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyadjoint
from mpi4py import MPI
from petsc4py import PETSc

_FIRST_STEP = 0.1  # the most that a quasi-Newton method's first step changes any control


class _Variable(pyadjoint.AdjFloat):
    """A working variable of the driver, which reads it only through `float` and `_ad_copy`."""

    _number: float | None = None
    riesz_factor = 0.0  # if this is a variable of the driver's Riesz map: that map, once it has been used

    def __float__(self) -> float:
        return float.__float__(self) if self._number is None else self._number

    def _ad_from_petsc(self, vector: Any) -> None:
        """Take the one number of a PETSc vector as the value. All ranks must call this."""
        self._number = vector.sum()

    def _ad_copy(self) -> Any:
        """Return the value as a plain AdjFloat."""
        return pyadjoint.AdjFloat(float(self))


@numbers.Real.register
class _Solution(np.ndarray):
    """An array of no dimensions, which the driver fills with a control's optimal value and returns."""

    def _ad_from_petsc(self, vector: Any) -> None:
        """Take the one number of a PETSc vector as the value. All ranks must call this."""
        self[...] = vector.sum()

    def __repr__(self) -> str:
        return repr(self.tolist())


class _TapeValue(pyadjoint.AdjFloat):
    """A control's present value, from whose copy the driver starts."""

    def _ad_copy(self) -> Any:
        """Return the value as a _Solution."""
        return np.array(float(self)).view(_Solution)


class ScalarControl(pyadjoint.Control):
    """The Control of a new AdjFloat with this `value`, which is the same on all ranks of `comm`.

    `group` is to hold this control and all others of the same model.
    """

    def __init__(self, value: float, comm: MPI.Intracomm, group: Sequence["ScalarControl"]) -> None:
        super().__init__(pyadjoint.AdjFloat(value))
        self._group = group
        self.control._ad_to_petsc = lambda: PETSc.Vec().createMPI(1, comm=comm)  # only its layout is used

    def update(self, value: Any) -> None:
        """Give the control a new value, which may be any real number."""
        super().update(pyadjoint.AdjFloat(float(value)))

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> Any:
        """Return the change of the control that goes with a derivative by it.

        That is the derivative itself, except for the driver, whose first step this is. There it is divided by the
        first gradient's size, since a step as long as a gradient in kg would leave all that the model can solve.
        """
        if not isinstance(value, _Variable):
            return super()._ad_convert_riesz(value, riesz_map=riesz_map)
        if not value.riesz_factor:
            steepest = max(abs(float(each.block_variable.adj_value or 0)) for each in self._group)
            value.riesz_factor = _FIRST_STEP / max(steepest, _FIRST_STEP)
        return pyadjoint.AdjFloat(value.riesz_factor * float(value))

    def _ad_init_zero(self, dual: bool = False) -> Any:
        """Return a new variable for the driver."""
        return _Variable(0.0)

    def tape_value(self) -> Any:
        """Return the control's present value, as an AdjFloat."""
        return _TapeValue(super().tape_value())

    @property
    def tlm_value(self) -> Any:
        """The control's change in the tangent-linear model."""
        return self.block_variable.tlm_value

    @tlm_value.setter
    def tlm_value(self, change: Any) -> None:
        self.block_variable.tlm_value = float(change)
