"""The variables that the result of a coupled model has for each of its components."""

from collections.abc import Callable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.cells import bin_integrals
from fe_fish.fem.forms.pointwise import Program, remembered_law
from fe_fish.io.output.results import Column, FixedVariables
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.output.accounts import size_bins


class ComponentOutputs:
    """Each component's map of biomass and numbers at length. `fixed` and `monthly` declare them for `result.nc`."""

    def __init__(self, dynamics: OceanDynamics, in_cells: Callable[[Array], Array]) -> None:
        """`in_cells` integrates fields (..., node) over the cells of the result's map, and sums over the ranks."""
        formulation = dynamics.formulation
        self._layout = dynamics.layout
        self._in_cells = in_cells
        self._weight = remembered_law(Program(formulation.equation.space, {0: formulation.law["weight"]}))
        self._bins = bin_integrals(dynamics.ocean.levels, size_bins(dynamics.settings))
        names = np.array(formulation.components, object)
        self.fixed: FixedVariables = {"component": (("component",), names, {"long_name": "name of the component"})}
        self.monthly = {
            "component_biomass": Column(
                ("time", "component", "lat", "lon"), "kg", "biomass at the month's end", "time: point area: sum"
            ),
            "component_numbers": Column(
                ("time", "component", "size"), "1", "fish in the length bin at the month's end", "time: point size: sum"
            ),
        }

    def of(self, record: Record) -> dict[str, Array]:
        """Return "component_biomass" (component, cell) in kg and "component_numbers" (component, bin) at the end.

        All ranks must call this.
        """
        layout, density = self._layout, record.end[STOCK]
        by_component = layout.component_count, -1, layout.shape[1]
        biomass = (layout.widths * self._weight(record.values) * density).reshape(by_component).sum(axis=1)
        in_sea = self._in_cells(density).sum(axis=1).reshape(layout.component_count, -1)
        return {"component_biomass": self._in_cells(biomass), "component_numbers": in_sea @ self._bins.T}
