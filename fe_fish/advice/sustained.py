"""What a year's fishing would give if it were repeated for ever, and the gradient of that by the effort."""

from dataclasses import dataclass

import numpy as np

from fe_fish.advice.ledger import ledger_of
from fe_fish.advice.study import Study
from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fishing.regime import Annual
from fe_fish.simulation.driver.chain import AdjointSweep
from fe_fish.simulation.driver.equilibrium import Equilibrium
from fe_fish.simulation.driver.records import Record, Weights
from fe_fish.simulation.driver.start_derivatives import LinearisedEquilibrium
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.output.totals import CatchTotals, spawner_totals
from fe_fish.simulation.stages.outputs import CATCHES
from fe_fish.simulation.stock import part_of_ssb, share_of_ssb

TOLERANCE = 1e-7  # of the equilibria. A search for the best effort must tell small gains from their error.
_GRADIENT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class SustainedYear:
    """The year that repeats under some `effort`. Arrays have the shape (fleet, calendar month, cell)."""

    effort: Array
    yields: Array  # the kg that a unit of effort lands
    spawning_biomass: float  # kg

    @property
    def catch(self) -> Array:
        """The kg that are landed."""
        return self.effort * self.yields


class SustainedFishing:
    """A stock at equilibrium with any effort, in the forcing of its case's last year.

    Arrays have the shape (fleet, calendar month, cell). `usual_effort` and `usual_catch` (fleet), in kg a year, are
    those of the case's pattern years. `effort_weights` are what a unit of effort adds to a fleet's total. `b0` is in
    kg, and zero if the stock has none. A case's seasons take the place of the months, and `firsts` has the first month
    of each, from 1. All ranks must call the methods together.
    """

    def __init__(self, study: Study) -> None:
        """Run the past of a study's case, and prepare the year that is to repeat."""
        past = study.history(0, fished=True)
        self._future = future = study.future(forcing="repeated")
        self._parameters = study.parameters(future, 0)
        self.fishery = future.fishery
        self.fleets = list(future.settings.fleets)
        self.b0 = float(past.ledger["b0"])
        months = sorted(future.periods, key=lambda month: month.number)
        self.firsts = [month.number for month in months]
        usual = past.fishing.usual(self.fleets)
        grounds = self.fishery.grounds
        self.usual_effort = np.array([[usual[month.number, name].effort for month in months] for name in self.fleets])
        self.usual_catch = np.array([sum(usual[month.number, name].kg for month in months) for name in self.fleets])
        self.effort_weights = np.array(
            [[grounds.effort_weights(each, name) for each in months] for name in self.fleets]
        )
        whole_sea = np.ones((1, len(grounds.areas)))
        self._catches = CatchTotals(self.fishery, whole_sea)
        self._spawners = spawner_totals(future.dynamics)
        self._density = past.end  # of the latest equilibrium that had fish, from which the next search begins
        self._adjoint: Array | None = None  # of the latest gradient, from which the next begins
        self._latest: tuple[SustainedYear, LinearisedEquilibrium | None]

    def year_at(self, effort: Array) -> SustainedYear:
        """Return the year that repeats under an `effort`, which is empty if the stock dies out.

        Raises SolverError if the stock does not settle.
        """
        future = self._future
        orders = {
            (number, name): effort[row, column].copy()
            for row, name in enumerate(self.fleets)
            for column, number in enumerate(self.firsts)
        }
        future.follow(Annual(orders))
        guess = self._density
        equilibrium = Equilibrium(
            future.chain, future.dynamics, future.periods, self._parameters, TOLERANCE, lambda: guess, may_be_empty=True
        )
        if not equilibrium.solve().any():
            self._latest = SustainedYear(effort, np.zeros(effort.shape), 0.0), None
            return self._latest[0]
        self._density = equilibrium.density
        linearised = LinearisedEquilibrium(equilibrium, future.variations, keeps_steps=True)
        yields, spawning = np.zeros(effort.shape), 0.0
        for record in linearised.records():
            spawning += part_of_ssb(future.dynamics, record)
            for row, name in enumerate(self.fleets):
                exposure = record[record[CATCHES][name][0].exposure]
                yields[row, self.firsts.index(record.period.number)] = future.fleets.harvester.yields(
                    record.values, name, exposure
                )
        self._latest = SustainedYear(effort, yields, spawning), linearised
        return self._latest[0]

    def gradient(self, by_catch: Array, by_spawning_biomass: float) -> Array:
        """Return the gradient by the effort of a weighted sum of the latest year's catches and spawning biomass.

        `by_catch` (fleet) and `by_spawning_biomass` are the weights of a kg. Raises SolverError if the stock died out.
        """
        future, (year, linearised) = self._future, self._latest
        if linearised is None:
            raise SolverError("the stock dies out under this effort")

        def add(record: Record, weights: Weights) -> None:
            """Add to a month's weights the derivatives through its catches and its spawning biomass."""
            self._catches.pull_back(record, by_catch, weights)
            share = share_of_ssb(future.settings.time, record.period)
            self._spawners.pull_back(record, np.array([share * by_spawning_biomass]), weights)

        grounds = self.fishery.grounds
        symbols = [grounds.effort_symbol.format(name) for name in self.fleets]
        gradient = by_catch[:, None, None] * year.yields
        with future.dynamics.stepper.picard.derivatives_to(_GRADIENT_TOLERANCE):
            by_start = linearised.back_through_year([], np.zeros(future.layout.shape), add)[0]
            self._adjoint = linearised.by_year_end(by_start, self._adjoint)
            sweep = AdjointSweep(future.chain, symbols)
            for record, _, by_symbols in linearised.back_through_periods(sweep, self._adjoint, add):
                by_cell = np.array([grounds.to_nodes.T @ by_symbols[symbol] for symbol in symbols])
                gradient[:, self.firsts.index(record.period.number)] += future.layout.sum(by_cell)
        return gradient

    def warn_if_unbalanced(self) -> None:
        """Warn if the fish of the latest year do not balance."""
        if linearised := self._latest[1]:
            balance = Balance(self._future.dynamics)
            ledger_of(self.fishery, linearised.records(), balance)
            balance.warn()
