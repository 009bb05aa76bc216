"""The balance of fish, by which every run checks itself."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.errors import warn
from fe_fish.fem.pointwise import Program
from fe_fish.simulation.case import TERM
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.simulator import Simulator

_BALANCED = 1e-6, 1e-3  # a balance may be off by 100 tolerances, but always by the first and never by the second


class Balance:
    """The fish of some consecutive months. `fish` has those of the "start", the "recruits", and each kind of loss."""

    def __init__(self, simulator: Simulator) -> None:
        self._dynamics = simulator.dynamics
        self._layout = simulator.layout
        formulation = simulator.formulation
        rates = {"deaths": formulation.law["mortality"], "catch": formulation.fishing, "outflow": formulation.outflow}
        self._losses = Program(formulation.equation.space, rates)
        self.fish: dict[str, float] = defaultdict(float)
        self.lowest = np.inf  # density
        self._highest = 0.0
        self._allowed = float(np.clip(100 * simulator.settings.solver.tolerance, *_BALANCED))

    def count(self, result: MonthResult) -> None:
        """Add the next month."""
        total = self._layout.total
        mass = self._dynamics.mass
        comm = self._layout.comm
        if "start" not in self.fish:
            self.fish["start"] = total(mass * result.start)
        for name, fish in result.fish.items():
            self.fish[name] += float(self._layout.sum(fish))
        for name, rate in self._losses(result.values).items():
            self.fish[name] += total(mass * rate * result.exposure)
        seconds = self._dynamics.seconds(result.month) * (mass > 0)
        for name, loss in self._dynamics.stepper.backend.term_losses(result.values).items():
            self.fish[TERM + name] += total(loss.rates * result.exposure - loss.source * seconds)
        self.fish["end"] = total(mass * result.end)
        self.lowest = min(self.lowest, comm.allreduce(float(result.lowest), MPI.MIN))
        self._highest = max(self._highest, comm.allreduce(float(result.end.max()), MPI.MAX))

    def saved(self) -> dict[str, Any]:
        return {"fish": self.fish, "lowest": self.lowest}

    def restore(self, saved: dict[str, Any]) -> None:
        self.fish = defaultdict(float, saved["fish"])
        self.lowest = saved["lowest"]

    def _supply(self) -> tuple[float, float]:
        """The fish of the start, the recruits and terms' gains; and those that open boundaries have created."""
        gains = sum(max(0.0, -count) for name, count in self.fish.items() if name.startswith(TERM))
        return self.fish["start"] + self.fish["recruits"] + gains, max(0.0, -self.fish["outflow"])

    def error(self) -> float:
        """The fish that no term accounts for, as a share of all that there have been."""
        supply, created = self._supply()
        lost = sum(count for name, count in self.fish.items() if name not in ("start", "recruits"))
        return abs(self.fish["start"] + self.fish["recruits"] - lost) / (supply + created or 1.0)

    def doubts(self) -> list[str]:
        """Warnings that the numbers are not to be trusted."""
        found = []
        if self.lowest < -self._allowed * self._highest:
            found.append(
                f"The density fell below zero, to {self.lowest:.2g} where its greatest was {self._highest:.2g}. A term "
                "that takes fish whether or not they are there can do that, and so can one that joins different places "
                "and sizes, as a quadrature rule of its own does, on a mesh that is too coarse for it."
            )
        if (error := self.error()) <= self._allowed:
            return found
        return [
            *found,
            f"The balance of fish is off by {error:.0e} of them, where a sound run's is within {self._allowed:.0e}, so "
            "the numbers are not to be trusted. Likely causes: a diffusion, speed or rate so large that rounding "
            "swamps the step, often from a wrong unit; a loose solver.tolerance; loose options in solver.petsc; or, in "
            "a model of your own, a form whose losses are not just its mortality and fishing.",
        ]

    def summary(self) -> dict[str, Any]:
        """The balance's part of a run's summary."""
        fish = self.fish
        warnings = self.doubts()
        (supply, created) = self._supply()
        if created > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {created / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        if fish["end"] < 1e-12 * supply:
            warnings.append("The stock has died out. Check the rates of mortality and recruitment, and their units.")
        return {"min_density": self.lowest, "balance_error": self.error(), "balance": dict(fish), "warnings": warnings}


def audited(simulator: Simulator, results: Iterable[MonthResult]) -> Iterator[MonthResult]:
    """Pass on some months, with a warning after the last if their fish do not balance."""
    balance = Balance(simulator)
    for result in results:
        balance.count(result)
        yield result
    for doubt in balance.doubts():
        warn(doubt)
