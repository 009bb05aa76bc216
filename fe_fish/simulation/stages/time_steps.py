"""The stage in which fish move, grow, die and are fished at the rates of the period's operator."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.stepping.adjoint import adjoint_steps
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.tangent import Tangent, tangent_steps
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.simulation.driver.memory import density_bytes
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.stages.outputs import EXPOSURE, SYSTEM


class TimeSteps(Stage):
    """Takes the stock through the implicit steps of its equation, and adds them to the period's EXPOSURE.

    The exposure is the density's integral over time. The stage also counts the recruits, and records the lowest
    density.
    """

    def __init__(
        self,
        stepper: Stepper,
        steps: Callable[[Period], tuple[int, float]],
        operator_inputs: set[str],
        is_exposed: Array | None = None,
    ) -> None:
        """Set up the stage. `steps(period)` gives the number of steps and their length in seconds.

        `operator_inputs` are the symbols that the operator depends on. `is_exposed` marks the nodes whose fish count in
        the exposure, by default all.
        """
        self._stepper = stepper
        self._steps = steps
        self._operator_inputs = operator_inputs
        self._is_exposed = is_exposed
        self._bytes = density_bytes(stepper.layout), density_bytes(stepper.layout, with_halo=True)

    def _exposed(self, field: Array) -> Array:
        """Return a field (..., level, node) with zeros at the nodes whose fish do not count."""
        return field if self._is_exposed is None else self._is_exposed * field

    def forward(self, record: Record) -> None:
        """Advance the record's stock, add to its EXPOSURE and its recruits, and update its `lowest_density`."""
        count = self._steps(record.period)[0]
        stretch = self._stepper.advance(record[SYSTEM](), record.state[STOCK], count, keep=record.keeps_steps)
        record.state[STOCK] = stretch.end
        exposure = self._exposed(stretch.exposure)
        record[EXPOSURE] = record[EXPOSURE] + exposure if EXPOSURE in record else exposure
        record.count_recruits(stretch.recruits)
        record.lowest_density = min(record.lowest_density, stretch.lowest)
        record.kept[self] = stretch

    def linearised(self, record: Record, changes: Changes) -> None:
        """Advance the changes of the stock, given those of the SYSTEM and the symbols, and add to the EXPOSURE's."""
        each_direction = zip(changes.values, changes.state[STOCK], changes[SYSTEM], strict=True)
        tangents = [Tangent(values, density, operator=operator) for values, density, operator in each_direction]
        tangent_steps(self._stepper, record[SYSTEM](), record.kept[self], tangents)
        changes.state[STOCK] = np.array([tangent.density for tangent in tangents])
        exposure = self._exposed(np.array([tangent.exposure for tangent in tangents]))
        changes[EXPOSURE] = changes[EXPOSURE] + exposure if EXPOSURE in changes else exposure

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Take the derivative by the stock back to before the steps, with any derivative by the EXPOSURE included.

        This adds to the derivatives by the symbols and, if a wanted symbol enters the operator, by the SYSTEM.
        """
        system = record[SYSTEM]()
        by_exposure = weights.get(EXPOSURE)
        by_operator = None
        if not self._operator_inputs.isdisjoint(weights.symbols):
            by_operator = weights.total(SYSTEM, partial(OperatorWeights.zero, system.operator))
        weights.state[STOCK], by_symbols = adjoint_steps(
            self._stepper,
            system,
            record.kept[self],
            weights.state[STOCK],
            0.0 if by_exposure is None else self._exposed(by_exposure),
            weights.symbols,
            by_operator,
        )
        weights.add_values(by_symbols)

    def bytes_kept(self, period: Period) -> float:
        plain, with_halo = self._bytes
        return 2 * plain + self._steps(period)[0] * with_halo
