"""One time step of an equation whose operator depends on the density, with its exact tangent and adjoint.

The operator depends on the density only through some fields z, such as integrals. For given z the step is a linear one,
which is positive and conservative. It is repeated until z is that of its own intermediate density y. That is the
implicit midpoint rule for the whole equation, and so of second order. The derivatives are those of the fixed point.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Values, added
from fe_fish.fem.forms.symbols import shown_name
from fe_fish.fem.stepping.adjoint import adjoint_steps
from fe_fish.fem.stepping.fixed_point import (
    Fields,
    FieldVectors,
    Limits,
    NotSettled,
    linear_fixed_point,
    newton_fixed_point,
)
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.tangent import Tangent, tangent_steps
from fe_fish.fem.stepping.time_stepping import Stepper, Stretch, System

_TIGHTENING, _FINEST = 1000, 1e-12  # of the linear steps' tolerance under Newton's method: the factor, and its limit


class DensityFields(Protocol):
    """The fields, by their `names`, that follow from the symbols' values and a density (level, node).

    `linearised` returns the function from the changes of both to those of the fields. `pull_back` returns the
    derivatives by the density and by the `wanted` symbols.
    """

    names: list[str]

    def of(self, values: Values, density: Array) -> Fields: ...

    def linearised(self, values: Values, density: Array) -> Callable[[Values, Array], Fields]: ...

    def pull_back(
        self, values: Values, density: Array, by_fields: Mapping[str, Array], wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]: ...


class NonlinearStep(NamedTuple):
    """A time step that has been taken."""

    values: Values  # of all symbols, with the fields for which its operator was made
    seconds: float
    stretch: Stretch  # of this one step

    @property
    def middle(self) -> Array:
        """The intermediate density y (level, node), on which all rates act."""
        return self.stretch.exposure / self.seconds


class NonlinearStepper:
    """Takes time steps of an equation with `fish_inputs`, by a `stepper` of its linear steps.

    All ranks must call the methods together. A SolverError that names the term at fault is raised if an iteration does
    not converge.
    """

    def __init__(self, equation: Equation, stepper: Stepper, fields: DensityFields) -> None:
        self.stepper = stepper
        self.fields = fields
        self._equation = equation
        self._unknowns = equation.fish_inputs

    def _limits(self, of_derivatives: bool = False) -> Limits:
        """Return the present tolerance of the linear steps or of their derivatives, and their limit on passes."""
        picard = self.stepper.picard
        return Limits(max(picard.tolerance, of_derivatives * picard.derivative_tolerance), picard.max_iterations)

    @contextmanager
    def _naming_the_term(self) -> Iterator[None]:
        """Turn NotSettled, inside a `with` block, into a SolverError that says which parts of the equation cause it."""
        try:
            yield
        except NotSettled as error:
            parts = " and ".join(self._equation.parts_with(error.field))
            raise SolverError(
                f"the iteration on {parts} does not converge: {shown_name(error.field)} still changes by "
                f"{error.change:.1e} within a time step; shorten time.step, or make the dependence smoother"
            ) from None

    def advance(self, values: Values, start: Array, seconds: float, guess: Array) -> NonlinearStep:
        """Take a step of so many `seconds` from the density `start`, given a `guess` at its intermediate density."""
        stepper, picard, limits = self.stepper, self.stepper.picard, self._limits()

        def attempt(unknowns: Fields) -> tuple[Fields, tuple[NonlinearStep, System]]:
            """Take the linear step for some fields. Return the fields that it gives, and the step with its system."""
            system = stepper.prepare({**values, **unknowns}, seconds)
            step = NonlinearStep(system.values, seconds, stepper.advance(system, start, 1, keep=True))
            return self.fields.of(values, step.middle), (step, system)

        def derivative(taken: tuple[NonlinearStep, System]) -> Callable[[Fields], Fields]:
            """Return the function from changes of the fields that a step is given to those of the fields it gives.

            Newton's method has then taken over. That may be because the linear steps' own error hides the progress, as
            when a few large fish make up an integral. So those steps are solved more exactly from now on.
            """
            picard.tolerance = float(np.clip(_FINEST, limits.tolerance / _TIGHTENING, limits.tolerance))
            return self._tangent_of(*taken, self._unknowns).of_unknowns

        first = self.fields.of(values, guess)
        unknowns = {name: first[name] for name in self._unknowns}
        steps_before = stepper.steps
        with self._naming_the_term(), picard.loosened(limits.tolerance), picard.derivatives_to(limits.tolerance):
            step = newton_fixed_point(attempt, derivative, unknowns, stepper.layout, limits)[0]
        stepper.steps = steps_before + 1
        return step

    def _tangent_of(self, step: NonlinearStep, system: System, symbols: Collection[str]) -> "_StepTangent":
        """Return the tangent of the linear step and of the fields that it gives, for changes of any of `symbols`."""
        return _StepTangent(self.stepper, step, system, symbols, self.fields.linearised(step.values, step.middle))

    def _vectors(self, step: NonlinearStep, inverse: bool = False) -> FieldVectors:
        """Return what joins the changes of a step's unknown fields, or with `inverse` the derivatives by them."""
        return FieldVectors(self.stepper.layout, {name: step.values[name] for name in self._unknowns}, inverse)

    def linearised(
        self, step: NonlinearStep, symbols: Collection[str], changes: Sequence[Values], starts: Array
    ) -> tuple[Array, Array]:
        """Return the changes (direction, level, node) of a step's final density and of its exposure.

        Each direction has `changes` of some of the `symbols`, and a change of the density at the step's start.
        """
        tangent = self._tangent_of(step, self.stepper.prepare(step.values, step.seconds), symbols)
        vectors = self._vectors(step)
        ends, exposures = np.empty((2, *starts.shape))
        for row, (of_direction, start) in enumerate(zip(changes, starts, strict=True)):
            given = {name: change for name, change in of_direction.items() if name not in self.fields.names}
            with self._naming_the_term():
                direct = tangent.of_fields(given, start)
                unknowns = linear_fixed_point(tangent.of_unknowns, direct, vectors, self._limits(True))
            whole = tangent.of_step(given | unknowns, start)
            ends[row], exposures[row] = whole.density, whole.exposure
        return ends, exposures

    def pull_back(
        self, step: NonlinearStep, by_end: Array, by_exposure: Any, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """Return this rank's share of the derivatives by a step's start (level, node) and by the `wanted` symbols.

        `by_end` and `by_exposure` are the derivatives by its final density and by its exposure.
        """
        stepper, fields = self.stepper, self.fields
        system = stepper.prepare(step.values, step.seconds)
        others = [name for name in wanted if name not in fields.names]

        def back(by_end: Array, by_exposure: Any, symbols: Collection[str]) -> tuple[Array, dict[str, Any]]:
            """Return the derivatives by the linear step's start and by some symbols, given those by its results."""
            by_operator = OperatorWeights.zero(system.operator)
            by_start, by_rate = adjoint_steps(stepper, system, step.stretch, by_end, by_exposure, symbols, by_operator)
            return by_start, added([by_rate, stepper.scheme.pull_back(system.operator, by_operator, symbols)])

        def through_fields(by_fields: Fields) -> Fields:
            """Return the derivatives by the fields that the step is given, from those by the fields that it gives."""
            by_middle = fields.pull_back(step.values, step.middle, by_fields, ())[0]
            return back(np.zeros(by_end.shape), by_middle / step.seconds, self._unknowns)[1]

        with self._naming_the_term():
            direct = back(by_end, by_exposure, self._unknowns)[1]
            by_fields = linear_fixed_point(through_fields, direct, self._vectors(step, True), self._limits(True))
        by_middle, through_weights = fields.pull_back(step.values, step.middle, by_fields, others)
        by_start, by_symbols = back(by_end, by_exposure + by_middle / step.seconds, others)
        return by_start, added([by_symbols, through_weights])


class _StepTangent:
    """The tangent of a linear step whose fields are held, and of the fields that follow from its result."""

    def __init__(
        self,
        stepper: Stepper,
        step: NonlinearStep,
        system: System,
        symbols: Collection[str],
        of_density: Callable[[Values, Array], Fields],
    ) -> None:
        """`symbols` are those that may change. `of_density` is the tangent of the fields at the step's own density."""
        self._stepper = stepper
        self._step = step
        self._system = system
        self._of_operator = stepper.scheme.linearised(system.operator, symbols)
        self._of_density = of_density

    def of_step(self, changes: Values, start: Array) -> Tangent:
        """Return the changes of the final density and of the exposure, for those of some symbols and of the start."""
        tangent = Tangent(dict(changes), start, operator=self._of_operator(changes) if changes else None)
        tangent_steps(self._stepper, self._system, self._step.stretch, [tangent])
        return tangent

    def of_fields(self, changes: Values, start: Array) -> Fields:
        """Return the changes of the fields that the step gives, for those of some symbols and of the start."""
        return self._of_density(changes, self.of_step(changes, start).exposure / self._step.seconds)

    def of_unknowns(self, unknowns: Fields) -> Fields:
        """Return the changes of the fields that the step gives, for changes only of the fields that it is given."""
        return self.of_fields(unknowns, np.zeros(self._stepper.layout.shape))
