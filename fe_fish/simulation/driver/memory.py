"""The memory that densities take, by which caches and the tape plan theirs."""

from mpi4py import MPI

from fe_fish.fem.layout import Layout
from fe_fish.meshing.partition import HALO


def density_bytes(layout: Layout, with_halo: bool = False) -> int:
    """Return the most bytes that any rank needs for one density. The density of a time step is kept `with_halo`.

    The halo is the extra levels at both ends of a rank's own. All ranks must call this.
    """
    levels, nodes = layout.shape
    return int(8 * layout.comm.allreduce((levels + 2 * HALO * with_halo) * nodes, MPI.MAX))
