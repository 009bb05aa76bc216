"""Tables of single sets or tows, put on a grid so that their cost follows the number of their rows.

A raster has every edge of every table. Rows with positions of their own would make its cells the square of the rows.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fe_fish.errors import warn
from fe_fish.fishing.regions import cell_edges
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.sphere import Bounds, near_longitude
from fe_fish.io.tables.tally import Tally

# Tables are followed exactly while their raster has no more cells than either of these allows.
_CELLS, _CELLS_FOR_EACH_PLACE = 250_000, 10
_FINEST_GRID = 40_000  # cells in the domain's box; far more than a mesh has triangles to tell apart
_ODD_EDGES = 20  # that a table may have along each axis, off its grid, and still be followed exactly


def put_on_grid(tallies: Mapping[str, Tally], bounds: Bounds, output_cell: float) -> None:
    """Where exact places would cost too much, move each row to the cell of a regular grid that holds its centre.

    The grid starts at the domain's south-west corner, and its finest cells divide those of the output. Tables of cells
    of one size get the same grid, so a fleet's catch stays with its effort. `tallies` has the tables by name, and
    `output_cell` is the side of the result's cells in degrees. A table that is moved has its `rows` replaced, with a
    warning. One that is on a coarse enough grid already stays as it is.
    """
    cells = {name: tally.rows[EDGES].dropna().drop_duplicates() for name, tally in tallies.items()}
    if not cells:
        return
    lon, lat = cell_edges(pd.concat(cells.values()), bounds)
    if len(lon) * len(lat) <= max(_CELLS, _CELLS_FOR_EACH_PLACE * max(map(len, cells.values()))):
        return
    finest = math.sqrt((bounds[2] - bounds[0]) * (bounds[3] - bounds[1]) / _FINEST_GRID)
    finest = output_cell / max(1, math.floor(output_cell / finest)) if output_cell > finest else finest
    for name, tally in tallies.items():
        side = float(np.median(cells[name]["east"] - cells[name]["west"])) if len(cells[name]) else math.inf
        if side < finest or not _is_gridded(cells[name], side, bounds):
            side = finest * max(1, round(side / finest))
            tally.rows = _on_grid(tally.rows, side, bounds)
            warn(f"{name}: its rows have many positions of their own, so are added up in cells of {side:.3g} degree.")


def _is_gridded(cells: pd.DataFrame, side: float, bounds: Bounds) -> bool:
    """Return whether the cells have about as few distinct edges as a regular grid with this side.

    `cells` has the columns EDGES, `side` is in degrees, and only edges inside the `bounds` count.
    """
    lon, lat = cell_edges(cells, bounds)
    return all((np.diff(edges) < side / 2 - 1e-6).sum() <= _ODD_EDGES for edges in (lon, lat))


def _on_grid(rows: pd.DataFrame, side: float, bounds: Bounds) -> pd.DataFrame:
    """Return the rows with their cells moved onto a grid with this side in degrees.

    Each cell keeps its centre as nearly as it can, and becomes a whole number of the grid's cells wide and high.
    """
    moved: dict[str, pd.Series] = {}
    for low, high, origin in (("west", "east", bounds[0]), ("south", "north", bounds[1])):
        centre = (rows[low] + rows[high]) / 2
        count = np.maximum(np.round((rows[high] - rows[low]) / side), 1)
        centre = near_longitude(centre, (bounds[0] + bounds[2]) / 2) if low == "west" else centre
        first = np.floor((centre - origin) / side - (count - 1) / 2 + 1e-9)
        moved |= {low: origin + side * first, high: origin + side * (first + count)}
    return rows.assign(**moved)
