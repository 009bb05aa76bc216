"""Writing a fit's estimates and their errors into its case, from which projections and later fits start."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.base_settings import EstimableSettings, ManagedSettings
from fe_fish.case.projection import SOURCES_OF_DRAWS
from fe_fish.case.units import spell
from fe_fish.estimation.controls import SD_SUFFIX, Controls
from fe_fish.estimation.scalar_priors import prior_mean_and_sd
from fe_fish.estimation.summary_entries import DatasetEntry, EstimateEntries, ParameterEntry
from fe_fish.estimation.uncertainty import Uncertainty
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.case_parameters import parameters_of, with_values
from fe_fish.simulation.dynamics.deviations import Deviations


def with_estimates(case: Case, estimates: EstimateEntries, deviations: Mapping[str, Deviations]) -> Case:
    """Return the case with the values of a summary's `estimates`, including deviations and their sd.

    `deviations` has all the case's varying parameters, by "varying.NAME". The priors stay where they were in the fit.
    Every estimate's name is added to `estimate.parameters`, and any phases and earlier errors are removed.
    """
    declared = parameters_of(case)
    changes: dict[str, Any] = {"estimate.priors": pinned_priors(case), "estimate.phases": None}
    changes["estimate.parameters"] = list(
        dict.fromkeys([*settings_of(case, EstimableSettings).estimate.parameters, *estimates])
    )
    if isinstance(case.settings, ManagedSettings):
        changes |= dict.fromkeys(SOURCES_OF_DRAWS)
    if deviations:
        changes["varying"] = tables = {varying.name: varying.table.written() for varying in deviations.values()}
        for name, varying in deviations.items():
            if name in estimates:
                tables[varying.name] |= varying.entries(np.array(estimates[name]["value"]))
            if name + SD_SUFFIX in estimates:
                sd = cast(ParameterEntry, estimates[name + SD_SUFFIX])["value"]
                tables[varying.name]["sd"] = spell(sd, varying.unit)
    values: dict[str, Any] = {name: estimate["value"] for name, estimate in estimates.items() if name in declared}
    return with_values(case.with_entries(changes), values)


def with_dispersions(case: Case, datasets: Mapping[str, DatasetEntry]) -> Case:
    """Return the case with the dispersions that a fit has estimated, given the summary's `datasets`."""
    dispersions = [entry["dispersion"] for entry in datasets.values() if "dispersion" in entry]
    changes = {dispersion["name"]: spell(dispersion["value"], dispersion["unit"]) for dispersion in dispersions}
    return case.with_entries(changes) if changes else case


def pinned_priors(case: Case) -> dict[str, Any]:
    """Return the table `estimate.priors`, with an explicit mean and an absolute sd for each estimated parameter.

    A prior that is given relative to the case's value would otherwise move when that value becomes the estimate.
    """
    declared = parameters_of(case)
    estimate = settings_of(case, EstimableSettings).estimate
    pinned = {}
    for name, prior in estimate.priors.items():
        pinned[name] = prior.written()
        value, measure = declared[name]
        if name in estimate.parameters and prior.sd is not None:
            mean, sd = prior_mean_and_sd(value, measure, prior)
            sd_unit = measure.unit if prior.scale_name == "linear" else "1"
            pinned[name] |= {"mean": spell(mean, measure.unit), "sd": spell(sd, sd_unit)}
    return pinned


class EstimateErrors(NamedTuple):
    """The covariance `matrix` of some estimates, in their declared units, with a row for each of any deviations."""

    parameters: list[str]
    matrix: Array


def estimate_errors(controls: Controls, errors: Uncertainty) -> EstimateErrors | None:
    """Return the covariance of the estimates that have an error, for projections; None if there are none."""
    has_error = np.isfinite(errors.sd)
    names = [name for name, at in controls.packing.places.items() if np.all(has_error[at])]
    known = np.flatnonzero(np.isin(controls.names, names))
    return (
        EstimateErrors(names, controls.physical_covariance(errors.covariance)[np.ix_(known, known)]) if names else None
    )
