"""The one way from a case to the stock of its first period, which runs, fits, series and projections all take.

1. If the case has `[recruitment]`, find the unfished stock, to whose spawning output its recruits refer.
2. Find the *origin*: the equilibrium that `spin_up.equilibrium` names, or else the initial density.
3. Go through the *lead-in*: any prelude of the model's, and then the years of the spin-up.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period, periods_from_start
from fe_fish.case.numerics import SpinUp
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.errors import InputError, SolverError
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.equilibrium import Equilibrium, SavedSearch
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.dynamics.variations import Variations
from fe_fish.simulation.stages.censuses import Census, in_season
from fe_fish.simulation.stock import part_of_ssb, zonal_part_of_ssb

_SETTLED = 0.05  # change in a year


class SpinUpYears(NamedTuple):
    """The case's first year, as it is repeated before the case's own periods."""

    fished: list[Period]
    unfished: list[Period]  # with R0 recruits, if the case has `[recruitment]`
    needed: list[Period]  # the one whose forcing and fishing must be read; empty if the start has no use for either

    @classmethod
    def of(cls, settings: FishedSettings) -> "SpinUpYears":
        """Return the periods of a case's first twelve months, with fishing and without, all marked as spin-up."""
        fished = [dataclasses.replace(each, is_spin_up=True) for each in periods_from_start(settings.time, 12)]
        has_r0 = bool(settings.recruitment)
        unfished = [dataclasses.replace(each, is_fished=False, has_unfished_recruits=has_r0) for each in fished]
        return cls(fished, unfished, fished if settings.spin_up.is_given else unfished if has_r0 else [])


@dataclass(frozen=True, eq=False)
class StartPlan:
    """What all the starts of one case share, whatever their parameters."""

    chain: Chain
    dynamics: Dynamics
    variations: Variations
    years: SpinUpYears
    spawners: Census | None  # that of the case's `[recruitment]`

    @property
    def spin_up(self) -> SpinUp:
        """The case's table `[spin_up]`."""
        return self.dynamics.settings.spin_up

    def repeated_periods(self) -> list[Period]:
        """Return the periods that a start simulates more than once.

        A year is listed once for each use of it: the unfished stock, an equilibrium, or the years of the spin-up.
        """
        plan = self.spin_up
        unfished = self.years.unfished * (bool(self.spawners) + (plan.equilibrium == "unfished"))
        repeats = plan.years or (plan.tolerance and not plan.equilibrium)
        return unfished + self.years.fished * (bool(repeats) + (plan.equilibrium == "fished"))


class UnfishedStock:
    """The `equilibrium` of the case's first year without fishing. It is sought when it is first needed."""

    def __init__(
        self, plan: StartPlan, parameters: ParameterValues, tolerance: float | None, near: "UnfishedStock | None" = None
    ) -> None:
        """Prepare the search for these `parameters`, to a `tolerance` that is the case's if it is None.

        It begins from the unfished stock of other parameters that are `near` these, if there is one.
        """
        self._plan = plan
        other = near.equilibrium if near else None
        guess = other.solve if other else None
        self.equilibrium: Equilibrium = Equilibrium(
            plan.chain, plan.dynamics, plan.years.unfished, parameters, tolerance, guess, near=other
        )

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        """The `spawning_output` and the `b0_with_zones`, from one pass through the year.

        The first use finishes the search for the equilibrium, so all ranks must take part.
        """
        census = self._plan.spawners
        output = np.zeros(12 * census.count if census else 0)
        dynamics = self._plan.dynamics
        b0 = np.zeros(1 + len(dynamics.zones.names))
        self.equilibrium.solve()
        for record in self.equilibrium.records():
            b0 += [part_of_ssb(dynamics, record), *zonal_part_of_ssb(dynamics, record)]
            if census:
                in_season(output, record.period)[:] = census.totals(record.values, record.start[STOCK])
        return output, b0

    def spawning_output(self) -> Array:
        """Return the unfished spawning output at the start of each calendar month, as a flattened array (12, pool).

        It is zero for a month in which no period starts. A pool is the whole sea or, if spawners are local, one place.
        An InputError is raised if there are no spawners, as in a case without `[recruitment]`. All ranks must call
        this.
        """
        if not self._totals[0].any():
            raise InputError("recruitment: the unfished stock has no spawners; check that fish can grow to maturity")
        return self._totals[0]

    def b0(self) -> float:
        """Return B0 in kg: the SSB of the unfished year, as `simulation.stock` defines it.

        The first use finishes the search, and raises a SolverError if there is no equilibrium. All ranks must call
        this.
        """
        return float(self._totals[1][0])

    def b0_with_zones(self) -> Array:
        """Return B0 in kg, followed by each zone's part of it. All ranks must call this."""
        return self._totals[1]


class SavedStart(NamedTuple):
    """A Start that is under way or done, as a checkpoint holds it."""

    numbers: dict[str, Any]  # that JSON can hold
    densities: dict[str, Array]


class Start:
    """The way to the stock of the first period, for one set of parameters.

    It finds any unfished stock, then the *origin*, which is an equilibrium or the initial density, and then runs the
    *lead-in*, which is any prelude of the model's and the years of the spin-up. `advance` takes one step of this. Other
    methods simulate as much as their result needs, so all ranks must call them together.

    `changes` has the relative change of the stock in each year of the spin-up so far.
    """

    def __init__(
        self,
        plan: StartPlan,
        parameters: ParameterValues,
        tolerance: float | None = None,
        near: "Start | None" = None,
        fixed: "Start | None" = None,
    ) -> None:
        """`tolerance` replaces that of the case's equilibria. A start that is `near` gives them their first guesses.

        A start that is `fixed` has other parameters, and gives the stock of the first period in place of this one.
        """
        self.plan = plan
        self.fixed = fixed
        self._given = parameters
        self._tolerance = tolerance
        self._near = near
        self._years_like = near  # the start whose number of years it repeats, if a tolerance would decide that
        self.unfished: UnfishedStock = UnfishedStock(plan, parameters, tolerance, near.unfished if near else None)
        self._unfished_output: Array | None = None
        self.equilibrium = None if fixed else self._equilibrium_of_origin()
        self.changes: list[float] = fixed.changes if fixed else []
        self.periods_done = 0 if self.equilibrium or fixed else -len(plan.dynamics.prelude)  # negative in the prelude
        self._density = self._year_start = np.empty(0)  # from the origin on

    def _equilibrium_of_origin(self) -> Equilibrium | None:
        """Return the search for the equilibrium that `spin_up.equilibrium` names, if it names one.

        A fished one begins at the origin of the start that is near, or else at the unfished stock if the case has
        `[recruitment]`.
        """
        plan = self.plan
        if plan.spin_up.equilibrium != "fished":
            return self.unfished.equilibrium if plan.spin_up.equilibrium else None
        guess = self._near.origin if self._near else self.unfished.equilibrium.solve if plan.spawners else None
        near = self._near.equilibrium if self._near else None
        return Equilibrium(plan.chain, plan.dynamics, plan.years.fished, self._given, self._tolerance, guess, near=near)

    def nearby(self, parameters: ParameterValues) -> "Start":
        """Return the start of other parameters, whose searches begin where those of this one end.

        It repeats as many years as this one does. So it depends on no start but this one, and varies smoothly. If the
        parameters are equal to this start's, it returns itself.
        """
        if all(np.array_equal(parameters[name], value) for name, value in self._given.items()):
            return self
        return Start(self.plan, parameters, self._tolerance, self, self.fixed)

    def refined(self, parameters: ParameterValues, tolerance: float) -> "Start":
        """Return a start with other parameters and equilibria of another tolerance, but with as many repeated years.

        Its searches begin afresh, and not at this start's equilibria.
        """
        other = Start(self.plan, parameters, tolerance, fixed=self.fixed)
        other._years_like = self
        return other

    def never_fished(self, near: "Start | None" = None) -> "Start":
        """Return the start of the same stock had it never been fished, to be used while the fleets stay in port.

        It shares this start's unfished stock, which also takes the place of a fished equilibrium. `near` is the
        never-fished start of nearby parameters, whose number of years it repeats.
        """
        fixed = (near.fixed if near else self.fixed.never_fished()) if self.fixed else None
        other = Start(self.plan, self._given, self._tolerance, near, fixed)
        other.unfished = self.unfished
        other.equilibrium = self.unfished.equilibrium if self.equilibrium else None
        return other

    @property
    def parameters(self) -> ParameterValues:
        """The parameters for the periods to come, with the unfished spawning output if recruitment needs that.

        The first use then finishes the search for the unfished stock.
        """
        if not self.plan.spawners:
            return self._given
        if self._unfished_output is None:
            self._unfished_output = self.unfished.spawning_output()
        return {**self._given, UNFISHED_SPAWNERS: self._unfished_output}

    @property
    def search(self) -> Equilibrium | None:
        """The search for an equilibrium that the next step will go on with, or None if it will not be a search's."""
        if self.fixed and not self.fixed.is_done:
            return self.fixed.search
        if self.plan.spawners and self._unfished_output is None and not self.unfished.equilibrium.is_done:
            return self.unfished.equilibrium
        return self.equilibrium if self.equilibrium and not self.equilibrium.is_done else None

    @property
    def is_done(self) -> bool:
        """Whether the first period has been reached.

        A SolverError is raised if a spin-up that ends at a tolerance has not settled in `max_years`.
        """
        if self.fixed:
            return self.fixed.is_done and not self.search
        return not self.search and self._is_between_years and self._has_enough_years()

    @property
    def _is_between_years(self) -> bool:
        """Whether the lead-in is past its prelude, and has done a whole number of years."""
        return self.periods_done >= 0 and self.periods_done % len(self.plan.years.fished) == 0

    def _has_enough_years(self) -> bool:
        """Whether the years so far complete the spin-up. Raise a SolverError if it has not settled in `max_years`.

        With a tolerance, the last year's relative change must be within it, unless the number of years is taken from
        another start.
        """
        plan = self.plan.spin_up
        years = len(self.changes)
        if plan.equilibrium or not plan.tolerance:  # with an equilibrium, the tolerance is that of its search
            return years >= plan.years
        if self._years_like:
            return years >= self._years_like.repeated_years()
        if years >= max(plan.years, 1) and self.changes[-1] <= plan.tolerance:
            return True
        if years >= max(plan.years, plan.max_years):
            raise SolverError(
                f"the annual cycle still changes by {self.changes[-1]:.1e} after {years} years; "
                "raise spin_up.max_years or spin_up.tolerance"
            )
        return False

    def advance(self) -> Record | None:
        """Simulate a year of a search for an equilibrium and return None, or else a period of the lead-in.

        For a period, its record is returned. Call this only while `is_done` is false.
        """
        if self.fixed and not self.fixed.is_done:
            return self.fixed.advance()
        if search := self.search:
            if search is not self.unfished.equilibrium:
                search.parameters = self.parameters
            search.advance()
            return None
        plan = self.plan
        if not self._density.size:
            self._density = self._year_start = self.origin()
        done = self.periods_done
        period = plan.dynamics.prelude[done] if done < 0 else plan.years.fished[done % len(plan.years.fished)]
        record = plan.chain.advance(period, {STOCK: self._density}, self.parameters)
        self._density = record.end[STOCK]
        self.periods_done = done = done + 1
        if self._is_between_years:
            if done:
                self.changes.append(relative_change(plan.dynamics, self._year_start, self._density))
            self._year_start = self._density
        return record

    def origin(self) -> Array:
        """Return the density (level, node) from which the `lead_in` starts, after finishing any searches.

        It is the equilibrium, or else the initial density. With a `fixed` start, it is that one's `density`.
        """
        if self.fixed:
            return self.fixed.density()
        while self.search:
            self.advance()
        return self.equilibrium.density if self.equilibrium else self.plan.dynamics.initial(self._given)

    def repeated_years(self) -> int:
        """Return the number of years in the spin-up. If it ends at a tolerance, it is run to find that out."""
        plan = self.plan.spin_up
        if plan.equilibrium or not plan.tolerance:
            return plan.years
        self.density()
        return len(self.changes)

    def lead_in(self) -> list[Period]:
        """Return the periods from the `origin` to the first period: any prelude, and then the years of the spin-up.

        There is no prelude after an equilibrium, and the list is empty with a `fixed` start.
        """
        if self.fixed:
            return []
        prelude = [] if self.equilibrium else self.plan.dynamics.prelude
        return [*prelude, *self.plan.years.fished * self.repeated_years()]

    def density(self) -> Array:
        """Return the density (level, node) at the start of the first period, after simulating whatever remains."""
        while not self.is_done:
            self.advance()
        return self._density if self._density.size else self.origin()

    def saved(self) -> SavedStart:
        """Return all that is needed to go on from here.

        The densities are this rank's parts. Those of the searches are left out once the lead-in has begun.
        """
        output = self._unfished_output
        numbers: dict[str, Any] = {"periods": self.periods_done, "changes": self.changes, "searches": {}}
        numbers["unfished"] = None if output is None else output.tolist()
        densities = {"density": self._density, "year_start": self._year_start} if self._density.size else {}
        for name, search in self._searches().items():
            its_numbers, its_densities = search.saved()
            its_densities = [] if self._density.size else its_densities
            numbers["searches"][name] = its_numbers | {"fields": len(its_densities)}
            densities |= {f"{name}-{number}": density for number, density in enumerate(its_densities)}
        if self.fixed:
            numbers["fixed"], its_own = self.fixed.saved()
            densities |= {f"fixed {name}": density for name, density in its_own.items()}
        return SavedStart(numbers, densities)

    def restore(self, saved: SavedStart) -> None:
        """Go on from where a saved start had come to."""
        numbers, densities = saved
        self.periods_done = numbers["periods"]
        self.changes[:] = numbers["changes"]
        self._unfished_output = np.array(numbers["unfished"]) if numbers["unfished"] else None
        if "density" in densities:
            self._density, self._year_start = densities["density"], densities["year_start"]
        for name, search in self._searches().items():
            if its_numbers := numbers["searches"].get(name):
                keys = (f"{name}-{number}" for number in range(its_numbers["fields"]))
                its_densities = [densities[key] for key in keys if key in densities]  # none once the start is over
                search.restore(SavedSearch(its_numbers, its_densities))
        if self.fixed:
            its_own = {
                name.removeprefix("fixed "): each for name, each in densities.items() if name.startswith("fixed ")
            }
            self.fixed.restore(SavedStart(numbers["fixed"], its_own))

    def _searches(self) -> dict[str, Equilibrium]:
        """Return the distinct searches, by their names in a checkpoint."""
        searches = {"search": self.equilibrium} if self.equilibrium else {}
        is_apart = self.equilibrium is not self.unfished.equilibrium
        return searches | ({"unfished search": self.unfished.equilibrium} if is_apart else {})


def relative_change(dynamics: Dynamics, before: Array, after: Array) -> float:
    """Return the L1 distance between two densities, in fish, relative to the number of fish `after`.

    It is at most 1e6, even if all have died. All ranks must call this.
    """
    difference = dynamics.layout.total(dynamics.mass * abs(after - before))
    return difference / (max(dynamics.layout.total(dynamics.mass * after), 1e-6 * difference) or 1)


def unsettled(plan: SpinUp, changes: Sequence[float]) -> list[str]:
    """Return a warning if the last year of a spin-up changed the stock much, given each year's relative change.

    The result is a list, which is empty if the change is within _SETTLED or the start is an equilibrium.
    """
    if plan.equilibrium or not changes or changes[-1] <= _SETTLED:
        return []
    return [
        f"The stock has not settled: the spin-up's last year changed it by {changes[-1]:.0%}, so results depend on the "
        'start. Set spin_up.equilibrium = "fished" to start from the annual cycle.'
    ]
