"""The sections of reports that give results by zone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.io.output.summaries import BetweenZonesEntry, ProjectionSummary
from fe_fish.plotting.panels import grid_of_panels, label_years, legend_below
from fe_fish.report.advice_tables import zone_comparison
from fe_fish.report.page import Section
from fe_fish.report.scenarios import labels_of, plot_scenarios, recent_and_fished
from fe_fish.report.text import STATIC, format_recruits, format_tonnes, format_weight, last_zone_table

_MOST_PANELS = 24  # of the zones with the most fish


def _largest(names: Sequence[str], sizes: Any) -> list[str]:
    """Return the names of the zones that get a panel, in their own order."""
    return [names[index] for index in sorted(np.argsort(-np.asarray(sizes))[:_MOST_PANELS])]


def fitted_zone_sections(series: Mapping[str, Any]) -> list[Section]:
    """Return the section on any zones in the `series` of a fit or an ensemble."""
    if not (zones := series.get("zones")):
        return []
    shown = _largest(list(zones), [max(zone["mature_biomass_t"]["value"]) for zone in zones.values()])
    figure, panels = grid_of_panels(shown, "SSB (t)")
    for axes, name in zip(panels, shown, strict=True):
        ssb = zones[name]["mature_biomass_t"]
        axes.plot(series["year"], ssb["value"], ".-" if len(series["year"]) == 1 else "-")
        if ssb["lower"] is not None:
            axes.fill_between(series["year"], ssb["lower"], ssb["upper"], alpha=0.25, linewidth=0)
        axes.set_ylim(0, 1.08 * max(ssb["upper"] or ssb["value"]) or 1)
    label_years(*panels)
    text = (
        f"The table is for {series['year'][-1]}. Brackets and bands are 90% intervals. A zone's {STATIC} is over its "
        "own part of B0, and its catch is the model's. zones.csv has every year and every fleet."
    )
    return [Section("By zone", text, [figure], last_zone_table(zones))]


def zones_figure(data: xr.Dataset) -> Figure:
    """Return a figure of each zone's SSB under each scenario, from some years before a projection."""
    shown = recent_and_fished(data)
    names = _largest(list(data["zone"].values), data["zone_spawning_biomass"][0, 0].max("year"))
    figure, panels = grid_of_panels(names, "SSB (t)")
    for axes, name in zip(panels, names, strict=True):
        lines = plot_scenarios(axes, shown.sel(zone=name), "zone_spawning_biomass", 1e-3)
    legend_below(figure, lines, labels_of(shown))
    return figure


def _fleets_table(summary: ProjectionSummary) -> list[Sequence[str]]:
    """Return table rows, after a header, of the last recruits and each fleet's last catch, by zone and scenario."""
    rows: list[Sequence[str]] = [
        ("Zone", "Scenario", "Recruits, millions", *(f"Catch of {name}" for name in summary["holds"]))
    ]
    for zone, by_scenario in summary["zones"].items():
        for scenario, outcomes in by_scenario.items():
            if scenario != UNFISHED:
                catches = map(format_weight, outcomes["fleets_catch_t"].values())
                rows.append(
                    (zone if scenario == STATUS_QUO else "", scenario, format_recruits(outcomes["recruits"]), *catches)
                )
    return rows


def _between_sections(between: BetweenZonesEntry, year: int) -> list[Section]:
    """Return the sections on where each zone's catch was recruited, and on what it costs the zones in a `year`."""
    zones, sections = list(between["catch_t"]), []
    if origins := between["origin"]:
        rows = [(name, *(f"{share:.0%}" for share in shares.values())) for name, shares in origins.items()]
        text = "A row has the shares of one zone's catch that were recruited in each zone, in the long run."
        text += " The rows are alike if the fish mix quickly."
        sections.append(Section("Where each zone's catch was recruited", text, table=[("Caught in", *zones), *rows]))
    for costs, what in ((between["catch_cost_t"], "catch"), (between["spawning_cost_t"], "spawning biomass")):
        rows = [
            (
                name,
                format_tonnes(between["catch_t"][name]),
                *("" if (zone, what) == (name, "catch") else format_tonnes(cost) for zone, cost in by_zone.items()),
            )
            for name, by_zone in costs.items()
        ]
        text = (
            f"A row has the further {what} that each zone would have in {year}, if one zone were not fished from now "
            "on. All other effort stays as it was in the last year."
        )
        table = [("Fishing in", "Its own catch", *zones), *rows]
        sections += [Section(f"What fishing in one zone costs in {what}", text, table=table)] * bool(rows)
    return sections


def projected_zone_sections(data: xr.Dataset, summary: ProjectionSummary) -> list[Section]:
    """Return the sections on any zones of a projection."""
    if "zones" not in summary:
        return []
    year = int(data["year"].values[-1])
    text = f"A zone's {STATIC} is over its own part of B0. zones.csv has every year and every fleet."
    sections = [Section(f"The zones in {year}", text, [zones_figure(data)], zone_comparison(summary))]
    sections.append(Section(f"Recruits and catches by zone in {year}", table=_fleets_table(summary)))
    return sections + (_between_sections(summary["between_zones"], year) if "between_zones" in summary else [])
