"""What one MPI rank holds of the mesh, and the messages that join the pieces.

A field on the mesh is an array (level, node) over this rank's slab of levels and its patch of ocean. Densities are
whole on the overlap between patches, while derivatives are each rank's share, still to be summed.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.arrays import Array
from fe_fish.meshing import partition
from fe_fish.meshing.partition import HALO, Partition
from fe_fish.meshing.surface import Surface, level_widths
from fe_fish.parallel import on_root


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


class Layout:
    """Lines of size levels, each whole on one rank, with `areas` for their weights and `edges` between some.

    `node_numbers` gives each line's number among those of all ranks; by default there are no others.
    """

    own: Any = np.s_[...]  # picks this rank's own nodes from an array (..., node)

    def __init__(
        self,
        comm: MPI.Intracomm,
        levels: Array,
        areas: Array,
        edges: Array,
        node_numbers: Array | None = None,
        slab: range | None = None,
    ) -> None:
        self.comm = comm
        self.all_levels = levels
        self.areas = areas
        self.edges = edges
        self.node_numbers = np.arange(len(areas)) if node_numbers is None else node_numbers
        self.slab = slab or range(len(levels))
        self.shape = len(self.slab), len(areas)
        self.widths = level_widths(levels)[self.slab, None]

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        """The values of the symbols that describe the mesh, with `halo` more levels at each end of the slab."""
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

    def fill_overlap(self, field: Array) -> None:
        """Fetch a field's values on the overlap from the patches that own them."""

    def return_overlap(self, shares: Array) -> Array:
        """The transpose of `fill_overlap`: a field with all ranks' shares at own nodes, and zero on the overlap."""
        return shares

    def sum_slabs(self, values: Array) -> Array:
        """Complete, in place, a sum over levels."""
        return values

    def sum_patches(self, values: Array) -> Array:
        """Complete, in place, a sum over nodes."""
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

    def everywhere(self, holds: Any) -> bool:
        """Whether something holds on all ranks."""
        return bool(self.comm.allreduce(bool(holds), MPI.LAND))

    def gather_levels(self, field: Array) -> Iterator[Any]:
        """A field on the whole mesh, a level at a time, so that no rank holds all of it. Only rank 0 gets it."""
        numbers = self.comm.gather(self.node_numbers[self.own])
        for level in range(len(self.all_levels)):
            parts = self.comm.gather(field[level - self.slab.start][self.own] if level in self.slab else None)
            if numbers is None or parts is None:
                yield None
                continue
            held = [(nodes, values) for nodes, values in zip(numbers, parts, strict=True) if values is not None]
            row = np.empty(sum(len(nodes) for nodes, _ in held))
            for nodes, values in held:
                row[nodes] = values
            yield row

    def scatter_levels(self, rows: Iterator[Array]) -> Array:
        """This rank's part of a field whose levels rank 0 reads one at a time. Other ranks' `rows` are not used."""
        return scattered(self.comm, rows, len(self.all_levels), self.slab, self.node_numbers)


def scattered(comm: MPI.Comm, rows: Iterator[Array], levels: int, slab: range, nodes: Array) -> Array:
    """The array (level of the slab, node) of a field whose `levels` rows rank 0 reads one at a time."""
    field = np.empty((len(slab), len(nodes)))
    for level in range(levels):
        row = on_root(comm, lambda: next(rows))
        if level in slab:
            field[level - slab.start] = row[nodes]
    return field


class OceanLayout(Layout):
    """A line at each node of a surface. The levels are cut into `slabs`, and the surface into overlapping patches."""

    def __init__(
        self, comm: MPI.Intracomm, surface: Surface, levels: Array, slabs: int, rings: int, has_classes: bool = False
    ) -> None:
        """With `has_classes` the levels are classes of fish, each of which counts once, not points along length."""
        # `column` joins the ranks that have the same patch; `plane`, those that have the same slab.
        self.column, self.plane = _split(comm, slabs)
        self.partition = Partition(surface, self.plane.size, rings)
        self.patch = self.partition.patch(self.plane.rank)
        local = self.patch.surface
        areas = np.bincount(local.triangles.ravel(), np.repeat(local.areas / 3, 3))
        slab = partition.slab(len(levels), slabs, self.column.rank)
        super().__init__(comm, levels, areas, local.edges, self.patch.nodes, slab)
        if has_classes:
            self.widths = np.ones_like(self.widths)
        self.own = np.s_[..., : self.patch.owned]
        self.edge_shares = (self.edges < self.patch.owned).mean(axis=1)  # half for each end that is owned
        rank = self.column.rank
        self._below, self._above = (r if 0 <= r < slabs else MPI.PROC_NULL for r in (rank - 1, rank + 1))

    @cached_property
    def numbers(self) -> Array:
        """PETSc's number (level, node) for each unknown of the patch, among those of the slab."""
        return self.partition.numbers(self.patch.nodes, self.shape[0]).astype(PETSc.IntType)

    @cached_property
    def _outward(self) -> Array:
        """The integral (axis, node) of each basis function's gradient, over that of the function; zero off coasts."""
        surface = self.patch.surface
        corners = surface.corners
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        on_coast = np.bincount(surface.coast.ravel(), minlength=self.shape[1]) > 0
        slopes = -opposite[..., 1] / 2, opposite[..., 0] / 2
        return np.array([np.bincount(surface.triangles.ravel(), s.ravel()) * on_coast / self.areas for s in slopes])

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        lon, lat = self.patch.surface.points.T.copy()
        east, north = self._outward
        return super().geometry(halo) | {"lon": lon, "lat": lat, "outward.lon": east, "outward.lat": north}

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

    @cached_property
    def _overlap(self) -> tuple[Any, Any, Any]:
        """PETSc vectors of the own unknowns and of those on the overlap, and the scatter from the one to the other."""
        wanted = self.numbers[:, self.patch.owned :].ravel()
        own = PETSc.Vec().createMPI((self.shape[0] * self.patch.owned, PETSc.DECIDE), comm=self.plane)
        overlap = PETSc.Vec().createSeq(len(wanted), comm=MPI.COMM_SELF)
        indices = PETSc.IS().createGeneral(wanted, comm=MPI.COMM_SELF)
        return own, overlap, PETSc.Scatter().create(own, indices, overlap, None)

    def fill_overlap(self, field: Array) -> None:
        if self.plane.size > 1:
            own, overlap, scatter = self._overlap
            own.array_w[:] = field[self.own].ravel()
            scatter.scatter(own, overlap)
            field[:, self.patch.owned :] = overlap.array_r.reshape(len(field), -1)

    def return_overlap(self, shares: Array) -> Array:
        if self.plane.size == 1:
            return shares
        own, overlap, scatter = self._overlap
        shares = np.broadcast_to(shares, self.shape)
        own.array_w[:] = shares[self.own].ravel()
        overlap.array_w[:] = shares[:, self.patch.owned :].ravel()
        scatter.scatter(overlap, own, addv=True, mode=True)
        total = np.zeros(self.shape)
        total[self.own] = own.array_r.reshape(len(total), -1)
        return total

    def sum_slabs(self, values: Array) -> Array:
        if self.column.size > 1:
            self.column.Allreduce(MPI.IN_PLACE, values)
        return values

    def sum_patches(self, values: Array) -> Array:
        if self.plane.size > 1:
            self.plane.Allreduce(MPI.IN_PLACE, values)
        return values
