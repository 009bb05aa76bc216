"""A fished population's predictions of observed catches and lengths, on the tape."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import InputError, blame, warn
from fe_fish.io.amount_units import FISH, KG
from fe_fish.io.fishery import read_fishery
from fe_fish.numerics.pointwise import Program
from fe_fish.numerics.tape import Taped
from fe_fish.numerics.trajectory import Plan, record_run
from fe_fish.parallel import on_root
from fe_fish.simulation.accounts import audited
from fe_fish.simulation.case import Case
from fe_fish.simulation.kinds import simulator_of
from fe_fish.simulation.marching import Seeds, Taking
from fe_fish.simulation.observations import GAPS, Dataset, Tally, merged, numbered
from fe_fish.simulation.ocean import Places

_KINDS = ("catch", "lengths")


@dataclass(frozen=True, eq=False)
class _Gauge:
    """How one dataset's rows are read off a month's exposure: by integrals over `zones` and over `bins`."""

    fleet: str
    zones: sparse.csr_array
    bins: Array
    by_month: dict[int, Array]  # rows of (slot, zone, bin)


class Predictor:
    """With `everywhere`, or if the case has no observations, it predicts each output cell that has effort."""

    def __init__(self, case: Case, comm: MPI.Intracomm, everywhere: bool = False) -> None:
        tallies = {} if everywhere else on_root(comm, lambda: _read(case))
        observed = {f"fleets.{fleet}.{kind}": tally for (fleet, kind), tally in tallies.items()}
        self.simulator = simulator = simulator_of(case, comm, Places(observed))
        simulator.plan_cache(revisits=True)
        self.synthetic, self.rows = not tallies, dict(simulator.rows)
        self.datasets: list[Dataset] = []
        self._gauges: dict[str, _Gauge] = {}
        self._count, laws, model = 0, {}, simulator.model
        for fleet, kind in tallies or [(fleet, kind) for fleet in case.settings.fleets for kind in _KINDS]:
            name, gear = f"fleets.{fleet}.{kind}", case.settings.fleets[fleet]
            unit = FISH if kind == "lengths" else observed[name].rows.attrs["unit"] if tallies else KG
            rows, zones = self._observed(name, fleet, observed[name]) if tallies else self._on_grid(fleet, kind)
            if len(rows):
                rows = rows.assign(slot=self._count + np.arange(len(rows)))
                self._count += len(rows)
                with blame(name):
                    likelihood = (
                        gear.catch_likelihood.for_catches_in(unit) if kind == "catch" else gear.length_likelihood
                    )
                rows = rows.assign(unit=unit) if kind == "catch" else rows
                self.datasets.append(Dataset(name, rows, likelihood, f"fleets.{fleet}.catch_likelihood."))
                self._gauges[name] = self._gauge(fleet, rows, zones)
                laws[name] = model.catchability[fleet] * (model.law["weight"] if unit == KG else 1)
        if not self.datasets:
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self._laws = Program(model.equation.space, laws)
        self._fished = lru_cache(12 * len(laws))(self._integrals)
        self._first = {simulator.key(month): month for month in simulator.months}
        self._start, self._months = self._spin_up()

    def _has_effort(self, fleet: str, rows: pd.DataFrame, zones: sparse.csr_array) -> Array:
        """For each row, whether the fleet fishes in its place at some time of its period."""
        found, zone = np.zeros(len(rows), bool), rows["zone"].to_numpy()
        for month, active in _by_month(rows, self.simulator.months):
            found[active] |= (zones @ self.simulator.fishes_in(month, fleet) > 0)[zone[active]]
        return found

    def _observed(self, name: str, fleet: str, tally: Tally) -> tuple[pd.DataFrame, Any]:
        simulator = self.simulator
        with blame(name):
            zone, zones = simulator.zones(tally.rows)
        tally.rows = tally.rows.assign(zone=zone)
        missing = tally.drop_incomplete()
        tally.drop("on_land_or_outside_the_domain", (zones @ simulator.cell_areas)[tally.rows["zone"]] == 0)
        tally.drop("without_effort", ~self._has_effort(fleet, tally.rows, zones))
        if "shortest" in tally.rows:
            totals = tally.rows.groupby(["first", "months", "zone"])["value"].transform("sum")
            tally.drop("in_empty_samples", totals == 0)
        counts = tally.counts()
        self.rows[name] = {key: count for key, count in self.rows.get(name, {}).items() if key == GAPS} | counts
        if not counts["used"]:
            raise InputError(f"{name}: none of its rows can be used: {counts}")
        rows = merged(tally.rows, missing)
        if "shortest" not in rows and _overlap(rows, zones, simulator.months):
            warn(
                f"{name}: the places or periods of some rows overlap, and each is compared with the fleet's whole "
                "catch in it. If they are separate catches, put them on one grid and one kind of period."
            )
        return rows, zones

    def _on_grid(self, fleet: str, kind: str) -> tuple[pd.DataFrame, Any]:
        simulator, (places, zones), sizes = self.simulator, self.simulator.output_zones(), self.simulator.size_bins()
        fished = np.array([zones @ simulator.fishes_in(month, fleet) > 0 for month in simulator.months])
        fished[: simulator.settings.estimate.skip_months] = False
        month, zone = np.nonzero(fished)
        when = pd.DataFrame({"first": simulator.months[0].index + month, "months": 1, "zone": zone, "value": np.nan})
        rows = when.join(places, "zone")
        if kind == "lengths":
            rows = numbered(rows.merge(pd.DataFrame({"shortest": sizes[:-1], "longest": sizes[1:]}), how="cross"))
        return rows, zones

    def _gauge(self, fleet: str, rows: pd.DataFrame, zones: sparse.csr_array) -> _Gauge:
        layout = self.simulator.layout
        bins, number = layout.widths.T, np.zeros(len(rows), int)
        if "shortest" in rows:
            groups = rows.groupby(["shortest", "longest"])
            bins = np.vstack([self.simulator.bin_weights(np.array(ends)) for ends in groups.size().index])
            number = groups.ngroup().to_numpy()
        table = np.column_stack([rows["slot"], rows["zone"], number]).astype(np.int32)
        by_month = {month.index: table[active] for month, active in _by_month(rows, self.simulator.months)}
        return _Gauge(fleet, zones, bins, by_month)

    def _spin_up(self) -> tuple[Array, list[Any]]:
        """The state from which the tape starts, and the months that it covers."""
        simulator, settings = self.simulator, self.simulator.settings
        start, years, prelude = simulator.initial(), settings.spin_up.years, simulator.prelude
        if settings.estimate.spin_up == "fixed":
            (start, self._fixed_changes), years, prelude = simulator.spin_up(simulator.parameters), 0, []
        elif settings.spin_up.tolerance:
            years = len(simulator.spin_up(simulator.parameters)[1])
        return start, [*prelude, *simulator.spin_up_year * years, *simulator.months]

    def audit(self, parameters: Mapping[str, float]) -> list[float]:
        """Run with these parameters, warn if the fish do not balance, and give the changes of the spin-up's years."""
        simulator, changes, year_start = self.simulator, list[float](), self._start
        is_fixed = simulator.settings.estimate.spin_up == "fixed"
        first = 0 if is_fixed else len(simulator.prelude)
        year_ends = range(first, len(self._months) - len(simulator.months) + 1, 12)
        for done, passage in enumerate(audited(simulator, simulator.march(self._months, self._start, parameters)), 1):
            if done in year_ends:
                changes += [simulator.change(year_start, passage.end)] if done > first else []
                year_start = passage.end
        return self._fixed_changes if is_fixed else changes

    def predict(self, free: Sequence[str], values: Taped) -> Taped:
        """Record the run on the working tape."""
        simulator, state = self.simulator, self.simulator.state_bytes()
        steps = state * (max(map(simulator.states_kept, self._months)) + 7 * bool(simulator.landings))
        periods = range(len(self._months))
        self.plan = Plan.within(1e6 * simulator.settings.estimate.memory, len(periods), state, steps)
        return record_run(self, periods, self.plan, Taped(self._start), simulator.parameters, free, values, self._count)

    def _active(self, period: int) -> dict[str, Array]:
        if period < len(self._months) - len(self.simulator.months):
            return {}
        index = self._months[period].index
        return {name: gauge.by_month[index] for name, gauge in self._gauges.items() if index in gauge.by_month}

    def _integrals(self, name: str, key: Hashable) -> sparse.csr_array:
        simulator, gauge = self.simulator, self._gauges[name]
        return (gauge.zones * simulator.effort(self._first[key], gauge.fleet)) @ simulator.cell_integrals

    def _weighted(self, name: str, month: Month, taking: Taking) -> sparse.csr_array:
        """The integrals over a dataset's zones, weighted by effort. That of a pulse depends on the fish."""
        if taking.pulse is None:
            return self._fished(name, self.simulator.key(month))
        return (self._gauges[name].zones * taking.effort) @ self.simulator.cell_integrals

    def slots(self, period: int) -> Array:
        return np.concatenate([np.empty(0, np.int32), *(table[:, 0] for table in self._active(period).values())])

    def advance(
        self, period: int, state: Array, parameters: Mapping[str, float], keep: bool
    ) -> tuple[Array, Array, Any]:
        simulator, month, found = self.simulator, self._months[period], [np.empty(0)]
        (passage,) = simulator.march([month], state, parameters, keep)
        laws = self._laws(passage.values)
        for name, table in self._active(period).items():
            gauge, total = self._gauges[name], np.zeros(len(table))
            for taking in simulator.takings(passage, gauge.fleet):
                binned = gauge.bins @ (laws[name] * taking.exposure)[simulator.layout.own]
                total += (self._weighted(name, month, taking) @ binned.T)[table[:, 1], table[:, 2]]
            found.append(total)
        return passage.end, simulator.layout.sum(np.concatenate(found)), passage.slim()

    def retreat(
        self, period: int, kept: Any, parameters: Mapping[str, float], weights: Sequence[Array], wanted: Collection[str]
    ) -> tuple[Array, Array]:
        simulator, month, active = self.simulator, self._months[period], self._active(period)
        layout, laws, by_laws = simulator.layout, self._laws(kept.values), dict[str, Array]()
        by_exposures, by_efforts = defaultdict[Any, Any](float), [defaultdict[str, Any](float) for _ in kept.pulses]
        cuts = np.cumsum([len(table) for table in active.values()], dtype=int)
        for (name, table), weight in zip(active.items(), np.split(weights[1], cuts), strict=False):
            gauge, by_laws[name] = self._gauges[name], np.zeros(layout.shape)
            shape = gauge.zones.shape[0], len(gauge.bins)
            by_rows = sparse.coo_array((weight, (table[:, 1], table[:, 2])), shape).toarray()
            for taking in simulator.takings(kept, gauge.fleet):
                by_taken = np.zeros(layout.shape)
                by_taken[layout.own] = gauge.bins.T @ (self._weighted(name, month, taking).T @ by_rows).T
                by_exposures[taking.pulse] += laws[name] * by_taken
                by_laws[name] += by_taken * taking.exposure
                if taking.pulse is not None:
                    in_cells = simulator.cell_integrals @ (gauge.bins @ (laws[name] * taking.exposure)[layout.own]).T
                    by_efforts[taking.pulse][gauge.fleet] += ((gauge.zones.T @ by_rows) * in_cells).sum(axis=1)
        by_values = self._laws.pull_back(kept.values, by_laws, simulator.differentiated(wanted))
        by_state, found = simulator.march_back(kept, Seeds(weights[0], by_exposures, by_efforts, by_values), wanted)
        return by_state, layout.sum([found.get(name, 0.0) for name in wanted])

    def zones_of(self, name: str) -> sparse.csr_array:
        return self._gauges[name].zones


def _by_month(rows: pd.DataFrame, months: Sequence[Month]) -> Iterator[tuple[Month, Array]]:
    """Each month that is in the period of any row, with the positions of those rows."""
    first, end = rows["first"].to_numpy(), (rows["first"] + rows["months"]).to_numpy()
    for month in months:
        if len(active := np.flatnonzero((first <= month.index) & (month.index < end))):
            yield month, active


def _overlap(rows: pd.DataFrame, zones: sparse.csr_array, months: Sequence[Month]) -> bool:
    """Whether two rows cover the same sea in the same month."""
    zone = rows["zone"].to_numpy()
    covers = (zones.T @ np.bincount(zone[active], minlength=zones.shape[0]) for _, active in _by_month(rows, months))
    return any(cover.max() > 1.01 for cover in covers)


def _read(case: Case) -> dict[tuple[str, str], Tally]:
    """The rows of each table that lie in the run's period and sizes, by fleet and kind."""
    settings, found = case.settings, {}
    months = months_from_start(settings.time, settings.time.months)
    for fleet, gear in settings.fleets.items():
        for kind, source in zip(_KINDS, (gear.catch, gear.lengths), strict=True):
            if source:
                with blame(f"fleets.{fleet}.{kind}"):
                    rows = read_fishery(source, kind, fleet, settings.region_names(), settings.fleets_in_tables())
                    found[fleet, kind] = Tally(rows)
                    found[fleet, kind].within(months, settings.estimate.skip_months, settings.size_range())
    return found
