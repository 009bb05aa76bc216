"""The start of a run as an operation on the tape."""

from collections.abc import Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.estimation.tape.packing import Packing
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.driver.start_derivatives import LinearisedStart


class TapedStart:
    """The Operation that finds the stock from which a run's lead-in begins, given the free parameters' values.

    Its outputs are the density of `Start.origin`, and the unfished spawning output, which is empty if recruitment does
    not need it. Every search for an equilibrium begins from the same `first` start, so that a cost does not depend on
    which costs were evaluated before it.
    """

    def __init__(self, first: Start, parameters: ParameterValues, free: Packing, keeps_steps: bool) -> None:
        """`parameters` has the values of the parameters that are not `free`.

        With `keeps_steps`, the time steps of the equilibrium years stay in memory for the derivatives.
        """
        self._first = first
        self._parameters = parameters
        self._free = free
        self._keeps_steps = keeps_steps

    def forward(self, values: Array) -> Sequence[Array]:
        """Find the start for the packed `values` of the free parameters, and return the two outputs.

        The start is kept for `linearised` and `pull_back`. All ranks must call this.
        """
        start = self._first.nearby({**self._parameters, **self._free.unpack(values)})
        self._linear = LinearisedStart(start, self._free, self._keeps_steps)
        return start.origin(), start.parameters.get(UNFISHED_SPAWNERS, np.empty(0))

    def linearised(self, inputs: Sequence[Array], changes: Sequence[Array]) -> Sequence[Array]:
        """Return the changes (direction, ...) of the two outputs, at the last `forward`. `inputs` is unused.

        `changes` has one array (direction, entry), for the packed free parameters.
        """
        return self._linear.linearised(self._free.directions(changes[0]))

    def pull_back(self, inputs: Sequence[Array], weights: Sequence[Array]) -> Sequence[Array]:
        """Return a list of the packed derivative by the free parameters, given the derivatives by the two outputs.

        It is taken at the last `forward`, and summed over all ranks, which must call this together. `inputs` is unused.
        """
        by_parameters = self._linear.pull_back(*weights)
        return [self._first.plan.dynamics.layout.sum(self._free.pack(by_parameters))]
