"""Numbers and tables as text. Commands print some of them, so this module needs no matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.case.units import YEAR
from fe_fish.io.output.summaries import (
    EnsembleSummary,
    OptimumSummary,
    ProjectionSummary,
    RetrospectiveSummary,
    SampleSummary,
    ValueWithInterval,
    VerificationSummary,
)

STATIC, DYNAMIC = "SSB/B0", "SSB/SSB(F=0)"  # the names of the two ratios, wherever a report shows them
SERIES_TITLES = {
    "mature_biomass_t": "Spawning biomass, SSB (t)",
    "b_over_b0": STATIC,
    "recruits": "Recruits a year",
    "fishing_mortality": "Fishing mortality, a year",
    "depletion": f"{DYNAMIC}, the dynamic ratio",
}


def format_tonnes(amount: float) -> str:
    """Return an amount in tonnes as text to three figures, in t, kt, Mt or Gt, such as "12.3 kt".

    Nothing finer than a kilogram is shown.
    """
    amount = float(f"{amount:.3g}")  # first, so that 999.7 t becomes 1 kt
    scale, unit = next(pair for pair in ((1e9, "Gt"), (1e6, "Mt"), (1e3, "kt"), (1, "t")) if max(amount, 1) >= pair[0])
    return f"{round(amount, 3) / scale:.3g} {unit}"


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


def _in_years(value: float, unit: str) -> tuple[float, str] | None:
    """Return the factor and the unit that state an age, a rate or a slow speed in years, or None for anything else."""
    if unit == "s":
        return 1 / YEAR, "years"
    if unit == "1/s" or (unit.endswith("/s") and abs(value) < 1e-5):
        return YEAR, unit.removeprefix("1").removesuffix("s") + "year"
    return None


def in_years(estimate: Mapping[str, Any]) -> str:
    """Return an estimated age, rate or slow speed as text in years, such as "0.4 /year (+- 0.02)".

    Return "" for any other estimate, since people do not state it in years. `estimate` is an entry of a summary's
    `estimates`, with a "value", a "unit" and an "sd". Slow means under 1e-5 per second.
    """
    value = estimate["value"]
    if (in_other_unit := _in_years(value, estimate["unit"])) is None:
        return ""
    factor, yearly_unit = in_other_unit
    error = f" (+- {factor * estimate['sd']:.2g})" if estimate["sd"] else ""
    return f"{factor * value:.4g} {yearly_unit}{error}"


def comparison(summary: ProjectionSummary) -> list[tuple[str, ...]]:
    """Return the rows of a table of each scenario in the projection's last year. The first row is the header.

    The columns are the name, the spawning biomass (SSB), SSB/B0, SSB over the unfished run's, the relative change of
    SSB from the status quo, the catch, and its relative change. Ratios and changes have any 90% intervals, and are
    empty where they have no meaning.
    """
    rows: list[tuple[str, ...]] = [
        ("Scenario", "SSB", STATIC, DYNAMIC, "SSB against status quo", "Catch", "Against status quo")
    ]
    status_quo = summary["scenarios"][STATUS_QUO]
    for name, outcome in summary["scenarios"].items():
        changes = [
            format_estimate(change, "+.0%") if baseline["value"] and name not in (STATUS_QUO, UNFISHED) else ""
            for baseline, change in (
                (status_quo["spawning_biomass_t"], outcome["spawning_change"]),
                (status_quo["catch_t"], outcome["catch_change"]),
            )
        ]
        stock = format_tonnes(outcome["spawning_biomass_t"]["value"])
        catch = format_tonnes(outcome["catch_t"]["value"])
        ratios = [
            format_estimate(ratio, ".0%") if ratio else ""
            for ratio in (outcome.get("b_over_b0"), outcome.get("depletion"))
        ]
        rows.append((name, stock, *ratios, changes[0], catch, changes[1]))
    return rows


def format_number(value: float | None, style: str) -> str:
    """Return a number as text in the format `style`, or "none" if it is missing."""
    return "none" if value is None else format(value, style)


def members_table(summary: EnsembleSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of each member's alternatives, weight, last SSB and SSB/B0, cost and MASE."""
    members = summary["members"]

    def last(name: str) -> list[float | None]:
        """Return each member's last value of the named series, or None if it has none."""
        return [each["series"][name]["value"][-1] if name in (each["series"] or ()) else None for each in members]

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
            factor, unit = _in_years(entry["value"], entry["unit"]) or (1.0, entry["unit"].removeprefix("1"))
            median, lower, upper = (factor * end for end in (entry["value"], entry["lower"], entry["upper"]))
            text = f"{median:.4g} ({lower:.4g} to {upper:.4g}) {unit}".strip()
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
