"""A retrospective analysis: a fit repeated without its last years, and how well each repeat forecasts the next year.

A *peel* is the fit without a given number of last years.
"""

import itertools
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.advice.tasks import TaskResult, Tasks
from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.samples import LIKELIHOOD_KEYS
from fe_fish.errors import InputError, SolverError, blame, warn
from fe_fish.estimation import jobs
from fe_fish.estimation.comparisons import comparisons
from fe_fish.estimation.diagnostics import mohns_rho
from fe_fish.estimation.journal_files import JournalFiles
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem
from fe_fish.io.output.checkpoints import Checkpoints, heading
from fe_fish.io.output.summaries import HindcastSkill, RetrospectiveSummary
from fe_fish.meshing.ocean import Ocean
from fe_fish.observations.datasets import DataKind
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.parallel import Groups, on_root
from fe_fish.simulation.case import Case, settings_of, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import completed_summary, extent_of
from fe_fish.simulation.run import Progress
from fe_fish.simulation.stock_series import SERIES

_FEWEST_MONTHS = 24  # that a peel must keep
_ERRORS_PREFIX = "errors of "  # before a dataset's name, it is the key of its `forecast_errors` in a peel's result


class _Peels:
    """The fitter of a case's peels on the ranks of `comm`. Each fit saves its progress in the checkpoints' folder.

    A *peel* is the fit without a given number of last years. It lacks the tables for which it exceeds `most_peels`.
    """

    def __init__(
        self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, checkpoints: Checkpoints, most_peels: dict[str, int]
    ) -> None:
        self._most_peels = most_peels
        self._folder = checkpoints.folder
        without_extras = {"estimate.profiles": [], "estimate.interval_runs": 0, "estimate.held_out_months": []}
        self._case = case.with_entries(without_extras | {"estimate.deviations": "fitted"})
        self._settings = settings_of(case, ManagedSettings)
        self._comm = comm
        self._ocean = ocean

    @cached_property
    def _whole_problem(self) -> tuple[Problem, Predictor]:
        """The objective function of the case with all its years, and its Predictor, which make the peels' forecasts."""
        return jobs.problem_of(self._case, self._comm, self._ocean)

    def fit(self, years: int) -> TaskResult:
        """Fit the case without its last `years` years, and return arrays by name.

        They are the stock's SERIES, their calendar years ("year"), and whether the fit has "converged". Unless `years`
        is 0, they also have each dataset's `forecast_errors` in the first year that was left out. The fit's warnings
        are passed on. Raises SolverError if it gives no series of the stock.
        """
        emptied = [entry for entry, most in self._most_peels.items() if years > most]
        case = self._case.with_entries(self._settings.without_last_years(years) | dict.fromkeys(emptied))
        with blame(_peel_label(years)):
            one_group = Groups(self._comm, self._comm.size)
            journal = JournalFiles(self._folder / f"peel-{years}.json", heading({}))
            summary = jobs.fit_in_groups(case, one_group, self._ocean, False, journal, lambda *ignored: None, False)[1]
            for warning in summary["warnings"]:
                if not (years and "outside the period" in warning):  # a peel leaves such rows out on purpose
                    warn(warning)
            if "series" not in summary:
                raise SolverError(f"{_peel_label(years)}, the runs for the stock's series fail; `fe-fish fit` says why")
        result = {name: np.array(summary["series"][name]["value"]) for name in SERIES if name in summary["series"]}
        result |= {"year": np.array(summary["series"]["year"]), "converged": np.array(summary["converged"])}
        first_unseen = self._settings.months().stop - 12 * years
        return result | self._errors_of_next_year(summary["estimates"], first_unseen) if years else result

    def _errors_of_next_year(self, estimates: dict[str, Any], first_unseen: int) -> TaskResult:
        """Return the `forecast_errors` of each dataset that can be forecast, by its name after _ERRORS_PREFIX.

        `estimates` is that entry of a peel's summary, and `first_unseen` the `Month.index` of the first month that the
        peel left out.
        """
        problem, predictor = self._whole_problem
        values = {name: estimate["value"] for name, estimate in estimates.items()}
        values |= {
            name: deviations.extended(np.array(values[name]))
            for name, deviations in predictor.deviations.items()
            if name in values
        }
        k = problem.controls.packing.pack(values) / problem.controls.scale
        tables = comparisons(problem, k)[0]
        errors = {}
        for dataset, likelihood, _ in problem.terms:
            if dataset.kind.is_forecast:
                table = tables[dataset.name]
                is_seen = (table["first"] + table["months"] <= first_unseen).to_numpy()
                dispersion = likelihood.dispersion_parameters(problem.parameters(k))
                table["predicted"] = likelihood.with_lasting_errors(table["predicted"].to_numpy(), dispersion, is_seen)
                efforts = predictor.efforts(dataset.name, table)
                errors[_ERRORS_PREFIX + dataset.name] = forecast_errors(table, dataset.kind, efforts, first_unseen)
        return errors


def _peel_label(years: int) -> str:
    """Return a phrase for messages that names the fit without so many last years."""
    return f"without the last {years} years" if years > 1 else "without the last year" if years else "with all years"


def forecast_errors(table: pd.DataFrame, kind: DataKind, efforts: Array | None, first_unseen: int) -> Array:
    """Return the absolute errors (3, observation) of three forecasts of a dataset's first year that was not fitted.

    `table` has the dataset's rows with `observed` and `predicted`, and `efforts` the effort of each row if they are
    catches. `first_unseen` is the `Month.index` of the first month that was not fitted. The forecasts are, in order:

    - The model's prediction.
    - The naive forecast: the observation of the same place and season a year before, or else the last one of that
      place, however old. An observation that has neither is left out.
    - The row's effort times the fitted years' catch per unit of effort. This is NaN without `efforts`.

    A row's place is its `zone`, and its period is the `months` that begin with the month `first`.
    Compositions are judged by their mean length or age, and indices that are never zero by their logarithms.
    """
    keys = ["first", "months", "zone"]
    is_catch = efforts is not None
    table = table.assign(effort=np.nan if efforts is None else efforts, zone=table.get("zone", 0))
    if kind.is_by_length or kind.is_by_age:
        middle = table[["shortest", "longest"] if kind.is_by_length else ["youngest", "oldest"]].mean(axis=1)
        middle /= table.groupby(keys)["observed"].transform("sum")  # the samples of one place and period
        table = table.assign(observed=middle * table["observed"], predicted=middle * table["predicted"])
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


def _most_peels(settings: FishedSettings) -> dict[str, int]:
    """Return the most years that can be removed while each table of observations keeps a row, by the table's entry."""
    tables = (kind.read(settings, entry).items() for entry, kind in kinds_by_entry(settings).items())
    return {
        entry: (settings.months().stop - int((tally.rows["first"] + tally.rows["months"]).min())) // 12
        for entry, tally in itertools.chain(*tables)
        if len(tally.rows)
    }


def retrospective(
    case: Case, peels: int, comm: MPI.Intracomm, checkpoints: Checkpoints, progress: Progress
) -> RetrospectiveSummary:
    """Fit a case with all its years and without the last 1 to `peels` years, and return the summary.

    Groups of the ranks of `comm` share the fits, and save them in the `checkpoints`. All ranks must call this. Raises
    InputError unless the case has a stock and ends with a December, and the shortest fit keeps two years and some rows
    of every table but those of samples.
    """
    settings = settings_of(case, ManagedSettings, "a retrospective analysis")
    months = settings.months()
    if not 1 <= peels <= (most := (len(months) - _FEWEST_MONTHS) // 12):
        raise InputError(f"peels: each must leave two years, so a case of {len(months)} months can have {max(most, 0)}")
    if months.stop % 12:
        raise InputError("time.months: peels are compared by calendar year, so the case must end with a December")
    settings.require_stock("a retrospective analysis")
    jobs.check_case(case)
    most_peels = on_root(comm, lambda: _most_peels(settings)) if isinstance(settings, FishedSettings) else {}
    for entry, most in most_peels.items():
        if peels > most and entry.rpartition(".")[2] not in LIKELIHOOD_KEYS:
            raise InputError(f"peels: {entry} begins so late that there can be {most}; take fewer, or leave it out")
    ocean = ocean_of(case, comm) if isinstance(settings, OceanSettings) else None
    on_root(comm, checkpoints.begin)
    with jobs.groups_for(settings.estimate, 1 + peels, comm, ocean) as groups:
        fits = _Peels(
            case if groups.count == 1 else with_whole_start(case), groups.group, ocean, checkpoints, most_peels
        )
        tasks = {_peel_label(years): partial(fits.fit, years) for years in range(1 + peels)}
        whole, *peeled = Tasks(groups, checkpoints, progress).run("fit", tasks, extent_of(case)).values()
    series = [name for name in SERIES if all(name in result for result in (whole, *peeled))]
    entries = {
        "peels": [
            {"years_removed": years, **{name: result[name].tolist() for name in ("converged", "year", *series)}}
            for years, result in enumerate([whole, *peeled])
        ],
        "mohns_rho": {name: _finite_mohns_rho(whole, peeled, name) for name in series},
        "hindcast": {
            name.removeprefix(_ERRORS_PREFIX): _hindcast_skill(np.hstack([result[name] for result in peeled]))
            for name in peeled[0]
            if name.startswith(_ERRORS_PREFIX)
        },
        "groups_of_ranks": groups.count,
    }
    return completed_summary("retrospective", case, entries, comm)


def _finite_mohns_rho(whole: TaskResult, peeled: list[TaskResult], name: str) -> float | None:
    """Return Mohn's rho of the series `name`, from the results of the whole fit and of its peels.

    Return None if it is not finite, as when the whole fit's series is zero in a peel's last year.
    """
    with np.errstate(all="ignore"):
        rho = mohns_rho(whole[name], [peel[name] for peel in peeled])
    return rho if np.isfinite(rho) else None


def _hindcast_skill(errors: Array) -> HindcastSkill:
    """Return the model's absolute error over that of each simpler forecast, given an array of `forecast_errors`.

    "mase" is against the naive forecast, and "against_effort" against effort alone. Each is None if that forecast is
    missing or has no error.
    """
    model, naive, effort = errors.sum(axis=1).tolist()
    return {
        "observations": errors.shape[1],
        "mase": model / naive if naive > 0 else None,
        "against_effort": model / effort if effort > 0 else None,
    }
