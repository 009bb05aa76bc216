"""The base class of the case files of fished populations on an ocean mesh."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import Table, entry
from fe_fish.case.domain import SAME, Domain, outside_name
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.former_defaults import former_edges
from fe_fish.case.gear import Fleet
from fe_fish.case.numerics import MapOutput, Solver
from fe_fish.case.tables import FURTHER_FIELD, Expected, Fields, Region
from fe_fish.case.zones import ZoneFile
from fe_fish.errors import InputError


class OceanSettings(FishedSettings):
    """The case file of a fished population on an ocean mesh."""

    domain: Domain = entry(..., "the sea and its mesh")
    forcing: Fields = entry({}, "the environment; a month's mean holds for the whole month")
    regions: dict[str, Region] = entry({}, "named boxes or files of shapes, to which rows of tables can refer")
    zones: ZoneFile | None = entry(None, "the areas for which results are given, such as EEZs; by default the regions")
    fleets: dict[str, Fleet] = entry({}, "the fleets, each in a table of its own")
    solver: Solver = entry({}, "the solver's tolerances, back end and accuracy")
    output: MapOutput = entry({}, "the cells and bins of the result")

    @classmethod
    def former_defaults(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries to add, by dotted name, for the likelihoods and open edges to be as before format 3.

        `entries` are those of the case as an earlier release wrote them. What they state is never overruled.
        """
        return super().former_defaults(entries) | former_edges(entries)

    def region_names(self) -> list[str]:
        """Return the names under `[regions]`, by which rows of tables and closures can refer to places."""
        return list(self.regions)

    @model_validator(mode="after")
    def _pilots_have_fish(self) -> Self:
        """Refuse a mesh that pilot runs of the stock would choose, in a case that has only tagged fish."""
        if self.is_empty and (self.solver.accuracy or self.is_adapted):
            raise InputError("tags.alone: solver.accuracy and domain.adapt_nodes go by the stock; give a resolution")
        return self

    @model_validator(mode="after")
    def _grid_is_given(self) -> Self:
        """Refuse `solver.accuracy` together with `domain.on_grid`."""
        if self.domain.on_grid and self.solver.accuracy:
            raise InputError("domain.on_grid: the cells are given, so solver.accuracy cannot choose them; remove one")
        return self

    def coefficient_laws(self) -> list[str]:
        """Return the names of the laws that the case's entries define, which Python can replace like the model's.

        They are those of `FishedSettings.coefficient_laws`, and "domain.open.EDGE", the density outside, for each edge
        under `domain.open`.
        """
        return [*super().coefficient_laws(), *map(outside_name, self.domain.open)]

    @property
    def on_cell_centres(self) -> bool:
        """Whether the mesh has a node at the centre of each grid cell, whatever the domain says of adapting it."""
        return False

    @property
    def on_divided_cells(self) -> bool:
        """Whether an adapted mesh is made by subdividing the cells of a grid."""
        return False

    @property
    def is_adapted(self) -> bool:
        """Whether the case asks, by `domain.adapt_nodes`, for a mesh that is fine where a pilot run finds the fish.

        It is False if the nodes are at the centres of a grid's cells, or if `domain.adapted` alone is given.
        """
        return bool(self.domain.adapt_nodes) and not self.on_cell_centres

    @property
    def keeps_its_mesh(self) -> bool:
        """Whether runs and fits write the mesh beside their results, since it is adapted or will be."""
        return self.is_adapted or "space" in self.axes_to_choose()

    @property
    def lets_fish_multiply(self) -> bool:
        """Whether the fish that enter across the boundary depend on the density inside.

        They do with the boundary condition "neumann", or with an open edge set to "same". Long time steps may then give
        negative densities.
        """
        return getattr(self, "boundary", "") == "neumann" or SAME in self.domain.open.values()

    def keys_left_to_accuracy(self) -> list[str]:
        """Return the dotted names of the keys of resolution that the case leaves out, such as "time.step".

        They are listed whether or not `solver.accuracy` is set.
        """
        tables = ((name, table) for name, table in self if isinstance(table, Table))
        return [
            f"{name}.{key}"
            for name, table in tables
            for key in table.accuracy_keys
            if key not in table.model_fields_set
        ]

    def axes_to_choose(self) -> list[str]:
        """Return the axes, among "space", "size" and "time", whose resolution `solver.accuracy` chooses.

        An axis is chosen if the case leaves out its key, `domain.resolution`, `size.cells` or `time.step`, and gives no
        mesh that settles it. The list is empty if the case has no `solver.accuracy`.
        """
        domain = self.domain
        has_mesh = domain.mesh or domain.adapt_nodes or domain.adapted
        is_given = {"space": has_mesh, "size": domain.adapted, "time": False}
        entries = {"space": "domain.resolution", "size": "size.cells", "time": "time.step"}
        axes = [axis for axis, entry in entries.items() if entry in self.keys_left_to_accuracy() and not is_given[axis]]
        return axes if self.solver.accuracy else []

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield the unused keys of any fished case with their reasons, and `solver.accuracy` if it chooses nothing."""
        yield from super().unused_keys()
        if self.solver.accuracy and not self.axes_to_choose():
            yield "solver.accuracy", "the case gives its mesh, its size cells and its time step itself"

    def written(self, spell_path: Callable[[Path], str] = str) -> dict[str, Any]:
        """Return the entries as a case file has them, without the keys that `solver.accuracy` is to choose.

        `spell_path` turns each path into text.
        """
        return _without(super().written(spell_path), self.keys_left_to_accuracy() if self.solver.accuracy else [])

    def levels(self) -> Array:
        """Return the lengths (m) or class numbers of the mesh's levels, before any adaptation."""
        raise NotImplementedError

    def fields(self) -> dict[str, tuple[Any, Expected]]:
        """Return each forcing field's source (a file or a quantity) and its expected unit and range, by name.

        This default accepts any value, and takes each field in the SI form of the unit that its source states. A model
        overrides it to give its own fields' units and ranges.
        """
        declared = {name: (getattr(self.forcing, name), FURTHER_FIELD) for name in type(self.forcing).model_fields}
        return declared | self.forcing.further()


def _without(entries: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the keys with these names, each of the form "table.key", from `entries` in place, and return it."""
    for name in names:
        table, key = name.split(".")
        entries[table].pop(key, None)
    return entries


def boundary_entry() -> Any:
    """Declare the key `boundary`, which chooses the boundary condition."""
    return entry("closed", "the boundary condition: `closed` is no flux, and `neumann` the paper's zero gradient")


Boundary = Literal["closed", "neumann"]
