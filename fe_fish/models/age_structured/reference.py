"""The equilibria of an age-structured stock under multiples of its usual fishing, and the largest yield of them."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from fe_fish.arrays import Array
from fe_fish.models.age_structured.equilibrium import per_recruit, sustained_recruitment
from fe_fish.models.age_structured.fishing import TINY, exposure
from fe_fish.models.age_structured.gears import DEAD
from fe_fish.models.age_structured.indicators import at_age, reported_fishing_mortality
from fe_fish.models.age_structured.stock import Stock

_COLLAPSE = 0.01  # once the catch has fallen to this share of its peak, no higher effort counts
_SEARCHED = 2.0 ** np.arange(-9, 6)  # the sums of the fleets' apical F, per year, among which a peak is bracketed


class Sustained(NamedTuple):
    """An equilibrium."""

    spawning_output: float  # kg, unless fecundity is something else
    catch: float  # the kg that fishing kills in a real year
    fishing_mortality: float  # per year, as `output.fishing_mortality` defines it
    spawning_ratio: float  # the spawning output per recruit, over that without fishing
    catch_per_recruit: float  # kg
    effort: float  # the sum of the fleets' apical F over that of their usual one


class LongRun:
    """A stock's equilibria under the mean conditions of the years that the table `[reference]` gives."""

    def __init__(self, stock: Stock) -> None:
        layout, reference = stock.layout, stock.layout.settings.reference
        self._stock = stock
        first, last = layout.settings.time.years
        biology, selectivity, self.effort_years = (
            layout.years_between(years or (last, last))
            for years in (reference.biology_years, reference.selectivity_years, reference.effort_years)
        )
        self._conditions = stock.conditions(biology, layout.years_between(reference.settlement_years or (first, last)))
        self._killed, self._killed_weight = (
            stock.selected(DEAD, self._steps_in(selectivity).ravel(), is_weighed)
            .reshape(len(selectivity), layout.n_seasons, layout.n_fleets, len(layout.lineages), len(layout.ages))
            .mean(axis=0)
            for is_weighed in (False, True)
        )
        self._weight = stock.biology.middle_weight
        if stated := stock.fishery.weights:
            self._killed_weight = self._killed * stated.of_gears[self._steps_in(biology), : layout.n_fleets].mean(
                axis=0
            )
            self._weight = stated.in_sea[self._steps_in(biology)].mean(axis=0)
        self.usual = stock.history.apical[self._steps_in(self.effort_years)].mean(axis=0)  # (season, fleet)
        if reference.effort:
            stated_effort = np.transpose(
                [reference.effort.get(name, [0] * layout.n_seasons) for name in layout.settings.fleets]
            )
            self.usual = stated_effort * (self.usual.sum() or 1.0) / max(stated_effort.sum(), TINY)
        unfished = per_recruit(layout, self._conditions, 0 * stock.fishing_mortality(self.usual, self._killed))
        self._per_unfished_recruit = unfished.spawning_output
        self._unfished = (stock.unfished if reference.unfished == "first-year" else unfished).spawning_output

    def _steps_in(self, years: Array) -> Array:
        """Return the numbers (year, season) of the steps in the years with these indices."""
        return years[:, None] * self._stock.layout.n_seasons + np.arange(self._stock.layout.n_seasons)

    def at(self, effort: float) -> Sustained:
        """Return the equilibrium under this multiple of the usual fishing."""
        stock, layout = self._stock, self._stock.layout
        fishing = stock.fishing_mortality(effort * self.usual, self._killed)
        fished = per_recruit(layout, self._conditions, fishing)
        relative = sustained_recruitment(
            stock.curve, stock.constant(stock.shape_name), fished.spawning_output / self._unfished
        )
        fish_years = exposure(fished.numbers, fished.mortality, layout.durations[:, None, None, None])
        catch = stock.catch_of(effort * self.usual, self._killed_weight, fish_years).sum()
        biomass_years = (fish_years * self._weight[:, None]).sum()
        mortality = reported_fishing_mortality(
            layout, catch / (biomass_years + TINY), lambda: at_age(layout, fished.numbers, fishing)
        )
        recruits = relative * stock.unfished_recruits
        return Sustained(
            float(recruits * fished.spawning_output),
            float(recruits * catch / layout.cycle),
            float(np.squeeze(mortality)),
            float(fished.spawning_output / self._per_unfished_recruit),
            float(catch),
            effort,
        )

    def at_msy(self) -> Sustained | None:
        """Return the equilibrium of the largest catch, or of the case's proxy for that.

        It is None if nothing is fished, if the catch has no peak, or if no fishing reaches the proxy.
        """
        if not (total := self.usual.mean(axis=0).sum()) > 0:
            return None
        logs = np.log(_SEARCHED / total)
        if self._stock.layout.settings.reference.proxy:
            return self._at_proxy(logs[0], logs[-1])
        catches = np.array([self.at(effort).catch for effort in np.exp(logs)])
        has_collapsed = np.logical_or.accumulate(catches < _COLLAPSE * np.maximum.accumulate(catches))
        best = int(np.argmax(np.where(has_collapsed, 0, catches)))
        if not 0 < best < len(logs) - 1:
            return None
        peak = optimize.minimize_scalar(
            lambda x: -self.at(np.exp(x)).catch, bounds=(logs[best - 1], logs[best + 1]), options={"xatol": 1e-6}
        )
        return self.at(float(np.exp(peak.x)))

    def _at_proxy(self, least: float, most: float) -> Sustained | None:
        """Return the equilibrium at the case's proxy for MSY, if its log effort is from `least` to `most`."""
        reference = self._stock.layout.settings.reference

        def measure(effort: float) -> float:
            """Return the quantity of the proxy at an effort, before it is divided by that at next to none."""
            found = self.at(effort)
            if reference.proxy == "yield-slope":
                return (self.at(1.0001 * effort).catch_per_recruit - found.catch_per_recruit) / effort
            return found.spawning_output if reference.proxy == "b-over-b0" else found.spawning_ratio

        wanted = (reference.target or 0) * measure(1e-4 * np.exp(least))

        def excess(log_effort: float) -> float:
            """Return by how much an equilibrium is above the proxy."""
            return measure(np.exp(log_effort)) - wanted

        return (
            self.at(float(np.exp(optimize.brentq(excess, least, most)))) if excess(least) > 0 > excess(most) else None
        )
