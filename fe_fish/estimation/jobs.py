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
from fe_fish.errors import InputError
from fe_fish.estimation import sensitivity
from fe_fish.estimation.controls import Controls, controls_of, prior_of
from fe_fish.estimation.fitting import Fitter, comparisons, misfits, noisy, simulated
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.prediction import FisheryPredictor
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.problem import Problem, Recording
from fe_fish.io.checkpoints import is_of_this_version, read_saved
from fe_fish.io.tally import left_out
from fe_fish.models.settings import Estimable
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, model_of, parameters_of, values_of, with_values
from fe_fish.simulation.provenance import framed, identity_of
from fe_fish.simulation.run import Progress


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit or a twin experiment found."""

    summary: dict[str, Any]  # as in summary.json
    case: Case  # with the estimates in it
    tables: Mapping[str, pd.DataFrame]  # the observations with their predictions and residuals, by dataset


def _predictor(case: Case, comm: MPI.Intracomm, everywhere: bool = False) -> Predictor:
    own = model_of(case).predictor
    return own(case, comm) if own else FisheryPredictor(case, comm, everywhere)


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


def problem_of(case: Case, comm: MPI.Intracomm) -> tuple[Problem, Any]:
    """The cost of a case's observations, and the Predictor that it is made of."""
    controls = _controls(case)
    if not _settings(case).has_observations():
        raise InputError('fleets: there is nothing to fit; give a fleet catch = "catch.csv" or lengths = "lengths.csv"')
    predictor = _predictor(case, comm)
    return Problem(Recording(predictor, controls), predictor.datasets, values_of(case), _held_out(case)), predictor


def _twin_problem(case: Case, comm: MPI.Intracomm, random: np.random.Generator) -> tuple[Problem, Any]:
    controls = _controls(case)
    predictor = _predictor(case, comm)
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
    settings = _settings(case)
    start = _controls(case).start
    identity = on_root(comm, lambda: identity_of(case, "twin" if twin else "fit")) if journal else {}
    saved: dict[str, Any] = on_root(comm, lambda: read_saved(journal, identity) if journal and resume else {})
    random = np.random.default_rng(settings.twin.seed)
    if twin:
        start = _controls(case).jittered(start, settings.twin.perturbation, random)
    problem, predictor = _twin_problem(case, comm, random) if twin else problem_of(case, comm)
    evaluations = Journal(problem, comm, journal, identity, saved.get("evaluations", {}))
    if not is_of_this_version(saved):
        evaluations.forget_if_outdated()
    k, summary = Fitter(evaluations, settings.estimate, progress).fit(start)
    tables, terms = comparisons(problem, k)
    if twin:
        for index, (name, estimate) in enumerate(summary["estimates"].items()):
            estimate |= {"truth": values_of(case)[name], "error": float(k[index] - problem.controls.start[index])}
        summary["largest_error"] = max(abs(estimate["error"]) for estimate in summary["estimates"].values())
    caveats = summary["warnings"] + list(misfits(terms))
    summary["warnings"] = caveats + left_out(predictor.rows)
    more_tables, more_terms = comparisons(problem, k, held_out=True)
    tables |= more_tables
    summary |= {"datasets": terms | more_terms, "prior_cost": problem.controls.prior(k)[0], "rows": predictor.rows}
    own = predictor.summary(tables, problem.parameters(k))
    summary |= own | {"warnings": summary["warnings"] + own["warnings"] + predictor.audit(problem.parameters(k))}
    fitted = with_values(case.with_entries({"estimate.priors": _pinned_priors(case)}), problem.controls.values(k))
    fitted = predictor.hand_on(fitted, _covariance(summary), caveats)
    return Fit(_framed(fitted, summary, comm, began), fitted, tables), predictor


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
