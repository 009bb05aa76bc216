"""What releases before format 3 wrote and assumed, for the cases and the jobs that they stored.

The functions `former_...` take a case's entries as such a release wrote them. They return the entries to add, by their
dotted names.
"""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any

from fe_fish.case.declare import Table
from fe_fish.case.domain import CURRENTS, OTHERS, WALL
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.case.stored_entries import declared_keys
from fe_fish.case.tagging import NOMINAL_DISPERSION, NOMINAL_GROWTH_SD
from fe_fish.case.units import spell

# The keys whose defaults format 2 wrote out, by the key of their table: "" is the top of the case, and "file" is any
# table that names a file. A finished job's fingerprint is a hash of those entries. Never add a new key to this record.
_WRITTEN_BY_FORMAT_2 = {
    "": (
        "title notes estimate twin solver time spin_up fleets indices varying output projection scenarios regions "
        "size initial parameters boundary ages reading vertical_movement pooled_squares migration rings resolution "
        "unit season survival rates start catch_error reference reference_name"
    ),
    "age": "steps_per_month",
    "ages": "months juveniles mature plus_group",
    "catch": "columns stages fleets",
    "catch_likelihood": "type unit zero_share",
    "closure": "months fleets effort",
    "domain": "resolution",
    "estimate": (
        "parameters bounds priors max_iterations skip_months held_out_months spin_up profiles restarts jitter seed "
        "memory solver_tolerance"
    ),
    "file": (
        "variable scale more_files columns select sets add_up position climatology zero_outside intensity of "
        "selectivity exponent likelihood grows mixing initial_loss shedding reporting recaptured_by by_fleet "
        "misplaced alone min_depth bin"
    ),
    "fishing": "catchability rates",
    "fleets": "catchability selectivity catch_likelihood length_likelihood trend effort_scale",
    "forcing": "current_east current_north topography oxygen_by",
    "growth": "min_days length_types",
    "initial": "density decay",
    "laws": "replaced terms functions parameters",
    "length_likelihood": "type sample_size",
    "output": "size_bins tables checkpoint_interval grid field",
    "parameters": (
        "temperature_slope temperature_threshold temperature_exponent forage_half_saturation forage_exponent "
        "diffusion_min diffusion_max swim_speed gradient_half_saturation growth_rate growth_decline dispersion_base "
        "dispersion_growth fecundity_max fecundity_slope maturity_length weight_coefficient weight_exponent "
        "recruitment_max spawning_half_saturation recruit_length natural_mortality mortality_exponent "
        "mortality_length spawning_temperature spawning_tolerance larval_half_saturation seasonal_half_saturation "
        "adult_temperature adult_tolerance oxygen_slope oxygen_threshold diffusion_half_saturation larvae_per_adult "
        "crowding predation_max predation_decline senescence_max senescence_slope senescence_age "
        "mortality_variability larvae_unit energy_transfer wet_weight cannibalism_density forage_saturation "
        "season_trigger season_steepness ration competition hunger_exponent speed_decline taxis_length dispersal_time "
        "gradient_damping larval_diffusion current_resistance fecundity growth_coefficient asymptotic_length "
        "dispersion mortality spawning_peak spawning_concentration egg_length ring_date first_ring_age"
    ),
    "projection": (
        "years forcing quotas thresholds caveats draws seed reference_points tolerance impact catch_loss "
        "random_closures ranks_each"
    ),
    "recruitment": "spawners spread map",
    "resolution": "cells steps",
    "rule": "trigger limit lag error every",
    "scenarios": "effort catch closure warming changes",
    "selectivity": "type",
    "simulation": "gamma newborn_survival",
    "size": "range cells",
    "solver": "tolerance max_iterations cache backend petsc",
    "spin_up": "years max_years",
    "time": "start months calendar step scheme",
    "twin": "perturbation noise seed",
    "varying": "values",
}


def as_format_2(entries: Mapping[str, Any], settings: Table) -> dict[str, Any]:
    """Return a copy of the `entries` written from `settings`, without the defaults that format 2 did not write.

    Keys that the case states, and those of a user's own model, are kept. An unstated `projection.thresholds` becomes
    [], as format 2 wrote it. Where `entries` has such a default at its top level under a dotted name, it becomes None
    in place of being left out. The dispersions that format 2 wrote are not added: see `former_dispersions`.
    """
    former = copy.deepcopy(dict(entries))
    for key in declared_keys(settings):
        if key.is_stated or not key.is_built_in:
            continue
        table_key = "file" if "file" in type(key.table).model_fields else key.table_key
        if key.name not in _WRITTEN_BY_FORMAT_2.get(table_key, "").split():
            key.table_in(former).pop(key.name, None)
            if key.dotted_name in former:
                former[key.dotted_name] = None
        elif key.dotted_name == "projection.thresholds":
            key.table_in(former)[key.name] = []
    return former


def former_dispersions(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the dispersions that these entries leave to be estimated, at the values that earlier releases fixed.

    The keys are dotted names. Every dispersion that is not stated is included, whatever its likelihood's type.
    """
    return {f"{path}.{key}": value for path, table, key, value in _dispersions(entries) if key not in table}


def _dispersions(entries: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any], str, Any]]:
    """Yield for each dispersion in a case: its table's dotted name, that table, its key, and its former default."""
    for name, fleet in entries.get("fleets", {}).items():
        for key, value in CatchLikelihood.nominal.items():
            yield f"fleets.{name}.catch_likelihood", fleet.get("catch_likelihood", {}), key, value
        lengths = fleet.get("length_likelihood", {})
        yield f"fleets.{name}.length_likelihood", lengths, "sd", LengthLikelihood.nominal["sd"]
    for name, index in entries.get("indices", {}).items():
        yield f"indices.{name}", index, "dispersion", CatchLikelihood.nominal["dispersion"]
    if tags := entries.get("tags"):
        yield "tags", tags, "dispersion", NOMINAL_DISPERSION
        if "growth" in tags:
            yield "tags.growth", tags["growth"], "sd", spell(NOMINAL_GROWTH_SD, "m")


def former_likelihoods(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that fit a lognormal catch by its median, and hold a Dirichlet-multinomial's theta at 1.

    The keys are dotted names. A key that the case's `entries` already state is left out.
    """
    pinned: dict[str, Any] = {}
    for name, fleet in entries.get("fleets", {}).items():
        catch, lengths = (fleet.get(key) for key in ("catch_likelihood", "length_likelihood"))
        is_fitted = "catch" in fleet and "effort" in fleet
        if is_fitted and isinstance(catch, dict) and catch.get("type") == "lognormal" and "centre" not in catch:
            pinned[f"fleets.{name}.catch_likelihood.centre"] = "median"
        if isinstance(lengths, dict) and lengths.get("type") == "dirichlet-multinomial" and "theta" not in lengths:
            pinned[f"fleets.{name}.length_likelihood.theta"] = LengthLikelihood.nominal["theta"]
    return pinned


def former_edges(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entry that keeps a domain's edges in open sea as walls, or {} if no current can cross them.

    The entry is {"domain.open.others": "wall"}. No current can cross if currents and drift are zero and the case has no
    table `laws`. The result is also {} if the case's `entries` say what the other edges do, or have the boundary
    condition "neumann".
    """
    forcing, parameters = entries.get("forcing", {}), entries.get("parameters", {})
    currents = [forcing.get(name, 0) for name in CURRENTS]
    currents += [parameters.get(name, 0) for name in ("drift_east", "drift_north")]
    is_still = all(str(current).split()[0] in ("0", "0.0") for current in currents) and not entries.get("laws")
    stated = entries.get("domain", {}).get("open", {})
    if is_still or entries.get("boundary") == "neumann" or isinstance(stated, str) or OTHERS in stated:
        return {}
    return {f"domain.open.{OTHERS}": WALL}


def former_oldest_class(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entry by which fish leave the model at the oldest age of `[age]`, or {} if `plus_group` is stated."""
    return {} if "plus_group" in entries.get("age", {}) else {"age.plus_group": False}


def without_empty_thresholds(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of stored entries without `projection.thresholds = []`, which stood for the default."""
    kept = copy.deepcopy(dict(entries))
    if kept.get("projection", {}).get("thresholds") == []:
        del kept["projection"]["thresholds"]
    return kept


def without_former_defaults(
    entries: Mapping[str, Any], former_defaults: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> dict[str, Any]:
    """Return a copy of a case's entries without those that reading a case file of format 2 would have added.

    `former_defaults` is `Settings.former_defaults` of the case's model. An entry is removed only if it has the value
    that this would add. An empty `domain.open` is removed too.
    """
    kept = copy.deepcopy(dict(entries))
    for name, pinned in former_defaults(_without_keys(kept, {"centre", "theta", OTHERS, "plus_group"})).items():
        *tables, key = name.split(".")
        table = reduce(lambda outer, inner: outer.get(inner, {}), tables, kept)
        if table.get(key) == pinned:
            del table[key]
    if kept.get("domain", {}).get("open") == {}:
        del kept["domain"]["open"]
    return kept


def _without_keys(entry: Any, keys: Collection[str]) -> Any:
    """Return a copy of an entry with these keys removed from all the dictionaries that are nested in it."""
    if not isinstance(entry, dict):
        return entry
    return {key: _without_keys(value, keys) for key, value in entry.items() if key not in keys}
