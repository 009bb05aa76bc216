"""One month of a case as plain DOLFINx objects, for users who want to solve its equation in their own way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import ufl
from mpi4py import MPI

from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import InputError, warn
from fe_fish.fem.dolfinx_backend.assembly import DolfinxBackend
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.parallel import abort_on_uncaught_error
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.stages.density_dependence import with_means


@dataclass(frozen=True, eq=False)
class WeakForm:
    """One month's equation, mass(dp/dt, q) + a(p, q) = L(q) for all q in `space`, in SI units and by plain Galerkin.

    The forms hold their own quadrature rules and the sphere's metric. They have none of the diffusion that fe_fish adds
    to keep the density positive.
    """

    mesh: Any  # a mesh of prisms; its coordinates are longitude, latitude, and length in metres or a class's number
    space: Any  # the function space of linear elements on the mesh
    mass: Any  # the bilinear form of the mass matrix
    a: Any  # the bilinear form of movement, growth, mortality, fishing by effort, and any added terms
    L: Any  # the linear form of recruitment, which depends on `spawning_biomass`, and of any sources
    density: Any  # a Function: the case's start, before any spin-up
    spawning_biomass: Any  # a Function with the spawning output at each place, the same at all lengths
    parameters: dict[str, Any]  # the Constants in the forms, by name
    fields: dict[str, Any]  # the Functions in the forms, by name
    seconds: float  # the month's length
    _set_spawning_output: Callable[[Any], None] = field(repr=False)

    def update_spawning_biomass(self, density: Any) -> None:
        """Set `spawning_biomass` to the spawning output of a `density`, which is a Function in `space`.

        The spawning output is an integral over length at each place, which UFL cannot express. Any other integrals,
        and the density in the coefficients of nonlinear terms, are set too. All ranks must call this, and it updates
        the density's ghost values.
        """
        self._set_spawning_output(density)


def weak_form(case: Case, month: str | None = None, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> WeakForm:
    """Return the mesh, the function space and the UFL forms of a month such as "2000-03", by default the first.

    Raises InputError if the model has no ocean, or the case no such month. Fleets that their catch drives are left out
    of the forms, with a warning. All ranks of `comm` must call this.
    """
    abort_on_uncaught_error()
    settings_of(case, OceanSettings, "weak_form")
    simulator = simulator_of(case.with_entries({"solver.backend": "dolfinx", "solver.size_ranks": None}), comm)
    months = {str(period): period for period in simulator.periods}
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
    spawning_symbol = space.field(SPAWNING_OUTPUT)
    gains = sum(equation.sources.values(), space.integral(equation.profile * equation.rate * space.test))
    if not gains.arguments():  # UFL drops a form that is zero, and DOLFINx could then not assemble it
        gains = space.integral(dolfinx.fem.Constant(symbols.prisms.mesh, 0.0) * space.test)
    mass, a, gains = map(symbols.concrete, (space.integral(space.trial * space.test), equation.bilinear, gains))
    spawning_biomass = symbols.data_for(spawning_symbol * ufl.dx)[spawning_symbol]

    start = dynamics.initial(simulator.parameters)
    values = simulator.values_for(chosen, start, simulator.start().parameters)
    weights = simulator.layout.widths * dynamics.spawning_law(values)[0]
    symbols.assign({**values, SPAWNING_OUTPUT: (weights * start).sum(axis=0)})

    def set_spawning_output(density: Any) -> None:
        """Set the spawning output, and every other field that follows the fish, to those of the Function `density`."""
        density.x.scatter_forward()
        at_nodes = symbols.prisms.field(density)
        fields = dynamics.fish_fields.of(values, at_nodes) | {SPAWNING_OUTPUT: (weights * at_nodes).sum(axis=0)}
        for name, nodal in with_means({}, fields).items():
            if name in symbols.data:
                symbols.fill(symbols.data[name], nodal)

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
        _set_spawning_output=set_spawning_output,
    )
