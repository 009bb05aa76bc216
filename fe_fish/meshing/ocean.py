"""The mesh that a case asks for."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import shapely

from fe_fish.arrays import Array
from fe_fish.case.tables import Domain, Size
from fe_fish.errors import InputError, blame
from fe_fish.io.netcdf import Bounds
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import read_msh, triangulate
from fe_fish.meshing.surface import Surface, size_levels


@dataclass(frozen=True, eq=False)
class Ocean:
    surface: Surface
    levels: Array  # lengths, in m
    bounds: Bounds  # of the domain as the user gave it
    sea: Any  # the polygon outside which forcing is not trusted; None where there is no land

    def at_sea(self, lon: Array, lat: Array) -> Array:
        if self.sea is None:
            return np.ones(len(lon), bool)
        shapely.prepare(self.sea)
        return shapely.intersects_xy(self.sea, lon, lat)


def build_ocean(domain: Domain, size: Size, machines: int = 1) -> Ocean:
    """Mesh the domain, unless the solver would not fit in the memory of that many machines like this one."""
    if domain.mesh:
        with blame("domain.mesh"):
            surface = read_msh(domain.mesh)
        _check_memory(len(surface.points), size.cells + 1, machines)
        return Ocean(surface, size_levels(size), surface.bounds, surface.polygon().buffer(1e-8))
    coast = outline(domain)
    area = coast.shape.area * math.cos(math.radians(coast.shape.centroid.y))
    _check_memory(area / (math.sqrt(0.75) * domain.resolution**2), size.cells + 1, machines)
    surface = triangulate(coast.shape, lambda lon, lat: domain.resolution)
    return Ocean(surface, size_levels(size), coast.bounds, coast.sea)


def available_memory() -> float:
    """Bytes on this machine, or in this container if that has fewer."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return min(psutil.virtual_memory().total, int(text) if text.isdigit() else math.inf)


def _check_memory(nodes: float, levels: int, machines: int) -> None:
    # An unknown has about 4.5 log2(nodes) numbers in the factors, and about 90 elsewhere.
    needed = 8 * nodes * levels * (4.5 * math.log2(nodes + 1) + 90)
    if needed > machines * available_memory():
        raise InputError(
            f"domain.resolution and size.cells: about {nodes:,.0f} nodes by {levels:,} levels need "
            f"{needed / 1e9:,.0f} GB, but there are {machines * available_memory() / 1e9:,.0f} GB; "
            "coarsen either, or run on more machines"
        )
