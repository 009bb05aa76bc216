"""The stage that ends a step in age: each line of sizes moves on to the next age, and a new line is born."""

from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Values, added
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.models.age_size.lines import AgeLines
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage


class _Newborn(NamedTuple):
    """The terms of one instant's births that their derivatives need. Arrays are (level, region), or by region."""

    at_birth: Values  # the symbols' values at age zero, with the spawning output
    sizes: Array  # the values of the law "recruit_sizes"
    rate: Array  # the values of the law "recruitment"
    newborn_weights: Array  # the weights with which the newborn count in their own stock's spawning output


class Births(Stage):
    """The stage that moves the fish on by one step in age, and fills age zero with births. It changes only the stock.

    It ends the step in age numbered `step`, from 0, of a period, and recruitment gets that instant's spawning output. A
    line is the density along length of the fish of one age and region.
    """

    def __init__(self, lines: AgeLines, step: int) -> None:
        self._lines = lines
        self._step = step
        self._bytes = density_bytes(lines.layout)

    def forward(self, record: Record) -> None:
        """Move the record's stock on by one age, fill in age zero, and count the recruits and the fish too old.

        The new density and the spawning output by region are kept in the record, for the derivatives. All ranks must
        call this.
        """
        lines = self._lines
        density = record.state[STOCK] = lines.shift(record.state[STOCK], 1)
        spawning_output = lines.give_birth(density, *lines.birth_values(record.period, record.parameters, self._step))
        fish = lines.stepper.scheme.mass * density
        record.count_recruits(fish.sum(axis=0) * (lines.age_index == 0))
        record.count_fish(too_old=fish[:, ~lines.is_alive].sum())
        record.kept[self] = density, spawning_output

    def _terms_at_birth(self, record: Record) -> tuple[Values, _Newborn]:
        """Return the symbols' values on all lines at the instant of the births, and the terms of those births.

        Those terms are the values at age zero, the laws "recruit_sizes" and "recruitment" there, and the weights of the
        newborn in the spawning output. `forward` must have acted on the record.
        """
        lines = self._lines
        now, at_birth = lines.birth_values(record.period, record.parameters, self._step)
        newborn_weights = lines.newborn_weights(at_birth)
        at_birth = at_birth | {SPAWNING_OUTPUT: record.kept[self][1]}
        return now, _Newborn(
            at_birth, lines.recruit_sizes_at(at_birth), lines.recruitment_law(at_birth)[0], newborn_weights
        )

    def linearised(self, record: Record, changes: Changes) -> None:
        """Replace the stock's tangents (direction, level, line) in `changes` by those after the ageing and the births.

        All ranks must call this.
        """
        lines = self._lines
        density = record.kept[self][0]
        now, (at_birth, sizes, rate, newborn_weights) = self._terms_at_birth(record)
        rate_law, sizes_law = (law.linearised(at_birth) for law in (lines.recruitment_law, lines.recruit_sizes_law))
        spawning = lines.spawning_law.linearised(now)
        spawning_weights = lines.spawning_weights(now)
        by_output = sizes * rate_law({SPAWNING_OUTPUT: 1.0}).get(0, 0.0)
        gain = 1 / (1 - (newborn_weights * by_output).sum(axis=0))  # since the newborn count in their own stock
        ends = np.empty(changes.state[STOCK].shape)
        for row, (values, start) in enumerate(zip(changes.values, changes.state[STOCK], strict=True)):
            ends[row] = lines.shift(start, 1)
            spawners = spawning_weights * ends[row]
            born: Any = 0.0
            if symbols := {name: change for name, change in values.items() if name != SPAWNING_OUTPUT}:
                spawners += lines.standing_mass * spawning(symbols).get(0, 0.0) * density
                symbols = lines.of_newborn(symbols)
                born = sizes_law(symbols).get(0, 0.0) * rate + sizes * rate_law(symbols).get(0, 0.0)
            output = lines.in_regions(spawners.sum(axis=0)) + ((newborn_weights * born).sum(axis=0) if symbols else 0.0)
            if lines.layout.comm.rank == 0:
                ends[row, :, : lines.region_count] = born + by_output * (gain * output)
        changes.state[STOCK] = ends

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Replace the stock's `weights` by those before the ageing and the births, and add to the symbols' weights.

        All ranks must call this.
        """
        lines = self._lines
        layout = lines.layout
        by_end = weights.state[STOCK]
        wanted = set(weights.symbols) - {SPAWNING_OUTPUT}
        now, (at_birth, sizes, rate, newborn_weights) = self._terms_at_birth(record)
        by_born = layout.sum(by_end[:, : lines.region_count] * (layout.comm.rank == 0))
        slopes = lines.recruitment_law.pull_back(at_birth, {0: np.ones(lines.region_count)}, [SPAWNING_OUTPUT])
        slope = slopes.get(SPAWNING_OUTPUT, 0.0)
        by_output = slope * (sizes * by_born).sum(axis=0) / (1 - slope * (sizes * newborn_weights).sum(axis=0))
        by_born += newborn_weights * by_output
        if layout.comm.rank == 0:
            by_rate = lines.recruitment_law.pull_back(at_birth, {0: by_born * sizes}, wanted)
            by_sizes = lines.recruit_sizes_law.pull_back(at_birth, {0: by_born * rate}, wanted)
            older = (0, layout.shape[1] - lines.region_count)
            by_symbols = added([by_rate, by_sizes])
            weights.add_values(
                {name: np.pad(each, older) if np.ndim(each) else each for name, each in by_symbols.items()}
            )
        by_spawners = lines.standing_mass * by_output[lines.region]
        weights.add_values(lines.spawning_law.pull_back(now, {0: by_spawners * record.kept[self][0]}, wanted))
        weights.state[STOCK] = lines.shift(by_end + by_spawners * lines.spawning_at(now), -1)

    def bytes_kept(self, period: Period) -> float:
        return self._bytes
