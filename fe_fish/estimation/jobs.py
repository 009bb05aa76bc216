"""Fits, twin experiments and sensitivities of a case."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI

from fe_fish.case.estimation import Estimate
from fe_fish.case.units import spell
from fe_fish.errors import InputError, blame
from fe_fish.estimation import sensitivity
from fe_fish.estimation.controls import Controls, controls_of, prior_of
from fe_fish.estimation.fitting import Fitter, comparisons, misfits, noisy, simulated
from fe_fish.estimation.journal import Journal, read_journal
from fe_fish.estimation.prediction import FisheryPredictor
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.io.checkpoints import is_of_this_version
from fe_fish.io.tally import left_out
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.settings import Estimable, InOcean
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.case import Case, model_of, parameters_of, values_of, with_values, with_whole_start
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import framed, identity_of
from fe_fish.simulation.run import Progress

_LARGE = 200_000  # unknowns


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit or a twin experiment found."""

    summary: dict[str, Any]  # as in summary.json
    case: Case  # with the estimates in it
    tables: Mapping[str, pd.DataFrame]  # the observations with their predictions and residuals, by dataset


def _predictor(case: Case, comm: MPI.Intracomm, everywhere: bool = False, ocean: Ocean | None = None) -> Predictor:
    own = model_of(case).predictor
    return own(case, comm) if own else FisheryPredictor(case, comm, everywhere, ocean)


def _settings(case: Case) -> Estimable:
    if not isinstance(case.settings, Estimable):
        raise InputError(f"model: '{case.settings.model}' has no parameters to estimate; use fe-fish run")
    return case.settings


def _estimate(case: Case) -> Estimate:
    return _settings(case).estimate


def _controls(case: Case) -> Controls:
    return controls_of(_estimate(case).parameters, parameters_of(case), _estimate(case))


def _held_out(case: Case) -> tuple[int, ...]:
    return _settings(case).estimate.held_out_months


def problem_of(case: Case, comm: MPI.Intracomm, ocean: Ocean | None = None) -> tuple[Problem, Any]:
    """The cost of a case's observations, and the Predictor that it is made of."""
    controls = _controls(case)
    if not _settings(case).has_observations():
        raise InputError('fleets: there is nothing to fit; give a fleet catch = "catch.csv" or lengths = "lengths.csv"')
    predictor = _predictor(case, comm, ocean=ocean)
    return Problem(Recording(predictor, controls), predictor.datasets, values_of(case), _held_out(case)), predictor


def _twin_problem(
    case: Case, comm: MPI.Intracomm, ocean: Ocean | None, random: np.random.Generator
) -> tuple[Problem, Any]:
    controls = _controls(case)
    predictor = _predictor(case, comm, ocean=ocean)
    recording = Recording(predictor, controls)
    datasets = [simulated(dataset, recording.predictions, not predictor.synthetic) for dataset in predictor.datasets]
    if _settings(case).twin.noise:
        datasets = [noisy(dataset, values_of(case), random) for dataset in datasets]
    return Problem(recording, datasets, values_of(case), _held_out(case)), predictor


def fit(
    case: Case, comm: MPI.Intracomm, twin: bool, journal: Path | None, resume: bool, progress: Progress
) -> tuple[Fit, Predictor]:
    """Fit the case's observations, or with `twin` its own predictions from a perturbed start."""
    began = time.perf_counter()
    _controls(case)  # so that a faulty one is found before any mesh is made
    ocean = ocean_of(case, comm) if isinstance(case.settings, InOcean) else None
    with blame("estimate.ranks_each"):
        groups = Groups(comm, _estimate(case).ranks_each or _ranks_each(_estimate(case), comm.size, ocean))
    with groups:
        fitted, summary, tables, predictor = _fit(case, groups, ocean, twin, journal, resume, progress)
    summary["groups_of_ranks"] = groups.count
    return Fit(_framed(fitted, summary, comm, began), fitted, tables), predictor


def _ranks_each(estimate: Estimate, ranks: int, ocean: Ocean | None) -> int:
    """As many groups as have work to share, unless the mesh is large enough for all ranks to share that."""
    if ocean and len(ocean.surface.points) * len(ocean.levels) > _LARGE:
        return ranks
    directions = len(estimate.parameters) if estimate.method in (None, "gauss-newton") else 1
    most = max(directions, 1 + estimate.restarts, len(estimate.profiles))
    return min(each for each in range(1, ranks + 1) if ranks % each == 0 and ranks // each <= most)


def _fit(
    case: Case, groups: Groups, ocean: Ocean | None, twin: bool, journal: Path | None, resume: bool, progress: Progress
) -> tuple[Case, dict[str, Any], dict[str, pd.DataFrame], Predictor]:
    """The fitted case, the summary, the tables of residuals, and the Predictor."""
    comm = groups.comm
    settings = _settings(case)
    start = _controls(case).start
    identity = on_root(comm, lambda: identity_of(case, "twin" if twin else "fit")) if journal else {}
    saved: dict[str, Any] = on_root(comm, lambda: read_journal(journal, identity, resume) if journal else {})
    random = np.random.default_rng(settings.twin.seed)
    if twin:
        start = _controls(case).jittered(start, settings.twin.perturbation, random)
    own = case if groups.count == 1 else with_whole_start(case)
    with together(comm):
        made = _twin_problem(own, groups.group, ocean, random) if twin else problem_of(own, groups.group, ocean)
    problem, predictor = made
    evaluations = Journal(problem, groups, journal, identity, saved.get("evaluations", {}))
    if not is_of_this_version(saved):
        evaluations.forget_if_outdated()
    k, summary = Fitter(evaluations, settings.estimate, progress).fit(start)
    with together(comm):  # since a signal may stop the groups' last runs at different months
        tables, terms = comparisons(problem, k)
        doubts = predictor.audit(problem.parameters(k))
    if twin:
        for index, (name, estimate) in enumerate(summary["estimates"].items()):
            estimate |= {"truth": values_of(case)[name], "error": float(k[index] - problem.controls.start[index])}
        summary["largest_error"] = max(abs(estimate["error"]) for estimate in summary["estimates"].values())
    caveats = summary["warnings"] + list(misfits(terms))
    summary["warnings"] = caveats + left_out(predictor.rows)
    more_tables, more_terms = comparisons(problem, k, held_out=True)
    tables |= more_tables
    summary |= {"datasets": terms | more_terms, "prior_cost": problem.controls.prior(k)[0], "rows": predictor.rows}
    of_model = predictor.summary(tables, problem.parameters(k))
    summary |= of_model | {"warnings": summary["warnings"] + of_model["warnings"] + doubts}
    fitted = with_values(case.with_entries({"estimate.priors": _pinned_priors(case)}), problem.controls.values(k))
    return predictor.hand_on(fitted, _covariance(summary), caveats), summary, tables, predictor


def _pinned_priors(case: Case) -> dict[str, Any]:
    """The priors with the mean and the sd that they had in the fit, which would otherwise follow the new values."""
    declared = parameters_of(case)
    pinned = {}
    for name, prior in _settings(case).estimate.priors.items():
        pinned[name] = prior.written()
        (value, how) = declared[name]
        if name in _settings(case).estimate.parameters:
            mean, sd = prior_of(value, how, prior)
            pinned[name] = {"mean": spell(mean, how.unit), "sd": spell(sd, how.unit)}
    return pinned


def _covariance(summary: dict[str, Any]) -> dict[str, Any] | None:
    """The covariance of the estimates that have an error, as a projection takes it."""
    known = {name: i for i, (name, estimate) in enumerate(summary["estimates"].items()) if estimate["sd"] is not None}
    matrix = [[summary["covariance"][i][j] for j in known.values()] for i in known.values()]
    return {"parameters": list(known), "matrix": matrix} if known and summary["converged"] else None


def sensitivities(case: Case, comm: MPI.Intracomm, progress: Progress) -> dict[str, Any]:
    """The summary of `fe-fish sensitivity`."""
    began = time.perf_counter()
    declared = parameters_of(case)
    estimate = _estimate(case)
    controls = controls_of([name for name in declared if "_likelihood." not in name], declared, estimate)
    predictor = _predictor(case, comm, everywhere=True)
    recording = Recording(predictor, controls)
    warnings = left_out(predictor.rows)
    datasets = [simulated(dataset, recording.predictions, not predictor.synthetic) for dataset in predictor.datasets]
    found: dict[str, Any] = {}
    kinds = {dataset.name.rsplit(".", 1)[1]: None for dataset in datasets}
    for done, kind in enumerate(kinds, 1):
        found[kind] = sensitivity.of_predictions(recording, [each for each in datasets if each.name.endswith(kind)])
        progress(f"adjoint of {kind}", done, len(kinds))
    predictor.audit(values_of(case))
    del predictor, recording
    bounded = [name for name in estimate.parameters if name in estimate.bounds]
    if bounded and _settings(case).has_observations():
        found["bounds"] = sensitivity.at_bounds(problem_of(case, comm)[0], bounded)
    elif bounded:
        warnings.append("The cost at the bounds is not given, because the case has no observations.")
    return _framed(case, {"sensitivity": found, "warnings": warnings}, comm, began)


def _framed(case: Case, summary: dict[str, Any], comm: MPI.Intracomm, began: float) -> dict[str, Any]:
    return framed(case, summary | {"seconds": {"total": time.perf_counter() - began}}, comm)
