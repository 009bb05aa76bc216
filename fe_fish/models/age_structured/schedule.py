"""The value of each parameter in each year or step, after its tie, its blocks and its deviations."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.scales import Scale
from fe_fish.case.varying import VARYING
from fe_fish.errors import blame
from fe_fish.models.age_structured.arrays import Numbers, concatenate
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.settings import TIES
from fe_fish.simulation.dynamics.deviations import InTime

type Parameters = Mapping[str, Numbers]  # values in their declared units by name, and deviations by "varying.NAME"


class Schedule:
    """How a case's parameters change in time. `deviations` is keyed by "varying.NAME"."""

    def __init__(self, layout: Layout) -> None:
        """Set up the deviations over the case's own years. Raises InputError if a table `[varying.NAME]` is faulty."""
        settings = layout.settings
        self._blocks, self._ties = settings.blocks, settings.ties
        self._last_year = settings.time.years[1]
        declared = settings.all_parameters()
        self._names = list(declared)
        self.case_values: dict[str, Numbers] = {name: value for name, (value, _) in declared.items()}
        self.deviations: dict[str, InTime] = {}
        own_periods = [period for period in layout.step_periods if period.year <= self._last_year]
        for name, table in settings.varying.items():
            with blame(VARYING + name):
                table = table.dated(own_periods[0], own_periods[-1].index - own_periods[0].index + 1)
                deviations = self.deviations[VARYING + name] = InTime(name, table, declared[name][1], own_periods)
                self.case_values[VARYING + name] = deviations.of(table.values)

    def names_under(self, *prefixes: str) -> list[str]:
        """Return the names of the parameters that begin with any of the `prefixes`."""
        return [name for name in self._names if name.startswith(prefixes)]

    def constant(self, parameters: Parameters, name: str) -> Numbers:
        """Return a parameter's value outside any blocks and without deviations: its own, or that which a tie gives."""
        if name in self._ties:
            return self._tied(parameters, name, self.constant(parameters, self._ties[name].to))
        return parameters[name]

    def _tied(self, parameters: Parameters, name: str, followed: Numbers) -> Numbers:
        """Return the value of a tied parameter, given the value of the one that it has `followed`."""
        tie = self._ties[name]
        return (
            followed if tie.change is None else Scale(tie.scale).changed(followed, parameters[f"{TIES}{name}.change"])
        )

    def _block(self, name: str, period: Period) -> int | None:
        """Return the number of a parameter's block in a period, if any. The case's last year stands for later ones."""
        return self._blocks[name].block_of(min(period.year, self._last_year)) if name in self._blocks else None

    def _deviation(self, name: str, period: Period) -> int | None:
        """Return the index of a parameter's deviation in a period, or None if none applies.

        After the case's last year it lies among those that `with_future` appends.
        """
        if (deviations := self.deviations.get(VARYING + name)) is None:
            return None
        if period.year <= self._last_year:
            return deviations.key(period)
        return deviations.count - 1 + self._periods_ahead(deviations, period)

    def _periods_ahead(self, deviations: InTime, period: Period) -> int:
        """Return the number, from 1, of a period's deviation among those after the case's last year."""
        return deviations.table.period_of(period) - deviations.table.period_of(Period(self._last_year, 12))

    def with_future(
        self, parameters: Parameters, last: Period, shocks: Callable[[tuple[int, ...]], Array] | None
    ) -> Parameters:
        """Return the parameters with further deviations up to the period `last`, drawn with any `shocks`.

        Those of recruitment go on in any case. Others are zero if they ended before the case's last year.
        """
        extended = dict(parameters)
        for key, deviations in self.deviations.items():
            goes_on = (
                deviations.name == "recruitment.unfished" or deviations.key(Period(self._last_year, 1)) is not None
            )
            to_come = deviations.to_come(parameters[key], self._periods_ahead(deviations, last), shocks)[1:]
            extended[key] = np.append(parameters[key], goes_on * to_come)
        return extended

    def _state(self, name: str, period: Period) -> Hashable:
        """Return something that is equal for the periods in which a parameter has one value."""
        followed = self._state(self._ties[name].to, period) if name in self._ties else None
        return followed, self._block(name, period), self._deviation(name, period)

    def varies(self, name: str) -> bool:
        """Return whether a parameter has blocks or deviations, or follows one that has."""
        is_own = name in self._blocks or VARYING + name in self.deviations
        return is_own or (name in self._ties and self.varies(self._ties[name].to))

    def epochs(self, names: Iterable[str], periods: Sequence[Period]) -> tuple[list[Period], Array]:
        """Return one period for each set of values that some parameters take, and each period's index among those."""
        varying = [name for name in names if self.varies(name)]
        firsts: dict[Hashable, tuple[int, Period]] = {}
        states = (tuple(self._state(name, period) for name in varying) for period in periods)
        index = [
            firsts.setdefault(state, (len(firsts), period))[0] for state, period in zip(states, periods, strict=True)
        ]
        return [period for _, period in firsts.values()], np.array(index)

    def at(self, parameters: Parameters, name: str, periods: Sequence[Period]) -> Numbers:
        """Return a parameter's value in each of some periods, or one number if it does not vary."""
        if not self.varies(name):
            return self.constant(parameters, name)
        value = parameters[name]
        if name in self._ties:
            value = self._tied(parameters, name, self.at(parameters, self._ties[name].to, periods))
        if name in self._blocks:
            blocks, own = [self._block(name, period) for period in periods], value
            in_block = {
                block: self._blocks[name].value_in(name, block, lambda key: self.constant(parameters, key), own)
                for block in dict.fromkeys(blocks)
            }
            value = sum(each * np.array([number == block for number in blocks]) for block, each in in_block.items())
        if VARYING + name in self.deviations:
            value = self.deviations[VARYING + name].scale.changed(value, self.deviations_in(parameters, name, periods))
        return value

    def deviations_in(self, parameters: Parameters, name: str, periods: Sequence[Period]) -> Numbers:
        """Return a parameter's deviation in each of some periods, which is zero where it has none."""
        if VARYING + name not in self.deviations:
            return np.zeros(len(periods))
        indices = [-1 if (index := self._deviation(name, period)) is None else index for period in periods]
        return concatenate([parameters[VARYING + name], np.zeros(1)])[np.array(indices)]

    def prior_means_in(self, name: str, periods: Sequence[Period]) -> Array:
        """Return the mean of the prior of a parameter's deviation in each of some periods: its bias correction."""
        means = {key: deviations.prior_mean() for key, deviations in self.deviations.items()}
        return self.deviations_in(means, name, periods)

    def column(self, parameters: Parameters, name: str, periods: Sequence[Period]) -> Numbers:
        """Return a parameter's values as an array (period, 1), or one number if it does not vary."""
        value = self.at(parameters, name, periods)
        return value[:, None] if self.varies(name) else value
