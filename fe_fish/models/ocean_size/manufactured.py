"""A manufactured solution of the ocean-size model, with recruitment, that meets either boundary condition.

The source comes from the strong form (1), differentiated symbolically, and the spawning output in it from Gauss
quadrature. Neither shares anything with the weak form or its discretisation but the laws.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.reading import validate
from fe_fish.case.units import DAY, METRES_PER_DEGREE
from fe_fish.fem.backends import ocean_backend
from fe_fish.fem.compiling import compile_forms
from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.mesh import column_layout
from fe_fish.fem.forms.pointwise import Program, Values
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT, Expr
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.meshing.ocean import Ocean, build_ocean
from fe_fish.models.ocean_size.form import formulate
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.population.formulation import Formulation

_SIDE, _SOUTH = 10.0, 20.0  # degrees: the side and the southern edge of the square sea
_SMALLEST, _LARGEST = 0.4, 1.2  # m
_DURATION = 60 * DAY
_DISPERSION = 2e-8  # m^2/s
# Rates at which every term changes the solution by a fair share of itself within the run.
_PARAMETERS = {
    "swim_speed": "1 m/s",
    "growth_rate": "6e-8 m/s",
    "growth_decline": "4e-8 m/s",
    "maturity_length": "63 cm",
    "recruit_length": "57 cm",
    "recruitment_max": "1e-6 / m^3 / s",
    "spawning_half_saturation": "4 kg / m^2",
    "mortality_exponent": -1,
}


def _angles(lon: Expr, lat: Expr, length: Expr) -> tuple[Expr, Expr, Expr]:
    """Return longitude, latitude and length, each scaled to an angle that goes from 0 to pi across the domain."""
    return math.pi * lon / _SIDE, math.pi * (lat - _SOUTH) / _SIDE, math.pi * (length - _SMALLEST) / 0.8


def _bump(lon: Expr, lat: Expr, length: Expr) -> Expr:
    """Return a factor for the anisotropic part of diffusion that vanishes on the coast.

    It is (sin x sin y)^2 * length, where x and y are the first two `_angles`. Without it, no smooth solution would meet
    both boundary conditions.
    """
    x, y, _ = _angles(lon, lat, length)
    return (ufl.sin(x) * ufl.sin(y)) ** 2 * length


def _diffusion(lon: Expr, lat: Expr, length: Expr, diffusion_min: Expr) -> Expr:
    """Return an eastward and a northward diffusion (m^2/s) that differ from each other, and vary in space and size.

    They are `diffusion_min` times 1 + 0.3 b and 1 - 0.2 b, where b is `_bump` at this position (degrees) and length
    (m).
    """
    bump = _bump(lon, lat, length)
    return diffusion_min * ufl.as_vector([1 + 0.3 * bump, 1 - 0.2 * bump])


def _cross_diffusion(p: Expr, q: Expr, grad: Any, dx: Any, lon: Expr, lat: Expr, length: Expr, cross: Expr) -> Any:
    """Return the weak term of a diffusion tensor's off-diagonal part.

    Its quadrature rule is one that the structured back end lacks, so the problem is solved with DOLFINx. `p` and `q`
    are the trial and the test function, `grad` gives their slopes per metre, and `dx` makes the measure. The
    off-diagonal diffusion is `cross` (m^2/s) times `_bump`.
    """
    return cross * _bump(lon, lat, length) * (grad(p)[0] * grad(q)[1] + grad(p)[1] * grad(q)[0]) * dx(degree=2)


def _dispersion(lon: Expr, lat: Expr, length: Expr) -> Expr:
    """Return a diffusion in length (m^2/s) that nearly vanishes at middle sizes, where the limiter must then act."""
    return _DISPERSION * (1e-4 + ufl.cos(_angles(lon, lat, length)[2]) ** 6) / (1 + 1e-4)


@dataclass(frozen=True, eq=False)
class Solution:
    """What the solver found for a manufactured problem."""

    density: Array  # at the end
    error: float  # relative, in L2 at the nodes
    peclet: float  # the cell Peclet number that a tenth of the edges exceed
    ocean: Ocean
    values: Values


@dataclass(frozen=True)
class Manufactured:
    """A manufactured problem, to be solved at any `resolution` (degrees), size `cells` and number of time `steps`."""

    boundary: str
    in_space: bool = True  # else the solution and the forcing are the same all over the ocean
    in_time: bool = False  # else the solution is linear in time, for which backward Euler is exact
    scheme: str = "backward-euler"
    diffusion: float = 1e5  # m^2/s
    cross_diffusion: float = 0.0  # as a share of `diffusion`
    in_a_gyre: bool = False  # else the currents cross the coasts, which with weak diffusion makes boundary layers

    def error(self, resolution: float, cells: int, steps: int, comm: MPI.Intracomm = MPI.COMM_SELF) -> float:
        """Solve the problem, and return the final density's relative L2 error against the exact one, at the nodes.

        All ranks of `comm` must call this.
        """
        return self.solve(resolution, cells, steps, comm).error

    def norms(self, resolution: float, cells: int, steps: int) -> tuple[float, float]:
        """Solve the problem, and return the relative L2 and H1 errors of the finite-element function.

        They compare the final density with the exact solution all over the domain, and are relative to the computed
        density's norms. The H1 norm takes the domain's sides as its units of length.
        """
        solution = self.solve(resolution, cells, steps)
        formulation = self._formulation(self._settings(resolution, cells))  # whose symbols have no mesh yet
        space = formulation.equation.space
        symbols = Symbols(space, column_layout(MPI.COMM_SELF, solution.ocean.surface, solution.ocean.levels))
        exact = float(self._history(1.0)[0]) * self._shape(formulation, self._forcing(space))

        def integral(integrand: Expr) -> float:
            """Return an expression's integral over the domain, in which the field "found" is the computed density."""
            form = space.integral(integrand, {"quadrature_degree": 3})
            data = symbols.data_for(form)
            symbols.assign({**solution.values, "found": solution.density})
            (compiled,) = compile_forms(MPI.COMM_SELF, [form])
            return dolfinx.fem.assemble_scalar(
                dolfinx.fem.create_form(compiled, [], symbols.prisms.mesh, {}, data, data)
            )

        def squares(f: Expr) -> list[float]:
            """Return the squares of the L2 and the H1 norm of an expression."""
            slopes = (_SIDE * f.dx(0)) ** 2 + (_SIDE * f.dx(1)) ** 2 + (0.8 * f.dx(2)) ** 2
            return [integral(f**2), integral(f**2 + slopes)]

        l2, h1 = np.sqrt(np.divide(squares(space.field("found") - exact), squares(space.field("found"))))
        return l2, h1

    def _formulation(self, settings: OceanSize) -> Formulation:
        """Return the model with this problem's diffusion and dispersion, and with any cross diffusion."""
        formulation = formulate(settings, {"diffusion": _diffusion, "dispersion": _dispersion}, ["cross"])
        return formulation.with_terms({"cross": _cross_diffusion} if self.cross_diffusion else {})

    def _forcing(self, space: Any) -> dict[str, Expr]:
        """Return each forcing field and its slopes, and the effort, as expressions of position by their names."""
        x, y, _ = _angles(space.lon, space.lat, space.length)
        variation = float(self.in_space)
        east = 0.2 * ufl.sin(y) ** 2
        north = -0.1 * ufl.sin(x) ** 2
        if self.in_a_gyre:
            east = 0.2 * ufl.sin(x) * ufl.cos(y)
            north = -0.2 * ufl.cos(x) * ufl.sin(y)
        fields = {
            "temperature": 22 + variation * 2 * ufl.cos(x),
            "forage": 1000 + variation * 300 * ufl.cos(x) * ufl.cos(y),
            "current_east": variation * east,
            "current_north": variation * north,
        }
        expressions = {"fleets.net.effort": 1 + variation * ufl.sin(x + y)}
        for name, field in fields.items():
            slopes = _grad(space, field)
            expressions |= {name: field, f"{name}.east": slopes[0], f"{name}.north": slopes[1]}
        return {name: ufl.as_ufl(field) for name, field in expressions.items()}

    def _shape(self, formulation: Formulation, forcing: dict[str, Expr]) -> Expr:
        """Return the exact solution at the start, as an expression. At later times it is multiplied by `_history`.

        `forcing` is the result of `_forcing`.
        """
        space: Any = formulation.equation.space
        x, y, s = _angles(space.lon, space.lat, space.length)
        shape = (2 + float(self.in_space) * ufl.cos(x) * ufl.cos(2 * y)) * (2 + ufl.cos(s) + 0.5 * ufl.cos(2 * s))
        if self.boundary != "closed":
            return shape
        # Tilt it so that diffusion cancels advection across every boundary.
        east = forcing["current_east"] * _metres_east(space) * ufl.sin(2 * x)
        north = forcing["current_north"] * METRES_PER_DEGREE * ufl.sin(2 * y)
        along = formulation.law["growth"] * ufl.sin(2 * s) * 0.8 / _DISPERSION
        across = 0.0 if self.in_a_gyre else (east + north) * _SIDE / self.diffusion
        return shape * ufl.exp((across + along) / (2 * math.pi))

    def _loss(self, formulation: Formulation, forcing: dict[str, Expr], shape: Expr) -> Expr:
        """Return the rate at which movement, growth and death lower the density `shape`, by the strong form.

        `forcing` is the result of `_forcing`.
        """
        space: Any = formulation.equation.space
        law = formulation.law
        exact = {space.field(name): field for name, field in forcing.items()}
        D, V = (ufl.replace(law[name], exact) for name in ("diffusion", "velocity"))
        slope = _grad(space, shape)
        cross = law["cross"] * _bump(space.lon, space.lat, space.length)
        flux = [V[k] * shape - D[k] * slope[k] - cross * slope[1 - k] for k in (0, 1)]
        east = _metres_east(space)
        divergence = (flux[0].dx(0) + (flux[1] * east).dx(1) / METRES_PER_DEGREE) / east
        along_size = (law["growth"] * shape - law["dispersion"] * shape.dx(2)).dx(2)
        deaths = (law["mortality"] + formulation.catchability["net"] * forcing["fleets.net.effort"]) * shape
        return divergence + along_size + deaths

    def solve(self, resolution: float, cells: int, steps: int, comm: MPI.Intracomm = MPI.COMM_SELF) -> Solution:
        """Step from the exact start to the end, with the source that makes the exact solution hold.

        Return the final density with its error. `resolution` is in degrees, `cells` counts the cells in length, and
        `steps` the time steps. All ranks of `comm` must call this.
        """
        settings = self._settings(resolution, cells)
        formulation = self._formulation(settings)
        equation = formulation.equation
        law = formulation.law
        space = equation.space
        ocean = build_ocean(settings.domain, settings.levels())
        backend = ocean_backend(equation, comm, ocean.surface, ocean.levels, settings.solver)
        stepper = Stepper(equation, backend, settings.solver, self.scheme)
        layout = backend.layout

        forcing = self._forcing(space)
        shape = self._shape(formulation, forcing)
        values: dict[str, Any] = {name: value for name, (value, _) in settings.all_parameters().items()}
        values |= {"cross": self.cross_diffusion * self.diffusion, **layout.geometry()}
        exact = Program(space, forcing | {"shape": shape, "loss": self._loss(formulation, forcing, shape)})(values)
        values |= {name: exact[name] * np.ones(layout.shape[1]) for name in forcing}
        points, weights = np.polynomial.legendre.leggauss(30)
        half = (_LARGEST - values["maturity_length"]) / 2
        mature = {"length": (_LARGEST + half * (points - 1))[:, None], "cell.below": 1e-9, "cell.above": 1e-9}
        stock = half * weights @ Program(space, {"B": equation.spawning * shape})(values | mature)["B"]
        recruits = Program(space, {"R": law["recruitment"] * law["recruit_sizes"]})

        def source(when: Array) -> Array:
            """Return the source (level, node), in density per second, at the time `when`, counted in steps."""
            level, change = self._history(when / steps)
            born = recruits(values | {SPAWNING_OUTPUT: level * stock})["R"]
            return change / _DURATION * exact["shape"] + level * exact["loss"] - born

        start = exact["shape"] * np.ones(layout.shape)
        system = stepper.prepare(values, _DURATION / steps)
        end = stepper.advance(system, start, steps, source).end
        growth = float(self._history(1.0)[0])
        mass = stepper.scheme.mass
        flows = system.operator.across
        error = math.sqrt(layout.total(mass * (end - growth * start) ** 2) / layout.total(mass * (growth * start) ** 2))
        peclet = float(np.quantile(2 * abs(flows.drift) / (abs(flows.conductance) + 1e-300), 0.9))
        return Solution(end, error, peclet, ocean, values)

    def _history(self, t: Any) -> tuple[Any, Any]:
        """Return the exact solution's factor in time and its derivative, at a time `t` from 0 to 1 over the run."""
        return (1 + np.sin(3 * t), 3 * np.cos(3 * t)) if self.in_time else (1 + t, 1.0)

    def _settings(self, resolution: float, cells: int) -> OceanSize:
        """Return the settings of the problem's case, at this `resolution` (degrees) and number of size cells."""
        box = {"west": 0, "east": _SIDE, "south": _SOUTH, "north": _SOUTH + _SIDE}
        entries = {
            "model": "ocean-size",
            "boundary": self.boundary,
            "domain": {"box": box, "resolution": f"{resolution} degree"},
            "size": {"cells": cells, "grading": 2},
            "forcing": {"temperature": "22 degC", "forage": 1000},
            "parameters": _PARAMETERS | {"diffusion_min": f"{self.diffusion} m^2/s"},
            "fleets": {"net": {"effort": 1, "selectivity": {"type": "logistic", "midpoint": "70 cm", "width": "9 cm"}}},
            "solver": {"tolerance": 1e-11, "max_iterations": 20_000},
        }
        return validate(OceanSize, entries, Path())


def _metres_east(space: Any) -> Expr:
    """Return the metres in a degree of longitude, as an expression of latitude."""
    return METRES_PER_DEGREE * ufl.cos(space.lat * math.pi / 180)


def _grad(space: Any, f: Expr) -> tuple[Expr, Expr]:
    """Return the eastward and the northward slope of an expression, per metre."""
    if isinstance(ufl.as_ufl(f), ufl.classes.ConstantValue):
        return 0.0, 0.0
    return f.dx(0) / _metres_east(space), f.dx(1) / METRES_PER_DEGREE
