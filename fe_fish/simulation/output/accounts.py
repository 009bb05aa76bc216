"""Each month's catches and their lengths by place, and what fleets fail to take of their quotas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.amount_units import FISH, KG
from fe_fish.case.settings import FishedSettings
from fe_fish.fishing.gears import BinnedYields, Gears
from fe_fish.fishing.raster import even_edges
from fe_fish.fishing.zone_sums import ZoneSums
from fe_fish.memo import Memo
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.simulator import Simulator


def size_bins(settings: FishedSettings) -> Array:
    """Edges of the result's length bins, in metres."""
    return even_edges(*settings.size_range(), settings.output.size_bins, clipped=True)


class Catches:
    """Catches by fleet and by the result's `places`: catchability times effort times the density, integrated."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.places, self._zones = simulator.grounds.output_zones()
        self._bins = simulator.dynamics.bin_weights(size_bins(simulator.settings))
        self._sums = ZoneSums(self._zones, simulator.grounds.integrals)
        self._all_places = np.arange(len(self.places))
        self._yields = Memo(self._binned)

    def _binned(self, gears: Gears) -> list[list[BinnedYields]]:
        """Each fleet's yields: first in fish by the result's bins of length, and then in kg of all lengths."""
        layout = self._simulator.layout
        if gears.weight.shape[1] == 1:  # so weighing is just one more bin
            bins = np.vstack([self._bins, (layout.widths * gears.weight).T])
            return [[BinnedYields(each, bins, layout.own)] for each in gears.catchability]
        return [
            [BinnedYields(each, self._bins, layout.own), BinnedYields(each * gears.weight, layout.widths.T, layout.own)]
            for each in gears.catchability
        ]

    def of(self, result: MonthResult) -> dict[str, Array]:
        """A month's "catch" in kg and "effort" (fleet, place), "counts" (fleet, bin, place), and `quota_accounts`."""
        simulator = self._simulator
        yields = self._yields(simulator.fleets.gears.at(result.values))
        sums = np.zeros((len(result.catches), len(self.places), len(self._bins) + 1))
        efforts = np.zeros((len(simulator.grounds.areas), len(sums)))
        for fleet, (name, parts) in enumerate(result.catches.items()):
            for _, effort, exposure in (part for part in parts if part.effort.any()):
                first, *rest = (each.of(exposure) for each in yields[fleet])
                amounts = np.hstack([first, *rest]) if rest else first
                sums[fleet] += self._sums.of(self._all_places, effort, amounts)
                efforts[:, fleet] += effort
            efforts[:, fleet] *= simulator.grounds.effort_weights(result.month, name) / len(parts)
        sums = simulator.layout.sum(sums)
        found = {"catch": sums[..., -1], "effort": (self._zones @ efforts).T, "counts": sums[..., :-1].swapaxes(1, 2)}
        return found | quota_accounts(simulator, result, found["catch"].sum(axis=1))


def catches(simulator: Simulator, result: MonthResult) -> dict[str, Array]:
    """Each fleet's kg in each cell."""
    harvester = simulator.fleets.harvester
    found = {}
    for name, parts in result.catches.items():
        each = [effort * harvester.yields(result.values, name, exposure) for _, effort, exposure in parts]
        found[name] = np.sum(each, axis=0)
    return found


def quota_accounts(simulator: Simulator, result: MonthResult, catch: Array) -> dict[str, Array]:
    """By fleet, given its `catch` in kg: the kg `asked` of it and its `shortfall`; zero for those that effort drives.

    A fleet whose catches are numbers has those too, as `asked_fish` and `shortfall_fish`. Its fish are weighed as
    those that it caught, or if it caught none, as those that its gear would take anywhere.
    """
    harvester = simulator.fleets.harvester
    asked = np.zeros(len(catch))
    for pulse in result.pulses:
        asked[pulse.quotas.fleets.numbers] += pulse.asked()
    taken = catch.copy()
    kg_each = np.ones(len(catch))
    in_fish = np.zeros(len(catch), bool)
    for name, quota in result.pulses[0].quotas.of_fleet.items() if result.pulses else ():
        if quota.unit == FISH:
            index = harvester.gears.fleets[name]
            in_fish[index] = True
            parts = result.catches[name]
            taken[index] = sum(p.effort @ harvester.yields(result.values, name, p.exposure, FISH) for p in parts)
            kg, fish = (harvester.yields(result.values, name, result.exposure, unit).sum() for unit in (KG, FISH))
            kg_each[index] = catch[index] / taken[index] if taken[index] > 0 else kg / (fish or 1.0)
    missed = np.maximum(asked - taken, 0)
    in_kg = {"asked": kg_each * asked, "shortfall": kg_each * missed}
    return in_kg | {"asked_fish": in_fish * asked, "shortfall_fish": in_fish * missed}


def shortfalls(simulator: Simulator, totals: Mapping[str, Array]) -> dict[str, Any]:
    """The part of a summary on the fleets that their catch drives, from the sums of their `quota_accounts`."""
    driven = {}
    warnings = []
    for index, name in enumerate(simulator.settings.fleets):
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
