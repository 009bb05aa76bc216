"""Prints the cost and the gradient from `fe_fish.reduced_functional`, and from unmodified ("stock") dolfinx-adjoint.

The dolfinx-adjoint side tapes plain Galerkin steps, with Picard iteration for recruitment. Importing that package turns
taping on, so this script needs a process of its own. Its argument is a folder to work in.
"""

import json
import sys
from pathlib import Path

import h5py  # noqa: F401 - like netCDF4, it must be loaded before DOLFINx

import fe_fish  # isort: skip

import numpy as np
import pyadjoint
import ufl

from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.mesh import column_layout
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from tests.helpers import simulator_of, start_of

OBSERVED, SD = 1e6, 0.3  # kg, and on the log scale
STEP, STEPS, PASSES = 15 * 86400.0, 2, 8
NAMES = [
    *("temperature_slope", "swim_speed", "diffusion_min", "growth_rate", "dispersion_base", "natural_mortality"),
    *("recruitment_max", "spawning_half_saturation", "fecundity_slope", "fleets.purse_seine.catchability"),
]
# Diffusion so strong, and triangles so even, that the scheme adds no diffusion. Recruits make up much of the catch.
RESOLVED = {
    "domain": {"box": {"west": 50, "east": 58, "south": -4, "north": 4}, "resolution": "2 degree", "open": "wall"},
    "size.cells": 4,
    "time": {"start": "2000-01", "months": 1, "calendar": "360_day", "step": "15 day", "scheme": "backward-euler"},
    "initial.density": "1e-5 / m^3",
    "parameters.diffusion_min": "1e6 m^2/s",
    "parameters.diffusion_max": "1.2e6 m^2/s",
    "parameters.dispersion_base": "1e-8 m^2/s",
    "parameters.recruitment_max": "1e-10 / m^3 / s",
    "fleets.purse_seine.catch_likelihood": {"type": "lognormal", "sd": SD, "centre": "median", "offset": "0 kg"},
    "estimate.parameters": NAMES,
    "solver.tolerance": 1e-13,
}

table = Path(sys.argv[1], "catch.csv")
table.write_text(f"year,month,west,east,south,north,catch\n2000,1,50,58,-4,4,{OBSERVED}\n")
case = fe_fish.load("box-basin", RESOLVED | {"fleets.purse_seine.catch": {"file": str(table), "unit": "kg"}})
found = {}
for backend in ("structured", "dolfinx"):
    cost = fe_fish.reduced_functional(case.with_entries({"solver.backend": backend}))
    found[backend] = [float(cost([1.0] * len(NAMES))), *map(float, cost.derivative())]

simulator = simulator_of(case)
formulation, ocean = simulator.formulation, simulator.dynamics.ocean
equation, space = formulation.equation, formulation.equation.space
values = simulator.fishery.first_values()
symbols = Symbols(space, column_layout(simulator.layout.comm, ocean.surface, ocean.levels))
prisms = symbols.prisms

import dolfinx_adjoint  # noqa: E402


def function(field=0.0):
    """Return a taped Function with these values (level, node)."""
    made = dolfinx_adjoint.Function(prisms.space)
    made.x.array[prisms.dofs] = field
    return made


problems = []  # kept alive, since the tape needs them


def solve(a, right):
    """Solve a linear variational problem on the tape, and return its solution."""
    exact = {"ksp_type": "preonly", "pc_type": "lu"}
    options = {"petsc_options": exact, "adjoint_petsc_options": exact, "petsc_options_prefix": f"stock{len(problems)}_"}
    solution = function()
    problems.append(dolfinx_adjoint.LinearProblem(symbols.concrete(a), symbols.concrete(right), u=solution, **options))
    problems[-1].solve()
    return solution


controls = {name: dolfinx_adjoint.Constant(prisms.mesh, values[name]) for name in NAMES}
symbols.data |= controls
symbols.data |= {
    name: function(values[name])
    for name, symbol in space.symbols.items()
    if isinstance(symbol, ufl.Coefficient) and name in values
}
symbols.data |= {
    name: ufl.as_ufl(values[name]) for name in space.symbols if name in values and name not in symbols.data
}
p, q = space.trial, space.test
is_last = np.arange(len(ocean.levels))[:, None] == len(ocean.levels) - 1
at_last = function(is_last / simulator.layout.widths)
column = space.integral(space.d_length(p) * space.d_length(q) + at_last * p * q)


def spawning_biomass(density):
    """Return the spawning biomass at each node as a taped Function that is constant along length.

    With q = 1, the first solve leaves the integral over length at the last level, and the second spreads it to all.
    """
    gathered = solve(column, space.integral(equation.spawning * density * q))
    return solve(column, space.integral(at_last * gathered * q))


density, catch = function(start_of(simulator)), 0.0
for _ in range(STEPS):
    old = density
    for _ in range(PASSES):
        rate = ufl.replace(equation.rate, {space.field(SPAWNING_OUTPUT): spawning_biomass(density)})
        right = space.integral((old / STEP + equation.profile * rate) * q)
        density = solve(space.integral(p * q / STEP) + equation.a, right)
    caught = space.integral(STEP * formulation.fishing * formulation.law["weight"] * density)
    catch = catch + dolfinx_adjoint.assemble_scalar(symbols.concrete(caught))

by_controls = pyadjoint.ReducedFunctional(catch, [pyadjoint.Control(each) for each in controls.values()]).derivative()
misfit = np.log(float(catch) / OBSERVED) / SD
slopes = [values[name] * by.x.array[0] / float(catch) for name, by in zip(NAMES, by_controls, strict=True)]
print(json.dumps(found | {"stock": [misfit**2 / 2, *(misfit / SD * np.array(slopes))]}))
