"""A case on a mesh that is coarse enough for quick checks, and for dense eigenvalues."""

import dataclasses
import math

from mpi4py import MPI

from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.ocean import Ocean
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.meshes import ocean_of

_NODES, _CELLS = 100, 8


def on_coarse_ocean(case: Case) -> tuple[Case, Ocean]:
    """Return a case of a model with a map and lengths on at most 8 size cells, and a coarse mesh of its sea.

    A mesh of over 200 nodes is replaced by one of the sea's largest connected part, with about 100. The case's domain
    neither adapts nor wraps round the globe.
    """
    cells = min(settings_of(case, SizedOcean).size.cells, _CELLS)
    case = case.with_entries({"size.cells": cells, "domain.adapt_nodes": None, "domain.adapted": None})
    case = case.with_entries({"domain.wraps": False})  # which DOLFINx cannot do
    ocean = ocean_of(case, MPI.COMM_SELF)
    if len(ocean.surface.points) > 2 * _NODES:
        sea = ocean.surface.polygon()
        shape = max(getattr(sea, "geoms", [sea]), key=lambda part: part.area)
        side = math.sqrt(shape.area / _NODES)
        surface = triangulate(shape.simplify(side / 6), lambda lon, lat: side, wraps=False)
        ocean = dataclasses.replace(ocean, surface=surface)
    return case, ocean
