"""A case on its ocean mesh, with its forcing."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import InputError
from fe_fish.io.fishery import EDGES
from fe_fish.meshing.ocean import Ocean, available_memory
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.models.settings import InOcean
from fe_fish.numerics.elements import compile_elements
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.pointwise import Program, Values
from fe_fish.numerics.stepping import Stepper
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.environment import Environment
from fe_fish.simulation.marching import Parameters, Passage, Simulator
from fe_fish.simulation.raster import even_edges
from fe_fish.simulation.regions import Regions


class OceanSimulator(Simulator):
    layout: Layout
    settings: InOcean

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean, observed: Sequence[pd.DataFrame] = ()) -> None:
        """Catches will be asked for in the places of `observed`."""
        super().__init__(case, comm)
        self.ocean, settings = ocean, self.settings
        self.lon, self.lat = on_root(comm, self._output_grid)
        with self.clock.timing("compile"):
            compile_elements(comm)
        with self.clock.timing("solve"):
            self.layout = Layout(
                comm, ocean.surface, ocean.levels, settings.solver.size_ranks, not isinstance(settings, OceanSize)
            )
            self.stepper = Stepper(self.model.equation, self.layout, settings.solver, settings.time.scheme)
        with self.clock.timing("forcing"):
            self.regions = on_root(comm, lambda: Regions(settings.regions, ocean.bounds))
            tables = [*observed, *(table.tally.rows for table in self.landings.values())]
            grids = [(self.lon, self.lat), *map(self.regions.edges, tables)]
            self.environment = Environment(settings, ocean, self.layout, self.needed_months(), grids, self.regions)
        self.geometry, self.rows, self.raster = self.layout.geometry(), self.environment.rows, self.environment.raster
        self.cell_areas, self.cell_integrals = self.raster.areas, self.raster.integrals
        self.to_nodes, self.node_numbers = self.raster.to_nodes, self.layout.patch.nodes
        self.place_landings()
        self.plan_cache(revisits=False)

    def needed_months(self) -> list[Month]:
        return [*self.spin_up_year, *self.months]

    def _output_grid(self) -> tuple[Array, Array]:
        (west, south, east, north), (smallest, largest) = self.ocean.bounds, self.settings.size_range()
        output = self.settings.output
        values = (east - west) * (north - south) / output.grid**2 * ((largest - smallest) / output.size_bins + 1)
        if 40 * values * max(1, len(self.settings.fleets)) > available_memory():
            raise InputError("output.grid and output.size_bins: a month's output would not fit in memory; widen either")
        return even_edges(west, east, output.grid), even_edges(south, north, output.grid)

    def level_lengths(self) -> Array:
        return self.ocean.levels

    def key(self, month: Month) -> Hashable:
        return self.environment.keys[month]

    def fields(self, month: Month) -> Values:
        return self.environment.conditions(month).fields

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        return self.environment.conditions(month).effort[fleet]

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        return self.regions.zones(rows, self.raster)

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        j, i = np.divmod(np.arange((len(self.lat) - 1) * (len(self.lon) - 1)), len(self.lon) - 1)
        edges = self.lon[i], self.lon[i + 1], self.lat[j], self.lat[j + 1]
        return pd.DataFrame(dict(zip(EDGES, edges, strict=True))), self.raster.grid_cells(self.lon, self.lat)

    def map_of(self, zones: sparse.csr_array, zone: Array, values: Array) -> Array:
        """The mean of a value for each of some rows, on the output grid."""
        spread = (self.output_zones()[1] * self.cell_areas) @ zones.T
        total, count = (spread @ np.bincount(zone, each, zones.shape[0]) for each in (values, None))
        return (total / np.where(count > 0, count, np.nan)).reshape(len(self.lat) - 1, -1)


class OceanSizeSimulator(OceanSimulator):
    settings: OceanSize

    @cached_property
    def _spawning(self) -> Program:
        return Program(self.model.equation.space, {0: self.model.equation.spawning})

    def spawning(self, passage: Passage, parameters: Parameters) -> Array:
        return self._spawning(passage.values)[0]

    def initial(self) -> Array:
        """Equation (47)."""
        start = self.settings.initial
        return start.density * np.exp(-start.decay * self.geometry["length"]) * np.ones(self.layout.shape)
