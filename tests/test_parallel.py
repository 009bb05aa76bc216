"""Work that one MPI rank does while the others wait."""

ROOT_AT_WORK = """
import time
from unittest import mock
from mpi4py import MPI
from fe_fish.parallel import on_root

comm = MPI.COMM_WORLD
def work():
    comm.recv(source=1)
    return "done"
def tell_root(seconds):
    if sleep.call_count == 1 and comm.rank == 1:
        comm.send(None, dest=0)
with mock.patch.object(time, "sleep", side_effect=tell_root) as sleep:
    assert on_root(comm, work) == "done"
"""


def test_a_rank_sleeps_while_it_waits_for_the_root(on_ranks):
    """The root's work ends only when the other rank has gone to sleep."""
    on_ranks("-c", ROOT_AT_WORK, ranks=2, limit=60)
