"""How much the predictions, and the cost, depend on each parameter."""

from collections.abc import Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.estimation.summary_entries import BoundsEntry
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of


def of_predictions(recording: Recording, datasets: Sequence[Dataset]) -> dict[str, float]:
    """Return by parameter the relative sensitivity of some datasets' predictions: equations (48) to (51).

    It is d log(S) / d log(parameter) at the case's values, where S is the sum of the squared predictions. Length
    frequencies count as shares of their samples. Raises SolverError if S is zero, or if a sensitivity is not finite.
    """

    def sum_of_squares(predictions: Array, k: Array) -> tuple[float, Array, Array]:
        """Return the sum of the squared predictions, and its derivatives by the predictions and by k."""
        total = 0.0
        by_predictions = np.zeros_like(predictions)
        for dataset in datasets:
            slots = dataset.slots
            values = predictions[slots]
            by_predictions[slots] = 2 * values
            if dataset.is_composition or dataset.parts > 1:
                likelihood = likelihood_of(dataset)
                values = likelihood.expected(values)
                by_predictions[slots] = likelihood.by_predictions(predictions[slots], {}, 2 * values)
            total += values @ values
        return total, by_predictions, np.zeros_like(k)

    functional = recording.functional(sum_of_squares)
    controls = recording.controls
    if not float(functional.functional) > 0:
        raise SolverError("nothing is caught, so the relative sensitivities are undefined")
    relative = controls.start * np.array(functional.derivative(), float) / float(functional.functional)
    if not np.isfinite(relative).all():
        raise SolverError("a sensitivity is NaN or infinite; a law has no derivative at these parameters")
    return dict(zip(controls.names, (relative + 0.0).tolist(), strict=True))


def at_bounds(problem: Problem, names: Sequence[str]) -> dict[str, BoundsEntry]:
    """Return the relative rise of the cost when each named parameter alone is moved to its lower and its upper bound.

    A rise is (cost at the bound - cost at the case's values) / |cost at the case's values|. This is equation (14) of
    Senina et al. (2008). A rise is None if the solver fails at that bound, or if the cost at the case's values is zero.
    """
    controls = problem.controls
    entries = {}
    base_cost = problem.cost(controls.start)
    for name in names:
        index = controls.names.index(name)
        rises = list[float | None]()
        for end in (controls.lower, controls.upper)[:: 1 if controls.scale[index] > 0 else -1]:
            try:
                k = np.where(np.arange(len(end)) == index, end, controls.start)
                rises.append((problem.cost(k) - base_cost) / abs(base_cost) if base_cost else None)
            except SolverError:
                rises.append(None)
        entries[name] = BoundsEntry(lower=rises[0], upper=rises[1])
    return entries
