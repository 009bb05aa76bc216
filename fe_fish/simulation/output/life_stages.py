"""What a model of age classes adds to a result: biomass by stage and region, and the flows between regions."""

from typing import Any

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.io.output.results import Column
from fe_fish.simulation.dynamics.age_classes import AgeClassDynamics
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.output.ocean_outputs import OceanOutputs
from fe_fish.simulation.simulator import Simulator


class StageOutputs(OceanOutputs):
    """A node is in the first of the case's regions that holds it, or else "elsewhere"."""

    dynamics: AgeClassDynamics

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        dynamics = self.dynamics
        regions = self.dynamics.grounds.regions
        lon, lat = dynamics.layout.patch.surface.points.T
        inside = [shapely.intersects_xy(regions.areas[name], lon, lat) for name in regions.names]
        self._region = np.argmax([*inside, np.ones(len(lon), bool)], axis=0)  # of each node
        self._count = len(inside) + 1
        stage = dynamics.geometry["class.stage"]
        self._stages = np.hstack([stage == 0, stage == 1, dynamics.adult - dynamics.mature, dynamics.mature]).T
        names = np.array([*regions.names, "elsewhere" if inside else "all"], object)
        self.contents.fixed.update({
            "region": (("region",), names, {}),
            "destination": (("destination",), names, {}),
            "stage": (("stage",), np.array(["larvae", "juveniles", "immature", "mature"], object), {}),
        })  # fmt: skip
        self.contents.monthly.update({
            "stage_biomass": Column(("time", "stage", "region"), "kg", "biomass at the month's end", "time: point"),
            "flow": Column(("time", "region", "destination"), "kg", "net biomass that moved there", "time: sum"),
        })  # fmt: skip

    def of(self, result: MonthResult, catches: dict[str, Array]) -> dict[str, Any]:
        layout = self.dynamics.layout
        biomass = (self._stages @ (self.dynamics.mass * result.values["class.weight"] * result.end))[layout.own]
        by_stage = [np.bincount(self._region[layout.own], row, self._count) for row in biomass]
        return super().of(result, catches) | {"stage_biomass": layout.sum(by_stage), "flow": self._flows(result)}

    def _flows(self, result: MonthResult) -> Array:
        """The net kg (from, to) that moved between regions in the month."""
        assert result.operator is not None
        layout = self.dynamics.layout
        region = self._region
        flows = result.operator.across
        exposure = (result.values["class.weight"] * result.exposure).T
        i, j = layout.edges.T
        cut = (region[i] != region[j]) & (layout.edge_shares > 0)
        moved = (flows.forward[cut] * exposure[i[cut]] - flows.backward[cut] * exposure[j[cut]]).sum(axis=1)
        net = np.zeros((self._count, self._count))
        np.add.at(net, (region[i[cut]], region[j[cut]]), layout.edge_shares[cut] * moved)
        net = layout.sum(net)
        return np.maximum(net - net.T, 0)
