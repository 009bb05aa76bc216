"""What the model seapodym-4 adds to a result: SEAPODYM's own DYM files, and how far the two readings differ."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.forms.pointwise import Program
from fe_fish.io.foreign.dym import Dym, append_to_dym, read_dym
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import writing
from fe_fish.io.output.results import Column
from fe_fish.models.seapodym_4 import comparison
from fe_fish.models.seapodym_4.catch_maps import CatchMaps
from fe_fish.models.seapodym_4.constants import NAUTICAL_MILE, STEP
from fe_fish.models.seapodym_4.dynamics import SeapodymDynamics
from fe_fish.models.seapodym_4.file_names import catch_names, dym_file, map_names, restart_file
from fe_fish.models.seapodym_4.forcing import level_of
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.life_stages import LifeStageOutputs
from fe_fish.simulation.stages.ageing import SURVIVORS
from fe_fish.simulation.stages.outputs import EXPOSURE

_NOTABLE_DIFFERENCE = 0.05  # between SEAPODYM's predicted catch and the simulated one, above which a run warns
_KM2 = 1e6  # m^2
_MILES_A_STEP = STEP / NAUTICAL_MILE  # converts m/s to nautical miles per SEAPODYM step


class SeapodymOutputs(LifeStageOutputs):
    """The outputs of age classes, with SEAPODYM's DYM files and a comparison of the case's two `reading`s.

    The "published" reading is upwinded on SEAPODYM's grid, and the "converged" one solves the stated equations on a
    finer mesh. The DYM files hold each cell's mean, for the fish at a period's end before they age.
    """

    dynamics: SeapodymDynamics
    summed = (*LifeStageOutputs.summed, "diffusion", "both_catches")

    def __init__(self, case: Case, fishery: Fishery) -> None:
        """Set up the outputs. A converged case with a stock is first run in full in the published reading, to compare.

        All ranks must call this.
        """
        super().__init__(case, fishery)
        dynamics = self.dynamics
        settings = dynamics.settings
        law = dynamics.formulation.law
        areas = dynamics.grid_cells @ dynamics.grounds.areas
        self._means = sparse.diags_array(1 / np.where(areas > 0, areas, np.inf)) @ dynamics.grid_cells
        self._means = self._means @ dynamics.grounds.integrals  # (cell, own node)
        self._catch_maps = CatchMaps(fishery)
        laws = {name: law[name] for name in ("feeding_habitat", "spawning_habitat")}
        if settings.on_cell_centres:
            laws["taxis"] = ufl.sqrt(ufl.dot(law["taxis"], law["taxis"]))
        self._laws = Program(dynamics.formulation.equation.space, laws)
        self._stocks = comparison.StockMaps(fishery)
        self._published = (
            None
            if settings.on_cell_centres or settings.is_empty
            else comparison.published_stock_maps(case, dynamics.layout.comm)
        )
        self.contents.fixed["stock"] = ("stock",), np.array(comparison.STOCKS, object), {}
        column = Column(("time", "stock", "lat", "lon"), "kg", "biomass before ageing", "time: point area: sum")
        self.contents.monthly["stock_biomass"] = column
        if self._published:
            self.contents.monthly["published_biomass"] = column._replace(meaning="the same, in the published reading")

    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """Return a period's variables by name: those of any model of age classes, and SEAPODYM's. All ranks call this.

        "dym" (file, cell) has the maps for the DYM files. "stock_biomass" and, in a converged run, "published_biomass"
        are the kg (stock, place) of young and adult fish. "diffusion" is the result of `_diffusion`, and "both_catches"
        (2, fleet) has SEAPODYM's predicted catch and the simulated one. `catches` is from `Catches.of`.
        """
        observed, predicted, taken = self._catch_maps.of(record, self._by_class(record.start[STOCK]))
        maps = self._maps(record)
        catch_maps = [observed.sum(axis=0), *observed, predicted.sum(axis=0), *predicted]
        variables = {
            "dym": np.array([*(maps[name] for name in map_names(self.dynamics.settings)), *catch_maps], np.float32),
            "stock_biomass": self._stocks.of(record),
            "diffusion": self._diffusion(record),
            "both_catches": np.array([predicted.sum(axis=1), taken.sum(axis=1)]),
        }
        if self._published:
            variables["published_biomass"] = self._published[record.period]
        return super().of(record, catches) | variables

    def _by_class(self, field: Array) -> Array:
        """Return the means (this rank's class, cell) of a field (level, node) over the cells of SEAPODYM's grid.

        All ranks must call this.
        """
        layout = self.dynamics.layout
        return layout.plane.allreduce(field[layout.own] @ self._means.T)

    def _maps(self, record: Record) -> dict[str, Array]:
        """Return a period's maps by cell for the DYM files, by the name of each file and in its unit.

        The names are those of `map_names`. Larvae, juveniles and recruits are in fish per km^2, and biomass in t/km^2,
        all before ageing. Habitats go from 0 to 1. Movement is the oldest class's, in nautical miles and steps of 30
        days, with "Vtot_y" positive southwards. All ranks must call this.
        """
        layout = self.dynamics.layout
        ages = self.dynamics.settings.ages
        values = {**record.values, **self._laws(record.values)}
        number = np.arange(len(ages.months))
        last = number == number[-1]
        fish = record[SURVIVORS]
        young, adult = comparison.stock_weights(ages) * (_KM2 / 1e3)
        # Each map is a field's sum over the classes, with these factors.
        wanted = {
            "larve": (fish, _KM2 * (number == 0)),
            "juvnl": (fish, _KM2 * ((number > 0) & (number < ages.juveniles))),
            "recru": (fish, _KM2 * (abs(number - (ages.recruit or ages.juveniles)) <= 1)),
            "young": (fish, young),
            "adult": (fish, adult),
            "totbm": (fish, young + adult),
            "spawning_habitat": (values["spawning_habitat"], number == 0),
            "Ha_first_maturity": (values["feeding_habitat"], number == max(ages.first_mature() - 1, ages.juveniles)),
            "Ha_oldest": (values["index"], last),
        }
        if self.dynamics.settings.on_cell_centres:
            wanted |= {
                "Vtot_x": (values["velocity.east"], _MILES_A_STEP * last),
                "Vtot_y": (values["velocity.north"], -_MILES_A_STEP * last),  # SEAPODYM's y runs south
                "speed": (values["taxis"], _MILES_A_STEP * last),
                "diffusion": (values["diffusion.north"], _MILES_A_STEP / NAUTICAL_MILE * last),
            }
        at_nodes = [factors[layout.slab] @ np.broadcast_to(field, layout.shape) for field, factors in wanted.values()]
        return dict(zip(wanted, layout.sum(np.array(at_nodes)[layout.own] @ self._means.T), strict=True))

    def _diffusion(self, record: Record) -> Array:
        """Return two diffusion coefficients, each integrated over a period's biomass: the laws', and upwinding's.

        Each is the sum of the eastward and the northward coefficient (m^2/s), integrated over kg and seconds.
        Upwinding's is half a cell times the speed. Both are zero unless the nodes are the cells' centres, since only
        that reading is upwinded. All ranks must call this.
        """
        dynamics = self.dynamics
        if not dynamics.settings.on_cell_centres:
            return np.zeros(2)
        values = record.values
        biomass = dynamics.mass * values["class.weight"] * record[EXPOSURE]
        half_a_cell = dynamics.grid.side * 30 * NAUTICAL_MILE
        stated = values["diffusion.east"] + values["diffusion.north"]
        added = half_a_cell * (values["speed.east"] + values["speed.north"])
        return np.array([dynamics.layout.total(biomass * each) for each in (stated, added)])

    def summary(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        """Return an ocean's entries of the summary, with "reading" and any "upwind_diffusion" and "readings_differ".

        "upwind_diffusion" is the fraction of the biomass's diffusion that upwinding adds. "readings_differ" has the
        `differences` of the last published maps from the converged ones. A warning is added for each fleet whose catch
        in the DYM files is over 5% from the simulated one. `totals` has the sum over all periods of each variable that
        is `summed`. The files must have been written first.
        """
        found = super().summary(totals)
        found["reading"] = self.dynamics.settings.reading
        for fleet, predicted, taken in zip(self.dynamics.settings.fleets, *totals["both_catches"], strict=True):
            if abs(predicted - taken) > _NOTABLE_DIFFERENCE * taken:
                found["warnings"].append(
                    f"The DYM files give {fleet} a catch of {predicted:.4g}, and the result one of {taken:.4g}. The "
                    "first is reckoned as in SEAPODYM, which moves fine records into coarser squares and saturates; "
                    "the second is where the effort was."
                )
        stated, added = totals["diffusion"]
        if added:
            found["upwind_diffusion"] = float(added / (stated + added))
        if self._published:
            found["readings_differ"] = self._differences
        return found

    def _dym(self, levels: Array, values: Array) -> Dym:
        """Return a Dym of some `values` (level, cell), on the grid of the file of primary production.

        `levels` label the first axis: they are dates, or the numbers of age classes. Land is set to zero.
        """
        production = read_dym(self.dynamics.settings.forcing.production)
        layers = self.dynamics.grid.layers
        at_sea = values.reshape(-1, *layers.shape) * (layers > 0)
        return Dym(production.lon, production.lat, levels, layers[::-1], at_sea[:, ::-1])

    def write_periods(self, folder: Path, first: int, block: Mapping[str, Array]) -> None:
        """Append a block of periods to each DYM file of maps and catches in `folder`. Only rank 0 calls this.

        `block` has the variables of `of`, each with a first axis of periods, and `first` is the index of its first
        period. The block with `first` = 0 creates the files. In a converged run, this also compares the two readings in
        the block's last period, for the summary.
        """
        settings = self.dynamics.settings
        production = read_dym(settings.forcing.production)
        dates = production.levels[[level_of(production, month) for month in self._periods]]
        for name, maps in zip([*map_names(settings), *catch_names(settings)], block["dym"].swapaxes(0, 1), strict=True):
            path = folder / dym_file(settings, name)
            dym = self._dym(dates, maps)
            with writing(path):
                if first:
                    append_to_dym(path, dym.values, dym.mask)
                else:
                    dym.write(path)
        if self._published:
            grounds = self.dynamics.grounds
            last = block["published_biomass"][-1], block["stock_biomass"][-1]
            self._differences = comparison.differences(*last, grounds.lon, grounds.lat)

    def write_files(self, folder: Path, density: Array, checkpoints: Checkpoints) -> None:
        """Write the ocean's files, and SEAPODYM's restart file of the final density (level, node).

        They go into `folder`, and `checkpoints` is passed on for the ocean's files. The restart file has each class's
        fish per km^2 by cell. All ranks must call this, since it also gives each the comparison of the readings for the
        summary.
        """
        super().write_files(folder, density, checkpoints)
        layout = self.dynamics.layout
        classes = np.vstack(layout.column.allgather(_KM2 * self._by_class(density)))
        path = folder / restart_file(self.dynamics.settings)

        def write() -> None:
            with writing(path):
                self._dym(np.arange(1.0, len(classes) + 1), classes).write(path)

        on_root(layout.comm, write)
        if self._published:
            self._differences = on_root(layout.comm, lambda: self._differences)
