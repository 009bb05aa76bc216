"""From a run's months to the files of its result.

Each month goes to the checkpoints as it ends, so that memory does not grow and a killed run loses none. The result
is put together from those at the end: a NetCDF file that was open when its writer died may not open again.
"""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.case.units import DAY
from fe_fish.io.checkpoints import Checkpoints
from fe_fish.io.folder import SUMMARY
from fe_fish.io.results import RESULT, ResultWriter
from fe_fish.io.table_writing import FisheryWriter
from fe_fish.numerics.prisms import FieldWriter
from fe_fish.parallel import on_root
from fe_fish.simulation.accounts import Catches, shortfalls
from fe_fish.simulation.case import Case
from fe_fish.simulation.marching import Passage, Simulator
from fe_fish.simulation.meshes import MESH, save_mesh
from fe_fish.simulation.ocean import OceanSimulator
from fe_fish.simulation.outputs import Outputs
from fe_fish.simulation.provenance import attributes

FIELD = "density.vtkhdf"
FILES = (SUMMARY, RESULT, FIELD, MESH, *FisheryWriter.FILES)
_SUMMED = {"roughness", "best_habitat", "asked", "shortfall", "asked_fish", "shortfall_fish"}


class Recorder:
    def __init__(
        self, case: Case, simulator: Simulator, catches: Catches, outputs: Outputs, checkpoints: Checkpoints
    ) -> None:
        self._case, self._simulator, self._checkpoints = case, simulator, checkpoints
        self._catches, self._outputs, self._comm = catches, outputs, simulator.layout.comm
        self._has_field = isinstance(simulator, OceanSimulator) and simulator.settings.output.field

    def keep(self, index: int, passage: Passage) -> None:
        month: dict[str, Any] = self._catches.of(passage)
        month |= self._outputs.of(passage, month)
        month |= {"density": self._simulator.whole(passage.end)} if self._has_field else {}
        on_root(self._comm, lambda: self._checkpoints.save(f"month-{index}", month, resumable=False))

    def write(self, folder: Path) -> dict[str, Any]:
        """Also gives the model's own part of the summary."""
        simulator, totals = self._simulator, on_root(self._comm, lambda: self._write_months(folder))
        if isinstance(simulator, OceanSimulator):
            if simulator.settings.domain.adapt_nodes:
                on_root(self._comm, lambda: save_mesh(simulator.ocean, folder / MESH))
            if self._has_field:
                self._write_field(simulator, folder)
        own, driven = self._outputs.summary(totals), shortfalls(simulator, totals)
        return own | driven | {"warnings": own["warnings"] + driven["warnings"]}

    def _write_months(self, folder: Path) -> dict[str, Any]:
        simulator, settings, totals = self._simulator, self._simulator.settings, dict[str, Any]()
        fleets, bins = list(settings.fleets), simulator.size_bins()
        axes = simulator.months, settings.time.calendar, fleets, bins
        tables = FisheryWriter(folder, self._catches.places, bins) if settings.output.tables and fleets else None
        with closing(ResultWriter(folder / RESULT, *axes, self._outputs.contents, attributes(self._case))) as writer:
            for index, month in enumerate(simulator.months):
                saved = self._checkpoints.load(f"month-{index}")
                totals, counts = (
                    {name: totals.get(name, 0) + saved[name] for name in saved.keys() & _SUMMED},
                    saved["counts"],
                )
                with np.errstate(invalid="ignore"):  # no catch is meant to give NaN
                    shares = counts / counts.sum(axis=1, keepdims=True)
                writer.write(index, saved | {"catch_numbers": counts.sum(axis=2), "length_frequency": shares})
                if tables:
                    tables.write(fleets, month, saved["effort"], saved["catch"], counts)
        return totals

    def _write_field(self, simulator: OceanSimulator, folder: Path) -> None:
        field = FieldWriter(folder / FIELD, simulator.layout, simulator.model.equation.space)
        days = np.cumsum([month.seconds(simulator.settings.time.calendar) for month in simulator.months]) / DAY
        for index, day in enumerate(days):
            whole = self._comm.bcast(None if self._comm.rank else self._checkpoints.load(f"month-{index}")["density"])
            field.write(whole, day)
