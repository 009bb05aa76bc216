"""Make the geometries in this folder from ETOPO's 20-minute relief, which Debian's `ferret-datasets` has.

usage: python meshes/make.py [etopo20.cdf]
"""

import json
import sys
from pathlib import Path

import numpy as np
import shapely

from fe_fish.case.domain import Domain
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import triangulate, write_msh

BOXES = {
    "indian-ocean": {"west": 30, "east": 115, "south": -36, "north": 26},
    "tropical-pacific": {"west": 120, "east": -70, "south": -30, "north": 30},
}
RESOLUTION = 1.5  # degrees

if __name__ == "__main__":
    relief = sys.argv[1] if len(sys.argv) > 1 else "/usr/share/ferret-vis/data/etopo20.cdf"
    for name, box in BOXES.items():
        bathymetry = {"file": relief, "variable": "ROSE", "min_depth": "100 m"}
        domain = Domain.model_validate({"box": box, "bathymetry": bathymetry, "coast_detail": f"{RESOLUTION} degree"})
        sea = shapely.orient_polygons(shapely.transform(outline(domain).shape, lambda points: np.round(points, 3)))
        properties = {"name": name, "source": "the 100 m depth contour of ETOPO (NOAA, public domain)"}
        feature = {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(sea)}
        Path(__file__).with_name(f"{name}.geojson").write_text(json.dumps(feature) + "\n")
        surface = triangulate(sea, lambda lon, lat: RESOLUTION)
        write_msh(Path(__file__).with_name(f"{name}.msh"), np.round(surface.points, 4), surface.triangles)
        print(f"{name}: {len(surface.points)} nodes, {len(sea.interiors)} islands")
