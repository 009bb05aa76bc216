"""B0 for parameters near a central set, in a case whose start has no use for the unfished stock.

A search for an equilibrium can take far longer than the case's own run. So only the central B0 is found with the case's
own time steps. Its ratio to any other is found with long ones, whose error nearly cancels in that ratio.
"""

import dataclasses
from contextlib import suppress
from functools import cached_property

from fe_fish.arrays import Array
from fe_fish.simulation.driver.equilibrium import NoEquilibrium
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.driver.start import Start, UnfishedStock
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stock import ratio


class NearbyB0:
    """Finds B0 for parameters that are near those of the start `centre` of a simulator."""

    def __init__(self, simulator: Simulator, centre: Start, tolerance: float, tolerance_of_ratios: float) -> None:
        """`tolerance` is that of the central equilibrium, and `tolerance_of_ratios` that of those with long steps."""
        self._simulator = simulator
        self._centre = centre
        self._tolerance = tolerance
        self._tolerance_of_ratios = tolerance_of_ratios
        years = centre.plan.years
        self._long_year = [dataclasses.replace(period, has_long_steps=True) for period in years.unfished]
        self._long_plan = dataclasses.replace(centre.plan, years=years._replace(unfished=self._long_year))

    def of(self, start: Start, is_near: bool = True) -> Array:
        """Return B0 in kg for the parameters of a start, followed by each zone's part of it.

        No result depends on earlier calls. B0 is sought by itself, as the central one is, unless the start `is_near`
        the centre and the ratio can be found. Raises SolverError if there is no unfished equilibrium. The simulator's
        cache of operators is planned anew. All ranks must call this.
        """
        simulator = self._simulator
        simulator.systems.plan(self._long_year * 2, revisits=False)
        try:
            if start is self._centre:
                return self._central_b0
            if is_near:
                with suppress(NoEquilibrium):  # a stock that barely replaces itself may not settle to many digits
                    own = self._with_long_steps(start.parameters, self._near).b0_with_zones()
                    return self._central_b0 * ratio(own, self._near.b0_with_zones())
            return UnfishedStock(start.plan, start.parameters, self._tolerance).b0_with_zones()
        finally:
            simulator.follow(simulator.fleets.regime)

    def _with_long_steps(self, parameters: ParameterValues, near: UnfishedStock | None = None) -> UnfishedStock:
        """Return the unfished stock of some parameters with long time steps, to be sought from one that is `near`."""
        return UnfishedStock(self._long_plan, parameters, self._tolerance_of_ratios, near)

    @cached_property
    def _near(self) -> UnfishedStock:
        """The central unfished stock with long time steps, from which the searches for other parameters begin."""
        return self._with_long_steps(self._centre.parameters)

    @cached_property
    def _central_b0(self) -> Array:
        """The central B0 in kg and the zones' parts of it, with the case's own time steps."""
        return UnfishedStock(self._centre.plan, self._centre.parameters, self._tolerance).b0_with_zones()
