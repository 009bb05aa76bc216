"""The catches, discards and indices of a Stock Synthesis model."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.cases.bridge.conversions import LOGARITHM, PLAIN, RATE
from fe_fish.cases.bridge.draft import LEAST_WEIGHT, Draft
from fe_fish.cases.bridge.timing import WHEN
from fe_fish.io.foreign.stock_synthesis import control_file as codes
from fe_fish.io.foreign.stock_synthesis.control_file import HYBRID_PHASE, INITIAL_YEAR

_INDEX, _DISCARDS, _CATCH, _INITIAL_CATCH, _BALLPARK = 1, 2, 8, 9, 17  # kinds of likelihood and of its adjustment
_TONNES, _THOUSANDS = "t", "1000 fish"
_EXACT = 0.02  # a catch with a standard error up to this is taken as known, even if the source estimates its F
_USUAL_ERROR = 0.01  # of a catch that states none
_LEAST_ERROR = 0.001
_VAGUE = 5.0  # the sd of a prior on the logarithms of errors in catches, which leaves them to the likelihood
_INDICES = {  # by the code of an index's unit: what it is of, and in which unit
    0: ("abundance", _THOUSANDS),
    1: ("abundance", _TONNES),
    2: ("effort", None),
    30: ("spawning-output", _TONNES),
    31: ("recruitment-deviation", None),
    33: ("recruits", _THOUSANDS),
    34: ("depletion", None),
}
_NORMAL, _BIAS_CORRECTED = -1, 1  # an index's types of error; 0 is lognormal, and higher ones are Student's


def _unit_of_catch(draft: Draft, fleet: int) -> str:
    """Return the unit of the catches of the fleet with this number."""
    return _TONNES if draft.source.data.fleets["units"][fleet] == 1 else _THOUSANDS


def add_weight(draft: Draft, likelihood: str, weight: float) -> None:
    """Set the `weight` of the likelihood with this dotted name, unless it is 1."""
    draft.update(likelihood, weight=None if weight == 1 else weight)


def add_catches(draft: Draft) -> None:
    """Add each fishery's catch, and any fishing before the first year."""
    source, data = draft.source, draft.source.data
    rows, seasons = data.catch, len(source.season_months)
    source.refuse_rows(rows, ~rows["fleet"].isin(data.fleets.index), "there is no fleet of this number")
    rows = rows[
        rows["fleet"].isin(source.fisheries)
        & (rows["year"].between(data.first_year, data.last_year) | (rows["year"] == INITIAL_YEAR))
    ]
    source.refuse_rows(rows, rows["catch"] < 0, "the catch is negative")
    yearly = rows[rows["season"] < 1]
    rows = pd.concat(
        [
            rows[rows["season"] >= 1],
            *(yearly.assign(season=n + 1, catch=yearly["catch"] / seasons) for n in range(seasons)),
        ]
    )
    rows = rows.assign(
        season=rows["season"].clip(upper=seasons),
        line=rows.index,
        sd=rows["error"].where(rows["error"] > 0, _USUAL_ERROR),
    )
    rows = rows[rows["catch"] > 0].astype({"fleet": int, "year": int, "season": int})
    rows = (
        rows.groupby(["fleet", "year", "season"], as_index=False)
        .agg({"catch": "sum", "sd": "last", "line": "first"})
        .set_index("line")
    )
    initial, rows = rows[rows["year"] == INITIAL_YEAR], rows[rows["year"] != INITIAL_YEAR]
    if idle := [fleet for fleet in source.fisheries if fleet not in rows["fleet"].to_numpy()]:
        nothing = {"fleet": idle, "year": data.first_year, "season": 1, "catch": 0.0, "sd": _USUAL_ERROR}
        rows = pd.concat([rows, pd.DataFrame(nothing, data.fleets["line"][idle])])
    for name, table in (("catch.csv", rows), ("initial_catch.csv", initial.drop(columns="year"))):
        draft.tables[name] = table.assign(fleet=table["fleet"].map(source.names))
    for fleet in source.fisheries:
        path, unit = source.path_of(fleet), _unit_of_catch(draft, fleet)
        draft.update(f"{path}.catch", file="catch.csv", unit=unit)
        add_weight(draft, f"{path}.catch_likelihood", source.weight(_CATCH, fleet))
        if multiplier := source.control.biology.catch_multipliers.get(fleet):
            draft.put(f"{path}.reported_share", multiplier)
        _add_errors_of_catch(draft, fleet, rows[(rows["fleet"] == fleet) & (rows["catch"] > 0)])
        lines = [source.control.initial_fishing.get((season + 1, fleet)) for season in range(seasons)]
        for season, line in enumerate(lines if any(lines) else []):
            if line:
                draft.put(f"{path}.initial_fishing.{season}", line, RATE)
            else:
                draft.set(f"{path}.initial_fishing.{season}", RATE.written(0))
        if (weight := source.weight(_INITIAL_CATCH, fleet)) and any(
            line and (line.value or not draft.is_fixed(line)) for line in lines
        ):
            draft.update(f"{path}.initial_catch", file="initial_catch.csv", unit=unit)
            add_weight(draft, f"{path}.initial_catch_likelihood", weight)


def _add_errors_of_catch(draft: Draft, fleet: int, rows: pd.DataFrame) -> None:
    """Let a fleet take other catches than those in its `rows`, if the source estimates its F from uncertain ones."""
    source = draft.source
    phase, line = source.control.fishing_phases[fleet], source.control.lines["fishing"]
    if phase == HYBRID_PHASE or phase > source.starter.last_phase or not len(rows):
        return
    if phase < 0:
        raise source.in_control(line, "an F that is held at a stated value")
    if rows["sd"].max() <= _EXACT * max(source.weight(_CATCH, fleet), LEAST_WEIGHT) ** 0.5:
        draft.note(f"the estimation of F where catches have errors of up to {_EXACT:.0%}: those are taken as known")
        return
    months = source.season_months
    by = "year" if len(months) == 1 else "quarter" if (months % 3 == 0).all() else "month"
    table = {"by": by, "years": [int(rows["year"].min()), int(rows["year"].max())], "sd": _VAGUE, "bias": 0}
    draft.add_varying(f"{source.path_of(fleet)}.catch_error", table, max(phase, 2), line)


def add_discards(draft: Draft, rows: pd.DataFrame) -> None:
    """Add the fisheries' observed discards, from the `rows` of the data file that are fitted."""
    source, tables = draft.source, []
    for line, (fleet, units, errors) in source.data.discard_settings.iterrows():
        of_fleet = rows[rows["number"] == fleet]
        if not len(of_fleet) or fleet not in source.fisheries or not (weight := source.weight(_DISCARDS, fleet)):
            continue
        fleet, path = int(fleet), source.path_of(int(fleet))
        source.refuse_options(
            source.data.discard_settings.loc[[line]], errors < -2, "truncated normal errors of discards"
        )
        error = of_fleet["error"].where(of_fleet["error"] > 0, _LEAST_ERROR) * (
            of_fleet["discards"] if errors >= 0 else 1
        )
        tables.append(of_fleet.assign(sd=(error + source.adjustment(_DISCARDS, fleet, 0)).clip(lower=_LEAST_ERROR)))
        unit = "share" if units == 2 else _THOUSANDS if units == 3 else _unit_of_catch(draft, fleet)
        draft.set(f"{path}.discards", {"file": "discards.csv", "unit": unit}, line, source.data.path)
        likelihood = f"{path}.discard_likelihood"
        draft.update(
            likelihood,
            type="lognormal" if errors == -2 else "normal",
            degrees_of_freedom=errors if errors > 0 else None,
        )
        add_weight(draft, likelihood, weight)
    if tables:
        draft.tables["discards.csv"] = pd.concat(tables)[["fleet", "year", "season", "discards", "sd"]]


def add_indices(draft: Draft, rows: pd.DataFrame) -> None:
    """Add each gear's index, from the `rows` of the data file that are fitted, and any rough F as one more."""
    source = draft.source
    added = rows["number"].map(lambda fleet: source.adjustment(_INDEX, fleet, 0))
    rows = rows.assign(sd=(rows["error"] + added).where(rows["error"] + added > 0, _LEAST_ERROR))
    tables = [rows[[*WHEN, "index", "sd"]]] * bool(len(rows))
    for fleet, of_fleet in rows.groupby("number"):
        _add_index(draft, fleet, of_fleet)
    value, year = source.control.ballpark
    if year >= source.data.first_year and (weight := source.weight(_BALLPARK)):
        name = "rough_F" + "_" * max(map(len, source.names)) * ("rough_f" in source.names.str.lower().to_numpy())
        ages = np.clip(source.starter.fishing_ages or [source.data.oldest // 2] * 2, 0, max(source.data.oldest - 2, 0))
        index = {
            "file": "indices.csv",
            "of": "fishing-mortality",
            "ages": list(map(source.years_of, sorted(ages))),
            "catchability": 1,
        }
        draft.update(
            f"surveys.{name}",
            source.control.lines["ballpark"],
            region=source.region(1) if source.data.areas > 1 else None,
            index=index,
        )
        add_weight(draft, f"surveys.{name}.index.likelihood", weight)
        row = {
            "year": min(year, source.last_observed_year),
            "season": 1,
            "fleet": name,
            "index": (abs(value) + 1e-6) / source.cycle,
            "sd": 1.0,
        }
        tables.append(pd.DataFrame(row, [1]))
    if tables:
        draft.tables["indices.csv"] = pd.concat(tables)


def _add_index(draft: Draft, fleet: int, rows: pd.DataFrame) -> None:
    """Add the index of the fleet with this number, whose fitted `rows` those are."""
    source = draft.source
    path, stated = f"{source.path_of(fleet)}.index", source.control.catchabilities[fleet]
    units, errors = source.data.fleets.loc[fleet, ["index_units", "index_errors"]]
    source.refuse_options(rows, units not in _INDICES, f"an index of the type {units:g}")
    source.refuse_options(rows, errors < _NORMAL, "an index with gamma errors")
    source.refuse_rows(rows, (rows["index"] <= 0) & (errors != _NORMAL), "this index has no logarithm")
    of, unit = _INDICES[units]
    if of == "depletion" and stated.followed == 1:
        raise source.in_control(stated.line, "a fit of R0 alone to an index of depletion")
    draft.update(path, stated.line, file="indices.csv", of=of, unit=unit)
    likelihood: dict[str, Any] = (
        {"type": "normal"} if errors == _NORMAL else {"centre": "mean"} if errors == _BIAS_CORRECTED else {}
    )
    draft.update(f"{path}.likelihood", **likelihood, degrees_of_freedom=errors if errors > _BIAS_CORRECTED else None)
    add_weight(draft, f"{path}.likelihood", weight := source.weight(_INDEX, fleet))
    if not weight and errors != _NORMAL:
        return  # it is only shown, with the catchability that suits it
    conversion, value = PLAIN if errors == _NORMAL else LOGARITHM, stated.value[0]
    if stated.link in (codes.MIRRORED, codes.MIRRORED_WITH_OFFSET):
        followed = f"{source.path_of(stated.followed)}.index.catchability"
        if not draft.has(followed):
            raise source.in_control(stated.line, "a mirror of a catchability that floats, or whose index is not fitted")
        draft.tie(f"{path}.catchability", followed, stated.value[1] if stated.value[1:] else None, conversion)
    elif of == "depletion" or not stated.floats:
        draft.put(
            f"{path}.catchability", dataclasses.replace(value, phase=-1) if of == "depletion" else value, conversion
        )
    elif stated.is_bias_adjusted:
        draft.note("the correction for bias of floating catchabilities, which only scales them")
    if stated.link == codes.WITH_POWER:
        draft.put(f"{path}.exponent", stated.value[1], PLAIN._replace(offset=1))
    for line in stated.added_sd:
        draft.require_constant("an added sd", line)
        draft.put(f"{path}.likelihood.added_sd", line)
