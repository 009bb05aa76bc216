"""The report of a projection, for a reader who knows fisheries. The comparison comes first."""

import calendar
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_fish.advice.draws import interval
from fe_fish.advice.findings import ceiling_of
from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_KEY, has_former_defaults
from fe_fish.case.projection import AT_EFFORT, STATUS_QUO, UNFISHED
from fe_fish.errors import InputError
from fe_fish.io.output.results import StoredResult
from fe_fish.plotting.panels import legend, side_by_side
from fe_fish.plotting.results import in_places, tonnes
from fe_fish.report.page import Page, Section, paper_defaults
from fe_fish.report.status import chances_section, draw_kobe_plot, pattern_years, spelled, status_table
from fe_fish.report.stock import DYNAMIC, RATIOS_EXPLAINED, STATIC

_MONTHS = list(calendar.month_abbr)[1:]
_STYLES: dict[str, dict[str, Any]] = {
    STATUS_QUO: {"color": "black", "zorder": 3},
    UNFISHED: {"color": "grey", "ls": "--"},
}
_PAST_SHOWN = 15  # years, beside the scenarios


def _paths(axes: Any, values: xr.DataArray, now: int, most: Array | float = np.inf) -> list[Any]:
    """One line for each scenario, and for the two that are always there the band of 90%, which stays below `most`."""
    lines = []
    for index, name in enumerate(values["scenario"].values):
        lines += axes.plot(values["year"], values[index, 0], **_STYLES.get(name, {}))
        if values.sizes["draw"] > 1 and name in _STYLES:  # more bands would hide each other
            band = interval(values[index].values, most=most)
            axes.fill_between(values["year"], *band, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    axes.axvline(now, color="grey", linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1] or 1)
    return lines


def _spawners_title(data: xr.Dataset) -> str:
    """What a projection's `spawning_biomass` is. Before format 3 it was weighted by fecundity."""
    return "Spawning output" if has_former_defaults(data.attrs[FORMAT_KEY]) else "Spawning biomass"


def scenarios_figure(data: xr.Dataset, past: int = _PAST_SHOWN) -> Figure:
    figure, (stock, caught) = side_by_side()
    now = data.attrs["last_year_of_history"]
    recent = data.sel(year=slice(now - past, None))
    shown = recent.drop_sel(scenario=UNFISHED)
    name, label = ("b_over_b0", STATIC) if "b_over_b0" in data else ("depletion", DYNAMIC)
    _paths(stock, 100 * shown[name], now, 100 * ceiling_of(recent[name].values))
    lines = _paths(caught, shown["catch"].sum("fleet") / 1e6, now)
    stock.set(title=_spawners_title(data), ylabel=f"{label}, %")
    caught.set(title="Catch", ylabel="thousand tonnes a year")
    figure.set_layout_engine("constrained")  # makes room below for the legend, which is too large for a panel
    legend(figure, lines, list(shown["scenario"].values), loc="outside lower center", ncols=min(len(lines), 4))
    return figure


def _history(data: xr.Dataset) -> Figure:
    figure, (stock, depleted) = side_by_side()
    now = data.attrs["last_year_of_history"]
    shown = data.sel(scenario=[STATUS_QUO, UNFISHED])
    spawning = shown["spawning_biomass"] / 1e6
    legend(stock, _paths(stock, spawning, now, ceiling_of(spawning.values)), [STATUS_QUO, UNFISHED])
    _paths(depleted, 100 * shown["depletion"][:1], now, 100)
    stock.set(title=_spawners_title(data), ylabel="thousand tonnes")
    depleted.set(title="The dynamic ratio", ylabel=f"{DYNAMIC}, %")
    return figure


def _depletion(data: xr.Dataset) -> Figure:
    maps = data["depletion_map"].values
    names = data["scenario"].values[:-1]
    titles = [f"in {data.attrs['last_year_of_history']}", *(f"{data['year'].values[-1]}: {name}" for name in names)]
    shares = 100 * np.concatenate([maps[:1, 0], maps[:-1, 1]])
    return in_places(data, shares, titles, f"{DYNAMIC}, %", "RdYlBu", Normalize(0, 100))


def _needs(data: xr.Dataset, name: str) -> xr.DataArray:
    if name not in data:
        raise InputError(f"this projection has no '{name}': it was switched off, or nothing is caught")
    return data[name]


def _impact(data: xr.Dataset) -> Figure:
    """The impact map, for the mix of fleets in each place; where none fishes, for their mix in the whole catch."""
    impact = _needs(data, "impact")
    catch = data["catch_at_stake"]
    overall = catch.sum(catch.dims[1:]) + 1e-300
    weights = catch + 1e-12 * overall
    cost = (-(impact * weights).sum("fleet", skipna=False) / weights.sum("fleet")).values
    scale = Normalize(*np.nanquantile(cost, [0.02, 0.98]))
    return in_places(data, cost, _MONTHS, "tonnes of spawners lost for a tonne caught", "magma_r", scale)


def _closure(data: xr.Dataset) -> Figure:
    return in_places(data, 100 * _needs(data, "closed").values, _MONTHS, "% closed", "Reds", Normalize(0, 100))


def _yield(data: xr.Dataset) -> Figure:
    """The yield curve, and the Kobe plot if there is an MSY."""
    figure, (curve, kobe) = side_by_side()
    yields = _needs(data, "equilibrium_yield") / 1e6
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
    "history": _history,
    "depletion": _depletion,
    "yield": _yield,
    "impact": _impact,
    "closure": _closure,
}


def comparison(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """The table of the scenarios' outcomes in the last year, with its header."""
    rows: list[tuple[str, ...]] = [
        ("Scenario", "SSB", STATIC, DYNAMIC, "SSB against status quo", "Catch", "Against status quo")
    ]
    usual = summary["scenarios"][STATUS_QUO]
    for name, each in summary["scenarios"].items():
        changes = [
            spelled(each[change], "+.0%") if usual[amount]["value"] and name not in (STATUS_QUO, UNFISHED) else ""
            for amount, change in (("spawning_biomass_t", "spawning_change"), ("catch_t", "catch_change"))
        ]
        stock = tonnes(each["spawning_biomass_t"]["value"])
        catch = tonnes(each["catch_t"]["value"])
        ratios = [spelled(each[key], ".0%") if key in each else "" for key in ("b_over_b0", "depletion")]
        rows.append((name, stock, *ratios, changes[0], catch, changes[1]))
    return rows


def _proposal(data: xr.Dataset, found: dict[str, Any]) -> Section:
    """The section on the proposed closure."""
    text = (
        f"It closes, to all fleets at their last year's effort, the places and months in which a tonne costs the stock "
        f"most, until {found['catch_loss']:.0%} of the catch ({tonnes(found['catch_in_closed_places_t'])}) is shut. "
        f"A forward run confirms a gain of {found['spawning_gain_t']:,.0f} t of spawners, where the map promised "
        f"{found['gain_by_adjoint_t']:,.0f} t. As spared fish are caught elsewhere, the net loss of catch is "
        f"{found['net_catch_loss_t']:,.0f} t a year."
    )
    if gains := [each["spawning_gain_t"] for each in found["random"]]:
        text += f" {len(gains)} random closures that give up as much gain {min(gains):,.0f} to {max(gains):,.0f} t."
    return Section("The proposed closure", text, [_closure(data)])


def projection_page(result: StoredResult) -> Page:
    """The report of a projection, with any `more` sections after the comparison of scenarios."""
    data = result.data
    summary = result.summary
    now = summary["last_year_of_history"]
    points = summary.get("reference_points", {})
    end = data["year"].values[-1]
    static = summary.get("status", {}).get("b_over_b0")
    headlines = [(spelled(static, ".0%"), f"{STATIC} in {now}")] if static else []
    headlines.append((spelled(summary["depletion_now"], ".0%"), f"dynamic {DYNAMIC} in {now}"))
    if msy := points.get("msy"):
        headlines += [
            (tonnes(msy["yield_t"]), "MSY, a year"),
            (f"{msy['effort']:.2g} times", f"the effort of {pattern_years(summary)} gives it"),
        ]
    text = (
        f"Brackets and bands are 90% intervals, from {summary['draws']} draws of the fit's errors and of any chance in "
        "the years to come. They leave out the model's own error."
    )
    if not summary["draws"]:
        text = "No uncertainty is shown: there were no draws from a fit's covariance."
    if AT_EFFORT in summary["scenarios"]:
        text += f" The proposed closure holds effort, so compare it with '{AT_EFFORT}'."
    sections = [
        Section(f"The scenarios in {end}", text, [scenarios_figure(data)], comparison(summary)),
        Section("What this rests on", " ".join([data.attrs["comment"] or "The case has no notes.", *summary["notes"]])),
        *paper_defaults(summary),
        Section(
            "The dynamic ratio",
            f"{RATIOS_EXPLAINED} That run has the same ocean.",
            [_history(data), _depletion(data)],
        ),
    ]
    if points:
        table = status_table(summary) if "status" in summary else ()
        sections.append(Section("Reference points", figures=[_yield(data)], table=table))
    if "chance" in data:
        sections.append(chances_section(data))
    if "impact" in data:
        text = f"The loss of spawning biomass in {end} if one more tonne is caught there, in that month of every year."
        sections.append(Section("Where fishing costs the stock most", text, [_impact(data)]))
    if "proposal" in summary:
        sections.append(_proposal(data, summary["proposal"]))
    return Page(
        title=data.attrs["title"],
        lead=f"{summary['years']} years on from {now}. Under the status quo the fleets fish as they did in that year.",
        warnings=summary["warnings"],
        headlines=headlines,
        sections=[*sections, Section("The case, with all defaults", listing=data.attrs["case"])],
        footer=data.attrs["source"],
    )
