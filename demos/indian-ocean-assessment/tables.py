"""From the IOTC's files to the plain tables and the region that the case reads."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from demos.real_data import find

SOURCE = "the IOTC's retained catches, and the skipjack tables of its Working Party on Methods"
FLEETS = np.array(["purse_seine", "pole_and_line", "gillnet", "other"])
REGIONS = np.array(["west", "maldives", "east"])
KEYS = ["fleet", "year", "quarter", "region"]


def _with_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return an IOTC table with names for its codes of method and region, and with quarters counted from 1."""
    fleet = np.where((table["method"] == 0) & (table["region"] == 2), "other", FLEETS[table["method"]])
    return table.assign(fleet=fleet, region=REGIONS[table["region"]], quarter=table["quarter"] + 1)


def _catch() -> pd.DataFrame:
    """Return the catch in tonnes by fleet, year, quarter and region.

    After the IOTC's quarterly table ends, each year's catch is spread evenly over its quarters.
    """
    early = pd.read_csv(find("indian-ocean/quarterly_catches.tsv", SOURCE), sep="\t")
    late = pd.read_csv(find("indian-ocean/iotc_skj_retained_catch.csv", SOURCE))
    late = late[late["YEAR"] > early["year"].max()]
    method = late["FISHERY_GROUP_CODE"].map({"PS": 0, "BB": 1, "GN": 2}).fillna(3).astype(int)
    region = np.select([late["FISHING_GROUND_CODE"] == "IREASIO", method == 1], [2, 1], 0)
    late = pd.DataFrame({"year": late["YEAR"], "method": method, "region": region, "catch": late["CATCH"] / 4})
    both = pd.concat([early, late.merge(pd.DataFrame({"quarter": range(4)}), how="cross")])
    return _with_names(both).groupby(KEYS)["catch"].sum().rename("catch_t").reset_index()


def _tags() -> pd.DataFrame:
    """Return the tags of western skipjack, with one release `event` for each month and class of length."""
    tags = pd.read_csv(find("tags/iotc_tags.csv", "the IOTC's tags, as the R package FLTag keeps them"), dtype=str)
    tags = tags[(tags["species"] == "SKJ") & (tags["rel_lon"].astype(float) < 65) & (tags["rel_date"] >= "2005")]
    lengths = tags["rel_length_cm"].astype(float).where(lambda cm: cm > 0, 50)
    size_class = pd.cut(lengths, [0, 48, 54, np.inf], labels=["small", "medium", "large"]).astype(str)
    return tags.assign(event=tags["rel_date"].str[:7] + " " + size_class).drop(columns=["rec_flag"])


def write(folder: Path) -> None:
    """Write the tables and the region that case.toml names into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "west.geojson").write_text(shapely.to_geojson(shapely.box(30, -25, 80, 26) - shapely.box(68, -3, 78, 9)))
    _catch().to_csv(folder / "catch.csv", index=False)
    _tags().to_csv(folder / "tags.csv", index=False)
    sizes = _with_names(pd.read_csv(find("indian-ocean/size_frequencies.tsv", SOURCE), sep="\t"))
    sizes = sizes.assign(length_cm=2 * sizes["class"], count=sizes["proportion"] * sizes["size"])
    sizes[[*KEYS, "length_cm", "count"]].to_csv(folder / "lengths.csv", index=False)
    # Mean catch stands in for the purse seiners' effort, which is right where the fish are evenly spread.
    cells = pd.read_csv(find("indian-ocean/catch_map.tsv", SOURCE), sep="\t").query("Gear == 'PS'")
    cells.rename(columns={"Catch": "effort"}).assign(cell=1).to_csv(folder / "grounds.csv", index=False)
