from mpi4py import MPI

from fe_fish.simulation import kinds


def simulator_of(case):
    return kinds.simulator_of(case, MPI.COMM_SELF)
