"""The age-size model, stepped along its characteristics in age and time.

A line of sizes stands at each age 0, d, 2d, ... in each region. In a step of d each line is advanced with the
coefficients of its mid age, moves on to the next age, and a new one is born. Ranks split the ages.
The oldest line is a plus group, which keeps its fish and takes in the next, unless the case truncates the ages.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, Period
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.backend import check_laws
from fe_fish.fem.backends import stepper_on_lines
from fe_fish.fem.forms.pointwise import Program, Values, remembered_law, remembering
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.time_stepping import Stretch, System
from fe_fish.io.fishery.coefficients import CoefficientTable
from fe_fish.io.memory import total_memory
from fe_fish.meshing.partition import slab
from fe_fish.models.age_size.grounds import RegionalGrounds
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import ParameterValues, Record
from fe_fish.simulation.dynamics.base import Dynamics, Setup, date_in


class AgeLines(Dynamics):
    """A node is a line of sizes. `age_index` and `region` have each line's number of steps in age, and its region's."""

    settings: AgeSize

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        settings = self.settings
        comm = setup.comm
        equation = self.formulation.equation
        law = self.formulation.law
        self.count = len(settings.regions)
        self.age_step = YEAR / 12 / settings.age.steps_per_month  # s
        self.oldest = max(1, round(settings.age.max / self.age_step))  # the last line's number of steps
        if self.oldest + 1 < comm.size:
            raise InputError(f"age.max: {self.oldest + 1} ages cannot be split over {comm.size} ranks; use fewer")
        if 8e2 * (self.oldest + 1) * self.count * settings.size.cells > total_memory(comm):
            raise InputError("age and size.cells: so many ages and lengths would not fit in memory")
        ages = np.array(slab(self.oldest + 1, comm.size, comm.rank))
        self.age_index = np.repeat(ages, self.count)
        self.region = np.tile(np.arange(self.count), len(ages))
        self._pairs = pairs = np.array(list(combinations(range(self.count), 2)), int).reshape(-1, 2)
        edges = (pairs + self.count * np.arange(len(ages))[:, None, None]).reshape(-1, 2)
        numbers = self.count * self.age_index + self.region
        self.layout = Layout(comm, settings.size.levels(), np.full(len(numbers), self.age_step), edges, numbers)
        self.stepper = stepper_on_lines(equation, self.layout, settings.solver, settings.time.scheme)
        self.geometry = self.layout.geometry()
        self.has_plus_group = settings.age.plus_group
        # Without a plus group, the oldest line only closes the integrals over age.
        self.is_alive = (self.age_index < self.oldest) | self.has_plus_group
        self.by_region = sparse.csr_array((np.ones(len(numbers)), (self.region, np.arange(len(numbers)))))
        self.trapezoid = self.age_step * np.where((self.age_index == 0) | ~self.is_alive, 0.5, 1.0)  # weights over age
        self._summed_by_region = QuickMatrix(self.by_region)
        self.recruitment_law = Program(equation.space, {0: law["recruitment"]})
        self.recruit_sizes_law = Program(equation.space, {0: law["recruit_sizes"]})
        self.recruit_sizes_at = remembering(
            self.recruit_sizes_law, lambda found: found[0] * np.ones((len(self.mass), self.count))
        )
        self.spawning_at = remembered_law(self.spawning_law)  # from the symbols' values to a fish's spawning output
        self._efforts = Program(equation.space, {name: law[f"fleets.{name}.effort"] for name in settings.fleets})
        self._by_place = {*settings.varying_by_place(), *settings.census_symbols()}
        self._own_values = {name: value for name, (value, _) in setup.parameters.items()}
        self._tables = on_root(comm, lambda: self._read_tables([*setup.spin_up_year, *setup.periods]))
        self._fields = lru_cache(maxsize=36)(self._sample)
        self.row_counts = {path: table.counts for path, table in self._tables.items()}
        self.grounds = RegionalGrounds(settings.regions, self.by_region, self.age_step, self._mean_effort)

    def _read_tables(self, months: Sequence[Month]) -> dict[str, CoefficientTable]:
        tables = {}
        for coefficient in self.settings.coefficients().values():
            for path, (source, how) in coefficient.tables.items():
                with blame(path):
                    tables[path] = CoefficientTable(source, how, self.settings.regions, list(months))
        return tables

    def key(self, period: Period) -> tuple[Hashable, ...]:
        return tuple(table.key(period) for table in self._tables.values())

    def _sample(self, keys: tuple[Hashable, ...], which: str) -> dict[str, Array]:
        age = self.age_step * (self.age_index + 0.5 * (which == "mid"))
        region = self.region
        if which == "newborn":
            age = np.zeros(self.count)
            region = np.arange(self.count)
        tabled = zip(self._tables.items(), keys, strict=True)
        sampled = {path: table.sample(key, region, age, self.layout.all_levels) for (path, table), key in tabled}
        return sampled | {"age": age, "region": region.astype(float)}

    def _at(self, period: Period, which: str, share: float) -> dict[str, Any]:
        """The fields of the lines at their "mid" ages, "now", or of the "newborn", that share through the month."""
        return self._fields(self.key(period), which) | date_in(period, share)

    def fields(self, period: Period, warming: float = 0.0) -> Values:
        return self._at(period, "mid", 0.5)

    def instant(
        self, period: Period, parameters: ParameterValues, share: float = 1.0, which: str = "now"
    ) -> dict[str, Any]:
        """The values of all symbols at that share of the way through a month, for the lines that `_at` names."""
        own = self.of_newborn(parameters) if which == "newborn" else parameters
        return {**own, **self._at(period, which, share), **self.geometry}

    def of_newborn(self, parameters: ParameterValues) -> dict[str, Any]:
        """Parameters or their changes, with those that are fields cut to one line in each region."""
        return {**parameters, **{name: parameters[name][: self.count] for name in parameters.keys() & self._by_place}}

    def start_values(self, parameters: ParameterValues) -> Values:
        return self.instant(self.periods[0], parameters, 0.0)

    def _mean_effort(self, month: Month, fleet: str) -> Array:
        """A fleet's effort in each region, averaged over ages and lengths."""
        period = Period(month.year, month.number)
        effort = self._efforts(self.instant(period, self._own_values, 0.5, "mid"))[fleet] * np.ones(self.layout.shape)
        return self.layout.sum(self.by_region @ effort.mean(axis=0)) / (self.oldest + 1)

    def _at_end(self, law: Callable[[Values], Any], record: Record) -> Array:
        return law(self.instant(record.period, record.parameters)) * self.trapezoid / self.age_step

    def pooled(self, by_node: Array) -> Array:
        return self.age_step * self.in_regions(by_node)[self.region]

    def in_regions(self, by_line: Array) -> Array:
        return self.layout.sum(self._summed_by_region.of(by_line))

    def places(self) -> tuple[Array, Any]:
        return self.region, 1.0

    def slices(self) -> MeshSlices:
        return MeshSlices(self.layout, self.region, self._pairs, ages=self.age_index, age_step=self.age_step)

    def nursery(self, period: Period) -> Array:
        return (self.age_index == 0) / self.trapezoid

    def seconds(self, period: Period) -> float:
        return period.months * YEAR / 12

    @cached_property
    def mass(self) -> Array:
        return self.stepper.scheme.mass * self.is_alive

    @cached_property
    def standing_mass(self) -> Array:
        return self.layout.widths * self.trapezoid

    def time_steps(self, period: Period) -> tuple[int, float]:
        """The number of time steps in one step in age, and their length in seconds."""
        count = max(1, round(self.age_step / self.settings.time.step))
        return count, self.age_step / count

    def shift(self, lines: Array, way: int) -> Array:
        """The lines moved on to the next age (way 1), or the transpose of that (way -1).

        Those that come from nowhere are empty. A plus group also stays where it is.
        """
        comm = self.layout.comm
        cut = -way * self.count
        staying, leaving = (lines[:, :cut], lines[:, cut:])[::way]
        arrived = np.zeros(leaving.shape)
        if comm.size > 1:
            to, source = (r if 0 <= r < comm.size else MPI.PROC_NULL for r in (comm.rank + way, comm.rank - way))
            comm.Sendrecv(leaving.copy(), to, recvbuf=arrived, source=source)
        moved = np.concatenate((arrived, staying)[::way], axis=1)
        if self.has_plus_group and comm.rank == comm.size - 1:
            moved[:, -self.count :] += lines[:, -self.count :]
        return moved

    def stock(self, lines: Array, now: Values) -> Array:
        """The spawning output of each region, equation (5)."""
        return self.in_regions((self.stock_weights(now) * lines).sum(axis=0))

    def stock_weights(self, now: Values) -> Array:
        return self.spawning_at(now) * self.standing_mass

    def newborn(self, stock: Array, at_birth: Values) -> Array:
        """The density at age zero, equation (6)."""
        return self.recruit_sizes_at(at_birth) * self.recruitment_law({**at_birth, SPAWNING_OUTPUT: stock})[0]

    def own_share(self, at_birth: Values) -> Array:
        """The weights with which the newborn count in their own stock."""
        return self.age_step / 2 * self.layout.widths * self.spawning_at(at_birth)

    def give_birth(self, lines: Array, now: Values, at_birth: Values) -> Array:
        """Fill in age zero by Picard iteration, and return the stock."""
        older = self.stock(lines, now)
        own = self.own_share(at_birth)
        settings = self.settings.solver
        stock = older
        for _ in range(settings.max_iterations):
            born = self.newborn(stock, at_birth)
            check_laws(self.layout, {0: born, 1: stock}, (0, 1), "spawning output or recruitment")
            stock, before = older + (own * born).sum(axis=0), stock
            if abs(stock - before).sum() <= settings.tolerance * stock.sum():
                if self.layout.comm.rank == 0:
                    lines[:, : self.count] = born
                return before
        raise SolverError("Picard iteration on recruitment does not converge; raise age.steps_per_month")

    def age(
        self, system: System, lines: Array, keep: bool = False, source: Callable[[Array], Array] | None = None
    ) -> Stretch:
        """Take the lines through one step in age, at whose end the lines have still to move on."""
        return self.stepper.advance(system, lines, self.time_steps(self.periods[0])[0], source, keep)

    def birth_values(self, period: Period, parameters: ParameterValues, part: int) -> list[dict[str, Any]]:
        """The symbols' values at the end of one of a month's steps in age: for all lines, and for the newborn."""
        share = (part + 1) / self.settings.age.steps_per_month
        return [self.instant(period, parameters, share, which) for which in ("now", "newborn")]
