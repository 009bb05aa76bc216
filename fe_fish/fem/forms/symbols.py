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
DENSITY = "step.density"  # the name of the field that stands for p in the coefficients of a nonlinear term
MEAN = "mean."  # in front of the name of a field that follows the fish, for its mean over a period
COMPONENT = "component"  # the name of the field with the number of each level's component, in a coupled model


def _at_one_point(second: float, third: float) -> dict[str, Any]:
    """Return a quadrature rule for prisms, with one point in the bottom triangle and the same point in the top one.

    `second` and `third` are the point's barycentric coordinates for the triangle's second and third corners.
    """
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
    """The UFL symbols of a model without an ocean: linear finite elements along length alone.

    `trial` and `test` are the arguments of a weak form, and `symbols` holds each field and parameter by name.
    `fish_fields` names those fields that follow from the density within each time step. `needs_whole_columns` says
    whether any of them varies along length, or there are several components, so that ranks cannot split the levels.
    """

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
        self.fish_fields: set[str] = set()
        self.needs_whole_columns = False

    def field(self, name: str) -> Expr:
        """Return the UFL coefficient of this name, a linear function whose nodal values are given at assembly.

        The first call with a name creates the symbol and adds it to `symbols`. Later calls return the same one.
        """
        return self.symbols.setdefault(name, ufl.Coefficient(self.functions))

    def fish_field(self, name: str, by_length: bool = False) -> Expr:
        """Return the field of this name, and note that it follows from the density within each time step.

        It is the same at all lengths unless it goes `by_length`.
        """
        self.fish_fields.add(name)
        self.needs_whole_columns |= by_length
        return self.field(name)

    def with_period_means(self, expression: Expr) -> Expr:
        """Return an expression in which each of the `fish_fields` is replaced by its mean over the period."""
        used = sorted(symbols_in(self, expression) & self.fish_fields)
        return ufl.replace(expression, {self.field(n): self.field(MEAN + n) for n in used}) if used else expression

    def parameter(self, name: str) -> Expr:
        """Return the UFL constant of this name.

        Its value is given at assembly, and forms can be differentiated by it. The first call with a name creates it,
        and later calls return the same one.
        """
        return self.symbols.setdefault(name, ufl.Constant(self.domain))

    def integral(self, integrand: Expr, rule: dict[str, Any] = AT_NODES) -> Any:
        """Return the form that integrates over length (m) and over any ocean (m^2), with the quadrature `rule`."""
        return integrand * self.area * ufl.dx(self.domain, metadata=rule)

    def d_length(self, f: Expr) -> Expr:
        """Return the derivative of `f` along length, per metre."""
        return f.dx(len(self.axes) - 1)

    def outgrowth(self, growth: Expr) -> Expr:
        """Return the rate (1/s) at which `growth` (m/s) takes fish out through the two ends of the size range.

        This turns an integral over the boundary into one over cells, the only kind that prisms have. The fields
        `outward.*` are the integral of each basis function's gradient divided by the integral of the function, which is
        zero inside the mesh. The rate is negative where growth points into the size range.
        """
        return growth * self.field("outward.length")

    def longer_than(self, threshold: Expr) -> Expr:
        """Return the indicator of length > `threshold` (m), as the fraction of each level's hat function above it.

        Nodal values of the plain step function would cost an order of accuracy, and would have no derivative by the
        threshold.
        """
        below = self.field("cell.below")
        above = self.field("cell.above")
        excess = self.length - threshold  # one value for both cells, or rounding spoils the derivative there
        is_over = ufl.ge(excess, 0)  # with the threshold on a level, just one of the two cells gives the slope
        under = ufl.conditional(is_over, ufl.min_value(excess, below), 0)
        over = above + ufl.conditional(is_over, 0, ufl.max_value(excess, -above))
        tiny = 1e-30  # the first level has no cell below it, and the last none above
        covered = under * (2 - under / (below + tiny)) + over * (over / (above + tiny))
        return ufl.min_value(covered / (below + above), 1)


class Space(Line):
    """The UFL symbols of a model on an ocean: linear elements on prisms of (longitude, latitude, length).

    Integrals and gradients include the sphere's metric. With `has_classes`, the levels are age classes and not lengths.
    """

    cell = "prism"
    axes = (0, 1, 2)

    def __init__(self, has_classes: bool = False) -> None:
        super().__init__()
        self.has_classes = has_classes
        self.lon, self.lat, _ = ufl.SpatialCoordinate(self.domain)
        self._east = METRES_PER_DEGREE * ufl.cos(self.lat * (math.pi / 180))  # metres in a degree of longitude
        self.area = self._east * METRES_PER_DEGREE  # square metres in a square degree

    def grad(self, f: Expr) -> Expr:
        """Return the vector of the eastward and northward derivatives of `f`, per metre."""
        return ufl.as_vector([f.dx(0) / self._east, f.dx(1) / METRES_PER_DEGREE])

    def outflow(self, velocity: Expr, edge: str = "") -> Expr:
        """Return the rate (1/s) at which a `velocity` (m/s, east and north) takes fish out through the mesh's boundary.

        The rate is zero at inner nodes, and negative for an inflow. If `edge` names an open edge, only that part of the
        boundary counts.
        """
        east, north = (self.field(name) for name in outward_symbols(edge))
        east /= self._east
        north /= METRES_PER_DEGREE
        return velocity[0] * east + velocity[1] * north


def outward_symbols(edge: str = "") -> list[str]:
    """Return the names of the two fields that hold the outward normal of an open `edge`, or of the whole boundary."""
    return [f"outward.{axis}" + f".{edge}" * bool(edge) for axis in ("lon", "lat")]


def has_rule(integral: Any, rule: dict[str, Any]) -> bool:
    """Return whether one integral of a form uses exactly this quadrature rule."""
    given = integral.metadata()
    return given.keys() == rule.keys() and all(np.array_equal(given[key], rule[key]) for key in rule)


def shown_name(symbol: str) -> str:
    """Return the name by which laws and terms ask for a symbol, for a message."""
    name = symbol.removeprefix(MEAN)
    for field, shown in ((SPAWNING_OUTPUT, "spawning_output"), (DENSITY, "the density")):
        if name == field or name.startswith(f"{field}."):
            return shown + name.removeprefix(field).replace(".", " of ", 1)
    return name


def symbols_in(space: Line, *parts: Expr) -> set[str]:
    """Return the names of the fields and parameters of `space` that some forms or expressions contain."""
    used = set()
    for part in parts:
        whole = part if isinstance(part, ufl.Form) else ufl.as_ufl(part)
        used |= extract_type(whole, ufl.Coefficient) | extract_type(whole, ufl.Constant)
    return {name for name, symbol in space.symbols.items() if symbol in used}


HELD = ufl.classes.Label()  # of the variables that `held` makes


def held(expression: Expr) -> Expr:
    """Return an expression that has the same value, but counts as a constant in a Program's tangents and adjoints."""
    return ufl.classes.Variable(expression, HELD)
