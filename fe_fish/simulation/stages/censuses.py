"""Sums over the fish at a month's start, which that month's laws get as fields, with their tangents and adjoints.

They are the spawners that `[recruitment]` goes by, and the biomass on which a fleet's catchability depends. Among a
simulator's parameters, the spawners of the unfished stock are an array named UNFISHED_SPAWNERS: see `unfished`.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.gear import density_symbol
from fe_fish.case.months import Month
from fe_fish.case.recruitment import ROOM, SPAWNERS, UNFISHED_SPAWNERS
from fe_fish.errors import InputError, SolverError
from fe_fish.fem.forms.pointwise import Program, Values, added, remembered_law
from fe_fish.fem.forms.symbols import Expr
from fe_fish.population.gear import selected_law
from fe_fish.population.recruitment import SHARES
from fe_fish.simulation.dynamics.base import Dynamics, MonthResult


class Census:
    """The sum of weights * law * density over each place, or else over the whole sea. These are its `count` pools."""

    def __init__(self, dynamics: Dynamics, what: str, law: Expr, by_place: bool) -> None:
        """`what` names it in messages."""
        self._layout = dynamics.layout
        self._what = what
        self._law = Program(dynamics.formulation.equation.space, {0: law})
        self._each = remembered_law(self._law)
        places, areas = dynamics.places() if by_place else (np.zeros(self._layout.shape[1], int), 1.0)
        self.pools = places  # of this rank's nodes
        self.count = 1 + max(self._layout.comm.allgather(int(places.max())))
        self._weights = dynamics.stepper.owned * dynamics.standing_mass / areas

    def by_pool(self, by_node: Array) -> Array:
        """This rank's share of each pool's total."""
        return np.bincount(self.pools, by_node, self.count)

    def _summed(self, amounts: Array) -> Array:
        return self._layout.sum(self.by_pool((self._weights * amounts).sum(axis=0)))

    def totals(self, values: Values, density: Array) -> Array:
        """Those of the pools."""
        if unknown := self._law.inputs - values.keys():
            raise InputError(f"{self._what} cannot depend on '{min(unknown)}', which follows from the fish")
        return self._summed(self._each(values) * density)

    def linearised(self, values: Values, density: Array) -> Callable[[Values, Any], Array]:
        """The map from changes of symbols and of the density to that of `totals`."""
        law = self._law.linearised(values)
        each = self._each(values)
        return lambda changes, more: self._summed(each * more + law(changes).get(0, 0.0) * density)

    def pull_back(
        self, values: Values, density: Array, by_totals: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """From the whole derivatives by the totals to this rank's share of those by the density and by symbols."""
        weights = self._weights * by_totals[self.pools]
        return weights * self._each(values), self._law.pull_back(values, {0: weights * density}, wanted)


class Censuses:
    """Those of a case. `symbols` are the fields that they give, and `spawners` is that of its `[recruitment]`."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._layout = dynamics.layout
        settings = dynamics.settings
        law = dynamics.formulation.law
        self.symbols = settings.census_symbols()
        self._of_fish = {
            density_symbol(name): Census(dynamics, f"fleets.{name}.selectivity", law[selected_law(name)], True)
            for name in settings.fleets
            if density_symbol(name) in self.symbols
        }
        self._recruits = settings.recruitment is not None
        if settings.recruitment:
            is_local = settings.recruitment.spawners == "local"
            self.spawners = Census(dynamics, "spawning", dynamics.formulation.spawning, is_local)
            self._room = Census(dynamics, "recruitment.spread", law[SHARES], False)

    def _counted(self, month: Month, start: Array) -> dict[str, tuple[Census, Array]]:
        """Each census of a month by its symbol, with the density that it counts."""
        found = {name: (census, start) for name, census in self._of_fish.items()}
        if self._recruits:
            found[ROOM] = self._room, self._dynamics.nursery(month)
            found |= {} if month.virgin else {SPAWNERS: (self.spawners, start)}
        return found

    def _of_month(self, month: Month, unfished: Array) -> Array:
        """The part of an array (calendar month and pool) that is a month's."""
        return unfished.reshape(12, -1)[month.number - 1]

    def taken(self, begun: MonthResult) -> MonthResult:
        """A month with their fields among its values and its parameters."""
        if not self.symbols:
            return begun
        counted = self._counted(begun.month, begun.start)
        fields = {name: each.totals(begun.values, density)[each.pools] for name, (each, density) in counted.items()}
        if self._recruits and not fields[ROOM][0] > 0:
            raise SolverError(f"in {begun.month}, recruits have nowhere to go; check recruitment.spread")
        if SPAWNERS in fields:
            unfished = self._of_month(begun.month, begun.parameters[UNFISHED_SPAWNERS])
            fields[UNFISHED_SPAWNERS] = unfished[self.spawners.pools]
        elif self._recruits:
            fields |= dict.fromkeys([SPAWNERS, UNFISHED_SPAWNERS], np.ones(self._layout.shape[1]))
        return begun._replace(parameters={**begun.parameters, **fields}, values={**begun.values, **fields})

    def linearised(self, result: MonthResult) -> Callable[[dict[str, Any], Array], dict[str, Any]]:
        """The map from changes of a month's parameters and of its start to those of the parameters and the fields."""
        counted = self._counted(result.month, result.start)
        linear = {name: each.linearised(result.values, density) for name, (each, density) in counted.items()}

        def push_forward(changes: dict[str, Any], start: Array) -> dict[str, Any]:
            found = {name: change for name, change in changes.items() if name != UNFISHED_SPAWNERS}
            if UNFISHED_SPAWNERS in changes and SPAWNERS in counted:
                found[UNFISHED_SPAWNERS] = self._of_month(result.month, changes[UNFISHED_SPAWNERS])[self.spawners.pools]
            for name, (each, _) in counted.items():
                if name != ROOM or changes:
                    found[name] = linear[name](changes, 0.0 if name == ROOM else start)[each.pools]
            return found

        return push_forward

    def pull_back(self, result: MonthResult, weights: dict[str, Any], wanted: Collection[str]) -> tuple[Any, Any]:
        """The transpose of `linearised`: this rank's share of the derivatives by the start and by the parameters."""
        ones = np.ones(self._layout.shape[1])
        by_fields = {name: ones * weights.get(name, 0.0) for name in self.symbols}
        found = [{name: weight for name, weight in weights.items() if name not in by_fields}]
        by_start: Any = 0.0
        counted = self._counted(result.month, result.start)
        for name, (each, density) in counted.items():
            by_totals = self._layout.sum(each.by_pool(by_fields[name]))
            by_density, by_symbols = each.pull_back(result.values, density, by_totals, wanted)
            by_start = by_start if name == ROOM else by_start + by_density
            found.append(by_symbols)
        if SPAWNERS in counted:
            by_unfished = np.zeros(12 * self.spawners.count)
            self._of_month(result.month, by_unfished)[:] = self.spawners.by_pool(by_fields[UNFISHED_SPAWNERS])
            found.append({UNFISHED_SPAWNERS: by_unfished})
        return by_start, added(found)
