"""A model's predictions and their cost on pyadjoint's tape."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyadjoint

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.dispersion import ProfiledDispersion
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Linearised, apply, value_of
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.base import Likelihood

type Functional = Callable[[Array, Array], tuple[float, Array, Array]]  # (predictions, k) -> value and both derivatives

_STEP = 1e-5  # of the differences of gradients that give a Hessian's action, relative to the controls


class Cost(pyadjoint.ReducedFunctional):
    """A ReducedFunctional whose Hessian actions are central differences of its exact gradient."""

    def hessian(
        self, m_dot: Any, hessian_input: Any = None, evaluate_tlm: bool = True, apply_riesz: bool = False
    ) -> list[Any]:
        if hessian_input is not None:
            raise InputError("the cost's Hessian takes no hessian_input")
        k = np.array([control.tape_value() for control in self.controls], float)
        direction = np.array(m_dot, float).reshape(k.shape)
        step = _STEP / ((abs(direction) / np.maximum(abs(k), 0.01)).max() or 1.0)
        gradients = []
        try:
            for sign in (1, -1):
                self((k + sign * step * direction).tolist())
                gradients.append(np.array(self.derivative(), float))
        finally:
            self(k.tolist())
        return [pyadjoint.AdjFloat(value) for value in (gradients[0] - gradients[1]) / (2 * step)]


class Recording:
    """A tape from the controls to the predictions, on which any measure of them becomes a ReducedFunctional."""

    def __init__(self, predictor: Predictor, controls: Controls) -> None:
        self.controls = controls
        self.roughly = predictor.roughly
        self.unknowns = predictor.unknowns
        self._tape = pyadjoint.Tape()
        with pyadjoint.set_working_tape(self._tape):
            self._each = [pyadjoint.AdjFloat(k) for k in controls.start]
            self._k = apply(_as_vector, *self._each)
            values = apply(self._as_values, self._k)
            self._predictions = predictor.predict(controls.packing, values)
        self.directions_at_once = predictor.directions_at_once

    def _as_values(self, k: Array) -> Linearised:
        scale = self.controls.scale
        return Linearised(scale * k, lambda changes: scale * changes, lambda weight: [scale * weight])

    def changes(self, directions: Array) -> Array:
        """The predictions' changes (direction, slot) at the point last evaluated, for changes (direction, control)."""
        self._tape.reset_tlm_values()
        for control, column in zip(self._each, directions.T, strict=True):
            control.block_variable.tlm_value = column
        self._tape.evaluate_tlm()
        found = self._predictions.block_variable.tlm_value
        self._tape.reset_tlm_values()
        return found

    @property
    def predictions(self) -> Array:
        """The predictions at the point last evaluated."""
        return value_of(self._predictions)

    def functional(self, measure: Functional) -> Any:
        """A function of the predictions and the controls, as a pyadjoint ReducedFunctional."""

        def function(predictions: Array, k: Array) -> Linearised:
            value, by_predictions, by_k = measure(predictions, k)
            return Linearised(
                float(value),
                lambda changes, k_changes: changes @ by_predictions + k_changes @ by_k,
                lambda weight: (float(weight) * by_predictions, float(weight) * by_k),
            )

        with pyadjoint.set_working_tape(self._tape):
            value = apply(function, self._predictions, self._k)
        return Cost(value, [pyadjoint.Control(k) for k in self._each], tape=self._tape)


def _as_vector(*numbers: float) -> Linearised:
    return Linearised(np.array(numbers), lambda *changes: np.column_stack(changes).astype(float), list)


class Problem:
    """The cost (44) of some datasets as a function of the controls, which must be at their start when it is made."""

    def __init__(
        self,
        recording: Recording,
        datasets: Sequence[Dataset],
        parameters: Mapping[str, float],
        held_out: Sequence[int] = (),
    ) -> None:
        self.controls = recording.controls
        self.unknowns = recording.unknowns
        self._recording = recording
        self._parameters = parameters
        self.terms = list[tuple[Dataset, Likelihood, Array]]()
        self.held_out = list[tuple[Dataset, Likelihood, Array]]()
        for dataset in datasets:
            for part, terms in zip(dataset.split(held_out), (self.terms, self.held_out), strict=True):
                if len(part.rows):
                    with blame(dataset.name):
                        terms.append((part, likelihood_of(part), part.rows["slot"].to_numpy()))
        if not self.terms:
            raise InputError("estimate.held_out_months: nothing is left to fit")
        self.has_information = all(likelihood.has_information for _, likelihood, _ in self.terms)
        share = len(self.controls.singles) / sum(len(slots) for _, _, slots in self.terms)  # of each row's freedom
        self.dispersions = {  # those to be estimated, by the names of their datasets
            dataset.name: ProfiledDispersion(dataset, likelihood, share * len(slots))
            for dataset, likelihood, slots in self.terms
            if (key := dataset.unstated_dispersion)
            and likelihood.weight
            and dataset.prefix + key not in self.controls.names
        }
        self._profiled: tuple[bytes, dict[str, float]] = b"", {}  # the controls that were last asked for, and those
        self.functional = recording.functional(self._measure)
        self._at: Array | None = self.controls.start

    def parameters(self, k: Array) -> dict[str, Any]:
        """Every parameter's value at the controls k, by name."""
        return {**self._parameters, **self.controls.values(k)}

    def with_dispersions(self, predictions: Array, k: Array) -> dict[str, Any]:
        """The `parameters` at the controls k, with the estimate of each dispersion that the case does not state."""
        parameters = self.parameters(k)
        if self._profiled[0] != (point := k.tobytes() + predictions.tobytes()):
            profiled = [(self.dispersions[d.name], slots) for d, _, slots in self.terms if d.name in self.dispersions]
            self._profiled = point, {each.name: each.best(predictions[slots], parameters) for each, slots in profiled}
        return parameters | self._profiled[1]

    def _costs(self, predictions: Array, k: Array) -> Iterator[tuple[float, Array, dict[str, float]]]:
        """For each of the `terms`: its cost, and the derivatives of that by its predictions and by its parameters."""
        if not np.isfinite(predictions).all():
            raise SolverError("the cost is NaN or infinite")
        parameters = self.with_dispersions(predictions, k)
        for dataset, likelihood, slots in self.terms:
            cost, by_predictions, by_own = likelihood.cost(predictions[slots], parameters)
            if dispersion := self.dispersions.get(dataset.name):
                cost += dispersion.cost(parameters[dispersion.name])
            yield cost, by_predictions, by_own

    def _measure(self, predictions: Array, k: Array) -> tuple[float, Array, Array]:
        (total, by_k) = self.controls.prior(k)
        by_predictions = np.zeros_like(predictions)
        for (_, _, slots), (cost, by_term, by_own) in zip(self.terms, self._costs(predictions, k), strict=True):
            total += cost
            by_predictions[slots] = by_term
            by_k += self.controls.scale * self.controls.packing.pack(by_own)
        if not math.isfinite(total):
            raise SolverError("the cost is NaN or infinite")
        return total, by_predictions, by_k

    def predictions(self, k: Array) -> Array:
        if self._at is None or not np.array_equal(k, self._at):
            self._at = None  # a failure leaves the tape half replayed
            self.functional(k.tolist())
            self._at = k.copy()
        return self._recording.predictions

    def cost(self, k: Array) -> float:
        self.predictions(k)
        return float(value_of(self.functional.functional))

    def parts(self, k: Array) -> list[float]:
        """The cost of each of the `terms`."""
        return [float(cost) for cost, _, _ in self._costs(self.predictions(k), k)]

    def gradient(self, k: Array) -> Array:
        self.predictions(k)
        gradient = np.array(self.functional.derivative(), float)
        if not np.isfinite(gradient).all():
            raise SolverError("the gradient is NaN or infinite; a law has no derivative at these parameters")
        return gradient

    def jacobian(self, k: Array, numbers: Sequence[int], rough: bool = False) -> tuple[Array, Array]:
        """For the controls of these numbers: their rows of a root of Fisher's information, and the cost's slopes.

        If they may be `rough`, they are good to about 1%.
        """
        predictions = self.predictions(k)
        at_once = self._recording.directions_at_once
        directions = np.eye(len(k))[list(numbers)]
        with self._recording.roughly() if rough else nullcontext():
            batches = [self._recording.changes(directions[n : n + at_once]) for n in range(0, len(directions), at_once)]
        changes = np.vstack([np.empty((0, len(predictions))), *batches])
        parameters = self.with_dispersions(predictions, k)
        own = {self.controls.names[i]: self.controls.scale[i] * directions[:, i] for i in self.controls.singles}
        found = np.hstack(
            [
                each.information_root(predictions[slots], parameters, changes[:, slots], own)
                for _, each, slots in self.terms
            ]
        )
        if not np.isfinite(found).all():
            raise SolverError("the Jacobian is NaN or infinite; a law has no derivative at these parameters")
        _, by_predictions, by_k = self._measure(predictions, k)
        return found, changes @ by_predictions + directions @ by_k
