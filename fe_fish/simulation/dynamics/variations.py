"""Parameters that vary: from their values and their deviations to what holds in a month, with the derivatives of that.

Among a simulator's parameters, a varying one's deviations are an array named "varying.NAME".
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.dynamics.base import Dynamics, Setup
from fe_fish.simulation.dynamics.deviations import ByPlace, BySeason, Deviations, InTime


class Variations:
    """A case's `deviations`, each by its name among the parameters, and `values`, those that the case gives them."""

    def __init__(self, setup: Setup, dynamics: Dynamics) -> None:
        self.deviations: dict[str, Deviations] = {}
        self.values: dict[str, Array] = {}
        self._fields: dict[str, tuple[Hashable, Array]] = {}  # the latest, so that months can tell that it is the same
        scatter = setup.settings.likelihood_parameters()
        in_laws = [name for name in setup.parameters if name not in scatter]
        for name, table in setup.settings.varying.items():
            with blame(VARYING + name):
                if name not in in_laws:
                    raise InputError(f"the model has no parameter '{name}' that can vary. {suggest(name, in_laws)}")
                how = setup.parameters[name][1]
                if table.by == "place":
                    found: Deviations = ByPlace(name, table, how, dynamics.place_map(table))
                else:
                    found = (
                        BySeason(name, table, how) if table.by == "season" else InTime(name, table, how, setup.periods)
                    )
                self.deviations[VARYING + name] = found
                self.values[VARYING + name] = found.of(table.values)

    def at(self, month: Period, parameters: ParameterValues) -> ParameterValues:
        """The parameters as they hold in a month. One that varies by place is an array over the nodes."""
        if not self.deviations:
            return parameters
        found = dict(parameters)
        for key, each in self.deviations.items():
            given = each.key(month), parameters[each.name], parameters[key].tobytes()
            if self._fields.get(key, [None])[0] != given:
                deviation = each.in_month(month, parameters[key])
                value = parameters[each.name]
                self._fields[key] = given, value + deviation if each.are_added else value * np.exp(deviation)
            found[each.name] = self._fields[key][1]
        return found

    def key(self, month: Period, names: Collection[str]) -> tuple[int | None, ...]:
        """Equal for months in which the parameters of these names have the same deviations."""
        return tuple(each.key(month) for each in self.deviations.values() if each.name in names)

    def symbols(self, wanted: Collection[str]) -> list[str]:
        """The names of the symbols through which the wanted parameters and deviations act."""
        return list(dict.fromkeys(self.deviations[name].name if name in self.deviations else name for name in wanted))

    def acts_in(self, months: Sequence[Period], changes: Mapping[str, Any]) -> bool:
        """Whether some changes of parameters and deviations can reach any of these months."""
        deviations = self.deviations
        return any(
            name not in deviations or any(deviations[name].acts_in(month, change) for month in months)
            for name, change in changes.items()
        )

    def _slopes(self, key: str, month: Period, holding: ParameterValues) -> tuple[Any, Any]:
        """The derivatives of a parameter as it is `holding` in a month: by its value, and by its deviation."""
        each = self.deviations[key]
        deviation = each.in_month(month, holding[key])
        return (1 + 0 * deviation,) * 2 if each.are_added else (np.exp(deviation), holding[each.name])

    def push_forward(self, month: Period, holding: ParameterValues, changes: Mapping[str, Any]) -> dict[str, Any]:
        """From changes of parameters and deviations to those of what `at` gave, without any that the month lacks."""
        found = {name: change for name, change in changes.items() if name not in self.deviations}
        for key, each in self.deviations.items():
            if each.name in changes or (key in changes and each.acts_in(month, changes[key])):
                deviation = each.in_month(month, changes[key]) if key in changes else 0.0
                by_value, by_deviation = self._slopes(key, month, holding)
                found[each.name] = by_value * changes.get(each.name, 0.0) + by_deviation * deviation
        return found

    def pull_back(self, month: Period, holding: ParameterValues, weights: dict[str, Any]) -> dict[str, Any]:
        """The transpose of `push_forward`."""
        found = dict(weights)
        for key, each in self.deviations.items():
            if each.name in weights:
                by_value, by_deviation = self._slopes(key, month, holding)
                found[each.name] = np.sum(by_value * weights[each.name])
                found[key] = each.pull_back(month, by_deviation * weights[each.name])
        return found

    def continuing(self, past: ParameterValues) -> dict[str, Array]:
        """The deviations of a future that follows a past with these parameters."""
        return {key: each.continuing(past[key]) for key, each in self.deviations.items()}
