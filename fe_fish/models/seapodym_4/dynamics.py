"""The Dynamics of the model seapodym-4: its grid's fields at the nodes, its start, and the habitat's slopes."""

import dataclasses
import math
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.tables import Expected
from fe_fish.errors import InputError, blame, warn
from fe_fish.fem.forms.pointwise import Linear, Program, Values
from fe_fish.fem.layout import OceanLayout
from fe_fish.fishing.harvest import Harvester
from fe_fish.fishing.removal import Cap
from fe_fish.io.foreign.dym import read_dym
from fe_fish.io.sphere import near_longitude
from fe_fish.meshing.cell_centres import follows_axes
from fe_fish.models.seapodym_4 import forcing
from fe_fish.models.seapodym_4.catch_from_start import CatchFromStart
from fe_fish.models.seapodym_4.constants import FLAT_DEGREE
from fe_fish.models.seapodym_4.form import SLOPES
from fe_fish.models.seapodym_4.grid import Grid
from fe_fish.models.seapodym_4.settings import Seapodym
from fe_fish.parallel import on_root, together
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.age_classes import AgeClassDynamics
from fe_fish.simulation.dynamics.base import Setup
from fe_fish.simulation.stages.derived import FieldGroup, NodalLaws


class CellSlopes:
    """The FieldGroup that gives the slopes of the habitat "index" at the cells' centres.

    They are central differences, or one-sided ones beside a coast.
    """

    names: Collection[str] = SLOPES

    def __init__(self, layout: OceanLayout, is_sea: Array) -> None:
        """Build the difference matrices. `is_sea` says whether each of this rank's nodes is at sea."""
        self._layout = layout
        first, second = layout.edges[is_sea[layout.edges].all(axis=1)].T
        points = layout.patch.surface.points
        steps = points[second] - points[first]
        steps[:, 0] = near_longitude(steps[:, 0], 0)
        nodes = sparse.eye_array(len(points), format="csr")
        self._slopes = {}
        for axis, name in enumerate(SLOPES):
            along = np.flatnonzero(abs(steps[:, 1 - axis]) < 1e-6)
            starts, ends = nodes[first[along]], nodes[second[along]]
            on_edges = sparse.diags_array(1 / (FLAT_DEGREE * steps[along, axis])) @ (ends - starts)
            touching = (starts + ends).T
            self._slopes[name] = sparse.diags_array(1 / np.maximum(touching.sum(axis=1), 1)) @ touching @ on_edges

    def __call__(self, values: Values) -> dict[str, Any]:
        """Return the eastward and the northward slope (level, node) of `values["index"]` per metre, by symbol.

        All ranks must call this.
        """
        slopes = {name: np.ascontiguousarray(values["index"] @ slope.T) for name, slope in self._slopes.items()}
        for field in slopes.values():
            self._layout.fill_overlap(field)  # the overlap's outermost nodes lack a neighbour on this rank
        return slopes

    def linearised(self, values: Values) -> Linear[dict[str, Any]]:
        """Return the map from changes of the symbols to those of the slopes. It gives {} unless "index" changes."""
        return lambda changes: self(changes) if "index" in changes else {}

    def pull_back(self, values: Values, weights: Mapping[str, Any], wanted: Collection[str]) -> dict[str, Any]:
        """Return a scalar's derivative by "index", under that name, given its derivatives `weights` by the slopes.

        The result is {} if `weights` has neither slope. `values` and `wanted` are not needed. All ranks must call this.
        """
        parts = [self._layout.return_overlap(weights[name]) @ self._slopes[name] for name in SLOPES if name in weights]
        return {"index": np.sum(parts, axis=0)} if parts else {}


class SeapodymDynamics(AgeClassDynamics):
    """The Dynamics of seapodym-4, which take their forcing and their start from SEAPODYM's `grid` of cells.

    `grid_cells` is the matrix that sums the cells in which effort and catch are counted into those of the `grid`.
    """

    settings: Seapodym
    # SEAPODYM takes a month's catch if enough fish are there, and otherwise applies a fishing mortality of 1 per month.
    removal_cap = Cap(1 / 3, 1 - math.exp(-1 / 2))

    def __init__(self, setup: Setup) -> None:
        """Read the grid, the topography and the start. All ranks must call this.

        Raises InputError if an adapted mesh does not follow the grid's cells, or if a case with a stock does not have
        exactly one start: `initial.file`, or one from Python. With reading = "published", it warns of cells between
        land on two sides, where SEAPODYM loses fish. It also warns if SEAPODYM would start from another month's
        forcing.
        """
        settings: Seapodym = setup.settings
        if setup.ocean and not follows_axes(setup.ocean.surface):
            raise InputError(
                "domain.adapted: this mesh is not one of the grid's cells; remove the entry to adapt again"
            )
        self.grid = grid = on_root(setup.comm, lambda: Grid(settings))
        places = dataclasses.replace(setup.places, edges=[*setup.places.edges, (grid.lon, grid.lat)])
        super().__init__(dataclasses.replace(setup, places=places))
        self.grid_cells = self.grounds.raster.grid_cells(grid.lon, grid.lat)
        points = self.layout.patch.surface.points
        layers = grid.layers.ravel()[grid.nearest(points)]
        self.geometry |= {
            "sea": 1.0 * self._is_wet(),
            "layers": 1.0 * layers,
            "has_all_layers": 1.0 * (layers == len(settings.forcing.temperature)),
            "topography": grid.interpolation(points) @ on_root(setup.comm, lambda: forcing.topography(settings, grid)),
            "row_lat": points[:, 1] + settings.on_cell_centres * grid.side / 2,  # SEAPODYM takes a row's northern edge
        }
        law = self.formulation.law
        self._born_at_sea = Program(self.formulation.equation.space, {0: law["sea"] * law["recruitment"]})
        if settings.initial.file and not settings.is_empty:
            if setup.replaces_start:
                raise InputError("initial.file: the case is given another start from Python too; remove one of the two")
            with together(setup.comm), blame("initial.file"):
                self.given_start = self._read_start(settings.initial.file)
        elif not (setup.replaces_start or settings.is_empty):
            raise InputError("initial.file: this is required, since the model has no start of its own")
        if settings.parameter_file:
            on_root(setup.comm, lambda: forcing.warn_if_seapodym_starts_elsewhere(settings))
        if settings.on_cell_centres and (leaky := grid.count_leaky()):
            warn(f"SEAPODYM loses fish from the {leaky} cell(s) that have land on two opposite sides. Here they stay.")

    def _is_wet(self) -> Array:
        """Return whether each of this rank's nodes is at sea, and so may have fish."""
        points = self.layout.patch.surface.points
        return self.ocean.at_sea(*points.T) if self.ocean.has_dry_nodes else np.ones(len(points), bool)

    def _read_start(self, path: Path) -> Array:
        """Return the initial density (level, node) per m^2, from a DYM file with each age class's fish per km^2.

        Negative densities are taken as zero, with a warning. Raises InputError for a wrong number of classes or cells,
        or for NaN or infinity at sea.
        """
        grid = self.grid
        classes = grid.values_of(read_dym(path), path)
        if len(classes) != len(self.ocean.levels):
            raise InputError(f"{path} has {len(classes)} classes, but the case has {len(self.ocean.levels)}")
        if not np.isfinite(classes[:, grid.is_sea]).all():
            raise InputError(f"{path} has NaN or infinity at sea")
        if (below := classes[:, grid.is_sea] < 0).any():
            warn(f"{below.sum():,} of its densities are below zero, as SEAPODYM's can be, and are taken as zero.")
        per_km2 = np.maximum(classes[self.layout.slab], 0, dtype=float).reshape(self.layout.shape[0], -1)
        in_cells = 1e-6 * per_km2[:, grid.nearest(self.grounds.raster.centres)]
        return np.ascontiguousarray(in_cells @ self.grounds.to_nodes.T)

    def open_forcing(self, name: str, source: Any, expected: Expected) -> Any:
        """Open the forcing of this `name` as a CellField, whose `source` is a DYM file on the grid's cells.

        A further field that the user has added is opened as in any ocean model. `expected` gives the unit and the range
        that the field must have.
        """
        if name in self.settings.forcing.further():
            return super().open_forcing(name, source, expected)
        return forcing.CellField(self.settings, self.grid, name, source, expected)

    def field_groups(self) -> list[FieldGroup]:
        """Return, in order, the groups of fields that follow from the forcing and the fish at a period's start.

        If the nodes are the cells' centres, two more come last: the habitat's slopes, and the velocity and diffusion
        that depend on them.
        """
        if not self.settings.on_cell_centres:
            return super().field_groups()
        movement = NodalLaws(self.layout, self.formulation.equation.space, self.formulation.after_slopes)
        return [*super().field_groups(), CellSlopes(self.layout, self._is_wet()), movement]

    def initial(self, parameters: ParameterValues) -> Array:
        """Return the initial density (level, node) per m^2, which is zero on land. All ranks must call this."""
        start = self.geometry["sea"] * super().initial(parameters)
        self.layout.fill_overlap(start)
        return start

    def larvae_law(self, period: Period) -> Program:
        """Return the Program for the larvae per m^2 born at a period's end, zero on land. Its result has the key 0."""
        return self._born_at_sea

    def nursery(self, period: Period) -> Array:
        """Return the density added per second for a rate of recruitment of one, which is zero on land.

        The result broadcasts to (level, node).
        """
        return self.geometry["sea"] * super().nursery(period)

    def key(self, period: Period) -> Hashable:
        """Return a cache key that is equal for periods with the same calendar month, forcing and effort."""
        return period.number, super().key(period)

    def fields(self, period: Period, warming: float = 0.0) -> Values:
        """Return a period's forcing and date, with SEAPODYM's "day" of the year and its "daylight" at each node.

        Daylight is a fraction of the 24 hours. Temperatures are `warming` kelvins higher.
        """
        day = self.settings.day_of_year(period)
        sun = {"day": day, "daylight": forcing.daylight(self.geometry["row_lat"], day)}
        return {**sun, **super().fields(period, warming)}

    def closing_stages(self, harvester: Harvester) -> list[Stage]:
        """Return CatchFromStart for any fleets whose `removes` is not set, and then the stages of ageing.

        `removes` is set for a fleet that its catch drives. The others' catches are computed from the density at the
        period's start, as in SEAPODYM.
        """
        fleets = [name for name, fleet in self.settings.fleets.items() if not fleet.removes]
        counting = [CatchFromStart(fleets, self.geometry["row_lat"], self.seconds)] if fleets else []
        return [*counting, *super().closing_stages(harvester)]
