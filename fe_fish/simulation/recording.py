"""From a run's months to the files of its result.

Each month goes to the checkpoints as it ends, so that memory does not grow and a killed run loses none. The result
is put together from those at the end: a NetCDF file that was open when its writer died may not open again.
"""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.io.checkpoints import Checkpoints
from fe_fish.io.folder import SUMMARY
from fe_fish.io.results import RESULT, ResultWriter
from fe_fish.io.table_writing import FisheryWriter
from fe_fish.parallel import on_root, streaming
from fe_fish.simulation import ocean_outputs
from fe_fish.simulation.accounts import Catches, shortfalls, size_bins
from fe_fish.simulation.case import Case
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.outputs import outputs_of
from fe_fish.simulation.provenance import attributes
from fe_fish.simulation.simulator import Simulator

FILES = (SUMMARY, RESULT, *ocean_outputs.FILES, *FisheryWriter.FILES)
_QUOTA_ACCOUNTS = ("asked", "shortfall", "asked_fish", "shortfall_fish")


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

    def __init__(self, case: Case, simulator: Simulator, checkpoints: Checkpoints) -> None:
        self._case = case
        self._simulator = simulator
        self._checkpoints = checkpoints
        self._catches = Catches(simulator)
        self._outputs = outputs_of(simulator)

    def keep(self, index: int, result: MonthResult) -> None:
        """Save the output of the result's month of this number."""
        month: dict[str, Any] = self._catches.of(result)
        month |= self._outputs.of(result, month)
        densities = {"density": result.end} if self._outputs.keeps_densities else {}
        layout = self._simulator.layout
        save_with_densities(self._checkpoints, layout, f"month-{index}", month, densities, resumable=False)

    def write(self, folder: Path, density: Array) -> dict[str, Any]:
        """Write all files but the summary, given the last density. Returns the model's own part of the summary."""
        totals = on_root(self._simulator.layout.comm, lambda: self._write_months(folder))
        self._outputs.write_files(folder, density, self._checkpoints)
        own = self._outputs.summary(totals)
        driven = shortfalls(self._simulator, totals)
        return own | driven | {"warnings": own["warnings"] + driven["warnings"]}

    def _write_months(self, folder: Path) -> dict[str, Any]:
        """Returns the sums over the months of what the summary needs."""
        months = self._simulator.months
        settings = self._simulator.settings
        fleets = list(settings.fleets)
        bins = size_bins(settings)
        tables = FisheryWriter(folder, self._catches.places, bins) if settings.output.tables and fleets else None
        axes = months, settings.time.calendar, fleets, bins
        totals: dict[str, Any] = {}
        with closing(ResultWriter(folder / RESULT, *axes, self._outputs.contents, attributes(self._case))) as writer:
            for index, month in enumerate(months):
                saved = self._checkpoints.load(f"month-{index}", without=["density"])
                for name in saved.keys() & {*_QUOTA_ACCOUNTS, *self._outputs.summed}:
                    totals[name] = totals.get(name, 0) + saved[name]
                counts = saved["counts"]
                with np.errstate(invalid="ignore"):  # no catch is meant to give NaN
                    shares = counts / counts.sum(axis=1, keepdims=True)
                writer.write(index, saved | {"catch_numbers": counts.sum(axis=2), "length_frequency": shares})
                if tables:
                    tables.write(fleets, month, saved["effort"], saved["catch"], counts)
        return totals
