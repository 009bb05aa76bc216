"""Initial densities that a user gives as DOLFINx or UFL objects, and their values at the nodes of a case's mesh."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.errors import InputError, warn
from fe_fish.fem.forms.pointwise import COORDINATES, Program
from fe_fish.fem.forms.symbols import Space
from fe_fish.parallel import together

_SAME_POINT = 1e-9  # as a share of a cell's size
_JUST_OUTSIDE = 0.05  # how far outside a mesh a point may lie, as a share of the mesh's extent


class GivenDensity(ABC):
    """A density that a user gives, as a function of longitude, latitude, and length (m) or class number."""

    @abstractmethod
    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the density (point) at this rank's `points` (point, 3). All ranks of `comm` must call this."""

    def whole(self) -> "GivenDensity":
        """Return this density in a form that one rank can evaluate alone. All ranks that hold it must call this.

        This base version returns the density itself.
        """
        return self


def given_density(start: Any) -> GivenDensity | None:
    """Wrap a DOLFINx Function, a UFL expression on a mesh, or a Python function of `x`.

    Return None for anything else. The Python function must have just one parameter, named `x`. A DOLFINx or UFL object
    that is not a scalar on a suitable mesh raises InputError.
    """
    if isinstance(start, ufl.core.expr.Expr):
        return (
            _FunctionDensity.of(start) if _is_function(start) and not start.ufl_shape else _ExpressionDensity.of(start)
        )
    if callable(start) and list(inspect.signature(start).parameters) == ["x"]:
        return _CallableDensity(start)
    return None


@dataclass(frozen=True)
class _CallableDensity(GivenDensity):
    """A density given by a Python function of the coordinates x (3, point), as in DOLFINx's `interpolate`."""

    function: Callable[[Array], Any]

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the function's values (point) at `points` (point, 3). A single number serves for all points.

        All ranks of `comm` must call this. If the function fails on any rank, InputError is raised on all.
        """
        with together(comm):
            try:
                return np.array(np.broadcast_to(self.function(points.T), len(points)), float)
            except Exception as error:  # it can raise anything, and on some ranks only
                raise InputError(f"the function must give a number for each column of x: {error!r}") from error


@dataclass(frozen=True)
class _MeshPiece:
    """One rank's cells of a user's mesh, with a function's `values` at their corners and `by_cell` (cell, dof)."""

    cell: str
    points: Array
    cells: Array
    values: Array
    degree: int
    by_cell: Array

    def bounds(self) -> tuple[Array, Array]:
        """Return the lowest and the highest coordinates of the piece, each of shape (3)."""
        return self.points.min(axis=0), self.points.max(axis=0)

    def cell_size(self) -> Array:
        """Return the greatest extent of a cell along each of the three axes."""
        return np.ptp(self.points[self.cells], axis=1).max(axis=0)

    def evaluate(self, points: Array, unit: Array) -> tuple[Array, Array]:
        """Return the function's value at each of the `points` (point, 3), and each point's distance from the piece.

        A point outside takes the value at the nearest corner. Distances are in multiples of `unit` (3) along each axis.
        Beyond 2 the distance is infinite and the value is zero.
        """
        distance, nearest = KDTree(self.points / unit).query(points / unit, p=np.inf, distance_upper_bound=2.0)
        values = np.append(self.values, 0.0)[nearest]
        between = np.flatnonzero((distance > _SAME_POINT) & (distance <= 1))
        if len(between):
            element = basix.ufl.element("Lagrange", self.cell, 1, shape=(3,))
            mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, self.cells, element, self.points / unit)
            function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", self.degree)))
            function.x.array[function.function_space.dofmap.list] = self.by_cell[mesh.topology.original_cell_index]
            wanted = points[between] / unit
            near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 3, padding=1e-6), wanted)
            holding = dolfinx.geometry.compute_colliding_cells(mesh, near, wanted)
            inside = np.diff(holding.offsets) > 0
            inner_values = function.eval(wanted[inside], holding.array[holding.offsets[:-1][inside]]).ravel()
            values[between[inside]] = np.where(
                abs(inner_values) > _SAME_POINT * abs(self.by_cell).max(), inner_values, 0.0
            )
            distance[between[inside]] = 0.0
        return values, distance


@dataclass(frozen=True)
class _FunctionDensity(GivenDensity):
    """A density given by a DOLFINx Function. It holds a copy, so later changes to the Function do not affect it."""

    comm: MPI.Comm
    pieces: Sequence[_MeshPiece]  # the pieces that this rank holds
    mesh: Any = None  # kept alive, since `comm` is freed with it

    @classmethod
    def of(cls, function: Any) -> "_FunctionDensity":
        """Copy a scalar DOLFINx Function of any degree.

        All ranks of its mesh must call this. Raises InputError unless the mesh is three-dimensional, with straight
        sides.
        """
        mesh = function.function_space.mesh
        _check_mesh(mesh.ufl_domain())
        owned = mesh.topology.index_map(3).size_local

        def in_each_cell(element: tuple[str, int]) -> Array:
            """Return the function's coefficients (cell, dof) in each owned cell, after interpolation into `element`."""
            copy = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
            copy.interpolate(function)
            copy.x.scatter_forward()
            return copy.x.array[copy.function_space.dofmap.list[:owned]]

        corners = mesh.geometry.dofmaps[0][:owned]
        used = np.unique(corners)
        cells = np.searchsorted(used, corners)
        values = np.empty(len(used))
        values[cells] = in_each_cell(("Lagrange", 1))
        degree = function.ufl_element().embedded_superdegree
        by_cell = in_each_cell(("DG", degree))
        piece = _MeshPiece(mesh.topology.cell_name(), mesh.geometry.x[used], cells, values, degree, by_cell)
        return cls(MPI.COMM_SELF if mesh.comm.size == 1 else mesh.comm, [piece] if owned else [], mesh)

    def whole(self) -> "_FunctionDensity":
        """Return a copy that holds all ranks' pieces of the mesh. All ranks of that mesh must call this."""
        return _FunctionDensity(
            MPI.COMM_SELF, [piece for pieces in self.comm.allgather(self.pieces) for piece in pieces]
        )

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the function's values (point) at this rank's `points` (point, 3). All ranks of `comm` must call this.

        A point just outside the mesh takes the value at the nearest node, with a warning. Raises InputError for a point
        further out, or if the Function is spread over other ranks than those of `comm`.
        """
        if self.comm.size > 1 and MPI.Comm.Compare(self.comm, comm) == MPI.UNEQUAL:
            raise InputError("the Function is spread over other ranks than those of this job")
        unit = np.max(
            [size for sizes in self.comm.allgather([p.cell_size() for p in self.pieces]) for size in sizes], 0
        )
        values = np.zeros(len(points))
        distance = np.full(len(points), np.inf)
        for rank in range(self.comm.size):  # a piece at a time, so that no rank holds them all
            for piece in self.comm.bcast(self.pieces, rank):
                pending = np.flatnonzero(distance > _SAME_POINT)
                piece_values, piece_distance = piece.evaluate(points[pending], unit)
                is_nearer = piece_distance < distance[pending]
                values[pending[is_nearer]] = piece_values[is_nearer]
                distance[pending[is_nearer]] = piece_distance[is_nearer]
        ends = [end for each in self.comm.allgather([p.bounds() for p in self.pieces]) for end in each]
        low, high = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
        distance[(abs(points - (low + high) / 2) > (0.5 + _JUST_OUTSIDE) * (high - low)).any(axis=1)] = np.inf
        with together(comm):
            if np.isinf(distance).any():
                lon, lat, third = points[distance.argmax()]
                raise InputError(
                    f"its mesh does not reach {lon:.4g} east, {lat:.4g} north, at {third:.4g}; its coordinates must be "
                    "degrees east, degrees north, and length in metres or the number of a class"
                )
        if comm.allreduce(bool((distance > _SAME_POINT).any()), MPI.LOR):
            warn("some nodes lie just outside its mesh, and take the value at the nearest of its own.")
        return values


@dataclass(frozen=True)
class _ExpressionDensity(GivenDensity):
    """A density given by a UFL expression of coordinates, Constants and scalar Functions, evaluated pointwise."""

    law: Program
    functions: Mapping[str, _FunctionDensity]  # by the names of the law's symbols

    @classmethod
    def of(cls, expression: Any) -> "_ExpressionDensity":
        """Compile a scalar UFL expression on a DOLFINx mesh. Raises InputError if it has no value at points."""
        domains = ufl.domain.extract_domains(expression)
        functions = ufl.algorithms.extract_coefficients(expression)
        if expression.ufl_shape or not domains or not all(map(_is_function, functions)):
            raise InputError("a start must be a scalar on a DOLFINx mesh, or a function that asks for symbols by name")
        space = Space()
        symbols = {ufl.SpatialCoordinate(domain): ufl.SpatialCoordinate(space.domain) for domain in domains}
        symbols |= {function: space.field(str(n)) for n, function in enumerate(functions) if not function.ufl_shape}
        for constant in ufl.algorithms.extract_type(expression, dolfinx.fem.Constant):
            symbols[constant] = ufl.as_tensor(constant.value.tolist()) if constant.ufl_shape else float(constant.value)
        for domain in domains:
            _check_mesh(domain)
        try:
            law = Program(space, {0: ufl.replace(ufl.algorithms.expand_derivatives(expression), symbols)})
        except InputError as error:
            raise InputError(f"interpolate this start into a Function first: {error}") from None
        return cls(law, {str(n): _FunctionDensity.of(function) for n, function in enumerate(functions)})

    def whole(self) -> "_ExpressionDensity":
        """Return a copy in which every rank holds the whole of each Function. All their ranks must call this."""
        return _ExpressionDensity(self.law, {name: function.whole() for name, function in self.functions.items()})

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the expression's values (point) at this rank's `points` (point, 3). All ranks must call this.

        Its Functions are evaluated by `_FunctionDensity.at`, which warns of or refuses points outside their meshes.
        """
        values = {name: function.at(comm, points) for name, function in self.functions.items()}
        return np.zeros(len(points)) + self.law(values | dict(zip(COORDINATES, points.T, strict=True)))[0]


def _is_function(expression: Any) -> bool:
    """Return whether a UFL expression is a DOLFINx Function."""
    return isinstance(expression, dolfinx.fem.Function)


def _check_mesh(domain: Any) -> None:
    """Raise InputError unless a UFL mesh is three-dimensional, with cells that have straight sides."""
    if domain.topological_dimension != 3 or domain.ufl_coordinate_element().degree != 1:
        raise InputError("a start must be on a mesh of longitude, latitude and length, whose cells have straight sides")
