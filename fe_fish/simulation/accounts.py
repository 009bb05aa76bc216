"""What is counted each month in any model: catches and their lengths by place, and the balance of fish."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import warn
from fe_fish.io.amount_units import FISH, KG
from fe_fish.numerics.pointwise import Program
from fe_fish.simulation.marching import Passage, Simulator

_SETTLED = 0.05  # change in a year
_BALANCED = (
    1e-6,
    1e-3,
)  # a balance may be off by 100 tolerances, but always by the first and never by more than the second


class Catches:
    """By fleet and by the result's places, for one month: equations (39) and (40) of the ocean-size paper."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.places, self._zones = simulator.output_zones()
        self._bins = simulator.bin_weights(simulator.size_bins())

    def of(self, passage: Passage) -> dict[str, Array]:
        simulator, layout, law = self._simulator, self._simulator.layout, self._simulator.harvester.laws(passage.values)
        catch = np.zeros((len(simulator.settings.fleets), len(self.places)))
        counts, efforts = np.zeros((len(catch), len(self._bins), len(self.places))), np.zeros_like(catch)
        for index, name in enumerate(simulator.settings.fleets):
            takings, weights = simulator.takings(passage, name), simulator.effort_weights(passage.month, name)
            for _, effort, exposure in takings:
                taken, fished = law["q", name] * exposure, (self._zones * effort) @ simulator.cell_integrals
                efforts[index] += self._zones @ (effort * weights) / len(takings)
                catch[index] += fished @ (layout.widths * taken * law["weight"]).sum(axis=0)[layout.own]
                counts[index] += (fished @ (self._bins @ taken[layout.own]).T).T
        catch = layout.sum(catch)
        found = {"catch": catch, "effort": efforts, "counts": layout.sum(counts)}
        return found | quota_accounts(simulator, passage, catch.sum(axis=1))


def quota_accounts(simulator: Simulator, passage: Passage, catch: Array) -> dict[str, Array]:
    """By fleet, given its `catch` in kg: the kg `asked` of it and its `shortfall`; zero for those that effort drives.

    A fleet whose catches are numbers has those too, as `asked_fish` and `shortfall_fish`. Its fish are weighed as
    those that it caught, or if it caught none, as those that its gear would take anywhere.
    """
    harvester, fleets = simulator.harvester, list(simulator.settings.fleets)
    asked = np.array([sum(pulse.asked.get(name, 0.0) for pulse in passage.pulses) for name in fleets], float)
    taken, kg_each, in_fish = catch.copy(), np.ones(len(fleets)), np.zeros(len(fleets), bool)
    for name, quota in passage.pulses[0].quotas.items() if passage.pulses else ():
        if quota.unit == FISH:
            index, law = fleets.index(name), harvester.laws(passage.values)
            in_fish[index] = True
            taken[index] = sum(p.efforts[name] @ harvester.yields(law, name, p.exposure, FISH) for p in passage.pulses)
            kg, fish = (harvester.yields(law, name, passage.exposure, unit).sum() for unit in (KG, FISH))
            kg_each[index] = catch[index] / taken[index] if taken[index] > 0 else kg / (fish or 1.0)
    missed = np.maximum(asked - taken, 0)
    in_kg = {"asked": kg_each * asked, "shortfall": kg_each * missed}
    return in_kg | {"asked_fish": in_fish * asked, "shortfall_fish": in_fish * missed}


def shortfalls(simulator: Simulator, totals: Mapping[str, Array]) -> dict[str, Any]:
    """The part of a summary on the fleets that their catch drives, from the sums of their `quota_accounts`."""
    driven, warnings = {}, []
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


def unsettled(changes: Sequence[float]) -> list[str]:
    """A warning, if the spin-up's last year changed the stock much."""
    if not changes or changes[-1] <= _SETTLED:
        return []
    return [
        f"The stock has not settled: the spin-up's last year changed it by {changes[-1]:.0%}, so results depend on the "
        "start. Set spin_up.tolerance to go on until the annual cycle repeats."
    ]


class Balance:
    """The fish of some consecutive months."""

    def __init__(self, simulator: Simulator) -> None:
        self._layout, self._mass, model = simulator.layout, simulator.mass, simulator.model
        rates = {"deaths": model.law["mortality"], "catch": model.fishing, "outflow": model.outflow}
        self._losses = Program(model.equation.space, rates)
        self.fish: dict[str, float] = defaultdict(float)
        self.lowest = np.inf
        self._allowed = float(np.clip(100 * simulator.settings.solver.tolerance, *_BALANCED))

    def count(self, passage: Passage) -> None:
        total = self._layout.total
        if "start" not in self.fish:
            self.fish["start"] = total(self._mass * passage.start)
        for name, fish in passage.fish.items():
            self.fish[name] += float(self._layout.sum(fish))
        for name, rate in self._losses(passage.values).items():
            self.fish[name] += total(self._mass * rate * passage.exposure)
        self.fish["end"] = total(self._mass * passage.end)
        self.lowest = min(self.lowest, self._layout.comm.allreduce(float(passage.lowest), MPI.MIN))

    def saved(self) -> dict[str, Any]:
        return {"fish": self.fish, "lowest": self.lowest}

    def restore(self, saved: dict[str, Any]) -> None:
        self.fish, self.lowest = defaultdict(float, saved["fish"]), saved["lowest"]

    def _supply(self) -> tuple[float, float]:
        """The fish of the start with the recruits, and those that zero-gradient boundaries have created."""
        return self.fish["start"] + self.fish["recruits"], max(0.0, -self.fish["outflow"])

    def error(self) -> float:
        """The fish that no term accounts for, as a share of all that there have been."""
        supply, created = self._supply()
        residual = supply - sum(count for name, count in self.fish.items() if name not in ("start", "recruits"))
        return abs(residual) / (supply + created or 1.0)

    def doubts(self) -> list[str]:
        if (error := self.error()) <= self._allowed:
            return []
        return [
            f"The balance of fish is off by {error:.0e} of them, where a sound run's is within {self._allowed:.0e}, so "
            "the numbers are not to be trusted. Likely causes: a diffusion, speed or rate so large that rounding "
            "swamps the step, often from a wrong unit; a loose solver.tolerance; or loose options in solver.petsc."
        ]

    def summary(self) -> dict[str, Any]:
        fish, warnings, (supply, created) = self.fish, self.doubts(), self._supply()
        if created > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {created / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        if fish["end"] < 1e-12 * supply:
            warnings.append("The stock has died out. Check the rates of mortality and recruitment, and their units.")
        return {"min_density": self.lowest, "balance_error": self.error(), "balance": dict(fish), "warnings": warnings}


def audited(simulator: Simulator, passages: Iterable[Passage]) -> Iterator[Passage]:
    """The same months, with a warning after the last if their fish do not balance."""
    balance = Balance(simulator)
    for passage in passages:
        balance.count(passage)
        yield passage
    for doubt in balance.doubts():
        warn(doubt)
