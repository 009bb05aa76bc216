"""Each period's catches by place and length, and the part of their quotas that fleets fail to take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.amount_units import FISH, KG
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.fishing.gears import BinnedYields, Gears
from fe_fish.fishing.raster import even_edges
from fe_fish.fishing.zone_sums import ZoneSums
from fe_fish.memo import Memo
from fe_fish.population.gear import DISCARDED, LANDED
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE, GEARS, QUOTAS, efforts_and_exposures, pulses_of


def size_bins(settings: FishedSettings) -> Array:
    """Return the edges of the result's length bins, in metres."""
    return even_edges(*settings.size_range(), settings.output.size_bins, clipped=True)


class Catches:
    """Computes a period's catches by fleet and by the result's `places`.

    A catch is the integral of catchability times effort times density, over place, length and time. It counts the fish
    that are landed. The places are the cells of the result's map, or else the regions.
    """

    def __init__(self, fishery: Fishery) -> None:
        self._fishery = fishery
        self.places, self._zones = fishery.grounds.output_zones()
        self._bins = fishery.dynamics.bin_weights(size_bins(fishery.settings))
        self._sums = ZoneSums(self._zones, fishery.grounds.integrals)
        self._all_places = np.arange(len(self.places))
        self._yields = Memo(self._binned)

    def _binned(self, gears: Gears) -> list[list[BinnedYields]]:
        """Return, for each fleet, the maps from an exposure to what a unit of effort catches with these `gears`.

        An exposure is the density's integral over time. Side by side, the maps' results have a column of fish for each
        of the result's length bins, and then one of total kg.
        """
        layout = self._fishery.layout
        if gears.weight.shape[1] == 1:  # weight does not vary by place, so the total kg is just one more bin
            bins = np.vstack([self._bins, (layout.widths * gears.weight).T])
            return [[BinnedYields(each, bins, layout.own)] for each in gears.catchability]
        return [
            [BinnedYields(each, self._bins, layout.own), BinnedYields(each * gears.weight, layout.widths.T, layout.own)]
            for each in gears.catchability
        ]

    def of(self, record: Record) -> dict[str, Array]:
        """Return the catches of a record's period, as arrays by name.

        They are "catch" in kg (fleet, place), "effort" (fleet, place), "counts" of fish (fleet, bin, place), and the
        entries of `quota_accounts`. The effort is weighted by the grounds' `effort_weights`, and for a quota is the
        mean of its two pulses. If any fleet discards fish, there are also "discards" in kg (fleet, place). All ranks
        must call this, and each gets the totals.
        """
        fishery = self._fishery
        yields = self._yields(record[GEARS])
        sums = np.zeros((len(record[CATCHES]), len(self.places), len(self._bins) + 1))
        efforts = np.zeros((len(fishery.grounds.areas), len(sums)))
        for fleet, name in enumerate(record[CATCHES]):
            parts = efforts_and_exposures(record, name)
            for effort, exposure in (part for part in parts if part[0].any()):
                first, *rest = (each.of(exposure) for each in yields[fleet])
                amounts = np.hstack([first, *rest]) if rest else first
                sums[fleet] += self._sums.of(self._all_places, effort, amounts)
                efforts[:, fleet] += effort
            efforts[:, fleet] *= fishery.grounds.effort_weights(record.period, name) / len(parts)
        sums = fishery.layout.sum(sums)
        by_name = {"catch": sums[..., -1], "effort": (self._zones @ efforts).T, "counts": sums[..., :-1].swapaxes(1, 2)}
        if fishery.fleets.gears.has_discards:
            by_name["discards"] = catches(fishery, record, DISCARDED) @ self._zones.T
        return by_name | quota_accounts(fishery, record, by_name["catch"].sum(axis=1))


def catches(fishery: Fishery, record: Record, part: str = LANDED) -> Array:
    """Return the kg (fleet, cell) of a `part` of the fleets' catch in a period: LANDED, DISCARDED or DEAD.

    The cells are those of the fishery's `grounds`. DEAD is the landed fish and the discards that die. All ranks must
    call this, and each gets the totals.
    """
    harvester = fishery.fleets.harvester
    pulses = pulses_of(record)
    kg = np.zeros((len(record[CATCHES]), len(fishery.grounds.areas)))
    for number, fleet in enumerate(record[CATCHES]):
        if (row := harvester.gears.row(fleet, part)) is None:
            continue
        for each in record[CATCHES][fleet]:
            pulse = None if each.pulse is None else pulses[each.pulse]
            if pulse and pulse.catch is not None and row == number and pulse.quotas.of_fleet[fleet].unit == KG:
                kg[number] += pulse.catch[each.row]
            elif each.effort.any():
                kg[number] += each.effort * harvester.in_cells(record[GEARS].yields(row, True) * record[each.exposure])
    return kg


def quota_accounts(fishery: Fishery, record: Record, catch: Array) -> dict[str, Array]:
    """Return what each fleet was asked to catch in a period and failed to, given each fleet's `catch` in kg.

    The arrays by fleet are "asked" and "shortfall" in kg, and are zero for a fleet that is driven by effort. A fleet
    whose quota counts fish also has "asked_fish" and "shortfall_fish". These are converted to kg by the mean weight of
    the fish that it caught or, if it caught none, of those that its gear would take anywhere. Those two keys are always
    there, with zeros for other fleets. All ranks must call this.
    """
    harvester = fishery.fleets.harvester
    asked = np.zeros(len(catch))
    for pulse in pulses_of(record):
        asked[pulse.quotas.fleets.numbers] += pulse.asked()
    taken = catch.copy()
    kg_each = np.ones(len(catch))
    in_fish = np.zeros(len(catch), bool)
    for name, quota in record[QUOTAS].of_fleet.items() if QUOTAS in record else ():
        if quota.unit == FISH:
            index = harvester.gears.fleets[name]
            in_fish[index] = True
            parts = efforts_and_exposures(record, name)
            taken[index] = sum(effort @ harvester.yields(record.values, name, each, FISH) for effort, each in parts)
            kg, fish = (harvester.yields(record.values, name, record[EXPOSURE], unit).sum() for unit in (KG, FISH))
            kg_each[index] = catch[index] / taken[index] if taken[index] > 0 else kg / (fish or 1.0)
    missed = np.maximum(asked - taken, 0)
    in_kg = {"asked": kg_each * asked, "shortfall": kg_each * missed}
    return in_kg | {"asked_fish": in_fish * asked, "shortfall_fish": in_fish * missed}


def shortfalls(fishery: Fishery, totals: Mapping[str, Array]) -> dict[str, Any]:
    """Return a summary's entry "catch_driven", and "warnings" of fleets that fall short of their reported catch.

    `totals` has the sums of `quota_accounts` over all periods. "catch_driven" has an entry for each fleet that was
    asked for some catch, with "reported_kg" and "shortfall_kg", and also "reported_fish" and "shortfall_fish" if any
    catch was given in numbers. A warning needs a shortfall above 0.1%, of the numbers if there are any and otherwise of
    the weight.
    """
    driven = {}
    warnings = []
    for index, name in enumerate(fishery.settings.fleets):
        asked, missed, asked_fish, missed_fish = (
            float(totals[key][index]) if key in totals else 0.0
            for key in ("asked", "shortfall", "asked_fish", "shortfall_fish")
        )
        if asked or asked_fish:
            driven[name] = {"reported_kg": asked, "shortfall_kg": missed}
            driven[name] |= {"reported_fish": asked_fish, "shortfall_fish": missed_fish} if asked_fish else {}
            share = missed_fish / asked_fish if asked_fish else missed / asked
            if share > 1e-3:
                warnings.append(
                    f"The fleet {name} falls {share:.1%} short of its reported catch: the fish were not there to take, "
                    "or the places are off its grounds or outside the domain."
                )
    return {"catch_driven": driven, "warnings": warnings}
