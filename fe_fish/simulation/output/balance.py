"""The balance of fish, by which every run checks itself."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.errors import warn
from fe_fish.fem.forms.pointwise import Program, added, remembering
from fe_fish.fem.small_products import amounts_by_node
from fe_fish.population.open_edges import INFLOW, OUTFLOW, RETURNED
from fe_fish.simulation.case import TERM
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import EXPOSURE, STEPS, SYSTEM, Exposed

_GAINS = "recruits", "inflow"
_BALANCED = 1e-6, 1e-3  # the allowed error of a balance is 100 times the solver's tolerance, within these bounds
# A start is far from equilibrium if losses and gains differ by this factor: over a whole year, or over less.
_FAR_IN_A_YEAR, _FAR_IN_A_SEASON = 5, 50


class Balance:
    """Counts the fish that are gained and lost in consecutive periods, to check that they add up.

    `fish` has the numbers at the "start" and the "end", the "recruits" and any "inflow", and each kind of loss.
    """

    def __init__(self, dynamics: Dynamics, checks_start: bool = False) -> None:
        """Start an empty count. With `checks_start`, also warn if the first fished year is far from equilibrium.

        That is for periods that begin at the case's own start, and applies only if the case has no spin-up.
        """
        self._checks_start = checks_start and not dynamics.settings.spin_up.is_given
        self._first_year: list[tuple[float, float]] = []  # each month's gains and losses
        self._dynamics = dynamics
        self._layout = dynamics.layout
        formulation = dynamics.formulation
        rates = {"deaths": formulation.law["mortality"], "catch": formulation.fishing, "outflow": formulation.outflow}
        self._losses = remembering(Program(formulation.equation.space, rates), dict)
        self._own_mass = self._dynamics.mass * self._dynamics.stepper.owned
        self.fish: dict[str, float] = defaultdict(float)
        self.returned = 0.0  # the fish that have left by an edge and come back, which are neither a loss nor a gain
        self._opens_edges = OUTFLOW in formulation.equation.terms
        self.lowest = np.inf  # the lowest density after any time step
        self._highest = 0.0
        self._allowed = float(np.clip(100 * dynamics.stepper.picard.tolerance, *_BALANCED))

    def count(self, record: Record) -> None:
        """Add the gains and losses of the next period, from its record. All ranks must call this.

        This also updates `returned`, the `lowest` density, and the number of fish at the "end".
        """
        mass = self._own_mass
        if "start" not in self.fish:
            self.fish["start"] = float(self._layout.sum(np.vdot(mass, record.start[STOCK])))
        whole = Exposed(record.values, record[EXPOSURE], self._dynamics.seconds(record.period))
        by_rates = added(dict([count]) for step in record.outputs.get(STEPS, [whole]) for count in self._by_rates(step))
        counts = [*record.fish.items(), *by_rates.items()]
        counts += self._returning(record)
        self.fish["end"] = 0.0
        counts.append(("end", float(np.vdot(mass, record.end[STOCK]))))
        totals = self._layout.sum([count for _, count in counts])
        flows = []  # losses, and gains with a minus sign
        for (name, _), total in zip(counts, totals.tolist(), strict=True):
            self.fish[name] += total
            flows.append(-total if name in _GAINS else 0.0 if name == "end" else total)
        if self._checks_start and record.period.is_fished and len(self._first_year) < 12:
            months = record.period.months
            gains, losses = -sum(min(flow, 0) for flow in flows), sum(max(flow, 0) for flow in flows)
            self._first_year += [(gains / months, losses / months)] * months
        extremes = np.array([-record.lowest_density, record.end[STOCK].max()])
        self._layout.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        self.lowest, self._highest = min(self.lowest, -float(extremes[0])), max(self._highest, float(extremes[1]))

    def _by_rates(self, step: Exposed) -> Iterator[tuple[str, float]]:
        """Yield this rank's fish that each rate and each term has removed in a part of a period, with its name."""
        mass = self._own_mass
        for name, rate in self._losses(step.values).items():
            yield name, amounts_by_node(mass, rate, step.exposure).sum()
        if terms := [name for name in self._dynamics.formulation.equation.terms if name != RETURNED]:
            losses = self._dynamics.stepper.backend.term_losses(step.values)
            for name in terms:
                lost = (losses[name].rates * step.exposure - losses[name].source * step.seconds)[mass > 0].sum()
                yield {OUTFLOW: ("outflow", lost), INFLOW: ("inflow", -lost)}.get(name, (TERM + name, lost))

    def _returning(self, record: Record) -> list[tuple[str, float]]:
        """Add to `returned` the fish that left by an edge in a period and came back.

        Return this rank's "outflow" of those that did not, as a list of (name, fish) that is empty if none can be lost.
        """
        returning = record[SYSTEM]().operator.returning if self._dynamics.formulation.equation.crossing else None
        if returning is None:
            return []
        leaving, shares = returning
        left = (leaving * record[EXPOSURE]).sum(axis=1)
        back = left @ self._layout.sum_patches(shares.sum(axis=1))
        self.returned += float(self._layout.sum(back))
        return [("outflow", left.sum() - back)] if self._opens_edges else []

    def saved(self) -> dict[str, Any]:
        """Return the counts so far, as values that JSON can hold in a checkpoint.

        The keys are "fish", "first_year" and "returned" for the counts, and "lowest" and "highest" for the extreme
        densities.
        """
        densities = {"lowest": self.lowest, "highest": self._highest}
        return {"fish": self.fish, **densities, "first_year": self._first_year, "returned": self.returned}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take up the counts that `saved` returned."""
        self.fish = defaultdict(float, saved["fish"])
        self.lowest, self._highest = saved["lowest"], saved.get("highest", 0.0)
        self._first_year = saved.get("first_year", [])
        self.returned = saved.get("returned", 0.0)

    def _gained(self) -> float:
        """Return the number of fish at the start, plus all recruits and inflow."""
        return self.fish["start"] + sum(self.fish.get(name, 0.0) for name in _GAINS)

    def _supply(self) -> tuple[float, float]:
        """Return the number of fish at the start plus all gains, and the number created by zero-gradient boundaries.

        The gains include those from a user's terms.
        """
        gains = sum(max(0.0, -count) for name, count in self.fish.items() if name.startswith(TERM))
        return self._gained() + gains, max(0.0, -self.fish["outflow"])

    def error(self) -> float:
        """Return the number of fish that no term accounts for, as a share of all the fish that there have been.

        It is the absolute difference between the start plus all gains, and the end plus all losses.
        """
        supply, created = self._supply()
        lost = sum(count for name, count in self.fish.items() if name not in ("start", *_GAINS))
        return abs(self._gained() - lost) / (supply + created or 1.0)

    def _start_warnings(self) -> list[str]:
        """Return a warning if the first year's gains and losses show a start far from equilibrium, or else none.

        That is if the fish lost and the fish gained differ by the factor _FAR_IN_A_YEAR, or by _FAR_IN_A_SEASON in a
        run of less than a year.
        """
        gains, losses = np.sum([(0.0, 0.0), *self._first_year], axis=0)
        far = _FAR_IN_A_YEAR if len(self._first_year) >= 12 else _FAR_IN_A_SEASON
        if not gains or not losses or 1 / far < losses / gains < far:
            return []
        side, more, fewer = ("above", "are lost", "recruited") if losses > gains else ("below", "are recruited", "lost")
        return [
            f"The start is far {side} what recruitment sustains: at first {max(losses / gains, gains / losses):.2g} "
            f"times as many fish {more} as {fewer}. So biomass and catches show `initial` more than the stock. Set "
            'spin_up.equilibrium = "fished" or "unfished" to start from the annual cycle.'
        ]

    def warnings(self) -> list[str]:
        """Return any warnings of a start far from equilibrium, of negative densities, and of fish unaccounted for.

        The `error`, and a negative density relative to the greatest, may reach 100 times the Picard iteration's
        tolerance, kept within _BALANCED.
        """
        warnings = self._start_warnings()
        if self.lowest < -self._allowed * self._highest:
            warnings.append(
                f"The density fell below zero, to {self.lowest:.2g} where its greatest was {self._highest:.2g}. A term "
                "that takes fish whether or not they are there can do that, and so can one that joins different places "
                "and sizes, as a quadrature rule of its own does, on a mesh that is too coarse for it."
            )
        if (error := self.error()) <= self._allowed:
            return warnings
        return [
            *warnings,
            f"The balance of fish is off by {error:.0e} of them, where a sound run's is within {self._allowed:.0e}, so "
            "the numbers are not to be trusted. Likely causes: a diffusion, speed or rate so large that rounding "
            "swamps the step, often from a wrong unit; a loose solver.tolerance; loose options in solver.petsc; or, in "
            "a model of your own, a form whose losses are not just its mortality and fishing.",
        ]

    def warn(self) -> None:
        """Give each of the balance's `warnings` to the running job."""
        for warning in self.warnings():
            warn(warning)

    def summary(self) -> dict[str, Any]:
        """Return the balance's entries of a run's summary, including its "warnings".

        The others are "min_density", "balance_error", the numbers in `fish` as "balance", and any "returned_fish".
        Besides those of `warnings`, it warns if zero-gradient boundaries have created many fish, or if the stock has
        died out.
        """
        fish = self.fish
        warnings = self.warnings()
        (supply, created) = self._supply()
        if created > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {created / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        if fish["end"] < 1e-12 * supply:
            warnings.append("The stock has died out. Check the rates of mortality and recruitment, and their units.")
        found = {"min_density": self.lowest, "balance_error": self.error(), "balance": dict(fish), "warnings": warnings}
        return found | ({"returned_fish": self.returned} if self.returned else {})
