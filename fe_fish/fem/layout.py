"""The part of the mesh that one MPI rank holds, and the messages that join the parts.

A field is an array (level, node) over this rank's *slab* of levels and its *patch* of ocean. The *halo* is the levels
just beyond a slab's ends, and the *overlap* is the nodes of a patch that other ranks own. Densities have their full
values on the overlap, while derivatives are each rank's share, still to be summed.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fe_fish.arrays import Array
from fe_fish.fem.forms.symbols import COMPONENT
from fe_fish.meshing import partition
from fe_fish.meshing.partition import HALO, Partition
from fe_fish.meshing.surface import Surface, cell_widths, level_widths
from fe_fish.parallel import on_root


@cache
def _splits_key() -> int:
    """Return the MPI attribute key under which a communicator keeps its splits, so that they are freed with it."""

    def free(parent: MPI.Comm, key: int, splits: Any) -> None:
        """Free the communicators in `splits`. MPI calls this when their `parent` is freed."""
        for column, plane in splits.values():
            column.Free()
            plane.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def _split_communicator(comm: MPI.Intracomm, slabs: int) -> tuple[MPI.Intracomm, MPI.Intracomm]:
    """Return the communicators of the ranks that share this rank's patch, and of the ranks that share its slab.

    Communicators are scarce, so each split is made once and kept with its parent. `slabs` is the number of slabs, and
    consecutive ranks share a patch. All ranks of `comm` must call this.
    """
    if comm.Get_attr(_splits_key()) is None:
        comm.Set_attr(_splits_key(), {})
    splits: Any = comm.Get_attr(_splits_key())
    if slabs not in splits:
        splits[slabs] = comm.Split(comm.rank // slabs), comm.Split(comm.rank % slabs)
    return splits[slabs]


class Layout:
    """The columns of size levels that one rank holds, with the operations that join them to other ranks' columns.

    This base class serves models without an ocean mesh: a node is a region or an age, and no column is shared between
    ranks. `areas` (node) are the nodes' weights in integrals, and `edges` (edge, 2) are the pairs of nodes between
    which fish move. `node_numbers` numbers the nodes among those of all ranks; by default there are no others. `slab`
    is the range of `levels` that this rank holds, by default all. In a coupled model the `levels` start again for each
    component, and `component_of_level` numbers those from 0.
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
        self.component_of_level = np.append(0, np.cumsum(cell_widths(levels) == 0))
        self.component_count = int(self.component_of_level[-1]) + 1

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        """Return the values of the symbols that describe the mesh, such as `length`, by name.

        Arrays along length have the shape (level, 1), with `halo` more levels at each end of the slab. Beyond the ends
        of the mesh, the end level is repeated. The names are "length", "cell.below" and "cell.above" (the distances to
        the neighbouring levels, or zero), "outward.length" (see `Line.outgrowth`), and COMPONENT.
        """
        levels = self.all_levels
        index = np.clip(np.arange(self.slab.start - halo, self.slab.stop + halo), 0, len(levels) - 1)[:, None]
        cells = np.pad(cell_widths(levels), 1)
        outward = -np.diff(np.sign(cells)) / level_widths(levels)
        return {
            "length": levels[index],
            "cell.below": cells[index],
            "cell.above": cells[index + 1],
            "outward.length": outward[index],
            COMPONENT: 1.0 * self.component_of_level[index],
        }

    def fill_halo(self, padded: Array) -> None:
        """Fill the HALO extra levels at each end of a `padded` field, in place, from the slabs that own them.

        With a single slab, as in this base class, it does nothing.
        """

    def return_halo(self, padded: Array) -> None:
        """Add the HALO extra levels at each end of `padded` to the slabs that own them.

        This is the transpose of `fill_halo`. With a single slab, as in this base class, it does nothing.
        """

    def fill_overlap(self, field: Array) -> None:
        """Fill a field's values on the overlap, in place, from the patches that own those nodes.

        The overlap is the nodes of this rank's patch that other ranks own. This base class has none, and does nothing.
        """

    def return_overlap(self, shares: Array) -> Array:
        """Return the sum of all ranks' contributions `shares` (level, node), with zero at nodes that other ranks own.

        This is the transpose of `fill_overlap`. In this base class no node is on two ranks, so `shares` itself is
        returned.
        """
        return shares

    def sum_slabs(self, values: Array) -> Array:
        """Complete a sum over levels: add `values` in place over the ranks with this patch, and return them.

        In this base class one rank has all levels, so they are returned unchanged.
        """
        return values

    def sum_patches(self, values: Array) -> Array:
        """Complete a sum over nodes: add `values` in place over the ranks with this slab, and return them.

        This base class returns them unchanged.
        """
        return values

    def sum(self, values: Any) -> Array:
        """Return the elementwise sum of a number or an array over all ranks, as a new array.

        All ranks must call this.
        """
        total = np.array(values, float)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def total(self, field: Array) -> float:
        """Return the sum of a field (level, node) over the whole mesh, counting each node once.

        All ranks must call this, and all get the sum. No areas or widths are applied.
        """
        return float(self.sum(field[self.own].sum()))

    def everywhere(self, holds: Any) -> bool:
        """Return whether `holds` is true on all ranks.

        All ranks must call this.
        """
        return bool(holds if self.comm.size == 1 else self.comm.allreduce(bool(holds), MPI.LAND))

    def gather_levels(self, field: Array) -> Iterator[Any]:
        """Yield each level of a field on the whole mesh, as an array (node) on rank 0 and as None on other ranks.

        Going level by level means that no rank holds the whole field. All ranks must run through the whole iterator
        together.
        """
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
        """Return this rank's part (level, node) of a field whose levels rank 0 takes one at a time from `rows`.

        The `rows` of other ranks are not used. Each row has a value for every node of the whole mesh. All ranks must
        call this.
        """
        field = np.empty((len(self.slab), len(self.node_numbers)))
        for level in range(len(self.all_levels)):
            row = on_root(self.comm, lambda: next(rows))
            if level in self.slab:
                field[level - self.slab.start] = row[self.node_numbers]
        return field


class OceanLayout(Layout):
    """The Layout of an ocean, with a column at each node of a surface.

    The levels are cut into `slabs`, and the surface into patches that overlap by `rings` of triangles.
    """

    def __init__(
        self, comm: MPI.Intracomm, surface: Surface, levels: Array, slabs: int, rings: int, has_classes: bool = False
    ) -> None:
        """Split the mesh. All ranks of `comm` must call this.

        With `has_classes` the levels are age classes, each of which has the weight 1 in integrals.
        """
        # `column` joins the ranks that have the same patch; `plane`, those that have the same slab.
        self.column, self.plane = _split_communicator(comm, slabs)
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
        """PETSc's global index of each unknown (level, node) of the patch, among the unknowns of the slab."""
        return self.partition.numbers(self.patch.nodes, self.shape[0]).astype(PETSc.IntType)

    @cached_property
    def _outward(self) -> Array:
        """The outward normal as a nodal field (axis, node), per degree, which is zero off the boundary.

        It is the integral of each basis function's gradient, divided by the integral of the function.
        """
        surface = self.patch.surface
        corners = surface.corners
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        on_coast = np.bincount(surface.coast.ravel(), minlength=self.shape[1]) > 0
        slopes = -opposite[..., 1] / 2, opposite[..., 0] / 2
        return np.array([np.bincount(surface.triangles.ravel(), s.ravel()) * on_coast / self.areas for s in slopes])

    def geometry(self, halo: int = 0) -> dict[str, Array]:
        """Return the values of the symbols that describe the mesh, by name.

        Those along length are as in `Layout.geometry`, with `halo` more levels at each end. The further arrays (node)
        are "lon" and "lat" in degrees, and the boundary's outward normal "outward.lon" and "outward.lat", per degree.
        """
        lon, lat = self.patch.surface.points.T.copy()
        east, north = self._outward
        return super().geometry(halo) | {"lon": lon, "lat": lat, "outward.lon": east, "outward.lat": north}

    def fill_halo(self, padded: Array) -> None:
        """Fill the HALO extra levels at each end of a `padded` field, in place, from the neighbouring slabs.

        Extra levels beyond the ends of the mesh are left as they are. All ranks with this patch must call this.
        """
        if self.column.size > 1:
            self.column.Sendrecv(padded[HALO : 2 * HALO], self._below, recvbuf=padded[-HALO:], source=self._above)
            self.column.Sendrecv(padded[-2 * HALO : -HALO], self._above, recvbuf=padded[:HALO], source=self._below)

    def return_halo(self, padded: Array) -> None:
        """Add the HALO extra levels at each end of `padded` to the neighbouring slabs' fields, in place.

        This is the transpose of `fill_halo`. The extra levels are not cleared. All ranks with this patch must call
        this.
        """
        if self.column.size > 1:
            from_below, from_above = np.zeros((2, HALO, padded.shape[1]))
            self.column.Sendrecv(padded[:HALO], self._below, recvbuf=from_above, source=self._above)
            self.column.Sendrecv(padded[-HALO:], self._above, recvbuf=from_below, source=self._below)
            padded[HALO : 2 * HALO] += from_below
            padded[-2 * HALO : -HALO] += from_above

    @cached_property
    def _overlap(self) -> tuple[Any, Any, Any]:
        """The PETSc vectors of the own unknowns and of the overlap's unknowns, and the scatter between the two."""
        wanted = self.numbers[:, self.patch.owned :].ravel()
        own = PETSc.Vec().createMPI((self.shape[0] * self.patch.owned, PETSc.DECIDE), comm=self.plane)
        overlap = PETSc.Vec().createSeq(len(wanted), comm=MPI.COMM_SELF)
        indices = PETSc.IS().createGeneral(wanted, comm=MPI.COMM_SELF)
        return own, overlap, PETSc.Scatter().create(own, indices, overlap, None)

    def fill_overlap(self, field: Array) -> None:
        """Fill a field (level, node) in place, at the nodes that other ranks own, with those ranks' values.

        All ranks with this slab must call this.
        """
        if self.plane.size > 1:
            own, overlap, scatter = self._overlap
            own.array_w[:] = field[self.own].ravel()
            scatter.scatter(own, overlap)
            field[:, self.patch.owned :] = overlap.array_r.reshape(len(field), -1)

    def return_overlap(self, shares: Array) -> Array:
        """Return the sum of all ranks' contributions `shares` (level, node), with zero at nodes that other ranks own.

        This is the transpose of `fill_overlap`. With a single patch, `shares` itself is returned. All ranks with this
        slab must call this.
        """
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
        """Sum `values` in place over the ranks with this patch, which must all call this, and return them."""
        if self.column.size > 1:
            self.column.Allreduce(MPI.IN_PLACE, values)
        return values

    def sum_patches(self, values: Array) -> Array:
        """Sum `values` in place over the ranks with this slab, which must all call this, and return them."""
        if self.plane.size > 1:
            self.plane.Allreduce(MPI.IN_PLACE, values)
        return values
