"""The first stage of a period, which sets all that does not depend on the fish."""

from collections.abc import Collection, Mapping
from typing import Any

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.recruitment import TIMING
from fe_fish.case.units import YEAR
from fe_fish.fishing.fleets import Fleets
from fe_fish.simulation.driver.records import Changes, ParameterValues, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.dynamics.variations import Variations
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE, QUOTAS, FleetCatch


class Conditions(Stage):
    """Gives the parameters with their deviations, the forcing, and the fleets' efforts and quotas.

    It sets the record's `parameters` and `values`, its CATCHES with each fleet's continuous effort, and any QUOTAS.
    """

    task = "forcing"

    def __init__(self, dynamics: Dynamics, fleets: Fleets, variations: Variations) -> None:
        self._dynamics = dynamics
        self._fleets = fleets
        self._variations = variations

    def values(self, period: Period, parameters: ParameterValues) -> dict[str, Any]:
        """Return the values in a period of all symbols that do not depend on the fish.

        The period's deviations are applied to the `parameters` first. All ranks must call this.
        """
        return self._values(period, self._varied(period, parameters), self._fleets.plan(period)[0])

    def _varied(self, period: Period, parameters: ParameterValues) -> ParameterValues:
        """Return the parameters with a period's deviations, and with any factor TIMING on its rate of recruitment."""
        varied = self._variations.at(period, parameters)
        if not ((table := self._dynamics.settings.recruitment) and table.by_month):
            return varied
        share = sum(table.by_month[period.number - 1 :][: period.months]) / sum(table.by_month)
        return {**varied, TIMING: share * YEAR / self._dynamics.seconds(period)}

    def _values(self, period: Period, varied: ParameterValues, efforts: Mapping[str, Array]) -> dict[str, Any]:
        """Return the symbols' values, given the parameters with their deviations and each fleet's effort by cell.

        They are those parameters, the forcing with the regime's warming, the efforts at the nodes, and the geometry. A
        field among the parameters takes the place of the case's own.
        """
        fields = self._dynamics.fields(period, self._fleets.regime.warming)
        return {**fields, **varied, **self._fleets.effort_fields(efforts), **self._dynamics.geometry}

    def forward(self, record: Record) -> None:
        """Apply the period's deviations to the record's `parameters`, and set its `values`, CATCHES and any QUOTAS."""
        efforts, quotas = self._fleets.plan(record.period)
        record.parameters = self._varied(record.period, record.parameters)
        record.values = self._values(record.period, record.parameters, efforts)
        record[CATCHES] = {fleet: [FleetCatch(effort, EXPOSURE)] for fleet, effort in efforts.items()}
        if quotas:
            record[QUOTAS] = quotas

    def linearised(self, record: Record, changes: Changes) -> None:
        """Turn each direction's `values` from changes of base values and deviations to those of the period's values."""
        linearised = self._variations.linearised
        changes.values = [linearised(record.period, record.parameters, each) for each in changes.values]

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Turn `weights.values` from derivatives by the period's values to those by base values and deviations."""
        weights.values = self._variations.pull_back(record.period, record.parameters, weights.values)

    def symbols_for(self, wanted: Collection[str]) -> list[str]:
        """Return the `wanted` names with each "varying.NAME" replaced by NAME, the symbol that laws ask for."""
        return self._variations.symbols(wanted)
