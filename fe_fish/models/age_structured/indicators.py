"""A stock's annual quantities: its spawning output, biomass, catch and fishing mortality."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.elementwise import exp, largest
from fe_fish.io.fishery.samples import LANDED
from fe_fish.models.age_structured.arrays import Numbers, log
from fe_fish.models.age_structured.fishing import TINY, exposure
from fe_fish.models.age_structured.gears import DEAD
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.stock import History, Stock


class Annual(NamedTuple):
    """A stock in each of the model's years."""

    spawning_output: Numbers  # (year, region), at the time of spawning: kg, unless fecundity is something else
    biomass: Numbers  # kg, the mean through the year
    recruits: Numbers  # fish
    landings: Numbers  # (year, fleet), kg
    dead_catch: Numbers  # kg, with the discards that die
    fishing_mortality: Numbers  # per real year, as `output.fishing_mortality` defines it


def _by_year(stock: Stock, by_step: Numbers) -> Numbers:
    """Return amounts (step, ...) added up as (year, ...)."""
    return by_step.reshape(-1, stock.layout.n_seasons, *by_step.shape[1:]).sum(axis=1)


def _steps_of(history: History, first_step: int) -> Array:
    """Return the numbers of a history's steps, given that of its first."""
    return first_step + np.arange(len(history.numbers))


def at_age(layout: Layout, numbers: Numbers, fishing: Numbers) -> Numbers:
    """Return F (year, lineage, class) per real year, as the mean over the regions' fish and the year's seasons.

    `numbers` and `fishing` (step, region, lineage, class) are the fish and their F in the steps of some whole years.
    """
    by_step = (fishing * (numbers + TINY)).sum(axis=1) / (numbers + TINY).sum(axis=1)
    return (by_step.reshape(-1, layout.n_seasons, *by_step.shape[1:]) * layout.durations[:, None, None]).sum(
        axis=1
    ) / layout.cycle


def fishing_mortality_at_age(stock: Stock, history: History, first_step: int = 0) -> Numbers:
    """Return a history's F (year, lineage, class) per real year. Its steps are numbered from `first_step`."""
    killed = stock.selected(DEAD, _steps_of(history, first_step), False)
    return at_age(stock.layout, history.numbers, stock.fishing_mortality(history.apical, killed))


def reported_fishing_mortality(layout: Layout, catch_over_biomass: Numbers, by_age: Callable[[], Numbers]) -> Numbers:
    """Return each year's F as `output.fishing_mortality` defines it. `by_age` gives F (year, lineage, class)."""
    output = layout.settings.output
    if output.ages:
        return by_age()[..., np.flatnonzero(layout.classes_between(output.ages))].mean(axis=(1, 2))
    return largest(largest(by_age())[..., 0])[:, 0] if output.fishing_mortality == "apical" else catch_over_biomass


def mean_fishing_mortality(
    stock: Stock, history: History, ages: tuple[float, float] | None, first_step: int = 0
) -> Numbers:
    """Return the F (year), per real year, that accounts for the deaths by fishing of the classes between two `ages`.

    It is the logarithm of their survivors without that year's fishing, over those with it.
    """
    layout, steps = stock.layout, _steps_of(history, first_step)
    mortality = stock.biology.mortality
    natural = mortality.values[mortality.epoch_of[layout.year_of[steps]], layout.season_of[steps]]
    natural_survival = exp(-_by_year(stock, natural * layout.durations[layout.season_of[steps], None, None]))
    chosen = layout.classes_between(ages or (0, np.inf))
    unfished = history.numbers[:: layout.n_seasons].sum(axis=1) * natural_survival * chosen
    fished = unfished * exp(-layout.cycle * fishing_mortality_at_age(stock, history, first_step))
    if len(layout.regions) > 1:  # whose fish survive at different rates
        last = slice(layout.n_seasons - 1, None, layout.n_seasons)
        fished = (history.numbers[last] * exp(-history.mortality[last] * layout.durations[-1])).sum(axis=1) * chosen
    return log((unfished.sum(axis=(1, 2)) + TINY) / (fished.sum(axis=(1, 2)) + TINY)) / layout.cycle


def by_zone(stock: Stock, series: Annual, first_step: int = 0) -> tuple[Numbers, Numbers, Numbers]:
    """Return each region's spawning output and recruits (year, region), and its catch (year, region, fleet) in kg.

    Recruits and catches are per real year. The `series` begin with the step `first_step`. A stock of one region has no
    zones, so the arrays are then empty.
    """
    layout, settlement = stock.layout, stock.biology.settlement
    years = layout.year_of[first_step] + np.arange(len(series.biomass))
    shares = settlement.values[settlement.epoch_of[years]].sum(axis=2)
    recruits = series.recruits[:, None] * shares / shares.sum(axis=1, keepdims=True) / layout.cycle
    catch = series.landings[:, None] * stock.in_region.T / layout.cycle
    count = len(layout.zones)
    return series.spawning_output[:, :count], recruits[:, :count], catch[:, :count]


def b0_by_zone(stock: Stock) -> Numbers:
    """Return each zone's part of the unfished spawning output."""
    return (stock.unfished_recruits * stock.unfished.by_region)[: len(stock.layout.zones)]


def annual(stock: Stock, history: History, first_step: int = 0) -> Annual:
    """Return the annual quantities of a history, whose steps are numbered from `first_step`."""
    layout, steps = stock.layout, _steps_of(history, first_step)
    seasons = layout.season_of[steps]
    fish_years = exposure(history.numbers, history.mortality, layout.durations[seasons, None, None, None])
    weight = stock.fishery.weights.in_sea[steps] if stock.fishery.weights else stock.biology.middle_weight[seasons]
    biomass = _by_year(stock, (fish_years * weight[:, None]).sum(axis=(1, 2, 3))) / layout.cycle
    landings, dead = (
        _by_year(stock, stock.catch_of(history.apical, stock.selected(part, steps, True), fish_years))
        for part in (LANDED, DEAD)
    )
    catch_over_biomass = dead.sum(axis=1) / (layout.cycle * biomass + TINY)
    fishing = reported_fishing_mortality(
        layout, catch_over_biomass, lambda: fishing_mortality_at_age(stock, history, first_step)
    )
    return Annual(history.spawning_output, biomass, history.recruits, landings, dead.sum(axis=1), fishing)
