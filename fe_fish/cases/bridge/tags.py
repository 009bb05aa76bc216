"""The tags of a Stock Synthesis model, with their loss and their reporting."""

import numpy as np
import pandas as pd

from fe_fish.case.samples import FEMALE, MALE, UNSEXED
from fe_fish.cases.bridge.conversions import LOGIT, PLAIN, Conversion
from fe_fish.cases.bridge.draft import Draft
from fe_fish.cases.bridge.fisheries import add_weight
from fe_fish.io.foreign.stock_synthesis.parameters import NO_PRIOR, Parameter

_AMONG_FLEETS, _NUMBERS = 15, 16  # the kinds of likelihood, as the control file's weights number them
_AS_BEFORE = -1000  # a phase that mirrors the line before; a lower one names the line that it mirrors
_DEFAULTS = -7.0, -7.0, 2.0, 7.0, 0.0  # of the five kinds of parameter, if the control file has none
_LEAST_OVERDISPERSION = 1.001


def add_tags(draft: Draft) -> None:
    """Add the table `[tags]`, if the model fits any."""
    source, data = draft.source, draft.source.data
    releases, found = data.releases, data.recaptures
    if not len(releases):
        return
    seasons, events = range(1, len(source.season_months) + 1), range(1, len(releases) + 1)
    releases = releases.assign(event=events)
    is_known = (
        releases["area"].isin(range(1, data.areas + 1))
        & releases["sex"].isin(range(3))
        & releases["season"].isin(seasons)
    )
    source.refuse_rows(
        releases,
        ~is_known | ~releases["year"].between(data.first_year, data.last_year),
        "this release's area, sex or date does not exist",
    )
    is_known = found["event"].isin(events) & found["fleet"].isin(source.fisheries) & found["season"].isin(seasons)
    source.refuse_rows(found, ~is_known, "this recapture's release, fishery or season does not exist")
    steps = [rows["year"].to_numpy() * len(seasons) + rows["season"].to_numpy() for rows in (releases, found)]
    lags = steps[1] - steps[0][found["event"].to_numpy(int) - 1]
    n_found = np.bincount(
        found["event"].to_numpy(int), found["tags"] * (lags >= data.mixing_seasons), len(releases) + 1
    )[1:]
    weights = [(source.weight(_NUMBERS, event), source.weight(_AMONG_FLEETS, event)) for event in events]
    releases = releases[(n_found >= data.fewest_recaptures) & np.any(weights, axis=1)]
    if not len(releases):
        return draft.note("the tags, of which none is fitted")
    distinct = {weights[event - 1] for event in releases["event"]}
    source.refuse_options(releases, len(distinct) > 1, "weights that differ between releases of tags")
    found = found[found["event"].isin(releases["event"])].astype({"event": int, "year": int, "season": int})
    sexes = releases["sex"].map({0: UNSEXED, 1: FEMALE, 2: MALE}) if data.sexes > 1 else UNSEXED
    releases = releases.astype({"year": int, "season": int}).assign(
        region=releases["area"].map(source.region), sex=sexes, age=source.cycle * releases["age"]
    )
    draft.tables["releases.csv"] = _named(releases[["event", "year", "season", "region", "sex", "age", "tags"]])
    draft.tables["recaptures.csv"] = _named(found).assign(fleet=found["fleet"].map(source.names))
    draft.update(
        "tags",
        file="releases.csv",
        recaptures="recaptures.csv",
        mixing=data.mixing_seasons,
        follow=data.tracked_seasons,
    )
    _add_parameters(draft, releases["event"].to_numpy() - 1)
    of_numbers, among_fleets = distinct.pop()
    add_weight(draft, "tags.likelihood", of_numbers)
    draft.update("tags", fleet_weight=None if among_fleets == 1 else among_fleets)
    return None


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    """Return releases or recaptures with the name of each one's `event` in place of its number."""
    return rows.assign(event="release_" + rows["event"].astype(str))


def _add_parameters(draft: Draft, fitted: np.ndarray) -> None:
    """Add the loss of tags for the releases with the `fitted` indices, and each fleet's reporting."""
    source = draft.source
    initial, chronic, overdispersion, reporting, trends = _lines_by_kind(draft)
    kinds = (
        ("initial_loss", initial, LOGIT),
        ("shedding", chronic, Conversion("/ year", "logit")),
        ("likelihood.overdispersion", overdispersion, PLAIN),
    )
    for key, lines, conversion in kinds:
        first = lines[fitted[0]]
        is_common = all(
            lines[n] is first or (draft.is_fixed(lines[n], first) and lines[n].value == first.value) for n in fitted
        )
        for index in fitted[:1] if is_common else fitted:
            line = lines[index]
            if conversion is PLAIN:
                line.low, line.value = max(line.low, _LEAST_OVERDISPERSION), max(line.value, _LEAST_OVERDISPERSION)
            draft.put(
                f"tags.{key}" if is_common else f"tags.events.release_{index + 1}.{key.removeprefix('likelihood.')}",
                line,
                conversion,
            )
    for fleet, share, trend in zip(source.fisheries, reporting, trends, strict=True):
        draft.put(f"tags.reporting.{source.names[fleet]}", share, LOGIT)
        if trend.value or not draft.is_fixed(trend):
            draft.put(f"tags.reporting_trend.{source.names[fleet]}", trend)


def _lines_by_kind(draft: Draft) -> list[list[Parameter]]:
    """Return the line that applies to each release or fishery, for each of the five kinds of parameter in turn."""
    source, stated = draft.source, draft.source.control.tags
    sizes = [len(source.data.releases)] * 3 + [len(source.fisheries)] * 2
    if not stated:
        return [
            [Parameter(value, value, value, 0, 1, NO_PRIOR, -1, 1)] * size
            for value, size in zip(_DEFAULTS, sizes, strict=True)
        ]
    draft.require_constant("a parameter of the tags", *stated)
    by_kind = []
    for kind, (start, size) in enumerate(zip(np.cumsum([0, *sizes]), sizes, strict=False)):
        lines: list[Parameter] = []
        for line in stated[start : start + size]:
            mirrored = int(_AS_BEFORE - line.phase) - 1 + start * (kind < 3)  # a fishery's counts from the very first
            if line.phase < _AS_BEFORE and not start <= mirrored < start + size:
                raise source.in_control(line.line, "a parameter of the tags that mirrors one of another kind")
            lines.append(
                stated[mirrored]
                if line.phase < _AS_BEFORE
                else lines[-1]
                if line.phase == _AS_BEFORE and lines
                else line
            )
        by_kind.append(lines)
    return by_kind
