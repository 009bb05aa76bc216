"""The recruitment of a Stock Synthesis model: its curve, its deviations, and where the recruits settle and move."""

import dataclasses
import math
from typing import Any

import numpy as np

from fe_fish.cases.bridge.biology import morph_name
from fe_fish.cases.bridge.conversions import LOGARITHM, Conversion
from fe_fish.cases.bridge.draft import LEAST_WEIGHT, Draft
from fe_fish.io.foreign.stock_synthesis import control_biology as codes
from fe_fish.io.foreign.stock_synthesis.parameters import ADDED, ADDED_TO_LAST, REPLACED, Parameter
from fe_fish.io.foreign.stock_synthesis.values import Unsupported

_UNFISHED = "recruitment.unfished"
_DEVIATIONS, _INITIAL_REGIME = 10, 18  # the kinds of likelihood, as the control file's weights number them
_ZERO_SUM, _NEAR_ZERO_SUM = 1, 4  # the types of deviations
_AS_FIRST_ROUTE, _AS_YOUNG = -9999, -9998  # in place of a route's parameter


def add_recruitment(draft: Draft) -> None:
    """Add the table `[recruitment]`, with the deviations and any regimes of R0."""
    source, stated = draft.source, draft.source.control.recruitment
    draft.require_constant("an R0", stated.log_unfished)
    draft.put(_UNFISHED, stated.log_unfished, Conversion("/ year", "log", offset=math.log(1000 / source.cycle)))
    curve = {codes.RICKER: "ricker", codes.FLAT_TOP: "flat-top"}.get(stated.curve, "beverton-holt")
    draft.set("recruitment.curve", curve)
    if stated.curve == codes.CONSTANT:
        draft.set("recruitment.steepness", 1)
    else:
        draft.put("recruitment.compensation" if curve == "ricker" else "recruitment.steepness", stated.shape)
    draft.update("recruitment", initial_follows_curve=stated.initial_follows_curve or None)
    _add_regimes(draft)
    if stated.kind:
        _add_deviations(draft)


def _add_regimes(draft: Draft) -> None:
    """Add the factors on recruitment in blocks of years, and that on the equilibrium before the first year."""
    source, stated = draft.source, draft.source.control.recruitment
    regime, before = stated.regime, source.data.first_year - 1
    if (
        draft.is_estimated(regime.phase)
        or regime.value
        or (regime.deviation_link and draft.is_estimated(regime.deviation_phase))
    ):
        raise source.in_control(regime.line, "a regime of recruitment other than in blocks")
    if regime.block_function not in (ADDED, REPLACED, ADDED_TO_LAST):
        return  # any multiple of zero is zero
    for (first, last), block in zip(regime.block_years, regime.blocks, strict=True):
        if first <= before <= last:
            if last > before or (regime.block_function == ADDED_TO_LAST and len(regime.blocks) > 1):
                raise source.in_control(block.line, "a regime that joins the initial equilibrium to later years")
            if stated.kind and (weight := source.weight(_INITIAL_REGIME)):
                mean_age = abs(1 / _middle_mortality(draft) - 0.5) or LEAST_WEIGHT
                block = draft.add_normal_prior(block, max(stated.sd.value, LEAST_WEIGHT) / mean_age / weight**0.5)
            draft.put("recruitment.initial", block, LOGARITHM)
    function = ADDED if regime.block_function == REPLACED else regime.block_function
    if any(last > before for _, last in regime.block_years):
        draft.add_blocks(_UNFISHED, dataclasses.replace(regime, block_function=function), LOGARITHM)


def _middle_mortality(draft: Draft) -> float:
    """Return the first group's starting rate of natural death at half the oldest age, or else at its reference age."""
    biology, age = draft.source.control.biology, draft.source.data.oldest // 2
    rates = np.array([each.value for each in biology.groups[0].mortality])
    if biology.mortality_type == codes.BREAKPOINTS and biology.offsets < 3:
        rates = np.interp([age], biology.mortality_ages, rates)
    return max(float(rates[0] if len(rates) else biology.mortality_at_age[0, age]), LEAST_WEIGHT)


def _add_deviations(draft: Draft) -> None:
    """Add the early, main and late deviations of recruitment as one series, as far as they are estimated."""
    source, stated = draft.source, draft.source.control.recruitment
    data, earliest = source.data, source.data.first_year - source.data.oldest
    start, end = max(stated.years[0], earliest), min(stated.years[1], source.last_observed_year)
    early = max(stated.early_start + start * (stated.early_start < 0), earliest) if stated.early_start else start
    late_phase = stated.late_phase if source.forecast.kind >= 0 else -1
    if end < data.last_year and source.forecast.recruitment_line:
        raise Unsupported(
            source.files[3], source.forecast.recruitment_line, "late recruits that do not follow the curve"
        )
    spans = [(early, start - 1, stated.early_phase), (start, end, stated.phase), (end + 1, data.last_year, late_phase)]
    spans = [span for span in spans if span[0] <= span[1] and draft.is_estimated(span[2])]
    years = {year for first, last, _ in spans for year in range(first, last + 1)}
    if any(value and year not in years and early <= year <= data.last_year for year, value in stated.stated.items()):
        raise source.in_control(stated.line, "deviations of recruitment that are held at stated values")
    if not spans:
        return
    if len(years) <= max(years) - min(years):
        raise source.in_control(stated.line, "early and late deviations of recruitment without main ones")
    if any(stated.stated.values()):
        draft.note("the stated deviations of recruitment, which are only starting values")
    table: dict[str, Any] = {"by": "year", "years": [min(years), max(years)]}
    table["sd"] = draft.fixed(stated.sd, "an sd of recruitment")
    if correlation := draft.fixed(stated.correlation, "a correlation of recruitment"):
        table["correlation"] = correlation
    if stated.kind in (_ZERO_SUM, _NEAR_ZERO_SUM) and start in years:
        table["zero_sum"] = [start, end]
    weights = [[min(years), end, source.weight(_DEVIATIONS)], [end + 1, max(years), stated.late_weight]]
    if weights := [
        [first, last, max(each, LEAST_WEIGHT)] for first, last, each in weights if first <= last and each != 1
    ]:
        table["weights"] = weights
    table["bias"] = 0 if stated.curve == codes.CONSTANT or stated.bias == -3 else 1 if stated.bias < 0 else stated.bias
    if stated.bias > 0 and table["bias"]:
        table["bias_years"] = np.maximum.accumulate(stated.bias_years).tolist()
    phase = stated.phase if start in years else max(phase for *_, phase in spans)
    draft.add_varying(_UNFISHED, table, phase, stated.line)


def add_settlements(draft: Draft) -> None:
    """Add a table `[settlements.NAME]` for each time, place and growth pattern in which recruits join the stock."""
    source, biology = draft.source, draft.source.control.biology
    rows = biology.settlements
    factors = (
        [[line] for line in biology.shares[: len(rows)]]
        if biology.division == codes.BY_SETTLEMENT
        else [[]] * len(rows)
    )
    if biology.division == codes.BY_FACTORS:
        timings = np.array([biology.timings.index(each) for each in zip(rows["month"], rows["age"], strict=True)])
        places = [rows["morph"] - 1, biology.morphs + rows["area"] - 1, biology.morphs + source.data.areas + timings]
        differing = [np.array(each, int) for each in places if len(set(each)) > 1]  # the others cancel
        factors = [[biology.shares[each[number]] for each in differing] for number in range(len(rows))]
    for number, ((line, row), lines) in enumerate(zip(rows.iterrows(), factors, strict=True), 1):
        path = f"settlements.event_{number}"
        region = source.region(row["area"]) if source.data.areas > 1 else None
        draft.update(
            path,
            line,
            month=row["month"],
            age=source.years_of(row["age"]),
            region=region,
            morph=morph_name(source, row["morph"]),
        )
        free = [each for each in lines if not draft.is_fixed(each)] if len(rows) > 1 else []
        offset = sum(each.value for each in lines if draft.is_fixed(each))
        if len(free) > 1:
            raise source.in_control(free[1].line, "shares of recruits that are a product of several estimates")
        if free:
            draft.put(f"{path}.share", free[0], LOGARITHM._replace(offset=offset))
        elif len(rows) > 1:
            draft.set(f"{path}.share", LOGARITHM.written(offset), line)


def add_migration(draft: Draft) -> None:
    """Add a table `[migration.NAME]` for each route between two areas."""
    source, biology = draft.source, draft.source.control.biology
    pairs = [_route_parameters(biology.migration, number) for number in range(len(biology.routes))]
    routes = list(zip(biology.routes.iterrows(), pairs, strict=True))
    staying = {}  # the logarithm of the weight of staying, where it is stated
    for (_, row), (young, old) in routes:
        if row["origin"] == row["destination"]:
            values = {draft.fixed(each, "a weight of staying in an area") for each in (young, old)}
            if len(values) > 1:
                raise source.in_control(old.line, "a weight of staying in an area that changes with age")
            staying[row["season"], row["morph"], row["origin"]] = values.pop()
    for (line, row), (young, old) in routes:
        if row["origin"] == row["destination"]:
            continue
        season = int(row["season"])
        is_seasonal = len(source.season_months) > 1
        origin, destination, morph = (
            source.region(row["origin"]),
            source.region(row["destination"]),
            morph_name(source, row["morph"]),
        )
        path = "migration." + "_".join(
            filter(None, [origin, "to", destination, f"season_{season}" * is_seasonal, morph])
        )
        draft.update(
            path, line, origin=origin, destination=destination, season=season if is_seasonal else None, morph=morph
        )
        draft.update(path, line, first_age=source.years_of(_first_moving_class(draft, season, row["morph"])))
        duration = source.season_months[season - 1] / 12 if is_seasonal else 1.0
        odds = LOGARITHM._replace(
            offset=math.log(duration) - staying.get((row["season"], row["morph"], row["origin"]), 0)
        )
        draft.put(f"{path}.young", young, odds)
        if old is not young:
            draft.put(f"{path}.old", old, odds)
            draft.set(
                f"{path}.ages",
                [source.years_of(row["young"]), source.years_of(max(row["old"], row["young"] + 1))],
                line,
            )


def _route_parameters(lines: list[Parameter], route: int) -> tuple[Parameter, Parameter]:
    """Return the lines of the young and the old fish of this route, or those that they mirror."""
    young, old = (lines[n] if lines[2 * route + n].value == _AS_FIRST_ROUTE else lines[2 * route + n] for n in (0, 1))
    return young, young if old.value == _AS_YOUNG else old


def _first_moving_class(draft: Draft, season: int, morph: float) -> int:
    """Return the first age class of a growth pattern that is old enough to move in a season's last subseason."""
    source, biology = draft.source, draft.source.control.biology
    settlements = biology.settlements[biology.settlements["morph"] == morph]
    if biology.first_moving_age <= 0 or not len(settlements):
        return 0
    months = source.season_months
    elapsed = months[:season].sum() - months[season - 1] / max(source.data.subseasons, 1)
    month, age = settlements[["month", "age"]].iloc[0]
    return max(math.ceil(biology.first_moving_age + age + (month - 1 - elapsed) / months.sum() - 1e-9), 0)
