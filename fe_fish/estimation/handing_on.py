"""The entries by which a case takes a fit's estimates and their errors along."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.case.settings import EstimableSettings
from fe_fish.case.units import spell
from fe_fish.estimation.controls import SD, Controls, prior_of
from fe_fish.estimation.fitting import Optimum
from fe_fish.simulation.case import Case, parameters_of, settings_of, with_values
from fe_fish.simulation.dynamics.deviations import Deviations

_MOST_IN_A_COVARIANCE = 400  # estimates, whose matrix then takes 4 MB of a case file


def with_estimates(case: Case, estimates: Mapping[str, Any], deviations: Mapping[str, Deviations]) -> Case:
    """The case with the values of a summary's `estimates`."""
    declared = parameters_of(case)
    changes: dict[str, Any] = {"estimate.priors": _pinned_priors(case)}
    changes["estimate.parameters"] = list(
        dict.fromkeys([*settings_of(case, EstimableSettings).estimate.parameters, *estimates])
    )
    if deviations:
        changes["varying"] = tables = {each.name: each.table.written() for each in deviations.values()}
        for name, each in deviations.items():
            if name in estimates:
                tables[each.name] |= each.entries(np.array(estimates[name]["value"]))
            if name + SD in estimates:
                tables[each.name]["sd"] = spell(estimates[name + SD]["value"], each.unit)
    values = {name: estimate["value"] for name, estimate in estimates.items() if name in declared}
    return with_values(case.with_entries(changes), values)


def with_dispersions(case: Case, terms: Mapping[str, Any]) -> Case:
    """The case with the dispersions that a fit has estimated, given the summary's `datasets`."""
    found = [term["dispersion"] for term in terms.values() if "dispersion" in term]
    return case.with_entries({each["name"]: spell(each["value"], each["unit"]) for each in found}) if found else case


def _pinned_priors(case: Case) -> dict[str, Any]:
    """The priors with the mean and the sd that they had in the fit, which would otherwise follow the new values."""
    declared = parameters_of(case)
    estimate = settings_of(case, EstimableSettings).estimate
    pinned = {}
    for name, prior in estimate.priors.items():
        pinned[name] = prior.written()
        value, how = declared[name]
        if name in estimate.parameters:
            mean, sd = prior_of(value, how, prior)
            sd_unit = "1" if prior.type == "lognormal" else how.unit
            pinned[name] |= {"mean": spell(mean, how.unit), "sd": spell(sd, sd_unit)}
    return pinned


def covariance_entry(controls: Controls, optimum: Optimum, caveats: list[str]) -> dict[str, Any] | None:
    """The covariance of the estimates that have an error, as a projection takes it. It may add to the `caveats`."""
    has_error = np.isfinite(optimum.errors.sd)
    names = [name for name, at in controls.packing.places.items() if np.all(has_error[at])]
    known = np.flatnonzero(np.isin(controls.names, names))
    if len(known) > _MOST_IN_A_COVARIANCE:
        caveats.append(f"It has over {_MOST_IN_A_COVARIANCE} estimates, so it hands on no errors for intervals.")
        return None
    matrix = controls.covariance_of_values(optimum.errors.covariance)[np.ix_(known, known)]
    return {"parameters": names, "matrix": matrix.tolist()} if names else None
