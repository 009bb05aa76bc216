"""The zones of a file, such as exclusive economic zones, and the share of each cell's sea that lies in each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_ZONES
from fe_fish.case.zones import ELSEWHERE, ZoneFile
from fe_fish.errors import InputError
from fe_fish.io.shapes import read_named_areas
from fe_fish.io.sphere import Bounds, position_in, within

_DETAIL = 0.005  # degrees, to which the zones' edges are simplified
_SLIVER = 0.02  # of an area: smaller gaps and overlaps between zones come from the way in which they were drawn


def read_zones(source: ZoneFile, bounds: Bounds) -> dict[str, Any]:
    """Return the polygon of each zone that reaches into some `bounds`, by name and in the longitudes of those.

    Raises InputError if there are none, if there are too many, or if two overlap.
    """
    areas = read_named_areas(source.file, source.name)
    zones = {name: within(shapely.simplify(area, _DETAIL), bounds) for name, area in areas.items()}
    zones = {name: area for name, area in zones.items() if not area.is_empty}
    if not zones:
        raise InputError(f"no feature of {source.file.name} lies in the domain")
    if len(zones) > MOST_ZONES:
        raise InputError(f"the domain has {len(zones):,} zones, and the limit is {MOST_ZONES}; give another `name`")
    if ELSEWHERE in zones:
        raise InputError(f"the name '{ELSEWHERE}' stands for the rest of the sea; give that zone another")
    _refuse_overlaps(zones)
    return zones


def _refuse_overlaps(zones: Mapping[str, Any]) -> None:
    """Raise InputError if two of some polygons, which are by name, share more than a sliver of the smaller one."""
    names, areas = list(zones), np.array(list(zones.values()))
    for first, second in shapely.STRtree(areas).query(areas, "intersects").T:
        if first < second:
            shared = areas[first].intersection(areas[second])
            if shared.area > _SLIVER * min(areas[first].area, areas[second].area):
                raise InputError(
                    f"'{names[first]}' and '{names[second]}' overlap near {position_in(shared)}; make the shared area "
                    "a zone of its own, or use [regions], which may overlap"
                )


def shares_of_sea(cells: Array, sea: Any, areas: list[Any]) -> sparse.csr_array:
    """Return the matrix (area, cell) of the share of each cell's sea that lies in each of some polygons.

    The `cells` are Shapely rectangles, and `sea` is a polygon, or None if there is no land. A cell in which that has
    no sea counts whole.
    """
    tree, rows = shapely.STRtree(cells), []
    shapely.prepare([sea, *areas])
    for area in areas:
        touched = tree.query(area, "intersects")
        share = np.zeros(len(cells))
        share[touched] = 1.0
        cut = touched[~shapely.contains(area, cells[touched])]
        water = cells[cut]
        if sea is not None:
            is_coastal = ~shapely.contains(sea, water)
            at_sea = shapely.intersection(water[is_coastal], sea)
            water[is_coastal] = np.where(shapely.area(at_sea) > 0, at_sea, water[is_coastal])
        share[cut] = shapely.area(shapely.intersection(water, area)) / shapely.area(water)
        rows.append(sparse.csr_array(share[None]))
    return sparse.vstack(rows, format="csr")


def partition(cells: Array, sea: Any, zones: Mapping[str, Any]) -> sparse.csr_array:
    """Return the matrix (zone + 1, cell) of the shares of each cell's sea in some `zones`, and last in none of them.

    Each column adds up to one. The arguments are as in `shares_of_sea`.
    """
    shares = shares_of_sea(cells, sea, list(zones.values()))
    total = shares.sum(axis=0)
    is_covered = total > 1 - _SLIVER
    rest = sparse.csr_array(np.where(is_covered, 0.0, 1 - total)[None])
    return sparse.vstack([shares @ sparse.diags_array(1 / np.where(is_covered, total, 1)), rest], format="csr")
