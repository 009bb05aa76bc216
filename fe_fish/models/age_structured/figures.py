"""The figures and the report of a run of the age-structured model."""

import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.io.output.summaries import RunSummary
from fe_fish.plotting.panels import Plot, legend, legend_below, side_by_side
from fe_fish.report.page import Page, Section
from fe_fish.report.text import equilibria_headlines, format_tonnes


def _stock_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the spawning biomass in each region, and of the recruits, year by year."""
    figure, (spawning, recruits) = side_by_side()
    lines = spawning.plot(data["year"], data["spawning_biomass"] / 1e3)
    legend(spawning, lines * (len(lines) > 1), list(data["region"].values))
    recruits.plot(data["year"], data["recruits"])
    spawning.set(title="Spawning biomass", ylabel="tonnes", ylim=(0, None))
    recruits.set(title="Recruits", ylim=(0, None))
    return figure


def _fishing_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the fleets' landings, one upon another, and of the fishing mortality, year by year."""
    figure, (catch, mortality) = side_by_side()
    mortality.plot(data["year"], data["fishing_mortality"])
    mortality.set(title="Fishing mortality", ylabel="a year", ylim=(0, None))
    catch.set(title="Landings", ylabel="tonnes")
    if data.sizes["fleet"]:
        legend_below(figure, catch.stackplot(data["year"], data["catch"].T / 1e3), list(data["fleet"].values))
    return figure


def _biology_figure(data: xr.Dataset) -> Figure:
    """Return a figure of each group's mean length and spawning output, by age."""
    figure, (lengths, output) = side_by_side()
    legend(lengths, lengths.plot(data["age"], 100 * data["mean_length"].T), list(data["group"].values))
    output.plot(data["age"], data["spawning_output_at_age"].T)
    lengths.set(title="Mean length at the year's start", xlabel="age (years)", ylabel="cm", ylim=(0, None))
    output.set(title="Spawning output of one fish", xlabel="age (years)", ylabel="kg", ylim=(0, None))
    return figure


def _selectivity_figure(data: xr.Dataset) -> Figure:
    """Return a figure of each gear's selectivity by length and by age in the last year, for the first sex."""
    figure, (by_length, by_age) = side_by_side()
    last = data.isel(year=-1, sex=0)
    by_length.set(title="By length", xlabel="length (cm)", ylim=(0, 1.05))
    by_age.set(title="By age", xlabel="age (years)", ylim=(0, 1.05))
    if data.sizes["gear"]:
        by_length.plot(100 * data["length"], last["selectivity_at_length"].T)
        legend_below(figure, by_age.plot(data["age"], last["selectivity_at_age"].T), list(data["gear"].values))
    return figure


FIGURES = {
    "stock": Plot("The stock", _stock_figure),
    "fishing": Plot("Fishing", _fishing_figure),
    "biology": Plot("Growth and spawning", _biology_figure),
    "selectivity": Plot(
        "Selectivity in the last year", _selectivity_figure, "A fish is taken with the product of the two."
    ),
}


def _page(result: StoredResult[RunSummary]) -> Page:
    """Return the report of a run."""
    data, summary = result.data, result.summary
    last = (
        format_tonnes(float(data["spawning_biomass"][-1].sum()) / 1e3),
        f"spawning biomass in {data['year'].values[-1]}",
    )
    sections = [Section(plot.heading, plot.caption, [plot.draw(data)]) for plot in FIGURES.values()]
    return Page(
        title=data.attrs["title"],
        lead=data.attrs["comment"],
        warnings=summary["warnings"],
        headlines=[last, *equilibria_headlines(summary)],
        sections=[*sections, Section("The case, with all defaults", listing=data.attrs["case"])],
        footer=data.attrs["source"],
    )


PAGE = _page
