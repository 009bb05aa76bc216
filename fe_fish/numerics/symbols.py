"""The UFL symbols in which models write their laws and weak forms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl

from fe_fish.case.units import METRES_PER_DEGREE

type Expr = Any  # a UFL expression, or a plain number

# Both rules take the two ends of a prism along length, which uncouples the size levels in horizontal terms.
# Vertices lump the mass. Movement is taken at the triangles' centres, which halves its error in narrow patches.
AT_NODES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
AT_CENTRES = {
    "quadrature_rule": "custom",
    "quadrature_points": np.array([[1 / 3, 1 / 3, 0.0], [1 / 3, 1 / 3, 1.0]]),
    "quadrature_weights": np.array([0.25, 0.25]),
}


class Line:
    """Linear functions of length alone."""

    cell = "interval"
    axes: tuple[int, ...] = (2,)  # which of longitude, latitude and length its coordinates are

    def __init__(self, functions: Any = None) -> None:
        """By default on no mesh in particular; else on a DOLFINx function space."""
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", self.cell, 1, shape=(len(self.axes),)))
        self.functions = functions or ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", self.cell, 1))
        self.domain = self.functions.ufl_domain()
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        self.length = ufl.SpatialCoordinate(self.domain)[len(self.axes) - 1]
        self.symbols: dict[str, Expr] = {}
        self.area: Expr = 1.0

    def field(self, name: str) -> Expr:
        """A function with given values at the nodes."""
        return self.symbols.setdefault(name, ufl.Coefficient(self.functions))

    def parameter(self, name: str) -> Expr:
        return self.symbols.setdefault(name, ufl.Constant(self.domain))

    def integral(self, integrand: Expr, rule: dict[str, Any] = AT_NODES) -> Any:
        """Over length, and over the ocean in square metres if there is one."""
        return integrand * self.area * ufl.dx(self.domain, metadata=rule)

    def d_length(self, f: Expr) -> Expr:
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
        below, above = self.field("cell.below"), self.field("cell.above")
        excess = self.length - threshold  # one value for both cells, or rounding spoils the slope at a level
        under = ufl.min_value(ufl.max_value(excess, 0), below)
        over = above + ufl.max_value(ufl.min_value(excess, 0), -above)
        tiny = 1e-30  # the first level has no cell below it, and the last none above
        covered = under * (2 - under / (below + tiny)) + over * (over / (above + tiny))
        return ufl.min_value(covered / (below + above), 1)


class Space(Line):
    """Linear functions on prisms with the coordinates (longitude, latitude, length), and the sphere's metric."""

    cell, axes = "prism", (0, 1, 2)

    def __init__(self, functions: Any = None) -> None:
        super().__init__(functions)
        self.lon, self.lat, _ = ufl.SpatialCoordinate(self.domain)
        self._east = METRES_PER_DEGREE * ufl.cos(self.lat * (math.pi / 180))  # metres in a degree of longitude
        self.area = self._east * METRES_PER_DEGREE  # square metres in a square degree

    def grad(self, f: Expr) -> Expr:
        """The eastward and northward derivative, per metre."""
        return ufl.as_vector([f.dx(0) / self._east, f.dx(1) / METRES_PER_DEGREE])

    def outflow(self, velocity: Expr) -> Expr:
        """The outward velocity through coasts, as `outgrowth` gives that through the ends of the size range."""
        east, north = self.field("outward.lon") / self._east, self.field("outward.lat") / METRES_PER_DEGREE
        return velocity[0] * east + velocity[1] * north


@dataclass(frozen=True)
class Equation:
    """(dp/dt, q) + a(p, q) = (profile * rate(B), q) for all q, where B is the integral of spawning * p over length."""

    space: Line
    a: Any  # a bilinear form in space.trial and space.test: movement AT_CENTRES, and all else AT_NODES
    spawning: Expr = 0.0
    rate: Expr = 0.0  # of the field STOCK, which stands for B, and of other fields on the ocean; not of length
    profile: Expr = 0.0
    exchange: Sequence[Expr] = ()  # on lines that come in groups: the rate of moving to each member of one's group
    limited: bool = True  # else the diffusion that is added between sizes stays, and a step is one linear solve


STOCK = "stock"


def part(form: Any, rule: dict[str, Any]) -> Any:
    """The integrals of a form that use one quadrature rule."""
    name = rule["quadrature_rule"]
    return ufl.Form([term for term in form.integrals() if term.metadata()["quadrature_rule"] == name])
