"""The age-structured model's entry in the registry."""

from typing import Any

from fe_fish.models.age_structured.outputs import solve
from fe_fish.models.age_structured.settings import AgeStructured
from fe_fish.population.model import Model


def _predictor(case: Any, comm: Any) -> Any:
    """Return the Predictor of a case's fit."""
    from fe_fish.models.age_structured.prediction import AgePredictor  # here, since only a fit needs JAX

    return AgePredictor(case, comm)


def _project(case: Any, comm: Any, make_tasks: Any) -> Any:
    """Run a case's projection, and return its Findings."""
    from fe_fish.models.age_structured.projection import project  # here, so that loading a case is quick

    return project(case, comm, make_tasks)


def _by_length(case: Any) -> Any:
    """Return a case's stock in the terms of a model with lengths."""
    from fe_fish.models.age_structured.onto_map.entries import entries_by_length  # here, so that a run starts quickly

    return entries_by_length(case)


MODEL = Model(
    name="age-structured",
    settings=AgeStructured,
    solve=solve,
    predictor=_predictor,
    project=_project,
    by_length=_by_length,
)
