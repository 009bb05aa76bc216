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
from fe_fish.numerics.fixed_point import fixed_point
from fe_fish.numerics.layout import Lines
from fe_fish.numerics.pointwise import Program, Values, added
from fe_fish.numerics.stepping import Stepper, System
from fe_fish.numerics.symbols import STOCK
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
    parameters: Parameters
    values: Values  # the parameters, fields and geometry that held in it
    start: Array
    end: Array
    exposure: Array  # the density's integral over the month
    lowest: float  # density, on this rank
    fish: dict[str, float]  # this rank's "recruits", and other terms of the balance that no rate of loss gives
    kept: Any  # what `retreat` needs, if that was asked for
    operator: Operator | None = field(default=None, repr=False)
    pulses: tuple[Pulse, ...] = ()  # at its start and its end, if any fleet is driven by its catch
    turn: Any = None  # what `turn_back` needs

    def slim(self) -> "Passage":
        return dataclasses.replace(self, operator=None)


@dataclass(frozen=True, eq=False)
class Seeds:
    """The derivatives of a functional by what a month gives, from which its adjoint starts."""

    end: Array
    exposures: Mapping[int | None, Array] = field(default_factory=dict)  # keyed as the Takings are
    efforts: Sequence[Mapping[str, Array]] = ()  # by pulse and fleet
    values: Mapping[str, Any] = field(default_factory=dict)  # by the symbols that `differentiated` lists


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
    state_symbols: tuple[str, ...] = ()  # those that `month_values` adds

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
        self._systems: dict[Hashable, tuple[list[float], System]] = {}
        self._latest: tuple[Values, System] | None = None
        self.landings = on_root(comm, self._read_landings)
        self.regime: Regime = Recorded(self.recorded_effort, self.landings)

    def _read_landings(self) -> dict[str, MonthlyTable]:
        driven = [name for name, gear in self.settings.fleets.items() if gear.effort is None]
        return {name: MonthlyTable(self.settings, name, "catch", [*self.spin_up_year, *self.months]) for name in driven}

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

    @cached_property
    def _spawning(self) -> Program:
        return Program(self.model.equation.space, {0: self.model.spawning})

    def spawning(self, passage: Passage) -> Array:
        """What a fish at the month's end adds to the spawning biomass, in kg."""
        return self._spawning(passage.values)[0]

    def pooled(self, by_node: Array) -> Array:
        """At each node, the total of these amounts over the nodes whose fish are one spawning stock with its own."""
        return self.layout.sum_slabs(by_node)

    def seconds(self, month: Month) -> float:
        return month.seconds(self.settings.time.calendar)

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
        seconds = self.seconds(month)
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
        if self.state_symbols or self.model.depends_on_stock:  # so no operator comes round again
            return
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

    def month_values(self, given: Values, start: Array) -> Values:
        """The `given` values, with those that follow from the fish at the month's start."""
        return given

    def month_values_back(
        self, passage: Passage, found: dict[str, Any], wanted: Collection[str]
    ) -> tuple[Any, dict[str, Any]]:
        """The adjoint of `month_values`: from derivatives by its values, to those by the start and by the given."""
        return 0.0, found

    def system(self, month: Month, values: Values) -> System:
        """The month's operator and factors: the latest, or those of an earlier month like it if they were kept."""
        key, parameters = self._system_key(month), [values[name] for name in self.parameters]
        if self._latest and self._latest[0] is values:
            return self._latest[1]
        if key in self._systems and self._systems[key][0] == parameters:
            return self._systems[key][1]
        self._systems.pop(key, None)
        self._latest = None  # before the next takes its memory
        with self.clock.timing("solve"):
            system = self.stepper.prepare(values, self.steps(month)[1])
        if key in self._worth_keeping:
            self._systems[key] = parameters, system
        self._latest = values, system
        return system

    def advance(self, month: Month, density: Array, parameters: Parameters, values: Values, keep: bool) -> Passage:
        """Through the month, up to but without what `turn_over` does at its end."""
        system = self.system(month, values)
        with self.clock.timing("solve"):
            done = self.stepper.advance(system, density, self.steps(month)[0], keep=keep)
        fish = {"recruits": done.recruits[self.layout.own].sum()}
        return Passage(
            month, parameters, values, density, done.end, done.exposure, done.lowest, fish, done, system.operator
        )

    def retreat(
        self, passage: Passage, by_end: Array, by_exposure: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `advance`: derivatives by the start, and this rank's share of those by wanted symbols."""
        system = self.system(passage.month, passage.values)
        with self.clock.timing("adjoint"):
            return retreat(self.stepper, system, passage.kept, by_end, by_exposure, wanted)

    def turn_over(self, passage: Passage, pulse_mortality: Any) -> Passage:
        """With the ageing and the births that come at the month's end, after all its fishing.

        `pulse_mortality` is the steady rate that would have killed what the fleets that their catch drives have taken.
        """
        return passage

    def turn_back(self, passage: Passage, by_end: Array, wanted: Collection[str]) -> tuple[Array, Any, dict[str, Any]]:
        """The adjoint of `turn_over`: derivatives by the fish before it, by `pulse_mortality`, and by symbols."""
        return by_end, None, {}

    def march(
        self, months: Sequence[Month], density: Array, parameters: Parameters, keep: bool = False
    ) -> Iterator[Passage]:
        for month in months:
            stop_if_asked(self.layout.comm)
            simulate = self._month_with_its_stock if self.model.depends_on_stock else self._month
            try:
                passage = simulate(month, density, parameters, self.values(month, parameters), keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = passage.end
            yield passage

    def _month(self, month: Month, density: Array, parameters: Parameters, given: Values, keep: bool) -> Passage:
        values = self.month_values(given, density)
        orders = {name: self.order(month, name) for name in self.settings.fleets}
        if not (quotas := {name: order for name, order in orders.items() if isinstance(order, Quota)}):
            return self.turn_over(self.advance(month, density, parameters, values, keep), 0.0)
        half = self.seconds(month) / 2
        first = self.harvester.take(quotas, density, values, half)
        passage = self.advance(month, first.end, parameters, values, keep)
        last = self.harvester.take(quotas, passage.end, values, half)
        caught = (self.mass * (first.start - first.end + last.start - last.end))[self.layout.own].sum()
        fish, pulses = passage.fish | {"catch": caught}, (first, last)
        passage = dataclasses.replace(passage, start=density, end=last.end, fish=fish, pulses=pulses)
        return self.turn_over(passage, -np.log((1 - first.share) * (1 - last.share)) / self.seconds(month))

    def _month_with_its_stock(
        self, month: Month, density: Array, parameters: Parameters, given: Values, keep: bool
    ) -> Passage:
        """Laws get the month's mean spawning biomass, which depends on them in turn."""
        weights, solver = self.layout.widths * self._spawning(given)[0], self.settings.solver

        def with_stock(stock: Array) -> tuple[Array, Passage]:
            passage = self._month(month, density, parameters, {**given, STOCK: stock}, keep)
            return self.pooled((weights * passage.exposure).sum(axis=0)) / self.seconds(month), passage

        at_start = self.pooled((weights * density).sum(axis=0))
        return fixed_point(with_stock, at_start, self.layout, solver.tolerance, solver.max_iterations, floor=0.0)

    def differentiated(self, wanted: Collection[str]) -> list[str]:
        """The symbols by which a month's laws must be differentiated, to get derivatives by the wanted ones."""
        return [*wanted, *self.state_symbols, *[STOCK] * self.model.depends_on_stock]

    def march_back(self, passage: Passage, seeds: Seeds, wanted: Collection[str]) -> tuple[Array, dict[str, Any]]:
        """The adjoint of a month of `march`: this rank's share of the derivatives by the start and by symbols."""
        if not self.model.depends_on_stock:
            return self._month_back(passage, seeds, wanted)
        layout, solver = self.layout, self.settings.solver
        per_second = layout.widths / self.seconds(passage.month)
        weights = per_second * self._spawning(passage.values)[0]

        def with_stock(by_stock: Array) -> tuple[Array, tuple[Array, dict[str, Any]]]:
            by_exposure = seeds.exposures.get(None, 0.0) + self.stepper.solver.gathered(weights * by_stock)
            more = dataclasses.replace(seeds, exposures={**seeds.exposures, None: by_exposure})
            by_start, found = self._month_back(passage, more, wanted)
            again = self.pooled(found.pop(STOCK, 0.0) * np.ones(layout.shape[1]))
            by_weights = self._spawning.pull_back(passage.values, {0: per_second * by_stock * passage.exposure}, wanted)
            return again, (by_start, added([found, by_weights]))

        return fixed_point(with_stock, np.zeros(layout.shape[1]), layout, solver.tolerance, solver.max_iterations)

    def _month_back(self, passage: Passage, seeds: Seeds, wanted: Collection[str]) -> tuple[Array, dict[str, Any]]:
        inner, gathered = self.differentiated(wanted), self.stepper.solver.gathered
        by_density, by_pulse_mortality, at_turn = self.turn_back(passage, seeds.end, inner)
        found = [seeds.values, at_turn]

        def through_pulse(index: int, by_end: Array) -> Array:
            if not passage.pulses:
                return by_end
            pulse, by_share = passage.pulses[index], 0.0
            if by_pulse_mortality is not None:
                by_share = gathered(by_pulse_mortality) / (self.seconds(passage.month) * (1 - pulse.share))
            by_efforts = seeds.efforts[index] if seeds.efforts else {}
            by_start, more = self.harvester.pull_back(
                pulse, gathered(by_end), seeds.exposures.get(index, 0.0), by_efforts, by_share, inner
            )
            found.append(more)
            return by_start

        by_exposure = seeds.exposures.get(None, np.zeros(self.layout.shape))
        by_density, more = self.retreat(passage, through_pulse(1, by_density), by_exposure, inner)
        by_density = through_pulse(0, by_density)
        given = [name for name in inner if name not in self.state_symbols]
        by_state, by_given = self.month_values_back(passage, added([more, *found]), given)
        return by_density + by_state, by_given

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
