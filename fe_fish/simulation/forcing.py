"""The forcing of each month, at the nodes of a rank's patch."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import Expected
from fe_fish.fem.layout import OceanLayout
from fe_fish.io.forcing import Field, open_field
from fe_fish.io.grid_files import keeping_files_open
from fe_fish.io.monthly import MonthlyFields
from fe_fish.memo import Memo
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.open_edges import outside_name
from fe_fish.models.settings import InOcean
from fe_fish.parallel import on_root


class Environment:
    """A case's forcing fields. `units` has the unit of each as laws get it, or None for one that is taken as it is."""

    @keeping_files_open()
    def __init__(
        self,
        settings: InOcean,
        ocean: Ocean,
        layout: OceanLayout,
        months: Sequence[Month],
        has_classes: bool,
        revisits: bool,
        open_forcing: Callable[[str, Any, Expected], Any],
    ) -> None:
        """A model that `has_classes` takes no slopes from the forcing. `open_forcing` gives a Field by name."""
        fields: dict[str, Field] = {}  # on rank 0

        def open_fields() -> dict[str, str | None]:
            for name, (source, expected) in settings.fields().items():
                fields[name] = open_forcing(name, source, expected)
            density = Expected("1/m^2" if has_classes else "1/m^3")
            for edge, source in settings.domain.inflows().items():
                name = outside_name(edge)
                fields[name] = open_field(name, source, density, ocean.bounds, ocean.at_sea)
            for field in fields.values():
                field.at_nodes(ocean.surface.points, None if has_classes else ocean.surface.spacing)
            return {name: field.unit for name, field in fields.items()}

        self.units = on_root(layout.comm, open_fields)
        self._monthly = MonthlyFields(
            layout.comm, fields, months, lambda rows: rows.take(layout.patch.nodes, 1), revisits
        )
        self._named = Memo(self._by_name)

    def key(self, month: Month) -> Hashable:
        """Equal for months that have the same forcing."""
        return self._monthly.keys[month]

    def fields(self, month: Month, warming: float = 0.0) -> dict[str, Array]:
        """Each field by its name, and its slopes with ".east" and ".north" added. Temperatures get the `warming`."""
        return self._named(self._monthly.at(month), float(warming))

    def _by_name(self, fields: dict[str, Array], warming: float) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for name, rows in fields.items():
            found |= zip((name, f"{name}.east", f"{name}.north"), rows, strict=False)
            if warming and self.units[name] == "degC":
                found[name] = found[name] + warming
        return found
