"""Parameters drawn at random from a fit's covariance, and the 90% intervals that the draws' outcomes give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.projection import Projection
from fe_fish.case.varying import PERIODS, VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.estimation.controls import controls_of
from fe_fish.estimation.tape.packing import Packing
from fe_fish.io.output.covariance import read_covariance
from fe_fish.io.output.posterior import parameters_in, read_posterior
from fe_fish.simulation.case import Case, parameters_of, settings_of

_TAIL = 0.05  # the probability beyond each end of an interval
DEVIATIONS, RULE_ERRORS = 0, 1  # the numbers of a draw's two streams of random numbers


def random_numbers(settings: Projection, draw: int, stream: int) -> np.random.Generator:
    """Return a new generator for one of a draw's streams of random numbers.

    Every scenario gets the same numbers, so that all are compared in the same good and bad years.
    """
    return np.random.default_rng([settings.seed, draw, stream])


def draws_of(case: Case) -> list[dict[str, Any]]:
    """Return `projection.draws` random sets of parameter values by name, drawn around the case's own values.

    They are taken from any `projection.posterior`. Otherwise they are normal with `projection.covariance`, on the log
    scale for a parameter that cannot change its sign. Draws outside the parameters' bounds are rejected. Deviations are
    given as the `values` of their `[varying]` table would be.

    Without a covariance each set is empty. There are then no sets at all, unless the future has random deviations or a
    harvest control rule that sees the stock with an error. Raises InputError if the covariance does not suit the case,
    or if nearly all draws are rejected.
    """
    fished = settings_of(case, ManagedSettings)
    settings = fished.projection
    if settings.posterior and settings.draws:
        with blame("projection.posterior"):
            return _from_posterior(case, parameters_in(read_posterior(settings.posterior)))
    if settings.covariance is None or not settings.draws:
        has_random_deviations = settings.deviations != "mean" and any(
            table.time_unit in PERIODS for table in fished.varying.values()
        )
        has_rule_error = any(scenario.rule and scenario.rule.error for scenario in fished.scenarios.values())
        return [{}] * settings.draws if has_random_deviations or has_rule_error else []
    names, file = settings.covariance.parameters, settings.covariance.file
    with blame("projection.covariance"):
        packing, (centre, scale, lower, upper) = _controls_named(case, names)
        covariance = read_covariance(file, names) if file else np.array(settings.covariance.matrix)
        if len(covariance) != packing.size:
            raise InputError("the matrix needs a row for each parameter and each deviation")
    # A control is 1 at the case's value, so its covariance is to first order that of its logarithm too.
    matrix = covariance / np.outer(scale, scale)
    tries = min(200 * settings.draws, 10 * settings.draws + 20_000)
    changes = np.random.default_rng(settings.seed).standard_normal((tries, len(matrix))) @ _symmetric_square_root(
        matrix
    )
    # The lognormal bias correction: without it, a factor's mean would grow with the error of its logarithm.
    changes -= _are_log_factors(case, packing) * matrix.diagonal() / 2
    keeps_its_sign = (lower >= 0) & (centre > 0)
    with np.errstate(over="ignore"):
        drawn = np.where(keeps_its_sign, np.exp(changes), centre + changes)
    inside = drawn[((drawn >= lower) & (drawn <= upper)).all(axis=1)]
    if len(inside) < settings.draws:
        raise InputError("projection.covariance: nearly all draws fall outside the parameters' bounds; set draws = 0")
    return [packing.unpack(scale * controls) for controls in inside[: settings.draws]]


def _from_posterior(case: Case, by_name: Mapping[str, Array]) -> list[dict[str, Any]]:
    """Return `projection.draws` of a posterior's draws, which are given as (chain, draw, ...) by parameter.

    They are evenly spaced through all the chains. Raises InputError if there are too few, or they do not suit the case.
    """
    settings = settings_of(case, ManagedSettings).projection
    packing = _controls_named(case, list(by_name))[0]
    rows = np.hstack([values.reshape(values.shape[0] * values.shape[1], -1) for values in by_name.values()])
    if rows.shape[1] != packing.size:
        raise InputError("its deviations are not those of the case")
    if len(rows) < settings.draws:
        raise InputError(f"it has only {len(rows):,} draws; lower projection.draws")
    chosen = (np.arange(settings.draws) + np.random.default_rng(settings.seed).random()) * len(rows) / settings.draws
    return list(map(packing.unpack, rows[chosen.astype(int)]))


def _symmetric_square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance matrix. A matrix that is no covariance is refused.

    This root is unique, and one made of principal axes is not. Deviations that no data inform have equal variances, so
    rounding errors would choose their axes, and a seed would give other draws on another machine.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    if not np.allclose(root @ root, covariance, rtol=1e-8, atol=1e-8):
        raise InputError("projection.covariance: the matrix is not symmetric and positive semi-definite")
    return root


def _are_log_factors(case: Case, packing: Packing) -> Array:
    """Return a mask over the controls of `packing`, which is true for deviations that are logarithms of factors.

    A fit's bias correction makes the fitted value of such a factor its mean. Random walks have no bias correction, and
    are false in the mask.
    """
    is_log_factor = np.zeros(packing.size, bool)
    for name, table in settings_of(case, ManagedSettings).varying.items():
        if VARYING + name in packing.places and name in (declared := parameters_of(case)):
            is_log = table.scale_for(declared[name][1]).name == "log" and table.bias != 0
            is_log_factor[packing.places[VARYING + name]] = is_log and table.correlation != 1
    return is_log_factor


def _controls_named(case: Case, names: Sequence[str]) -> tuple[Packing, Array]:
    """Return the layout in one vector of the named parameters and deviations, and an array (4, control) for it.

    The array's rows are the controls' values, scales, lower bounds and upper bounds. A control times its scale is the
    parameter in its declared unit. Raises InputError for a name that the case does not have.
    """
    fished = settings_of(case, ManagedSettings)
    declared = parameters_of(case)
    deviations = {VARYING + name: table.values for name, table in fished.varying.items()}
    if unknown := set(names) - declared.keys() - deviations.keys():
        name = min(unknown)
        raise InputError(f"the case has no parameter '{name}'. {suggest(name, declared)}")
    columns = []
    for name in names:
        if name in deviations:
            columns += [(value, 1.0, -np.inf, np.inf) for value in deviations[name]]
        else:
            control = controls_of([name], declared, fished.estimate)
            columns.append((control.start[0], control.scale[0], control.lower[0], control.upper[0]))
    return Packing({name: len(deviations[name]) if name in deviations else None for name in names}), np.transpose(
        columns
    )


def interval(by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> Array:
    """Return the lower and upper ends of a 90% interval, of shape (2, ...), from outcomes of shape (draw, ...).

    `by_draw[0]` is the outcome with the case's own parameters, and the other rows are those of the random draws. One
    more draw would fall in the interval nine times in ten.

    With 19 draws or more, the ends are quantiles: the k-th of n draws has k / (n + 1) of all outcomes below it,
    whatever their distribution. Fewer draws give Student's interval around `by_draw[0]`, cut off at the `least` and the
    `most` that are possible. If an outcome exceeds `most`, it takes the place of that limit. At least one random draw
    is needed.
    """
    centre = by_draw[0]
    drawn = by_draw[1:]
    if (len(drawn) + 1) * _TAIL >= 1:
        return np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    half_width = special.stdtrit(len(drawn), 1 - _TAIL) * np.sqrt(np.mean((drawn - centre) ** 2, axis=0))
    return np.array(
        [np.maximum(centre - half_width, least), np.minimum(centre + half_width, np.maximum(most, by_draw.max(axis=0)))]
    )


def unfished_ceiling(by_scenario: Array) -> Array | float:
    """Return the most that a quantity of the stock can be: the upper end of its interval in the unfished run.

    `by_scenario` has the shape (scenario, draw, ...), with the unfished run last. The result has the shape (...), or is
    infinite if there are no random draws.
    """
    return interval(by_scenario[-1])[1] if by_scenario.shape[1] > 1 else np.inf
