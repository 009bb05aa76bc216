"""A model's predictions and their cost on pyadjoint's tape."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyadjoint
from scipy import optimize

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.correlated_residuals import excess_variance
from fe_fish.estimation.dispersion import ProfiledDispersion
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Linearised, apply, value_of
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.base import CostAndDerivatives, Likelihood

# A function of the predictions and the controls k. It returns its value, and its derivatives by each of the two.
type ScalarOfPredictions = Callable[[Array, Array], tuple[float, Array, Array]]

_MOST_RESCALING = 1e3  # of a factor on the predictions, in one step


class Recording:
    """A tape from the controls to all predictions, recorded at the controls' start. Costs can be appended to it."""

    def __init__(self, predictor: Predictor, controls: Controls) -> None:
        """Run the predictor's model at the controls' start, and record it on a new tape. All ranks must call this.

        A factor on the predictions that has no value in the case, such as an index's catchability, is rescaled to fit
        the sum of its observations. So use `self.controls` afterwards. Raises InputError if that factor's predictions
        are all zero.
        """
        self.controls = controls
        self.derivatives_to = predictor.derivatives_to
        self.factors = predictor.factors
        self.after_the_run = predictor.after_the_run
        self.watched = predictor.watched
        self._tape = pyadjoint.Tape()
        with pyadjoint.set_working_tape(self._tape):
            self._taped_controls = [pyadjoint.AdjFloat(k) for k in controls.start]
            self._k = apply(_as_vector, *self._taped_controls)
            values = apply(self._as_values, self._k)
            self._predictions = predictor.predict(controls.packing, values)
        self.directions_at_once = predictor.directions_at_once
        self._calibrate(predictor)

    def _calibrate(self, predictor: Predictor) -> None:
        """Rescale the control of each factor that the case leaves out, so its predictions have the observations' sum.

        A factor is a parameter that only scales some predictions. This replaces `controls`, and updates the tape
        without running the model. Raises InputError if those predictions add up to zero.
        """
        if not (names := [name for name in predictor.uncalibrated if name in self.controls.packing]):
            return
        observed = np.zeros(len(self.predictions))
        for dataset in predictor.datasets:
            observed[dataset.rows["slot"]] = dataset.rows["value"]
        scale = self.controls.scale.copy()
        for name in names:
            slots = self.factors[name].slots
            if not (predicted := self.predictions[slots].sum()) > 0:
                raise InputError(f"{name}: the model has no fish that this gear would count; check its selectivity")
            scale[self.controls.packing.places[name]] *= observed[slots].sum() / predicted
        self.controls = dataclasses.replace(self.controls, scale=scale)
        for block in self._tape.get_blocks():
            block.recompute()

    def _as_values(self, k: Array) -> Linearised:
        """Return the parameters' values in their declared units, with their derivatives by the controls k."""
        scale = self.controls.scale
        return Linearised(scale * k, lambda changes: scale * changes, lambda weight: [scale * weight])

    def linearised(self, directions: Array) -> Array:
        """Return the changes (direction, prediction) of the predictions, for changes (direction, control) of k.

        They are taken by the tangent-linear model, at the point where the tape was last run.
        """
        self._tape.reset_tlm_values()
        for control, column in zip(self._taped_controls, directions.T, strict=True):
            control.block_variable.tlm_value = column
        self._tape.evaluate_tlm()
        tangents = self._predictions.block_variable.tlm_value
        self._tape.reset_tlm_values()
        return tangents

    @property
    def predictions(self) -> Array:
        """The vector of all predictions, at the point where the tape was last run."""
        return value_of(self._predictions)

    def functional(self, scalar: ScalarOfPredictions) -> Any:
        """Append a function of the predictions and the controls to the tape, and return its ReducedFunctional.

        `scalar(predictions, k)` returns its value, and its derivatives by the predictions and by k.
        """

        def function(predictions: Array, k: Array) -> Linearised:
            """Return the scalar's value, with its tangent and adjoint maps."""
            value, by_predictions, by_k = scalar(predictions, k)
            return Linearised(
                float(value),
                lambda changes, k_changes: changes @ by_predictions + k_changes @ by_k,
                lambda weight: (float(weight) * by_predictions, float(weight) * by_k),
            )

        with pyadjoint.set_working_tape(self._tape):
            value = apply(function, self._predictions, self._k)
        return pyadjoint.ReducedFunctional(value, [pyadjoint.Control(k) for k in self._taped_controls], tape=self._tape)


def _as_vector(*numbers: float) -> Linearised:
    """Return some numbers as one vector, with its derivatives by each of them."""
    return Linearised(np.array(numbers), lambda *changes: np.column_stack(changes).astype(float), list)


class CostTerm(NamedTuple):
    """One dataset's term in the cost."""

    dataset: Dataset
    likelihood: Likelihood
    slots: Array  # the index of each of its predictions in the vector of all predictions


class Jacobian(NamedTuple):
    """Derivatives by some controls, which are the first axis of each array."""

    root: Array  # (control, column): the weighted Jacobian J, such that J J' is the data's Fisher information
    gradient: Array  # of the cost
    of_stock: Array  # (control, period): of the SSB in kg at each period's end, if the predictor watches that
    widths: list[int]  # the number of columns of each of the cost's terms in turn


class Problem:
    """The cost (44) of some datasets and of the priors, as a function of the controls k.

    `terms` has the fitted rows of each dataset, and `held_out` the rows that are only predicted. `functional` is the
    cost as a pyadjoint ReducedFunctional. All ranks of the model must make together any call that runs it.
    """

    def __init__(
        self,
        recording: Recording,
        datasets: Sequence[Dataset],
        parameters: Mapping[str, float],
        held_out_months: Sequence[int] = (),
    ) -> None:
        """The recording must not have been run anywhere but at the controls' start.

        `parameters` has the value of every parameter in the case. Rows whose period includes any of the
        `held_out_months` (1 to 12) are not fitted. Raises InputError if that leaves no row.
        """
        self.controls = recording.controls
        self.is_in_run = np.array([name not in recording.after_the_run for name in self.controls.names])  # by control
        self.factors = list(recording.factors)  # the names of the parameters that only scale some predictions
        self._recording = recording
        self._parameters = parameters
        self.terms = list[CostTerm]()
        self.held_out = list[CostTerm]()
        for dataset in datasets:
            for part, terms in zip(dataset.split(held_out_months), (self.terms, self.held_out), strict=True):
                if len(part.rows):
                    with blame(dataset.name):
                        terms.append(CostTerm(part, likelihood_of(part), part.slots))
        if not self.terms:
            raise InputError("estimate.held_out_months: nothing is left to fit")
        self.has_information = all(likelihood.has_information for _, likelihood, _ in self.terms)
        # Each scalar parameter takes one degree of freedom, and all fitted rows give up an equal share of that.
        share = len(self.controls.scalar_indices) / sum(len(term.dataset.rows) for term in self.terms)
        self.dispersions = {  # the estimators of the dispersions that the case does not state, by dataset
            dataset.name: ProfiledDispersion(dataset, likelihood, share * len(dataset.rows))
            for dataset, likelihood, _ in self.terms
            if (key := dataset.unstated_dispersion)
            and likelihood.weight
            and dataset.prefix + key not in self.controls.names
        }
        # The last point at which the dispersions were profiled, as bytes, and their values there by parameter name.
        self._profiled: tuple[bytes, dict[str, float]] = b"", {}
        self._held: tuple[Array, Array] | None = None  # the predictions and controls of `hold_dispersions`
        self.functional = recording.functional(self._total_cost)
        self._tape_point: Array | None = self.controls.start  # the controls at which the tape was last run

    def parameters(self, k: Array) -> dict[str, Any]:
        """Return every parameter's value by name, with the estimated parameters at the controls k."""
        return {**self._parameters, **self.controls.values(k)}

    def with_dispersions(self, predictions: Array, k: Array) -> dict[str, Any]:
        """Return `parameters(k)`, plus the best value for these predictions of each dispersion that is not stated."""
        return self.parameters(k) | self._best_dispersions(*(self._held or (predictions, k)))

    def _best_dispersions(self, predictions: Array, k: Array) -> dict[str, float]:
        """Return the best value of each dispersion that is not stated, by name, for some predictions and controls k."""
        if self._profiled[0] != (point := k.tobytes() + predictions.tobytes()):
            parameters = self.parameters(k)
            profiled = [(self.dispersions[d.name], slots) for d, _, slots in self.terms if d.name in self.dispersions]
            self._profiled = (
                point,
                {estimator.name: estimator.best(predictions[slots], parameters) for estimator, slots in profiled},
            )
        return self._profiled[1]

    def hold_dispersions(self) -> None:
        """Keep each dispersion that is not stated at its best value for the controls' start, from now on.

        The cost and its gradient at the start stay as they were.
        """
        self._held = self.predictions(self.controls.start), self.controls.start

    def _term_costs(self, predictions: Array, k: Array) -> Iterator[CostAndDerivatives]:
        """Yield the cost of each of the `terms`, with its derivatives by its predictions and by parameter name.

        Raises SolverError if a prediction is not finite.
        """
        if not np.isfinite(predictions).all():
            raise SolverError("the cost is NaN or infinite")
        parameters = self.with_dispersions(predictions, k)
        for dataset, likelihood, slots in self.terms:
            cost, by_predictions, by_parameters = likelihood.cost(predictions[slots], parameters)
            if dispersion := self.dispersions.get(dataset.name):
                cost += dispersion.cost(parameters[dispersion.name])
            yield cost, by_predictions, by_parameters

    def _total_cost(self, predictions: Array, k: Array) -> tuple[float, Array, Array]:
        """Return the cost of all datasets and priors, and its partial derivatives by the predictions and by k.

        Raises SolverError if the cost is not finite.
        """
        (total, by_k) = self.controls.prior_cost(k)
        by_predictions = np.zeros_like(predictions)
        for (_, _, slots), (cost, by_term, by_parameters) in zip(
            self.terms, self._term_costs(predictions, k), strict=True
        ):
            total += cost
            by_predictions[slots] = by_term
            by_k += self.controls.scale * self.controls.packing.pack(by_parameters)
        if not math.isfinite(total):
            raise SolverError("the cost is NaN or infinite")
        return total, by_predictions, by_k

    def predictions(self, k: Array) -> Array:
        """Return the vector of all predictions at the controls k. The model is run unless it was last run there.

        Each dataset's rows are at its term's `slots` in the vector, which is shared and must not be changed. Raises
        SolverError if the run fails, or if its cost is not finite.
        """
        if self._tape_point is None or not np.array_equal(k, self._tape_point):
            self._tape_point = None  # a failure leaves the tape half replayed
            self.functional(k.tolist())
            self._tape_point = k.copy()
        return self._recording.predictions

    def cost(self, k: Array) -> float:
        """Return the cost of all datasets and priors at the controls k.

        The model is run unless it was last run there. Raises SolverError if the run fails, or if the cost is not
        finite.
        """
        self.predictions(k)
        return float(value_of(self.functional.functional))

    def with_best_factors(self, k: Array, is_free: Array) -> Array:
        """Return the controls k with each free factor on the predictions at its best value, given all other controls.

        A factor is a parameter that only scales some predictions, such as an index's catchability, and its best value
        minimises the cost. It stays within its bounds, and changes at most a thousandfold. `is_free` marks the controls
        that may change. If no factor is free and positive, k itself is returned. The model is run only at k, since the
        factors act after the run.
        """
        places = self.controls.packing.places
        slots = {places[name]: each.slots for name, each in self._recording.factors.items() if name in places}
        indices = [index for index in slots if is_free[index] and k[index] > 0]
        if not indices:
            return k
        predictions = self.predictions(k)

        def scaled(logs: Array) -> tuple[Array, Array]:
            """Return the predictions and the controls when the factors are multiplied by exp(logs)."""
            scaled_predictions, scaled_k = predictions.copy(), k.copy()
            for index, multiple in zip(indices, np.exp(logs), strict=True):
                scaled_predictions[slots[index]] *= multiple
                scaled_k[index] *= multiple
            return scaled_predictions, scaled_k

        def cost_and_gradient(logs: Array) -> tuple[float, Array]:
            """Return the cost when the factors are multiplied by exp(logs), and its gradient by those."""
            at_predictions, at_k = scaled(logs)
            cost, by_predictions, by_k = self._total_cost(at_predictions, at_k)
            by_logs = [by_predictions[slots[i]] @ at_predictions[slots[i]] + by_k[i] * at_k[i] for i in indices]
            return cost, np.array(by_logs)

        lower, upper = self.controls.lower, self.controls.upper
        bounds = np.log(
            np.clip(np.array([lower, upper])[:, indices] / k[indices], 1 / _MOST_RESCALING, _MOST_RESCALING)
        )
        best = optimize.minimize(cost_and_gradient, np.zeros(len(indices)), jac=True, bounds=optimize.Bounds(*bounds))
        return np.clip(scaled(best.x)[1], lower, upper)

    def dataset_costs(self, k: Array) -> list[float]:
        """Return the cost of each of the `terms` at the controls k.

        The model is run unless it was last run there, and SolverError is raised if that fails.
        """
        return [float(cost) for cost, _, _ in self._term_costs(self.predictions(k), k)]

    def gradient(self, k: Array, tolerance: float = 0.0) -> Array:
        """Return the gradient of the cost at the controls k, by the adjoint.

        The adjoint is iterated to the run's own tolerance or to this `tolerance`, whichever is looser. Raises
        SolverError if the run fails, or if the gradient is not finite.
        """
        self.predictions(k)
        with self._recording.derivatives_to(tolerance):
            gradient = np.array(self.functional.derivative(), float)
        if not np.isfinite(gradient).all():
            raise SolverError("the gradient is NaN or infinite; a law has no derivative at these parameters")
        return gradient

    def watched(self, k: Array) -> Array:
        """Return the values (period,) at the controls k that the predictor gives besides those of the observations."""
        return self.predictions(k)[self._recording.watched]

    def jacobian(self, k: Array, indices: Sequence[int], tolerance: float = 0.0) -> Jacobian:
        """Return the derivatives at k by the controls with these `indices`, from the tangent-linear model.

        The tangents are iterated to the run's own tolerance or to this `tolerance`, whichever is looser. Raises
        SolverError if the run fails, or if the rows are not finite.
        """
        predictions = self.predictions(k)
        at_once = self._recording.directions_at_once
        directions = np.eye(len(k))[list(indices)]
        with self._recording.derivatives_to(tolerance):
            batches = [
                self._recording.linearised(directions[n : n + at_once]) for n in range(0, len(directions), at_once)
            ]
        changes = np.vstack([np.empty((0, len(predictions))), *batches])
        parameters = self.with_dispersions(predictions, k)
        parameter_changes = {
            self.controls.names[i]: self.controls.scale[i] * directions[:, i] for i in self.controls.scalar_indices
        }
        roots = [
            likelihood.information_root(predictions[slots], parameters, changes[:, slots], parameter_changes)
            for _, likelihood, slots in self.terms
        ]
        root = np.hstack(roots)
        if not np.isfinite(root).all():
            raise SolverError("the Jacobian is NaN or infinite; a law has no derivative at these parameters")
        _, by_predictions, by_k = self._total_cost(predictions, k)
        gradient = changes @ by_predictions + directions @ by_k
        return Jacobian(root, gradient, changes[:, self._recording.watched], [each.shape[1] for each in roots])

    def excess_variance(self, k: Array, jacobian: Jacobian) -> tuple[Array, Array, Array]:
        """Return how correlated the residuals at the controls k are, and two additions to the gradient's variance.

        The first array (term,) has the share of each dataset's variance that its observations have in common. The
        second is what that adds, and the third what the likelihoods add even for independent observations. Both have
        the shape (control, control). The `jacobian` is by all controls, at k.
        """
        predictions = self.predictions(k)
        parameters = self.with_dispersions(predictions, k)
        roots = np.split(jacobian.root, np.cumsum(jacobian.widths)[:-1], axis=1)
        shares, (of_residuals, of_likelihoods) = [], np.zeros((2, len(k), len(k)))
        for (dataset, likelihood, slots), root in zip(self.terms, roots, strict=True):
            share, of_dataset = excess_variance(dataset, likelihood, predictions[slots], parameters, root)
            shares.append(share)
            of_residuals += of_dataset
            of_likelihoods += likelihood.variance_beyond_information(predictions[slots], parameters, root)
        return np.array(shares), of_residuals, of_likelihoods
