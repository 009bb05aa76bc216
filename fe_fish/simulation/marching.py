"""What the simulators of fished populations share: going from month to month, forward and back."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import SolverError
from fe_fish.meshing.partition import HALO
from fe_fish.models.laws import Model
from fe_fish.models.settings import Fished
from fe_fish.numerics.adjoint import retreat
from fe_fish.numerics.assembly import Operator
from fe_fish.numerics.cells import bin_integrals
from fe_fish.numerics.layout import Lines
from fe_fish.numerics.pointwise import Values
from fe_fish.numerics.stepping import Stepper, System
from fe_fish.simulation.case import Case, build, values_of
from fe_fish.simulation.clock import Clock
from fe_fish.simulation.raster import even_edges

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


class Simulator:
    """A case, ready to advance. A subclass lays out its mesh, and says where its fleets fish.

    Fleets fish in *cells*: those of a raster, or regions. A *zone* is a set of cells that a table's row refers to.
    """

    layout: Lines
    stepper: Stepper
    geometry: dict[str, Array]
    cell_areas: Array
    cell_integrals: sparse.csr_array  # (cell, own node)

    def __init__(self, case: Case) -> None:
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

    def initial(self) -> Array:
        raise NotImplementedError

    def key(self, month: Month) -> Hashable:
        """Equal for months that have the same fields."""
        raise NotImplementedError

    def fields(self, month: Month) -> Values:
        raise NotImplementedError

    def effort(self, month: Month, fleet: str) -> Array:
        """In each cell."""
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
        return self.key(month), self.steps(month)[1]

    def values(self, month: Month, parameters: Parameters) -> dict[str, Any]:
        with self.clock.timing("forcing"):
            return {**parameters, **self.fields(month), **self.geometry}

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
            try:
                passage = self.advance(month, density, parameters, keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = passage.end
            yield passage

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
        return self.layout.total(self.mass * abs(after - before)) / (self.layout.total(self.mass * after) or 1)

    def spin_up(self, parameters: Parameters) -> tuple[Array, list[float]]:
        """Repeat the first year from the initial density. Also gives each year's relative change."""
        density, changes = self.initial(), list[float]()
        for passage in self.march(self.prelude, density, parameters):
            density = passage.end
        while not self.spun_up(changes):
            start = density
            for passage in self.march(self.spin_up_year, start, parameters):
                density = passage.end
            changes.append(self.change(start, density))
        return density, changes
