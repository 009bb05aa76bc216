"""Where the skipjack's fleets fish, where its indices are measured, and where its tags were released."""

from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from demos.real_data import find
from demos.satellite_forcing import SOURCE

_CATCHES = "the IOTC's retained catches, and the catch map of its Working Party on Methods"
_TAGS = "the IOTC's tags, as the R package FLTag keeps them"

# The boxes are our reading of where the fleets work.
_MALDIVES = {"west": 68, "east": 78, "south": -3, "north": 9}
_EAST = {"west": 80, "east": 115, "south": -15, "north": 26}
_SEINE_GROUNDS = {"west": 42, "east": 70, "south": -12, "north": 10}
_WEST = shapely.box(30, -25, 80, 26) - shapely.box(68, -3, 78, 9)

_CELL = 5  # degrees, of the purse seiners' grounds and of the maps
_SEINERS = "PSLS", "PSFS"
# For each fleet that works on both sides of the ocean, the groups of gears whose eastern catch is its own.
_EASTERN_GEARS = {"GL": ["GN"], "LI": ["LI"], "LL": ["LL"], "Other": ["PS", "BB", "OT"]}
_INDEX_REGIONS = {"PL_CPUE": "maldives", "PSLS_CPUE_LONG": "seine_grounds"}


def placed_catch(catch: pd.DataFrame) -> pd.DataFrame:
    """Return a table of catches in tonnes with a `region` for each row. Each fleet's total in each quarter is kept.

    A fleet that works on both sides of the ocean has two rows a quarter, by its eastern share of that year's catch.
    """
    retained = pd.read_csv(find("indian-ocean/iotc_skj_retained_catch.csv", _CATCHES))
    parts = [
        catch[catch["fleet"] == "PL"].assign(region="maldives"),
        catch[catch["fleet"].isin(_SEINERS)].assign(region="sea"),
    ]
    for fleet, gears in _EASTERN_GEARS.items():
        rows = catch[catch["fleet"] == fleet]
        of_gears = retained[retained["FISHERY_GROUP_CODE"].isin(gears)]
        in_the_east = of_gears[of_gears["FISHING_GROUND_CODE"] == "IREASIO"].groupby("YEAR")["CATCH"].sum()
        total = (rows.groupby("year")["catch"] if fleet == "Other" else of_gears.groupby("YEAR")["CATCH"]).sum()
        share = rows["year"].map(in_the_east / total).fillna(0).clip(0, 1)
        parts += [
            rows.assign(region="east", catch=share * rows["catch"]),
            rows.assign(region="west", catch=(1 - share) * rows["catch"]),
        ]
    return pd.concat(parts)


def placed_releases(releases: pd.DataFrame) -> pd.DataFrame:
    """Return a table of releases whose tags are shared among the positions of the western releases of their quarter."""
    tags = pd.read_csv(find("tags/iotc_tags.csv", _TAGS), usecols=["species", "rel_date", "rel_lon", "rel_lat", "tags"])
    tags = tags.query("species == 'SKJ' and rel_lon < 65").dropna()
    dates = pd.to_datetime(tags["rel_date"])
    when = {"year": dates.dt.year, "month": 3 * dates.dt.quarter - 2}
    tags = tags.assign(**when, lon=tags["rel_lon"].round(), lat=tags["rel_lat"].round())
    shares = tags.groupby([*when, "lon", "lat"])["tags"].sum() / tags.groupby(list(when))["tags"].sum()
    placed = releases.drop(columns="region").merge(shares.rename("share").reset_index(), "left")
    return placed.assign(tags=placed["tags"] * placed["share"].fillna(1)).drop(columns="share")


def write(unplaced: Path, folder: Path) -> dict[str, Any]:
    """Write tables with places into a `folder`, and return the entries that give a case these and the real ocean.

    `unplaced` is the folder of the tables that have no places.
    """
    folder.mkdir(parents=True, exist_ok=True)
    catch, indices, releases = (pd.read_csv(unplaced / f"{name}.csv") for name in ("catch", "indices", "releases"))
    # The mean catch stands in for the purse seiners' effort, which is right where the fish are evenly spread.
    cells = pd.read_csv(find("indian-ocean/catch_map.tsv", _CATCHES), sep="\t").query("Gear == 'PS'")
    centres = [_CELL * (cells[axis] // _CELL + 0.5) for axis in ("Lon", "Lat")]
    tables = {
        "catch": placed_catch(catch),
        "indices": indices.assign(region=indices["fleet"].map(_INDEX_REGIONS)),
        "releases": placed_releases(releases),
        "grounds": cells.groupby(centres)["Catch"].sum().rename("effort").reset_index().assign(cell=_CELL),
    }
    files = {name: str((folder / f"{name}.csv").resolve()) for name in tables}
    for name, table in tables.items():
        table.to_csv(files[name], index=False)
    (folder / "west.geojson").write_text(shapely.to_geojson(_WEST))

    ocean = {"file": str(find("indian-ocean/forcing_1deg.nc", SOURCE))}
    at_sea = ocean | {"mask": "indian_ocean"}
    return {
        "domain.mask": ocean | {"variable": "indian_ocean"},
        "domain.resolution": "8 degree",
        "domain.coast_detail": "6 degree",
        "output.grid": f"{_CELL} degree",
        "regions.west": str((folder / "west.geojson").resolve()),
        "regions.maldives": _MALDIVES,
        "regions.east": _EAST,
        "regions.seine_grounds": _SEINE_GROUNDS,
        # The habitat is assumed: water above about 23 degC with some chlorophyll, which is a proxy for forage.
        "forcing": {"temperature": at_sea | {"variable": "sst"}, "forage": at_sea | {"variable": "chl"}},
        "parameters.temperature_threshold": "23 degC",
        "parameters.temperature_slope": "1 / K",
        "parameters.temperature_exponent": 1,
        "parameters.forage_half_saturation": 0.15,  # mg/m^3, which is typical of the open tropical ocean
        "parameters.forage_exponent": 1,
        "recruitment.spread": "habitat",
        **{f"fleets.{fleet}.catch.file": files["catch"] for fleet in catch["fleet"].unique()},
        **{f"fleets.{fleet}.grounds": files["grounds"] for fleet in _SEINERS},
        **{f"indices.{index}.file": files["indices"] for index in _INDEX_REGIONS},
        **{f"indices.{index}.catchability": None for index in _INDEX_REGIONS},
        "tags.file": files["releases"],
    }
