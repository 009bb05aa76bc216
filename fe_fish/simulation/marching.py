"""What the simulators of fished populations share: going from month to month, forward and back."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import SolverError, blame
from fe_fish.meshing.partition import HALO
from fe_fish.models.laws import Model
from fe_fish.models.settings import Fished
from fe_fish.numerics.adjoint import retreat
from fe_fish.numerics.assembly import Operator
from fe_fish.numerics.cells import bin_integrals
from fe_fish.numerics.layout import Lines
from fe_fish.numerics.pointwise import Values, added
from fe_fish.numerics.stepping import Stepper, System
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, build, values_of
from fe_fish.simulation.clock import Clock
from fe_fish.simulation.effort import MonthlyTable
from fe_fish.simulation.harvest import Harvester, Pulse, Quota
from fe_fish.simulation.raster import even_edges
from fe_fish.simulation.regime import Order, Recorded, Regime
from fe_fish.stopping import stop_if_asked

type Parameters = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Passage:
    """A month that has been simulated."""

    month: Month
    values: Values  # the parameters, fields and geometry that held in it
    end: Array
    exposure: Array  # the density's integral over the month
    lowest: float  # density, on this rank
    fish: dict[str, float]  # this rank's "recruits", and other terms of the balance that no rate of loss gives
    kept: Any  # what `retreat` needs, if that was asked for
    operator: Operator | None = field(default=None, repr=False)
    pulses: tuple[Pulse, ...] = ()  # at its start and its end, if any fleet is driven by its catch

    def slim(self) -> "Passage":
        return dataclasses.replace(self, operator=None)


class Taking(NamedTuple):
    """Some of a fleet's catch: its catchability times these two."""

    pulse: int | None  # None for continuous fishing
    effort: Array  # in each cell
    exposure: Array


class Simulator:
    """A case, ready to advance. A subclass lays out its mesh, and says where its fleets fish.

    Fleets fish in *cells*: those of a raster, or regions. A *zone* is a set of cells that a table's row refers to.
    """

    layout: Lines
    stepper: Stepper
    geometry: dict[str, Array]
    cell_areas: Array
    cell_integrals: sparse.csr_array  # (cell, own node)
    to_nodes: sparse.csr_array  # (node, cell)
    node_numbers: Array  # of this rank's nodes in the whole mesh
    effort_symbol = "fleets.{}.effort"

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        assert isinstance(case.settings, Fished)
        self.settings, self.clock = case.settings, Clock()
        self.parameters = values_of(case)
        self.months = months_from_start(self.settings.time, self.settings.time.months)
        spins = self.settings.spin_up.years or self.settings.spin_up.tolerance
        self.spin_up_year = months_from_start(self.settings.time, 12 if spins else 0)
        self.prelude: list[Month] = []  # months that come once, before the spin-up's years
        self.rows: dict[str, dict[str, int]] = {}  # what became of each table's
        with self.clock.timing("compile"):
            self.model: Model = build(case)
        self._worth_keeping: set[Hashable] = set()
        self._systems: dict[Hashable, tuple[Parameters, System]] = {}
        self.landings = on_root(comm, self._read_landings)
        self.regime: Regime = Recorded(self.recorded_effort, self.landings)

    def _read_landings(self) -> dict[str, MonthlyTable]:
        months, regions = [*self.spin_up_year, *self.months], self.settings.region_names()
        driven = {name: gear.catch for name, gear in self.settings.fleets.items() if gear.effort is None and gear.catch}
        return {name: MonthlyTable(name, "catch", source, months, regions) for name, source in driven.items()}

    def place_landings(self) -> None:
        """Rows on land stay, and end as shortfall."""
        for name, table in self.landings.items():
            with blame(f"fleets.{name}.catch"):
                table.place(*self.zones(table.tally.rows))
            self.rows[f"fleets.{name}.catch"] = table.counts()

    def initial(self) -> Array:
        raise NotImplementedError

    def key(self, month: Month) -> Hashable:
        """Equal for months that have the same fields."""
        raise NotImplementedError

    def fields(self, month: Month) -> Values:
        raise NotImplementedError

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        """In each cell."""
        raise NotImplementedError

    def effort_weights(self, month: Month, fleet: str) -> Array:
        """What a unit of effort in each cell adds to the fleet's total."""
        return self.cell_areas

    def spawning(self, passage: Passage, parameters: Parameters) -> Array:
        """What a fish at the month's end adds to the spawning biomass, in kg."""
        raise NotImplementedError

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        """Each row's number among the distinct places, and the matrix (zone, cell) of those."""
        raise NotImplementedError

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        """The places of the result, as a table's columns would give them, and their matrix."""
        raise NotImplementedError

    @property
    def mass(self) -> Array:
        """The weights that turn a density into fish."""
        return self.stepper.assembler.mass

    def whole(self, field: Array) -> Any:
        """A field on the whole mesh, on rank 0 only."""
        own = self.layout.own
        parts = self.layout.comm.gather((self.layout.slab, self.node_numbers[own], field[own]))
        if parts is None:
            return None
        whole = np.empty((len(self.layout.all_levels), 1 + max(nodes.max() for _, nodes, _ in parts)))
        for slab, nodes, values in parts:
            whole[np.ix_(slab, nodes)] = values
        return whole

    def part(self, whole: Array) -> Array:
        return whole[np.ix_(self.layout.slab, self.node_numbers)]

    @cached_property
    def harvester(self) -> Harvester:
        return Harvester(self.model, self.layout, self.mass, self.cell_integrals, self.to_nodes)

    def follow(self, regime: Regime, revisits: bool = True) -> None:
        self.regime = regime
        self._systems.clear()
        self.plan_cache(revisits)

    def order(self, month: Month, fleet: str) -> Order:
        return self.regime.order(month, fleet) if month.fished else None

    def effort(self, month: Month, fleet: str) -> Array:
        """That of continuous fishing, in each cell."""
        order = self.order(month, fleet)
        return order if isinstance(order, np.ndarray) else np.zeros(len(self.cell_areas))

    def fishes_in(self, month: Month, fleet: str) -> Array:
        """Above zero in the cells where a fleet is at work."""
        order = self.order(month, fleet)
        effort = (
            order.grounds * (order.zones.T @ order.catch) if isinstance(order, Quota) else self.effort(month, fleet)
        )
        return effort * self.effort_weights(month, fleet)

    def takings(self, passage: Passage, fleet: str) -> list[Taking]:
        pulses = enumerate(passage.pulses)
        found = [
            Taking(index, pulse.efforts[fleet], pulse.exposure) for index, pulse in pulses if fleet in pulse.efforts
        ]
        return found or [Taking(None, self.effort(passage.month, fleet), passage.exposure)]

    @property
    def volumes(self) -> Array:
        """The same, with nodes whose fish have left the balance."""
        return self.stepper.assembler.mass

    def size_bins(self) -> Array:
        """The edges of the result's."""
        return even_edges(*self.settings.size_range(), self.settings.output.size_bins, clipped=True)

    def bin_weights(self, edges: Array) -> Array:
        """The matrix (bin, own level) that integrates over length between these edges."""
        return bin_integrals(self.layout.all_levels, edges)[:, self.layout.slab]

    def steps(self, month: Month) -> tuple[int, float]:
        """Their number and their length in seconds."""
        seconds = month.seconds(self.settings.time.calendar)
        count = max(1, round(seconds / self.settings.time.step))
        return count, seconds / count

    def state_bytes(self) -> int:
        """The most that any rank needs for one step's density."""
        levels, nodes = self.layout.shape
        return int(8 * self.layout.comm.allreduce((levels + 2 * HALO) * nodes, MPI.MAX))

    def states_kept(self, month: Month) -> int:
        """How many of that size a Passage keeps for the adjoint."""
        return 2 + self.steps(month)[0]

    def plan_cache(self, revisits: bool) -> None:
        """Choose the months whose factors are kept. With `revisits` an adjoint will need each again."""
        uses = Counter(map(self._system_key, [*self.spin_up_year, *self.spin_up_year, *self.months]))
        size = self.layout.comm.allreduce(self.stepper.solver.bytes(), MPI.MAX) + 22 * self.state_bytes()
        recurring = [key for key, count in uses.most_common() if count > 1 or revisits]
        self._worth_keeping = set(recurring[: int(self.settings.solver.cache * 1e6 // size)])

    def _system_key(self, month: Month) -> Hashable:
        return self.key(month), self.regime.key(month), self.steps(month)[1]

    def values(self, month: Month, parameters: Parameters) -> dict[str, Any]:
        with self.clock.timing("forcing"):
            fields = dict(self.fields(month))
            for name in fields if self.regime.warming else ():
                fields[name] = fields[name] + self.regime.warming * (name.rstrip(".012") == "temperature")
            for name in self.settings.fleets:
                fields[self.effort_symbol.format(name)] = self.to_nodes @ self.effort(month, name)
            return {**parameters, **fields, **self.geometry}

    def system(self, month: Month, parameters: Parameters) -> System:
        """The month's operator and factors: those of an earlier month like it, if they were worth keeping."""
        key = self._system_key(month)
        if key in self._systems and self._systems[key][0] == parameters:
            return self._systems[key][1]
        self._systems.pop(key, None)
        values = self.values(month, parameters)
        with self.clock.timing("solve"):
            system = self.stepper.prepare(values, self.steps(month)[1])
        if key in self._worth_keeping:
            self._systems[key] = dict(parameters), system
        return system

    def advance(self, month: Month, density: Array, parameters: Parameters, keep: bool) -> Passage:
        system = self.system(month, parameters)
        with self.clock.timing("solve"):
            done = self.stepper.advance(system, density, self.steps(month)[0], keep=keep)
        fish = {"recruits": done.recruits[self.layout.own].sum()}
        return Passage(
            month, self.values(month, parameters), done.end, done.exposure, done.lowest, fish, done, system.operator
        )

    def retreat(
        self, passage: Passage, parameters: Parameters, by_end: Array, by_exposure: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `advance`: derivatives by the start, and this rank's share of those by wanted symbols."""
        system = self.system(passage.month, parameters)
        with self.clock.timing("adjoint"):
            return retreat(self.stepper, system, passage.kept, by_end, by_exposure, wanted)

    def march(
        self, months: Sequence[Month], density: Array, parameters: Parameters, keep: bool = False
    ) -> Iterator[Passage]:
        for month in months:
            stop_if_asked(self.layout.comm)
            try:
                passage = self._fish_and_advance(month, density, parameters, keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = passage.end
            yield passage

    def _fish_and_advance(self, month: Month, density: Array, parameters: Parameters, keep: bool) -> Passage:
        orders = {name: self.order(month, name) for name in self.settings.fleets}
        if not (quotas := {name: order for name, order in orders.items() if isinstance(order, Quota)}):
            return self.advance(month, density, parameters, keep)
        values, half = self.values(month, parameters), month.seconds(self.settings.time.calendar) / 2
        first = self.harvester.take(quotas, density, values, half)
        passage = self.advance(month, first.end, parameters, keep)
        last = self.harvester.take(quotas, passage.end, values, half)
        caught = (self.mass * (first.start - first.end + last.start - last.end))[self.layout.own].sum()
        return dataclasses.replace(passage, end=last.end, fish=passage.fish | {"catch": caught}, pulses=(first, last))

    def march_back(
        self,
        passage: Passage,
        parameters: Parameters,
        by_end: Array,
        by_exposures: Mapping[int | None, Array],
        by_efforts: Sequence[Mapping[str, Array]],
        wanted: Collection[str],
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of a month of `march`. Derivatives by exposures and efforts are keyed as the Takings are."""
        found = []

        def through(pulse: int, by_density: Array) -> Array:
            if passage.pulses:
                weights = self.stepper.solver.gathered(by_density), by_exposures.get(pulse, 0.0), by_efforts[pulse]
                by_density, more = self.harvester.pull_back(passage.pulses[pulse], *weights, wanted)
                found.append(more)
            return by_density

        by_exposure = by_exposures.get(None, np.zeros(self.layout.shape))
        by_start, more = self.retreat(passage, parameters, through(1, by_end), by_exposure, wanted)
        return through(0, by_start), added([more, *found])

    def spun_up(self, changes: Sequence[float]) -> bool:
        """Whether the spin-up is over, after years that changed the density by these shares."""
        plan = self.settings.spin_up
        if len(changes) >= plan.years and not (plan.tolerance and (not changes or changes[-1] > plan.tolerance)):
            return True
        if len(changes) >= max(plan.years, plan.max_years):
            raise SolverError(
                f"the annual cycle still changes by {changes[-1]:.1e} after {len(changes)} years; "
                "raise spin_up.max_years or spin_up.tolerance"
            )
        return False

    def change(self, before: Array, after: Array) -> float:
        difference = self.layout.total(self.mass * abs(after - before))
        return difference / (max(self.layout.total(self.mass * after), 1e-6 * difference) or 1)  # finite if all die

    def spin_up(self, parameters: Parameters, years: int | None = None) -> tuple[Array, list[float]]:
        """Repeat the first year from the start, by default as the case says. Also gives each year's change."""
        density, changes = self.initial(), list[float]()
        for passage in self.march(self.prelude, density, parameters):
            density = passage.end
        while not self.spun_up(changes) if years is None else len(changes) < years:
            start = density
            for passage in self.march(self.spin_up_year, start, parameters):
                density = passage.end
            changes.append(self.change(start, density))
        return density, changes
