"""The defaults before format 3, for the cases and the jobs that earlier releases stored.

Each function takes a case's entries with all defaults written out, and returns further entries by their dotted names.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from fe_fish.case.domain import CURRENTS, OTHERS, WALL
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.case.tagging import NOMINAL_DISPERSION, NOMINAL_GROWTH_SD
from fe_fish.case.units import spell


def former_dispersions(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The dispersions that earlier releases wrote out and held fixed, and that these entries leave to be estimated."""
    return {f"{path}.{key}": value for path, table, key, value in _dispersions(entries) if key not in table}


def _dispersions(entries: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any], str, Any]]:
    """For each dispersion: its table's dotted name, that table, its key, and its former default."""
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
    """The entries that make a lognormal catch fit its median, and that hold a Dirichlet-multinomial's theta at 1."""
    found: dict[str, Any] = {}
    for name, fleet in entries.get("fleets", {}).items():
        catch, lengths = (fleet.get(key) for key in ("catch_likelihood", "length_likelihood"))
        is_fitted = "catch" in fleet and "effort" in fleet
        if is_fitted and isinstance(catch, dict) and catch.get("type") == "lognormal" and "centre" not in catch:
            found[f"fleets.{name}.catch_likelihood.centre"] = "median"
        if isinstance(lengths, dict) and lengths.get("type") == "dirichlet-multinomial" and "theta" not in lengths:
            found[f"fleets.{name}.length_likelihood.theta"] = LengthLikelihood.nominal["theta"]
    return found


def former_edges(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entry that keeps a domain's edges in open sea as walls, unless there is no current to cross them."""
    forcing, parameters = entries.get("forcing", {}), entries.get("parameters", {})
    currents = [forcing.get(name, 0) for name in CURRENTS]
    currents += [parameters.get(name, 0) for name in ("drift_east", "drift_north")]
    is_still = all(str(current).split()[0] in ("0", "0.0") for current in currents) and not entries.get("laws")
    stated = entries.get("domain", {}).get("open", {})
    if is_still or entries.get("boundary") == "neumann" or isinstance(stated, str) or OTHERS in stated:
        return {}
    return {f"domain.open.{OTHERS}": WALL}
