"""The mesh that a case asks for."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.case.domain import Domain
from fe_fish.errors import InputError, blame
from fe_fish.io.memory import available_memory
from fe_fish.io.sphere import Bounds
from fe_fish.meshing.coast import Outline, outline
from fe_fish.meshing.grid import grid_surface
from fe_fish.meshing.mesher import joinable, read_adapted, read_msh, triangulate
from fe_fish.meshing.surface import Surface
from fe_fish.meshing.surface_checks import check_surface

_LARGEST_PILOT = 5000  # nodes; small enough for one rank


@dataclass(frozen=True, eq=False)
class PilotDensity:
    """A density (level, node) on the small mesh of a pilot run."""

    points: Array
    levels: Array
    density: Array

    def at(self, points: Array, levels: Array) -> Array:
        """Return the density (level, node) on another mesh, with these `points` (node, 2) and `levels`.

        It is a distance-weighted mean of the three nearest nodes, and linear between levels. Beyond the first and the
        last level it is constant.
        """
        distance, nearest = KDTree(self.points).query(points, k=[1, 2, 3])
        weights = 1 / (distance**2 + 1e-20)
        by_node = (self.density[:, nearest] * weights).sum(axis=2) / weights.sum(axis=1)
        return np.column_stack([np.interp(levels, self.levels, hat) for hat in np.eye(len(self.levels))]) @ by_node


@dataclass(frozen=True, eq=False)
class Ocean:
    """A case's mesh: its triangulated `surface`, and the `levels` along which that is extruded."""

    surface: Surface
    levels: Array  # lengths in m, or the numbers of age classes
    bounds: Bounds  # of the domain as the user gave it
    sea: Any  # the polygon outside which forcing is not trusted; None where there is no land
    chosen: dict[str, Any] = field(default_factory=dict)  # the entries of the case that solver.accuracy has chosen
    estimates: dict[str, Any] = field(default_factory=dict)  # the estimated errors, as a summary reports them
    equilibrium: PilotDensity | None = None  # the equilibrium that a pilot run found, if any
    cell: float | None = None  # the side in degrees of the grid's cells, if the mesh follows those
    has_dry_nodes: bool = False  # whether it is a mesh of `cell_centres`, some of whose nodes are not at sea

    def refined(self) -> "Ocean":
        """Return the same sea, meshed with triangles of half the side.

        The levels stay the same, and a mesh of a grid's cells gets cells of half the side. Raises InputError for a mesh
        with dry nodes, whose cells are part of its model.
        """
        if self.has_dry_nodes:
            raise InputError("this case is solved on its grid's own cells, which are part of its model; none is finer")
        if self.cell is None:
            return dataclasses.replace(self, surface=self.surface.split())
        surface = grid_surface(self.surface.polygon(), self.bounds, self.cell / 2, self.surface.wraps)
        return dataclasses.replace(self, surface=surface, cell=self.cell / 2)

    def at_sea(self, lon: Array, lat: Array) -> Array:
        """Return whether each point, given in degrees, lies in the polygon `sea`. Without a polygon, all do."""
        if self.sea is None:
            return np.ones(len(lon), bool)
        shapely.prepare(self.sea)
        return shapely.intersects_xy(self.sea, lon, lat)


def build_ocean(domain: Domain, levels: Array, machines: int = 1) -> Ocean:
    """Return the mesh that a domain asks for. If that is still to be adapted, return the even mesh of its pilot run.

    `levels` are the lengths (m) or class numbers along which it is extruded; those in a file `domain.adapted` replace
    them. InputError is raised if the solver would not fit in the memory of so many `machines` like this one.
    """
    wraps = domain.wraps
    if domain.mesh:
        with blame("domain.mesh"):
            surface = read_msh(domain.mesh, wraps)
            check_surface(surface, wraps)
        check_memory(len(surface.points), len(levels), machines)
        return Ocean(surface, levels, surface.bounds, surface.polygon().buffer(1e-8))
    coast = outline(domain)
    if domain.adapted:
        surface, levels = _adapted_mesh(domain, coast.shape.bounds, levels)
        check_memory(len(surface.points), len(levels), machines)
        return Ocean(surface, levels, coast.bounds, coast.sea)
    check_memory(domain.adapt_nodes or nodes_at(coast, domain.resolution), len(levels), machines)
    if domain.on_grid:
        surface = grid_surface(coast.shape, coast.bounds, domain.resolution, wraps)
        return Ocean(surface, levels, coast.bounds, coast.sea, cell=domain.resolution)
    if domain.adapt_nodes:  # an even mesh for the pilot run
        resolution = math.sqrt(nodes_at(coast, 1.0) / min(domain.adapt_nodes / 2, _LARGEST_PILOT))
        surface = triangulate(coast.shape, joinable(coast.shape, lambda lon, lat: resolution), wraps=wraps)
        return Ocean(surface, levels, coast.bounds, coast.sea)
    surface = triangulate(coast.shape, lambda lon, lat: domain.resolution, wraps=wraps)
    return Ocean(surface, levels, coast.bounds, coast.sea)


def _adapted_mesh(domain: Domain, bounds: Bounds, levels: Array) -> tuple[Surface, Array]:
    """Read and return the surface and the levels (m) of the file `domain.adapted`.

    Raises InputError unless they match these `bounds` to within `domain.resolution`, and the number and range of these
    `levels`.
    """
    assert domain.adapted
    with blame("domain.adapted"):
        surface, graded = read_adapted(domain.adapted, domain.wraps)
        if not np.allclose(surface.bounds, bounds, atol=domain.resolution):
            raise InputError("the mesh is of another domain; remove this entry to adapt again")
        if len(graded) != len(levels) or not np.allclose(graded[[0, -1]], levels[[0, -1]]):
            raise InputError("the mesh has other sizes than [size] asks for; remove this entry to adapt again")
    return surface, graded


def with_adapted_mesh(ocean: Ocean, domain: Domain) -> Ocean:
    """Return a copy of an ocean whose surface and levels are read from the file `domain.adapted`.

    Raises InputError if that file is of another domain, or has another number or range of levels.
    """
    surface, levels = _adapted_mesh(domain, ocean.surface.bounds, ocean.levels)
    return dataclasses.replace(ocean, surface=surface, levels=levels)


def nodes_at(coast: Outline, resolution: float) -> float:
    """Return roughly how many nodes an even mesh of an outline has, with triangles of `resolution` degrees of arc."""
    return float(coast.shape.area * math.cos(math.radians(coast.shape.centroid.y)) / (math.sqrt(0.75) * resolution**2))


def check_memory(nodes: float, levels: int, machines: int) -> None:
    """Raise InputError if the solver for so many nodes and levels would not fit in so many `machines` like this one.

    The need is estimated as 8 * nodes * levels * (4.5 log2(nodes) + 90) bytes, and is compared with `machines` times
    `available_memory()`.
    """
    # An unknown has about 4.5 log2(nodes) numbers in the factors, and about 90 elsewhere.
    needed = 8 * nodes * levels * (4.5 * math.log2(nodes + 1) + 90)
    if needed > machines * available_memory():
        raise InputError(
            f"domain.resolution and size.cells: about {nodes:,.0f} nodes by {levels:,} levels need "
            f"{needed / 1e9:,.2f} GB, but this job may use {machines * available_memory() / 1e9:,.2f} GB; "
            "coarsen either, or ask for more memory or more machines"
        )
