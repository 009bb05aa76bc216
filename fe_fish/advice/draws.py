"""Sets of parameters drawn from a fit's covariance, and the intervals that their outcomes give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.settings import FishedSettings
from fe_fish.case.varying import PERIODS, VARYING
from fe_fish.errors import InputError, suggest
from fe_fish.estimation.controls import controls_of
from fe_fish.estimation.tape.packing import Packing
from fe_fish.simulation.case import Case, parameters_of, settings_of
from fe_fish.simulation.dynamics.deviations import are_added

_TAIL = 0.05  # on each side of an interval


def draws_of(case: Case) -> list[dict[str, Any]]:
    """Sets of parameters drawn around the case's values, and cut off at the parameters' bounds.

    They are normal, on the log scale for a parameter that cannot change its sign. Deviations come as their tables'
    `values` would. Without a covariance the sets are empty, and there are some only if the future holds any chance.
    """
    fished = settings_of(case, FishedSettings)
    settings = fished.projection
    if settings.covariance is None or not settings.draws:
        varies = settings.deviations != "mean" and any(table.by in PERIODS for table in fished.varying.values())
        errs = any(each.rule and each.rule.error for each in fished.scenarios.values())
        return [{}] * settings.draws if varies or errs else []
    packing, (centre, scale, lower, upper) = _drawn(case, settings.covariance.parameters)
    if len(settings.covariance.matrix) != packing.size:
        raise InputError("projection.covariance: the matrix needs a row for each parameter and each deviation")
    # A control is 1 at the case's value, so its covariance is to first order that of its logarithm too.
    matrix = np.array(settings.covariance.matrix) / np.outer(scale, scale)
    tries = min(200 * settings.draws, 10 * settings.draws + 20_000)
    changes = np.random.default_rng(settings.seed).standard_normal((tries, len(matrix))) @ _square_root(matrix)
    changes -= _are_log_factors(case, packing) * matrix.diagonal() / 2  # or uncertain good years would add up to more
    keeps_its_sign = (lower >= 0) & (centre > 0)
    with np.errstate(over="ignore"):
        drawn = np.where(keeps_its_sign, np.exp(changes), centre + changes)
    inside = drawn[((drawn >= lower) & (drawn <= upper)).all(axis=1)]
    if len(inside) < settings.draws:
        raise InputError("projection.covariance: nearly all draws fall outside the parameters' bounds; set draws = 0")
    return [packing.unpack(scale * k) for k in inside[: settings.draws]]


def _square_root(covariance: Array) -> Array:
    """The symmetric one, which is unique.

    A root made of principal axes is not: deviations that no data inform have equal variances, so rounding errors
    would choose their axes, and a seed would give other draws on another machine.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    if not np.allclose(root @ root, covariance, rtol=1e-8, atol=1e-8):
        raise InputError("projection.covariance: the matrix is not symmetric and positive semi-definite")
    return root


def _are_log_factors(case: Case, packing: Packing) -> Array:
    """Whether each control is the logarithm of a factor whose fitted value is its mean, as a fit's bias term has it."""
    found = np.zeros(packing.size, bool)
    for name, table in settings_of(case, FishedSettings).varying.items():
        if VARYING + name in packing.places and name in (declared := parameters_of(case)):
            found[packing.places[VARYING + name]] = not are_added(declared[name][1]) and table.correlation != 1
    return found


def _drawn(case: Case, names: Sequence[str]) -> tuple[Packing, Array]:
    """The controls that these names stand for, and in four rows their values, scales, lower and upper bounds."""
    fished = settings_of(case, FishedSettings)
    declared = parameters_of(case)
    lists = {VARYING + name: table.values for name, table in fished.varying.items()}
    if unknown := set(names) - declared.keys() - lists.keys():
        name = min(unknown)
        raise InputError(f"projection.covariance: the case has no parameter '{name}'. {suggest(name, declared)}")
    columns = []
    for name in names:
        if name in lists:
            columns += [(value, 1.0, -np.inf, np.inf) for value in lists[name]]
        else:
            control = controls_of([name], declared, fished.estimate)
            columns.append((control.start[0], control.scale[0], control.lower[0], control.upper[0]))
    return Packing({name: len(lists[name]) if name in lists else None for name in names}), np.transpose(columns)


def interval(by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> Array:
    """The two ends between which the outcome of one more draw falls nine times in ten.

    The first along the first axis is the outcome of the case's own values, and the others are those of the draws.
    The k-th of n draws has k / (n + 1) of all outcomes below it, whatever their distribution. Fewer than 19 draws
    do not reach 5% so, and get Student's interval around the case's outcome, kept between the `least` and the `most`
    that are possible. An outcome beyond the `most` shows that more is possible.
    """
    centre = by_draw[0]
    drawn = by_draw[1:]
    if (len(drawn) + 1) * _TAIL >= 1:
        return np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    reach = special.stdtrit(len(drawn), 1 - _TAIL) * np.sqrt(np.mean((drawn - centre) ** 2, axis=0))
    return np.array(
        [np.maximum(centre - reach, least), np.minimum(centre + reach, np.maximum(most, by_draw.max(axis=0)))]
    )
