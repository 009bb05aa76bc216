"""Rough runs on one rank, which show where the fish gather and how a result changes with the resolution."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.units import DAY, spell
from fe_fish.errors import SolverError, collecting_warnings
from fe_fish.meshing.adaptation import adapt_levels
from fe_fish.meshing.ocean import Ocean, PilotDensity
from fe_fish.simulation.accuracy.outcomes import QUANTITIES, Measurement, Outcome
from fe_fish.simulation.case import Case, formulation_of, settings_of
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import GEARS

_STEP = 6 * DAY  # of a pilot, unless the case's own is longer
# The size levels and the tolerances of the first pilot, to which meshes and levels are adapted.
_LEVELS = 32
_PICARD_TOLERANCE = 1e-3
_EQUILIBRIUM_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a rough run on an `ocean` has found: its start, its outcome, and where and at which lengths fish gather."""

    ocean: Ocean
    start: PilotDensity  # the density at the start of the first period, after any spin-up
    outcome: Outcome  # of the quantities that solver.accuracy bounds; empty unless the run was measured
    crowding: Array  # (period, node): the biomass per area, relative to its mean over the sea
    tag_crowding: Array  # by node: the time integral of the density of tagged fish, relative to its mean, or zero
    sizes: Array  # (distribution, level): each period's numbers and biomass along length

    def adapted_levels(self, cells: int) -> Array:
        """Return the levels of this number of `cells` that suit the run's distributions of length.

        The run's own levels must be evenly spaced.
        """
        return adapt_levels(self.ocean.levels, self.sizes, cells)


def pilot_step(settings: OceanSettings) -> float:
    """Return the length of a pilot's time step in seconds: six days, or the case's own step if that is longer.

    It is always the case's own if the fish that enter through the boundary depend on those inside, since longer steps
    may then not stay positive.
    """
    return settings.time.step if settings.lets_fish_multiply else max(settings.time.step, _STEP)


class PilotRunner:
    """Makes the pilot runs of one case, on one rank. They share its formulation, which takes a while to derive."""

    @collecting_warnings()  # and dropping them: the run itself gives those that are true of its own mesh and cells
    def __init__(self, case: Case) -> None:
        """Derive the case's formulation, and discard any warnings. Raise an InputError if its model has no ocean."""
        self._case = case
        self._settings = settings_of(case, OceanSettings)
        self._formulation = formulation_of(case)

    @collecting_warnings()
    def run(
        self, ocean: Ocean, step: float, tolerance: float, equilibrium_tolerance: float, measured: bool = True
    ) -> Pilot:
        """Run the case on this `ocean` with time steps of `step` seconds, and return its Pilot.

        `tolerance` is that of the steps' Picard iteration, and `equilibrium_tolerance` that of any equilibrium. Only a
        run that is `measured` follows catches and tagged fish, and has an outcome. The run's warnings are discarded,
        and a SolverError is raised if it fails.
        """
        rough: dict[str, Any] = {"time.step": spell(step, "s"), "solver": {"tolerance": tolerance}}
        rough |= {} if measured else {"output": {"grid": spell(360.0, "degree")}}
        if self._settings.spin_up.equilibrium:
            rough["spin_up.tolerance"] = equilibrium_tolerance
        arguments = self._case.with_entries(rough), MPI.COMM_SELF, ocean
        measurement = Measurement(*arguments, self._formulation) if measured else None
        simulator = measurement.simulator if measurement else Simulator(*arguments, formulation=self._formulation)
        mass = simulator.dynamics.mass
        areas = mass.sum(axis=0)
        widths = simulator.layout.widths

        def over_mean(by_node: Array) -> Array:
            """Return the density of some amounts at the nodes, relative to its mean over the sea."""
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
        simulator.systems.plan([], revisits=False)  # frees the operators' memory now, for the next run
        density = PilotDensity(ocean.surface.points, ocean.levels, start.density())
        outcome, tagged = (measurement.outcome, measurement.tag_exposure) if measurement else ({}, 0 * areas)
        outcome = {name: periods for name, periods in outcome.items() if QUANTITIES[name].is_bounded}
        return Pilot(ocean, density, outcome, np.array(crowding), over_mean(tagged), np.array(sizes))

    def run_first(self, ocean: Ocean, measured: bool = False) -> Pilot:
        """Run the pilot on an even mesh and even size levels, to whose fish the later meshes are adapted.

        `ocean` has that mesh. Its levels are replaced by _LEVELS even ones, unless they are age classes. Only a run
        that is `measured` follows catches and tagged fish. It takes steps of `pilot_step`, at loose tolerances.
        """
        settings = self._settings
        if isinstance(settings, SizedOcean):
            ocean = dataclasses.replace(ocean, levels=np.linspace(ocean.levels[0], ocean.levels[-1], _LEVELS))
        equilibrium_tolerance = max(settings.spin_up.tolerance or 0, _EQUILIBRIUM_TOLERANCE)
        return self.run(ocean, pilot_step(settings), _PICARD_TOLERANCE, equilibrium_tolerance, measured)
