"""Convert a simulated stock's files into the tables that case.toml names. Nothing here is estimated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from demos.yellowfin import catch_rates
from demos.yellowfin.stock import SIDE, Stock

LENGTH_CV = 0.1

_WEIGHT_EXPONENT = 2.9667
_BINS = np.array([0, *range(35, 70, 5), *range(70, 160, 10), 250])  # cm; wider where a quarter's growth is
_SAMPLE = 5  # fish


def _write_shape(cells: pd.DataFrame, path: Path) -> None:
    """Write the outline of some cells, given by the `lon` and `lat` of their centres, as GeoJSON."""
    corners = (cells[axis] + side * SIDE / 2 for side in (-1, 1) for axis in ("lon", "lat"))
    shape = shapely.union_all(shapely.box(*corners)).simplify(0)
    path.write_text(json.dumps(shapely.geometry.mapping(shapely.orient_polygons(shape))))


def at_mean_lengths(stated: pd.DataFrame) -> pd.DataFrame:
    """Return the `stated` biology by age as it applies at each age's mean length."""
    # Lengths vary within an age, so the mean weight exceeds the weight at the mean length.
    heavier = (1 + LENGTH_CV**2) ** (_WEIGHT_EXPONENT * (_WEIGHT_EXPONENT - 1) / 2)
    # An age's mortality acts on the way to the next, so that at its own length is the mean with the one before.
    mortality = stated["m_per_quarter"].rolling(2, min_periods=1).mean()
    return stated.assign(weight_kg=heavier * stated["weight_kg"], m_per_quarter=mortality)


def _lengths(table: pd.DataFrame) -> pd.DataFrame:
    """Return the count of fish in each length sample and each of _BINS, empty bins included."""
    sample = ["fleet", "year", "quarter", *table.columns.intersection(["lon", "lat", "region"])]
    bins = np.searchsorted(_BINS, table["lower_cm"], "right") - 1
    shares = table.assign(bin=bins).groupby([*sample, "bin"], dropna=False)["proportion"].sum().unstack(fill_value=0)
    shares = shares.reindex(columns=pd.RangeIndex(len(_BINS) - 1, name="bin"), fill_value=0)
    counts = (_SAMPLE * shares.div(shares.sum(axis=1), axis=0)).melt(value_name="count", ignore_index=False)
    bins = counts.pop("bin").to_numpy(int)
    return counts.assign(length_cm=_BINS[bins], length_to_cm=_BINS[bins + 1]).reset_index()


def write(stock: Stock, folder: Path) -> None:
    """Write all the tables, shapes and forcing that case.toml names into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    _write_shape(stock.sea, folder / "sea.geojson")
    for region, cells in stock.sea.groupby("region"):
        _write_shape(cells, folder / f"region_{region}.geojson")
    stock.forcing.assign(sst=stock.forcing["sst"].assign_attrs(units="degC")).to_netcdf(folder / "forcing.nc")
    biology, sea = at_mean_lengths(stock.biology), stock.sea[["lon", "lat"]]
    biology["mature"] = 1 - (1 - biology.pop("maturation_rate")).cumprod().shift(fill_value=1)  # on the way there
    index_of = catch_rates.with_the_south_in_boxes if stock.is_experiment else catch_rates.by_cell
    tables = {
        "biology": biology,
        "growth": biology[["age_quarters", "length_cm"]],
        "ages": biology[["length_cm"]].assign(value=biology["age_quarters"]),
        "catch": stock.catch.merge(sea).rename(columns={"fish": "catch_n"}),
        "cpue": index_of(stock.cpue.merge(sea)),
        "lengths": _lengths(stock.lengths),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
