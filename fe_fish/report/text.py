"""Numbers and headlines as text. Commands print some of them, so this module needs no matplotlib."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fe_fish.case.written_units import ShownUnit
from fe_fish.io.output.summaries import (
    FitSummary,
    ValueWithInterval,
)

STATIC, DYNAMIC = "SSB/B0", "SSB/SSB(F=0)"  # the names of the two ratios, wherever a report shows them
SERIES_TITLES = {
    "mature_biomass_t": "Spawning biomass, SSB (t)",
    "b_over_b0": STATIC,
    "recruits": "Recruits a year",
    "fishing_mortality": "Fishing mortality, a year",
    "depletion": f"{DYNAMIC}, the dynamic ratio",
}


def _unit_of_tonnes(amount: float) -> tuple[float, str]:
    """Return the tonnes in the unit that suits an amount of them, and that unit's name."""
    size = max(abs(float(f"{amount:.3g}")), 1)  # rounded first, so that 999.7 t becomes 1 kt
    return next(pair for pair in ((1e9, "Gt"), (1e6, "Mt"), (1e3, "kt"), (1, "t")) if size >= pair[0])


def _three_figures(value: float) -> str:
    """Return a number to three figures without an exponent, and no finer than a thousandth."""
    return f"{round(float(f'{value:.3g}'), 3) + 0.0:,.10g}"


def format_tonnes(amount: float) -> str:
    """Return an amount in tonnes as text to three figures, in t, kt, Mt or Gt, such as "12.3 kt".

    Nothing finer than a kilogram is shown.
    """
    scale, unit = _unit_of_tonnes(amount)
    return f"{_three_figures(amount / scale)} {unit}"


def interval_text(estimate: ValueWithInterval, spell: Callable[[float], str]) -> str:
    """Return " (LOW to HIGH)" for an estimate's interval, or nothing if it has none or its ends `spell` alike."""
    low, high = map(spell, estimate["interval"] or (0, 0))
    return f" ({low} to {high})" if low != high else ""


def format_weight(estimate: ValueWithInterval) -> str:
    """Return an estimate in tonnes with any interval as text, such as "12.3 kt (10.1 to 15)"."""
    scale = _unit_of_tonnes(estimate["value"])[0]
    return format_tonnes(estimate["value"]) + interval_text(estimate, lambda end: _three_figures(end / scale))


def last_of(series: Mapping[str, Any]) -> ValueWithInterval:
    """Return the last value of a fitted series, with any interval."""
    return {"value": series["value"][-1], "interval": series["lower"] and [series["lower"][-1], series["upper"][-1]]}


def status_headlines(series: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return B0, and the last year's SSB and its ratios, from the "series" of a fit, an ensemble or a posterior.

    Each is a pair of a value as text, with any interval, and its label. What the series lack is left out.
    """
    headlines = []
    if b0 := series.get("unfished_spawning_biomass_t"):
        is_drawn = isinstance(b0, Mapping)
        ends = [b0["lower"], b0["upper"]] if is_drawn else series.get("unfished_spawning_biomass_interval_t")
        headlines.append((format_weight({"value": b0["value"] if is_drawn else b0, "interval": ends}), "B0"))
    if "mature_biomass_t" in series:
        headlines.append((format_weight(last_of(series["mature_biomass_t"])), f"SSB in {series['year'][-1]}"))
    for name, label in (("b_over_b0", STATIC), ("depletion", f"dynamic {DYNAMIC}")):
        if name in series:
            headlines.append((format_estimate(last_of(series[name]), ".0%"), f"{label} in {series['year'][-1]}"))
    return headlines


def after_iterations(summary: Mapping[str, Any]) -> str:
    """Return the words that say how many iterations a fit has taken, such as "after 5 iterations"."""
    return f"after {summary['iterations']} iteration{'s' * (summary['iterations'] != 1)}"


def fit_headlines(summary: FitSummary) -> list[tuple[str, str]]:
    """Return the `status_headlines` of a fit, and any of its `equilibria_headlines` that those lack."""
    status = status_headlines(summary.get("series", {}))
    return status + [each for each in equilibria_headlines(summary) if each[1] not in {label for _, label in status}]


def equilibria_headlines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return B0 and any MSY among the "reference_points" of a run's or a fit's summary, as texts with their labels."""
    points = summary.get("reference_points", {})
    return [
        (format_tonnes(points[key]), label)
        for key, label in (("b0_t", "B0"), ("msy_t", "MSY, a year"))
        if key in points
    ]


def format_estimate(estimate: ValueWithInterval, style: str) -> str:
    """Return an estimate's "value" and any "interval" as text, such as "0.41 (0.35 to 0.48)" for the `style` ".2f".

    The interval is left out if its two ends print alike.
    """
    return format(estimate["value"], style) + interval_text(estimate, lambda end: format(end, style))


def format_parameter(estimate: Mapping[str, Any]) -> str:
    """Return an entry of a summary's `estimates` as text in the unit that its case wrote, as "0.4 / year (+- 0.02)"."""
    unit = ShownUnit.of_estimate(estimate)
    error = f" (+- {estimate['sd'] / unit.step:.2g})" if estimate["sd"] else ""
    return f"{unit.of(estimate['value']):.4g} {unit.text}".rstrip() + error


def format_recruits(estimate: ValueWithInterval) -> str:
    """Return a number of recruits with any interval as text in millions, such as "12.3 (10.1 to 15)"."""
    return _three_figures(estimate["value"] / 1e6) + interval_text(estimate, lambda end: _three_figures(end / 1e6))


def last_zone_table(zones: Mapping[str, Any]) -> list[Sequence[str]]:
    """Return table rows, after a header, of each zone's last year in the `series.zones` of a fit or an ensemble."""
    fleets = list(next(iter(zones.values()))["fleets_catch_t"])
    fleets = fleets if len(fleets) > 1 else []
    rows: list[Sequence[str]] = [
        ("Zone", "SSB", STATIC, "Recruits, millions", "Catch", *(f"of {name}" for name in fleets))
    ]
    for name, zone in zones.items():
        share = format_estimate(last_of(zone["b_over_b0"]), ".0%") if "b_over_b0" in zone else ""
        catches = (format_weight(last_of(each)) for each in (zone["catch_t"], *map(zone["fleets_catch_t"].get, fleets)))
        stock = format_weight(last_of(zone["mature_biomass_t"])), share, format_recruits(last_of(zone["recruits"]))
        rows.append((name, *stock, *catches))
    return rows


def format_number(value: float | None, style: str) -> str:
    """Return a number as text in the format `style`, or "none" if it is missing."""
    return "none" if value is None else format(value, style)
