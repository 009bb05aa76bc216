"""Rough runs on one rank, which show where the fish gather and how a result changes with the resolution."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.units import DAY, spell
from fe_fish.errors import SolverError, collecting_warnings
from fe_fish.meshing.adaptation import adapt_levels
from fe_fish.meshing.ocean import Ocean, PilotDensity
from fe_fish.simulation.accuracy.outcomes import QUANTITIES, Measurement, Outcome
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import GEARS

_STEP = 6 * DAY
_LEVELS = 32  # of a pilot whose sizes are to be adapted to
_TOLERANCE, _SETTLED = 1e-3, 0.02  # of that pilot's Picard iteration, and of its equilibrium


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a rough run on an `ocean` has found."""

    ocean: Ocean
    start: PilotDensity  # of the first month
    outcome: Outcome  # of the quantities that solver.accuracy bounds; empty unless the run was measured
    crowding: Array  # (month, node): the biomass over its mean
    tag_crowding: Array  # by node: the density of tagged fish, summed over time, over its mean; zero without any
    sizes: Array  # (distribution, level): each month's numbers and biomass along length

    def adapted_levels(self, cells: int) -> Array:
        """Levels that suit this run's distributions of length. Its own must be even."""
        return adapt_levels(self.ocean.levels, self.sizes, cells)


def pilot_step(settings: OceanSettings) -> float:
    """The seconds of a pilot's step. Where fish enter through the boundary, long ones do not stay positive."""
    return settings.time.step if settings.lets_fish_multiply else max(settings.time.step, _STEP)


@collecting_warnings()  # and dropping them: the run itself gives those that are true of its own mesh and cells
def run_pilot(case: Case, ocean: Ocean, step: float, tolerance: float, settled: float, measured: bool = True) -> Pilot:
    """Run a case on an ocean with steps of so many seconds. Catches and tags are followed only if it is `measured`.

    `tolerance` is that of the steps' Picard iteration, and `settled` that of any equilibrium.
    """
    settings = settings_of(case, OceanSettings)
    rough: dict[str, Any] = {"time.step": spell(step, "s"), "solver": {"tolerance": tolerance}}
    rough |= {} if measured else {"output": {"grid": spell(360.0, "degree")}}
    if settings.spin_up.equilibrium:
        rough["spin_up.tolerance"] = settled
    given = case.with_entries(rough), MPI.COMM_SELF, ocean
    measurement = Measurement(*given) if measured else None
    simulator = measurement.simulator if measurement else Simulator(*given)
    mass = simulator.dynamics.mass
    areas = mass.sum(axis=0)
    widths = simulator.layout.widths

    def over_mean(by_node: Array) -> Array:
        return by_node / areas * areas.sum() / (by_node.sum() or 1)

    crowding = []
    sizes = []
    try:
        start = simulator.start()
        for record in (measurement or simulator).run(start):
            biomass = mass * (record[GEARS].weight * record.end[STOCK])
            crowding.append(over_mean(biomass.sum(axis=0)))
            sizes += [(mass * record.end[STOCK]).sum(axis=1) / widths[:, 0], biomass.sum(axis=1) / widths[:, 0]]
    except SolverError as error:
        raise SolverError(f"a pilot run, by which the mesh is chosen, failed: {error}") from None
    density = PilotDensity(ocean.surface.points, ocean.levels, start.density())
    outcome, tagged = (measurement.outcome, measurement.tagged) if measurement else ({}, 0 * areas)
    outcome = {name: months for name, months in outcome.items() if QUANTITIES[name].is_bounded}
    return Pilot(ocean, density, outcome, np.array(crowding), over_mean(tagged), np.array(sizes))


def first_pilot(case: Case, ocean: Ocean, measured: bool = False) -> Pilot:
    """The run on an even mesh to which others are adapted."""
    settings = settings_of(case, OceanSettings)
    if isinstance(settings, SizedOcean):
        ocean = dataclasses.replace(ocean, levels=np.linspace(ocean.levels[0], ocean.levels[-1], _LEVELS))
    settled = max(settings.spin_up.tolerance or 0, _SETTLED)
    return run_pilot(case, ocean, pilot_step(settings), _TOLERANCE, settled, measured)
