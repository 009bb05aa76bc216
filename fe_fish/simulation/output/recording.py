"""From a run's periods to the files of its result.

Periods go to the checkpoints in blocks, so that memory does not grow and a killed run loses none that its last state
needs. The result is put together from those blocks at the end, because a NetCDF file that was open when its writer died
may not open again.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.fem.layout import Layout
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.density import DENSITY
from fe_fish.io.output.folder import SUMMARY
from fe_fish.io.output.results import RESULT, Column, ResultWriter
from fe_fish.io.output.table_writing import FisheryWriter
from fe_fish.parallel import on_root, streaming
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.fishing_rates import FishingRates
from fe_fish.simulation.meshes import MESH
from fe_fish.simulation.output import ocean_outputs
from fe_fish.simulation.output.accounts import Catches, shortfalls, size_bins
from fe_fish.simulation.output.outputs import outputs_of
from fe_fish.simulation.provenance import attributes
from fe_fish.simulation.tags.ledger import RECAPTURES

FILES = (SUMMARY, RESULT, *ocean_outputs.FILES, *FisheryWriter.FILES, RECAPTURES)
_QUOTA_ACCOUNTS = ("asked", "shortfall", "asked_fish", "shortfall_fish")
_BLOCK_BYTES = 100e6  # of output that may wait in memory
_PERIOD_COUNT = (
    "months"  # the key of the number of periods in a saved block. One of format 1 lacks it, and has one period.
)


def files_of_run(case: Case) -> list[str]:
    """Return the names, among FILES, of the files that a run of this case writes."""
    settings = case.settings
    names = [SUMMARY, RESULT]
    if isinstance(settings, FishedSettings):
        names += FisheryWriter.FILES * bool(settings.output.tables and settings.fleets)
        names += [RECAPTURES] * bool(settings.tags)
    if isinstance(settings, OceanSettings):
        names += [DENSITY] + [ocean_outputs.FIELD] * settings.output.field + [MESH] * settings.keeps_its_mesh
    return names


def has_former_spawning_biomass(checkpoints: Checkpoints) -> bool:
    """Whether a stopped run has saved periods in which `spawning_biomass` still meant the spawning output.

    The weight of the mature fish cannot be recovered from those, so such a run must start again.
    """
    first = checkpoints.load("month-0", without=["density"]) if "month-0" in checkpoints else {}
    return "spawning_biomass" in first and FORMAT_KEY not in first


def save_with_densities(
    checkpoints: Checkpoints,
    layout: Layout,
    name: str,
    arrays: Mapping[str, Any],
    densities: Mapping[str, Array],
    resumable: bool = True,
) -> None:
    """Save rank 0's `arrays` and some distributed `densities` as the checkpoint `name`. All ranks must call this.

    Densities pass through rank 0 one level at a time, to save memory. `resumable` says whether a job can resume from
    the checkpoints once this one is saved.
    """
    rows = {key: layout.gather_levels(density) for key, density in densities.items()}
    with streaming(layout.comm, *rows.values()):
        if layout.comm.rank == 0:
            checkpoints.save(name, arrays, resumable, {key: (len(layout.all_levels), rows[key]) for key in rows})


class Recorder:
    """Keeps the output of each period of a run, and writes the result's files from those at the end.

    All ranks must call `keep`, `save` and `write`, but only rank 0 holds the output.
    """

    def __init__(self, case: Case, fishery: Fishery, checkpoints: Checkpoints, saved: int) -> None:
        """Start recording. `saved` is the number of periods that the checkpoints already hold."""
        self._case = case
        self._fishery = fishery
        self._checkpoints = checkpoints
        self._catches = Catches(fishery)
        self._rates = FishingRates(fishery)
        self._outputs = outputs_of(case, fishery)
        self._saved = saved
        self._waiting = 0  # the number of periods in the block
        self._block: dict[str, Array] = {}  # on rank 0: the variables, each with a first axis of periods

    def keep(self, record: Record) -> None:
        """Compute the output of the result's next period and keep it. A full block goes to the checkpoints.

        If the outputs keep densities, every period is saved at once, with its final density.
        """
        variables: dict[str, Any] = self._catches.of(record) | self._rates.of(record)
        variables |= self._outputs.of(record, variables)
        fitting = int(_BLOCK_BYTES // sum(np.asarray(value).nbytes for value in variables.values()))
        room = 1 if self._outputs.keeps_densities else max(1, min(fitting, len(self._fishery.periods)))
        if self._fishery.layout.comm.rank == 0:
            if not self._block:
                self._block = {name: np.empty((room, *np.shape(value))) for name, value in variables.items()}
            for name, value in variables.items():
                self._block[name][self._waiting] = value
        self._waiting += 1
        if self._outputs.keeps_densities:
            self.save({"density": record.end[STOCK]})
        elif self._waiting == room and self._saved + room < len(self._fishery.periods):
            self.save()

    def save(self, densities: Mapping[str, Array] | None = None) -> None:
        """Save the periods that wait in memory as one block of the checkpoints, with any `densities` of the last.

        Nothing is saved if no period waits.
        """
        if self._waiting:
            arrays = self._waiting_block() | {_PERIOD_COUNT: self._waiting, FORMAT_KEY: FORMAT_VERSION}
            layout = self._fishery.layout
            save_with_densities(self._checkpoints, layout, f"month-{self._saved}", arrays, densities or {}, False)
            self._saved += self._waiting
            self._waiting = 0

    def _waiting_block(self) -> dict[str, Any]:
        """Return the variables of the periods that wait in memory, each with a first axis of periods.

        The result is {} except on rank 0.
        """
        return {name: values[: self._waiting] for name, values in self._block.items()}

    def _blocks(self) -> Iterator[dict[str, Array]]:
        """Yield the variables of all periods so far, in order and a block at a time.

        Only rank 0 may call this.
        """
        first = 0
        while first < self._saved:
            block = self._checkpoints.load(f"month-{first}", without=["density", FORMAT_KEY])
            if block.pop(_PERIOD_COUNT, None) is None:
                block = {name: values[None] for name, values in block.items()}
            first += len(block["catch"])
            yield block
        if self._waiting:
            yield self._waiting_block()

    def write(self, folder: Path, density: Array) -> dict[str, Any]:
        """Write a run's files into `folder`, given the final density. Return the outputs' entries of the summary.

        The summary itself and the table of recaptures are not written here. The entries are the model's
        `Outputs.summary` and the fleets' `shortfalls`. Call this only once.
        """
        totals = on_root(self._fishery.layout.comm, lambda: self._write_periods(folder))
        self._outputs.write_files(folder, density, self._checkpoints)
        of_model = self._outputs.summary(totals)
        driven = shortfalls(self._fishery, totals)
        return of_model | driven | {"warnings": of_model["warnings"] + driven["warnings"]}

    def _write_periods(self, folder: Path) -> dict[str, Any]:
        """Write `result.nc` and the tables, and return the sums over all periods that the summary needs.

        The sums are by variable name: the accounts of quotas, and the variables that the outputs list as `summed`. Only
        rank 0 may call this, and only once, since it turns the waiting counts at length into shares in place.
        """
        periods = self._fishery.periods
        settings = self._fishery.settings
        fleets = list(settings.fleets)
        bins = size_bins(settings)
        tables = None
        if settings.output.tables and fleets:
            tables = FisheryWriter(folder, self._catches.places, bins, settings.time.has_seasons)
        axes = periods, settings.time.calendar, fleets, bins
        totals: dict[str, Any] = {}
        contents, rates = self._outputs.contents, self._rates
        contents = dataclasses.replace(
            contents, fixed=contents.fixed | rates.fixed, monthly=contents.monthly | rates.monthly
        )
        if self._fishery.fleets.gears.has_discards:
            discards = Column(
                ("fleet", "time", *contents.place), "kg", "discards, dead or alive", "time: sum area: sum"
            )
            contents = dataclasses.replace(contents, monthly=contents.monthly | {"discards": discards})
        with closing(ResultWriter(folder / RESULT, *axes, contents, attributes(self._case))) as writer:
            first = 0
            for block in self._blocks():
                for name in block.keys() & {*_QUOTA_ACCOUNTS, *self._outputs.summed}:
                    totals[name] = totals.get(name, 0) + block[name].sum(axis=0)
                self._outputs.write_periods(folder, first, block)
                counts = block["counts"]  # (period, fleet, bin, place)
                if tables:
                    for period, *arrays in zip(periods[first:], block["effort"], block["catch"], counts, strict=False):
                        tables.write(fleets, period, *arrays)
                catch_numbers = counts.sum(axis=3)
                with np.errstate(invalid="ignore"):  # where there is no catch, NaN is intended
                    counts /= counts.sum(axis=2, keepdims=True)
                writer.write(first, block | {"catch_numbers": catch_numbers, "length_frequency": counts})
                first += len(counts)
        return totals
