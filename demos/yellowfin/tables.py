"""Convert the experiment's files into the tables that case.toml names. Nothing here is estimated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from demos.real_data import find

FIRST_YEAR = 1952
LENGTH_CV = 0.1
SIDE = 5  # of a cell, in degrees

_WEIGHT_EXPONENT = 2.9667
_BINS = np.array([0, *range(35, 70, 5), *range(70, 160, 10), 200])  # cm; wider where a quarter's growth is
_CPUE_CV = 0.2
_BY_CELL = -15  # degrees north. Further south the fish follow the seasons in a way that the climatology misses.
_SOUTHERN_BOXES = (20, 60, -30, -15), (20, 40, -40, -30), (40, 60, -40, -30), (60, 105, -40, -15)  # each in one region
_SAMPLE = 5  # fish
FEWEST_TAGS = 20  # in a release that is followed. The smaller ones hold under 1% of the tags, and cost as much each.


def experiment(name: str) -> Path:
    """Return the path of one of the experiment's files."""
    source = "replicate 4 of NOAA and NIWA's Spatial Stock Assessment Simulation Experiment (Goethel et al. 2024)"
    return find(f"yellowfin-experiment/{name}", source)


def _read(name: str) -> pd.DataFrame:
    """Read one of the experiment's tables, with `year` and `quarter` for any `step`, and `fleet` for any `gear`."""
    table = pd.read_csv(experiment(name))
    if "step" in table:
        years, quarters = np.divmod(table.pop("step") - 1, 4)
        table = table.assign(year=FIRST_YEAR + years, quarter=quarters + 1)
    return table.assign(fleet=table.pop("gear")) if "gear" in table else table


def _write_shape(cells: pd.DataFrame, path: Path) -> None:
    """Write the outline of some cells, given by the `lon` and `lat` of their centres, as GeoJSON."""
    corners = (cells[axis] + side * SIDE / 2 for side in (-1, 1) for axis in ("lon", "lat"))
    shape = shapely.union_all(shapely.box(*corners)).simplify(0)
    path.write_text(json.dumps(shapely.geometry.mapping(shapely.orient_polygons(shape))))


def _forcing(grid: pd.DataFrame) -> xr.Dataset:
    """Return the climatology's temperature and chlorophyll, averaged over the sea in each cell of the grid.

    The simulated fish respond to nothing finer than those cells.
    """
    path = find("indian-ocean/forcing_1deg.nc", "a monthly climatology of the Indian Ocean: see docs/data.md")
    with xr.open_dataset(path, decode_times=False) as fine:
        fields = xr.Dataset({"sst": fine["sst"], "chl": np.log(fine["chl"])})
        at_sea = fields.where(fine["elevation"] < 0).coarsen(lon=SIDE, lat=SIDE).reduce(np.nansum)
        counts = (fine["elevation"] < 0).coarsen(lon=SIDE, lat=SIDE).reduce(np.sum)
    means = (at_sea / counts.where(counts > 0)).sel(lon=np.unique(grid["lon"]), lat=np.unique(grid["lat"]))
    return means.assign(sst=means["sst"].assign_attrs(units="degC"), chl=np.exp(means["chl"]))


def biology() -> pd.DataFrame:
    """Return the experiment's biology by age, with weight and mortality adjusted to apply at each age's mean length.

    Lengths vary within an age, so the mean weight exceeds the weight at the mean length.
    """
    stated = _read("biology.csv")
    heavier = (1 + LENGTH_CV**2) ** (_WEIGHT_EXPONENT * (_WEIGHT_EXPONENT - 1) / 2)
    # An age's mortality acts on the way to the next, so that at its own length is the mean with the one before.
    mortality = stated["m_per_quarter"].rolling(2, min_periods=1).mean()
    return stated.assign(weight_kg=heavier * stated["weight_kg"], m_per_quarter=mortality)


def _lengths(table: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """Return the count of fish in each length sample and each of _BINS, empty bins included.

    `places` names the columns that say where a sample was taken.
    """
    sample = ["fleet", "year", "quarter", *places]
    bins = pd.cut(table["lower_cm"], _BINS, right=False, labels=_BINS[:-1]).rename("length_cm")
    shares = table.groupby([*sample, bins], observed=True)["proportion"].sum().unstack(fill_value=0)
    shares = shares.reindex(columns=pd.Index(_BINS[:-1], name="length_cm"), fill_value=0)
    counts = (_SAMPLE * shares.div(shares.sum(axis=1), axis=0)).melt(value_name="count", ignore_index=False)
    return counts.assign(length_to_cm=_BINS[np.searchsorted(_BINS, counts["length_cm"]) + 1]).reset_index()


def standardised(rates: pd.DataFrame) -> pd.DataFrame:
    """Return one area's `index` and its relative error `sd`, by year and quarter, from its cells' catch rates.

    A catch rate is taken as the cell's level in that season times the area's trend in that quarter. The index is the
    sum over all the area's cells, whether or not they were fished.
    """
    seasons, quarters = ([rates[key] for key in keys] for keys in (["lon", "lat", "quarter"], ["year", "quarter"]))
    cpue = rates["cpue"]
    trend = pd.Series(1.0, rates.index)
    for _ in range(50):
        level = cpue.groupby(seasons).transform("sum") / trend.groupby(seasons).transform("sum")
        trend = cpue.groupby(quarters).transform("sum") / level.groupby(quarters).transform("sum")
    levels = level.groupby(seasons).first().unstack()
    area_level = levels.where(levels.notna(), levels.mean(axis=1), axis=0).sum()  # by season
    dispersion = np.sqrt(((cpue - level * trend) ** 2).sum() / ((level * trend) ** 2).sum())
    errors = dispersion * np.sqrt((level**2).groupby(quarters).sum()) / level.groupby(quarters).sum()
    index = (trend * rates["quarter"].map(area_level)).groupby(quarters).first()
    return pd.DataFrame({"index": index, "sd": errors})


def _index(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the table of the index: the catch rates of the north by cell, and of the south summed over boxes."""
    northern = rates[rates["lat"] > _BY_CELL]
    lon, lat = (northern[axis] - SIDE / 2 for axis in ("lon", "lat"))
    cells = northern[["year", "quarter"]].assign(west=lon, east=lon + SIDE, south=lat, north=lat + SIDE)
    medians = northern["cpue"] * np.sqrt(1 + _CPUE_CV**2)  # so that their logarithms are unbiased, as the sums' are
    parts = [cells.assign(index=medians, sd=_CPUE_CV)]
    for west, east, south, north in _SOUTHERN_BOXES:
        inside = rates[rates["lon"].between(west, east) & rates["lat"].between(south, north)]
        parts.append(standardised(inside).reset_index().assign(west=west, east=east, south=south, north=north))
    return pd.concat(parts)


def _tags(by_age: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the releases by cell and the recaptures by region. `by_age` gives the length at each age."""
    groups = _read("regions/tag_releases.csv").query(f"released >= {FEWEST_TAGS}")
    releases = _read("cells/tag_releases.csv").merge(groups[["group", "year", "quarter", "age_quarters"]])
    releases = releases.merge(by_age[["age_quarters", "length_cm"]]).drop(columns="age_quarters")
    recaptures = _read("regions/tag_recaptures.csv")
    return releases, recaptures[recaptures["group"].isin(groups["group"])]


def write(folder: Path) -> None:
    """Write all the tables, shapes and forcing that case.toml names into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    grid = _read("cells/grid.csv")
    sea = grid[grid["ocean"] == 1]
    _write_shape(sea, folder / "sea.geojson")
    for region, cells in sea.groupby("region"):
        _write_shape(cells, folder / f"region_{region}.geojson")
    _forcing(grid).to_netcdf(folder / "forcing.nc")
    stated = biology()
    releases, recaptures = _tags(stated)
    rates = _read("cells/cpue.csv").merge(sea[["lon", "lat"]]).query("cpue > 0")
    tables = {
        "biology": stated,
        "growth": stated[["age_quarters", "length_cm"]],
        "ages": stated[["length_cm"]].assign(value=stated["age_quarters"]),
        "catch": _read("cells/catch.csv").merge(sea[["lon", "lat"]]).rename(columns={"fish": "catch_n"}),
        "cpue": _index(rates),
        "cell_lengths": _lengths(_read("cells/lengths.csv"), ["lon", "lat"]),
        "region_lengths": _lengths(_read("regions/lengths.csv"), ["region"]),
        "releases": releases,
        "recaptures": recaptures,
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
