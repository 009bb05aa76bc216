"""The tables of a projection and of the best effort, as text for reports and for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from fe_fish.case.projection import STATUS_QUO, UNFISHED, status_quo_label
from fe_fish.io.output.summaries import (
    OptimumSummary,
    ProjectionSummary,
)
from fe_fish.report.text import (
    DYNAMIC,
    STATIC,
    format_estimate,
    format_number,
    format_tonnes,
    format_weight,
    interval_text,
)

_VAST = 10.0  # a relative change, beyond which its figure says nothing


def baseline_of(summary: ProjectionSummary) -> str:
    """Return the name of the scenario from which a projection's changes are measured."""
    return summary.get("baseline", STATUS_QUO)


def _format_change(change: float) -> str:
    """Return a relative change as text, such as "+12%". A vast one is only bounded."""
    return f"{change:+z.0%}" if change <= _VAST else f"over {_VAST:+.0%}"


def _changes(outcomes: Mapping[str, Any], name: str, baseline: str) -> list[str]:
    """Return the relative changes of the named scenario's SSB and catch from a `baseline`, where they have a meaning.

    `outcomes` are those of all scenarios, by name.
    """
    return [
        _format_change(outcomes[name][change]["value"]) + interval_text(outcomes[name][change], _format_change)
        if outcomes[baseline][key]["value"] and name not in (baseline, UNFISHED)
        else ""
        for key, change in (("spawning_biomass_t", "spawning_change"), ("catch_t", "catch_change"))
    ]


def _label(summary: ProjectionSummary, scenario: str) -> str:
    """Return the name of a scenario, with what it means if it is the status quo or the unfished run."""
    labels = {STATUS_QUO: status_quo_label(summary.get("holds", {})), UNFISHED: f"{UNFISHED} (never fished)"}
    return labels.get(scenario, scenario)


def comparison(summary: ProjectionSummary) -> list[tuple[str, ...]]:
    """Return the rows of a table of each scenario in the projection's last year. The first row is the header.

    The columns are the name, the spawning biomass (SSB), SSB/B0, SSB over the unfished run's, the relative change of
    SSB from the baseline, the catch, and its relative change. Ratios and changes have any 90% intervals, and are
    empty where they have no meaning.
    """
    against = f"against {baseline_of(summary)}"
    rows: list[tuple[str, ...]] = [("Scenario", "SSB", STATIC, DYNAMIC, f"SSB {against}", "Catch", f"Catch {against}")]
    for name, outcome in summary["scenarios"].items():
        changes = _changes(summary["scenarios"], name, baseline_of(summary))
        stock = format_tonnes(outcome["spawning_biomass_t"]["value"])
        catch = format_tonnes(outcome["catch_t"]["value"])
        ratios = [
            format_estimate(ratio, ".0%") if ratio else ""
            for ratio in (outcome.get("b_over_b0"), outcome.get("depletion"))
        ]
        rows.append((_label(summary, name), stock, *ratios, changes[0], catch, changes[1]))
    return rows


def zone_comparison(summary: ProjectionSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each zone's outcomes under each scenario in a projection's last year."""
    against = f"against {baseline_of(summary)}"
    rows: list[Sequence[str]] = [("Zone", "Scenario", "SSB", STATIC, f"SSB {against}", "Catch", f"Catch {against}")]
    for zone, by_scenario in summary["zones"].items():
        for name, outcome in by_scenario.items():
            if name != UNFISHED:
                of_stock, of_catch = _changes(by_scenario, name, baseline_of(summary))
                share = format_estimate(outcome["b_over_b0"], ".0%") if "b_over_b0" in outcome else ""
                stock = format_weight(outcome["spawning_biomass_t"]), share, of_stock
                taken = format_weight(outcome["catch_t"]), of_catch
                rows.append((zone if name == STATUS_QUO else "", name, *stock, *taken))
    return rows


def format_objective(summary: OptimumSummary, value: float) -> str:
    """Return a value of an optimum's objective as text: tonnes of catch, or a profit without its currency."""
    return (
        format_tonnes(value) if summary["objective"] == "catch" else f"{value:,.0f}" if value >= 1e3 else f"{value:.3g}"
    )


def optimum_table(summary: OptimumSummary) -> list[Sequence[str]]:
    """Return table rows that compare a year of the optimum with one of the best even scaling, after a header."""
    years = summary["optimum"], summary["even_scaling"]
    rows = [["A year at equilibrium", "Optimum", "Best even scaling"]]
    rows += [["Profit", *(format_objective(summary, each["value"]) for each in years)]] * (
        summary["objective"] == "profit"
    )
    rows.append(["Catch", *(format_tonnes(each["catch_t"]) for each in years)])
    rows.append([STATIC, *(format_number(each["b_over_b0"], ".1%") for each in years)])
    for name in years[0]["fleets"]:
        rows.append([f"Catch of {name}", *(format_tonnes(each["fleets"][name]["catch_t"]) for each in years)])
        rows.append([f"Effort of {name}, over its usual", *(f"{each['fleets'][name]['effort']:.3g}" for each in years)])
    return list(rows)


def optimum_verdict(summary: OptimumSummary) -> str:
    """Return sentences on an optimum's gain over the best even scaling, and on what its limit on SSB costs."""
    objective, limit = summary["objective"], f"The limit of {100 * summary['min_b_over_b0']:g}% of B0"
    gain = f"No even scaling of the usual effort gives any {objective}."
    if summary["gain"] is not None:
        gain = f"The optimum's {objective} differs by {summary['gain']:+z.1%} from that of the best even scaling."
    if not summary["marginal_cost"]:
        return f"{gain} {limit} costs nothing."
    cost = format_objective(summary, summary["marginal_cost"])
    return f"{gain} {limit} binds: one more point would cost {cost} of {objective} a year."
