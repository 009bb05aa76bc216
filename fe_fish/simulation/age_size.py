"""The age-size model, stepped along its characteristics in age and time.

A line of sizes stands at each age 0, d, 2d, ... in each region. In a step of d each line is advanced with the
coefficients of its mid age, moves on to the next age, and a new one is born. Ranks split the ages.
"""

import dataclasses
from collections.abc import Callable, Collection, Hashable
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.io.coefficients import CoefficientTable
from fe_fish.meshing.ocean import available_memory
from fe_fish.meshing.partition import slab
from fe_fish.meshing.surface import size_levels
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.numerics.adjoint import retreat
from fe_fish.numerics.layout import Lines
from fe_fish.numerics.movement import check_laws
from fe_fish.numerics.pointwise import Program, Values, added
from fe_fish.numerics.stepping import Stepper, Stretch, System
from fe_fish.numerics.symbols import STOCK
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.marching import Parameters, Passage, Simulator


class Births(NamedTuple):
    """The end of a step in age."""

    part: int  # which of the month's steps it ends
    lines: Array  # the density just after, with the newborn
    stock: Array  # the spawning biomass of each region


class AgeSizeSimulator(Simulator):
    settings: AgeSize
    effort_symbol = "fleets.{}.factor"

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        super().__init__(case, comm)
        settings, law, space = self.settings, self.model.law, self.model.equation.space
        self.count, self.age_step = len(settings.regions), YEAR / 12 / settings.age.steps_per_month
        self.oldest = max(1, round(settings.age.max / self.age_step))
        if self.oldest + 1 < comm.size:
            raise InputError(f"age.max: {self.oldest + 1} ages cannot be split over {comm.size} ranks; use fewer")
        if 8e2 * (self.oldest + 1) * self.count * settings.size.cells > available_memory() * comm.size:
            raise InputError("age and size.cells: so many ages and lengths would not fit in memory")
        ages = np.array(slab(self.oldest + 1, comm.size, comm.rank))
        self.age_index, self.region = np.repeat(ages, self.count), np.tile(np.arange(self.count), len(ages))
        pairs = np.array(list(combinations(range(self.count), 2)), int).reshape(-1, 2)
        edges = (pairs + self.count * np.arange(len(ages))[:, None, None]).reshape(-1, 2)
        self.layout = Lines(comm, size_levels(settings.size), np.full(len(self.region), self.age_step), edges)
        self.stepper = Stepper(self.model.equation, self.layout, settings.solver, settings.time.scheme)
        self.geometry = self.layout.geometry()
        self._alive = self.age_index < self.oldest  # the oldest line only closes the integrals over age
        self.by_region = sparse.csr_array((np.ones(len(self.region)), (self.region, np.arange(len(self.region)))))
        self.trapezoid = self.age_step * np.where((self.age_index == 0) | ~self._alive, 0.5, 1.0)
        self.cell_areas, self.cell_integrals = np.ones(self.count), sparse.csr_array(self.by_region * self.age_step)
        self._births = Program(space, {name: law[name] for name in ("spawning", "recruitment", "recruit_sizes")})
        self._efforts = Program(space, {name: law[f"fleets.{name}.effort"] for name in settings.fleets})
        self._tables = on_root(comm, self._read_tables)
        self._fields = lru_cache(maxsize=36)(self._sample)
        self.to_nodes, self.node_numbers = self.by_region.T.tocsr(), self.count * self.age_index + self.region
        self.rows |= {path: table.counts for path, table in self._tables.items()}
        self.place_landings()
        self.plan_cache(revisits=False)

    def _read_tables(self) -> dict[str, CoefficientTable]:
        tables = {}
        for coefficient in self.settings.coefficients().values():
            for path, (source, how) in coefficient.tables.items():
                with blame(path):
                    tables[path] = CoefficientTable(
                        source, how, self.settings.regions, [*self.spin_up_year, *self.months]
                    )
        return tables

    def key(self, month: Month) -> Hashable:
        inputs = self.stepper.assembler.inputs | self._efforts.inputs
        when = month if "year" in inputs else month.number if "season" in inputs else None
        return when, *(table.key(month) for table in self._tables.values())

    def _sample(self, keys: tuple[Hashable, ...], which: str) -> dict[str, Array]:
        age, region = self.age_step * (self.age_index + 0.5 * (which == "mid")), self.region
        if which == "newborn":
            age, region = np.zeros(self.count), np.arange(self.count)
        tabled = zip(self._tables.items(), keys, strict=True)
        sampled = {path: table.sample(key, region, age, self.layout.all_levels) for (path, table), key in tabled}
        return sampled | {"age": age, "region": region.astype(float)}

    def _at(self, month: Month, which: str, share: float) -> dict[str, Any]:
        """The fields of the lines at their "mid" ages, "now", or of the "newborn", that share through the month."""
        season = (month.number - 1 + share) / 12
        fields = self._fields(tuple(table.key(month) for table in self._tables.values()), which)
        return fields | {"season": season, "year": month.year + season}

    def fields(self, month: Month) -> Values:
        return self._at(month, "mid", 0.5)

    def instant(self, month: Month, parameters: Parameters, share: float = 1.0, which: str = "now") -> dict[str, Any]:
        return {**parameters, **self._at(month, which, share), **self.geometry}

    def initial(self) -> Array:
        start = Program(self.model.equation.space, {0: self.model.law["initial.density"]})
        return start(self.instant(self.months[0], self.parameters, 0.0))[0] * np.ones(self.layout.shape)

    def recorded_effort(self, month: Month, fleet: str) -> Array:
        """A factor only: the amount is part of the fleet's law."""
        return np.ones(self.count)

    def effort_weights(self, month: Month, fleet: str) -> Array:
        effort = self._efforts(self.instant(month, self.parameters, 0.5, "mid"))[fleet] * np.ones(self.layout.shape)
        return self.layout.sum(self.by_region @ effort.mean(axis=0)) / (self.oldest + 1)

    def spawning(self, passage: Passage) -> Array:
        return self._spawning(self.instant(passage.month, passage.parameters))[0] * self.trapezoid / self.age_step

    def pooled(self, by_node: Array) -> Array:
        return self.age_step * self.layout.sum(self.by_region @ by_node)[self.region]

    def seconds(self, month: Month) -> float:
        return YEAR / 12

    def zones(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array]:
        if rows["west"].notna().any():
            raise InputError("this model has no map, so its tables need a column region, not positions")
        zone = pd.Index([*self.settings.regions, ""]).get_indexer(pd.Index(rows["region"]))
        return zone, sparse.csr_array(np.vstack([np.eye(self.count), np.ones(self.count)]))

    def output_zones(self) -> tuple[pd.DataFrame, sparse.csr_array]:
        return pd.DataFrame({"region": self.settings.regions}), sparse.eye_array(self.count, format="csr")

    @property
    def mass(self) -> Array:
        return self.stepper.assembler.mass * self._alive

    def steps(self, month: Month) -> tuple[int, float]:
        """Those of one step in age."""
        count = max(1, round(self.age_step / self.settings.time.step))
        return count, self.age_step / count

    def states_kept(self, month: Month) -> int:
        return 1 + self.settings.age.steps_per_month * (4 + self.steps(month)[0])

    def shift(self, lines: Array, way: int) -> Array:
        """Move each line to the next age (way 1), or back (way -1). Those that come from nowhere are empty."""
        comm, moved = self.layout.comm, np.roll(lines, way * self.count, axis=1)
        edge = np.s_[:, : self.count] if way > 0 else np.s_[:, -self.count :]
        to, source = (r if 0 <= r < comm.size else MPI.PROC_NULL for r in (comm.rank + way, comm.rank - way))
        arrived = np.zeros((len(lines), self.count))
        comm.Sendrecv(moved[edge].copy(), to, recvbuf=arrived, source=source)
        moved[edge] = arrived
        return moved

    def stock(self, lines: Array, now: Values) -> Array:
        """The spawning biomass of each region, equation (5)."""
        weight = self._spawning(now)[0] * self.layout.widths
        return self.layout.sum(self.by_region @ (self.trapezoid * (weight * lines).sum(axis=0)))

    def newborn(self, stock: Array, at_birth: Values) -> Array:
        """The density at age zero, equation (6)."""
        law = self._births({**at_birth, STOCK: stock})
        return law["recruit_sizes"] * law["recruitment"] * np.ones((self.layout.shape[0], self.count))

    def _own_share(self, at_birth: Values) -> Array:
        """The weights with which the newborn count in their own stock."""
        return self.age_step / 2 * self.layout.widths * self._births({**at_birth, STOCK: 0.0})["spawning"]

    def give_birth(self, lines: Array, now: Values, at_birth: Values) -> Array:
        """Fill in age zero by Picard iteration, and return the stock."""
        older, own, settings = self.stock(lines, now), self._own_share(at_birth), self.settings.solver
        stock = older
        for _ in range(settings.max_iterations):
            born = self.newborn(stock, at_birth)
            check_laws(self.layout, {0: born, 1: stock}, (0, 1), "spawning biomass or recruitment")
            stock, before = older + (own * born).sum(axis=0), stock
            if abs(stock - before).sum() <= settings.tolerance * stock.sum():
                if self.layout.comm.rank == 0:
                    lines[:, : self.count] = born
                return before
        raise SolverError("Picard iteration on recruitment does not converge; raise age.steps_per_month")

    def age(
        self, system: System, lines: Array, keep: bool = False, source: Callable[[Array], Array] | None = None
    ) -> Stretch:
        """Through one step in age, at whose end the lines have still to move on."""
        return self.stepper.advance(system, lines, self.steps(self.months[0])[0], source, keep)

    def birth_values(self, month: Month, parameters: Parameters, part: int) -> list[dict[str, Any]]:
        share = (part + 1) / self.settings.age.steps_per_month
        return [self.instant(month, parameters, share, which) for which in ("now", "newborn")]

    def _move_on(
        self, month: Month, parameters: Parameters, part: int, lines: Array
    ) -> tuple[Births, dict[str, float]]:
        """The end of one of the month's steps in age: each line takes the next age, and a new one is born."""
        lines = self.shift(lines, 1)
        stock = self.give_birth(lines, *self.birth_values(month, parameters, part))
        fish = self.stepper.assembler.mass * lines
        counts = {"recruits": fish[:, self.age_index == 0].sum(), "too_old": fish[:, ~self._alive].sum()}
        return Births(part, lines, stock), counts

    def _move_back(
        self, passage: Passage, births: Births, by_lines: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `_move_on`. The stock here is that of an instant, and not the month's mean."""
        layout, found, wanted = self.layout, [], set(wanted) - {STOCK}
        now, at_birth = self.birth_values(passage.month, passage.parameters, births.part)
        own, at_birth = self._own_share(at_birth), at_birth | {STOCK: births.stock}
        law, by_born = self._births(at_birth), layout.sum(by_lines[:, : self.count] * (layout.comm.rank == 0))
        slope = self._births.pull_back(at_birth, {"recruitment": np.ones(self.count)}, [STOCK]).get(STOCK, 0.0)
        sizes = law["recruit_sizes"]
        by_stock = slope * (sizes * by_born).sum(axis=0) / (1 - slope * (sizes * own).sum(axis=0))
        by_born += own * by_stock
        if layout.comm.rank == 0:
            weights = {"recruitment": by_born * sizes, "recruit_sizes": by_born * law["recruitment"]}
            found.append(self._births.pull_back(at_birth, weights, wanted))
        by_weighted = layout.widths * self.trapezoid * by_stock[self.region]
        found.append(self._spawning.pull_back(now, {0: by_weighted * births.lines}, wanted))
        return self.shift(by_lines + by_weighted * self._spawning(now)[0], -1), added(found)

    def advance(self, month: Month, density: Array, parameters: Parameters, values: Values, keep: bool) -> Passage:
        """Its `kept` has each step in age: the Births before it, but for the first, and its Stretch."""
        system, counts = self.system(month, values), []
        with self.clock.timing("solve"):
            kept: list[tuple[Births | None, Stretch]] = [(None, self.age(system, density, keep))]
            for part in range(self.settings.age.steps_per_month - 1):
                births, fish = self._move_on(month, parameters, part, kept[-1][1].end)
                kept.append((births, self.age(system, births.lines, keep)))
                counts.append(fish)
        stretches = [stretch for _, stretch in kept]
        exposure = self._alive * np.sum([stretch.exposure for stretch in stretches], axis=0)
        lowest = min(stretch.lowest for stretch in stretches)
        return Passage(month, parameters, values, density, stretches[-1].end, exposure, lowest, added(counts), kept)

    def retreat(
        self, passage: Passage, by_end: Array, by_exposure: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        system, found, by_lines = self.system(passage.month, passage.values), [], by_end
        for births, stretch in reversed(passage.kept):
            by_lines, more = retreat(self.stepper, system, stretch, by_lines, self._alive * by_exposure, wanted)
            found.append(more)
            if births:
                by_lines, more = self._move_back(passage, births, by_lines, wanted)
                found.append(more)
        return by_lines, added(found)

    def turn_over(self, passage: Passage, pulse_mortality: Any) -> Passage:
        last = self.settings.age.steps_per_month - 1
        with self.clock.timing("solve"):
            births, fish = self._move_on(passage.month, passage.parameters, last, passage.end)
        return dataclasses.replace(passage, end=births.lines, fish=added([passage.fish, fish]), turn=births)

    def turn_back(self, passage: Passage, by_end: Array, wanted: Collection[str]) -> tuple[Array, Any, dict[str, Any]]:
        by_lines, found = self._move_back(passage, passage.turn, by_end, wanted)
        return by_lines, None, found
