"""What one MPI rank holds of the mesh, and the messages that join the pieces.

A field on the mesh is an array (level, node) over this rank's slab of levels and its patch of ocean.
"""

from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.meshing import partition
from fe_fish.meshing.partition import HALO
from fe_fish.meshing.surface import Surface, level_widths
from fe_fish.numerics.elements import compile_elements, elements


@cache
def _slab_key() -> int:
    def free(parent: MPI.Comm, key: int, splits: Any) -> None:
        for column, plane in splits.values():
            column.Free()
            plane.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def _split(comm: MPI.Intracomm, slabs: int) -> tuple[MPI.Intracomm, MPI.Intracomm]:
    """Communicators are a scarce resource, so each split is made once and kept with its parent."""
    if comm.Get_attr(_slab_key()) is None:
        comm.Set_attr(_slab_key(), {})
    splits: Any = comm.Get_attr(_slab_key())
    if slabs not in splits:
        splits[slabs] = comm.Split(comm.rank // slabs), comm.Split(comm.rank % slabs)
    return splits[slabs]


class Lines:
    """Lines of size levels, each whole on one rank, with `areas` for their weights and `edges` between some."""

    own: Any = np.s_[...]

    def __init__(
        self, comm: MPI.Intracomm, levels: Array, areas: Array, edges: Array, slab: range | None = None
    ) -> None:
        self.comm, self.all_levels, self.areas, self.edges = comm, levels, areas, edges
        self.slab = slab or range(len(levels))
        self.shape = len(self.slab), len(areas)
        self.widths = level_widths(levels)[self.slab, None]

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        """The symbols that describe the mesh, with `halo` more levels at each end of the slab."""
        levels = self.all_levels
        index = np.clip(np.arange(self.slab.start - halo, self.slab.stop + halo), 0, len(levels) - 1)[:, None]
        cells = np.pad(np.diff(levels), 1)
        outward = -np.diff(np.sign(cells)) / level_widths(levels)
        return {
            "length": levels[index],
            "cell.below": cells[index],
            "cell.above": cells[index + 1],
            "outward.length": outward[index],
        }

    def fill_halo(self, padded: Array) -> None:
        """Fetch the HALO levels at each end of `padded` from the slabs that own them."""

    def return_halo(self, padded: Array) -> None:
        """The transpose of `fill_halo`: add the HALO levels at each end to those of the slabs that own them."""

    def sum_slabs(self, values: Array) -> Array:
        """Complete, in place, a sum over levels."""
        return values

    def sum(self, values: Any) -> Array:
        """The sum over all ranks."""
        total = np.array(values, float)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def total(self, field: Array) -> float:
        """The sum of a field over the whole mesh."""
        return float(self.sum(field[self.own].sum()))


class Layout(Lines):
    """A line at each node of a surface, cut into slabs."""

    def __init__(
        self, comm: MPI.Intracomm, surface: Surface, levels: Array, size_ranks: int | None = None, classes: bool = False
    ) -> None:
        """With `classes` the levels are classes of fish, each of which counts once, not points along length."""
        slabs = partition.count_slabs(comm.size, len(levels), size_ranks)
        self.whole = surface
        # `column` joins the ranks that have the same patch; `plane`, those that have the same slab.
        self.column, self.plane = _split(comm, slabs)
        self.owners = partition.bisect(surface.points, self.plane.size)
        self.patch = partition.patch(surface, self.owners == self.plane.rank)
        compile_elements(comm)
        self.elements = elements(self.patch.surface)
        slab = partition.slab(len(levels), slabs, self.column.rank)
        super().__init__(comm, levels, self.elements.areas, self.patch.surface.edges, slab)
        if classes:
            self.widths = np.ones_like(self.widths)
        self.own = np.s_[..., : self.patch.owned]
        self.shares = (self.edges < self.patch.owned).mean(axis=1)  # of each edge, half for each end that is owned
        rank = self.column.rank
        self._below, self._above = (r if 0 <= r < slabs else MPI.PROC_NULL for r in (rank - 1, rank + 1))

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        (lon, lat), outward = self.patch.surface.points.T.copy(), self.elements.outward
        return super().geometry(halo) | {"lon": lon, "lat": lat, "outward.lon": outward[0], "outward.lat": outward[1]}

    def fill_halo(self, padded: Array) -> None:
        if self.column.size > 1:
            self.column.Sendrecv(padded[HALO : 2 * HALO], self._below, recvbuf=padded[-HALO:], source=self._above)
            self.column.Sendrecv(padded[-2 * HALO : -HALO], self._above, recvbuf=padded[:HALO], source=self._below)

    def return_halo(self, padded: Array) -> None:
        if self.column.size > 1:
            from_below, from_above = np.zeros((2, HALO, padded.shape[1]))
            self.column.Sendrecv(padded[:HALO], self._below, recvbuf=from_above, source=self._above)
            self.column.Sendrecv(padded[-HALO:], self._above, recvbuf=from_below, source=self._below)
            padded[HALO : 2 * HALO] += from_below
            padded[-2 * HALO : -HALO] += from_above

    def sum_slabs(self, values: Array) -> Array:
        if self.column.size > 1:
            self.column.Allreduce(MPI.IN_PLACE, values)
        return values

    def on_surface(self, values: Array) -> Array:
        """Add up over all slabs an array (..., node), and give it to every rank on the whole surface."""
        whole = np.zeros((*values.shape[:-1], len(self.whole.points)))
        whole[..., self.patch.nodes[self.own]] = values[self.own]
        return self.sum(whole)
