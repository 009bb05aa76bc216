"""The search for the effort that sustains the greatest catch or profit, while the spawning biomass keeps its limit.

Effort is even within each place of the result and each season. The limit is met by an augmented Lagrangian, whose
multiplier is its marginal cost, and each subproblem is solved by L-BFGS-B with the equilibrium's adjoint. The search
begins at the best even scaling of the usual effort, and finds a local optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fe_fish.advice.sustained import SustainedFishing, SustainedYear
from fe_fish.arrays import Array
from fe_fish.errors import InputError, listing, warn
from fe_fish.estimation.optimisers import Search
from fe_fish.simulation.stock import ratio

_SCALING_RANGE = 2.0**12  # the best even scaling is sought within this factor of the usual effort
_PLATEAU = 0.01  # a doubling of all effort that gains less than this share is the last one
_PENALTY = 100.0  # on the squared shortfall of SSB/B0, for an objective near 1
_RECENT, _LEAST_GAIN = 10, 1e-4  # a subproblem ends when so many iterations gain less than this share
_LIMIT_TOLERANCE = 5e-4  # of SSB/B0, before the effort is scaled to meet the limit exactly


class Goal:
    """The value of a sustained year, in kg or in the prices' currency, and the limit on its spawning biomass.

    `prices` (fleet) are per kg, and `costs` (fleet, calendar month, cell) per unit of effort. `least_spawning` is in
    kg. `max_efforts` (fleet) are infinite for fleets that state none.
    """

    def __init__(self, fishing: SustainedFishing) -> None:
        """Read the case's table `[optimise]`. Raises InputError if no fleet fishes, or if the limit lacks a B0."""
        settings, fleets = fishing.fishery.settings, fishing.fleets
        table = settings.optimise
        totals = (fishing.usual_effort * fishing.effort_weights).sum(axis=(1, 2))
        self.is_fishing = totals > 0
        if not self.is_fishing.any():
            raise InputError(
                "fleets: none fishes in the years that give the usual effort; set projection.pattern_years"
            )
        if idle := [name for name, is_fishing in zip(fleets, self.is_fishing, strict=True) if not is_fishing]:
            warn(f"No effort is given to {listing(idle)}, which did not fish in the years that give the usual effort.")
        if table.min_b_over_b0 and not fishing.b0:
            raise InputError("optimise.min_b_over_b0: this stock has no B0; set it to 0")

        def by_fleet(given: dict[str, float] | float | None) -> Array:
            """Return an entry's number for each fleet."""
            return np.array([given[name] if isinstance(given, dict) else given for name in fleets], float)

        is_profit = table.objective == "profit"
        self.prices = by_fleet(table.price) / 1e3 if is_profit else np.ones(len(fleets))
        usual_costs = by_fleet(table.cost_share) * self.prices * fishing.usual_catch if is_profit else 0 * totals
        self.costs = ratio(usual_costs, totals)[:, None, None] * fishing.effort_weights
        self.least_spawning = table.min_b_over_b0 * fishing.b0
        self.max_efforts = np.array([settings.fleets[name].max_effort or np.inf for name in fleets])

    def revenue(self, year: SustainedYear) -> float:
        """Return the value of a year's catch."""
        return float(self.prices @ year.catch.sum(axis=(1, 2)))

    def value(self, year: SustainedYear) -> float:
        """Return the value of a year's catch, less the cost of its effort."""
        return self.revenue(year) - float((self.costs * year.effort).sum())


def best_scaling(fishing: SustainedFishing, goal: Goal) -> float:
    """Return the multiple of the usual effort that sustains the greatest value within the limits of a `goal`.

    Warns if the value has no peak. Raises InputError if even an unfished stock is below the limit.
    """
    year = cache(lambda multiple: fishing.year_at(multiple * fishing.usual_effort))
    if (unfished := year(0.0).spawning_biomass) < goal.least_spawning:
        raise InputError(
            f"optimise.min_b_over_b0: even without fishing, the SSB in the last year's ocean is only "
            f"{unfished / fishing.b0:.3g} of B0; lower the limit"
        )
    peaks = fishing.usual_effort.max(axis=(1, 2))
    most = min(_SCALING_RANGE, *(goal.max_efforts[goal.is_fishing] / peaks[goal.is_fishing]))

    def value(multiple: float) -> float:
        """Return the value that a multiple of the usual effort sustains."""
        return goal.value(year(multiple))

    def spare(multiple: float) -> float:
        """Return the kg of spawning biomass above the limit."""
        return year(multiple).spawning_biomass - goal.least_spawning

    high = min(1.0, most)
    while high > 1 / _SCALING_RANGE and (value(high) <= 0 or value(high / 2) > value(high)):
        high /= 2
    while high < most and spare(high) > 0 and value(higher := min(2 * high, most)) > value(high) > 0:
        is_plateau = value(higher) < (1 + _PLATEAU) * value(high) and value(1.1 * higher) > value(higher)
        high = higher
        if high == _SCALING_RANGE or (is_plateau and high < most and spare(high) > 0):
            warn(
                f"The objective has no peak, and still rises at {high:.3g} times the usual effort, where the even "
                "scaling stops. Give each fleet a max_effort."
            )
            most = high
    bounds = high / 2, min(2 * high, most)
    peak = optimize.minimize_scalar(lambda each: -value(each), bounds=bounds, options={"xatol": 2e-3 * high}).x
    best = max(0.0, float(peak), high, key=value)
    return best if spare(best) >= 0 else _largest_with_spare(spare, best)


def _largest_with_spare(spare: Callable[[float], float], high: float) -> float:
    """Return nearly the largest factor below `high` at which a falling function, `spare`, is not negative."""
    low = 0.99 * high if spare(0.99 * high) > 0 else 0.0
    return max(0.0, float(optimize.brentq(spare, low, high, xtol=1e-6 * high)) - 2e-6 * high)


class EffortMap:
    """The efforts (fleet, season, place) that are sought, with their `limits` (fleet), and their spread over cells."""

    def __init__(self, fishing: SustainedFishing, goal: Goal, scaling: float) -> None:
        """`scaling` is the best multiple of the usual effort."""
        table = fishing.fishery.settings.optimise
        self._places = fishing.fishery.grounds.output_zones()[1]
        # Which season of effort each of the year's periods starts in, leaving out those in which none does.
        self.season_of = np.unique((np.array(fishing.firsts) - 1) * table.seasons // 12, return_inverse=True)[1]
        is_open = fishing.usual_effort.any(axis=1, keepdims=True) if table.where == "grounds" else True
        self._is_open = is_open & (fishing.effort_weights > 0) & goal.is_fishing[:, None, None]
        self._weights = fishing.effort_weights
        usual_limits = table.concentration * max(scaling, 1.0) * fishing.usual_effort.max(axis=(1, 2))
        self.limits = np.where(np.isfinite(goal.max_efforts), goal.max_efforts, usual_limits)

    def in_cells(self, efforts: Array) -> Array:
        """Return the effort (fleet, calendar month, cell) for `efforts` (fleet, season, place)."""
        by_cell = (efforts.reshape(-1, efforts.shape[-1]) @ self._places).reshape(*efforts.shape[:2], -1)
        return self._is_open * by_cell[:, self.season_of]

    def totals(self, by_cell: Array) -> Array:
        """Return the sums (fleet, season, place) of an array (fleet, calendar month, cell)."""
        by_season = np.add.reduceat(by_cell, np.unique(self.season_of, return_index=True)[1], axis=1)
        return (by_season.reshape(-1, by_season.shape[-1]) @ self._places.T).reshape(*by_season.shape[:2], -1)

    def open_totals(self, by_cell: Array) -> Array:
        """Return the sums (fleet, season, place) of an array (fleet, calendar month, cell) where fleets may fish."""
        return self.totals(self._is_open * by_cell)

    def means(self, effort: Array) -> Array:
        """Return the means (fleet, season, place) of an effort (fleet, calendar month, cell) where fleets may fish."""
        return ratio(self.open_totals(self._weights * effort), self.open_totals(self._weights))


class SearchState(NamedTuple):
    """How far a search has come, as a checkpoint holds it."""

    efforts: Array  # (fleet, season, place)
    multiplier: float  # the value that one more kg of spawning biomass costs
    values: Array  # of the objective after each iteration


@dataclass(frozen=True, eq=False)
class BestEffort:
    """The end of a search."""

    state: SearchState
    year: SustainedYear
    converged: bool


class _Lagrangian:
    """The augmented Lagrangian of a goal, as a cost near -1 of variables that are the free efforts over their `units`.

    Each variable changes the catch about as much as any other does, relative to the sea that it stands for.
    """

    def __init__(self, fishing: SustainedFishing, goal: Goal, efforts: EffortMap, even: SustainedYear) -> None:
        """`even` is a year with some catch, which gives the scales."""
        self._fishing = fishing
        self._goal = goal
        self._map = efforts
        self._scale = goal.revenue(even)
        self._b0 = fishing.b0 or 1.0
        worth = efforts.open_totals(goal.prices[:, None, None] * even.yields)  # of a unit of effort
        self.is_free = worth > 0
        limits = np.broadcast_to(efforts.limits[:, None, None], worth.shape)[self.is_free]
        shares = worth[self.is_free] * limits / (worth[self.is_free] @ limits)
        self.upper = np.sqrt(shares + 0.01 / len(shares))
        self.units = limits / self.upper
        self.multiplier = 0.0  # in the goal's value per kg of spawning biomass
        self._latest: tuple[bytes, SustainedYear] | None = None
        self._gradient: tuple[tuple[bytes, float], Array] | None = None

    def efforts(self, k: Array) -> Array:
        """Return the efforts (fleet, season, place) for the variables k."""
        efforts = np.zeros(self.is_free.shape)
        efforts[self.is_free] = self.units * k
        return efforts

    def year(self, k: Array) -> SustainedYear:
        """Return the year that the variables k sustain."""
        if not self._latest or self._latest[0] != k.tobytes():
            self._latest = None  # since the fishing forgets that year even if this one fails
            self._latest = k.tobytes(), self._fishing.year_at(self._map.in_cells(self.efforts(k)))
        return self._latest[1]

    def within_limit(self, k: Array) -> Array:
        """Return the variables k, scaled down if that is needed to keep the spawning biomass at its limit."""
        spare = cache(lambda factor: self.year(factor * k).spawning_biomass - self._goal.least_spawning)
        return k if spare(1.0) >= 0 else k * _largest_with_spare(spare, 1.0)

    def next_multiplier(self, k: Array) -> float:
        """Return the multiplier plus the penalty's slope at the variables k, or zero if that is negative."""
        spare = (self.year(k).spawning_biomass - self._goal.least_spawning) / self._b0
        return max(0.0, self.multiplier - _PENALTY * spare * self._scale / self._b0)

    def is_settled(self, k: Array) -> bool:
        """Return whether the variables k meet the limit, or leave it slack with no multiplier."""
        change = abs(self.next_multiplier(k) - self.multiplier) * self._b0 / self._scale
        return change <= _PENALTY * _LIMIT_TOLERANCE

    def cost(self, k: Array) -> float:
        """Return the penalty less the goal's value, over the revenue of the even scaling."""
        squares = self.next_multiplier(k) ** 2 - self.multiplier**2
        return squares * (self._b0 / self._scale) ** 2 / (2 * _PENALTY) - self._goal.value(self.year(k)) / self._scale

    def gradient(self, k: Array) -> Array:
        """Return the gradient of the cost by the variables k."""
        if not self._gradient or self._gradient[0] != (k.tobytes(), self.multiplier):
            by_cell = self._fishing.gradient(self._goal.prices, self.next_multiplier(k)) - self._goal.costs
            gradient = -self.units * self._map.open_totals(by_cell)[self.is_free] / self._scale
            self._gradient = (k.tobytes(), self.multiplier), gradient
        return self._gradient[1]


def best_efforts(
    fishing: SustainedFishing,
    goal: Goal,
    efforts: EffortMap,
    even: SustainedYear,
    state: SearchState,
    report: Callable[[SearchState], None],
) -> BestEffort:
    """Search on from a `state` for the efforts that serve a `goal` best, and `report` the state after each iteration.

    `even` is a year with some catch, which gives the search its scales. If the result's spawning biomass would fall
    short of the limit, all its effort is scaled down to meet that. A search that has not converged gives way
    to the effort of `even`, if that does better. All ranks must call this.
    """
    lagrangian = _Lagrangian(fishing, goal, efforts, even)
    lagrangian.multiplier = state.multiplier
    k, values = state.efforts[lagrangian.is_free] / lagrangian.units, list(state.values)
    most_iterations = fishing.fishery.settings.optimise.max_iterations

    def after_iteration(iteration: int, cost: float) -> None:
        """Report an iteration of the present subproblem, and end that once its cost has stopped falling."""
        if iteration:
            point = search.points[-1]
            values.append(goal.value(lagrangian.year(point)))
            report(SearchState(lagrangian.efforts(point), lagrangian.multiplier, np.array(values)))
        if iteration >= _RECENT and search.costs[-1 - _RECENT] - cost < _LEAST_GAIN:
            raise StopIteration

    converged = False
    while not converged and len(values) < most_iterations:
        search = Search(lagrangian, 0 * k, lagrangian.upper, most_iterations - len(values), after_iteration)
        k = search.run("l-bfgs-b", k).points[-1]
        is_minimum = search.costs[max(0, search.iterations - _RECENT)] - search.costs[-1] < _LEAST_GAIN
        converged = is_minimum and lagrangian.is_settled(k) and len(values) < most_iterations
        lagrangian.multiplier = lagrangian.next_multiplier(k)
        if not (search.iterations or converged):
            values.append(goal.value(lagrangian.year(k)))  # so that a search which cannot move still ends
    candidates = [k] if converged else [k, efforts.means(even.effort)[lagrangian.is_free] / lagrangian.units]
    k = max(map(lagrangian.within_limit, candidates), key=lambda each: goal.value(lagrangian.year(each)))
    state = SearchState(lagrangian.efforts(k), lagrangian.multiplier, np.array(values))
    return BestEffort(state, lagrangian.year(k), converged)
