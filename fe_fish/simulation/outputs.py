"""What each kind of model adds to a result, besides its catches."""

from typing import Any

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.io.results import Column, Contents, axis
from fe_fish.numerics.pointwise import Program
from fe_fish.simulation.age_size import AgeSizeSimulator
from fe_fish.simulation.effort import SQUARE_DEGREE
from fe_fish.simulation.marching import Passage, Simulator
from fe_fish.simulation.ocean import OceanSimulator
from fe_fish.simulation.ocean_age import OceanAgeSimulator

# Above this contrast the map errors of the box basin exceed about 6%: see docs/ocean-size.md.
_COARSE = 0.4


class Outputs:
    contents: Contents

    def of(self, passage: Passage, catches: dict[str, Array]) -> dict[str, Any]:
        """The month's variables of the result."""
        raise NotImplementedError

    def summary(self, totals: dict[str, Any]) -> dict[str, Any]:
        """`totals` has the sums over months of whatever `of` gave that is no variable."""
        raise NotImplementedError


class OceanOutputs(Outputs):
    def __init__(self, simulator: OceanSimulator) -> None:
        self._simulator, model, ocean = simulator, simulator.model, simulator.ocean
        self._laws = Program(model.equation.space, {name: model.law[name] for name in ("weight", "habitat")})
        cells = simulator.output_zones()[1]
        self._integrals, self._sea = cells @ simulator.cell_integrals, cells @ simulator.cell_areas
        self._bins = simulator.bin_weights(simulator.size_bins())
        sea_area, place = self._sea.reshape(len(simulator.lat) - 1, -1), ("lat", "lon")
        fixed = {
            **axis("lat", simulator.lat, units="degrees_north", standard_name="latitude", axis="Y"),
            **axis("lon", simulator.lon, units="degrees_east", standard_name="longitude", axis="X"),
            "sea_area": (place, sea_area, {"units": "m2", "long_name": "area of the cell that is in the domain"}),
            "mesh_nodes": (("node", "side"), ocean.surface.points, {"long_name": "longitude and latitude"}),
            "mesh_triangles": (
                ("triangle", "corner"),
                ocean.surface.triangles.astype("i4"),
                {"long_name": "nodes, from 0"},
            ),
            "mesh_levels": (
                ("level",),
                100 * simulator.level_lengths(),
                {"units": "cm", "long_name": "length at each level"},
            ),
        }
        monthly = {
            "habitat": Column(("time", *place), "1", "habitat suitability index", "time: mean area: mean where sea"),
            "effort": Column(
                ("fleet", "time", *place), "1", "effort: its intensity times square degrees of sea", "area: sum"
            ),
        }
        self.contents = Contents(place, fixed, monthly, sea_area == 0)

    def in_cells(self, field: Array) -> Array:
        """The integral over length and over each cell."""
        layout = self._simulator.layout
        return layout.sum(self._integrals @ (layout.widths * field).sum(axis=0)[layout.own])

    def of(self, passage: Passage, catches: dict[str, Array]) -> dict[str, Any]:
        layout, law, ones = self._simulator.layout, self._laws(passage.values), np.ones(self._simulator.layout.shape)
        catches["effort"] /= SQUARE_DEGREE
        with np.errstate(invalid="ignore"):  # cells without sea
            habitat = self.in_cells(law["habitat"] * ones) / self.in_cells(ones)
        return {
            "biomass": self.in_cells(law["weight"] * passage.end),
            "habitat": habitat,
            "best_habitat": np.nanmax(habitat),
            "numbers": layout.sum(self._bins @ passage.end[layout.own] @ self._integrals.sum(axis=0)),
            "roughness": self._roughness(passage, law["weight"]),
        }

    def _roughness(self, passage: Passage, weight: Any) -> Array:
        """How sharply biomass changes from node to node; the diffusive exchange that the scheme adds, and all of it."""
        assert passage.operator is not None
        layout, flows, density = self._simulator.layout, passage.operator.across, passage.end
        i, j = layout.edges.T
        share = layout.shares
        biomass, area = (
            layout.sum_slabs((layout.widths * weight * density).sum(axis=0)),
            share * layout.areas[[i, j]].sum(0),
        )
        jumps, sums = layout.sum([area @ abs(biomass[i] - biomass[j]), area @ (biomass[i] + biomass[j])])
        across, raised = (share * abs(density[:, i] - density[:, j])).T, (flows.forward + flows.backward) / 2
        return np.array(
            [jumps / (sums or 1), *layout.sum([np.vdot(across, raised - flows.conductance), np.vdot(across, raised)])]
        )

    def summary(self, totals: dict[str, Any]) -> dict[str, Any]:
        simulator, (contrasts, added, diffusion) = self._simulator, totals["roughness"]
        contrast, nodes, levels = (
            contrasts / len(simulator.months),
            len(simulator.ocean.surface.points),
            len(simulator.ocean.levels),
        )
        warning = (
            f"The mesh is too coarse for the patches that formed: where the fish are, neighbouring nodes differ "
            f"from their mean by {contrast:.0%}, and maps are doubtful above {_COARSE:.0%}. "
            "Refine domain.resolution or set domain.adapt_nodes; `fe-fish converge` measures the error."
        )
        smeared = (
            f"The scheme adds {added / (diffusion or 1):.0%} of all diffusion to stay positive, so here it is of first "
            "order in space, and fitted movement depends on the mesh. Refine it, or keep it fixed."
        )
        barren = "The habitat index is near zero everywhere. Check that the forage's saturation suits its unit."
        doubts = {
            warning: contrast > _COARSE,
            smeared: added > diffusion / 2,
            barren: totals["best_habitat"] < 0.01 * len(simulator.months),
        }
        return {
            "patch_contrast": float(contrast),
            "added_diffusion": float(added / (diffusion or 1.0)),
            "mesh": {
                "nodes": nodes,
                "levels": levels,
                "unknowns": nodes * levels,
                "slabs": simulator.layout.column.size,
            },
            "warnings": [text for text, applies in doubts.items() if applies],
        }


class RegionalOutputs(Outputs):
    def __init__(self, simulator: AgeSizeSimulator) -> None:
        self._simulator, self._bins = simulator, simulator.bin_weights(simulator.size_bins())
        self._weight = Program(simulator.model.equation.space, {0: simulator.model.law["weight"]})
        ages = simulator.age_step / YEAR * np.arange(simulator.oldest + 1)
        fixed = {
            "region": (("region",), np.array(simulator.settings.regions, object), {"long_name": "name of the region"}),
            **axis("age", ages, units="year", long_name="age of fish"),
        }
        monthly = {
            "spawning_biomass": Column(("time", "region"), "kg", "spawning biomass at the month's end", "time: point"),
            "numbers_at_age": Column(
                ("time", "age", "region"), "1", "fish of the age at the month's end", "time: point"
            ),
            "mean_length": Column(("time", "age", "region"), "cm", "their mean length", "time: point"),
        }
        self.contents = Contents(("region",), fixed, monthly, np.zeros(simulator.count, bool))

    def _by_age(self, field: Array) -> Array:
        simulator = self._simulator
        lines = np.zeros((simulator.oldest + 1, simulator.count))
        lines[simulator.age_index, simulator.region] = (simulator.layout.widths * field).sum(axis=0)
        lines = simulator.layout.sum(lines)
        return simulator.age_step * (lines[1:] + lines[:-1]) / 2

    def of(self, passage: Passage, catches: dict[str, Array]) -> dict[str, Any]:
        simulator, density = self._simulator, passage.end
        now, numbers = simulator.instant(passage.month, passage.parameters), self._by_age(density)
        return {
            "biomass": self._by_age(self._weight(now)[0] * density).sum(axis=0),
            "spawning_biomass": simulator.stock(density, now),
            "numbers": simulator.layout.sum(self._bins @ density @ simulator.trapezoid),
            "numbers_at_age": numbers,
            "mean_length": 100 * self._by_age(now["length"] * density) / np.where(numbers > 0, numbers, np.nan),
        }

    def summary(self, totals: dict[str, Any]) -> dict[str, Any]:
        simulator = self._simulator
        sizes = {"regions": simulator.count, "ages": simulator.oldest + 1, "levels": simulator.layout.shape[0]}
        return {"mesh": sizes | {"unknowns": int(np.prod(list(sizes.values())))}, "warnings": []}


class StageOutputs(OceanOutputs):
    """A node is in the first of the case's regions that holds it, or else "elsewhere"."""

    def __init__(self, simulator: OceanAgeSimulator) -> None:
        super().__init__(simulator)
        areas, (lon, lat) = (
            [(name, simulator.regions.areas[name]) for name in simulator.regions.names],
            simulator.layout.patch.surface.points.T,
        )
        inside = [*(shapely.intersects_xy(area, lon, lat) for _, area in areas), np.ones(len(lon), bool)]
        self._region, self._count, young = np.argmax(inside, axis=0), len(inside), simulator.geometry["class.stage"]
        self._stages = np.hstack([young == 0, young == 1, simulator.adult - simulator.mature, simulator.mature]).T
        names = np.array([*(name for name, _ in areas), "elsewhere" if areas else "all"], object)
        self.contents.fixed.update({
            "region": (("region",), names, {}),
            "destination": (("destination",), names, {}),
            "stage": (("stage",), np.array(["larvae", "juveniles", "immature", "mature"], object), {}),
        })  # fmt: skip
        self.contents.monthly.update({
            "stage_biomass": Column(("time", "stage", "region"), "kg", "biomass at the month's end", "time: point"),
            "flow": Column(("time", "region", "destination"), "kg", "net biomass that moved there", "time: sum"),
        })  # fmt: skip

    def of(self, passage: Passage, catches: dict[str, Array]) -> dict[str, Any]:
        assert passage.operator is not None
        layout, weight, region = self._simulator.layout, passage.values["class.weight"], self._region
        biomass = (self._stages @ (self._simulator.mass * weight * passage.end))[layout.own]
        by_stage = [np.bincount(region[layout.own], row, self._count) for row in biomass]
        (i, j), flows, exposure = layout.edges.T, passage.operator.across, (weight * passage.exposure).T
        cut = (region[i] != region[j]) & (layout.shares > 0)
        moved = (flows.forward[cut] * exposure[i[cut]] - flows.backward[cut] * exposure[j[cut]]).sum(axis=1)
        net = np.zeros((self._count, self._count))
        np.add.at(net, (region[i[cut]], region[j[cut]]), layout.shares[cut] * moved)
        net = layout.sum(net)
        return super().of(passage, catches) | {
            "stage_biomass": layout.sum(by_stage),
            "flow": np.maximum(net - net.T, 0),
        }


def outputs_of(simulator: Simulator) -> Outputs:
    if isinstance(simulator, OceanAgeSimulator):
        return StageOutputs(simulator)
    if isinstance(simulator, AgeSizeSimulator):
        return RegionalOutputs(simulator)
    assert isinstance(simulator, OceanSimulator)
    return OceanOutputs(simulator)
