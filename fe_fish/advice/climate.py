"""The ocean of a scenario that takes its change from a climate model."""

from collections.abc import Mapping, Sequence
from functools import partial

from fe_fish.arrays import Array
from fe_fish.case.months import Month, periods_from_start
from fe_fish.case.projection import Scenario
from fe_fish.errors import InputError, suggest
from fe_fish.io.grids.anomalies import ChangedField
from fe_fish.simulation.dynamics.ocean import OceanDynamics


class Climate:
    """The forcing fields that a scenario's `anomalies` change, in each period to come."""

    def __init__(self, future: OceanDynamics, scenario: Scenario, first: Month, years: int) -> None:
        """Read and check the anomalies of so many `years` from the month `first`. All ranks must call this.

        The `future` has the case's own ocean: that of those years, or that of the year before them, which is repeated.
        """
        self._warming = scenario.warming
        time = future.settings.time
        self._periods = periods_from_start(time.model_copy(update={"start": str(first)}), 12 * years)
        fields, ocean, own_first = future.settings.fields(), future.ocean, future.periods[0]

        def own_month(month: Month) -> Month:
            """Return the month of the case's own ocean to which the anomaly of a month to come is applied."""
            return Month(own_first.year, own_first.number) + (month.index - first.index) % time.months

        def opened(key: str, name: str) -> ChangedField:
            """Open the forcing field with this `name`, changed by the anomalies under a `key` of the scenario."""
            source, expected = fields[name]
            own = future.open_forcing(name, source, expected)
            window = ocean.bounds, ocean.at_sea
            return ChangedField(f"anomalies.{key}", own, expected, scenario.anomalies[key], own_month, window)

        keys = _keys_by_field(list(scenario.anomalies), list(fields))
        openers = {name: partial(opened, key, name) for name, key in keys.items()}
        self._environment = future.environment_of(openers, self._periods, revisits=True)

    def __len__(self) -> int:
        """Return the number of periods to come."""
        return len(self._periods)

    def fields(self, number: int) -> Mapping[str, Array]:
        """Return the changed fields and their slopes at the nodes, by name, in the period with this number from 0.

        Any `warming` of the scenario is included. All ranks must call this.
        """
        return self._environment.fields(self._periods[number], self._warming)


def _keys_by_field(keys: Sequence[str], fields: Sequence[str]) -> dict[str, str]:
    """Return the key of a scenario's `anomalies` for each of the forcing `fields` that one changes.

    A key such as "temperature" stands for all its layers, except for those that have a key such as "temperature.0".
    Raises InputError for a key that names no field.
    """
    found: dict[str, str] = {}
    for key in sorted(keys):
        if not (named := [name for name in fields if key in (name, name.split(".")[0])]):
            raise InputError(f"anomalies.{key}: the case has no such forcing. {suggest(key, fields)}")
        found |= dict.fromkeys(named, key)
    return found
