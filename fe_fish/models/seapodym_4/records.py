"""Which of its records of fishing and of tags SEAPODYM takes, and where it puts them.

Tables in any other layout are taken as they stand.
"""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.months import periods_from_start
from fe_fish.case.tables import FisheryTable
from fe_fish.case.text import read_text
from fe_fish.errors import InputError, warn
from fe_fish.fishing.reader import Reader
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.foreign import seapodym_tables
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import Tally
from fe_fish.models.seapodym_4.grid import Grid
from fe_fish.models.seapodym_4.settings import LengthSamples, Seapodym


def centres(rows: pd.DataFrame) -> tuple[Array, Array]:
    """Return the longitudes and the latitudes (degrees) of the centres of the rows' boxes, from the columns EDGES."""
    west, east, south, north = (rows[edge].to_numpy(float) for edge in EDGES)
    return (west + east) / 2, (south + north) / 2


def sides(rows: pd.DataFrame) -> Array:
    """Return the side of each row's square in degrees: its column `east` minus `west`, rounded to nine decimals."""
    return np.round((rows["east"] - rows["west"]).to_numpy(float), 9)


def _with_row_counts(rows: pd.DataFrame, tally: Tally) -> pd.DataFrame:
    """Return `rows`, with `attrs` set in place to the tally's, and its counts of dropped rows as "passed_over"."""
    dropped = {reason: count for reason, count in tally.counts().items() if reason not in ("read", "used")}
    rows.attrs = tally.rows.attrs | {"passed_over": dropped}
    return rows


class Records(Reader):
    """Reads a case's tables of fishing and tags by SEAPODYM's rules, where they are in SEAPODYM's layout."""

    settings: Seapodym
    moves_rows_to_sea = False  # SEAPODYM has rules of its own for them

    @cached_property
    def grid(self) -> Grid:
        """SEAPODYM's grid of cells for this case."""
        return Grid(self.settings)

    def fishery(self, source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame | None:
        """Return a fleet's rows of one `kind` of data, such as "catch" or "effort", as `read_fishery` describes them.

        Catch and effort in SEAPODYM's layout are cut to the `usable` records. If the nodes are the cells' centres, a
        record no larger than a cell gets its cell's edges. A larger catch that drives its fleet is split among cells.
        If no record is in the run's months, this warns and sets `attrs["is_idle"]`. Return None for length samples of
        which none can be fitted.
        """
        if isinstance(source, LengthSamples):
            return self._lengths(source, fleet)
        if (records := self.usable(source, kind, fleet)) is None:
            return super().fishery(source, kind, fleet)
        rows = records.rows.drop(columns="effort")
        if kind == "effort":
            rows["value"] = records.rows["effort"]
        if is_idle := not self._has_any_in_the_period(rows):
            warn("the fishery has no record at sea in the domain and the period, so it catches nothing.")
        if self.settings.on_cell_centres:
            is_small = sides(rows) <= self.grid.side
            rows.loc[is_small, EDGES] = self.grid.edges_of(*self.grid.cell_of(*centres(rows[is_small])))
        if kind == "catch" and self.settings.fleets[fleet].removes:
            rows = self._spread(rows)
        rows = _with_row_counts(rows, records)
        rows.attrs["is_idle"] = is_idle  # a fit then has nothing to compare, and goes on without this table
        return rows

    def _has_any_in_the_period(self, rows: pd.DataFrame) -> bool:
        """Return whether any row overlaps the months of the run."""
        months = periods_from_start(self.settings.time, self.settings.time.months)
        return bool(((rows["first"] + rows["months"] > months[0].index) & (rows["first"] <= months[-1].index)).any())

    def usable(self, source: FisheryTable, kind: str, fleet: str) -> Tally | None:
        """Return the records of catch or effort that SEAPODYM would take, with the counts of those that it drops.

        `kind` says which of the two is read from the table `source` for this `fleet`. It drops records without effort,
        on land, or at the grid's edge. Each row gets a column `effort`, times the fleet's `effort_scale`. Return None
        for the `kind` "index", or for a table that is not in SEAPODYM's layout.
        """
        if kind == "index" or not (rows := self._read(source, kind, fleet)).attrs.get("is_of_seapodym"):
            return None
        effort = rows if kind == "effort" else self._read(source.model_copy(update={"unit": None}), "effort", fleet)
        tally = Tally(rows.assign(effort=self.settings.fleets[fleet].effort_scale * effort["value"]))
        tally.drop("without_effort", tally.rows["effort"] == 0)
        tally.drop("on_land_or_outside_the_domain", ~self.grid.at_sea(*self.grid.cell_of(*centres(tally.rows))))
        margin = np.trunc(sides(tally.rows) / (2 * self.grid.side))
        tally.drop("at_the_edge_of_the_domain", ~self.grid.at_sea(*self.grid.cell_of(*centres(tally.rows)), margin))
        return tally

    def _read(self, source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame:
        """Read a fleet's rows of one `kind` of data, such as "catch".

        As in SEAPODYM, a file that lacks the fishery gives an empty table. That is an error only if `source.fleet`
        names the fishery.
        """
        try:
            return read_fishery(source, kind, fleet, self.settings.region_names(), self.settings.fleets_in_tables())
        except seapodym_tables.NoSuchFishery as error:
            if source.fleet:
                raise
            return error.rows

    def _spread(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with each catch of a square larger than a cell split among its cells of sea, by area."""
        is_large = sides(rows) > self.grid.side
        squares, square = np.unique(rows.loc[is_large, EDGES].to_numpy(float), axis=0, return_inverse=True)
        overlaps = self.grid.overlaps(squares)[square.ravel()].tocoo()
        pieces = rows[is_large].iloc[overlaps.row].copy()
        pieces["value"] *= overlaps.data / overlaps.sum(axis=1)[overlaps.row]
        pieces[EDGES] = self.grid.edges_of(*np.divmod(overlaps.col, self.grid.layers.shape[1]))
        return pd.concat([rows[~is_large], pieces], ignore_index=True)

    def _lengths(self, source: LengthSamples, fleet: str) -> pd.DataFrame | None:
        """Return a fleet's length samples from all the files of `source`, or None if they hold none.

        For SEAPODYM's layout it is also None, with a warning, if no sample is in the run's sea and months, or if the
        fleet does not fish in the run.
        """
        files = source.file, *source.more_files
        parts = [self._read(source.model_copy(update={"file": file}), "lengths", fleet) for file in files]
        if not (parts := [part for part in parts if len(part)]):
            return None
        passed_over = sum((Counter(part.attrs["passed_over"]) for part in parts), Counter())
        rows = pd.concat(parts, ignore_index=True)
        rows.attrs = parts[0].attrs | {"passed_over": dict(passed_over)}
        if rows.attrs.get("is_of_seapodym") and not (self._has_any_in_the_sea(rows) and self._fishes(fleet)):
            warn("no sample is of a place and time of the run in which the fishery is at work, so none is fitted.")
            return None
        return rows

    def _has_any_in_the_sea(self, rows: pd.DataFrame) -> bool:
        """Return whether any row overlaps the months of the run, and has a box that holds some of the grid's sea."""
        rows = rows[["first", "months", *EDGES]].drop_duplicates()
        return self._has_any_in_the_period(rows[self.grid.overlaps(rows[EDGES].to_numpy(float)).sum(axis=1) > 0])

    def _fishes(self, name: str) -> bool:
        """Return whether a fleet fishes: False only if its file in SEAPODYM's layout has no usable row in the run."""
        fleet = self.settings.fleets[name]
        source, kind = (fleet.catch, "catch") if fleet.effort is None else (fleet.effort, "effort")
        records = self.usable(source, kind, name) if isinstance(source, FisheryTable) else None
        return records is None or self._has_any_in_the_period(records.rows)

    @cached_property
    def _tags(self) -> Tally | None:
        """The usable tagged fish, one to a row; None unless their files are in SEAPODYM's layout.

        Fish that were released in the same month, cell and age class form one `event`. Fish that were released on land,
        off the grid or outside the adults' lengths are dropped. Each other fish gets its cell's edges, and the lower
        limit of its class as its `length`.
        """
        tags = self.settings.tags
        assert tags is not None
        paths = tags.file, *tags.more_files
        texts = [read_text(path).split("\n") for path in paths] if tags.file.suffix == ".txt" else [[]]
        if not seapodym_tables.has_layout(texts[0], "tags"):
            if tags.more_files:
                raise InputError("more_files: these are for text files in SEAPODYM's layout only")
            return None
        parts = [seapodym_tables.read_tags(path, text) for path, text in zip(paths, texts, strict=True)]
        tally = Tally(pd.concat([part for part in parts if len(part)] or parts, ignore_index=True))
        ages = self.settings.ages
        edges = ages.length_edges()
        tally.drop("outside_the_adult_lengths", ~tally.rows["length"].between(edges[ages.juveniles], edges[-1], "left"))
        tally.drop("on_land_or_outside_the_domain", ~self.grid.at_sea(*self._release_cells(tally.rows)))
        fish = tally.rows
        cells = self.grid.edges_of(*self._release_cells(fish))
        number = np.searchsorted(edges, fish["length"], "right") - 1
        # A fish that starts its month at its class's lower edge has that class's length in the middle of it.
        fish = fish.assign(length=edges[number], **dict(zip(EDGES, cells.T, strict=True)))
        event = fish.groupby(["first", "length", *EDGES]).ngroup().astype(str)
        tally.rows = fish.assign(event=event, tags=1.0, months=1, time=1.0 * fish["first"], region="", age=np.nan)
        return tally

    def _release_cells(self, fish: pd.DataFrame) -> tuple[Array, Array]:
        """Return the row and the column of the cell in which each fish was released."""
        return self.grid.cell_of(fish["lon"].to_numpy(float), fish["lat"].to_numpy(float))

    def releases(self) -> pd.DataFrame:
        """Return the releases of tagged fish. Files in SEAPODYM's layout give a row for each fish, in its cell.

        Other tables are read as usual. But if the nodes are the cells' centres, a point at sea is widened to its cell,
        and `lon` and `lat` become NaN in all rows.
        """
        if self._tags is not None:
            return _with_row_counts(self._tags.rows.copy(), self._tags)
        rows = super().releases()
        if self.settings.on_cell_centres:  # a point would share its fish with dry nodes
            is_point = rows["lon"].notna() & rows["west"].isna()
            row, column = self._release_cells(rows[is_point])
            at_sea = self.grid.at_sea(row, column)
            rows.loc[rows.index[is_point][at_sea], EDGES] = self.grid.edges_of(row[at_sea], column[at_sea])
            rows[["lon", "lat"]] = np.nan
        return rows

    def recaptures(self) -> pd.DataFrame:
        """Return the recaptures of tagged fish. Files in SEAPODYM's layout give one for each fish that was released.

        Those rows have the `event` of release, and the month, position and length at recapture, with the time at
        mid-month and no fleet. Other tables are read as usual.
        """
        if self._tags is None:
            return super().recaptures()
        fish = self._tags.rows
        rows = fish[["event", "tags", "months", "region"]].assign(
            **{name: fish[f"rec_{name}"] for name in ("first", "lon", "lat", "length")},
            **dict.fromkeys(EDGES, np.nan),
            **dict.fromkeys(["length_type", "fleet", "gear", "flag"], ""),
            time=fish["rec_first"] + 0.5,
            release_length=fish["length"],
            release_time=fish["time"],
            is_other_species=False,
        )
        rows.attrs = {"passed_over": {}, "has_length_types": False}
        return rows
