from mpi4py import MPI

from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.simulator import Simulator


def simulator_of(case):
    return Simulator(case, MPI.COMM_SELF, ocean_of(case, MPI.COMM_SELF))
