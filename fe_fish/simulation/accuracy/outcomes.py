"""The quantities by which a run's accuracy is judged, and the one definition of their errors.

`solver.accuracy` and `fe-fish converge` both compare the Outcomes of runs that differ in their resolution.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.settings import OceanSettings
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.output.accounts import Catches, size_bins
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import GEARS
from fe_fish.simulation.stock import spawning_biomass
from fe_fish.simulation.tags.ledger import TagLedger
from fe_fish.simulation.tags.numbers import TAG_EXPOSURES, tag_stages
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.tags.tagged_fish import TaggedFish

type Outcome = Mapping[str, list[Any]]  # by quantity, a dense or sparse matrix for each month
type Errors = dict[str, float]  # relative, by quantity

_SMALL = 1e-3  # of the largest year or fleet. The error of a smaller one is taken relative to this share.
_NEGLIGIBLE = 1e-7  # of a month's recaptures. Smaller entries are not kept.


def _mean_of_months(distances: Array, totals: Array) -> float:
    return float(np.mean(distances / np.where(totals > 0, totals, 1)))


def _last_month(distances: Array, totals: Array) -> float:
    return _mean_of_months(distances[-1], totals[-1])


def _worst(distances: Array, totals: Array) -> float:
    return float(np.max(distances / np.maximum(totals, _SMALL * totals.max())))


def _worst_year(distances: Array, totals: Array) -> float:
    starts = np.arange(0, len(totals), 12)
    return _worst(np.add.reduceat(distances, starts), np.add.reduceat(totals, starts))


def _worst_fleet(distances: Array, totals: Array) -> float:
    return _worst(distances.sum(axis=0), totals.sum(axis=0))


def _in_all(distances: Array, totals: Array) -> float:
    return float(distances.sum() / totals.sum())


class Quantity(NamedTuple):
    """Something that a run gives. `pooled` makes one relative error of its L1 distances and its totals (month, row)."""

    label: str
    pooled: Callable[[Array, Array], float]
    is_bounded: bool = True  # by solver.accuracy


QUANTITIES = {
    "map": Quantity("biomass map", _mean_of_months),
    "spawning_biomass": Quantity("spawning biomass", _worst_year),
    "catch": Quantity("catch", _worst_fleet),
    "catch_at_length": Quantity("catch at length", _worst_fleet),
    "recaptures": Quantity("expected recaptures", _in_all),
    "sizes": Quantity("final numbers at length", _last_month, is_bounded=False),
    "catch_map": Quantity("catch map", _in_all, is_bounded=False),
}


def difference(outcome: Outcome, reference: Outcome) -> Outcome:
    """One outcome minus another, in the quantities that the latter has."""
    return {name: [a - b for a, b in zip(outcome[name], reference[name], strict=True)] for name in reference}


def relative_size(name: str, change: Iterable[Any], reference: Outcome) -> float:
    """The relative error that a change in each month's matrix is for a quantity; zero if the reference is all zero."""
    distances, totals = (np.array([abs(month).sum(axis=1) for month in each]) for each in (change, reference[name]))
    return QUANTITIES[name].pooled(distances, totals) if totals.any() else 0.0


def errors_of(outcome: Outcome, reference: Outcome) -> Errors:
    """The relative error of each quantity of the reference, but for those that are zero throughout."""
    changes = difference(outcome, reference)
    present = (name for name in QUANTITIES if any(month.sum() for month in reference.get(name, ())))
    return {name: relative_size(name, changes[name], reference) for name in present}


class Measurement:
    """A case's `simulator` on an ocean, and the `outcome` of the months that have been added, on every rank."""

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean) -> None:
        settings = settings_of(case, OceanSettings)
        releases = {RELEASES: on_root(comm, lambda: releases_of(settings))} if settings.tags else {}
        self._events = pd.Index(releases[RELEASES].rows["event"].unique() if releases else [])  # with any on land
        self.simulator = simulator = Simulator(case, comm, ocean, Places(releases))
        self.outcome: dict[str, list[Any]] = {}
        self._in_cells = simulator.dynamics.grounds.output_zones()[1] @ simulator.dynamics.grounds.integrals
        self._bins = simulator.dynamics.bin_weights(size_bins(settings))
        self._catches = Catches(simulator.fishery)
        self.tagged = np.zeros(len(ocean.surface.points))  # see `_recaptures`
        self._tags = TaggedFish(simulator.fishery, releases[RELEASES]) if releases else None
        if self._tags:
            self._ledger = TagLedger(self._tags)

    def run(self, start: Start | None = None) -> Iterator[Record]:
        """Yield the records of the case's periods from a `start`, by default its own, and add each to the outcome."""
        for record in self.simulator.run(start, tag_stages(self._tags) if self._tags else ()):
            self._add(record)
            yield record

    def _add(self, record: Record) -> None:
        """Add the run's next month to the outcome."""
        simulator = self.simulator
        layout = simulator.layout
        biomass = (layout.widths * record[GEARS].weight * record.end[STOCK]).sum(axis=0)
        month: dict[str, Any] = {
            "map": layout.sum(self._in_cells @ biomass[layout.own])[None],
            "spawning_biomass": np.array([[spawning_biomass(simulator.dynamics, record)]]),
            "sizes": layout.sum(self._bins @ (record.end[STOCK][layout.own] @ self._in_cells.sum(axis=0)))[None],
        }
        if simulator.settings.fleets:
            caught = self._catches.of(record)
            month["catch"] = caught["catch"].sum(axis=1, keepdims=True)
            month["catch_at_length"] = caught["counts"].sum(axis=2)
            month["catch_map"] = sparse.csr_array(caught["catch"])
        if self._tags:
            month["recaptures"] = self._recaptures(self._tags, record)
        for name, values in month.items():
            self.outcome.setdefault(name, []).append(values)

    def _recaptures(self, following: TaggedFish, record: Record) -> sparse.csr_array:
        """A month's expected recaptures (event, cell). Adds to `tagged` the seconds that tagged fish spend at nodes."""
        expected = self._ledger.count(record)
        self.tagged += sum(record[exposure].sum(axis=0) for exposure in TAG_EXPOSURES.values() if exposure in record)
        group, cell = np.nonzero(expected > _NEGLIGIBLE * expected.sum())
        event = self._events.get_indexer(following.groups.events[following.at_liberty(record.period)])[group]
        return sparse.csr_array((expected[group, cell], (event, cell)), (len(self._events), expected.shape[1]))
