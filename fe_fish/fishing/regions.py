"""The places that rows of tables refer to: cells of any size, named regions, or the whole domain."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.tables import Box
from fe_fish.errors import blame
from fe_fish.fishing.raster import Raster
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.shapes import read_area
from fe_fish.io.sphere import Bounds, boxes_within, within

_OBLIQUE_STEP = 0.25  # degrees, to which sides that are neither meridians nor parallels are followed
_MOST_SIDES = 500  # along meridians or along parallels; more are followed as the oblique ones are


class Regions:
    """A case's regions. `areas` has each one's polygon in the domain's longitudes by name; "" is the whole domain."""

    def __init__(self, regions: Mapping[str, Box | Path], closed: Mapping[str, Box | Path], bounds: Bounds) -> None:
        """Read the polygons of the `regions` and of the `closed` areas, and clip them to the domain's `bounds`.

        `closed` has the areas that scenarios close, by the entries of the case that give them. They are in `areas`, but
        not in `names`.
        """
        self._bounds = bounds
        self.names = list(regions)
        around = bounds[0] - 1e-6, bounds[1] - 1, bounds[2] + 1e-6, bounds[3] + 1  # holds the nodes on the edge too
        self.areas = {"": shapely.box(*bounds)}
        for name, region in {**regions, **closed}.items():
            with blame(name if name in closed else f"regions.{name}"):
                area = shapely.box(*region.bounds) if isinstance(region, Box) else read_area(region)
            self.areas[name] = within(area, around)

    def edges(self) -> tuple[Array, Array]:
        """Return the longitudes and the latitudes at which a raster needs edges to follow the regions.

        Sides along meridians and parallels are followed exactly, unless there are very many, and others in steps of
        _OBLIQUE_STEP degrees. The edges are not sorted, and may repeat.
        """
        rings = shapely.get_rings(shapely.get_parts(list(self.areas.values())))
        found: tuple[list[Array], list[Array]] = [np.empty(0)], [np.empty(0)]
        corners = shapely.get_coordinates(rings)
        is_intricate = max(len(np.unique(corners[:, 0])), len(np.unique(corners[:, 1]))) > _MOST_SIDES
        for ring in rings:
            points = np.array(ring.coords)
            is_constant = np.diff(points, axis=0) == 0  # along each side, by coordinate
            for axis, edges in enumerate(found):
                exact = points[1:][is_constant[:, axis], axis]
                if len(points) < _MOST_SIDES / len(rings) or not is_intricate:
                    edges.append(exact)
                if is_intricate or not is_constant.any(axis=1).all():
                    origin = self._bounds[axis]
                    steps = (np.array(ring.bounds[axis::2]) - origin) / _OBLIQUE_STEP
                    edges.append(origin + _OBLIQUE_STEP * np.arange(np.floor(steps[0]), steps[1] + 1))
        return np.concatenate(found[0]), np.concatenate(found[1])

    def zones(self, rows: pd.DataFrame, raster: Raster) -> tuple[Array, sparse.csr_array]:
        """Return each row's number among the distinct places, and the matrix (zone, raster cell) of those places.

        A row's place is its cell, in the columns EDGES, or else its `region`. The matrix has the share of each raster
        cell that lies in each place.
        """
        is_cell = rows["west"].notna().to_numpy()
        edges = rows.loc[is_cell, EDGES].to_numpy(float, copy=True)
        edges[:, :2] -= 360 * np.floor((edges[:, :1] - self._bounds[0] + 1e-9) / 360)  # one cell has one number
        boxes, box = np.unique(np.round(edges, 9), axis=0, return_inverse=True)
        region, names = pd.factorize(rows["region"][~is_cell])
        zone = np.empty(len(rows), int)
        zone[is_cell] = box.ravel()
        zone[~is_cell] = len(boxes) + region
        pieces, owner = boxes_within(boxes, self._bounds)
        joined = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (len(boxes), len(owner)))
        named = [raster.shares(self.areas[name]) for name in names]
        return zone, sparse.vstack([joined @ raster.boxes(pieces), *named], format="csr")


def cell_edges(rows: pd.DataFrame, bounds: Bounds) -> tuple[Array, Array]:
    """Return the distinct longitudes and the distinct latitudes of the edges of the rows' cells, inside the bounds."""
    pieces = boxes_within(rows.loc[rows["west"].notna(), EDGES].drop_duplicates().to_numpy(float), bounds)[0]
    pieces = np.round(pieces[(pieces[:, 3] > bounds[1]) & (pieces[:, 2] < bounds[3])], 9)
    return np.unique(np.clip(pieces[:, :2], *bounds[::2])), np.unique(np.clip(pieces[:, 2:], *bounds[1::2]))
