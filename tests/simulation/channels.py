"""A uniform sea with a current, for the tests of open edges."""

import gmsh

from tests.helpers import uniform_sea
from tests.tags.seas import METRES, MONTH

SPEED, DENSITY = 0.2, 1e-3
HEIGHT, SIZES = 20 * METRES, 0.8  # m, of the edge and of the size range
PASSING = SPEED * DENSITY * HEIGHT * SIZES * 2 * MONTH  # fish, through one edge in the two months


def channel(folder, edges, changes=None):
    """Return a case of a uniform sea with an eastward current and these open `edges`, without births or deaths."""
    parameters = {"natural_mortality": "0 / s", "recruitment_max": "0 / m^3 / s"}
    parameters |= {"diffusion_min": "1e3 m^2/s", "diffusion_max": "1e3 m^2/s"}
    entries = {"parameters": parameters, "forcing.current_east": f"{SPEED} m/s", "initial.decay": "0 / m"}
    entries |= {"domain.resolution": "1.5 degree", "size.cells": 2, "time.step": "2 day", "time.calendar": "360_day"}
    return uniform_sea(folder, entries | {"domain.open": edges} | (changes or {}))


def slanted_mesh(path, names=("", "strait", "", "")):
    """Write the mesh of a sea with a slanted eastern side. `names` label its sides, anticlockwise from the south."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    points = [gmsh.model.geo.addPoint(x, y, 0, 1.5) for x, y in ((50, -10), (70, -10), (80, 10), (50, 10))]
    lines = [gmsh.model.geo.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    sea = gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop(lines)])
    gmsh.model.geo.synchronize()
    for line, name in zip(lines, names, strict=True):
        if name:
            gmsh.model.addPhysicalGroup(1, [line], name=name)
    gmsh.model.addPhysicalGroup(2, [sea], name="sea")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
