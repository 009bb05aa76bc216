"""The report of a projection, for a reader who knows fisheries. The comparison comes first."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.case.months import season_names
from fe_fish.case.projection import AT_EFFORT, STATUS_QUO, UNFISHED
from fe_fish.errors import InputError
from fe_fish.io.output.results import StoredResult
from fe_fish.io.output.summaries import ProjectionSummary, ProposalEntry
from fe_fish.plotting.panels import legend, legend_below, side_by_side
from fe_fish.plotting.results import figure_by_place
from fe_fish.report.page import Page, Section, paper_default_sections
from fe_fish.report.status import band_of, chances_section, draw_kobe_plot, pattern_years, series_of, status_table
from fe_fish.report.stock import RATIOS_EXPLAINED
from fe_fish.report.text import DYNAMIC, STATIC, comparison, format_estimate, format_tonnes

_STYLES: dict[str, dict[str, Any]] = {
    STATUS_QUO: {"color": "black", "zorder": 3},
    UNFISHED: {"color": "grey", "ls": "--"},
}
_PAST_SHOWN = 15  # years, beside the scenarios


def _plot_scenarios(axes: Any, data: xr.Dataset, name: str, factor: float) -> list[Any]:
    """Plot one of a projection's series times a factor, with a line for each scenario, and return the lines.

    The status quo and the unfished stock also get a 90% band. The lines show draw 0, which
    has the case's own parameters. Bands need further draws.
    """
    lines, values = [], factor * series_of(data, name)
    for index, scenario in enumerate(values["scenario"].values):
        lines += axes.plot(values["year"], values[index, 0], **_STYLES.get(scenario, {}))
        if values.sizes["draw"] > 1 and scenario in _STYLES:  # more bands would hide each other
            band = factor * band_of(data, name, index)
            axes.fill_between(values["year"], *band, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    axes.axvline(data.attrs["last_year_of_history"], color="grey", linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1] or 1)
    return lines


def _spawners_title(data: xr.Dataset) -> str:
    """Return the title of a projection's `spawning_biomass`, which before format 3 held the spawning output."""
    return "Spawning output" if has_former_defaults(data.attrs[FORMAT_KEY]) else "Spawning biomass"


def scenarios_figure(data: xr.Dataset, past: int = _PAST_SHOWN) -> Figure:
    """Return a figure of the depletion and the catch under each scenario, from `past` years before the projection.

    `data` is a projection's result. The depletion is SSB/B0, or SSB over the never-fished SSB if there is no B0. The
    unfished run is not drawn.
    """
    figure, (stock, caught) = side_by_side()
    now = data.attrs["last_year_of_history"]
    shown = data.sel(year=slice(now - past, None)).drop_sel(scenario=UNFISHED)
    name, label = ("b_over_b0", STATIC) if "b_over_b0" in data else ("depletion", DYNAMIC)
    _plot_scenarios(stock, shown, name, 100)
    lines = _plot_scenarios(caught, shown, "catch", 1e-6)
    stock.set(title=_spawners_title(data), ylabel=f"{label}, %")
    caught.set(title="Catch", ylabel="thousand tonnes a year")
    legend_below(figure, lines, list(shown["scenario"].values))
    return figure


def _history_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the spawning biomass with and without fishing over all years, and of their ratio."""
    figure, (stock, depleted) = side_by_side()
    shown = data.sel(scenario=[STATUS_QUO, UNFISHED])
    legend(stock, _plot_scenarios(stock, shown, "spawning_biomass", 1e-6), [STATUS_QUO, UNFISHED])
    _plot_scenarios(depleted, shown.isel(scenario=[0]), "depletion", 100)
    stock.set(title=_spawners_title(data), ylabel="thousand tonnes")
    depleted.set(title="The dynamic ratio", ylabel=f"{DYNAMIC}, %")
    return figure


def _depletion_figure(data: xr.Dataset) -> Figure:
    """Return maps of the spawning biomass as a percentage of that in a run that was never fished.

    The first map is of the last year of history, and one follows for the last year of each scenario. The last scenario
    in `data` is the one without fishing, and gets no map.
    """
    maps = data["depletion_map"].values
    names = data["scenario"].values[:-1]
    titles = [f"in {data.attrs['last_year_of_history']}", *(f"{data['year'].values[-1]}: {name}" for name in names)]
    shares = 100 * np.concatenate([maps[:1, 0], maps[:-1, 1]])
    return figure_by_place(data, shares, titles, f"{DYNAMIC}, %", "RdYlBu", Normalize(0, 100))


def _required_variable(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable of a projection's result, or raise an InputError if the projection did not compute it."""
    if name not in data:
        raise InputError(f"this projection has no '{name}': it was switched off, or nothing is caught")
    return data[name]


def _impact_figure(data: xr.Dataset) -> Figure:
    """Return a map for each month of the year of the tonnes of spawners that are lost for each tonne caught.

    The fleets are weighted by their catch in each place, or by their whole catch where none of them fishes. Raises
    InputError if the projection has no impact map.
    """
    impact = _required_variable(data, "impact")
    catch = data["catch_at_stake"]
    overall = catch.sum(catch.dims[1:]) + 1e-300
    weights = catch + 1e-12 * overall
    cost = (-(impact * weights).sum("fleet", skipna=False) / weights.sum("fleet")).values
    scale = Normalize(*np.nanquantile(cost, [0.02, 0.98]))
    return figure_by_place(
        data, cost, season_names(data["month"].values), "tonnes of spawners lost for a tonne caught", "magma_r", scale
    )


def _closure_figure(data: xr.Dataset) -> Figure:
    """Return a map for each month of the year of the places that the proposed closure shuts.

    Raises InputError if the projection has proposed none.
    """
    closed = 100 * _required_variable(data, "closed").values
    return figure_by_place(data, closed, season_names(data["month"].values), "% closed", "Reds", Normalize(0, 100))


def _yield_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the equilibrium yield against effort, with the Kobe plot beside it if there is an MSY.

    Raises InputError if the projection has no yield curve.
    """
    figure, (curve, kobe) = side_by_side()
    yields = _required_variable(data, "equilibrium_yield") / 1e6
    shown = data["effort"] <= max(2, 3 * data.attrs.get("msy_effort", 99))
    curve.plot(data["effort"][shown], yields[shown], ".-")
    curve.axvline(1, color="grey", linewidth=0.6)
    curve.set(title="Long-term yield", xlabel="multiple of the usual effort", ylabel="thousand tonnes a year")
    kobe.set_visible("msy_effort" in data.attrs)
    if kobe.get_visible():
        draw_kobe_plot(kobe, data)
    return figure


FIGURES = {
    "scenarios": scenarios_figure,
    "history": _history_figure,
    "depletion": _depletion_figure,
    "yield": _yield_figure,
    "impact": _impact_figure,
    "closure": _closure_figure,
}


def _proposal_section(data: xr.Dataset, proposal: ProposalEntry) -> Section:
    """Return the section on the proposed closure, from the entry "proposal" of a projection's summary."""
    tonnes = proposal.get("catch_in_closed_places_t")  # which summaries before format 3 lack
    closed_catch = "" if tonnes is None else f" ({format_tonnes(tonnes)})"
    text = (
        f"It closes, to all fleets at their last year's effort, the places and months in which a tonne costs the stock "
        f"most, until {proposal['catch_loss']:.0%} of the catch{closed_catch} is shut. "
        f"A forward run confirms a gain of {proposal['spawning_gain_t']:,.0f} t of spawners, where the map promised "
        f"{proposal['gain_by_adjoint_t']:,.0f} t. As spared fish are caught elsewhere, the net loss of catch is "
        f"{proposal['net_catch_loss_t']:,.0f} t a year."
    )
    if gains := [closure["spawning_gain_t"] for closure in proposal["random"]]:
        text += f" {len(gains)} random closures that give up as much gain {min(gains):,.0f} to {max(gains):,.0f} t."
    return Section("The proposed closure", text, [_closure_figure(data)])


def projection_page(result: StoredResult[ProjectionSummary]) -> Page:
    """Return the report of a projection, which starts with the comparison of its scenarios.

    Then come the case's notes, the depletion, and any reference points, chances, impact map and proposed closure.
    """
    data = result.data
    summary = result.summary
    now = summary["last_year_of_history"]
    points = summary.get("reference_points")
    end = data["year"].values[-1]
    static = summary.get("status", {}).get("b_over_b0")
    headlines = [(format_estimate(static, ".0%"), f"{STATIC} in {now}")] if static else []
    headlines.append((format_estimate(summary["depletion_now"], ".0%"), f"dynamic {DYNAMIC} in {now}"))
    if points and (msy := points.get("msy")):
        headlines += [
            (format_tonnes(msy["yield_t"]), "MSY, a year"),
            (f"{msy['effort']:.2g} times", f"the effort of {pattern_years(summary)} gives it"),
        ]
    text = (
        f"Brackets and bands are 90% intervals, from {summary['draws']} draws of the fit's errors and of any chance in "
        "the years to come. They leave out the model's own error."
    )
    if not summary["draws"]:
        text = "No uncertainty is shown: there were no draws of a fit's errors."
    if AT_EFFORT in summary["scenarios"]:
        text += f" The proposed closure holds effort, so compare it with '{AT_EFFORT}'."
    sections = [
        Section(f"The scenarios in {end}", text, [scenarios_figure(data)], comparison(summary)),
        Section("What this rests on", " ".join([data.attrs["comment"] or "The case has no notes.", *summary["notes"]])),
        *paper_default_sections(summary),
        Section(
            "The dynamic ratio",
            f"{RATIOS_EXPLAINED} That run has the same ocean.",
            [_history_figure(data), *([_depletion_figure(data)] if data.sizes.get("region") != 1 else [])],
        ),
    ]
    if points:
        table = status_table(summary) if "status" in summary else ()
        sections.append(Section("Reference points", figures=[_yield_figure(data)], table=table))
    if "chance" in data:
        sections.append(chances_section(data, summary.get("sampling_errors")))
    if "impact" in data:
        text = f"The loss of spawning biomass in {end} if one more tonne is caught there, in that month of every year."
        sections.append(Section("Where fishing costs the stock most", text, [_impact_figure(data)]))
    if "proposal" in summary:
        sections.append(_proposal_section(data, summary["proposal"]))
    return Page(
        title=data.attrs["title"],
        lead=f"{summary['years']} years on from {now}. Under the status quo the fleets fish as they did in that year.",
        warnings=summary["warnings"],
        headlines=headlines,
        sections=[*sections, Section("The case, with all defaults", listing=data.attrs["case"])],
        footer=data.attrs["source"],
    )
