"""The table `[domain]`: the sea, its mesh and its open edges."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import field_validator, model_validator

from fe_fish.case.declare import File, Table, count, entry, in_lower_case, keyword, quantity
from fe_fish.case.tables import Bathymetry, Box, Mask, Source
from fe_fish.errors import InputError, suggest

SIDES = "west", "east", "south", "north"
OTHERS = "others"  # the name of all edges in open sea that `open` does not name otherwise
RETURN, WALL, EMPTY, SAME = KINDS = "return", "wall", "empty", "same"  # what an edge does, if it has no density
CURRENTS = "current_east", "current_north"


def outside_name(edge: str) -> str:
    """Return the name of the field of the density outside an open edge, which is also the name of its law."""
    return f"domain.open.{edge}"


class Domain(Table):
    """The table `[domain]`: the outline of the sea, how it is meshed, and what its edges in open sea do."""

    accuracy_keys = ("resolution",)
    box: Box | None = entry(None, "the edges of the domain; it also cuts a mask, a bathymetry or a polygon")
    mask: Mask | None = entry(None, "take the coast from a land mask")
    bathymetry: Bathymetry | None = entry(None, "take the coast from depths or elevations")
    polygon: File | None = entry(None, "the sea as GeoJSON, a shapefile or a GeoPackage, with islands as holes")
    mesh: File | None = entry(None, "a gmsh `.msh` file in degrees east and north, taken as it is")
    resolution: float = quantity("1 degree", "degree", "side of a triangle, in degrees of arc or km", above=0)
    on_grid: bool = entry(
        False, "use square cells of side `resolution`, each well mixed, as the mesh, for data that come in those cells"
    )
    adapt_nodes: int | None = count(None, "mesh with about this many nodes, fine where a pilot run finds the fish", 50)
    adapted: File | None = entry(None, "the `mesh.msh` of an earlier adapted run, to use again without a pilot")
    coast_detail: float | None = quantity(
        None, "degree", "straits and islands much smaller than this are dropped; by default `resolution`", above=0
    )
    inside: tuple[float, float] | None = entry(
        None, "a point `[lon, lat]` in the body of water to keep; by default the largest is kept"
    )
    wraps: bool = entry(True, "join the two ends of a domain that spans 360 degrees")
    open: dict[str, Source] = entry(
        {},
        'what edges in open sea do: `"return"` (the default), `"wall"`, `"empty"`, `"same"`, or a density outside; '
        'one value for all, or a table such as `{ west = "empty", others = "wall" }`',
    )

    @field_validator("open", mode="before")
    @classmethod
    def _edges_and_keywords(cls, written: Any) -> Any:
        """Return the entry `open` as a table by edge, with keywords normalised. A single value is for all edges."""
        if isinstance(written, str):
            written = {OTHERS: written}
        if not isinstance(written, dict):
            return written
        edges = in_lower_case(written, (*SIDES, OTHERS))
        return {name: keyword(each) if keyword(each) in KINDS else each for name, each in edges.items()}

    @model_validator(mode="after")
    def _open_edges_exist(self) -> Self:
        """Refuse an unknown edge under `open`, and a word there that is not one of the KINDS.

        The edges' names are not checked for a given `mesh`, which may name its own.
        """
        names = *SIDES, OTHERS
        if not self.mesh and (unknown := set(self.open) - set(names)):
            raise InputError(f"domain.open.{min(unknown)}: there is no such edge. {suggest(min(unknown), names)}")
        for name, entering in self.inflows().items():
            if isinstance(entering, str) and not any(map(str.isdigit, entering)):
                kinds = ", ".join(f'"{kind}"' for kind in KINDS)
                raise InputError(f'domain.open.{name}: give {kinds}, a density or a file, not "{entering}"')
        return self

    def edges(self) -> dict[str, Any]:
        """Return what happens at each edge under `open` and at OTHERS: one of the KINDS, or a density outside.

        The KINDS are RETURN (fish that leave come back in), WALL (none cross), EMPTY (fish leave and none enter) and
        SAME (the density outside equals that inside). A density is a file or a quantity. OTHERS stands for all edges in
        open sea that are not named, and is RETURN unless the case says otherwise.
        """
        return {OTHERS: RETURN} | self.open

    def opened(self) -> dict[str, Any]:
        """Return the edges through which fish leave for good, each with what enters: EMPTY, SAME or a density.

        The keys are the edges' names. EMPTY means that nothing enters, and SAME that the density outside equals that
        inside.
        """
        return {name: outside for name, outside in self.edges().items() if outside not in (RETURN, WALL)}

    def inflows(self) -> dict[str, Any]:
        """Return the source (a file or a quantity) of the density outside each open edge that has one, by edge."""
        return {name: source for name, source in self.edges().items() if source not in KINDS}

    @model_validator(mode="after")
    def _one_outline(self) -> Self:
        """Refuse a domain without an outline, or with ways to get its mesh that contradict each other."""
        given = [name for name in ("box", "mask", "bathymetry", "polygon", "mesh") if getattr(self, name)]
        if not given:
            raise ValueError("give a box, a mask, a bathymetry, a polygon or a mesh")
        if self.mesh and (self.adapt_nodes or self.adapted):
            raise ValueError("a mesh is taken as it is, and cannot be adapted; give its outline as a polygon")
        if self.on_grid and (others := self.changed("mesh", "adapt_nodes", "adapted")):
            raise ValueError(f"on_grid and {others[0]} are two ways to get a mesh; remove one")
        if self.mesh and len(given) > 1:
            raise ValueError(f"a mesh is taken as it is; remove '{given[0]}'")
        return self

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key of meshing that is set but has no effect, with the reason: a given mesh, or no coast."""
        if self.mesh:
            return ((name, "a mesh is taken as it is") for name in self.changed("resolution", "coast_detail", "inside"))
        has_coast = self.mask or self.bathymetry or self.polygon
        return ((name, "a box has no coast") for name in self.changed("coast_detail", "inside") if not has_coast)
