"""How much the predictions, and the cost, depend on each parameter."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of


def of_predictions(recording: Recording, datasets: Sequence[Dataset]) -> dict[str, float]:
    """Equations (48) to (51): the relative change in the sum of squared predictions for one in each parameter."""

    def squares(predictions: Array, k: Array) -> tuple[float, Array, Array]:
        total = 0.0
        slope = np.zeros_like(predictions)
        for dataset in datasets:
            slots = dataset.rows["slot"].to_numpy()
            values = predictions[slots]
            slope[slots] = 2 * values
            if dataset.is_composition:
                shares = likelihood_of(dataclasses.replace(dataset, rows=dataset.rows.assign(value=values)))
                slope[slots] = shares.by_predictions(values, {}, 2 * shares.observed)
                values = shares.observed
            total += values @ values
        return total, slope, np.zeros_like(k)

    functional = recording.functional(squares)
    controls = recording.controls
    if not float(functional.functional) > 0:
        raise SolverError("nothing is caught, so the relative sensitivities are undefined")
    relative = controls.start * np.array(functional.derivative(), float) / float(functional.functional)
    if not np.isfinite(relative).all():
        raise SolverError("a sensitivity is NaN or infinite; a law has no derivative at these parameters")
    return dict(zip(controls.names, (relative + 0.0).tolist(), strict=True))


def at_bounds(problem: Problem, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Equation (14) of Senina et al. (2008): the relative rise of the cost with a parameter at each bound."""
    controls = problem.controls
    found = {}
    least = problem.cost(controls.start)
    for name in names:
        index = controls.names.index(name)
        rises = list[float | None]()
        for end in (controls.lower, controls.upper)[:: 1 if controls.scale[index] > 0 else -1]:
            try:
                k = np.where(np.arange(len(end)) == index, end, controls.start)
                rises.append((problem.cost(k) - least) / abs(least) if least else None)
            except SolverError:
                rises.append(None)
        found[name] = dict(zip(("lower", "upper"), rises, strict=True))
    return found
