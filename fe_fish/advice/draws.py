"""Sets of parameters drawn from a fit's covariance."""

import numpy as np

from fe_fish.errors import InputError, suggest
from fe_fish.estimation.controls import controls_of
from fe_fish.simulation.case import Case, parameters_of


def draws_of(case: Case) -> list[dict[str, float]]:
    """From the normal distribution around the case's values, cut off at the parameters' bounds."""
    settings, declared = case.settings.projection, parameters_of(case)
    if settings.covariance is None or not settings.draws:
        return []
    for name in set(settings.covariance.parameters) - declared.keys():
        raise InputError(f"projection.covariance: the case has no parameter '{name}'. {suggest(name, declared)}")
    controls = controls_of(settings.covariance.parameters, declared, case.settings.estimate)
    matrix = np.array(settings.covariance.matrix) / np.outer(controls.scale, controls.scale)
    try:
        drawn = np.random.default_rng(settings.seed).multivariate_normal(
            controls.start, matrix, 200 * settings.draws, check_valid="raise"
        )
    except ValueError:
        raise InputError("projection.covariance: the matrix is not symmetric and positive semi-definite") from None
    inside = drawn[((drawn >= controls.lower) & (drawn <= controls.upper)).all(axis=1)]
    if len(inside) < settings.draws:
        raise InputError("projection.covariance: nearly all draws fall outside the parameters' bounds; set draws = 0")
    return [controls.values(k) for k in inside[: settings.draws]]
