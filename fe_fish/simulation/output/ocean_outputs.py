"""The maps of a result on an ocean, the check of its mesh, and its files of whole densities."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import DAY
from fe_fish.fem.dolfinx_backend.mesh import FieldWriter, column_layout
from fe_fish.fem.forms.pointwise import Program, remembering
from fe_fish.fem.kernels import kernel
from fe_fish.fishing.effort import SQUARE_DEGREE
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.density import DENSITY, write_density
from fe_fish.io.output.results import Column, Contents, axis, size_classes
from fe_fish.parallel import on_root, streaming
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.meshes import MESH, save_mesh
from fe_fish.simulation.output.accounts import size_bins
from fe_fish.simulation.output.components import ComponentOutputs
from fe_fish.simulation.output.outputs import Outputs
from fe_fish.simulation.stages.outputs import GEARS, SYSTEM

FIELD = "density.vtkhdf"
FILES = (FIELD, DENSITY, MESH)

FIRST_ORDER = 0.5  # the share of all diffusion that the scheme adds, above which it is of first order in space
_COARSE_CONTRAST = (
    0.4  # above this contrast between neighbouring nodes, the map errors of the box basin exceed about 6%
)


class OceanOutputs(Outputs):
    """Maps of biomass, effort and any law "habitat", with checks of the mesh and the files of whole densities."""

    summed: tuple[str, ...] = ("roughness", "best_habitat")

    def __init__(self, case: Case, fishery: Fishery) -> None:
        assert isinstance(fishery.dynamics, OceanDynamics)
        self.dynamics = dynamics = fishery.dynamics
        self._periods = fishery.periods
        self.keeps_densities = dynamics.settings.output.field
        formulation = dynamics.formulation
        grounds = dynamics.grounds
        surface = dynamics.ocean.surface.unrolled()[0]
        self._habitat = None
        if "habitat" in formulation.law:
            self._habitat = remembering(
                Program(formulation.equation.space, {0: formulation.law["habitat"]}), self._mean_in_cells
            )
        cells = grounds.output_zones()[1]
        self._integrals = cells @ grounds.integrals
        self._node_areas = self._integrals.sum(axis=0)
        layout = dynamics.layout
        self._edge_areas = layout.edge_shares * layout.areas[layout.edges].sum(axis=1)
        self._bins = dynamics.bin_weights(size_bins(dynamics.settings))
        self._classes = dynamics.bin_weights(size_classes(size_bins(dynamics.settings)))
        sea_area = (cells @ grounds.areas).reshape(len(grounds.lat) - 1, -1)
        place = ("lat", "lon")
        triangles = surface.triangles.astype("i4")
        lengths = 100 * dynamics.level_lengths()[: len(dynamics.ocean.levels)]
        fixed = {
            **axis("lat", grounds.lat, units="degrees_north", standard_name="latitude", axis="Y"),
            **axis("lon", grounds.lon, units="degrees_east", standard_name="longitude", axis="X"),
            "sea_area": (place, sea_area, {"units": "m2", "long_name": "area of the cell that is in the domain"}),
            "mesh_nodes": (("node", "side"), surface.points, {"long_name": "longitude and latitude"}),
            "mesh_triangles": (("triangle", "corner"), triangles, {"long_name": "nodes, from 0"}),
            "mesh_levels": (("level",), lengths, {"units": "cm", "long_name": "length at each level"}),
        }
        habitat = Column(("time", *place), "1", "habitat suitability index", "time: mean area: mean where sea")
        effort = Column(
            ("fleet", "time", *place), "1", "effort: its intensity times square degrees of sea", "area: sum"
        )
        monthly = {"habitat": habitat, "effort": effort} if self._habitat else {"effort": effort}
        self._components = ComponentOutputs(dynamics, self._in_cells) if formulation.components else None
        if self._components:
            fixed, monthly = fixed | self._components.fixed, monthly | self._components.monthly
        self.contents = Contents(place, fixed, monthly, sea_area == 0)

    def _in_cells(self, by_node: Array) -> Array:
        """Return the integrals (..., cell) over the map's cells of fields (..., node), summed over all ranks.

        The fields must already be integrals over this rank's levels.
        """
        layout = self.dynamics.layout
        return layout.sum(by_node[layout.own] @ self._integrals.T)

    def _mean_in_cells(self, law: dict[Any, Any]) -> Array:
        """Return the mean of a law over length and over each cell of the map, or NaN in a cell without sea.

        `law` is the result of a Program, with the law's values at the nodes under the key 0. All ranks must call this.
        """
        widths = self.dynamics.layout.widths * np.ones(self.dynamics.layout.shape)
        with np.errstate(invalid="ignore"):  # cells without sea
            return self._in_cells((widths * law[0]).sum(axis=0)) / self._in_cells(widths.sum(axis=0))

    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """Return a period's variables by name, given its record and the `catches` that `Catches.of` returned.

        By cell of the map they are "biomass", "spawning_biomass" and "biomass_by_size" in kg at the period's end, and
        each fleet's "effort" as intensity times square degrees. "numbers" is by length bin, and "roughness" has the
        measures of `_roughness`. A model with the law "habitat" adds its mean in each cell, and the largest of those as
        "best_habitat", and a coupled model the variables of its components. All ranks must call this.
        """
        layout = self.dynamics.layout
        weighed = record[GEARS].weight * record.end[STOCK]
        biomass = (layout.widths * weighed).sum(axis=0)
        mature = layout.widths * self.dynamics.mature_weight(record) * record.end[STOCK]
        variables = {
            "effort": catches["effort"] / SQUARE_DEGREE,
            "biomass": self._in_cells(biomass),
            "spawning_biomass": self._in_cells(mature.sum(axis=0)),
            "biomass_by_size": self._in_cells(self._classes @ weighed),
            "numbers": layout.sum(self._bins @ (record.end[STOCK][layout.own] @ self._node_areas)),
            "roughness": self._roughness(record, layout.sum_slabs(biomass.copy())),
        }
        if self._habitat:
            variables["habitat"] = self._habitat(record.values)
            variables["best_habitat"] = np.fmax.reduce(variables["habitat"])
        return variables | (self._components.of(record) if self._components else {})

    def _roughness(self, record: Record, biomass: Array) -> Array:
        """Return three measures of how well the mesh resolves the fish at a period's end, given `biomass` by node.

        They are the mean relative contrast of biomass between neighbouring nodes, the fish per second that are
        exchanged by the diffusion which the scheme adds to stay positive, and those exchanged by all diffusion. All
        ranks must call this.
        """
        layout = self.dynamics.layout
        flows = record[SYSTEM]().operator.across
        first, second = biomass[layout.edges.T]
        by_node = np.ascontiguousarray(record.end[STOCK].T)
        exchanges = _exchanges(
            layout.edges, layout.edge_shares, by_node, flows.conductance, flows.forward, flows.backward
        )
        contrasts = self._edge_areas @ abs(first - second), self._edge_areas @ (first + second)
        jumps, sums, galerkin, whole = layout.sum([*contrasts, *exchanges])
        return np.array([jumps / (sums or 1), whole - galerkin, whole])

    def summary(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        """Return the summary's entries on the mesh and the forcing, with warnings of a coarse mesh or no habitat.

        They are "patch_contrast", "added_diffusion", the sizes of the "mesh", the "forcing_units", and any pilots'
        estimates of "accuracy". `totals` has the sum over all periods of each variable that is `summed`. It also warns
        if the scheme adds more than FIRST_ORDER of all diffusion.
        """
        contrasts, added, diffusion = totals["roughness"]
        contrast = contrasts / len(self._periods)
        warnings = []
        is_measured = "space" in self.dynamics.ocean.estimates.get("chosen", ())  # by pilots, which is more reliable
        if contrast > _COARSE_CONTRAST and not (is_measured or self.dynamics.settings.on_cell_centres):
            warnings.append(
                f"The mesh is too coarse for the patches that formed: where the fish are, neighbouring nodes differ "
                f"from their mean by {contrast:.0%}, and maps are doubtful above {_COARSE_CONTRAST:.0%}. "
                "Refine domain.resolution or set domain.adapt_nodes; `fe-fish converge` measures the error."
            )
        if added > FIRST_ORDER * diffusion:
            warnings.append(
                f"The scheme adds {added / (diffusion or 1):.0%} of all diffusion to stay positive, so here it is of "
                "first order in space, and fitted movement depends on the mesh. Refine it, or keep it fixed."
            )
        if totals.get("best_habitat", np.inf) < 0.01 * len(self._periods):
            warnings.append(
                "The habitat index is near zero everywhere. Check that the forage's saturation suits its unit."
            )
        estimates = self.dynamics.ocean.estimates
        nodes = len(self.dynamics.ocean.surface.points)
        levels = len(self.dynamics.ocean.levels)
        slabs = self.dynamics.layout.column.size
        return {
            "patch_contrast": float(contrast),
            "added_diffusion": float(added / (diffusion or 1.0)),
            "mesh": {
                "nodes": nodes,
                "levels": levels,
                "unknowns": nodes * len(self.dynamics.layout.all_levels),
                "slabs": slabs,
            },
            "forcing_units": self.dynamics.environment.units,
            "warnings": warnings,
        } | ({"accuracy": estimates} if estimates else {})

    def write_files(self, folder: Path, density: Array, checkpoints: Checkpoints) -> None:
        """Write the final density (level, node), any adapted mesh, and any ParaView series of the densities.

        The series is read from the `checkpoints`. All ranks must call this.
        """
        layout = self.dynamics.layout
        ocean = self.dynamics.ocean
        if self.dynamics.settings.is_adapted:
            on_root(layout.comm, lambda: save_mesh(ocean, folder / MESH))
        has_classes = self.dynamics.formulation.equation.space.has_classes
        flat, nodes = ocean.surface.unrolled()
        rows = layout.gather_levels(density)
        with streaming(layout.comm, rows):
            if layout.comm.rank == 0:
                flat_rows = (row[nodes] for row in rows)
                mesh = flat.points, flat.triangles, layout.all_levels
                write_density(folder / DENSITY, *mesh, has_classes, flat_rows, self.dynamics.formulation.components)
        if self.keeps_densities:
            columns = column_layout(layout.comm, flat, ocean.levels)
            series = FieldWriter(folder / FIELD, columns)
            days = np.cumsum([self.dynamics.seconds(period) for period in self._periods]) / DAY
            for index, day in enumerate(days):
                saved = (row[nodes] for row in checkpoints.rows(f"month-{index}", "density"))
                series.write(columns.scatter_levels(saved), day)


@kernel
def _exchanges(
    edges: Array, shares: Array, density: Array, conductance: Array, forward: Array, backward: Array
) -> tuple[float, float]:
    """Return the net fish per second that diffusion moves along all edges: in Galerkin's method, and in the scheme.

    The scheme's figure includes the diffusion that it adds. `shares` is this rank's share of each edge, `density` is
    (node, level), and the Galerkin `conductance` and the scheme's `forward` and `backward` flows are (edge, level).
    `edges` (edge, 2) has each edge's two nodes. The sums are this rank's, and count every exchange as positive.
    """
    galerkin = whole = 0.0
    for edge in range(len(edges)):
        first = density[edges[edge, 0]]
        second = density[edges[edge, 1]]
        for level in range(len(first)):
            jump = shares[edge] * abs(first[level] - second[level])
            galerkin += jump * conductance[edge, level]
            whole += jump * (forward[edge, level] + backward[edge, level]) / 2
    return galerkin, whole
