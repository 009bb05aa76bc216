"""Rows of effort and catch whose cells lie just inland of a mesh's coast, which is coarser than the real one."""

import numpy as np
import pandas as pd
import shapely

from fe_fish.arrays import Array
from fe_fish.errors import warn
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.sphere import Bounds, boxes_within, near_longitude
from fe_fish.io.tables.tally import Tally
from fe_fish.meshing.surface import Surface

_HAIR = 1e-7  # degrees. A cell that only touches the sea has none of it.


class Coast:
    """The triangles of a mesh inside a domain's `bounds`. Its coast leaves out details of up to `detail` degrees."""

    def __init__(self, surface: Surface, bounds: Bounds, detail: float) -> None:
        self._bounds = bounds
        self._triangles = shapely.polygons(surface.corners)
        self._tree = shapely.STRtree(self._triangles)
        self._reach = np.maximum(surface.spacing[surface.triangles].max(axis=1), detail)  # of each triangle, inland

    def move_to_sea(self, entry: str, tally: Tally) -> None:
        """Move each row that lies inland by no more than a triangle's side to the nearest cell of its grid with sea.

        All tables of one grid are moved alike, so a fleet's catch stays with its effort. The reach is at least the
        coast's `detail`. `tally.rows` is replaced, and a warning that names the table's `entry` gives the share of its
        total value that has moved. Rows without a cell or a value stay where they are.
        """
        rows = tally.rows
        is_cell = (rows["west"].notna() & rows["value"].notna()).to_numpy()
        cells, cell = np.unique(rows.loc[is_cell, EDGES].to_numpy(float), axis=0, return_inverse=True)
        shifts = np.zeros((len(rows), 4))
        shifts[is_cell] = np.repeat(self._shifts(cells), 2, axis=1)[cell.ravel()]
        if (is_moved := shifts.any(axis=1)).any():
            tally.rows = rows.assign(**dict(zip(EDGES, (rows[EDGES].to_numpy(float) + shifts).T, strict=True)))
            if moved := rows["value"][is_moved].sum():
                warn(
                    f"{entry}: {moved / rows['value'].sum():.1%} of its total lies just inland of the mesh's coast, "
                    f"and is moved to the nearest sea, by {abs(shifts).max():.2g} degree at most."
                )

    def _shifts(self, cells: Array) -> Array:
        """Return the degrees (cell, 2) east and north that take some cells, which are rows of EDGES, to the sea.

        They are zero for a cell that has sea already, or that lies too far inland.
        """
        sizes = cells[:, 1::2] - cells[:, ::2]
        centres = (cells[:, 1::2] + cells[:, ::2]) / 2
        centres[:, 0] = near_longitude(centres[:, 0], (self._bounds[0] + self._bounds[2]) / 2)
        boxes = shapely.box(*(centres - sizes / 2 + _HAIR).T, *(centres + sizes / 2 - _HAIR).T)
        is_dry = shapely.intersects(boxes, shapely.box(*self._bounds))
        is_dry[self._tree.query(boxes, "intersects")[0]] = False
        dry = np.flatnonzero(is_dry)
        points = shapely.points(centres[dry])
        nearest = self._tree.nearest(points)
        triangles = self._triangles[nearest]
        shore = shapely.get_coordinates(shapely.shortest_line(points, triangles))[1::2]
        afloat = shore + 1e-3 * (shapely.get_coordinates(shapely.centroid(triangles)) - shore)
        is_near = shapely.distance(boxes[dry], triangles) <= self._reach[nearest]
        shifts = np.zeros(centres.shape)
        shifts[dry] = is_near[:, None] * sizes[dry] * np.round((afloat - centres[dry]) / sizes[dry])
        return shifts


def are_outside(rows: pd.DataFrame, bounds: Bounds) -> Array:
    """Return whether each row has a cell that lies wholly beyond a domain's bounds.

    The result is False for a row that names a region in place of a cell.
    """
    is_cell = rows["west"].notna().to_numpy()
    pieces, owner = boxes_within(rows.loc[is_cell, EDGES].to_numpy(float), bounds)
    west, east, south, north = pieces.T
    overlaps = (east > bounds[0]) & (west < bounds[2]) & (north > bounds[1]) & (south < bounds[3])
    found = np.zeros(len(rows), bool)
    found[is_cell] = np.bincount(owner, overlaps, is_cell.sum()) == 0
    return found
