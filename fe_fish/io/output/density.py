"""A run's last density on its own mesh, in a NetCDF file that is written and read a level at a time."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_VERSION
from fe_fish.errors import InputError
from fe_fish.io.output.folder import writing

DENSITY = "density.nc"


def write_density(
    path: Path,
    points: Array,
    triangles: Array,
    levels: Array,
    has_classes: bool,
    rows: Iterable[Array],
    components: Sequence[str] = (),
) -> None:
    """Write a density and its mesh to a NetCDF file.

    `points` (node, 2) holds longitudes and latitudes, and `triangles` (triangle, 3) their indices. `levels` holds
    lengths in metres, or the numbers of age classes if `has_classes`. `rows` yields the density at all nodes for each
    level, in fish per m^2 and per metre of length, or per m^2 for a class. The levels start again for each of any
    `components`, whose names are stored too.
    """
    level = {"long_name": "number of the class"} if has_classes else {"long_name": "length", "units": "m"}
    density = {"long_name": "fish at the end of the last month", "units": "m-2" if has_classes else "m-3"}
    variables = {
        "mesh_nodes": (("node", "side"), points, {"long_name": "longitude and latitude"}),
        "mesh_triangles": (("triangle", "corner"), triangles.astype("i4"), {"long_name": "nodes, from 0"}),
        "level": (("level",), levels, level),
    }
    with writing(path), netCDF4.Dataset(path, "w") as file:
        file.setncatts({"format_version": np.int32(FORMAT_VERSION), "components": " ".join(components)})
        for name, (dimensions, values, labels) in variables.items():
            for dimension, length in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, length)
            variable: Any = file.createVariable(name, values.dtype, dimensions)
            variable.setncatts(labels)
            variable[:] = values
        variable = file.createVariable("density", "f8", ("level", "node"))
        variable.setncatts(density)
        for index, row in enumerate(rows):
            variable[index] = row


def read_mesh(path: Path) -> tuple[Array, Array, Array, list[str]]:
    """Return the points (node, 2), triangles (triangle, 3), levels and any components that `write_density` stored."""
    with _opened(path) as file:
        components = getattr(file, "components", "").split()
        return file["mesh_nodes"][:], file["mesh_triangles"][:].astype(int), file["level"][:], components


def read_levels(path: Path) -> Iterator[Array]:
    """Yield the density that `write_density` stored, as one array (node,) for each level."""
    with _opened(path) as file:
        for index in range(len(file["level"])):
            yield file["density"][index]


def _opened(path: Path) -> Any:
    """Open a NetCDF file for reading, with values as plain arrays rather than masked ones.

    The caller must close it. Raises InputError if it cannot be read.
    """
    try:
        file = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    file.set_auto_mask(False)
    return file
