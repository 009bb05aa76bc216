"""A manufactured solution of the age-size model in two regions, with migration and recruitment."""

import math
from pathlib import Path

import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.reading import validate
from fe_fish.case.units import YEAR
from fe_fish.fem.forms.pointwise import Program
from fe_fish.models.age_size.dynamics import AgeSizeDynamics
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.simulation.case import Case
from fe_fish.simulation.simulator import Simulator

_MONTHS = 6
_MATURE = 0.55  # m: the length from which fish spawn
_ENTRIES = {
    "model": "age-size",
    "regions": ["a", "b"],
    "time": {"months": _MONTHS},
    "parameters": {
        "growth": {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "1.5 m"},
        "dispersion": {"a": "0.2 m^2 / year", "b": "0.1 m^2 / year"},
        "natural_mortality": {"law": "ageing", "young": "2 / year", "old": "0.5 / year", "timescale": "0.3 year"},
        "weight": {"law": "power", "value": "2 kg", "at": "1 m", "exponent": 3},
        "maturity_length": f"{_MATURE} m",
        "recruit_length": "2 m",
        "recruitment_max": "3 / m / s",
        "spawning_half_saturation": "2e7 kg",
    },
    "migration": {"a": {"b": "1 / year"}, "b": {"a": "0.4 / year"}},
    "solver": {"tolerance": 1e-12, "max_iterations": 1000},
}


def errors(boundary: str, refine: int) -> tuple[float, float]:
    """Solve the manufactured problem, and return the relative L2 and H1 errors of the final density.

    `boundary` is "closed" or "neumann". Cells in length and steps in age are `refine` times finer than the coarsest,
    and time steps are finer by its square.
    """
    finer = {
        "size": {"range": ["0 m", "1 m"], "cells": 8 * refine},
        "age": {"max": "0.5 year", "steps_per_month": refine, "plus_group": False},
    }
    steps = {"time": {"months": _MONTHS, "step": f"{YEAR / 24 / refine**2} s"}, "boundary": boundary}
    simulator = Simulator(Case("", validate(AgeSize, _ENTRIES | finer | steps, Path()), Path()), MPI.COMM_SELF, None)
    dynamics = simulator.dynamics
    parameters = simulator.parameters
    month = simulator.periods[0]
    assert isinstance(dynamics, AgeSizeDynamics)
    law = simulator.formulation.law
    space = simulator.formulation.equation.space
    length = space.length
    age = ufl.variable(space.parameter("a"))
    time = ufl.variable(space.parameter("time"))

    def exact(region: int) -> ufl.core.expr.Expr:
        """Return the exact density in region 0 or 1, as an expression of length, age and time."""
        shape = (2 + ufl.cos(math.pi * length) * (1 - 2 * region)) * (2 + ufl.sin((4 * time - 3 * age) / YEAR + region))
        tilt = law["growth"] * YEAR / (0.2, 0.1)[region] * ufl.sin(2 * math.pi * length) / (2 * math.pi)
        return shape * ufl.exp(tilt) if boundary == "closed" else shape

    terms = []
    for region, (p, other) in enumerate(((exact(0), exact(1)), (exact(1), exact(0)))):
        flux = law["growth"] * p - (0.2, 0.1)[region] / YEAR * p.dx(0)
        (leaving, arriving) = (1.0, 0.4)[:: 1 - 2 * region]
        change = ufl.diff(p, time) + ufl.diff(p, age) + flux.dx(0) + law["mortality"] * p
        terms.append({"p": p, "slope": p.dx(0), "source": change + (leaving * p - arriving * other) / YEAR})
    programs = {name: Program(space, {r: terms[r][name] for r in (0, 1)}) for name in ("p", "slope", "source")}
    base = dynamics.instant(month, parameters)
    lines = dynamics.age_step * dynamics.age_index

    def at(name: str, **where: Array | float) -> Array:
        """Evaluate the exact "p", its "slope" in length or its "source" at the nodes.

        `where` must give the `time` (s), and may replace the nodes' `age` (s), `length` (m) or `region`.
        """
        values = base | {"cell.below": 0.0, "cell.above": 0.0} | where
        return np.where(values["region"] == 0, *programs[name](values | {"a": values["age"]}).values())

    def gauss(low: Array, high: Array, count: int) -> tuple[Array, Array]:
        """Return the points and weights of Gauss's rule with `count` points on each interval from `low` to `high`."""
        points, weights = np.polynomial.legendre.leggauss(count)
        return np.ravel(low + np.outer(points + 1, high - low) / 2), np.ravel(np.outer(weights, high - low) / 2)

    (sizes, by_size) = gauss(np.array([_MATURE]), np.ones(1), 12)
    (ages, by_age) = gauss(np.zeros(1), np.array([YEAR / 2]), 12)
    density = at("p", time=0.0) * np.ones(dynamics.layout.shape)
    system = simulator.systems.system(month, simulator.conditions.values(month, parameters))
    now, at_birth = dynamics.birth_values(month, parameters, 0)
    for period in range(_MONTHS * refine):
        began = period * dynamics.age_step
        step = system.operator.step

        def source(when: Array, began: float = began, step: float = step) -> Array:
            return at("source", time=began + when * step, age=lines + when * step)

        density = dynamics.shift(dynamics.advance_one_age(system, density, source=source).end, 1)
        end = began + dynamics.age_step
        fields = (at("p", time=end, age=ages, length=sizes[:, None], region=float(r)) for r in (0, 1))
        stock = np.array([(by_size * 2 * sizes**3) @ field @ by_age for field in fields])
        density[:, :2] = at("p", time=end)[:, :2] - dynamics.newborn(stock, at_birth)  # what recruitment must lack
        extra = density[:, :2].copy()
        dynamics.give_birth(density, now, at_birth)
        density[:, :2] += extra

    levels = dynamics.layout.all_levels
    points, weights = gauss(levels[:-1], levels[1:], 3)
    cell = np.tile(np.arange(len(levels) - 1), 3)
    slope = (np.diff(density, axis=0) / np.diff(levels)[:, None])[cell]
    computed = density[cell] + slope * (points - levels[cell])[:, None], slope
    truth = [at(name, time=end, length=points[:, None]) for name in ("p", "slope")]
    error_squares, exact_squares = (
        np.cumsum([weights @ f**2 @ dynamics.trapezoid for f in fields])
        for fields in (np.subtract(computed, truth), truth)
    )
    return math.sqrt(error_squares[0] / exact_squares[0]), math.sqrt(error_squares[1] / exact_squares[1])
