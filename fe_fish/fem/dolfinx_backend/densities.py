"""Densities that a user gives with DOLFINx's means, and their values at the nodes of a case's mesh."""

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
_JUST_OUTSIDE = 0.05  # of a mesh's extent, at most


class GivenDensity(ABC):
    """A function of longitude, latitude, and length in metres or the number of a class."""

    @abstractmethod
    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """The density at this rank's points (point, 3). All ranks of `comm` must call it."""

    def whole(self) -> "GivenDensity":
        """The same density in a form that a rank can evaluate by itself. All ranks that hold it must call this."""
        return self


def given_density(start: Any) -> GivenDensity | None:
    """None for anything else than a Function, a UFL expression on a mesh, and a function of the one argument `x`."""
    if isinstance(start, ufl.core.expr.Expr):
        return _OnMesh.of(start) if _is_function(start) and not start.ufl_shape else _OfExpression.of(start)
    if callable(start) and list(inspect.signature(start).parameters) == ["x"]:
        return _OfCoordinates(start)
    return None


@dataclass(frozen=True)
class _OfCoordinates(GivenDensity):
    function: Callable[[Array], Any]

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        with together(comm):
            try:
                return np.array(np.broadcast_to(self.function(points.T), len(points)), float)
            except Exception as error:  # it can raise anything, and on some ranks only
                raise InputError(f"the function must give a number for each column of x: {error!r}") from error


@dataclass(frozen=True)
class _Piece:
    """One rank's cells of a mesh, with a function's `values` at their corners, and `by_cell` (cell, dof) in each."""

    cell: str
    points: Array
    cells: Array
    values: Array
    degree: int
    by_cell: Array

    def bounds(self) -> tuple[Array, Array]:
        return self.points.min(axis=0), self.points.max(axis=0)

    def cell_size(self) -> Array:
        """The greatest extent of a cell along each axis."""
        return np.ptp(self.points[self.cells], axis=1).max(axis=0)

    def evaluate(self, points: Array, unit: Array) -> tuple[Array, Array]:
        """The value at each point, or else at the nearest corner; and the distance from the piece, in that `unit`."""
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
            found = function.eval(wanted[inside], holding.array[holding.offsets[:-1][inside]]).ravel()
            values[between[inside]] = np.where(abs(found) > _SAME_POINT * abs(self.by_cell).max(), found, 0.0)
            distance[between[inside]] = 0.0
        return values, distance


@dataclass(frozen=True)
class _OnMesh(GivenDensity):
    """A copy of a Function, so that later changes to that do not change the case."""

    comm: MPI.Comm
    pieces: Sequence[_Piece]  # this rank's
    mesh: Any = None  # whose communicator lasts only as long as it does

    @classmethod
    def of(cls, function: Any) -> "_OnMesh":
        """From a scalar Function of any degree."""
        mesh = function.function_space.mesh
        _check_mesh(mesh.ufl_domain())
        owned = mesh.topology.index_map(3).size_local

        def in_each_cell(element: tuple[str, int]) -> Array:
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
        piece = _Piece(mesh.topology.cell_name(), mesh.geometry.x[used], cells, values, degree, by_cell)
        return cls(MPI.COMM_SELF if mesh.comm.size == 1 else mesh.comm, [piece] if owned else [], mesh)

    def whole(self) -> "_OnMesh":
        return _OnMesh(MPI.COMM_SELF, [piece for pieces in self.comm.allgather(self.pieces) for piece in pieces])

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        if self.comm.size > 1 and MPI.Comm.Compare(self.comm, comm) == MPI.UNEQUAL:
            raise InputError("the Function is spread over other ranks than those of this job")
        unit = np.max(
            [size for sizes in self.comm.allgather([p.cell_size() for p in self.pieces]) for size in sizes], 0
        )
        values = np.zeros(len(points))
        distance = np.full(len(points), np.inf)
        for rank in range(self.comm.size):  # a piece at a time, so that no rank holds them all
            for piece in self.comm.bcast(self.pieces, rank):
                left = np.flatnonzero(distance > _SAME_POINT)
                found, away = piece.evaluate(points[left], unit)
                is_nearer = away < distance[left]
                values[left[is_nearer]] = found[is_nearer]
                distance[left[is_nearer]] = away[is_nearer]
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
class _OfExpression(GivenDensity):
    """A UFL expression of coordinates, Constants and scalar Functions, evaluated at the points themselves."""

    law: Program
    functions: Mapping[str, _OnMesh]  # by the names of the law's symbols

    @classmethod
    def of(cls, expression: Any) -> "_OfExpression":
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
        return cls(law, {str(n): _OnMesh.of(function) for n, function in enumerate(functions)})

    def whole(self) -> "_OfExpression":
        return _OfExpression(self.law, {name: function.whole() for name, function in self.functions.items()})

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        values = {name: function.at(comm, points) for name, function in self.functions.items()}
        return np.zeros(len(points)) + self.law(values | dict(zip(COORDINATES, points.T, strict=True)))[0]


def _is_function(expression: Any) -> bool:
    return isinstance(expression, dolfinx.fem.Function)


def _check_mesh(domain: Any) -> None:
    if domain.topological_dimension != 3 or domain.ufl_coordinate_element().degree != 1:
        raise InputError("a start must be on a mesh of longitude, latitude and length, whose cells have straight sides")
