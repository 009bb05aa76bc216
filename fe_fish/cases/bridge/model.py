"""The case of a whole Stock Synthesis model."""

import re
from pathlib import Path

import numpy as np

from fe_fish.cases import CASE_FILE
from fe_fish.cases.bridge import fisheries
from fe_fish.cases.bridge.biology import add_groups
from fe_fish.cases.bridge.conversions import LENGTH, PLAIN, RATE
from fe_fish.cases.bridge.draft import Draft
from fe_fish.cases.bridge.recruitment import add_migration, add_recruitment, add_settlements
from fe_fish.cases.bridge.samples import SampleTables
from fe_fish.cases.bridge.selectivity import Curves
from fe_fish.cases.bridge.source import read_source
from fe_fish.cases.bridge.tags import add_tags
from fe_fish.cases.bridge.timing import Timing
from fe_fish.cases.bridge.weights import add_weights
from fe_fish.cases.converted import LEFT_OUT

_AMOUNTS = "catch", "initial_catch", "discards", "indices", "releases", "recaptures"
_SAMPLES = "lengths", "ages", "ageing_errors", "mean_sizes", "sizes_at_age", "weights_at_age"
FILES = CASE_FILE, LEFT_OUT, *(f"{name}.csv" for name in (*_AMOUNTS, *_SAMPLES))

_BY_SPAWNING_RATIO, _BY_BIOMASS, _AS_LAST_YEAR = 1, 3, 4  # the methods of a proxy for MSY


def drafted(starter: Path) -> Draft:
    """Return the case for the model whose starter file is at this path.

    Raises InputError, with a file and a line, if the model is faulty or has an option that cannot be carried over.
    """
    draft = Draft(source := read_source(starter))
    _add_dimensions(draft)
    add_weights(draft)
    add_groups(draft)
    add_recruitment(draft)
    add_settlements(draft)
    add_migration(draft)
    curves = [Curves(draft, is_by_age) for is_by_age in (False, True)]

    def add_region(fleet: int, path: str) -> None:
        """Begin the table of this dotted name, for a gear that works where the fleet with this number does."""
        draft.set(path, {"region": source.region(source.data.fleets["area"][fleet])} if source.data.areas > 1 else {})

    def add_mirror(fleet: int, path: str) -> None:
        """Add a further gear under this dotted name, which is like the fleet with this number."""
        add_region(fleet, path)
        for each in curves:
            each.add_mirror(fleet, path)

    for fleet in source.data.fleets.index:
        add_region(fleet, source.path_of(fleet))
        for each in curves:
            each.add(fleet, source.path_of(fleet))
    timing = Timing(source)
    fisheries.add_catches(draft)
    fisheries.add_discards(draft, timing.fitted(source.data.discards))
    fisheries.add_indices(draft, timing.fitted(source.data.indices))
    SampleTables(draft, timing, add_mirror).add()
    add_tags(draft)
    _add_reference(draft)
    _note_differences(draft)
    draft.tables = {name: table for name, table in draft.tables.items() if len(table)}
    return draft


def _add_dimensions(draft: Draft) -> None:
    """Add the model's name, its regions, years, ages and lengths, and its highest F."""
    source, data = draft.source, draft.source.data
    draft.set("model", "age-structured")
    draft.set("title", re.sub(r"[^\w .-]", "_", source.files[0].resolve().parent.name))
    if data.areas > 1:
        draft.set("regions", [source.region(area + 1) for area in range(data.areas)])
    draft.set("max_fishing", RATE.written(source.control.max_fishing), source.control.lines["fishing"])
    draft.set("time.years", [data.first_year, data.last_year], data.lines["season_months"], data.path)
    draft.set("time.seasons", list(map(PLAIN.written, source.season_months)), data.lines["season_months"], data.path)
    draft.set("time.subseasons", max(data.subseasons, 2), data.lines["spawning_month"], data.path)
    draft.set("time.spawning_month", data.spawning_month, data.lines["spawning_month"], data.path)
    draft.set("age.max", source.years_of(data.oldest), data.lines["spawning_month"], data.path)
    edges, line = source.edges, data.lines["population_bins"]
    if np.allclose(np.diff(edges), edges[1] - edges[0]):
        draft.set(
            "size", {"range": list(map(LENGTH.written, edges[[0, -1]])), "cells": len(edges) - 1}, line, data.path
        )
    else:
        draft.set("size.edges", list(map(LENGTH.written, edges)), line, data.path)


def _add_reference(draft: Draft) -> None:
    """Add the conditions of the reference points, and the definition of F."""
    source, forecast = draft.source, draft.source.forecast
    for name in ("biology", "selectivity", "effort", "settlement"):
        draft.set(f"reference.{name}_years", list(forecast.years[name]))
    for fleet, rows in forecast.effort.groupby("fleet") if len(forecast.effort) else ():
        if fleet in source.fisheries:
            by_season = (
                rows.groupby("season")["effort"].last().reindex(range(1, len(source.season_months) + 1), fill_value=0.0)
            )
            draft.set(f"reference.effort.{source.names[fleet]}", by_season.tolist())
    draft.set("reference.unfished", "first-year" if source.starter.has_new_benchmarks else "reference-years")
    if forecast.msy_method in (_BY_SPAWNING_RATIO, _BY_BIOMASS):
        by_biomass = ("yield-slope", 0.1) if forecast.uses_f01 else ("b-over-b0", forecast.targets[1])
        proxy, target = by_biomass if forecast.msy_method == _BY_BIOMASS else ("spawning-ratio", forecast.targets[0])
        draft.set("reference.proxy", proxy)
        draft.set("reference.target", target, forecast.targets_line, source.files[3])
    elif forecast.msy_method >= _AS_LAST_YEAR:
        draft.note("the forecast's proxy for MSY: here it is the largest catch that can be sustained")
    if ages := source.starter.fishing_ages:
        ages = np.clip(sorted(ages), 0, source.data.oldest).tolist()
        draft.update("output", fishing_mortality="mean-over-ages", ages=list(map(source.years_of, ages)))
    elif source.starter.fishing_units == 3:
        draft.set("output.fishing_mortality", "apical")


def _note_differences(draft: Draft) -> None:
    """List the settings of the source that the case lacks, and that should not change its answer."""
    source = draft.source
    draft.note("the forecast's catches and control rule: write scenarios for `fe-fish project`")
    draft.note("the exact definition of the reported F: see output.fishing_mortality")
    if source.starter.reads_estimates:
        draft.note("the file of earlier estimates: all values are those of the control file")
    if source.starter.has_soft_bounds:
        draft.note("soft bounds, which are a very weak prior on the parameters of selectivity")
    if not source.control.has_log_sd:
        draft.note("the omission of log(sd) from the likelihoods, which matters only where an sd is estimated")
    if len(source.data.environment):
        draft.note("the environmental data, to which no parameter is linked")
    if source.control.last_weighted_phase > 1:
        draft.note("the weights of the earlier phases: those of the last apply throughout")
