"""From a table of releases to groups on a model's places. A group is one event, at its mean length and age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.errors import InputError, blame, warn
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.reader import reader_of
from fe_fish.io.sphere import near_longitude
from fe_fish.io.tables.tally import Tally
from fe_fish.meshing.surface import Surface

RELEASES = "tags"  # the entry of the case, by which its rows are counted

_FARTHEST_MOVE = 2.0  # a release on land is moved to the nearest node, if that is within this many sides of a triangle


def releases_of(settings: FishedSettings) -> Tally:
    """Return the rows of a case's table of releases, without those that are outside the case's months.

    The Tally has the remaining rows, and counts the others. The case must have `[tags]`.
    """
    months = settings.months()
    with blame(RELEASES):
        tally = Tally(reader_of(settings).releases())
    time = tally.rows["time"]
    tally.drop("outside_the_period", (time < months.start) | (time >= months.stop))
    return tally


@dataclass(frozen=True, eq=False)
class ReleaseGroups:
    """The groups of tagged fish, one for each event of release. Each array has a row per group, in order of time."""

    events: Array  # each event's name in the table
    time: Array  # of release, in months from January of year 0
    length: Array  # m; NaN if it is not known
    age: Array  # s; NaN if it is not known
    mixing: Array  # the months that the fish take to mix with the stock; NaN unless the table gives them
    origins: sparse.csr_array  # (group, place): the fish that are released

    @property
    def month(self) -> Array:
        """The month of each group's release, counted from January of year 0."""
        return np.floor(self.time).astype(int)


def cell_shares(grounds: Grounds, slices: MeshSlices) -> sparse.csr_array:
    """Return the matrix (cell, place) of the fraction of each place's fish that is in each cell of the `grounds`.

    A place is a node of the map, or a region. One without sea has a column of zeros. All ranks must call this, and each
    gets the full matrix.
    """
    layout = slices.layout
    nodes = slices.nodes[0][slices.nodes[0] >= 0] if layout.slab.start == 0 else np.empty(0, int)
    parts = layout.comm.allgather((slices.places[nodes], sparse.csc_array(grounds.integrals)[:, nodes]))
    places = np.concatenate([each for each, _ in parts])
    integrals = sparse.csc_array(sparse.hstack([each for _, each in parts]))[:, np.argsort(places)]
    masses = integrals.sum(axis=0)
    return sparse.csr_array(integrals / np.where(masses > 0, masses, np.inf))  # since a node may be dry


def groups_of(tally: Tally, grounds: Grounds, slices: MeshSlices, shares: sparse.csr_array) -> ReleaseGroups:
    """Return the ReleaseGroups of a table of releases. `shares` is the matrix that `cell_shares` returns.

    Each event becomes one group, at the mean time, length and age of its fish. Fish whose own row has no position at
    sea are released with the rest of their event, with a warning. Events without any such position, or without tags,
    are dropped from the `tally`. An InputError is raised if no row remains, or if a model of several regions and no map
    has a release without a region.
    """

    def in_events(values: Any) -> Array:
        """Return, for each row, the sum of the `values` of all rows of its event."""
        return pd.Series(np.asarray(values, float)).groupby(tally.rows["event"].to_numpy()).transform("sum").to_numpy()

    tally.drop("of_events_without_tags", in_events(tally.rows["tags"]) == 0)
    if slices.surface is None and slices.count > 1 and (tally.rows["region"] == "").any():
        raise InputError("this model has no map, so every release needs a region")
    tally.drop("without_a_position", in_events(_has_position(tally.rows, slices)) == 0)
    spread = _spread(tally.rows, grounds, slices, shares)
    spread = sparse.csr_array(spread * (_has_position(tally.rows, slices) * tally.rows["tags"].to_numpy())[:, None])
    is_placed = in_events(spread.sum(axis=1)) > 0
    tally.drop("on_land_or_outside_the_domain", ~is_placed)
    rows = tally.rows
    if rows.empty:
        raise InputError(f"none of its rows can be used: {tally.account()}")
    group, events = pd.factorize(rows["event"].to_numpy())
    members = sparse.csr_array((np.ones(len(rows)), (group, np.arange(len(rows)))))
    tags = sparse.csr_array(members * rows["tags"].to_numpy())
    placed = members @ spread[is_placed]
    origins = sparse.csr_array(placed * (tags.sum(axis=1) / placed.sum(axis=1))[:, None])
    if (unplaced := tags.sum() - placed.sum()) > 1e-6:
        warn(f"{unplaced:,.0f} fish have no position at sea, and are released with the rest of their event.")

    def mean(column: str) -> Array:
        """Return each event's mean of a column, weighted by its rows' tags. It is NaN if no row has a value."""
        with np.errstate(invalid="ignore"):
            return (tags @ rows[column].fillna(0).to_numpy()) / (tags @ (1.0 * rows[column].notna().to_numpy()))

    time = np.clip(mean("time"), *(rows["time"].groupby(group).agg(end).to_numpy() for end in ("min", "max")))
    order = np.argsort(time, kind="stable")
    mixing = rows.reindex(columns=["mixing"])["mixing"].groupby(group).max().to_numpy(float)
    return ReleaseGroups(*(each[order] for each in (events, time, mean("length"), mean("age"), mixing, origins)))


def _has_position(rows: pd.DataFrame, slices: MeshSlices) -> Array:
    """Return whether each row gives a point, a cell or a region. In a model without a map, all count as doing so."""
    return (rows[["lon", "west"]].notna().any(axis=1) | (rows["region"] != "")).to_numpy() | (slices.surface is None)


def _spread(rows: pd.DataFrame, grounds: Grounds, slices: MeshSlices, shares: sparse.csr_array) -> sparse.csr_array:
    """Return the share (row, place) of each row's fish that is released at each of the model's places.

    Fish are spread evenly over the sea of a row's cell or region, or else are put at its point. `shares` is the matrix
    that `cell_shares` returns. A row that cannot be placed at sea has only zeros.
    """
    surface = slices.surface
    is_point = rows["lon"].notna().to_numpy() & (surface is not None)
    is_area = ~is_point | rows["west"].notna().to_numpy()
    areas = rows[is_area] if surface else rows.assign(west=np.nan)
    zone, zones = grounds.zones(areas)
    in_zones = zones @ (shares * (shares.T @ grounds.areas if surface is None else _node_areas(surface)))
    totals = in_zones.sum(axis=1)
    spread = _rows_at(is_area) @ sparse.csr_array(in_zones / np.where(totals > 0, totals, 1)[:, None])[zone]
    is_point &= spread.sum(axis=1) == 0  # a row whose cell has no sea falls back on its point
    if surface is not None and is_point.any():
        spread += _rows_at(is_point) @ _at_points(surface, rows.loc[is_point, ["lon", "lat"]].to_numpy(float))
    return sparse.csr_array(spread)


def _rows_at(chosen: Array) -> sparse.csr_array:
    """Return the matrix (row, chosen row) that puts a subset of rows back where the mask `chosen` is true."""
    return sparse.csr_array(sparse.eye_array(len(chosen), format="csc")[:, chosen])


def _node_areas(surface: Surface) -> Array:
    """Return the area around each node of a surface, in square degrees at the equator."""
    flat = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3))
    return flat * np.cos(np.radians(surface.points[:, 1]))


def _at_points(surface: Surface, points: Array) -> sparse.csr_array:
    """Return the shares (point, node) that put fish at some `points` (point, 2) of longitude and latitude.

    They are the barycentric weights of the triangle that holds each point, which keep the fish's mean position there. A
    point just off the mesh goes to the nearest node, with a warning, and one that is further away has no shares.
    """
    points, row = np.unique(points, axis=0, return_inverse=True)
    points[:, 0] = near_longitude(points[:, 0], (surface.bounds[0] + surface.bounds[2]) / 2)
    corners = surface.corners
    inside, holders = shapely.STRtree(shapely.polygons(corners)).query(shapely.points(points), "intersects")
    inside, first = np.unique(inside, return_index=True)
    matrices = np.concatenate([corners[holders[first]], np.ones((len(inside), 3, 1))], axis=2).swapaxes(1, 2)
    weights = np.linalg.solve(matrices, np.column_stack([points[inside], np.ones(len(inside))])[..., None])
    where = np.repeat(inside, 3), surface.triangles[holders[first]].ravel()
    shape = len(points), len(surface.points)
    shares = sparse.csr_array((np.maximum(weights.ravel(), 0), where), shape)

    distance, nearest = KDTree(surface.points).query(points)
    is_on_land = ~np.isin(np.arange(len(points)), inside) & shapely.intersects_xy(
        shapely.box(*surface.bounds), *points.T
    )
    is_moved = is_on_land & (distance <= _FARTHEST_MOVE * surface.spacing[nearest])
    if is_moved.any():
        warn(
            f"{is_moved.sum():,} position(s) of release lie off the mesh, by {distance[is_moved].max():.2g} degree at "
            "most, and are moved to its nearest node."
        )
    shares += sparse.csr_array((np.ones(is_moved.sum()), (np.flatnonzero(is_moved), nearest[is_moved])), shape)
    return sparse.csr_array(shares)[row.ravel()]
