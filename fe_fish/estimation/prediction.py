"""A fished population's predictions of its observations, period by period on the tape."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings, Settings
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError
from fe_fish.estimation.run_predictor import RunPredictor, for_derivatives
from fe_fish.estimation.tape.factors import PredictionFactor
from fe_fish.estimation.tape.packing import Packing
from fe_fish.estimation.watched_stock import WatchedStock
from fe_fish.fishing.ocean_grounds import OceanGrounds, Places
from fe_fish.io.output.curves import FittedCurve, as_variables
from fe_fish.io.output.results import axis
from fe_fish.io.tables.tally import GAPS, RowCounts, Tally
from fe_fish.meshing.ocean import Ocean
from fe_fish.observations.datasets import HELD_OUT
from fe_fish.observations.interface import Observations
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.observations.predictions import Predictable
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.records import ParameterValues, Record
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.driver.start import unsettled
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import MESH, save_mesh, simulator_of, with_chosen_resolution
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.output.curves import fitted_curves
from fe_fish.simulation.stock_series import StockSeries

_MIN_MONTHS_FOR_SERIES = 12


def has_series(settings: Settings) -> bool:
    """Return whether a fit of this case reports its stock year by year, which needs a stock and a whole year."""
    if isinstance(settings, FishedSettings):
        return settings.time.months >= _MIN_MONTHS_FOR_SERIES and not settings.is_empty
    return isinstance(settings, ManagedSettings)


def _needs_stock_slopes(settings: FishedSettings) -> bool:
    """Return whether a fit integrates out deviations, or may have too few runs for intervals of the stock."""
    estimate = settings.estimate
    has_deviations = any(name.startswith(VARYING) for name in estimate.parameters)
    count = np.inf if has_deviations else len(estimate.parameters)
    integrates = has_deviations and estimate.deviations == "integrated"
    return has_series(settings) and (integrates or 0 < estimate.interval_runs < count)


class FisheryPredictor(RunPredictor):
    """The Predictor of the observations of any model that fleets fish."""

    def __init__(self, case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> None:
        """Read the case's observations and set up its run, on the mesh `ocean` if that has been made already.

        With `everywhere`, or if the case has no observations, the datasets are synthetic: they list each place of the
        result that has effort. All ranks of `comm` must call this. Raises InputError if there is nothing to predict.
        """
        settings = settings_of(case, FishedSettings)
        self._tolerance_of_runs = settings.solver.tolerance
        kinds = kinds_by_entry(settings)
        read = {} if everywhere else on_root(comm, lambda: {e: kind.read(settings, e) for e, kind in kinds.items()})
        tables = {name: tally for of_entry in read.values() for name, tally in of_entry.items()}
        simulator = simulator_of(for_derivatives(case), comm, Places(tables), ocean, revisits=True)
        self.is_synthetic = not tables
        self._curves: list[FittedCurve] = []
        self._observations: list[Observations] = []
        self.datasets = []
        for entry in (entry for entry in kinds if self.is_synthetic or read[entry]):
            if observations := kinds[entry].of(simulator.fishery, entry, read.get(entry, {}), self._count_slots()):
                self._observations.append(observations)
                self.datasets += observations.datasets
        if not self._observations:
            raise InputError("fleets: nothing is caught in the period, so there is nothing to compare")
        self._observations_of = {dataset.name: each for each in self._observations for dataset in each.datasets}
        stages = [stage for each in self._observations for stage in each.stages]
        predicted: list[Predictable] = [*self._observations]
        if _needs_stock_slopes(settings):
            predicted.append(stock := WatchedStock(simulator.dynamics, simulator.periods, self._count_slots()))
            self.watched = stock.all_slots
        super().__init__(simulator, predicted, self._count_slots() + len(self.watched), stages)
        self.row_counts = self._row_counts(tables)
        by_factor = {name: each for each in self._observations if (name := each.factor())}
        self.factors = {
            name: PredictionFactor(each.datasets[0].rows["slot"].to_numpy(), simulator.parameters[name])
            for name, each in by_factor.items()
        }
        self.uncalibrated = [name for name, each in by_factor.items() if not each.is_calibrated()]
        self.after_the_run = [*self.factors, *settings.likelihood_parameters()]

    def _count_slots(self) -> int:
        """Return the number of predictions of all datasets so far."""
        return sum(dataset.parts * len(dataset.rows) for dataset in self.datasets)

    def _row_counts(self, tables: Mapping[str, Tally]) -> RowCounts:
        """Return the rows used and left out of each table, whether it drives the model or is observed."""
        counts = dict(self.simulator.row_counts)
        for name, tally in tables.items():
            counts[name] = {key: count for key, count in counts.get(name, {}).items() if key == GAPS} | tally.counts()
        for observations in self._observations:
            counts |= observations.further_row_counts()
        return counts

    def loosen(self, factor: float) -> None:
        """Multiply the Picard tolerance by `factor`, up to the case's `solver.tolerance`. Call it before `predict`."""
        picard = self.simulator.dynamics.stepper.picard
        picard.tolerance = min(factor * picard.tolerance, self._tolerance_of_runs)

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: ParameterValues) -> dict[str, Any]:
        """Return the entries that the observations add to a fit's summary, such as "tags", with a list of "warnings".

        The model may be run again with the fitted `parameters`, so all ranks must call this. `tables` is not used.
        """
        entries: dict[str, Any] = {"warnings": []}
        for observations in self._observations:
            entries |= observations.summary(self._fitted_run(parameters, observations.stages))
        return entries

    def _fitted_run(self, parameters: ParameterValues, stages: Sequence[Stage]) -> Iterator[Record]:
        """Yield the records of the case's periods with these parameters and further stages, as the tape has them."""
        yield from self.simulator.run(self._first_start.nearby(parameters), stages)

    def audit(self, parameters: ParameterValues) -> list[str]:
        """Run the case with these parameters, warn if its fish do not balance, and return warnings on its spin-up.

        The curves of the run's last period are kept for `figure_data`. All ranks must call this, after `predict`.
        """
        start = self._first_start.nearby(parameters)
        balance = Balance(self.simulator.dynamics, checks_start=True)
        while not start.is_done:
            if lead_in := start.advance():
                balance.count(lead_in)
        for simulated in self.simulator.run(start):
            balance.count(simulated)
        if not self.simulator.settings.is_empty:
            self._curves = fitted_curves(self.simulator.fishery, simulated, start.parameters)
        balance.warn()
        return unsettled(self.simulator.settings.spin_up, start.changes)

    def hand_on(self, fitted: Case, free: Packing, caveats: Sequence[str]) -> Case:
        """Return the fitted case with its chosen resolution, and with the caveats for projections.

        A fixed spin-up also hands on the values that it ran with, so that later jobs start from the same stock.
        """
        simulator = self.simulator
        if isinstance(simulator.dynamics, OceanDynamics):
            fitted = with_chosen_resolution(fitted, simulator.dynamics.ocean)
        values = {name: simulator.parameters[name] for name in free} | simulator.spin_up_values()
        as_lists = {name: np.asarray(value).tolist() for name, value in values.items()}
        fixed = as_lists if self._has_fixed_spin_up else None
        entries = {"projection.caveats": caveats, "estimate.spin_up_values": fixed}
        return fitted.with_entries(entries)

    def figure_data(self, tables: Mapping[str, pd.DataFrame], parameters: ParameterValues) -> xr.Dataset:
        """Return the curves of the last `audit`, and any mesh, grid and mean `residual` (dataset, lat, lon).

        The residuals are of those `tables` that have a map. `parameters` is not used.
        """
        grounds = self.simulator.fishery.grounds
        if not isinstance(grounds, OceanGrounds):
            return xr.Dataset(as_variables(self._curves))
        maps = {
            name: mean
            for name, table in tables.items()
            if (mean := self._observations_of[name.removesuffix(HELD_OUT)].residual_map(table)) is not None
        }
        surface = grounds.ocean.surface
        data = xr.Dataset(
            axis("lon", grounds.lon, units="degrees_east") | axis("lat", grounds.lat, units="degrees_north")
        )
        data.update(as_variables(self._curves))
        data["mesh_nodes"] = ("node", "side"), surface.points
        data["mesh_triangles"] = ("triangle", "corner"), surface.triangles
        if maps:
            data["residual"] = xr.DataArray(list(maps.values()), {"dataset": list(maps)}, ("dataset", "lat", "lon"))
        return data

    def stock_series(self, centre: ParameterValues) -> StockSeries | None:
        """Return the StockSeries that computes the stock by year, for parameter values near those in `centre`.

        It is None if the case has no stock, or is shorter than a year.
        """
        if not has_series(self.simulator.settings):
            return None
        return StockSeries(self.simulator, centre, self._has_fixed_spin_up)

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        return self._observations_of[name].efforts(table)

    def file_entries(self) -> dict[str, str]:
        """Return the entry and the file of an adapted mesh, which is kept because the estimates belong with it.

        The result maps the entry's dotted name to the file's name. It is empty for any other mesh.
        """
        dynamics = self.simulator.dynamics
        is_adapted = isinstance(dynamics, OceanDynamics) and dynamics.settings.is_adapted
        return {"domain.adapted": MESH} if is_adapted else {}

    def write_files(self, fitted: Case, folder: Path) -> None:
        """Write the mesh into `folder` if it is an adapted one, and otherwise nothing. `fitted` is not used."""
        if self.file_entries() and isinstance(dynamics := self.simulator.dynamics, OceanDynamics):
            save_mesh(dynamics.ocean, folder / MESH)
