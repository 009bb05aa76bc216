"""The forcing of each month, at the nodes of a rank's patch."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.fem.forms.symbols import Line
from fe_fish.fem.layout import OceanLayout
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.io.grids.forcing import Field
from fe_fish.io.grids.monthly import MonthlyFields
from fe_fish.memo import Memo
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.slopes import nodal_slopes
from fe_fish.parallel import on_root
from fe_fish.population.gradient import AXES, slope_axes


class _WithSlopes:
    """A forcing field together with its slopes, which is read as one array (row, node)."""

    def __init__(self, field: Field, name: str, names: Sequence[str], slopes: Sequence[sparse.csr_array]) -> None:
        """Wrap the `field` called `name`. `names` are those of the rows, such as "forage" and "forage.east".

        A slope that the field does not give itself is taken on the mesh, by the matrices `slopes` (east, north).
        """
        self.key = field.key
        self._field = field
        self._row_names_read = [name, *(f"{name}.{axis}" for axis in AXES)]
        self._names = names
        self._slopes = slopes

    def read(self, month: Month) -> Array:
        """Return the field and its slopes in a month, as an array (row, node)."""
        rows = dict(zip(self._row_names_read, self._field.read(month), strict=False))

        def row(name: str) -> Array:
            """Return the row of this name at the nodes: as it was read, or else as the slope of another row."""
            lower, _, axis = name.rpartition(".")
            return rows[name] if name in rows else self._slopes[AXES.index(axis)] @ row(lower)

        return np.array([row(name) for name in self._names])


def _row_names(field: str, symbols: Collection[str]) -> list[str]:
    """Return the name of a field, and then the names of those of its slopes that are among the `symbols`."""
    return [field, *(name for name in symbols if slope_axes(name, field))]


class Environment:
    """A case's forcing fields at this rank's nodes, month by month.

    `units` has the unit in which laws get each field, or None for a field that is not converted.
    """

    @keeping_files_open()
    def __init__(
        self,
        openers: Mapping[str, Callable[[], Any]],
        ocean: Ocean,
        layout: OceanLayout,
        months: Sequence[Month],
        space: Line,
        revisits: bool,
        calendar: str,
    ) -> None:
        """Open some fields for these `months` of a `calendar`, with the slopes that the symbols of `space` need.

        `openers` has the function that returns each Field, by name. With `revisits`, each month will be needed many
        times. First slopes come from the files, which resolve them better than the mesh, unless the model has age
        classes. All ranks must call this, though only rank 0 opens the files.
        """
        fields: dict[str, Field] = {}  # on rank 0

        def open_fields() -> dict[str, str | None]:
            """Open all fields, and return their units by name."""
            fields.update({name: opener() for name, opener in openers.items()})
            for field in fields.values():
                field.at_nodes(ocean.surface.points, None if space.has_classes else ocean.surface.spacing)
            return {name: field.unit for name, field in fields.items()}

        self.units = on_root(layout.comm, open_fields)
        self._rows = {name: _row_names(name, space.symbols) for name in self.units}
        slopes = nodal_slopes(ocean.surface) if fields else []
        readable = {name: _WithSlopes(field, name, self._rows[name], slopes) for name, field in fields.items()}
        self._monthly = MonthlyFields(
            layout.comm,
            readable,
            months,
            lambda rows: rows.take(layout.patch.nodes, 1),
            revisits,
            calendar,
        )
        self._named = Memo(self._by_name)

    def key(self, month: Month) -> Hashable:
        """Return a cache key that is equal for months that have the same forcing."""
        return self._monthly.key(month)

    def fields(self, month: Month, warming: float = 0.0) -> dict[str, Array]:
        """Return each field's mean over a period at the nodes, by name, with temperatures `warming` kelvins higher.

        A slope has its field's name with ".east" or ".north" added. All ranks must call this. The result is cached, and
        must not be changed.
        """
        return self._named(self._monthly.at(month), float(warming))

    def _by_name(self, fields: dict[str, Array], warming: float) -> dict[str, Array]:
        """Split the arrays (row, node) of some `fields` into their named rows, and add `warming` to temperatures."""
        by_name: dict[str, Array] = {}
        for name, rows in fields.items():
            by_name |= zip(self._rows[name], rows, strict=True)
            if warming and self.units[name] == "degC":
                by_name[name] = by_name[name] + warming
        return by_name
