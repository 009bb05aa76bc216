"""Which recaptures a fit can use, and for each its release group, its fleet and its zone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.tagging import OTHERS
from fe_fish.errors import InputError, blame, listing, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.fishing.reader import reader_of
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.sphere import near_longitude
from fe_fish.io.tables.rows import names
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.fleet import efforts_in
from fe_fish.observations.tags.intervals import are_followed, counting_intervals, have_mixed, in_intervals
from fe_fish.simulation.tags.tagged_fish import TaggedFish

RECAPTURED = "tags.recaptures"  # the entry of the case, by which their rows are counted
ANY = ""  # stands for all fleets together, where fleets are not told apart or a recapture's is not known


def recaptures_of(settings: FishedSettings) -> Tally:
    """Read a case's table of recaptures, and return all its rows."""
    with blame(RECAPTURED):
        return Tally(reader_of(settings).recaptures())


def with_groups(tally: Tally, tagged: TaggedFish) -> None:
    """Add the column `group` to a tally's recaptures, and drop those of no group or dated before their release.

    A warning is given if more fish of a group are recaptured than were released. `group` is the index of the row's
    event among `tagged.groups`.
    """
    groups = tagged.groups
    tally.rows = tally.rows.assign(
        group=pd.Index(names(groups.events)).get_indexer(pd.Index(names(tally.rows["event"])))
    )
    tally.drop("of_no_release_that_is_used", tally.rows["group"] < 0)
    recaptured = np.bincount(tally.rows["group"], tally.rows["tags"], len(groups.events))
    if len(too_many := groups.events[recaptured > groups.origins.sum(axis=1) + 1e-6]):
        warn(f"more fish are recaptured than were released in the event(s) {listing(too_many)}.")
    rows = tally.rows
    is_early = (rows["first"] >= 0) & (rows["first"] + rows["months"] <= groups.month[rows["group"]])
    tally.drop("before_their_release", is_early)


def are_in_the_period(rows: pd.DataFrame, tagged: TaggedFish) -> Array:
    """Return whether each row's interval ends within the case's months. That is true of a row without a date."""
    return (rows["first"] + rows["months"] <= tagged.fishery.periods[-1].end.index).to_numpy()


def is_fished(rows: pd.DataFrame, tagged: TaggedFish, zones: sparse.csr_array) -> Array:
    """Return whether each row's `fleet` is at work in its `zone`, at any time of its interval after the release.

    `zones` is the matrix (zone, cell). The fleet ANY is at work wherever any fleet that reports recaptures is. All
    ranks must call this.
    """
    first = np.maximum(rows["first"], tagged.groups.month[rows["group"]])
    rows = rows.assign(first=first, months=rows["first"] + rows["months"] - first)
    is_at_work = np.zeros(len(rows), bool)
    for fleet in tagged.fleets:
        chosen = rows["fleet"].isin([fleet, ANY]).to_numpy()
        if fleet == OTHERS:
            is_at_work[chosen] |= (zones @ tagged.fishery.grounds.areas)[rows["zone"][chosen]] > 0
        else:
            is_at_work[chosen] |= efforts_in(tagged.fishery, fleet, rows[chosen], zones) > 0
    return is_at_work


class Placed(NamedTuple):
    """Where and when the recaptures whose numbers are fitted could have been made."""

    zones: sparse.csr_array  # (zone, cell)
    whole_sea: int  # the number of the zone that is the whole sea, which rows without a position get
    intervals: pd.DataFrame  # the intervals that are fitted, in the columns WHEN


def _in_fitted_intervals(tally: Tally, tagged: TaggedFish) -> pd.DataFrame:
    """Keep the tally's rows that lie in fitted intervals, give each its interval, and return all those intervals.

    An interval is fitted if its group has mixed and is still followed. A row without a date gets all its group's fitted
    intervals as one, and is marked in the new column `is_undated`. Its `tags` are scaled down as `_keep_undated` says.
    """
    rows = tally.rows.assign(is_undated=tally.rows["first"] < 0)
    dated = rows[~rows["is_undated"]]
    intervals = counting_intervals(dated, tagged)
    rows.loc[~rows["is_undated"], ["first", "months"]] = in_intervals(dated, intervals)[["first", "months"]].to_numpy()
    intervals = intervals[have_mixed(intervals, tagged) & are_followed(intervals, tagged)]
    tally.rows = rows
    tally.drop("outside_the_period", ~are_in_the_period(rows, tagged))
    tally.drop("in_the_months_of_mixing", ~(have_mixed(tally.rows, tagged) | tally.rows["is_undated"]))
    tally.drop("after_the_months_that_are_followed", ~are_followed(tally.rows, tagged))
    if rows["is_undated"].any():
        _keep_undated(tally, dated, intervals, tagged)
    return intervals


def _keep_undated(tally: Tally, dated: pd.DataFrame, intervals: pd.DataFrame, tagged: TaggedFish) -> None:
    """Scale each undated row of the tally to the share of its fish that is expected in the fitted `intervals`.

    The share is that among the `dated` rows of its group, or among those of all groups if its own has none. The row's
    `first` and `months` become the span of its group's intervals, and it is dropped if its share is zero. A warning
    gives the overall share. An InputError is raised if no row has a date and some months are not fitted.
    """
    count = len(tagged.groups.events)
    kept = tally.rows[~tally.rows["is_undated"]]
    fitted, all_dated = (np.bincount(each["group"], each["tags"], count) for each in (kept, dated))
    is_all_fitted = not tagged.mixing.any() and tagged.settings.follow is None
    if not (all_dated.any() or is_all_fitted):
        raise InputError("no recapture has a date, so those of the months of `mixing` or after `follow` are unknown")
    shares = np.where(
        all_dated > 0, fitted / np.maximum(all_dated, 1e-300), fitted.sum() / all_dated.sum() if all_dated.any() else 1
    )
    shares *= np.bincount(intervals["group"], minlength=count) > 0
    tally.drop("without_a_date", tally.rows["is_undated"] & (shares[tally.rows["group"]] == 0))

    rows = tally.rows.copy()
    is_undated = rows["is_undated"].to_numpy()
    group = rows["group"][is_undated]
    spans = intervals.groupby("group").agg({"first": "min", "months": "sum"})
    reported = rows["tags"][is_undated].sum()
    rows.loc[is_undated, ["first", "months"]] = spans.loc[group].to_numpy()
    rows["tags"] = rows["tags"] * np.where(is_undated, shares[rows["group"]], 1.0)
    tally.rows = rows
    if reported:
        warn(
            f"{reported:,.0f} fish were recaptured at no known date, so they count only in the totals of their events. "
            f"Going by the dated ones, {rows['tags'][is_undated].sum() / reported:.0%} fall in the fitted months."
        )


def placed(tally: Tally, tagged: TaggedFish) -> Placed:
    """Keep the tally's rows whose numbers can be fitted, and give each its interval, its `fleet` and its `zone`.

    Return the zones, which are the sets of cells that rows refer to, and the intervals. A recapture on land loses its
    position, with a warning. So does one where its fleet has no effort, unless the case has `tags.other_fleets`, to
    which it then goes. Rows outside the fitted intervals or the domain, of fleets that the case lacks, or in intervals
    without any effort are dropped. `tally.rows` is replaced, and a row without a position or a date gets the zone of
    the whole sea.
    """
    intervals = _in_fitted_intervals(tally, tagged)
    rows = _in_cells(tally.rows, tagged)
    anywhere = pd.DataFrame({"region": [""], **dict.fromkeys(EDGES, np.nan)})
    zone, zones = tagged.fishery.grounds.zones(pd.concat([rows[["region", *EDGES]], anywhere]))
    whole_sea = int(zone[-1])
    tally.rows = rows.assign(
        zone=np.where(rows["is_undated"], whole_sea, zone[:-1]), fleet=_fleets_of_rows(rows, tagged)
    )
    tally.drop("outside_the_domain", tally.rows["is_outside"])
    tally.drop("by_fleets_that_the_case_lacks", tally.rows["fleet"].isna())
    tally.rows = tally.rows.assign(fleet=tally.rows["fleet"].mask(tally.rows["is_undated"], ANY))

    rows = tally.rows
    rows = rows.assign(zone=rows["zone"].where((zones @ tagged.fishery.grounds.areas)[rows["zone"]] > 0, whole_sea))
    if OTHERS in tagged.fleets:
        rows = rows.assign(fleet=rows["fleet"].where(is_fished(rows, tagged, zones), OTHERS))
    else:
        rows = rows.assign(zone=rows["zone"].where(is_fished(rows, tagged, zones), whole_sea))
    unplaced = rows["tags"][rows["zone"] != tally.rows["zone"]].sum()
    tally.rows = rows
    tally.drop("in_periods_without_effort", ~is_fished(rows, tagged, zones))
    if len(rows) and (rows["zone"] == whole_sea).all() and tagged.slices.count > 1:
        warn("no recapture has a position that can be used, so they tell next to nothing of movement.")
    if unplaced:
        advice = "" if OTHERS in tagged.fleets else " If effort is unknown there, give tags.other_fleets a rate."
        warn(f"{unplaced:,.0f} fish were recaptured on land or where no effort is, so they count as unplaced.{advice}")
    return Placed(zones, whole_sea, intervals)


def _in_cells(rows: pd.DataFrame, tagged: TaggedFish) -> pd.DataFrame:
    """Return the rows with the edges of the result's cell that holds each point, and with the column `is_outside`.

    That column marks positions beyond the domain's box. In a model without a map, the rows get no edges.
    """
    grounds = tagged.fishery.grounds
    if not isinstance(grounds, OceanGrounds):
        return rows.assign(is_outside=False, **dict.fromkeys(EDGES, np.nan))
    west, south, east, north = grounds.ocean.bounds
    lon = near_longitude(rows["lon"].fillna((rows["west"] + rows["east"]) / 2), (west + east) / 2)
    lat = rows["lat"].fillna((rows["south"] + rows["north"]) / 2)
    is_point = rows["lon"].notna() & rows["west"].isna()
    edges: dict[str, pd.Series] = {}
    for position, grid, (low, high) in ((lon, grounds.lon, EDGES[:2]), (lat, grounds.lat, EDGES[2:])):
        cell = np.clip(np.searchsorted(grid, position, "right") - 1, 0, len(grid) - 2)
        edges |= {low: rows[low].mask(is_point, grid[cell]), high: rows[high].mask(is_point, grid[cell + 1])}
    is_outside = (lon < west) | (lon > east) | (lat < south) | (lat > north)
    return rows.assign(is_outside=is_outside, region=rows["region"].where(lon.isna(), ""), **edges)


def _fleets_of_rows(rows: pd.DataFrame, tagged: TaggedFish) -> pd.Series:
    """Return each row's fleet, from its column `fleet`, or else from its flag and gear, its gear, or its flag.

    A row that says nothing of its fleet gets ANY. A row of a fleet that the case lacks gets OTHERS if the case has
    other fleets, and otherwise None. All rows get ANY if `tags.by_fleet` is false or, with a warning, if none names a
    fleet of the case. It also warns of codes in `tags.recaptured_by` that no row has.
    """
    tags = tagged.settings
    settings = tagged.fishery.settings
    codes = [rows["fleet"], rows["flag"] + " " + rows["gear"], rows["flag"] + rows["gear"], rows["gear"], rows["flag"]]
    if not tags.by_fleet or not any(rows[column].ne("").any() for column in ("fleet", "gear", "flag")):
        return pd.Series(ANY, rows.index, object)
    in_tables = {getattr(fleet.effort or fleet.catch, "fleet", None): name for name, fleet in settings.fleets.items()}
    known = {name: name for name in tagged.fleets} | {code: name for code, name in in_tables.items() if code}
    known |= tags.recaptured_by
    by_code = dict(zip(names(known), known.values(), strict=True))
    fleets = pd.Series(None, rows.index, object)
    for code in codes:
        fleets = fleets.where(fleets.notna(), pd.Series(names(code), rows.index).map(by_code))
    seen = set().union(*map(names, codes))
    if unseen := [code for code in tags.recaptured_by if names([code])[0] not in seen]:
        warn(f"tags.recaptured_by: no recapture that is fitted has {listing(unseen)}.")
    if fleets.isna().all():
        warn("no recapture names a fleet of the case, so all count as one. Set recaptured_by, or by_fleet = false.")
        return pd.Series(ANY, rows.index, object)
    fleets = fleets.mask(rows[["fleet", "gear", "flag"]].eq("").all(axis=1), ANY)
    return fleets.fillna(OTHERS) if OTHERS in tagged.fleets else fleets
