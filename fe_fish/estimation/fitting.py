"""A fit or a twin experiment, from a model's datasets to the summary of its estimates."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood, Estimate
from fe_fish.errors import InputError, SolverError
from fe_fish.estimation import uncertainty
from fe_fish.estimation.controls import SD
from fe_fish.estimation.diagnostics import runs_test
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.optimisers import Search, newton_step
from fe_fish.estimation.priors import LEAST_SD
from fe_fish.estimation.problem import Problem
from fe_fish.estimation.rounds import Rounds, TunedCost
from fe_fish.io.output.table_writing import worth_sampling
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.amounts import offset_of
from fe_fish.observations.likelihoods.compositions import Composition

# A fit has converged when a Newton step could lower the cost by less than this: a seventh of a standard error.
_CONVERGED = 0.01
_FEW = 30  # controls, up to which a Jacobian in every iteration pays even for deviations
_CATCH_MISSED = 0.1  # the share of a fleet's total by which the model may miss it without a warning
_OF_THE_PRIOR = 0.75  # the share of an estimate that its prior may decide without a warning
HELD_OUT = " (held out)"  # after a dataset's name, for its rows that are not fitted


def simulated(dataset: Dataset, predictions: Array, chosen: bool) -> Dataset:
    """The dataset with predictions for observations. Unless its rows were `chosen`, only well-fished samples stay."""
    rows = dataset.rows.assign(value=predictions[dataset.rows["slot"]])
    if dataset.is_composition:
        totals = rows.groupby("sample")["value"].transform("sum")
        if chosen:  # keep the samples' sizes
            rows["value"] *= dataset.rows.groupby("sample")["value"].transform("sum") / totals.clip(lower=1e-300)
        else:
            rows = rows[totals.groupby(rows["first"]).transform(lambda month: worth_sampling(month.to_numpy()))]
            rows = rows.assign(sample=pd.factorize(rows["sample"])[0])
    return dataclasses.replace(dataset, rows=rows)


def observed(dataset: Dataset, parameters: dict[str, float], random: np.random.Generator | None) -> Dataset:
    """A `simulated` dataset as it would be seen: with noise if there is a `random`, whose offset then stays.

    Without noise there is no dispersion to estimate, and an unstated one keeps its nominal value.
    """
    exact = dataset.rows["value"].to_numpy()
    likelihood = dataset.likelihood
    if random is None:
        seen = (
            likelihood_of(dataset).noiseless(exact, parameters) if dataset.power_law or dataset.distribution else exact
        )
        return dataclasses.replace(dataset, rows=dataset.rows.assign(value=seen), has_noise=False)
    if isinstance(likelihood, CatchLikelihood):
        likelihood = likelihood.model_copy(update={"offset": offset_of(exact, likelihood)})
    drawn = likelihood_of(dataset).draw(exact, parameters, random)
    return dataclasses.replace(dataset, rows=dataset.rows.assign(value=drawn), likelihood=likelihood)


class Optimum(NamedTuple):
    """The best controls that a fit has found, their errors, and its summary so far."""

    k: Array
    errors: uncertainty.Uncertainty
    summary: dict[str, Any]


@dataclass
class Fitter:
    """Minimises a journal's cost, and works out the errors and profiles of the estimates."""

    journal: Journal
    settings: Estimate
    progress: Callable[[str, int, int | None], None]

    def __post_init__(self) -> None:
        can = self.journal.has_information
        asked = self.settings
        has_many = self.journal.controls.deviation_priors and len(self.journal.controls.start) > _FEW
        self.method = asked.method or ("gauss-newton" if can and not has_many else "l-bfgs-b")
        self.hessian = asked.hessian or ("expected" if can else "observed")
        if not can and (self.method == "gauss-newton" or self.hessian == "expected"):
            raise InputError(
                'estimate: the negative binomial needs method = "l-bfgs-b" or "sine", and hessian = "observed"'
            )
        self.journal.needs_information = self.method == "gauss-newton"
        self.cost = TunedCost(self.journal)
        self._rounds = Rounds(self.journal, self.cost, self._hessian)

    def _new_search(self, label: str, lower: Array, upper: Array) -> Search:
        def report(iteration: int, cost: float) -> None:
            self.progress(f"{label}: cost {cost:.8g}", iteration, None)

        return Search(self.cost, lower, upper, self.settings.max_iterations, report)

    def _search(self, label: str, start: Array, lower: Array, upper: Array) -> Search:
        search = self._new_search(label, lower, upper)
        if self.cost.priors and (lower < upper).any():
            return self._rounds.further(search, self.method, start)
        return search.run(self.method, start)

    def _hessian(self, k: Array) -> Array:
        return self.cost.information(k) if self.hessian == "expected" else self._observed_hessian(k)

    def fit(self, start: Array) -> Optimum:
        """Search from `start`, and from any jittered starts."""
        controls = self.journal.controls
        journal = self.journal
        random = np.random.default_rng(self.settings.seed)
        starts = {"fit": start}
        for number in range(1, self.settings.restarts + 1):
            starts[f"restart {number}"] = controls.jittered(start, self.settings.jitter, random)
        first, *restarts = (partial(self._search, *each, controls.lower, controls.upper) for each in starts.items())
        if controls.deviation_priors:  # which the first search tunes for all
            searches = [self._rounds.first(self._new_search("fit", controls.lower, controls.upper), self.method, start)]
            journal.look_ahead(restarts)
        else:
            journal.look_ahead([first, *restarts])
            searches = [first()]
        warnings = []
        for number, restart in enumerate(restarts, 1):
            try:
                searches.append(restart())
            except SolverError as error:
                warnings.append(f"Restart {number} could not begin: {error}")
        best = min(searches, key=lambda search: search.costs[-1])
        k = best.points[-1]
        cost = best.costs[-1]
        gradient = self.cost.gradient(k)
        hessian = self._rounds.hessian_near(k)
        errors = uncertainty.analyse(hessian, k, gradient, controls, uncertainty.FLAT[self.hessian])
        reach = 0.5 * np.maximum(abs(k), 1)
        room = np.maximum(controls.lower - k, -reach), np.minimum(controls.upper - k, reach)
        left = newton_step(gradient, hessian, *room, uncertainty.FLAT[self.hessian])[1]
        converged = errors.is_minimum and left < _CONVERGED + 1e-8 * abs(cost)
        if not converged:
            warnings.append(
                f"The fit has NOT converged after {best.iterations} iterations: "
                + (f"the cost could still fall by about {left:.3g}. " if errors.is_minimum else "this is no minimum. ")
                + "Raise estimate.max_iterations, or start from fitted.toml. The errors given are not to be trusted."
            )
        if worse := sum(search.costs[-1] > cost + 1 for search in searches):
            warnings.append(f"{worse} of {len(searches)} starts ended at a higher cost: it may have several minima.")
        warnings += self._doubts_of_priors() + self._decided_by_priors(k, errors)
        warnings += [group["message"] for group in errors.undetermined]
        warnings += [
            f"{controls.names[i]} is at a bound, so it has no error." for i in np.flatnonzero(errors.at_bound).tolist()
        ]
        profiles = {name: partial(self._profile, name, k, errors) for name in self.settings.profiles}
        journal.look_ahead(list(profiles.values()))
        singles = controls.singles
        among_singles = np.ix_(singles, singles)
        summary = {
            "converged": bool(converged and (self._rounds.is_settled or not self.cost.priors)),
            "method": self.method,
            "iterations": best.iterations,
            "cost": cost,
            "prior_cost": controls.prior(k)[0] + self.cost.prior_change(k),
            "estimates": self._estimates(start, k, errors),
            "undetermined": errors.undetermined,
            "warnings": warnings,
            "correlation": _listed(errors.correlation[among_singles]),
            "covariance": _listed(controls.covariance_of_values(errors.covariance)[among_singles]),
            "hessian": {
                "kind": self.hessian,
                "matrix": _listed((hessian / np.outer(controls.scale, controls.scale))[among_singles]),
            },
            "profiles": {name: profile() for name, profile in profiles.items()},
            "restarts": [{"cost": s.costs[-1], "values": _singles(controls.values(s.points[-1]))} for s in searches],
            "history": {
                "cost": best.costs,
                "gradient_norm": best.slopes,
                "controls": _listed(np.array(best.points)[:, singles]),
            },
        }
        return Optimum(k, errors, summary)

    def _doubts_of_priors(self) -> list[str]:
        found = []
        if self.cost.priors and not self._rounds.is_settled:
            found.append("The sd or the bias correction of the deviations has not settled; fit fitted.toml again.")
        for prior in self.cost.priors:
            if prior.estimates_sd and prior.sd >= prior.most_sd:
                found.append(
                    f"The sd of {prior.name} has run to its limit, so the deviations make up for something else: a "
                    "parameter that is held at a wrong value, or data that scatter more than their likelihood says."
                )
            elif prior.estimates_sd and (prior.informed < 2 or prior.sd < 10 * LEAST_SD * prior.first_sd):
                found.append(f"The data show next to no variation in {prior.name}, so they do not determine its sd.")
        return found

    def _decided_by_priors(self, k: Array, errors: uncertainty.Uncertainty) -> list[str]:
        """A warning for each estimate that would follow the mean of its prior nearly all the way."""
        controls = self.journal.controls
        shares = errors.determined.diagonal() * controls.prior_information(k).diagonal()
        return [
            f"The prior decides {controls.names[i]}: only {max(0, 1 - shares[i]):.0%} of the information is from data."
            for i in controls.singles
            if shares[i] > _OF_THE_PRIOR
        ]

    def _observed_hessian(self, k: Array) -> Array:
        """Central differences of the adjoint's gradient, one-sided at a bound."""
        journal = self.journal
        journal.needs_information = False
        pairs = uncertainty.neighbours(k, journal.controls)
        journal.look_ahead([partial(journal.gradient, point) for pair in pairs for point in pair])
        columns = np.array([(self.cost.gradient(a) - self.cost.gradient(b)) / (a - b).sum() for a, b in pairs])
        journal.needs_information = self.method == "gauss-newton"
        return (columns + columns.T) / 2

    def _estimates(self, start: Array, k: Array, errors: uncertainty.Uncertainty) -> dict[str, Any]:
        """The summary's entry for each parameter, in its declared unit; then those for deviations and their sd."""
        c = self.journal.controls
        found: dict[str, Any] = {
            c.names[i]: {
                "value": float(c.scale[i] * k[i]),
                "unit": c.units[i],
                "sd": _listed(abs(c.scale[i]) * errors.sd[i]),
                "relative": float(k[i]) if c.start[i] else None,
                "start": float(c.scale[i] * start[i]),
                "at_bound": bool(errors.at_bound[i]),
            }
            for i in c.singles
        }
        for prior in self.cost.priors:
            scale = float(c.scale[prior.where.start])
            unit = c.units[prior.where.start]
            if prior.estimates_sd:
                found[prior.name + SD] = {
                    "value": scale * prior.sd,
                    "unit": unit,
                    "sd": scale * prior.sd / math.sqrt(2 * prior.informed) if prior.informed > 0.5 else None,
                    "relative": prior.sd / prior.first_sd,
                    "start": scale * prior.first_sd,
                    "at_bound": prior.sd >= prior.most_sd,
                }
            found[prior.name] = {
                "value": _listed(scale * k[prior.where]),
                "unit": unit,
                "sd": _listed(scale * errors.sd[prior.where]),
                "prior_mean": _listed(scale * prior.mean),
                "prior_sd": scale * prior.sd,
            }
        return found

    def _profile(self, name: str, k: Array, errors: uncertainty.Uncertainty) -> dict[str, Any]:
        controls = self.journal.controls
        index = self.journal.controls.names.index(name)
        return uncertainty.profile(
            index, k, errors.sd[index], controls, partial(self._search, f"profile of {name}"), self.journal.parts
        )


def _singles(values: dict[str, Any]) -> dict[str, float]:
    return {name: value for name, value in values.items() if not np.ndim(value)}


def _listed(values: Any) -> Any:
    """Nested lists with None for NaN, as JSON needs."""
    if np.ndim(values):
        return [_listed(inner) for inner in values]
    return float(values) if math.isfinite(values) else None


def comparisons(problem: Problem, k: Array, held_out: bool = False) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Each dataset's rows with `observed`, `predicted` and `residual`, and its share of the cost."""
    predictions = problem.predictions(k)
    parameters = problem.with_dispersions(predictions, k)
    tables = {}
    terms: dict[str, Any] = {}
    for dataset, likelihood, slots in problem.held_out if held_out else problem.terms:
        residuals = likelihood.residuals(predictions[slots], parameters)
        columns = {"observed": likelihood.observed, "predicted": likelihood.expected(predictions[slots], parameters)}
        columns |= {"fish": likelihood.fish} if isinstance(likelihood, Composition) else {}
        name = dataset.name + HELD_OUT if held_out else dataset.name
        tables[name] = dataset.rows.drop(columns=["value", "slot"]).assign(**columns, residual=residuals)
        terms[name] = {
            "kind": dataset.kind.name,
            "likelihood": likelihood.name or dataset.likelihood.type,
            "observations": len(slots),
            "cost": float(likelihood.cost(predictions[slots], parameters)[0]),
            "rms_residual": float(np.sqrt(np.mean(residuals**2))) if likelihood.has_standard_residuals else None,
            "runs_test": runs_test(tables[name], dataset.kind) if likelihood.has_standard_residuals else None,
        }
        if dataset.kind.is_removed:
            terms[name] |= {
                f"{column}_total": float(tables[name][column].sum()) for column in ("observed", "predicted")
            }
        if not held_out and (dispersion := problem.dispersions.get(dataset.name)):
            value = parameters[dispersion.name]
            terms[name]["cost"] += dispersion.cost(value)
            terms[name]["dispersion"] = {"name": dispersion.name, "value": value, "unit": dispersion.unit}
    return tables, terms


def misfits(terms: dict[str, Any]) -> Sequence[str]:
    """Warnings of residuals that scatter more than their likelihood says, and of catches that the model misses."""
    found = []
    for name, term in terms.items():
        if (term["rms_residual"] or 0) > 1.5:
            found.append(
                f"{name} scatters {term['rms_residual']:.3g} times as much as its likelihood says, so the errors are "
                "too small."
            )
        if term.get("observed_total", 0) > 0:
            share = term["predicted_total"] / term["observed_total"]
            if abs(share - 1) > _CATCH_MISSED:
                found.append(f"{name}: the fitted model removes {share:.0%} of the reported total.")
    return found
