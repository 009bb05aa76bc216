"""The three-dimensional DOLFINx mesh: plain assembly of a form on it, and fields on it for ParaView."""

from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx.io import vtkhdf
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.meshing.surface import extrude
from fe_fish.numerics.elements import node_dofs
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.pointwise import Values
from fe_fish.numerics.symbols import Line


def prism_mesh(layout: Layout, space: Line, length_unit: float = 1.0) -> Any:
    """Each rank supplies a share of the prisms and of the nodes, which are numbered level by level."""
    comm, surface, levels = layout.comm, layout.whole, layout.all_levels / length_unit
    mine = np.array_split(np.arange(len(levels)), comm.size)[comm.rank]
    nodes, cells = np.empty((0, 3)), np.empty((0, 6), np.int64)
    if len(mine):
        nodes, cells = extrude(surface, levels[mine[0] : mine[-1] + 2])
        nodes, cells = nodes[: len(mine) * len(surface.points)], cells + mine[0] * len(surface.points)
    return dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), space.domain.ufl_coordinate_element(), nodes)


def assemble(space: Line, form: Any, layout: Layout, values: Values) -> Any:
    """A functional or a Galerkin matrix, prism by prism, on a layout of one rank. Rows go level by level."""
    mesh = prism_mesh(layout, space)
    functions = dolfinx.fem.functionspace(mesh, space.functions.ufl_element())
    dofs = node_dofs(functions)
    known, fields, constants = {**values, **layout.geometry()}, {}, {}
    for name, symbol in space.symbols.items():
        if symbol in form.coefficients():
            fields[symbol] = dolfinx.fem.Function(functions)
            fields[symbol].x.array[dofs] = np.broadcast_to(known[name], layout.shape).ravel()
        elif isinstance(symbol, ufl.Constant) and symbol in form.constants():
            constants[symbol] = dolfinx.fem.Constant(mesh, float(known[name]))
    compiled = dolfinx.fem.compile_form(MPI.COMM_SELF, form)
    concrete = dolfinx.fem.create_form(compiled, [functions] * len(form.arguments()), mesh, {}, fields, constants)
    if not form.arguments():
        return dolfinx.fem.assemble_scalar(concrete)
    matrix = dolfinx.fem.assemble_matrix(concrete)
    return sparse.csr_array(matrix.to_scipy()[dofs][:, dofs])


class FieldWriter:
    """A VTKHDF time series of the density. Lengths are in cm, to be of a size with the degrees."""

    def __init__(self, path: Path, layout: Layout, space: Line) -> None:
        self._path = path
        self._mesh = prism_mesh(layout, space, length_unit=0.01)
        vtkhdf.write_mesh(path, self._mesh)
        geometry = self._mesh.geometry
        owned = geometry.input_global_indices[: geometry.index_map().size_local]
        self._levels, self._nodes = np.divmod(owned, len(layout.whole.points))

    def write(self, whole: Array, day: float) -> None:
        """`whole` is the density on the whole mesh."""
        vtkhdf.write_point_data(self._path, self._mesh, whole[self._levels, self._nodes], day)
