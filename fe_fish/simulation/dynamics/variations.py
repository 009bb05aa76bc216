"""Parameters that vary in time or by place: their values in each period, and the derivatives of those.

Among a simulator's parameters, the deviations of the parameter NAME are an array named "varying.NAME". Its values
in blocks of years are named "blocks.NAME.values.0" and so on, and deviations act on those.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.blocks import BLOCKS
from fe_fish.case.months import Period
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, blame, suggest
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.dynamics.base import Dynamics, Setup
from fe_fish.simulation.dynamics.deviations import Deviations, deviations_of


class Variations:
    """All varying parameters of a case.

    `deviations` has how each one varies, and `values` has the deviations that the case gives it. The keys of both are
    "varying.NAME". If a `held_year` is set, as in a projection, its blocks hold in every period.
    """

    def __init__(self, setup: Setup, dynamics: Dynamics) -> None:
        """Set up the case's deviations and blocks. Raise an InputError for an unknown parameter or a likelihood's."""
        self.deviations: dict[str, Deviations] = {}
        self.values: dict[str, Array] = {}
        self._latest: dict[str, tuple[Hashable, Array]] = {}  # the latest values, since caches know them by identity
        in_likelihoods = setup.settings.likelihood_parameters()
        in_laws = [name for name in setup.parameters if name not in in_likelihoods and not name.startswith(BLOCKS)]
        self._blocks = setup.settings.blocks
        self.held_year: int | None = None
        if fixed := self._blocks.keys() - set(in_laws):
            raise InputError(f"{BLOCKS}{min(fixed)}: a likelihood's parameter cannot have blocks")
        for name, table in setup.settings.varying.items():
            with blame(VARYING + name):
                if name not in in_laws:
                    raise InputError(f"the model has no parameter '{name}' that can vary. {suggest(name, in_laws)}")
                deviations = deviations_of(name, table, setup.parameters[name][1], setup.periods, dynamics.place_map)
                self.deviations[VARYING + name] = deviations
                self.values[VARYING + name] = deviations.of(table.values)

    def _blocks_in(self, period: Period) -> dict[str, int]:
        """Return the number of the block that each parameter is in during a period, by name. A spin-up is in none."""
        if period.is_spin_up and self.held_year is None:
            return {}
        blocks = {name: table.block_of(self.held_year or period.year) for name, table in self._blocks.items()}
        return {name: block for name, block in blocks.items() if block is not None}

    def _block_slopes(self, period: Period, varied: ParameterValues) -> dict[str, dict[str, Any]]:
        """Return, for each parameter that is in a block, the derivatives of its value there by the case's parameters.

        `varied` is what `at` returned for the period.
        """
        return {
            name: self._blocks[name].slopes_in(name, block, varied.__getitem__, varied[BLOCKS + name])
            for name, block in self._blocks_in(period).items()
        }

    def at(self, period: Period, parameters: ParameterValues) -> ParameterValues:
        """Return the parameters with a period's blocks and deviations. One that varies by place is an array by node.

        `parameters` has the base values, and the deviations as "varying.NAME". It is returned itself if no parameter
        varies. The base value of a parameter that is in a block is kept as "blocks.NAME".
        """
        for name, block in self._blocks_in(period).items():
            own = parameters[name]
            value = self._blocks[name].value_in(name, block, parameters.__getitem__, own)
            parameters = {**parameters, BLOCKS + name: own, name: value}
        if not self.deviations:
            return parameters
        varied = dict(parameters)
        for key, varying in self.deviations.items():
            inputs = varying.key(period), parameters[varying.name], parameters[key].tobytes()
            if self._latest.get(key, [None])[0] != inputs:
                deviation = varying.in_period(period, parameters[key])
                value = parameters[varying.name]
                self._latest[key] = inputs, varying.scale.changed(value, deviation)
            varied[varying.name] = self._latest[key][1]
        return varied

    def key(self, period: Period, names: Collection[str]) -> tuple[int | None, ...]:
        """Return a cache key that is equal for periods in which the parameters of these `names` deviate alike."""
        blocks = self._blocks_in(period)
        of_deviations = (each.key(period) for each in self.deviations.values() if each.name in names)
        return *of_deviations, *(blocks.get(name) for name in self._blocks if name in names)

    def symbols(self, wanted: Collection[str]) -> list[str]:
        """Return the names of the `wanted` parameters, with NAME for its deviations and blocks, without repeats."""
        own = (
            name.removeprefix(BLOCKS).rpartition(".values.")[0] if name.startswith(BLOCKS) else name for name in wanted
        )
        return list(dict.fromkeys(name.removeprefix(VARYING) for name in own))

    def acts_in(self, periods: Sequence[Period], changes: Mapping[str, Any]) -> bool:
        """Whether some `changes` of parameters and deviations, by name, can have an effect in any of these periods.

        Any change of a parameter itself counts, even one of zero.
        """
        deviations = self.deviations
        return any(
            name not in deviations or any(deviations[name].acts_in(period, change) for period in periods)
            for name, change in changes.items()
        )

    def _slopes(self, key: str, period: Period, varied: ParameterValues) -> tuple[Any, Any]:
        """Return the derivatives of a varied parameter in a period, by its base value and by its deviation.

        `key` is "varying.NAME", and `varied` is what `at` returned for the period.
        """
        varying = self.deviations[key]
        deviation = varying.in_period(period, varied[key])
        return varying.scale.slopes(varying.scale.changed(varied[varying.name], -deviation), deviation)

    def linearised(self, period: Period, varied: ParameterValues, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the changes of a period's varied parameters, given `changes` of base values and deviations by name.

        This is the tangent of `at`, which returned `varied`. Parameters that do not change in the period are left out.
        """
        if len(changes) == 1 and not self.acts_in([period], changes):  # as most deviations in most periods
            return {}
        changes = dict(changes)
        for name, slopes in self._block_slopes(period, varied).items():
            if terms := [slope * changes[key] for key, slope in slopes.items() if key in changes]:
                changes[name] = sum(terms)
        varied_changes = {name: change for name, change in changes.items() if not name.startswith((VARYING, BLOCKS))}
        for key, varying in self.deviations.items():
            if varying.name in changes or (key in changes and varying.acts_in(period, changes[key])):
                deviation = varying.in_period(period, changes[key]) if key in changes else 0.0
                by_value, by_deviation = self._slopes(key, period, varied)
                varied_changes[varying.name] = by_value * changes.get(varying.name, 0.0) + by_deviation * deviation
        return varied_changes

    def pull_back(self, period: Period, varied: ParameterValues, weights: dict[str, Any]) -> dict[str, Any]:
        """Return the derivatives by base values and deviations, given `weights`, those by the varied parameters.

        This is the transpose of `linearised`. `varied` is what `at` returned for the period. Entries of `weights` for
        parameters that do not vary are passed on unchanged.
        """
        derivatives = dict(weights)
        for key, varying in self.deviations.items():
            if varying.name in weights:
                by_value, by_deviation = self._slopes(key, period, varied)
                derivatives[varying.name] = np.sum(by_value * weights[varying.name])
                derivatives[key] = varying.pull_back(period, by_deviation * weights[varying.name])
        for name, slopes in self._block_slopes(period, varied).items():
            if name in weights:
                derivatives |= {key: slope * derivatives[name] for key, slope in slopes.items()}
        return derivatives

    def continuing(self, past: ParameterValues) -> dict[str, Array]:
        """Return the long-run deviations for a projection, by "varying.NAME", given the parameters of the `past`."""
        return {key: each.continuing(past[key]) for key, each in self.deviations.items()}
