"""The unfished stock, to which B0 and `[recruitment]` refer: the first year's cycle without any fishing."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.errors import InputError
from fe_fish.simulation.dynamics.base import ParameterValues
from fe_fish.simulation.equilibrium import EquilibriumSearch
from fe_fish.simulation.simulator import Simulator


def unfished_search(
    simulator: Simulator, parameters: ParameterValues, tolerance: float | None = None
) -> EquilibriumSearch:
    """The search for the unfished stock. With `[recruitment]`, its recruits are at their unfished level."""
    return EquilibriumSearch(simulator, parameters, tolerance, simulator.unfished_year)


def with_unfished_spawners(simulator: Simulator, parameters: ParameterValues, virgin: Array) -> ParameterValues:
    """The parameters with the spawners at each month's start of a year that begins with the `virgin` stock."""
    spawners = simulator.censuses.spawners
    found = np.empty((12, spawners.count))
    for result in simulator.march(simulator.virgin_year, virgin, parameters):
        found[result.month.number - 1] = spawners.totals(result.values, result.start)
    if not found.any():
        raise InputError("recruitment: the unfished stock has no spawners; check that fish can grow to maturity")
    return {**parameters, UNFISHED_SPAWNERS: found.ravel()}
