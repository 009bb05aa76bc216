"""The forcing and the effort of each month. One rank reads the files, and each gets the values on its patch."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import AMOUNT
from fe_fish.io.forcing import Field, open_field
from fe_fish.io.grid_files import keeping_files_open
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.models.settings import InOcean
from fe_fish.numerics.layout import Layout
from fe_fish.parallel import on_root
from fe_fish.simulation.effort import TableEffort
from fe_fish.simulation.raster import Raster
from fe_fish.simulation.regions import Regions


@dataclass(frozen=True, eq=False)
class Conditions:
    fields: dict[str, Array]  # at the patch's nodes, by the name of their symbol
    effort: dict[str, Array]  # in the raster's cells, by fleet


class Environment:
    @keeping_files_open()
    def __init__(
        self,
        settings: InOcean,
        ocean: Ocean,
        layout: Layout,
        months: Sequence[Month],
        tables: Mapping[str, TableEffort],
        regions: Regions,
        grids: Sequence[tuple[Array, Array]],
    ) -> None:
        """`tables` has the effort of the fleets that have a table of it, and `grids` the edges for the raster."""
        self._layout, self._slopes = layout, isinstance(settings, OceanSize)
        self._forcing: dict[str, Field] = {}
        self._effort: dict[str, Field | TableEffort] = {}
        effort_grids = on_root(layout.comm, lambda: self._open(settings, ocean, tables))
        self.raster = Raster(layout, ocean.bounds, [*grids, *effort_grids])
        self.rows = on_root(layout.comm, lambda: self._aim(ocean, regions))  # what became of each effort table's
        self.keys = on_root(layout.comm, lambda: {month: self._key(month) for month in months})
        self._first = {key: month for month, key in reversed(self.keys.items())}
        self.of_key = lru_cache(maxsize=12)(self._read)
        for key in reversed(self._first):  # a bad record is better found now than hours into the run
            self.of_key(key)

    def conditions(self, month: Month) -> Conditions:
        return self.of_key(self.keys[month])

    def _open(self, settings: InOcean, ocean: Ocean, tables: Mapping[str, TableEffort]) -> list[tuple[Array, Array]]:
        """Gives the edges of the cells of each field of effort."""
        for name, (source, expected) in settings.fields().items():
            self._forcing[name] = open_field(f"forcing.{name}", source, expected, ocean.bounds, ocean.at_sea)
        for name, fleet in settings.fleets.items():
            entry, source = f"fleets.{name}.{fleet.effort_key}", getattr(fleet, fleet.effort_key)
            source = 1.0 if source is None else source  # grounds that are not given are even
            self._effort[name] = tables.get(name) or open_field(entry, source, AMOUNT, ocean.bounds, ocean.at_sea)
        return [field.edges() for field in self._effort.values() if not isinstance(field, TableEffort)]

    def _aim(self, ocean: Ocean, regions: Regions) -> dict[str, dict[str, int]]:
        rows = {}
        for field in self._forcing.values():
            field.at_nodes(ocean.surface.points, ocean.surface.spacing if self._slopes else None)
        for name, effort in self._effort.items():
            if isinstance(effort, TableEffort):
                effort.on_raster(regions, self.raster)
                rows[f"fleets.{name}.effort"] = effort.counts()
            else:
                effort.in_cells(self.raster.centres)
        return rows

    def _key(self, month: Month) -> Hashable:
        return tuple(field.key(month) for field in (self._forcing | self._effort).values())

    def _read(self, key: Hashable) -> Conditions:
        @keeping_files_open()
        def read() -> list[dict[str, Array]]:
            groups = self._forcing, self._effort
            return [{name: field.read(self._first[key]) for name, field in group.items()} for group in groups]

        forcing, effort = on_root(self._layout.comm, read)
        fields = dict[str, Array]()
        for name, rows in forcing.items():
            fields |= zip((name, f"{name}.east", f"{name}.north"), rows.take(self._layout.patch.nodes, 1), strict=False)
        return Conditions(fields, {name: values[0] for name, values in effort.items()})
