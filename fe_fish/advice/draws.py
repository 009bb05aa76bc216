"""A projection's random draws: of the parameters, of the deviations to come, and of a control rule's errors."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from fe_fish.advice.emulator import FEWEST_RUNS, MOST_SCORES, fewest_runs
from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.projection import Covariance
from fe_fish.case.varying import PERIODS, VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.estimation.controls import controls_of
from fe_fish.estimation.tape.packing import Packing
from fe_fish.io.output.covariance import read_covariance
from fe_fish.io.output.posterior import parameters_in, read_posterior
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.case_parameters import parameters_of

POSSIBLE = 4096  # the draws that are made, of which the first are run
_MOST_BATCHES = 8  # of so many, before too few within the bounds are an error
MOST_BY_DEFAULT = 80  # runs; a model that is quick may have more


class Draw(NamedTuple):
    """One set of parameter values, and of good and bad years to come. Without arguments it is draw 0: not random."""

    values: Mapping[str, Any] = MappingProxyType({})  # by name; deviations are as the `values` of a `[varying]` table
    luck: Array = np.empty((0, 0))  # (varying parameter, year): standard normal; no rows if the future is not random
    rule_errors: Array = np.empty(0)  # (decision,): standard normal; empty if no harvest control rule errs
    seed: tuple[int, ...] = ()  # of the shocks within a year

    def shocks(self) -> Callable[[tuple[int, ...]], Array] | None:
        """Return a function that draws one varying parameter's shocks (period, ...) after another, or None for none.

        They are independent and standard normal, and each year's scaled sum is that parameter's `luck`. Every scenario
        gets the same ones, so that all are compared in the same good and bad years.
        """
        random, lucks = np.random.default_rng(self.seed), iter(self.luck)

        def draw(shape: tuple[int, ...]) -> Array:
            """Return the next parameter's shocks."""
            noise, luck = random.standard_normal(shape), next(lucks, np.zeros(0))
            for of_year, total in zip(np.array_split(noise, len(luck) or 1), luck, strict=False):
                of_year += (total * np.sqrt(of_year.size) - of_year.sum()) / max(of_year.size, 1)
            return noise

        return draw if len(self.luck) else None


class DrawPlan(NamedTuple):
    """A case's draws. Those that `may_run` begin with draw 0, and the further ones have the first of the `scores`."""

    may_run: list[Draw]
    scores: Array  # (draw, score): standard normal numbers, of which the luck and the first parameters are made
    counts: list[int]  # of random draws to run: each is tried in turn, until the results are stable


def draws_of(case: Case, most_by_default: int = MOST_BY_DEFAULT) -> DrawPlan:
    """Return random draws around a case's own values, from a scrambled Sobol sequence.

    Parameters are taken from any `projection.posterior`. Otherwise they are normal with `projection.covariance`, on the
    log scale for one that cannot change its sign, and draws outside the parameters' bounds are rejected. There is only
    draw 0 if the parameters have no errors, nothing varies in time, and no harvest control rule errs.

    Raises InputError if the covariance or the posterior does not suit the case, or if nearly all draws are rejected.
    """
    fished = settings_of(case, ManagedSettings)
    settings = fished.projection
    n_varying = sum(table.time_unit in PERIODS for table in fished.varying.values()) * (settings.deviations != "mean")
    errs = any(scenario.rule and scenario.rule.error for scenario in fished.scenarios.values())
    n_future = (n_varying + errs) * settings.years
    most = most_by_default if settings.draws is None else settings.draws
    if not (most and (n_future or settings.covariance or settings.posterior)):
        return DrawPlan([Draw()], np.empty((0, 0)), [])
    if settings.posterior:
        with blame("projection.posterior"):
            scores, values = _from_posterior(case, n_future, most)
    elif settings.covariance:
        with blame("projection.covariance"):
            scores, values = _from_covariance(case, settings.covariance, n_future, most)
    else:
        scores, values = next(_normals(settings.seed, n_future, most)), [{}] * most
    futures = scores[: len(values), :n_future].reshape(len(values), -1, settings.years)
    may_run = [
        Draw(of_draw, future[:n_varying], future[n_varying:].ravel(), (settings.seed, number))
        for number, (of_draw, future) in enumerate(zip(values, futures, strict=True))
    ]
    least = fewest_runs(scores.shape[1]) if settings.draws is None else len(values)
    fewer = [count for n in range(20) if least <= (count := FEWEST_RUNS * 2**n) < len(values)]
    return DrawPlan([Draw(), *may_run], scores[:, :MOST_SCORES], [*fewer, len(values)])


def _normals(seed: int, count: int, runs: int) -> Iterator[Array]:
    """Yield batches (draw, count) of standard normal numbers, each with at least so many draws as `runs`.

    The first columns are evenly spread. The very first draws are a Latin hypercube, of the middles of equal strata.
    """
    random, size = np.random.default_rng(seed), max(POSSIBLE, 1 << (runs - 1).bit_length())
    sobol = qmc.Sobol(min(count, MOST_SCORES), rng=random)
    for batch in itertools.count():
        chances = np.maximum(sobol.random(size), 1e-10)
        if not batch:
            chances[:FEWEST_RUNS] = (chances[:FEWEST_RUNS].argsort(axis=0).argsort(axis=0) + 0.5) / FEWEST_RUNS
        even = special.ndtri(chances)
        yield np.hstack([even, random.standard_normal((size, count - even.shape[1]))])


def _errors_of_the_stock(case: Case, errors: Covariance) -> tuple[list[str], Array]:
    """Return the names and the covariance of the estimates, without any that are known to bear only on observations."""
    packing, settings = _controls_named(case, errors.parameters)[0], case.settings
    covariance = read_covariance(errors.file, errors.parameters) if errors.file else np.array(errors.matrix)
    if len(covariance) != packing.size:
        raise InputError("the matrix needs a row for each parameter and each deviation")
    idle = set[str]()
    if isinstance(settings, FishedSettings):
        idle = settings.observation_parameters() | {f"indices.{name}.catchability" for name in settings.indices}
    names = [name for name in errors.parameters if name not in idle] or list(errors.parameters)
    kept = np.hstack([np.arange(packing.size)[packing.places[name]] for name in names])
    return names, covariance[np.ix_(kept, kept)]


def _from_covariance(case: Case, errors: Covariance, n_future: int, runs: int) -> tuple[Array, list[dict[str, Any]]]:
    """Return the scores (draw, score) of draws within the bounds, and the parameters' values in the first `runs`.

    The first `n_future` scores are left for the years to come.
    """
    names, covariance = _errors_of_the_stock(case, errors)
    packing, (centre, scale, lower, upper) = _controls_named(case, names)
    # A control is 1 at the case's value, so its covariance is to first order that of its logarithm too.
    matrix = covariance / np.outer(scale, scale)
    root = _symmetric_square_root(matrix)
    # The lognormal bias correction: without it, a factor's mean would grow with the error of its logarithm.
    bias = _are_log_factors(case, packing) * matrix.diagonal() / 2
    keeps_its_sign = (lower >= 0) & (centre > 0)
    batches = _normals(settings_of(case, ManagedSettings).projection.seed, n_future + packing.size, runs)
    scores, values = list[Array](), list[dict[str, Any]]()
    for normals in itertools.islice(batches, _MOST_BATCHES):
        changes = normals[:, n_future:] @ root - bias
        with np.errstate(over="ignore"):
            drawn = np.where(keeps_its_sign, np.exp(changes), centre + changes)
        is_inside = ((drawn >= lower) & (drawn <= upper)).all(axis=1)
        scores.append(normals[is_inside, : max(n_future, MOST_SCORES)])
        values += [packing.unpack(scale * controls) for controls in drawn[is_inside][: runs - len(values)]]
        if sum(map(len, scores)) >= max(runs, POSSIBLE // 2):
            break
    if len(values) < runs:
        raise InputError("nearly all draws fall outside the parameters' bounds; set draws = 0")
    return np.vstack(scores), values


def _from_posterior(case: Case, n_future: int, runs: int) -> tuple[Array, list[dict[str, Any]]]:
    """Return the scores (draw, score) of a posterior's draws in a random order, and the values of the first `runs`.

    The first `n_future` scores are for the years to come, and the others are the normal scores of the parameters'
    ranks. Raises InputError if there are fewer draws than `projection.draws`, or if they do not suit the case.
    """
    settings = settings_of(case, ManagedSettings).projection
    assert settings.posterior
    by_name = parameters_in(read_posterior(settings.posterior))
    packing = _controls_named(case, list(by_name))[0]
    rows = np.hstack([values.reshape(values.shape[0] * values.shape[1], -1) for values in by_name.values()])
    if rows.shape[1] != packing.size:
        raise InputError("its deviations are not those of the case")
    if len(rows) < (settings.draws or 1):
        raise InputError(f"it has only {len(rows):,} draws; lower projection.draws")
    rows = np.random.default_rng(settings.seed).permutation(rows)
    ranks = special.ndtri((rows[:, :MOST_SCORES].argsort(axis=0).argsort(axis=0) + 0.5) / len(rows))
    future = next(_normals(settings.seed, n_future, len(rows)))
    return np.hstack([future, ranks[np.arange(len(future)) % len(rows)]]), list(map(packing.unpack, rows[:runs]))


def _symmetric_square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance matrix. A matrix that is no covariance is refused.

    This root is unique, and one made of principal axes is not. Deviations that no data inform have equal variances, so
    rounding errors would choose their axes, and a seed would give other draws on another machine.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    if not np.allclose(root @ root, covariance, rtol=1e-8, atol=1e-8):
        raise InputError("the matrix is not symmetric and positive semi-definite")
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
