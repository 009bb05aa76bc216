"""The course of `fe-fish optimise`, and its files. Weights are in kg in `result.nc`, and in tonnes in the summary."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice.effort_search import BestEffort, EffortMap, Goal, SearchState, best_efforts, best_scaling
from fe_fish.advice.place_data import PlaceData
from fe_fish.advice.study import Study
from fe_fish.advice.sustained import TOLERANCE, SustainedFishing, SustainedYear
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import season_names
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.projection import STATUS_QUO
from fe_fish.errors import InputError, warn
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.io.output.results import RESULT, write_dataset
from fe_fish.io.output.summaries import SustainedEntry
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import attributes, completed_summary
from fe_fish.simulation.run import Progress
from fe_fish.simulation.stock import ratio

_CHECKPOINT = "task-optimum"
_NOTABLE_LOSS = 0.005  # as a share of the even scaling's value


def optimise(case: Case, comm: MPI.Intracomm, folder: Path, checkpoints: Checkpoints, progress: Progress) -> None:
    """Find the best effort of a case's fleets, and write `result.nc` and `summary.json` into `folder`.

    The ranks of `comm` share each run, and must all call this. Each iteration is saved in the `checkpoints`. Raises
    InputError unless the case has a stock, fleets that catch some of it, and at least twelve months.
    """
    settings = settings_of(case, FishedSettings, "the search for the best effort")
    settings.require_stock("the search for the best effort")
    if not settings.fleets:
        raise InputError("fleets: the case has none, so there is no effort to optimise")
    if settings.time.months < 12:
        raise InputError("time.months: the usual effort is that of a whole year, so the case needs at least 12")

    def report(state: SearchState) -> None:
        """Save an iteration, and show it."""
        on_root(comm, lambda: checkpoints.save(_CHECKPOINT, state._asdict()))
        progress("iterations", len(state.values), None)

    ocean = ocean_of(case, comm) if isinstance(settings, OceanSettings) else None
    tight = {"solver.tolerance": min(settings.solver.tolerance, TOLERANCE / 100), "scenarios": {}}
    study = Study(case.with_entries(tight | {"projection.quotas": [], "projection.baseline": STATUS_QUO}), comm, ocean)
    fishing = SustainedFishing(study)
    goal = Goal(fishing)
    progress("the best even scaling", 0, None)
    scaling = best_scaling(fishing, goal)
    even = fishing.year_at(scaling * fishing.usual_effort)
    scales = even if scaling else fishing.year_at(1e-3 * fishing.usual_effort)
    if not goal.revenue(scales):
        raise InputError("fleets: their usual effort catches nothing of any value, so there is nothing to optimise")
    efforts = EffortMap(fishing, goal, scaling)
    saved = on_root(comm, lambda: checkpoints.load(_CHECKPOINT) if _CHECKPOINT in checkpoints else None)
    state = SearchState(saved["efforts"], float(saved["multiplier"]), saved["values"]) if saved else None
    optimum = best_efforts(
        fishing, goal, efforts, scales, state or SearchState(efforts.means(even.effort), 0.0, np.empty(0)), report
    )
    fishing.warn_if_unbalanced()
    files = _OptimumFiles(case, fishing, goal, efforts, even, optimum)
    entries = files.entries(scaling) | {"pattern_years": study.pattern_years.of(fishing.fleets)}
    caveats = settings.projection.warnings_of_fit()
    summary = completed_summary("optimum", case, entries | {"warnings": caveats}, comm)
    on_root(comm, lambda: files.write_result(folder / RESULT))
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


class _OptimumFiles:
    """The contents of the files of an `optimum`, beside those of the best `even` scaling of the usual effort."""

    def __init__(
        self,
        case: Case,
        fishing: SustainedFishing,
        goal: Goal,
        efforts: EffortMap,
        even: SustainedYear,
        optimum: BestEffort,
    ) -> None:
        self._case = case
        self._fishing = fishing
        self._goal = goal
        self._map = efforts
        self._even = even
        self._optimum = optimum
        self._table = fishing.fishery.settings.optimise
        self._unit = 1e3 if self._table.objective == "catch" else 1.0  # of the summary's values, in the goal's
        self._dataset = PlaceData.of(case, fishing.fishery)

    def _outcome(self, year: SustainedYear) -> SustainedEntry:
        """Return the summary's entry for a sustained year."""
        fishing = self._fishing
        catches = year.catch.sum(axis=(1, 2)) / 1e3
        effort, usual = (
            (each * fishing.effort_weights).sum(axis=(1, 2)) for each in (year.effort, fishing.usual_effort)
        )
        by_fleet = zip(fishing.fleets, catches.tolist(), ratio(effort, usual).tolist(), strict=True)
        return {
            "value": self._goal.value(year) / self._unit,
            "catch_t": float(catches.sum()),
            "spawning_biomass_t": year.spawning_biomass / 1e3,
            "b_over_b0": year.spawning_biomass / fishing.b0 if fishing.b0 else None,
            "fleets": {name: {"catch_t": catch, "effort": multiple} for name, catch, multiple in by_fleet},
        }

    def entries(self, scaling: float) -> dict[str, Any]:
        """Return the summary's own entries, given the best even `scaling`. Warns of an optimum that is in doubt."""
        optimum, weights = self._optimum, self._fishing.effort_weights
        best, even = self._outcome(optimum.year), self._outcome(self._even)
        gain = best["value"] / even["value"] - 1 if even["value"] > 0 else None
        if not optimum.converged:
            warn("The search has not converged, so a better effort may exist. Raise optimise.max_iterations.")
        elif gain is not None and gain < -_NOTABLE_LOSS:
            warn(
                "The even scaling does better, since the usual effort varies within the map's cells or within seasons, "
                "and the optimum may not. Refine output.grid, or raise optimise.seasons."
            )
        effort = optimum.year.effort
        is_at_limit = effort >= 0.99 * self._map.limits[:, None, None]
        sea = weights.max(axis=0)
        return {
            "objective": self._table.objective,
            "converged": optimum.converged,
            "iterations": len(optimum.state.values),
            "b0_t": self._fishing.b0 / 1e3,
            "min_b_over_b0": self._table.min_b_over_b0,
            "optimum": best,
            "even_scaling": even,
            "even_multiple": scaling,
            "gain": gain,
            "marginal_cost": optimum.state.multiplier * 0.01 * self._fishing.b0 / self._unit,
            "closed_share": float(ratio(sea[~effort.any(axis=0)].sum(), sea.sum())),
            "share_at_limit": float(ratio((effort * weights)[is_at_limit].sum(), (effort * weights).sum())),
        }

    def write_result(self, path: Path) -> None:
        """Write the maps of effort and catch, and the search's history, to a NetCDF file."""
        dataset, axes = self._dataset, ("fleet", "season", "place")
        seasons = season_names(np.array(self._fishing.firsts)[np.unique(self._map.season_of, return_index=True)[1]])
        dataset.data.coords.update(
            {"fleet": np.array(self._fishing.fleets, object), "season": np.array(seasons, object)}
        )
        for prefix, year, of in (("", self._optimum.year, "optimum"), ("even_", self._even, "best even scaling")):
            meaning = f"mean effort of the {of} where the fleet may fish, in the unit that catchability is for"
            dataset.add(f"{prefix}effort", axes, self._map.means(year.effort), "1", meaning)
            dataset.add(f"{prefix}catch", axes, self._map.totals(year.catch), "kg", f"catch of the {of} in the season")
        dataset.add("max_effort", ("fleet",), self._map.limits, "1", "the limit on the fleet's effort in any place")
        values, unit = self._optimum.state.values, "kg" if self._table.objective == "catch" else "1"
        dataset.add("objective", ("iteration",), values, unit, f"a year's {self._table.objective} after each iteration")
        write_dataset(path, dataset.data.assign_attrs(attributes(self._case)))
