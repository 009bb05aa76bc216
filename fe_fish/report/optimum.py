"""The report of a search for the best effort."""

from functools import partial

import xarray as xr
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.io.output.summaries import OptimumSummary
from fe_fish.plotting.results import figure_by_place
from fe_fish.report.advice_tables import format_objective, optimum_table, optimum_verdict
from fe_fish.report.page import Page, Section, paper_default_sections
from fe_fish.report.text import STATIC, format_number


def _maps(name: str, data: xr.Dataset, fleet: str | None = None) -> Figure:
    """Return maps by season of the variable `name`, which is "effort" or "catch", for the optimum and the even scaling.

    Effort is a percentage of the fleet's limit. Without a `fleet`, the optimum alone is shown, for every fleet.
    """
    shown = {f"{each}, ": data[name].sel(fleet=each) for each in data["fleet"].values}
    if fleet is not None:
        shown = {"optimum, ": data[name].sel(fleet=fleet), "even, ": data[f"even_{name}"].sel(fleet=fleet)}
    titles = [f"{label}{season}" for label in shown for season in data["season"].values]
    if name == "effort":
        limits = data["max_effort"].where(data["max_effort"] > 0)
        shares = [(100 * each / limits.sel(fleet=each["fleet"])).drop_vars("fleet") for each in shown.values()]
        values = xr.concat(shares, "season")
        scale = Normalize(0, float(values.max()) or 1)
        return figure_by_place(data, values.values, titles, "effort, % of its limit", "YlOrRd", scale)
    values = xr.concat([each.drop_vars("fleet") / 1e3 for each in shown.values()], "season")
    scale = PowerNorm(0.5, 0, float(values.max()) or 1)
    return figure_by_place(data, values.values, titles, "tonnes caught", "YlGnBu", scale)


FIGURES = {name: partial(_maps, name) for name in ("effort", "catch")}


def optimum_page(result: StoredResult[OptimumSummary]) -> Page:
    """Return the report of a search for the best effort: its gain and its limit's cost, and then each fleet's maps."""
    data, summary = result.data, result.summary
    best = summary["optimum"]
    years = ", ".join(map(str, summary["pattern_years"]))
    headlines = [
        (format_objective(summary, best["value"]), f"{summary['objective']}, a year"),
        (format_number(summary["gain"], "+.1%"), "against the best even scaling"),
        (format_number(best["b_over_b0"], ".0%"), STATIC),
        (format_objective(summary, summary["marginal_cost"]), "a year, for one more point of B0"),
    ]
    comparison = (
        f"{optimum_verdict(summary)} The even scaling is {summary['even_multiple']:.3g} times the effort of {years}. "
        f"In the optimum no fleet fishes in {summary['closed_share']:.0%} of the sea and the year, and "
        f"{summary['share_at_limit']:.0%} of the effort is as dense as its limit allows."
    )
    sections = [Section("The optimum", comparison, table=optimum_table(summary))]
    for fleet, limit in zip(data["fleet"].values, data["max_effort"].values, strict=True):
        if best["fleets"][fleet]["effort"] or summary["even_scaling"]["fleets"][fleet]["effort"]:
            figures = [_maps(name, data, fleet) for name in FIGURES]
            sections.append(
                Section(f"The fleet {fleet}", f"Its effort is limited to {limit:.3g} in any place.", figures)
            )
    caveats = (
        "The optimum is a local one, for the case's own parameters, and has no interval. It trusts the model's map of "
        "the fish where nobody has fished, and knows no cost of reaching a place. Quite different maps may come close "
        f"to it. {data.attrs['comment']}"
    )
    sections += [Section("What this rests on", caveats), *paper_default_sections(summary)]
    return Page(
        title=data.attrs["title"],
        lead=f"The effort that sustains the most {summary['objective']}, in the ocean of the case's last year.",
        warnings=summary["warnings"],
        headlines=headlines,
        sections=[*sections, Section("The case, with all defaults", listing=data.attrs["case"])],
        footer=data.attrs["source"],
    )
