"""Rough runs on one rank, which show where the fish gather and how a result changes with the resolution."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.units import DAY, spell
from fe_fish.errors import SolverError
from fe_fish.meshing.adaptation import adapt_levels
from fe_fish.meshing.ocean import Ocean, PilotDensity
from fe_fish.models.settings import InOcean
from fe_fish.models.sized_ocean import SizedOcean
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import spin_up

_STEP = 6 * DAY
_LEVELS = 32  # of a pilot whose sizes are to be adapted to
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a rough run on an `ocean` has found."""

    ocean: Ocean
    start: PilotDensity  # of the first month
    maps: Array  # (month, place): the biomass in the cells of the result
    crowding: Array  # (month, node): the biomass over its mean
    sizes: Array  # (distribution, level): each month's numbers and biomass along length

    def distance(self, other: "Pilot") -> float:
        """The mean over the months of the L1 distance between the two maps, relative to the other's."""
        totals = other.maps.sum(axis=1)
        return float(np.mean(abs(self.maps - other.maps).sum(axis=1) / np.where(totals > 0, totals, 1)))

    def adapted_levels(self, cells: int) -> Array:
        """Levels that suit this run's distributions of length. Its own must be even."""
        return adapt_levels(self.ocean.levels, self.sizes, cells)


def pilot_step(settings: InOcean) -> float:
    """The seconds of a pilot's step. Where fish enter through the boundary, long ones do not stay positive."""
    return settings.time.step if settings.lets_fish_multiply else max(settings.time.step, _STEP)


def run_pilot(case: Case, ocean: Ocean, step: float, tolerance: float = _TOLERANCE, maps: bool = True) -> Pilot:
    """Run a case on an ocean with steps of so many seconds. Without `maps`, these have just one cell."""
    settings = settings_of(case, InOcean)
    rough: dict[str, Any] = {"time.step": spell(step, "s"), "solver": {"tolerance": tolerance}}
    rough |= {"output": {"grid": spell(settings.output.grid if maps else 360.0, "degree")}}
    if settings.spin_up.equilibrium:
        rough["spin_up.tolerance"] = max(settings.spin_up.tolerance or 0, 20 * tolerance)
    simulator = Simulator(case.with_entries(rough), MPI.COMM_SELF, ocean)
    mass = simulator.dynamics.mass
    areas = mass.sum(axis=0)
    widths = simulator.layout.widths
    in_places = simulator.grounds.output_zones()[1] @ simulator.grounds.integrals
    crowding = []
    found = []
    sizes = []
    try:
        start, _, parameters = spin_up(simulator, simulator.parameters)
        for result in simulator.march(simulator.months, start, parameters):
            weighed = simulator.fleets.gears.at(result.values).weight * result.end
            biomass = mass * weighed
            found.append(in_places @ (widths * weighed).sum(axis=0))
            crowding.append(biomass.sum(axis=0) / areas * areas.sum() / (biomass.sum() or 1))
            sizes += [(mass * result.end).sum(axis=1) / widths[:, 0], biomass.sum(axis=1) / widths[:, 0]]
    except SolverError as error:
        raise SolverError(f"a pilot run, by which the mesh is chosen, failed: {error}") from None
    density = PilotDensity(ocean.surface.points, ocean.levels, start)
    return Pilot(ocean, density, np.array(found), np.array(crowding), np.array(sizes))


def first_pilot(case: Case, ocean: Ocean, maps: bool = False) -> Pilot:
    """The run on an even mesh to which others are adapted."""
    settings = settings_of(case, InOcean)
    if isinstance(settings, SizedOcean):
        ocean = dataclasses.replace(ocean, levels=np.linspace(ocean.levels[0], ocean.levels[-1], _LEVELS))
    return run_pilot(case, ocean, pilot_step(settings), maps=maps)
