"""The stage that sums over the fish at a period's start, for laws that ask for those sums as fields.

They are the spawning output that `[recruitment]` goes by, and the biomass on which a fleet's catchability depends. The
spawning output of the unfished stock comes with the parameters, as the array UNFISHED_SPAWNERS of `driver.start`.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.gear import density_symbol
from fe_fish.case.months import Period
from fe_fish.case.recruitment import ROOM, SPAWNERS, UNFISHED_SPAWNERS
from fe_fish.errors import InputError, SolverError
from fe_fish.fem.forms.pointwise import Program, Values, remembered_law
from fe_fish.fem.forms.symbols import Expr, shown_name
from fe_fish.fem.small_products import amounts_by_node
from fe_fish.population.gear import selected_law
from fe_fish.population.recruitment import SHARES
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Dynamics


class Census:
    """The sum of a per-fish law, such as weight, over the fish of each of `count` *pools*.

    There is one pool for the whole sea, or else one for each place, whose sum is then per unit of area. `pools` has the
    pool of each of this rank's nodes. All ranks must call the methods together, except `by_pool`.
    """

    def __init__(self, dynamics: Dynamics, what: str, law: Expr, by_place: bool) -> None:
        """`what` names the law in messages. With `by_place`, each place is a pool of its own."""
        self._layout = dynamics.layout
        self._what = what
        self._law = Program(dynamics.formulation.equation.space, {0: law})
        self._each = remembered_law(self._law)
        places, areas = dynamics.places() if by_place else (np.zeros(self._layout.shape[1], int), 1.0)
        self.pools = places  # of this rank's nodes
        self.count = 1 + max(self._layout.comm.allgather(int(places.max())))
        self._weights = dynamics.stepper.owned * dynamics.standing_mass / areas

    def by_pool(self, by_node: Array) -> Array:
        """Return the plain sum in each pool of some amounts at this rank's nodes, without adding other ranks'."""
        return np.bincount(self.pools, by_node, self.count)

    def _summed(self, per_fish: Any, density: Any) -> Array:
        """Return the total in each pool of an amount `per_fish` at a `density`, over all ranks.

        Both may be anything that broadcasts to (level, node).
        """
        return self._layout.sum(self.by_pool(amounts_by_node(self._weights, per_fish, density)))

    def totals(self, values: Values, density: Array) -> Array:
        """Return the law's sum over the fish of a `density` (level, node) in each pool, over all ranks.

        An InputError is raised if the law asks for a symbol that is not among the `values`.
        """
        if unknown := self._law.inputs - values.keys():
            raise InputError(f"{self._what} cannot depend on '{shown_name(min(unknown))}', which follows from the fish")
        return self._summed(self._each(values), density)

    def linearised(self, values: Values, density: Array) -> Callable[[Values, Any], Array]:
        """Return the function from changes of the symbols and of the density to the change of `totals`."""
        law = self._law.linearised(values)
        each = self._each(values)
        return lambda changes, more: self._summed(each, more) + self._summed(law(changes).get(0, 0.0), density)

    def pull_back(
        self, values: Values, density: Array, by_totals: Array, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """Return this rank's share of the derivatives by the density (level, node) and by the `wanted` symbols.

        `by_totals` (pool) is the derivative by `totals`, already summed over the ranks.
        """
        weights = self._weights * by_totals[self.pools]
        return weights * self._each(values), self._law.pull_back(values, {0: weights * density}, wanted)


class Censuses(Stage):
    """Adds sums over the fish at a period's start to the record's values and parameters, as fields by node.

    They are the biomass that a fleet selects, if its catchability depends on that. With `[recruitment]` they are also
    the spawning output, its unfished value, and the total of the shares by which recruits are spread, which must be
    positive or a SolverError is raised. In a period with unfished recruits both spawning outputs are 1. `spawners` is
    the Census of the spawning output, or None without `[recruitment]`.
    """

    task = "forcing"

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._layout = dynamics.layout
        settings = dynamics.settings
        law = dynamics.formulation.law
        self.state_symbols = settings.census_symbols()
        self._selected_biomass = {
            density_symbol(name): Census(dynamics, f"fleets.{name}.selectivity", law[selected_law(name)], True)
            for name in settings.fleets
            if density_symbol(name) in self.state_symbols
        }
        self.spawners: Census | None = None
        if settings.recruitment:
            is_local = settings.recruitment.spawners == "local"
            self.spawners = Census(dynamics, "spawning", dynamics.formulation.spawning, is_local)
            self._room = Census(dynamics, "recruitment.spread", law[SHARES], False)

    def acts_in(self, record: Record) -> bool:
        """Whether the case needs any census, which is the same in all periods."""
        return bool(self.state_symbols)

    def _taken_in(self, record: Record) -> dict[str, tuple[Census, Array]]:
        """Return each census of a period by its symbol, with the density that it counts."""
        start = record.start[STOCK]
        taken = {name: (census, start) for name, census in self._selected_biomass.items()}
        if self.spawners:
            taken[ROOM] = self._room, self._dynamics.nursery(record.period)
            taken |= {} if record.period.has_unfished_recruits else {SPAWNERS: (self.spawners, start)}
        return taken

    def forward(self, record: Record) -> None:
        """Add each census, and any unfished spawning output, to the record's `values` and `parameters` by node."""
        taken = self._taken_in(record)
        fields = {
            name: census.totals(record.values, density)[census.pools] for name, (census, density) in taken.items()
        }
        if self.spawners and not fields[ROOM][0] > 0:
            raise SolverError("recruits have nowhere to go; check recruitment.spread")
        if SPAWNERS in taken:
            unfished = in_season(record.parameters[UNFISHED_SPAWNERS], record.period)
            fields[UNFISHED_SPAWNERS] = unfished[taken[SPAWNERS][0].pools]
        elif self.spawners:
            fields |= dict.fromkeys([SPAWNERS, UNFISHED_SPAWNERS], np.ones(self._layout.shape[1]))
        record.parameters = {**record.parameters, **fields}
        record.values = {**record.values, **fields}

    def linearised(self, record: Record, changes: Changes) -> None:
        """Add the censuses' changes to each direction's `values`, from those of the symbols and the starting stock.

        A change of the whole year's unfished spawning output is replaced by this month's, by node.
        """
        taken = self._taken_in(record)
        linear = {name: census.linearised(record.values, density) for name, (census, density) in taken.items()}

        def with_fields(before: dict[str, Any], start: Array) -> dict[str, Any]:
            """Return one direction's changes of the symbols with those of the censuses, given that of the `start`."""
            after = {name: change for name, change in before.items() if name != UNFISHED_SPAWNERS}
            if UNFISHED_SPAWNERS in before and SPAWNERS in taken:
                after[UNFISHED_SPAWNERS] = in_season(before[UNFISHED_SPAWNERS], record.period)[taken[SPAWNERS][0].pools]
            for name, (census, _) in taken.items():
                if name != ROOM or before:
                    after[name] = linear[name](before, 0.0 if name == ROOM else start)[census.pools]
            return after

        changes.values = list(map(with_fields, changes.values, changes.start[STOCK]))

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Replace the derivatives by the censuses with those by the symbols and by the stock at the period's start.

        The derivative by this month's unfished spawning output becomes one by the whole year's array.
        """
        ones = np.ones(self._layout.shape[1])
        by_fields = {name: ones * weights.values.pop(name, 0.0) for name in self.state_symbols}
        for name, (census, density) in self._taken_in(record).items():
            by_totals = self._layout.sum(census.by_pool(by_fields[name]))
            by_density, by_symbols = census.pull_back(record.values, density, by_totals, weights.symbols)
            weights.add_values(by_symbols)
            if name != ROOM:
                weights.add_start(STOCK, by_density)
            if name == SPAWNERS:
                by_unfished = np.zeros(12 * census.count)
                in_season(by_unfished, record.period)[:] = census.by_pool(by_fields[UNFISHED_SPAWNERS])
                weights.add_values({UNFISHED_SPAWNERS: by_unfished})


def in_season(whole_year: Array, period: Period) -> Array:
    """Return a view (..., pool) of one period's part of an array whose last axis has 12 months of each pool.

    That axis is a flattened (calendar month, pool), where a pool is the whole sea or one place. Writing to the view
    changes `whole_year`.
    """
    return whole_year.reshape(*whole_year.shape[:-1], 12, -1)[..., period.number - 1, :]
