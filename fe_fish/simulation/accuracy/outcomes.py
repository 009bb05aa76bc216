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
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.output.accounts import Catches, size_bins
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import GEARS
from fe_fish.simulation.stock import spawning_biomass
from fe_fish.simulation.tags.ledger import TagLedger
from fe_fish.simulation.tags.number_stages import TAG_EXPOSURES, tag_stages
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.tags.tagged_fish import TaggedFish

type Outcome = Mapping[str, list[Any]]  # by quantity, a dense or sparse matrix for each period, or for each month
type Errors = dict[str, float]  # relative, by quantity

_SMALL = 1e-3  # of the largest year's or fleet's total. The error of a smaller total is relative to this share.
_NEGLIGIBLE = 1e-7  # of a period's recaptures. Smaller entries are not kept.


def _mean_of_periods(distances: Array, totals: Array) -> float:
    """Return the mean of the relative errors `distances / totals`, which are both (period, row).

    Where a total is zero, the distance itself is taken as the error.
    """
    return float(np.mean(distances / np.where(totals > 0, totals, 1)))


def _last_period(distances: Array, totals: Array) -> float:
    """Return the last period's relative error, from L1 `distances` and reference `totals` (period, row)."""
    return _mean_of_periods(distances[-1], totals[-1])


def _worst(distances: Array, totals: Array) -> float:
    """Return the largest relative error `distances / totals`. No total counts as less than _SMALL of the largest."""
    return float(np.max(distances / np.maximum(totals, _SMALL * totals.max())))


def _worst_year(distances: Array, totals: Array) -> float:
    """Return the largest relative error of a year's sum, from L1 `distances` and reference `totals` (month, row)."""
    starts = np.arange(0, len(totals), 12)
    return _worst(np.add.reduceat(distances, starts), np.add.reduceat(totals, starts))


def _worst_fleet(distances: Array, totals: Array) -> float:
    """Return the largest relative error of a fleet, from L1 `distances` and reference `totals` (period, fleet)."""
    return _worst(distances.sum(axis=0), totals.sum(axis=0))


def _in_all(distances: Array, totals: Array) -> float:
    """Return the sum of all L1 `distances`, relative to the sum of all reference `totals`."""
    return float(distances.sum() / totals.sum())


class Quantity(NamedTuple):
    """A result of a run by which its accuracy is judged.

    `pooled(distances, totals)` returns one relative error. Both arguments are (period, row): the sums over each row of
    a period's matrix, of the absolute differences from a reference and of the reference itself.
    """

    label: str
    pooled: Callable[[Array, Array], float]
    is_bounded: bool = True  # whether solver.accuracy bounds its error


QUANTITIES = {
    "map": Quantity("biomass map", _mean_of_periods),
    "spawning_biomass": Quantity("spawning biomass", _worst_year),
    "catch": Quantity("catch", _worst_fleet),
    "catch_at_length": Quantity("catch at length", _worst_fleet),
    "recaptures": Quantity("expected recaptures", _in_all),
    "sizes": Quantity("final numbers at length", _last_period, is_bounded=False),
    "catch_map": Quantity("catch map", _in_all, is_bounded=False),
}


def difference(outcome: Outcome, reference: Outcome) -> Outcome:
    """Return one outcome minus a reference, period by period, for the quantities that the reference has."""
    return {name: [a - b for a, b in zip(outcome[name], reference[name], strict=True)] for name in reference}


def relative_size(name: str, change: Iterable[Any], reference: Outcome) -> float:
    """Return the size of a `change` in the quantity of this `name` as a relative error of the `reference`.

    `change` has a matrix for each period. The sums of the absolute values in its rows are compared with those of the
    reference, by the quantity's own `pooled`. The result is zero if the reference is zero throughout.
    """
    distances, totals = (
        np.array([abs(matrix).sum(axis=1) for matrix in matrices]) for matrices in (change, reference[name])
    )
    return QUANTITIES[name].pooled(distances, totals) if totals.any() else 0.0


def errors_of(outcome: Outcome, reference: Outcome) -> Errors:
    """Return an outcome's relative error in each quantity of a reference, except those that are zero throughout."""
    changes = difference(outcome, reference)
    present = (name for name in QUANTITIES if any(matrix.sum() for matrix in reference.get(name, ())))
    return {name: relative_size(name, changes[name], reference) for name in present}


class Measurement:
    """Runs a case on a given ocean, and collects the `outcome` of its periods. Every rank has all of that outcome.

    The outcome has a list of matrices, one per period, for each of the QUANTITIES that the case has. `tag_exposure` is
    the time integral of the number of tagged fish at each node, in fish times seconds.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean, formulation: Formulation | None = None) -> None:
        """Build the case's `simulator` on this `ocean`, without running it. All ranks of `comm` must call this.

        The case's `formulation` may be given if it has been made already.
        """
        settings = settings_of(case, OceanSettings)
        releases = {RELEASES: on_root(comm, lambda: releases_of(settings))} if settings.tags else {}
        self._events = pd.Index(releases[RELEASES].rows["event"].unique() if releases else [])  # even those on land
        self.simulator = simulator = Simulator(case, comm, ocean, Places(releases), formulation=formulation)
        self.outcome: dict[str, list[Any]] = {}
        self._in_cells = simulator.dynamics.grounds.output_zones()[1] @ simulator.dynamics.grounds.integrals
        self._bins = simulator.dynamics.bin_weights(size_bins(settings))
        self._catches = Catches(simulator.fishery)
        self.tag_exposure = np.zeros(len(ocean.surface.points))  # the seconds that tagged fish have spent at each node
        self._tags = TaggedFish(simulator.fishery, releases[RELEASES]) if releases else None
        if self._tags:
            self._ledger = TagLedger(self._tags)

    def run(self, start: Start | None = None) -> Iterator[Record]:
        """Yield the records of the case's periods from a `start`, by default its own, and add each to the outcome.

        All ranks must iterate together.
        """
        for record in self.simulator.run(start, tag_stages(self._tags) if self._tags else ()):
            self._add(record)
            yield record

    def _add(self, record: Record) -> None:
        """Append each quantity's matrix for the period of a record to the outcome."""
        simulator = self.simulator
        layout = simulator.layout
        biomass = (layout.widths * record[GEARS].weight * record.end[STOCK]).sum(axis=0)
        matrices: dict[str, Any] = {
            "map": layout.sum(self._in_cells @ biomass[layout.own])[None],
            "spawning_biomass": np.array([[spawning_biomass(simulator.dynamics, record)]]),
            "sizes": layout.sum(self._bins @ (record.end[STOCK][layout.own] @ self._in_cells.sum(axis=0)))[None],
        }
        if simulator.settings.fleets:
            caught = self._catches.of(record)
            matrices["catch"] = caught["catch"].sum(axis=1, keepdims=True)
            matrices["catch_at_length"] = caught["counts"].sum(axis=2)
            matrices["catch_map"] = sparse.csr_array(caught["catch"])
        if self._tags:
            matrices["recaptures"] = self._recaptures(self._tags, record)
        for name, values in matrices.items():
            months = record.period.months if QUANTITIES[name].pooled is _worst_year else 1
            self.outcome.setdefault(name, []).extend([values] * months)

    def _recaptures(self, tags: TaggedFish, record: Record) -> sparse.csr_array:
        """Return a period's expected recaptures (event, cell), and add its tagged fish to `tag_exposure`.

        The cells are those of the result. Entries below _NEGLIGIBLE of the period's total are left out.
        """
        expected = self._ledger.count(record)
        self.tag_exposure += sum(
            record[exposure].sum(axis=0) for exposure in TAG_EXPOSURES.values() if exposure in record
        )
        group, cell = np.nonzero(expected > _NEGLIGIBLE * expected.sum())
        event = self._events.get_indexer(tags.groups.events[tags.at_liberty(record.period)])[group]
        return sparse.csr_array((expected[group, cell], (event, cell)), (len(self._events), expected.shape[1]))
