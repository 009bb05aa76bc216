"""The report of a projection, for a reader who knows fisheries. The comparison comes first."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.case.months import season_names
from fe_fish.case.projection import AT_EFFORT, STATUS_QUO, UNFISHED
from fe_fish.errors import InputError
from fe_fish.io.output.results import StoredResult
from fe_fish.io.output.summaries import ProjectionSummary, ProposalEntry
from fe_fish.plotting.panels import legend_below, side_by_side
from fe_fish.plotting.results import amounts_scale, change_maps, figure_by_place
from fe_fish.report.advice_tables import comparison
from fe_fish.report.page import Page, Section, paper_default_sections
from fe_fish.report.scenarios import labels_of, plot_scenarios, recent_and_fished
from fe_fish.report.status import chances_section, kobe_figure, pattern_years, status_table
from fe_fish.report.stock import RATIOS_EXPLAINED
from fe_fish.report.text import DYNAMIC, STATIC, format_estimate, format_tonnes
from fe_fish.report.zones import projected_zone_sections, zones_figure


def _spawners_title(data: xr.Dataset) -> str:
    """Return the title of a projection's `spawning_biomass`, which before format 3 held the spawning output."""
    return "Spawning output" if has_former_defaults(data.attrs[FORMAT_KEY]) else "Spawning biomass"


def scenarios_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the depletion and the catch under each scenario, from some years before the projection.

    `data` is a projection's result. The depletion is SSB/B0, or SSB over the never-fished SSB if there is no B0. The
    unfished run is not drawn.
    """
    figure, (stock, caught) = side_by_side()
    shown = recent_and_fished(data)
    name, label = ("b_over_b0", STATIC) if "b_over_b0" in data else ("depletion", DYNAMIC)
    plot_scenarios(stock, shown, name, 100)
    lines = plot_scenarios(caught, shown, "catch", 1e-3)
    stock.set(title=_spawners_title(data), ylabel=f"{label}, %")
    caught.set(title="Catch", ylabel="tonnes a year")
    legend_below(figure, lines, labels_of(shown))
    return figure


def _history_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the spawning biomass with and without fishing over all years, and of their ratio."""
    figure, (stock, depleted) = side_by_side()
    shown = data.sel(scenario=[STATUS_QUO, UNFISHED])
    legend_below(figure, plot_scenarios(stock, shown, "spawning_biomass", 1e-3), labels_of(shown))
    plot_scenarios(depleted, shown.isel(scenario=[0]), "depletion", 100)
    stock.set(title=_spawners_title(data), ylabel="tonnes")
    depleted.set(title="The dynamic ratio", ylabel=f"{DYNAMIC}, %")
    return figure


def _last_year_maps(data: xr.Dataset, name: str) -> tuple[Array, list[str]]:
    """Return a variable's maps in the last year of history and at the end of each fished scenario, and their titles."""
    maps = _required_variable(data, name).values
    titles = [f"{data['year'].values[-1]}: {label}" for label in labels_of(data)[:-1]]
    return np.concatenate([maps[:1, 0], maps[:-1, 1]]), [f"in {data.attrs['last_year_of_history']}", *titles]


def _depletion_figure(data: xr.Dataset) -> Figure:
    """Return maps of the spawning biomass as a percentage of that in a run that was never fished.

    The scale goes beyond 100% if a scenario does, as a warmer sea may.
    """
    maps, titles = _last_year_maps(data, "depletion_map")
    highest = 100 * np.nanquantile(maps, 0.995)
    scale = TwoSlopeNorm(100, 0, highest) if highest > 102 else Normalize(0, 100)
    return figure_by_place(data, 100 * maps, titles, f"{DYNAMIC}, %", "RdYlBu" if highest > 102 else "viridis", scale)


def _change_figure(data: xr.Dataset, name: str = "spawning_map", what: str = "SSB") -> Figure:
    """Return maps of the change in the variable `name`, which is that of `what`.

    The first is from the last year of history to the end of the baseline, and the others from that to each scenario.
    """
    maps, titles = _last_year_maps(data, name)
    base = 1 + list(data["scenario"].values).index(data.attrs.get("baseline", STATUS_QUO))
    others = [number for number in range(1, len(maps)) if number != base]
    titles = [f"{titles[base]}, against {data.attrs['last_year_of_history']}", *(titles[each] for each in others)]
    return change_maps(data, maps[[base, *others]], maps[[0, *[base] * len(others)]], titles, f"change in {what}")


def _catch_figure(data: xr.Dataset) -> Figure:
    """Return maps of all fleets' catch in the last year of history, and in the last year of each scenario."""
    kg, titles = _last_year_maps(data, "catch_map")
    tonnes, unit = kg / 1e3, "t"
    if "sea_area" in data:
        tonnes, unit = 1e6 * tonnes / data["sea_area"].where(data["sea_area"] > 0).values, "t / km²"
    tonnes = np.where(tonnes > 0, tonnes, np.nan)
    return figure_by_place(data, tonnes, titles, f"catch in the year ({unit})", "YlOrRd", amounts_scale(tonnes))


def _zones_figure(data: xr.Dataset) -> Figure:
    """Return a figure of each zone's SSB under each scenario. Raises InputError if the projection has no zones."""
    _required_variable(data, "zone")
    return zones_figure(data)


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
    """Return a figure of the equilibrium yield against effort and against the spawning biomass.

    Raises InputError if the projection has no yield curve.
    """
    figure, (by_effort, by_stock) = side_by_side()
    yields = _required_variable(data, "equilibrium_yield") / 1e3
    shown = data["effort"] <= max(2, 3 * data.attrs.get("msy_effort", 99))
    by_effort.plot(data["effort"][shown], yields[shown], ".-")
    by_effort.axvline(1, color="grey", linewidth=0.6)
    by_effort.set(title="Long-term yield", xlabel="multiple of the usual effort", ylabel="tonnes a year")
    spawning = data["equilibrium_spawning_biomass"]
    by_stock.plot(100 * spawning / (spawning.max().item() or 1), yields, ".-")
    by_stock.set(title="The same, by the stock that remains", xlabel=f"{STATIC}, %", xlim=(0, 102))
    return figure


def _kobe_figure(data: xr.Dataset) -> Figure:
    """Return the Kobe plot of a projection, or raise InputError if that has no MSY."""
    if "msy_effort" not in data.attrs:
        raise InputError("this projection has no MSY, and so no Kobe plot")
    return kobe_figure(data)


FIGURES = {
    "scenarios": scenarios_figure,
    "history": _history_figure,
    "depletion": _depletion_figure,
    "change": _change_figure,
    "catch": _catch_figure,
    "zones": _zones_figure,
    "yield": _yield_figure,
    "kobe": _kobe_figure,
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


def _map_sections(data: xr.Dataset) -> list[Section]:
    """Return the sections with the scenarios' maps of change and of catch, unless the model has only one place."""
    if data.sizes.get("region") == 1:
        return []
    baseline, now = data.attrs.get("baseline", STATUS_QUO), data.attrs["last_year_of_history"]
    text = (
        f"The first map of change compares '{baseline}' with {now}. The others compare each scenario with '{baseline}'."
    )
    sections = [Section("Where the spawning biomass changes", text, [_change_figure(data)])]
    if "catch_map" in data and data["catch_map"].max() > 0:
        figures = [_catch_figure(data), _change_figure(data, "catch_map", "catch")]
        sections.append(Section("Where the catch is taken, and how it changes", text, figures))
    return sections


def _status_quo_text(holds: Mapping[str, str]) -> str:
    """Return a sentence on what the status quo keeps constant, given "effort" or "catch" for each fleet."""
    kinds = {kind: [fleet for fleet, held in holds.items() if held == kind] for kind in holds.values()}
    if len(kinds) < 2:
        what = f"that year's {next(iter(kinds))}" if kinds else "that year's effort, or its catch if that drives it"
        return f"Under the status quo each fleet repeats {what}."
    repeated = " and ".join(f"the {kind} of {', '.join(fleets)}" for kind, fleets in kinds.items())
    return f"The status quo repeats that year's {repeated.removeprefix('the ')}."


def projection_page(result: StoredResult[ProjectionSummary]) -> Page:
    """Return the report of a projection, which starts with the comparison of its scenarios.

    Then come any zones, the maps, the case's notes, the depletion, and any reference points, chances, impact map and
    proposed closure.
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
            (f"{msy['effort']:.2f}", f"effort at MSY, over that of {pattern_years(summary)}"),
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
        *projected_zone_sections(data, summary),
        *_map_sections(data),
        Section("What this rests on", " ".join([data.attrs["comment"] or "The case has no notes.", *summary["notes"]])),
        *paper_default_sections(summary),
        Section(
            "The dynamic ratio",
            f"{RATIOS_EXPLAINED} That run has the same ocean.",
            [_history_figure(data), *([_depletion_figure(data)] if data.sizes.get("region") != 1 else [])],
        ),
    ]
    if points:
        kobe = [kobe_figure(data)] if "msy_effort" in data.attrs else []
        table = status_table(summary) if "status" in summary else ()
        sections.append(Section("Reference points", figures=[_yield_figure(data), *kobe], table=table))
    if "chance" in data:
        sections.append(chances_section(data, summary.get("sampling_errors")))
    if "impact" in data:
        text = f"The loss of spawning biomass in {end} if one more tonne is caught there, in that month of every year."
        sections.append(Section("Where fishing costs the stock most", text, [_impact_figure(data)]))
    if "proposal" in summary:
        sections.append(_proposal_section(data, summary["proposal"]))
    return Page(
        title=data.attrs["title"],
        lead=f"{summary['years']} years on from {now}. {_status_quo_text(summary.get('holds', {}))}",
        opening=1,
        warnings=summary["warnings"],
        headlines=headlines,
        sections=[*sections, Section("The case, with all defaults", listing=data.attrs["case"])],
        footer=data.attrs["source"],
    )
