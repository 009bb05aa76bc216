"""The stock through a case's years at one set of parameters: its start, and then season after season."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.elementwise import exp, library_of, where_below
from fe_fish.io.fishery.samples import LANDED
from fe_fish.models.age_structured.arrays import Numbers, concatenate, einsum, scan, stack
from fe_fish.models.age_structured.biology import Biology
from fe_fish.models.age_structured.equilibrium import (
    Conditions,
    PerRecruit,
    arrivals,
    per_recruit,
    relative_recruitment,
    sustained_recruitment,
)
from fe_fish.models.age_structured.fishing import Grounds, exposure
from fe_fish.models.age_structured.gears import DEAD, Gears
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.schedule import Parameters, Schedule

UNFISHED = "recruitment.unfished"

_LEAST_DEPLETION = 1e-9  # added to SSB/B0, so that a stock that a poor start has wiped out keeps finite derivatives


class StatedWeights(NamedTuple):
    """Weights at age from a table, in kg. They take the place of those that follow from growth."""

    of_gears: Array  # (step, gear, lineage, class)
    in_sea: Array  # (step, lineage, class), in mid-season
    spawning_output: Array  # (year, lineage, class)


@dataclass(frozen=True, eq=False)
class Fishery:
    """All that a stock's history needs besides the parameters' values."""

    layout: Layout
    schedule: Schedule
    catch: Array  # (step, fleet): the reported landings, in kg or in fish
    is_weighed: Array  # (fleet): whether its catch is in kg
    weights: StatedWeights | None


class History(NamedTuple):
    """A stock's course. Rates are per year."""

    numbers: Numbers  # (step, region, lineage, class), at each step's start and with its settlers
    mortality: Numbers  # (step, region, lineage, class): total
    apical: Numbers  # (step, fleet): the fishing mortality of fully selected fish
    landings: Numbers  # (step, fleet), in kg or in fish
    spawning_output: Numbers  # (year, region)
    recruits: Numbers  # (year): the fish that each year's spawning gives


class State(NamedTuple):
    """A stock at a step's start."""

    numbers: Numbers  # (region, lineage, class), before the step's settlers
    recruits: Numbers  # those of the latest spawning, and of some earlier ones in turn


class Stock:
    """A case's stock at one set of parameters. Its parts are computed when they are first asked for."""

    def __init__(self, fishery: Fishery, parameters: Parameters, b0: float | None = None) -> None:
        """Any `b0` is the unfished spawning output of the stock-recruitment curve, in place of the stock's own."""
        self.fishery, self.parameters, self._b0 = fishery, parameters, b0
        self.layout, self.schedule = fishery.layout, fishery.schedule
        self.library = library_of(*parameters.values())
        self.biology = Biology(self.layout, self.schedule, parameters)
        self.gears = Gears(self.layout, self.schedule, parameters, self.biology)
        self.in_region = np.eye(len(self.layout.regions))[
            self.layout.region_of[: self.layout.n_fleets]
        ]  # (fleet, region)
        self.curve = self.layout.settings.recruitment.curve
        self.shape_name = "recruitment.compensation" if self.curve == "ricker" else "recruitment.steepness"
        self.unfished_recruits = self.constant(UNFISHED) * self.layout.cycle  # in each of the model's years

    def constant(self, name: str) -> Numbers:
        """Return a parameter's value outside any blocks and without deviations."""
        return self.schedule.constant(self.parameters, name)

    def in_periods(self, name: str, periods: list[Period]) -> Numbers:
        """Return a parameter's value in each of some periods."""
        return self.schedule.at(self.parameters, name, periods) * np.ones(len(periods))

    def spawning_output_in(self, years: Array) -> Numbers:
        """Return the spawning output (year, lineage, class) of one fish, in the years with these indices."""
        if stated := self.fishery.weights:
            return stated.spawning_output[years] * self.biology.spawning_share[:, None]
        return self.biology.spawning_output * np.ones((len(years), 1, 1))

    def conditions(self, years: Array, settlement_years: Array) -> Conditions:
        """Return the mean biology of the `years`, with the settlement and migration of the `settlement_years`."""
        biology = self.biology
        migration = biology.migration.mean_over(settlement_years) if biology.migration else None
        output = self.spawning_output_in(years).mean(axis=0)
        return Conditions(
            biology.mortality.mean_over(years), biology.settlement.mean_over(settlement_years), migration, output
        )

    def selected(self, part: str, steps: Array, is_weighed: Array | bool) -> Numbers:
        """Return what a fleet takes (step, fleet, lineage, class) from one fish with an apical F of 1, in some steps.

        It is this `part` of the catch, in kg for the fleets that `is_weighed` marks, and otherwise in fish.
        """
        layout, number = self.layout, self.gears.number_of(part)
        where = self.gears.row_of[layout.year_of[steps], : layout.n_fleets], layout.season_of[steps, None]
        fish = self.gears.fish[number][where]
        if not np.any(is_weighed):
            return fish
        stated = self.fishery.weights
        weight = fish * stated.of_gears[steps, : layout.n_fleets] if stated else self.gears.weight[number][where]
        return where_below(0, np.reshape(is_weighed, (-1, 1, 1)), weight, fish)

    def fishing_mortality(self, apical: Numbers, killed: Numbers) -> Numbers:
        """Return F (step, region, lineage, class), from the `apical` F (step, fleet) and the shares `killed`."""
        return einsum("tfr,tfga->trga", apical[:, :, None] * self.in_region, killed)

    def catch_of(self, apical: Numbers, selected: Numbers, fish_years: Numbers) -> Numbers:
        """Return each fleet's catch (step, fleet), from its F, what it has `selected`, and the fish's exposure."""
        return apical * (selected * fish_years[:, self.layout.region_of[: self.layout.n_fleets]]).sum(axis=(2, 3))

    @cached_property
    def _first_conditions(self) -> Conditions:
        """The biology of the case's first year."""
        return self.conditions(np.zeros(1, int), np.zeros(1, int))

    @cached_property
    def unfished(self) -> PerRecruit:
        """The unfished equilibrium of one recruit a year, with the first year's biology."""
        layout = self.layout
        return per_recruit(layout, self._first_conditions, np.zeros((layout.n_seasons, len(layout.regions), 1, 1)))

    @property
    def b0(self) -> Numbers:
        """The unfished spawning output."""
        return self._b0 or self.unfished_recruits * self.unfished.spawning_output

    @cached_property
    def _initial_apical(self) -> Numbers:
        """Each fleet's apical F (season, fleet) before the first year; None if no fleet fished then."""
        fleets, seasons = self.layout.settings.fleets, range(self.layout.n_seasons)
        if not any(fleet.initial_fishing for fleet in fleets.values()):
            return None
        return stack(
            [
                stack(
                    [
                        self.constant(f"fleets.{name}.initial_fishing.{season}") if fleet.initial_fishing else 0.0
                        for name, fleet in fleets.items()
                    ]
                )
                for season in seasons
            ]
        )

    @cached_property
    def _initial(self) -> tuple[PerRecruit, Numbers]:
        """The equilibrium of one recruit a year under the initial fishing, and that equilibrium's recruits."""
        recruits = self.unfished_recruits * self.constant("recruitment.initial")
        if self._initial_apical is None:
            return self.unfished, recruits
        killed = self.selected(DEAD, np.arange(self.layout.n_seasons), False)
        fished = per_recruit(self.layout, self._first_conditions, self.fishing_mortality(self._initial_apical, killed))
        if self.layout.settings.recruitment.initial_follows_curve:
            ratio = fished.spawning_output / self.unfished.spawning_output
            recruits = recruits * sustained_recruitment(self.curve, self.constant(self.shape_name), ratio)
        return fished, recruits

    @property
    def initial_spawning_output(self) -> Numbers:
        """The spawning output of the equilibrium before the first year."""
        return self._initial[0].spawning_output * self._initial[1]

    @cached_property
    def initial_landings(self) -> Numbers:
        """Each fleet's landings (season, fleet) in the equilibrium before the first year, in kg or in fish."""
        return self.initial_landings_in(self.fishery.is_weighed)

    def initial_landings_in(self, kg: Array | bool) -> Numbers:
        """Return the initial equilibrium's landings (season, fleet): in kg where `kg` is true, or else in fish."""
        fished, recruits = self._initial
        fish_years = exposure(fished.numbers, fished.mortality, self.layout.durations[:, None, None, None])
        landed = self.selected(LANDED, np.arange(self.layout.n_seasons), kg)
        return recruits * self.catch_of(self._initial_apical, landed, fish_years)

    def start(self, is_fished: bool = True) -> State:
        """Return the stock at the first year's start. Earlier deviations of recruitment scale its classes."""
        layout = self.layout
        unfished = self.unfished, self.unfished_recruits * self.constant("recruitment.initial")
        equilibrium, recruits = self._initial if is_fished else unfished
        remembered = 1 + max(lineage.delay for lineage in layout.lineages) // layout.n_seasons
        earlier = [Period(layout.years[0] - ago, 1) for ago in range(max(len(layout.ages), 1 + remembered))]
        factors = exp(self.schedule.deviations_in(self.parameters, UNFISHED, earlier))
        return State(
            recruits * equilibrium.carried_over * factors[: len(layout.ages)], recruits * factors[1 : 1 + remembered]
        )

    def targets(self) -> Numbers:
        """Return the landings (step, fleet) that the fleets are to take: the reported ones, after any known errors."""
        periods = self.layout.step_periods
        factors = [
            self.schedule.at(self.parameters, f"{path}.catch_error", periods)
            / self.schedule.at(self.parameters, f"{path}.reported_share", periods)
            for path in self.layout.gears[: self.layout.n_fleets]
        ]
        return self.fishery.catch * stack(factors, -1) if factors else self.fishery.catch

    @cached_property
    def history(self) -> History:
        """The stock's course under the reported catches."""
        return self.course(self.start(), np.arange(len(self.layout.year_of)), self.targets())[0]

    def course(self, state: State, steps: Array, catch: Numbers, apical: Numbers = None) -> tuple[History, State]:
        """Return the stock's course through the `steps` of some whole years from a `state`, and its state after them.

        Each fleet takes any `catch` (step, fleet), and fishes further with any `apical` F (step, fleet).
        """
        layout = self.layout
        inputs = self._step_inputs(steps) | ({} if catch is None else {"catch": catch})
        inputs["given"] = np.zeros((len(steps), layout.n_fleets)) if apical is None else apical
        end, outputs = scan(_Season(self), state, inputs, self.library)
        spawning = slice(layout.spawning_season, None, layout.n_seasons)
        by_year = {name: outputs[name][spawning] for name in ("spawning_output", "recruits")}
        return History(**(outputs | by_year)), end

    def _step_inputs(self, steps: Array) -> dict[str, Numbers]:
        """Return what `_Season` needs in each of some steps, by name, but for the fleets' orders."""
        layout, biology = self.layout, self.biology
        years, seasons = layout.year_of[steps], layout.season_of[steps]
        periods = [layout.annual_periods[year] for year in years]
        delays = np.array([lineage.delay for lineage in layout.lineages])
        spawned_in = np.maximum(steps[:, None] - delays, 0) // layout.n_seasons  # (step, lineage): the year
        settling = biology.settlement.values[biology.settlement.epoch_of[spawned_in], :, np.arange(len(delays))]
        in_year = biology.mortality.epoch_of[years], seasons
        inputs = {
            "season": seasons,
            "duration": layout.durations[seasons],
            "natural_mortality": biology.mortality.values[in_year],
            "arrivals": arrivals(layout, biology.mortality.values)[in_year],
            "settling": settling.swapaxes(1, 2),
            "rows": self.gears.row_of[years, : layout.n_fleets],
            "unfished_recruits": layout.cycle * self.in_periods(UNFISHED, periods),
            "shape": self.in_periods(self.shape_name, periods),
        }
        if stated := self.fishery.weights:
            is_weighed = self.fishery.is_weighed[:, None, None]
            inputs["weights"] = np.where(is_weighed, stated.of_gears[steps, : layout.n_fleets], 1.0)
            inputs["spawning_output"] = self.spawning_output_in(years)
        return inputs | ({"migration": biology.migration.epoch_of[years]} if biology.migration else {})


class _Season:
    """One step of a stock: settlement, spawning, fishing, ageing and migration."""

    def __init__(self, stock: Stock) -> None:
        self._stock, self._layout, self._b0 = stock, stock.layout, stock.b0
        as_array, gears = stock.library.asarray, stock.gears
        self._killed = as_array(gears.fish[gears.number_of(DEAD)])
        landed, is_weighed = gears.number_of(LANDED), stock.fishery.is_weighed & (stock.fishery.weights is None)
        self._landed = as_array(
            stack([gears.fish[landed], gears.weight[landed]]) if is_weighed.any() else gears.fish[landed][None]
        )
        self._unit = is_weighed.astype(int)
        self._output = None if stock.fishery.weights else stock.biology.spawning_output
        self._migration = as_array(stock.biology.migration.values) if stock.biology.migration else None
        delays = np.array([lineage.delay for lineage in self._layout.lineages])
        self._is_newborn = delays == 0  # whether a lineage settles in the step in which it is spawned
        self._spawnings_ago = np.maximum(delays - 1, 0) // self._layout.n_seasons

    def __call__(self, state: State, row: dict[str, Numbers]) -> tuple[State, dict[str, Numbers]]:
        """Return the state after the step whose inputs are in `row`, and the step's part of each field of History."""
        layout, season = self._layout, row["season"]
        settlers = row["settling"][:, :, None] * row["arrivals"]
        numbers = state.numbers + settlers * (state.recruits[self._spawnings_ago] * ~self._is_newborn)[:, None]
        if layout.spawns_at_start:
            output, recruits = self._spawn(numbers, row)
            numbers = numbers + settlers * (recruits * self._is_newborn)[:, None]
        landed = self._landed[self._unit, row["rows"], season] * row.get("weights", 1.0)
        killed = self._killed[row["rows"], season]
        grounds = Grounds(numbers, row["natural_mortality"], killed, landed, self._stock.in_region, row["duration"])
        apical = row["given"]
        if "catch" in row:
            apical = grounds.rates_to_take(row["catch"], layout.settings.max_fishing, apical)
        mortality = row["natural_mortality"] + grounds.fishing_mortality(apical)
        landings = apical * grounds.landings_per_unit(exposure(numbers, mortality, row["duration"]))
        if not layout.spawns_at_start:
            output, recruits = self._spawn(numbers * exp(-mortality * layout.spawning_delay), row)

        survivors = numbers * exp(-mortality * row["duration"])
        older = concatenate(
            [0 * survivors[..., :1], survivors[..., :-2], survivors[..., -2:].sum(axis=2, keepdims=True)], axis=2
        )
        survivors = where_below(season, layout.n_seasons - 1, survivors, older)
        if self._migration is not None:
            survivors = (self._migration[row["migration"], season].transpose(2, 3, 0, 1) * survivors).sum(axis=1)
        remembered = concatenate([recruits[None], state.recruits[:-1]])
        remembered = where_below(abs(season - layout.spawning_season), 1, remembered, state.recruits)
        outputs = History(numbers, mortality, apical, landings, output, recruits)
        return State(survivors, remembered), outputs._asdict()

    def _spawn(self, numbers: Numbers, row: dict[str, Numbers]) -> tuple[Numbers, Numbers]:
        """Return the spawning output (region) of some fish, and the recruits that it gives in the step of `row`."""
        output = (numbers * row.get("spawning_output", self._output)).sum(axis=(1, 2))
        relative = relative_recruitment(self._stock.curve, row["shape"], output.sum() / self._b0 + _LEAST_DEPLETION)
        return output, row["unfished_recruits"] * relative
