"""A manufactured solution of the ocean-size model, with recruitment, that meets either boundary condition.

The source comes from the strong form (1), differentiated symbolically, and the spawning biomass in it from Gauss
quadrature. Neither shares anything with the weak form or its discretisation but the laws.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.reading import validate
from fe_fish.case.units import DAY, METRES_PER_DEGREE
from fe_fish.meshing.ocean import build_ocean
from fe_fish.models.ocean_size.form import build_model
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.numerics import prisms
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.pointwise import Program
from fe_fish.numerics.stepping import Stepper
from fe_fish.numerics.symbols import STOCK, Expr

_SIDE, _SOUTH, _SMALLEST, _LARGEST = 10.0, 20.0, 0.4, 1.2
_DURATION, _DIFFUSION, _DISPERSION = 60 * DAY, 1e5, 2e-8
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


def _waves(lon: Expr, lat: Expr, length: Expr) -> tuple[Expr, Expr, Expr]:
    """Each coordinate as an angle from 0 to pi."""
    return math.pi * lon / _SIDE, math.pi * (lat - _SOUTH) / _SIDE, math.pi * (length - _SMALLEST) / 0.8


def _diffusion(lon: Expr, lat: Expr, length: Expr) -> Expr:
    """Anisotropic and varying, but constant on the coast, without which no smooth solution meets both closures."""
    x, y, _ = _waves(lon, lat, length)
    bump = (ufl.sin(x) * ufl.sin(y)) ** 2 * length
    return _DIFFUSION * ufl.as_vector([1 + 0.3 * bump, 1 - 0.2 * bump])


def _dispersion(lon: Expr, lat: Expr, length: Expr) -> Expr:
    """Nearly none in the middle of the size range, where the limiter must then give the second order."""
    return _DISPERSION * (1e-4 + ufl.cos(_waves(lon, lat, length)[2]) ** 6) / (1 + 1e-4)


@dataclass(frozen=True)
class Manufactured:
    boundary: str
    in_space: bool = True  # else the solution and the forcing are the same all over the ocean
    in_time: bool = False  # else the solution is linear in time, for which backward Euler is exact
    scheme: str = "backward-euler"

    def error(self, resolution: float, cells: int, steps: int, comm: MPI.Intracomm = MPI.COMM_WORLD) -> float:
        return self.solve(resolution, cells, steps, comm)[1]

    def norms(self, resolution: float, cells: int, steps: int) -> tuple[float, float]:
        """The relative L2 and H1 errors of the finite-element function, with the domain's sides as units."""
        end, _, (space, layout, values, exact) = self.solve(resolution, cells, steps, MPI.COMM_SELF)

        def squares(f: Expr) -> list[float]:
            slopes = (_SIDE * f.dx(0)) ** 2 + (_SIDE * f.dx(1)) ** 2 + (0.8 * f.dx(2)) ** 2
            forms = (space.integral(part, {"quadrature_degree": 3}) for part in (f**2, f**2 + slopes))
            return [prisms.assemble(space, form, layout, values | {"found": end}) for form in forms]

        l2, h1 = np.sqrt(np.divide(squares(space.field("found") - exact), squares(space.field("found"))))
        return l2, h1

    def solve(
        self, resolution: float, cells: int, steps: int, comm: MPI.Intracomm = MPI.COMM_WORLD
    ) -> tuple[Array, float, Any]:
        """The density at the end, its relative L2 error at the nodes, and what other norms of the error need."""
        settings = self._settings(resolution, cells)
        model = build_model(settings, {"diffusion": _diffusion, "dispersion": _dispersion}, ())
        space: Any = model.equation.space
        law = model.law
        ocean = build_ocean(settings.domain, settings.levels())
        layout = Layout(comm, ocean.surface, ocean.levels)
        stepper = Stepper(model.equation, layout, settings.solver, self.scheme)

        x, y, s = _waves(space.lon, space.lat, space.length)
        east, on = METRES_PER_DEGREE * ufl.cos(space.lat * math.pi / 180), float(self.in_space)
        u, v = on * 0.2 * ufl.sin(y) ** 2, on * -0.1 * ufl.sin(x) ** 2  # these cross the coasts
        fields = {"temperature": 22 + on * 2 * ufl.cos(x), "forage": 1000 + on * 300 * ufl.cos(x) * ufl.cos(y)}
        fields = {name: ufl.as_ufl(f) for name, f in (fields | {"current_east": u, "current_north": v}).items()}
        slopes = {f"{name}.{side}": _grad(f, east)[k] for name, f in fields.items() for k, side in _SIDES}
        fields |= slopes | {"fleets.net.effort": 1 + on * ufl.sin(x + y)}

        shape = (2 + on * ufl.cos(x) * ufl.cos(2 * y)) * (2 + ufl.cos(s) + 0.5 * ufl.cos(2 * s))
        if self.boundary == "closed":  # tilt it so that diffusion cancels advection across every boundary
            across = (u * east * ufl.sin(2 * x) + v * METRES_PER_DEGREE * ufl.sin(2 * y)) * _SIDE / _DIFFUSION
            shape *= ufl.exp((across + law["growth"] * ufl.sin(2 * s) * 0.8 / _DISPERSION) / (2 * math.pi))

        exact = {space.field(name): ufl.as_ufl(f) for name, f in fields.items()}
        D, V = (ufl.replace(law[name], exact) for name in ("diffusion", "velocity"))
        flux = [V[k] * shape - D[k] * _grad(shape, east)[k] for k in (0, 1)]
        divergence = (flux[0].dx(0) + (flux[1] * east).dx(1) / METRES_PER_DEGREE) / east
        along_size = (law["growth"] * shape - law["dispersion"] * shape.dx(2)).dx(2)
        losses = (law["mortality"] + model.catchability["net"] * fields["fleets.net.effort"]) * shape

        values = {name: value for name, (value, _) in settings.all_parameters().items()} | dict(layout.geometry())
        found = Program(space, fields | {"shape": shape, "loss": divergence + along_size + losses})(values)
        values |= {name: found[name] * np.ones(layout.shape[1]) for name in fields}
        points, weights = np.polynomial.legendre.leggauss(30)
        half = (_LARGEST - values["maturity_length"]) / 2
        mature = {"length": (_LARGEST + half * (points - 1))[:, None], "cell.below": 1e-9, "cell.above": 1e-9}
        stock = half * weights @ Program(space, {"B": model.equation.spawning * shape})(values | mature)["B"]
        recruits = Program(space, {"R": law["recruitment"] * law["recruit_sizes"]})

        def source(when: Array) -> Array:
            level, change = self._history(when / steps)
            born = recruits(values | {STOCK: level * stock})["R"]
            return change / _DURATION * found["shape"] + level * found["loss"] - born

        start = found["shape"] * np.ones(layout.shape)
        end = stepper.advance(stepper.prepare(values, _DURATION / steps), start, steps, source).end
        truth, mass = self._history(1.0)[0] * start, stepper.assembler.mass
        error = math.sqrt(layout.total(mass * (end - truth) ** 2) / layout.total(mass * truth**2))
        return end, error, (space, layout, values, float(self._history(1.0)[0]) * shape)

    def _history(self, t: Any) -> tuple[Any, Any]:
        """The factor in time, and its derivative, for t from 0 to 1."""
        return (1 + np.sin(3 * t), 3 * np.cos(3 * t)) if self.in_time else (1 + t, 1.0)

    def _settings(self, resolution: float, cells: int) -> OceanSize:
        box = {"west": 0, "east": _SIDE, "south": _SOUTH, "north": _SOUTH + _SIDE}
        entries = {
            "model": "ocean-size",
            "boundary": self.boundary,
            "domain": {"box": box, "resolution": f"{resolution} degree"},
            "size": {"cells": cells, "grading": 2},
            "forcing": {"temperature": "22 degC", "forage": 1000},
            "parameters": _PARAMETERS,
            "fleets": {"net": {"effort": 1, "selectivity": {"type": "logistic", "midpoint": "70 cm", "width": "9 cm"}}},
            "solver": {"tolerance": 1e-11, "max_iterations": 20_000},
        }
        return validate(OceanSize, entries, Path())


_SIDES = ((0, "east"), (1, "north"))


def _grad(f: Expr, east: Expr) -> tuple[Expr, Expr]:
    if isinstance(f, ufl.classes.ConstantValue):
        return 0.0, 0.0
    return f.dx(0) / east, f.dx(1) / METRES_PER_DEGREE
