"""From a run's months to the files of its result.

Months go to the checkpoints in blocks, so that memory does not grow and a killed run loses none that its last state
needs. The result is put together from those at the end: a NetCDF file that was open when its writer died may not open
again.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.fem.layout import Layout
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.density import DENSITY
from fe_fish.io.output.folder import SUMMARY
from fe_fish.io.output.results import RESULT, ResultWriter
from fe_fish.io.output.table_writing import FisheryWriter
from fe_fish.parallel import on_root, streaming
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.meshes import MESH
from fe_fish.simulation.output import ocean_outputs
from fe_fish.simulation.output.accounts import Catches, shortfalls, size_bins
from fe_fish.simulation.output.outputs import outputs_of
from fe_fish.simulation.provenance import attributes
from fe_fish.simulation.tags.ledger import RECAPTURES

FILES = (SUMMARY, RESULT, *ocean_outputs.FILES, *FisheryWriter.FILES, RECAPTURES)
_QUOTA_ACCOUNTS = ("asked", "shortfall", "asked_fish", "shortfall_fish")
_BLOCK = 100e6  # bytes of output that may wait in memory
_COUNT = "months"  # the key of their number in a saved block; one of format 1 has none, and is a single month


def files_of_run(case: Case) -> list[str]:
    """The names, among FILES, of those that a run of this case writes."""
    settings = case.settings
    names = [SUMMARY, RESULT]
    if isinstance(settings, FishedSettings):
        names += FisheryWriter.FILES * bool(settings.output.tables and settings.fleets)
        names += [RECAPTURES] * bool(settings.tags)
    if isinstance(settings, OceanSettings):
        names += [DENSITY] + [ocean_outputs.FIELD] * settings.output.field + [MESH] * settings.keeps_its_mesh
    return names


def has_former_spawning_biomass(checkpoints: Checkpoints) -> bool:
    """Whether a stopped run has saved months in which `spawning_biomass` still meant the spawning output.

    The weight of the mature fish cannot be had from those, so such a run goes through its months again.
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
    """Save a set of rank 0's `arrays`, with whole densities that pass through that rank a level at a time."""
    rows = {key: layout.gather_levels(density) for key, density in densities.items()}
    with streaming(layout.comm, *rows.values()):
        if layout.comm.rank == 0:
            checkpoints.save(name, arrays, resumable, {key: (len(layout.all_levels), rows[key]) for key in rows})


class Recorder:
    """Keeps a run's months, and writes its files from them."""

    def __init__(self, case: Case, fishery: Fishery, checkpoints: Checkpoints, saved: int) -> None:
        """So many months are `saved` already."""
        self._case = case
        self._fishery = fishery
        self._checkpoints = checkpoints
        self._catches = Catches(fishery)
        self._outputs = outputs_of(case, fishery)
        self._saved = saved
        self._waiting = 0  # months in the block
        self._block: dict[str, Array] = {}  # each array with a first axis of months; on rank 0

    def keep(self, record: Record) -> None:
        """Keep the output of the result's next month."""
        month: dict[str, Any] = self._catches.of(record)
        month |= self._outputs.of(record, month)
        fitting = int(_BLOCK // sum(np.asarray(value).nbytes for value in month.values()))
        room = 1 if self._outputs.keeps_densities else max(1, min(fitting, len(self._fishery.periods)))
        if self._fishery.layout.comm.rank == 0:
            if not self._block:
                self._block = {name: np.empty((room, *np.shape(value))) for name, value in month.items()}
            for name, value in month.items():
                self._block[name][self._waiting] = value
        self._waiting += 1
        if self._outputs.keeps_densities:
            self.save({"density": record.end[STOCK]})
        elif self._waiting == room and self._saved + room < len(self._fishery.periods):
            self.save()

    def save(self, densities: Mapping[str, Array] | None = None) -> None:
        """Put the months that are waiting into the checkpoints, with any densities of the last."""
        if self._waiting:
            arrays = self._filled() | {_COUNT: self._waiting, FORMAT_KEY: FORMAT_VERSION}
            layout = self._fishery.layout
            save_with_densities(self._checkpoints, layout, f"month-{self._saved}", arrays, densities or {}, False)
            self._saved += self._waiting
            self._waiting = 0

    def _filled(self) -> dict[str, Any]:
        return {name: values[: self._waiting] for name, values in self._block.items()}

    def _blocks(self) -> Iterator[dict[str, Array]]:
        """All months so far, some at a time."""
        first = 0
        while first < self._saved:
            block = self._checkpoints.load(f"month-{first}", without=["density", FORMAT_KEY])
            if block.pop(_COUNT, None) is None:
                block = {name: values[None] for name, values in block.items()}
            first += len(block["catch"])
            yield block
        if self._waiting:
            yield self._filled()

    def write(self, folder: Path, density: Array) -> dict[str, Any]:
        """Write all files but the summary, given the last density. Returns the model's own part of the summary."""
        totals = on_root(self._fishery.layout.comm, lambda: self._write_months(folder))
        self._outputs.write_files(folder, density, self._checkpoints)
        own = self._outputs.summary(totals)
        driven = shortfalls(self._fishery, totals)
        return own | driven | {"warnings": own["warnings"] + driven["warnings"]}

    def _write_months(self, folder: Path) -> dict[str, Any]:
        """Returns the sums over the months of what the summary needs."""
        months = self._fishery.periods
        settings = self._fishery.settings
        fleets = list(settings.fleets)
        bins = size_bins(settings)
        tables = FisheryWriter(folder, self._catches.places, bins) if settings.output.tables and fleets else None
        axes = months, settings.time.calendar, fleets, bins
        totals: dict[str, Any] = {}
        with closing(ResultWriter(folder / RESULT, *axes, self._outputs.contents, attributes(self._case))) as writer:
            first = 0
            for block in self._blocks():
                for name in block.keys() & {*_QUOTA_ACCOUNTS, *self._outputs.summed}:
                    totals[name] = totals.get(name, 0) + block[name].sum(axis=0)
                self._outputs.write_months(folder, first, block)
                counts = block["counts"]  # (month, fleet, bin, place)
                if tables:
                    for month, *each in zip(months[first:], block["effort"], block["catch"], counts, strict=False):
                        tables.write(fleets, month, *each)
                catch_numbers = counts.sum(axis=3)
                with np.errstate(invalid="ignore"):  # no catch is meant to give NaN
                    counts /= counts.sum(axis=2, keepdims=True)
                writer.write(first, block | {"catch_numbers": catch_numbers, "length_frequency": counts})
                first += len(counts)
        return totals
