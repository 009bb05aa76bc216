"""Sampling a fitted case's posterior: its chains, shared between groups of ranks, and the checks of their draws."""

import time
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from mpi4py import MPI

from fe_fish.advice.tasks import TaskResult, Tasks
from fe_fish.arrays import Array
from fe_fish.case.base_settings import EstimableSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import warn
from fe_fish.estimation import jobs
from fe_fish.estimation.chains import STATISTICS, NutsChain
from fe_fish.estimation.controls import SD_SUFFIX
from fe_fish.estimation.fitting import Fitter
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.posterior import Posterior
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.posterior import STOCK, Draws
from fe_fish.io.output.summaries import DrawnEntry, SampleSummary
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import Groups, on_root, together
from fe_fish.simulation.case import Case, settings_of, with_whole_start
from fe_fish.simulation.case_parameters import written_units
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.provenance import completed_summary
from fe_fish.simulation.run import Progress
from fe_fish.simulation.stock_series import SERIES
from fe_fish.stopping import stop_if_asked

B0 = "unfished_spawning_biomass_t"

# Draws are fit for use within these limits. The first two are those of Vehtari and others (2021).
_MOST_R_HAT, _LEAST_EFFECTIVE_DRAWS, _MOST_DIVERGING = 1.01, 400, 0.005
_SECONDS_BETWEEN_SAVES = 5.0
_QUANTILES = 0.5, 0.05, 0.95


class _Sampler:
    """Runs the chains of a case on the ranks of `comm`. Each saves its progress in the checkpoints."""

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, checkpoints: Checkpoints) -> None:
        """Read the case's observations, and run its model once."""
        self._settings = settings_of(case, EstimableSettings)
        self._comm, self._checkpoints = comm, checkpoints
        self.problem, predictor = jobs.problem_of(case, comm, ocean)
        self.series = predictor.stock_series(self.problem.parameters(self.problem.controls.start))

    @cached_property
    def _posterior(self) -> Posterior:
        """The posterior, whitened by the Hessian of the fit."""
        journal = Journal(self.problem, Groups(self._comm, self._comm.size), None)
        fitter = Fitter(journal, self._settings.estimate, lambda *ignored: None)
        return Posterior(self.problem, fitter.hessian_at(self.problem.controls.start))

    def chain(self, number: int, progress: Progress) -> TaskResult:
        """Run a chain, and return arrays (draw, ...) by name: "controls", the STATISTICS, and any "stock" and B0."""
        settings, name = self._settings.sample, f"chain-{number}"
        saved = on_root(self._comm, lambda: self._checkpoints.load(name) if name in self._checkpoints else {})
        chain = NutsChain(self._posterior, settings, number, saved)
        next_save = 0.0
        while not chain.is_done:
            stop_if_asked(self._comm)
            chain.advance()
            if self._comm.bcast(time.monotonic() > next_save) or chain.is_done:
                on_root(self._comm, lambda: self._checkpoints.save(name, chain.state()))
                next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
            progress(
                f"chain {number + 1} of {settings.chains}", len(chain.positions), settings.warm_up + settings.draws
            )
        controls, result = chain.kept()
        if self.series:
            stocks = [self.series.at(self.problem.parameters(k), is_near=False) for k in controls]
            result |= {"stock": np.array([each.yearly for each in stocks]), B0: np.array([each.b0 for each in stocks])}
        return result | {"controls": np.array(controls)}


def sample(
    case: Case, comm: MPI.Intracomm, checkpoints: Checkpoints, progress: Progress
) -> tuple[Draws, SampleSummary]:
    """Draw from the posterior of a fitted case's estimates, and return the draws and their summary.

    Groups of the ranks of `comm` share the chains, and save them in the `checkpoints`. All ranks must call this.
    """
    settings = settings_of(case, EstimableSettings, "sampling")
    jobs.check_case(case)
    for name in settings.estimate.parameters:
        if name.endswith(SD_SUFFIX) and name.removesuffix(SD_SUFFIX) in settings.estimate.parameters:
            warn(f"{name} is held at its estimate, so the draws leave out its error.")
    ocean = ocean_of(case, comm) if isinstance(settings, OceanSettings) else None
    on_root(comm, checkpoints.begin)
    with jobs.groups_for(settings.estimate, settings.sample.chains, comm, ocean) as groups:
        with together(comm):
            sampler = _Sampler(case if groups.count == 1 else with_whole_start(case), groups.group, ocean, checkpoints)
        tasks = {f"chain {n + 1}": partial(sampler.chain, n, progress) for n in range(settings.sample.chains)}
        chains = list(Tasks(groups, checkpoints, lambda *ignored: None).run("sample", tasks).values())
    by_name = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
    controls = sampler.problem.controls
    places = controls.packing.places
    stock = {}
    if sampler.series:
        stock = dict(zip(SERIES, np.moveaxis(by_name["stock"], 2, 0), strict=True)) | {B0: by_name[B0]}
        stock = stock if stock[B0].all() else {name: stock[name] for name in SERIES if name != "b_over_b0"}
    draws = Draws(
        {name: (controls.scale * by_name["controls"])[..., place] for name, place in places.items()},
        {name: controls.units[controls.names.index(name)] for name in places},
        stock,
        sampler.series.years if sampler.series else np.empty(0, int),
        {name: by_name[name] for name in STATISTICS},
    )
    entries = summary_entries(draws, settings.sample.max_depth)
    entries["groups_of_ranks"] = groups.count
    for name, unit in written_units(case, draws.parameters).items():
        entries["estimates"][name]["case_unit"] = unit
    return draws, completed_summary("sample", case, entries, comm)


def _checks(values: Array) -> tuple[float, float]:
    """Return the highest R-hat and the least effective size, of the bulk or a tail, of some draws (chain, draw, ...).

    Quantities that are the same in all draws are passed over.
    """
    by_quantity = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
    varying = by_quantity[np.ptp(by_quantity, axis=(1, 2)) > 1e-9 * abs(by_quantity).max(axis=(1, 2))]
    if not len(varying):
        return 1.0, float(values.shape[0] * values.shape[1])
    with np.errstate(all="ignore"):  # a chain that never moves has no variance
        sizes = array_stats.ess(varying), array_stats.ess(varying, method="tail", prob=_QUANTILES[1:])
        r_hat = array_stats.rhat(varying)
    return float(np.nan_to_num(r_hat, nan=99, posinf=99).max()), float(np.nan_to_num(sizes).min())


def _entry(values: Array) -> DrawnEntry:
    """Return the median, the 90% interval and the checks of some draws (chain, draw, ...)."""
    median, lower, upper = np.quantile(values, _QUANTILES, axis=(0, 1)).tolist()
    r_hat, effective_draws = _checks(values)
    return {"value": median, "lower": lower, "upper": upper, "r_hat": r_hat, "effective_draws": effective_draws}


def _objections(entries: dict[str, DrawnEntry], diverging: Array) -> Iterator[str]:
    """Yield a clause for each reason not to use some draws, given each quantity's entry and which draws diverged."""
    name = max(entries, key=lambda name: entries[name]["r_hat"])
    if (r_hat := entries[name]["r_hat"]) > _MOST_R_HAT:
        yield f"the chains disagree on {name}, whose R-hat of {r_hat:.3f} is above {_MOST_R_HAT}; raise sample.draws"
    name = min(entries, key=lambda name: entries[name]["effective_draws"])
    if (size := entries[name]["effective_draws"]) < _LEAST_EFFECTIVE_DRAWS:
        yield f"{name} has {size:.0f} effective draws, and needs {_LEAST_EFFECTIVE_DRAWS}; raise sample.draws"
    if diverging.mean() > _MOST_DIVERGING:
        yield f"{diverging.mean():.1%} of them diverged; raise sample.acceptance, or give weak estimates priors"


def summary_entries(draws: Draws, max_depth: int) -> dict[str, Any]:
    """Return the entries of a SampleSummary that follow from some draws, whose trees had at most this depth."""
    estimates = {name: _entry(values) for name, values in draws.parameters.items()}
    series = {name: _entry(values) for name, values in draws.stock.items()}
    diverging, steps = draws.statistics["diverging"], draws.statistics["n_steps"]
    objections = list(_objections(estimates | {STOCK + name: entry for name, entry in series.items()}, diverging))
    warnings = [f"These draws must NOT be used: {objection}." for objection in objections]
    if 0 < diverging.mean() <= _MOST_DIVERGING:
        warnings.append(f"{diverging.sum()} of {diverging.size:,} draws diverged, so the far tails may be too thin.")
    if (share := (steps >= 2**max_depth - 1).mean()) > 0.1:
        warnings.append(f"{share:.0%} of the draws were cut short by sample.max_depth, which slows the chains.")
    return {
        "usable": not objections,
        "chains": diverging.shape[0],
        "draws": diverging.size,
        "divergences": int(diverging.sum()),
        "gradients": int(steps.sum()),
        "estimates": {name: {**entry, "unit": draws.units[name]} for name, entry in estimates.items()},
        **({"series": {"year": draws.years.tolist(), **series}} if series else {}),
        "warnings": warnings,
    }
