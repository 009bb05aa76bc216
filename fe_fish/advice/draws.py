"""Sets of parameters drawn from a fit's covariance, and the intervals that their outcomes give."""

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.errors import InputError, suggest
from fe_fish.estimation.controls import controls_of
from fe_fish.models.settings import Fished
from fe_fish.simulation.case import Case, parameters_of, settings_of

_TAIL = 0.05  # on each side of an interval


def draws_of(case: Case) -> list[dict[str, float]]:
    """Sets of parameters drawn around the case's values, and cut off at the parameters' bounds.

    They are normal, on the log scale for a parameter that cannot change its sign.
    """
    fished = settings_of(case, Fished)
    settings = fished.projection
    declared = parameters_of(case)
    if settings.covariance is None or not settings.draws:
        return []
    if unknown := set(settings.covariance.parameters) - declared.keys():
        name = min(unknown)
        raise InputError(f"projection.covariance: the case has no parameter '{name}'. {suggest(name, declared)}")
    controls = controls_of(settings.covariance.parameters, declared, fished.estimate)
    # A control is 1 at the case's value, so its covariance is to first order that of its logarithm too.
    matrix = np.array(settings.covariance.matrix) / np.outer(controls.scale, controls.scale)
    try:
        changes = np.random.default_rng(settings.seed).multivariate_normal(
            np.zeros(len(matrix)), matrix, min(200 * settings.draws, 10 * settings.draws + 20_000), check_valid="raise"
        )
    except ValueError:
        raise InputError("projection.covariance: the matrix is not symmetric and positive semi-definite") from None
    keeps_its_sign = (controls.lower >= 0) & (controls.start > 0)
    with np.errstate(over="ignore"):
        drawn = np.where(keeps_its_sign, np.exp(changes), controls.start + changes)
    inside = drawn[((drawn >= controls.lower) & (drawn <= controls.upper)).all(axis=1)]
    if len(inside) < settings.draws:
        raise InputError("projection.covariance: nearly all draws fall outside the parameters' bounds; set draws = 0")
    return [controls.values(k) for k in inside[: settings.draws]]


def interval(by_draw: Array, least: float = 0.0) -> Array:
    """The two ends between which the outcome of one more draw falls nine times in ten.

    The first along the first axis is the outcome of the case's own values, and the others are those of the draws.
    The k-th of n draws has k / (n + 1) of all outcomes below it, whatever their distribution. Fewer than 19 draws
    do not reach 5% so, and get Student's interval around the case's outcome, kept above the `least` possible.
    """
    centre = by_draw[0]
    drawn = by_draw[1:]
    if (len(drawn) + 1) * _TAIL >= 1:
        return np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    reach = special.stdtrit(len(drawn), 1 - _TAIL) * np.sqrt(np.mean((drawn - centre) ** 2, axis=0))
    return np.array([np.maximum(centre - reach, least), centre + reach])
