"""Everything that gmsh does: triangulating an outline, and reading and writing `.msh` files."""

import math
import re
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import FishError, InputError
from fe_fish.meshing.coast import MAX_LATITUDE
from fe_fish.meshing.seam import with_seam
from fe_fish.meshing.surface import Surface
from fe_fish.stopping import SIGNALS

_LINE, _TRIANGLE, _PRISM = 1, 2, 6  # gmsh's numbers for these elements
_WIDEST = 50  # degrees of longitude, for the side of a triangle that pilots choose on a mesh round the globe


@contextmanager
def _gmsh() -> Iterator[Any]:
    """Provide the gmsh module for a `with` block, with an empty model that is discarded afterwards.

    Raises FishError if gmsh cannot load its system libraries.
    """
    try:
        import gmsh
    except OSError as error:
        raise FishError(
            f"gmsh cannot load a system library ({error}). On Debian or Ubuntu: "
            "apt-get install libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libxrender1 libgomp1"
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        handlers = {number: signal.getsignal(number) for number in SIGNALS}
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        for number, handler in handlers.items():  # the PETSc inside gmsh has just reset them
            with suppress(ValueError, TypeError):  # only the main thread can, and only for Python's own handlers
                signal.signal(number, handler)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("fe_fish")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()


def gmsh_version() -> str:
    """Return the version of the installed gmsh. It is started to find that only if it is not a Python package."""
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("gmsh")
    with _gmsh() as gmsh:
        return str(gmsh.__version__)


def triangulate(shape: Any, side: Callable[[float, float], float], smoothing: int = 5, wraps: bool = True) -> Surface:
    """Return a mesh of the polygon `shape`, with triangles whose side is `side(lon, lat)` degrees of arc.

    gmsh works on the Mercator plane, and smooths the mesh `smoothing` times. That projection keeps angles, so the
    triangles are nearly equilateral on the sphere, which is where the monotone scheme adds least diffusion. Longitudes
    count from the western edge, so a shifted domain keeps its mesh. With `wraps`, a shape that goes round the globe is
    joined where both its edges are sea. Raises InputError if gmsh cannot mesh the shape.
    """
    west = shape.bounds[0]

    def mercator_side(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        """Return the triangles' side at the point (x, y) of the Mercator plane. This is gmsh's size callback."""
        lat = math.degrees(math.atan(math.sinh(math.radians(y))))
        stretch = math.cosh(math.radians(y))
        return side(x + west, lat) * stretch

    with _gmsh() as gmsh:
        geo = gmsh.model.geo
        loops = []
        on_seam = []  # the lines of the seam, which gmsh must not divide
        for ring in (shape.exterior, *shape.interiors):
            points = _subdivided(np.array(ring.coords), side)
            points, is_node = with_seam(points, side) if wraps else (points, np.zeros(len(points), bool))
            lon, lat = points.T
            x = np.round(lon - west, 9)
            y = np.degrees(np.arcsinh(np.tan(np.radians(np.round(lat, 9)))))
            corners = [geo.addPoint(*point, 0) for point in zip(x, y, strict=True)]
            lines = [geo.addLine(a, b) for a, b in pairwise([*corners, corners[0]])]
            loops.append(geo.addCurveLoop(lines))
            on_seam += np.array(lines)[is_node & np.roll(is_node, -1) & (lon == np.roll(lon, -1))].tolist()
        for line in on_seam:
            geo.mesh.setTransfiniteCurve(line, 2)
        geo.addPlaneSurface(loops)
        geo.synchronize()
        options = {
            "Algorithm": 6,
            "MeshSizeExtendFromBoundary": 0,
            "MeshSizeFromPoints": 0,
            "Smoothing": smoothing,
            "LcIntegrationPrecision": 1e-4,
        }
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.setSizeCallback(mercator_side)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"domain: gmsh cannot mesh the outline ({error}); change domain.coast_detail") from None
        nodes = _nodes(gmsh)
        triangles = _elements(gmsh, _TRIANGLE, 3)
    lat = np.degrees(np.arctan(np.sinh(np.radians(nodes[:, 1]))))
    points = np.column_stack([nodes[:, 0] + west, lat])
    surface = Surface.tidy(np.round(points, 11), triangles)
    return surface.joined() if wraps else surface


def joinable(shape: Any, side: Callable[[float, float], float]) -> Callable[[float, float], float]:
    """Return the function `side(lon, lat)`, limited so that a mesh of `shape` can be joined if it goes round the globe.

    Near the poles, the triangles of a pilot's coarse mesh would otherwise span too many degrees of longitude. The limit
    is 50 degrees of longitude. For a shape that does not go round the globe, `side` itself is returned.
    """
    if shape.bounds[2] - shape.bounds[0] < 360 - 1e-6:
        return side
    return lambda lon, lat: min(side(lon, lat), _WIDEST * math.cos(math.radians(lat)))


def _subdivided(ring: Array, side: Callable[[float, float], float]) -> Array:
    """Return the corners (corner, 2) of a closed ring, with more added along oblique lines, which Mercator's map bends.

    The new corners are at most about five times `side(lon, lat)` apart. The first corner is not repeated at the end.
    """
    corners = []
    for start, end in pairwise(ring):
        is_oblique = (start != end).all()
        pieces = math.ceil(math.dist(start, end) / (5 * side(*start))) if is_oblique else 1
        corners.append(np.linspace(start, end, pieces, endpoint=False))
    return np.vstack(corners)


def _nodes(gmsh: Any) -> Array:
    """Return the coordinates (node, 3) of the current gmsh model's nodes, indexed by gmsh's tag."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    nodes = np.zeros((int(tags.max(initial=0)) + 1, 3))
    nodes[tags] = coordinates.reshape(-1, 3)
    return nodes


def _elements(gmsh: Any, kind: int, corners: int) -> Array:
    """Return the node tags (element, corner) of the current gmsh model's elements of the type `kind`.

    `kind` is gmsh's number for the type, and `corners` the number of nodes of each such element.
    """
    return gmsh.model.mesh.getElementsByType(kind)[1].astype(np.int64).reshape(-1, corners)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Provide the gmsh module for a `with` block, with the mesh of a `.msh` file as its model.

    Raises InputError if the file is not one that gmsh can read as a mesh.
    """
    with path.open("rb") as file:
        if not file.read(11).startswith(b"$MeshFormat"):  # gmsh would run any other text as a script
            raise InputError(f"{path} is not a gmsh .msh file of version 2 or 4")
    with _gmsh() as gmsh, tempfile.TemporaryDirectory() as folder:
        try:
            alone = shutil.copyfile(path, Path(folder, "alone.msh"))  # gmsh would run a .opt script beside the file
            gmsh.merge(str(alone))
        except Exception as error:
            raise InputError(f"gmsh cannot read {path}: {error}") from None
        yield gmsh


def read_groups(path: Path) -> dict[str, Array]:
    """Return the segments (line, end, 2), in degrees, of each physical group of curves in a `.msh` file, by name.

    A group without a name goes by its number, as text.
    """
    groups = {}
    with _opened(path) as gmsh:
        nodes = _nodes(gmsh)
        for dim, tag in gmsh.model.getPhysicalGroups(1):
            curves = gmsh.model.getEntitiesForPhysicalGroup(dim, tag)
            ends = np.concatenate([gmsh.model.mesh.getElementsByType(_LINE, curve)[1] for curve in curves])
            groups[gmsh.model.getPhysicalName(dim, tag) or str(tag)] = nodes[ends.astype(int), :2].reshape(-1, 2, 2)
    return groups


def read_msh(path: Path, wraps: bool = True) -> Surface:
    """Return the Surface in a `.msh` file: its triangles, or the base of its prisms if the mesh is extruded.

    A mesh round the globe must be cut along a meridian. With `wraps`, it is joined there wherever its nodes agree.
    Raises InputError if the file has other faces or flat triangles, or if its coordinates are not degrees east and
    north.
    """
    with _opened(path) as gmsh:
        nodes = _nodes(gmsh)
        triangles = _elements(gmsh, _TRIANGLE, 3)
        prisms = _elements(gmsh, _PRISM, 6)
        mixed = not len(prisms) and set(gmsh.model.mesh.getElementTypes(2)) - {_TRIANGLE}
    if len(prisms):
        ends = prisms.reshape(-1, 3)
        triangles = ends[np.isclose(nodes[ends, 2], nodes[ends, 2].min()).all(axis=1)]
    if mixed or not len(triangles):
        raise InputError(f"{path} must hold first-order triangles, or prisms extruded from them, and no other faces")
    # Format 2 lists an element once for each physical group that has it.
    _, first_listed = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)
    triangles = triangles[np.sort(first_listed)]
    lon = nodes[triangles, 0]
    lat = nodes[triangles, 1]
    if abs(lat).max() > MAX_LATITUDE or abs(lon).max() > 720:
        raise InputError(f"{path} must have x in degrees east and y in degrees north, within {MAX_LATITUDE:g}")
    if np.ptp(lon, axis=1).max() > 180:  # some triangles straddle the seam: move it to the widest gap
        ordered = np.sort(lon.ravel())
        gap_start = ordered[np.diff(ordered).argmax()]
        nodes[nodes[:, 0] <= gap_start, 0] += 360
    surface = Surface.tidy(nodes[:, :2], triangles)
    if surface.areas.min() <= 1e-12 * surface.areas.max() or np.ptp(nodes[triangles, 0], axis=1).max() > 180:
        raise InputError(f"{path} has flat triangles, or goes round the globe without a cut; mend it in gmsh")
    return surface.joined() if wraps else surface


def write_msh(path: Path, nodes: Array, cells: Array) -> None:
    """Write a `.msh` file of triangles, if `nodes` is (node, 2), or of prisms, if it is (node, 3).

    `cells` gives the nodes of each triangle or prism, counted from 0. Prisms are written in binary.
    """
    dim = nodes.shape[1]
    with _gmsh() as gmsh:
        entity = gmsh.model.addDiscreteEntity(dim)
        tags = np.arange(len(nodes)) + 1
        xyz = np.pad(nodes, ((0, 0), (0, 3 - dim)))
        gmsh.model.mesh.addNodes(dim, entity, tags, xyz.ravel())
        gmsh.model.mesh.addElementsByType(entity, _TRIANGLE if dim == 2 else _PRISM, [], cells.ravel() + 1)
        gmsh.model.addPhysicalGroup(dim, [entity], name="ocean")
        gmsh.option.setNumber("Mesh.Binary", dim == 3)
        gmsh.write(str(path))


def write_adapted(path: Path, surface: Surface, levels: Array) -> None:
    """Write an adapted mesh: its triangles, and its size levels in a section of their own that gmsh skips.

    `levels` are in metres. A surface round the globe is written cut open at its seam.
    """
    flat = surface.unrolled()[0]
    write_msh(path, flat.points, flat.triangles)
    with path.open("a") as file:
        file.write(f"$SizeLevels\n{' '.join(map(repr, levels.tolist()))}\n$EndSizeLevels\n")


def read_adapted(path: Path, wraps: bool = True) -> tuple[Surface, Array]:
    """Return the surface and the size levels (m) in a file that `write_adapted` wrote.

    With `wraps`, a mesh round the globe is joined at its seam. Raises InputError if the file has no ascending levels.
    """
    section = re.search(rb"\$SizeLevels([-+.e\d\s]+)\$EndSizeLevels", path.read_bytes())
    if section is None or not (np.diff(levels := np.array(section[1].split(), float)) > 0).all():
        raise InputError(f"{path} has no size levels, so no adapted run wrote it; give it as domain.mesh")
    return read_msh(path, wraps), levels
