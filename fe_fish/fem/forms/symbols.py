"""The UFL symbols in which models write their laws and weak forms."""

import math
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import extract_type

from fe_fish.case.units import METRES_PER_DEGREE

type Expr = Any  # a UFL expression, or a plain number

SPAWNING_OUTPUT = "stock"  # the name of the field that stands for the spawning output


def _at_one_point(second: float, third: float) -> dict[str, Any]:
    """The quadrature rule of the point of a triangle that has these shares of its second and its third corner."""
    return {
        "quadrature_rule": "custom",
        "quadrature_points": np.array([[second, third, 0.0], [second, third, 1.0]]),
        "quadrature_weights": np.array([0.25, 0.25]),
    }


# All rules take the two ends of a prism along length, which uncouples the size levels in horizontal terms.
# Vertices lump the mass. Movement is taken at the triangles' centres, which halves its error in narrow patches.
AT_NODES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
AT_CENTRES = _at_one_point(1 / 3, 1 / 3)
# On a mesh that `follows_axes`, these points lie halfway between two nodes of a row, or of a column.
BETWEEN_COLUMNS = _at_one_point(1 / 2, 0.0)
BETWEEN_ROWS = _at_one_point(0.0, 1 / 2)
ONE_POINT_RULES = AT_CENTRES, BETWEEN_COLUMNS, BETWEEN_ROWS


class Line:
    """Linear functions of length alone."""

    cell = "interval"
    axes: tuple[int, ...] = (2,)  # which of longitude, latitude and length its coordinates are
    has_classes = False  # whether the levels are classes of fish, each of which counts once, not points along length

    def __init__(self) -> None:
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", self.cell, 1, shape=(len(self.axes),)))
        self.functions = ufl.FunctionSpace(self.domain, basix.ufl.element("Lagrange", self.cell, 1))
        self.trial = ufl.TrialFunction(self.functions)
        self.test = ufl.TestFunction(self.functions)
        self.length = ufl.SpatialCoordinate(self.domain)[len(self.axes) - 1]
        self.symbols: dict[str, Expr] = {}
        self.area: Expr = 1.0

    def field(self, name: str) -> Expr:
        """A function with given values at the nodes."""
        return self.symbols.setdefault(name, ufl.Coefficient(self.functions))

    def parameter(self, name: str) -> Expr:
        """A number that is given when the form is assembled, and by which it can be differentiated."""
        return self.symbols.setdefault(name, ufl.Constant(self.domain))

    def integral(self, integrand: Expr, rule: dict[str, Any] = AT_NODES) -> Any:
        """The form that integrates over length in metres, and over the ocean, if there is one, in square metres."""
        return integrand * self.area * ufl.dx(self.domain, metadata=rule)

    def d_length(self, f: Expr) -> Expr:
        """The derivative along length, per metre."""
        return f.dx(len(self.axes) - 1)

    def outgrowth(self, growth: Expr) -> Expr:
        """The outward growth through both ends of the size range, as a rate at their nodes.

        With it an integral over the boundary becomes one over cells, the only kind that prisms have. The fields
        `outward.*` are the integrals of each basis function's gradient over those of the function, zero inside.
        """
        return growth * self.field("outward.length")

    def longer_than(self, threshold: Expr) -> Expr:
        """The indicator of length > threshold, as the share of each level's hat function that lies above it.

        Nodal values of the plain step would cost an order of accuracy, and have no derivative in the threshold.
        """
        below = self.field("cell.below")
        above = self.field("cell.above")
        excess = self.length - threshold  # one value for both cells, or rounding spoils the slope at a level
        is_over = ufl.ge(excess, 0)  # with the threshold on a level, just one of the two cells gives the slope
        under = ufl.conditional(is_over, ufl.min_value(excess, below), 0)
        over = above + ufl.conditional(is_over, 0, ufl.max_value(excess, -above))
        tiny = 1e-30  # the first level has no cell below it, and the last none above
        covered = under * (2 - under / (below + tiny)) + over * (over / (above + tiny))
        return ufl.min_value(covered / (below + above), 1)


class Space(Line):
    """Linear functions on prisms with the coordinates (longitude, latitude, length), and the sphere's metric."""

    cell = "prism"
    axes = (0, 1, 2)

    def __init__(self, has_classes: bool = False) -> None:
        super().__init__()
        self.has_classes = has_classes
        self.lon, self.lat, _ = ufl.SpatialCoordinate(self.domain)
        self._east = METRES_PER_DEGREE * ufl.cos(self.lat * (math.pi / 180))  # metres in a degree of longitude
        self.area = self._east * METRES_PER_DEGREE  # square metres in a square degree

    def grad(self, f: Expr) -> Expr:
        """The eastward and northward derivative, per metre."""
        return ufl.as_vector([f.dx(0) / self._east, f.dx(1) / METRES_PER_DEGREE])

    def outflow(self, velocity: Expr, edge: str = "") -> Expr:
        """The outward velocity through the mesh's boundary, or one open `edge` of it, as a rate like `outgrowth`."""
        east, north = (self.field(name) for name in outward_symbols(edge))
        east /= self._east
        north /= METRES_PER_DEGREE
        return velocity[0] * east + velocity[1] * north


def outward_symbols(edge: str = "") -> list[str]:
    """The fields of the eastward and the northward normal of an open edge, or else of the whole boundary."""
    return [f"outward.{axis}" + f".{edge}" * bool(edge) for axis in ("lon", "lat")]


def has_rule(integral: Any, rule: dict[str, Any]) -> bool:
    """Whether one integral of a form uses just this quadrature rule."""
    given = integral.metadata()
    return given.keys() == rule.keys() and all(np.array_equal(given[key], rule[key]) for key in rule)


def symbols_in(space: Line, *parts: Expr) -> set[str]:
    """The names of the fields and parameters that some forms or expressions contain."""
    found = set()
    for part in parts:
        whole = part if isinstance(part, ufl.Form) else ufl.as_ufl(part)
        found |= extract_type(whole, ufl.Coefficient) | extract_type(whole, ufl.Constant)
    return {name for name, symbol in space.symbols.items() if symbol in found}
