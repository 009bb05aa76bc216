"""A projection's results by zone: the variables of its dataset, the entry of its summary, and its table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fe_fish.advice.intervals import Spread
from fe_fish.advice.place_data import PlaceData
from fe_fish.arrays import Array
from fe_fish.io.output.summaries import ZoneOutcomes
from fe_fish.simulation.stock import ratio

_BY_ZONE = {  # for each variable: its unit and meaning, and its column in the table with the divisor for that
    "zone_spawning_biomass": ("kg", "the zone's part of the year's SSB", "spawning_biomass_t", 1e3),
    "zone_b_over_b0": ("1", "the zone's SSB over its part of B0", "b_over_b0", 1.0),
    "zone_recruits": ("1/year", "fish that are recruited in the zone", "recruits", 1.0),
    "zone_catch": ("kg", "catch in the zone and the year", "catch_t", 1e3),
}


def add_zone_series(
    result: PlaceData, names: Sequence[str], stacked: Callable[[str], Array], b0: Array, spread: Spread
) -> None:
    """Add the series of the zones with these `names` to a projection's dataset, with any 90% intervals.

    `stacked(key)` returns an entry of all ledgers as (scenario, draw, ...), and `b0` (draw, zone) is in kg.
    """
    result.data.coords["zone"] = np.array(names, object)
    spawning = stacked("zone_spawning")
    series = spawning, ratio(spawning, b0[:, None]), stacked("zone_recruits"), stacked("zone_catch")
    for (name, (unit, meaning, _, _)), values in zip(_BY_ZONE.items(), series, strict=True):
        if name != "zone_b_over_b0" or b0[0].any():
            axes = ("year", "zone", "fleet")[: values.ndim - 2]
            result.add(name, ("scenario", "draw", *axes), values, unit, meaning)
            if spread.sources:
                meaning = f"90% interval of {name}"
                result.add(f"{name}_interval", ("scenario", "end", *axes), _intervals(values, spread), unit, meaning)
    if spread.sources:
        ends = _intervals(result.data["zone_catch"].values.sum(axis=-1), spread)
        axes = "scenario", "end", "year", "zone"
        result.add("zone_total_catch_interval", axes, ends, "kg", "90% interval of all fleets' catch in the zone")


def _intervals(values: Array, spread: Spread) -> Array:
    """Return the 90% intervals (scenario, end, year, zone, ...) of some outcomes (scenario, draw, year, zone, ...)."""
    ends = np.repeat(values[:, :1], 2, axis=1)
    for scenario, zone in np.ndindex(len(values), values.shape[3]):
        by_draw = values[scenario, :, :, zone]
        if (varies := np.ptp(by_draw, axis=0) > 1e-9 * by_draw.max(axis=0)).any():
            ends[scenario, :, :, zone][:, varies] = spread.interval(by_draw[:, varies])
    return ends


def zone_outcomes(data: xr.Dataset, spread: Spread) -> dict[str, dict[str, ZoneOutcomes]]:
    """Return each scenario's outcomes in the last year of a projection's dataset, by zone and then by scenario."""
    last, base = data.isel(year=-1), list(data["scenario"].values).index(data.attrs["baseline"])
    outcomes: dict[str, dict[str, ZoneOutcomes]] = {}
    for index, zone in enumerate(data["zone"].values):
        spawning, catch = (last[name].values[:, :, index] / 1e3 for name in ("zone_spawning_biomass", "zone_catch"))
        total = catch.sum(axis=-1)
        outcomes[zone] = {}
        for row, scenario in enumerate(data["scenario"].values):
            entry = outcomes[zone][scenario] = ZoneOutcomes(
                spawning_biomass_t=spread.estimate(spawning[row]),
                spawning_change=spread.estimate(ratio(spawning[row] - spawning[base], spawning[base]), -1.0),
                recruits=spread.estimate(last["zone_recruits"].values[row, :, index]),
                catch_t=spread.estimate(total[row]),
                catch_change=spread.estimate(ratio(total[row] - total[base], total[base]), -1.0),
                fleets_catch_t=dict(zip(data["fleet"].values, map(spread.estimate, catch[row].T), strict=True)),
            )
            if "zone_b_over_b0" in data:
                entry["b_over_b0"] = spread.estimate(last["zone_b_over_b0"].values[row, :, index])
    return outcomes


def zone_table(data: xr.Dataset) -> pd.DataFrame:
    """Return the table `zones.csv` of a projection's dataset, with a row for each scenario, zone and year.

    It has draw 0's values, and the ends of any intervals in columns that end in `_lower` and `_upper`.
    """
    columns = {}

    def add(column: str, values: xr.DataArray, ends: xr.DataArray | None) -> None:
        """Add the column of some values, and those of the ends of their intervals."""
        columns[column] = values.isel(draw=0, drop=True)
        if ends is not None:
            columns.update({f"{column}_{end}": ends.sel(end=end, drop=True) for end in ("lower", "upper")})

    for name, (_, _, column, divisor) in _BY_ZONE.items():
        if name in data:
            values = data[name] / divisor
            ends = data[f"{name}_interval"] / divisor if "end" in data.coords else None
            if "fleet" not in values.dims:
                add(column, values, ends)
                continue
            add(column, values.sum("fleet"), None if ends is None else data["zone_total_catch_interval"] / divisor)
            for fleet in data["fleet"].values:
                of_fleet = None if ends is None else ends.sel(fleet=fleet, drop=True)
                add(f"{column} of {fleet}", values.sel(fleet=fleet, drop=True), of_fleet)
    return xr.Dataset(columns).to_dataframe(["scenario", "zone", "year"]).reset_index()
