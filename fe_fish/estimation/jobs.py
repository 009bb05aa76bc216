"""Fits, twin experiments and sensitivities of a case."""

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.estimation import Estimate
from fe_fish.case.settings import EstimableSettings, FishedSettings, OceanSettings
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, SolverError, blame, warn
from fe_fish.estimation import sensitivity, series
from fe_fish.estimation.controls import SD, Controls, check_names, controls_of
from fe_fish.estimation.fitting import Fitter, Optimum, comparisons, misfits, observed, simulated
from fe_fish.estimation.handing_on import covariance_entry, with_dispersions, with_estimates
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.journal_files import JournalFiles
from fe_fish.estimation.prediction import FisheryPredictor
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.io.output.summaries import FitSummary, SensitivitySummary, SummaryKind
from fe_fish.io.tables.tally import left_out
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import Groups, together
from fe_fish.simulation.case import Case, model_of, parameters_of, values_of, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import framed
from fe_fish.simulation.run import Progress

_LARGE = 200_000  # unknowns


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit or a twin experiment found."""

    summary: FitSummary  # as in summary.json
    case: Case  # with the estimates in it
    tables: Mapping[str, pd.DataFrame]  # the observations with their predictions and residuals, by dataset


def _predictor(case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> Predictor:
    own = model_of(case).predictor
    return own(case, comm) if own else FisheryPredictor(case, comm, everywhere, ocean)


def _settings(case: Case) -> EstimableSettings:
    if not isinstance(case.settings, EstimableSettings):
        raise InputError(f"model: '{case.settings.model}' has no parameters to estimate; use fe-fish run")
    return case.settings


def _estimate(case: Case) -> Estimate:
    return _settings(case).estimate


def _check_controls(case: Case) -> None:
    """Find a faulty one before any mesh is made."""
    declared = parameters_of(case)
    estimate = _estimate(case)
    varying = case.settings.varying if isinstance(case.settings, FishedSettings) else {}
    check_names(estimate.parameters, declared, estimate, [VARYING + name for name in varying])
    if singles := [name for name in estimate.parameters if name in declared]:
        controls_of(singles, declared, estimate)


def check_case(case: Case) -> None:
    """Refuse one that cannot be fitted."""
    _check_controls(case)
    if not _settings(case).has_observations():
        raise InputError(
            'fleets: there is nothing to fit; give a fleet catch = "catch.csv" or lengths, or add an index or tags'
        )


def _controls(case: Case, predictor: Predictor) -> Controls:
    """Those that the case names, then any that the predictor has had to find a value for."""
    declared = parameters_of(case)
    declared |= {name: (value, declared[name][1]) for name, value in predictor.calibrated.items()}
    names = list(dict.fromkeys([*_estimate(case).parameters, *predictor.calibrated]))
    return controls_of(names, declared, _estimate(case), predictor.deviations)


def _values(case: Case, predictor: Predictor) -> dict[str, Any]:
    """Every parameter's value, and the deviations of those that vary."""
    return values_of(case) | {name: each.of(each.table.values) for name, each in predictor.deviations.items()}


def _held_out(case: Case) -> tuple[int, ...]:
    return _settings(case).estimate.held_out_months


def problem_of(case: Case, comm: MPI.Intracomm, ocean: Ocean | None = None) -> tuple[Problem, Any]:
    """The cost of a case's observations, and the Predictor that it is made of."""
    check_case(case)
    predictor = _predictor(case, comm, ocean=ocean)
    recording = Recording(predictor, _controls(case, predictor))
    return Problem(recording, predictor.datasets, _values(case, predictor), _held_out(case)), predictor


def _twin_problem(case: Case, comm: MPI.Intracomm, ocean: Ocean | None) -> tuple[Problem, Any, Array]:
    """With the controls from which its fit starts. Deviations that the case gives no values are drawn."""
    twin = _settings(case).twin
    random = np.random.default_rng(twin.seed)
    predictor = _predictor(case, comm, ocean=ocean)
    controls = _controls(case, predictor)
    start = controls.jittered(controls.start, twin.perturbation, random)
    truth = controls.start.copy()
    for prior in controls.deviation_priors:
        start[prior.where] = 0.0
        if not predictor.deviations[prior.name].table.values:
            truth[prior.where] = prior.draw(random)
    recording = Recording(predictor, dataclasses.replace(controls, start=truth))
    datasets = [simulated(dataset, recording.predictions, not predictor.synthetic) for dataset in predictor.datasets]
    datasets = [observed(dataset, values_of(case), random if twin.noise else None) for dataset in datasets]
    return Problem(recording, datasets, _values(case, predictor), _held_out(case)), predictor, start


def _add_truths(summary: dict[str, Any], controls: Controls, k: Array) -> None:
    """Add to a twin's estimates their `truth`, and to single parameters their `error` in terms of the controls."""
    estimates = summary["estimates"]
    for name, truth in controls.values(controls.start).items():
        estimates[name]["truth"] = np.asarray(truth).tolist()
    for index in controls.singles:
        estimates[controls.names[index]]["error"] = float(k[index] - controls.start[index])
    summary["largest_error"] = float(abs(k - controls.start)[controls.singles].max(initial=0))
    for prior in controls.deviation_priors:
        if estimate := estimates.get(prior.name + SD):
            estimate |= {"truth": estimate["start"], "error": estimate["relative"] - 1}


def fit(
    case: Case, comm: MPI.Intracomm, twin: bool, journal: JournalFiles | None, progress: Progress
) -> tuple[Fit, Predictor]:
    """Fit the case's observations, or with `twin` its own predictions from a perturbed start."""
    began = time.perf_counter()
    _check_controls(case)
    ocean = ocean_of(case, comm) if isinstance(case.settings, OceanSettings) else None
    with groups_for(_estimate(case), _tasks(_estimate(case), comm.size), comm, ocean) as groups:
        fitted, summary, tables, predictor = fit_in_groups(case, groups, ocean, twin, journal, progress)
    summary["groups_of_ranks"] = groups.count
    return Fit(_framed("twin" if twin else "fit", fitted, summary, comm, began), fitted, tables), predictor


def _tasks(estimate: Estimate, ranks: int) -> int:
    """How many groups of ranks a fit has work for."""
    if any(name.startswith(VARYING) for name in estimate.parameters):
        return ranks
    directions = len(estimate.parameters) if estimate.method in (None, "gauss-newton") else 1
    return max(directions, 1 + estimate.restarts, len(estimate.profiles))


def groups_for(estimate: Estimate, tasks: int, comm: MPI.Intracomm, ocean: Ocean | None) -> Groups:
    """By default as many groups as have tasks, unless the mesh is large enough for all ranks to share that."""
    ranks = comm.size
    is_large = ocean and len(ocean.surface.points) * len(ocean.levels) > _LARGE
    fewest = min(each for each in range(1, ranks + 1) if ranks % each == 0 and ranks // each <= tasks)
    with blame("estimate.ranks_each"):
        return Groups(comm, estimate.ranks_each or (ranks if is_large else fewest))


def fit_in_groups(
    case: Case, groups: Groups, ocean: Ocean | None, twin: bool, journal: JournalFiles | None, progress: Progress
) -> tuple[Case, dict[str, Any], dict[str, pd.DataFrame], Predictor]:
    """The fitted case, the summary, the tables of residuals, and the Predictor."""
    comm = groups.comm
    settings = _settings(case)
    own = case if groups.count == 1 else with_whole_start(case)
    with together(comm):
        if twin:
            problem, predictor, start = _twin_problem(own, groups.group, ocean)
        else:
            problem, predictor = problem_of(own, groups.group, ocean)
            start = problem.controls.start
    evaluations = Journal(problem, groups, journal)
    optimum = Fitter(evaluations, settings.estimate, progress).fit(start)
    k, _, summary = optimum
    with together(comm):  # since a signal may stop the groups' last runs at different months
        tables, terms = comparisons(problem, k)
        doubts = predictor.audit(problem.parameters(k))
    summary |= _series(predictor, problem, evaluations, optimum, settings.estimate.interval_runs, twin)
    if twin:
        _add_truths(summary, problem.controls, k)
    for name, deviations in predictor.deviations.items():
        summary["estimates"].get(name, {}).update(deviations.labels())
    caveats = summary["warnings"] + list(misfits(terms))
    summary["warnings"] = caveats + left_out(predictor.row_counts)
    more_tables, more_terms = comparisons(problem, k, held_out=True)
    tables |= more_tables
    summary |= {"datasets": terms | more_terms, "rows": predictor.row_counts}
    of_model = predictor.summary(tables, problem.parameters(k))
    summary |= of_model | {"warnings": summary["warnings"] + of_model["warnings"] + doubts}
    fitted = with_estimates(case, summary["estimates"], predictor.deviations)
    fitted = with_dispersions(fitted, terms)
    handed_on = covariance_entry(problem.controls, optimum, caveats) if summary["converged"] else None
    return predictor.hand_on(fitted, problem.controls.packing, handed_on, caveats), summary, tables, predictor


def _series(
    predictor: Predictor, problem: Problem, journal: Journal, optimum: Optimum, runs: int, twin: bool
) -> dict[str, Any]:
    """The summary's entry `series`, if the model has a stock. Should its runs fail, the fit is still not lost."""
    if (stock := predictor.stock_series(problem.parameters(optimum.k))) is None:
        return {}
    is_sound = optimum.summary["converged"] and not optimum.summary["undetermined"]
    covariance = optimum.errors.determined if is_sound else None
    truth = problem.controls.start if twin else None
    try:
        return {"series": series.series_entry(stock, problem, journal, optimum.k, covariance, runs, truth)}
    except SolverError as error:
        warn(f"The stock is not given year by year, since a run for that failed: {error}.")
        return {}


def sensitivities(case: Case, comm: MPI.Intracomm, progress: Progress) -> SensitivitySummary:
    """The summary of `fe-fish sensitivity`."""
    began = time.perf_counter()
    declared = parameters_of(case)
    estimate = _estimate(case)
    if isinstance(case.settings, FishedSettings):
        case.settings.require_stock("the sensitivity of catches")
    of_observations = case.settings.observation_parameters()
    of_the_stock = [name for name in declared if name not in of_observations]
    controls = controls_of(of_the_stock, declared, estimate)
    predictor = _predictor(case, comm, everywhere=True)
    recording = Recording(predictor, controls)
    warnings = left_out(predictor.row_counts)
    datasets = [simulated(dataset, recording.predictions, not predictor.synthetic) for dataset in predictor.datasets]
    found: dict[str, Any] = {}
    kinds = dict.fromkeys(dataset.kind.name for dataset in datasets)
    for done, kind in enumerate(kinds, 1):
        found[kind] = sensitivity.of_predictions(recording, [each for each in datasets if each.kind.name == kind])
        progress(f"adjoint of {kind}", done, len(kinds))
    predictor.audit(_values(case, predictor))
    del predictor, recording
    bounded = [name for name in estimate.parameters if name in estimate.bounds]
    if bounded and _settings(case).has_observations():
        found["bounds"] = sensitivity.at_bounds(problem_of(case, comm)[0], bounded)
    elif bounded:
        warnings.append("The cost at the bounds is not given, because the case has no observations.")
    return _framed("sensitivity", case, {"sensitivity": found, "warnings": warnings}, comm, began)


def _framed(kind: SummaryKind, case: Case, summary: dict[str, Any], comm: MPI.Intracomm, began: float) -> Any:
    return framed(kind, case, summary | {"seconds": {"total": time.perf_counter() - began}}, comm)
