"""Numbers and tables as text. Commands print some of them, so this module needs no matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

from fe_fish.case.projection import STATUS_QUO, UNFISHED, status_quo_label
from fe_fish.case.written_units import ShownUnit
from fe_fish.io.output.summaries import (
    EnsembleSummary,
    FitSummary,
    OptimumSummary,
    ProjectionSummary,
    RetrospectiveSummary,
    SampleSummary,
    ValueWithInterval,
    VerificationSummary,
)

_VAST = 10.0  # a relative change, beyond which its figure says nothing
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


def format_weight(estimate: ValueWithInterval) -> str:
    """Return an estimate in tonnes with any interval as text, such as "12.3 kt (10.1 to 15)"."""
    scale = _unit_of_tonnes(estimate["value"])[0]
    low, high = (_three_figures(end / scale) for end in estimate["interval"] or (0, 0))
    return format_tonnes(estimate["value"]) + f" ({low} to {high})" * (low != high)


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
    low, high = (format(end, style) for end in estimate["interval"] or (0, 0))
    span = f" ({low} to {high})" if low != high else ""
    return f"{estimate['value']:{style}}{span}"


def format_parameter(estimate: Mapping[str, Any]) -> str:
    """Return an entry of a summary's `estimates` as text in the unit that its case wrote, as "0.4 / year (+- 0.02)"."""
    unit = ShownUnit.of_estimate(estimate)
    error = f" (+- {estimate['sd'] / unit.step:.2g})" if estimate["sd"] else ""
    return f"{unit.of(estimate['value']):.4g} {unit.text}".rstrip() + error


def baseline_of(summary: ProjectionSummary) -> str:
    """Return the name of the scenario from which a projection's changes are measured."""
    return summary.get("baseline", STATUS_QUO)


def _format_change(estimate: ValueWithInterval) -> str:
    """Return a relative change with any interval as text, such as "+12% (+5% to +20%)". Vast ones are only bounded."""
    value, low, high = (
        f"{each:+.0%}" if each <= _VAST else f"over {_VAST:+.0%}"
        for each in (estimate["value"], *(estimate["interval"] or (0, 0)))
    )
    return value + f" ({low} to {high})" * (low != high)


def _changes(outcomes: Mapping[str, Any], name: str, baseline: str) -> list[str]:
    """Return the relative changes of the named scenario's SSB and catch from a `baseline`, where they have a meaning.

    `outcomes` are those of all scenarios, by name.
    """
    return [
        _format_change(outcomes[name][change])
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


def format_recruits(estimate: ValueWithInterval) -> str:
    """Return a number of recruits with any interval as text in millions, such as "12.3 (10.1 to 15)"."""
    value, low, high = (_three_figures(each / 1e6) for each in (estimate["value"], *(estimate["interval"] or (0, 0))))
    return value + f" ({low} to {high})" * (low != high)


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


def members_table(summary: EnsembleSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each member's alternatives, weight, last SSB and SSB/B0, cost and MASE."""
    members = summary["members"]

    def last(name: str) -> list[float | None]:
        """Return each member's last value of the named series, or None if it has none."""
        return [(each["series"] or {}).get(name, {"value": [None]})["value"][-1] for each in members]

    columns = {axis: [each["choices"][axis] for each in members] for axis in members[0]["choices"]}
    figures = {"weight": ["failed" if each["failure"] else f"{each['weight']:.1%}" for each in members]}
    if "series" in summary:
        figures["last SSB"] = [
            "none" if tonnes is None else format_tonnes(tonnes) for tonnes in last("mature_biomass_t")
        ]
        figures[STATIC] = [format_number(share, ".0%") for share in last("b_over_b0")]
    figures["cost"] = [format_number(each["cost"], ".1f") for each in members]
    if any(each["mase"] for each in members):
        figures["MASE"] = [format_number(each["mase"], ".2f") for each in members]
    return [(*columns, *figures), *zip(*columns.values(), *figures.values(), strict=True)]


def members_estimates_table(summary: EnsembleSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each single parameter's estimate in each usable member of an ensemble."""
    usable = [member for member in summary["members"] if not member["failure"]]
    names = dict.fromkeys(name for member in usable for name in member["estimates"])
    rows = [
        (name, *(format_parameter(each["estimates"][name]) if name in each["estimates"] else "" for each in usable))
        for name in names
    ]
    return [("Parameter", *(", ".join(member["choices"].values()) for member in usable)), *rows]


def axes_table(summary: EnsembleSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each axis's share of the variance of the last SSB and SSB/B0."""
    shares = summary["shares_of_variance"]
    names = sorted(shares["mature_biomass_t"], key=shares["mature_biomass_t"].__getitem__, reverse=True)
    header = ("share of the variance", "SSB", STATIC)[: 1 + len(shares)]
    return [header, *((name, *(f"{each[name]:.0%}" for each in shares.values())) for name in names)]


def sample_verdict(summary: SampleSummary) -> str:
    """Return a sentence on whether some draws from a posterior may be used."""
    verdict = "pass their checks" if summary["usable"] else "FAIL their checks, and must not be used"
    return f"The {summary['draws']:,} draws of {summary['chains']} chains {verdict}."


def draws_table(summary: SampleSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each estimate's median, 90% interval and checks in a posterior."""
    rows: list[Sequence[str]] = [("estimate", "median (90% interval)", "R-hat", "effective draws")]
    for name, entry in summary["estimates"].items():
        if isinstance(entry["value"], list):
            text = f"{len(entry['value'])} deviations"
        else:
            unit = ShownUnit.of_estimate(entry)
            median, lower, upper = map(unit.of, (entry["value"], entry["lower"], entry["upper"]))
            text = f"{median:.4g} ({lower:.4g} to {upper:.4g}) {unit.text}".strip()
        rows.append((name, text, f"{entry['r_hat']:.3f}", f"{entry['effective_draws']:,.0f}"))
    return rows


def rho_table(summary: RetrospectiveSummary) -> list[Sequence[str]]:
    """Return table rows for Mohn's rho of each series of a retrospective analysis. The first row is the header."""
    rows = [
        (title, format_number(summary["mohns_rho"][name], "+.3f"))
        for name, title in SERIES_TITLES.items()
        if name in summary["mohns_rho"]
    ]
    return [("Series", "Mohn's rho"), *rows]


def skill_table(summary: RetrospectiveSummary) -> list[Sequence[str]]:
    """Return table rows for the skill of each dataset's forecasts in a retrospective analysis, after a header.

    A row has the number of forecasts, and the model's absolute error over that of a naive forecast (MASE) and over that
    of effort alone. Below 1, the model is the better.
    """
    rows = [
        (
            name,
            f"{skill['observations']:,}",
            format_number(skill["mase"], ".2f"),
            format_number(skill["against_effort"], ".2f"),
        )
        for name, skill in summary["hindcast"].items()
    ]
    return [("Data", "Forecasts", "MASE", "Against effort alone"), *rows]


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
        gain = f"The optimum's {objective} differs by {summary['gain']:+.1%} from that of the best even scaling."
    if not summary["marginal_cost"]:
        return f"{gain} {limit} costs nothing."
    cost = format_objective(summary, summary["marginal_cost"])
    return f"{gain} {limit} binds: one more point would cost {cost} of {objective} a year."


def theorems_table(summary: VerificationSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, on which theorems apply to a verified case, why, and which are checked."""
    rows = [
        (each["name"], *("yes" if answer else "no" for answer in (each["applies"], each["checked"])), each["reason"])
        for each in summary["theorems"]
    ]
    return [("Theorem", "Applies", "Checked", "Reason"), *rows]
