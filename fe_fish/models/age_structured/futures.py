"""The years to come of an age-structured stock, under a scenario's measures."""

import dataclasses
from functools import cache, cached_property

import numpy as np

from fe_fish.advice.draws import Draw
from fe_fish.advice.ledger import ANNUAL_SERIES, Ledger, joined
from fe_fish.advice.manager import Manager, zone_factors
from fe_fish.advice.tasks import TaskResult
from fe_fish.arrays import Array
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError
from fe_fish.io.fishery.samples import LANDED
from fe_fish.models.age_structured.equilibrium import per_recruit
from fe_fish.models.age_structured.fishing import TINY, exposure
from fe_fish.models.age_structured.gears import DEAD
from fe_fish.models.age_structured.indicators import annual, b0_by_zone, by_zone
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.observations import read_fishery
from fe_fish.models.age_structured.reference import LongRun
from fe_fish.models.age_structured.settings import AgeStructured
from fe_fish.models.age_structured.stock import Fishery, History, State, Stock
from fe_fish.models.age_structured.tables import GearTables
from fe_fish.simulation.case import Case, settings_of


def _ledger(stock: Stock, history: History, first_step: int, ordered: Array) -> Ledger:
    """Return the ledger of a history from `first_step` on, in which the fleets were `ordered` to land so much."""
    series, cycle = annual(stock, history, first_step), stock.layout.cycle
    landed, missed = (
        each.reshape(len(series.biomass), stock.layout.n_seasons, -1).sum(axis=1)
        for each in (history.landings, np.maximum(ordered - history.landings, 0))
    )
    catch = series.landings / cycle
    values = (
        series.spawning_output.sum(axis=1),
        series.biomass,
        series.fishing_mortality,
        catch,
        catch * missed / (landed + TINY),
        *by_zone(stock, series, first_step),
    )
    maps = {"spawning_map": series.spawning_output[-1], "catch_map": catch[-1] @ stock.in_region}
    return dict(zip(ANNUAL_SERIES, values, strict=True)) | maps


class Futures:
    """Makes the fishery of each scenario's years to come. `past` is that of the case's own years."""

    def __init__(self, case: Case) -> None:
        """Read the case's tables."""
        self._case = case
        self.settings = settings_of(case, AgeStructured)
        layout = Layout(self.settings)
        self.past, self.catches = read_fishery(layout, GearTables(layout))
        self.fishery = cache(self._fishery)

    def _fishery(self, name: str | None) -> Fishery:
        """Return the fishery of the past and the future under the scenario of this name, or None for the status quo.

        Fleets with a quota take their catch by weight. Raises InputError for a measure that the model lacks.
        """
        scenario = self.settings.all_scenarios()[name] if name else Scenario()
        if scenario.warming or scenario.anomalies or scenario.min_length:
            raise InputError("this model has no `warming`, `anomalies` or `min_length`; use changes or factors")
        if any(not isinstance(closure.area, str) or closure.effort == "displaced" for closure in scenario.closure):
            raise InputError("closure: this model can only close a region, and its fleets have no other to go to")
        if name and not scenario.changes:
            fishery = self.fishery(None)
        else:
            changed = self._case.with_entries(self.settings.changes_of(scenario))
            layout = Layout(settings_of(changed, AgeStructured), self.settings.projection.years)
            fishery = read_fishery(layout, GearTables(layout))[0]
        limited = set[str]().union(*scenario.fleets_by_quota(self.settings.fleets).values())
        return dataclasses.replace(
            fishery, is_weighed=fishery.is_weighed | np.isin(list(self.settings.fleets), list(limited))
        )


class DrawnStock:
    """The runs of one draw."""

    def __init__(self, futures: Futures, draw: Draw) -> None:
        self._futures, self._draw, self._settings = futures, draw, futures.settings
        deviations = futures.past.schedule.deviations
        self._values = {
            name: deviations[name].of(value) if name in deviations else value for name, value in draw.values.items()
        }
        self._stock = Stock(futures.past, futures.past.schedule.case_values | self._values)
        self._steps = np.arange(len(self._stock.layout.year_of))

    @cached_property
    def long_run(self) -> LongRun:
        """The stock's equilibria."""
        return LongRun(self._stock)

    @cached_property
    def _past(self) -> tuple[History, State]:
        """The stock's course through the case's years, and its state after them."""
        return self._stock.course(self._stock.start(), self._steps, self._stock.targets())

    @cached_property
    def _past_ledger(self) -> Ledger:
        """The ledger of the case's years, with "b0" and "zone_b0"."""
        b0 = {"b0": np.array(self._stock.b0), "zone_b0": b0_by_zone(self._stock)}
        return _ledger(self._stock, self._past[0], 0, self._stock.targets()) | b0

    def _future_stock(self, name: str | None) -> Stock:
        """Return the stock of a scenario's years to come. A parameter that the scenario changes is not drawn."""
        fishery = self._futures.fishery(name)
        own, before = fishery.schedule.case_values, self._futures.past.schedule.case_values
        drawn = {key: value for key, value in self._values.items() if np.array_equal(own.get(key, np.nan), before[key])}
        values = self._settings.all_scenarios()[name].with_factors(own | drawn) if name else own | drawn
        return Stock(
            fishery,
            fishery.schedule.with_future(values, fishery.layout.step_periods[-1], self._draw.shocks()),
            float(self._stock.b0),
        )

    def unfished(self) -> Ledger:
        """Return the joined ledger of a past and a future without any fishing."""
        past, state = self._stock.course(self._stock.start(is_fished=False), self._steps, None)
        stock, first = self._future_stock(None), len(self._steps)
        future = stock.course(state, np.arange(first, len(stock.layout.year_of)), None)[0]
        return joined(_ledger(self._stock, past, 0, past.landings), _ledger(stock, future, first, future.landings))

    def scenario(self, name: str | None) -> Ledger:
        """Return the joined ledger of the past and of a scenario's future. None stands for the status quo."""
        return self._run(self._settings.all_scenarios()[name] if name else Scenario(), self._future_stock(name))

    def without_zone(self, zone: int | None) -> Ledger:
        """Return the joined ledger of a future at constant effort, without that of any region with this number."""
        closed = [] if zone is None else [{"area": self._stock.layout.regions[zone]}]
        return self._run(Scenario.model_validate({"effort": 1.0, "closure": closed}), self._future_stock(None))

    def catch_by_origin(self) -> TaskResult:
        """Return as "catch" the kg (region of the catch, region of settlement) that one recruit a year would give.

        It is the equilibrium of the last projected year's biology, at the effort of the case's last year.
        """
        stock = self._future_stock(None)
        layout = stock.layout
        steps = np.arange(len(layout.year_of))[-layout.n_seasons :]
        apical = self._past[0].apical[-layout.n_seasons :]
        fishing = stock.fishing_mortality(apical, stock.selected(DEAD, steps, False))
        landed = stock.selected(LANDED, steps, True)
        conditions = stock.conditions(layout.year_of[-1:], layout.year_of[-1:])
        catches = []
        for is_origin in np.eye(len(layout.regions)):
            marked = per_recruit(
                layout, conditions._replace(settling=conditions.settling * is_origin[:, None]), fishing
            )
            fish_years = exposure(marked.numbers, marked.mortality, layout.durations[:, None, None, None])
            catches.append(stock.catch_of(apical, landed, fish_years).sum(axis=0) @ stock.in_region)
        return {"catch": np.transpose(catches)}

    def _run(self, scenario: Scenario, stock: Stock) -> Ledger:
        """Return the joined ledger of the past and of the years to come of a `stock`, under a scenario's measures."""
        settings, layout = self._settings, self._stock.layout
        history, state = self._past
        catch, effort = self._orders(scenario, history)
        usual = self._usual_weights(history)
        fleets, manager = list(settings.fleets), None
        for members in scenario.fleets_by_quota(fleets).values() if scenario.shares else ():
            in_region = stock.in_region * np.isin(fleets, members)[:, None]
            factors = zone_factors(scenario.shares, layout.regions, usual.sum(axis=0) @ in_region)
            usual = usual * np.where(in_region.any(axis=1), in_region @ factors, 1.0)
        if scenario.fleets_by_quota(fleets):
            last_year = self._past_ledger["catch"][-1]
            manager = Manager(
                scenario,
                fleets,
                lambda members: usual[:, np.isin(fleets, members)].sum() / layout.cycle,
                lambda members: last_year[np.isin(fleets, members)].sum(),
                float(self._stock.b0),
                self._draw.rule_errors,
            )
        years: list[Ledger] = []
        open_shares = self._open_shares(scenario)
        for steps in np.arange(len(self._steps), len(stock.layout.year_of)).reshape(-1, layout.n_seasons):
            if manager:
                seen = {
                    key: np.concatenate([part[key] for part in (self._past_ledger, *years)])
                    for key in ("spawning", "biomass")
                }
                for fleet, factor in manager.begin_year(layout.years[-1] + 1 + len(years), seen).items():
                    catch[:, fleets.index(fleet)], effort[:, fleets.index(fleet)] = (
                        factor * usual[:, fleets.index(fleet)],
                        0,
                    )
            year, state = stock.course(state, steps, open_shares * catch, open_shares * effort)
            years.append(_ledger(stock, year, steps[0], open_shares * catch))
        future = years[-1] | {key: np.concatenate([year[key] for year in years]) for key in ANNUAL_SERIES}
        return joined(self._past_ledger, future)

    def _orders(self, scenario: Scenario, history: History) -> tuple[Array, Array]:
        """Return the catch and the apical F (season, fleet) of a year to come, of which each fleet has one."""
        fleets, n_seasons = self._settings.fleets, self._stock.layout.n_seasons
        factors = {kind: scenario.fleet_factors(kind, fleets) for kind in ("catch", "effort")}
        drivers = [
            next((kind for kind in factors if fleet in factors[kind]), self._settings.projection.hold or "catch")
            for fleet in fleets
        ]
        catch, effort = (
            last[-n_seasons:]
            * [factors[kind].get(fleet, 1.0) * (driver == kind) for fleet, driver in zip(fleets, drivers, strict=True)]
            for kind, last in (("catch", history.landings), ("effort", history.apical))
        )
        return catch, effort

    def _usual_weights(self, history: History) -> Array:
        """Return the kg (season, fleet) that are landed in the mean of the years that give the fleets' shares of F."""
        stock, layout = self._stock, self._stock.layout
        steps = self._steps.reshape(-1, layout.n_seasons)[self.long_run.effort_years].ravel()
        fish_years = exposure(
            history.numbers[steps],
            history.mortality[steps],
            layout.durations[layout.season_of[steps], None, None, None],
        )
        landed = stock.catch_of(history.apical[steps], stock.selected(LANDED, steps, True), fish_years)
        return landed.reshape(len(self.long_run.effort_years), layout.n_seasons, -1).mean(axis=0)

    def _open_shares(self, scenario: Scenario) -> Array:
        """Return the share (season, fleet) of each season in which a scenario's closures let each fleet fish."""
        layout, fleets = self._stock.layout, self._settings.fleets
        is_open = np.ones((12, len(fleets)))
        for closure in scenario.closure:
            is_shut_out = np.isin(list(fleets), closure.fleets or list(fleets)) & (
                layout.region_of[: len(fleets)] == layout.regions.index(str(closure.area))
            )
            is_open[np.ix_(np.subtract(closure.months, 1), is_shut_out)] = 0
        edges = 12 * np.append(layout.starts, layout.cycle)
        months_in_season = np.diff(np.clip(edges[:, None] - np.arange(12), 0, 1), axis=0)
        return months_in_season @ is_open / np.diff(edges)[:, None]
