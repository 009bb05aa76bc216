"""The stage of time steps for an equation whose rates depend on the density, and so change from step to step."""

from collections.abc import Callable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.stepping.nonlinear_stepping import NonlinearStepper
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import EXPOSURE, STEPS, Exposed


class NonlinearSteps(Stage):
    """Takes the stock through the nonlinear steps of its equation, and adds them to the period's EXPOSURE and STEPS.

    The exposure is the density's integral over time. The stage also counts the recruits, and records the lowest
    density.
    """

    def __init__(
        self, stepper: NonlinearStepper, steps: Callable[[Period], tuple[int, float]], is_exposed: Array | None
    ) -> None:
        """`steps(period)` gives the number of steps and their length in seconds.

        `is_exposed` marks the nodes whose fish count in the exposure, or is None for all.
        """
        self._stepper = stepper
        self._steps = steps
        self._is_exposed = 1.0 if is_exposed is None else is_exposed
        self._bytes_of_a_step = (4 + len(stepper.fields.names)) * density_bytes(stepper.stepper.layout, with_halo=True)

    def forward(self, record: Record) -> None:
        """Advance the record's stock, add to its EXPOSURE, STEPS and recruits, and update its `lowest_density`."""
        count, seconds = self._steps(record.period)
        density = guess = record.state[STOCK]
        exposed, kept = [], []
        for _ in range(count):
            step = self._stepper.advance(record.values, density, seconds, guess)
            density = step.stretch.end
            guess = np.maximum(2 * density - step.middle, density / 2)
            exposed.append(Exposed(step.values, self._is_exposed * step.stretch.exposure, seconds))
            kept += [step] * record.keeps_steps
            record.count_recruits(step.stretch.recruits)
            record.lowest_density = min(record.lowest_density, step.stretch.lowest)
        record.state[STOCK] = density
        record[EXPOSURE] = sum((each.exposure for each in exposed), record.outputs.get(EXPOSURE, 0.0))
        record[STEPS] = [*record.outputs.get(STEPS, ()), *exposed]
        record.kept[self] = kept

    def linearised(self, record: Record, changes: Changes) -> None:
        """Advance the changes of the stock, given those of the symbols, and add to those of the EXPOSURE."""
        for step in record.kept[self]:
            changes.state[STOCK], exposure = self._stepper.linearised(
                step, changes.symbols, changes.values, changes.state[STOCK]
            )
            changes[EXPOSURE] = changes.outputs.get(EXPOSURE, 0.0) + self._is_exposed * exposure

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by the stock back to before the steps, with any derivative by the EXPOSURE included.

        This adds to the derivatives by the symbols.
        """
        by_exposure = self._is_exposed * weights.outputs.get(EXPOSURE, 0.0)
        for step in reversed(record.kept[self]):
            weights.state[STOCK], by_symbols = self._stepper.pull_back(
                step, weights.state[STOCK], by_exposure, weights.symbols
            )
            weights.add_values(by_symbols)

    def bytes_kept(self, period: Period) -> float:
        return self._steps(period)[0] * self._bytes_of_a_step
