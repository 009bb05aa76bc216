"""The age-size model, stepped along its characteristics in age and time.

A line of sizes stands at each age 0, d, 2d, ... in each region. In a step of d each line is advanced with the
coefficients of its mid age, moves on to the next age, and a new one is born. Ranks split the ages.
The oldest line is a plus group, which keeps its fish and takes in the next, unless the case truncates the ages.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.backend import check_laws
from fe_fish.fem.backends import stepper_on_lines
from fe_fish.fem.forms.pointwise import Program, Values, added, remembering
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.fem.stepping.adjoint import adjoint_steps
from fe_fish.fem.stepping.slices import MeshSlices
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.tangent import Tangent, tangent_steps
from fe_fish.fem.stepping.time_stepping import Stretch, System
from fe_fish.io.fishery.coefficients import CoefficientTable
from fe_fish.io.memory import total_memory
from fe_fish.meshing.partition import slab
from fe_fish.models.age_size.grounds import RegionalGrounds
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.parallel import on_root
from fe_fish.simulation.dynamics.base import Dynamics, MonthResult, ParameterValues, Setup, date_in


class Births(NamedTuple):
    """The end of a step in age."""

    part: int  # which of the month's steps it ends
    lines: Array  # the density just after, with the newborn
    stock: Array  # the spawning output of each region


class AgeSizeDynamics(Dynamics):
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
        self.has_plus_group = settings.age.plus_group is not False
        # Without a plus group, the oldest line only closes the integrals over age.
        self._alive = (self.age_index < self.oldest) | self.has_plus_group
        self.by_region = sparse.csr_array((np.ones(len(numbers)), (self.region, np.arange(len(numbers)))))
        self.trapezoid = self.age_step * np.where((self.age_index == 0) | ~self._alive, 0.5, 1.0)  # weights over age
        self._summed_by_region = QuickMatrix(self.by_region)
        self._recruitment = Program(equation.space, {0: law["recruitment"]})
        self._recruit_sizes = Program(equation.space, {0: law["recruit_sizes"]})
        self._sizes_at = remembering(
            self._recruit_sizes, lambda found: found[0] * np.ones((len(self.mass), self.count))
        )
        self._efforts = Program(equation.space, {name: law[f"fleets.{name}.effort"] for name in settings.fleets})
        self._by_place = {*settings.varying_by_place(), *settings.census_symbols()}
        self._own_values = {name: value for name, (value, _) in setup.parameters.items()}
        self._tables = on_root(comm, lambda: self._read_tables([*setup.spin_up_year, *setup.months]))
        self._fields = lru_cache(maxsize=36)(self._sample)
        self.rows = {path: table.counts for path, table in self._tables.items()}
        self.grounds = RegionalGrounds(settings.regions, self.by_region, self.age_step, self._mean_effort)

    def _read_tables(self, months: Sequence[Month]) -> dict[str, CoefficientTable]:
        tables = {}
        for coefficient in self.settings.coefficients().values():
            for path, (source, how) in coefficient.tables.items():
                with blame(path):
                    tables[path] = CoefficientTable(source, how, self.settings.regions, list(months))
        return tables

    def key(self, month: Month) -> tuple[Hashable, ...]:
        return tuple(table.key(month) for table in self._tables.values())

    def _sample(self, keys: tuple[Hashable, ...], which: str) -> dict[str, Array]:
        age = self.age_step * (self.age_index + 0.5 * (which == "mid"))
        region = self.region
        if which == "newborn":
            age = np.zeros(self.count)
            region = np.arange(self.count)
        tabled = zip(self._tables.items(), keys, strict=True)
        sampled = {path: table.sample(key, region, age, self.layout.all_levels) for (path, table), key in tabled}
        return sampled | {"age": age, "region": region.astype(float)}

    def _at(self, month: Month, which: str, share: float) -> dict[str, Any]:
        """The fields of the lines at their "mid" ages, "now", or of the "newborn", that share through the month."""
        return self._fields(self.key(month), which) | date_in(month, share)

    def fields(self, month: Month, warming: float = 0.0) -> Values:
        return self._at(month, "mid", 0.5)

    def instant(
        self, month: Month, parameters: ParameterValues, share: float = 1.0, which: str = "now"
    ) -> dict[str, Any]:
        """The values of all symbols at that share of the way through a month, for the lines that `_at` names."""
        own = self._of_newborn(parameters) if which == "newborn" else parameters
        return {**own, **self._at(month, which, share), **self.geometry}

    def _of_newborn(self, parameters: ParameterValues) -> dict[str, Any]:
        """Parameters or their changes, with those that are fields cut to one line in each region."""
        return {**parameters, **{name: parameters[name][: self.count] for name in parameters.keys() & self._by_place}}

    def start_values(self, parameters: ParameterValues) -> Values:
        return self.instant(self.first_month, parameters, 0.0)

    def _mean_effort(self, month: Month, fleet: str) -> Array:
        """A fleet's effort in each region, averaged over ages and lengths."""
        effort = self._efforts(self.instant(month, self._own_values, 0.5, "mid"))[fleet] * np.ones(self.layout.shape)
        return self.layout.sum(self.by_region @ effort.mean(axis=0)) / (self.oldest + 1)

    def at_end(self, law: Callable[[Values], Any], result: MonthResult) -> Array:
        return law(self.instant(result.month, result.parameters)) * self.trapezoid / self.age_step

    def pooled(self, by_node: Array) -> Array:
        return self.age_step * self._in_regions(by_node)[self.region]

    def _in_regions(self, by_line: Array) -> Array:
        return self.layout.sum(self._summed_by_region.of(by_line))

    def places(self) -> tuple[Array, Any]:
        return self.region, 1.0

    def sheets(self) -> MeshSlices:
        return MeshSlices(self.layout, self.region, self._pairs, ages=self.age_index, age_step=self.age_step)

    def nursery(self, month: Month) -> Array:
        return (self.age_index == 0) / self.trapezoid

    def seconds(self, month: Month) -> float:
        return YEAR / 12

    @cached_property
    def mass(self) -> Array:
        return self.stepper.scheme.mass * self._alive

    @cached_property
    def standing_mass(self) -> Array:
        return self.layout.widths * self.trapezoid

    def time_steps(self, month: Month) -> tuple[int, float]:
        """The number of time steps in one step in age, and their length in seconds."""
        count = max(1, round(self.age_step / self.settings.time.step))
        return count, self.age_step / count

    def states_kept(self, month: Month) -> tuple[int, int]:
        parts = self.settings.age.steps_per_month
        return 1 + 3 * parts, parts * self.time_steps(month)[0]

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
        return self._in_regions((self._stock_weights(now) * lines).sum(axis=0))

    def _stock_weights(self, now: Values) -> Array:
        return self.spawning_at(now) * self.standing_mass

    def newborn(self, stock: Array, at_birth: Values) -> Array:
        """The density at age zero, equation (6)."""
        return self._sizes_at(at_birth) * self._recruitment({**at_birth, SPAWNING_OUTPUT: stock})[0]

    def _own_share(self, at_birth: Values) -> Array:
        """The weights with which the newborn count in their own stock."""
        return self.age_step / 2 * self.layout.widths * self.spawning_at(at_birth)

    def give_birth(self, lines: Array, now: Values, at_birth: Values) -> Array:
        """Fill in age zero by Picard iteration, and return the stock."""
        older = self.stock(lines, now)
        own = self._own_share(at_birth)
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
        return self.stepper.advance(system, lines, self.time_steps(self.first_month)[0], source, keep)

    def birth_values(self, month: Month, parameters: ParameterValues, part: int) -> list[dict[str, Any]]:
        """The symbols' values at the end of one of a month's steps in age: for all lines, and for the newborn."""
        share = (part + 1) / self.settings.age.steps_per_month
        return [self.instant(month, parameters, share, which) for which in ("now", "newborn")]

    def _move_on(
        self, month: Month, parameters: ParameterValues, part: int, lines: Array
    ) -> tuple[Births, dict[str, float]]:
        """The end of one of the month's steps in age: each line takes the next age, and a new one is born."""
        lines = self.shift(lines, 1)
        stock = self.give_birth(lines, *self.birth_values(month, parameters, part))
        fish = self.stepper.scheme.mass * lines
        counts = {"recruits": fish[:, self.age_index == 0].sum(), "too_old": fish[:, ~self._alive].sum()}
        return Births(part, lines, stock), counts

    def _linearised_move_on(self, result: MonthResult, births: Births) -> Callable[[Tangent], None]:
        """What takes a tangent through `_move_on`. The stock here is that of an instant, and not the month's mean."""
        layout = self.layout
        now, at_birth = self.birth_values(result.month, result.parameters, births.part)
        own = self._own_share(at_birth)
        at_birth = at_birth | {SPAWNING_OUTPUT: births.stock}
        sizes = self._sizes_at(at_birth)
        rate = self._recruitment(at_birth)[0]
        rate_law, sizes_law = (law.linearised(at_birth) for law in (self._recruitment, self._recruit_sizes))
        spawning = self.spawning_law.linearised(now)
        weights = self._stock_weights(now)
        by_stock = sizes * rate_law({SPAWNING_OUTPUT: 1.0}).get(0, 0.0)
        gain = 1 / (1 - (own * by_stock).sum(axis=0))  # since the newborn count in their own stock

        def move_on(tangent: Tangent) -> None:
            lines = self.shift(tangent.density, 1)
            spawners = weights * lines
            born: Any = 0.0
            if changes := {name: change for name, change in tangent.values.items() if name != SPAWNING_OUTPUT}:
                spawners += self.standing_mass * spawning(changes).get(0, 0.0) * births.lines
                changes = self._of_newborn(changes)
                born = sizes_law(changes).get(0, 0.0) * rate + sizes * rate_law(changes).get(0, 0.0)
            stock = self._in_regions(spawners.sum(axis=0)) + ((own * born).sum(axis=0) if changes else 0.0)
            if layout.comm.rank == 0:
                lines[:, : self.count] = born + by_stock * (gain * stock)
            tangent.density = lines

        return move_on

    def _adjoint_move_on(
        self, result: MonthResult, births: Births, by_lines: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `_move_on`. The stock here is that of an instant, and not the month's mean."""
        layout = self.layout
        found = []
        wanted = set(wanted) - {SPAWNING_OUTPUT}
        now, at_birth = self.birth_values(result.month, result.parameters, births.part)
        own = self._own_share(at_birth)
        at_birth = at_birth | {SPAWNING_OUTPUT: births.stock}
        by_born = layout.sum(by_lines[:, : self.count] * (layout.comm.rank == 0))
        slope = self._recruitment.pull_back(at_birth, {0: np.ones(self.count)}, [SPAWNING_OUTPUT]).get(
            SPAWNING_OUTPUT, 0.0
        )
        sizes = self._sizes_at(at_birth)
        by_stock = slope * (sizes * by_born).sum(axis=0) / (1 - slope * (sizes * own).sum(axis=0))
        by_born += own * by_stock
        if layout.comm.rank == 0:
            by_rate = self._recruitment.pull_back(at_birth, {0: by_born * sizes}, wanted)
            by_sizes = self._recruit_sizes.pull_back(at_birth, {0: by_born * self._recruitment(at_birth)[0]}, wanted)
            by_laws = added([by_rate, by_sizes])
            older = (0, layout.shape[1] - self.count)
            found.append({name: np.pad(by, older) if np.ndim(by) else by for name, by in by_laws.items()})
        by_weighted = self.standing_mass * by_stock[self.region]
        found.append(self.spawning_law.pull_back(now, {0: by_weighted * births.lines}, wanted))
        return self.shift(by_lines + by_weighted * self.spawning_at(now), -1), added(found)

    def step(self, system: System, begun: MonthResult, keep: bool) -> MonthResult:
        """The result's `kept` has each step in age: the Births before it, but for the first, and its Stretch."""
        kept: list[tuple[Births | None, Stretch]] = [(None, self.age(system, begun.start, keep))]
        counts = []
        for part in range(self.settings.age.steps_per_month - 1):
            births, fish = self._move_on(begun.month, begun.parameters, part, kept[-1][1].end)
            kept.append((births, self.age(system, births.lines, keep)))
            counts.append(fish)
        stretches = [stretch for _, stretch in kept]
        return begun._replace(
            end=stretches[-1].end,
            exposure=self._alive * np.sum([stretch.exposure for stretch in stretches], axis=0),
            lowest=min(stretch.lowest for stretch in stretches),
            fish=added(counts),
            kept=kept,
            operator=system.operator,
        )

    def tangent_step(self, system: System, result: MonthResult, tangents: Sequence[Tangent]) -> None:
        for births, stretch in result.kept:
            if births:
                move_on = self._linearised_move_on(result, births)
                for tangent in tangents:
                    move_on(tangent)
            tangent_steps(self.stepper, system, stretch, tangents)
        for tangent in tangents:
            tangent.exposure = self._alive * tangent.exposure

    def adjoint_step(
        self,
        system: System,
        result: MonthResult,
        by_end: Array,
        by_exposure: Any,
        wanted: Collection[str],
        by_operator: OperatorWeights | None,
    ) -> tuple[Array, dict[str, Any]]:
        by_lines = by_end
        by_exposure = self._alive * by_exposure
        found = []
        for births, stretch in reversed(result.kept):
            by_lines, more = adjoint_steps(self.stepper, system, stretch, by_lines, by_exposure, wanted, by_operator)
            found.append(more)
            if births:
                by_lines, more = self._adjoint_move_on(result, births, by_lines, wanted)
                found.append(more)
        return by_lines, added(found)

    def end_month(self, result: MonthResult, pulse_mortality: Any) -> MonthResult:
        last = self.settings.age.steps_per_month - 1
        births, fish = self._move_on(result.month, result.parameters, last, result.end)
        return result._replace(end=births.lines, fish=added([result.fish, fish]), ending=births)

    def linearised_end_month(self, result: MonthResult) -> Callable[[Tangent, Any], None]:
        move_on = self._linearised_move_on(result, result.ending)
        return lambda tangent, pulse_mortality: move_on(tangent)

    def adjoint_end_month(
        self, result: MonthResult, by_end: Array, wanted: Collection[str]
    ) -> tuple[Array, Any, dict[str, Any]]:
        by_lines, found = self._adjoint_move_on(result, result.ending, by_end, wanted)
        return by_lines, None, found
