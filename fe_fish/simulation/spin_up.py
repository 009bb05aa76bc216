"""From a case's start to its first month: by an equilibrium, or by repeating its first year."""

from collections.abc import Sequence
from typing import NamedTuple

from fe_fish.arrays import Array
from fe_fish.case.numerics import SpinUp
from fe_fish.errors import SolverError
from fe_fish.simulation.dynamics.base import Dynamics, ParameterValues
from fe_fish.simulation.equilibrium import EquilibriumSearch
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.unfished import unfished_search, with_unfished_spawners

_SETTLED = 0.05  # change in a year


class SpunUp(NamedTuple):
    """A case at the start of its first month."""

    density: Array
    changes: list[float]  # the share by which each repeated year changed it
    parameters: ParameterValues  # with the unfished spawners, if the case's recruitment needs those
    unfished: Array | None  # the density of the unfished equilibrium, if that had to be found


def spin_up(simulator: Simulator, parameters: ParameterValues) -> SpunUp:
    """Take a case with these parameters to its first month. A spin-up that a fit has fixed keeps its own values."""
    if not (fixed := simulator.spin_up_values()):
        return _spin_up(simulator, parameters)
    density, changes, *_ = _spin_up(simulator, {**parameters, **fixed})
    return SpunUp(density, changes, *with_virgin_stock(simulator, parameters))


def with_virgin_stock(simulator: Simulator, parameters: ParameterValues) -> tuple[ParameterValues, Array | None]:
    """The parameters with the unfished spawners, and the unfished density, if the case's recruitment needs them."""
    if not simulator.virgin_year:
        return parameters, None
    virgin = unfished_search(simulator, parameters).solve()
    return with_unfished_spawners(simulator, parameters, virgin), virgin


def _spin_up(simulator: Simulator, parameters: ParameterValues) -> SpunUp:
    dynamics = simulator.dynamics
    parameters, unfished = with_virgin_stock(simulator, parameters)
    if simulator.equilibrium_year:
        search = EquilibriumSearch(simulator, parameters)
        if unfished is not None:
            search.begin_at(unfished)
        density = unfished if simulator.starts_virgin and unfished is not None else search.solve()
        unfished = density if simulator.equilibrium_year is simulator.unfished_year else unfished
    else:
        density = dynamics.initial(parameters)
        for result in simulator.march(dynamics.prelude, density, parameters):
            density = result.end
    changes: list[float] = []
    while not is_spun_up(simulator.settings.spin_up, changes):
        start = density
        for result in simulator.march(simulator.spin_up_year, start, parameters):
            density = result.end
        changes.append(relative_change(dynamics, start, density))
    return SpunUp(density, changes, parameters, unfished)


def is_spun_up(plan: SpinUp, changes: Sequence[float]) -> bool:
    """Whether the spin-up is over, after years that changed the density by these shares."""
    if plan.equilibrium:  # whose tolerance it is
        return len(changes) >= plan.years
    is_settled = not plan.tolerance or (bool(changes) and changes[-1] <= plan.tolerance)
    if len(changes) >= plan.years and is_settled:
        return True
    if len(changes) >= max(plan.years, plan.max_years):
        raise SolverError(
            f"the annual cycle still changes by {changes[-1]:.1e} after {len(changes)} years; "
            "raise spin_up.max_years or spin_up.tolerance"
        )
    return False


def relative_change(dynamics: Dynamics, before: Array, after: Array) -> float:
    """The fish by which two densities differ, over those of the later. It is finite even if all have died."""
    difference = dynamics.layout.total(dynamics.mass * abs(after - before))
    return difference / (max(dynamics.layout.total(dynamics.mass * after), 1e-6 * difference) or 1)


def unsettled(plan: SpinUp, changes: Sequence[float]) -> list[str]:
    """A warning, if the spin-up's last year changed the stock much."""
    if plan.equilibrium or not changes or changes[-1] <= _SETTLED:
        return []
    return [
        f"The stock has not settled: the spin-up's last year changed it by {changes[-1]:.0%}, so results depend on the "
        'start. Set spin_up.equilibrium = "fished" to start from the annual cycle.'
    ]
