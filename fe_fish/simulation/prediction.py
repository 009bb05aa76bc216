"""A fished population's predictions of observed catches and lengths, on the tape."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery import read_fishery
from fe_fish.numerics.pointwise import Program, added
from fe_fish.numerics.tape import Taped
from fe_fish.numerics.trajectory import Plan, record_run
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.kinds import simulator_of
from fe_fish.simulation.marching import Taking
from fe_fish.simulation.observations import Dataset, Tally, merged, numbered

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
        self.simulator = simulator = simulator_of(case, comm, [tally.rows for tally, _ in tallies.values()])
        simulator.plan_cache(revisits=True)
        self.synthetic, self.rows = not tallies, dict(simulator.rows)
        self.datasets: list[Dataset] = []
        self._gauges: dict[str, _Gauge] = {}
        self._count, laws, model = 0, {}, simulator.model
        for fleet, kind in tallies or [(fleet, kind) for fleet in case.settings.fleets for kind in _KINDS]:
            name, gear = f"fleets.{fleet}.{kind}", case.settings.fleets[fleet]
            rows, zones = self._observed(name, fleet, *tallies[fleet, kind]) if tallies else self._on_grid(fleet, kind)
            if len(rows):
                rows = rows.assign(slot=self._count + np.arange(len(rows)))
                self._count += len(rows)
                likelihood = gear.catch_likelihood if kind == "catch" else gear.length_likelihood
                self.datasets.append(Dataset(name, rows, likelihood, f"fleets.{fleet}.catch_likelihood."))
                self._gauges[name] = self._gauge(fleet, rows, zones)
                laws[name] = model.catchability[fleet] * (model.law["weight"] if kind == "catch" else 1)
        if not self.datasets:
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self._laws = Program(model.equation.space, laws)
        self._fished = lru_cache(12 * len(laws))(self._integrals)
        self._first = {simulator.key(month): month for month in simulator.months}
        self._start, self._months = self._spin_up()

    def _has_effort(self, fleet: str, zones: sparse.csr_array) -> Array:
        """(month, zone)"""
        simulator = self.simulator
        return np.array([zones @ simulator.fishes_in(month, fleet) > 0 for month in simulator.months])

    def _observed(self, name: str, fleet: str, tally: Tally, missing: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        simulator = self.simulator
        with blame(name):
            zone, zones = simulator.zones(tally.rows)
        tally.rows = tally.rows.assign(zone=zone)
        tally.drop("on_land_or_outside_the_domain", (zones @ simulator.cell_areas)[zone] == 0)
        so_far = np.pad(self._has_effort(fleet, zones).cumsum(axis=0), ((1, 0), (0, 0)))
        first, zone = tally.rows["first"] - simulator.months[0].index, tally.rows["zone"]
        tally.drop("without_effort", so_far[first + tally.rows["months"], zone] == so_far[first, zone])
        if "shortest" in tally.rows:
            totals = tally.rows.groupby(["first", "months", "zone"])["value"].transform("sum")
            tally.drop("in_empty_samples", totals == 0)
        counts = tally.counts()
        self.rows[name] = self.rows.get(name, {}) | counts
        if not counts["used"]:
            raise InputError(f"{name}: none of its rows can be used: {counts}")
        return merged(tally.rows, missing), zones

    def _on_grid(self, fleet: str, kind: str) -> tuple[pd.DataFrame, Any]:
        simulator, (places, zones), sizes = self.simulator, self.simulator.output_zones(), self.simulator.size_bins()
        fished = self._has_effort(fleet, zones)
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
        first, end = rows["first"].to_numpy(), (rows["first"] + rows["months"]).to_numpy()
        by_month = {month.index: table[(first <= month.index) & (month.index < end)] for month in self.simulator.months}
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

    def spin_up_changes(self, parameters: Mapping[str, float]) -> list[float]:
        """Those of the spin-up that the predictions with these parameters have."""
        simulator = self.simulator
        if simulator.settings.estimate.spin_up == "fixed":
            return self._fixed_changes
        years = (len(self._months) - len(simulator.months) - len(simulator.prelude)) // 12
        return simulator.spin_up(parameters, years)[1] if years else []

    def predict(self, free: Sequence[str], values: Taped) -> Taped:
        """Record the run on the working tape."""
        simulator, state = self.simulator, self.simulator.state_bytes()
        steps = state * (max(map(simulator.states_kept, self._months)) + 5 * bool(simulator.landings))
        periods = range(len(self._months))
        self.plan = Plan.within(1e6 * simulator.settings.estimate.memory, len(periods), state, steps)
        return record_run(self, periods, self.plan, Taped(self._start), simulator.parameters, free, values, self._count)

    def _active(self, period: int) -> dict[str, Array]:
        if period < len(self._months) - len(self.simulator.months):
            return {}
        tables = {name: gauge.by_month[self._months[period].index] for name, gauge in self._gauges.items()}
        return {name: table for name, table in tables.items() if len(table)}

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
        by_state, found = simulator.march_back(kept, parameters, weights[0], by_exposures, by_efforts, wanted)
        found = added([found, self._laws.pull_back(kept.values, by_laws, wanted)])
        return by_state, layout.sum([found.get(name, 0.0) for name in wanted])

    def zones_of(self, name: str) -> sparse.csr_array:
        return self._gauges[name].zones


def _read(case: Case) -> dict[tuple[str, str], tuple[Tally, pd.DataFrame]]:
    """Each table's usable rows, and those whose value is missing."""
    settings, found = case.settings, {}
    months = months_from_start(settings.time, settings.time.months)
    for fleet, gear in settings.fleets.items():
        for kind, source in zip(_KINDS, (gear.catch, gear.lengths), strict=True):
            if source:
                with blame(f"fleets.{fleet}.{kind}"):
                    rows = read_fishery(source, kind, fleet, settings.region_names())
                    found[fleet, kind] = Tally(rows), rows[rows["value"].isna()]
                    found[fleet, kind][0].within(months, settings.estimate.skip_months, settings.size_range())
    return found
