"""Which recaptures a fit can use, and for each its release group, its fleet and its zone."""

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import InputError, blame, listing, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.fishing.reader import reader_of
from fe_fish.io.layouts import EDGES
from fe_fish.io.sphere import near_longitude
from fe_fish.io.tables import names
from fe_fish.io.tally import Tally
from fe_fish.models.settings import Fished
from fe_fish.models.tagging import OTHERS
from fe_fish.observations.fleet import efforts_in
from fe_fish.simulation.tags.following import Following

RECAPTURED = "tags.recaptures"  # the entry of the case, by which their rows are counted
ANY = ""  # the fleet of recaptures that are not told apart


def recaptures_of(settings: Fished) -> Tally:
    """All of a case's recaptures."""
    with blame(RECAPTURED):
        return Tally(reader_of(settings).recaptures())


def with_groups(tally: Tally, following: Following) -> None:
    """Give each row its `group`, and drop those that have none, or no date after its release in the period."""
    groups = following.groups
    tally.rows = tally.rows.assign(
        group=pd.Index(names(groups.events)).get_indexer(pd.Index(names(tally.rows["event"])))
    )
    tally.drop("of_no_release_that_is_used", tally.rows["group"] < 0)
    back = np.bincount(tally.rows["group"], tally.rows["tags"], len(groups.events))
    if len(too_many := groups.events[back > groups.origins.sum(axis=1) + 1e-6]):
        warn(f"more fish are recaptured than were released in the event(s) {listing(too_many)}.")
    tally.drop("without_a_date", tally.rows["first"] < 0)
    tally.drop("before_their_release", tally.rows["first"] + tally.rows["months"] <= groups.month[tally.rows["group"]])
    tally.drop(
        "outside_the_period", tally.rows["first"] + tally.rows["months"] > following.simulator.months[-1].index + 1
    )


def are_fitted(periods: pd.DataFrame, following: Following) -> tuple[Array, Array]:
    """Whether some groups' periods come after their mixing, and whether they are followed to their end."""
    released = following.groups.month[periods["group"]]
    has_mixed = np.maximum(periods["first"], released) >= released + following.settings.mixing
    return has_mixed, periods["first"] + periods["months"] - 1 <= following.last[periods["group"]]


def is_fished(periods: pd.DataFrame, following: Following, zones: sparse.csr_array) -> Array:
    """Whether each row's `fleet` is at work in its `zone`, in the part of its period that follows its release."""
    first = np.maximum(periods["first"], following.groups.month[periods["group"]])
    periods = periods.assign(first=first, months=periods["first"] + periods["months"] - first)
    found = np.zeros(len(periods), bool)
    for fleet in following.fleets:
        chosen = periods["fleet"].isin([fleet, ANY]).to_numpy()
        if fleet == OTHERS:
            found[chosen] |= (zones @ following.simulator.grounds.areas)[periods["zone"][chosen]] > 0
        else:
            found[chosen] |= efforts_in(following.simulator, fleet, periods[chosen], zones) > 0
    return found


def placed(tally: Tally, following: Following) -> tuple[sparse.csr_array, int]:
    """Keep the rows whose numbers are fitted, and give each its `fleet` and `zone`.

    Returns the zones, and the number of the one that is the whole sea, which rows without a position have.
    """
    tally.drop("in_the_months_of_mixing", ~are_fitted(tally.rows, following)[0])
    tally.drop("after_the_months_that_are_followed", ~are_fitted(tally.rows, following)[1])
    if tally.rows["months"].nunique() > 1:
        raise InputError("its periods differ in length; give all by month, by quarter or by year")
    rows = _in_cells(tally.rows, following)
    anywhere = pd.DataFrame({"region": [""], **dict.fromkeys(EDGES, np.nan)})
    zone, zones = following.simulator.grounds.zones(pd.concat([rows[["region", *EDGES]], anywhere]))
    whole = int(zone[-1])
    tally.rows = rows.assign(zone=zone[:-1], fleet=_fleets(rows, following))
    tally.drop("outside_the_domain", tally.rows["is_outside"])
    tally.drop("by_fleets_that_the_case_lacks", tally.rows["fleet"].isna())

    rows = tally.rows
    rows = rows.assign(zone=rows["zone"].where((zones @ following.simulator.grounds.areas)[rows["zone"]] > 0, whole))
    if OTHERS in following.fleets:
        rows = rows.assign(fleet=rows["fleet"].where(is_fished(rows, following, zones), OTHERS))
    else:
        rows = rows.assign(zone=rows["zone"].where(is_fished(rows, following, zones), whole))
    lost = rows["tags"][rows["zone"] != tally.rows["zone"]].sum()
    tally.rows = rows
    tally.drop("in_periods_without_effort", ~is_fished(rows, following, zones))
    if len(rows) and (rows["zone"] == whole).all() and following.sheets.count > 1:
        warn("no recapture has a position that can be used, so they tell next to nothing of movement.")
    if lost:
        cure = "" if OTHERS in following.fleets else " If effort is unknown there, give tags.other_fleets a rate."
        warn(f"{lost:,.0f} fish were recaptured on land or where no effort is, so they count as unplaced.{cure}")
    return zones, whole


def _in_cells(rows: pd.DataFrame, following: Following) -> pd.DataFrame:
    """The rows with the result's cell in place of a point, and with `is_outside` for those beyond the domain's box."""
    grounds = following.simulator.grounds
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


def _fleets(rows: pd.DataFrame, following: Following) -> pd.Series:
    """Each row's fleet: by its own column, or else by its flag with its gear, its gear, or its flag."""
    tags = following.settings
    settings = following.simulator.settings
    codes = [rows["fleet"], rows["flag"] + " " + rows["gear"], rows["flag"] + rows["gear"], rows["gear"], rows["flag"]]
    if not tags.by_fleet or not any(rows[column].ne("").any() for column in ("fleet", "gear", "flag")):
        return pd.Series(ANY, rows.index, object)
    in_tables = {getattr(fleet.effort or fleet.catch, "fleet", None): name for name, fleet in settings.fleets.items()}
    known = {name: name for name in following.fleets} | {code: name for code, name in in_tables.items() if code}
    known |= tags.recaptured_by
    by_code = dict(zip(names(known), known.values(), strict=True))
    found = pd.Series(None, rows.index, object)
    for code in codes:
        found = found.where(found.notna(), pd.Series(names(code), rows.index).map(by_code))
    seen = set().union(*map(names, codes))
    if unseen := [code for code in tags.recaptured_by if names([code])[0] not in seen]:
        warn(f"tags.recaptured_by: no recapture that is fitted has {listing(unseen)}.")
    if found.isna().all():
        warn("no recapture names a fleet of the case, so all count as one. Set recaptured_by, or by_fleet = false.")
        return pd.Series(ANY, rows.index, object)
    return found.fillna(OTHERS) if OTHERS in following.fleets else found
