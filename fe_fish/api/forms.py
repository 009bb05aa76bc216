"""A month of a case as plain DOLFINx objects, for those who want to solve it their own way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import ufl
from mpi4py import MPI

from fe_fish.case.settings import OceanSettings
from fe_fish.errors import InputError, warn
from fe_fish.fem.dolfinx_backend.assembly import DolfinxBackend
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.parallel import abort_on_uncaught_error
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.meshes import simulator_of


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The equation mass(dp/dt, q) + a(p, q) = L(q) for all q in `space`, in SI units, as plain Galerkin has it.

    The forms hold their own quadrature rules and the sphere's metric. They have none of the diffusion that fe_fish
    adds to stay positive.
    """

    mesh: Any  # of prisms, with the coordinates longitude, latitude, and length in metres or the number of a class
    space: Any  # of linear functions on it
    mass: Any
    a: Any
    L: Any  # recruitment, from `spawning_biomass`, and any sources
    density: Any  # a Function: the case's start, before any spin-up
    spawning_biomass: Any  # a Function, the same at all lengths: see `update_spawning_biomass`
    parameters: dict[str, Any]  # the Constants in the forms, by name
    fields: dict[str, Any]  # the Functions in the forms, by name
    seconds: float  # the month's length
    _integrate: Callable[[Any], None] = field(repr=False)

    def update_spawning_biomass(self, density: Any) -> None:
        """Set `spawning_biomass` to that of a Function in `space`: an integral over length, which UFL cannot write."""
        self._integrate(density)


def weak_form(case: Case, month: str | None = None, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> WeakForm:
    """The mesh, the function space and the UFL forms of a month such as "2000-03"; by default of the case's first."""
    abort_on_uncaught_error()
    settings_of(case, OceanSettings, "weak_form")
    simulator = simulator_of(case.with_entries({"solver.backend": "dolfinx", "solver.size_ranks": None}), comm)
    months = {str(each): each for each in simulator.periods}
    if month is not None and month not in months:
        raise InputError(f"month: the case runs from {min(months)} to {max(months)}, and has no '{month}'")
    chosen = months[month] if month else simulator.periods[0]
    if quotas := simulator.fleets.plan(chosen)[1]:
        driven = quotas.of_fleet
        warn(f"The form has no fishing by {', '.join(driven)}: a fleet that its catch drives fishes between steps.")

    dynamics = simulator.dynamics
    equation = simulator.formulation.equation
    backend = dynamics.stepper.backend
    assert isinstance(backend, DolfinxBackend)
    symbols = backend.symbols
    space = equation.space
    stock = space.field(SPAWNING_OUTPUT)
    gains = sum(equation.sources.values(), space.integral(equation.profile * equation.rate * space.test))
    if not gains.arguments():  # UFL drops a form that is zero, and DOLFINx could then not assemble it
        gains = space.integral(dolfinx.fem.Constant(symbols.prisms.mesh, 0.0) * space.test)
    mass, a, gains = map(symbols.concrete, (space.integral(space.trial * space.test), equation.bilinear, gains))
    spawning_biomass = symbols.data_for(stock * ufl.dx)[stock]

    start = dynamics.initial(simulator.parameters)
    values = simulator.values_for(chosen, start, simulator.start().parameters)
    weights = simulator.layout.widths * dynamics.spawning_law(values)[0]
    symbols.assign(values)

    def integrate(density: Any) -> None:
        density.x.scatter_forward()
        spawning_biomass.x.array[symbols.prisms.dofs] = (weights * symbols.prisms.field(density)).sum(axis=0)

    return WeakForm(
        mesh=symbols.prisms.mesh,
        space=symbols.prisms.space,
        mass=mass,
        a=a,
        L=gains,
        density=symbols.prisms.function(start, "density"),
        spawning_biomass=spawning_biomass,
        parameters={name: datum for name, datum in symbols.data.items() if isinstance(datum, dolfinx.fem.Constant)},
        fields={name: datum for name, datum in symbols.data.items() if isinstance(datum, dolfinx.fem.Function)},
        seconds=dynamics.seconds(chosen),
        _integrate=integrate,
    )
