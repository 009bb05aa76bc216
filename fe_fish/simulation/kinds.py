"""Which simulator a case needs."""

import time

from mpi4py import MPI

from fe_fish.meshing.ocean import Ocean
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.simulation.age_size import AgeSizeSimulator
from fe_fish.simulation.case import Case
from fe_fish.simulation.marching import Simulator
from fe_fish.simulation.meshes import ocean_of, simulator_on
from fe_fish.simulation.ocean import Places


def simulator_of(
    case: Case, comm: MPI.Intracomm, places: Places | None = None, ocean: Ocean | None = None
) -> Simulator:
    """`ocean` replaces the case's own mesh."""
    if isinstance(case.settings, AgeSize):
        return AgeSizeSimulator(case, comm)
    began = time.perf_counter()
    simulator = simulator_on(case, comm, ocean or ocean_of(case, comm), places)
    simulator.clock.add_earlier("mesh", began)
    return simulator
