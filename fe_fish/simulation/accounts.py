"""What is counted each month in any model: catches and their lengths by place, and the balance of fish."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.numerics.pointwise import Program
from fe_fish.simulation.marching import Passage, Simulator

_SETTLED = 0.05  # change in a year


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
        catch, asked = layout.sum(catch), asked_of(simulator, passage)
        shortfall = np.maximum(asked - catch.sum(axis=1), 0)
        return {"catch": catch, "effort": efforts, "counts": layout.sum(counts), "asked": asked, "shortfall": shortfall}


def asked_of(simulator: Simulator, passage: Passage) -> Array:
    """The kg that each fleet had to take; zero for those that effort drives."""
    return np.array([sum(p.asked.get(name, 0.0) for p in passage.pulses) for name in simulator.settings.fleets], float)


def shortfalls(simulator: Simulator, asked: Array, missed: Array) -> dict[str, Any]:
    """The part of a summary on the fleets that their catch drives."""
    totals = zip(simulator.settings.fleets, asked.tolist(), missed.tolist(), strict=True)
    driven = {name: {"reported_kg": kg, "shortfall_kg": short} for name, kg, short in totals if kg}
    warnings = [
        f"The fleet {name} falls {each['shortfall_kg'] / each['reported_kg']:.1%} short of its reported catch: the "
        "fish were not there to take, or the places are off its grounds or outside the domain."
        for name, each in driven.items()
        if each["shortfall_kg"] > 1e-3 * each["reported_kg"]
    ]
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
    """The fish of a whole run, spin-up included."""

    def __init__(self, simulator: Simulator) -> None:
        self._layout, self._mass, model = simulator.layout, simulator.mass, simulator.model
        rates = {"deaths": model.law["mortality"], "catch": model.fishing, "outflow": model.outflow}
        self._losses = Program(model.equation.space, rates)
        self.fish: dict[str, float] = defaultdict(float, start=self._layout.total(self._mass * simulator.initial()))
        self.lowest = np.inf

    def count(self, passage: Passage) -> None:
        total = self._layout.total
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

    def summary(self) -> dict[str, Any]:
        fish, warnings = self.fish, []
        supply, created = fish["start"] + fish["recruits"], max(0.0, -fish["outflow"])
        residual = supply - sum(count for name, count in fish.items() if name not in ("start", "recruits"))
        if created > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {created / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        if fish["end"] < 1e-12 * supply:
            warnings.append("The stock has died out. Check the rates of mortality and recruitment, and their units.")
        error = abs(residual) / (supply + created or 1.0)
        return {"min_density": self.lowest, "balance_error": error, "balance": dict(fish), "warnings": warnings}
