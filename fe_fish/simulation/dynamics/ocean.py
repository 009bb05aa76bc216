"""A population on its ocean mesh, with its forcing and its fishing grounds."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.base_settings import Declared
from fe_fish.case.domain import outside_name
from fe_fish.case.laws import START
from fe_fish.case.limits import MOST_DEVIATIONS
from fe_fish.case.months import Period
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.tables import Expected
from fe_fish.case.units import OXYGEN
from fe_fish.case.varying import Varying
from fe_fish.errors import InputError, blame, warn
from fe_fish.fem.backends import ocean_backend
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.forms.symbols import outward_symbols
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.matern import MaternGrid
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.io.grids.forcing import open_field
from fe_fish.meshing.cuts import outward_normals
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.dynamics.base import Dynamics, Setup, date_in
from fe_fish.simulation.dynamics.deviations import PlaceMap
from fe_fish.simulation.dynamics.forcing import Environment

_CONCENTRATIONS = {OXYGEN, "mol/m^3", "mol/kg", "kg/m^3"}  # units that cannot be converted into each other
_LONG_STEPS = 5  # time steps in a period that is allowed long steps


class OceanDynamics(Dynamics):
    """Dynamics on an ocean mesh. By itself it serves any model whose period is only time steps of its equation."""

    layout: OceanLayout
    settings: OceanSettings
    grounds: OceanGrounds

    def __init__(self, setup: Setup) -> None:
        """Split the mesh over the ranks, and open the forcing and the fleets' effort. All ranks must call this.

        Any start that was given on a mesh is evaluated at the nodes, as `given_start`. An InputError is raised if it is
        negative or not finite.
        """
        super().__init__(setup)
        assert setup.ocean is not None
        self.ocean = ocean = setup.ocean
        settings = self.settings
        equation = self.formulation.equation
        self.forced_months = self.needed_months(setup)
        with setup.clock.timing("solve"):
            levels = np.tile(ocean.levels, max(1, len(self.formulation.components)))
            backend = ocean_backend(equation, setup.comm, ocean.surface, levels, settings.solver)
            self.stepper = Stepper(equation, backend, settings.solver, settings.time.scheme)
        assert isinstance(backend.layout, OceanLayout)
        self.layout = backend.layout
        self.geometry = self.layout.geometry() | self._normals_of_open_edges()
        with setup.clock.timing("forcing"):
            self.formulation.law[START]  # so that the space has the symbols of any slopes that the start needs
            self.environment = self.environment_of(self._openers(), self.forced_months, setup.revisits)
            self.grounds = OceanGrounds(
                settings, ocean, self.layout, self.forced_months, setup.places, setup.landings, setup.revisits
            )
        _warn_of_mixed_concentration_units(self.environment, settings, setup.parameters)
        self.given_start: Array | None = None  # a density (level, node) in place of the law of the start
        if setup.start:
            points = np.stack(np.broadcast_arrays(*(self.geometry[name] for name in ("lon", "lat", "length"))), -1)
            with blame(START):
                values = setup.start.at(setup.comm, points.reshape(-1, 3))
            self.given_start = self._checked_start(values.reshape(self.layout.shape))

    def _openers(self) -> dict[str, Callable[[], Any]]:
        """Return the function that opens each forcing field, and each density outside an open edge, by name."""
        settings, ocean = self.settings, self.ocean
        density = Expected("1/m^2" if self.formulation.equation.space.has_classes else "1/m^3")
        inflows = {outside_name(edge): source for edge, source in settings.domain.inflows().items()}
        return {name: partial(self.open_forcing, name, *each) for name, each in settings.fields().items()} | {
            name: partial(open_field, name, source, density, ocean.bounds, ocean.at_sea)
            for name, source in inflows.items()
        }

    def environment_of(
        self, openers: Mapping[str, Callable[[], Any]], periods: Sequence[Period], revisits: bool
    ) -> Environment:
        """Return the Environment of some fields on this mesh, given the function that opens each by its name.

        With `revisits`, each of the `periods` will be needed many times. All ranks must call this.
        """
        space, calendar = self.formulation.equation.space, self.settings.time.calendar
        return Environment(openers, self.ocean, self.layout, periods, space, revisits, calendar)

    def open_forcing(self, name: str, source: Any, expected: Expected) -> Any:
        """Open the forcing of this `name` from its `source` in the case, and return it as an `io.grids.forcing.Field`.

        `expected` gives the unit and the range that the field must have.
        """
        return open_field(f"forcing.{name}", source, expected, self.ocean.bounds, self.ocean.at_sea)

    def _normals_of_open_edges(self) -> dict[str, Array]:
        """Return, by symbol, each component of each open edge's outward normal at this rank's nodes.

        It is scaled by the length of edge at a node over the node's area, and is zero away from the edge. The result is
        {} if no fish can cross an edge. All ranks must call this.
        """
        domain = self.settings.domain
        layout = self.layout
        if not (domain.opened() or self.formulation.equation.crossing):
            return {}
        normals = on_root(layout.comm, lambda: outward_normals(domain, self.ocean.surface))
        return {
            name: along[layout.node_numbers] / layout.areas
            for edge, normal in normals.items()
            for name, along in zip(outward_symbols(edge), normal, strict=True)
        }

    def needed_months(self, setup: Setup) -> list[Period]:
        """Return the months for which forcing and effort must be read."""
        return [*setup.spin_up_year, *setup.periods]

    def slices(self) -> MeshSlices:
        """Return the mesh as slices, one for each level, whose places are the surface's nodes, joined by its edges."""
        return MeshSlices(self.layout, self.layout.node_numbers, self.ocean.surface.edges, self.ocean.surface)

    def key(self, period: Period) -> Hashable:
        """Return a cache key that is equal for periods with the same forcing and the same recorded effort."""
        return self.environment.key(period), self.grounds.key(period)

    def fields(self, period: Period, warming: float = 0.0) -> Values:
        """Return a period's forcing at the nodes, and the "year" and "season" of its middle, by symbol.

        Every temperature is `warming` kelvins higher. All ranks must call this.
        """
        return self.environment.fields(period, warming) | date_in(period, 0.5)

    def start_values(self, parameters: ParameterValues) -> Values:
        """Return the symbols' values for the law of the start: parameters, geometry, and the first period's forcing.

        The date is that of the first period's start. All ranks must call this.
        """
        return {**parameters, **self.fields(self.periods[0]), **date_in(self.periods[0], 0.0), **self.geometry}

    def time_steps(self, period: Period) -> tuple[int, float]:
        """Return the number of a period's time steps and their length in seconds.

        A period that allows long steps takes only _LONG_STEPS, if that more than halves their number. It does not if
        the fish that enter through the boundary depend on those inside, since long steps may then not stay positive.
        """
        count, step = super().time_steps(period)
        if period.has_long_steps and not self.settings.lets_fish_multiply and count > 2 * _LONG_STEPS:
            return _LONG_STEPS, self.seconds(period) / _LONG_STEPS
        return count, step

    def place_map(self, table: Varying) -> PlaceMap:
        """Return the knots of a regular grid over the ocean, at which the deviations form a Matern random field.

        They are `table.spacing` apart, by default a quarter of its `range`. An InputError is raised if there is no
        range, or if there would be more than MOST_DEVIATIONS knots.
        """
        if (reach := table.range) is None:
            raise InputError('deviations over a map need a range, such as "1500 km"')
        grid = MaternGrid(self.ocean.bounds, table.spacing or reach / 4)
        if (count := math.prod(grid.shape)) > MOST_DEVIATIONS:
            raise InputError(f"the map would have {count:,} deviations, over {MOST_DEVIATIONS:,}; widen `spacing`")
        lon, lat = grid.knots()
        at_nodes = grid.interpolation(self.layout.patch.surface.points)
        return PlaceMap(at_nodes, {"lon": lon.tolist(), "lat": lat.tolist()}, lambda: grid.precision(reach))

    def guess_at_equilibrium(self) -> Array | None:
        """Return a pilot run's equilibrium, interpolated to this rank's (level, node), or None if there is none."""
        if (pilot := self.ocean.equilibrium) is None:
            return None
        return pilot.at(self.layout.patch.surface.points, self.layout.all_levels[self.layout.slab])

    def initial(self, parameters: ParameterValues) -> Array:
        """Return the initial density (level, node): `given_start` if there is one, or else that of the start's law.

        It is zero if the case starts empty. All ranks must call this.
        """
        return super().initial(parameters) if self.given_start is None or self.settings.is_empty else self.given_start


def _warn_of_mixed_concentration_units(environment: Environment, settings: OceanSettings, parameters: Declared) -> None:
    """Warn if a user's parameter and a further forcing field are concentrations in different kinds of unit.

    Concentrations by volume, by moles and by weight cannot be converted into each other unless the substance is known.
    """
    for field in settings.forcing.further():
        for name, (_, measure) in parameters.items():
            units = {environment.units[field], measure.unit}
            if name not in settings.all_parameters() and len(units) == 2 and units <= _CONCENTRATIONS:
                warn(
                    f"Laws get forcing.{field} in {environment.units[field]}, but {name} in {measure.unit}. If they "
                    "compare the two, write both in one kind of unit."
                )
