"""Fits, twin experiments and sensitivities of a case."""

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.base_settings import EstimableSettings, ManagedSettings
from fe_fish.case.estimation import Estimate
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, SolverError, blame, warn
from fe_fish.estimation import sensitivity, series
from fe_fish.estimation.comparisons import comparisons, misfit_warnings
from fe_fish.estimation.controls import SD_SUFFIX, Controls, check_names, controls_of
from fe_fish.estimation.fitting import Fitter, Optimum
from fe_fish.estimation.handing_on import EstimateErrors, estimate_errors, with_dispersions, with_estimates
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.journal_files import JournalFiles
from fe_fish.estimation.optimisers import NEGLIGIBLE_GAIN
from fe_fish.estimation.phases import with_viable_stock
from fe_fish.estimation.prediction import FisheryPredictor
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.estimation.simulated_data import as_observed, with_predictions
from fe_fish.estimation.summary_entries import EstimateEntries, ParameterEntry, SensitivityEntries, StockSeriesEntry
from fe_fish.io.output.summaries import FitSummary, SensitivitySummary, SummaryKind
from fe_fish.io.tables.tally import left_out
from fe_fish.meshing.ocean import Ocean
from fe_fish.observations.likelihoods import has_information
from fe_fish.parallel import Groups, together
from fe_fish.simulation.case import Case, model_of, with_whole_start
from fe_fish.simulation.case_parameters import parameters_of, values_of, written_units
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import completed_summary
from fe_fish.simulation.run import Progress

_LARGE_MESH = 200_000  # unknowns. By default all ranks share a larger mesh, and do not form groups.
_LEAST_GAIN_IF_QUICK = 1e-6  # of the cost, at which the fit of a quick model ends
_LOOSER_FOR_GAUSS_NEWTON = 100  # times `estimate.solver_tolerance`


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit or a twin experiment found."""

    summary: FitSummary  # as in summary.json
    case: Case  # with the estimates in it
    tables: Mapping[str, pd.DataFrame]  # the observations with their predictions and residuals, by dataset


class FitOutcome(NamedTuple):
    """What `fit_in_groups` found, with the Predictor that it used."""

    case: Case  # with the estimates in it
    summary: dict[str, Any]  # without the entries that every job adds, such as the title and the versions
    tables: dict[str, pd.DataFrame]  # the observations with their predictions and residuals, by dataset
    predictor: Predictor
    errors: EstimateErrors | None  # for projections
    parameters: Mapping[str, Any]  # the fitted value of every parameter, with any deviations


def _predictor_of(case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> Predictor:
    """Return the model's own Predictor for a case if it has one, or else a FisheryPredictor.

    `everywhere` and `ocean` are passed to the FisheryPredictor. With `everywhere`, it predicts every place that has
    effort, in place of the observations. `ocean` is the case's mesh, if that has been made already.
    """
    make_predictor = model_of(case).predictor
    return make_predictor(case, comm) if make_predictor else FisheryPredictor(case, comm, everywhere, ocean)


def _estimable_settings(case: Case) -> EstimableSettings:
    """Return a case's settings, or raise InputError if its model has no parameters to estimate."""
    if not isinstance(case.settings, EstimableSettings):
        raise InputError(f"model: '{case.settings.model}' has no parameters to estimate; use fe-fish run")
    return case.settings


def _estimate_table(case: Case) -> Estimate:
    """Return a case's table `[estimate]`, or raise InputError if its model has no parameters to estimate."""
    return _estimable_settings(case).estimate


def check_controls(case: Case) -> None:
    """Raise InputError for a faulty name, bound or prior in `[estimate]`, before any time is spent on a mesh."""
    declared = parameters_of(case)
    estimate = _estimate_table(case)
    varying = dict(case.settings).get("varying", {})
    check_names(estimate.parameters, declared, estimate, [VARYING + name for name in varying])
    if scalars := [name for name in estimate.parameters if name in declared]:
        controls_of(scalars, declared, estimate)


def check_case(case: Case) -> None:
    """Raise InputError if a case cannot be fitted, because `[estimate]` is faulty or there are no observations."""
    check_controls(case)
    if not _estimable_settings(case).has_observations():
        raise InputError(
            'fleets: there is nothing to fit; give a fleet catch = "catch.csv" or lengths, or add other observations, '
            "such as an index"
        )


def controls_to_fit(case: Case, predictor: Predictor) -> Controls:
    """Return the controls of `estimate.parameters`, and then of any factors on the predictions without a value.

    Such a factor, like an index's catchability, is always estimated. The Recording later finds its scale.
    """
    declared = parameters_of(case)
    names = list(dict.fromkeys([*_estimate_table(case).parameters, *predictor.uncalibrated]))
    return controls_of(names, declared, _estimate_table(case), predictor.deviations)


def _case_values(case: Case, predictor: Predictor) -> dict[str, Any]:
    """Return the case's value of every parameter by name, with the arrays of deviations under "varying.NAME"."""
    return values_of(case) | {name: varying.of(varying.table.values) for name, varying in predictor.deviations.items()}


def _loosen_for_gauss_newton(predictor: Predictor, estimate: Estimate) -> None:
    """Loosen a predictor's tolerance 100 times, up to that of a plain run, if its fit will use only Jacobians.

    Such a fit needs no small differences of costs. It is one by Gauss-Newton with the expected Hessian, without
    deviations, and with the Fisher information of every dataset.
    """
    has_deviations = any(name.startswith(VARYING) for name in estimate.parameters)
    is_by_jacobians = estimate.method in (None, "gauss-newton") and estimate.hessian != "observed"
    if is_by_jacobians and not has_deviations and all(map(has_information, predictor.datasets)):
        predictor.loosen(_LOOSER_FOR_GAUSS_NEWTON)


def problem_of(
    case: Case, comm: MPI.Intracomm, ocean: Ocean | None = None, is_for_fit: bool = False
) -> tuple[Problem, Predictor]:
    """Return the Problem of fitting a case's observations, and the Predictor that it is built on.

    This runs the model once, to record it on a tape. `ocean` is the case's mesh, if that has been made already. With
    `is_for_fit`, the solver is only as accurate as the case's own method of fitting needs. All ranks of `comm` must
    call this. Raises InputError if `[estimate]` is faulty or there are no observations.
    """
    check_case(case)
    predictor = _predictor_of(case, comm, ocean=ocean)
    if is_for_fit:
        _loosen_for_gauss_newton(predictor, _estimate_table(case))
    recording = Recording(predictor, controls_to_fit(case, predictor))
    held_out_months = _estimate_table(case).held_out_months
    return Problem(recording, predictor.datasets, _case_values(case, predictor), held_out_months), predictor


def _twin_problem(case: Case, comm: MPI.Intracomm, ocean: Ocean | None) -> tuple[Problem, Predictor, Array]:
    """Return a twin experiment's Problem, its Predictor, and the perturbed controls from which its fit starts.

    The observations are the case's own predictions, so the start of the problem's controls is the truth. Estimated
    deviations that have no values in the case are drawn from their prior. This runs the model once, only as accurately
    as the case's method of fitting needs. All ranks must call this.
    """
    twin = _estimable_settings(case).twin
    random = np.random.default_rng(twin.seed)
    predictor = _predictor_of(case, comm, ocean=ocean)
    _loosen_for_gauss_newton(predictor, _estimate_table(case))
    controls = controls_to_fit(case, predictor)
    start = controls.jittered(controls.start, twin.perturbation, random)
    truth = controls.start.copy()
    for prior in controls.deviation_priors:
        start[prior.where] = 0.0
        if not predictor.deviations[prior.name].table.values:
            truth[prior.where] = prior.draw(random)
    recording = Recording(predictor, dataclasses.replace(controls, start=truth))
    datasets = [
        with_predictions(dataset, recording.predictions, predictor.is_synthetic) for dataset in predictor.datasets
    ]
    datasets = [as_observed(dataset, values_of(case), random if twin.noise else None) for dataset in datasets]
    problem = Problem(recording, datasets, _case_values(case, predictor), _estimate_table(case).held_out_months)
    return problem, predictor, start


def _add_truths(estimates: EstimateEntries, controls: Controls, k: Array) -> None:
    """Add the `truth` to each of a twin experiment's estimates, and the `error` to each scalar one.

    The truth is the start of the `controls`, and k is where the fit has ended. The `estimates` are changed in place,
    and errors are on the scale of the controls.
    """
    for name, truth in controls.values(controls.start).items():
        estimates[name]["truth"] = np.asarray(truth).tolist()
    for index in controls.scalar_indices:
        cast(ParameterEntry, estimates[controls.names[index]])["error"] = float(k[index] - controls.start[index])
    for prior in controls.deviation_priors:
        if prior.estimates_sd:
            sd = cast(ParameterEntry, estimates[prior.name + SD_SUFFIX])
            assert sd["relative"] is not None
            sd["truth"], sd["error"] = sd["start"], sd["relative"] - 1


def fit(
    case: Case, comm: MPI.Intracomm, twin: bool, journal: JournalFiles | None, progress: Progress
) -> tuple[Fit, FitOutcome]:
    """Fit a case's observations, and return the Fit, whose case has no errors yet, and the outcome that has them.

    With `twin`, fit the case's own predictions from a perturbed start. Given the files of a `journal`, the fit saves
    its evaluations there, and reuses any that they hold. All ranks of `comm` must call this. `progress(label,
    iteration, expected)` is called after each iteration, with an estimate of the iterations in all, or None.
    """
    began = time.perf_counter()
    check_controls(case)
    ocean = ocean_of(case, comm) if isinstance(case.settings, OceanSettings) else None
    with groups_for(_estimate_table(case), _count_tasks(_estimate_table(case), comm.size), comm, ocean) as groups:
        outcome = fit_in_groups(case, groups, ocean, twin, journal, progress)
    summary = outcome.summary | {"groups_of_ranks": groups.count}
    completed = _completed("twin" if twin else "fit", outcome.case, summary, comm, began)
    return Fit(completed, outcome.case, outcome.tables), outcome


def _count_tasks(estimate: Estimate, ranks: int) -> int:
    """Return how many directions, restarts or profiles a fit can work on at once; `ranks` if it has deviations."""
    if any(name.startswith(VARYING) for name in estimate.parameters):
        return ranks
    directions = len(estimate.parameters) if estimate.method in (None, "gauss-newton") else 1
    return max(directions, 1 + estimate.restarts, len(estimate.profiles))


def groups_for(estimate: Estimate, n_tasks: int, comm: MPI.Intracomm, ocean: Ocean | None) -> Groups:
    """Divide the ranks into groups for a job that has `n_tasks` independent tasks.

    Unless `estimate.ranks_each` gives their size, the groups are as many as possible with a task for each. A large mesh
    `ocean` is shared by all ranks, in one group.
    """
    ranks = comm.size
    is_large = ocean and len(ocean.surface.points) * len(ocean.levels) > _LARGE_MESH
    ranks_per_group = min(size for size in range(1, ranks + 1) if ranks % size == 0 and ranks // size <= n_tasks)
    with blame("estimate.ranks_each"):
        return Groups(comm, estimate.ranks_each or (ranks if is_large else ranks_per_group))


def fit_in_groups(
    case: Case,
    groups: Groups,
    ocean: Ocean | None,
    twin: bool,
    journal: JournalFiles | None,
    progress: Progress,
    gives_errors: bool = True,
) -> FitOutcome:
    """Fit a case on these groups of ranks, each of which has the whole problem, and return what was found.

    `ocean` is the case's mesh, if it has one. Unless the fit `gives_errors`, its standard errors may be rough. The
    other arguments are those of `fit`. All ranks of the groups must call this.
    """
    comm = groups.comm
    estimate = _estimate_table(case)
    group_case = case if groups.count == 1 else with_whole_start(case)
    with together(comm):
        if twin:
            problem, predictor, start = _twin_problem(group_case, groups.group, ocean)
        else:
            problem, predictor = problem_of(group_case, groups.group, ocean, is_for_fit=True)
            start = problem.controls.start
    controls = problem.controls
    evaluations = Journal(problem, groups, journal)
    catches = [term.dataset.name for term in problem.terms if not term.dataset.has_noise]
    if not twin and (predictor.is_quick or catches):
        start = with_viable_stock(evaluations, start, None if predictor.is_quick else catches)
    negligible_gain = _LEAST_GAIN_IF_QUICK if predictor.is_quick else NEGLIGIBLE_GAIN
    optimum = Fitter(evaluations, estimate, progress, negligible_gain, gives_errors).fit(start)
    k, errors, entries, _ = optimum
    evaluations.save()  # since the runs below can be stopped too
    with together(comm):  # since a signal may stop the groups' last runs in different periods
        fitted_rows = comparisons(problem, k)
        run_warnings = predictor.audit(problem.parameters(k))

    summary: dict[str, Any] = dict(entries)
    if stock := _stock_series(predictor, problem, evaluations, optimum, estimate.interval_runs, twin):
        summary["series"] = stock
    estimates = entries["estimates"]
    for name, unit in written_units(case, estimates).items():
        cast(ParameterEntry, estimates[name])["case_unit"] = unit
    if twin:
        _add_truths(estimates, controls, k)
        summary["largest_error"] = float(abs(k - controls.start)[controls.scalar_indices].max(initial=0))
    for name, deviations in predictor.deviations.items():
        if name in estimates:
            cast(dict[str, Any], estimates[name]).update(deviations.labels())
    held_out_rows = comparisons(problem, k, held_out=True)
    tables = fitted_rows.tables | held_out_rows.tables
    summary |= {"datasets": fitted_rows.entries | held_out_rows.entries, "rows": predictor.row_counts}
    model_entries = predictor.summary(tables, problem.parameters(k))
    caveats = entries["warnings"] + misfit_warnings(fitted_rows.entries)  # which projections of this fit repeat
    warnings = caveats + left_out(predictor.row_counts) + model_entries["warnings"] + run_warnings
    summary |= model_entries | {"warnings": warnings}

    fitted = with_dispersions(with_estimates(case, estimates, predictor.deviations), fitted_rows.entries)
    has_errors = entries["converged"] and isinstance(case.settings, ManagedSettings)
    handed_on = estimate_errors(controls, errors) if has_errors else None
    return FitOutcome(
        predictor.hand_on(fitted, controls.packing, caveats),
        summary,
        tables,
        predictor,
        handed_on,
        problem.parameters(k),
    )


def _stock_series(
    predictor: Predictor, problem: Problem, journal: Journal, optimum: Optimum, max_runs: int, twin: bool
) -> StockSeriesEntry | None:
    """Return the summary's `series`, with intervals from at most `max_runs` runs; None if the model has no series.

    There are no intervals unless the fit has converged. Nor are there if it leaves a parameter undetermined, unless the
    model is so quick that every direction of error gets a run. If a run fails, warn and return
    None, so that the fit is not lost. With `twin`, the true series are added.
    """
    if (stock := predictor.stock_series(problem.parameters(optimum.k))) is None:
        return None
    has_errors = optimum.entries["converged"] and (predictor.is_quick or not optimum.entries["undetermined"])
    in_run = np.outer(problem.is_in_run, problem.is_in_run)  # the other controls do not bear on the stock
    errors = dataclasses.replace(optimum.errors, bounded=optimum.errors.bounded * in_run)
    truth = problem.controls.start if twin else None
    try:
        runs = max_runs if has_errors else 0
        return series.series_entry(stock, problem.parameters, journal, optimum._replace(errors=errors), runs, truth)
    except SolverError as error:
        warn(f"The stock is not given year by year, since a run for that failed: {error}.")
        return None


def sensitivities(case: Case, comm: MPI.Intracomm, progress: Progress) -> SensitivitySummary:
    """Return the summary of `fe-fish sensitivity`.

    Its entry "sensitivity" has the relative sensitivity of each kind of prediction to each parameter of the stock, and
    under "bounds" the rise of the cost at the bounds of the estimated parameters. "bounds" is there only if the case
    has observations and states such bounds. All ranks of `comm` must call this.
    """
    began = time.perf_counter()
    declared = parameters_of(case)
    estimate = _estimate_table(case)
    if isinstance(case.settings, FishedSettings):
        case.settings.require_stock("the sensitivity of catches")
    observation_parameters = case.settings.observation_parameters()
    stock_parameters = [name for name in declared if name not in observation_parameters]
    controls = controls_of(stock_parameters, declared, estimate)
    predictor = _predictor_of(case, comm, everywhere=True)
    recording = Recording(predictor, controls)
    warnings = left_out(predictor.row_counts)
    datasets = [
        with_predictions(dataset, recording.predictions, predictor.is_synthetic) for dataset in predictor.datasets
    ]
    entries: SensitivityEntries = {}
    kinds = dict.fromkeys(dataset.kind.name for dataset in datasets)
    for done, kind in enumerate(kinds, 1):
        entries[kind] = sensitivity.of_predictions(
            recording, [dataset for dataset in datasets if dataset.kind.name == kind]
        )
        progress(f"adjoint of {kind}", done, len(kinds))
    warnings += predictor.audit(_case_values(case, predictor))
    del predictor, recording
    bounded = [name for name in estimate.parameters if name in estimate.bounds]
    if bounded and _estimable_settings(case).has_observations():
        entries["bounds"] = sensitivity.at_bounds(problem_of(case, comm)[0], bounded)
    elif bounded:
        warnings.append("The cost at the bounds is not given, because the case has no observations.")
    return _completed("sensitivity", case, {"sensitivity": entries, "warnings": warnings}, comm, began)


def _completed(kind: SummaryKind, case: Case, summary: dict[str, Any], comm: MPI.Intracomm, began: float) -> Any:
    """Return a summary with the entries that every job has, and the seconds since `perf_counter()` was `began`."""
    return completed_summary(kind, case, summary | {"seconds": {"total": time.perf_counter() - began}}, comm)
