"""Minimising a cost, with restarts, and finding the errors and the profiles of the estimates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.estimation import Estimate
from fe_fish.errors import InputError, SolverError
from fe_fish.estimation import laplace, uncertainty
from fe_fish.estimation.controls import SD_SUFFIX
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.optimisers import CONVERGED_GAIN, NEGLIGIBLE_GAIN, Search
from fe_fish.estimation.phases import after_phases
from fe_fish.estimation.priors import MIN_SD_SHARE
from fe_fish.estimation.rounds import Rounds, TunedCost
from fe_fish.estimation.summary_entries import EstimateEntries, OptimumEntries, ProfileEntry
from fe_fish.simulation.stock import ratio

_MAX_CONTROLS_FOR_GAUSS_NEWTON = 30  # with deviations and more controls, a Jacobian in each iteration does not pay
_MAX_PRIOR_SHARE = 0.75  # of the information on an estimate, that may come from its prior without a warning


class Optimum(NamedTuple):
    """The best controls k that a fit has found, their errors, and the entries that they give the summary."""

    k: Array
    errors: uncertainty.Uncertainty
    entries: OptimumEntries
    stock_slopes: Array  # (control, period): of the SSB in kg at each period's end, or with no periods if not known


@dataclass
class Fitter:
    """Minimises a journal's cost, and works out the errors and profiles of the estimates."""

    journal: Journal
    settings: Estimate
    progress: Callable[[str, int, int | None], None]  # is called with a label, the iterations so far and those expected
    negligible_gain: float = NEGLIGIBLE_GAIN  # of the cost, at which a fit with deviations ends
    gives_errors: bool = True  # if not, a fit with deviations may end with the Hessian of an earlier point

    def __post_init__(self) -> None:
        """Choose the method and the kind of Hessian where the settings do not, and set up the journal for them.

        This sets the journal's `uses_jacobians` and, for an observed Hessian, its `gradient_tolerance`. Raises
        InputError if a choice needs the Fisher information, and a likelihood has none.
        """
        has_information = self.journal.has_information
        settings = self.settings
        controls = self.journal.controls
        has_many_deviations = controls.deviation_priors and len(controls.start) > _MAX_CONTROLS_FOR_GAUSS_NEWTON
        self.method = settings.method or ("gauss-newton" if has_information and not has_many_deviations else "l-bfgs-b")
        self.hessian = settings.hessian or ("expected" if has_information else "observed")
        if not has_information and (self.method == "gauss-newton" or self.hessian == "expected"):
            raise InputError(
                'estimate: the negative binomial needs method = "l-bfgs-b" or "sine", and hessian = "observed"'
            )
        self.journal.uses_jacobians = self.method == "gauss-newton"
        if self.hessian == "observed":
            self.journal.gradient_tolerance = 0.0
        self.cost = TunedCost(self.journal)
        self._rounds = Rounds(self.journal, self.cost, self.hessian_at, self.gives_errors)

    def _new_search(self, label: str, lower: Array, upper: Array) -> Search:
        """Return a search within these bounds on the controls, not yet begun, that reports its progress as `label`.

        Its Gauss-Newton trial points get the best value of each free factor on the predictions, such as an index's
        catchability.
        """

        def report(iteration: int, cost: float) -> None:
            """Pass an iteration's number and cost to `progress`, with the iterations that are expected in all."""
            self.progress(f"{label}: cost {cost:.8g}", iteration, search.expected_iterations())

        refine = partial(self.journal.with_best_factors, is_free=lower < upper)
        search = Search(self.cost, lower, upper, self.settings.max_iterations, report, refine, self.negligible_gain)
        return search

    def _minimise(self, label: str, start: Array, lower: Array, upper: Array) -> Search:
        """Minimise the cost from the controls `start` within these bounds, and return the finished search.

        The priors of any deviations stay as they are. `label` names the search in reports of progress.
        """
        search = self._new_search(label, lower, upper)
        if self.cost.priors and (lower < upper).any():
            return self._rounds.run_further(search, self.method, start)
        return search.run(self.method, start)

    def hessian_at(self, k: Array) -> Array:
        """Return the cost's Hessian at the controls k, of the kind that `hessian` names: "expected" or "observed"."""
        return self.cost.information(k) if self.hessian == "expected" else self._observed_hessian(k)

    def _search_from_all_starts(self, start: Array) -> tuple[list[Search], list[str]]:
        """Return the searches from `start` and from each jittered start, and a warning for each restart that failed.

        A SolverError in the search from `start` itself is raised. That search also tunes the priors of any deviations.
        """
        controls = self.journal.controls
        random = np.random.default_rng(self.settings.seed)
        starts = {"fit": start}
        for number in range(1, self.settings.restarts + 1):
            starts[f"restart {number}"] = controls.jittered(start, self.settings.jitter, random)
        first, *restarts = (
            partial(self._minimise, label, point, controls.lower, controls.upper) for label, point in starts.items()
        )
        if controls.deviation_priors:  # the first search tunes these for all others, so it must be done before them
            search = self._new_search("fit", controls.lower, controls.upper)
            searches = [self._rounds.run_first(search, self.method, start)]
            self.journal.precompute(restarts)
        else:
            self.journal.precompute([first, *restarts])
            searches = [first()]
        warnings = []
        for number, restart in enumerate(restarts, 1):
            try:
                searches.append(restart())
            except SolverError as error:
                warnings.append(f"Restart {number} could not begin: {error}")
        return searches, warnings

    def fit(self, start: Array) -> Optimum:
        """Minimise the cost from the controls `start` and from any jittered starts, and return the best optimum.

        Any phases come first, and the jittered starts are about their end. The optimum includes its errors and any
        profiles. A fit that does not converge raises no error, but says so in its entries. All ranks must call this.
        """
        journal = self.journal
        controls = journal.controls
        searches, warnings = self._search_from_all_starts(
            after_phases(journal, self.settings.phases, start, self.progress)
        )
        best = min(searches, key=lambda search: search.costs[-1])
        k = minimum = best.points[-1]
        cost = best.costs[-1]
        gradient = self.cost.gradient(k)
        hessian = self.hessian_at(near := self._rounds.point_near(k))
        flat = uncertainty.FLAT_EIGENVALUE[self.hessian]
        errors = uncertainty.analyse(hessian, k, gradient, controls, flat, self.cost.prior_information(k))
        possible_gain = best.remaining_step(hessian, flat)[1]
        converged = errors.is_minimum and possible_gain < CONVERGED_GAIN + 1e-8 * abs(cost)
        correlated, stock_slopes, size_change = dict[str, float](), np.empty((len(k), 0)), None
        if converged and self.gives_errors and journal.has_information:
            correlated, excess, known, stock_slopes = journal.beyond_the_hessian(near)
            if self.cost.priors and stock_slopes.size and self.settings.deviations == "integrated":
                try:
                    k, size_change = self._with_deviations_integrated(k, near, stock_slopes, errors)
                except SolverError as error:
                    warnings.append(
                        f"The deviations could not be integrated out, so the stock may be too small: {error}"
                    )
            correlated = correlated if self.settings.residuals == "correlated" else {}
            errors = errors.sandwiched(known, bool(correlated) * excess) if correlated or known.any() else errors
        if not converged:
            reason = (
                f"the cost could still fall by about {possible_gain:.3g}" if errors.is_minimum else "this is no minimum"
            )
            warnings.append(
                f"The fit has NOT converged after {best.iterations} iterations: {reason}. "
                "Raise estimate.max_iterations, or start from fitted.toml. The errors given are not to be trusted."
            )
        if n_worse := sum(search.costs[-1] > cost + 1 for search in searches):
            warnings.append(f"{n_worse} of {len(searches)} starts ended at a higher cost: it may have several minima.")
        warnings += self._deviation_prior_warnings() + self._dominant_prior_warnings(k, errors)
        warnings += [group["message"] for group in errors.undetermined]
        warnings += [
            f"{controls.names[i]} is at a bound, so it has no error." for i in np.flatnonzero(errors.at_bound).tolist()
        ]
        profiles = {name: partial(self._profile, name, minimum, errors) for name in self.settings.profiles}
        journal.precompute(list(profiles.values()))
        scalar_indices = controls.scalar_indices
        among_scalars = np.ix_(scalar_indices, scalar_indices)
        entries: OptimumEntries = {
            "converged": bool(converged and (self._rounds.is_settled or not self.cost.priors)),
            "method": self.method,
            "iterations": best.iterations,
            "cost": cost if k is minimum else self.cost.cost(k),
            "prior_cost": controls.prior_cost(k)[0] + self.cost.prior_change(k),
            "estimates": self._estimate_entries(start, k, errors),
            "undetermined": errors.undetermined,
            "warnings": warnings,
            "correlated_residuals": correlated,
            "correlation": _for_json(errors.correlation[among_scalars]),
            "covariance": _for_json(controls.physical_covariance(errors.covariance)[among_scalars]),
            "hessian": {
                "kind": self.hessian,
                "matrix": _for_json((hessian / np.outer(controls.scale, controls.scale))[among_scalars]),
            },
            "profiles": {name: profile() for name, profile in profiles.items()},
            "restarts": [
                {"cost": search.costs[-1], "values": _scalars_of(controls.values(search.points[-1]))}
                for search in searches
            ],
            "history": {
                "cost": best.costs,
                "gradient_norm": best.gradient_norms,
                "controls": _for_json(np.array(best.points)[:, scalar_indices]),
            },
        }
        if size_change is not None:
            entries["size_change_by_integration"] = size_change
        return Optimum(k, errors, entries, stock_slopes)

    def _with_deviations_integrated(
        self, k: Array, near: Array, stock_slopes: Array, errors: uncertainty.Uncertainty
    ) -> tuple[Array, float]:
        """Return the controls after Laplace's correction of the minimum k, and its relative change of the stock's size.

        That size is the mean logarithm of the SSB, whose `stock_slopes` (control, period) were taken at `near`.
        """
        controls = self.journal.controls
        size_slopes = ratio(stock_slopes, self.journal.spawning_biomass(k)).mean(axis=1)
        direction = laplace.size_direction(size_slopes, errors.pseudo_inverse, np.array(controls.scalar_indices, int))
        moved = laplace.integrated(self.cost, controls, k, near, direction) if direction.any() else k
        return moved, float(size_slopes @ (moved - k))

    def _deviation_prior_warnings(self) -> list[str]:
        """Return warnings if the deviations' priors have not settled, or if the data do not determine an sd."""
        warnings = []
        if self.cost.priors and not self._rounds.is_settled:
            warnings.append("The sd or the bias correction of the deviations has not settled; fit fitted.toml again.")
        for prior in self.cost.priors:
            if prior.estimates_sd and prior.sd >= prior.max_sd:
                warnings.append(
                    f"The sd of {prior.name} has run to its limit, so the deviations make up for something else: a "
                    "parameter that is held at a wrong value, or data that vary more than their likelihood says."
                )
            elif prior.estimates_sd and (prior.n_informed < 2 or prior.sd < 10 * MIN_SD_SHARE * prior.case_sd):
                warnings.append(f"The data show next to no variation in {prior.name}, so they do not determine its sd.")
        return warnings

    def _dominant_prior_warnings(self, k: Array, errors: uncertainty.Uncertainty) -> list[str]:
        """Return a warning of any scalar estimates in k that have over 75% of their information from their priors."""
        controls = self.journal.controls
        shares = errors.pseudo_inverse.diagonal() * controls.prior_information(k).diagonal()
        names = [controls.names[i] for i in controls.scalar_indices if shares[i] > _MAX_PRIOR_SHARE]
        warning = f"The prior decides {', '.join(names)}: the data give under a quarter of the information."
        return [warning] if names else []

    def _observed_hessian(self, k: Array) -> Array:
        """Return the Hessian at the controls k from central differences of the gradient, one-sided at a bound."""
        journal = self.journal
        journal.uses_jacobians = False
        pairs = uncertainty.difference_points(k, journal.controls)
        journal.precompute([partial(journal.gradient, point) for pair in pairs for point in pair])
        columns = np.array([(self.cost.gradient(a) - self.cost.gradient(b)) / (a - b).sum() for a, b in pairs])
        journal.uses_jacobians = self.method == "gauss-newton"
        return (columns + columns.T) / 2

    def _estimate_entries(self, start: Array, k: Array, errors: uncertainty.Uncertainty) -> EstimateEntries:
        """Return the summary's `estimates` for a fit that went from the controls `start` to k.

        The scalar parameters come first. Each varying parameter follows, with its sd if that is estimated, and its
        deviations.
        """
        controls = self.journal.controls
        prior_shares = np.where(np.isfinite(errors.sd), errors.prior_shares(np.eye(len(k))), np.nan)
        entries: EstimateEntries = {
            controls.names[i]: {
                "value": float(controls.scale[i] * k[i]),
                "unit": controls.units[i],
                "sd": _for_json(abs(controls.scale[i]) * errors.sd[i]),
                "relative": float(k[i]) if controls.start[i] else None,
                "start": float(controls.scale[i] * start[i]),
                "at_bound": bool(errors.at_bound[i]),
                "prior_share": _for_json(prior_shares[i]),
            }
            for i in controls.scalar_indices
        }
        for prior in self.cost.priors:
            scale = float(controls.scale[prior.where.start])
            unit = controls.units[prior.where.start]
            if prior.estimates_sd:
                entries[prior.name + SD_SUFFIX] = {
                    "value": scale * prior.sd,
                    "unit": unit,
                    "sd": scale * prior.sd / math.sqrt(2 * prior.n_informed) if prior.n_informed > 0.5 else None,
                    "relative": prior.sd / prior.case_sd,
                    "start": scale * prior.case_sd,
                    "at_bound": prior.sd >= prior.max_sd,
                }
            entries[prior.name] = {
                "value": _for_json(scale * k[prior.where]),
                "unit": unit,
                "sd": _for_json(scale * errors.sd[prior.where]),
                "prior_share": _for_json(prior_shares[prior.where]),
                "prior_mean": _for_json(scale * prior.mean),
                "prior_sd": scale * prior.sd,
            }
        return entries

    def _profile(self, name: str, k: Array, errors: uncertainty.Uncertainty) -> ProfileEntry:
        """Return the likelihood profile of the parameter with this name, around the estimates k."""
        controls = self.journal.controls
        index = controls.names.index(name)
        minimise = partial(self._minimise, f"profile of {name}")
        return uncertainty.profile(index, k, errors, controls, minimise, self.journal.dataset_costs)


def _scalars_of(values: dict[str, Any]) -> dict[str, float]:
    """Return the parameter values that are single numbers, leaving out the arrays of deviations."""
    return {name: value for name, value in values.items() if not np.ndim(value)}


def _for_json(values: Any) -> Any:
    """Convert a number or an array to a float or nested lists, with None for NaN and infinity, as JSON needs."""
    if np.ndim(values):
        return [_for_json(inner) for inner in values]
    return float(values) if math.isfinite(values) else None
