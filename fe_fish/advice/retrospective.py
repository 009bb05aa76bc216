"""A retrospective analysis: the same fit without its last years, and how well each of those predicts the next."""

import itertools
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.advice.ledger import Ledger
from fe_fish.advice.tasks import Tasks
from fe_fish.arrays import Array
from fe_fish.case.months import month_named
from fe_fish.case.numerics import Time
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.errors import InputError, SolverError, blame, warn
from fe_fish.estimation import jobs
from fe_fish.estimation.comparisons import comparisons
from fe_fish.estimation.diagnostics import mohns_rho
from fe_fish.estimation.journal_files import JournalFiles
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem
from fe_fish.io.output.checkpoints import Checkpoints, heading
from fe_fish.meshing.ocean import Ocean
from fe_fish.observations.datasets import DataKind
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.parallel import Groups, on_root
from fe_fish.simulation.case import Case, settings_of, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import extent_of
from fe_fish.simulation.run import Progress
from fe_fish.simulation.stock_series import SERIES

_FEWEST_MONTHS = 24  # of a peel
_ERRORS = "errors of "  # in a peel's ledger, before a dataset's name: an array (forecast, row)


class _Peels:
    """The fits of one group of ranks. Each saves its evaluations beside the `checkpoints`."""

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, checkpoints: Checkpoints) -> None:
        self._folder = checkpoints.folder
        brief = {"estimate.profiles": [], "estimate.interval_runs": 0, "estimate.held_out_months": []}
        self._case = case.with_entries(brief)
        self._time = settings_of(case, FishedSettings).time
        self._comm = comm
        self._ocean = ocean

    @cached_property
    def _whole(self) -> tuple[Problem, Predictor]:
        return jobs.problem_of(self._case, self._comm, self._ocean)

    def fit(self, years: int) -> Ledger:
        """The series of a fit without so many last years, and the errors of its forecasts of the first of those."""
        months = self._time.months - 12 * years
        case = self._case.with_entries({"time.months": months})
        with blame(_name(years)):
            alone = Groups(self._comm, self._comm.size)
            journal = JournalFiles(self._folder / f"peel-{years}.json", heading({}))
            summary = jobs.fit_in_groups(case, alone, self._ocean, False, journal, lambda *ignored: None)[1]
            for warning in summary["warnings"]:
                if not (years and "outside the period" in warning):  # which a peel's rows are meant to be
                    warn(warning)
            if "series" not in summary:
                raise SolverError(f"{_name(years)}, the runs for the stock's series fail; `fe-fish fit` says why")
        ledger = {name: np.array(summary["series"][name]["value"]) for name in SERIES if name in summary["series"]}
        ledger |= {"year": np.array(summary["series"]["year"]), "converged": np.array(summary["converged"])}
        first_unseen = _end_of(self._time) - 12 * years
        return ledger | self._forecasts(summary["estimates"], first_unseen) if years else ledger

    def _forecasts(self, estimates: dict[str, Any], first_unseen: int) -> Ledger:
        problem, predictor = self._whole
        values = {name: estimate["value"] for name, estimate in estimates.items()}
        values |= {
            name: each.extended(np.array(values[name])) for name, each in predictor.deviations.items() if name in values
        }
        k = problem.controls.packing.pack(values) / problem.controls.scale
        tables = comparisons(problem, k)[0]
        found = {}
        for dataset, likelihood, _ in problem.terms:
            if dataset.kind.is_forecast:
                table = tables[dataset.name]
                is_seen = (table["first"] + table["months"] <= first_unseen).to_numpy()
                dispersion = likelihood.dispersion_parameters(problem.parameters(k))
                table["predicted"] = likelihood.with_lasting_errors(table["predicted"].to_numpy(), dispersion, is_seen)
                efforts = predictor.efforts(dataset.name, table)
                found[_ERRORS + dataset.name] = _errors(table, dataset.kind, efforts, first_unseen)
        return found


def _end_of(time: Time) -> int:
    """The index of the month after the last."""
    return month_named(time.start).index + time.months


def _name(years: int) -> str:
    return f"without the last {years} years" if years > 1 else "without the last year" if years else "with all years"


def _errors(table: pd.DataFrame, kind: DataKind, efforts: Array | None, first_unseen: int) -> Array:
    """The absolute errors (model, naive or effort; row) of three forecasts of the first year that was not fitted.

    The naive forecast is what was seen in the same place and season a year before, or else what was last seen in that
    place, however long ago. The effort's is the row's effort times the fitted years' catch for a unit of effort.
    Lengths are judged by their mean, and indices that are never zero by their logarithms.
    """
    keys = ["first", "months", "zone"]
    is_catch = efforts is not None
    table = table.assign(effort=np.nan if efforts is None else efforts)
    if kind.is_by_length:
        length = (table["shortest"] + table["longest"]) / 2
        table = table.assign(observed=length * table["observed"], predicted=length * table["predicted"])
        table = table.groupby(keys, as_index=False)[["observed", "predicted", "effort"]].sum(min_count=1)
    elif efforts is None and table["observed"].min() > 0:
        table = table.assign(observed=np.log(table["observed"]), predicted=np.log(table["predicted"] + 1e-300))
    is_seen = table["first"] + table["months"] <= first_unseen
    seen = table[is_seen]
    before = seen.groupby(keys, as_index=False)["observed"].mean().rename(columns={"observed": "naive"})
    unseen = table[~is_seen & (table["first"] < first_unseen + 12)]
    unseen = unseen.merge(before.assign(first=before["first"] + 12), "left")
    latest = before.assign(end=before["first"] + before["months"]).sort_values("end").groupby("zone").last()
    last_seen = unseen["zone"].map(latest["naive"])
    if is_catch:  # a total over its period, which may have had another length
        last_seen *= unseen["months"] / unseen["zone"].map(latest["months"])
    unseen = unseen.assign(naive=unseen["naive"].fillna(last_seen)).dropna(subset="naive")
    by_effort = unseen["effort"] * seen["observed"].sum() / (seen["effort"].sum() or np.nan)
    return abs(np.array([unseen["predicted"], unseen["naive"], by_effort], float) - unseen["observed"].to_numpy())


def _require_data(settings: FishedSettings, peels: int) -> None:
    """Refuse, before any fit, peels that would leave nothing of a table."""
    end = _end_of(settings.time)
    tables = (kind.read(settings, entry).items() for entry, kind in kinds_by_entry(settings).items())
    for entry, tally in itertools.chain(*tables):
        if len(tally.rows):
            most = (end - int((tally.rows["first"] + tally.rows["months"]).min())) // 12
            if peels > most:
                raise InputError(f"peels: {entry} begins so late that there can be {most}; take fewer, or leave it out")


def retrospective(
    case: Case, peels: int, comm: MPI.Intracomm, checkpoints: Checkpoints, progress: Progress
) -> dict[str, Any]:
    """The summary of so many `peels` of a year each, which groups of ranks share."""
    settings = settings_of(case, FishedSettings, "a retrospective analysis")
    if not 1 <= peels <= (most := (settings.time.months - _FEWEST_MONTHS) // 12):
        raise InputError(
            f"peels: each must leave two years, so a case of {settings.time.months} months can have {max(most, 0)}"
        )
    if _end_of(settings.time) % 12:
        raise InputError("time.months: peels are compared by calendar year, so the case must end with a December")
    settings.require_stock("a retrospective analysis")
    jobs.check_case(case)
    on_root(comm, lambda: _require_data(settings, peels))
    ocean = ocean_of(case, comm) if isinstance(settings, OceanSettings) else None
    on_root(comm, checkpoints.begin)
    with jobs.groups_for(settings.estimate, 1 + peels, comm, ocean) as groups:
        fits = _Peels(case if groups.count == 1 else with_whole_start(case), groups.group, ocean, checkpoints)
        tasks = {_name(years): partial(fits.fit, years) for years in range(1 + peels)}
        whole, *peeled = Tasks(groups, checkpoints, progress).run("fit", tasks, extent_of(case)).values()
    series = [name for name in SERIES if all(name in ledger for ledger in (whole, *peeled))]
    return {
        "peels": [
            {"years_removed": years, **{name: ledger[name].tolist() for name in ("converged", "year", *series)}}
            for years, ledger in enumerate([whole, *peeled])
        ],
        "mohns_rho": {name: _rho(whole, peeled, name) for name in series},
        "hindcast": {
            name.removeprefix(_ERRORS): _skill(np.hstack([ledger[name] for ledger in peeled]))
            for name in peeled[0]
            if name.startswith(_ERRORS)
        },
        "groups_of_ranks": groups.count,
    }


def _rho(whole: Ledger, peeled: list[Ledger], name: str) -> float | None:
    """None if the series is ever zero."""
    with np.errstate(all="ignore"):
        rho = mohns_rho(whole[name], [ledger[name] for ledger in peeled])
    return rho if np.isfinite(rho) else None


def _skill(errors: Array) -> dict[str, Any]:
    """The model's mean absolute error over the naive forecast's, which is the MASE, and over that of effort alone."""
    model, naive, effort = errors.sum(axis=1).tolist()
    return {
        "observations": errors.shape[1],
        "mase": model / naive if naive > 0 else None,
        "against_effort": model / effort if effort > 0 else None,
    }
