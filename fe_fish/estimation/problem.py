"""A model's predictions and their cost on pyadjoint's tape."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyadjoint

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.predictor import Predictor
from fe_fish.fem.tape import apply, value_of
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import Likelihood, Whitened, likelihood_of

type Functional = Callable[[Array, Array], tuple[float, Array, Array]]  # (predictions, k) -> value and both derivatives

_STEP = 1e-5  # of the differences that give the Jacobian, relative to a control


class Recording:
    """A tape from the controls to the predictions, on which any measure of them becomes a ReducedFunctional."""

    def __init__(self, predictor: Predictor, controls: Controls) -> None:
        self.controls = controls
        self._tape = pyadjoint.Tape()
        with pyadjoint.set_working_tape(self._tape):
            self._each = [pyadjoint.AdjFloat(k) for k in controls.start]
            self._k = apply(lambda *each: (np.array(each), list), *self._each)
            values = apply(lambda k: (controls.scale * k, lambda weight: [controls.scale * weight]), self._k)
            self._predictions = predictor.predict(controls.names, values)

    @property
    def predictions(self) -> Array:
        """The predictions at the point last evaluated."""
        return value_of(self._predictions)

    def functional(self, measure: Functional) -> Any:
        """A function of the predictions and the controls, as a pyadjoint ReducedFunctional."""

        def function(predictions: Array, k: Array) -> tuple[float, Any]:
            value, by_predictions, by_k = measure(predictions, k)
            return float(value), lambda weight: (float(weight) * by_predictions, float(weight) * by_k)

        with pyadjoint.set_working_tape(self._tape):
            value = apply(function, self._predictions, self._k)
        return pyadjoint.ReducedFunctional(value, [pyadjoint.Control(k) for k in self._each], tape=self._tape)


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
        self.has_information = all(isinstance(likelihood, Whitened) for _, likelihood, _ in self.terms)
        self.functional = recording.functional(self._measure)
        self._at: Array | None = self.controls.start

    def parameters(self, k: Array) -> dict[str, float]:
        return {**self._parameters, **self.controls.values(k)}

    def _measure(self, predictions: Array, k: Array) -> tuple[float, Array, Array]:
        (total, by_k) = self.controls.prior(k)
        by_predictions = np.zeros_like(predictions)
        for _, likelihood, slots in self.terms:
            cost, by_predictions[slots], by_own = likelihood.cost(predictions[slots], self.parameters(k))
            total += cost
            by_k += self.controls.scale * [by_own.get(name, 0.0) for name in self.controls.names]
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

    def gradient(self, k: Array) -> Array:
        self.predictions(k)
        gradient = np.array(self.functional.derivative(), float)
        if not np.isfinite(gradient).all():
            raise SolverError("the gradient is NaN or infinite; a law has no derivative at these parameters")
        return gradient

    def information(self, k: Array) -> Array:
        """The Gauss-Newton matrix J'J plus the priors'. J is by differences: one forward run for each control."""

        def whitened(point: Array) -> Array:
            predictions = self.predictions(point)
            terms: Any = self.terms
            return np.concatenate([likelihood.whiten(predictions[slots]) for _, likelihood, slots in terms])

        centre = whitened(k)
        steps = _STEP * np.maximum(abs(k), 0.01)
        steps = np.where(k + steps > self.controls.upper, -steps, steps)
        jacobian = np.array([(whitened(k + step) - centre) / step.sum() for step in np.diag(steps)])
        return jacobian @ jacobian.T + np.diag(self.controls.prior_weight)
