"""Prints our gradient and that of stock dolfinx-adjoint on the plain Galerkin form. Importing the latter turns
taping on, so this needs a process of its own.
"""

import json

import h5py  # noqa: F401 - like netCDF4, it must be loaded before DOLFINx

import fe_fish  # isort: skip

import dolfinx
import dolfinx_adjoint
import numpy as np
import pyadjoint
from fe_fish.fem.prisms import prism_mesh

from fe_fish.fem.adjoint import retreat
from fe_fish.fem.structured.elements import node_dofs
from fe_fish.fem.symbols import AT_NODES, Space
from fe_fish.models.ocean_size import form
from tests.helpers import simulator_of, start_of

# Diffusion so strong, and triangles so even, that the scheme adds none.
RESOLVED = {
    "domain": {"box": {"west": 50, "east": 58, "south": -4, "north": 4}, "resolution": "2 degree"},
    "size.cells": 4,
    "time.scheme": "backward-euler",
    "parameters.diffusion_min": "1e6 m^2/s",
    "parameters.diffusion_max": "1.2e6 m^2/s",
    "parameters.dispersion_base": "1e-8 m^2/s",
    "parameters.recruitment_max": "0 / m^3 / s",
    "solver.tolerance": 1e-13,
}
NAMES = ["temperature_slope", "swim_speed", "diffusion_min", "growth_rate", "dispersion_base", "natural_mortality"]
STEP, STEPS = 2e5, 3

case = fe_fish.load("box-basin", RESOLVED)
simulator = simulator_of(case)
layout, stepper, values = (
    simulator.layout,
    simulator.dynamics.stepper,
    simulator.values(simulator.months[0], simulator.parameters),
)
system = stepper.prepare(values, STEP)
stretch = stepper.advance(system, start_of(simulator), STEPS, keep=True)
by_end = 2 * stepper.scheme.mass * stretch.end * values["lon"] * values["length"]
ours = retreat(stepper, system, stretch, by_end, 0 * by_end, NAMES)[1]

mesh = prism_mesh(layout, Space())
functions = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def function(nodal):
    made = dolfinx_adjoint.Function(functions)
    made.x.array[node_dofs(functions)] = np.broadcast_to(nodal, layout.shape).ravel()
    return made


class Concrete(Space):
    def field(self, name):
        return self.symbols.setdefault(name, function(values.get(name, 0.0)))

    def parameter(self, name):
        kind = dolfinx_adjoint.Constant if name in NAMES else dolfinx.fem.Constant
        return self.symbols.setdefault(name, kind(mesh, values[name]))


form.Space = lambda: Concrete(functions)
equation = form.build_model(case.settings, {}, ()).equation
space, p = equation.space, function(start_of(simulator))
for step in range(STEPS):
    old, p = p, function(0.0)
    dolfinx_adjoint.LinearProblem(
        space.integral(space.trial * space.test / STEP, AT_NODES) + equation.a,
        space.integral(old * space.test / STEP, AT_NODES),
        u=p,
        petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
        adjoint_petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
        petsc_options_prefix=f"step_{step}_",
    ).solve()
cost = dolfinx_adjoint.assemble_scalar(space.integral(p * p * space.lon * space.length, AT_NODES))
stock = pyadjoint.compute_derivative(cost, [pyadjoint.Control(space.symbols[name]) for name in NAMES])
print(json.dumps({name: [float(ours[name]), float(by.x.array[0])] for name, by in zip(NAMES, stock, strict=True)}))
