"""A case on its ocean mesh, with its forcing."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_MAP_CELLS
from fe_fish.case.months import Month
from fe_fish.case.tables import Box, EffortTable
from fe_fish.errors import InputError
from fe_fish.io.layouts import EDGES
from fe_fish.meshing.ocean import Ocean, available_memory
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.models.settings import InOcean
from fe_fish.numerics.elements import compile_elements
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.pointwise import Values
from fe_fish.numerics.stepping import Stepper
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.effort import TableEffort
from fe_fish.simulation.environment import Environment
from fe_fish.simulation.gridding import put_on_grid
from fe_fish.simulation.marching import Simulator
from fe_fish.simulation.observations import Tally
from fe_fish.simulation.raster import even_edges
from fe_fish.simulation.regions import Regions, cell_edges


@dataclass(frozen=True)
class Places:
    """Where catches will be asked for, besides the places that the case's own fleets and output have."""

    observed: Mapping[str, Tally] = field(default_factory=dict)  # by the entry of the case; the rows may be gridded
    closed: Mapping[str, Box | Path] = field(default_factory=dict)  # by the entry of a scenario
    edges: Sequence[tuple[Array, Array]] = ()  # longitudes and latitudes of other cells


class OceanSimulator(Simulator):
    layout: Layout
    settings: InOcean

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean, places: Places) -> None:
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
            self.regions = on_root(comm, lambda: Regions(settings.regions, places.closed, ocean.bounds))
            efforts = on_root(comm, self._read_efforts)
            tallies = {table.entry: table.tally for table in (*efforts.values(), *self.landings.values())}
            tallies |= {f"{entry} (observed)": tally for entry, tally in places.observed.items()}
            put_on_grid(tallies, ocean.bounds, settings.output.grid)
            grids = [(self.lon, self.lat), self.regions.edges(), *places.edges]
            grids += [cell_edges(tally.rows, ocean.bounds) for tally in tallies.values()]
            months = self.needed_months()
            self.environment = Environment(settings, ocean, self.layout, months, efforts, self.regions, grids)
        self.geometry, self.rows, self.raster = self.layout.geometry(), self.environment.rows, self.environment.raster
        self.cell_areas, self.cell_integrals = self.raster.areas, self.raster.integrals
        self.to_nodes, self.node_numbers = self.raster.to_nodes, self.layout.patch.nodes
        self.place_landings()
        self.plan_cache(revisits=False)

    def _read_efforts(self) -> dict[str, TableEffort]:
        return {
            name: TableEffort(self.settings, name, fleet.effort_key, self.needed_months())
            for name, fleet in self.settings.fleets.items()
            if isinstance(getattr(fleet, fleet.effort_key), EffortTable)
        }

    def needed_months(self) -> list[Month]:
        return [*self.spin_up_year, *self.months]

    def _output_grid(self) -> tuple[Array, Array]:
        (west, south, east, north), (smallest, largest) = self.ocean.bounds, self.settings.size_range()
        output = self.settings.output
        values = (east - west) * (north - south) / output.grid**2 * ((largest - smallest) / output.size_bins + 1)
        if (east - west) * (north - south) / output.grid**2 > MOST_MAP_CELLS:
            raise InputError(f"output.grid: a map can have {MOST_MAP_CELLS:,} cells at most; widen them")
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

    def effort_weights(self, month: Month, fleet: str) -> Array:
        return self.cell_areas * month.relative_length(self.settings.time.calendar)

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

    def initial(self) -> Array:
        """Equation (47)."""
        start = self.settings.initial
        return start.density * np.exp(-start.decay * self.geometry["length"]) * np.ones(self.layout.shape)
