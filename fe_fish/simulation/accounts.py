"""Each month's catches and their lengths by place, and what fleets fail to take of their quotas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fishing.raster import even_edges
from fe_fish.io.amount_units import FISH, KG
from fe_fish.models.settings import Fished
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.simulator import Simulator


def size_bins(settings: Fished) -> Array:
    """Edges of the result's length bins, in metres."""
    return even_edges(*settings.size_range(), settings.output.size_bins, clipped=True)


class Catches:
    """Catches by fleet and by the result's `places`: catchability times effort times the density, integrated."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.places, self._zones = simulator.grounds.output_zones()
        self._bins = simulator.dynamics.bin_weights(size_bins(simulator.settings))

    def of(self, result: MonthResult) -> dict[str, Array]:
        """A month's "catch" in kg and "effort" (fleet, place), "counts" (fleet, bin, place), and `quota_accounts`."""
        simulator = self._simulator
        layout = simulator.layout
        grounds = simulator.grounds
        law = simulator.fleets.harvester.laws(result.values)
        catch = np.zeros((len(result.catches), len(self.places)))
        counts = np.zeros((len(catch), len(self._bins), len(self.places)))
        efforts = np.zeros_like(catch)
        for index, (name, parts) in enumerate(result.catches.items()):
            weights = grounds.effort_weights(result.month, name)
            for _, effort, exposure in parts:
                taken = law["q", name] * exposure
                fished = (self._zones * effort) @ grounds.integrals
                efforts[index] += self._zones @ (effort * weights) / len(parts)
                catch[index] += fished @ (layout.widths * taken * law["weight"]).sum(axis=0)[layout.own]
                counts[index] += (fished @ (self._bins @ taken[layout.own]).T).T
        catch = layout.sum(catch)
        found = {"catch": catch, "effort": efforts, "counts": layout.sum(counts)}
        return found | quota_accounts(simulator, result, catch.sum(axis=1))


def quota_accounts(simulator: Simulator, result: MonthResult, catch: Array) -> dict[str, Array]:
    """By fleet, given its `catch` in kg: the kg `asked` of it and its `shortfall`; zero for those that effort drives.

    A fleet whose catches are numbers has those too, as `asked_fish` and `shortfall_fish`. Its fish are weighed as
    those that it caught, or if it caught none, as those that its gear would take anywhere.
    """
    harvester = simulator.fleets.harvester
    fleets = list(simulator.settings.fleets)
    asked = np.array([sum(pulse.asked.get(name, 0.0) for pulse in result.pulses) for name in fleets], float)
    taken = catch.copy()
    kg_each = np.ones(len(fleets))
    in_fish = np.zeros(len(fleets), bool)
    for name, quota in result.pulses[0].quotas.items() if result.pulses else ():
        if quota.unit == FISH:
            index = fleets.index(name)
            law = harvester.laws(result.values)
            in_fish[index] = True
            taken[index] = sum(p.efforts[name] @ harvester.yields(law, name, p.exposure, FISH) for p in result.pulses)
            kg, fish = (harvester.yields(law, name, result.exposure, unit).sum() for unit in (KG, FISH))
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
