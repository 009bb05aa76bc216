"""What is counted each month: biomass, catches and lengths in cells, the balance of fish, and the mesh's adequacy."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.numerics.cells import bin_integrals
from fe_fish.numerics.pointwise import Program
from fe_fish.simulation.effort import SQUARE_DEGREE
from fe_fish.simulation.simulator import Passage, Simulator

# Above this contrast the map errors of the box basin exceed about 6%: see docs/ocean-size.md.
_COARSE = 0.4


class Maps:
    """The variables of `result.nc` for one month; catches are equations (39) and (40)."""

    def __init__(self, simulator: Simulator) -> None:
        self._layout, self._environment, self._fleets = simulator.layout, simulator.environment, simulator.axes.fleets
        model, axes, raster = simulator.model, simulator.axes, simulator.environment.raster
        laws = {"weight": model.law["weight"], "habitat": model.law["habitat"]}
        self._laws = Program(model.equation.space, laws | {("q", name): q for name, q in model.catchability.items()})
        self._cells = raster.grid_cells(axes.lon, axes.lat)
        self._integrals = self._cells @ raster.integrals
        self._node_areas = raster.integrals.sum(axis=0)
        self._bins = bin_integrals(self._layout.all_levels, axes.size)[:, self._layout.slab]
        self._edges = axes.lon, axes.lat
        self._shape = len(axes.lat) - 1, len(axes.lon) - 1
        self.sea_area = (self._cells @ raster.areas).reshape(self._shape)

    def places(self) -> list[str]:
        """The west, east, south and north of each cell, as a row of a table has them."""
        lon, lat = ([f"{low:.10g},{high:.10g}" for low, high in pairwise(edges)] for edges in self._edges)
        return [f"{x},{y}" for y in lat for x in lon]

    def of(self, passage: Passage) -> dict[str, Array]:
        layout, law, stretch = self._layout, self._laws(passage.values), passage.stretch

        def in_cells(integrals: Any, field: Array) -> Array:
            """The integral over length and over each cell."""
            return layout.sum(integrals @ (layout.widths * field).sum(axis=0)[layout.own]).reshape(self._shape)

        catch = np.zeros((len(self._fleets), *self._shape))
        efforts = np.zeros_like(catch)
        lengths = np.zeros((len(self._fleets), len(self._bins), *self._shape))
        for index, name in enumerate(self._fleets):
            effort = self._environment.conditions(passage.month).effort[name]
            efforts[index].flat = self._cells @ (effort * self._environment.raster.areas) / SQUARE_DEGREE
            fished = (self._cells * effort) @ self._environment.raster.integrals
            taken = law["q", name] * stretch.exposure
            catch[index] = in_cells(fished, taken * law["weight"])
            lengths[index] = layout.sum(self._bins @ (fished @ taken[layout.own].T).T).reshape(-1, *self._shape)
        habitat = in_cells(self._integrals, law["habitat"] * np.ones(layout.shape)) / np.ptp(layout.all_levels)
        with np.errstate(invalid="ignore"):  # no catch, or no sea, is meant to give NaN
            return {
                "biomass": in_cells(self._integrals, law["weight"] * stretch.end),
                "habitat": habitat / self.sea_area,
                "numbers": layout.sum(self._bins @ stretch.end[layout.own] @ self._node_areas),
                "catch": catch,
                "effort": efforts,
                "counts": lengths,
                "catch_numbers": lengths.sum(axis=(2, 3)),
                "length_frequency": lengths / lengths.sum(axis=1, keepdims=True),
            }


class Audit:
    """Checks on a whole run, spin-up included."""

    def __init__(self, simulator: Simulator) -> None:
        self._layout, self._mass, model = simulator.layout, simulator.stepper.assembler.mass, simulator.model
        space = model.equation.space
        fishing = sum(q * space.field(f"fleets.{name}.effort") for name, q in model.catchability.items())
        self._losses = Program(space, {"deaths": model.law["mortality"], "catch": fishing, "outflow": model.outflow})
        self._weight = Program(space, {"weight": model.law["weight"]})
        self._fish: dict[str, float] = defaultdict(float, start=self._layout.total(self._mass * simulator.initial()))
        self._lowest = np.inf
        self._contrasts: list[float] = []
        self._diffusion = np.zeros(2)

    def count(self, passage: Passage) -> None:
        total, stretch = self._layout.total, passage.stretch
        self._fish["recruits"] += total(stretch.recruits)
        for name, rate in self._losses(passage.values).items():
            self._fish[name] += total(self._mass * rate * stretch.exposure)
        self._fish["end"] = total(self._mass * stretch.end)
        self._lowest = min(self._lowest, stretch.lowest)

    def inspect_mesh(self, passage: Passage) -> None:
        """Measure how sharply biomass changes from node to node, and how much diffusion the scheme adds."""
        layout, operator, density = self._layout, passage.system.operator, passage.stretch.end
        i, j = layout.patch.surface.edges.T
        own = i < layout.patch.owned
        share = own * np.where(j < layout.patch.owned, 1.0, 0.5)  # two ranks have each edge between patches
        biomass = layout.sum_slabs((layout.widths * self._weight(passage.values)["weight"] * density).sum(axis=0))
        area = share * (layout.elements.areas[i] + layout.elements.areas[j])
        jumps, sums = layout.sum([area @ abs(biomass[i] - biomass[j]), area @ (biomass[i] + biomass[j])])
        self._contrasts.append(jumps / (sums or 1.0))
        across, raised = (share * abs(density[:, i] - density[:, j])).T, (operator.forward + operator.backward) / 2
        added = raised - operator.galerkin.conductance
        self._diffusion += layout.sum([np.vdot(across, added), np.vdot(across, raised)])

    def summary(self) -> dict[str, Any]:
        fish, contrast = self._fish, float(np.mean(self._contrasts))
        supply = fish["start"] + fish["recruits"]
        residual = supply - fish["deaths"] - fish["catch"] - fish["outflow"] - fish["end"]
        warnings = []
        if contrast > _COARSE:
            warnings.append(
                f"The mesh is too coarse for the patches that formed: where the fish are, neighbouring nodes differ "
                f"from their mean by {contrast:.0%}, and maps are doubtful above {_COARSE:.0%}. "
                "Refine domain.resolution or set domain.adapt_nodes; `fe-fish converge` measures the error."
            )
        if -fish["outflow"] > 0.01 * supply:
            warnings.append(
                f"The zero-gradient boundaries created {-fish['outflow'] / supply:.2g} times as many fish as the start "
                'and recruitment gave. Use boundary = "closed" unless you are checking the paper.'
            )
        return {
            "min_density": float(self._layout.comm.allreduce(self._lowest, MPI.MIN)),
            "balance_error": abs(residual) / (supply + max(0.0, -fish["outflow"]) or 1.0),
            "balance": dict(fish),
            "patch_contrast": contrast,
            "added_diffusion": float(self._diffusion[0] / (self._diffusion[1] or 1.0)),
            "warnings": warnings,
        }
