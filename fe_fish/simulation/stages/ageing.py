"""The last stage of a month of age classes on an ocean: fish move on to the next class, and larvae are born."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.backend import check_laws
from fe_fish.fem.forms.pointwise import Program, Values, added
from fe_fish.fem.layout import Layout
from fe_fish.meshing.partition import HALO
from fe_fish.simulation.driver.records import STOCK, ArrayOutput, Changes, Output, Record, Weights
from fe_fish.simulation.driver.stage import Stage

SURVIVORS: ArrayOutput = Output("survivors")  # the density (class, node) just before the fish age
FURTHER_MORTALITY: ArrayOutput = Output("further mortality")  # in 1/s; an earlier stage may give it


class Ageing(Stage):
    """Moves a share of each class on to the next, and fills the first. That share may depend on all the deaths.

    The share comes from the law of graduation, which can ask for "total_mortality", including any FURTHER_MORTALITY.
    The stage gives the SURVIVORS, and counts the fish that are born as "recruits" and those that leave the last class
    as "too_old". A law that is not finite, or negative larvae, raise a SolverError.
    """

    def __init__(
        self,
        layout: Layout,
        mass: Array,
        mature: Array,
        keeps_oldest: bool,
        graduation: Program,
        larvae: Callable[[Period], Program],
    ) -> None:
        """`mass` turns a density into fish, and `mature` (class, 1) is the share of each class that spawns.

        `graduation` gives the share that moves on, and the program of `larvae` gives their density, both by the key 0.
        With `keeps_oldest`, no fish leave the last class.
        """
        self._layout = layout
        self._mass = mass
        self._mature = mature
        classes = layout.all_levels[layout.slab, None]
        self._is_first = classes == 0
        self._is_last = classes == layout.all_levels[-1]
        self._may_leave = ~(self._is_last & keeps_oldest)
        self._graduation = graduation
        self._larvae = larvae

    def _shifted(self, fish: Array, way: int) -> Array:
        """Return a density with each class's fish moved to the next class (way 1), or to the one before (way -1).

        Fish that move beyond the first or the last class are lost. All ranks must call this.
        """
        padded = np.pad(fish, ((HALO, HALO), (0, 0)))
        self._layout.fill_halo(padded)
        return padded[HALO - way : len(padded) - HALO - way]

    def _leaving_share(self, values: Values) -> Array:
        """Return the share (class, node) of the fish that move on."""
        return self._graduation(values)[0] * self._may_leave

    def _with_spawners(self, values: Values, density: Array, further_mortality: Any) -> dict[str, Any]:
        """Return the symbols' values, or their changes, with "spawners" and a completed "total_mortality".

        The spawners are the mature part of a `density` (class, node), summed over all classes. `further_mortality`, in
        1/s, is added to the total. All ranks must call this.
        """
        spawners = self._layout.sum_slabs((self._mature * density).sum(axis=0))
        return {
            **values,
            "spawners": spawners,
            "total_mortality": values.get("total_mortality", 0.0) + further_mortality,
        }

    def forward(self, record: Record) -> None:
        """Set the SURVIVORS to the stock, then age the stock, add its larvae, and count "recruits" and "too_old"."""
        layout = self._layout
        survivors = record[SURVIVORS] = record.state[STOCK]
        further = record.outputs.get(FURTHER_MORTALITY, 0.0)
        values = record.kept[self] = self._with_spawners(record.values, survivors, further)
        leaving = self._leaving_share(values) * survivors
        larvae = self._is_first[0] * np.broadcast_to(self._larvae(record.period)(values)[0], layout.shape)[0]
        check_laws(layout, {0: larvae, 1: leaving}, [0], "recruitment")
        end = record.state[STOCK] = survivors - leaving
        end += self._shifted(leaving, 1)
        end[0] += larvae
        born = np.zeros(layout.shape[1])
        born[layout.own] = (self._mass[0] * larvae)[layout.own]
        record.count_recruits(born)
        record.count_fish(too_old=(self._mass[-1] * leaving[-1] * self._is_last[-1])[layout.own].sum())

    def linearised(self, record: Record, changes: Changes) -> None:
        """Replace the changes of the stock by those after ageing and births, with any of FURTHER_MORTALITY included."""
        values = record.kept[self]
        share = self._leaving_share(values)
        may_leave = record[SURVIVORS] * self._may_leave
        graduation = self._graduation.linearised(values)
        larvae = self._larvae(record.period).linearised(values)
        ends = np.empty(changes.state[STOCK].shape)
        for row, density in enumerate(changes.state[STOCK]):
            further = changes[FURTHER_MORTALITY][row] if FURTHER_MORTALITY in changes else 0.0
            symbols = self._with_spawners(changes.values[row], density, further)
            leaving = share * density + graduation(symbols).get(0, 0.0) * may_leave
            ends[row] = density - leaving + self._shifted(leaving, 1) + self._is_first * larvae(symbols).get(0, 0.0)
        changes.state[STOCK] = ends

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by the stock back to before ageing, and add those by symbols and FURTHER_MORTALITY."""
        layout = self._layout
        values = record.kept[self]
        by_end = weights.state[STOCK]
        wanted = [*weights.symbols, "spawners"]
        by_leaving = self._shifted(by_end, -1) - by_end
        by_symbols = added([
            self._graduation.pull_back(values, {0: by_leaving * record[SURVIVORS] * self._may_leave}, wanted),
            self._larvae(record.period).pull_back(values, {0: self._is_first * by_end}, wanted),
        ])  # fmt: skip
        by_spawners = layout.sum_slabs(by_symbols.pop("spawners", 0.0) * np.ones(layout.shape[1]))
        weights.add_state(STOCK, by_leaving * self._leaving_share(values) + self._mature * by_spawners)
        weights.add_values(by_symbols)
        if FURTHER_MORTALITY in record and "total_mortality" in by_symbols:
            by_further = weights.outputs.get(FURTHER_MORTALITY, 0.0)
            weights.outputs[FURTHER_MORTALITY] = by_further + by_symbols["total_mortality"]
