"""What is counted each month in any model: catches and their lengths by place, and the balance of fish."""

from collections import defaultdict
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.numerics.pointwise import Program
from fe_fish.simulation.marching import Passage, Simulator


class Catches:
    """By fleet and by the result's places, for one month: equations (39) and (40) of the ocean-size paper."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, model = simulator, simulator.model
        laws = {("q", name): q for name, q in model.catchability.items()}
        self._laws = Program(model.equation.space, laws | {"weight": model.law["weight"]})
        self.places, self._zones = simulator.output_zones()
        self._bins = simulator.bin_weights(simulator.size_bins())

    def of(self, passage: Passage) -> dict[str, Array]:
        simulator, layout, law = self._simulator, self._simulator.layout, self._laws(passage.values)
        catch = np.zeros((len(simulator.settings.fleets), len(self.places)))
        counts, efforts = np.zeros((len(catch), len(self._bins), len(self.places))), np.zeros_like(catch)
        for index, name in enumerate(simulator.settings.fleets):
            effort, taken = simulator.effort(passage.month, name), law["q", name] * passage.exposure
            efforts[index] = self._zones @ (effort * simulator.cell_areas)
            fished = (self._zones * effort) @ simulator.cell_integrals
            catch[index] = fished @ (layout.widths * taken * law["weight"]).sum(axis=0)[layout.own]
            counts[index] = (fished @ (self._bins @ taken[layout.own]).T).T
        catch, counts = layout.sum(catch), layout.sum(counts)
        with np.errstate(invalid="ignore"):  # no catch is meant to give NaN
            shares = counts / counts.sum(axis=1, keepdims=True)
        return {
            "catch": catch,
            "effort": efforts,
            "counts": counts,
            "catch_numbers": counts.sum(axis=2),
            "length_frequency": shares,
        }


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

    def summary(self) -> dict[str, Any]:
        fish, warnings = self.fish, []
        supply, created = fish["start"] + fish["recruits"], max(0.0, -fish["outflow"])
        residual = supply - sum(count for name, count in fish.items() if name not in ("start", "recruits"))
        if created > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {created / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        error = abs(residual) / (supply + created or 1.0)
        return {"min_density": self.lowest, "balance_error": error, "balance": dict(fish), "warnings": warnings}
