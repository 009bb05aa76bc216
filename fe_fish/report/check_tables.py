"""The tables of ensembles, posterior draws, retrospectives and theorems, as text for reports and for the terminal."""

from collections.abc import Sequence

from fe_fish.case.written_units import ShownUnit
from fe_fish.io.output.summaries import (
    EnsembleSummary,
    RetrospectiveSummary,
    SampleSummary,
    VerificationSummary,
)
from fe_fish.report.text import (
    SERIES_TITLES,
    STATIC,
    format_number,
    format_parameter,
    format_tonnes,
)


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


def theorems_table(summary: VerificationSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, on which theorems apply to a verified case, why, and which are checked."""
    rows = [
        (each["name"], *("yes" if answer else "no" for answer in (each["applies"], each["checked"])), each["reason"])
        for each in summary["theorems"]
    ]
    return [("Theorem", "Applies", "Checked", "Reason"), *rows]
