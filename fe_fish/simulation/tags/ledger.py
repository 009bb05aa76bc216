"""What is kept of a run's tagged fish: their expected recaptures, where they die, and how they move."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.units import EARTH_RADIUS, METRES_PER_DEGREE
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.output.folder import writing
from fe_fish.io.output.table_writing import date_cells, date_titles, safe_cell
from fe_fish.io.sphere import distances, mean_positions
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.tags.number_stages import LAST_NUMBERS, TAG_EXPOSURES, tag_losses
from fe_fish.simulation.tags.rates import TAG_RATES
from fe_fish.simulation.tags.tagged_fish import TaggedFish

RECAPTURES = "recaptures.csv"

_NEGLIGIBLE = 1e-12  # of a group's recaptures in a period: a place with fewer gets no row
_BIN = 10e3  # m: the width of a bin of displacement
_DISTANCES = np.arange(0, 20_040e3, _BIN)  # the bins' starts, up to half way round the globe
_EXCHANGE_MONTH = 12  # the exchange between regions is taken in this month after release, at its period's end


class TagLedger:
    """Sums the recaptures, deaths and movement of tagged fish over a run. `sums` has them as arrays by name."""

    def __init__(self, tagged: TaggedFish) -> None:
        self._tagged = tagged
        fishery = tagged.fishery
        self.places, self._zones = fishery.grounds.output_zones()
        self._regions = fishery.settings.region_names()
        named = pd.DataFrame({"region": self._regions, **dict.fromkeys(EDGES, np.nan)})
        zone, zones = fishery.grounds.zones(named)
        self._region_cells = zones[zone]
        self._in_regions = (self._region_cells @ tagged.shares).toarray().T  # (place, region)
        self._by_region = np.zeros(len(self._regions))  # only fits need it, so no checkpoint has it
        self.sums = {
            # Expected recaptures by months at liberty, and by place once the fish have mixed.
            "by_month": np.zeros(max(0, (tagged.last - tagged.groups.month).max()) + 1),
            "by_place": np.zeros(len(self.places)),
            # Fish by their distance from release when they die, or when they cease to be followed.
            "deaths": np.zeros(len(_DISTANCES)),
            "survivors": np.zeros(len(_DISTANCES)),
            # Fish (region of release, region a year later).
            "exchange": np.zeros((len(self._regions),) * 2),
            # The rate of each flow between places, summed over periods. The last entry counts those periods.
            "flows": np.zeros(2 * len(tagged.slices.edges) + 1),
        }

    def expected_by_region(self) -> Array:
        """Return the recaptures (region,) that have been expected in each region since the fish mixed."""
        return self._by_region

    def count(self, record: Record) -> Array:
        """Add a period to the sums, and return its expected recaptures (group at liberty, place of the result).

        With no group at liberty, the result has no rows and the sums are unchanged.
        """
        tagged = self._tagged
        if TAG_RATES not in record:
            return np.zeros((0, len(self.places)))
        rates = record[TAG_RATES]
        groups, period, numbers = rates.groups, record.period, record[LAST_NUMBERS]
        expected = np.zeros((len(groups), len(self.places)))
        since = period.index - tagged.groups.month[groups]  # negative for a release later in the period
        has_mixed = np.maximum(since, 0) >= tagged.mixing[groups]
        for fleet, part in rates.fishing:
            in_places = sparse.csr_array(self._zones * part.effort) @ tagged.shares
            exposed = rates.gear(fleet) * record[TAG_EXPOSURES[part.pulse]]
            expected += (in_places @ exposed.T).T * rates.retention[:, None]
            of_mixed = (has_mixed * rates.retention) @ exposed
            self._by_region += self._region_cells @ (part.effort * (tagged.shares @ of_mixed))
        self.sums["by_month"] += by_months_at_liberty(
            since, period.months, expected.sum(axis=1), len(self.sums["by_month"])
        )
        self.sums["by_place"] += expected[has_mixed].sum(axis=0)
        self.sums["flows"] += np.append(rates.by_group(rates.samples["flows"]).mean(axis=0), 1)
        year_old = (since <= _EXCHANGE_MONTH) & (since + period.months > _EXCHANGE_MONTH)
        origins = tagged.groups.origins[groups[year_old]] @ self._in_regions
        home = origins / np.maximum(origins.sum(axis=1, keepdims=True), 1e-300)
        self.sums["exchange"] += home.T @ numbers[year_old] @ self._in_regions
        if surface := tagged.slices.surface:
            sites = mean_positions(tagged.groups.origins[groups], surface.points)
            away = (distances(sites[:, None], surface.points) // _BIN).astype(int)
            is_last = tagged.last[groups, None] < period.end.index
            for name, fish in (("deaths", tag_losses(record)), ("survivors", is_last * numbers)):
                self.sums[name] += np.bincount(away.ravel(), fish.ravel(), len(_DISTANCES))
        return expected

    def summary(self) -> dict[str, Any]:
        """Return the entry "tags" of a job's summary, from the periods that have been counted.

        It has the numbers of "events" and of fish "released", the months of "mixing", and the "expected" recaptures in
        all, by months at liberty and by place. "exchange" has the shares of each region's survivors that are in each
        region a year later. A map adds its edges and, once any group has been at liberty, the fish's "displacement" and
        "movement". Any other model adds its "regions".
        """
        tagged = self._tagged
        released = tagged.groups.origins.sum(axis=0)
        totals = self.sums["exchange"].sum(axis=1)
        found: dict[str, Any] = {
            "events": len(tagged.groups.events),
            "released": float(released.sum()),
            "expected": float(self.sums["by_month"].sum()),
            "mixing": tagged.settings.mixing,
            "by_months_at_liberty": {"expected": self.sums["by_month"].tolist()},
            "by_place": {"released": self._on_places(released), "expected": self.sums["by_place"].tolist()},
            "exchange": {
                name: dict(zip(self._regions, (row / total).tolist(), strict=True))
                for name, row, total in zip(self._regions, self.sums["exchange"], totals, strict=True)
                if total > 0
            },
        }
        grounds = tagged.fishery.grounds
        if not isinstance(grounds, OceanGrounds):
            return found | {"regions": self._regions}
        found |= {"lon": grounds.lon.tolist(), "lat": grounds.lat.tolist()}
        return found | (
            {"displacement": self._displacement(), "movement": self._movement()} if self.sums["flows"][-1] else {}
        )

    def _on_places(self, by_node: Array) -> list[float]:
        """Return the total in each of the result's places of some amounts at the model's places, such as nodes."""
        return (self._zones @ (self._tagged.shares @ by_node)).tolist()

    def _displacement(self) -> dict[str, float]:
        """Return the distance from release to death, as "median_km" and "nine_tenths_km", and the share "still_alive".

        The second is the 90th percentile. Fish that outlive the months that are followed count with the distance that
        they have reached by then.
        """
        fish = self.sums["deaths"] + self.sums["survivors"]
        shares = np.concatenate([[0], np.cumsum(fish)[:-1]]) / fish.sum()
        median, most = np.interp([0.5, 0.9], shares, _DISTANCES / 1e3).tolist()
        return {
            "median_km": median,
            "nine_tenths_km": most,
            "still_alive": float(self.sums["survivors"].sum() / fish.sum()),
        }

    def _movement(self) -> dict[str, list[float | None]]:
        """Return the tagged fish's mean drift "east" and "north" in m/s, and their "diffusion" in m^2/s.

        Each is a list by place of the result, with None where there is no value. They are the moments of a fish's jumps
        between nodes, corrected for the way that diffusion on a sphere leans towards the equator. Nodes on a coast,
        where jumps go one way only, are left out.
        """
        surface = self._tagged.slices.surface
        assert surface is not None
        rates = self.sums["flows"][:-1] / self.sums["flows"][-1]
        starts = surface.edges.T.ravel()
        east, north = (METRES_PER_DEGREE * np.concatenate([arcs, -arcs]) for arcs in surface.edge_arcs)
        inland = np.bincount(surface.coast.ravel(), minlength=len(surface.points)) == 0
        weights = inland * (self._tagged.shares.T @ self._tagged.fishery.grounds.areas)
        totals = np.array(self._on_places(weights))
        spread = (east**2 + north**2) / 4
        leaning = spread * np.tan(np.radians(surface.points[starts, 1])) / EARTH_RADIUS
        moments = {"east": east, "north": north + leaning, "diffusion": spread}
        sums = {name: self._on_places(weights * np.bincount(starts, rates * each)) for name, each in moments.items()}
        return {
            name: [value / total if total else None for value, total in zip(each, totals.tolist(), strict=True)]
            for name, each in sums.items()
        }

    def write(self, path: Path, periods: Iterable[tuple[Period, Array]]) -> None:
        """Write the CSV file of expected recaptures, given each period with the array that `count` returned for it.

        Places with less than _NEGLIGIBLE of a group's recaptures in a period get no row. Only one rank should call
        this.
        """
        tagged = self._tagged
        has_seasons = tagged.fishery.settings.time.has_seasons
        cells = self.places.map(lambda cell: safe_cell(cell) if isinstance(cell, str) else f"{cell:.10g}")
        places = list(map(",".join, cells.to_numpy()))
        with writing(path), path.open("w", encoding="utf-8") as file:
            file.write(f"event,{date_titles(has_seasons)},{','.join(self.places)},expected\n")
            for period, expected in periods:
                for event, row in zip(tagged.groups.events[tagged.at_liberty(period)], expected, strict=True):
                    start = f"{safe_cell(event)},{date_cells(period, has_seasons)}"
                    listed = np.flatnonzero(row > _NEGLIGIBLE * row.sum())
                    values = zip(listed.tolist(), row[listed].tolist(), strict=True)
                    file.writelines(f"{start},{places[place]},{value:.7g}\n" for place, value in values)


def by_months_at_liberty(first: Array, months: Array | int, recaptures: Array, min_length: int) -> Array:
    """Return the number of recaptures in each month after release, as an array of at least `min_length` entries.

    Each of the `recaptures` lies within some `months`, the `first` of which is counted from the month of release. They
    are spread evenly over those of the months that are not before the release.
    """
    start = np.maximum(first, 0).astype(int)
    lengths = np.asarray(first + months - start, int)
    each_month = np.repeat(start - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    return np.bincount(each_month, np.repeat(recaptures / lengths, lengths), min_length)
