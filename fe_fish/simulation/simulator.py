"""A case on its mesh, advanced a month at a time."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import InputError, SolverError
from fe_fish.io.results import Axes
from fe_fish.meshing.ocean import Ocean, available_memory
from fe_fish.numerics.elements import compile_elements
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.pointwise import Values
from fe_fish.numerics.stepping import Stepper, Stretch, System
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, build, parameters_of
from fe_fish.simulation.clock import Clock
from fe_fish.simulation.environment import Environment
from fe_fish.simulation.raster import even_edges
from fe_fish.simulation.regions import Regions


@dataclass(frozen=True, eq=False)
class Passage:
    """A month that has been simulated."""

    month: Month
    values: Values  # the parameters, fields and geometry that held in it
    system: System
    stretch: Stretch


class Simulator:
    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        ocean: Ocean,
        observed: Sequence[pd.DataFrame] = (),
        revisits: bool = False,
    ) -> None:
        """Catches will be asked for in the places of `observed`. `revisits` says that an adjoint will follow."""
        self.settings = settings = case.settings
        self.parameters = {name: value for name, (value, _) in parameters_of(case).items()}
        self.months = months_from_start(settings.time, settings.time.months)
        spins = settings.spin_up.years or settings.spin_up.tolerance
        self.spin_up_year = months_from_start(settings.time, 12 if spins else 0)
        self.clock, self.ocean = Clock(), ocean
        self.axes = on_root(comm, self._axes)
        with self.clock.timing("compile"):
            compile_elements(comm)
            self.model = build(case)
        with self.clock.timing("solve"):
            self.layout = Layout(comm, ocean.surface, ocean.levels, settings.solver.size_ranks)
            self.stepper = Stepper(self.model.equation, self.layout, settings.solver, settings.time.scheme)
        with self.clock.timing("forcing"):
            self.regions = on_root(comm, lambda: Regions(settings.regions, ocean.bounds))
            grids = [(self.axes.lon, self.axes.lat), *map(self.regions.edges, observed)]
            months = [*self.spin_up_year, *self.months]
            self.environment = Environment(settings, ocean, self.layout, months, grids, self.regions)
        self.geometry = self.layout.geometry()
        uses = Counter(map(self._key, [*self.spin_up_year, *self.spin_up_year, *self.months]))
        size = 1.5 * comm.allreduce(self.stepper.solver.pattern.bytes(self.layout.shape[0]), MPI.MAX)
        recurring = [key for key, count in uses.most_common() if count > 1 or revisits]
        self._kept = set(recurring[: int(settings.solver.cache * 1e6 // size)])
        self._systems: dict[Hashable, tuple[Mapping[str, float], System]] = {}

    def _axes(self) -> Axes:
        (west, south, east, north), (smallest, largest) = self.ocean.bounds, self.settings.size.range
        output, fleets = self.settings.output, list(self.settings.fleets)
        values = (east - west) * (north - south) / output.grid**2 * ((largest - smallest) / output.size_bins + 1)
        if 40 * values * max(1, len(fleets)) > available_memory():
            raise InputError("output.grid and output.size_bins: a month's output would not fit in memory; widen either")
        size = np.minimum(even_edges(smallest, largest, output.size_bins), largest)
        lon, lat = even_edges(west, east, output.grid), even_edges(south, north, output.grid)
        return Axes(lon, lat, size, self.months, self.settings.time.calendar, fleets)

    def initial(self) -> Array:
        """Equation (47)."""
        start = self.settings.initial
        return start.density * np.exp(-start.decay * self.geometry["length"]) * np.ones(self.layout.shape)

    def steps(self, month: Month) -> tuple[int, float]:
        """Their number and their length in seconds."""
        seconds = month.seconds(self.settings.time.calendar)
        count = max(1, round(seconds / self.settings.time.step))
        return count, seconds / count

    def _key(self, month: Month) -> Hashable:
        return self.environment.keys[month], self.steps(month)[1]

    def values(self, month: Month, parameters: Mapping[str, float]) -> Values:
        with self.clock.timing("forcing"):
            return {**parameters, **self.environment.conditions(month).fields, **self.geometry}

    def system(self, month: Month, parameters: Mapping[str, float]) -> System:
        """The month's operator and factors: those of an earlier month like it, if they were worth keeping."""
        key = self._key(month)
        if key in self._systems and self._systems[key][0] == parameters:
            return self._systems[key][1]
        self._systems.pop(key, None)
        values = self.values(month, parameters)
        with self.clock.timing("solve"):
            system = self.stepper.prepare(values, self.steps(month)[1])
        if key in self._kept:
            self._systems[key] = dict(parameters), system
        return system

    def march(
        self, months: Sequence[Month], density: Array, parameters: Mapping[str, float], keep: bool = False
    ) -> Iterator[Passage]:
        for month in months:
            try:
                system = self.system(month, parameters)
                with self.clock.timing("solve"):
                    stretch = self.stepper.advance(system, density, self.steps(month)[0], keep=keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = stretch.end
            yield Passage(month, self.values(month, parameters), system, stretch)

    def spin_up(self, parameters: Mapping[str, float]) -> Iterator[tuple[Passage, float | None]]:
        """Repeat the first year from the initial density. A year's last month comes with the year's relative change."""
        plan, mass = self.settings.spin_up, self.stepper.assembler.mass
        density, years, change = self.initial(), 0, np.inf
        while years < plan.years or (plan.tolerance and change > plan.tolerance):
            if years >= max(plan.years, plan.max_years):
                raise SolverError(
                    f"the annual cycle still changes by {change:.1e} after {years} years; "
                    "raise spin_up.max_years or spin_up.tolerance"
                )
            start = density
            for passage in self.march(self.spin_up_year, start, parameters):
                density, last = passage.stretch.end, passage.month == self.spin_up_year[-1]
                if last:
                    change = self.layout.total(mass * abs(density - start)) / (self.layout.total(mass * density) or 1)
                yield passage, change if last else None
            years += 1
