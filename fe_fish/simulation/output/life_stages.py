"""What a model of age classes adds to a result: biomass by life stage and region, and the flows between regions."""

from typing import Any

import numpy as np
import shapely

from fe_fish.arrays import Array
from fe_fish.io.output.results import Column
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.age_classes import AgeClassDynamics
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.ocean_outputs import OceanOutputs
from fe_fish.simulation.stages.outputs import EXPOSURE, SYSTEM


class LifeStageOutputs(OceanOutputs):
    """An ocean's outputs, with biomass by life stage and region, and the biomass that moves between regions.

    A node belongs to the first of the case's regions that contains it, or else to the region "elsewhere".
    """

    dynamics: AgeClassDynamics

    def __init__(self, case: Case, fishery: Fishery) -> None:
        super().__init__(case, fishery)
        dynamics = self.dynamics
        regions = self.dynamics.grounds.regions
        lon, lat = dynamics.layout.patch.surface.points.T
        inside = [shapely.intersects_xy(regions.areas[name], lon, lat) for name in regions.names]
        self._region = np.argmax([*inside, np.ones(len(lon), bool)], axis=0)  # the number of each node's region
        self._region_count = len(inside) + 1
        stage = dynamics.geometry["class.stage"]
        self._life_stage_shares = np.hstack(
            [stage == 0, stage == 1, dynamics.adult - dynamics.mature, dynamics.mature]
        ).T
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

    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """Return a period's variables: those of OceanOutputs, and "stage_biomass" and "flow" in kg.

        "stage_biomass" is (life stage, region) at the period's end, and "flow" is (from region, to region). All ranks
        must call this.
        """
        layout = self.dynamics.layout
        biomass = (self._life_stage_shares @ (self.dynamics.mass * record.values["class.weight"] * record.end[STOCK]))[
            layout.own
        ]
        by_stage = [np.bincount(self._region[layout.own], row, self._region_count) for row in biomass]
        return super().of(record, catches) | {"stage_biomass": layout.sum(by_stage), "flow": self._flows(record)}

    def _flows(self, record: Record) -> Array:
        """Return the net kg (from region, to region) that moved in a period. It is zero against the net direction.

        All ranks must call this.
        """
        layout = self.dynamics.layout
        region = self._region
        flows = record[SYSTEM]().operator.across
        exposure = (record.values["class.weight"] * record[EXPOSURE]).T
        i, j = layout.edges.T
        cut = (region[i] != region[j]) & (layout.edge_shares > 0)
        moved = (flows.forward[cut] * exposure[i[cut]] - flows.backward[cut] * exposure[j[cut]]).sum(axis=1)
        net = np.zeros((self._region_count, self._region_count))
        np.add.at(net, (region[i[cut]], region[j[cut]]), layout.edge_shares[cut] * moved)
        net = layout.sum(net)
        return np.maximum(net - net.T, 0)
