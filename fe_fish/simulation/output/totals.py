"""Totals over regions of a period's catch and of its final density, with their tangents and adjoints."""

from collections.abc import Collection
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings, Galerkin
from fe_fish.fem.forms.array_programs import summed_to
from fe_fish.fem.forms.pointwise import Linear, Program, Values
from fe_fish.fem.forms.symbols import AT_CENTRES, DENSITY, Expr, symbols_in
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.structured.coefficients import at_points
from fe_fish.fem.structured.elements import slopes_of
from fe_fish.fem.structured.movement import Movement
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import CATCHES, GEARS, PULSES, add_to_effort, gear_weights


class Totals(Protocol):
    """`count` totals of a period. All ranks must call the methods together.

    `of` returns this rank's share of them, and `linearised` that of their changes (direction, total). `pull_back` adds
    to the period's weights, given the whole derivatives by the totals.
    """

    count: int

    def of(self, record: Record) -> Array: ...

    def linearised(self, record: Record, changes: Changes) -> Array: ...

    def pull_back(self, record: Record, by_totals: Array, weights: Weights) -> None: ...


class CatchTotals:
    """The Totals of the kg that each fleet lands in each of some `zones` (zone, cell), fleet after fleet."""

    def __init__(self, fishery: Fishery, zones: Array) -> None:
        self._gears = fishery.fleets.gears
        self._widths = fishery.layout.widths
        self._zones = zones
        self._integrals = sparse.csr_array(fishery.grounds.integrals, copy=True)
        self._integrals.resize(zones.shape[1], fishery.layout.shape[1])  # with zeros for the overlap
        self.count = len(self._gears.fleets) * len(zones)

    def _in_cells(self, field: Array) -> Array:
        """Return this rank's share of the integrals (..., cell) of a field (..., level, node)."""
        return (self._integrals @ (self._widths * field).sum(axis=-2).T).T

    def of(self, record: Record) -> Array:
        """Return this rank's share of the kg caught in a record's period."""
        totals = np.zeros((len(self._gears.fleets), len(self._zones)))
        for fleet, number in self._gears.fleets.items():
            for part in record[CATCHES][fleet]:
                by_cell = self._in_cells(record[GEARS].yields(number, True) * record[part.exposure])
                totals[number] += self._zones @ (part.effort * by_cell)
        return totals.ravel()

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes, from those of the exposures, the gears and any quota's effort."""
        gears = record[GEARS]
        totals = np.zeros((len(changes.directions), len(self._gears.fleets), len(self._zones)))
        for fleet, number in self._gears.fleets.items():
            yields = gears.yields(number, True)
            for part in record[CATCHES][fleet]:
                caught = yields * changes[part.exposure]
                for row, change in enumerate(changes[GEARS]):
                    caught[row] += gears.yields_change(number, True, change) * record[part.exposure] if change else 0.0
                by_cell = part.effort * self._in_cells(caught)
                if part.pulse is not None:
                    efforts = changes[PULSES[part.pulse].efforts][:, part.row]
                    by_cell += efforts * self._in_cells(yields * record[part.exposure])
                totals[:, number] += by_cell @ self._zones.T
        return totals.reshape(len(totals), -1)

    def pull_back(self, record: Record, by_totals: Array, weights: Weights) -> None:
        """Add to the derivatives in `weights` by the exposures, the gears and any quota's effort."""
        gears = record[GEARS]
        by_gears = gear_weights(self._gears, record, weights)
        by_cells = by_totals.reshape(-1, len(self._zones)) @ self._zones
        for fleet, number in self._gears.fleets.items():
            yields = gears.yields(number, True)
            for part in record[CATCHES][fleet]:
                exposure = record[part.exposure]
                by_caught = self._widths * (self._integrals.T @ (part.effort * by_cells[number]))
                weights.total(part.exposure, partial(np.zeros, exposure.shape))[:] += by_caught * yields
                add_to_effort(record, weights, part, by_cells[number] * self._in_cells(yields * exposure))
                if by_gears:
                    gears.pull_back_yields(number, True, summed_to(by_caught * exposure, yields.shape), by_gears)


class _AtNodes:
    """Gives the integral (level, node) of an integrand against each basis function, by the rule at the nodes."""

    def __init__(self, dynamics: Dynamics, integrand: Expr) -> None:
        self._law = Program(dynamics.formulation.equation.space, {0: integrand})
        self._mass = dynamics.standing_mass

    def of(self, values: Values) -> Array:
        """Return the integrals for these values of the symbols."""
        return self._mass * self._law(values)[0]

    def linearised(self, values: Values) -> Linear[Any]:
        """Return the function from changes of the symbols to the change of the integrals."""
        law = self._law.linearised(values)
        return lambda changes: self._mass * law(changes).get(0, 0.0)

    def pull_back(self, values: Values, by_integrals: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivatives by the `wanted` symbols, given those by the integrals."""
        return self._law.pull_back(values, {0: self._mass * by_integrals}, wanted)


class _AtCentres:
    """Gives the integral (level, node) of an integrand with slopes against each basis function, at triangles' centres.

    Those are the column sums of the matrix of integrand * p * q.
    """

    def __init__(self, dynamics: Dynamics, layout: OceanLayout, integrand: Expr) -> None:
        space = dynamics.formulation.equation.space
        (at_centres,) = at_points(space, {"a": space.integral(integrand * space.trial * space.test, AT_CENTRES)})
        self._matrix = Movement(at_centres, layout, slopes_of(layout.comm, layout.patch.surface))
        self._no_couplings = Couplings(*np.zeros((2, len(layout.edges), layout.shape[0])))

    def of(self, values: Values) -> Any:
        """Return the integrals for these values of the symbols."""
        return self._matrix.losses(values)

    def linearised(self, values: Values) -> Linear[Any]:
        """Return the function from changes of the symbols to the change of the integrals."""
        matrix = self._matrix.linearised(values)
        return lambda changes: moves.losses if (moves := matrix(changes)) else 0.0

    def pull_back(self, values: Values, by_integrals: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivatives by the `wanted` symbols, given those by the integrals."""
        return self._matrix.pull_back(values, Galerkin(by_integrals, self._no_couplings), wanted)


class FinalTotals:
    """The Totals of an integrand at a period's end, over all lengths and over each of some `zones` (zone, cell).

    The integrand may have the field DENSITY and any integrals of it, which are then those of the final density, and
    their slopes across the map. An InputError is raised if it has any other derivative. With `at_start`, the density of
    the period's start takes the place of the final one.
    """

    def __init__(self, dynamics: Dynamics, integrand: Expr, zones: Array, at_start: bool = False) -> None:
        self._at_start = at_start
        formulation, layout = dynamics.formulation, dynamics.layout
        self._dynamics = dynamics
        self._fields = dynamics.computing(formulation.fields_for(symbols_in(formulation.equation.space, integrand)))
        self._rule: _AtNodes | _AtCentres
        if isinstance(layout, OceanLayout) and extract_type(expand_derivatives(integrand), Grad):
            self._rule = _AtCentres(dynamics, layout, integrand)
        else:
            self._rule = _AtNodes(dynamics, integrand)
        areas = dynamics.stepper.scheme.mass[0] / layout.widths[0]
        self._shares = np.zeros((len(zones), layout.shape[1]))  # of each own node's area, that lies in each zone
        self._shares[layout.own] = zones @ dynamics.grounds.integrals / areas[layout.own]
        self.count = len(zones)

    def _density(self, record: Record) -> Array:
        """Return the density (level, node) that is integrated in a record's period."""
        return (record.start if self._at_start else record.end)[STOCK]

    def _values(self, record: Record) -> Values:
        """Return the symbols' values at the end of a record's period, with the fields of its final density."""
        values = self._dynamics.values_at_end(record)
        return {**values, **self._fields.of(values, self._density(record))}

    def of(self, record: Record) -> Array:
        """Return this rank's share of the integrals at the end of a record's period."""
        return self._shares @ self._rule.of(self._values(record)).sum(axis=0)

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes, from those of the symbols and of the final density."""
        values = self._values(record)
        fields, rule = self._fields.linearised(values, self._density(record)), self._rule.linearised(values)
        zero = np.zeros(self._dynamics.layout.shape)
        pairs = zip(changes.values, (changes.start if self._at_start else changes.state)[STOCK], strict=True)
        return np.array([self._shares @ (zero + rule(each | fields(each, end))).sum(axis=0) for each, end in pairs])

    def pull_back(self, record: Record, by_totals: Array, weights: Weights) -> None:
        """Add to the derivatives in `weights` by the symbols and by the final density."""
        values, names = self._values(record), self._fields.names
        by_integrals = by_totals @ self._shares + np.zeros(self._dynamics.layout.shape)
        by_symbols = self._rule.pull_back(values, by_integrals, [*weights.symbols, *names])
        by_fields = {name: by_symbols.pop(name) for name in names if name in by_symbols}
        by_density, through_weights = self._fields.pull_back(values, self._density(record), by_fields, weights.symbols)
        (weights.add_start if self._at_start else weights.add_state)(STOCK, by_density)
        weights.add_values(by_symbols)
        weights.add_values(through_weights)


def weighed(dynamics: Dynamics, weight: Expr, zones: Array, at_start: bool = False) -> FinalTotals:
    """Return the Totals of a `weight` of one fish, such as its mature weight, over the fish of each of some zones."""
    return FinalTotals(dynamics, weight * dynamics.formulation.equation.space.field(DENSITY), zones, at_start)


def spawner_totals(dynamics: Dynamics) -> FinalTotals:
    """Return the Totals of the whole sea's spawning biomass in kg, at the instant of a period that counts for SSB."""
    whole_sea = np.ones((1, len(dynamics.grounds.areas)))
    at_start = bool(dynamics.settings.time.spawning_month)
    return weighed(dynamics, dynamics.formulation.spawning_weight, whole_sea, at_start)
